import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression

from calibration import fit_market, refit
from jaxsoc.data import read_forecasts
from jaxsoc.errors import InputError
from jaxsoc.report import write_calibration
from tests.calibration.desk_markets import CONFIG, ERRORS, lasting, martingale
from tests.report.pictures import undrawn

AS_ISSUED = {"frozen": ["forecast_weights"]}


def profile(fit):
    """Return the profile during trading, without its point at the auction."""
    points = fit.tables["production"]["error_profile"]
    return {hours: error for hours, error in points if hours != 12}


def with_market(**changes):
    return dataclasses.replace(CONFIG, market=dataclasses.replace(CONFIG.market, **changes))


def printed(fit):
    return " ".join(str(fit).split())


def test_vintages_of_a_beta_martingale_give_its_profile():
    market, vintages = martingale(200)
    fit = fit_market(market, CONFIG, forecasts=read_forecasts(vintages), **AS_ISSUED)
    blended = fit_market(market, CONFIG, forecasts=read_forecasts(vintages))
    assert profile(blended) == pytest.approx(profile(fit), rel=0.003), "there is nothing to mend"
    assert list(profile(fit)) == [0.5, 1, 1.5, 2, 3, 4, 6]
    for hours, error in profile(fit).items():
        assert error == pytest.approx(ERRORS[hours], rel=0.03)
        _, _, low, high = fit.estimates[f"error_profile at {hours:g} h"]
        assert 0.96 * error < low < error < high < 1.04 * error
    check = fit.summary()["check"]
    assert check["fitted_on"]["last"] < check["days"]["first"] and check["days"]["count"] == 40
    assert [row["coverage"] for row in check["rows"]] == pytest.approx([0.9] * 7, abs=0.025)
    assert "Note" not in str(fit)


def test_vintages_alone_will_do_without_a_day_ahead_forecast_or_price():
    market, vintages = martingale(30)
    forecasts, meter = read_forecasts(vintages), market[["actual_mw", "capacity_mw"]]
    alone = fit_market(meter, CONFIG, forecasts=forecasts)
    assert profile(alone) == pytest.approx(
        profile(fit_market(market, CONFIG, forecasts=forecasts)), rel=0.004
    )
    assert "day-ahead forecast" in alone.kept["error_weights"]
    with pytest.raises(InputError, match="or give vintages with forecasts="):
        fit_market(meter, CONFIG)


def test_errors_that_fall_with_the_horizon_are_pooled_as_isotonic_regression_does():
    market, vintages = martingale(40)
    lead = (vintages["delivery_start"] - vintages["time"]) / pd.Timedelta("1h")
    vintages.loc[lead == 1, "forecast_mw"] = vintages.loc[lead == 6, "forecast_mw"].to_numpy()
    found = profile(fit_market(market, CONFIG, forecasts=read_forecasts(vintages), **AS_ISSUED))
    shares = np.array([vintages.loc[lead == hours, "forecast_mw"] / 1000 for hours in found])
    room = np.sum(4 * shares * (1 - shares), axis=1)
    squares = np.sum((shares - market["actual_mw"].to_numpy() / 1000) ** 2, axis=1)
    pooled = np.sqrt(isotonic_regression(squares / room, weights=room).x)
    assert pooled[1] == pooled[3] < pooled[5]
    assert list(found.values()) == pytest.approx(pooled, rel=0.002)


def test_weights_are_the_regression_on_the_last_two_errors_and_then_fade():
    market = lasting(100)
    fit = fit_market(market, CONFIG)
    *rows, last = fit.tables["production"]["error_weights"]
    errors = (market["actual_mw"] - market["forecast_mw"]).to_numpy()
    assert [row[0] for row in rows] == [1, 2, 3, 4, 6] and last == [24, 0, 0]
    for hours, *weights in rows:
        back = int(hours) + 1
        cases = [(errors[n - back], errors[max(n - back - 1, 0)]) for n in range(back, len(errors))]
        assert weights == pytest.approx(np.linalg.lstsq(cases, errors[back:])[0], abs=1e-4)
    # What an autoregression cannot foresee, two and seven hours on.
    for hours, steps in ((1, 2), (6, 7)):
        assert profile(fit)[hours] == pytest.approx(0.04 * (1 - 0.81**steps) ** 0.5, rel=0.04)


@pytest.mark.slow
def test_intervals_hold_the_truth_when_errors_last_for_days():
    covered, frozen = [], {"error_weights": [[0, 0, 0]]}
    for seed in range(40):
        fit = fit_market(lasting(120, seed, memory=0.98), CONFIG, frozen=frozen, held_out=0)
        _, _, low, high = fit.estimates["error_profile at 6 h"]
        covered.append(low < 0.04 < high)
    # Intervals that took the hours as independent would be seven times narrower.
    assert sum(covered) >= 34


@pytest.mark.slow
def test_the_weights_intervals_are_as_wide_as_their_spread():
    fits = [fit_market(lasting(60, seed), CONFIG, frozen="error_profile") for seed in range(30)]
    found = np.array([fit.estimates["error_weights w1 at 1 h"] for fit in fits])
    assert found[:, 0].mean() == pytest.approx(0.81, abs=0.02)
    assert np.median(found[:, 1]) == pytest.approx(found[:, 0].std(), rel=0.35)


@pytest.mark.slow
def test_a_reading_in_doubt_is_named_and_left_out():
    market = lasting(30)
    faulty = market.copy()
    faulty.iloc[300, 1], faulty.iloc[500, 1] = 990.0, 0.0
    clean, fit = (fit_market(each, CONFIG) for each in (market, faulty))
    assert "990 MW at 2024-01-13 11:00 UTC (a spike)" in printed(fit)
    assert profile(fit) == pytest.approx(profile(clean), rel=0.01)
    weights = [each.config.production.error_weights for each in (clean, fit)]
    np.testing.assert_allclose(*weights, atol=0.03)
    with pytest.warns(UserWarning, match="2 readings in doubt"):
        refit(faulty, CONFIG)


def test_a_meter_finer_than_the_product_counts_by_its_mean():
    market, frozen = lasting(30), {"error_weights": [[0, 0, 0]], "forecast_weights": None}
    times = pd.date_range(market.index[0], periods=4 * len(market), freq="15min")
    finer = market.reindex(times, method="ffill")
    finer["actual_mw"] += np.tile([-30, 10, -10, 30], len(market))
    errors = (market["actual_mw"] - market["forecast_mw"]) / 1000
    found = profile(fit_market(finer, CONFIG, frozen=frozen))
    assert found[1] == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.002)


@pytest.mark.slow
def test_a_meter_coarser_than_the_product_serves_each_part_of_it():
    market, vintages = martingale(30)
    hourly, quarters = (
        fit_market(market, with_market(delivery_minutes=n), forecasts=read_forecasts(vintages))
        for n in (60, 15)
    )
    # Six hours before each of its quarters, an hour's latest vintage is the same one.
    assert profile(quarters)[6] == pytest.approx(profile(hourly)[6], rel=0.002)
    assert "The meter gives means over 60 minutes" in printed(quarters)


def test_bias_that_is_not_corrected_is_reported():
    market, vintages = martingale(30)
    vintages["forecast_mw"] = vintages["forecast_mw"] * 0.6 + 300
    text = printed(fit_market(market, CONFIG, forecasts=read_forecasts(vintages), **AS_ISSUED))
    assert "Bias dominates" in text and "too high" in text


def test_the_check_finds_errors_that_grow_on_the_last_days():
    market = pd.concat([lasting(50, spread=0.02)[: 24 * 40], lasting(50, 1)[24 * 40 :]])
    fit, unchecked = (fit_market(market, CONFIG, held_out=share) for share in (0.2, 0))
    assert fit.tables == unchecked.tables
    row = fit.summary()["check"]["rows"][0]
    assert row["found"] / row["expected"] == pytest.approx(2, rel=0.15) and row["coverage"] < 0.7
    assert "refit often" in printed(fit) and "not held out" in printed(unchecked)


def test_a_week_gives_values_without_intervals():
    fit = fit_market(lasting(7), CONFIG)
    assert fit.summary()["production"]["estimates"]["error_profile at 1 h"]["high"] is None
    assert "too few for intervals" in printed(fit) and "nan" not in str(fit).split()


@pytest.mark.slow
def test_a_perfect_forecast_keeps_the_profile():
    market = martingale(10)[0]
    fit = fit_market(market.assign(actual_mw=market["forecast_mw"]), CONFIG)
    assert "no error to fit" in fit.kept["error_profile"]
    assert not fit.config.production.error_weights[:, 1:].any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, v: (m[:48], v), "too few observations: 48 products"),
        (lambda m, v: (m.assign(capacity_mw=300.0), v), "check the capacity and the units"),
        (lambda m, v: (m, v.assign(forecast_mw=v["forecast_mw"] / 1000)), "says nothing"),
        (lambda m, v: (m[24:], v[v["delivery_start"] == m.index[0]]), "no forecast vintage"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused(change, message):
    market, vintages = change(*martingale(10))
    with pytest.raises(InputError, match=message):
        fit_market(market, CONFIG, forecasts=read_forecasts(vintages))


@undrawn
def test_points_a_minute_apart_keep_their_own_estimates(tmp_path):
    config = with_market(trading_minutes=716, lead_minutes=5, decision_minutes=1)
    fit = fit_market(lasting(12), config)
    names = [name for name in fit.estimates if name.startswith("error_profile")]
    assert names[-2:] == ["error_profile at 12 h", "error_profile at 12.017 h"]
    written = [error for _, error in fit.tables["production"]["error_profile"]]
    assert [fit.estimates[name].value for name in names] == written
    assert names[-1] in write_calibration(fit, tmp_path / "fit.toml").read_text(encoding="utf-8")
