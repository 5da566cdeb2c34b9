"""How the whole `jaxsoc backtest` command grows from 722 days to ten times as many.

Run `python -m benchmarks.backtest_cost FOLDER`, with the FOLDER of `benchmarks.german_years`. The
long run trades the same two years ten times over. Each run starts cold: it reads its file, compiles
and writes the report. A run of one day shows what that costs. Needs Linux, for the peak memory.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from jaxsoc.data import read_market, write_market

FIRST_DAY = pd.Timestamp("2023-01-09")
DAYS = (1, 722, 7_220)


def repeated(market: pd.DataFrame, days: int) -> pd.DataFrame:
    complete = market.dropna()
    rows = pd.concat([complete] * (days * 24 // len(complete) + 1))
    return rows.set_axis(pd.date_range(rows.index[0], periods=len(rows), freq="h", name="time"))


def measure(market: pd.DataFrame, days: int) -> tuple[float, float, float]:
    """Seconds on the clock, seconds of processor time, and peak memory in GB."""
    last_day = FIRST_DAY + pd.Timedelta(days=days - 1)
    words = "backtest market.csv --protocol paper --capacity 12000 --out out --json "
    words += f"--start {FIRST_DAY.date()} --end {last_day.date()}"
    with tempfile.TemporaryDirectory() as folder:
        write_market(repeated(market, days), Path(folder, "market.csv"))
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "jaxsoc.cli", *words.split()],
            cwd=folder,
            env=os.environ | {"JAXSOC_CACHE": folder},
            stdout=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"the backtest of {days} days failed")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20


def main(folder: str) -> None:
    market, processor = read_market(folder), []
    for days in DAYS:
        seconds, used, memory = measure(market, days)
        processor.append(used)
        print(f"{days:>5} days: {seconds:6.1f} s, processor {used:6.1f} s, {memory:.2f} GB")
    start_up, short, long = processor
    growth = (long - start_up) / (short - start_up)
    print(f"Start-up apart, ten times the days take {growth:.1f} times the processor time.")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(sys.argv[1])
