"""Checking the names of the strategies that a user brings."""

from collections.abc import Mapping

from jaxsoc.errors import InputError
from jaxsoc.trading._strategy import Strategy


def strategy_names(built_in: tuple[str, ...], own: Mapping[str, Strategy]) -> tuple[str, ...]:
    if not isinstance(own, Mapping):
        raise InputError("strategies must map names to functions of an Observation")
    for name in own:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"a strategy's name must be one line of text, not {name!r}")
        if name in built_in:
            raise InputError(f"the strategy name '{name}' is taken: choose another")
    return (*built_in, *own)
