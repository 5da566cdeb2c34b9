"""One self-contained HTML page: no script, no outside request, and all text escaped.

A template extends `base.html`, fills its `content` block and is given a `title`. The macros
`figure`, `table` and `facts` come from `parts.html`.
"""

import base64
import functools
import io
from importlib.metadata import version
from typing import Any

import jinja2
from matplotlib.figure import Figure

from jaxsoc._files import StrPath, write_text
from jaxsoc._wording import number, percent

_DOTS_PER_INCH = 160


def _data_address(figure: Figure) -> str:
    """A PNG, whose size does not grow with the number of points drawn."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxsoc.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "data_address": _data_address,
        "number": number,
        "percent": percent,
    }
    environment.globals["version"] = version("jaxsoc")
    return environment


def write_page(path: StrPath, template: str, *, title: str, **context: Any) -> None:
    """Render a template of `templates/` and write it atomically."""
    page = _environment().get_template(template).render(title=title, **context)
    # A file name that is not valid Unicode must not cost the user the page.
    write_text(path, page.encode(errors="replace").decode())
