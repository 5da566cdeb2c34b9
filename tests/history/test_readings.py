"""Readings that cannot be true are named, and kept out of fits, decisions and settlement."""

import functools

import numpy as np
import pandas as pd
import pytest

import calibration
from jaxsoc import InputError
from jaxsoc.data import generate_market, read_market
from jaxsoc.history import History, wind_sample
from jaxsoc.trading.backtest import backtest, product_day
from tests.backtest.markets import SHORT, hourly_market, local

DAY = "2024-01-10"


@functools.cache
def market():
    return generate_market(24)


def noise(table):
    fit = calibration.fit_market(table, prices=None, held_out=0).production
    return fit.estimates["alpha_theta0"].value, " ".join(fit.notes)


@pytest.fixture(scope="module")
def clean_noise():
    return noise(market())


@pytest.mark.parametrize(
    ("column", "values", "name"),
    [
        ("actual_mw", [0], "a dropout"),
        ("actual_mw", [0] * 12, "a sudden stop"),
        ("actual_mw", [1.12 * 12_000], "outside the plant's range"),
        ("actual_mw", [999_999], "outside the plant's range"),
        ("actual_mw", [-9_999] * 8, "outside the plant's range"),
        ("actual_mw", [500, 500], "a spike"),
        ("actual_mw", [120] * 6, "a spike"),
        ("forecast_mw", [0], "a dropout"),
        ("forecast_mw", [999_999], "outside the plant's range"),
    ],
)
@pytest.mark.slow
def test_a_fit_names_a_bad_reading_and_leaves_it_out(clean_noise, column, values, name):
    table, row = market().copy(), market()["actual_mw"].argmax()
    table.iloc[row : row + len(values), table.columns.get_loc(column)] = values
    (clean, no_notes), (found, notes) = clean_noise, noise(table)
    assert found == pytest.approx(clean, rel=0.01)
    assert f"{values[0]:,.0f} MW at {table.index[row]:%Y-%m-%d %H:%M} UTC ({name})" in notes
    assert f"{column} has" in notes and "in doubt" not in no_notes


def test_a_wrong_capacity_is_still_refused():
    with pytest.raises(InputError, match="check the capacity and the units"):
        wind_sample(History(market().assign(capacity_mw=4_000.0)))


def with_reading(value, clock, day=DAY):
    table = hourly_market()
    table.loc[local(f"{day} {clock}"), "actual_mw"] = value
    return table


@pytest.mark.parametrize("value", [999_999, 1_120, -500, 0])
@pytest.mark.parametrize("protocol", ["causal", "paper"])
def test_a_bad_reading_is_neither_settled_nor_traded_on(value, protocol):
    with pytest.raises(InputError, match=r"actual_mw has a .* in the delivery"):
        product_day(with_reading(value, "23:00"), DAY, SHORT, protocol=protocol)
    clean, passed_over = (
        product_day(table, DAY, SHORT, protocol=protocol)[1].production
        for table in (hourly_market(), with_reading(value, "21:00"))
    )
    np.testing.assert_allclose(passed_over, clean, atol=0.02)


def test_a_row_of_placeholders_does_not_vouch_for_itself():
    table = with_reading(999_999, "23:00")
    table.loc[local(f"{DAY} 23:00"), "capacity_mw"] = 999_999
    with pytest.raises(InputError, match="outside the plant's range in the delivery"):
        product_day(table, DAY, SHORT)


def test_absurd_values_at_the_opening_do_not_enter_a_product():
    table = hourly_market()
    table.loc[local(f"{DAY} 20:00"), "capacity_mw"] = 999_999
    table.loc[local(f"{DAY} 19:00"), "forecast_mw"] = 999_999
    problem, paths = product_day(table, DAY, SHORT, capacity=100)
    assert paths.delivered == pytest.approx(table["actual_mw"][local(f"{DAY} 23:00")] / 10)
    assert paths.production[0] == problem.production.mean(0.0)


def test_a_plant_that_stops_is_believed_from_its_second_reading():
    table = hourly_market()
    table.loc[local(f"{DAY} 20:00") :, "actual_mw"] = 0.0
    _, paths = product_day(table, DAY, SHORT)
    assert paths.production[7] > 0.15 and paths.production[8] < 0.05 and paths.delivered == 0


@pytest.mark.slow
def test_a_backtest_names_the_reading_and_walks_forward_past_it():
    table = with_reading(999_999, "23:00", "2024-01-12")
    table.loc[local("2024-01-05 12:00"), "actual_mw"] = 1_120
    refit = functools.partial(calibration.refit, prices=None)
    with pytest.warns(UserWarning, match="1,120 MW at 2024-01-05 11:00 UTC"):
        result = backtest(table, SHORT, start="2024-01-11", refit=refit)
    assert len(result.daily) == 3
    assert list(result.skipped["delivery_start"]) == [pd.Timestamp("2024-01-12 22:00Z")]
    assert any("999,999 MW at 2024-01-12 22:00 UTC" in caveat for caveat in result.caveats)


@pytest.mark.parametrize(
    ("name", "options"),
    [("germany_2023_2024", {}), ("austria_2025_01", {"zone": "Austria", "installed": 4000})],
)
@pytest.mark.slow
def test_real_series_raise_no_doubt(real_data, name, options):
    assert wind_sample(History(read_market(real_data / "smard" / name, **options))).notes == ()
