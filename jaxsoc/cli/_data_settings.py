"""From the flags that describe files to the keywords of the readers."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jaxsoc.data import Description
from jaxsoc.errors import InputError

_FURTHER_FILES = ("prices", "price_forecast", "forecasts")


def _pairs(flag: str, form: str, words: list[str] | None) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for word in words or ():
        # A file's name or a column's may hold an equals sign; a kind or a role cannot.
        left, _, right = word.rpartition("=") if flag == "--kind" else word.partition("=")
        if not left or not right:
            raise InputError(f"{flag} takes {form}, not {word!r}")
        pairs.setdefault(left, []).append(right)
    return pairs


def single(flag: str, form: str, words: list[str] | None) -> dict:
    """The value that a repeated flag gives for each name."""
    pairs = _pairs(flag, form, words)
    for name, values in pairs.items():
        if len(set(values)) > 1:
            raise InputError(f"{flag} is given twice for {name}; --describe can tell files apart")
    return {name: values[0] for name, values in pairs.items()}


class ByFile(argparse.Action):
    """A flag that is for all files, or for one if it is given as FILE=VALUE."""

    def __call__(self, _: object, args: argparse.Namespace, word: Any, flag: object = None) -> None:
        file, _, value = word.rpartition("=")
        if self.dest == "interval":
            try:
                value = float(value)
            except ValueError:
                raise argparse.ArgumentError(self, f"takes minutes, not {value!r}") from None
        if file:
            args.by_file = [*getattr(args, "by_file", []), (file, self.dest, value)]
        else:
            setattr(args, self.dest, value)


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    description = Description(args.describe, is_shared=True)
    for file, name, value in getattr(args, "by_file", ()):
        description.add(file, name, value)
    return {
        "describe": description,
        "columns": _pairs("--column", "ROLE=NAME", args.column),
        "units": single("--unit", "ROLE=UNIT", args.unit),
        "where": _pairs("--where", "COLUMN=VALUE", args.where),
        "timezone": args.timezone,
        "decimal": args.decimal,
        "date_order": args.date_order,
    }


@contextmanager
def reading(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The keywords that all readers take.

    The flags are shared, so only after the command's last reader is it known which had no effect.
    """
    if "settings" not in args:
        args.settings = _settings(args)
        args.readers_left = 1 + sum(getattr(args, n, None) is not None for n in _FURTHER_FILES)
    yield args.settings
    args.readers_left -= 1
    if not args.readers_left:
        args.settings["describe"].report()
