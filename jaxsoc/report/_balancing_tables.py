"""The desk's balancing costs as sentences and rows of text, for the page and for the terminal."""

import math

import pandas as pd

from jaxsoc.model import DeskMarket
from jaxsoc.report._backtest_tables import INDENT, Table, count
from jaxsoc.report._page import number, percent
from jaxsoc.report._style import strategy_label
from jaxsoc.trading import PREMIUMS, at_default
from jaxsoc.trading.backtest import BacktestResult

# Real prices come first: they are what was charged, and the premium is an assumption.
SETTLEMENTS = {"imbalance_price": "At real imbalance prices", "premium": "At the premium"}
STRATEGY_TERMS = (
    "Optimal is jaxsoc's policy. Day-ahead only sells the forecast at the auction and then waits. "
    "Follow forecast closes the gap to the latest forecast over all of the trading time, Slices "
    "from three hours before delivery, and Last hour in the last hour of trading. Buy back only "
    "buys back, while the price is below the curtailment price. Perfect foresight knows every "
    "price and the delivery."
)
COST_TERMS = (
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
_NIL = 1e-6  # EUR/MWh. Strategies that made the same trades differ by rounding.


def settlements(result: BacktestResult) -> dict[str, pd.DataFrame]:
    """The rows of `balancing` for each settlement that the data allow, by its title."""
    present = result.balancing.index.unique("settlement")
    return {title: result.balancing.loc[n] for n, title in SETTLEMENTS.items() if n in present}


def judged(result: BacktestResult) -> tuple[str, pd.DataFrame]:
    """Return the title and rows of the one settlement that gets a verdict.

    The premium is the policy's own assumption, so it judges only where there are no real prices.
    """
    return next(iter(settlements(result).items()))


def _verdict(row: pd.Series) -> str:
    """A rival against the optimal policy."""
    if math.isnan(row["low"]):
        return "no energy" if math.isnan(row["cost"]) else "too few days"
    return "dearer" if row["low"] > _NIL else "cheaper" if row["high"] < -_NIL else "within noise"


def _euros(amount: float) -> str:
    return number(amount, 3 if abs(amount) < 0.1 else 2)


def _listed(names: pd.Index) -> str:
    *others, last = map(strategy_label, names)
    return f"{', '.join(others)} and {last}" if others else last


def _finding(title: str, table: pd.DataFrame) -> str:
    costs, idle = table["cost"].drop("foresight"), table.loc["day_ahead"]
    if costs.isna().any():
        return f"{title}, there is no cost per MWh: no energy was available."
    best = costs.index[costs <= costs.min() + _NIL][0]
    text = f"{title}, {strategy_label(best)} cost least: {_euros(costs[best])} EUR per MWh"
    against = f", against Optimal's {_euros(costs['optimal'])}. Optimal cost"
    text += ". That is" if best == "optimal" else against
    sign, way = (1, "less") if idle["over_optimal"] >= 0 else (-1, "more")
    text += f" {_euros(sign * idle['over_optimal'])} {way} than only selling day-ahead"
    if math.isnan(idle["low"]):
        return f"{text}. It takes ten days to tell that from noise."
    low, high = sorted([sign * idle["low"], sign * idle["high"]])
    noise = "within" if _verdict(idle) == "within noise" else "beyond"
    text += f" (95 % interval {_euros(low)} to {_euros(high)}), which is {noise} noise."
    verdicts = table.drop(["optimal", "foresight", "day_ahead"]).apply(_verdict, axis=1)
    wordings = {
        "dearer": "It beat {} beyond noise.",
        "cheaper": "It lost to {} beyond noise.",
        "within noise": "Its difference from {} is within noise.",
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
    size = f"{short:.3g} EUR"
    if short != long:
        size += f" for a shortfall and {long:.3g} for a surplus"
    defaults = at_default(DeskMarket(premium_short=short, premium_long=long), PREMIUMS)
    origins = ("", ", of which one is an unfitted default", ", which is a default and not fitted")
    return f"{text}: {size}{origins[len(defaults)]}."


def _real_premium(result: BacktestResult) -> str:
    """What doing nothing really paid, which explains the gap between the two settlements."""
    table = settlements(result).get(SETTLEMENTS["imbalance_price"])
    if table is None or math.isnan(paid := table.loc["day_ahead", "premium_paid"]):
        return ""
    text = f" At real imbalance prices, Day-ahead only paid a premium of {number(paid, 2)}"
    low, high = table.loc["day_ahead", ["premium_low", "premium_high"]]
    if not math.isnan(low):
        text += f" (95 % interval {number(low, 2)} to {number(high, 2)})"
    return text + (": on average its imbalance gained." if paid < 0 else ".")


def findings(result: BacktestResult) -> list[str]:
    """Say which strategy cost least, by how much and how surely; then what the premium is."""
    title, table = judged(result)
    days, every = int(table["days"].iloc[0]), len(result.daily)
    cover = f", on {days:,} of the {every:,} days" if days < every else ""
    premium = _assumed_premium(result) + _real_premium(result)
    if title != SETTLEMENTS["premium"]:
        premium += " Costs at the premium rest on the policy's own assumption, and get no verdict."
    return [_finding(title + cover, table), premium]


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


def costs(result: BacktestResult) -> dict[str, Table]:
    """Return a table for each settlement, with a row for each strategy."""
    tables = {}
    for title, table in settlements(result).items():
        header = ["EUR per MWh", "Cost"]
        rows = [[strategy_label(name), number(cost, 3)] for name, cost in table["cost"].items()]
        if title == judged(result)[0]:
            header += ["Over Optimal", "95 % interval", "Verdict"]
            for cells, (name, row) in zip(rows, table.iterrows(), strict=True):
                cells += _against_optimal(name, row)
        tables[f"{title}, {count(int(table['days'].iloc[0]), 'day')}"] = Table(header, rows)
    return tables


def breakdown(result: BacktestResult) -> Table:
    """The cost's parts, the volumes and the risk, with a column for each strategy."""
    parts, tables = result.breakdown, settlements(result)
    total = tables[SETTLEMENTS["premium"]]["cost"]
    rows = [["Cost at the premium, EUR per MWh", *(number(cost, 3) for cost in total)]]
    rows += [[INDENT + label, *(number(x, 3) for x in parts[n])] for n, label in _COSTS.items()]
    rows += [[label, *(percent(x, 1) for x in parts[n])] for n, label in _SHARES.items()]
    for title, table in tables.items():
        rows += [
            [title, *[""] * len(table)],
            [f"{INDENT}Daily deviation, EUR", *map(number, table["daily_deviation"])],
            [f"{INDENT}Dearest 5 % of days, EUR a day", *map(number, table["worst_days"])],
        ]
    return Table(["", *(strategy_label(n).replace(" ", "\n", 1) for n in parts.index)], rows)
