"""Results as text for a terminal."""

import itertools
import sys
import textwrap
from pathlib import Path

from jaxsoc._streams import legible
from jaxsoc._wording import TextTable
from jaxsoc.report import _study_tables
from jaxsoc.report._backtest import skipped_rows
from jaxsoc.trading.backtest import BacktestResult
from jaxsoc.trading.studies import Study

_MOST_SKIPPED = 12
_WIDTH = 100
# The page's typography, in characters that every terminal has and every program reads as numbers.
_ASCII = str.maketrans({"−": "-", "–": "n/a", "\N{NO-BREAK SPACE}": " "})


def _printed(text: str) -> str:
    """As standard output will show it, since a symbol that is spelled out takes more room."""
    return legible(text.translate(_ASCII), getattr(sys.stdout, "encoding", None) or "utf-8")


def _aligned(table: TextTable) -> str:
    header = itertools.zip_longest(*(cell.split("\n") for cell in table.header), fillvalue="")
    rows = [[_printed(cell) for cell in row] for row in (*header, *table.rows)]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = (
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def _wrapped(text: str, bullet: str = "") -> str:
    indents = {"initial_indent": bullet, "subsequent_indent": " " * len(bullet)}
    return textwrap.fill(_printed(text), _WIDTH, break_on_hyphens=False, **indents)  # type: ignore[arg-type]


def _block(block: str | TextTable | tuple[str, TextTable]) -> str:
    """Format a paragraph, a table, or a table under its title."""
    if isinstance(block, str):
        return _wrapped(block)
    if isinstance(block, TextTable):
        return _aligned(block)
    return f"{block[0]}\n{_aligned(block[1])}"


def backtest_text(result: BacktestResult, page: Path) -> str:
    """Format a backtest's findings, tables and caveats for a terminal, ending with `page`."""
    findings = result._findings
    skipped = [
        _wrapped(f"Skipped, {reason}: {products}")
        for reason, _, products in skipped_rows(result, _MOST_SKIPPED)
    ]
    blocks = [
        *(_wrapped(text) for text in findings.headline if text not in findings.details),
        "\n".join([_wrapped(findings.scope), *skipped]),
        *map(_block, findings.details),
        "\n".join(_wrapped(caveat, "- ") for caveat in result.caveats),
        f"Report: {page}",
    ]
    return "\n\n".join(blocks)


def study_text(study: Study, page: Path) -> str:
    """Format a study's tables, findings and caveats for a terminal, ending with `page`."""
    findings = _study_tables.findings(study)
    skipped = [
        _wrapped(f"Skipped, {reason}: {days}") for reason, days in _study_tables.skipped(study)
    ]
    blocks = [
        "\n".join([_wrapped(f"{findings.title}: {_study_tables.scope(study)}"), *skipped]),
        *map(_block, findings.tables.items()),
        _wrapped(findings.headline),
        "\n".join(_wrapped(caveat, "- ") for caveat in study.caveats),
        f"Report: {page}",
    ]
    return "\n\n".join(blocks)
