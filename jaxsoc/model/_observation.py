"""The state of a product as a strategy sees it."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, NoReturn

import jax
from jaxtyping import Array, Float, Int

from jaxsoc.model._problem import Problem
from jaxsoc.model.desk import DeskProblem


class _State(NamedTuple):
    step: Int[Array, ""]
    time: Float[Array, ""]
    time_left: Float[Array, ""]
    production: Float[Array, ""]
    price: Float[Array, ""]
    position: Float[Array, ""]
    expected_delivery: Float[Array, ""]
    problem: Problem | DeskProblem


class _Signals(dict[str, Array]):
    def __missing__(self, name: str) -> NoReturn:
        known = f"there are {', '.join(self)}" if self else "only a tape or a backtest has any"
        raise KeyError(f"no signal {name!r}, which would be the column signal_{name}: {known}")


class Observation(_State):
    """The state of a product at one decision, as a strategy sees it.

    A strategy is a JAX function from an `Observation` to a rate of selling, in MWh an hour. An
    observation unpacks to its first eight attributes.

    Attributes:
        step: the number of the decision.
        time: hours from time 0.
        time_left: hours to gate closure, when trading ends.
        production: the latest known share of capacity; in the desk's model, the latest forecast.
        price: EUR/MWh.
        position: the MWh that have really been sold.
        expected_delivery: MWh, given the latest forecast and production.
        problem: the product's model, forecasts and rules.
        signals: each `signal_NAME` column of the market table under NAME, and `hour`, the local
            hour in which delivery starts. It is empty on simulated paths.
    """

    _signals: dict[str, Array] | None = None

    def __new__(
        cls, *state: Any, signals: Mapping[str, Array] | None = None, **named: Any
    ) -> "Observation":
        seen = super().__new__(cls, *state, **named)
        seen._signals = dict(signals) if isinstance(signals, Mapping) else signals
        return seen

    @property
    def signals(self) -> Mapping[str, Array]:
        """The product's signals, by name."""
        return _Signals(self._signals or {})

    def _replace(self, **changes: Any) -> "Observation":
        signals = changes.pop("signals", self._signals)
        return Observation(*super()._replace(**changes), signals=signals)

    __replace__ = _replace  # What `copy.replace` calls.


def _with_keys(seen: Observation) -> tuple[Iterable[tuple[Any, Any]], None]:
    keys = map(jax.tree_util.GetAttrKey, (*seen._fields, "signals"))
    return list(zip(keys, (*seen, seen._signals), strict=True)), None


def _from_parts(_: None, parts: Iterable[Any]) -> Observation:
    *state, signals = parts
    return Observation(*state, signals=signals)


# JAX would rebuild a named tuple from its eight values alone, without the signals.
jax.tree_util.register_pytree_with_keys(Observation, _with_keys, _from_parts)
