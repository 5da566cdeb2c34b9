"""What the commands that write a folder share: its checks, its files, and the repeating words."""

import argparse
import json
import shlex
import subprocess
import sys
from pathlib import Path

import jax

from jaxsoc._files import check_not_input, written_as
from jaxsoc.errors import InputError
from jaxsoc.report import backtest_text, backtest_warnings, write_backtest_report
from jaxsoc.trading.backtest import BacktestResult


def check_folder(folder: Path) -> None:
    """Refuse a hopeless --out before the work and not after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"--out {folder}: {nearest} is a file, not a folder")


def repeating(args: argparse.Namespace, *leading: str) -> str:
    """The words that repeat this run. `leading` ones come before the files."""
    words = ["jaxsoc", args.command, *leading, *args.files]
    for name, value in vars(args).items():
        if (
            name in ("command", "name", "files", "json", "details")
            or value is None
            or value == args.default_of(name)
        ):
            continue
        flag = "--" + name.replace("_", "-")
        for each in value if isinstance(value, list) else [value]:
            words += [flag] if each is True else [flag, str(each)]
    # Windows' shell takes no single quotes, and shlex puts them round every backslash.
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def check_outputs(folder: Path, *names: str) -> None:
    """Refuse before the work, and not after it, to replace an input."""
    for name in (*names, "summary.json", "report.html"):
        check_not_input(folder / name)


def publish(
    result: BacktestResult, folder: Path, command: str, *, as_json: bool, details: bool = False
) -> None:
    """Write the folder and print the result. In a cluster, only the first process does."""
    page = folder / "report.html"
    if jax.process_index() != 0:
        return
    result.save(folder)
    write_backtest_report(result, page, command=command)
    page = Path(written_as(page))
    if as_json:
        print(json.dumps(result.summary()))
        return
    for warning in () if details else backtest_warnings(result):
        print(f"warning: {warning}", file=sys.stderr)
    print(backtest_text(result, page, details=details))
