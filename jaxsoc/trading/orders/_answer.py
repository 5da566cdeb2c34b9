"""The orders for one book: which rows may get one and why the others may not, and what each gets.

One compiled program decides them all.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from jaxsoc._programs import stored_jit
from jaxsoc._scenario import as_written
from jaxsoc.data.books import Book, as_datetimes
from jaxsoc.errors import warn
from jaxsoc.history import HOUR, gate_anchors, opening_times
from jaxsoc.model import SHARE_RANGE, DeskProblem, Venue
from jaxsoc.model.desk import NEGATIVE_HOURS
from jaxsoc.solvers.desk import PRICE_FORECAST, DeskPolicy
from jaxsoc.trading._execution import breaks_open_limit, order_at
from jaxsoc.trading._strategy import observe

_CLOSED = "past its gate"
_FARTHEST_POSITION = 10  # Capacities. A position beyond that is in another unit.
_FARTHEST_OUTSIDE = 0.05  # Of capacity. A position further out may well have the wrong sign.
_MUCH_OPEN = 0.1  # Of capacity: several times a good forecast's error just before delivery.
_CLOCK_SLACK = 5  # Minutes by which another machine's clock may be ahead.
_ROUNDING = 1e-6
_BATCH = 128  # Every book is padded or cut to this many rows, so that no size compiles anew.
_EARLY = 1 / 600  # Minutes: a call that is a moment early still gets the first decision.

Rows = Bool[np.ndarray, " rows"]
Reason = str | Callable[[int], str]
Check = tuple[Rows, Reason]
"""The rows that fail, and the reason, which may depend on the row."""


class Rules(NamedTuple):
    """What a book is held against. Capacity is in MW, and lengths and ages in minutes."""

    capacity: float
    delivery_minutes: float
    max_price_age: float
    max_forecast_age: float
    trade_back: bool
    venue: Venue


def _text_of(reason: Reason, row: int) -> str:
    return reason if isinstance(reason, str) else reason(row)


def _quotes(book: Book) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """The mid price, and half the spread: NaN in a row without both `bid` and `ask`."""
    bid, ask = book["bid"] / 2, book["ask"] / 2
    return np.where(np.isnan(bid + ask), book["price"], bid + ask), ask - bid


def forecasts_of(book: Book, rules: Rules) -> Float[np.ndarray, " rows"]:
    """Return the MW to expect: the forecast, capped by what is available."""
    capped = np.clip(book["forecast_mw"], 0, np.fmin(book["available_mw"], rules.capacity))
    return np.where(book["available_mw"] == 0, 0.0, capped)


def _outside_limits(book: Book, rules: Rules) -> Float[np.ndarray, " rows"]:
    """Return how far each position lies below zero or above capacity, as a share of capacity."""
    return np.abs(book["position_mw"] / rules.capacity - 0.5) - 0.5


def _unplaced(book: Book) -> Iterator[Check]:
    """Rows that name no product."""
    is_unplaced = np.isnan(book["delivery_start"] + book["delivery_end"])
    yield is_unplaced, lambda row: book.faults.get(row, "no delivery_start or no delivery_end")


def _no_product(book: Book, rules: Rules) -> Iterator[Check]:
    """Rows that cannot be read, or whose product cannot be right."""
    yield np.isin(np.arange(len(book)), list(book.faults)), book.faults.__getitem__
    start, length = book["delivery_start"], book["delivery_end"] - book["delivery_start"]
    wanted = rules.delivery_minutes
    is_other = ~(np.abs(length - wanted) < _ROUNDING)
    yield (
        is_other,
        lambda row: f"the product lasts {length[row]:g} minutes, not the policy's {wanted:g}",
    )
    copies = Counter(start[~is_other].tolist())
    yield np.array([copies[s] > 1 for s in start.tolist()], bool), "the product is repeated"


def _unsound(book: Book, rules: Rules) -> Iterator[Check]:
    """Rows whose product, position or price cannot be right."""
    yield from _no_product(book, rules)
    position = book["position_mw"]
    yield (
        np.abs(position) > _FARTHEST_POSITION * rules.capacity,
        lambda row: (
            f"the position of {position[row]:g} MW is over {_FARTHEST_POSITION} times the "
            "capacity; check its unit and its sign"
        ),
    )
    if not rules.trade_back:
        yield (
            _outside_limits(book, rules) > _FARTHEST_OUTSIDE + _ROUNDING,
            lambda row: (
                f"the position of {position[row]:g} MW is far outside the limits of 0 to "
                f"{rules.capacity:g} MW; check its sign, since a sale counts as positive. If it is "
                "right, --trade-back (trade_back=True) trades it back"
            ),
        )
    yield book[NEGATIVE_HOURS] < 0, "negative_hours is below zero; give the length of the run"
    yield book["bid"] > book["ask"], "the bid is above the ask"
    limit, currency = rules.venue.price_limit, rules.venue.currency
    for name in ("price", "bid", "ask", "price_forecast"):
        yield np.abs(book[name]) > limit, f"the {name} is beyond {limit:,.10g} {currency}/MWh"


def _impossible_forecasts(book: Book, rules: Rules) -> Iterator[Check]:
    forecast, capacity = book["forecast_mw"], rules.capacity
    yield (
        forecast > capacity * (1 + _ROUNDING),
        lambda row: (
            f"the forecast of {forecast[row]:g} MW is above the capacity of {capacity:g} MW"
        ),
    )
    yield (
        forecast < SHARE_RANGE[0] * capacity,
        lambda row: f"the forecast of {forecast[row]:g} MW is far below zero",
    )
    available = book["available_mw"]
    yield available < 0, lambda row: f"available_mw is {available[row]:g}, which is below zero"


def _out_of_date(
    what: str, times: Float[np.ndarray, " rows"], now: float, due: np.ndarray | float, most: float
) -> Iterator[Check]:
    age = due - times
    yield (
        age > most + _ROUNDING,
        lambda row: f"the {what} is {age[row]:,.4g} minutes old; the limit is {most:g}",
    )
    yield (
        times > now + _CLOCK_SLACK,
        lambda row: f"{what}_time is {times[row] - now:,.0f} minutes ahead; check its time zone",
    )


def _lacking_market(
    book: Book, rules: Rules, now: float, gates: Float[np.ndarray, " rows"]
) -> Iterator[Check]:
    """Rows without a position or a fresh price. A price stops ageing when its gate closes."""
    yield np.isnan(book["position_mw"]), "no position"
    yield np.isnan(_quotes(book)[0]), "no price"
    due = np.minimum(gates, now)
    yield from _out_of_date("price", book["price_time"], now, due, rules.max_price_age)


def _lacking_forecast(book: Book, rules: Rules, now: float) -> Iterator[Check]:
    """Find the rows without a fresh forecast. A plant that is wholly out needs none."""
    runs = book["available_mw"] != 0
    yield runs & np.isnan(book["forecast_mw"]), "no forecast"
    issued = np.where(runs, book["forecast_time"], np.nan)
    yield from _out_of_date("forecast", issued, now, now, rules.max_forecast_age)


def _without_cap(checks: Iterable[Check], delivering: Rows) -> Iterator[Check]:
    """Closed products for which it cannot be said whether the plant should be curtailed."""
    for rows, reason in checks:

        def told(row: int, reason: Reason = reason) -> str:
            return f"{_CLOSED}, and no cap can be given: {_text_of(reason, row)}"

        yield rows & delivering, told


def _remarks(
    book: Book,
    rules: Rules,
    left_open: Float[np.ndarray, " rows"],
    is_forced: Rows,
    is_mended: Rows,
) -> Iterator[Check]:
    """Say what is worth knowing about rows that do get their order, the weightiest first.

    `left_open` is the MW that the last decision leaves open, and zero at earlier decisions. A row
    `is_forced` if its position breaks `max_open`, and `is_mended` if its order ends within that.
    """
    yield is_forced & is_mended, "max_open requires this order"
    yield is_forced & ~is_mended, "max_open cannot be kept within max_rate, max_order and the lot"
    yield (
        np.abs(left_open) > _MUCH_OPEN * rules.capacity,
        lambda row: (
            f"the last decision leaves {abs(left_open[row]):,.6g} MW open: the plant will be "
            f"{'short' if left_open[row] > 0 else 'long'} by that much"
        ),
    )
    yield _outside_limits(book, rules) > _ROUNDING, "the position is outside the limits"
    is_above = book["available_mw"] > rules.capacity * (1 + _ROUNDING)
    yield is_above, "available_mw is above the capacity; check its unit"
    for name in ("price_time", "forecast_time"):
        is_empty = np.isnan(book[name])
        yield is_empty & (not is_empty.all()), f"no {name}, so that age was not checked"


def _passes(checks: Iterable[Check]) -> Rows:
    return ~np.any([rows for rows, _ in checks], axis=0)


class _Verdicts:
    """Each row's action and reason. The first that a row is given stands."""

    def __init__(self, rows: int) -> None:
        self.actions, self.reasons = np.full(rows, "", object), np.full(rows, "", object)
        self.pending = np.ones(rows, bool)

    def give(self, action: str, checks: Iterable[Check]) -> None:
        for rows, reason in checks:
            for row in np.flatnonzero(rows & self.pending).tolist():
                self.actions[row] = action
                self.reasons[row] = _text_of(reason, row)
            self.pending &= ~rows

    def remark(self, checks: Iterable[Check], among: Rows | None = None) -> None:
        """Add to the reasons of some rows: by default, of those that are still to get an order."""
        for rows, reason in checks:
            for row in np.flatnonzero(rows & (self.pending if among is None else among)).tolist():
                texts = self.reasons[row], _text_of(reason, row)
                self.reasons[row] = "; ".join(filter(None, texts))


def forecast_faults(book: Book, rules: Rules) -> np.ndarray:
    """Say why each row's product or forecast cannot be used, or "" if they can."""
    verdicts, runs = _Verdicts(len(book)), book["available_mw"] != 0
    checks = *_unplaced(book), *_no_product(book, rules), *_impossible_forecasts(book, rules)
    verdicts.give("stale", [*checks, (runs & np.isnan(book["forecast_mw"]), "no forecast")])
    return verdicts.reasons


def warn_of_rows(fate: str, reasons: np.ndarray) -> None:
    """Warn once of each reason that is not "", with the numbers of its rows."""
    for reason in dict.fromkeys(reasons[reasons != ""]):
        rows = np.flatnonzero(reasons == reason) + 1
        numbers = ", ".join(map(str, rows[:10])) + (", ..." if len(rows) > 10 else "")
        warn(f"{fate} in {'row' if len(rows) == 1 else 'rows'} {numbers}: {reason}", stacklevel=3)


class States(NamedTuple):
    """The states of some products, as `Policy.rate` takes them.

    Attributes:
        half_spread: the quoted one, or NaN for the policy's own.
        trade_back: 1 if a position outside the limits is to be mended at any quote, and else 0.
        price_forecast: the user's, or NaN.
        negative_hours: the run of negative day-ahead prices that holds the product, or NaN.
    """

    time: Float[np.ndarray, " rows"]
    production: Float[np.ndarray, " rows"]
    price: Float[np.ndarray, " rows"]
    position: Float[np.ndarray, " rows"]
    half_spread: Float[np.ndarray, " rows"]
    trade_back: Float[np.ndarray, " rows"]
    price_forecast: Float[np.ndarray, " rows"]
    negative_hours: Float[np.ndarray, " rows"]


class Decisions(NamedTuple):
    """What the policy makes of some states.

    Attributes:
        energy: the MWh to sell.
        limit: the worst price that is worth taking, EUR/MWh.
        is_open: whether there is still time for an order.
        is_last: whether this is the last decision before the gate.
        is_forced: whether `max_open` does not allow the position.
        caps: the MWh beyond the position from which each farm, or the plant, is turned down.
        dearer: the share of the plant that is turned down before each.
    """

    energy: Float[np.ndarray, " rows"]
    limit: Float[np.ndarray, " rows"]
    is_open: Float[np.ndarray, " rows"]
    is_last: Float[np.ndarray, " rows"]
    is_forced: Float[np.ndarray, " rows"]
    caps: Float[np.ndarray, "rows farms"]
    dearer: Float[np.ndarray, "rows farms"]


def _decide_one(policy: DeskPolicy, row: Float[Array, " 8"]) -> tuple[Array, ...]:
    time, production, price, position, quoted, trade_back, expected, negative_hours = row
    policy = policy.during(negative_hours)
    market, full = policy.problem.market, policy.problem.full_delivery
    # A rounding error must not pass for a broken limit, which is mended at any price.
    position = jnp.where(jnp.abs(position - full) < 1e-6 * full, full, position)
    usual = 0.0 if market.half_spread is None else market.half_spread
    usual = usual * market.spread_factors[market.step_at(time)]
    half_spread = jnp.where(jnp.isnan(quoted), usual, quoted)
    # The table of later costs stays: one quote says little about the spreads to come.
    problem = policy.problem.replace(half_spread=half_spread, spread_profile=None)
    policy = eqx.tree_at(lambda p: p.problem, policy, problem)
    step, signals = market.step_at(time), {PRICE_FORECAST: expected}
    seen = observe(problem, policy.outlook, step, production, price, position, signals)
    energy = order_at(policy, time, production, price, position, signals)[0]
    side, fee = jnp.sign(energy), 0.0 if market.fee is None else market.fee
    worth = side * policy.viewing(seen).shadow_price(time, production, price, position) + fee
    # The way back to the limits is not a matter of worth, so the market's own price is taken. But
    # unless the user insists, no spread is crossed that costs more than an imbalance would.
    widest = jnp.maximum(sum(market.planned_premiums), usual)
    reaches = (trade_back > 0) | (half_spread <= widest)
    # The middle of a wider spread is no price at all, so the order then rests near its own side.
    resting = jnp.maximum(worth, side * price + half_spread - 2 * widest)
    resting = jnp.where((position < 0) | (position > full), resting, worth)
    limit = side * jnp.where(reaches, jnp.minimum(worth, side * price - half_spread), resting)
    # What `max_open` requires is bought at any spread, and as deep as the order's impact goes.
    is_forced, terms = breaks_open_limit(seen), problem.terms(step)
    deepest = side * price - half_spread - terms.impact * jnp.abs(energy) / terms.duration
    limit = jnp.where(is_forced, side * jnp.minimum(worth, deepest), limit)
    is_open, is_last = policy._is_open(time), step == market.steps - 1
    caps, dearer = jnp.full(1, jnp.inf), jnp.zeros(1)
    if (order := problem.merit_order) is not None:
        caps, dearer = order.caps(market, price), order.dearer
    return energy, limit, is_open, is_last, is_forced, caps, dearer


@stored_jit()
def _decide_batch(policy: DeskPolicy, rows: Float[np.ndarray, "rows 8"]) -> tuple[Array, ...]:
    return jax.vmap(_decide_one, in_axes=(None, 0))(policy, jnp.asarray(rows))


def decide(policy: DeskPolicy, states: States) -> Decisions:
    rows = len(states.time)
    padded = np.zeros((-(-max(rows, 1) // _BATCH) * _BATCH, len(states)))
    padded[:rows] = np.stack(states, axis=1)
    batches = padded.reshape(-1, _BATCH, len(states))
    decided = zip(*(_decide_batch(policy, batch) for batch in batches), strict=True)
    return Decisions(*(np.concatenate(parts)[:rows] for parts in decided))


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
        frame = pd.DataFrame(self.columns).astype(
            dict.fromkeys(("action", "reason", "curtail"), str)
        )
        times = ("delivery_start", "delivery_end")
        return frame.assign(**{name: frame[name].dt.tz_localize("UTC") for name in times})

    def plain(self) -> dict[str, Any]:
        (now,) = _plain(as_datetimes(np.array([self.now])))
        return {"now": now, "orders": records(self.columns)}


@lru_cache(maxsize=4096)
def _exchange_opens(end: float, venue: Venue, opens: float) -> float:
    """For the product with this `end`. Asking pandas anew takes a millisecond."""
    return float(opening_times(np.array(end), venue, opens))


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
    problem: DeskProblem, book: Book, sold: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """Return the limits in whole cents, and within the collar.

    They are rounded toward the market, so that the best quote is never missed by a cent. The
    collar is rounded the other way. It counts from the bid for a sale and from the ask for a
    purchase, or from the `price` in a row without that quote.
    """
    market, side, most = problem.market, np.sign(sold), problem.venue.price_limit
    cents = np.floor(side * limits * 100 + 1e-3)
    if market.price_collar is not None:
        quote = np.where(side > 0, book["bid"], book["ask"])
        quote = np.where(np.isnan(quote), book["price"], quote)
        worst = side * quote - as_written(market.price_collar)
        cents = np.maximum(cents, np.ceil(np.clip(worst, -most, most) * 100 - 1e-7))
    return np.where(sold == 0, np.nan, np.clip(side * cents / 100, -most, most) + 0.0)


def _dearer_shares(problem: DeskProblem, order: np.ndarray) -> Float[np.ndarray, "rows farms"]:
    """Return the share of the plant that is turned down before each farm in this `order`."""
    sizes = np.array([as_written(farm.capacity) for farm in problem.farms] or [np.ones(())])[order]
    return (np.cumsum(sizes, axis=1) - sizes) / sizes.sum(axis=1, keepdims=True)


def _curtailment(
    problem: DeskProblem, decided: Decisions, target: np.ndarray, forecast: np.ndarray
) -> tuple[Float[np.ndarray, " rows"], np.ndarray, Rows]:
    """Return each row's output cap in MW, or NaN, and the farms to turn down to it, dearest first.

    The cap is never below the forecast of the farms that are to go on running. Also return the rows
    in which it is that forecast, so that the named farms are to stop altogether.
    """
    capacity = as_written(problem.production.capacity)
    order = np.argsort(decided.dearer, axis=1, kind="stable")
    caps = np.take_along_axis(decided.caps, order, axis=1).astype(float)
    beyond = np.round(caps / problem.market.delivery_hours, 6)
    dearer = _dearer_shares(problem, order)
    levels, forecast = target[:, None] + beyond, np.nan_to_num(forecast)
    is_named = (levels < capacity * (1 - dearer)) | (beyond == 0) & (dearer == 0)
    # Farms with different caps cannot share one figure, so the last that the forecast needs counts.
    is_needed = is_named & ((levels < forecast[:, None] * (1 - dearer)) | (dearer == 0))
    level = np.where(is_needed, levels, -np.inf).max(axis=1)
    is_named &= levels <= level[:, None]
    running = np.round(forecast * (1 - np.where(is_named, 1.0, dearer).min(axis=1)), 9)
    cap, has_cap = np.clip(np.maximum(level, running), 0, capacity) + 0.0, is_named.any(axis=1)
    names = np.full(len(target), "", object)
    for row in np.flatnonzero(has_cap) if problem.farms else ():
        names[row] = "; ".join(problem.farms[n].name for n in order[row, is_named[row]])
    return np.where(has_cap, cap, np.nan), names, has_cap & (running > np.maximum(level, 0))


def answer(policy: DeskPolicy, book: Book, now: float, rules: Rules, opens: float) -> Answer:
    """`opens` is the exchange's opening, in minutes after midnight on the day before delivery."""
    market, start, end = policy.problem.market, book["delivery_start"], book["delivery_end"]
    anchors = np.where(np.isnan(start), np.nan, gate_anchors(np.nan_to_num(start), rules.venue))
    gates = anchors - market.lead_minutes
    zero = gates - market.trading_minutes
    unsound = list(_unsound(book, rules))
    lacking = list(_lacking_market(book, rules, now, gates))
    impossible = list(_impossible_forecasts(book, rules))
    no_forecast = list(_lacking_forecast(book, rules, now))
    is_known = _passes(unsound + lacking)

    def known(values: np.ndarray) -> np.ndarray:
        return np.where(is_known, values, 0.0)

    position, (price, half_spread) = known(book["position_mw"]), _quotes(book)
    forecast = forecasts_of(book, rules)
    share = np.maximum(np.nan_to_num(forecast), 0) / rules.capacity
    time = np.clip(np.nan_to_num(now - zero) / HOUR, 0, market.gate_closure)
    energy = position * market.delivery_hours
    mends = np.full(len(book), rules.trade_back)
    signals = known(book["price_forecast"]), known(book[NEGATIVE_HOURS])
    states = States(time, share, known(price), energy, known(half_spread), mends, *signals)
    decided = decide(policy, states)

    verdicts = _Verdicts(len(book))
    verdicts.give("stale", _unplaced(book))
    is_closed = decided.is_open == 0
    if policy.nodes.price is not None:
        verdicts.give("closed", _without_cap(unsound + lacking, is_closed & (now < end)))
    verdicts.give("closed", [(is_closed, _CLOSED)])
    verdicts.give("stale", unsound + impossible)
    ends = np.where(verdicts.pending, end, 0.0).tolist()
    opening = np.maximum(zero, [_exchange_opens(each, rules.venue, opens) for each in ends])
    verdicts.give("hold", [(now < opening - _EARLY, "not open yet")])
    verdicts.give("stale", lacking + no_forecast)
    verdicts.give("stale", [(np.isnan(decided.energy + decided.limit), "the policy has no answer")])

    is_live, actions = verdicts.pending, verdicts.actions
    sold = np.where(is_live, _megawatts(policy, decided.energy, position, rules.capacity), 0.0)
    actions[is_live] = np.select([sold > 0, sold < 0], ["sell", "buy"], "hold")[is_live]
    target = np.where(sold == 0, book["position_mw"], np.round(position + sold, 9))
    # The plant needs its cap most after the gate, while it delivers.
    is_capped = is_live | is_closed & is_known & (now < end)
    cap, farms, stops = _curtailment(policy.problem, decided, known(target), forecast)
    cap, farms = np.where(is_capped, cap, np.nan), np.where(is_capped, farms, "")
    is_planned = (actions != "stale") & _passes(unsound + impossible + no_forecast)
    with np.errstate(all="ignore"):  # Rows with absurd numbers are not planned.
        open_mw = np.where(is_planned, np.round(target - np.fmin(forecast, cap), 9) + 0.0, np.nan)
    most_open = np.inf if market.max_open is None else market.max_open + _ROUNDING * rules.capacity
    left_open, is_mended = np.where(decided.is_last > 0, open_mw, 0.0), np.abs(open_mw) <= most_open
    is_forced = (decided.is_forced > 0) & ~(is_mended & (sold == 0))
    verdicts.remark(_remarks(book, rules, left_open, is_forced, is_mended))
    verdicts.remark([(stops, "stop these farms: the cap is the forecast of the others")], is_capped)
    if any(farm.can_lapse for farm in policy.problem.farms):
        is_unsure = np.isnan(book[NEGATIVE_HOURS]) & (price < 0)
        verdicts.remark([(is_unsure, "no negative_hours, so all support is counted on")], is_capped)
    columns = {
        "delivery_start": as_datetimes(start),
        "delivery_end": as_datetimes(end),
        "action": actions,
        "quantity_mw": np.abs(sold),
        "limit_price": _limit_prices(policy.problem, book, sold, decided.limit),
        "target_mw": target + 0.0,
        "output_cap_mw": cap,
        "reason": verdicts.reasons,
        "open_mw": open_mw,
        "curtail": farms,
    }
    return Answer(now, columns)
