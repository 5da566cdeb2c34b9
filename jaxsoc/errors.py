"""The exceptions that jaxsoc raises on purpose, and its warnings."""

import difflib
import warnings
from collections.abc import Iterable

from jaxsoc._flags import spell


class InputError(ValueError):
    """A file, key or value cannot be used. The message names it, and the cause.

    A message that names a flag on the command line names the argument in Python.
    """

    def __str__(self) -> str:
        return spell(super().__str__())


class SolverError(RuntimeError):
    """A solve or a simulation gave no usable answer."""


def warn(message: str, stacklevel: int) -> None:
    """Give a warning that, like an `InputError`, names flags or arguments to suit its reader."""
    warnings.warn(spell(message), stacklevel=stacklevel + 1)


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of an error message: the nearest known word, or all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(known)}"
