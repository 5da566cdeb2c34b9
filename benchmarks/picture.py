"""The README's picture: `python -m benchmarks.picture docs/one_day.png`."""

import sys
from pathlib import Path

import jax
from matplotlib.figure import Figure

import jaxsoc
from jaxsoc.report._style import INK, MUTED, strategy_colour, strategy_label, with_legend


def main() -> None:
    jaxsoc.configure()
    problem = jaxsoc.load_problem(Path(__file__).parents[1] / "examples" / "farm.toml")
    path = jax.tree.map(lambda paths: paths[0], jaxsoc.simulate(problem, jax.random.key(0), 1))
    ledgers = {
        "optimal": jaxsoc.trade(problem, jaxsoc.solve(problem).policy, path),
        "foresight": jaxsoc.foresight(problem, path),
        "follow_forecast": jaxsoc.trade(problem, jaxsoc.follow_forecast, path),
    }
    figure, hours = Figure(figsize=(10, 3), layout="constrained"), problem.market.trading_times
    prices, positions = figure.subplots(1, 2)
    prices.plot(hours[:-1], path.price, color=INK, label="Simulated price")
    prices.plot(hours, problem.price.mean(hours), "--", color=MUTED, label="Its forecast")
    for name, ledger in ledgers.items():
        style = {"color": strategy_colour(name), "label": strategy_label(name)}
        positions.plot(hours, ledger.positions, **style)
    with_legend(prices, "Hours from the opening", "Price (EUR/MWh)")
    with_legend(positions, "Hours from the opening", "Position (MWh sold)")
    figure.savefig(sys.argv[1], dpi=100)


if __name__ == "__main__":
    main()
