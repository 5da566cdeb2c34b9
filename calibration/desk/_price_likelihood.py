"""The moves between printed prices, and their law from the model's own step and jump exponent.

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
from jaxtyping import Array, Float, Int

from calibration._jumps import JUMP_NAMES, interpolate
from calibration._prints import Prints
from calibration._search import ByName, Likelihood, Limits, Minimum, Uncertainty, differentiated
from calibration._series import FEWEST_STEPS, normal_scores
from jaxsoc.errors import InputError
from jaxsoc.history import HOUR, History, Plan, Products, Timeline, known_at
from jaxsoc.model import DeskConfig, DeskMarket, DeskPrice, Price, profile_factor

FOLLOWERS = 3
"""Each price starts a move to each of so many later ones."""

LENGTHS = 6
"""The steps that the longest move spans."""

_SHORTEST = 0.2  # Of a step. Between closer trades the bid-ask bounce rules.
_CHUNK = 1000
_FEWEST_DAYS, _MOST_BATCHES = 10, 60

_LOOK_MINUTES = 5
_LOOK_BACK = 6 * HOUR  # For the revision before the first one in the hours of trading.
_EDGE = 0.005  # Closer to no load or full load, a forecast can hardly move.
_FEWEST_ALIKE = 20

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


class PriceMoves(NamedTuple):
    """Changes of a product's price from one cell to a later one, in the order of delivery.

    Attributes:
        change: of the price, per MWh.
        first: the cell of the earlier price.
        length: the steps between the two, rounded, less one.
        wind: the forecast's own Brownian motion over the move, in √hours: between the ends of the
            cells, and between their means. Zero where it is unknown.
    """

    change: Float[np.ndarray, " moves"]
    product: Int[np.ndarray, " moves"]
    first: Int[np.ndarray, " moves"]
    last: Int[np.ndarray, " moves"]
    length: Int[np.ndarray, " moves"]
    wind: Float[np.ndarray, "moves 2"]

    def mean_by_length(self, values: Float[np.ndarray, " moves"]) -> Float[np.ndarray, " lengths"]:
        """Average `values` over the moves of each length. An unused length gets the mean of all."""
        counts = np.bincount(self.length, minlength=LENGTHS)
        sums = np.bincount(self.length, values, LENGTHS)
        return np.where(counts > 0, sums / np.maximum(counts, 1), values.mean())

    @property
    def successive(self) -> Int[np.ndarray, " prices"]:
        """The moves from each price to the very next, which do not overlap."""
        return np.flatnonzero(np.diff(self.product, prepend=-1) | np.diff(self.first, prepend=-1))

    @property
    def stale(self) -> float:
        """The share of the prices that the next one repeats."""
        return float(np.mean(self.change[self.successive] == 0))

    @property
    def size(self) -> float:
        """The usual size of a move over one step, which a few spikes do not change."""
        sizes = np.abs(self.change) / np.sqrt(self.length + 1)
        return float(np.minimum(sizes, np.quantile(sizes, 0.9)).mean())


def cell_ends(prints: Prints, market: DeskMarket) -> Float[np.ndarray, " cells"]:
    """Return the minutes before delivery at which each cell ends, over the hours of trading."""
    return prints.grid(HOUR * market.delivery_start, prints.cell)


def _last_prints(
    prints: Prints, before: Float[np.ndarray, " cells"]
) -> Float[np.ndarray, "3 prices"]:
    """Return the product's row, the cell and the price of the last print in each step."""
    found, cells = [], prints.step // prints.cell
    for offset in range(0, len(prints.starts), _CHUNK):
        prices = prints.take(np.s_[offset : offset + _CHUNK]).means(before)
        printed = np.isfinite(prices).reshape(len(prices), -1, cells)
        row, step = np.nonzero(printed.any(axis=2))
        cell = cells * (step + 1) - 1 - printed[row, step, ::-1].argmax(axis=1)
        found.append([offset + row, cell, prices[row, cell]])
    return np.hstack(found)


def price_moves(prints: Prints, market: DeskMarket) -> PriceMoves:
    """Take the moves from each price to the next few.

    Short moves show the jumps, and longer ones tell the price's own noise from the bounce.
    """
    *places, prices = _last_prints(prints, cell_ends(prints, market))
    product, cell = np.array(places, int)
    early = np.repeat(np.arange(len(prices)), FOLLOWERS)
    late = early + np.tile(1 + np.arange(FOLLOWERS), len(prices))
    early, late = early[late < len(prices)], late[late < len(prices)]
    steps = (cell[late] - cell[early]) * prints.cell / prints.step
    kept = (product[early] == product[late]) & (steps >= _SHORTEST) & (steps < LENGTHS + 0.5)
    early, late, length = early[kept], late[kept], np.maximum(np.round(steps[kept]) - 1, 0)
    if (count := len(np.unique(early))) < FEWEST_STEPS:
        raise InputError(
            f"too few intraday prices: in the {market.gate_closure:g} hours before gate closure, "
            f"{count} are followed by another within {LENGTHS * prints.step} minutes, and at least "
            f"{FEWEST_STEPS} are needed"
        )
    change, wind = prices[late] - prices[early], np.zeros((len(early), 2))
    moves = PriceMoves(change, product[early], cell[early], cell[late], length.astype(int), wind)
    if moves.size <= 1e-9 * np.abs(prices).max():
        raise InputError("the intraday prices are constant: there is no movement to fit")
    return moves


def batches(moves: PriceMoves, prints: Prints) -> Int[np.ndarray, " batches"]:
    """The first move of each run of whole days, since a day's products share their news.

    With very few days the runs are of products, and with very few of those, of moves.
    """
    for labels in (prints.days[moves.product], moves.product, np.arange(len(moves.product)) // 9):
        firsts = np.unique(labels, return_index=True)[1]
        if len(firsts) >= _FEWEST_DAYS:
            break
    return np.array([run[0] for run in np.array_split(firsts, min(len(firsts), _MOST_BATCHES))])


def _forecasts(
    history: History,
    plan: Plan,
    config: DeskConfig,
    prints: Prints,
    before: Float[np.ndarray, " times"],
) -> Float[np.ndarray, "products times"]:
    """Return the latest forecast at each time. It moves only with news, not with its weights."""
    length = float(prints.ends[0] - prints.starts[0])
    market = dataclasses.replace(config.market, delivery_minutes=length)
    timeline = Timeline.of(Products.starting(prints.starts, market, history.venue), market)
    installed = history.capacity.at(timeline.gate_closure)
    times = timeline.anchor - before
    known = known_at(history, timeline, times, installed, config.production, plan.vendors)
    news = np.nan_to_num([*known.inputs, known.unweighted], nan=-1.0)
    has_news = (np.abs(np.diff(news, prepend=-2.0)) > 1e-12).any(axis=0)
    latest = np.maximum.accumulate(np.where(has_news, np.arange(len(before)), 0), axis=1)
    return np.take_along_axis(known.forecast(config.production), latest, axis=1)


def _rates(
    shares: Float[np.ndarray, "products times"], before: Float[np.ndarray, " times"]
) -> Float[np.ndarray, "products times-1"]:
    """The Brownian motion's mean speed from each time to the next, given the revisions.

    A revision tells the news of all the time since the one before, and is spread evenly over it.
    It enters by its rank among those of its horizon, so no outlier and no error profile sways ρ.
    """
    row, column = np.nonzero(np.abs(np.diff(shares)) > 1e-12)
    follows = np.flatnonzero(np.diff(row) == 0)
    row, begin, end = row[follows], column[follows] + 1, column[follows + 1] + 1
    old, hours = shares[row, end - 1], (before[begin] - before[end]) / HOUR
    free = (old > _EDGE) & (old < 1 - _EDGE)
    sizes = (shares[row, end] - old) / np.sqrt(np.where(free, old * (1 - old), 1.0) * hours)
    draws, horizon = np.zeros(len(row)), before[end] // 15
    for alike in (free & (horizon == each) for each in np.unique(horizon)):
        if alike.sum() >= _FEWEST_ALIKE and np.ptp(sizes[alike]) > 0:
            scores = normal_scores(sizes[alike])
            draws[alike] = (scores - scores.mean()) / scores.std()
    changes = np.zeros(shares.shape)
    changes[row, begin] += draws / np.sqrt(hours)
    changes[row, end] -= draws / np.sqrt(hours)
    return np.cumsum(changes, axis=1)[:, :-1]


def with_wind(
    moves: PriceMoves, history: History, plan: Plan, config: DeskConfig, prints: Prints
) -> tuple[PriceMoves, int]:
    """Give the moves their `wind`, and count the forecast's revisions that it rests on.

    The revisions stand for the Brownian motion to which ρ ties the price.
    """
    ends, lead = cell_ends(prints, config.market), prints.lead
    before = np.arange(lead, ends[0] + _LOOK_BACK, _LOOK_MINUTES)[::-1]
    rates = _rates(_forecasts(history, plan, config, prints, before), before)

    def weights(times: Float[np.ndarray, "..."]) -> Float[np.ndarray, "... spans"]:
        """The hours of each span of `before` that have passed at these minutes before delivery."""
        return np.clip(before[:-1] - times[..., None], 0, _LOOK_MINUTES) / HOUR

    middles = ends[:, None] + np.arange(prints.cell) + 0.5
    paths = np.stack([rates @ weights(ends).T, rates @ weights(middles).mean(axis=1).T], axis=2)
    wind = paths[moves.product, moves.last] - paths[moves.product, moves.first]
    traded = rates[np.unique(moves.product)][:, before[:-1] <= ends[0]]
    count = np.count_nonzero((np.abs(np.diff(traded, prepend=0)) > 1e-9) & (np.abs(traded) > 1e-9))
    if count < FEWEST_STEPS:
        raise InputError(
            f"the wind forecast has only {count} usable revisions in the hours of trading, and at "
            f"least {FEWEST_STEPS} are needed"
        )
    return moves._replace(wind=wind), int(count)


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
