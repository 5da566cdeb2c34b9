"""Results as text for a terminal."""

import itertools
import sys
import textwrap
from pathlib import Path

from jaxsoc._streams import legible
from jaxsoc.report import _backtest_tables, _balancing_tables, _study_tables
from jaxsoc.report._backtest_tables import Table
from jaxsoc.trading.backtest import BacktestResult
from jaxsoc.trading.studies import Study

_MOST_SKIPPED = 12
_WIDTH = 100
# The page's typography, in characters that every terminal has and every program reads as numbers.
_ASCII = str.maketrans({"−": "-", "–": "n/a", "\N{NO-BREAK SPACE}": " "})


def _printed(text: str) -> str:
    """As standard output will show it, since a symbol that is spelled out takes more room."""
    return legible(text.translate(_ASCII), getattr(sys.stdout, "encoding", None) or "utf-8")


def _aligned(table: Table) -> str:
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


def backtest_text(result: BacktestResult, page: Path) -> str:
    """Format a backtest's findings, tables and caveats for a terminal, ending with `page`."""
    skipped = [
        _wrapped(f"Skipped, {reason}: {products}")
        for reason, _, products in _backtest_tables.skipped(result, _MOST_SKIPPED)
    ]
    scope = "\n".join([_wrapped(_backtest_tables.scope(result)), *skipped])
    if result.model == "desk":
        costs = _balancing_tables.costs(result)
        blocks = [
            *map(_wrapped, _balancing_tables.findings(result)),
            scope,
            *(f"{title}\n{_aligned(table)}" for title, table in costs.items()),
            _wrapped(f"{_balancing_tables.COST_TERMS} {_balancing_tables.STRATEGY_TERMS}"),
            _aligned(_balancing_tables.breakdown(result)),
        ]
    else:
        blocks = [
            *map(_wrapped, filter(None, [_backtest_tables.real_headline(result)])),
            scope,
            _aligned(_backtest_tables.gains(result)),
            _aligned(_backtest_tables.performance(result)),
            _wrapped(_backtest_tables.headline(result)),
        ]
    blocks += [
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
        *(f"{heading}\n{_aligned(table)}" for heading, table in findings.tables.items()),
        _wrapped(findings.headline),
        "\n".join(_wrapped(caveat, "- ") for caveat in study.caveats),
        f"Report: {page}",
    ]
    return "\n\n".join(blocks)
