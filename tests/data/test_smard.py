import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxsoc.data import read_market
from jaxsoc.errors import InputError
from tests.data.exports import AUTUMN, SPRING, TIME_COLUMNS, instants, ramp, smard_rows

HOURS = instants()


@pytest.mark.parametrize(("language", "layout"), TIME_COLUMNS)
@pytest.mark.parametrize(("day", "hours"), [(SPRING, 71), (AUTUMN, 73)])
@pytest.mark.parametrize(("step", "per_hour"), [("1h", 1), ("15min", 4)])
def test_layouts_across_clock_changes(file, language, layout, day, hours, step, per_hour):
    times = instants(day, step=step)
    market = read_market(file(smard_rows("actual", times, language, layout)))
    assert len(market) == hours * per_hour
    pd.testing.assert_index_equal(market.index, times)
    assert_array_equal(market.actual_mw, per_hour * ramp(times))


@pytest.mark.parametrize("language", ["de", "en"])
@pytest.mark.parametrize(
    ("kind", "column"),
    [
        ("actual", "actual_mw"),
        ("forecast", "forecast_mw"),
        ("intraday", "intraday_forecast_mw"),
        ("prices", "day_ahead_price"),
        ("imbalance", "imbalance_price"),
    ],
)
def test_kind_is_told_by_content(file, language, kind, column):
    market = read_market(file(smard_rows(kind, HOURS, language), "Realisierte_Erzeugung.csv"))
    assert list(market.dropna(axis=1)) == [column]
    assert_array_equal(market[column], ramp(HOURS))


@pytest.mark.parametrize("language", ["de", "en"])
def test_load_is_refused_by_name(file, language):
    with pytest.raises(InputError, match=r"grid\.csv: holds load"):
        read_market(file(smard_rows("load", HOURS, language), "grid.csv"))


def test_wind_alone_needs_its_kind(file):
    path = file([row[:2] + row[4:5] for row in smard_rows("actual", HOURS)])
    with pytest.raises(InputError, match="kinds="):
        read_market(path)
    assert_array_equal(read_market(path, kinds={path: "forecast"}).forecast_mw, ramp(HOURS))


def test_output_in_mw_is_not_taken_for_capacity(file):
    times = instants(step="15min")
    path = file(smard_rows("capacity", times))
    with pytest.raises(InputError, match="change like output"):
        read_market(path)
    assert_array_equal(read_market(path, kinds={path: "actual"}).actual_mw, ramp(times))


@pytest.mark.parametrize(
    ("technology", "expected"),
    [
        ("offshore", ramp(HOURS) + 100),
        ("solar", ramp(HOURS) + 200),
        ("both", 2 * ramp(HOURS) + 100),
    ],
)
def test_technology(file, technology, expected):
    market = read_market(file(smard_rows("actual", HOURS)), technology=technology)
    assert_array_equal(market.actual_mw, expected)


def test_region_without_offshore(file):
    wind = file([row[:3] + row[4:] for row in smard_rows("actual", HOURS)])
    prices = file(smard_rows("prices", HOURS))
    with pytest.raises(InputError, match="no offshore column"):
        read_market(wind, technology="offshore")
    with pytest.warns(UserWarning, match="onshore wind only"):
        assert_array_equal(read_market(wind, technology="both").actual_mw, ramp(HOURS))
    with pytest.warns(UserWarning, match=r"prices are those of DE-LU.*no offshore column"):
        read_market([wind, prices])
    assert read_market([wind, prices], zone="DE-LU").attrs["zone"] == "DE-LU"


@pytest.mark.parametrize("language", ["de", "en"])
@pytest.mark.parametrize("zone", ["Austria", "AT", "at", "Österreich", "O\u0308sterreich"])
def test_zone(file, language, zone):
    market = read_market(file(smard_rows("prices", HOURS, language)), zone=zone)
    assert_array_equal(market.day_ahead_price, ramp(HOURS) + 100)


def test_unknown_zone_lists_those_of_the_file(file):
    with pytest.raises(InputError, match=r"'Atlantis'.*BE, AT, DE-LU"):
        read_market(file(smard_rows("prices", HOURS)), zone="Atlantis")


def test_joint_zone_gives_the_prices_before_the_split(file):
    path = file(
        "Datum;Uhrzeit;Deutschland/Luxemburg[€/MWh];DE/AT/LU[€/MWh]\n"
        "30.09.2018;23:00;-;50,5\n01.10.2018;00:00;60;-\n"
    )
    assert read_market(path).day_ahead_price.tolist() == [50.5, 60]


@pytest.mark.parametrize(
    "content",
    [
        "Datum;Uhrzeit;Wind Onshore[MW]\n01.01.2023;00:00;5.000\n01.01.2024;00:00;6.000\n",
        "Datum;Anfang;Ende;Wind Onshore [MW]\n"
        "01.01.2023;00:00;00:00;5.000\n01.01.2024;00:00;00:00;6.000\n",
        "Start date;End date;Wind onshore [MW]\n"
        "Jan 1, 2023;Jan 1, 2024;5,000\nJan 1, 2024;Jan 1, 2025;6,000\n",
    ],
)
def test_capacity_changes_at_local_new_year(file, content):
    times = instants("2023-12-31", days=2)
    market = read_market([file(content), file(smard_rows("actual", times))])
    assert market.capacity_mw.tolist() == [5000] * 24 + [6000] * 24
    assert len(read_market(file(content))) == (365 + 366) * 24


def test_unpublished_rows_stay_missing(file):
    values = np.where(np.arange(73) < 70, ramp(HOURS), np.nan)
    findings = []
    market = read_market(file(smard_rows("actual", HOURS, values=values)), on_read=findings.append)
    assert_array_equal(market.actual_mw, values)
    assert [(f.values, f.missing, f.gaps, f.resolution) for f in findings] == [(70, 3, 1, "1 h")]


@pytest.mark.parametrize("real_dates", [False, True])
def test_workbook_with_title_rows(tmp_path, real_dates):
    times = instants(step="15min")
    book = openpyxl.Workbook()
    for line in ("Datenkategorie: Prognostizierte Erzeugung Day-Ahead", "Region: DE", ""):
        book.active.append([line])
    book.active.append(["Datum von", "Datum bis", "Wind Onshore [MWh]"])
    for row, value in zip(smard_rows("actual", times)[1:], ramp(times), strict=True):
        dates = pd.to_datetime(row[:2], format="%d.%m.%Y %H:%M") if real_dates else row[:2]
        book.active.append([*dates, value])
    book.save(tmp_path / "renamed.dat")
    assert_array_equal(read_market(tmp_path / "renamed.dat").forecast_mw, 4 * ramp(times))
