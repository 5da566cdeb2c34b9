"""The desk's balancing costs as sentences and rows of text, for the page and for the terminal."""

import math

import pandas as pd

from jaxsoc.report._backtest_tables import INDENT, Table, count
from jaxsoc.report._page import number, percent
from jaxsoc.report._style import strategy_label
from jaxsoc.trading.backtest import BacktestResult

SETTLEMENTS = {"premium": "At the premium", "imbalance_price": "At real imbalance prices"}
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
    return {SETTLEMENTS[name]: result.balancing.loc[name] for name in present}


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


def findings(result: BacktestResult) -> list[str]:
    """Which strategy, by how much and how sure: a paragraph for each settlement."""
    return [_finding(title, table) for title, table in settlements(result).items()]


def costs(result: BacktestResult) -> dict[str, Table]:
    """A table for each settlement, with a row for each strategy."""

    def cells(name: str, row: pd.Series) -> list[str]:
        if name == "optimal":
            return ["", "", ""]
        verdict = "hindsight" if name == "foresight" else _verdict(row)
        decimals = 1 if abs(row["over_optimal"]) > 10 else 3
        interval = " to ".join(number(row[end], decimals) for end in ("low", "high"))
        return [
            number(row["over_optimal"], 3),
            "–" if math.isnan(row["low"]) else interval,
            verdict,
        ]

    return {
        f"{title}, {count(int(table['days'].iloc[0]), 'day')}": Table(
            ["EUR per MWh", "Cost", "Over Optimal", "95 % interval", "Verdict"],
            [
                [strategy_label(name), number(row["cost"], 3), *cells(name, row)]
                for name, row in table.iterrows()
            ],
        )
        for title, table in settlements(result).items()
    }


def breakdown(result: BacktestResult) -> Table:
    """The cost's parts, the volumes and the risk, with a column for each strategy."""
    parts, tables = result.breakdown, settlements(result)
    total = tables[SETTLEMENTS["premium"]]["cost"]
    rows = [["Balancing cost, EUR per MWh", *(number(cost, 3) for cost in total)]]
    rows += [[INDENT + label, *(number(x, 3) for x in parts[n])] for n, label in _COSTS.items()]
    rows += [[label, *(percent(x, 1) for x in parts[n])] for n, label in _SHARES.items()]
    for title, table in tables.items():
        rows += [
            [f"A day's cost {title.lower()}, EUR", *[""] * len(table)],
            [f"{INDENT}Standard deviation", *map(number, table["daily_deviation"])],
            [f"{INDENT}Mean of the dearest 5 %", *map(number, table["worst_days"])],
        ]
    return Table(["", *(strategy_label(n).replace(" ", "\n", 1) for n in parts.index)], rows)
