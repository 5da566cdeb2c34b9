import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxsoc.data import read_market
from jaxsoc.errors import InputError
from tests.data.exports import AUTUMN, BERLIN, SPRING, instants, ramp, smard_rows, text

INDEX, IMBALANCE = "intraday_index", "imbalance_price"
HEADERS = {
    INDEX: "Datum von;(Uhrzeit) von;Zeitzone;(Uhrzeit) bis;Zeitzone;ID AEP in €/MWh",
    IMBALANCE: "Datum;Zeitzone;von;bis;Einheit;reBAP unterdeckt;reBAP ueberdeckt",
}
TIMES = instants(step="15min")
both = pytest.mark.parametrize("kind", HEADERS)


def rows_of(kind, times=TIMES, zone=BERLIN, date="%d.%m.%Y"):
    """Prices from 5.19 up, with three decimals, so that each could be read as thousands."""
    rows = [HEADERS[kind].split(";")]
    for time, value in zip(times, ramp(times, 5.19), strict=True):
        start, end = (t.tz_convert(zone) for t in (time, time + pd.Timedelta("15min")))
        day, price = start.strftime(date), f"{value:.3f}".replace(".", ",")
        clocks = f"{start:%H:%M}", f"{end:%H:%M}"
        if kind == INDEX:
            rows.append([day, clocks[0], start.tzname(), clocks[1], end.tzname(), price])
        else:
            rows.append([day, start.tzname(), *clocks, "EUR/MWh", price, price])
    return rows


def check(market, kind, times=TIMES):
    assert list(market.index) == list(times)
    assert_allclose(market[kind], ramp(times, 5.19))


@both
@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize("form", [(BERLIN, "%d.%m.%Y"), ("UTC", "%Y-%m-%d")])
def test_both_clock_changes_in_any_order_of_rows(file, kind, day, form):
    times = instants(day, step="15min")
    header, *rows = rows_of(kind, times, *form)
    shuffled = np.random.default_rng(0).permutation(rows).tolist()
    check(read_market(file([header, *shuffled], encoding="utf-8-sig")), kind, times)


def test_the_web_services_further_columns(file):
    header = "Datum;Zeitzone;von;bis;Datenkategorie;Datentyp;Einheit;reBAP unterdeckt;"
    row = "10.06.2023;UTC;23:45;00:00;reBAP;Qualitätsgesichert;EUR/MWh;-1.104,06;-1.104,06"
    market = read_market(file(f"{header}reBAP ueberdeckt\n{row}"))
    assert market[IMBALANCE].to_dict() == {pd.Timestamp("2023-06-10 23:45Z"): -1104.06}


@both
def test_missing_marks(file, kind):
    rows = rows_of(kind, TIMES[:5])
    for row, mark in zip(rows[2:], ["N.A.", "N.E.", ""], strict=False):
        row[5:] = [mark] * len(row[5:])
    assert_array_equal(read_market(file(rows))[kind], [5.19, np.nan, np.nan, np.nan, 9.19])


@both
def test_saved_again_by_a_spreadsheet_or_pandas(file, tmp_path, kind):
    header, *rows = german = rows_of(kind)
    check(read_market(file(text(german).replace("\n", ";\r\n"), encoding="cp1252")), kind)
    american = text(rows_of(kind, date="%m/%d/%Y")).replace(",", ".").replace(";", ",")
    check(read_market(file(american)), kind)
    check(read_market(pd.read_csv(io.StringIO(text(german)), sep=";", decimal=",")), kind)

    def typed(cell):
        if ":" in cell:
            return datetime.time.fromisoformat(cell)
        if "." in cell:
            return datetime.datetime.strptime(cell, "%d.%m.%Y")
        return float(cell.replace(",", ".")) if "," in cell else cell

    book = openpyxl.Workbook()
    for row in [header, *([typed(cell) for cell in row] for row in rows)]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    check(read_market(tmp_path / "book.xlsx"), kind)


def test_where_short_and_long_differ_it_says_which_was_taken(file):
    rows = rows_of(IMBALANCE, TIMES[:3])
    rows[2][5] = "19998,00"
    with pytest.warns(UserWarning, match=r"line 3: .*19998 and 6.19.*'reBAP unterdeckt' was taken"):
        assert read_market(file(rows))[IMBALANCE].tolist() == [5.19, 19998, 7.19]
    with pytest.warns(UserWarning, match=r"'reBAP ueberdeckt' was taken.*1 of 3 rows"):
        check(read_market(file(rows), columns={IMBALANCE: rows[0][6]}), IMBALANCE, TIMES[:3])


def test_both_prices_are_kept(file):
    rows = rows_of(IMBALANCE, TIMES[:2])
    rows[2][5] = "99,00"
    with pytest.warns(UserWarning, match="each settles its own side"):
        market = read_market(file(rows))
    assert market["imbalance_price_short"].tolist() == [5.19, 99]
    assert market["imbalance_price_long"].tolist() == [5.19, 6.19]


def test_an_end_that_is_an_hour_off(file):
    rows = rows_of(IMBALANCE, TIMES[:9])
    assert rows[8][2:4] == ["01:45", "02:00"]
    rows[8][3] = "01:00"
    check(read_market(file(rows)), IMBALANCE, TIMES[:9])


def test_the_unit_of_each_row_counts(file):
    market = read_market(file(text(rows_of(IMBALANCE, TIMES[:2])).replace("EUR/MWh", "ct/kWh")))
    assert_allclose(market[IMBALANCE], [51.9, 61.9])


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        (INDEX, "CEST", "", "states no known time zone"),
        (INDEX, "CEST", "PST", "states no known time zone"),
        (INDEX, "00:15", "06:00", "line 2: the interval is longer than 60 minutes"),
        (INDEX, ",", "", "take the decimal commas for thousands"),
        (INDEX, "€", "$", r"is in '\$', which does not tell the currency"),
    ],
)
def test_faults_are_named(file, kind, old, new, message):
    with pytest.raises(InputError, match=message):
        read_market(file(text(rows_of(kind, TIMES[:3])).replace(old, new)))


def test_they_join_german_exports_and_not_those_of_another_zone(file, tmp_path):
    for rows in (
        *map(rows_of, HEADERS),
        *(smard_rows(k, instants()) for k in ("actual", "prices")),
    ):
        file(rows)
    market = read_market(tmp_path)
    check(market, INDEX), check(market, IMBALANCE)
    assert_array_equal(market["actual_mw"], ramp(instants()).repeat(4))
    with pytest.warns(UserWarning) as caught:
        assert not {INDEX, IMBALANCE} & set(read_market(tmp_path, zone="AT"))
    assert sum("holds prices of DE-LU, not AT" in str(w.message) for w in caught) == 2


@pytest.mark.parametrize("others", [[], ["smard/germany_2023_2024"]])
def test_the_real_downloads(real_data, others):
    market = read_market([real_data / name for name in ("netztransparenz", *others)])
    year = market.tz_convert(BERLIN).loc["2024"]
    assert len(year) == 35_136 == market[INDEX].count() == market[IMBALANCE].count()
    assert year[INDEX].sum() == pytest.approx(2_943_742.41, abs=0.005)
    assert year[IMBALANCE].sum() == pytest.approx(3_013_691.77, abs=0.005)
    twice = market.loc[["2024-10-27 00:00Z", "2024-10-27 01:00Z"], [INDEX, IMBALANCE]]
    assert twice.to_numpy().tolist() == [[44.21, 106.02], [77.57, 9.47]]
    assert year.notna().all(axis=None) == bool(others)
