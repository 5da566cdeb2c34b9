"""Choosing rows, and adding turbines up from columns, rows or files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxsoc.data import read_market, timing_of
from jaxsoc.errors import InputError
from tests.data.exports import AUTUMN, BERLIN, instants, ramp

TIMES = instants(AUTUMN, step="10min")
LOCAL = TIMES.tz_convert(BERLIN).strftime("%F %H:%M")
WIDE = pd.DataFrame({"time": LOCAL, "T1 (kW)": ramp(TIMES), "T2 (kW)": ramp(TIMES, 1100)})
FARM = (ramp(TIMES) + ramp(TIMES, 1100)) / 1000
LONG = WIDE.melt("time", var_name="Name", value_name="P (kW)").replace(r" \(kW\)", "", regex=True)
POWER = {"actual": "P"}


def turbine(name, rows=slice(None)):
    return LONG[LONG.Name == name].drop(columns="Name").iloc[rows]


def saved(file, *frames):
    return [file(frame.to_csv(index=False)) for frame in frames]


@pytest.mark.parametrize(
    ("frames", "options"),
    [
        ([WIDE], {"columns": {"actual": ["T1", "T2"]}}),
        ([WIDE], {"columns": {"actual": "T*"}}),
        ([WIDE[:99], WIDE[90:]], {"columns": {"actual": ["T1", "T2"]}}),
        ([WIDE.iloc[:, :2], WIDE.iloc[:, ::2]], {"columns": {"actual": ["T1", "T2"]}}),
        ([LONG], {"sum": True}),
        ([LONG.iloc[np.argsort(LONG.index % len(WIDE), kind="stable")]], {"sum": True}),
        ([LONG.assign(state="ok", Name=1 + (LONG.Name == "T2"))], {"sum": True}),
        ([turbine("T1"), turbine("T2")], {"sum": True}),
        ([turbine("T1", slice(99)), turbine("T2"), turbine("T1", slice(99, None))], {"sum": True}),
        ([turbine("T1").assign(WEA="T1"), turbine("T2").assign(WEA="T2")], {"sum": True}),
    ],
    ids=["columns", "*", "overlap", "apart", "rows", "mixed", "numbers", "files", "months", "WEA"],
)
def test_a_farm_is_the_sum_of_its_turbines(file, frames, options):
    market = read_market(saved(file, *frames), **{"columns": POWER} | options)
    assert_array_equal(market.index, TIMES)
    assert_allclose(market.actual_mw, FARM, rtol=1e-14)
    assert set(timing_of(market)["actual_minutes"]) == {10}


@pytest.mark.parametrize(
    ("frames", "options", "rows"),
    [
        ([WIDE.replace(1103, np.nan)], {"columns": {"actual": ["T1", "T2"]}}, [3]),
        ([LONG.drop(index=5)], {"sum": True}, [5]),
        ([LONG.drop(index=[0, 1])], {"sum": True}, [0, 1]),
        ([turbine("T1").drop(index=7), turbine("T2")], {"sum": True}, [7]),
        ([turbine("T1", slice(2, None)), turbine("T2")], {"sum": True}, [0, 1]),
    ],
)
def test_a_sum_without_one_turbine_is_missing(file, frames, options, rows):
    with pytest.warns(UserWarning, match=f"left missing in {len(rows)} of .* without '"):
        actual = read_market(saved(file, *frames), **{"columns": POWER} | options).actual_mw
    assert_allclose(actual, np.where(np.isin(np.arange(len(TIMES)), rows), np.nan, FARM))


def test_a_turbine_without_any_reading_is_not_passed_over(file, tmp_path):
    saved(file, turbine("T1"), turbine("T2").assign(**{"P (kW)": np.nan}))
    with pytest.raises(InputError, match=r"no interval has all 2 parts.*1\.csv"):
        read_market(tmp_path, columns=POWER, sum=True)


def test_a_copy_is_pointed_out(file):
    with pytest.warns(UserWarning, match="are the same, and both were added"):
        read_market(saved(file, turbine("T1"), turbine("T1")), columns=POWER, sum=True)


def test_titles_tell_turbines_so_that_downloads_may_overlap(file):
    parts = [("T1", slice(99)), ("T1", slice(90, None)), ("T2", slice(None))]
    files = [file(f"# Turbine: {n}\n{turbine(n, rows).to_csv(index=False)}") for n, rows in parts]
    assert_allclose(read_market(files, columns=POWER, sum=True).actual_mw, FARM)


def test_turbines_that_the_tables_name_are_added_without_being_asked(file):
    titled = [file(f"# Turbine: {n}\n{turbine(n).to_csv(index=False)}") for n in ("T1", "T2")]
    for source in (titled, LONG.rename(columns={"Name": "Wind_turbine_name"})):
        with pytest.warns(UserWarning, match="turbines 'T1', 'T2' were added up"):
            assert_allclose(read_market(source, columns=POWER).actual_mw, FARM)
    renamed = turbine("T1").assign(Turbine=np.where(np.arange(len(TIMES)) < 99, "old", "new"))
    assert_allclose(read_market(renamed, columns=POWER).actual_mw, ramp(TIMES) / 1000)


def test_prices_beside_the_turbines_are_not_added(file):
    market = read_market(LONG.assign(day_ahead_price=50), columns=POWER, sum=True)
    assert set(market.day_ahead_price) == {50}


def test_without_a_sum_the_message_says_how(file):
    with pytest.raises(InputError, match=r"'Name' holds 'T1', 'T2'.*where={.Name.: .T1.*sum=True"):
        read_market(LONG, columns=POWER)
    with pytest.warns(UserWarning, match="disagree.*sum=True"):
        read_market([turbine("T1"), turbine("T2")], columns=POWER)
    with pytest.warns(UserWarning, match="sum=True had no effect"):
        read_market(turbine("T1"), columns=POWER, sum=True)


def test_rows_are_chosen_by_their_values(file):
    (path,) = saved(file, pd.concat([LONG, turbine("T1").assign(Name="Total")]))
    one = read_market(path, columns=POWER, where={"name": "t2"})
    assert_allclose(one.actual_mw, ramp(TIMES, 1100) / 1000)
    both = read_market(path, columns=POWER, where={"Name": ["T1", "T2"]}, sum=True)
    assert_allclose(both.actual_mw, FARM)
    with pytest.raises(InputError, match="no row has 'T3' in the column 'Name', which holds 'T1'"):
        read_market(path, columns=POWER, where={"Name": "T3"})
    with pytest.raises(InputError, match=r'where={"Unit": "T1"}: no table has this column'):
        read_market(turbine("T1"), columns=POWER, where={"Unit": "T1"})


def test_the_zone_chooses_rows_and_files(file):
    hours = [f"2024-05-06 0{hour}:00" for hour in range(3)]
    one, two = (
        pd.DataFrame({"HourUTC": hours, "PriceArea": area, "SpotPriceEUR": price})
        for area, price in (("DK1", [40, 41, 42]), ("DK2", [50, 51, 52]))
    )
    both, columns = pd.concat([one, two]), {"time": "HourUTC", "day_ahead_price": "SpotPriceEUR"}
    market = read_market(saved(file, both), columns=columns, zone="DK2")
    assert market.day_ahead_price.tolist() == [50, 51, 52] and market.attrs["zone"] == "DK2"
    with pytest.warns(UserWarning, match="skipped .* prices of DK1, not DK2"):
        assert read_market(saved(file, two, one), columns=columns, zone="DK2").equals(market)
    with pytest.warns(UserWarning, match='zone="DK2" had no effect.* DK1 alone'):
        read_market(one, columns=columns, zone="DK2")
    with pytest.raises(InputError, match="zone= with one of DK1, DK2"):
        read_market(both, columns=columns, zone="NL")
    with pytest.raises(InputError, match='zone="DK1" or where='):
        read_market(both, columns=columns)


def test_a_turbine_that_reports_seldom_has_gaps():
    with pytest.warns(UserWarning, match="left missing|the step grows"):
        rows = LONG[(LONG.Name == "T1") | (LONG.index % 3 == 0)]
        actual = read_market(rows, columns=POWER, sum=True).actual_mw
    assert_allclose(actual, np.where(np.arange(len(TIMES)) % 3, np.nan, FARM))


def test_rows_of_totals_are_not_added_again():
    rows = pd.concat([LONG, turbine("T1").assign(Name="Total")])
    with pytest.warns(UserWarning, match="the rows of 'Total' were not added"):
        assert_allclose(read_market(rows, columns=POWER, sum=True).actual_mw, FARM)


def test_turbines_that_never_differ_do_not_pass_for_one():
    with pytest.warns(UserWarning, match="were read as one.*sum=True"):
        read_market(LONG.assign(**{"P (kW)": 5}), columns=POWER)


def test_a_month_in_which_one_turbine_has_no_row_is_missing():
    rows = LONG.rename(columns={"Name": "Turbine"})
    months = [rows[rows.index % len(TIMES) < 99], rows[99 : len(TIMES)]]
    with pytest.warns(UserWarning, match="left missing .* without 'T2'"):
        actual = read_market(months, columns=POWER, sum=True).actual_mw
    assert_allclose(actual, np.where(np.arange(len(TIMES)) < 99, FARM, np.nan))
