"""How the desk's real trades followed a log of orders."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxsoc._files import StrPath, note_input
from jaxsoc._text import parse_json
from jaxsoc.errors import InputError, warn
from jaxsoc.history import HOUR, Instants, OwnTrades, instants

_PRODUCT = ["delivery_start", "delivery_end"]
_ROUNDING = 1e-6
_SIGNS = {"sell": 1.0, "buy": -1.0}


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
    trade, product, energy = OwnTrades(trades).in_products(starts, ends)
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
