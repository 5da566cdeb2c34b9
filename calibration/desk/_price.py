"""Fitting the desk's price: σ, the jumps, `volatility_profile` and ρ.

The fit has these limits. Its bounce is Gaussian and cannot grow toward the gate, so a wide one
counts in part as jumps. The profile's last point rests on one bin, and its interval is a little
narrow. After the last whole bin the profile is level, so hourly bins cannot show a rise just before
the gate. If the market has the news before the forecast does, ρ comes out nearer zero.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np

from calibration._fit import Estimate, Fit, conclude, estimate, values_of
from calibration._fitter import FitRequest
from calibration._jumps import (
    JUMP_NAMES,
    are_small,
    check_collapse,
    check_frozen,
    jump_gain,
    jump_limits,
)
from calibration._prints import Prints
from calibration._search import (
    ByName,
    Limits,
    Minimum,
    Surface,
    Uncertainty,
    measure,
    minimise,
    refine,
)
from calibration.desk._keys import point_names
from calibration.desk._price_likelihood import (
    FOLLOWERS,
    NOISE_NAMES,
    MoveGrid,
    PriceMoves,
    VolatilityProfile,
    batches,
    cell_ends,
    move_likelihood,
    price_moves,
    with_wind,
)
from jaxsoc.errors import InputError
from jaxsoc.history import HOUR, History, Plan
from jaxsoc.model import DeskConfig, DeskPrice, Price
from jaxsoc.progress import progress_bar

_PRINT_LIMITS = dict.fromkeys(("averaging", "bounce", "early_bounce"), (-100.0, 100.0))

_NO_GAIN = 0.1  # Each price enters several moves, so one standard error costs 1 or more.
_PROBE = 1e-3
_DECISIVE = 20  # Evidence for jumps that no search without them would undo.
_SMALL_JUMPS = (
    "The jumps that the data suggest are smaller than ordinary moves, and count as sigma."
)
_LEAVE_OUT = "Leave out the rows of bins without a trade"
_NO_JUMPS = "jump_intensity is 0, and the other jump keys are kept but mean nothing."
_STALE = 0.1
_FILLED = "If those stand for bins without a trade, leave their rows out: they bias the fit."
_NO_PROFILE = "too few of the hours of trading have enough prices"


@dataclass(frozen=True, kw_only=True)
class DeskPriceFit(Fit[DeskPrice]):
    """The fit of the desk's price.

    Attributes:
        source: a description of the prices that were fitted.
        kept: the keys that could not be fitted, each with the reason.
    """

    source: str
    kept: dict[str, str]


class _PriceSearch(NamedTuple):
    """The data of a fit, and the config that gives their timeline."""

    moves: PriceMoves
    prints: Prints
    profile: VolatilityProfile
    config: DeskConfig

    @property
    def step(self) -> float:
        return self.prints.step / HOUR

    @property
    def print_starts(self) -> ByName:
        """The starts of averaging and bounce. They avoid 0, where their squares have no slope."""
        averaging = math.pi / 4 if self.prints.cell > 1 else 0.0
        return {"averaging": averaging, "bounce": 0.2, "early_bounce": 0.2}

    def run(self, values: ByName, limits: Limits) -> Minimum:
        """Get near enough to the maximum to compare models. `refine` goes the rest of the way."""
        grid = MoveGrid.of(self.moves, self.prints, self.config.market, self.profile)
        return minimise(Surface(move_likelihood(self.moves, grid), values, limits), _NO_GAIN)

    def measure(self, best: Minimum) -> Uncertainty:
        return measure(best, batches(self.moves, self.prints), _PROBE)


def _starts(search: _PriceSearch) -> tuple[ByName, Limits]:
    """Return starts from the data, and limits so far from them that reaching one is a finding."""
    moves, prints, profile, config = search
    ends, step = cell_ends(prints, config.market) / HOUR, search.step
    hours = (ends[moves.first] + ends[moves.last]) / 2
    values = profile.start(moves, hours)
    changes = moves.change / np.interp(hours, profile.knots, profile.factors(values))
    size = moves._replace(change=changes).size
    beyond = np.abs(changes) - 3 * size * np.sqrt(moves.length + 1)
    ups, downs = (np.append(beyond[(beyond > 0) & (sign * changes > 0)], size) for sign in (1, -1))
    values |= {
        "sigma": size / math.sqrt(step),
        "jump_intensity": (len(ups) + len(downs)) / (step * np.sum(moves.length + 1)),
        "jump_up_probability": len(ups) / (len(ups) + len(downs)),
        "jump_up_mean": ups.mean(),
        "jump_down_mean": downs.mean(),
        "rho": 0.0,  # Without the forecast's revisions, the whole of σ is noise.
        **search.print_starts,
    }
    limits = {
        "sigma": (0.003 * values["sigma"], 1e3 * values["sigma"]),
        **jump_limits(step, 0.01 * size, 1e3 * size),
        **profile.limits,
        **_PRINT_LIMITS,
    }
    if prints.cell == 1:
        del limits["averaging"]
    return values, limits


def _noise(values: ByName) -> Price:
    return DeskPrice(**{name: values[name] for name in NOISE_NAMES}).noise()


def _absorbed(values: ByName, held: ByName) -> ByName:
    """Add the variance of the jumps to that of σ, unless σ is held."""
    sigma = math.sqrt(values["sigma"] ** 2 + _noise(values).jump_variance_rate)
    return values | {"sigma": held.get("sigma", sigma)}


def _evidence(moves: PriceMoves, best: Minimum, calm: Minimum) -> float:
    """Return what the jumps add to the log-likelihood, as a multiple of what they must add."""
    gain, needed = jump_gain(best, calm, len(moves.change) / FOLLOWERS)
    return gain / needed


def _best_fit(search: _PriceSearch, held: ByName) -> tuple[Minimum, list[str]]:
    """Find the maximum over all that is not `held`, and add a note if it has no jumps."""
    values, limits = _starts(search)
    values |= held | {"rho": 0.0}
    limits = {name: ends for name, ends in limits.items() if name not in held}
    calm_limits = {name: ends for name, ends in limits.items() if name not in JUMP_NAMES}
    kept = values_of(search.config.price, JUMP_NAMES) | {"jump_intensity": 0.0}
    if held.get("jump_intensity") == 0:
        return refine(search.run(values | kept, calm_limits)), [_NO_JUMPS]
    best, notes = search.run(values, limits), []
    check_collapse(best, search.moves.stale, 10, _LEAVE_OUT)
    if "jump_intensity" not in held:
        calm = search.run(_absorbed(best.values, held) | kept, {})
        small = are_small(_noise(best.values), search.step) and not held.keys() & set(JUMP_NAMES)
        if small or _evidence(search.moves, best, calm) < _DECISIVE:
            calm = search.run(calm.values, calm_limits)
        if _evidence(search.moves, best, calm) < 1:
            best, notes = calm, [f"The data show no jumps. {_NO_JUMPS}"]
        elif small:
            best, notes = calm, [f"{_SMALL_JUMPS} {_NO_JUMPS}"]
    best = refine(best)
    check_collapse(best, search.moves.stale, 10, _LEAVE_OUT)
    return best, notes


def _count_jumps(search: _PriceSearch, best: Minimum, uncertainty: Uncertainty) -> None:
    """Widen the errors to what the number of jumps allows. A lone jump shows no spread."""
    moves, values, free = search.moves, best.values, list(best.surface.limits)
    hours = (moves.last - moves.first)[moves.successive].sum() * search.prints.cell / HOUR
    shares = np.array([values["jump_up_probability"], 1 - values["jump_up_probability"]])
    ups, downs = np.maximum(hours * values["jump_intensity"] * shares, 1e-9)
    variances = (1 / (ups + downs), 1 / ups + 1 / downs, 1 / ups, 1 / downs)
    for name, least in zip(JUMP_NAMES, variances, strict=True):
        if name in free and not uncertainty.at_limit[at := free.index(name)]:
            uncertainty.covariance[at, at] = max(uncertainty.covariance[at, at], least)


def _noise_fit(search: _PriceSearch, best: Minimum) -> Fit[DeskPrice]:
    """Estimate every key but ρ, with its interval."""
    moves, _, profile, config = search
    uncertainty, keys = search.measure(best), best.values
    _count_jumps(search, best, uncertainty)
    params = replace(config.price, **{name: keys[name] for name in NOISE_NAMES})
    names = [name for name in NOISE_NAMES if name in best.surface.limits]
    fit = conclude(best, uncertainty, params, len(moves.change), search.step, names)
    if profile.held is not None:
        return fit
    factors, variances = profile.factors(keys), profile.log_variances(best, uncertainty)
    labels = point_names("volatility_profile", profile.knots)
    points = {
        label: estimate(label, math.log(factor), variance, uncertainty.reach)
        for label, factor, variance in zip(labels, factors, variances, strict=True)
    }
    params = replace(params, volatility_profile=np.column_stack([profile.knots, factors]))  # type: ignore[arg-type]
    return replace(fit, params=params, estimates=fit.estimates | points)


def _rho(search: _PriceSearch, best: Minimum, history: History, plan: Plan) -> Estimate:
    """Estimate ρ from the likelihood of the same moves, given the revisions of the forecast."""
    moves, revisions = with_wind(search.moves, history, plan, search.config, search.prints)
    # The other noise moves too. Held, any excess of it would be read as a correlation.
    free = best.surface.limits
    limits = {"rho": (-0.99, 0.99)} | {n: free[n] for n in ("sigma", *_PRINT_LIMITS) if n in free}
    best = refine(search._replace(moves=moves).run(best.values | search.print_starts, limits))
    uncertainty = search.measure(best)
    # Ranks give the revisions a variance of exactly 1, and theirs is off by sqrt(2/n).
    variance = uncertainty.covariance[0, 0] + 2 * best.values["rho"] ** 2 / revisions
    found = estimate("rho", best.point[0], variance, uncertainty.reach)
    if not uncertainty.converged or uncertainty.at_limit[0] or math.isinf(found.standard_error):
        raise InputError("the data do not settle it")
    return found


def _source(search: _PriceSearch, values: ByName, currency: str) -> str:
    """Describe the prices that were fitted, and the bounce that the fit found in them."""
    moves, prints, *_ = search
    early, late = moves.size * np.hypot(values["bounce"], [values["early_bounce"], 0])
    kind = (
        f"bins of {prints.cell} minutes" if prints.cell > 1 else "each quarter-hour's last trades"
    )
    return (
        f"Fitted to {len(np.unique(moves.product)):,} products of "
        f"{prints.ends[0] - prints.starts[0]:g} minutes, from {kind} in the "
        f"{search.config.market.gate_closure:g} hours before gate closure. A bid-ask bounce of "
        f"{early:.2f} {currency}/MWh at the opening and {late:.2f} at the gate is left out of "
        "sigma."
    )


def fit_desk_price(request: FitRequest) -> DeskPriceFit:
    """Fit the price's noise to the plan's intraday prices, over the config's hours of trading.

    It maximises the summed likelihood of the moves from each price to the next few, and allows for
    averaging within bins and for bid-ask bounce. A key that cannot be fitted keeps the config's
    value and has no estimate, and `kept` says why.

    Only products that are delivered within the period and the table count.
    """
    history, plan, frozen = request.history, request.plan, request.frozen
    config = request.config.replace(**frozen)
    most, seed = request.most_products, request.seed
    prints = Prints.of(history, plan, config.market, request.period, most, seed)
    moves = price_moves(prints, config.market)
    held = values_of(config.price, [name for name in (*NOISE_NAMES, "rho") if name in frozen])
    check_frozen(held, prints.step / HOUR)
    bar = progress_bar("Fitting the price", 3, show=request.progress)
    with jax.enable_x64(True), bar as advance:
        profile = VolatilityProfile.of(moves, prints, config, frozen="volatility_profile" in frozen)
        search = _PriceSearch(moves, prints, profile, config)
        best, notes = _best_fit(search, held)
        advance(1)
        fit = _noise_fit(search, best)
        params, estimates, kept = fit.params, dict(fit.estimates), {}
        if fit.params.jump_intensity == 0:
            kept = {name: "there are no jumps" for name in JUMP_NAMES[1:] if name not in held}
            if "jump_intensity" not in held:
                # No data bound the rate of jumps that are too small to see.
                estimates["jump_intensity"] = Estimate(0.0, math.inf, 0.0, math.inf)
        if profile.held is not None and "volatility_profile" not in frozen:
            kept["volatility_profile"] = _NO_PROFILE
        if moves.stale > _STALE:
            notes.append(f"{moves.stale:.0%} of the prices repeat the one before. {_FILLED}")
        advance(1)
        if "rho" not in held:
            try:
                estimates["rho"] = _rho(search, best, history, plan)
                params = replace(params, rho=estimates["rho"].value)  # type: ignore[arg-type]
            except InputError as error:
                kept["rho"] = str(error)
        advance(1)
    fit = replace(fit, params=params, estimates=estimates, notes=(*notes, *fit.notes))
    return DeskPriceFit(
        **vars(fit), source=_source(search, best.values, history.currency), kept=kept
    )
