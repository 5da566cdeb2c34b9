"""What `backtest` and `demo` print and write."""

import itertools
import json
import textwrap
from pathlib import Path

import jax

from jaxsoc.errors import InputError
from jaxsoc.report import _backtest_tables as tables
from jaxsoc.report import write_backtest_report
from jaxsoc.trading.backtest import BacktestResult

_WIDTH = 100
_MOST_SKIPPED = 12
# The page's typography, in characters that every terminal has and every program reads as numbers.
_ASCII = str.maketrans({"−": "-", "–": "n/a", "\N{NO-BREAK SPACE}": " "})


def check_folder(folder: Path) -> None:
    """Refuse a hopeless --out before the work and not after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"--out {folder}: {nearest} is a file, not a folder")


def _aligned(table: tables.Table) -> str:
    header = itertools.zip_longest(*(cell.split("\n") for cell in table.header), fillvalue="")
    rows = [[cell.translate(_ASCII) for cell in row] for row in (*header, *table.rows)]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = (
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def _wrapped(text: str, bullet: str = "") -> str:
    indents = {"initial_indent": bullet, "subsequent_indent": " " * len(bullet)}
    return textwrap.fill(text.translate(_ASCII), _WIDTH, break_on_hyphens=False, **indents)  # type: ignore[arg-type]


def _text(result: BacktestResult, page: Path) -> str:
    skipped = [
        _wrapped(f"Skipped, {reason}: {products}")
        for reason, _, products in tables.skipped(result, _MOST_SKIPPED)
    ]
    blocks = [
        "\n".join([_wrapped(tables.scope(result)), *skipped]),
        _aligned(tables.gains(result)),
        _aligned(tables.performance(result)),
        _wrapped(tables.headline(result)),
        "\n".join(_wrapped(caveat, "- ") for caveat in result.caveats),
        f"Report: {page}",
    ]
    return "\n\n".join(blocks)


def publish(result: BacktestResult, folder: Path, command: str, *, as_json: bool) -> None:
    """Write the folder and print the result. In a cluster, only the first process does."""
    page = folder / "report.html"
    if jax.process_index() != 0:
        return
    result.save(folder)
    write_backtest_report(result, page, command=command)
    print(json.dumps(result.summary()) if as_json else _text(result, page))
