"""Fitting a market table finds the truth however its prices are stamped, spaced and scaled."""

import json

import numpy as np
import pandas as pd
import pytest

import calibration
from jaxsoc import Config, InputError, Market, Price, load_config
from jaxsoc.data import generate_market, read_intraday_prices, read_market, write_market
from jaxsoc.report import write_calibration
from jaxsoc.trading.backtest import backtest
from tests.backtest.markets import SHORT
from tests.calibration.markets import RHO, market_and_trades
from tests.calibration.reference import TABLE_1
from tests.report.pictures import undrawn

QUARTER = pd.Timedelta(minutes=15)
CALM = {"jump_intensity": 0, "kappa": 0}
NO_RHO = CALM | {"rho": 0}


@pytest.fixture(scope="module")
def data():
    return market_and_trades(40)


def fit(market, trades, config=None, **options):
    prices = read_intraday_prices(trades)
    return calibration.fit_market(market, config, prices=prices, held_out=0, **options)


def random_walks(market, hours_before, sigma=lambda hours: 3.8, jumps=0):
    """Trades in every sixth hourly product, at the falling `hours_before(rng)` its delivery."""
    rng, tables = np.random.default_rng(0), []
    for start in market.index[4 * 24 :: 24]:
        hours = hours_before(rng)
        spans = -np.diff(hours, prepend=hours[0])
        moves = sigma(hours + spans / 2) * np.sqrt(spans) * rng.normal(size=len(hours))
        moves += [rng.laplace(0, 20, count).sum() for count in rng.poisson(jumps * spans)]
        product = {"delivery_start": start, "delivery_end": start + 4 * QUARTER}
        times = start - pd.to_timedelta(np.round(3600 * hours), "s")
        price = market["day_ahead_price"][start] + moves.cumsum()
        tables.append(pd.DataFrame({**product, "time": times, "price": price}))
    return pd.concat(tables, ignore_index=True)


def quarterly(_):
    return np.arange(12, -0.1, -0.25)


def at_random(an_hour):
    return lambda rng: np.sort(rng.uniform(0, 12, rng.poisson(12 * an_hour)))[::-1]


@pytest.mark.parametrize("stamp", ["end", "start"])
@pytest.mark.slow
def test_rho_is_found_whichever_end_of_a_bin_is_stamped(data, stamp):
    """The logger is up to two seconds late, and one trade lies between the bins."""
    market, trades = data
    late = pd.to_timedelta(np.random.default_rng(0).integers(0, 3, len(trades)), "s")
    trades = trades.assign(time=trades["time"] + QUARTER * int(stamp == "end") + late)
    trades = pd.concat([trades, trades[50:51].assign(time=trades["time"][50] + QUARTER / 2)])
    found = fit(market, trades, frozen=TABLE_1).correlation
    assert found.params.rho == pytest.approx(RHO, abs=0.04)
    assert any("stamp bins at their end" in note for note in found.notes) == (stamp == "start")


@pytest.mark.slow
def test_the_stamps_of_bins_do_not_sway_rho_under_hourly_wind(data):
    market, trades = data[0].resample("h").mean(), data[1]
    at_start, at_end = (
        fit(market, table, frozen=TABLE_1).config.price.rho
        for table in (trades, trades.assign(time=trades["time"] + QUARTER))
    )
    assert at_start == pytest.approx(at_end, abs=0.01) and at_end < -0.4


@pytest.mark.parametrize("profile", [[[0, 2]], [[0, 3], [2, 1.5], [8, 0.5]]])
@pytest.mark.slow
def test_sigma_is_fitted_under_the_configs_profile(data, profile):
    hours, factors = np.transpose(profile)
    trades = random_walks(data[0], quarterly, lambda h: 3.8 * np.interp(h, hours, factors))
    found = fit(data[0], trades, Config(price=Price(sigma_profile=profile)), frozen=NO_RHO)
    assert found.config.price.sigma == pytest.approx(3.8, rel=0.02)
    np.testing.assert_array_equal(found.config.price.sigma_profile, profile)
    checks = found.diagnostics["price"]
    assert checks.step_coverage[0.9] == pytest.approx(0.9, abs=0.01)
    assert checks.day_coverage[0.9] == pytest.approx(0.9, abs=0.03)


@pytest.mark.slow
def test_the_proxy_is_fitted_under_the_profile_too(data):
    plain, doubled = (
        calibration.fit_market(data[0], Config(price=price), frozen=NO_RHO).config.price.sigma
        for price in (Price(), Price(sigma_profile=[[0, 2]]))
    )
    assert doubled == pytest.approx(plain / 2, rel=1e-3)


@pytest.mark.slow
def test_trades_after_gate_closure_are_not_fitted(data):
    trades = random_walks(data[0], quarterly, lambda hours: np.where(hours < 0.5, 40, 3.8))
    found = fit(data[0], trades, Config(market=Market(lead_minutes=30)), frozen=NO_RHO)
    assert found.price.params.sigma == pytest.approx(3.8, rel=0.02)
    assert found.price.observations == trades["delivery_start"].nunique() * 46


@pytest.mark.slow
def test_june_2018_has_the_variance_of_its_trades_before_the_gate(real_data):
    folder = real_data / "intraday" / "germany_2018_2019"
    config, days = (
        Config(market=Market(lead_minutes=30)),
        {"start": "2018-06-01", "end": "2018-06-30"},
    )
    market = read_market(folder / "market.csv")
    price = fit(market, folder / "prices.csv", config, frozen=["rho"], **days).config.price
    assert price.sigma**2 + price.jump_variance_rate == pytest.approx(12.6, abs=0.15)


@pytest.mark.parametrize("an_hour", [6, 60])
@pytest.mark.slow
def test_uneven_trades_invent_no_jumps(data, an_hour):
    found = fit(data[0], random_walks(data[0], at_random(an_hour)), frozen=["rho"]).price
    assert found.params.jump_intensity == 0
    assert found.params.sigma == pytest.approx(3.8, rel=0.03)
    assert any("weighed by the time that it spans" in note for note in found.notes)


@pytest.mark.slow
def test_bins_of_few_trades_invent_no_jumps(data):
    trades = random_walks(data[0], at_random(6))
    keys = ["delivery_start", "delivery_end", trades["time"].dt.ceil(QUARTER)]
    found = fit(data[0], trades.groupby(keys)["price"].mean().reset_index(), frozen=["rho"]).price
    assert found.params.jump_intensity == 0
    assert any("fitted as part of sigma" in note for note in found.notes)


@pytest.mark.slow
def test_uneven_trades_keep_the_variance_of_real_jumps(data):
    """A step's mean may split a jump over two moves, so their number is not recovered."""
    price = fit(
        data[0], random_walks(data[0], at_random(6), jumps=0.4), frozen=["rho"]
    ).config.price
    assert price.sigma == pytest.approx(3.8, rel=0.02)
    assert price.jump_variance_rate == pytest.approx(0.4 * 2 * 20**2, rel=0.1)


@undrawn
@pytest.mark.slow
def test_the_zone_for_reading_does_not_change_the_fit_of_stamps_with_offsets(cli, data, tmp_path):
    write_market(data[0], tmp_path / "market.csv")
    words = "calibrate", tmp_path / "market.csv", "--out", tmp_path / "p.toml", "--json"
    words += "--freeze", "jump_intensity=0", "--start", "2024-01-03", "--end", "2024-01-30"
    result = json.loads(cli(*words, "--timezone", "Asia/Kolkata")[1])
    options = {"start": "2024-01-03", "end": "2024-01-30", "frozen": {"jump_intensity": 0}}
    assert result["params"] == calibration.fit_market(data[0], **options).tables


def test_nothing_after_the_end_affects_a_fit(data):
    market = data[0].copy()
    market.loc["2024-01-20 23:00Z":] = market.loc["2024-01-20 23:00Z":] * [0.5, 2, 1, 3]
    before, after = (
        calibration.fit_market(table, end="2024-01-20", protocol="paper", frozen=CALM).summary()
        for table in (data[0], market)
    )
    assert before == after


@pytest.mark.parametrize(("protocol", "window"), [("causal", 9), ("paper", 7)])
@pytest.mark.slow
def test_walking_forward_fits_its_window_with_its_own_protocol(protocol, window):
    market, day = generate_market(20), "2024-01-19"
    choices = {"protocol": protocol, "refit": calibration.refit, "refit_window": window}
    (entry,) = backtest(market, SHORT, start=day, end=day, **choices).refits
    days = {"start": f"2024-01-{19 - window}", "end": "2024-01-18"}
    if protocol == "paper":
        market = market[pd.Timestamp(days["start"], tz="Europe/Berlin") :]
    alone = calibration.fit_market(market, SHORT, protocol=protocol, held_out=0, **days)
    for table, values in alone.tables.items():
        assert {key: entry["config"][table][key] for key in values} == pytest.approx(values)


@undrawn
def test_a_fit_is_saved_from_python(data, tmp_path):
    found = calibration.fit_market(data[0], Config(market=Market(impact=0.5)), prices=None)
    assert found.price is None and found.config.market.impact == 0.5
    assert write_calibration(found, tmp_path / "fit.toml").name == "fit.html"
    assert load_config(tmp_path / "fit.toml").production.alpha == found.production.params.alpha


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"config": "farm.toml"}, "load_config or load_problem reads one from a file"),
        ({"prices": "trades.csv"}, "prices cannot be"),
        ({"protocol": "casual"}, "protocol cannot be"),
        ({"step_minutes": 7}, "must be one of"),
        ({"frozen": "sigma", "prices": None}, "no effect"),
        ({"market": "market.csv"}, "must be a DataFrame"),
    ],
)
def test_bad_arguments_are_named(data, options, message):
    with pytest.raises(InputError, match=message):
        calibration.fit_market(**{"market": data[0], **options})


@pytest.mark.parametrize("name", ["durations", "sigma_factors"])
def test_scales_must_match_the_deviations_and_not_be_negative(name):
    path = np.random.default_rng(0).normal(size=99)
    with pytest.raises(InputError, match="must match path by path"):
        calibration.fit_price(path, 1, **{name: np.ones(98)})
    with pytest.raises(InputError, match=f"{name} cannot be negative"):
        calibration.fit_price(path, 1, **{name: -np.ones(99)})
