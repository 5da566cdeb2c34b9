"""Fitting `view_weight`: how far the policy should believe the user's price forecast.

The view is no exact optimum, so its weight is the one that would have earned most. optax finds it
by gradient through the replay of the earlier days, and the later ones decide whether it is kept.
"""

import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from calibration._fitter import FitRequest
from calibration._result import days_text, span_of
from calibration.desk._keys import KeyFit, rounded
from jaxsoc.data import IntradayPrices
from jaxsoc.errors import InputError
from jaxsoc.model import DeskConfig
from jaxsoc.solvers import solve
from jaxsoc.solvers.desk import DeskPolicy
from jaxsoc.trading.backtest import Tape, replay
from jaxsoc.trading.backtest import tape as tape_of

KEY = "view_weight"
_START, _MOST = 0.5, 2.0  # From 0 the no-trade band would hide the gradient.
_STEPS, _FIRST_RATE = 40, 0.15
_HELD_OUT = 0.2  # Where the caller holds no days out: without them, noise would pass for a view.
_FEWEST_HELD, _FEWEST_DAYS = 5, 10


def _earned(weight: Array, policy: DeskPolicy, tape: Tape) -> Float[Array, " products"]:
    """Return each product's P&L less the charge for its imbalance.

    All of a view's gain comes from price moves, so those must not be taken out as noise.
    """
    result = replay(tape, eqx.tree_at(lambda p: p.problem.price.view_weight, policy, weight))
    aversion = policy.problem.market.imbalance_aversion
    charge = 0.0 if aversion is None else aversion * jnp.abs(result.figures["imbalance_mwh"])
    return result.pnl - charge


@jax.jit
def _best_weight(policy: DeskPolicy, tape: Tape) -> Float[Array, ""]:
    optimiser = optax.adam(optax.cosine_decay_schedule(_FIRST_RATE, _STEPS), b1=0.5, b2=0.9)

    def step(state: tuple, _: None) -> tuple[tuple, None]:
        weight, moments = state
        # One parameter needs only forward mode, which keeps no record of the replay.
        slope = jax.jacfwd(lambda weight: -_earned(weight, policy, tape).mean())(weight)
        change, moments = optimiser.update(slope, moments)
        return (jnp.clip(weight + change, 0.0, _MOST), moments), None

    start = jnp.asarray(_START, float)
    return jax.lax.scan(step, (start, optimiser.init(start)), length=_STEPS)[0][0]


def _tape(request: FitRequest, config: DeskConfig, days: np.ndarray) -> Tape:
    plan = request.plan
    choices = {"prices": plan.prices, "forecasts": plan.forecasts}
    choices |= {"price_forecast": plan.price_forecast, "start": str(days[0]), "end": str(days[-1])}
    with warnings.catch_warnings(action="ignore"):  # The other parts of the fit name the same gaps.
        tape = tape_of(request.history.table, config, **choices)
    return tape[~np.isnan(tape.price_forecast).all(axis=1)]  # type: ignore[attr-defined]


def fit_view_weight(request: FitRequest, config: DeskConfig, days: np.ndarray) -> KeyFit:
    """Fit the weight on the earlier of these `days`, given all else that `config` holds."""
    if KEY in request.frozen or request.plan.price_forecast is None:
        return KeyFit()
    if not isinstance(request.plan.prices, IntradayPrices) and request.plan.prices != "index":
        return KeyFit.unfitted([KEY], "it needs real prices, from --prices or intraday_index")
    try:
        tape = _tape(request, config.replace(view_weight=0.0, lot=None), days)
    except InputError as error:
        return KeyFit.unfitted([KEY], error)
    dates = request.history.days(np.asarray(tape.start_minutes, float))
    if len(days := np.unique(dates)) < _FEWEST_DAYS:
        reason = f"{len(days)} days have a price forecast, and at least {_FEWEST_DAYS} are needed"
        return KeyFit.unfitted([KEY], reason)
    share = request.held_out or _HELD_OUT
    held = int(np.clip(round(share * len(days)), _FEWEST_HELD, len(days) - 1))
    is_later, policy = dates >= days[-held], solve(tape.config, grid="fast").policy
    assert isinstance(policy, DeskPolicy)
    earlier = np.random.default_rng(request.seed).permutation(np.flatnonzero(~is_later))
    weight = rounded(round(float(_best_weight(policy, tape[earlier[: request.most_products]])), 3))

    later = tape[is_later]
    viewed, plain = (_earned(jnp.asarray(each), policy, later) for each in (weight, 0.0))
    daily = np.bincount(np.unique(dates[is_later], return_inverse=True)[1], viewed - plain)
    energy = max(float(later.delivery.energy.sum()), 1e-9) / held
    gain, noise = daily.mean() / energy, daily.std(ddof=1) / np.sqrt(held) / energy
    is_kept = gain > noise
    note = (
        f"A view_weight of {weight:g} earned most on the earlier days. On the held-out "
        f"{days_text(span_of(days[-held:]))} it gained {gain:z.3g} {request.history.currency}/MWh, "
        f"with a standard error of {noise:.2g}. "
    )
    note += "It is kept." if is_kept else "That is no gain beyond noise, so view_weight is 0."
    return KeyFit(values={KEY: weight if is_kept else 0.0}, notes=(note,))
