import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxsoc.data import read_market
from jaxsoc.errors import InputError
from tests.data.exports import TIME_COLUMNS, instants, ramp, smard_rows

HOURS, QUARTERS = instants(), instants(step="15min")


def test_hourly_prices_are_repeated_over_quarter_hours(file):
    market = read_market([file(smard_rows("prices", HOURS)), file(smard_rows("actual", QUARTERS))])
    assert_array_equal(market.day_ahead_price, np.repeat(ramp(HOURS), 4))
    assert list(market) == ["forecast_mw", "actual_mw", "capacity_mw", "day_ahead_price"]


@pytest.mark.parametrize(("language", "layout"), TIME_COLUMNS)
def test_prices_that_turn_quarter_hourly_within_a_file(file, language, layout):
    times = instants("2025-09-30", 1).append(instants("2025-10-01", 1, "15min"))
    findings = []
    market = read_market(
        file(smard_rows("prices", times, language, layout)), on_read=findings.append
    )
    assert_array_equal(market.day_ahead_price, np.repeat(ramp(times), [4] * 24 + [1] * 96))
    assert findings[0].resolution == "1 h and 15 min"


def test_period_is_that_of_the_wind_with_eight_days_of_prices_before(file, tmp_path):
    wind, prices = instants("2024-01-20", 2), instants("2024-01-01", 30)
    market = read_market([file(smard_rows("actual", wind)), file(smard_rows("prices", prices))])
    pd.testing.assert_index_equal(market.index, instants("2024-01-12", 10))
    assert market.day_ahead_price.notna().all()
    again = read_market([market, file(smard_rows("prices", prices))])
    pd.testing.assert_frame_equal(again, market)


def test_prices_of_another_period_are_named(file):
    files = [file(smard_rows("actual", HOURS)), file(smard_rows("prices", instants("2020-01-01")))]
    with pytest.warns(UserWarning, match="day_ahead_price lies outside"):
        assert len(read_market(files)) == len(HOURS)


def test_overlapping_downloads(file):
    values = ramp(HOURS)
    unpublished = np.where(np.arange(50) < 45, values[:50], np.nan)
    old = file(smard_rows("actual", HOURS[:50], values=unpublished))
    new = file(smard_rows("actual", HOURS[40:], values=values[40:]))
    assert_array_equal(read_market([new, old]).actual_mw, values)

    values[42] += 30
    revised = file(smard_rows("actual", HOURS[40:], values=values[40:]), "revised.csv")
    for files in ([old, revised], [revised, old]):
        with pytest.warns(UserWarning, match=r"in 1 of 5 shared.*revised\.csv were kept"):
            assert_array_equal(read_market(files).actual_mw, values)
    with pytest.raises(InputError, match="different regions"):
        read_market([old, file(smard_rows("actual", HOURS, base=9000))])


def test_the_finer_of_two_resolutions_that_agree_is_kept(file):
    sums = ramp(QUARTERS).reshape(-1, 4).sum(axis=1)
    files = [file(smard_rows("actual", QUARTERS)), file(smard_rows("actual", HOURS, values=sums))]
    assert_array_equal(read_market(files).actual_mw, 4 * ramp(QUARTERS))


def test_installed_fills_only_what_no_file_gives():
    capacity = np.where(np.arange(73) < 10, 3000.0, np.nan)
    frame = pd.DataFrame({"actual_mw": ramp(HOURS), "capacity_mw": capacity}, index=HOURS)
    assert read_market(frame, installed=4000).capacity_mw.tolist() == [3000] * 10 + [4000] * 63
    with pytest.warns(UserWarning, match="installed= was not used"):
        read_market(frame.ffill(), installed=4000)


MONTHS = instants("2024-01-01", 60)
WIND = 500 + 400 * np.sin(np.arange(len(MONTHS)) / 30)
FEBRUARY = np.arange(len(MONTHS)) >= 31 * 24


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"capacity_mw": 300}, "actual_mw is above the capacity"),
        ({"capacity_mw": 30_000}, "actual_mw never passes 3.0%"),
        ({"forecast_mw": WIND / 4}, "a factor of 4 apart"),
        ({"forecast_mw": np.where(FEBRUARY, WIND / 4, WIND)}, "apart in 2024-02"),
        ({"forecast_mw": WIND}, "equals actual_mw"),
        ({"actual_mw": np.where(FEBRUARY, -9999, WIND)}, "far below zero"),
        ({"actual_mw": WIND * MONTHS.hour.isin(range(7, 16))}, "like solar"),
        ({"day_ahead_price": 85_500}, "check the decimal mark"),
        ({"capacity_mw": 0}, "not positive"),
    ],
)
def test_implausible_data(changes, doubt):
    frame = pd.DataFrame({"actual_mw": WIND, "capacity_mw": 1000} | changes, index=MONTHS)
    with pytest.warns(UserWarning, match=doubt):
        read_market(frame)


def test_small_steps_past_zero_and_capacity_are_kept_without_a_word():
    values = np.clip(2 * WIND - 500, -5, 1020)
    market = read_market(pd.DataFrame({"actual_mw": values}, index=MONTHS), installed=1000)
    assert_array_equal(market.actual_mw, values)
