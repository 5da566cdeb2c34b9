"""What the commands that write a folder share: its checks, its files, and the repeating words."""

import argparse
import functools
import json
import shlex
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeVar

import jax

from jaxsoc._files import StrPath, check_not_input, written_as
from jaxsoc.errors import InputError
from jaxsoc.report import backtest_text, backtest_warnings, write_backtest_report
from jaxsoc.trading.backtest import BacktestResult


class _Publishable(Protocol):
    """The result of a backtest, a portfolio or a study."""

    def save(self, folder: StrPath) -> None: ...

    def summary(self) -> dict[str, Any]: ...


Result = TypeVar("Result", bound=_Publishable)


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
    result: Result,
    args: argparse.Namespace,
    command: str,
    write_report: Callable[..., None],
    text: Callable[[Result, Path], str],
    warnings: Sequence[str] = (),
) -> None:
    """Write the folder `--out` and print the result. In a cluster, only the first process does.

    The page shows the `command`. With `--json` the summary replaces the `text` and the `warnings`.
    """
    if jax.process_index() != 0:
        return
    page = args.out / "report.html"
    result.save(args.out)
    write_report(result, page, command=command)
    if args.json:
        print(json.dumps(result.summary()))
        return
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(text(result, Path(written_as(page))))


def publish_backtest(
    result: BacktestResult, args: argparse.Namespace, command: str, *, details: bool = False
) -> None:
    """Publish a backtest. Its `details` list every caveat, so they need no warnings."""
    text = functools.partial(backtest_text, details=details)
    warnings = [] if details else backtest_warnings(result)
    publish(result, args, command, write_backtest_report, text, warnings)
