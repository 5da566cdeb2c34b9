"""Intervals that only the stamps tell, and the ways in which people write times."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxsoc.data import read_market, timing_of
from jaxsoc.data._times import read_stamp
from jaxsoc.errors import InputError
from tests.data.exports import AUTUMN, BERLIN, SPRING, instants, ramp

DAYS = pytest.mark.parametrize("day", [SPRING, AUTUMN])
APART = {"time": "Day", "clock": "Clock", "actual": "P"}
JOINED = {"time": "Stamp", "actual": "P"}


def walls(times):
    return times.tz_convert(BERLIN).tz_localize(None)


def save(file, times, **columns):
    return file([[*columns, "P (MW)"], *zip(*columns.values(), ramp(times), strict=True)])


def check(market, times):
    assert_array_equal(market.index, times)
    assert_array_equal(market.actual_mw, ramp(times))


@DAYS
@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("by_old_clock", [False, True])
def test_ends_over_midnight_and_a_clock_change(file, day, step, order, by_old_clock):
    times, length = instants(day, step=step), pd.Timedelta(step)
    ends = walls(times) + length if by_old_clock else walls(times + length)
    dates = walls(times).strftime("%d.%m.%Y")
    rows = list(zip(dates, ends.strftime("%H:%M"), ramp(times), strict=True))
    path = file([["Day", "Clock", "P (MW)"], *rows[::order]])
    check(read_market(path, columns=APART, stamp="end"), times)


@DAYS
@pytest.mark.parametrize("named", [{"clock": "bis"}, {"clock": "von"}, {}])
def test_a_start_and_an_end_go_together_whichever_is_named(file, day, named):
    times = instants(day, step="15min")
    start, end = (walls(t).strftime("%H:%M") for t in (times, times + pd.Timedelta("15min")))
    path = save(file, times, Datum=walls(times).strftime("%d.%m.%Y"), von=start, bis=end)
    stamp = "end" if "bis" in named.values() else "start"
    check(read_market(path, columns={"time": "Datum", "actual": "P"} | named, stamp=stamp), times)


@DAYS
@pytest.mark.parametrize(
    "spelling",
    [
        "{0:%d/%m/%Y %H:%M:%S} - {1:%d/%m/%Y %H:%M:%S}",
        "{0:%d.%m.%Y %H:%M} bis {1:%d.%m.%Y %H:%M} (CET/CEST)",
        "{0:%FT%H:%M%z}/{1:%FT%H:%M%z}",
        "{0:%F %H:%M}-{1:%H:%M}",
        "{0:%d.%m.%Y %H} - {1:%H}",
    ],
)
def test_a_range_in_one_cell(file, day, spelling):
    times = instants(day)
    local = times.tz_convert(BERLIN)
    stamps = [spelling.format(time, time + pd.Timedelta("1h")) for time in local]
    check(read_market(save(file, times, Stamp=stamps), columns=JOINED), times)


@DAYS
@pytest.mark.parametrize(
    "clock",
    [
        lambda hour, count: f"{hour:02} - {(hour + 1) % 24:02}",
        lambda hour, count: f"{hour}-{hour + 1}",
        lambda hour, count: hour,
        lambda hour, count: hour + 1,
        lambda hour, count: count,
        lambda hour, count: f"H{count:02}",
        lambda hour, count: f"{hour + 1}{'AB'[count > 3] * (hour == 2)}",
        lambda hour, count: f"{hour:02}00",
        lambda hour, count: f"{hour:02}.00",
    ],
    ids=["00 - 01", "0-1", "from 0", "from 1", "counted", "H01", "3A", "0100", "01.00"],
)
def test_hours_as_ranges_or_numbers(file, day, clock):
    times = instants(day)
    dates = pd.Series(walls(times).strftime("%F"))
    clocks = list(map(clock, walls(times).hour, dates.groupby(dates).cumcount() + 1))
    check(read_market(save(file, times, Day=dates, Clock=clocks), columns=APART), times)


@DAYS
@pytest.mark.parametrize("step", ["15min", "30min"])
def test_numbered_periods(file, day, step):
    times = instants(day, step=step)
    dates = pd.Series(walls(times).strftime("%F"))
    path = save(file, times, Day=dates, Clock=dates.groupby(dates).cumcount() + 1)
    check(read_market(path, columns=APART), times)


def test_numbers_that_do_not_tell_their_meaning(file):
    times = instants(SPRING)[:3]
    path = save(file, times, Day=[SPRING] * 3, Clock=[1, 2, 3])
    check(read_market(path, columns=APART, stamp="end"), times)
    with pytest.warns(UserWarning, match="1 was read as 00:00 to 01:00"):
        check(read_market(path, columns=APART), times)
    as_starts = read_market(path, columns=APART, describe={"*": {"stamp": "start"}})
    check(as_starts, times + pd.Timedelta("1h"))
    path = save(file, times, Day=[SPRING] * 3, Clock=[33, 34, 35])
    with pytest.raises(InputError, match=r"up to 35; .*interval="):
        read_market(path, columns=APART)
    check(read_market(path, columns=APART, interval=15), instants(SPRING, step="15min")[32:35])


@pytest.mark.parametrize(
    "spell",
    [
        lambda time: int(time.timestamp()),
        lambda time: time.timestamp(),
        lambda time: int(time.timestamp()) * 1000,
        lambda time: int(time.timestamp()) * 10**9,
        lambda time: f"{time:%Y%m%d%H}",
        lambda time: f"{time:%FT%H}",
        lambda time: f"{time:%d.%m.%Y %H.%M}",
        lambda time: f"{time:%FT%T%z}[Europe/Berlin]",
    ],
    ids=["s", "float", "ms", "ns", "compact", "hour", "points", "Java"],
)
def test_spellings_that_one_cell_tells(file, spell):
    times = instants(AUTUMN)
    stamps = list(map(spell, times.tz_convert(BERLIN)))
    check(read_market(save(file, times, Stamp=stamps), columns=JOINED), times)
    frame = pd.DataFrame({"Stamp": stamps, "P (MW)": ramp(times)})
    check(read_market(frame, columns=JOINED), times)
    wall, offset = read_stamp(str(stamps[0]))
    assert wall - np.nan_to_num(offset, nan=7.2e9) == times.asi8[0]


def test_a_spreadsheets_count_of_days(file):
    times = instants(SPRING, step="10min")
    days = (walls(times) - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
    check(read_market(save(file, times, Stamp=np.round(days, 7)), columns=JOINED), times)


@DAYS
@pytest.mark.parametrize(("unit", "most"), [("s", 4), ("min", 1)])
@pytest.mark.parametrize("stamp", ["start", "end"])
def test_a_loggers_stamps_are_moved_onto_their_interval(file, day, unit, most, stamp):
    times = instants(day, step="10min")
    off = pd.to_timedelta(np.random.default_rng(0).integers(-most, most + 1, len(times)), unit)
    path = save(file, times, Stamp=walls(times + off + pd.Timedelta("10min") * int(stamp == "end")))
    with pytest.warns(UserWarning, match="onto a step of 10 min"):
        check(read_market(path, columns=JOINED, stamp=stamp), times)


def energy(file, minutes):
    times = pd.Timestamp("2024-05-06 00:00Z") + pd.to_timedelta(np.array(minutes), "min")
    return file([["Stamp", "P (kWh)"], *([time, 500] for time in times)])


def test_sparse_rows_are_gaps(file):
    minutes = [*range(0, 120, 15), *range(120, 420, 60), *range(420, 600, 15)]
    with pytest.warns(UserWarning, match="line 10: the step grows to 60 min for a while"):
        actual = read_market(energy(file, minutes), columns=JOINED).actual_mw
    assert_array_equal(actual, np.where(np.isin(range(0, 600, 15), minutes), 2.0, np.nan))


def test_a_step_that_changes_for_good_is_named_and_can_be_overruled(file):
    path = energy(file, [*range(0, 120, 15), *range(120, 480, 60)])
    with pytest.warns(UserWarning, match="from 15 to 60 min.*interval=15"):
        assert read_market(path, columns=JOINED).actual_mw.iloc[-1] == 0.5
    assert read_market(path, columns=JOINED, interval=15).actual_mw.dropna().tolist() == [2] * 14


def test_days_stamped_at_their_ends(file):
    ends = pd.date_range("2023-03-25", periods=4)
    path = file([["Stamp", "P (MWh)"], *zip(ends, [24, 24, 23, 24], strict=True)])
    with pytest.warns(UserWarning, match="steps longer than an hour"):
        assert_allclose(read_market(path, columns=JOINED, stamp="end").actual_mw, np.ones(95))


def test_a_column_that_is_called_an_end_holds_ends(file):
    times = instants(SPRING, 1)
    path = save(file, times, **{"Interval end": times})
    with pytest.warns(
        UserWarning, match="as the ends .* going by 'Interval end'; describe=.*stamp"
    ):
        assert read_market(path, columns={"actual": "P"}).index[1] == times[0]
    told = read_market(path, columns={"actual": "P"}, describe={"*": {"stamp": "start"}})
    assert told.index[0] == times[0]


@pytest.mark.parametrize(("stamp", "row"), [("start", 0), ("end", 3), ("end", 0)])
def test_an_hourly_price_in_a_quarter_hourly_table(file, stamp, row):
    times = instants(AUTUMN, 1, "15min")
    price = np.where(np.arange(96) % 4 == row, np.arange(96) // 4, np.nan)
    price[40:44] = np.nan
    path = save(file, times, Stamp=times + pd.Timedelta("15min") * int(stamp == "end"), DA=price)
    market = read_market(path, columns=JOINED | {"day_ahead_price": "DA"}, stamp=stamp)
    check(market, times)
    assert_array_equal(market.day_ahead_price, price[row::4].repeat(4))
    assert set(timing_of(market)["day_ahead_price_minutes"]) == {60}
    told = read_market(path, columns=JOINED | {"day_ahead_price": "DA"}, stamp=stamp, interval=15)
    assert_array_equal(told.day_ahead_price, price)


def test_an_hourly_energy_among_quarter_hours_is_spread_aloud(file):
    times = instants(AUTUMN, 1, "15min")
    path = save(file, times, Stamp=times, **{"F (MWh)": np.where(times.minute, np.nan, 900)})
    with pytest.warns(UserWarning, match="a value every 60 min.*interval=15"):
        market = read_market(path, columns=JOINED | {"forecast": "F"})
    assert_array_equal(market.forecast_mw, np.full(96, 900))


@DAYS
def test_times_in_several_columns(file, day):
    times = instants(day, step="15min")
    local, dates = walls(times), pd.Series(walls(times).strftime("%F"))
    parts = {name: getattr(local, name) for name in ("year", "month", "day", "hour", "minute")}
    counted = dates.groupby(dates).cumcount()
    quarters = {"Date": dates, "Hour": counted // 4 + 1, "Quarter": counted % 4 + 1}
    date_once = {"Date": dates.mask(dates.duplicated(), ""), "Time": local.strftime("%H:%M")}
    for columns in (parts, quarters, date_once):
        check(read_market(save(file, times, **columns), columns={"actual": "P"}), times)


@pytest.mark.parametrize("midnight", ["00:00", "24:00"])
def test_days_that_close_with_midnight_look_like_ends(file, midnight):
    times = instants(SPRING, 1)
    clocks = [*(f"{hour:02}:00" for hour in range(1, 24)), midnight]
    is_plain = midnight == "24:00"
    with pytest.warns(UserWarning, match='"FILE": {"stamp": "' + ("start" if is_plain else "end")):
        market = read_market(save(file, times, Day=[SPRING] * 24, Clock=clocks), columns=APART)
    check(market, times if is_plain else times + pd.Timedelta("1h"))


def test_a_stray_stamp_costs_its_own_row(file):
    with pytest.warns(UserWarning, match="line 5: left out, being off a step of 15 min"):
        actual = read_market(energy(file, [0, 15, 30, 37.2, 45, 60, 75]), columns=JOINED).actual_mw
    assert actual.tolist() == [2] * 6


def test_values_that_are_missing_by_turns_stay_missing(file):
    times = instants(SPRING, 1, "15min")
    values = np.where((np.arange(96) % 2 == 1) & (np.arange(96) < 12), np.nan, 5)
    frame = pd.DataFrame({"P (MW)": values, "day_ahead_price": values}, times)
    market = read_market(frame, columns={"actual": "P"})
    assert_array_equal(market[["actual_mw", "day_ahead_price"]].T, [values, values])
