"""Converters and range checks shared by the parameter classes.

Concrete numbers are kept as NumPy float64, so a problem does not depend on the JAX precision in
force when it was built. Traced numbers pass unchecked.
"""

from numbers import Integral
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxsoc.errors import InputError, suggest


def is_traced(tree: Any) -> bool:
    """Say whether JAX is tracing any number in a pytree, so that its value cannot be read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _as_floats(value: Any) -> Any:
    if value is None or isinstance(value, bool | str):
        return value
    if is_traced(value):
        return jax.numpy.asarray(value, float)
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError):
        return value  # `check` refuses it, and knows its name.


def number(default: float | tuple | None = None, *, absent: float | None = None) -> Any:
    """A field of numbers, which jit traces and grad differentiates. None acts like `absent`."""
    return eqx.field(default=default, converter=_as_floats, metadata={"absent": absent})


def number_unless(absent: float, default: float | None = None) -> Any:
    """A field in which one value means None, so that the choice of solver needs no traced value."""

    def convert(value: Any) -> Any:
        value = _as_floats(value)
        is_absent = isinstance(value, np.ndarray) and value.shape == () and value == absent
        return None if is_absent else value

    return eqx.field(default=default, converter=convert, metadata={"absent": absent})


def is_default(value: Any, default: Any) -> bool:
    """Say whether a number is known to equal a derived `default`, up to float32's rounding."""
    return not is_traced((value, default)) and np.allclose(value, default, rtol=1e-6, atol=0)


def is_one_line(name: object) -> bool:
    """Say whether a name is one line of text that is not blank, and so can label a row."""
    return isinstance(name, str) and bool(name.strip()) and name.isprintable()


def check(
    name: str,
    value: Any,
    low: float = -np.inf,
    high: float = np.inf,
    *,
    above: float = -np.inf,
    ndim: int = 0,
    optional: bool = False,
) -> None:
    """Refuse a value that is not finite, not in [low, high] or not greater than `above`."""
    if value is None:
        if optional:
            return
        raise InputError(f"{name} is missing")
    kind = ("a number", "a list of numbers", "a list of pairs of numbers")[ndim]
    numeric = isinstance(value, int | float | np.number | np.ndarray | jax.Array)
    if isinstance(value, bool) or not numeric:
        raise InputError(f"{name} must be {kind}, not {value!r:.60}")
    if np.ndim(value) != ndim:
        raise InputError(f"{name} must be {kind}, not an array of shape {np.shape(value)}")
    if is_traced(value):
        return
    values = np.ravel(value)
    rules = (
        (np.isfinite(values), "finite"),
        (values > above, f"above {above:g}"),
        (
            (values >= low) & (values <= high),
            f"between {low:g} and {high:g}" if high < np.inf else f"at least {low:g}",
        ),
    )
    for holds, rule in rules:
        if not holds.all():
            first = int(np.argmin(holds))
            where = f"{name}[{first}]" if ndim == 1 else name
            raise InputError(f"{where} must be {rule}, not {values[first]:g}")


def check_count(name: str, count: object, least: int) -> None:
    """Refuse anything but a whole number from `least` up."""
    if not isinstance(count, Integral) or count < least:
        raise InputError(f"{name} must be a whole number from {least} up, not {count!r}")


def check_kind(name: str, part: Any, kind: type) -> None:
    """Refuse a part of a problem that is of another class, such as the other model's."""
    if not isinstance(part, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not a {type(part).__name__}")


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """Refuse a value that is not among `choices`, and suggest the nearest."""
    if value not in choices:
        raise InputError(f"{name} cannot be {value!r}: {suggest(str(value), choices)}")


def check_profile(name: str, profile: Any, of: str = "factor") -> None:
    """Refuse anything but rows of (hours before delivery, value). A factor must be above zero."""
    check(name, profile, 0, ndim=2, optional=True)
    if profile is None:
        return
    if profile.shape[1] != 2 or len(profile) == 0:
        raise InputError(f"{name} must be a list of [hours before delivery, {of}] pairs")
    if not is_traced(profile):
        if of == "factor":
            check(f"{name}: each factor", np.min(profile[:, 1]), above=0)
        if len(np.unique(profile[:, 0])) < len(profile):
            raise InputError(f"{name} gives two {of}s for the same hour")
