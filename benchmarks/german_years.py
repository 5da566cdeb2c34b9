"""The table of docs/paper/backtesting.md: two German years under each protocol, and a small farm.

Run `python -m benchmarks.german_years FOLDER [ROW ...]`, where FOLDER holds SMARD's hourly exports
for 2023 and 2024: day-ahead forecast, actual generation, prices and installed capacity. The farm's
row needs the grid solver, and takes far longer than the others.
"""

import argparse
from typing import Any

import pandas as pd

from jaxsoc import Config, Market, configure
from jaxsoc.data import read_market
from jaxsoc.trading.backtest import BacktestResult, backtest

PERIOD = {"start": "2023-01-09", "end": "2024-12-30"}
DESK = Market(impact=0.1, penalty=145, max_rate=60, min_position=0, max_position=100, half_spread=1)
FARM = {"config": Config(market=DESK), "capacity": 100, "position": "day-ahead", "grid": "fast"}
ROWS: dict[str, dict[str, Any]] = {
    "paper": {"protocol": "paper", "capacity": 12_000},
    "causal": {"capacity": 12_000},
    "farm": FARM,
}


def describe(result: BacktestResult) -> str:
    money = ["mean_pnl", "median_pnl", "expected_shortfall", "pnl_per_mwh"]
    volumes = ["delivered_mwh", "turnover_mwh", "absolute_imbalance_mwh"]
    parts = (result, result.performance[money + volumes].T, result.gains.T, *result.caveats)
    with pd.option_context(
        "display.float_format", "{:,.3f}".format, "display.max_columns", None, "display.width", 200
    ):
        return "\n".join(map(str, parts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"no such row: {', '.join(unknown)}")
    configure()
    market = read_market(args.folder)
    for name in args.rows or ROWS:
        result = backtest(market, **PERIOD, **ROWS[name], progress=True)
        print(f"\n== {name} ==\n{describe(result)}", flush=True)


if __name__ == "__main__":
    main()
