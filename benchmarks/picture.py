"""The README's picture: `python -m benchmarks.picture docs/one_product.png`."""

import sys
from pathlib import Path

import jax
import numpy as np
from jaxtyping import Float

import jaxsoc
from jaxsoc.model import DeskPaths
from jaxsoc.report._style import INK, MUTED, PALETTE, finish, new_figure, with_legend

DESK = Path(__file__).parents[1] / "examples" / "desk.toml"
HOURS_SHOWN = 3  # Earlier, the example's spread and impact are so high that the policy only waits.


def _typical(paths: DeskPaths, ledgers: jaxsoc.Ledger) -> int:
    """The path nearest the medians of forecast error, turnover, imbalance and price move."""
    error, move = paths.delivered - ledgers.positions[:, 0], paths.closing_price - paths.price[:, 0]
    sizes = np.abs([error, ledgers.turnover, ledgers.imbalance, move])
    return int(np.abs(sizes / np.median(sizes, axis=1, keepdims=True) - 1).max(axis=0).argmin())


def _band(policy: jaxsoc.Policy, path: DeskPaths, full: float) -> Float[np.ndarray, "2 steps"]:
    """At each decision, the position below which the policy sells, and that above which it buys."""
    positions = np.linspace(0, full, 1001)
    times = policy.problem.market.trading_times[:-1]
    rates = np.asarray(policy.rate(times, path.production, path.price, positions[:, None]))
    return positions[[(rates[:-1] > 0).sum(axis=0), (rates[:-1] >= 0).sum(axis=0)]]


def main() -> None:
    jaxsoc.configure()
    problem = jaxsoc.load_problem(DESK)
    assert isinstance(problem, jaxsoc.DeskProblem)
    policy = jaxsoc.solve(problem).policy
    paths = jaxsoc.simulate(problem, jax.random.key(0), 200)
    assert isinstance(paths, DeskPaths)
    ledgers = jax.vmap(lambda path: jaxsoc.trade(problem, policy, path))(paths)
    chosen = _typical(paths, ledgers)
    path, ledger = jax.tree.map(lambda values: np.asarray(values[chosen]), (paths, ledgers))

    market, full = problem.market, float(problem.full_delivery)
    hours = market.gate_closure - np.asarray(market.trading_times)
    to_mw = 60 / market.delivery_minutes
    figure = new_figure(10, 4.4)
    title = "Simulated: a 100 MW wind farm trades one quarter-hour's output with jaxsoc"
    figure.suptitle(title, color=INK, fontsize=12)
    power, price = figure.subplots(2, sharex=True, height_ratios=(3, 1))

    forecast, (low, high) = to_mw * full * path.production, to_mw * _band(policy, path, full)
    power.plot(hours[:-1], forecast, color=INK, lw=1, label="Latest forecast")
    band: dict = {"color": PALETTE[4], "alpha": 0.3, "lw": 0}
    power.fill_between(hours[:-1], low, high, label="No-trade band: hold while inside", **band)
    # A decision's trade is drawn at that decision, beside the band that it answers.
    sold = to_mw * np.append(ledger.positions[1:], ledger.positions[-1])
    power.plot(hours, sold, color=PALETTE[0], lw=2.4, label="Position: sold so far")
    power.plot(0, to_mw * path.delivered, "o", color=PALETTE[5], ms=8, label="Delivered")
    power.set_ylim(min(forecast.min(), sold.min()) - 10, max(forecast.max(), sold.max()) + 5)
    words: dict = {"transform": power.transAxes, "color": MUTED, "ha": "right", "va": "center"}
    power.text(0.98, 0.92, "Above the band: buy back", **words)
    power.text(0.98, 0.08, "Below the band: sell", **words)
    with_legend(power, "", "MW", columns=4)

    shown, prices = hours <= HOURS_SHOWN + 1e-9, np.append(path.price, path.closing_price)
    price.plot(hours[shown], prices[shown], color=MUTED)
    price.set_xlim(HOURS_SHOWN, -0.05)
    finish(price, "Hours until trading closes", "Price\n(EUR/MWh)")
    figure.align_ylabels()
    figure.savefig(sys.argv[1], dpi=110)


if __name__ == "__main__":
    main()
