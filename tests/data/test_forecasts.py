import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jaxsoc.data import read_forecasts, read_market
from jaxsoc.errors import InputError

NOON = pd.Timestamp("2024-03-05 12:00Z")
HEADER = "delivery_start,delivery_end,time,forecast_mw\n"
PRODUCT = "2024-03-05T12:00Z,2024-03-05T12:15Z"
NAN = np.nan


def table(rows):
    """From rows of start, end and issue, in minutes after noon, and MW."""
    frame = pd.DataFrame(rows, columns=HEADER.strip().split(","))
    return frame.assign(**{n: NOON + pd.to_timedelta(frame[n], "min") for n in frame.columns[:3]})


def latest(forecasts, *minutes):
    return forecasts.latest(*(NOON.timestamp() / 60 + np.array(m, float) for m in minutes))


def test_an_issue_counts_from_its_very_time():
    forecasts = read_forecasts(table([(0, 60, -60, 20.0), (0, 60, -120, 10.0)]))
    times = [-120.001, -120, -60.001, -60, 500, np.inf, NAN]
    assert_array_equal(latest(forecasts, 0, 60, times), [NAN, 10, 10, 20, 20, 20, NAN])


def test_each_part_of_a_delivery_takes_its_own_last_issue_and_the_shortest_interval():
    rows = [(0, 60, -90, 8.0), (0, 15, -90, 16.0), (30, 75, -60, 40.0), (0, 120, -30, 1.0)]
    forecasts = read_forecasts(table(rows))
    starts, ends = [[0], [15], [45], [-15], [60]], [[60], [30], [75], [15], [135]]
    expected = [[10, 26, 1], [8, 8, 1], [NAN, 40, 1], [NAN] * 3, [NAN] * 3]
    assert_array_equal(latest(forecasts, starts, ends, [-90, -60, -30]), expected)
    assert list(forecasts.products) == ["delivery_start", "delivery_end"]
    minutes = (forecasts.products - NOON) / pd.Timedelta("1min")
    assert minutes.to_numpy().tolist() == [[0, 15], [0, 60], [0, 120], [30, 75]]


VINTAGES = st.dictionaries(
    st.tuples(st.integers(0, 40), st.sampled_from([1, 5, 7, 15, 60]), st.integers(-4, -1)),
    st.floats(10, 90),
    min_size=1,
    max_size=25,
).map(lambda rows: [(a, a + length, time, mw) for (a, length, time), mw in rows.items()])
STARTS = np.arange(-1, 50)[:, None]


@given(VINTAGES, st.sampled_from([1, 4, 15, 30]))
def test_the_mean_is_that_of_a_loop_over_minutes(rows, length):
    def at(minute, now):
        known = [(t, a - b, a, mw) for a, b, t, mw in rows if a <= minute < b and t <= now]
        return max(known)[-1] if known else NAN

    times = range(-5, 0)
    minutes = np.array([[at(minute, now) for now in times] for minute in range(-1, 80)])
    expected = [minutes[row : row + length].mean(axis=0) for row in range(len(STARTS))]
    found = latest(read_forecasts(table(rows)), STARTS, STARTS + length, times)
    assert_allclose(found, expected, rtol=1e-13)


@given(VINTAGES, st.randoms())
@example([(0, 60, -2, 10.1), *((a, a + 7, -1, 30.0) for a in range(0, 40, 3))], None)
def test_no_bit_depends_on_later_issues_or_on_the_order_of_rows(rows, random):
    first = min(row[2] for row in rows)
    shuffled = random.sample(rows, len(rows)) if random else rows[::-1]
    whole = read_forecasts(table(shuffled))
    for now in range(first, 0):
        past = read_forecasts(table([row for row in rows if row[2] <= now]))
        assert_array_equal(*(latest(each, STARTS, STARTS + 15, now) for each in (whole, past)))
    assert pickle.dumps(whole) == pickle.dumps(read_forecasts(table(rows)))


def test_a_long_run_of_products_keeps_its_order():
    starts = 15 * np.arange(1000)[:, None]
    forecasts = read_forecasts(table([(at, at + 15, at - 600, at) for at in starts[:, 0]]))
    leads = 15 * np.arange(97)
    expected = np.where(leads <= 600, starts, NAN)
    assert_array_equal(latest(forecasts, starts, starts + 15, starts - leads), expected)


def test_a_pickle_is_the_same_from_a_file_and_after_use(file):
    frame = table([(0, 60, -60, 15.0), (120, 135, -30, 0.0)])
    used = read_forecasts(file(frame.replace(0.0, -0.0).to_csv(index=False)))
    assert len(used.products) == 2 and latest(used, 0, 60, 0) == 15
    unused = read_forecasts(frame)
    assert used.vendor and not unused.vendor
    unused.vendor = used.vendor
    assert pickle.dumps(used) == pickle.dumps(unused)
    assert latest(pickle.loads(pickle.dumps(used)), 0, 60, 0) == 15


def test_an_empty_value_does_not_hide_the_issue_before(file):
    rows = f"{PRODUCT},2024-03-05T09:00Z,7\n{PRODUCT},2024-03-05T10:00Z,\n"
    with pytest.warns(UserWarning, match=r"line 3: left out, having no forecast.*1 of 2 rows"):
        assert latest(read_forecasts(file(HEADER + rows)), 0, 15, 0) == 7


def test_files_may_repeat_a_value_but_not_contradict_it(file, tmp_path):
    row = f"{PRODUCT},2024-03-05T09:00Z"
    file(f"{HEADER}{row},0.0041\n", "a.csv")
    file(f"{HEADER.replace('_mw', '_kw')}{row},4.1\n", "b.csv")
    assert repr(read_forecasts(tmp_path)) == "<Forecasts: 1 values in 1 issues>"
    file(f"{HEADER}{PRODUCT},2024-03-05T08:00Z,1\n{row},8\n", "c.csv")
    with pytest.raises(InputError, match=r"line 2: .* 09:00 UTC .* but 8 MW in .*c.csv, line 3"):
        read_forecasts(tmp_path)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Forecast (MW)", 500),
        ("forecast_kw", 0.5),
        ("forecast_mw [kW]", 0.5),
        ("Forecast [GW]", 500_000),
        ("forecast_kwh", 2),
    ],
)
def test_a_stated_unit_is_converted(name, expected):
    frame = table([(0, 15, -60, 500.0)]).rename(columns={"forecast_mw": name})
    assert latest(read_forecasts(frame), 0, 15, 0) == pytest.approx(expected)


def test_times_without_an_offset_are_local_and_say_so(file):
    path = file(HEADER.replace(",", ";") + "05.03.2024 13:00;05.03.2024 14:00;05.03.2024 9:00;1,5")
    with pytest.warns(UserWarning, match="read as Europe/Berlin"):
        assert_array_equal(latest(read_forecasts(path), 0, 60, [-241, -240]), [NAN, 1.5])
    forecasts = read_forecasts(path, timezone="UTC")
    assert_array_equal(latest(forecasts, 60, 120, [-181, -180]), [NAN, 1.5])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((0, 60, 61, 12.0), "dated after its delivery"),
        ((0, 60, -1, -999.0), "-999 MW is far below zero"),
        ((0, 60, -1, 99999.0), "99999 MW is far above the other forecasts"),
    ],
)
def test_doubtful_rows_are_named_and_kept(row, message):
    frame = table([(0, 60, -90, 10.0), (0, 60, -60, -0.1), (0, 60, -30, 11.0), row])
    with pytest.warns(UserWarning, match=f"row 3: {message}.*1 of 4 rows"):
        assert_array_equal(latest(read_forecasts(frame), 0, 60, [-2, 61]), [11, row[3]])


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        (HEADER.replace("time", "issued"), f"{PRODUCT},2024-03-05T09:00Z,1", "no column 'time'"),
        (HEADER.replace("forecast_mw", "p"), f"{PRODUCT},2024-03-05,1", "no column 'forecast_mw'"),
        (HEADER.replace("forecast_mw", "price"), f"{PRODUCT},2024-03-05,1", "not a table of fore"),
        (HEADER.replace("_mw", ""), f"{PRODUCT},2024-03-05T09:00Z,1", "states no unit"),
        (HEADER.replace("_mw", " [%]"), f"{PRODUCT},2024-03-05T09:00Z,1", "is in '%'"),
        (HEADER, f"{PRODUCT},2024-03-05T09:00Z,", "no values"),
        (HEADER, f"{PRODUCT},2024-03-05T09:00Z,calm", "line 2: 'calm' .* not a number"),
        (HEADER, "2024-03-05T12:00Z,2024-03-05T12:00Z,2024-03-05T09:00Z,1", "is not after"),
        (HEADER, f"{PRODUCT},2023-10-29 02:30,1", "comes twice in Europe/Paris"),
    ],
)
def test_faults_are_named(file, header, row, message):
    with pytest.raises(InputError, match=message):
        read_forecasts(file(header + row), timezone="Europe/Paris")


def test_intervals_that_would_fill_the_memory_are_refused():
    frame = table([(15 * row, 15 * 11_000, -60, 1.0) for row in range(11_000)])
    with pytest.raises(InputError, match=r"from 2024-03-05 12:00 UTC .* so long"):
        read_forecasts(frame)


def test_vintages_do_not_pass_for_a_market_table():
    frame = table([(0, 60, -120, 1.0), (0, 60, -60, 2.0)])
    with pytest.raises(InputError, match="by time of issue, for forecasts="):
        read_market(frame)
    assert read_market(frame.assign(actual_mw=3.0))["forecast_mw"].tolist() == [1, 2]


def minutes(*times):
    return [pd.Timestamp(f"2024-06-{time}Z").timestamp() / 60 for time in times]


def ten_to_eleven(forecasts, *asked):
    """What was forecast, at each of some times, for 10:00 to 11:00 UTC on 3 June."""
    return forecasts.latest(*minutes("03T10:00", "03T11:00"), minutes(*asked)).tolist()


def read_twice(source, tmp_path, **settings):
    """Read forecasts, and check that their own description gives them again without a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        forecasts = read_forecasts(source, describe_out=tmp_path / "found.toml", **settings)
    again = read_forecasts(source, describe=tmp_path / "found.toml")
    assert again.rows().equals(forecasts.rows())
    return forecasts, "\n".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("more", [{}, {"clock": "Issue time"}, {"time": "Issue time"}])
def test_an_issues_date_and_time_of_day_in_two_columns(file, tmp_path, more):
    path = file(
        "Issue date,Issue time,From,To,Power (MW)\n"
        "2024-06-03,09:00,2024-06-03 10:00,2024-06-03 11:00,30\n"
        "2024-06-02,21:00,2024-06-03 10:00,2024-06-03 11:00,12\n"
    )
    columns = {"time": "Issue date", "delivery_start": "From", "forecast": "Power"} | more
    forecasts, _ = read_twice(path, tmp_path, columns=columns, timezone="UTC")
    assert_array_equal(
        ten_to_eleven(forecasts, "02T12:00", "03T06:00", "03T09:30"), [np.nan, 12, 30]
    )


def test_issues_by_their_date_alone_are_called_hindsight(file):
    row = "2024-06-03,2024-06-03T10:00Z,2024-06-03T11:00Z,30"
    with pytest.warns(UserWarning, match="dates alone.*hindsight"):
        read_forecasts(file(f"time,delivery_start,delivery_end,forecast_mw\n{row}"), timezone="UTC")


@pytest.mark.parametrize(
    ("name", "entry"),
    [
        ("Period end", {"columns": {"delivery_start": "Period end"}, "interval": 60}),
        ("Period end", {"columns": {"delivery_end": "Period end"}}),
        ("Valid", {"columns": {"delivery_start": "Valid"}, "stamp": "end"}),
    ],
)
def test_forecasts_stamped_with_their_ends(file, tmp_path, name, entry):
    rows = (f"2024-06-03 05:00,2024-06-03 {9 + n}:00,{10 * n}" for n in (1, 2, 3))
    path = file("\n".join([f"Issue (UTC),{name} (UTC),P50 (MW)", *rows]))
    columns = {"time": "Issue", "forecast": "P50"}
    forecasts, _ = read_twice(path, tmp_path, columns=columns, describe={path.name: entry})
    assert ten_to_eleven(forecasts, "03T09:00") == [20]


@pytest.mark.parametrize(
    ("title", "name", "doubt"),
    [
        ("Issued: 2024-06-03 0{}:00 UTC\n", "run{}.csv", ""),
        ("", "run_20240603_0{}00.csv", "read from the file's name, in UTC"),
    ],
)
def test_a_file_for_each_issue(file, tmp_path, title, name, doubt):
    (tmp_path / "runs").mkdir()
    for hour, value in ((5, 20), (8, 26)):
        rows = (
            f"delivery_start,delivery_end,forecast_mw\n2024-06-03T10:00Z,2024-06-03T11:00Z,{value}"
        )
        file(title.format(hour) + rows, f"runs/{name.format(hour)}")
    forecasts, warned = read_twice(tmp_path / "runs", tmp_path)
    assert_array_equal(
        ten_to_eleven(forecasts, "03T04:59", "03T06:00", "03T08:00"), [np.nan, 20, 26]
    )
    assert doubt in warned and bool(doubt) == bool(warned)


def test_energinets_column_for_each_lead_time(file, tmp_path):
    header = "HourUTC;HourDK;PriceArea;ForecastType;ForecastDayAhead;Forecast5Hour;Forecast1Hour"
    rows = (
        f"2024-06-03 1{n}:00;2024-06-03 1{n + 2}:00;DK2;Offshore Wind;10{n},5;11{n},5;12{n},5;x"
        for n in range(3)
    )
    forecasts, warned = read_twice(file("\n".join([f"{header};TimestampUTC", *rows])), tmp_path)
    found = ten_to_eleven(forecasts, "02T15:59", "02T16:00", "03T06:00", "03T09:30")
    assert_array_equal(found, [np.nan, 100.5, 110.5, 120.5])
    assert not warned


@pytest.mark.parametrize(
    ("names", "entry"),
    [
        ("forecast_5h_mw,forecast_60min_mw", {}),
        ("Early (MW),Late (MW)", {"leads": {"Early": 300, "Late": 60}}),
    ],
)
def test_any_column_for_each_lead_time(file, tmp_path, names, entry):
    path = file(f"delivery_start,{names}\n2024-06-03T10:00Z,11,12\n2024-06-03T11:00Z,21,22")
    forecasts, warned = read_twice(path, tmp_path, describe={path.name: entry})
    assert_array_equal(
        ten_to_eleven(forecasts, "03T04:59", "03T08:59", "03T09:00"), [np.nan, 11, 12]
    )
    assert ("read from the names" in warned) == (not entry)


def test_quantiles_of_a_forecast_are_never_added(file):
    row = "2024-06-03T05:00Z,2024-06-03T10:00Z,2024-06-03T11:00Z,1,2,3"
    path = file(f"time,delivery_start,delivery_end,P10 (MW),P50 (MW),P90 (MW)\n{row}")
    with pytest.raises(InputError, match=r"quantiles .* never added up"):
        read_forecasts(path, columns={"forecast": "P*"})
