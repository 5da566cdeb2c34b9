"""The desk's price fit, against simulations with known parameters."""

import dataclasses
import math

import jax
import numpy as np
import pandas as pd
import pytest

from calibration._prints import Prints
from calibration.desk._price_likelihood import (
    MoveGrid,
    PriceMoves,
    VolatilityProfile,
    batches,
    move_likelihood,
    price_moves,
)
from jaxsoc.data import read_intraday_prices, read_market
from jaxsoc.errors import InputError
from jaxsoc.history import EVERY_DAY, History, Plan
from jaxsoc.model import DeskConfig, DeskPrice, desk
from tests.calibration.desk_prices import (
    CALM,
    CONFIG,
    JUMPY,
    MARKET,
    MINUTES,
    World,
    fit,
    inputs,
    truths,
)

JUMP_KEYS = {"jump_intensity", "jump_up_probability", "jump_up_mean", "jump_down_mean"}
POINTS = {f"volatility_profile at {hours} h" for hours in (0.75, 1, 1.5, 2, 3, 4, 6)}


@pytest.fixture(scope="module")
def small():
    world = World(JUMPY, 240, 0)
    return world, world.trades("mean", bounce=0.5), world.vintages()


def assert_recovered(found, price):
    """Within 10 % or within the interval, and no interval so wide that this says nothing."""
    assert found.converged
    for key, truth in truths(price, found).items():
        value, error, low, high = found.estimates[key]
        assert abs(value / truth - 1) < 0.1 or low < truth < high, key
        assert error < 0.1 * abs(truth), key


@pytest.mark.parametrize(
    "prints",
    [
        {"kind": "last"},
        {"kind": "mean", "bounce": 1.0},
        {"minutes": 1, "empty": 0.93, "bounce": 1.0},
    ],
    ids=["sampled", "averaged with bounce", "trades with bounce"],
)
@pytest.mark.slow
def test_every_key_is_recovered_through_gaps(prints):
    world = World(JUMPY, 1000, 1)
    found = fit(*inputs(world.table, world.trades(**prints), world.vintages()))
    assert set(found.estimates) == {"sigma", "rho"} | JUMP_KEYS | POINTS
    assert_recovered(found, JUMPY)
    # Averaging or bounce, if ignored, would move sigma by a tenth or more.
    assert found.params.sigma == pytest.approx(truths(JUMPY, found)["sigma"], rel=0.04)
    assert found.params.rho == found.estimates["rho"].value
    factors = found.params.factors(MARKET.horizons[:-1])
    assert np.mean(factors**2) == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("prints", [{"kind": "mean"}, {"kind": "last", "bounce": 1.5}])
@pytest.mark.slow
def test_prices_without_jumps_are_given_none(prints):
    world = World(CALM, 1000, 1)
    found = fit(*inputs(world.table, world.trades(**prints), world.vintages(15)))
    assert_recovered(found, CALM)
    assert found.params.sigma == pytest.approx(truths(CALM, found)["sigma"], rel=0.04)
    assert found.params.jump_intensity == 0 and "show no jumps" in found.notes[0]
    assert found.params.jump_up_mean == CONFIG.price.jump_up_mean
    assert found.estimates.keys() & JUMP_KEYS == {"jump_intensity"}


@pytest.mark.slow
def test_the_models_own_simulator_is_recovered_at_the_configs_level():
    config = DeskConfig(price=JUMPY, market=MARKET)
    world = World(CALM, 1000, 0)
    normals = world.rng.standard_normal((MARKET.steps, 1000))
    moves = jax.jit(desk.price_moves)(config.problem(1.0), normals, jax.random.key(0))
    world.prices[:] = 0.0
    world.prices[:, MINUTES - 345 : MINUTES - 29 : 15] = np.cumsum(moves, axis=0).T
    trades = world.trades()
    trades = trades[trades.delivery_start - trades.time <= pd.Timedelta("6h")]
    found = fit(*inputs(world.table, trades), config, frozen={"rho": 0.0})
    for key in ("sigma", *JUMP_KEYS):
        assert getattr(found.params, key) == pytest.approx(getattr(JUMPY, key), rel=0.1), key
    horizons = MARKET.horizons[:-1]
    np.testing.assert_allclose(found.params.factors(horizons), JUMPY.factors(horizons), rtol=0.1)


@pytest.mark.parametrize("averaging", [0.0, math.pi / 2])
def test_a_moves_density_has_the_models_mass_mean_and_variance(small, averaging):
    prints = Prints.of(*inputs(small[0].table, small[1]), MARKET, EVERY_DAY)
    seen = price_moves(prints, MARKET)
    doubled = DeskPrice(volatility_profile=[[h, 2.0] for h in (0.75, 1, 1.5, 2, 3, 4, 6)])
    config = DeskConfig(price=doubled, market=MARKET)
    grid = MoveGrid.of(
        seen, prints, MARKET, VolatilityProfile.of(seen, prints, config, frozen=True)
    )
    change, spacing = np.linspace(-1200, 1200, 9601, retstep=True)
    same = np.ones(len(change), int)
    moves = PriceMoves(change, 0 * same, 3 * same, 5 * same, same, np.zeros((len(change), 2)))
    price = DeskPrice(rho=0.0, jump_up_probability=0.9)
    values = {key: getattr(price, key) for key in ("sigma", "rho", *JUMP_KEYS)}
    values |= {f"factor {n}": 2.0 for n in range(7)}
    values |= {"averaging": averaging, "bounce": 3 / grid.unit**0.5, "early_bounce": 0.0}
    with jax.enable_x64(True):
        mass = spacing * np.exp(move_likelihood(moves, grid)(values)[0])
    rate = price.sigma**2 + price.noise().jump_variance_rate
    hours = 0.5 - (0.25 / 3 if averaging else 0)
    assert mass.sum() == pytest.approx(1, abs=1e-4)
    assert mass @ change == pytest.approx(0, abs=0.01)
    assert mass @ change**2 == pytest.approx(4 * rate * hours + 2 * 3**2, rel=0.003)


@pytest.mark.slow
def test_nothing_after_the_gate_or_the_period_counts(small):
    world, trades, vintages = small
    period = (EVERY_DAY[0], np.datetime64("2024-01-09"))
    end = pd.Timestamp("2024-01-10", tz="Europe/Berlin")

    def scrambled(rows, column):
        gate = rows.delivery_start - pd.Timedelta("30min")
        later = (rows.time > gate) | (rows.delivery_start >= end)
        moved = rows.time.mask(later, rows.time + pd.Timedelta("20s") + pd.Timedelta("3min"))
        return rows.assign(time=moved, **{column: rows[column].mask(later, rows[column] / 2)})

    table = world.table.mul(np.where(world.starts < end, 1, 0.5), axis=0)
    other = inputs(table, scrambled(trades, "price"), scrambled(vintages, "forecast_mw"))
    found = fit(*inputs(world.table, trades, vintages), period=period)
    assert "rho" in found.estimates and "191 products" in found.source
    assert fit(*other, period=period).estimates == found.estimates


def test_frozen_keys_are_held(small):
    world, trades, vintages = small
    profile = [[hours, 1 + 1 / hours] for hours in (6, 4, 3, 2, 1.5, 1, 0.75)]
    config = dataclasses.replace(CONFIG, price=DeskPrice(volatility_profile=profile))
    frozen = {"jump_up_mean": 9.0, "rho": 0.2, "volatility_profile": profile, "premium_long": 1.0}
    found = fit(*inputs(world.table, trades, vintages), config, frozen=frozen)
    assert set(found.estimates) == {"sigma"} | JUMP_KEYS - {"jump_up_mean"}
    assert (found.params.jump_up_mean, found.params.rho) == (9.0, 0.2)
    np.testing.assert_array_equal(found.params.volatility_profile, profile)
    # The config's factors are a fifth above the truth's over most of the hours.
    assert found.params.sigma == pytest.approx(4.7 / 1.2, rel=0.08)


@pytest.mark.slow
def test_rho_is_kept_without_revisions_and_repeats_are_named(small):
    world, trades, _ = small
    filled = trades.assign(price=trades.price.mask(np.arange(len(trades)) % 6 == 1).ffill())
    table = world.table.assign(actual_mw=world.table.forecast_mw)
    found = fit(*inputs(table, filled), frozen={"jump_intensity": 0.0})
    assert "rho" not in found.estimates and found.params.rho == CONFIG.price.rho
    assert "the wind forecast has only 0" in found.kept["rho"]
    assert "% of the prices repeat the one before" in str(found)


@pytest.mark.slow
def test_misprints_do_not_sway_the_fit(small):
    world, trades, _ = small
    wrong = trades.copy()
    in_hours = (trades.delivery_start - trades.time == pd.Timedelta("2h")).to_numpy().nonzero()[0]
    wrong.loc[in_hours[[10, 90]], "price"] = 9999.0, -9999.0
    clean, spoilt = (fit(*inputs(world.table, t), frozen={"rho": 0}) for t in (trades, wrong))
    for key, (value, error, *_) in clean.estimates.items():
        assert spoilt.estimates[key].value == pytest.approx(value, abs=error / 2), key


@pytest.mark.slow
def test_a_few_products_keep_the_profile_and_widen_the_jumps(small):
    found = fit(*inputs(small[0].table, small[1]), most_products=5)
    assert found.params.volatility_profile is None and not found.estimates.keys() & POINTS
    assert "too few of the hours of trading" in found.kept["volatility_profile"]
    value, error, *_ = found.estimates["jump_down_mean"]
    assert error > 0.4 * value  # About four such jumps.


def test_errors_are_summed_over_whole_days(small):
    prints = Prints.of(*inputs(small[0].table, small[1]), MARKET, EVERY_DAY)
    moves = price_moves(prints, MARKET)
    starts = small[0].starts[moves.product].tz_convert("Europe/Berlin")
    np.testing.assert_array_equal(batches(moves, prints), np.unique(starts.date, True)[1])


def test_what_cannot_be_fitted_is_refused(small):
    world, trades, _ = small
    usual = inputs(world.table, trades)
    cases = {
        "no intraday prices": lambda: fit(usual[0], Plan()),
        "no product of": lambda: fit(*usual, period=(EVERY_DAY[0], np.datetime64("2023-01-01"))),
        "too few intraday prices": lambda: fit(*usual, most_products=2),
        "are constant": lambda: fit(*inputs(world.table, trades.assign(price=50.0))),
        "sigma cannot be frozen at 0": lambda: fit(*usual, frozen={"sigma": 0.0}),
        "price.rho": lambda: fit(*usual, frozen={"rho": 2.0}),
    }
    for message, call in cases.items():
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.slow
def test_the_fit_reproduces_real_moves(real_data):
    folder = real_data / "intraday" / "germany_2018_2019"
    period = (EVERY_DAY[0], np.datetime64("2018-12-31"))
    history = History(read_market(folder / "market.csv")).until(period[1])
    plan = Plan(prices=read_intraday_prices(folder / "prices.csv"))
    found = fit(history, plan, period=period)
    assert found.converged and found.estimates["rho"].high < 0
    variances = DeskConfig(price=found.params, market=MARKET).problem(1.0).price_variances
    prints = Prints.of(history, plan, MARKET, period)
    means = prints.means(prints.grid(360, 15))
    # A change between two means holds a third of each bin's variance, and the bounce.
    printed = np.sqrt((variances[:-1] + variances[1:]) / 3 + 2 * 0.46**2)
    ratios = printed / np.nanstd(np.diff(means[:, 1:]), axis=0)
    at_hours = np.isin(prints.grid(360, 15)[2:], [240, 180, 120, 60, 30])
    np.testing.assert_allclose(ratios[at_hours], np.ones(5), atol=0.12)
    whole = np.sqrt(variances.sum() - 2 / 3 * variances[-1])
    assert whole == pytest.approx(np.nanstd(means[:, -1] - means[:, 0]), rel=0.2)
