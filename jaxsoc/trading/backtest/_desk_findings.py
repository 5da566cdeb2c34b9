"""What a desk's backtest found of every strategy, as sentences and tables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxsoc._wording import (
    INDENT,
    Block,
    TextTable,
    count,
    group_label,
    number,
    per_mwh,
    percent,
    strategy_label,
)
from jaxsoc.model import PREMIUMS, DeskMarket, at_default
from jaxsoc.trading.backtest._auction import BID_GAINS
from jaxsoc.trading.backtest._brief import between, brief, fills_tables, fills_text, months, scope
from jaxsoc.trading.backtest._findings import Findings, market_of
from jaxsoc.trading.backtest._statistics import (
    NIL,
    PNL_COLUMNS,
    bid_gains,
    coinciding,
    daily_pnl,
    is_beyond_noise,
    judged_settlement,
    real_split,
    verdict,
)

if TYPE_CHECKING:
    from jaxsoc.trading.backtest._result import BacktestResult

# To a German marketer "the premium" is the market premium, so no text here calls a settlement that.
TITLES = {"imbalance_price": "At real imbalance prices", "premium": "At assumed imbalance prices"}
_STRATEGY_TERMS = {
    "optimal": "is jaxsoc's policy",
    "actual": "is your own trades, at the prices that you paid",
    "day_ahead": "sells the forecast at the auction and then waits",
    "follow_forecast": "closes the gap to the latest forecast over all of the trading time",
    "slices": "does so from three hours before delivery",
    "last_hour": "does so in the last hour of trading",
    "buy_back": "only buys back, while the price is below the curtailment price",
    "bid_only": "makes the best bid for a producer who never trades",
}
_COSTS = {
    "cost_of_trading": "Spread and impact",
    "cost_of_imbalance": "Imbalance",
    "cost_of_price_moves": "Price moves",
    "cost_of_curtailment": "Curtailment",
}
_SHARES = {
    "turnover_share": "Turnover, of the energy",
    "imbalance_share": "Imbalance, of the energy",
    "curtailed_share": "Curtailed, of the energy",
    "unfilled_share": "Unfilled, of the orders",
}
_FITTED = {
    "price": ("sigma", "rho", "jump_intensity", "jump_up_mean", "jump_down_mean"),
    "market": PREMIUMS,
}

Labels = Mapping[str, str]
"""The strategies that are shown, each with a label that names those which coincide with it."""


def labels_of(result: BacktestResult) -> Labels:
    """Show strategies once that earned the same on every day. Perfect foresight is left out."""
    columns = [column for column in PNL_COLUMNS.values() if column in result.days]
    daily = pd.concat([daily_pnl(result._dated, name) for name in columns], ignore_index=True)
    return {names[0]: group_label(names) for names in coinciding(daily.drop(columns="foresight"))}


def _terms(result: BacktestResult) -> str:
    known = (name for name in _STRATEGY_TERMS if name in result.daily)
    return " ".join(f"{strategy_label(name)} {_STRATEGY_TERMS[name]}." for name in known)


def _assumption(result: BacktestResult) -> str:
    pairs = {tuple(market[key] for key in PREMIUMS) for market in result._traded_markets}
    price = "the index" if result.settings["prices"] == "index" else "the last intraday price"
    text = f"The policy assumes that a MWh of imbalance loses a fixed sum against {price}"
    if len(pairs) > 1:
        return f"{text}. It changes with the refits."
    ((short, long),) = pairs
    size = f"{short:.3g} {result.currency}"
    if short != long:
        size += f" for a shortfall and {long:.3g} for a surplus"
    defaults = at_default(DeskMarket(premium_short=short, premium_long=long), PREMIUMS)
    origins = ("", ", of which one is an unfitted default", ", which is a default and not fitted")
    return f"{text}: {size}{origins[len(defaults)]}."


def _really_lost(table: pd.DataFrame) -> str:
    """Say what doing nothing really paid, which explains the gap between the two settlements."""
    paid, low, high = table.loc["day_ahead", ["premium_paid", "premium_low", "premium_high"]]
    if math.isnan(paid):
        return ""
    text = f" At real imbalance prices, Day-ahead only lost {per_mwh(paid)}{between(low, high)}"
    if paid < 0:
        return f"{text}: on average its imbalance gained."
    return f"{text}. Trading avoids only the part of that which can be foreseen."


def _hindsight(table: pd.DataFrame, currency: str) -> str:
    return (
        "Perfect foresight knows every price and the delivery. At assumed imbalance prices it "
        f"would have cost {number(table.loc['foresight', 'cost'], 3)} {currency} per MWh. That is "
        "hindsight, which no trading from the same position can beat."
    )


def _against_optimal(name: str, row: pd.Series) -> list[str]:
    """Return a strategy's extra cost, its interval and its verdict."""
    if name == "optimal":
        return ["", "", ""]
    decimals = 1 if abs(row["over_optimal"]) > 10 else 3
    interval = " to ".join(number(row[end], decimals) for end in ("low", "high"))
    return [
        number(row["over_optimal"], 3),
        "–" if math.isnan(row["low"]) else interval,
        verdict(row),
    ]


def _costs(table: pd.DataFrame, labels: Labels, currency: str) -> TextTable:
    """Lay out one settlement's costs, with a row for each strategy."""
    header = [f"{currency} per MWh", "Cost", "Over Optimal", "95 % interval", "Verdict"]
    rows = [
        [label, number(table.loc[name, "cost"], 3), *_against_optimal(name, table.loc[name])]
        for name, label in labels.items()
    ]
    return TextTable(header, rows)


def _split(result: BacktestResult) -> TextTable:
    """Lay out the parts of the cost that is judged, without the policy and with it."""
    found, currency = result.savings, result.currency
    parts = real_split(result._dated).loc[[found["against"], "optimal"]].T.rename(_COSTS)
    parts.loc["Balancing cost"] = parts.sum()
    parts["saved"], energy = (
        parts[found["against"]] - parts["optimal"],
        found["energy_mwh"] or math.nan,
    )
    header = [currency, strategy_label(found["against"]), "With the policy", "Saved", "per MWh"]
    rows = [
        [label, *map(number, amounts), number(amounts["saved"] / energy, 2)]
        for label, amounts in parts.iterrows()
    ]
    return TextTable(header, rows)


def _breakdown(
    result: BacktestResult, tables: dict[str, pd.DataFrame], labels: Labels
) -> TextTable:
    """Lay out the cost's parts, the volumes and the risk, with a column for each strategy."""
    names, currency = list(labels), result.currency
    parts, total = result.breakdown.loc[names], tables["premium"].loc[names, "cost"]
    rows = [[f"Cost at assumed prices, {currency} per MWh", *(number(cost, 3) for cost in total)]]
    rows += [[INDENT + label, *(number(x, 3) for x in parts[n])] for n, label in _COSTS.items()]
    rows += [[label, *(percent(x, 1) for x in parts[n])] for n, label in _SHARES.items()]
    for settlement, table in tables.items():
        deviations, worst = (table.loc[names, n] for n in ("daily_deviation", "worst_days"))
        rows += [
            [TITLES[settlement], *[""] * len(names)],
            [f"{INDENT}Daily deviation, {currency}", *map(number, deviations)],
            [f"{INDENT}Dearest 5 % of days, {currency} a day", *map(number, worst)],
        ]
    return TextTable(["", *(label.replace(" = ", "\n= ") for label in labels.values())], rows)


def _for_the_same_balance(table: pd.DataFrame, currency: str) -> list[str]:
    """Compare the frontier with the rival that buys its balance most cheaply."""
    table = table.assign(paid=table["cost_of_trading"] + table["cost_of_curtailing"])
    frontier = table.dropna(subset=["aversion", "imbalance_share"]).sort_values("imbalance_share")
    left, paid = frontier["imbalance_share"], frontier["paid"]
    rivals = table[table["aversion"].isna() & (table["paid"] > NIL)]
    rivals = rivals[rivals["imbalance_share"].between(left.min(), left.max())]
    if rivals.empty:
        return []
    ours = np.interp(rivals["imbalance_share"], left, paid)
    best = int(np.argmax(ours / rivals["paid"]))
    rival = rivals.iloc[best]
    outcome = "so this rule is the cheaper way to it"
    if ours[best] <= rival["paid"]:
        outcome = "and no rival lies below its line"
    return [
        f"{strategy_label(rival['strategy'])} paid {per_mwh(rival['paid'])} {currency} "
        f"per MWh, and left {percent(rival['imbalance_share'], 1)} of the energy in "
        f"imbalance. For that balance the policy pays about {per_mwh(ours[best])}, {outcome}."
    ]


def _trade_off(result: BacktestResult, labels: Labels) -> list[Block]:
    table, currency = result.trade_off, result.currency
    table = table[table["strategy"].isin(labels)]
    costs = {"cost_of_trading": f"Paid to trade,\n{currency} per MWh"}
    if table["cost_of_curtailing"].any():
        costs["cost_of_curtailing"] = f"More curtailing,\n{currency} per MWh"
    header = ["", *costs.values(), "Imbalance,\nof the energy", "Imbalance,\nr.m.s. MW"]
    header.append(f"Standard deviation of\na day's cost, {currency}")
    rows = []
    for row in table.sort_values("aversion", kind="stable", na_position="first").itertuples():
        label = labels[row.strategy]
        if not math.isnan(row.aversion):
            label = f"{label if row.was_traded else 'The policy'}, aversion {row.aversion:g}"
        left = percent(row.imbalance_share, 1), number(row.imbalance_rms_mw, 1)
        paid = (number(getattr(row, name), 3) for name in costs)
        rows.append([label, *paid, *left, number(row.daily_deviation)])
    words = [
        f"Trading buys balance. The aversion is what the policy charges itself, in {currency} per "
        "MWh of imbalance: it is no money, and is in none of the costs.",
        *_for_the_same_balance(table, currency),
    ]
    if (days := table["days"].max()) < len(result.daily):
        words.append(f"This table rests on an even sample of {days:,} of the days.")
    return [" ".join(words), TextTable(header, rows)]


def _bid_finding(gains: Mapping[str, Mapping[str, float]], currency: str) -> str:
    def told(part: Mapping[str, float]) -> str:
        sign, verb = (-1, "lost") if part["gain"] < -NIL else (1, "saved")
        text = f"{verb} {per_mwh(sign * part['gain'])}"
        if math.isnan(part["low"]):
            return text
        low, high = sorted([sign * part["low"], sign * part["high"]])
        noise = "beyond" if is_beyond_noise(low, high) else "within"
        return f"{text} ({per_mwh(low)} to {per_mwh(high)}, {noise} noise)"

    return (
        f"Against only selling day-ahead, in {currency} per MWh, the policy's own bid "
        f"{told(gains['bid'])} and its trading {told(gains['intraday_trading'])}."
    )


def desk_findings(result: BacktestResult) -> Findings:
    """The policy's own assumption judges only where no real imbalance prices exist."""
    present, currency = result.balancing.index.unique("settlement"), result.currency
    tables = {name: result.balancing.loc[name] for name in TITLES if name in present}
    judged, labels, assumption = (
        judged_settlement(result.days),
        labels_of(result),
        _assumption(result),
    )
    if judged == "imbalance_price":
        assumption += _really_lost(tables[judged])
        assumption += " Costs at assumed prices rest on that assumption, and get no verdict."
    first, remarks, bid = brief(result, judged), [], {}
    if not result.days.loc[result.days["strategy"] == "optimal", "turnover_mwh"].any():
        remarks.append("The policy made no trade on the intraday market.")
    if BID_GAINS[judged] in result.days:
        bid["gain_over_day_ahead"] = bid_gains(result._dated, judged)
        remarks.append(_bid_finding(bid["gain_over_day_ahead"], currency))
    fills = []
    if result.fills is not None:
        remarks.append(fills_text(result.fills))
        fills = fills_tables(result.fills)
    remarks = list(filter(None, [first.balance, first.rival, *remarks]))
    title = f"{TITLES[judged]}, {count(result.savings['days'], 'day')}"
    blocks: dict[str, Block] = {
        "months": months(result),
        "split": _split(result),
        "costs": (title, _costs(tables[judged], labels, currency)),
        "terms": _terms(result),
        "assumption": assumption,
        "breakdown": _breakdown(result, tables, labels),
        "hindsight": _hindsight(tables["premium"], currency),
    }
    return Findings(
        title=f"What balancing cost, on {market_of(result)}",
        headline=[*(card.text for card in first.cards), " ".join(remarks), first.basis],
        scope=scope(result),
        details=[*blocks.values(), *fills],
        tables=blocks | {"brief": first, "remarks": remarks, "fills": fills},
        settlement=judged,
        titles=TITLES,
        fitted=_FITTED,
        summary=lambda: {
            "savings": result.savings,
            "monthly": result.monthly.rename(str).reset_index().to_dict("records"),
            "balancing": result.balancing.reset_index().to_dict("records"),
            "breakdown": result.breakdown.to_dict("index"),
            "trade_off": result.trade_off.to_dict("records"),
            **bid,
        },
        trade_off=lambda: _trade_off(result, labels),
        is_brief=True,
    )
