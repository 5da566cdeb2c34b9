"""How the time and memory of reading grow from one year of quarter-hours to ten.

Run `python -m benchmarks.reading`. It writes its own files, and exits with status 1 if a cost per
row at ten years is more than 1.5 times that at one year. Time is processor time; memory is the
peak of what Python and NumPy allocate, traced in a run of its own.
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from jaxsoc.data import read_intraday_prices, read_market, write_market

YEARS = (1, 3, 10)
LINEAR = 1.5
Reader = Callable[[], object]


def _numbers(rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.uniform(500, 9000, size).round(2)


def _smard_export(times: pd.DatetimeIndex, path: Path) -> Reader:
    rng, quarter = np.random.default_rng(0), pd.Timedelta("15min")
    local = times.tz_convert("Europe/Berlin").tz_localize(None)
    names = ["Biomasse", "Wind Offshore", "Wind Onshore", *(f"Werk {n}" for n in range(9))]
    columns = {
        "Datum von": local.strftime("%d.%m.%Y %H:%M"),
        "Datum bis": (local + quarter).strftime("%d.%m.%Y %H:%M"),
        **{f"{name} [MWh]": _numbers(rng, len(times)) for name in names},
    }
    pd.DataFrame(columns).to_csv(path, sep=";", decimal=",", index=False)
    return partial(read_market, path)


def _market_table(times: pd.DatetimeIndex, path: Path) -> Reader:
    rng = np.random.default_rng(0)
    names = ("forecast_mw", "actual_mw", "day_ahead_price")
    market = pd.DataFrame({name: _numbers(rng, len(times)) for name in names}, index=times)
    write_market(market.assign(capacity_mw=12_000.0), path)
    return partial(read_market, path)


def _trades(times: pd.DatetimeIndex, path: Path) -> Reader:
    """Two trades a product, in no order."""
    rng = np.random.default_rng(0)
    start = times.repeat(2)[rng.permutation(2 * len(times))]
    columns = {
        "delivery_start": start,
        "delivery_end": start + pd.Timedelta("15min"),
        "time": start - pd.to_timedelta(rng.integers(300, 30_000, len(start)), "s"),
        "price": _numbers(rng, len(start)),
        "volume": _numbers(rng, len(start)),
    }
    pd.DataFrame(columns).to_csv(path, index=False)
    return partial(read_intraday_prices, path)


def _seconds(read: Reader) -> float:
    start = time.process_time()
    read()
    return time.process_time() - start


def _megabytes(read: Reader) -> float:
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> int:
    cases = {"SMARD export": _smard_export, "market table": _market_table, "trades": _trades}
    worst = 0.0
    print(f"{'file':<14}{'years':>6}{'seconds':>9}{'MB':>7}   per row, against one year")
    with tempfile.TemporaryDirectory() as folder:
        for name, write in cases.items():
            per_year = []
            for years in YEARS:
                times = pd.date_range("2015-01-01", periods=years * 35_040, freq="15min", tz="UTC")
                read = write(times, Path(folder, "sample.csv"))
                seconds, megabytes = min(_seconds(read) for _ in range(2)), _megabytes(read)
                per_year.append(np.array([seconds, megabytes]) / years)
                growth = per_year[-1] / per_year[0]
                print(
                    f"{name:<14}{years:>6}{seconds:>9.2f}{megabytes:>7.0f}   "
                    f"time {growth[0]:.2f}, memory {growth[1]:.2f}",
                    flush=True,
                )
            worst = max(worst, *growth)
    return int(worst > LINEAR)


if __name__ == "__main__":
    sys.exit(main())
