"""How often the calibration's 95 % intervals hold the truth: `python -m benchmarks.coverage`."""

import argparse
import json
from collections import defaultdict

import jax.random as jr
import numpy as np
from scipy import stats

from calibration import Estimate, fit_correlation, fit_price, fit_production
from jaxsoc import configure
from jaxsoc.model import Price, Production, simulate_deviations, simulate_production
from jaxsoc.progress import progress_bar

STEP = 0.25
TIMES = STEP * np.arange(97)
PRICE = Price()
PRODUCTION = Production(forecast=0.4 + 0.2 * np.sin(TIMES / 6))


def estimates(seed: int, days: int) -> dict[str, Estimate]:
    """Every estimate from one simulated data set of day-long paths."""
    key = jr.key(seed)
    actual = simulate_production(PRODUCTION, TIMES, key, days)
    deviations = simulate_deviations(PRICE, TIMES, key, days)
    wind = fit_production(PRODUCTION.forecast, actual, STEP)
    price = fit_price(deviations, STEP, seed=seed)
    fitted = {"production": wind.params, "price": price.params, "seed": seed}
    rho = fit_correlation(PRODUCTION.forecast, actual, deviations, STEP, **fitted)
    return price.estimates | rho.estimates | wind.estimates


def truth(name: str) -> float:
    if name == "alpha_theta0":
        return float(PRODUCTION.alpha * PRODUCTION.theta0)
    return float(getattr(PRODUCTION if hasattr(PRODUCTION, name) else PRICE, name))


def summarise(name: str, found: list[Estimate], sets: int) -> dict[str, float]:
    """A data set that gave no estimate counts as a miss."""
    value, error, low, high = np.array(found).T
    return {
        "covered": float(np.sum((low <= truth(name)) & (truth(name) <= high)) / sets),
        "bias": float(value.mean() / truth(name) - 1),
        "error_over_spread": float(np.median(error) / value.std(ddof=1)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=150, help="data sets (default: %(default)s)")
    parser.add_argument("--days", type=int, default=120, help="in each (default: %(default)s)")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    args = parser.parse_args()
    if args.sets < 2 or args.days < 1:
        parser.error("there must be at least 2 sets of 1 day")
    configure()
    found = defaultdict(list)
    with progress_bar("Data sets", args.sets) as advance:
        for seed in range(args.sets):
            for name, estimate in estimates(seed, args.days).items():
                found[name].append(estimate)
            advance(1)
    rows = {name: summarise(name, values, args.sets) for name, values in found.items()}
    if args.json:
        print(json.dumps(rows, indent=2))
        return
    low, high = np.array(stats.binom.interval(0.95, args.sets, 0.95)) / args.sets
    print(
        f"{args.sets} data sets of {args.days} days of quarter-hours, with the paper's parameters."
    )
    print(f"Exact intervals would mostly cover between {low:.1%} and {high:.1%}.\n")
    print(f"{'parameter':<22}{'covered':>9}{'bias':>9}{'standard error / spread':>26}")
    for name, row in rows.items():
        covered, bias, ratio = row.values()
        print(f"{name:<22}{covered:>9.1%}{bias:>+9.1%}{ratio:>26.2f}")


if __name__ == "__main__":
    main()
