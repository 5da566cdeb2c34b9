"""Intervals and times of publication survive the join and a saved table."""

import numpy as np
import pandas as pd
import pytest

from jaxsoc import InputError
from jaxsoc.data import read_market, timing_of, write_market
from jaxsoc.history import History
from tests.data.exports import instants, ramp, smard_rows

HOURS = instants()
RELEASED = """\
time,forecast_mw,actual_mw,capacity_mw,day_ahead_price,imbalance_price
2024-01-01T00:00:00+00:00,10.5,11.0,100.0,50.0,
2024-01-01T00:15:00+00:00,12.0,,100.0,50.0,-3.25
2024-01-01T00:30:00+00:00,13.0,12.5,100.0,50.0,7.0
"""


def series(name, step, shift="0min"):
    times = instants(step=step) + pd.Timedelta(shift)
    return pd.DataFrame({name: ramp(times)}, times)


def facts(market):
    return {name: set(values) for name, values in timing_of(market).items()}


def test_each_series_keeps_its_interval_through_saving_and_joining_again(tmp_path):
    sources = [series("forecast_mw", "15min"), series("actual_mw", "10min", "5min")]
    market = read_market(sources, actual_delay=20)
    expected = {
        "forecast_minutes": {15},
        "actual_minutes": {10},
        "actual_offset_minutes": {5},
        "actual_delay_minutes": {20},
    }
    assert facts(market) == expected
    write_market(market, tmp_path / "market.csv")
    again = read_market(tmp_path / "market.csv")
    pd.testing.assert_frame_equal(again, market)
    assert facts(again) == expected
    joined = read_market([tmp_path / "market.csv", series("day_ahead_price", "1h")])
    assert facts(joined) == expected | {"day_ahead_price_minutes": {60}}


def test_a_series_may_change_its_interval(tmp_path):
    hourly, quarterly = series("day_ahead_price", "1h"), series("day_ahead_price", "15min")
    write_market(read_market([hourly[:24], quarterly[96:]]), tmp_path / "market.csv")
    minutes = timing_of(read_market(tmp_path / "market.csv"))["day_ahead_price_minutes"]
    assert list(minutes) == [60] * 96 + [15] * (len(quarterly) - 96)


@pytest.mark.parametrize(
    "reshape",
    [
        lambda market: market.tz_convert("Europe/Berlin"),
        lambda market: market.reset_index(),
        lambda market: market.tz_localize(None),
        lambda market: [market, market.copy().pipe(lambda copy: copy.attrs.clear() or copy)],
    ],
    ids=["local", "time column", "no zone", "beside a bare copy"],
)
def test_the_timing_survives_reading_a_reshaped_table(reshape):
    hourly, quarterly = series("day_ahead_price", "1h"), series("day_ahead_price", "15min")
    sources = [hourly[:24], quarterly[96:], series("actual_mw", "15min")]
    market = read_market(sources, actual_delay=60)
    assert read_market(reshape(market), timezone="UTC").attrs == market.attrs


def test_an_operators_exports_come_out_at_its_deadlines_unless_told_otherwise(file, cli, tmp_path):
    exports = [file(smard_rows("forecast", HOURS)), file(smard_rows("actual", HOURS[1:]))]
    market = read_market(exports)
    assert facts(market) == {"forecast_published_hour": {18}, "actual_delay_minutes": {60}}
    assert facts(read_market(market.iloc[5:])) == facts(market)
    out = tmp_path / "market.csv"
    flags = "--forecast-published", "9:30", "--actual-delay", 0
    status, printed, _ = cli("import", *exports, *flags, "--out", out)
    assert status == 0 and "forecast from 09:30" in " ".join(printed.split())
    assert facts(read_market(out)) == {"forecast_published_hour": {9.5}}


@pytest.mark.parametrize("name", ["market.csv", "market.parquet"])
def test_a_forecast_from_midnight_stays_so_in_a_saved_table(name, tmp_path):
    market = read_market(series("forecast_mw", "1h"), forecast_published="00:00")
    write_market(market, tmp_path / name)
    noon = History(read_market(series("forecast_mw", "1h"))).forecast.known.values
    for table in (market, read_market(tmp_path / name)):
        assert "forecast from 00:00" in History(table).publication_text
        assert (noon - History(table).forecast.known.values)[0] == 12 * 60


def test_a_stored_hour_of_zero_states_nothing(file):
    table = "time,forecast_mw,forecast_published_hour\n2024-01-01T00:00Z,1,0\n2024-01-01T01:00Z,2,9"
    assert "forecast from 09:00 to 12:00" in History(read_market(file(table))).publication_text


def test_a_table_of_the_first_release_opens_whole_and_is_written_back_the_same(file, tmp_path):
    market = read_market(file(RELEASED))
    assert facts(market) == {}
    np.testing.assert_array_equal(market["imbalance_price"], [np.nan, -3.25, 7])
    write_market(market, tmp_path / "again.csv")
    assert (tmp_path / "again.csv").read_text(encoding="utf-8") == RELEASED


@pytest.mark.parametrize(
    ("times", "message"),
    [({"forecast_published": "6pm"}, "time of day"), ({"actual_delay": -5}, "actual_delay=")],
)
def test_impossible_times_are_refused(times, message):
    with pytest.raises(InputError, match=message):
        read_market(series("actual_mw", "1h"), **times)


def test_an_impossible_time_in_a_file_is_refused(file):
    table = "time,actual_mw,actual_delay_minutes\n2024-01-01T00:00Z,1,-5\n2024-01-01T01:00Z,2,0\n"
    with pytest.raises(InputError, match="actual_delay_minutes must be from 0"):
        read_market(file(table))


def test_an_intraday_index_is_joined_summarised_and_read_back(file, cli, tmp_path):
    index = file(series("ID1 [ct/kWh]", "1h").to_csv())
    wind = file(series("actual_mw", "15min").to_csv())
    out = tmp_path / "market.csv"
    status, printed, _ = cli("import", wind, index, "--column", "intraday_index=ID1", "--out", out)
    assert status == 0 and "intraday_index from 'ID1 [ct/kWh]'" in printed
    market = read_market(out)
    np.testing.assert_allclose(market["intraday_index"], 10 * ramp(HOURS).repeat(4))
    assert facts(market) == {"actual_minutes": {15}, "intraday_index_minutes": {60}}
