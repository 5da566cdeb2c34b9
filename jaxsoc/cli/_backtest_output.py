"""What `backtest` and `demo` print and write."""

import json
from pathlib import Path

import jax

from jaxsoc._files import check_not_input, written_as
from jaxsoc.report import backtest_text, write_backtest_report
from jaxsoc.trading.backtest import BacktestResult


def check_outputs(folder: Path) -> None:
    """Refuse before the work, and not after it, to replace an input."""
    for name in ("days.csv", "details.csv", "summary.json", "report.html"):
        check_not_input(folder / name)


def publish(result: BacktestResult, folder: Path, command: str, *, as_json: bool) -> None:
    """Write the folder and print the result. In a cluster, only the first process does."""
    page = folder / "report.html"
    if jax.process_index() != 0:
        return
    result.save(folder)
    write_backtest_report(result, page, command=command)
    page = Path(written_as(page))
    print(json.dumps(result.summary()) if as_json else backtest_text(result, page))
