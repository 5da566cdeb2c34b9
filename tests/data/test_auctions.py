"""The main day-ahead auction is told from EXAA's and from the intraday auctions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxsoc.data import read_market
from jaxsoc.errors import InputError
from tests.data.exports import instants, ramp, smard_rows
from tests.data.test_entsoe import new_rows, old_rows

DAY = "2024-02-05"
HOURS, QUARTERS = instants(DAY, 1), instants(DAY, 1, "15min")
NEW = ["Area", "Sequence", "Day-ahead Price (EUR/MWh)", "Intraday Price (EUR/MWh)"]


def old(times, zone="DE-LU", price=lambda value: value):
    header = ["Day-ahead Price [EUR/MWh]", "Currency", f"BZN|{zone}"]
    return old_rows(header, times, lambda value: [price(value), "EUR"], times[1] - times[0])


def new(*rows):
    """For each quarter-hour, rows of a sequence and two prices, where '{}' is the ramp."""
    return new_rows(
        NEW, QUARTERS, lambda v: [["BZN|DE-LU", *(cell.format(v) for cell in row)] for row in rows]
    )


OTHERS = {
    "old": (old(QUARTERS), "EXAA"),
    "unlabelled": (new(["Without Sequence", "{}", ""]), "EXAA"),
    "second": (new(["Sequence Sequence 2", "{}", ""]), "EXAA.*Sequence 2"),
    "first is empty": (new(["Sequence 1", " ", ""], ["Sequence 2", "{}", ""]), "Sequence 2"),
    "intraday": (new(["IDA1", "{}", ""]), "intraday auction"),
}


@pytest.mark.parametrize("other", OTHERS)
def test_another_auction_is_named_and_never_beats_the_main_one(file, other):
    text, name = OTHERS[other]
    with pytest.warns(UserWarning, match=f"are those of .*{name}"):
        assert_array_equal(read_market(file(text)).day_ahead_price, ramp(QUARTERS))
    paths = [file(text), file(old(HOURS))]
    for order in (paths, paths[::-1]):
        with pytest.warns(UserWarning, match=f"left out the prices of .*{name}"):
            market = read_market(order)
        pd.testing.assert_index_equal(market.index, HOURS)
        assert_array_equal(market.day_ahead_price, ramp(HOURS))


def test_the_main_auction_may_come_from_another_publisher(file):
    paths = [file(old(QUARTERS, "AT")), file(smard_rows("prices", HOURS))]
    with pytest.warns(UserWarning, match="left out the prices of EXAA"):
        assert_array_equal(read_market(paths, zone="AT").day_ahead_price, ramp(HOURS) + 100)


def test_another_auction_serves_only_beyond_the_main_one(file):
    paths = [file(old(instants(DAY, 2, "15min"))), file(old(HOURS))]
    with pytest.warns(UserWarning, match="from 2024-02-05 23:00 UTC to 2024-02-06 23:00 UTC are"):
        prices = read_market(paths).day_ahead_price
    assert_array_equal(prices, [*np.repeat(ramp(HOURS), 4), *(ramp(QUARTERS) + 96)])


def test_a_file_across_the_start_of_quarter_hours(file):
    quarters, hours = instants("2025-09-30", 2, "15min"), instants("2025-09-30", 1)
    with pytest.warns(UserWarning, match="to 2025-09-30 22:00 UTC are those of EXAA"):
        assert_array_equal(read_market(file(old(quarters))).day_ahead_price, ramp(quarters))
    with pytest.warns(UserWarning, match="left out the prices of EXAA"):
        prices = read_market([file(old(hours)), file(old(quarters))]).day_ahead_price
    assert_array_equal(prices, [*np.repeat(ramp(hours), 4), *ramp(quarters)[96:]])


@pytest.mark.parametrize(
    "text",
    [
        old(instants("2025-10-01", 1, "15min")),
        old(QUARTERS, price=lambda value: value // 4),  # Each hour's price, four times.
        old(QUARTERS, "NL"),
    ],
    ids=["later", "repeated", "elsewhere"],
)
def test_quarter_hours_of_the_main_auction(file, text):
    assert read_market(file(text)).day_ahead_price.count() == 96


def test_the_column_of_intraday_prices_is_never_day_ahead(file):
    intraday = [[f"Sequence {number}", "", "7.5"] for number in (1, 2, 3)]
    findings = []
    market = read_market(file(new(["Sequence 1", "{}", ""], *intraday)), on_read=findings.append)
    assert_array_equal(market.day_ahead_price, ramp(QUARTERS))
    assert "intraday auctions" in findings[0].notes[0]
    with pytest.raises(InputError, match=r"intraday auctions.*none day-ahead"):
        read_market(file(new(*intraday)))
