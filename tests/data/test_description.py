"""Each file is described by itself, and what has no effect is named."""

import argparse
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxsoc.cli._data_options import add_data_arguments, load_inputs, load_market
from jaxsoc.cli._output import repeating
from jaxsoc.data import read_forecasts, read_intraday_prices, read_market, timing_of
from jaxsoc.errors import InputError
from tests.data.exports import instants, smard_rows

METER = "Stamp,Energy (kWh)\n" + "".join(
    f"2024-05-06 {quarter // 4:02}:{quarter % 4 * 15:02},{499 + quarter}\n"
    for quarter in range(1, 9)
)
PRICES = "Stamp,Price\n2024-05-06 00:00,40\n2024-05-06 01:00,50\n"
TRADES = "From,To,Done,Px,Qty (MW),Book\n" + "".join(
    f"2024-05-06T12:00Z,2024-05-06T12:15Z,2024-05-06T09:00Z,{row}\n" for row in ("6,8,A", "9,1,B")
)
VINTAGES = "From,To,Run,Wind\n2024-05-06 12:00,2024-05-06 13:00,2024-05-06 06:00,1500\n"
FARM = """
["*"]
timezone = "UTC"

["meter*.csv"]
columns = { time = "Stamp", actual = "Energy" }
stamp = "end"
actual_delay = 20

[prices.csv]
columns = { time = "Stamp", day_ahead_price = "Price" }

["trades.csv"]
units = { price = "ct/kWh" }
where = { Book = "A" }

["trades.csv".columns]
delivery_start = "From"
delivery_end = "To"
time = "Done"
price = "Px"
volume = "Qty"

["runs.csv"]
columns = { delivery_start = "From", delivery_end = "To", time = "Run", forecast = "Wind" }
units = { forecast = "kW" }
"""
NAMED = "--column time=Stamp --column actual=Energy --column day_ahead_price=Price --timezone UTC"
NOON = pd.Timestamp("2024-05-06 12:00Z").timestamp() / 60


@pytest.fixture(autouse=True)
def folder(file, tmp_path, monkeypatch):
    contents = {"meter": METER, "prices": PRICES, "trades": TRADES, "runs": VINTAGES}
    for name, content in contents.items():
        file(content, f"{name}.csv")
    file(FARM, "farm.toml")
    monkeypatch.chdir(tmp_path)


def load(words):
    """As a backtest reads its files."""
    parser = argparse.ArgumentParser()
    add_data_arguments(parser)
    parser.add_argument("--prices")
    parser.add_argument("--forecasts", action="append")
    parser.add_argument("--price-forecast")
    market, prices, _, forecasts = load_inputs(parser.parse_args(words.split()))
    return market, prices, forecasts and forecasts[0]


def check(market):
    assert market.index[0] == pd.Timestamp("2024-05-06 00:00Z")
    assert_allclose(market.actual_mw, [0.004 * kwh for kwh in range(500, 508)])
    assert_array_equal(market.day_ahead_price, [40] * 4 + [50] * 4)


def price_and_volume(prices):
    steps = prices.steps(np.array([NOON]), np.array([NOON + 15]), NOON - np.array([[185, 180]]))
    return steps[:, 0, -1].tolist()


def test_one_description_serves_every_reader():
    market, prices, forecasts = load(
        "meter.csv prices.csv --prices trades.csv --forecasts runs.csv --describe farm.toml"
    )
    check(market)
    assert set(timing_of(market)["actual_delay_minutes"]) == {20}
    assert price_and_volume(prices) == [60, 2]
    assert forecasts.latest(NOON, NOON + 60, NOON - 360) == 1.5
    check(read_market(["meter.csv", "prices.csv"], describe="farm.toml"))
    assert read_forecasts("runs.csv", describe="farm.toml").latest(NOON, NOON + 60, NOON) == 1.5
    assert price_and_volume(read_intraday_prices("trades.csv", describe="farm.toml")) == [60, 2]


def test_entries_reach_into_folders_and_archives(tmp_path):
    (tmp_path / "2024").mkdir()
    with zipfile.ZipFile("2024/export.zip", "w") as archive:
        archive.write("meter.csv", "may/m.csv")
    for pattern in ("2024", "export.zip", "may/*.csv", "M.CSV", str(tmp_path / "2024/*.zip")):
        describe = {pattern: {"stamp": "end"}}
        columns = {"time": "Stamp", "actual": "Energy", "day_ahead_price": "Price"}
        check(
            read_market(["2024", "prices.csv"], columns=columns, timezone="UTC", describe=describe)
        )


def test_one_stamp_for_a_meter_and_prices_says_how_to_part_them(file):
    with pytest.warns(UserWarning, match='prices.csv: stamp="end" was not applied'):
        check(load(f"meter.csv prices.csv {NAMED} --stamp end")[0])
    file(PRICES.replace("01:00", "02:00").replace("00:00", "01:00"), "prices.csv")
    with pytest.warns(UserWarning, match='prices.csv: stamp="end" .*"FILE": {"stamp": "end"'):
        check(load(f"meter.csv prices.csv {NAMED} --stamp end")[0])
    file(PRICES, "prices.csv")
    check(load(f"meter.csv prices.csv {NAMED} --stamp meter.csv=end")[0])


def test_a_report_repeats_the_flags_as_they_were_typed():
    parser = argparse.ArgumentParser()
    add_data_arguments(parser)
    words = f"meter.csv prices.csv {NAMED} --timezone prices.csv=UTC --stamp meter.csv=end"
    args = parser.parse_args(words.split())
    check(load_market(args))
    args.command, args.default_of = "study", parser.get_default
    parser.set_defaults(default_of=parser.get_default)
    assert repeating(args) == f"jaxsoc study {words}"


def test_time_columns_may_have_different_names(file):
    file(PRICES.replace("Stamp", "Delivery"), "prices.csv")
    check(load(f"meter.csv prices.csv {NAMED} --column time=Delivery --stamp meter.csv=end")[0])


def test_columns_reach_prices_and_forecasts():
    roles = "delivery_start=From delivery_end=To time=Done time=Run price=Px forecast=Wind"
    flags = " ".join(f"--column {role}" for role in roles.split())
    market, prices, forecasts = load(
        f"meter.csv prices.csv --prices trades.csv --forecasts runs.csv {NAMED} {flags} "
        "--stamp meter.csv=end --unit forecast=kW --where Book=B"
    )
    check(market)
    assert price_and_volume(prices)[0] == 9
    assert forecasts.latest(NOON, NOON + 60, NOON) == 1.5


def test_the_market_tables_time_column_does_not_displace_that_of_trades(file):
    file(PRICES.replace("Stamp", "delivery_start"), "prices.csv")
    file(TRADES.replace("From,To,Done,Px", "delivery_start,delivery_end,time,price"), "trades.csv")
    flags = "--column time=delivery_start --column day_ahead_price=Price"
    price, _ = price_and_volume(load(f"prices.csv --prices trades.csv {flags}")[1])
    assert price == pytest.approx((6 * 8 + 9 * 1) / 9)


def test_one_column_name_in_a_forecast_and_a_meter(file):
    file(METER.replace(",5", ",6"), "forecast.csv")
    flags = "meter.csv forecast.csv --column time=Stamp --column actual=Energy"
    market = load(f"{flags} --kind forecast.csv=forecast")[0]
    assert_allclose(market[["actual_mw", "forecast_mw"]].iloc[0], [2, 2.4])
    with pytest.warns(UserWarning, match="going by the file's name; kinds="):
        assert load(f"{flags} --column forecast=Energy")[0].equals(market)


@pytest.mark.parametrize(
    "flag",
    [
        *("--timezone UTC", "--stamp end", "--decimal comma", "--interval 15", "--sum"),
        *("--column time=Stamp", "--forecast-published 09:00", "--actual-delay 5"),
        *("--kind export.csv=actual", "--stamp export.csv=end", "--timezone other.csv=UTC"),
    ],
)
def test_a_flag_without_effect_is_named(file, flag):
    file(smard_rows("prices", instants(days=1)), "export.csv")
    with pytest.warns(UserWarning, match="had no effect"):
        load(f"export.csv {flag}")


def test_an_entry_without_effect_is_named():
    with pytest.warns(UserWarning, match="entry 'prices.csv' had no effect: it fits none of"):
        read_market("meter.csv", describe="farm.toml")
    entry = {"columns": {"day_ahead_price": "Price"}, "units": {"actual": "kW"}}
    with pytest.warns(UserWarning, match="'prices.csv': units.actual had no effect"):
        read_market("prices.csv", describe={"prices.csv": entry})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('["a.csv"]\nstmap = "end"', "entry 'a.csv': unknown key 'stmap': did you mean 'stamp'"),
        ('["a.csv"]\ncolumn = { time = "t" }', "unknown key 'column': did you mean 'columns'"),
        ('["a.csv"]\ncolumns = { actaul = "t" }', "entry 'a.csv': .*did you mean 'actual'"),
        ('["a.csv"]\ncolumns = "t"', "columns must be a table"),
        ('["a.csv"]\ncolumns = { time = [] }', "columns.time must be text"),
        ('["a.csv"]\nsum = "yes"', "sum must be true or false"),
        ('["a.csv"]\ninterval = 7', "divide an hour"),
        ('["a.csv"]\nzone = "UTC"', "did you mean timezone"),
        ('["a.csv"]\ntimezone = "Mars"', r"fixed offset such as UTC\+1"),
        ('stamp = "end"', "'stamp' must stand below the name of a file"),
        ("[*.csv]", "not valid TOML"),
        ("", "has no entry"),
    ],
)
def test_a_bad_description_is_refused_by_name(file, text, cause):
    with pytest.raises(InputError, match=f"bad.toml.*{cause}"):
        read_market("meter.csv", describe=file(text, "bad.toml"))


def trades(*rows):
    return pd.DataFrame(rows, columns=["delivery_start", "delivery_end", "time", "price"])


def test_the_repeated_hour_costs_its_own_trades_alone():
    day = "2024-10-27 "
    rows = [("01:00", "02:00", "00:10"), ("02:00", "03:00", "00:10"), ("02:45", "02:00", "00:10")]
    rows += [("04:00", "05:00", "02:30"), ("04:00", "05:00", "03:30")]
    frame = trades(*([day + clock for clock in row] + [at] for at, row in enumerate(rows)))
    with pytest.warns(UserWarning, match=r"row 1: left out: .* comes twice.*2 of 5 rows"):
        prices = read_intraday_prices(frame, timezone="Europe/Vienna")
    kept = [[f"{time:%H:%M}" for time in row] for row in prices.products.to_numpy()]
    assert kept == [["23:00", "00:00"], ["00:45", "01:00"], ["03:00", "04:00"]]


def test_springs_last_product_may_end_at_two():
    frame = trades(("2024-03-31 01:00", "2024-03-31 02:00", "2024-03-31 00:10", 5))
    products = read_intraday_prices(frame, timezone="Europe/Vienna").products
    assert products.delivery_end[0] == pd.Timestamp("2024-03-31 01:00Z")
