"""One live decision, checked and in plain numbers."""

import math
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import jax

from jaxsoc._programs import stored_jit
from jaxsoc.errors import InputError
from jaxsoc.model import SHARE_RANGE, AnyProblem, check
from jaxsoc.solvers import Policy
from jaxsoc.trading._execution import order_at


class _Figures(NamedTuple):
    rate: float
    energy: float
    minutes: float
    shadow_price: float
    expected_imbalance: float
    in_range: bool


class Advice(_Figures):
    """The order that a policy advises now, and the figures behind it.

    It unpacks to the first six attributes.

    Attributes:
        rate: the MWh an hour that the policy wants to sell; below zero, to buy.
        energy: the order, MWh: within the limits, and in whole lots if the market has a lot.
        minutes: until the next decision.
        shadow_price: EUR/MWh at which to do nothing.
        expected_imbalance: the position less the expected delivery, MWh.
        in_range: whether the policy was solved for this state.
        order_mw: the order as an exchange takes it: `energy` over the product's length. It is NaN
            in an `Advice` that was built from six bare values, which do not tell that length.
    """

    _product_hours: float | None = None

    @property
    def order_mw(self) -> float:
        return self.energy / (math.nan if self._product_hours is None else self._product_hours)

    def _for_product(self, hours: float | None) -> "Advice":
        self._product_hours = hours
        return self

    @classmethod
    def _make(cls, iterable: Iterable[Any]) -> "Advice":  # type: ignore[override]
        hours = iterable._product_hours if isinstance(iterable, Advice) else None
        return cls(*iterable)._for_product(hours)

    def _asdict(self) -> dict[str, Any]:
        figures = super()._asdict()
        with suppress(TypeError):  # `jax.tree.map` can put anything in the place of a number.
            figures["order_mw"] = self.order_mw
        return figures

    def _replace(self, **changes: Any) -> "Advice":
        return super()._replace(**changes)._for_product(self._product_hours)

    __replace__ = _replace  # What `copy.replace` calls.

    def __repr__(self) -> str:
        figures = ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())
        return f"Advice({figures})"


def _with_keys(advice: Advice) -> tuple[Iterable[tuple[Any, Any]], float | None]:
    keys = map(jax.tree_util.GetAttrKey, advice._fields)
    return list(zip(keys, advice, strict=True)), advice._product_hours


# JAX would rebuild a named tuple from its six values alone, without the product's length.
jax.tree_util.register_pytree_with_keys(
    Advice, _with_keys, lambda hours, figures: Advice(*figures)._for_product(hours)
)


@stored_jit()
def _ask(policy: Policy, time: float, production: float, price: float, position: float) -> tuple:
    state = time, production, price, position
    energy, hours = order_at(policy, *state)
    figures = policy.shadow_price(*state), policy.expected_imbalance(*state)
    flags = policy.covers(*state), policy._is_open(time)
    return (policy.rate(*state), energy, 60 * hours, *figures), flags


@jax.jit
def _position_bounds(problem: AnyProblem) -> tuple:
    return problem.terms(0).position_bounds


def warn_if_outside_limits(problem: AnyProblem, position: float) -> None:
    """Warn if a `position`, in MWh, lies outside the problem's limits."""
    low, high = map(float, _position_bounds(problem))
    rounding = 1e-6 * max(abs(position), 1.0)
    if not low - rounding <= position <= high + rounding:
        warnings.warn(
            f"the position of {position:g} MWh is outside the limits ({low:g} to {high:g} MWh), so "
            "the policy first trades back to them; check its sign, since a sale counts as positive",
            stacklevel=3,
        )


def advise(policy: Policy, time: float, production: float, price: float, position: float) -> Advice:
    """Ask a policy what to trade now in one product, and get the answer in plain numbers.

    An impossible state raises `InputError`, and one outside the solved range gives a warning.

    Args:
        policy: The policy of either model, from `solve` or `load_policy`.
        time: Hours from the problem's time 0, before gate closure.
        production: A share of capacity. In the desk's model it is the latest forecast.
        price: The market price, EUR/MWh.
        position: The MWh sold so far.

    Returns:
        An `Advice`, with the order as `energy` (MWh) and as `order_mw`. Above zero it is a sale.
    """
    check("time", time, 0)
    check("production (a share of capacity)", production, *SHARE_RANGE)
    check("price", price)
    check("position", position)
    if time >= (gate := policy.problem.market.gate_closure):
        raise InputError(f"time must be before gate closure at {gate:.6g} h, not {time:g}")
    state = (float(time), float(production), float(price), float(position))
    figures, flags = _ask(policy, *state)
    in_range, is_open = map(bool, flags)
    warn_if_outside_limits(policy.problem, position)
    if not is_open:
        warnings.warn("the gate is closing, so it is too late for an order", stacklevel=2)
    elif not in_range:
        warnings.warn(
            "the state is outside the solved range, so the advice is extrapolated: solve again "
            "from this state",
            stacklevel=2,
        )
    # Adding zero turns the -0.0 of an order that is nil into 0.0.
    rate, energy, minutes, shadow_price, imbalance = (float(v) + 0 for v in figures)
    advice = Advice(rate, energy, minutes, shadow_price, imbalance, in_range)
    return advice._for_product(policy.problem.market.delivery_hours)
