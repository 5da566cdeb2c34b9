"""Several farms behind one position, and the order in which they are curtailed."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxsoc.errors import InputError
from jaxsoc.model._checks import check, is_one_line, is_traced, number, number_unless
from jaxsoc.model.desk._market import DeskMarket
from jaxsoc.model.desk._production import DeskProduction

NEGATIVE_HOURS = "negative_hours"
"""The signal that holds the length of the run of negative day-ahead prices round a product."""
FARM_SHARES = "farm_shares"
"""The signal that holds each farm's share of a product's forecast, where that is known."""
_ROUNDING = 1e-5


class Farm(eqx.Module):
    """One farm of a portfolio. All farms of a plant produce the same share of their capacity.

    Attributes:
        name: what `orders` calls the farm when it is to be turned down.
        capacity: MW.
        curtailment_price: what a MWh must earn, support included, to be worth producing. By default
            the market's. Without either, the farm is never curtailed.
        support: per MWh produced, such as Germany's market premium. It lowers the price below which
            the farm is curtailed.
        support_lapses_after: no support is paid in a run of negative day-ahead prices that lasts so
            many hours or more. 0 is at once, and None is never.
    """

    name: str = eqx.field(default="", static=True)
    capacity: Float[Array, ""] = number()
    curtailment_price: Float[Array, ""] | None = number()
    support: Float[Array, ""] | None = number_unless(0)
    support_lapses_after: Float[Array, ""] | None = number()

    def __check_init__(self) -> None:
        if not is_one_line(self.name):
            raise InputError(f"each farm needs a name of one line of text, not {self.name!r:.60}")
        subject = f"farm '{self.name}':"
        check(f"{subject} capacity", self.capacity, above=0)
        check(f"{subject} curtailment_price", self.curtailment_price, optional=True)
        check(f"{subject} support", self.support, 0, optional=True)
        check(f"{subject} support_lapses_after", self.support_lapses_after, 0, optional=True)

    @property
    def can_lapse(self) -> bool:
        """Whether it has support that a run of negative prices can end."""
        return self.support is not None and self.support_lapses_after is not None

    def lapses_in(self, negative_hours: ArrayLike) -> Bool[Array, "..."]:
        """Say whether a run of so many negative hours ends the support, which must `can_lapse`."""
        assert self.support_lapses_after is not None
        hours = jnp.asarray(negative_hours)
        return (hours > 0) & (hours >= self.support_lapses_after - _ROUNDING)

    def during(self, negative_hours: ArrayLike) -> "Farm":
        """Return the farm without its support, if a run of so many negative hours ends that."""
        if self.support is None or not self.can_lapse:
            return self
        support = jnp.where(self.lapses_in(negative_hours), 0.0, self.support)
        return dataclasses.replace(self, support=support)


Farms = tuple[Farm, ...]


def as_farms(farms: Sequence[Farm | Mapping] | None) -> Farms:
    """Return a tuple of farms, each of which may have been given by its keys."""
    if farms is None:
        return ()
    if not isinstance(farms, list | tuple) or not all(isinstance(f, Farm | Mapping) for f in farms):
        raise InputError("farms must be a list of Farm, each written as a table [[farm]] in a file")
    return tuple(farm if isinstance(farm, Farm) else Farm(**farm) for farm in farms)


def with_capacity(production: DeskProduction, market: DeskMarket, farms: Farms) -> DeskProduction:
    """Check the farms against their plant. One without a capacity gets the sum of theirs."""
    if not farms:
        return production
    names = [farm.name for farm in farms]
    for farm in farms:
        if names.count(farm.name) > 1:
            raise InputError(f"two farms are called '{farm.name}': give each its own name")
        if farm.support is not None and _own_price(farm, market) is None:
            raise InputError(
                f"farm '{farm.name}' has support and no curtailment_price for it to lower: set "
                "one, which is 0 for most farms"
            )
    total = sum(farm.capacity for farm in farms)
    if production.capacity is None:
        return dataclasses.replace(production, capacity=total)
    if (
        not is_traced((total, production.capacity))
        and abs(total / production.capacity - 1) > _ROUNDING
    ):
        raise InputError(
            f"the farms' capacities add up to {total:,g} MW, and production.capacity is "
            f"{production.capacity:,g}: make them agree, or leave production.capacity out"
        )
    return production


def resized(farms: Farms, capacity: ArrayLike) -> Farms:
    """Return the farms in the same proportions, with `capacity` MW in all."""
    total = sum(farm.capacity for farm in farms)
    return tuple(dataclasses.replace(f, capacity=f.capacity * (capacity / total)) for f in farms)


def _own_price(farm: Farm, market: DeskMarket) -> Float[Array, ""] | None:
    return market.curtailment_price if farm.curtailment_price is None else farm.curtailment_price


def _floor(farm: Farm, market: DeskMarket) -> ArrayLike:
    """Return a farm's K: the market price below which it is curtailed."""
    price = _own_price(farm, market)
    if price is None:
        return -np.inf
    return price if farm.support is None else price - farm.support


def alike(farms: Farms, market: DeskMarket) -> list[list[Farm]]:
    """Return the farms in groups that are always curtailed together."""
    groups: dict[tuple, list[Farm]] = {}
    for farm in farms:
        lapse = (farm.support, farm.support_lapses_after) if farm.can_lapse else ()
        numbers = np.array([_floor(farm, market), *lapse], float)
        groups.setdefault(tuple(numbers.tolist()), []).append(farm)
    return list(groups.values())


def joined(farms: Farms, market: DeskMarket) -> Farms:
    """Join the farms that are `alike`, since the work grows with their number.

    The groups are numbered and not named, so that like portfolios share a compiled program.
    """
    if is_traced((farms, market.curtailment_price)):
        return farms
    return tuple(
        dataclasses.replace(group[0], name=str(n), capacity=sum(farm.capacity for farm in group))  # type: ignore[arg-type]
        for n, group in enumerate(alike(farms, market))
    )


def as_signalled(farms: Farms, signals: Mapping[str, ArrayLike]) -> Farms:
    """Return the farms as they are in one product, which has these signals."""
    if NEGATIVE_HOURS in signals:
        farms = tuple(farm.during(signals[NEGATIVE_HOURS]) for farm in farms)
    if FARM_SHARES in signals and jnp.shape(signals[FARM_SHARES]) == (len(farms),):
        sizes = sum(farm.capacity for farm in farms) * jnp.asarray(signals[FARM_SHARES])
        farms = tuple(dataclasses.replace(f, capacity=sizes[n]) for n, f in enumerate(farms))
    return farms


class MeritOrder(NamedTuple):
    """The parts of a plant, by the price below which each is curtailed. The dearest goes first.

    A plant without farms has one part.

    Attributes:
        shares: of the plant's output. A settlement may give each of its periods its own.
        prices: each part's K, which is -inf if it is never curtailed.
    """

    shares: Float[Array, "*periods farms"]
    prices: Float[Array, " farms"]

    @classmethod
    def of(cls, farms: Farms, market: DeskMarket) -> "MeritOrder | None":
        """Return the order of these farms, or None if the plant cannot be curtailed at all."""
        farms = farms or (Farm("plant", 1.0),)  # type: ignore[arg-type]
        if all(_own_price(farm, market) is None for farm in farms):
            return None
        numbers = jnp if is_traced((farms, market.curtailment_price)) else np
        capacities = numbers.asarray([farm.capacity for farm in farms])
        prices = numbers.asarray([_floor(farm, market) for farm in farms])
        return cls(capacities / capacities.sum(), prices)

    @property
    def is_before(self) -> Bool[Array, "farms farms"]:
        """Whether the column's farm is curtailed before the row's. Of equals, the first is."""
        own, other = self.prices[:, None], self.prices
        return (other > own) | (other == own) & np.tri(len(other), k=-1, dtype=bool)

    @property
    def dearer(self) -> Float[Array, "*periods farms"]:
        """The share of the plant that is curtailed before each farm."""
        return (self.is_before * self.shares[..., None, :]).sum(axis=-1)

    def share_of(self, chosen: Bool[Array, "... farms"]) -> Float[Array, "..."]:
        """Return the share of some farms, which is exactly 1 for all of them."""
        inside, outside = ((self.shares * mask).sum(axis=-1) for mask in (chosen, ~chosen))
        return inside / (inside + outside)

    def caps(self, market: DeskMarket, price: ArrayLike) -> Float[Array, "... farms"]:
        """Return the MWh of the plant's surplus beyond which each farm is turned down."""
        return market.surplus_cap(jnp.asarray(price)[..., None], self.prices)

    def curtailed(
        self, surplus: ArrayLike, available: ArrayLike, caps: Float[Array, "... farms"]
    ) -> Float[Array, "... farms"]:
        """Return the MWh that each farm does not produce, when the plant has this `surplus`."""
        available = jnp.maximum(jnp.asarray(available), 0.0)[..., None]
        excess = jnp.asarray(surplus)[..., None] - available * self.dearer - caps
        return jnp.clip(excess, 0.0, available * self.shares)

    def saved(self, curtailed: Float[Array, "... farms"]) -> Float[Array, "..."]:
        """Return the money that is saved by not producing, less the support that is forfeited."""
        return jnp.sum(curtailed * jnp.where(jnp.isinf(self.prices), 0.0, self.prices), axis=-1)
