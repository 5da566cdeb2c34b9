"""One live decision, checked and in plain numbers."""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsoc.errors import InputError
from jaxsoc.model._checks import check
from jaxsoc.model._production import SHARE_RANGE
from jaxsoc.solvers import Policy


class Advice(NamedTuple):
    """What to do now.

    Attributes:
        rate: MW to sell; below zero, to buy.
        energy: the MWh that this makes, in whole lots if the market has a lot.
        minutes: until the next decision.
        shadow_price: EUR/MWh at which to do nothing.
        expected_imbalance: the position less the expected delivery, MWh.
        in_range: whether the policy was solved for this state.
    """

    rate: float
    energy: float
    minutes: float
    shadow_price: float
    expected_imbalance: float
    in_range: bool


@jax.jit
def _ask(policy: Policy, time: float, production: float, price: float, position: float) -> tuple:
    market, state = policy.problem.market, (time, production, price, position)
    times, step = jnp.asarray(market.trading_times), market.step_at(time)
    hours = times[step + 1] - jnp.maximum(time, times[step])
    rate = policy.rate(*state)
    energy = market.whole_lots(rate * hours, position, hours)
    return rate, energy, 60 * hours, policy.shadow_price(*state), policy.expected_imbalance(*state)


def advise(policy: Policy, time: float, production: float, price: float, position: float) -> Advice:
    """Ask a policy about one state. Refuses an impossible one, and warns of an unsolved one."""
    check("time", time, 0)
    check("production (a share of capacity)", production, *SHARE_RANGE)
    check("price", price)
    check("position", position)
    if time >= (gate := policy.problem.market.gate_closure):
        raise InputError(f"time must be before gate closure at {gate:.6g} h, not {time:g}")
    state = (float(time), float(production), float(price), float(position))
    if not (in_range := bool(policy.covers(*state))):
        warnings.warn(
            "the state is outside the solved range, so the advice is extrapolated: solve again "
            "from this state",
            stacklevel=2,
        )
    rate, energy, minutes, shadow_price, imbalance = map(float, _ask(policy, *state))
    return Advice(rate, energy, minutes, shadow_price, imbalance, in_range)
