"""Time, peak memory and regret side by side: `python -m benchmarks.speed`.

Run it on an idle machine. With JAXSOC_DATA set it also times the two German years.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.cases import CASES, DESK, Figures, peak_megabytes
from jaxsoc import load_problem, save_scenario
from jaxsoc.data import generate_market, write_market

_COLUMNS = {
    "seconds": ("seconds", "{:.3g}"),
    "speed": ("times the baseline's speed", "{:,.1f}"),
    "compile": ("compile, s", "{:.1f}"),
    "mb": ("peak MB", "{:,.0f}"),
    "file_mb": ("policy file, MB", "{:.1f}"),
    "regret": ("regret, %", "{:.4f}"),
    "regret_error": ("±", "{:.4f}"),
    "value_error": ("value error, %", "{:+.2f}"),
}
_SERIES = {"baseline": "#555555", "grid paper": "#E69F00", "grid": "#D55E00", "reduced": "#0072B2"}
_LEAST_REGRET = 1e-4


def run_alone(
    module: str, words: list[object], cache: str | None = None, source: Path | None = None
) -> tuple[str, Figures]:
    """A whole process, by default with no compiled programs at hand. `source` holds other code."""
    with (
        tempfile.TemporaryDirectory() as empty,
        tempfile.TemporaryFile("w+", encoding="utf-8") as errors,
    ):
        command, start = [sys.executable, "-m", module, *map(str, words)], time.perf_counter()
        environment = os.environ | {"JAXSOC_CACHE": cache or empty}
        # SuperLU's many tiny BLAS calls are several times slower on more than one thread.
        environment["OPENBLAS_NUM_THREADS"] = "1"
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        process = subprocess.Popen(
            command,
            cwd=source,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=errors,
            encoding="utf-8",
        )
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            errors.seek(0)
            raise SystemExit(f"{' '.join(command)} failed:\n{errors.read()}")
    return output, {"seconds": time.perf_counter() - start, "mb": peak_megabytes(usage)}


def _commands(folder: Path) -> Iterator[tuple[str, Figures]]:
    demo = ["demo", "--model", "paper", "--out", folder / "demo"]
    yield "the paper's demo, cold", run_alone("jaxsoc.cli", demo)[1]
    paper = ["--protocol", "paper", "--capacity", 12000]
    if data := os.environ.get("JAXSOC_DATA"):
        files = Path(data, "smard", "germany_2023_2024")
        days = ["--start", "2023-01-09", "--end", "2024-12-30", "--out", folder / "german"]
        yield (
            "722 German days, cold",
            run_alone("jaxsoc.cli", ["backtest", files, *paper, *days])[1],
        )
    for count in (60, 365, 3650):  # The first only fills the cache.
        write_market(generate_market(count), folder / "market.csv")
        words = ["backtest", folder / "market.csv", *paper, "--out", folder / str(count)]
        figures = run_alone("jaxsoc.cli", words, str(folder / "cache"))[1]
        if count > 60:
            yield f"{count:,} generated days, compiled", figures


def desk_backtest(folder: Path, days: int) -> list[object]:
    """Return the command that trades every quarter-hour of a market that it writes to `folder`.

    Each has 96 decisions, curtailment and simulated prices.
    """
    config, market = folder / "desk.toml", folder / "market.csv"
    save_scenario(load_problem(DESK).replace(lot=None), config)
    write_market(generate_market(days), market)
    return ["backtest", market, "--config", config, "--simulate-prices", "--out", folder / "out"]


def _desk_years(folder: Path) -> Iterator[tuple[str, Figures]]:
    figures = run_alone("jaxsoc.cli", desk_backtest(folder, 3650))[1]
    yield "desk, ten years of quarter-hours, cold", figures


def _draw(results: dict[str, Figures], path: Path) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    left = {name: f for name, f in results.items() if "regret" in f and "float32" not in name}
    for series, colour in _SERIES.items():
        points = {name: left.pop(name) for name in list(left) if name.startswith(series)}
        seconds = [figures["seconds"] for figures in points.values()]
        regrets = [max(figures["regret"], _LEAST_REGRET) for figures in points.values()]
        axes.loglog(seconds, regrets, "o-", color=colour)
        for name, *place in zip(points, seconds, regrets, strict=True):
            offset = (0, -14 if name == "baseline" else 7)
            axes.annotate(
                name, (place[0], place[1]), offset, textcoords="offset points", ha="center"
            )
    axes.set(xlabel="seconds per solve", ylabel=f"regret, % (drawn from {_LEAST_REGRET:g} up)")
    axes.margins(0.12)
    axes.grid(alpha=0.25)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path, default=Path("out/regret.png"))
    parser.add_argument("--desk", action="store_true", help="time the desk's model instead")
    args = parser.parse_args()
    results: dict[str, Figures] = {}

    def show(name: str, figures: Figures) -> None:
        results[name] = figures
        figures["speed"] = results["baseline"]["seconds"] / figures["seconds"]
        cells = (
            form.format(figures[k]) if k in figures else "" for k, (_, form) in _COLUMNS.items()
        )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)

    print(f"| case | {' | '.join(title for title, _ in _COLUMNS.values())} |")
    print("|---|" + "---:|" * len(_COLUMNS))
    for name in CASES:
        if name == "baseline" or ("desk" in name) == args.desk:
            show(name, json.loads(run_alone("benchmarks.cases", [name])[0]))
    with tempfile.TemporaryDirectory() as folder:
        for name, figures in (_desk_years if args.desk else _commands)(Path(folder)):
            show(name, figures)
    if not args.desk:
        args.picture.parent.mkdir(parents=True, exist_ok=True)
        _draw(results, args.picture)


if __name__ == "__main__":
    main()
