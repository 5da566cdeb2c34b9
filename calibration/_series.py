"""From the user's paths, with their gaps, to the one-step transitions that a likelihood sums."""

from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike
from scipy import special, stats

from jaxsoc.model import InputError

Observations = ArrayLike | Sequence[ArrayLike]
"""A (paths, times) array, one path, or a list of paths of any lengths. NaN marks a gap."""

Vector = Float[np.ndarray, " steps"]
Places = Int[np.ndarray, " steps"]
Mask = Bool[np.ndarray, " times"]
Tree = TypeVar("Tree")

FEWEST_STEPS = 50
_LARGEST_VALUE = 1e9


def _paths(name: str, series: Any) -> list[Vector]:
    try:
        nested = isinstance(series, list | tuple) and len(series) > 0 and np.ndim(series[0]) > 0
        rows = series if nested else np.atleast_2d(np.asanyarray(series, float))
        paths = [np.ma.filled(np.asanyarray(row, float), np.nan) for row in rows]
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    for number, path in enumerate(paths):
        if path.ndim != 1:
            raise InputError(f"{name} must be a (paths, times) array or a list of paths")
        if (absurd := np.abs(path) > _LARGEST_VALUE).any():
            time = absurd.argmax()
            raise InputError(f"{name}[{number}, {time}] is {path[time]:g}: mark a gap with NaN")
    return paths


def join(**named: Observations) -> list[Vector]:
    """Each series as one vector, with a NaN before and after every path.

    A single path of `forecast` serves every path of `actual`.
    """
    paths = {name: _paths(name, series) for name, series in named.items()}
    if len(paths.get("forecast", ())) == 1:
        paths["forecast"] *= len(paths["actual"])
    if len({tuple(map(len, rows)) for rows in paths.values()}) > 1:
        sizes = (
            f"{name} has {sum(map(len, rows)):,} values in {len(rows):,} paths"
            for name, rows in paths.items()
        )
        raise InputError(f"the series must match path by path, but {' and '.join(sizes)}")
    return [
        np.concatenate([[np.nan], *(np.append(row, np.nan) for row in rows)])
        for rows in paths.values()
    ]


def step_starts(what: str, observed: Mask, usable: Mask | bool = True) -> Places:
    """Where an observation is usable as a start, and has another one step later."""
    starts = np.flatnonzero((observed & usable)[:-1] & observed[1:])
    if len(starts) < FEWEST_STEPS:
        raise InputError(
            f"too few observations of {what}: {observed.sum():,} values give {len(starts)} pairs "
            f"one step apart on the same path, and at least {FEWEST_STEPS} are needed"
        )
    return starts


def checked_step(step: Any) -> float:
    """The time between observations, in hours."""
    try:
        hours = float(step)
    except (TypeError, ValueError):
        hours = np.nan
    if not 0 < hours <= 24:
        raise InputError(f"step must be a number of hours above 0 and at most 24, not {step!r:.40}")
    return hours


def blocks(steps: Tree, size: int) -> list[tuple[Tree, jax.Array]]:
    """Arrays cut and padded to one size, so that one program serves any data, each with a mask."""
    count = len(jax.tree.leaves(steps)[0])

    def block(rows: Places) -> tuple[Tree, Bool[np.ndarray, " steps"]]:
        return jax.tree.map(lambda leaf: leaf[np.minimum(rows, count - 1)], steps), rows < count

    return jax.device_put([block(first + np.arange(size)) for first in range(0, count, size)])


def normal_scores(values: Vector) -> Vector:
    """The standard normal values with the same ranks."""
    return special.ndtri(stats.rankdata(values) / (len(values) + 1))


def autocorrelation(values: Vector, starts: Places) -> float:
    """The correlation of each step's value with the next step's, never across a gap."""
    follows = np.diff(starts) == 1
    centred = values - values.mean()
    earlier, later = centred[:-1][follows], centred[1:][follows]
    size = np.sqrt((earlier @ earlier) * (later @ later))
    return float(earlier @ later / size) if size > 0 else 0.0
