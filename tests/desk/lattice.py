"""The desk's problem by brute force, from the model's definition and without its code.

Every trade between lattice positions is tried, with the price's revenue and the true settlement.
It takes problems like `small_desk`: no jumps, no correlation, and level impact and spread.
"""

import numpy as np
from scipy import special, stats


def _normalised(weights):
    return weights / weights.sum(axis=1, keepdims=True)


def at_the_opening(problem, shares=49, prices=91, positions=201):
    """Return the lattice's forecasts, prices and positions, and the later P&L from each."""
    market = problem.market
    energy, hours = float(problem.production.capacity) * market.delivery_hours, market.durations[0]
    horizons = market.delivery_start - market.trading_times
    known = 1 - 4 * np.interp(horizons, *problem.production.error_profile.T) ** 2
    sigmas = problem.price.sigma * np.interp(horizons, *problem.price.volatility_profile.T)
    x, q = np.linspace(0, 1, shares + 2)[1:-1], np.linspace(0, energy, positions)
    y = problem.start.price + 2.0 * (np.arange(prices) - prices // 2)
    floor = -np.inf if market.curtailment_price is None else market.curtailment_price

    size = 1 / (1 - known[-1]) - 1
    a, b = size * x[:, None], size * (1 - x[:, None])
    aversion, impact = market.imbalance_aversion or 0, market.imbalance_impact or 0
    margin = y - market.premium_long - aversion - floor
    cap = np.maximum(margin, 0) / (2 * impact) if impact else np.where(margin < 0, 0, np.inf)
    edges = np.linspace(0, 1, 4 * (positions - 1) + 1)
    chances = np.diff(special.betainc(a, b, edges), axis=1)
    imbalance = q[:, None] - energy * (edges[1:] + edges[:-1]) / 2
    value = np.empty((shares, prices, positions))
    for j, price in enumerate(y):
        left = np.maximum(imbalance, -cap[j])
        premium = np.where(left > 0, market.premium_short, market.premium_long)
        paid = price * left + (premium + aversion) * abs(left) + impact * left**2
        value[:, j] = chances @ (max(floor, -1e9) * (left - imbalance) - paid).T

    for n in reversed(range(market.steps)):
        size = 1 / (1 - known[n] / known[n + 1]) - 1
        wind = _normalised(stats.beta.pdf(x, size * x[:, None], size * (1 - x[:, None])))
        price = _normalised(stats.norm.pdf(y, y[:, None], sigmas[n] * np.sqrt(hours)))
        later = np.einsum("ai,bj,ijq->abq", wind, price, value, optimize=True)
        planned = energy * x[:, None, None] * (y >= floor)[:, None]
        later -= (market.risk_aversion or 0) / 2 * sigmas[n] ** 2 * hours * (q - planned) ** 2
        value = np.full_like(later, -np.inf)
        most = min(int(market.max_rate * hours / q[1] + 1e-9), positions - 1)
        fewest, most_here = -most, most
        if market.max_open is not None and n == market.steps - 1:
            limit, gap = market.max_open * market.delivery_hours, energy * x[:, None, None] - q
            lowest = np.where(cap[:, None] > limit, (gap - limit) / q[1], -np.inf)
            fewest = np.clip(np.ceil(lowest - 1e-9), -most, most)
            most_here = np.clip(np.floor((gap + limit) / q[1] + 1e-9), -most, most)
        for cells in range(-most, most + 1):
            allowed = np.broadcast_to((fewest <= cells) & (cells <= most_here), later.shape)
            u = cells * q[1]
            cost = market.impact * u**2 / (2 * hours) + (market.half_spread + market.fee) * abs(u)
            before = value[..., max(-cells, 0) : positions - max(cells, 0)]
            after = later[..., max(cells, 0) : positions - max(-cells, 0)]
            allowed = allowed[..., max(-cells, 0) : positions - max(cells, 0)]
            np.maximum(before, after + (u * y - cost)[:, None], out=before, where=allowed)
    return x, y, q, value


def optimum(problem, **sizes):
    x, y, q, value = at_the_opening(problem, **sizes)
    line = value[np.abs(x - problem.start.production).argmin(), len(y) // 2]
    return np.interp(problem.market.initial_position, q, line)


def best_bids(problem, share, hours, prices):
    """Return the MWh to sell at each price of an auction that closes `hours` before delivery."""
    x, y, q, value = at_the_opening(problem, prices=141)
    times = [hours, problem.market.delivery_start]
    known = 1 - 4 * np.interp(times, *problem.production.error_profile.T) ** 2
    size = 1 / (1 - known[0] / known[1]) - 1
    wind = _normalised(stats.beta.pdf(x[None], size * share, size * (1 - share)))[0]
    moves = _normalised(stats.norm.pdf(y, prices[:, None], problem.price.auction_sigma))
    earned = np.einsum("i,bj,ijq->bq", wind, moves, value) + prices[:, None] * q
    return q[earned.argmax(axis=1)]
