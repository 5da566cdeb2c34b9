import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jaxsoc.data import read_intraday_prices
from jaxsoc.errors import InputError

START, END = pd.Timestamp("2024-03-05 12:00Z"), pd.Timestamp("2024-03-05 13:00Z")
OPEN = pd.Timestamp("2024-03-05 08:00Z")
TIMES = pd.date_range(OPEN, periods=5, freq="5min")
HEADER = "delivery_start,delivery_end,time,price,volume\n"
PRODUCT = "2024-03-05T13:00+01:00,2024-03-05T14:00+01:00"
NAN = np.nan


def trades(rows):
    frame = pd.DataFrame(rows, columns=["minute", "price", "volume"])
    time = OPEN + pd.to_timedelta(frame.pop("minute"), "min")
    return frame.assign(delivery_start=START, delivery_end=END, time=time)


def test_a_file_in_any_order_with_products_that_share_a_start(file):
    prices = read_intraday_prices(
        file(
            f"{HEADER}{PRODUCT},2024-03-05T08:10:00.001Z,90,1\n"
            "2024-03-05T12:00Z,2024-03-05T12:15Z,2024-03-05T08:00Z,-7.5,1\n"
            f"{PRODUCT},2024-03-05T08:05:00Z,60,-3\n{PRODUCT},2024-03-05T09:01+01:00,40,1\n"
        )
    )
    quarter = START + pd.Timedelta("15min")
    assert prices.products.to_numpy().tolist() == [[START, quarter], [START, END]]
    assert_array_equal(prices.path(START, END, TIMES), [NAN, 55, 55, 90, 90])
    assert_array_equal(prices.path(START, END, TIMES, fill=False), [NAN, 55, NAN, 90, NAN])
    assert_array_equal(prices.path(START, quarter, TIMES.tz_convert("Asia/Tokyo")), [-7.5] * 5)
    assert np.isnan(prices.path(quarter, END, TIMES)).all()


rows = st.tuples(st.integers(-30, 30), st.integers(-500, 500), st.integers(0, 9))


@given(st.lists(rows, min_size=1, max_size=30), st.booleans())
def test_against_a_loop_that_sees_only_the_past(rows, fill):
    def price_at(minute):
        for end in range(minute, -35 if fill else minute - 5, -5):
            if step := [(p, v) for m, p, v in rows if end - 5 < m <= end]:
                price, volume = np.array(step).T
                return np.average(price, weights=volume if volume.any() else None)
        return NAN

    path = read_intraday_prices(trades(rows)).path(START, END, TIMES, fill=fill)
    assert_allclose(path, [price_at(minute) for minute in range(0, 25, 5)], atol=1e-10)


def test_quotes_without_volume_and_a_single_time():
    prices = read_intraday_prices(trades([(1, 10, 0), (2, 30, 0)]).drop(columns="volume"))
    assert prices.path(START, END, TIMES)[1] == 20
    assert prices.path(START, END, TIMES[2:3]).tolist() == [30]
    with pytest.raises(InputError, match="must increase"):
        prices.path(START, END, TIMES[::-1])
    with pytest.raises(InputError, match="time zone"):
        prices.path("2024-03-05 12:00", END, TIMES)


def test_as_a_german_spreadsheet_saves_it(file):
    path = file(
        "Trades\n\nDelivery Start;Delivery End;Time;Price (€/MWh);Volume\n"
        "05.03.2024 13:00;05.03.2024 14:00;05.03.2024 09:00:00;1.050,5;0,1\n",
        encoding="utf-16",
    )
    with pytest.warns(UserWarning, match="read as Europe/Berlin"):
        assert_allclose(read_intraday_prices(path).path(START, END, TIMES), 1050.5)


@pytest.mark.parametrize(
    ("row", "doubt"),
    [((2, NAN, 1), "having no price"), ((2, 99, NAN), "no volume"), ((400, 9, 1), "after its")],
)
def test_doubtful_rows_are_named(row, doubt):
    with pytest.warns(UserWarning, match=f"row 1: .*{doubt}"):
        prices = read_intraday_prices(trades([(1, 10, 1), row]))
    assert prices.path(START, END, TIMES)[-1] == 10


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"delivery_start,delivery_end,time\n{PRODUCT},{OPEN}", "no column 'price'"),
        (f"{HEADER}{END},{START},{OPEN},5,1", "line 2: delivery_end is not after"),
        (f"{HEADER}{PRODUCT},{OPEN},cheap,1", "line 2: 'cheap'"),
        (f"{HEADER}{PRODUCT},,5,1", "line 2: '' does not read as a time"),
        (f"{HEADER}{PRODUCT},{OPEN},,1", "no values"),
        (f"{HEADER}{PRODUCT},2023-10-29 02:30,5,1", "comes twice"),
        (f"{HEADER.replace('price', 'price ($)')}{PRODUCT},{OPEN},5,1", "not tell the currency"),
        ("time,actual_mw\n", "not a table of intraday prices"),
    ],
)
def test_bad_files(file, content, cause):
    with pytest.raises(InputError, match=cause):
        read_intraday_prices(file(content), timezone="Europe/Vienna")
