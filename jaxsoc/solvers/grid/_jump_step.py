"""The explicit jump step. Exponential jump sizes make each integral a first-order recurrence."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxsoc.model import Price, mean_decay

Pair = tuple[Array, Array]
"""At one price node: V, and the change that a jump is expected to bring."""


def _expected_change(
    values: Float[Array, "price *rest"],
    widths: Float[Array, " cells"],
    far_rise: ArrayLike,
    linear: bool,
    upward: bool,
) -> Float[Array, "price *rest"]:
    """E[V(after a jump)] - V at each node, for jumps toward one end of the axis.

    `widths` are in mean jump sizes, and `far_rise` is the change of V per mean jump size beyond
    that end.
    """
    widths = jnp.pad(widths, (0, 1) if upward else (1, 0))  # The end node's cell has no width.
    passes = jnp.exp(-widths)
    # A jump that ends inside a constant cell sees none of its rise.
    seen = mean_decay(widths) if linear else passes

    def extend(farther: Pair, node: tuple[Array, Array, Array]) -> tuple[Pair, Array]:
        value, passes, seen = node
        change = passes * farther[1] + seen * (farther[0] - value)
        return (value, change), change

    beyond = jnp.broadcast_to(far_rise, values.shape[1:]).astype(values.dtype)
    end = (values[-1 if upward else 0], beyond)
    return jax.lax.scan(extend, end, (values, passes, seen), reverse=upward, unroll=3)[1]


def jump_operator(
    price: Price,
    values: Float[Array, "price *rest"],
    nodes: Float[Array, " price"],
    far_slopes: tuple[ArrayLike, ArrayLike] = (0.0, 0.0),
    *,
    linear: bool = True,
) -> Float[Array, "price *rest"]:
    """λ E[V(y + Z) - V(y)], with V linear or, as in the paper, constant in each cell."""
    widths, up, down = jnp.diff(nodes), price.jump_up_mean, price.jump_down_mean
    upward = _expected_change(values, widths / up, up * far_slopes[1], linear, upward=True)
    downward = _expected_change(values, widths / down, -down * far_slopes[0], linear, upward=False)
    return price.up_intensity * upward + price.down_intensity * downward


def jump_moments(
    price: Price, nodes: Float[Array, " price"]
) -> tuple[Float[Array, " price"], Float[Array, " price"]]:
    """The first two moments per hour that the linear-cell operator has at each node."""
    first, second = jump_operator(price, jnp.stack([nodes, nodes**2], axis=1), nodes).T
    return first, second - 2 * nodes * first


def jump_step(
    price: Price,
    values: Float[Array, "price production position"],
    nodes: Float[Array, " price"],
    hours: Float[Array, "price production"],
    substeps: int,
    far_slopes: tuple[Array, Array] | None = None,
) -> Float[Array, "price production position"]:
    """Let jumps act for `hours`. Monotone while λ · hours ≤ substeps.

    `far_slopes` selects the paper's step: constant cells, and edge nodes set by those slopes.
    """

    def substep(values: Array, _: None) -> tuple[Array, None]:
        slopes = (0.0, 0.0) if far_slopes is None else far_slopes
        change = jump_operator(price, values, nodes, slopes, linear=far_slopes is None)
        values = values + hours[..., None] / substeps * change
        if far_slopes is not None:
            values = values.at[0].set(values[1] - far_slopes[0] * (nodes[1] - nodes[0]))
            values = values.at[-1].set(values[-2] + far_slopes[1] * (nodes[-1] - nodes[-2]))
        return values, None

    return jax.lax.scan(substep, values, length=substeps)[0]
