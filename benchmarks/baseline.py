"""The paper's Stage III in NumPy and SciPy: the yardstick for speed, and a second opinion.

It shares no numerics with jaxsoc. The Thomas sweeps are vectorised over every production and
price, and one sparse LU factorisation per step serves every position. Arrays are (q, y, x).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.interpolate import PchipInterpolator
from scipy.sparse.linalg import splu

from jaxsoc import Grid, Problem

Cube = Float[np.ndarray, "q y x"]
Vector = Float[np.ndarray, " nodes"]


class Nodes(NamedTuple):
    x: Vector
    y: Vector
    q: Vector


def _curve(values: Vector, minutes: float) -> PchipInterpolator:
    return PchipInterpolator(np.arange(len(values)) * minutes / 60, values)


def _position_step(problem: Problem, grid: Grid, nodes: Nodes, dt: float, values: Cube) -> Cube:
    """Damped policy iteration. Each row is built as the sweep needs it, and stays in cache."""
    gamma, beta = float(problem.market.impact), float(problem.market.penalty)
    dq, last = nodes.q[1] - nodes.q[0], len(values) - 1
    y = np.broadcast_to(nodes.y[:, None], values.shape[1:]).copy()
    rate, link, result = np.zeros_like(values), np.zeros_like(values), values.copy()

    def improve(damping: float) -> float:
        largest, backward = 0.0, (y + beta) / gamma
        for k in range(last + 1):
            forward = (y - (beta if k == last else (result[k + 1] - result[k]) / dq)) / gamma
            sell, buy = np.maximum(forward, 0), np.minimum(backward, 0)
            change = damping * (np.where(sell > -buy, sell, buy) - rate[k])
            rate[k] += change
            largest, backward = max(largest, np.abs(change).max()), forward
        return largest

    def evaluate() -> None:
        for k in range(last + 1):
            cells = rate[k] * (dt / dq)
            up = np.maximum(cells, 0)
            down = up - cells
            level = values[k] + rate[k] * (dt * gamma / 2 * rate[k] - dt * y)
            if k == last:
                level, up = level + up * dq * beta, 0
            if k == 0:
                pivot, level = 1 + up, level + down * dq * beta
            else:
                pivot, level = 1 + up + down * (1 - link[k - 1]), level + down * result[k - 1]
            np.divide(up, pivot, out=link[k])
            np.divide(level, pivot, out=result[k])
        for k in reversed(range(last)):
            result[k] += link[k] * result[k + 1]

    improve(1.0)
    for _ in range(grid.max_sweeps):
        evaluate()
        if improve(grid.damping) <= grid.rate_tolerance:
            break
    return result


def xy_matrix(problem: Problem, nodes: Nodes, time: float, dt: float) -> sparse.csc_array:
    """The paper's rows, entry by entry as it prints them, for either sign of ρ."""
    wind, price = problem.production, problem.price
    (x, y), dx, dy = nodes[:2], nodes.x[1] - nodes.x[0], nodes.y[1] - nodes.y[0]
    p_x = _curve(np.clip(wind.forecast, 0.01, 0.99), wind.forecast_minutes)
    p_y = _curve(price.forecast, price.forecast_minutes)
    theta = max(wind.theta0, abs(p_x(time, 1)) / min(p_x(time), 1 - p_x(time)))
    up_chance = price.jump_up_probability
    mean_jump = up_chance * price.jump_up_mean - (1 - up_chance) * price.jump_down_mean
    mu_x = p_x(time, 1) - theta * (x - p_x(time))
    mu_y = p_y(time, 1) - price.kappa * (y - p_y(time)) - price.jump_intensity * mean_jump
    sigma_x = np.sqrt(2 * wind.alpha * wind.theta0 * np.maximum(x * (1 - x), 0))
    cross = abs(price.rho) * sigma_x * price.sigma / 2
    width = np.maximum(np.ceil(abs(price.rho) * sigma_x / price.sigma * dy / dx), 1).astype(int)
    along_x = (sigma_x**2 / 2 - cross * width * dx / dy) / dx**2
    along_y = (price.sigma**2 / 2 - cross * dy / (width * dx)) / dy**2
    oblique, shift = cross / (width * dx * dy), int(np.sign(price.rho)) * width

    j, i = np.meshgrid(np.arange(1, len(y) - 1), np.arange(len(x)), indexing="ij")
    neighbours = [
        (j, i - 1, along_x[i] + np.maximum(-mu_x[i], 0) / dx),
        (j, i + 1, along_x[i] + np.maximum(mu_x[i], 0) / dx),
        (j - 1, i, along_y[i] + np.maximum(-mu_y[j], 0) / dy),
        (j + 1, i, along_y[i] + np.maximum(mu_y[j], 0) / dy),
        (j - 1, i - shift[i], oblique[i]),
        (j + 1, i + shift[i], oblique[i]),
    ]
    index = np.arange(len(y) * len(x)).reshape(len(y), len(x))
    entries = [(index[j, i], index[j, i], 1 + dt * sum(rate for *_, rate in neighbours))]
    for row, column, rate in neighbours:
        entries.append((index[j, i], index[row, np.clip(column, 0, len(x) - 1)], -dt * rate))
    for edge, inner in ((0, 1), (-1, -2)):
        ones = np.ones(len(x))
        entries += [(index[edge], index[edge], ones), (index[edge], index[inner], -ones)]
    rows, columns, data = (np.concatenate([e[k].ravel() for e in entries]) for k in range(3))
    return sparse.csc_array((data, (rows, columns)), shape=(index.size, index.size))


def _jump_step(problem: Problem, dy: float, dt: float, slopes: Vector, values: Cube) -> Cube:
    price = problem.price
    lines = np.ascontiguousarray(values.transpose(1, 0, 2))
    total = -lines
    sides = (
        (price.jump_up_probability, price.jump_up_mean, slopes[1], range(len(lines))[::-1]),
        (1 - price.jump_up_probability, price.jump_down_mean, -slopes[0], range(len(lines))),
    )
    for chance, size, outward_slope, (edge, *inward) in sides:
        ratio, integral = np.exp(-dy / size), lines[edge] + outward_slope * size
        for j in inward:
            integral = ratio * integral + (1 - ratio) * lines[j]
            total[j] += chance * integral
    lines += dt * price.jump_intensity * total
    lines[0], lines[-1] = lines[1] - slopes[0] * dy, lines[-2] + slopes[1] * dy
    return np.ascontiguousarray(lines.transpose(1, 0, 2))


def stage_three(
    problem: Problem,
    grid: Grid,
    nodes: Nodes,
    terminal: Cube,
    after_step: Callable[[int], None] = lambda _: None,
) -> tuple[Cube, Float[np.ndarray, "steps q-1 y x"]]:
    """The cost at time 0, and each step's slopes in q, from which a policy is read."""
    hours, steps = problem.market.gate_closure, grid.time_steps or problem.market.steps
    dt, dy, kappa = hours / steps, nodes.y[1] - nodes.y[0], float(problem.price.kappa)
    values = terminal.copy()
    history = np.empty((steps, len(nodes.q) - 1, *values.shape[1:]), np.float32)
    for n in reversed(range(steps)):
        history[n] = np.diff(values, axis=0) / (nodes.q[1] - nodes.q[0])
        left = hours - n * dt
        slopes = -nodes.q[[0, -1]] / hours * (-np.expm1(-kappa * left) / kappa if kappa else left)
        values = _position_step(problem, grid, nodes, dt, values)
        values[:, 0], values[:, -1] = -slopes[0] * dy, slopes[1] * dy
        factors = splu(xy_matrix(problem, nodes, n * dt, dt))
        values = factors.solve(values.reshape(len(values), -1).T).T.reshape(values.shape)
        values = _jump_step(problem, dy, dt, slopes, values)
        after_step(n)
    return values, history
