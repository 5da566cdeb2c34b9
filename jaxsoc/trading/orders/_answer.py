"""The orders for one book, decided by one compiled program."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxsoc._scenario import as_written
from jaxsoc.data.books import Book, as_datetimes
from jaxsoc.history import HOUR, opening_times
from jaxsoc.model import DeskMarket
from jaxsoc.solvers.desk import DeskPolicy
from jaxsoc.trading._execution import order_at
from jaxsoc.trading.orders import _screen
from jaxsoc.trading.orders._screen import PRICE_LIMIT, Check, Rows, Rules

_BATCH = 128  # Every book is padded or cut to this many rows, so that no size compiles anew.
_EARLY = 1 / 600  # Minutes: a call that is a moment early still gets the first decision.


class States(NamedTuple):
    """The states of some products, as `Policy.rate` takes them.

    Attributes:
        half_spread: the quoted one, or NaN for the policy's own.
        trade_back: 1 if a position outside the limits is to be mended at any quote, and else 0.
    """

    time: Float[np.ndarray, " rows"]
    production: Float[np.ndarray, " rows"]
    price: Float[np.ndarray, " rows"]
    position: Float[np.ndarray, " rows"]
    half_spread: Float[np.ndarray, " rows"]
    trade_back: Float[np.ndarray, " rows"]


class Decisions(NamedTuple):
    """What the policy makes of some states.

    Attributes:
        energy: the MWh to sell.
        limit: the worst price that is worth taking, EUR/MWh.
        is_open: whether there is still time for an order.
        is_last: whether this is the last decision before the gate.
        curtails: whether a surplus is better not produced.
    """

    energy: Float[np.ndarray, " rows"]
    limit: Float[np.ndarray, " rows"]
    is_open: Float[np.ndarray, " rows"]
    is_last: Float[np.ndarray, " rows"]
    curtails: Float[np.ndarray, " rows"]


def _decide_one(policy: DeskPolicy, row: Float[Array, " 6"]) -> Float[Array, " 5"]:
    time, production, price, position, quoted, trade_back = row
    market, full = policy.problem.market, policy.problem.full_delivery
    # A rounding error must not pass for a broken limit, which is mended at any price.
    position = jnp.where(jnp.abs(position - full) < 1e-6 * full, full, position)
    usual = 0.0 if market.half_spread is None else market.half_spread
    usual = usual * market.spread_factors[market.step_at(time)]
    half_spread = jnp.where(jnp.isnan(quoted), usual, quoted)
    # The table of later costs stays: one quote says little about the spreads to come.
    problem = policy.problem.replace(half_spread=half_spread, spread_profile=None)
    policy = eqx.tree_at(lambda p: p.problem, policy, problem)
    energy = order_at(policy, time, production, price, position)[0]
    side, fee = jnp.sign(energy), 0.0 if market.fee is None else market.fee
    worth = side * policy.shadow_price(time, production, price, position) + fee
    # The way back to the limits is not a matter of worth, so the market's own price is taken. But
    # unless the user insists, no spread is crossed that costs more than an imbalance would.
    widest = jnp.maximum(market.premium_short + market.premium_long, usual)
    reaches = (trade_back > 0) | (half_spread <= widest)
    # The middle of a wider spread is no price at all, so the order then rests near its own side.
    resting = jnp.maximum(worth, side * price + half_spread - 2 * widest)
    resting = jnp.where((position < 0) | (position > full), resting, worth)
    limit = side * jnp.where(reaches, jnp.minimum(worth, side * price - half_spread), resting)
    is_last = market.step_at(time) == market.steps - 1
    return jnp.stack(
        [energy, limit, policy._is_open(time), is_last, market.curtails_surplus(price)]
    )


_decide_batch = jax.jit(jax.vmap(_decide_one, in_axes=(None, 0)))


def decide(policy: DeskPolicy, states: States) -> Decisions:
    rows = len(states.time)
    padded = np.zeros((-(-max(rows, 1) // _BATCH) * _BATCH, len(states)))
    padded[:rows] = np.stack(states, axis=1)
    batches = padded.reshape(-1, _BATCH, len(states))
    decided = [np.asarray(_decide_batch(policy, batch)) for batch in batches]
    return Decisions(*np.concatenate(decided)[:rows].T)


def _plain(column: np.ndarray) -> list[Any]:
    """As JSON takes it: times as text, and None for what is missing."""
    if column.dtype.kind == "M":
        unit = "s" if (column.view(np.int64)[~np.isnat(column)] % 10**6 == 0).all() else "ms"
        texts = np.datetime_as_string(column, unit).tolist()  # type: ignore[call-overload]
        return [None if text == "NaT" else f"{text}+00:00" for text in texts]
    if column.dtype.kind == "f":
        return np.where(np.isfinite(column), column, np.array(None)).tolist()
    return column.tolist()


def records(columns: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    rows = zip(*map(_plain, columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


class Answer(NamedTuple):
    """The orders for one book, as columns, and their time `now` in minutes since 1970."""

    now: float
    columns: dict[str, np.ndarray]

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.columns).astype({"action": str, "reason": str})
        times = ("delivery_start", "delivery_end")
        return frame.assign(**{name: frame[name].dt.tz_localize("UTC") for name in times})

    def plain(self) -> dict[str, Any]:
        (now,) = _plain(as_datetimes(np.array([self.now])))
        return {"now": now, "orders": records(self.columns)}


class _Verdicts:
    """Each row's action and reason. The first that a row is given stands."""

    def __init__(self, rows: int) -> None:
        self.actions, self.reasons = np.full(rows, "", object), np.full(rows, "", object)
        self.pending = np.ones(rows, bool)

    def give(self, action: str, checks: Iterable[Check]) -> None:
        for rows, reason in checks:
            for row in np.flatnonzero(rows & self.pending).tolist():
                self.actions[row] = action
                self.reasons[row] = _screen.text_of(reason, row)
            self.pending &= ~rows

    def remark(self, checks: Iterable[Check]) -> None:
        """Add to the reasons of the rows that are still to get an order."""
        for rows, reason in checks:
            for row in np.flatnonzero(rows & self.pending).tolist():
                texts = self.reasons[row], _screen.text_of(reason, row)
                self.reasons[row] = "; ".join(filter(None, texts))


@lru_cache(maxsize=1024)
def _exchange_opens(hour: float, opens: float) -> float:
    """For products that end by this hour since 1970. Asking pandas anew takes a millisecond."""
    return float(opening_times(np.array(hour * HOUR), opens))


def _passes(checks: Iterable[Check]) -> Rows:
    return ~np.any([rows for rows, _ in checks], axis=0)


def _megawatts(
    policy: DeskPolicy, energy: np.ndarray, position: np.ndarray, capacity: float
) -> np.ndarray:
    """Return the orders in MW. No rounding error of float32 takes one beyond a limit."""
    market = policy.problem.market
    sold = energy.astype(float) / market.delivery_hours
    low, high = np.minimum(-position, 0), np.maximum(capacity - position, 0)
    if market.max_order is not None:
        largest = as_written(market.max_order)
        low, high = np.maximum(low, -largest), np.minimum(high, largest)
    if not market.lot:  # A policy that was taken out of a stack has a lot of zero for none.
        sold = np.clip(sold, low, high)
        return np.where(np.abs(sold) > 8 * np.finfo(energy.dtype).eps * capacity, sold, 0.0)
    lot = as_written(market.lot)
    lots = np.clip(np.round(sold / lot), np.ceil(low / lot - 1e-6), np.floor(high / lot + 1e-6))
    sold = np.round(lots * lot, 9)
    if market.max_order is not None:  # It allows no slack, so the last lot may have to go.
        sold = np.round(sold - np.sign(sold) * lot * (np.abs(sold) > largest), 9)
    return sold


def _limit_prices(
    market: DeskMarket, book: Book, sold: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """Return the limits in whole cents, and within the collar.

    They are rounded toward the market, so that the best quote is never missed by a cent. The
    collar is rounded the other way. It counts from the bid for a sale and from the ask for a
    purchase, or from the `price` in a row without that quote.
    """
    side = np.sign(sold)
    cents = np.floor(side * limits * 100 + 1e-3)
    if market.price_collar is not None:
        quote = np.where(side > 0, book["bid"], book["ask"])
        quote = np.where(np.isnan(quote), book["price"], quote)
        worst = side * quote - as_written(market.price_collar)
        cents = np.maximum(cents, np.ceil(np.clip(worst, -PRICE_LIMIT, PRICE_LIMIT) * 100 - 1e-7))
    return np.where(sold == 0, np.nan, np.clip(side * cents / 100, -PRICE_LIMIT, PRICE_LIMIT) + 0.0)


def answer(policy: DeskPolicy, book: Book, now: float, rules: Rules, opens: float) -> Answer:
    """`opens` is the exchange's opening, in minutes after midnight on the day before delivery."""
    market, start, end = policy.problem.market, book["delivery_start"], book["delivery_end"]
    gates = start - market.lead_minutes
    zero = gates - market.trading_minutes
    unsound = list(_screen.unsound(book, rules))
    lacking = list(_screen.lacking_market(book, rules, now, gates))
    impossible = list(_screen.impossible_forecasts(book, rules))
    no_forecast = list(_screen.lacking_forecast(book, rules, now))
    is_known = _passes(unsound + lacking)

    def known(values: np.ndarray) -> np.ndarray:
        return np.where(is_known, values, 0.0)

    position, (price, half_spread) = known(book["position_mw"]), _screen.quotes(book)
    forecast = _screen.forecasts(book, rules)
    share = np.maximum(np.nan_to_num(forecast), 0) / rules.capacity
    time = np.clip(np.nan_to_num(now - zero) / HOUR, 0, market.gate_closure)
    energy = position * market.delivery_hours
    mends = np.full(len(book), rules.trade_back)
    decided = decide(policy, States(time, share, known(price), energy, known(half_spread), mends))

    verdicts = _Verdicts(len(book))
    verdicts.give("stale", _screen.unplaced(book))
    is_closed = decided.is_open == 0
    if market.curtailment_price is not None:
        verdicts.give("closed", _screen.without_cap(unsound + lacking, is_closed & (now < end)))
    verdicts.give("closed", [(is_closed, _screen.CLOSED)])
    verdicts.give("stale", unsound + impossible)
    hours = np.ceil(np.where(verdicts.pending, end, now) / HOUR).tolist()
    opening = np.maximum(zero, [_exchange_opens(hour, opens) for hour in hours])
    verdicts.give("hold", [(now < opening - _EARLY, "not open yet")])
    verdicts.give("stale", lacking + no_forecast)
    verdicts.give("stale", [(np.isnan(decided.energy + decided.limit), "the policy has no answer")])

    is_live, actions = verdicts.pending, verdicts.actions
    sold = np.where(is_live, _megawatts(policy, decided.energy, position, rules.capacity), 0.0)
    actions[is_live] = np.select([sold > 0, sold < 0], ["sell", "buy"], "hold")[is_live]
    target = np.where(sold == 0, book["position_mw"], np.round(position + sold, 9))
    # The plant needs its cap most after the gate, while it delivers.
    is_capped = (decided.curtails > 0) & (is_live | is_closed & is_known & (now < end))
    cap = np.where(is_capped, np.clip(target, 0, rules.capacity) + 0.0, np.nan)
    is_planned = (actions != "stale") & _passes(unsound + impossible + no_forecast)
    with np.errstate(all="ignore"):  # Rows with absurd numbers are not planned.
        open_mw = np.where(is_planned, np.round(target - np.fmin(forecast, cap), 9) + 0.0, np.nan)
    verdicts.remark(_screen.remarks(book, rules, np.where(decided.is_last > 0, open_mw, 0.0)))
    columns = {
        "delivery_start": as_datetimes(start),
        "delivery_end": as_datetimes(end),
        "action": actions,
        "quantity_mw": np.abs(sold),
        "limit_price": _limit_prices(market, book, sold, decided.limit),
        "target_mw": target + 0.0,
        "output_cap_mw": cap,
        "reason": verdicts.reasons,
        "open_mw": open_mw,
    }
    return Answer(now, columns)
