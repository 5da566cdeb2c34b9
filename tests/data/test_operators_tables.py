"""Tables as loggers, meter operators and grid operators write them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxsoc.data import COLUMNS, read_forecasts, read_intraday_prices, read_market, write_market
from jaxsoc.errors import InputError

JUNE = pd.Timestamp("2024-06-03 00:00Z")


def text(header, row="{t:%Y-%m-%d %H:%M},2000", count=4, step="15min"):
    times = pd.date_range("2024-06-03", periods=count, freq=step)
    return "\n".join([header, *(row.format(t=t, n=n % 96 + 1) for n, t in enumerate(times))])


def output(path, name="Power", **options):
    return read_market(path, columns={"actual": name}, **options).actual_mw


@pytest.mark.parametrize(
    ("title", "hours"),
    [
        ("Time zone: (UTC+01:00) Amsterdam, Berlin, Bern, Rome", 2),
        ("Time zone: (UTC+01:00) Brussels, Copenhagen (no DST)", 1),
        ("Time zone: (UTC) Dublin, Edinburgh, Lisbon, London", 1),
        ("Time zone: (UTC+02:00) Helsinki, Kyiv", 3),
        ("Time zone: GMT Standard Time", 1),
        ("Time zone: W. Europe Standard Time", 2),
        ("UTC offset: +03:00", 3),
        ("Offset to UTC,1", 1),
    ],
)
def test_a_zone_as_windows_and_loggers_state_it(file, title, hours):
    first = output(file(text(f"{title}\nTime,Power (kW)"))).index[0]
    assert first == JUNE - pd.Timedelta(hours=hours)


@pytest.mark.parametrize("header", ["UTC offset: 60 min\nTime", "time_utc1"])
def test_an_offset_that_is_not_understood_is_not_taken_for_utc(file, header):
    with pytest.warns(UserWarning, match="was not used: times were read as Europe/Berlin"):
        output(file(text(f"{header},Power (kW)")))


def test_units_in_the_cells(file):
    cells = ["1.500,5 kW", "2,5 MW", "-", "0"]
    rows = [f"2024-06-03 0{hour}:00;{cell}" for hour, cell in enumerate(cells)]
    path = file("\n".join(["Time;Power", *rows]))
    assert_allclose(output(path), [1.5005, 2.5, float("nan"), 0])
    with pytest.warns(UserWarning, match="read as kW, not as MW, which units= states"):
        assert output(path, units={"actual": "MW"}).iloc[0] == 1.5005
    with pytest.raises(InputError, match="'2 kvar' in the column 'Power' is not a number"):
        output(file("\n".join(["Time;Power", *rows, "2024-06-03 04:00;2 kvar"])))


def test_a_pattern_passes_over_the_total(file):
    path = file(text("Time,WEA1 (kW),WEA2 (kW),WEA_Total (kW)", "{t},1000,2000,3000"))
    assert output(path, "WEA*").tolist() == [3] * 4
    path = file(text("Time,WEA1 total (kW),WEA2 total (kW)", "{t},1000,2000"))
    assert output(path, "WEA*").tolist() == [3] * 4


@pytest.mark.parametrize("second", ["Grid", "Turbine"])
def test_parts_that_two_columns_tell_apart(file, second):
    parts = ["Flanders,Elia,1", "Flanders,Dso,2", "Wallonia,Elia,4", "Wallonia,Dso,8"]
    path = file(
        text(f"Time,Region,{second},Power (MW)", "\n".join("{t}," + part for part in parts))
    )
    assert output(path, sum=True).tolist() == [15] * 4


def test_a_title_that_says_the_stamps_are_ends(file):
    path = file(text("Stamps mark the end of the interval\nTime UTC,Power (kW)"))
    with pytest.warns(UserWarning, match="as the ends of intervals, going by 'Stamps mark"):
        assert output(path).index[0] == JUNE - pd.Timedelta("15min")


@pytest.mark.parametrize(
    "header",
    [
        "Time period end: June 2024\nTime UTC",
        "Reading at end of period: 1234\nTime UTC",
        "Times are period start, not period end\nTime UTC",
        "Time (converted to UTC)",
    ],
)
def test_other_talk_of_ends_moves_nothing(file, header):
    assert output(file(text(f"{header},Power (kW)"))).index[0] == JUNE


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date;Heures", "{t:%Y-%m-%d;%H:%M}"),
        ("Date;Heure;Date - Heure", "{t:%Y-%m-%d;%H:%M;%Y-%m-%dT%H:%M}Z"),
        ("Datum;PTE", "{t:%d.%m.%Y};{n}"),
    ],
)
def test_times_in_other_languages(file, header, row):
    found = output(file(text(f"{header};Power (MW)", f"{row};5", 96)), timezone="UTC")
    assert found.index[0] == JUNE and found.tolist() == [5] * 96


def test_numbered_periods_settle_the_order_of_dates(file):
    path = file(text("Date,PTE,Power (MW)", "{t:%m/%d/%Y},{n},5", 192))
    with pytest.warns(UserWarning, match="read in the order mdy"):
        assert output(path, timezone="UTC").index[0] == JUNE


def test_hours_2a_and_2b(file):
    rows = [f"27.10.2024 {hour}:00;{n + 1}" for n, hour in enumerate(["01", "2A", "2B", "03"])]
    found = output(file("\n".join(["Zeit;Power (MW)", *rows])))
    assert found.index[0] == pd.Timestamp("2024-10-26 23:00Z") and found.tolist() == [1, 2, 3, 4]


def test_statistics_above_the_rows(file):
    with pytest.warns(UserWarning, match="line 2: left out, having no time: 'Min 1', and 1 more"):
        assert output(file(text("Time,Power (kW)\nMin,1\nSumme:,8000"))).tolist() == [2] * 4


def test_a_header_of_seven_rows(file):
    header = "region,DE,DK\nvariable,wind,wind\nattribute,a,a\nsource,x,y\nweb,x,y\nunit,MW,MW"
    path = file(text(f"{header}\nutc_timestamp,,", "{t}Z,5,3"))
    assert output(path, "DK wind").tolist() == [3] * 4


ISSUE = "2024-06-03T10:00Z,2024-06-03T11:00Z,2024-06-03T0{}:00Z"
TIMES = "delivery_start,delivery_end,time"


def latest(source, **options):
    ten = JUNE.timestamp() / 60 + 600
    return read_forecasts(source, **options).latest(ten, ten + 60, ten)


@pytest.mark.parametrize("names", ["T*", ["T1", "T2"]])
def test_vintages_with_a_column_for_each_turbine(file, names):
    path = file(f"{TIMES},T1 (kW),T2 (MW)\n{ISSUE.format(6)},1500,2")
    assert latest(path, columns={"forecast": names}) == 3.5
    with pytest.raises(InputError, match="prices are not added"):
        read_intraday_prices(path, columns={"price": names})


def test_vintages_with_rows_or_files_for_each_turbine(file):
    def save(name, *rows):
        lines = [f"{ISSUE.format(hour)},{rest}" for hour, rest in rows]
        return file("\n".join([f"{TIMES},forecast_mw" + ",Turbine" * (not name), *lines]), name)

    long = save(None, (6, "1,A"), (6, "2,B"), (6, "2,B"), (7, "8,A"))
    with pytest.warns(UserWarning, match="left out 1 of 2 forecasts .* without 'B'"):
        assert latest(long, describe={"*": {"sum": True}}) == 3
    files = [save("a.csv", (6, 1)), save("b.csv", (6, 1))]
    entries = {f"{name}.csv": {"sum": True, "turbine": name} for name in "ab"}
    assert latest(files, describe=entries) == 2
    with pytest.raises(InputError, match=r"b\.csv: is no part of the sum"):
        latest(files, describe={"a.csv": entries["a.csv"]})
    with pytest.raises(InputError, match="no forecast has all 2 parts"):
        latest([files[0], save("b.csv", (7, 1))], describe=entries)


def test_vintages_without_ends(file):
    path = file("delivery_start,time,forecast_mwh\n2024-03-31 01:30,2024-03-30 12:00,2")
    with pytest.raises(InputError, match=r'or describe={"FILE": {"interval": MINUTES}}'):
        read_forecasts(path)
    found = read_forecasts(path, describe={"*": {"interval": 30, "timezone": "Europe/Berlin"}})
    start = pd.Timestamp("2024-03-31 00:30Z").timestamp() / 60
    assert found.products.delivery_end[0] == pd.Timestamp("2024-03-31 01:00Z")
    assert found.latest(start, start + 30, start) == 4


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_saved_table_gives_back_every_series_beside_its_columns_of_timing(tmp_path, suffix):
    times = pd.date_range("2024-01-01", periods=96, freq="15min", tz="UTC", name="time")
    rng, tables = np.random.default_rng(0), []
    for number, name in enumerate(COLUMNS.values()):
        own = times[:: 4 if number % 2 else 2] if "imbalance" not in name else times
        values = 100.0 if name == "capacity_mw" else rng.uniform(40, 60, len(own)).round(2)
        tables.append(pd.DataFrame({name: values}, own))
    write_market(market := read_market(tables), path := tmp_path / f"market.{suffix}")
    assert len(market.columns) == len(COLUMNS)
    assert "imbalance_price_long_minutes" in market.attrs["timing"]
    pd.testing.assert_frame_equal(read_market(path), market)
