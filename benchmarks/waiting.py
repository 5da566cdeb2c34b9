"""How long a desk waits, beside an earlier release: `python -m benchmarks.waiting [COMMIT]`.

Run it in a clone, on an idle machine. The two versions take turns, with the same libraries, and
each figure is the least of its rounds.
"""

import argparse
import compileall
import io
import shutil
import subprocess
import tarfile
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from benchmarks.cases import DESK, SCENARIO
from benchmarks.speed import desk_backtest, run_alone

ROOT = Path(__file__).parents[1]
_PACKAGES = ("jaxsoc", "calibration")
_SOLVE = "One solve, compiled"


def _unpack(commit: str, folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", commit, *_PACKAGES], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def _compiled(source: Path, cache: Path, setup: str, call: str) -> float:
    """Return the least seconds that a call takes once it has been compiled."""
    call = f"jax.block_until_ready({call})"
    setup = f"import jax, jaxsoc; jaxsoc.configure(cpu_devices=1); {setup}; {call}"
    words = ["-n", 1, "-r", 5, "-u", "sec", "-s", setup, call]
    return float(run_alone("timeit", words, str(cache), source)[0].split(":")[1].split()[0])


def _waits(source: Path, folder: Path, year: list[object]) -> Iterator[tuple[str, float]]:
    """Time each job once with the code in `source`."""
    cache, policy = folder / "cache", folder / "policy.npz"

    def command(*words: object, shares_cache: bool = False) -> float:
        _, figures = run_alone("jaxsoc.cli", [*words], str(cache) if shares_cache else None, source)
        return figures["seconds"]

    def solve(scenario: Path, method: str) -> float:
        setup = f"problem = jaxsoc.load_problem({str(scenario)!r})"
        return _compiled(source, cache, setup, f"jaxsoc.solve(problem, {method!r})")

    yield "`jaxsoc solve`, cold", command("solve", DESK, "--out", policy, shares_cache=True)
    yield "`jaxsoc solve`, warm", command("solve", DESK, "--out", policy, shares_cache=True)
    yield _SOLVE, solve(DESK, "desk")
    yield "`jaxsoc solve --sensitivities`, cold", command("solve", DESK, "--sensitivities")
    yield "A year of quarter-hours, cold", command(*year)
    orders = "orders", policy, DESK.with_name("book.csv"), "--now", "2025-06-02T12:00+02:00"
    yield "`jaxsoc orders`, warm", min(command(*orders, shares_cache=True) for _ in range(4))
    yield "`jaxsoc --help`", min(command("--help") for _ in range(3))
    yield "The reduced solver, compiled", solve(SCENARIO, "reduced")
    yield "The grid solver, compiled", solve(SCENARIO, "grid")
    shutil.rmtree(cache)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="664d758")
    parser.add_argument("--rounds", type=int, default=2)
    args = parser.parse_args()
    seconds: dict[str, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sources = folder / "earlier", folder / "present"
        _unpack(args.commit, sources[0])
        for package in _PACKAGES:
            shutil.copytree(ROOT / package, sources[1] / package)
        compileall.compile_dir(folder, quiet=1)  # As pip does when it installs.
        year = desk_backtest(folder, 365)
        for _ in range(args.rounds):
            for side, source in enumerate(sources):
                for job, wait in _waits(source, folder, year):
                    seconds[job][side].append(wait)
        setup = f"from benchmarks.cases import desk_pass; work = desk_pass({str(DESK)!r})"
        one_pass = _compiled(ROOT, folder / "cache", setup, "work()")
    print(f"| | `{args.commit}`, s | now, s | ratio |\n|---|--:|--:|--:|")
    for job, both in seconds.items():
        before, now = map(min, both)
        print(f"| {job} | {before:.3g} | {now:.3g} | {now / before:.2f} |")
    passes = min(seconds[_SOLVE][1]) / one_pass
    print(f"\nOne pass over the desk solver's arrays takes {one_pass:.2g} s, a solve {passes:.0f}.")


if __name__ == "__main__":
    main()
