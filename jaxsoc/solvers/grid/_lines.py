"""Tables by position and line. A line is one production and price."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsoc.solvers._axis import Axis, take
from jaxsoc.solvers._kernels import apart

Lines = Float[Array, "position line"]


def ends_of(table: Float[Array, "position *line"]) -> Float[Array, "2 *line"]:
    return table[:: len(table) - 1]


def with_ends(table: Lines, ends: Float[Array, "2 line"]) -> Lines:
    """`table` with other first and last rows. Unlike `.at[].set`, it needs no pass of its own."""
    row = jnp.arange(len(table))[:, None]
    return jnp.where(row == 0, ends[0], jnp.where(row == len(table) - 1, ends[1], table))


def cell_slopes(values: Lines, nodes: Float[Array, " position"]) -> Float[Array, "position-1 line"]:
    return jnp.diff(values, axis=0) * (1 / jnp.diff(nodes))[:, None]


def carry_along(
    values: Lines,
    axis: Axis,
    nodes: Float[Array, " position"],
    ends: Lines,
    far_slopes: Float[Array, "2 line"],
) -> Lines:
    """Interpolate each line, given on the `nodes` of `axis`, linearly at the positions `ends`."""
    lines = values.shape[1]
    # A straight piece for each cell, and one beyond each end.
    inner, offsets = cell_slopes(values, nodes), (nodes - axis.centre)[:, None]
    slopes = jnp.concatenate([far_slopes[:1], inner, far_slopes[1:]])
    outer = ends_of(values) - far_slopes * ends_of(offsets)
    levels = jnp.concatenate([outer[:1], values[:-1] - inner * offsets[:-1], outer[1:]])
    piece = jnp.clip(axis.place(ends, jnp.float32) + 1, 0, axis.count).astype(jnp.int32)
    flat = piece * lines + jnp.arange(lines, dtype=jnp.int32)

    def read(levels: Array, slopes: Array, flat: Array, distances: Lines) -> Lines:
        return take(levels, flat) + take(slopes, flat) * distances

    return apart(read, levels, slopes, flat, ends - axis.centre)
