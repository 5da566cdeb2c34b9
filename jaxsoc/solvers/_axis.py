"""Axes whose nodes move with time."""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Float, Int

from jaxsoc.model import safe_sqrt


def angle(share: ArrayLike) -> Float[Array, "..."]:
    """The φ of a share sin²φ. In it the noise of production is the same everywhere."""
    return jnp.arctan2(safe_sqrt(share), safe_sqrt(1 - jnp.asarray(share)))


def _odd(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """A function of numbers from zero up, continued to those below."""

    def continued(value: Array) -> Array:
        sign = jnp.where(value < 0, -1, 1)
        return sign * function(sign * value)

    return continued


# Each spacing is a map from evenly spaced numbers to nodes, and its inverse.
_SPACINGS = {
    "even": (lambda u: u, lambda w: w),
    # The inverse takes one logarithm, where `jnp.arcsinh` takes two.
    "gathered": (jnp.sinh, _odd(lambda w: jnp.log(w + jnp.sqrt(1 + w**2)))),
    "quartic": (_odd(lambda u: (1 + u) ** 4 - 1), _odd(lambda w: jnp.sqrt(jnp.sqrt(1 + w)) - 1)),
    "angle": (lambda u: jnp.sin(u) ** 2, angle),
}
SPACINGS = tuple(_SPACINGS)


class Axis(eqx.Module):
    """`count` nodes at centre + scale · f(u), for u evenly spaced from `first` to `last`.

    The four arrays have one entry per time. `at` picks a time.
    """

    centre: Float[Array, "*times"]
    scale: Float[Array, "*times"]
    first: Float[Array, "*times"]
    last: Float[Array, "*times"]
    count: int = eqx.field(static=True)
    spacing: str = eqx.field(static=True)

    @classmethod
    def between(
        cls,
        low: ArrayLike,
        high: ArrayLike,
        count: int,
        spacing: str = "even",
        centre: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
    ) -> "Axis":
        """Nodes from `low` to `high`.

        "gathered" and "quartic" ones are densest within `scale` of `centre`. Further out the former
        thin out exponentially, and the latter like fourth powers.
        """
        low, high, centre, scale = jnp.broadcast_arrays(
            *(jnp.asarray(value, float) for value in (low, high, centre, scale))
        )
        first, last = (_SPACINGS[spacing][1]((end - centre) / scale) for end in (low, high))
        return cls(centre, scale, first, last, count, spacing)

    def at(self, step: ArrayLike | slice) -> "Axis":
        return jax.tree.map(lambda values: jnp.asarray(values)[step], self)

    @property
    def nodes(self) -> Float[Array, "*times count"]:
        even = self.first[..., None] + self.gap[..., None] * jnp.arange(self.count)
        return self.centre[..., None] + self.scale[..., None] * _SPACINGS[self.spacing][0](even)

    @property
    def gap(self) -> Float[Array, "*times"]:
        """The step in u."""
        return (self.last - self.first) / (self.count - 1)

    def place(self, value: ArrayLike, precision: DTypeLike = float) -> Float[Array, "..."]:
        """The node number of `value`, with a fraction. In float32 it comes several times sooner."""
        ratio, first, gap = (
            jnp.asarray(number, precision)
            for number in ((value - self.centre) / self.scale, self.first, self.gap)
        )
        return (_SPACINGS[self.spacing][1](ratio) - first) / gap

    def locate(self, value: ArrayLike) -> tuple[Int[Array, "..."], Float[Array, "..."]]:
        """The cell nearest to `value`, and how far across it `value` lies, from 0 to 1."""
        place = jnp.clip(self.place(value), 0, self.count - 1)
        cell = jnp.clip(place.astype(jnp.int32), 0, self.count - 2)
        return cell, place - cell

    def covers(self, value: ArrayLike) -> Array:
        place = self.place(value)
        return (place > -1e-3) & (place < self.count - 1 + 1e-3)


def search(
    below: Callable[[Array], Array], count: int, shape: tuple[int, ...], *, unroll: bool = True
) -> Array:
    """The last cell, of `count` nodes, whose left node is `below`; 0 if there is none.

    Unrolled, it runs fastest on whole tables. As a loop it compiles several times sooner.
    """

    def advance(cell: Array, stride: Array | int) -> Array:
        trial = jnp.minimum(cell + stride, count - 2)
        return jnp.where(below(trial), trial, cell)

    strides = [2**bit for bit in reversed(range(max(count - 2, 1).bit_length()))]
    first = jnp.zeros(shape, jnp.int32)
    if unroll:
        return functools.reduce(advance, strides, first)
    return jax.lax.scan(lambda *step: (advance(*step), None), first, jnp.int32(strides))[0]


def take_rows(table: Array, numbers: Array) -> Array:
    """Rows of `table` by numbers known to be valid: the cheapest gather there is."""
    return table.at[numbers].get(mode="promise_in_bounds", wrap_negative_indices=False)


def take(table: Array, flat_index: Array) -> Array:
    """Entries of `table` by flat indices known to be valid."""
    return take_rows(jnp.ravel(table), flat_index)
