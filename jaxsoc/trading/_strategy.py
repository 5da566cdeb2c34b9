"""What a strategy is, what it is shown, and how a user's own enters a compiled program."""

import hashlib
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsoc.errors import InputError
from jaxsoc.model import AnyProblem, DeliveryOutlook, Observation
from jaxsoc.solvers import Policy


def observe(
    problem: AnyProblem,
    outlook: DeliveryOutlook,
    step: Array,
    production: Array,
    price: Array,
    position: Array,
    signals: Mapping[str, Array] | None = None,
) -> Observation:
    problem, time = problem.given(signals or {}), jnp.asarray(problem.market.trading_times)[step]
    left = problem.market.gate_closure - time
    delivery = jnp.maximum(outlook.given(step, production), 0.0)
    return Observation(
        step, time, left, production, price, position, delivery, problem, signals=signals
    )


Strategy = Callable[[Observation], Float[Array, ""]]
"""A JAX function from an observation to a rate, MWh an hour. Execution holds it to the limits."""


def hold(seen: Observation) -> Float[Array, ""]:
    """Keep the initial position and never trade. Results call this strategy `day_ahead`.

    It stands for a producer without a trading desk, so it alone is not held to `max_open`.
    """
    return jnp.zeros_like(seen.position)


@dataclass(frozen=True)
class _Code:
    """A strategy without its arrays. Two are equal if their programs have the same `digest`."""

    digest: str
    calls_back: bool
    structure: Any = field(compare=False, repr=False)
    leaves: tuple[Any, ...] = field(compare=False, repr=False)
    is_hold: bool = False


class OwnStrategy(eqx.Module):
    """A user's strategy, which JAX's caches know by what it computes and not by its identity.

    So it is compiled again exactly when a variable that it reads has changed. If the strategy is a
    pytree its `arrays` are traced, and changing them needs no compilation.
    """

    arrays: tuple[Any, ...]
    code: _Code = eqx.field(static=True)

    def __call__(self, seen: Observation) -> Float[Array, ""]:
        leaves = eqx.combine(self.arrays, self.code.leaves)
        return jax.tree.unflatten(self.code.structure, leaves)(seen)


def is_hold(strategy: Strategy) -> bool:
    """Say whether a strategy is `hold`, as it is or as `as_it_is_now` gives it."""
    return strategy is hold or (isinstance(strategy, OwnStrategy) and strategy.code.is_hold)


def as_it_is_now(
    strategy: Strategy,
    problem: AnyProblem,
    name: str | None = None,
    signals: Mapping[str, Any] | None = None,
) -> Policy | OwnStrategy:
    """Prepare a user's strategy for a compiled function, and refuse one that cannot run.

    A `Policy` reads nothing but its own fields, so it is returned as it is. `signals` are a sample
    of those that the strategy will see.
    """
    if isinstance(strategy, Policy):
        return strategy
    subject = "the strategy" if name is None else f"the strategy '{name}'"
    if not callable(strategy):
        raise InputError(f"{subject} must be a function of an Observation")
    leaves, structure = jax.tree.flatten(strategy)
    arrays, others = eqx.partition(tuple(leaves), eqx.is_array)

    def decide(arrays: tuple[Any, ...], problem: AnyProblem, step: Array, state: tuple) -> Array:
        own = OwnStrategy(arrays, _Code("", False, structure, others))
        rate = own(observe(problem, problem.published_outlook(), step, *state))
        if rate is None or jnp.shape(rate) != ():
            raise InputError(f"{subject} must return one rate, in MWh an hour")
        return jnp.asarray(rate, float)

    try:
        # With unused arguments dropped, reading one parameter would look like reading another.
        decision = jax.jit(decide, keep_unused=True)
        state = *np.zeros(3), signals
        program = decision.lower(arrays, problem, np.zeros((), int), state).as_text()
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"{subject} cannot be traced: write it with jax.numpy, and with jnp.where in place "
            "of if"
        ) from error
    # What a strategy gets by calling back into Python is not in its program, so it equals no other.
    calls_back = "callback" in program
    digest = uuid.uuid4().hex if calls_back else hashlib.sha256(program.encode()).hexdigest()
    return OwnStrategy(arrays, _Code(digest, calls_back, structure, others, strategy is hold))
