"""Many tridiagonal systems at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Table = Float[Array, "#nodes #batch"]


class Chain(NamedTuple):
    """Row k is keep·u[k] + down·(u[k] - u[k-1]) + up·(u[k] - u[k+1]), for a whole batch.

    The first row's `down` and the last row's `up` must be zero.
    """

    down: Table
    up: Table
    keep: Table | float = 1.0


def _neighbours(table: Table) -> tuple[Table, Table]:
    """The rows before and after each, with zeros beyond the ends."""
    padded = jnp.pad(table, ((1, 1), (0, 0)))
    return padded[:-2], padded[2:]


def _thomas(chain: Chain, right_side: Table) -> Table:
    count, batch = right_side.shape
    rows = [jnp.broadcast_to(part, right_side.shape) for part in (*chain, right_side)]

    # Both loops write into the table that they read, which makes each row a single kernel.
    def eliminate(k: Array, reduced: Array) -> Array:
        """Row k becomes u[k] = level + link·u[k+1], and is kept at k + 1."""
        (link, level), (down, up, keep, wanted) = reduced[k], (part[k] for part in rows)
        after = jnp.stack([up, wanted + down * level]) / (keep + up + down * (1 - link))
        return reduced.at[k + 1].set(after)

    reduced = jax.lax.fori_loop(0, count, eliminate, jnp.zeros((count + 1, 2, batch)))

    def substitute(done: Array, values: Array) -> Array:
        k = count - 1 - done
        link, level = reduced[k + 1]
        return values.at[k].set(level + link * values[k + 1])

    return jax.lax.fori_loop(0, count, substitute, jnp.zeros((count + 1, batch)))[:-1]


def solve_chain(chain: Chain, right_side: Table) -> Table:
    """Solve for u. With `down` and `up` non-negative this is an M-matrix, and needs no pivoting."""
    down, up, keep = chain

    def rows(values: Table) -> Table:
        before, after = _neighbours(values)
        return keep * values + down * (values - before) + up * (values - after)

    def solve_transposed(_: object, vector: Table) -> Table:
        lower, upper = _neighbours(up)[0], _neighbours(down)[1]
        return _thomas(Chain(lower, upper, keep + (down - upper) + (up - lower)), vector)

    return jax.lax.custom_linear_solve(
        rows, right_side, lambda _, vector: _thomas(chain, vector), solve_transposed
    )
