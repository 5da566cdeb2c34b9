import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxsoc.data import generate_market, read_market, write_market
from jaxsoc.errors import InputError
from tests.data.exports import AUTUMN, BERLIN, SPRING, instants, ramp, smard_rows

TIMES = instants(step="15min")
METER = {"time": "Stamp", "actual": "Output"}


def meter(times, zone=BERLIN, name="Output"):
    stamps = times.tz_convert(zone).strftime("%d.%m.%Y %H:%M")
    return [["Stamp", name], *zip(stamps, ramp(times), strict=True)]


def test_market_table_returns_to_the_last_bit(tmp_path):
    market = generate_market(3, start=AUTUMN)
    market.iloc[:5, :2] = np.nan
    write_market(market, tmp_path / "market.csv")
    lines = (tmp_path / "market.csv").read_text(encoding="utf-8").splitlines()
    assert lines[0].startswith("time,forecast_mw,actual_mw,capacity_mw,day_ahead_price,")
    assert lines[1].startswith("2023-10-27T22:00:00+00:00,,,12000.0,")
    pd.testing.assert_frame_equal(read_market(tmp_path / "market.csv"), market, check_exact=True)


@pytest.mark.parametrize(
    ("unit", "factor"), [("MW", 1), ("kW", 1e-3), ("MWh", 4), ("kwh", 4e-3), ("GW", 1e3)]
)
def test_units(file, unit, factor):
    told = read_market(file(meter(TIMES)), columns=METER, units={"actual": unit})
    stated = read_market(file(meter(TIMES, name=f"Output ({unit})")), columns=METER)
    assert_allclose(told.actual_mw, factor * ramp(TIMES), rtol=1e-15)
    assert_array_equal(stated.actual_mw, told.actual_mw)


def test_a_row_of_units_overrules_the_names(file):
    rows = [["time", "actual_mw", "day_ahead_price"], ["", "kW", "ct/kWh"]]
    market = read_market(file(rows + [[time, 500, 8] for time in TIMES[:2]]))
    assert market.iloc[0].dropna().tolist() == [0.5, 80]
    rows[1][2] = "$"
    with pytest.raises(InputError, match="does not tell the currency"):
        read_market(file(rows + [[time, 500, 8] for time in TIMES[:2]]))


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize("zone", ["UTC", "Europe/London", BERLIN])
def test_meter_stamped_at_the_end_of_ten_minutes(file, day, zone):
    times = instants(day, step="10min")
    path = file(meter(times + pd.Timedelta("10min"), zone, "Output [kWh]"))
    market = read_market(path, columns=METER, timezone=zone, stamp="end")
    pd.testing.assert_index_equal(market.index, times)
    assert_allclose(market.actual_mw, 6e-3 * ramp(times), rtol=1e-15)


def test_date_and_clock_apart_and_names_that_differ_in_a_sign(file):
    path = file("Tag;Zeit;P-;P+\n01.06.2024;23:00;1;5\n01.06.2024;24:00;2;6\n")
    columns = {"time": "Tag", "clock": "Zeit", "actual": "P+"}
    market = read_market(path, columns=columns, units={"actual": "MW"})
    assert market.actual_mw.to_dict() == {
        pd.Timestamp("2024-06-01 21:00Z"): 5,
        pd.Timestamp("2024-06-01 22:00Z"): 6,
    }


@pytest.mark.parametrize("dash", ["-", " - ", " – "])
@pytest.mark.parametrize("day", [SPRING, AUTUMN])
def test_the_end_of_an_interval_is_not_taken_for_an_offset(file, dash, day):
    local = instants(day, step="15min").tz_convert(BERLIN)
    clocks = local.strftime("%H:%M") + dash + (local + pd.Timedelta("15min")).strftime("%H:%M")
    rows = zip(local.strftime("%d.%m.%Y"), clocks, ramp(local), strict=True)
    columns = {"time": "Datum", "clock": "Uhrzeit", "actual": "Wind"}
    market = read_market(file([["Datum", "Uhrzeit", "Wind [MW]"], *rows]), columns=columns)
    pd.testing.assert_index_equal(market.index, local.tz_convert("UTC"))
    assert_array_equal(market.actual_mw, ramp(local))


@pytest.mark.parametrize(
    ("name", "offset", "hour"),
    [("time_utc", "", 4), ("Time (UTC+01:00)", "", 3), ("time [UTC-3]", "", 7), ("", "-05:00", 9)],
)
def test_a_zone_in_the_name_of_the_time_column(file, name, offset, hour):
    path = file(f"{name},actual_mw\n2024-07-01 04:15{offset},1\n2024-07-01 04:30{offset},2\n")
    assert read_market(path).index[0] == pd.Timestamp(2024, 7, 1, hour, 15, tz="UTC")


def test_the_time_zone_of_a_meter_does_not_move_an_export(file):
    files = [file(meter(TIMES, "UTC", "Output [MW]")), file(smard_rows("prices", TIMES))]
    market = read_market(files, columns=METER, timezone="UTC")
    assert_array_equal(market.actual_mw, market.day_ahead_price)


def test_utc_mistaken_for_local_time_shows_at_the_clock_changes(file):
    with pytest.raises(InputError, match=r"2023-03-26 02:00 does not exist.*timezone="):
        read_market(file(meter(instants(SPRING), "UTC", "Output [MW]")), columns=METER)
    with pytest.warns(UserWarning, match=r"once in the file.*timezone="):
        read_market(file(meter(TIMES, "UTC", "Output [MW]")), columns=METER)


@pytest.mark.parametrize("rows", [slice(108, None), slice(106, None), slice(None, 107)])
def test_a_file_that_begins_or_ends_in_the_repeated_hour(file, rows):
    market = read_market(file(meter(TIMES[rows], name="Output [MW]")), columns=METER)
    pd.testing.assert_index_equal(market.index, TIMES[rows])


def test_missing_rows_are_gaps_not_longer_intervals(file):
    kept = np.setdiff1d(np.arange(len(TIMES)), [1, 20, 22, 23, 24, 105, 110, 200, 201, 202])
    header, *body = meter(TIMES, name="Output [MWh]")
    market = read_market(file([header, *(body[i] for i in kept)]), columns=METER)
    assert_array_equal(np.flatnonzero(market.actual_mw.notna()), kept)
    assert_array_equal(market.actual_mw.dropna(), 4 * ramp(TIMES)[kept])


def test_data_frames():
    frame = pd.DataFrame({"actual_mw": ramp(TIMES)}, index=TIMES)
    expected = read_market(frame)
    assert_array_equal(expected.actual_mw, ramp(TIMES))
    for same in (
        frame.reset_index(),
        frame.rename_axis(None).tz_convert("Asia/Tokyo"),
        frame.sample(frac=1, random_state=0).astype("Float64"),
        frame.reset_index().astype(str),
        frame.assign(time=TIMES),
    ):
        pd.testing.assert_frame_equal(read_market(same), expected)
    with pytest.warns(UserWarning, match="read as Europe/Berlin"):
        naive = read_market(frame.tz_convert(BERLIN).tz_localize(None))
    pd.testing.assert_frame_equal(naive, expected)


def test_a_misspelt_column_is_pointed_out():
    with pytest.warns(UserWarning, match="'forcast_mw' was not read; is it 'forecast_mw'"):
        read_market(pd.DataFrame({"actual_mw": 1.0, "forcast_mw": 2.0}, index=TIMES))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "not a SMARD or ENTSO-E export.*columns="),
        ({"columns": METER}, 'states no unit; give units={"actual": '),
        ({"columns": METER, "units": {"actual": "hp"}}, "'hp'"),
        ({"columns": METER | {"forecast": "F"}, "units": {"actual": "MW"}}, 'columns={"forecast"'),
        ({"columns": {"actaul": "Output"}}, "did you mean 'actual'"),
        ({"units": {"actual": "MW"}}, 'needs columns={"actual"'),
        ({"timezone": "London"}, "Europe/London"),
        ({"installed": float("nan")}, "installed="),
        ({"technology": "tidal"}, "choose from onshore"),
    ],
)
def test_bad_options(file, options, cause):
    with pytest.raises(InputError, match=cause):
        read_market(file(meter(TIMES)), **options)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time,actual_mw,actual_mw\n2024-01-01T00:00Z,1,2", "two columns"),
        ("time,actual_mw\n2024-01-01T00:00Z,1", "a single row"),
        ("time,actual_mw\n2024-01-01T00:00Z,1\n2024-01-01T00:07Z,1", "out of step"),
        ("time,actual_mw\n2024-01-01T00:00:00Z,1\n2024-01-01T00:01:30Z,1", "whole minute"),
        ("time,actual_mw\n2024-01-01T00:00Z,\n2024-01-01T00:15Z,", "no values in 'actual_mw'"),
        ("time,actual_mw\n2024-01-01T00:00Z,1\n2024-01-01T00:01Z,1\n2124-01-01T00:00Z,1", "limit"),
    ],
)
def test_bad_tables(file, content, cause):
    with pytest.raises(InputError, match=cause):
        read_market(file(content))


def test_midnight_keeps_its_date_among_shuffled_rows():
    market = generate_market(days=2)
    for seed in range(20):
        shuffled = read_market(market.sample(frac=1, random_state=seed))
        assert_array_equal(shuffled.actual_mw, market.actual_mw)
