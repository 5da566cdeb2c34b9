"""Polynomial interpolation through a few neighbouring nodes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsoc.solvers._axis import take


class NodeWeights(NamedTuple):
    """Weights on consecutive nodes, from the node `first` on."""

    first: Int[Array, "..."]
    weights: tuple[Float[Array, "..."], ...]

    @classmethod
    def through(
        cls,
        nodes: Float[Array, " count"],
        first: Array,
        size: int,
        at: Array,
        distance: Callable[[Array], Array] = lambda difference: difference,
    ) -> "NodeWeights":
        """Lagrange's polynomial through `size` nodes. With `jnp.sin` it is a trigonometric one."""
        starts = len(nodes) - size + 1
        runs = [nodes[k : k + starts] for k in range(size)]
        offsets = [distance(at - take(run, first)) for run in runs]

        def weight(k: int) -> Array:
            others = [j for j in range(size) if j != k]
            scale = 1 / math.prod(distance(runs[k] - runs[j]) for j in others)
            return math.prod((offsets[j] for j in others), start=take(jnp.asarray(scale), first))

        return cls(first, tuple(map(weight, range(size))))

    def dense(self, count: int) -> Float[Array, "... count"]:
        """The weights on all nodes."""
        offset = jnp.arange(count) - self.first[..., None]
        terms = (jnp.where(offset == k, w[..., None], 0.0) for k, w in enumerate(self.weights))
        return sum(terms, jnp.zeros(()))


def five_round(place: Array, count: int) -> tuple[Int[Array, "..."], int]:
    """The first of the five nodes round the one nearest to `place`, and their number.

    A step's noise is small against the cells of forecast and price. Only a curve that is smooth
    across the node gives such a step the right mean and variance.
    """
    return jnp.clip(jnp.round(place).astype(jnp.int32) - 2, 0, count - 5), 5
