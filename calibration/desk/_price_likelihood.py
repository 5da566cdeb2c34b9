"""The law of a move between two printed prices, from the model's own step and jump exponent.

A printed price is the model's price, averaged over its cell or not, plus bid-ask bounce. Three
values describe that, beside the model's parameters:

- `averaging`: its sine squared is 0 if a cell's price is its last, and 1 if it is the cell's mean.
- `bounce`: the bounce's standard deviation at the gate, in usual moves.
- `early_bounce`: that of a further one in a thin book, whose variance fades toward the gate.

The squares put the common values, which are the ends of their ranges, inside the search.
"""

import dataclasses
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from calibration._jumps import JUMP_NAMES, interpolate
from calibration._prints import Prints
from calibration._search import ByName, Likelihood, Limits, Minimum, Uncertainty, differentiated
from calibration.desk._price_moves import FOLLOWERS, PriceMoves, cell_ends
from jaxsoc.history import HOUR
from jaxsoc.model import DeskConfig, DeskMarket, DeskPrice, Price, profile_factor

NOISE_NAMES = ("sigma", *JUMP_NAMES)

_Factors = TypeVar("_Factors", np.ndarray, Array)

_HOURS = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24)
_FEWEST_PRICES = 40  # Between two points.
_FEWEST_IN_ALL = 200
_WIDEST = 100.0  # The ratio of a factor to the first.

_BLOCK = 16_384
_POINTS = 16  # A shorter profile is filled up, so that one program serves any.
_NEVER = 1e30  # Hours: a point so far off leaves the profile level beyond its last.
_NODES = 2048
_REACH = 20  # The table of a jump's law spans at least so many mean jumps on either side.
_FLOOR = 1e-12  # Of a node's probability: above rounding errors, and a cap on a misprint's pull.
_RAMP, _RAMP_WEIGHTS = np.polynomial.legendre.leggauss(6)


class VolatilityProfile(NamedTuple):
    """The points of `volatility_profile` within a fit.

    Scaling it up and σ and the jumps down changes nothing. So the factors keep the root mean
    square that the config's have over the hours of trading, which is 1 without a profile.

    Attributes:
        knots: the hours before delivery of its points.
        held: their factors, if they are not fitted.
        gram: the quadratic form of the factors that is 1 at that root mean square.
    """

    knots: Float[np.ndarray, " points"]
    held: Float[np.ndarray, " points"] | None
    gram: Float[np.ndarray, "points points"]

    @classmethod
    def of(
        cls, moves: PriceMoves, prints: Prints, config: DeskConfig, *, frozen: bool
    ) -> "VolatilityProfile":
        market, given, held = config.market, config.price.volatility_profile, None
        knots = np.array([]) if frozen else _knots(moves, prints, config)
        if len(knots) < 2:
            rows = np.array([[0.0, 1.0]] if given is None else given, float)
            knots, held = rows[np.argsort(rows[:, 0])].T
        horizons, weights = market.horizons[:-1], market.durations / market.gate_closure
        basis = np.array([np.interp(horizons, knots, row) for row in np.eye(len(knots))])
        mean_square = weights @ np.asarray(profile_factor(given, horizons)) ** 2
        return cls(knots, held, (basis * weights) @ basis.T / mean_square)

    @property
    def names(self) -> list[str]:
        return [_factor_name(point) for point in range(len(self.knots))]

    @property
    def labels(self) -> list[str]:
        return [f"volatility_profile at {hours:.3g} h" for hours in self.knots]

    @property
    def limits(self) -> Limits:
        """The limits of the fitted factors. The first stays put, as only their ratios count."""
        return dict.fromkeys(self.names[1:] if self.held is None else [], (1 / _WIDEST, _WIDEST))

    def start(self, moves: PriceMoves, hours: Float[np.ndarray, " moves"]) -> ByName:
        """Guess the factors from the sizes of the moves, which lie `hours` before delivery."""
        factors = self.held
        if factors is None:
            sizes = np.minimum(np.abs(moves.change) / np.sqrt(moves.length + 1), 5 * moves.size)
            near = np.array([np.interp(hours, self.knots, row) for row in np.eye(len(self.knots))])
            factors = (near @ sizes + moves.size) / (near.sum(axis=1) + 1)
            factors = factors / factors[0]
        return dict(zip(self.names, factors.tolist(), strict=True))

    def factors(self, values: ByName) -> Float[np.ndarray, " points"]:
        """Return the factors among a search's `values`, scaled to their level."""
        return _levelled(np.array([values[name] for name in self.names]), self.gram)

    def log_variances(self, best: Minimum, known: Uncertainty) -> Float[np.ndarray, " points"]:
        """Return the variances of the logarithms of the fitted `factors`."""
        at = [list(best.surface.limits).index(name) for name in self.limits]
        slopes = np.asarray(_log_slopes(np.log(self.factors(best.values)), self.gram))[:, 1:]
        return np.einsum("ij,jk,ik->i", slopes, known.covariance[np.ix_(at, at)], slopes)


def _levelled(factors: _Factors, gram: Float[np.ndarray, "points points"]) -> _Factors:
    return factors / (factors @ gram @ factors) ** 0.5


@jax.jit
@jax.jacfwd
def _log_slopes(logs: Float[Array, " points"], gram: Float[np.ndarray, "points points"]) -> Array:
    """Differentiate the logarithms of the levelled factors in those of the search's factors."""
    return jnp.log(_levelled(jnp.exp(logs), gram))


def _knots(moves: PriceMoves, prints: Prints, config: DeskConfig) -> Float[np.ndarray, " points"]:
    """Choose the profile's points: the ends of the hours with prices, and round hours between.

    A point is left out if too few prices lie between it and the one before.
    """
    market, ends = config.market, cell_ends(prints, config.market) / HOUR
    begins, step = np.sort(ends[moves.first]), prints.step / HOUR
    nearest = max(market.horizons[-2], ends[moves.last].min() + prints.cell / HOUR / 2)
    farthest = min(market.delivery_start, begins[-1])
    knots = [nearest]
    if len(moves.successive) < _FEWEST_IN_ALL:
        return np.array(knots)
    for hours in (*(h for h in _HOURS if h < farthest - step), farthest):
        between = np.count_nonzero((begins > knots[-1]) & (begins <= hours))
        if hours >= knots[-1] + 0.99 * step and between >= FOLLOWERS * _FEWEST_PRICES:
            knots.append(hours)
    return np.round(knots, 4)


class MoveGrid(NamedTuple):
    """The cells and the profile's points on which the moves lie, and what else they share.

    Attributes:
        cell: its hours.
        horizons: where the model reads the profile for each minute of each cell.
        knots: the hours before delivery of the profile's points.
        gram: the profile's, which levels its factors.
        unit: of the bounce's variance.
        prior: each move's share of a slight pull of the averaging to its middle, which settles it
            where the data cannot.
        hours: the mean duration of the moves of each length.
        explained: the share of their Brownian variance that `PriceMoves.wind` holds, for each kind.
    """

    cell: float
    horizons: Float[np.ndarray, "cells minutes"]
    knots: Float[np.ndarray, " points"]
    gram: Float[np.ndarray, "points points"]
    unit: float
    prior: float
    hours: Float[np.ndarray, " lengths"]
    explained: Float[np.ndarray, "lengths 2"]

    @classmethod
    def of(
        cls, moves: PriceMoves, prints: Prints, market: DeskMarket, profile: VolatilityProfile
    ) -> "MoveGrid":
        before = cell_ends(prints, market)[:, None] + np.arange(prints.cell)[::-1] + 0.5
        # The model holds the factor from each decision to the next.
        decision = (HOUR * market.delivery_start - before) // market.decision_minutes
        horizons = market.delivery_start - decision * market.decision_minutes / HOUR
        cell = prints.cell / HOUR
        hours = moves.mean_by_length(cell * (moves.last - moves.first))
        explained = np.column_stack([moves.mean_by_length(w**2) / hours for w in moves.wind.T])
        unit, prior = moves.size**2, 1 / len(moves.change)
        return cls(cell, horizons, profile.knots, profile.gram, unit, prior, hours, explained)


def _factor_name(point: int) -> str:
    return f"factor {point}"


def _over_moves(
    rates: Array, power: int, moves: PriceMoves, averaging: Array
) -> Float[Array, " moves"]:
    """The sum over cells of `rates`, each minute weighed by a power of its share in the move.

    A mean over a cell holds the changes of its first minutes fully and those of its last hardly.
    """
    share = (np.arange(rates.shape[1]) + 0.5) / rates.shape[1]
    so_far = jnp.cumsum(rates.mean(axis=1))
    begins = so_far - averaging * jnp.mean(rates * share**power, axis=1)
    ends = so_far - averaging * jnp.mean(rates * (1 - (1 - share) ** power), axis=1)
    return ends[moves.last] - begins[moves.first]


def _jump_tables(
    noise: Price, grid: MoveGrid, averaging: Array, variances: Float[Array, " lengths"]
) -> tuple[Float[Array, "lengths nodes"], Array]:
    """The log density of a move that holds a jump, at factor 1, and the spacing of the nodes."""
    narrowest, largest = variances.min(), jnp.hypot(noise.jump_up_mean, noise.jump_down_mean)
    # The Gaussian part must span 2.5 nodes, or the transform rings. It is widened if need be.
    spacing = (narrowest**2 / 2.5**4 + (2 * _REACH * largest / _NODES) ** 4) ** 0.25
    variances = variances + (2.5 * spacing) ** 2 - narrowest
    frequency = 2 * np.pi * jnp.fft.rfftfreq(_NODES) / spacing
    one = dataclasses.replace(noise, jump_intensity=1.0)  # type: ignore[arg-type]

    def transform(frequency: Array) -> Array:
        """Return the Fourier transform of the size of one jump."""
        return 1 + one.jump_exponent(frequency, 1.0) + 1j * frequency * one.jump_drift

    # A jump within an averaged cell counts by an evenly drawn share of its size.
    split = _RAMP_WEIGHTS / 2 @ transform(frequency * (_RAMP[:, None] + 1) / 2)
    hours, ramp = grid.hours[:, None], averaging * grid.cell
    rate = jnp.maximum(noise.jump_intensity, 1e-9)
    some = jnp.expm1(rate * ((hours - ramp) * transform(frequency) + 2 * ramp * split))
    whole = (
        some / jnp.expm1(rate * (hours + ramp)) * jnp.exp(-variances[:, None] * frequency**2 / 2)
    )
    mass = jnp.fft.fftshift(jnp.fft.irfft(whole.conj()), axes=1)
    return jnp.log((jnp.maximum(mass, 0.0) + _FLOOR) / spacing), spacing


def log_densities(values: ByName, moves: PriceMoves, grid: MoveGrid) -> Float[Array, " moves"]:
    """The log density of each move, given the forecast's.

    The chance of a jump and the law without one are each move's own. The law with one is that of
    the usual move of its length, stretched to its variance.
    """
    points = jnp.stack([values[_factor_name(n)] for n in range(len(grid.knots))])
    points = _levelled(points, grid.gram)
    keys: dict[str, Any] = {name: values[name] for name in (*NOISE_NAMES, "rho")}
    price = DeskPrice(**keys, volatility_profile=jnp.column_stack([grid.knots, points]))
    noise, factors = price.noise(), price.factors(grid.horizons)
    averaging = jnp.sin(values["averaging"]) ** 2
    bounces = values["bounce"] ** 2 + values["early_bounce"] ** 2 * np.linspace(1, 0, len(factors))
    bounces, kinds = grid.unit * bounces, jnp.stack([1 - averaging, averaging])
    ramp, hours = averaging * grid.cell, grid.cell * (moves.last - moves.first)
    factor = grid.cell * _over_moves(factors, 1, moves, averaging) / hours

    def gaussian(own: Array, explained: Array, bounce: Array) -> Array:
        whole = noise.diffusion_scale(own) ** 2
        return jnp.maximum(whole - (noise.rho * noise.sigma) ** 2 * explained + bounce, whole / 100)

    explained = grid.explained @ kinds
    variance = gaussian(
        grid.cell * _over_moves(factors**2, 2, moves, averaging),
        explained[moves.length] * hours * factor**2,
        bounces[moves.first] + bounces[moves.last],
    )
    normal = noise.rho * (moves.wind @ kinds) / jnp.sqrt(hours)
    surprise = moves.change - factor * noise.step(0.0, hours, normal, 0.0, 0.0)
    expected = noise.jump_intensity * (hours + ramp)
    calm = norm.logpdf(surprise, scale=jnp.sqrt(variance)) - expected

    def with_jumps() -> Float[Array, " moves"]:
        usual_bounce = 2 * jnp.mean(bounces / (factors**2).mean(axis=1))
        usual = gaussian(grid.hours - ramp / 3, explained * grid.hours, usual_bounce)
        tables, spacing = _jump_tables(noise, grid, averaging, usual)
        jump = dataclasses.replace(noise, jump_intensity=1.0).jump_variance_rate  # type: ignore[arg-type]
        stretch = jnp.sqrt((variance + factor**2 * jump) / (usual[moves.length] + jump))
        place = jnp.clip(surprise / (stretch * spacing) + _NODES / 2, 1, _NODES - 3)
        jumped = interpolate(tables.ravel(), _NODES * moves.length + place)
        jumped += jnp.log(-jnp.expm1(-jnp.maximum(expected, 1e-100)) / stretch)
        return jnp.logaddexp(calm, jumped)

    either = jax.lax.cond(noise.jump_intensity > 0, with_jumps, lambda: calm)
    return either - grid.prior * (averaging - 0.5) ** 2


def move_likelihood(moves: PriceMoves, grid: MoveGrid) -> Likelihood:
    spare = range(len(grid.knots), _POINTS)
    knots = np.append(grid.knots, [_NEVER * n for n in spare])
    filled = grid._replace(knots=knots, gram=np.pad(grid.gram, (0, len(spare))))
    likelihood = differentiated(log_densities, _BLOCK, moves, filled)
    unused = dict.fromkeys(map(_factor_name, spare), 1.0)
    return lambda values, free=(): likelihood(values | unused, free)
