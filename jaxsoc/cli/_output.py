"""What the commands that write a folder share: its check, and text for the terminal."""

import argparse
import itertools
import shlex
import textwrap
from pathlib import Path

from jaxsoc.errors import InputError
from jaxsoc.report._backtest_tables import Table

_WIDTH = 100
# The page's typography, in characters that every terminal has and every program reads as numbers.
_ASCII = str.maketrans({"−": "-", "–": "n/a", "\N{NO-BREAK SPACE}": " "})


def check_folder(folder: Path) -> None:
    """Refuse a hopeless --out before the work and not after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"--out {folder}: {nearest} is a file, not a folder")


def aligned(table: Table) -> str:
    header = itertools.zip_longest(*(cell.split("\n") for cell in table.header), fillvalue="")
    rows = [[cell.translate(_ASCII) for cell in row] for row in (*header, *table.rows)]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = (
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def wrapped(text: str, bullet: str = "") -> str:
    indents = {"initial_indent": bullet, "subsequent_indent": " " * len(bullet)}
    return textwrap.fill(text.translate(_ASCII), _WIDTH, break_on_hyphens=False, **indents)  # type: ignore[arg-type]


def repeating(args: argparse.Namespace, *leading: str) -> str:
    """The words that repeat this run. `leading` ones come before the files."""
    words = ["jaxsoc", args.command, *leading, *args.files]
    for name, value in vars(args).items():
        if (
            name in ("command", "name", "files", "json")
            or value is None
            or value == args.default_of(name)
        ):
            continue
        flag = "--" + name.replace("_", "-")
        for each in value if isinstance(value, list) else [value]:
            words += [flag] if each is True else [flag, str(each)]
    return shlex.join(words)
