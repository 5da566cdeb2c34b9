"""The exceptions that jaxsoc raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, key or value cannot be used. The message names it, and the cause."""


class SolverError(RuntimeError):
    """A solve or a simulation gave no usable answer."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of an error message: the nearest known word, or all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(known)}"
