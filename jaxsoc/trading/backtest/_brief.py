"""A desk's backtest in brief: the cost, what the policy would save, and how sure that is.

These words are for a reader who has never heard of jaxsoc. The page opens with them, and the
terminal prints little else.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from jaxsoc._wording import Block, TextTable, count, number, per_mwh, percent, strategy_label
from jaxsoc.trading.backtest._statistics import NIL, Verdict, verdict

if TYPE_CHECKING:
    from jaxsoc.trading.backtest._result import BacktestResult

_BASELINES = {"actual": "with your own trades", "day_ahead": "if you only sell day-ahead"}
_PRICES = {
    "file": "your intraday prices",
    "index": "an intraday price index",
    "simulated": "simulated intraday prices",
    "proxy": "day-ahead prices strung together as a proxy",
}
_ANSWERS = {
    Verdict.DEARER: "The saving is beyond noise",
    Verdict.CHEAPER: "The loss is beyond noise",
    Verdict.UNCLEAR: "Within noise, so it could be luck",
    Verdict.FEW_DAYS: "Too few days to tell",
    Verdict.NO_ENERGY: "No energy to judge by",
}
_LEADS = {"under 1 hour": 1, "1 to 3 hours": 3, "over 3 hours": math.inf}
_SHORTFALLS_SHOWN = 10


class Card(NamedTuple):
    """One question with its answer in a few words, and the figures behind that."""

    question: str
    answer: str
    figures: str

    @property
    def text(self) -> str:
        return f"{self.question}: {self.answer}. {self.figures}"


class Brief(NamedTuple):
    """The first screen of the page.

    Attributes:
        cards: the cost, the saving, and how sure that is.
        rival: how the policy compares with its cheapest rival.
        balance: how much imbalance the policy leaves, if it makes a difference to that.
        basis: what the figures rest on.
    """

    cards: list[Card]
    rival: str
    balance: str
    basis: str


def money(amount: float, currency: str) -> str:
    return f"{number(amount)}\N{NO-BREAK SPACE}{currency}"


def between(low: float, high: float) -> str:
    """Give a 95 % interval per MWh, in brackets and after a space, if there is one."""
    return "" if math.isnan(low) else f" (95 % interval {per_mwh(low)} to {per_mwh(high)})"


def with_interval(total: float, low: float, high: float, energy: float, currency: str) -> str:
    """Give the interval of a sum of money, and both per MWh of `energy`."""
    if not energy > 0:
        return "No energy was available, so there is no figure per MWh."
    text = f"Per MWh: {per_mwh(total / energy)} {currency}"
    if math.isnan(low):
        return f"{text}."
    totals = " to ".join(number(float(f"{end:.3g}")) for end in (low, high))
    return f"95 % interval: {totals}. {text} ({per_mwh(low / energy)} to {per_mwh(high / energy)})."


def saving(subject: str, found: Mapping[str, Any], currency: str) -> Card:
    """Say what the `subject` saved, or else how much more it cost, so that no sign need be read."""
    saved, low, high, energy = (
        found[name] for name in ("saved", "saved_low", "saved_high", "energy_mwh")
    )
    if round(saved) < 0:
        figures = with_interval(-saved, -high, -low, energy, currency)
        return Card(f"{subject} cost", f"{money(-saved, currency)} more", figures)
    answer = money(saved, currency) if round(saved) else "nothing"
    return Card(f"{subject} saved", answer, with_interval(saved, low, high, energy, currency))


def _policys_saving(result: BacktestResult) -> Card:
    found = result.savings
    acts = "Bidding and trading" if result.settings.get("position") == "bid" else "Trading"
    card = saving(f"{acts} by jaxsoc's policy would have", found, result.currency)
    if found["days_ahead"] == found["days_behind"] == 0:
        return card._replace(figures="It made no difference on any day.")
    return card


def _sureness(found: Mapping[str, Any], judged: Verdict, currency: str) -> Card:
    question, saved, best = "How sure that is", found["saved"], found["saved_on_best_days"]
    if found["days_ahead"] == found["days_behind"] == 0:
        return Card(question, "There is no difference to judge", "The two did the same.")
    text = f"The policy was cheaper on {found['days_ahead']:,} of {count(found['days'], 'day')}."
    if found["days"] > len(found["best_days"]):
        share = f", {percent(best / saved)} of the saving" if saved > 0 else ""
        rest = f"{'saved' if saved >= best else 'lost'} {number(abs(saved - best))}"
        text += f" Its best three days {'saved' if best >= 0 else 'lost'} "
        text += f"{money(abs(best), currency)}{share}; the others {rest}."
    return Card(question, _ANSWERS[judged], text)


def _rival(table: pd.DataFrame, baseline: str, currency: str) -> str:
    """Compare the policy with the rival that turned out cheapest."""
    rules = table.drop(["optimal", "foresight", "actual"], errors="ignore")
    if rules["cost"].isna().any():
        return ""
    best = rules.index[rules["cost"] <= rules["cost"].min() + NIL][0]
    if best == baseline:
        return (
            "No simple rule, such as trading to the latest forecast, beat only selling day-ahead."
        )
    row = rules.loc[best]
    text = f"The cheapest rival, {strategy_label(best)}, cost {per_mwh(row['cost'])} "
    text += f"{currency} per MWh. The policy cost "
    if row["low"] == row["high"] == row["over_optimal"] == 0:
        return f"{text}the same."
    sign, way = (1, "less") if row["over_optimal"] >= 0 else (-1, "more")
    text += f"{per_mwh(sign * row['over_optimal'])} {way}"
    if math.isnan(row["low"]):
        return f"{text}."
    noise = "within" if verdict(row) is Verdict.UNCLEAR else "beyond"
    return f"{text}{between(*sorted([sign * row['low'], sign * row['high']]))}, {noise} noise."


def scope(result: BacktestResult) -> str:
    """Say what was traded, and when."""
    settings, products = result.settings, result.days["delivery_start"].nunique()
    capacity = settings["capacity"] or settings["config"]["production"].get("capacity")
    wind = f"{capacity:,g} MW"
    if settings.get("is_scaled", True):
        wind = f"the data's output scaled to {wind}"
    minutes, skipped = settings["config"]["market"]["delivery_minutes"], len(result.skipped)
    text = f"{settings['start']} to {settings['end']}, {wind}: "
    text += f"{count(products, 'period')} of {minutes:g} minutes"
    return f"{text}, and {skipped:,} skipped." if skipped else f"{text}."


def _balance(result: BacktestResult) -> str:
    shares = result.breakdown["imbalance_share"]
    if shares.isna().any():
        return ""
    ours, theirs = (percent(shares[name], 1) for name in ("optimal", result.savings["against"]))
    if ours == theirs:
        return ""
    return f"The policy's imbalance was {ours} of the energy, against {theirs}."


def basis_of(settings: Mapping[str, Any], settlement: str) -> str:
    """Say in short what the money figures of a backtest with these `settings` rest on."""
    origin = "generated" if settings["generated"] else "real"
    parts = [f"{origin if settlement == 'imbalance_price' else 'assumed'} imbalance prices"]
    prices = _PRICES[settings["prices"]]
    if settings.get("index_is_day_ahead"):
        prices = "day-ahead prices in place of intraday ones"
    parts += [prices, "assumed trading costs"]
    if settings["config"].get("fitted_until", "") >= settings["start"]:
        parts.append("a config that was fitted on some of these days (hindsight)")
    if settings["protocol"] == "paper":
        parts.append("the paper's protocol (hindsight)")
    text = f"This rests on {', '.join(parts[:-1])} and {parts[-1]}."
    return f"The market is generated, not real. {text}" if settings["generated"] else text


def brief(result: BacktestResult, settlement: str) -> Brief:
    found, table, currency = result.savings, result.balancing.loc[settlement], result.currency
    cost, low, high, energy = (found[n] for n in ("cost", "cost_low", "cost_high", "energy_mwh"))
    question = f"Balancing cost, {_BASELINES[found['against']]}"
    paid = money(cost, currency) if cost >= 0 else f"{money(cost, currency)}, a gain"
    cards = [
        Card(question, paid, with_interval(cost, low, high, energy, currency)),
        _policys_saving(result),
        _sureness(found, verdict(table.loc[found["against"]]), currency),
    ]
    basis = basis_of(result.settings, settlement)
    if found["days"] < len(result.daily):
        basis += f" Only {found['days']:,} of the {len(result.daily):,} days have imbalance prices."
    return Brief(cards, _rival(table, found["against"], currency), _balance(result), basis)


def months(result: BacktestResult) -> TextTable:
    """Lay out the cost and the saving with a row for each month, and a last one for all."""
    table, currency = result.monthly, result.currency
    labels = [month.strftime("%b\N{NO-BREAK SPACE}%Y") for month in table.index]
    rows = [*zip(labels, table.to_dict("records"), strict=True), ("All", table.sum().to_dict())]
    header = [currency, "Cost without\nthe policy", "per\nMWh", "The policy\nsaves", "per\nMWh"]
    cells = []
    for label, row in rows:
        energy = row["energy_mwh"] or math.nan
        figures = [(number(row[n]), number(row[n] / energy, 2)) for n in ("cost", "saved")]
        cells.append([label, *figures[0], *figures[1]])
    return TextTable(header, cells)


def fills_text(fills: pd.DataFrame) -> str:
    """Say how much of what a log ordered was filled."""
    ordered, short = fills["quantity_mw"].sum(), fills["unfilled_mw"]
    text = (
        f"Of the MW in {count(len(fills), 'logged order')}, {percent(short.sum() / ordered, 1)} "
        f"were not filled; {(short > 0).sum():,} fell short"
    )
    if worse := (fills["beyond_limit_mw"] > 0).sum():
        text += f", and {worse:,} were filled beyond their limit price"
    return f"{text}."


def fills_tables(fills: pd.DataFrame) -> list[Block]:
    """Lay out where fills fell short: by side and by lead time, and the largest shortfalls."""
    hours = (fills["delivery_start"] - fills["time"]) / pd.Timedelta(hours=1)
    leads = pd.cut(hours, [-math.inf, *_LEADS.values()], labels=list(_LEADS))
    groups = {f"Orders to {side}": rows for side, rows in fills.groupby("action")}
    groups |= {
        f"{lead} ahead".capitalize(): rows for lead, rows in fills.groupby(leads, observed=True)
    }
    rows = []
    for label, orders in groups.items():
        ordered, short = orders["quantity_mw"].sum(), orders["unfilled_mw"].sum()
        rows.append(
            [
                label,
                f"{len(orders):,}",
                number(ordered, 1),
                number(short, 1),
                percent(short / ordered),
            ]
        )
    header = ["", "Orders", "Ordered, MW", "Unfilled, MW", "Share"]
    blocks: list[Block] = [("By side and by time to delivery", TextTable(header, rows))]
    largest = fills[fills["unfilled_mw"] > 0].nlargest(_SHORTFALLS_SHOWN, "unfilled_mw")
    rows = [
        [
            f"{order.delivery_start:%Y-%m-%d %H:%M}",
            f"{order.time:%d %b %H:%M}",
            f"{order.action} {order.quantity_mw:.4g}",
            number(order.limit_price, 2),
            f"{order.filled_mw:.4g}",
        ]
        for order in largest.itertuples()
    ]
    if rows:
        header = ["Delivery", "Ordered at", "Order, MW", "Limit", "Filled, MW"]
        blocks.append(("The largest shortfalls", TextTable(header, rows)))
    return blocks
