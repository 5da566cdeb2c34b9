"""ENTSO-E's workbooks, the names of its columns, and the zones and currencies that it states."""

import datetime

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxsoc.data import read_market
from jaxsoc.errors import InputError
from tests.data.exports import AUTUMN, BERLIN, SPRING, instants, quoted, ramp
from tests.data.test_entsoe import new_rows, old_rows

TIMES = instants("2025-02-03", 1, "15min")[:8]
PRICE = "Day-ahead Price [EUR/MWh]"


def day_blocks(times, zone="CET/CEST", unit="EUR"):
    """The rows of an old price workbook. The hour that spring skips is there, and empty."""
    walls = times.tz_convert("UTC" if zone == "UTC" else BERLIN).tz_localize(None)
    step, cells = times[1] - times[0], []
    for wall, value in zip(walls, ramp(times), strict=True):
        while cells and cells[-1][0] + step < wall:
            cells.append((cells[-1][0] + step, []))
        cells.append((wall, [f"{value:.2f}", unit]))
    period = f"{walls[0]:%d.%m.%Y %H:%M} - {walls[-1] + step:%d.%m.%Y %H:%M} - {zone}"
    rows = [["Day-ahead Prices"], ["Day-ahead Prices [12.1.D]"], [period], [], ["MTU", "BZN|NL"]]
    rows += [["", "Day-ahead Price", "Currency"], ["", f"[{unit}/MWh]"]]
    for wall, values in cells:
        if wall == wall.normalize() != walls[0]:
            rows += [[], [f"{wall:%d.%m.%Y}"], []]
        rows.append([f"{wall:%H:%M} - {wall + step:%H:%M}", *values])
    return rows


@pytest.fixture
def workbook(tmp_path):
    def write(rows):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def test_the_real_workbook_and_its_csv_give_the_same_prices(real_data):
    book, text = (
        read_market(next((real_data / "entsoe_workbook").glob(f"*.{suffix}")))
        for suffix in ("xlsx", "csv")
    )
    assert book.day_ahead_price.count() == 8760
    pd.testing.assert_frame_equal(book, text, check_exact=True)
    assert book.attrs == text.attrs == {"zone": "NL"}


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize(("step", "zone"), [("1h", "CET/CEST"), ("15min", "CET"), ("15min", "UTC")])
def test_a_block_of_rows_a_day(workbook, day, step, zone):
    times = instants(day, step=step)
    market = read_market(workbook(day_blocks(times, zone)))
    pd.testing.assert_index_equal(market.index, times)
    assert_array_equal(market.day_ahead_price, ramp(times))
    assert market.attrs["zone"] == "NL"


def test_blocks_as_a_spreadsheet_saves_them(workbook, file):
    times = instants()
    rows = day_blocks(times)
    text = [[cell.replace(".25", ",25") for cell in [*row, "", "", ""][:3]] for row in rows]
    assert_array_equal(read_market(file(text)).day_ahead_price, ramp(times))
    rows[rows.index(["29.10.2023"])] = [datetime.datetime(2023, 10, 29)]
    assert_array_equal(read_market(workbook(rows)).day_ahead_price, ramp(times))


def test_a_block_without_a_day_is_refused(workbook):
    rows = day_blocks(instants())
    second = rows.index(["29.10.2023"])
    for cut in (rows[4:], rows[:7] + rows[second + 1 :]):
        with pytest.raises(InputError, match="the day of these rows is unknown"):
            read_market(workbook(cut))
    assert read_market(workbook(rows[:7] + rows[second:])).index[0] == instants()[24]


def wind(file, header, name="export.csv", **options):
    """Column i holds the ramp plus i."""
    text = new_rows(header, TIMES, lambda value: [[value + i for i in range(len(header))]])
    return read_market(file(text, name), **options).sub(ramp(TIMES), axis=0).iloc[0]


@pytest.mark.parametrize(
    "form",
    [
        "{} offshore wind (MW)",
        "Wind Offshore - {} [MW]",
        "{} Generation Wind Offshore (MW)",
        "off-shore_{}_mw",
        "{} wind (MW)",
        "{} (MW)",
    ],
)
def test_columns_are_known_by_their_words(file, form):
    header = [form.format(kind) for kind in ("Day-ahead", "Intraday", "Current", "Actual")]
    header += ["Actual onshore wind (MW)", "Actual Total Load (MW)"]
    taken = wind(file, header, "offshore.csv", technology="offshore")
    assert taken[["forecast_mw", "intraday_forecast_mw", "actual_mw"]].tolist() == [0, 1, 3]


def test_a_column_for_each_plant(file):
    header = ["Biomass (MW)", "Waste - Actual (MW)", "Onshore - Actual Consumption (MW)"]
    assert wind(file, [*header, "Wind Onshore (MW)"]).actual_mw == 3


def test_a_column_that_may_be_wanted_is_named(file):
    header = ["Day-ahead onshore wind (MW)", "Onshore feed-in (MW)"]
    with pytest.warns(UserWarning, match=r"'Onshore feed-in \(MW\)' was not read"):
        wind(file, header)
    assert wind(file, header, columns={"actual": header[1]}).actual_mw == 1


def test_two_columns_for_one_series(file):
    header = ["Actual onshore (MW)", "Onshore metered (MW)"]
    with pytest.raises(InputError, match="could both be actual_mw"):
        wind(file, header)
    assert wind(file, header, columns={"actual": header[1]}).actual_mw == 1


@pytest.mark.parametrize(
    "header",
    [
        ["Actual Total Load (MW)", "Day-ahead Total Load Forecast (MW)"],
        ["Actual Generation (MW)", "Scheduled Consumption (MW)"],
        ["Day-ahead wind and solar (MW)", "Day-ahead offshore (MW)"],
    ],
)
def test_columns_are_listed_when_none_is_wanted(file, header):
    with pytest.raises(InputError, match="no day-ahead price and no onshore") as caught:
        wind(file, header)
    assert all(name in str(caught.value) for name in header)


def one_price(file, mtu="MTU (CET/CEST)", tail="", name=PRICE, **labels):
    hours = [f"01.07.2024 0{hour}:00 - 01.07.2024 0{hour + 1}:00{tail}" for hour in (3, 4)]
    rows = [[mtu, name, *labels], *([hour, 50, *labels.values()] for hour in hours)]
    return read_market(file(quoted(rows)))


@pytest.mark.parametrize(
    ("stated", "hour"),
    [
        ({"mtu": "MTU (UTC)"}, 3),
        ({"mtu": "MTU (UTC+1)"}, 2),
        ({"mtu": "MTU (EET/EEST)"}, 0),
        ({"mtu": "MTU (WET/WEST)"}, 2),
        ({"mtu": "MTU", "tail": " (CET/CEST)"}, 1),
        ({"mtu": "MTU", "tail": " (CET)"}, 1),
        ({"mtu": "MTU", "tail": " (UTC)"}, 3),
        ({"mtu": "MTU", "Time zone": "UTC"}, 3),
        ({"name": "Day-ahead Price [Currency/MWh]", "Currency": "EUR"}, 1),
    ],
)
def test_what_an_export_states_is_used(file, stated, hour):
    prices = one_price(file, **stated).day_ahead_price
    assert (prices.index.hour.tolist(), prices.tolist()) == ([hour, hour + 1], [50, 50])


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ({"mtu": "MTU"}, "no known time zone"),
        ({"mtu": "MTU (Mars)"}, "no known time zone"),
        ({"tail": " (UTC)"}, "several time zones"),
        ({"Currency": "£"}, "in EUR and in GBP"),
        ({"name": "Day-ahead Price [Currency/MWh]"}, "does not tell the currency"),
        ({"name": "Day-ahead Price (UAH/MWh)", "Currency": "EUR"}, "UAH/MWh"),
    ],
)
def test_or_refused(file, stated, cause):
    with pytest.raises(InputError, match=cause):
        one_price(file, **stated)


def test_an_export_keeps_its_currency(file, workbook):
    assert read_market(workbook(day_blocks(instants(), unit="GBP"))).attrs["currency"] == "GBP"
    market = one_price(file, name="Day-ahead Price [Currency/MWh]", Currency="RON")
    assert (market.attrs["currency"], market.day_ahead_price.tolist()) == ("RON", [50, 50])


@pytest.mark.parametrize("country", ["Netherlands (NL)", "Spain (ES)"])
def test_a_country_in_the_header_is_the_area(file, country):
    prices = file(old_rows([PRICE, country], TIMES[::4], lambda value: [value], "1h"))
    assert read_market(prices).attrs["zone"] == country[-3:-1]
    header = ["Generation - Wind Onshore  [MW] Day Ahead/ Germany (DE)"]
    with pytest.warns(UserWarning, match=r"is for Germany \(DE\)"):
        read_market([prices, file(old_rows(header, TIMES, lambda value: [value]))])


def test_the_user_gives_a_zone_that_the_file_lacks(file):
    path = file(quoted([["MTU", PRICE], ["01.07.2024 03:00 - 01.07.2024 04:00", 50]]))
    assert read_market(path, timezone="UTC").index.hour.tolist() == [3]


def test_points_between_semicolons_read_two_ways(file):
    rows = [["MTU (UTC)", "Actual onshore (MW)"], ["01.07.2024 03:00 - 01.07.2024 04:00", "5.744"]]
    with pytest.raises(InputError, match="decimal="):
        read_market(file(rows))
    assert read_market(file(rows), decimal="comma").actual_mw.tolist() == [5744]
