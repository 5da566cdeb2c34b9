import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxsoc.data import read_forecasts, read_market, timing_of, write_market
from jaxsoc.errors import InputError

FORECASTS = """\
dataset,publishTime,startTime,generation
WINDFOR,2024-07-01T10:30:00Z,2024-07-01T09:00:00Z,900
WINDFOR,2024-07-01T10:30:00Z,2024-07-01T12:00:00Z,1200
WINDFOR,2024-07-01T05:30:00Z,2024-07-01T12:00:00Z,1000
WINDFOR,2024-07-01T05:30:00Z,2024-07-01T13:00:00Z,1100
"""
ACTUALS = """\
dataset,publishTime,startTime,settlementDate,settlementPeriod,fuelType,generation
FUELHH,2024-07-01T13:50:00Z,2024-07-01T13:00:00Z,2024-07-01,29,WIND,1300
FUELHH,2024-07-01T13:00:00Z,2024-07-01T12:30:00Z,2024-07-01,28,CCGT,9000
FUELHH,2024-07-01T13:00:00Z,2024-07-01T12:30:00Z,2024-07-01,28,WIND,1250
FUELHH,2024-07-01T12:30:00Z,2024-07-01T12:00:00Z,2024-07-01,27,WIND,1200
FUELHH,2024-07-01T12:30:00Z,2024-07-01T12:00:00Z,2024-07-01,27,INTFR,-500
"""
MIDNIGHT = pd.Timestamp("2024-07-01", tz="UTC").timestamp() / 60
NAN = np.nan


def latest(forecasts, *hours):
    return forecasts.latest(*(MIDNIGHT + 60 * np.array(each, float) for each in hours))


@pytest.mark.parametrize("zone", ["Z", ""])
def test_forecasts_are_hourly_in_utc_whatever_their_gaps(file, zone):
    forecasts = read_forecasts(file(FORECASTS.replace("Z", zone)))
    found = latest(forecasts, [[9], [10], [12], [13.5]], [[10], [11], [14], [14]], [5, 5.5, 10.5])
    assert_array_equal(found, [[NAN, NAN, 900], [NAN] * 3, [NAN, 1050, 1150], [NAN, 1100, 1100]])


def test_rows_of_another_dataset_are_left_out_with_a_warning(file):
    with pytest.warns(UserWarning, match="line 2: left out, being not of the dataset WINDFOR"):
        assert len(read_forecasts(file(FORECASTS.replace("WINDFOR", "NDF", 1))).rows()) == 3


def test_a_finer_issue_has_its_own_intervals_and_leaves_earlier_ones_alone(file):
    finer = [("11:00", "12:00", 1300), ("11:00", "12:30", 1400), ("11:30", "12:00", 1500)]
    rows = "".join(f"WINDFOR,2024-07-01T{t}Z,2024-07-01T{s}Z,{mw}\n" for t, s, mw in finer)
    forecasts = read_forecasts(file(FORECASTS + rows))
    assert_array_equal(latest(forecasts, 12, 13, [10.5, 11, 11.5]), [1200, 1350, 1450])


def test_actuals_are_the_wind_rows_known_from_their_publication(file, tmp_path):
    findings = []
    market = read_market(file(ACTUALS), installed=2000, on_read=findings.append)
    assert market.index[0] == pd.Timestamp("2024-07-01 12:00Z")
    assert market["actual_mw"].tolist() == [1200, 1250, 1300]
    assert market["forecast_mw"].isna().all()
    assert findings[0].notes == ("the rows of the fuelType WIND alone",)
    write_market(market, tmp_path / "market.csv")
    for table in (market, read_market(tmp_path / "market.csv")):
        assert timing_of(table)["actual_delay_minutes"].tolist() == [0, 0, 20]


@pytest.mark.parametrize("cell", ["1.200", "1,200", "1200.000"])
def test_a_spreadsheets_marks_do_not_change_whole_megawatts(file, cell):
    rows = "".join(FORECASTS.replace(",", ";").splitlines(keepends=True)[:3])
    assert latest(read_forecasts(file(rows.replace("1200", cell))), 12, 13, 11) == 1200


def test_each_reader_takes_its_own_file_from_a_folder(file, tmp_path):
    file(FORECASTS, "a.csv"), file(ACTUALS, "b.csv")
    with pytest.warns(UserWarning, match=r"skipped .*a.csv: .* forecasts="):
        assert read_market(tmp_path)["actual_mw"].count() == 3
    with pytest.warns(UserWarning, match=r"skipped .*b.csv: not a table of forecasts"):
        assert len(read_forecasts(tmp_path).products) == 3


def test_what_is_not_wind_is_refused(file):
    with pytest.raises(InputError, match="no rows of the fuelType WIND"):
        read_market(file(ACTUALS.replace("WIND", "COAL")))
    with pytest.raises(InputError, match="has no solar"):
        read_market(file(ACTUALS), technology="solar")
    with pytest.raises(InputError, match="no rows of the dataset WINDFOR"):
        read_forecasts(file(FORECASTS.replace("WINDFOR", "NDF")))


def test_the_real_files(real_data):
    folder = real_data / "forecasts/great_britain_2024_01"
    with pytest.warns(UserWarning, match="in 2 intervals, first at 2024-01-23 11:00"):
        actual = read_market(folder / "actuals.csv", installed=28_000)["actual_mw"]
    assert (len(actual), actual.sum()) == (31 * 48, 14_654_911)

    rows = pd.read_csv(folder / "forecasts.csv", parse_dates=["publishTime", "startTime"])
    asked = pd.DataFrame({"startTime": actual.index.floor("h"), "delivery": actual.index})
    asked["publishTime"] = asked["delivery"] - pd.Timedelta("3h")
    expected = pd.merge_asof(asked, rows.sort_values("publishTime"), "publishTime", by="startTime")
    starts = actual.index.as_unit("s").asi8 / 60
    found = read_forecasts(folder / "forecasts.csv").latest(starts, starts + 30, starts - 180)
    assert not np.isnan(found).any()
    assert_array_equal(found, expected["generation"])
