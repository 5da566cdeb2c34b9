"""Reading EPEX SPOT's trade files: right prices, time against pandas, and memory for a month.

Run `python -m benchmarks.trade_files`. It writes thirty days of two million rows, which takes 11 GB
of disk until it ends. Its status is 1 if a price is wrong, if a day takes 1.5 times as long as a
plain `pandas.read_csv`, or if thirty days need 1.5 times the memory of one. Each reading runs in a
process of its own, and its memory is that process's peak resident size.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from jaxsoc.data import read_intraday_prices

LIMIT = 1.5
_MINUTE = 60_000  # In milliseconds.


def write_day(path: Path, day: int, rows: int) -> None:
    """Hours and quarter-hours, traded evenly from 15:00 the day before, which fills most bins."""
    rng, count = np.random.default_rng(day), rows * 6 // 10
    midnight = pd.Timestamp("2024-01-01T23:00Z").value // 10**6 + day * 1440 * _MINUTE
    minutes = rng.choice([15, 60], count)
    start = midnight + rng.integers(0, 1440, count) // minutes * minutes * _MINUTE
    made = rng.integers(midnight - 540 * _MINUTE, start - 5 * _MINUTE)

    def some(rare: str, usual: str, share: float) -> np.ndarray:
        return np.where(rng.random(count) < share, rare, usual)

    def stamps(times: np.ndarray, seconds: str) -> pl.Series:
        return pl.Series(times).cast(pl.Datetime("ms")).dt.strftime(f"%Y-%m-%dT%H:%M:{seconds}Z")

    ids = 10**9 + day * count + np.arange(count)
    columns = {
        "TradeId": ids,
        "RemoteTradeId": ids // 7,
        "Side": "BUY",
        "Product": np.where(minutes == 60, "XBID_Hour_Power", "XBID_Quarter_Hour_Power"),
        "DeliveryStart": stamps(start, "%S"),
        "DeliveryEnd": stamps(start + minutes * _MINUTE, "%S"),
        "ExecutionTime": stamps(made, "%S%.3f"),
        "DeliveryArea": rng.choice(["DE1", "DE2", "DE3", "DE4"], count),
        "TradePhase": some("AUCT", "CONT", 0.01),
        "UserDefinedBlock": some("Y", "N", 0.01),
        "SelfTrade": some("Y", "N", 0.01),
        "Price": rng.normal(80, 40, count).round(2),
        "Currency": "EUR",
        "Volume": rng.integers(1, 200, count) * minutes / 600,
        "VolumeUnit": "MWH",
        "OrderID": ids * 11,
    }
    buys = pl.DataFrame(columns)
    sales = buys.head(rows - count).with_columns(Side=pl.lit("SELL"))  # The rest are foreign.
    with path.open("wb") as file:
        file.write(b"# Continuous trades, generated\n")
        pl.concat([buys, sales]).sort("ExecutionTime").write_csv(file)


def _worst_error(path: Path) -> float:
    """In EUR/MWh, over every quarter-hour of trading in every product."""
    rows = pd.read_csv(path, skiprows=1).drop_duplicates("TradeId")
    rows = rows.query("TradePhase == 'CONT' and UserDefinedBlock == 'N' and SelfTrade == 'N'")
    steps = pd.to_datetime(rows["ExecutionTime"]).dt.ceil("15min")
    rows = rows.assign(step=steps, paid=rows["Price"] * rows["Volume"])
    prices, errors = read_intraday_prices(path), []
    for (start, end), trades in rows.groupby(["DeliveryStart", "DeliveryEnd"]):
        sums = trades.groupby("step")[["paid", "Volume"]].sum().asfreq("15min").ffill()
        errors.append(prices.path(start, end, sums.index) - sums["paid"] / sums["Volume"])
    return float(np.abs(np.concatenate(errors)).max())


def _peak_megabytes() -> float:
    """Linux's own count. `getrusage` would carry over the peak of the parent process."""
    return (
        int(Path("/proc/self/status").read_text(encoding="utf-8").partition("VmHWM:")[2].split()[0])
        / 1000
    )


def _cost(read: Callable[[], object]) -> np.ndarray:
    """Wall seconds, processor seconds of all threads, peak megabytes, and those before reading."""
    before, wall, processor = _peak_megabytes(), time.perf_counter(), time.process_time()
    read()
    seconds = [time.perf_counter() - wall, time.process_time() - processor]
    return np.array([*seconds, _peak_megabytes(), before])


def _alone(function: Callable, *arguments: object) -> np.ndarray:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--days", type=int, default=30)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"trades_{day:03}.csv") for day in range(args.days)]
        for day, path in enumerate(paths):
            write_day(path, day, args.rows)
        print(f"largest error of a price: {(error := _alone(_worst_error, paths[0])):.1e} EUR/MWh")
        readers = (
            partial(pd.read_csv, paths[0], skiprows=1),
            partial(read_intraday_prices, paths[0]),
        )
        plain, one = np.median([[_alone(_cost, read) for read in readers] for _ in range(3)], 0)
        os.environ["JAXSOC_CACHE"] = str(Path(folder, "cache"))
        save = partial(read_intraday_prices, paths, out=Path(folder, "prices.parquet"))
        month, again = _alone(_cost, save), _alone(_cost, save)
    print(f"{'':<18}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}{'at start':>10}")
    costs = {"pandas.read_csv": plain, "one day": one, f"{args.days} days, saved": month}
    costs["the same again"] = again
    for name, (wall, processor, peak, before) in costs.items():
        print(f"{name:<18}{wall:>8.1f}{processor:>8.1f}{peak:>9.0f}{before:>10.0f}")
    ratios = (*one[:2] / plain[:2], month[2] / one[2])
    print("ratios: wall {:.2f}, CPU {:.2f}, memory {:.2f}".format(*ratios))
    return int(not error < 1e-9 or max(ratios) >= LIMIT)


if __name__ == "__main__":
    sys.exit(main())
