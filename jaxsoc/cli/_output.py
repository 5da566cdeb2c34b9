"""What the commands that write a folder share: its check, and the words to repeat them."""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path

from jaxsoc.errors import InputError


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
            name in ("command", "name", "files", "json")
            or value is None
            or value == args.default_of(name)
        ):
            continue
        flag = "--" + name.replace("_", "-")
        for each in value if isinstance(value, list) else [value]:
            words += [flag] if each is True else [flag, str(each)]
    # Windows' shell takes no single quotes, and shlex puts them round every backslash.
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
