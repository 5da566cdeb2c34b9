"""One decision of the reduced solver, in closed form but for an interpolation.

At shadow price P the best trade moves z by -P Δt/γ. So each node after the decision is reached
from a known z before it, at a known cost and with the same slope. Those points are the knots.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsoc.solvers._axis import Axis, search, take
from jaxsoc.solvers._imbalance import Cost, Knot, between

Table = Float[Array, "wind imbalance"]
_NEAR = 2  # Nodes by which a trade moves z, at most, in all but the last decisions.


@jax.custom_batching.custom_vmap
def _in_every_problem(holds: Bool[Array, "..."]) -> Bool[Array, ""]:
    """`jnp.all`, over a `vmap`'s batch too. A `cond` on it then still runs one branch only."""
    return jnp.all(holds)


_in_every_problem.def_vmap(lambda _size, _batched, holds: (_in_every_problem(holds), False))


def _knots(cost: Cost, depth: Array, margin: int) -> Knot:
    """Those of the cost's nodes, and of `margin` more beyond each end."""
    axis, padded = cost.axis, cost.padded(margin + 1)
    nodes = axis.first + axis.gap * np.arange(-margin, axis.count + margin)
    slopes = (padded[:, 2:] - padded[:, :-2]) * (0.5 / axis.gap)
    return Knot(nodes + depth * slopes, padded[:, 1:-1] + depth * slopes**2 / 2, slopes)


def _by_search(knots: Knot, targets: Array) -> tuple[Knot, Knot]:
    """The knots either side of each target, wherever they are."""
    rows, count = knots.slope.shape
    starts = jnp.arange(0, rows * count, count, dtype=jnp.int32)[:, None]

    def is_passed(cell: Array) -> Array:
        return take(knots.imbalance, starts + cell) <= targets

    cell = starts + search(is_passed, count, (rows, len(targets)), unroll=False)
    left, right = (Knot(*(take(table, cell + side) for table in knots)) for side in (0, 1))
    return left, right


def _nearby(knots: Knot, targets: Array) -> tuple[Knot, Knot]:
    """The same from shifted slices, which are several times cheaper than a search's gathers."""
    shifted = [Knot(*(t[:, k : k + len(targets)] for t in knots)) for k in range(2 * _NEAR + 1)]
    cell = shifted[0], shifted[1]
    for later in itertools.pairwise(shifted[1:]):
        is_passed = later[0].imbalance <= targets
        cell = jax.tree.map(lambda new, old, p=is_passed: jnp.where(p, new, old), later, cell)
    return cell


def trade_step(cost: Cost, depth: Array, axis: Axis) -> tuple[Table, Table]:
    """The cost before a decision, on `axis`, and its slope: the shadow price. `depth` is Δt/γ."""
    knots, targets = _knots(cost, depth, _NEAR), axis.nodes
    far_curvature = cost.far_curvature / (1 + depth * cost.far_curvature)
    lowest, highest = knots.imbalance[:, : axis.count], knots.imbalance[:, -axis.count :]
    return jax.lax.cond(
        _in_every_problem((lowest <= targets) & (targets <= highest)),
        lambda: between(*_nearby(knots, targets), targets, far_curvature),
        lambda: between(*_by_search(knots, targets), targets, far_curvature),
    )
