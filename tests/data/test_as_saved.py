"""The same data, saved another way, gives the same table or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxsoc._text import decode
from jaxsoc.data import read_market
from jaxsoc.errors import InputError
from tests.data.exports import BERLIN, instants, quoted, ramp, save, smard_rows, text

TIMES = instants(step="15min")
HEADER, *BODY = ROWS = smard_rows("actual", TIMES)

EDITS = {
    "tabs": text(ROWS, "\t"),
    "quoted commas": quoted(ROWS),
    "padded": text(ROWS, " ; "),
    "capitals": text(ROWS).upper(),
    "old Mac line ends": text(ROWS).replace("\n", "\r"),
    "decimal point": text(ROWS).replace(",", "#").replace(";1.", ";1,").replace("#", "."),
    "two-digit years": text(ROWS).replace(".2023", ".23"),
    "title": "sep=;\nWind 2023\n\nExported;01.11.2023\n" + text(ROWS),
    "empty rows": text([HEADER, [""], *BODY[:9], [""] * 7, ["  "], *BODY[9:], [""] * 7]),
    "trailing separators": text([[*row, ""] for row in ROWS]),
    "columns reversed": text([row[::-1] for row in ROWS]),
    "rows reversed": text([HEADER, *BODY[::-1]]),
    "rows sorted on the clock": text([HEADER, *sorted(BODY, key=lambda row: row[0])]),
    "pasted with overlap": text([HEADER, *BODY[:150], HEADER, *BODY[90:]]),
    "row of units": text([HEADER, ["", "", *["MWh"] * 5], *BODY]),
}


@pytest.mark.parametrize("edit", EDITS)
def test_edits_change_nothing(file, edit):
    market = read_market(file(EDITS[edit]))
    pd.testing.assert_index_equal(market.index, TIMES)
    assert_array_equal(market.actual_mw, 4 * ramp(TIMES))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1"]
)
def test_encodings(tmp_path, encoding):
    content = text(smard_rows("prices", TIMES)).replace("\n", "\r\n")
    (tmp_path / "a.csv").write_bytes(content.encode(encoding, "replace"))
    market = read_market(tmp_path / "a.csv", zone="Österreich")
    assert_array_equal(market.day_ahead_price, ramp(TIMES) + 100)


def test_decode_refuses_what_is_not_text():
    assert decode("ö\r\n€".encode("cp1252"), "a") == "ö\n€"
    with pytest.raises(InputError, match="a: not a text file"):
        decode(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "a")
    with pytest.raises(InputError, match="a, line 2: broken utf-8"):
        decode(b"\xef\xbb\xbfone\ntw\xf6", "a")


def two_values(file, first, second, separator=";", **options):
    rows = [
        ["time", "imbalance_price"],
        ["2024-01-01T00:00Z", first],
        ["2024-01-01T01:00Z", second],
    ]
    return read_market(file(text(rows, separator)), **options).imbalance_price.tolist()


@pytest.mark.parametrize(
    "cell",
    [
        *("-1234.5", "-1234,5", "-1,234.50", "-1.234,5", "-1\u202f234,5", "-1'234.5", "−1234.5"),
        *("(1234.5)", "1234.5-", "-1.2345E+03", "-１２３４.５", "-1.234,50 €"),
    ],
)
def test_spellings_of_a_number(file, cell):
    assert two_values(file, cell, "7") == [-1234.5, 7]


@pytest.mark.parametrize("cell", ["inf", "1e999", "ca. 12", "#DIV/0!", "12.34.5", "1,23,4", "5 x"])
def test_what_is_no_number_is_named(file, cell):
    with pytest.raises(InputError, match=r"line 3: .* in the column 'imbalance_price' is not a"):
        two_values(file, "7", cell)


def test_a_dollar_among_prices_is_not_taken_for_a_euro(file):
    with pytest.raises(InputError, match=r"is in '\$', which does not tell the currency"):
        two_values(file, "7", "$5")


def test_a_number_that_reads_two_ways(file):
    with pytest.raises(InputError, match=r"line 2: '1\.234'.*decimal="):
        two_values(file, "1.234", "7")
    assert two_values(file, "1.234", "7", decimal="comma") == [1234, 7]
    assert two_values(file, "1.234", "7,5") == [1234, 7.5]
    assert two_values(file, "1.234", "0.500") == [1.234, 0.5]
    assert two_values(file, "1.234", "7", ",") == [1.234, 7]
    with pytest.raises(InputError, match="is not a number with a decimal"):
        two_values(file, "1.5", "7,5")


@given(st.lists(st.integers(-(10**9), 10**9), min_size=2, max_size=9), st.booleans(), st.booleans())
def test_any_cents_in_either_convention(tmp_path_factory, cents, german, grouped):
    cells = [f"{cent / 100:{',' * grouped}.2f}" for cent in cents]
    cells = [cell.translate(str.maketrans(",.", ".,")) for cell in cells] if german else cells
    rows = [["time", "imbalance_price"], *zip(TIMES, cells, strict=False)]
    market = read_market(save(tmp_path_factory.mktemp("cents") / "a.csv", rows))
    assert_array_equal(market.imbalance_price, np.array(cents) / 100)


def spelled(file, times, spelling, zone=BERLIN):
    stamps = times.tz_convert(zone).strftime(spelling)
    return file([["time", "actual_mw"], *zip(stamps, ramp(times), strict=True)])


@pytest.mark.parametrize(
    ("spelling", "zone"),
    [
        ("%Y-%m-%dT%H:%M:%S%z", "Asia/Kolkata"),
        ("%Y-%m-%d %H:%M:%S.000 %z", "America/New_York"),
        ("%Y-%m-%dT%H:%MZ", "UTC"),
        ("%Y%m%dT%H%M%SZ", "UTC"),
        ("%Y/%m/%d %H:%M UTC", "UTC"),
        ("%d.%m.%Y %H:%M %Z", BERLIN),
        ("%d/%m/%Y %H:%M%z", BERLIN),
        ("%m/%d/%y %I:%M %p %z", BERLIN),
        ("%A, %d %B %Y %H:%M GMT", "UTC"),
        ("%d-%b-%y %H:%M%z", BERLIN),
    ],
)
def test_spellings_of_a_time(file, spelling, zone):
    market = read_market(spelled(file, TIMES, spelling, zone))
    pd.testing.assert_index_equal(market.index, TIMES)
    assert_array_equal(market.actual_mw, ramp(TIMES))


def test_a_date_that_reads_two_ways(file):
    day, days = instants("2024-02-01", 1), instants("2024-02-01", 3)
    with pytest.raises(InputError, match=r"line 2: in '01/02/2024.*date_order="):
        read_market(spelled(file, day, "%d/%m/%Y %H:%M%z"))
    assert read_market(spelled(file, day, "%m/%d/%Y %H:%M%z"), date_order="mdy").index[0] == day[0]
    with pytest.warns(UserWarning, match="order dmy"):
        assert read_market(spelled(file, days, "%d/%m/%Y %H:%M%z")).index.equals(days)


@pytest.mark.parametrize(
    "cell",
    ["45292.5", "2024-02-30 00:00Z", "2024-01-01 25:00Z", "24-01-01 01:00Z", "2024-01-01 01:00 PST",
     "2024-01-01 UTC", "0001-01-01 00:00Z", "soon"],
)  # fmt: skip
def test_what_is_no_time_is_named(file, cell):
    with pytest.raises(InputError, match="line 3: "):
        read_market(file(f"time;actual_mw\n2024-01-01 00:00Z;1\n{cell};2\n2024-01-01 02:00Z;3\n"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text(ROWS)[:-25], "line 293: 5 fields .* cut off"),
        (text([HEADER, BODY[0], BODY[1][:2] + BODY[1][3:], *BODY[2:]]), "line 3: 6 fields"),
        (text(smard_rows("actual", TIMES), ","), "line 2: 12 fields .* separator"),
        (text([[*HEADER, "note"], [*BODY[0], '"a'], *([*r, ""] for r in BODY[1:])]), "left open"),
        (text([HEADER, BODY[0], BODY[0][:2] + BODY[1][2:]]), "line 3: .* on line 2 too"),
        (text([HEADER]), "no rows below the header"),
        ("\n", "the file is empty"),
    ],
    ids=lambda value: value[:20],
)
def test_damage_is_named(file, content, cause):
    with pytest.raises(InputError, match=cause):
        read_market(file(content))


@pytest.mark.parametrize(
    "body",
    [
        sorted(BODY, key=lambda row: row[0], reverse=True),
        [BODY[i * 131 % len(BODY)] for i in range(len(BODY))],
    ],
    ids=["sorted backwards on the clock", "shuffled"],
)
def test_rows_in_no_order_lose_the_repeated_hour_alone(file, body):
    with pytest.warns(UserWarning, match=r"left out: .* comes twice.*8 of 292 rows"):
        market = read_market(file([HEADER, *body]))
    is_twice = TIMES.tz_convert(BERLIN).tz_localize(None).duplicated(keep=False)
    assert_array_equal(market.actual_mw, np.where(is_twice, np.nan, 4 * ramp(TIMES)))


def test_a_total_below_the_table_is_left_out_aloud(file):
    with pytest.warns(UserWarning, match=r"line 294: left out.*Summe"):
        market = read_market(file([*ROWS, ["Summe", "", *["9.999,00"] * 5]]))
    assert_array_equal(market.actual_mw, 4 * ramp(TIMES))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("remark", ["", '"a, b"', "#"])
def test_a_bad_cell_is_on_the_same_line_whether_or_not_the_text_is_plain(tmp_path, ending, remark):
    rows = [f"2024-06-03T0{hour}:00Z, {value},{remark}" for hour, value in enumerate("12x4")]
    path = tmp_path / "meter.csv"
    path.write_bytes(ending.join(["A title", "", "time,actual_mw,Remark", *rows, "", ""]).encode())
    with pytest.raises(InputError, match="line 6: 'x' in the column 'actual_mw' is not a number"):
        read_market(path)
    path.write_bytes(path.read_bytes().replace(b" x", b" 3"))
    assert read_market(path)["actual_mw"].tolist() == [1, 2, 3, 4]
