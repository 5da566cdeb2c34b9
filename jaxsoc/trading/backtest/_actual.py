"""The desk's real trades as the strategy `actual`, and how they followed a log of orders."""

from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxsoc._files import StrPath, note_input
from jaxsoc._text import parse_json
from jaxsoc.errors import InputError, warn
from jaxsoc.history import (
    HOUR,
    History,
    Instants,
    OwnTrades,
    Products,
    Timeline,
    instants,
    opening_times,
)
from jaxsoc.model import Observation
from jaxsoc.trading.backtest._tape import Number

NO_TRADES = "the own trades have none for this day"
_PRODUCT = ["delivery_start", "delivery_end"]
_ROUNDING = 1e-6
_SIGNS = {"sell": 1.0, "buy": -1.0}


def as_traded(seen: Observation) -> Float[Array, ""]:
    """Stand for `actual` among a tape's strategies. The tape holds its trades."""
    return jnp.zeros_like(seen.position)


class Booked(NamedTuple):
    """The desk's real trades in each product.

    Attributes:
        positions: the MWh sold before each decision, and then in all.
        day_ahead_revenue: from trades before the intraday market opened.
        intraday_revenue: from the others, at the prices that were really paid.
        turnover: the MWh of those others.
    """

    positions: Float[np.ndarray, "*products steps+1"]
    day_ahead_revenue: Number
    intraday_revenue: Number
    turnover: Number


def traded_days(trades: OwnTrades, history: History) -> np.ndarray:
    """Return the days of the history's venue for which the desk traded."""
    return trades.days(history.venue)


def _pairs(
    trades: OwnTrades, starts: Instants, ends: Instants
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair each trade with each product that it overlaps, and give the MWh that it sells of it."""
    first, last = trades.starts, trades.ends
    low, high = np.searchsorted(ends, first, side="right"), np.searchsorted(starts, last)
    counts = np.maximum(high - low, 0)
    trade = np.repeat(np.arange(len(first)), counts)
    product = np.arange(len(trade)) + np.repeat(low + counts - np.cumsum(counts), counts)
    minutes = np.minimum(last[trade], ends[product]) - np.maximum(first[trade], starts[product])
    return trade, product, trades.table["quantity_mw"].to_numpy()[trade] * minutes / HOUR


def book(trades: OwnTrades, history: History, timeline: Timeline) -> Booked:
    """Add up the trades of each product. A block counts in every product that it covers."""
    starts, ends, steps = timeline.start[:, 0], timeline.end[:, 0], timeline.market.steps
    trade, product, energy = _pairs(trades, starts, ends)
    times, money = trades.times[trade], energy * trades.table["price"].to_numpy()[trade]
    opens = opening_times(ends, history.venue, history.venue.minutes("trading_opens"))
    is_intraday = times >= opens[product]
    step = np.floor((times - timeline.zero[product, 0]) / timeline.market.decision_minutes)
    sold = np.zeros((len(starts), steps + 1))
    np.add.at(sold, (product, np.clip(step + 1, 0, steps).astype(int) * is_intraday), energy)
    amounts = money * ~is_intraday, money * is_intraday, np.abs(energy) * is_intraday
    sums = (np.bincount(product, each, len(starts)).astype(float) for each in amounts)
    return Booked(np.cumsum(sold, axis=1), *sums)


def doubts_of_trades(
    trades: OwnTrades, history: History, products: Products, minutes: float
) -> list[str]:
    """Refuse trades that cannot be this backtest's, and return notes on those that may not be."""
    if (currency := trades.table.attrs.get("currency", history.currency)) != history.currency:
        raise InputError(
            f"the market table's prices are in {history.currency} and the own trades' in "
            f"{currency}, and they are never converted"
        )
    starts = products.start[np.isin(history.days(products.start), traded_days(trades, history))]
    trade, product, energy = _pairs(trades, starts, starts + minutes)
    if not len(trade):
        raise InputError("no trade of --own-trades is for these products: check its days and zone")
    if energy.sum() < 0:
        raise InputError(
            "the own trades buy more than they sell, which no producer does: a sale counts as "
            "positive, and the day-ahead sale must be among them"
        )
    notes, counted = [], np.unique(trade)
    first, last = trades.starts[counted], trades.ends[counted]
    if idle := len(starts) - len(np.unique(product)):
        notes.append(
            f"{idle:,} of {len(starts):,} products have no own trade. There, all that Actual "
            "delivered counts as imbalance."
        )
    if parts := np.count_nonzero(
        ((last - first) % minutes != 0) | ((first - starts[0]) % minutes != 0)
    ):
        notes.append(
            f"{parts:,} own trades are for part of a product of {minutes:g} minutes. They are "
            "spread over all of it, which misstates the imbalance of its periods: shorten "
            "delivery_minutes."
        )
    return notes


def _logged_rows(path: StrPath) -> pd.DataFrame:
    """Return every answer for a product in a log of `orders`, with the `time` of its call."""
    note_input(path := Path(path).expanduser())
    rows, broken = [], 0
    columns = [*_PRODUCT, "action", "quantity_mw", "limit_price"]
    try:
        with path.open("rb") as file:
            for line in filter(bytes.strip, file):
                try:
                    call = parse_json(line.decode())
                    rows += [
                        [call["now"], *(row[n] for n in columns)] for row in call.get("orders", ())
                    ]
                except (ValueError, LookupError, TypeError, AttributeError):
                    broken += 1
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from None
    if not rows:
        raise InputError(f"{path}: holds no orders; give the file that `jaxsoc orders --log` wrote")
    if broken:
        warn(f"{path}: {broken:,} lines are cut off or no log's, and were passed over", 3)
    table = pd.DataFrame(rows, columns=["time", *columns]).dropna(subset=_PRODUCT)
    try:
        for name in ("time", *_PRODUCT):
            table[name] = pd.to_datetime(table[name], utc=True, format="ISO8601").dt.as_unit("us")
        return table.astype({"quantity_mw": float, "limit_price": float})
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: not a log of `jaxsoc orders`: {error}") from None


def _after_answers(trades: pd.DataFrame, answers: pd.DataFrame) -> pd.DataFrame:
    """Give each trade's MW in each logged product, with the last `answer` before it.

    Trades from before a product's first answer are left out.
    """
    products = answers[_PRODUCT].drop_duplicates().sort_values(_PRODUCT, ignore_index=True)
    starts, ends = (instants(pd.DatetimeIndex(products[name])) for name in _PRODUCT)
    trade, product, energy = _pairs(OwnTrades(trades), starts, ends)
    parts = products.iloc[product].assign(
        time=trades["time"].array[trade],
        price=trades["price"].to_numpy()[trade],
        quantity_mw=energy * HOUR / (ends - starts)[product],
    )
    # An export may cut its times to the second or the minute, and so date a fill before its order.
    units = (
        unit for unit in ("min", "s") if (trades["time"].dt.floor(unit) == trades["time"]).all()
    )
    known = answers[[*_PRODUCT, "sign", "limit_price"]].reset_index(names="answer")
    known["time"] = answers["time"].dt.floor(next(units, "ms"))
    found = pd.merge_asof(parts.sort_values("time", kind="stable"), known, on="time", by=_PRODUCT)
    return found.dropna(subset="answer").astype({"answer": int})


def fills_of(
    log: StrPath, trades: pd.DataFrame, starts: Instants, zone: str, fee: float = 0.0
) -> tuple[pd.DataFrame, list[str]]:
    """Set each logged order for the products with these `starts` against the trades that followed.

    `BacktestResult.fills` explains the columns. The trades' prices may include the `fee`, which a
    limit price does not. Also return a note on any trades that follow no order.
    """
    answers = _logged_rows(log).drop_duplicates([*_PRODUCT, "time"], keep="last")
    answers = answers[np.isin(instants(pd.DatetimeIndex(answers["delivery_start"])), starts)]
    answers = answers.assign(sign=answers["action"].map(_SIGNS).astype(float))
    if answers["sign"].isna().all():
        raise InputError(f"{log}: holds no order for the products of this backtest")
    # A row of another length got no order, and is no product of this backtest.
    lengths = answers["delivery_end"] - answers["delivery_start"]
    answers = answers[lengths == lengths[answers["sign"].notna()].mode()[0]]
    answers = answers.sort_values("time", kind="stable", ignore_index=True)
    fills = _after_answers(trades, answers)
    is_ordered = fills["sign"] * fills["quantity_mw"] > 0
    strays, fills = fills.loc[~is_ordered, "quantity_mw"].abs(), fills[is_ordered]
    size = fills["quantity_mw"].abs()
    is_worse = fills["sign"] * (fills["limit_price"] - fills["price"]) > fee + _ROUNDING
    amounts = pd.DataFrame({"size": size, "money": size * fills["price"], "worse": size * is_worse})
    sums = amounts.groupby(fills["answer"]).sum().reindex(answers.index, fill_value=0.0)
    table = answers.assign(
        filled_mw=sums["size"],
        unfilled_mw=(answers["quantity_mw"] - sums["size"]).clip(lower=0).round(9),
        fill_price=sums["money"] / sums["size"].where(sums["size"] > 0),
        beyond_limit_mw=sums["worse"],
    )
    table = table.dropna(subset="sign").drop(columns="sign").reset_index(drop=True)
    table = table.assign(**{n: table[n].dt.tz_convert(zone) for n in ("time", *_PRODUCT)})
    excess = (table["filled_mw"] - table["quantity_mw"]).clip(lower=0).sum()
    if strays.sum() + excess < _ROUNDING:
        return table, []
    return table, [
        f"Own trades of {strays.sum():,.6g} MW follow no logged order or go against it, and fills "
        f"exceed their orders by {excess:,.6g} MW. They count for Actual all the same."
    ]
