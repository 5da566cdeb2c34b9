"""What every solver's feedback policy answers."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxsoc.model import AnyProblem, DeliveryOutlook, Observation


class Policy(eqx.Module):
    """The optimal trading rule, which says how fast to sell or buy in any state.

    Every method takes the time in hours, production as a share of capacity, the price in EUR/MWh
    and the position in MWh sold. In the desk's model, production is the latest forecast. Arrays
    broadcast. A time stands for the decision interval it lies in.

    A policy is a pytree. It is also a strategy, which `trade` and `simulate_pnl` take.
    """

    problem: AnyProblem
    outlook: DeliveryOutlook

    @abc.abstractmethod
    def _shadow_price(self, step: Array, production: Array, price: Array, position: Array) -> Array:
        """On arrays that broadcast."""

    @abc.abstractmethod
    def _covers(self, step: Array, production: Array, price: Array, position: Array) -> Array:
        """On arrays that broadcast."""

    def _edge(self, step: Array, production: Array, price: Array, position: Array) -> Array:
        """The price less the shadow price."""
        return price - self._shadow_price(step, production, price, position)

    def _is_open(self, time: ArrayLike) -> Bool[Array, "..."]:
        market = self.problem.market
        return jnp.asarray(time) < market.gate_closure - 0.01 * market.durations[-1]

    def _state(self, time: ArrayLike, *state: ArrayLike) -> tuple[Array, ...]:
        arrays = (jnp.asarray(value, float) for value in state)
        return self.problem.market.step_at(jnp.asarray(time)), *jnp.broadcast_arrays(*arrays)

    def rate(
        self, time: ArrayLike, production: ArrayLike, price: ArrayLike, position: ArrayLike
    ) -> Float[Array, "..."]:
        """Return the MWh an hour to sell in this state. A rate below zero is a purchase.

        The rate keeps every limit over the whole decision interval, and is not rounded to lots. It
        is zero from gate closure on.
        """
        return _rate(self, self._is_open(time), self._state(time, production, price, position))

    def shadow_price(
        self, time: ArrayLike, production: ArrayLike, price: ArrayLike, position: ArrayLike
    ) -> Float[Array, "..."]:
        """Return what one more MWh sold now would cost later, in EUR/MWh.

        Selling pays at a market price above it, and buying at one below it, before trading costs.
        """
        return _shadow_price(self, self._state(time, production, price, position))

    def expected_imbalance(
        self, time: ArrayLike, production: ArrayLike, price: ArrayLike, position: ArrayLike
    ) -> Float[Array, "..."]:
        """Return the position less the expected delivery, in MWh.

        This is the imbalance to expect if trading stopped now.
        """
        step, production, _, position = self._state(time, production, price, position)
        return position - self.outlook.given(step, production)

    def covers(
        self, time: ArrayLike, production: ArrayLike, price: ArrayLike, position: ArrayLike
    ) -> Bool[Array, "..."]:
        """Say whether the state lies in the solved range. Outside it the policy extrapolates."""
        inside = self._covers(*self._state(time, production, price, position))
        return inside & self._is_open(time) & (jnp.asarray(time) >= 0)

    def __call__(self, seen: Observation) -> Float[Array, "..."]:
        """Return the rate as a strategy, which goes by the time that is left to gate closure.

        A backtest may open trading earlier or later than the policy's own problem does. Before
        that problem's time 0 the policy waits.
        """
        market = self.problem.market
        time = market.gate_closure - seen.time_left
        rate = self.rate(time, seen.production, seen.price, seen.position)
        return jnp.where(time > -0.01 * market.durations[0], rate, 0.0)


@eqx.filter_jit
def _shadow_price(policy: Policy, state: tuple[Array, ...]) -> Float[Array, "..."]:
    return policy._shadow_price(*state)


@eqx.filter_jit
def _rate(policy: Policy, is_open: Array, state: tuple[Array, ...]) -> Float[Array, "..."]:
    step, production, price, position = state
    terms = policy.problem.terms_in_state(step, production, price)
    rate = jnp.clip(terms.best_rate(policy._edge(*state)), *terms.rate_bounds(position))
    return jnp.where(is_open, rate, 0.0)
