"""Zeros that are not measurements are named at import and kept out of fits; true ones are not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

import calibration
from jaxsoc import InputError
from jaxsoc.data import COLUMNS, IMBALANCE_PRICES, read_forecasts, read_market
from jaxsoc.history import (
    EVERY_DAY,
    History,
    false_zeros,
    wind_sample,
    without_false_zeros,
    without_placeholders,
)
from tests.backtest.desks import DESK, vintages
from tests.backtest.markets import hourly_market, in_quarters

HOURS = np.arange(24 * 14)


def table():
    market = hourly_market()
    return market.assign(intraday_index=market["day_ahead_price"] + 5 * np.cos(HOURS))


def with_values(market, rows, **values):
    market = market.copy()
    for name, value in values.items():
        market.iloc[rows, market.columns.get_loc(name)] = value
    return market


def found(market, kind):
    return np.flatnonzero(false_zeros(market, kind).rows).tolist()


def warnings_of(market, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read_market(market, **options)
    return [str(warning.message) for warning in caught]


def farm(days=365):
    """One site of 100 MW: gusty, badly forecast, and often becalmed."""
    rng = np.random.default_rng(0)

    def weather(hours):
        kept = np.exp(-1 / hours)
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=24 * days))

    def output(score):
        speed = 8 * np.sqrt(-norm.logsf(score))
        return (100 * np.clip((speed**3 - 27) / 1700, 0, 1)).round(1)

    foreseen = 0.95 * np.convolve(weather(24), np.ones(3) / 3, "same")
    columns = {"forecast_mw": output(foreseen), "actual_mw": output(foreseen + 0.3 * weather(4))}
    index = pd.date_range("2024-01-01", periods=24 * days, freq="h", tz="UTC", name="time")
    return pd.DataFrame({**columns, "capacity_mw": 100.0, "day_ahead_price": 50.0}, index)


@pytest.mark.parametrize("rows", [np.s_[:2], np.s_[110:112], np.s_[100:130], np.s_[-3:]])
@pytest.mark.parametrize("kind", COLUMNS)
def test_placeholders_are_named_in_any_series_at_any_place(kind, rows):
    clean = table()
    clean[list(IMBALANCE_PRICES)] = clean[["imbalance_price"] * 3].abs().to_numpy() + 30
    market = with_values(clean, rows, **{COLUMNS[kind]: 0})
    (warning,) = warnings_of(market)
    first = market.index[rows][0]
    assert f": {COLUMNS[kind]} " in warning
    assert f"in {len(HOURS[rows])} intervals, first at {first:%Y-%m-%d %H:%M} UTC" in warning
    assert (
        found(in_quarters(market), kind)
        == np.flatnonzero(np.isin(HOURS, HOURS[rows]).repeat(4)).tolist()
    )


def test_a_forecast_that_is_zero_every_evening_is_named_without_a_capacity():
    index = pd.date_range("2024-05-06", periods=72, freq="h", tz="UTC", name="time")
    forecast = pd.Series(52 + 10 * np.sin(np.arange(72) / 5), index, name="forecast_mw")
    (warning,) = warnings_of(forecast.mask(index.hour.isin([19, 20]), 0).to_frame())
    assert "a placeholder, in 6 intervals, first at 2024-05-06 19:00 UTC" in warning


def test_a_hole_in_a_smooth_curve_shows_at_low_wind_and_in_both_series_at_once():
    market = table().assign(capacity_mw=15_000.0)
    market = with_values(market, np.s_[60:63], forecast_mw=0, actual_mw=0)
    assert found(market, "forecast") == found(market, "actual") == [60, 61, 62]


def test_a_farms_calms_are_true_and_its_outages_are_found():
    market = farm()
    assert (market["actual_mw"] == 0).sum() > 500 and (market["forecast_mw"] == 0).sum() > 500
    assert len(found(market, "actual") + found(market, "forecast")) <= 10
    # The outage begins and ends in a calm, so only the forecast can tell.
    calm = np.flatnonzero(market["actual_mw"] == 0)
    at = np.flatnonzero((np.diff(calm) > 50) & (np.diff(calm) < 70))[0]
    outage = np.arange(calm[at], calm[at + 1])
    assert set(outage) <= set(found(with_values(market, outage, actual_mw=0), "actual"))


def test_solar_nights_are_true():
    sun = 800 * np.maximum(np.sin((HOURS - 5.5) * np.pi / 12), 0)
    market = table().assign(forecast_mw=sun, actual_mw=0.9 * sun, intraday_forecast_mw=sun)
    assert warnings_of(market, technology="solar") == []


@pytest.mark.parametrize(
    "prices", [[40, 9, 0, 0, 0, 0, 0, 0, 3, 45], [60, 30, 0, -30, 20], [5, 80, 44, 0, 0, 47]]
)
def test_a_price_that_passes_through_zero_is_true(prices):
    rows = np.s_[50 : 50 + len(prices)]
    market = with_values(table(), rows, day_ahead_price=prices, intraday_index=prices)
    assert found(market, "day_ahead_price") == found(market, "intraday_index") == []


@pytest.mark.parametrize("left", [0, 20])
def test_curtailment_is_named_and_left_out_with_its_ramps(left):
    output = [330, *[left] * 20, 300]
    market = with_values(table(), np.s_[60:82], actual_mw=output, day_ahead_price=-20)
    (warning,) = warnings_of(market)
    assert f"curtailment, in 20 intervals, first at {market.index[61]:%Y-%m-%d %H:%M}" in warning
    sample = wind_sample(History(market))
    assert np.flatnonzero(np.isnan(sample.values[1, 0])).tolist() == list(range(60, 82))
    assert "(curtailment)" in sample.notes[0]


def test_the_papers_fit_of_the_price_takes_placeholders_as_gaps():
    zeros, gaps = (with_values(table(), np.s_[200:230], day_ahead_price=x) for x in (0, np.nan))
    history, (note,) = without_false_zeros(History(zeros), ["day_ahead_price"], EVERY_DAY)
    pd.testing.assert_frame_equal(history.table, gaps)
    assert "in 30 intervals" in note
    with pytest.raises(InputError, match="day_ahead_price holds only zeros"):
        calibration.fit_market(table().assign(day_ahead_price=0.0))


def desk_fit(market, **choices):
    return calibration.fit_market(market, DESK, held_out=0, **choices)


@pytest.mark.parametrize("name", ["forecast_mw", "actual_mw", "capacity_mw", "intraday_index"])
def test_the_desks_fit_takes_placeholders_as_gaps(name):
    zeros, gaps = (desk_fit(with_values(table(), np.s_[-30:], **{name: x})) for x in (0, np.nan))
    assert f"{name} " in str(zeros).partition("Note:")[2] and "leaves them" not in str(gaps)
    assert "premium_short" in zeros.estimates and zeros.estimates == gaps.estimates


def test_the_desks_fit_counts_imbalance_prices_of_zero_and_names_them():
    zeros, tiny, gaps = (
        desk_fit(with_values(table(), np.s_[-30:], imbalance_price=x)) for x in (0, 1e-12, np.nan)
    )
    assert "imbalance_price has zeros" in str(zeros) and "used as written" in " ".join(
        str(zeros).split()
    )
    premiums = [fit.estimates["premium, both sides"].value for fit in (zeros, tiny, gaps)]
    assert premiums[0] == pytest.approx(premiums[1], rel=1e-9) != premiums[2]


def test_a_column_of_zeros_that_the_user_calls_missing_gives_no_premium():
    market = read_market(table().assign(imbalance_price=0.0), missing={"imbalance_price": 0})
    assert "premium_short" in desk_fit(market).kept


@pytest.mark.parametrize("which", ["a first issue", "later issues", "a whole issue"])
@pytest.mark.filterwarnings("ignore:0 MW looks like a placeholder")
def test_the_desks_fit_leaves_out_vintages_that_are_placeholders(which):
    rows = vintages(market := table())
    chosen = {
        "a first issue": rows.index == 500,
        "later issues": rows.index.isin([501, 502, 702]),
        "a whole issue": rows["time"] == market.index[100],
    }[which]
    zeros = desk_fit(
        market, forecasts=read_forecasts(rows.assign(forecast_mw=rows["forecast_mw"] * ~chosen))
    )
    assert zeros.estimates == desk_fit(market, forecasts=read_forecasts(rows[~chosen])).estimates
    assert f"placeholder in {chosen.sum()} of the forecast vintages" in str(zeros)


def test_vintages_of_a_calm_are_true():
    rows = vintages(farm(60))
    rows["forecast_mw"] = farm(60)["forecast_mw"].to_numpy().repeat(5) + np.tile(
        [2, 1, 0, 0, 0], 1440
    )
    forecasts = read_forecasts(rows)
    assert (rows["forecast_mw"] == 0).sum() > 100
    assert without_placeholders(forecasts) == (forecasts, "")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_real_zeros_are_true_but_for_a_british_placeholder(real_data):
    solar = read_market(real_data / "smard/austria_2025_01", technology="solar", zone="AT")
    german = read_market(real_data / "intraday/germany_2018_2019/market.csv")
    assert (solar["actual_mw"] == 0).sum() > 1000 and (german["day_ahead_price"] == 0).any()
    assert not any(found(market, kind) for market in (solar, german) for kind in COLUMNS)
    british = read_market(real_data / "forecasts/great_britain_2024_01/actuals.csv")
    assert british.index[found(british, "actual")].strftime("%d %H:%M").tolist() == [
        "23 11:00",
        "23 11:30",
    ]


@pytest.mark.parametrize("level", [30, 60])
def test_a_plant_that_is_held_at_a_set_level_is_curtailed_at_any_price(level):
    market = farm(60)
    end = int(market[["forecast_mw", "actual_mw"]].min(axis=1).rolling(7).min().argmax())
    rows = list(range(end - 5, end))
    market = with_values(market, rows, actual_mw=level + 0.05 * np.cos(rows))
    assert found(market, "actual") == rows
    assert len(found(in_quarters(market), "actual")) == 4 * len(rows)
    (warning,) = warnings_of(market)
    assert "looks like curtailment, in 5 intervals" in warning


@pytest.mark.parametrize(("name", "value"), [("day_ahead_price", -999), ("intraday_index", 9999)])
def test_a_price_of_nines_is_named(name, value):
    (warning,) = warnings_of(with_values(table(), [7, 8], **{name: value}))
    assert f"{name} is {value}, which looks like a placeholder, in 2 intervals" in warning


def test_readings_of_three_hours_are_not_held():
    assert not false_zeros(
        farm().resample("3h").mean().resample("h").ffill(), "actual"
    ).curtailed.any()
