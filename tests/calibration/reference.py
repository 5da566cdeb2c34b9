"""Simulators and a likelihood that share no code with the calibration."""

import numpy as np
from scipy import interpolate, signal

from jaxsoc.model import Price

TABLE_1 = {
    "sigma": 4.7,
    "kappa": 0.2083,
    "jump_intensity": 0.4167,
    "jump_up_probability": 0.65,
    "jump_up_mean": 15.0,
    "jump_down_mean": 30.0,
}
FREQUENT = TABLE_1 | {"jump_intensity": 2.083}
REVERSED = TABLE_1 | {"jump_up_probability": 0.35, "jump_up_mean": 30.0, "jump_down_mean": 15.0}
YEAR = 8760


def price_paths(truth, step, hours, seed, paths=1, normals=None):
    """The exact solution of the price equation, jump by jump."""
    rng = np.random.default_rng(seed)
    sigma, kappa, rate, up, rise, fall = (truth[name] for name in TABLE_1)
    shape = (paths, round(hours / step))
    normals = rng.standard_normal(shape) if normals is None else normals
    noise = sigma * np.sqrt(-np.expm1(-2 * kappa * step) / (2 * kappa)) * normals
    noise -= rate * (up * rise - (1 - up) * fall) * -np.expm1(-kappa * step) / kappa
    count = rng.poisson(rate * hours * paths)
    sizes = np.where(rng.random(count) < up, rise, -fall) * rng.exponential(size=count)
    where = rng.integers(paths, size=count), rng.integers(shape[1], size=count)
    np.add.at(noise, where, sizes * np.exp(-kappa * step * rng.random(count)))
    later = signal.lfilter([1], [1, -np.exp(-kappa * step)], noise)
    return np.hstack([np.zeros((paths, 1)), later])


def wind_paths(alpha, theta0, step, days, seed, level=0.4, swing=0.2):
    """Day-long paths by fine Euler steps: forecast, actual, and each step's normal draw."""
    rng = np.random.default_rng(seed)
    steps, fine = round(24 / step), round(step * 60)
    dt = step / fine
    speed, phase = 2 * np.pi / rng.uniform(20, 60, days), rng.uniform(0, 2 * np.pi, days)
    angle = np.arange(steps * fine + 1)[:, None] * dt * speed + phase
    forecast, slope = level + swing * np.sin(angle), swing * speed * np.cos(angle)
    theta = np.maximum(theta0, np.abs(slope) / np.minimum(forecast, 1 - forecast))
    draws = rng.standard_normal((steps * fine, days))
    shares = [forecast[0]]
    for n, draw in enumerate(draws):
        x = shares[-1]
        drift = forecast[n + 1] - forecast[n] - theta[n] * (x - forecast[n]) * dt
        noise = np.sqrt(2 * alpha * theta0 * x * (1 - x) * dt) * draw
        shares.append(np.clip(x + drift + noise, 0, 1))
    normals = draws.reshape(steps, fine, days).sum(axis=1) / np.sqrt(fine)
    return forecast[::fine].T, np.array(shares)[::fine].T, normals.T


def exact_log_densities(values, paths, step):
    """By inverting the characteristic function."""
    price = Price(**values)
    points, spacing = 2**14, 0.25
    frequency = 2 * np.pi * np.fft.rfftfreq(points, spacing)
    kappa = values["kappa"]
    variance = values["sigma"] ** 2 * -np.expm1(-2 * kappa * step) / (2 * kappa)
    exponent = np.asarray(price.jump_exponent(frequency, step)) - variance * frequency**2 / 2
    density = np.fft.fftshift(np.fft.irfft(np.exp(exponent).conj())) / spacing
    grid = (np.arange(points) - points // 2) * spacing
    curve = interpolate.CubicSpline(grid, np.log(np.maximum(density, 1e-16)))
    return curve((paths[:, 1:] - np.exp(-kappa * step) * paths[:, :-1]).ravel())


def exact_scores(values, paths, step):
    """Each step's derivative of the exact log density, a column for each parameter."""

    def moved(name, factor):
        return exact_log_densities(values | {name: values[name] * factor}, paths, step)

    return np.column_stack(
        [(moved(name, 1.0001) - moved(name, 0.9999)) / (2e-4 * values[name]) for name in values]
    )


def exact_fit(start, paths, step):
    """Exact maximum likelihood by Fisher scoring: the values and their standard errors."""
    values = dict(start)
    for _ in range(30):
        scores = exact_scores(values, paths, step)
        covariance = np.linalg.inv(scores.T @ scores)
        move, errors = covariance @ scores.sum(axis=0), np.sqrt(np.diag(covariance))
        if np.all(np.abs(move) < 0.01 * errors):
            return values, dict(zip(values, errors, strict=True))
        values = {name: values[name] + change for name, change in zip(values, move, strict=True)}
    raise AssertionError("exact maximum likelihood did not converge")
