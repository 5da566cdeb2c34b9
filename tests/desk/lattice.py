"""The desk's problem by brute force, from the model's definition and without its code.

Every trade between lattice positions is tried, with the price's revenue and the true settlement.
It takes problems like `small_desk`: no jumps, no correlation, and level impact and spread.
"""

import numpy as np
from scipy import special, stats


def _normalised(weights):
    return weights / weights.sum(axis=1, keepdims=True)


def parts(problem):
    """Return each farm's share and curtailment price, the dearest first."""
    floor = problem.market.curtailment_price
    floor = -np.inf if floor is None else floor
    found = [
        (
            farm.capacity / problem.production.capacity,
            (floor if farm.curtailment_price is None else farm.curtailment_price)
            - (farm.support or 0),
        )
        for farm in problem.farms
    ]
    return sorted(found or [(1.0, floor)], key=lambda part: -part[1])


def surplus_cap(market, price, floor):
    margin = price - market.premium_long - (market.imbalance_aversion or 0) - floor
    impact = market.imbalance_impact
    return np.maximum(margin, 0) / (2 * impact) if impact else np.where(margin < 0, 0, np.inf)


def settled(problem, position, available, price):
    """Return what settlement earns, less the aversion's charge. Farms stop one after another."""
    market, left, saved = problem.market, position - available, 0.0
    for share, floor in parts(problem):
        stopped = np.clip(-left - surplus_cap(market, price, floor), 0, share * available)
        left, saved = left + stopped, saved + max(floor, -1e9) * stopped
    premium = np.where(left > 0, market.premium_short, market.premium_long)
    premium = premium + (market.imbalance_aversion or 0)
    return saved - price * left - premium * abs(left) - (market.imbalance_impact or 0) * left**2


def _followed(policy, time, x, y, q, later):
    """Return the P&L from each state, if the policy trades there and `later` follows."""
    market = policy.problem.market
    hours = market.durations[0]
    u = hours * np.array([policy.rate(time, share, y[:, None], q) for share in x])
    cost = market.impact * u**2 / (2 * hours) + (market.half_spread + market.fee) * abs(u)
    place = (q + u) / q[1]
    cell = np.clip(place.astype(int), 0, len(q) - 2)
    low, high = (np.take_along_axis(later, cell + k, axis=-1) for k in (0, 1))
    return u * y[:, None] - cost + low + (place - cell) * (high - low)


def at_the_opening(problem, shares=49, prices=91, positions=201, policy=None):
    """Return the lattice's forecasts, prices and positions, and the later P&L from each.

    That is the best P&L, or that of a `policy`.
    """
    market = problem.market
    energy, hours = float(problem.production.capacity) * market.delivery_hours, market.durations[0]
    horizons = market.delivery_start - market.trading_times
    known = 1 - 4 * np.interp(horizons, *problem.production.error_profile.T) ** 2
    sigmas = problem.price.sigma * np.interp(horizons, *problem.price.volatility_profile.T)
    x, q = np.linspace(0, 1, shares + 2)[1:-1], np.linspace(0, energy, positions)
    y = problem.start.price + 2.0 * (np.arange(prices) - prices // 2)
    running = sum(share * (y >= floor) for share, floor in parts(problem))

    size = 1 / (1 - known[-1]) - 1
    a, b = size * x[:, None], size * (1 - x[:, None])
    edges = np.linspace(0, 1, 4 * (positions - 1) + 1)
    chances = np.diff(special.betainc(a, b, edges), axis=1)
    available = energy * (edges[1:] + edges[:-1]) / 2
    value = np.empty((shares, prices, positions))
    for j, price in enumerate(y):
        value[:, j] = chances @ settled(problem, q[:, None], available, price).T

    for n in reversed(range(market.steps)):
        size = 1 / (1 - known[n] / known[n + 1]) - 1
        wind = _normalised(stats.beta.pdf(x, size * x[:, None], size * (1 - x[:, None])))
        price = _normalised(stats.norm.pdf(y, y[:, None], sigmas[n] * np.sqrt(hours)))
        later = np.einsum("ai,bj,ijq->abq", wind, price, value, optimize=True)
        planned = energy * x[:, None, None] * running[:, None]
        later -= (market.risk_aversion or 0) / 2 * sigmas[n] ** 2 * hours * (q - planned) ** 2
        if policy is not None:
            value = _followed(policy, market.trading_times[n], x, y, q, later)
            continue
        value = np.full_like(later, -np.inf)
        most = min(int(market.max_rate * hours / q[1] + 1e-9), positions - 1)
        fewest, most_here = -most, most
        if market.max_open is not None and n == market.steps - 1:
            limit, gap = market.max_open * market.delivery_hours, energy * x[:, None, None] - q
            kept = sum(s * (surplus_cap(market, y, floor) > limit) for s, floor in parts(problem))
            lowest = (energy * x[:, None, None] * kept[:, None] - q - limit) / q[1]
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
