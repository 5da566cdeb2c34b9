"""The law of a move between two printed prices, from the model's own step and jump exponent.

A printed price is the model's price, averaged over its cell or not, plus bid-ask bounce. Three
values describe that, beside the model's parameters:

- `averaging`: its sine squared is 0 if a cell's price is its last, and 1 if it is the cell's mean.
- `bounce`: the bounce's standard deviation at the gate, in usual moves.
- `early_bounce`: that of a further one in a thin book, whose variance fades toward the gate.

The squares put the common values, which are the ends of their ranges, inside the search.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from calibration._price import JUMP_NAMES
from calibration._price_likelihood import interpolate
from calibration._prints import Prints
from calibration._search import Likelihood, Values, differentiated
from calibration.desk._price_moves import Moves, cell_ends
from jaxsoc.history import HOUR
from jaxsoc.model import DeskMarket, DeskPrice, Price

NOISE_NAMES = ("sigma", *JUMP_NAMES)

_BLOCK = 16_384
_POINTS = 16  # A shorter profile is filled up, so that one program serves any.
_NEVER = 1e30  # Hours: a point so far off leaves the profile level beyond its last.
_NODES = 2048
_REACH = 20  # The table of a jump's law spans at least so many mean jumps on either side.
_FLOOR = 1e-12  # Of a node's probability: above rounding errors, and a cap on a misprint's pull.
_RAMP, _RAMP_WEIGHTS = np.polynomial.legendre.leggauss(6)


class Layout(NamedTuple):
    """What the moves share.

    Attributes:
        cell: its hours.
        horizons: where the model reads the profile for each minute of each cell.
        knots: the hours before delivery of the profile's points.
        unit: of the bounce's variance.
        prior: each move's share of a slight pull of the averaging to its middle, which settles it
            where the data cannot.
        hours: the mean duration of the moves of each length.
        explained: the share of their Brownian variance that `Moves.wind` holds, for each kind.
    """

    cell: float
    horizons: Float[np.ndarray, "cells minutes"]
    knots: Float[np.ndarray, " points"]
    unit: float
    prior: float
    hours: Float[np.ndarray, " lengths"]
    explained: Float[np.ndarray, "lengths 2"]

    @classmethod
    def of(cls, moves: Moves, prints: Prints, market: DeskMarket, knots: np.ndarray) -> "Layout":
        before = cell_ends(prints, market)[:, None] + np.arange(prints.cell)[::-1] + 0.5
        # The model holds the factor from each decision to the next.
        decision = (HOUR * market.delivery_start - before) // market.decision_minutes
        horizons = market.delivery_start - decision * market.decision_minutes / HOUR
        cell = prints.cell / HOUR
        hours = moves.mean_by_length(cell * (moves.last - moves.first))
        explained = np.column_stack([moves.mean_by_length(w**2) / hours for w in moves.wind.T])
        return cls(cell, horizons, knots, moves.size**2, 1 / len(moves.change), hours, explained)


def factor_name(point: int) -> str:
    return f"factor {point}"


def _over_moves(rates: Array, power: int, moves: Moves, averaging: Array) -> Float[Array, " moves"]:
    """The sum over cells of `rates`, each minute weighed by a power of its share in the move.

    A mean over a cell holds the changes of its first minutes fully and those of its last hardly.
    """
    share = (np.arange(rates.shape[1]) + 0.5) / rates.shape[1]
    so_far = jnp.cumsum(rates.mean(axis=1))
    begins = so_far - averaging * jnp.mean(rates * share**power, axis=1)
    ends = so_far - averaging * jnp.mean(rates * (1 - (1 - share) ** power), axis=1)
    return ends[moves.last] - begins[moves.first]


def _jump_tables(
    noise: Price, layout: Layout, averaging: Array, variances: Float[Array, " lengths"]
) -> tuple[Float[Array, "lengths nodes"], Array]:
    """The log density of a move that holds a jump, at factor 1, and the spacing of the nodes."""
    narrowest, largest = variances.min(), jnp.hypot(noise.jump_up_mean, noise.jump_down_mean)
    # The Gaussian part must span 2.5 nodes, or the transform rings. It is widened if need be.
    spacing = (narrowest**2 / 2.5**4 + (2 * _REACH * largest / _NODES) ** 4) ** 0.25
    variances = variances + (2.5 * spacing) ** 2 - narrowest
    frequency = 2 * np.pi * jnp.fft.rfftfreq(_NODES) / spacing
    one = dataclasses.replace(noise, jump_intensity=1.0)  # type: ignore[arg-type]

    def transform(frequency: Array) -> Array:
        """Of the size of one jump."""
        return 1 + one.jump_exponent(frequency, 1.0) + 1j * frequency * one.jump_drift

    # A jump within an averaged cell counts by an evenly drawn share of its size.
    split = _RAMP_WEIGHTS / 2 @ transform(frequency * (_RAMP[:, None] + 1) / 2)
    hours, ramp = layout.hours[:, None], averaging * layout.cell
    rate = jnp.maximum(noise.jump_intensity, 1e-9)
    some = jnp.expm1(rate * ((hours - ramp) * transform(frequency) + 2 * ramp * split))
    whole = (
        some / jnp.expm1(rate * (hours + ramp)) * jnp.exp(-variances[:, None] * frequency**2 / 2)
    )
    mass = jnp.fft.fftshift(jnp.fft.irfft(whole.conj()), axes=1)
    return jnp.log((jnp.maximum(mass, 0.0) + _FLOOR) / spacing), spacing


def log_densities(values: Values, moves: Moves, layout: Layout) -> Float[Array, " moves"]:
    """The log density of each move, given the forecast's.

    The chance of a jump and the law without one are each move's own. The law with one is that of
    the usual move of its length, stretched to its variance.
    """
    points = jnp.stack([values[factor_name(n)] for n in range(len(layout.knots))])
    keys: dict[str, Any] = {name: values[name] for name in (*NOISE_NAMES, "rho")}
    price = DeskPrice(**keys, volatility_profile=jnp.column_stack([layout.knots, points]))
    noise, factors = price.noise(), price.factors(layout.horizons)
    averaging = jnp.sin(values["averaging"]) ** 2
    bounces = values["bounce"] ** 2 + values["early_bounce"] ** 2 * np.linspace(1, 0, len(factors))
    bounces, kinds = layout.unit * bounces, jnp.stack([1 - averaging, averaging])
    ramp, hours = averaging * layout.cell, layout.cell * (moves.last - moves.first)
    factor = layout.cell * _over_moves(factors, 1, moves, averaging) / hours

    def gaussian(own: Array, explained: Array, bounce: Array) -> Array:
        whole = noise.diffusion_scale(own) ** 2
        return jnp.maximum(whole - (noise.rho * noise.sigma) ** 2 * explained + bounce, whole / 100)

    explained = layout.explained @ kinds
    variance = gaussian(
        layout.cell * _over_moves(factors**2, 2, moves, averaging),
        explained[moves.length] * hours * factor**2,
        bounces[moves.first] + bounces[moves.last],
    )
    normal = noise.rho * (moves.wind @ kinds) / jnp.sqrt(hours)
    surprise = moves.change - factor * noise.step(0.0, hours, normal, 0.0, 0.0)
    expected = noise.jump_intensity * (hours + ramp)
    calm = norm.logpdf(surprise, scale=jnp.sqrt(variance)) - expected

    def with_jumps() -> Float[Array, " moves"]:
        usual_bounce = 2 * jnp.mean(bounces / (factors**2).mean(axis=1))
        usual = gaussian(layout.hours - ramp / 3, explained * layout.hours, usual_bounce)
        tables, spacing = _jump_tables(noise, layout, averaging, usual)
        jump = dataclasses.replace(noise, jump_intensity=1.0).jump_variance_rate  # type: ignore[arg-type]
        stretch = jnp.sqrt((variance + factor**2 * jump) / (usual[moves.length] + jump))
        place = jnp.clip(surprise / (stretch * spacing) + _NODES / 2, 1, _NODES - 3)
        jumped = interpolate(tables.ravel(), _NODES * moves.length + place)
        jumped += jnp.log(-jnp.expm1(-jnp.maximum(expected, 1e-100)) / stretch)
        return jnp.logaddexp(calm, jumped)

    either = jax.lax.cond(noise.jump_intensity > 0, with_jumps, lambda: calm)
    return either - layout.prior * (averaging - 0.5) ** 2


def move_likelihood(moves: Moves, layout: Layout) -> Likelihood:
    spare = range(len(layout.knots), _POINTS)
    filled = layout._replace(knots=np.append(layout.knots, [_NEVER * n for n in spare]))
    likelihood = differentiated(log_densities, _BLOCK, moves, filled)
    unused = dict.fromkeys(map(factor_name, spare), 1.0)
    return lambda values: likelihood(values | unused)
