"""What a backtest found, as the sentences and tables that the page and the terminal print."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsoc._wording import INDENT, Block, TextTable, count, number, percent, strategy_label
from jaxsoc.model import FITTED, PREMIUMS, DeskMarket, at_default
from jaxsoc.trading.backtest._auction import BID_GAINS
from jaxsoc.trading.backtest._statistics import bid_gains

if TYPE_CHECKING:
    from jaxsoc.trading.backtest._result import BacktestResult

PART_LABELS = {
    "day_ahead_revenue": "Day-ahead revenue",
    "intraday_revenue": "Intraday revenue",
    "impact": "Impact",
    "spread": "Spread",
    "imbalance": "Imbalance",
}
_SPREAD = ("mean", "median", "max", "min")
_PAPER_TITLES = {"imbalance_price": "At real imbalance prices", "premium": "At the penalty"}
# Real prices come first: they are what was charged, and the premium is an assumption.
_DESK_TITLES = {"imbalance_price": "At real imbalance prices", "premium": "At the premium"}
_STRATEGY_TERMS = (
    "Optimal is jaxsoc's policy. Day-ahead only sells the forecast at the auction and then waits. "
    "Follow forecast closes the gap to the latest forecast over all of the trading time, Slices "
    "from three hours before delivery, and Last hour in the last hour of trading. Buy back only "
    "buys back, while the price is below the curtailment price. Perfect foresight knows every "
    "price and the delivery."
)
_COST_TERMS = (
    "Cost is the balancing cost: the available energy's value at the day-ahead price, less what a "
    "strategy earned. Lower is better. The imbalance is the gap between sales and output."
)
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
_NIL = 1e-6  # Per MWh. Strategies that made the same trades differ by rounding.
_DESK_FITTED = {
    "price": ("sigma", "rho", "jump_intensity", "jump_up_mean", "jump_down_mean"),
    "market": PREMIUMS,
}


class Findings(NamedTuple):
    """A backtest's results in words and in tables of text.

    Attributes:
        title: of the page.
        headline: the paragraphs that answer the question, the weightiest first.
        scope: what was traded, and when.
        details: the paragraphs and tables that the terminal prints after the scope. A headline
            that stands among them is printed there.
        tables: the same tables by name, for the page.
        settlement: the one on which the strategies are judged.
        titles: what each settlement is called.
        fitted: the keys that are shown of each refit, by table.
        summary: gives the tables that lead `summary.json`.
        trade_off: gives the words and the table on paying for balance, which take time to work out.
    """

    title: str
    headline: list[str]
    scope: str
    details: list[Block]
    tables: dict[str, Any]
    settlement: str
    titles: Mapping[str, str]
    fitted: Mapping[str, tuple[str, ...]]
    summary: Callable[[], dict[str, Any]] = dict
    trade_off: Callable[[], list[Block]] = list


def _market(result: BacktestResult) -> str:
    return "a generated market" if result.settings["generated"] else "your data"


def _headline(result: BacktestResult) -> str:
    gain, days = result.gains.loc["optimal", "twap"], len(result.daily)
    interval = ""
    if not math.isnan(gain["mean_low"]):
        interval = f" (95 % interval {number(gain['mean_low'])} to {number(gain['mean_high'])})"
    made, currency = result.daily["optimal"].mean(), result.currency
    return (
        f"The optimal policy made {number(made)} {currency} a day. Its mean gain over TWAP is "
        f"{number(gain['mean'])} {currency}{interval}, and it was ahead on "
        f"{number(gain['wins'])} of {count(days, 'day')}."
    )


def _real_headline(result: BacktestResult) -> str | None:
    """Say what the paper's policy made on a user's own prices, at real imbalance prices."""
    if result.settings["prices"] != "file" or (gains := result.gains_at_imbalance_price) is None:
        return None
    gain, text = gains.loc["optimal", "day_ahead"], ""
    if not math.isnan(gain["mean_low"]):
        low, high = gain["mean_low"], gain["mean_high"]
        text = f" (95 % interval of the gain: {number(low)} to {number(high)})"
        if low <= 0 <= high:
            text += ", which is within noise"
    return (
        f"At real imbalance prices, the optimal policy {'lost' if gain['mean'] < 0 else 'gained'} "
        f"{number(abs(gain['mean']))} {result.currency} a day against only selling day-ahead"
        f"{text}. The other figures settle at the paper's penalty, which no producer is charged."
    )


def _scope(result: BacktestResult) -> str:
    settings, products = result.settings, result.days["delivery_start"].nunique()
    minutes = settings["config"]["market"]["delivery_minutes"]
    capacity = settings["capacity"] or settings["config"]["production"].get("capacity")
    portfolio = f"wind scaled to {capacity:,g} MW" if capacity else "all the installed capacity"
    return (
        f"{settings['start']} to {settings['end']}, {portfolio}: {count(products, 'product')} of "
        f"{minutes:g} minutes traded, {len(result.skipped):,} skipped."
    )


def _gains(result: BacktestResult) -> TextTable:
    """Lay out the paper's table of gains, with a column for each comparison."""
    table, days = result.gains, len(result.daily)
    rows = [[f"{n.title()} gain, {result.currency}", *map(number, table[n])] for n in _SPREAD]
    if table["mean_low"].notna().any():
        rows[1:1] = [
            [f"{INDENT}95 % from", *map(number, table["mean_low"])],
            [f"{INDENT}95 % to", *map(number, table["mean_high"])],
        ]
    rows += [
        [f"{name.title()}, relative", *map(percent, table[f"relative_{name}"])] for name in _SPREAD
    ]
    rows.append(["Days won", *(f"{wins:,}/{days:,}" for wins in table["wins"])])
    rows.append(["Win rate", *(percent(share, 1) for share in table["win_rate"])])
    pairs = [
        f"{strategy_label(first)}\nover {strategy_label(other)}" for first, other in table.index
    ]
    return TextTable(["Per day", *pairs], rows)


def _performance(result: BacktestResult) -> TextTable:
    """Lay out the P&L and its parts, with a column for each strategy."""
    table, currency = result.performance, result.currency
    lines = [
        (f"Mean P&L, {currency}", "mean_pnl", 0),
        *((INDENT + label, part, 0) for part, label in PART_LABELS.items()),
        (f"Median P&L, {currency}", "median_pnl", 0),
        (f"Expected shortfall, {currency}", "expected_shortfall", 0),
        (f"At imbalance prices, {currency}", "pnl_at_imbalance_price", 0),
        (f"{currency} per MWh produced", "pnl_per_mwh", 2),
        ("Turnover, MWh", "turnover_mwh", 1),
        ("Imbalance, MWh", "absolute_imbalance_mwh", 1),
    ]
    rows = [
        [label, *(number(value, decimals) for value in table[column])]
        for label, column, decimals in lines
        if column in table
    ]
    return TextTable(
        ["Per day", *(strategy_label(n).replace(" ", "\n", 1) for n in table.index)], rows
    )


def paper_findings(result: BacktestResult) -> Findings:
    """The paper compares daily P&L at its own penalty."""
    headline, gains, performance = _headline(result), _gains(result), _performance(result)
    if result.gains_at_imbalance_price is not None:
        headline += " That is at the policy's own penalty, and no verdict on real prices."
    return Findings(
        title=f"Backtest on {_market(result)}, {result.settings['protocol']} protocol",
        headline=[*filter(None, [_real_headline(result)]), headline],
        scope=_scope(result),
        details=[gains, performance, headline],
        tables={"gains": gains, "performance": performance},
        settlement="premium",
        titles=_PAPER_TITLES,
        fitted=FITTED,
    )


class _Verdict(enum.StrEnum):
    """How a rival's cost compares with the optimal policy's."""

    DEARER = "dearer"
    CHEAPER = "cheaper"
    UNCLEAR = "within noise"
    FEW_DAYS = "too few days"
    NO_ENERGY = "no energy"


def _verdict(row: pd.Series) -> _Verdict:
    if math.isnan(row["low"]):
        return _Verdict.NO_ENERGY if math.isnan(row["cost"]) else _Verdict.FEW_DAYS
    if row["low"] > _NIL:
        return _Verdict.DEARER
    return _Verdict.CHEAPER if row["high"] < -_NIL else _Verdict.UNCLEAR


def _amount(amount: float) -> str:
    return number(amount, 3 if abs(amount) < 0.1 else 2)


def _listed(names: pd.Index) -> str:
    *others, last = map(strategy_label, names)
    return f"{', '.join(others)} and {last}" if others else last


def _against_idle(idle: pd.Series) -> str:
    sign, way = (1, "less") if idle["over_optimal"] >= 0 else (-1, "more")
    text = f" {_amount(sign * idle['over_optimal'])} {way} than only selling day-ahead"
    if math.isnan(idle["low"]):
        return f"{text}."
    low, high = sorted([sign * idle["low"], sign * idle["high"]])
    noise = "within" if _verdict(idle) is _Verdict.UNCLEAR else "beyond"
    return f"{text} (95 % interval {_amount(low)} to {_amount(high)}), which is {noise} noise."


def _finding(title: str, table: pd.DataFrame, currency: str) -> str:
    costs, idle = table["cost"].drop("foresight"), table.loc["day_ahead"]
    if costs.isna().any():
        return f"{title}, there is no cost per MWh: no energy was available."
    best = costs.index[costs <= costs.min() + _NIL][0]
    text = f"{title}, {strategy_label(best)} cost least: {_amount(costs[best])} {currency} per MWh"
    against = f", against Optimal's {_amount(costs['optimal'])}. Optimal cost"
    text += ". That is" if best == "optimal" else against
    if idle["low"] == idle["high"] == 0:
        text += " the same as only selling day-ahead, on every day."
    else:
        text += _against_idle(idle)
    if math.isnan(idle["low"]):
        return f"{text} It takes ten days to tell that from noise."
    verdicts = table.drop(["optimal", "foresight", "day_ahead"]).apply(_verdict, axis=1)
    wordings = {
        _Verdict.DEARER: "It beat {} beyond noise.",
        _Verdict.CHEAPER: "It lost to {} beyond noise.",
        _Verdict.UNCLEAR: "Its difference from {} is within noise.",
    }
    groups = {wording: verdicts.index[verdicts == kind] for kind, wording in wordings.items()}
    return " ".join(
        [text, *(w.format(_listed(names)) for w, names in groups.items() if len(names))]
    )


def _assumed_premium(result: BacktestResult) -> str:
    configs = [refit["config"] for refit in result.refits if "config" in refit]
    markets = [config["market"] for config in configs or [result.settings["config"]]]
    pairs = {tuple(market[key] for key in PREMIUMS) for market in markets}
    price = "the index" if result.settings["prices"] == "index" else "the last intraday price"
    text = f"The premium is what a MWh of imbalance is assumed to lose against {price}"
    if len(pairs) > 1:
        return f"{text}. It changes with the refits."
    ((short, long),) = pairs
    size = f"{short:.3g} {result.currency}"
    if short != long:
        size += f" for a shortfall and {long:.3g} for a surplus"
    defaults = at_default(DeskMarket(premium_short=short, premium_long=long), PREMIUMS)
    origins = ("", ", of which one is an unfitted default", ", which is a default and not fitted")
    return f"{text}: {size}{origins[len(defaults)]}."


def _real_premium(table: pd.DataFrame) -> str:
    """Say what doing nothing really paid, which explains the gap between the two settlements."""
    if math.isnan(paid := table.loc["day_ahead", "premium_paid"]):
        return ""
    text = f" At real imbalance prices, Day-ahead only paid a premium of {number(paid, 2)}"
    low, high = table.loc["day_ahead", ["premium_low", "premium_high"]]
    if not math.isnan(low):
        text += f" (95 % interval {number(low, 2)} to {number(high, 2)})"
    if paid < 0:
        return f"{text}: on average its imbalance gained."
    return f"{text}. Trading avoids only the part of that which can be foreseen."


def _against_optimal(name: str, row: pd.Series) -> list[str]:
    """Return a strategy's extra cost, its interval and its verdict."""
    if name == "optimal":
        return ["", "", ""]
    decimals = 1 if abs(row["over_optimal"]) > 10 else 3
    interval = " to ".join(number(row[end], decimals) for end in ("low", "high"))
    return [
        number(row["over_optimal"], 3),
        "–" if math.isnan(row["low"]) else interval,
        "hindsight" if name == "foresight" else _verdict(row),
    ]


def _costs(table: pd.DataFrame, has_verdict: bool, currency: str) -> TextTable:
    """Lay out one settlement's costs, with a row for each strategy."""
    header = [f"{currency} per MWh", "Cost"]
    rows = [[strategy_label(name), number(cost, 3)] for name, cost in table["cost"].items()]
    if has_verdict:
        header += ["Over Optimal", "95 % interval", "Verdict"]
        for cells, (name, row) in zip(rows, table.iterrows(), strict=True):
            cells += _against_optimal(name, row)
    return TextTable(header, rows)


def _breakdown(result: BacktestResult, tables: dict[str, pd.DataFrame]) -> TextTable:
    """Lay out the cost's parts, the volumes and the risk, with a column for each strategy."""
    parts, total, currency = result.breakdown, tables["premium"]["cost"], result.currency
    rows = [[f"Cost at the premium, {currency} per MWh", *(number(cost, 3) for cost in total)]]
    rows += [[INDENT + label, *(number(x, 3) for x in parts[n])] for n, label in _COSTS.items()]
    rows += [[label, *(percent(x, 1) for x in parts[n])] for n, label in _SHARES.items()]
    for settlement, table in tables.items():
        rows += [
            [_DESK_TITLES[settlement], *[""] * len(table)],
            [f"{INDENT}Daily deviation, {currency}", *map(number, table["daily_deviation"])],
            [f"{INDENT}Dearest 5 % of days, {currency} a day", *map(number, table["worst_days"])],
        ]
    return TextTable(["", *(strategy_label(n).replace(" ", "\n", 1) for n in parts.index)], rows)


def _for_the_same_balance(table: pd.DataFrame, currency: str) -> list[str]:
    """Compare the frontier with the rival that buys its balance most cheaply."""
    table = table.assign(paid=table["cost_of_trading"] + table["cost_of_curtailing"])
    frontier = table.dropna(subset=["aversion", "imbalance_share"]).sort_values("imbalance_share")
    left, paid = frontier["imbalance_share"], frontier["paid"]
    rivals = table[table["aversion"].isna() & (table["paid"] > _NIL)]
    rivals = rivals[rivals["imbalance_share"].between(left.min(), left.max())]
    if rivals.empty:
        return []
    ours = np.interp(rivals["imbalance_share"], left, paid)
    best = int(np.argmax(ours / rivals["paid"]))
    rival = rivals.iloc[best]
    return [
        f"{strategy_label(rival['strategy'])} paid {_amount(rival['paid'])} {currency} "
        f"per MWh, and left {percent(rival['imbalance_share'], 1)} of the energy in "
        f"imbalance. Along its frontier the policy pays about {_amount(ours[best])} for that "
        "balance. Of the rules within the frontier's range, this one compares best."
    ]


def _trade_off(result: BacktestResult) -> list[Block]:
    table, currency = result.trade_off, result.currency
    costs = {"cost_of_trading": f"Paid to trade,\n{currency} per MWh"}
    if table["cost_of_curtailing"].any():
        costs["cost_of_curtailing"] = f"More curtailing,\n{currency} per MWh"
    header = ["", *costs.values(), "Imbalance,\nof the energy", "Imbalance,\nr.m.s. MW"]
    header.append(f"Deviation,\n{currency} a day")
    rows = []
    for row in table.sort_values("aversion", kind="stable", na_position="first").itertuples():
        label = strategy_label(row.strategy)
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
        text = f"{_amount(part['gain'])} {currency} per MWh"
        if math.isnan(part["low"]):
            return text
        noise = "within" if part["low"] <= _NIL and part["high"] >= -_NIL else "beyond"
        interval = f"{_amount(part['low'])} to {_amount(part['high'])}"
        return f"{text} (95 % interval {interval}, {noise} noise)"

    return (
        f"Optimal made its own bid at the auction. That added {told(gains['bid'])} to what the "
        "same policy earns from selling the forecast. From there, its intraday trading added "
        f"{told(gains['intraday_trading'])} to only selling day-ahead. Bid only makes the best bid "
        "for a producer who never trades."
    )


def _opening(result: BacktestResult, settlement: str) -> str:
    """Name a settlement, and say if it lacks some days."""
    title, days = _DESK_TITLES[settlement], int(result.balancing.loc[settlement, "days"].iloc[0])
    if days == len(result.daily):
        return title
    return f"{title}, on {days:,} of the {len(result.daily):,} days"


def desk_findings(result: BacktestResult) -> Findings:
    """The premium is the policy's own assumption, so it judges only where no real prices exist."""
    present = result.balancing.index.unique("settlement")
    tables = {name: result.balancing.loc[name] for name in _DESK_TITLES if name in present}
    judged, premium = next(iter(tables)), _assumed_premium(result)
    if judged == "imbalance_price":
        premium += _real_premium(tables[judged])
        premium += " Costs at the premium rest on the policy's own assumption, and get no verdict."
    headline = [_finding(_opening(result, judged), tables[judged], result.currency), premium]
    if not result.days.loc[result.days["strategy"] == "optimal", "turnover_mwh"].any():
        headline[0] += " The policy made no trade."
    bid = {}
    if BID_GAINS[judged] in result.days:
        bid["gain_over_day_ahead"] = bid_gains(result._dated, judged)
        headline.insert(1, _bid_finding(bid["gain_over_day_ahead"], result.currency))
    days = {name: int(table["days"].iloc[0]) for name, table in tables.items()}
    costs = {}
    for name, table in tables.items():
        title = f"{_DESK_TITLES[name]}, {count(days[name], 'day')}"
        costs[title] = _costs(table, name == judged, result.currency)
    terms, breakdown = f"{_COST_TERMS} {_STRATEGY_TERMS}", _breakdown(result, tables)
    return Findings(
        title=f"What balancing cost, on {_market(result)}",
        headline=headline,
        scope=_scope(result),
        details=[*costs.items(), terms, breakdown],
        tables={"costs": costs, "terms": terms, "breakdown": breakdown},
        settlement=judged,
        titles=_DESK_TITLES,
        fitted=_DESK_FITTED,
        summary=lambda: {
            "balancing": result.balancing.reset_index().to_dict("records"),
            "breakdown": result.breakdown.to_dict("index"),
            "trade_off": result.trade_off.to_dict("records"),
            **bid,
        },
        trade_off=lambda: _trade_off(result),
    )
