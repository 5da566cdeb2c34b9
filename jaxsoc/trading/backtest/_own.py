"""Checking the strategies that a user brings."""

import math
import warnings
from collections.abc import Mapping

from jax.typing import ArrayLike

from jaxsoc.errors import InputError
from jaxsoc.model import BaseMarket
from jaxsoc.solvers import Policy
from jaxsoc.trading._strategy import Strategy


def strategy_names(built_in: tuple[str, ...], own: Mapping[str, Strategy]) -> tuple[str, ...]:
    if not isinstance(own, Mapping):
        raise InputError("strategies must map names to functions of an Observation")
    for name in own:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"a strategy's name must be one line of text, not {name!r}")
        if name in built_in:
            raise InputError(f"the strategy name '{name}' is taken: choose another")
    return (*built_in, *own)


def warn_of_other_products(
    own: Mapping[str, Strategy], market: BaseMarket, capacity: ArrayLike | None
) -> None:
    """Warn of a policy that was solved for a plant of another size, or for another length."""
    for name, policy in own.items():
        if not isinstance(policy, Policy):
            continue
        minutes, size = policy.problem.market.delivery_minutes, policy.problem.production.capacity
        fits = capacity is None or math.isclose(size, capacity, rel_tol=1e-6)  # type: ignore[arg-type]
        if minutes != market.delivery_minutes or not fits:
            warnings.warn(
                f"the policy '{name}' was solved for {size:,g} MW in products of {minutes:g} "
                "minutes. This backtest trades another size or length, so the policy will aim at "
                "the wrong position: solve it for this config",
                stacklevel=3,
            )
