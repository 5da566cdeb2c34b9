"""A MkDocs hook that turns formulas into MathML, which browsers show without any script."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

# This is how the extension pymdownx.arithmatex marks $...$ and $$...$$.
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _mathml(found: re.Match[str]) -> str:
    latex = html.unescape(found[2])
    mathml = convert(latex, display="block" if found[1] == "div" else "inline")
    if unknown := re.search(r"\\[A-Za-z]+", mathml):  # The converter passes these on as text.
        raise ValueError(f"{unknown[0]} is unknown, in the formula {latex}")
    return f'<{found[1]} class="arithmatex">{mathml}</{found[1]}>'


def on_page_content(content: str, **_: Any) -> str:
    return _FORMULA.sub(_mathml, content)
