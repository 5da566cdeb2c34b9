"""Pictures of the desk's policy: its no-trade band, and a bid."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes

from jaxsoc._wording import DEFAULT_CURRENCY
from jaxsoc.errors import InputError
from jaxsoc.model import DeskProblem
from jaxsoc.report._style import INK, PALETTE, axes_or_new, finish, with_legend
from jaxsoc.solvers import Policy

_BISECTIONS = 30


def _band(policy: Policy, problem: DeskProblem) -> Float[np.ndarray, "2 steps"]:
    """At each decision, the position below which the policy sells, and that above which it buys."""
    times, (share, price, _) = problem.market.trading_times[:-1], problem.start_state
    low, high = np.zeros((2, len(times))), np.full((2, len(times)), float(problem.full_delivery))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        rates = np.asarray(policy.rate(times, share, price, middle))
        is_below = np.stack([rates[0] > 0, rates[1] >= 0])
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return (low + high) / 2


def plot_no_trade_band(
    policy: Policy,
    production: float | None = None,
    price: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the positions at which a desk policy sells, holds and buys, as gate closure nears.

    The forecast `production` (a share of capacity) and the `price` (EUR/MWh) are held fixed. By
    default they are those of the problem's start.
    """
    if not isinstance(policy.problem, DeskProblem):
        raise InputError("the no-trade band is drawn for the desk's model only")
    given = {"start_production": production, "start_price": price}
    problem = policy.problem.replace(**{k: v for k, v in given.items() if v is not None})
    market, energy = problem.market, float(problem.full_delivery)
    share, price, _ = map(float, problem.start_state)
    hours, forecast = market.gate_closure - market.trading_times, share * energy
    low, high = np.pad(_band(policy, problem), ((0, 0), (0, 1)), mode="edge")
    bottom, top = min(low.min(), forecast), max(high.max(), forecast)
    margin = 0.2 * (top - bottom) + 0.005 * energy
    bottom, top = max(bottom - margin, -0.01 * energy), min(top + margin, 1.01 * energy)

    ax = axes_or_new(ax)
    for lower, upper, colour, alpha, label in (
        (np.minimum(high, top), min(top, energy), PALETTE[1], 0.15, "Buy"),
        (low, high, PALETTE[0], 0.45, "Hold"),
        (max(bottom, 0.0), low, PALETTE[2], 0.15, "Sell"),
    ):
        style: dict = {"color": colour, "alpha": alpha, "lw": 0, "label": label}
        ax.fill_between(hours, lower, upper, step="post", **style)
    ax.plot(hours, np.transpose([low, high]), drawstyle="steps-post", color=PALETTE[0], lw=1)
    ax.axhline(forecast, linestyle="--", color=INK, linewidth=1.1, label="Forecast")
    ax.set(xlim=(hours[0], 0), ylim=(bottom, top))
    xlabel = f"Hours to gate closure, at {price:g} {problem.venue.currency}/MWh"
    xlabel = xlabel.replace("-", "−")
    return with_legend(ax, xlabel, "Position (MWh sold)", columns=4)


def plot_bid_curve(
    bids: pd.DataFrame, delivery_start: pd.Timestamp | str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the MW that one product's bid sells at each price of the auction.

    `bids` is what `jaxsoc.bids` gives. The product is that with this `delivery_start`, by default
    the first. The level ends of the curve are cut short.
    """
    zone, starts = bids.attrs.get("timezone", "UTC"), bids["delivery_start"]
    start = pd.Timestamp(starts.min() if delivery_start is None else delivery_start)
    start = start.tz_convert(zone) if start.tz else start.tz_localize(zone)
    if (curve := bids[starts == start]).empty:
        raise InputError(f"there is no bid for the delivery at {start}")
    ax, prices, sold = axes_or_new(ax), curve["price"].to_numpy(), curve["quantity_mw"].to_numpy()
    ax.plot(prices, sold, "o-", color=PALETTE[0], markersize=3)
    if (rise := np.ptp(sold)) > 0:
        low = prices[sold <= sold[0] + 0.01 * rise][-1]
        high = prices[sold >= sold[-1] - 0.01 * rise][0]
        ax.set_xlim(low - 0.3 * (high - low), high + 0.3 * (high - low))
    ax.set_ylim(0, 1.1 * sold.max() or 1.0)
    currency = bids.attrs.get("currency", DEFAULT_CURRENCY)
    return finish(ax, f"Price at the auction ({currency}/MWh)", f"MW sold for {start:%d %b %H:%M}")
