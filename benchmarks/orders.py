"""How soon `jaxsoc orders --stream` answers, and its memory: `python -m benchmarks.orders`.

Run it on an idle Linux machine. It times each book from the client's side of the pipe.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import jaxsoc
from benchmarks.cases import DESK
from benchmarks.speed import run_alone

PRODUCTS, QUARTER = 96, pd.Timedelta("15min")
_DISTINCT = 500  # Books, over five days, which are sent in turn.
_OTHER_SIZE_EVERY = 10


def _book(rng: np.random.Generator, now: pd.Timestamp, rows: int) -> bytes:
    """The next so many quarter-hours, with quotes and with times of their own."""
    starts = pd.date_range(now.ceil(QUARTER) + QUARTER, periods=rows, freq=QUARTER)
    mid, forecast = rng.normal(50, 50, rows), rng.uniform(5, 95, rows)
    columns = {
        "delivery_start": starts,
        "delivery_end": starts + QUARTER,
        "forecast_mw": forecast,
        "position_mw": (forecast + rng.uniform(-5, 5, rows)).round(1),
        "bid": mid.round(2) - 1,
        "ask": mid.round(2) + 1,
        "forecast_time": now - QUARTER,
        "price_time": now - pd.to_timedelta(rng.uniform(0, 600, rows), "s"),
    }
    book = pd.DataFrame(columns).to_json(orient="records", date_format="iso")
    return f'{{"now": "{now.isoformat()}", "book": {book}}}\n'.encode()


def _megabytes(process: subprocess.Popen) -> float:
    return (
        int(Path(f"/proc/{process.pid}/statm").read_text(encoding="utf-8").split()[1])
        * 4096
        / 2**20
    )


def _stream(folder: Path, count: int) -> tuple[np.ndarray, np.ndarray, list[float]]:
    """The seconds of each book, whether one of another size came before it, and the memory."""
    rng, log = np.random.default_rng(0), folder / "log.jsonl"
    times = pd.date_range("2025-06-02", periods=_DISTINCT, freq=QUARTER, tz="UTC")
    books = [_book(rng, now, PRODUCTS) for now in times]
    others = [_book(rng, times[0], rows) for rows in range(1, 301)]
    words = ["-m", "jaxsoc.cli", "orders", folder / "policy.npz", "--stream", "--log", log]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    seconds, memory = np.zeros(count), []
    with subprocess.Popen([sys.executable, *words], **pipes) as process:

        def ask(line: bytes) -> bytes:
            process.stdin.write(line)
            process.stdin.flush()
            return process.stdout.readline()

        ask(b"[]\n")  # Waits for the start.
        for number in range(count):
            if number % _OTHER_SIZE_EVERY == 0:
                ask(others[number // _OTHER_SIZE_EVERY % len(others)])
            start = time.perf_counter()
            answer = ask(books[number % _DISTINCT])
            seconds[number] = time.perf_counter() - start
            assert answer.count(b'"action"') == PRODUCTS and b'"stale"' not in answer
            if (number + 1) % (count // 100) == 0:
                memory.append(_megabytes(process))
                log.unlink()
        process.stdin.close()
    return seconds, np.arange(count) % _OTHER_SIZE_EVERY == 0, memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=100_000)
    parser.add_argument("--baseline", type=float, help="its seconds, if they are known")
    args = parser.parse_args()
    jaxsoc.configure(cpu_devices=1)
    baseline = (
        args.baseline or json.loads(run_alone("benchmarks.cases", ["baseline"])[0])["seconds"]
    )
    with tempfile.TemporaryDirectory() as folder:
        problem = jaxsoc.load_problem(DESK).replace(trading_minutes=15 * (PRODUCTS + 1))
        jaxsoc.save_policy(jaxsoc.solve(problem).policy, Path(folder, "policy.npz"))
        seconds, follows, memory = _stream(Path(folder), args.books)
    print("| books | median, ms | 99th percentile, ms | its share of the baseline |")
    print("|---|--:|--:|--:|")
    for name, own in (("All", seconds), ("After one of another size", seconds[follows])):
        median, slow = np.percentile(own, [50, 99])
        print(f"| {name} | {median * 1e3:.1f} | {slow * 1e3:.1f} | 1/{baseline / slow:,.0f} |")
    shares = ", ".join(f"{memory[share - 1]:,.0f} after {share} %" for share in (1, 10, 50, 100))
    print(
        f"\nBaseline: {baseline:.3g} s. Slowest book: {seconds.max() * 1e3:.0f} ms. MB: {shares}."
    )


if __name__ == "__main__":
    main()
