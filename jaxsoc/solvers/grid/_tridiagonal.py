"""Many tridiagonal systems at once."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def solve_chain(
    down: Float[Array, "nodes *batch"],
    up: Float[Array, "nodes *batch"],
    right_side: Float[Array, "nodes *batch"],
    keep: Float[Array, "nodes *batch"] | None = None,
) -> Float[Array, "nodes *batch"]:
    """Solve keep·u[k] + down·(u[k] - u[k-1]) + up·(u[k] - u[k+1]) = right side; keep defaults to 1.

    With `down` and `up` non-negative this is an M-matrix, so the Thomas algorithm needs no
    pivoting. `down[0]` and `up[-1]` must be zero. The scans run over whole rows of the batch.
    """

    def eliminate(
        before: tuple[Array, Array], row: tuple[Array, Array, Array, Array | None]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        (link, level), (down, up, right_side, keep) = before, row
        inverse = 1 / ((1 if keep is None else keep) + up + down * (1 - link))
        after = (up * inverse, (right_side + down * level) * inverse)
        return after, after

    def substitute(above: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[1] + row[0] * above
        return value, value

    zero = jnp.zeros_like(right_side[0])
    rows = jax.lax.scan(eliminate, (jnp.zeros_like(up[0]), zero), (down, up, right_side, keep))[1]
    return jax.lax.scan(substitute, zero, rows, reverse=True)[1]
