"""From the flags that describe files to the keywords of the readers."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jaxsoc._files import same_file
from jaxsoc.data import BERLIN, Description
from jaxsoc.errors import InputError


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


class OneInput(argparse.Action):
    """A flag that names one input. It refuses a second, where argparse would drop the first.

    `remedy` tells the user what to do instead. Without one the later input overrides the earlier,
    with a warning, since a script may give a default config and let its caller replace it.
    """

    def __init__(self, *names: Any, remedy: str | None = None, **settings: Any) -> None:
        super().__init__(*names, **settings)
        self._remedy = remedy

    def __call__(self, _: object, args: argparse.Namespace, word: Any, flag: object = None) -> None:
        earlier = getattr(args, self.dest)
        if earlier is not None and not same_file(*map(os.path.expanduser, (earlier, word))):
            twice = f"{flag} is given twice, for {earlier} and {word}, and takes only one"
            if self._remedy is not None:
                raise InputError(f"{twice}. {self._remedy}")
            print(f"warning: {twice}: {earlier} is not read", file=sys.stderr)
        setattr(args, self.dest, word)


class OneSource(OneInput):
    """A flag that names one file of data, or one folder of them."""

    def __init__(self, *names: Any, **settings: Any) -> None:
        remedy = "Choose one or, if they are parts of the same data, give a folder that holds both"
        super().__init__(*names, remedy=remedy, **settings)


class Vendors(argparse.Action):
    """A flag that names one more vendor's file or folder each time. A repeated one counts once."""

    def __call__(self, _: object, args: argparse.Namespace, word: Any, flag: object = None) -> None:
        earlier, path = getattr(args, self.dest) or [], os.path.expanduser(word)
        if not any(same_file(os.path.expanduser(each), path) for each in earlier):
            setattr(args, self.dest, [*earlier, word])


class ByFile(argparse.Action):
    """A flag that is for all files, or for one if it is given as FILE=VALUE.

    It keeps the words as they were typed, in a list if there are several, to repeat the run.
    """

    def __call__(self, _: object, args: argparse.Namespace, word: Any, flag: object = None) -> None:
        earlier = [each for each in _words(args, self.dest) if each is not self.default]
        setattr(args, self.dest, [*earlier, word] if earlier else word)


def _words(args: argparse.Namespace, name: str) -> list[str]:
    words = getattr(args, name)
    return words if isinstance(words, list) else [] if words is None else [words]


def _by_file(args: argparse.Namespace, name: str) -> dict[str, Any]:
    """The value of a `ByFile` flag for each file, and for all under ''."""
    values = {file: value for file, _, value in (w.rpartition("=") for w in _words(args, name))}
    try:
        return {file: float(v) if name == "interval" else v for file, v in values.items()}
    except ValueError as error:
        raise InputError(f"--interval takes a number of minutes: {error}") from None


def for_all(args: argparse.Namespace, name: str, default: object) -> Any:
    """What a `ByFile` flag says of all files."""
    return _by_file(args, name).get("", default)


@contextmanager
def reading(args: argparse.Namespace, timezone: str = BERLIN) -> Iterator[dict[str, Any]]:
    """The keywords that all readers take. What none of them used is named as the block ends.

    `timezone` serves unless a flag gives one.
    """
    description = Description(args.describe, is_shared=True, usual_zone=timezone)
    for name in ("timezone", "stamp", "interval"):
        for file, value in _by_file(args, name).items():
            if file:
                description.add(file, name, value)
    yield {
        "describe": description,
        "columns": _pairs("--column", "ROLE=NAME", args.column),
        "units": single("--unit", "ROLE=UNIT", args.unit),
        "where": _pairs("--where", "COLUMN=VALUE", args.where),
        "missing": _pairs("--missing", "ROLE=NUMBER", args.missing),
        "timezone": for_all(args, "timezone", timezone),
        "decimal": args.decimal,
        "date_order": args.date_order,
    }
    description.report()
