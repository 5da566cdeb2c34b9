"""A spelling that one kind of table reads, all do: markets, forecasts, trades and books."""

import io
import json
import re
import warnings
import zipfile
from dataclasses import dataclass, field
from functools import partial

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxsoc.data import Options, read_forecasts, read_intraday_prices, read_market, write_table
from jaxsoc.data.books import read_book
from jaxsoc.errors import InputError

BERLIN = "Europe/Berlin"
QUARTER = pd.Timedelta("15min")
MOMENT = pd.Timestamp("2024-03-13T16:40Z")
STARTS = pd.date_range("2024-03-14T22:30Z", periods=4, freq=QUARTER)  # Across local midnight.
VALUES = [1234.5, 2345.25, 987.0, 1500.75]


def local(spelling, zone=BERLIN):
    return lambda time: time.tz_convert(zone).strftime(spelling)


ISO = local("%Y-%m-%dT%H:%M:%SZ", "UTC")
PLAIN, DAY, CLOCK = local("%Y-%m-%d %H:%M"), local("%d.%m.%Y"), local("%H:%M")


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def as_text(rows, mark=";", end="\n", encoding="utf-8", above=(), below=()):
    lines = [*above, *(mark.join(map(str, row)) for row in rows), *below]
    return "".join(line + end for line in lines).encode(encoding)


def as_frame(rows):
    return pd.DataFrame(rows[1:], columns=rows[0])


def as_workbook(rows):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(content)
    return content.getvalue()


def as_zip(rows):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("inner.csv", as_text(rows))
    return content.getvalue()


def as_json(rows):
    return json.dumps(as_frame(rows).to_dict("records")).encode()


def with_row_of_units(rows):
    header, *body = rows
    names, _, units = zip(*(name.partition(" ") for name in header), strict=True)
    return as_text([names, units, *body])


@dataclass(frozen=True)
class Spelling:
    """How a table is written. `period` and `moment` give cells by the ends of their names."""

    time: object = ISO
    period: object = None
    moment: object = None
    number: object = str
    name: object = str
    power: tuple = ("MW", 1)
    price: tuple = ("EUR/MWh", 1)
    save: object = as_text
    starts: pd.DatetimeIndex = field(default_factory=lambda: STARTS)
    timezone: str = BERLIN
    warns: str = "(?!)"

    def rows(self, moment, amounts):
        rows = []
        for start, value in zip(self.starts, VALUES, strict=False):
            end = start + QUARTER
            if self.period:
                row = self.period(start, end)
            else:
                row = {"delivery_start": self.time(start), "delivery_end": self.time(end)}
            if moment and self.moment:
                row |= self.moment(moment, MOMENT)
            elif moment:
                row[moment] = self.time(MOMENT)
            for name in amounts:
                unit, size = self.price if "price" in name else self.power
                row[f"{name} [{unit}]" if unit else name] = self.number(value * size)
            rows.append(row)
        return [list(map(self.name, rows[0])), *(list(row.values()) for row in rows)]


def ends(spell):
    return lambda start, end: {"delivery_start": PLAIN(start), "delivery_end": spell(end)}


def apart(**clocks):
    def period(start, end):
        return {"delivery_date": DAY(start)} | {n: f(start, end) for n, f in clocks.items()}

    return period


def counted(start, _):
    return (start - start.tz_convert(BERLIN).normalize()) // QUARTER + 1


def serial(time):
    wall = time.tz_convert(BERLIN).tz_localize(None)
    return f"{(wall - pd.Timestamp('1899-12-30')) / pd.Timedelta('1D'):.10f}"


TIMES = {
    "UTC": Spelling(),
    "offsets": Spelling(lambda time: time.tz_convert("Asia/Kolkata").isoformat()),
    "local": Spelling(PLAIN),
    "another zone": Spelling(local("%Y-%m-%d %H:%M", "Europe/London"), timezone="Europe/London"),
    "a zone in the names": Spelling(
        local("%Y-%m-%d %H:%M", "UTC"), name=lambda name: name if "[" in name else f"{name} (UTC)"
    ),
    "a zone in the title": Spelling(
        local("%Y-%m-%d %H:%M", "UTC"), save=partial(as_text, above=["Time zone: UTC"])
    ),
    "a zone in the cells": Spelling(local("%Y-%m-%d %H:%M %Z")),
    "points": Spelling(local("%d.%m.%Y %H:%M:%S")),
    "two digits of the year": Spelling(local("%d.%m.%y %H:%M")),
    "day first": Spelling(local("%d/%m/%Y %H:%M")),
    "month first": Spelling(local("%m/%d/%Y %I:%M %p")),
    "month names": Spelling(local("%d %b %Y %H:%M")),
    "compact": Spelling(local("%Y%m%d%H%M")),
    "Unix seconds": Spelling(lambda time: int(time.timestamp())),
    "Unix milliseconds": Spelling(lambda time: int(time.timestamp()) * 1000),
    "a spreadsheet's days": Spelling(serial),
    "ends a second short": Spelling(
        period=ends(lambda end: local("%Y-%m-%d %H:%M:%S")(end - pd.Timedelta("1s")))
    ),
    "ends a minute short": Spelling(period=ends(lambda end: PLAIN(end - pd.Timedelta("1min")))),
    "ends as times of day": Spelling(period=ends(CLOCK)),
    "ends up to 24:00": Spelling(period=ends(lambda e: PLAIN(e).replace("15 00:00", "14 24:00"))),
    "a range": Spelling(period=lambda a, b: {"delivery_start": f"{PLAIN(a)} - {PLAIN(b)}"}),
    "a date, from and to": Spelling(
        period=apart(start=lambda a, _: CLOCK(a), end=lambda _, b: CLOCK(b))
    ),
    "a date and a range": Spelling(period=apart(period=lambda a, b: f"{CLOCK(a)}-{CLOCK(b)}")),
    "numbered quarter-hours": Spelling(period=apart(quarter_hour=counted)),
    "a moment in two columns": Spelling(
        moment=lambda name, time: {"Date": DAY(time), name: CLOCK(time)}
    ),
    "autumn's hour by offsets": Spelling(
        lambda time: time.tz_convert(BERLIN).isoformat(),
        starts=pd.date_range("2024-10-27T00:30Z", periods=4, freq=QUARTER),
    ),
    "across spring's gap": Spelling(
        PLAIN, starts=pd.date_range("2024-03-31T00:30Z", periods=4, freq=QUARTER)
    ),
}
NUMBERS = {
    "decimal commas": Spelling(number=lambda value: str(value).replace(".", ",")),
    "points for thousands": Spelling(number=german),
    "commas for thousands": Spelling(number="{:,.2f}".format),
    "spaces for thousands": Spelling(number=lambda value: german(value).replace(".", "\u00a0")),
    "apostrophes": Spelling(number=lambda value: f"{value:,.2f}".replace(",", "'")),
    "exponents": Spelling(number="{:.6E}".format),
    "signs and spaces": Spelling(number=" {:+} ".format),
    "kW and cents": Spelling(power=("kW", 1000), price=("ct/kWh", 0.1)),
    "energy": Spelling(power=("MWh", 0.25), price=("€/kWh", 0.001)),
}
HEADERS = {
    "capitals": Spelling(name=str.upper),
    "spaces": Spelling(name=lambda name: f" {name.replace('_', ' ')} "),
    "round brackets": Spelling(name=lambda name: name.replace("[", "(").replace("]", ")")),
    "units in the names": Spelling(name=lambda name: re.sub(r"\W+", "_", name.lower()).strip("_")),
    "a row of units": Spelling(save=with_row_of_units),
    "titles": Spelling(save=partial(as_text, above=["Export of the farm", "", "Made by hand"])),
    "a footer": Spelling(save=partial(as_text, below=["", "End of the report"]), warns="left out"),
    "columns in reverse": Spelling(save=lambda rows: as_text([row[::-1] for row in rows])),
    "a column of remarks": Spelling(save=lambda rows: as_text([[*r, "note"] for r in rows])),
}
FILES = {
    "commas": Spelling(save=partial(as_text, mark=",")),
    "tabs in UTF-16": Spelling(save=partial(as_text, mark="\t", encoding="utf-16")),
    "Windows": Spelling(price=("€/MWh", 1), save=partial(as_text, end=";\r\n", encoding="cp1252")),
    "quotes": Spelling(save=lambda rows: as_text([[f'"{c}"' for c in row] for row in rows])),
    "a workbook": Spelling(
        lambda time: time.tz_convert(BERLIN).tz_localize(None), number=float, save=as_workbook
    ),
    "a zip": Spelling(save=as_zip),
    "JSON": Spelling(number=float, save=as_json),
    "a DataFrame": Spelling(lambda time: time, number=float, save=as_frame),
}
SPELLINGS = TIMES | NUMBERS | HEADERS | FILES


def microseconds(times):
    return pd.DatetimeIndex(times).as_unit("us").asi8


def of_market(source, **settings):
    table = read_market(source, **settings)
    assert_allclose(table["day_ahead_price"], table["actual_mw"], rtol=1e-12)
    return microseconds(table.index), microseconds(table.index.shift()), None, table["actual_mw"]


def of_forecasts(source, **settings):
    rows = read_forecasts(source, **settings).rows()
    return tuple(rows[name] for name in ("delivery_start", "delivery_end", "time", "forecast_mw"))


def of_trades(source, *, out, **settings):
    read_intraday_prices(source, out=out, **settings)
    rows = pd.read_csv(out)
    assert_allclose(4 * rows["volume"], rows["price"], rtol=1e-12)
    times = (microseconds(rows[name]) for name in ("delivery_start", "delivery_end", "time"))
    return *times, rows["price"]


def of_book(source, **settings):
    book = read_book(source, Options(**settings))
    if book.faults:  # A book keeps a bad row, so that the others get their orders.
        raise InputError(book.faults[0])
    assert_allclose(book["price"], book["forecast_mw"], rtol=1e-12)
    times = (book[name] * 60e6 for name in ("delivery_start", "delivery_end", "forecast_time"))
    return *times, book["position_mw"]


KINDS = {
    "market": (of_market, None, ["actual", "day_ahead_price"]),
    "forecasts": (of_forecasts, "issue_time", ["forecast"]),
    "trades": (of_trades, "trade_time", ["price", "volume"]),
    "book": (of_book, "forecast_time", ["forecast", "position", "price"]),
}


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture
def check(kind, tmp_path):
    """Write a table of this kind in some spelling, read it, and return the warnings."""
    read, moment, amounts = KINDS[kind]
    if kind == "trades":
        read = partial(read, out=tmp_path / "out.csv")

    def run(spelling, **settings):
        source = spelling.save(spelling.rows(moment, amounts))
        if isinstance(source, bytes):
            (tmp_path / "table").write_bytes(source)
            source = tmp_path / "table"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            starts, ends, moments, values = read(source, timezone=spelling.timezone, **settings)
        assert list(starts) == list(microseconds(spelling.starts))
        assert list(ends) == list(microseconds(spelling.starts + QUARTER))
        assert moments is None or set(moments) == set(microseconds([MOMENT]))
        assert_allclose(values, VALUES[: len(starts)], rtol=1e-12)
        return [str(warning.message) for warning in caught]

    return run


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_in_each_kind_of_table(check, name):
    for warning in check(SPELLINGS[name]):
        assert re.search(f"offset were read as Europe/Berlin|{SPELLINGS[name].warns}", warning)


@pytest.mark.parametrize("name", [name for name in SPELLINGS if name != "a DataFrame"])
@pytest.mark.parametrize("kind", ["market", "forecasts", "trades"])
def test_each_spelling_is_read_again_by_its_own_description(check, kind, name, tmp_path):
    first, second = tmp_path / "first.toml", tmp_path / "second.toml"
    check(SPELLINGS[name], describe_out=first)
    spelling = Spelling(**vars(SPELLINGS[name]) | {"timezone": BERLIN})
    for warning in check(spelling, describe=first, describe_out=second):
        assert re.search(spelling.warns, warning)
    assert "guessed" not in second.read_text("utf-8")


def test_parquet(check, tmp_path):
    def save(rows):
        write_table(as_frame(rows), tmp_path / "table.parquet")
        return tmp_path / "table.parquet"

    assert not check(Spelling(lambda time: time, number=float, save=save))


def test_ends_alone(check):
    def period(_, end):
        return {"delivery_end": ISO(end)}

    for warning in check(Spelling(period=period), describe={"*": {"interval": 15}}):
        assert "read as the ends of intervals" in warning


def test_a_number_that_reads_two_ways_is_refused_by_its_setting(check):
    spelling = Spelling(number=lambda value: f"{value / 1000:.3f}", starts=STARTS[:2])
    with pytest.raises(InputError, match='decimal="'):
        check(spelling)
