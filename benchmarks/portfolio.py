"""How the time of `portfolio` grows with the farms: `python -m benchmarks.portfolio`.

Each farm and pool is fitted on 60 generated days, and traded on 90 more. One portfolio is run
first, so that compiling is timed apart.
"""

import time
import warnings

import numpy as np
import pandas as pd

import jaxsoc
from jaxsoc.data import generate_market

SIZES = (5, 50)
_CONFIG = jaxsoc.DeskConfig(market=jaxsoc.DeskMarket(delivery_minutes=60, decision_minutes=15))


def _farms(count: int) -> dict[str, pd.DataFrame]:
    """Give each farm its own wind, and all of them the first one's prices."""
    tables = [generate_market(150, seed=seed, capacity=50.0) for seed in range(count)]
    prices = tables[0]["day_ahead_price"]
    noise = np.random.default_rng(0).normal(0, 5, len(prices))
    shared = {"day_ahead_price": prices, "intraday_index": prices + noise}
    shared |= {"imbalance_price_short": prices + 20, "imbalance_price_long": prices - 15}
    return {
        f"farm {number}": table.drop(columns="imbalance_price").assign(**shared)
        for number, table in enumerate(tables)
    }


def _seconds(count: int) -> float:
    farms, start = _farms(count), time.perf_counter()
    jaxsoc.portfolio(farms, _CONFIG, start="2024-03-01")
    return time.perf_counter() - start


def main() -> None:
    jaxsoc.configure()
    warnings.simplefilter("ignore")
    first = _seconds(SIZES[0])
    seconds = [_seconds(count) for count in SIZES]
    print(f"Starting and compiling: {first - seconds[0]:.1f} s\n")
    print("| farms | backtests | seconds | times the first row's |\n|--:|--:|--:|--:|")
    for count, taken in zip(SIZES, seconds, strict=True):
        print(f"| {count} | {2 * count + 1} | {taken:.1f} | {taken / seconds[0]:.1f} |")


if __name__ == "__main__":
    main()
