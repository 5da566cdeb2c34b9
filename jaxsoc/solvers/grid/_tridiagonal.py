"""Many tridiagonal systems at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Reduced = tuple[Float[Array, " *batch"], Float[Array, " *batch"]]
"""A row after elimination, as (link, level): u[k] = level + link·u[k+1]."""


class Row(NamedTuple):
    """keep·u[k] + down·(u[k] - u[k-1]) + up·(u[k] - u[k+1]) = right_side, for a whole batch."""

    down: Float[Array, " *batch"]
    up: Float[Array, " *batch"]
    right_side: Float[Array, " *batch"]
    keep: Float[Array, " *batch"] | float = 1.0


def solve_chain(
    row: Callable[[Any], Row], data: Any, batch: tuple[int, ...]
) -> Float[Array, "nodes *batch"]:
    """Solve the systems whose k-th row is `row(data[k])`. Rows are never stored.

    With `down` and `up` non-negative this is an M-matrix, so the Thomas algorithm needs no
    pivoting. The first row's `down` and the last row's `up` must be zero.
    """

    def eliminate(before: Reduced, entry: Any) -> tuple[Reduced, Reduced]:
        (link, level), (down, up, right_side, keep) = before, row(entry)
        scale = jnp.broadcast_to(1 / (keep + up + down * (1 - link)), batch)
        after = up * scale, (right_side + down * level) * scale
        return after, after

    def substitute(above: Array, reduced: Reduced) -> tuple[Array, Array]:
        value = reduced[1] + reduced[0] * above
        return value, value

    nothing = jnp.zeros(batch)
    rows = jax.lax.scan(eliminate, (nothing, nothing), data)[1]
    return jax.lax.scan(substitute, nothing, rows, reverse=True)[1]
