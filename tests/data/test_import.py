"""Ordinary files that are easy to misread, through `jaxsoc import`. All numbers are invented.

Each file is read a second time with nothing but its own `--describe-out`, which must give the same
table without a guess.
"""

import re
import shlex
import warnings
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxsoc.data import read_forecasts
from tests.data.exports import save
from tests.data.trade_files import epex, nord_pool, side

# What a warning about a guess says. Others are about the rows, and no setting changes them.
GUESS = re.compile(r"were read|was read|was taken|had no effect|not used|were added|by default")
PRODUCT = "2024-06-03T10:00Z,2024-06-03T11:00Z"


class Imported(NamedTuple):
    table: pd.DataFrame
    account: str
    warnings: str


@pytest.fixture
def no_unexpected_warning():
    """The command prints its warnings, and the tests read them there."""


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def imported(cli):
    def run(content, flags="", name="in.csv"):
        if content is not None:
            save(Path(name), content, "utf-8")
        command = ("import", *name.split(), "--describe-out")
        status, account, warnings = cli(*command, "a.toml", "--out", "a.csv", *shlex.split(flags))
        assert status == 0, warnings
        status, _, doubts = cli(*command, "b.toml", "--out", "b.csv", "--describe", "a.toml")
        assert status == 0, doubts
        assert Path("b.csv").read_text("utf-8") == Path("a.csv").read_text("utf-8")
        assert not GUESS.search(doubts) and "guessed" not in Path("b.toml").read_text("utf-8")
        return Imported(pd.read_csv("a.csv"), account, warnings)

    return run


@pytest.fixture
def refused(cli):
    def run(content, flags="", name="in.csv"):
        if content is not None:
            save(Path(name), content, "utf-8")
        status, _, error = cli("import", name, "--out", "never.csv", *shlex.split(flags))
        assert status == 2 and not Path("never.csv").exists()
        return error

    return run


def check(result, column, first, minutes, values):
    times = pd.date_range(first, periods=len(values), freq=f"{minutes}min", tz="UTC")
    assert pd.to_datetime(result.table["time"]).tolist() == times.tolist()
    assert_allclose(result.table[column], values, rtol=1e-12)


def lines(header, rows):
    return "\n".join([header, *rows, ""])


def quarters(first, count, spelling="%d.%m.%Y %H:%M"):
    return pd.date_range(first, periods=count, freq="15min").strftime(spelling).tolist()


@pytest.mark.parametrize("midnight", ["05.02.2024 24:00", "06.02.2024 00:00"])
def test_a_day_from_a_quarter_past_to_midnight_is_stamped_by_its_ends(imported, midnight):
    stamps = [*quarters("2024-02-05 00:15", 95), midnight]
    rows = (f"{stamp};{500 + 5 * n}" for n, stamp in enumerate(stamps))
    result = imported(lines("Messzeitpunkt;Einspeisung (kWh)", rows), "--column actual=Einspeisung")
    check(result, "actual_mw", "2024-02-04 23:00", 15, 2 + 0.02 * np.arange(96))
    assert "read as the ends of intervals" in result.warnings


def test_a_start_and_an_end_under_unusual_names(imported):
    stamps = quarters("2025-09-01", 5)
    rows = (f"{stamps[n]};{stamps[n + 1]};{500 + 50 * n}" for n in range(4))
    result = imported(lines("Startdatum;Enddatum;Wert (kWh)", rows), "--column actual=Wert")
    check(result, "actual_mw", "2025-08-31 22:00", 15, [2, 2.2, 2.4, 2.6])


def test_two_columns_that_could_hold_the_times_are_named(refused):
    rows = (f"{stamp};{stamp};1" for stamp in quarters("2025-09-01", 4))
    error = refused(lines("Erfasst;Gesendet;Wert (kWh)", rows), "--column actual=Wert")
    assert "'Erfasst', 'Gesendet'; give --column time=NAME" in error


def test_blocks_side_by_side_are_chosen_by_position(imported, refused):
    stamps, day = quarters("2023-10-01", 5), "01.10.2023 00:00;02.10.2023 00:00;2300"
    rows = [f"{stamps[n]};{stamps[n + 1]};{500 + 50 * n};{';;' if n else day}" for n in range(4)]
    content = lines("FROM;TO;VALUE (kWh);FROM;TO;VALUE (kWh)", rows)
    assert "--column ROLE=NAME: '#3', '#6'" in refused(content, "--column actual=VALUE")
    result = imported(content, "--column actual=#3 --column time=#1")
    check(result, "actual_mw", "2023-09-30 22:00", 15, [2, 2.2, 2.4, 2.6])


@pytest.mark.parametrize(
    ("header", "total", "hour"),
    [
        ("Begin,End", "2024-06-03 00:00,2024-06-04 00:00", "{0:%F %R},{1:%F %R}"),
        ("Date,Time", "2024-06-03,", "{0:%F},{0:%R}"),
        ("Date,Time", "2024-06-03,Total", "{0:%F},{0:%R}"),
        ("Time", "2024-06-03", "{0:%F %R}"),
    ],
)
def test_the_total_of_a_day_is_left_out(imported, header, total, hour):
    times = pd.date_range("2024-06-03", periods=25, freq="h")
    rows = [f"{hour.format(*times[n : n + 2])},{1000 + 10 * n}" for n in range(24)]
    content = lines(f"{header},Energy (kWh)", [f"{total},26760", *rows])
    result = imported(content, "--column actual=Energy")
    check(result, "actual_mw", "2024-06-02 22:00", 60, 1 + 0.01 * np.arange(24))
    assert "line 2: left out" in result.warnings


def test_a_row_may_lack_its_last_fields_unless_it_ends_the_file(imported, refused):
    header = "Delivery Start (CET);SE3 Average Price (EUR/MWh);SE4 Price;SE4 Volume;SE4 Close"
    rows = [
        "18.03.2024 04:00;31.5;33;12;x",
        "18.03.2024 05:00;35.25;;0",
        "18.03.2024 06:00;48;5;7;x",
    ]
    flags = '--column "intraday_index=SE3 Average Price"'
    result = imported(lines(header, rows), flags)
    check(result, "intraday_index", "2024-03-18 03:00", 60, [31.5, 35.25, 48])
    assert "line 3: 4 fields where the header has 5" in result.warnings
    assert "is the file cut off?" in refused(lines(header, rows[:2]), flags)


def test_rows_of_seconds_are_averaged(imported):
    times = pd.date_range("2024-06-03T00:00Z", periods=12, freq="10s")
    rows = (f"{time.isoformat()},{1000 + 100 * n}" for n, time in enumerate(times))
    result = imported(lines("time,Power (kW)", rows), "--column actual=Power")
    check(result, "actual_mw", "2024-06-03 00:00", 1, [1.25, 1.85])


def test_settlement_periods_of_part_of_a_day(imported, refused):
    rows = (f"2024-09-03,{n},{10 + n}" for n in range(1, 7))
    content = lines("Settlement Date,Settlement Period,Metered Volume (MWh)", rows)
    flags = '--column "actual=Metered Volume" --timezone'
    result = imported(content, f"{flags} Europe/London")
    check(result, "actual_mw", "2024-09-02 23:00", 30, [22, 24, 26, 28, 30, 32])
    assert "give their length with --interval" in refused(content, f"{flags} UTC")


def test_periods_labelled_by_hour_and_quarter(imported):
    rows = (f"23/11/2025;H{1 + n // 4}Q{1 + n % 4};{1000 + 10 * n},5" for n in range(8))
    flags = "--column time=Fecha --column clock=Periodo --column actual=Eolica"
    result = imported(lines("Fecha;Periodo;Eolica (MW)", rows), f"{flags} --timezone Europe/Madrid")
    check(result, "actual_mw", "2025-11-22 23:00", 15, 1000.5 + 10 * np.arange(8))


@pytest.mark.parametrize("name", ["Zählerstand", "Wert"])
def test_a_running_total_is_read_by_its_differences(imported, refused, name):
    readings = 5_000_000 + np.cumsum([0, *(500 + 10 * np.arange(23))])
    stamps = quarters("2024-06-03", 24, "%Y-%m-%dT%H:%MZ")
    content = lines(f"time,{name} (kWh)", map("{},{}".format, stamps, readings))
    assert "running total; --cumulative" in refused(content, f"--column actual={name}")
    result = imported(content, f"--column actual={name} --cumulative")
    assert pd.Timestamp(result.table["time"][0]) == pd.Timestamp("2024-06-03T00:00Z")
    assert_allclose(result.table["actual_mw"], 2 + 0.04 * np.arange(23), rtol=1e-9)


@pytest.mark.parametrize("code", [-999, -9999, 65535])
def test_a_code_for_no_data_is_not_added(imported, code):
    stamps = quarters("2024-06-03", 4, "%Y-%m-%dT%H:%MZ")
    rows = map("{},{},{}".format, stamps, [1500, 1510, 1520, 1530], [1400, code, code, 1430])
    result = imported(lines("time,T1 (kW),T2 (kW)", rows), "--column actual=T*")
    check(result, "actual_mw", "2024-06-03 00:00", 15, [2.9, np.nan, np.nan, 2.96])
    assert f"{code} in the column 'T2 (kW)' looks like a code for no data" in result.warnings


def test_a_pattern_passes_over_consumption(imported):
    header = (
        ",Park A,Park A,Park B\n,Wind Offshore,Wind Offshore,Wind Offshore\n"
        ",Actual Aggregated,Actual Consumption,Actual Aggregated"
    )
    rows = (
        f"2024-06-03 0{n}:00:00+00:00,{v}" for n, v in enumerate(["30,0,50", "0,2,10", "0,3,0"])
    )
    result = imported(lines(header, rows), "--column actual=Park* --unit actual=MW")
    check(result, "actual_mw", "2024-06-03 00:00", 60, [80, 10, 0])


def test_settlement_runs_are_not_added(imported, refused):
    rows = [
        f"T_AAAW-{unit},2024-09-03T{end}:00,{run},{10 * unit + n + revision}"
        for n, end in enumerate(["00:30", "01:00", "01:30"])
        for unit in (1, 2)
        for run, revision in (("II", 0), ("SF", 0.5))
    ]
    content = lines("bmUnit,halfHourEndTime,settlementRunType,quantity", rows)
    flags = (
        "--column time=halfHourEndTime --column turbine=bmUnit --column actual=quantity "
        "--unit actual=MWh --timezone UTC --stamp end --installed 150"
    )
    for more in ("--sum", ""):
        error = refused(content, f"{flags} {more}")
        assert '--where "settlementRunType=II"' in error and "--sum" not in error
    result = imported(content, f"{flags} --sum --where settlementRunType=SF")
    check(result, "actual_mw", "2024-09-03 00:00", 30, [62, 66, 70])


def test_a_column_of_numbers_does_not_name_turbines(imported):
    parts = {"North,DSO": (20, 5), "North,TSO": (30, 10), "South,DSO": (40, 15)}
    rows = [
        f"{stamp},{part},{rated + 3 * (n > 1 and rated == 30)},{power + n}"
        for n, stamp in enumerate(quarters("2024-06-03", 4, "%Y-%m-%dT%H:%MZ"))
        for part, (rated, power) in parts.items()
    ]
    flags = "--column actual=Power --column turbine=Region --column turbine=Grid --sum"
    result = imported(lines("time,Region,Grid,Rated (MW),Power (MW)", rows), flags)
    check(result, "actual_mw", "2024-06-03 00:00", 15, [30, 33, 36, 39])


@pytest.mark.parametrize("names", ["P10 P50 P90", "q05 q50 q95", "P_low P_mean P_high"])
def test_quantiles_are_never_added(imported, refused, names):
    stamps, (low, mid, high) = quarters("2024-06-03", 3, "%Y-%m-%dT%H:%MZ"), names.split()
    wide = lines(f"time,{low},{mid},{high}", (f"{stamp},1,2,3" for stamp in stamps))
    rows = (f"{t},{name},{n}" for t in stamps for n, name in enumerate(names.split(), 1))
    long = lines("time,Level,Power", rows)
    unit = "--unit forecast=MW"
    assert "never added up" in refused(wide, f"--column forecast={low[0]}* {unit}")
    assert "never added up" in refused(
        wide, f"--column forecast={low} --column forecast={high} {unit}"
    )
    assert '--where "Level=' in refused(long, f"--column forecast=Power --sum {unit}")
    result = imported(long, f"--column forecast=Power {unit} --where Level={mid}")
    check(result, "forecast_mw", "2024-06-03 00:00", 15, [2, 2, 2])


@pytest.mark.parametrize(
    ("header", "row", "name", "currency"),
    [
        ("time;Pris;Valuta", "2024-06-03T0{}:00Z;2400;NOK", "Pris", "NOK"),
        ("time;PTF (TL)", "2024-06-03T0{}:00Z;2.400,00", "PTF", "TRY"),
        (
            "DateTime(UTC)\tMapCode\tPrice[Currency/MWh]\tCurrency",
            "2024-06-03 0{}:00:00\tUA_IPS\t2400.00\tUAH",
            "Price[Currency/MWh]",
            "UAH",
        ),
    ],
)
def test_a_currency_is_printed_and_saved(imported, header, row, name, currency):
    result = imported(lines(header, map(row.format, range(3))), f"--column day_ahead_price={name}")
    check(result, f"day_ahead_price ({currency}/MWh)", "2024-06-03 00:00", 60, [2400] * 3)
    assert f"{currency}/MWh" in result.account and "EUR" not in result.account + result.warnings


@pytest.mark.parametrize("zone", ["ES", "PT"])
@pytest.mark.parametrize("layout", ["marginalpdbc", "report"])
def test_omies_day_ahead_prices(imported, layout, zone):
    prices = {"ES": 51.25 + np.arange(24), "PT": 61.5 + np.arange(24)}
    if layout == "marginalpdbc":
        rows = map("2025;06;10;{};{};{};".format, range(1, 25), prices["PT"], prices["ES"])
        content = lines("MARGINALPDBC;", [*rows, "*"])
    else:
        title = (
            "OMIE - Mercado de electricidad;Fecha Emisión :09/06/2025 - 13:20;;10/06/2025;"
            "Precio del mercado diario (EUR/MWh);;;;\n"
        )
        rows = [
            f"Precio marginal en el sistema {name} (EUR/MWh);"
            + "".join(f"  {price:.2f};" for price in prices[code]).replace(".", ",")
            for code, name in (("ES", "español"), ("PT", "portugués"))
        ]
        content = lines(title, [";" + "".join(f"{hour};" for hour in range(1, 25)), *rows])
    result = imported(content, f"--zone {zone}", name="prices.1")
    check(result, "day_ahead_price", "2025-06-09 22:00", 60, prices[zone])


LONG, SHORT = "+ Imbalance Price [EUR/MWh] - SCA|NL", "- Imbalance Price [EUR/MWh] - SCA|NL"
TWO_PRICES = lines(
    f'"Imbalance settlement period (CET/CEST)","{LONG}","{SHORT}","Status"',
    [
        '"03.06.2024 12:00 - 03.06.2024 12:15","51.20","51.20","Final"',
        '"03.06.2024 12:15 - 03.06.2024 12:30","-80.00","210.00","Final"',
    ],
)


def test_entsoes_two_imbalance_prices(imported):
    result = imported(TWO_PRICES)
    check(result, "imbalance_price_long", "2024-06-03 10:00", 15, [51.2, -80])
    check(result, "imbalance_price_short", "2024-06-03 10:00", 15, [51.2, 210])
    flags = f'--column "time=Imbalance settlement period" --column "imbalance_price={SHORT}"'
    check(imported(TWO_PRICES, flags), "imbalance_price", "2024-06-03 10:00", 15, [51.2, 210])


def test_two_imbalance_prices_join_a_market_table_in_a_folder(imported):
    Path("both").mkdir()
    Path("both/imbalance.csv").write_text(TWO_PRICES, "utf-8")
    wind = "time,actual_mw\n2024-06-03T10:00Z,9\n2024-06-03T10:15Z,12"
    Path("both/market.csv").write_text(wind, "utf-8")
    result = imported(None, name="both")
    check(result, "actual_mw", "2024-06-03 10:00", 15, [9, 12])
    check(result, "imbalance_price_long", "2024-06-03 10:00", 15, [51.2, -80])


@pytest.mark.parametrize(
    ("header", "flags"),
    [
        ("imbalance_price_short,imbalance_price_long", ""),
        ("Imbalance price (short),Imbalance price (long)", ""),
        ("Up,Down", "--column imbalance_price_short=Up --column imbalance_price_long=Down"),
    ],
)
def test_a_users_two_imbalance_prices(imported, header, flags):
    result = imported(f"time,{header}\n2024-06-03T10:00Z,90,30\n2024-06-03T11:00Z,80,20", flags)
    check(result, "imbalance_price_short", "2024-06-03 10:00", 60, [90, 80])
    check(result, "imbalance_price_long", "2024-06-03 10:00", 60, [30, 20])


def test_an_imbalance_price_of_zero_counts_unless_the_user_says_otherwise(imported):
    prices = 80.0 + np.arange(24) % 3
    prices[10] = 0
    stamps = quarters("2024-06-03", 24, "%Y-%m-%dT%H:%MZ")
    content = lines("time,imbalance_price", map("{},{}".format, stamps, prices))
    result = imported(content)
    check(result, "imbalance_price", "2024-06-03 00:00", 15, prices)
    assert "count as written, unless you give --missing imbalance_price=0" in result.warnings
    result = imported(content, "--missing imbalance_price=0")
    check(result, "imbalance_price", "2024-06-03 00:00", 15, np.where(prices, prices, np.nan))
    assert not result.warnings


@pytest.mark.parametrize(
    ("content", "sort"),
    [
        ('<?xml version="1.0"?>\n<Publication_MarketDocument>\n<a>1</a>\n', "XML"),
        ("<!DOCTYPE html>\n<html><body>Log in</body></html>", "web page"),
        ("UNA:+.? 'UNB+UNOC:3+1+2'UNH+1+MSCONS:D:04B:UN:2.4'", "EDIFACT"),
        ("%PDF-1.7\n", "PDF"),
    ],
)
def test_a_format_that_is_not_read_is_named(refused, content, sort):
    error = refused(content)
    assert sort in error and "--column" not in error and "As trades" not in error


def binned(result):
    """Each bin as its product's hour, its own end, and its price."""
    table = result.table
    hours, ends = table["delivery_start"].str[11:16], table["time"].str[11:16]
    return list(zip(hours, ends, table["price"], strict=True))


@pytest.mark.parametrize("more", ["", '--column "clock=Trade time"'])
@pytest.mark.parametrize("time", ["Date", "Trade time"])
def test_a_trades_date_and_time_of_day_in_two_columns(imported, time, more):
    rows = [f"2024-06-03,07:40:10,{PRODUCT},50,2", f"2024-06-03,09:20:10,{PRODUCT},90,2"]
    content = lines("Date,Trade time,delivery_start,delivery_end,price,volume", rows)
    result = imported(content, f'--column "time={time}" --timezone UTC --bin-minutes 1 {more}')
    assert binned(result) == [("10:00", "07:41", 50), ("10:00", "09:21", 90)]


def two_trades(names, one, other):
    rows = [f"{PRODUCT},2024-06-03T08:00:10Z,{one}", f"{PRODUCT},2024-06-03T08:00:20Z,{other}"]
    return lines(f"delivery_start,delivery_end,time,price,{names}", rows)


@pytest.mark.parametrize("name", ["quantity", "Qty (MW)", "Menge"])
def test_a_trades_quantity_weighs_its_price(imported, name):
    result = imported(two_trades(name, "50,1", "90,9"), "--bin-minutes 1")
    assert binned(result) == [("10:00", "08:01", 86)]


def test_a_column_that_may_be_the_volume_is_named(imported):
    result = imported(two_trades("Miktar", "50,1", "90,9"), "--bin-minutes 1")
    assert "if one of 'Miktar' is the volume, give --column volume=NAME" in result.warnings


@pytest.mark.parametrize("name", ["area", "Bidding zone", "Where"])
def test_trades_of_several_zones_are_not_averaged(imported, refused, name):
    content = two_trades(f"volume,{name}", "80,4,DK1", "4,12,NO4")
    assert "give --zone with one of DK1, NO4" in refused(content, "--bin-minutes 1")
    assert binned(imported(content, "--bin-minutes 1 --zone DK1")) == [("10:00", "08:01", 80)]


def test_epexs_last_minutes_within_one_grid_area_count(imported):
    rows = [side(1, 63, at="11:25:40.100"), side(2, 140.2, at="11:54:30.000", TradePhase="SDAT")]
    assert binned(imported(epex(*rows))) == [("12:00", "11:26", 63), ("12:00", "11:55", 140.2)]


def test_epexs_layout_before_2021_is_named(imported, refused):
    old = (
        "# invented\nDate,Area Buy,Market Area Buy,Area Sell,Market Area Sell,Hour from,Hour to,"
        "Volume (MW),Price (EUR),Time Stamp,Trade ID\n"
        "02/01/2021,DE,DE,DE,DE,14qh2,14qh2,3.5,41.2,02/01/2021 10:11:00,1001\n"
    )
    assert "EPEX SPOT's layout from before 2021" in refused(old)
    with zipfile.ZipFile("year.zip", "w") as archive:
        archive.writestr("old.csv", old)
        archive.writestr("new.csv", epex(side(1, 40)))
    result = imported(None, name="year.zip")
    assert binned(result) == [("12:00", "08:01", 40)] and "before 2021" in result.warnings


def test_a_code_of_nord_pool_means_one_hour_in_every_file_and_under_every_filter(imported):
    eve = [("2023/10/28:20:01:11.100", f"PH-20231029-{n}", 21, 2, "SE3", "SE3", "0") for n in "AB"]
    eve = [(time, f"{code[:-1]}03{code[-1]}", *rest) for time, code, *rest in eve]
    late = ("2023/10/28:20:07:11.100", "PH-20231029-18", 44, 2, "DK1", "DK1", "0")
    on_the_day = ("2023/10/29:13:01:11.100", "PH-20231029-18", 46, 2, "DK1", "DK1", "0")
    Path("28.csv").write_text(nord_pool(*eve, late), "utf-8")
    Path("29.csv").write_text(nord_pool(on_the_day), "utf-8")
    for flags in ("--zone DK1", "--where BArea=DK1"):
        result = imported(None, flags, name="28.csv 29.csv")
        assert binned(result) == [("16:00", "20:08", 44), ("16:00", "13:02", 46)]


def test_a_corrected_description_is_followed(imported, cli):
    rows = (f"{stamp};{n}" for n, stamp in enumerate(quarters("2024-06-03 12:00", 3)))
    check(
        imported(lines("Zeit;P (MW)", rows), "--column actual=P"),
        *("actual_mw", "2024-06-03 10:00", 15, [0, 1, 2]),
    )
    found = Path("a.toml").read_text("utf-8")
    assert re.search(r'timezone = "Europe/Berlin" +# guessed', found)
    corrected = found.replace("Europe/Berlin", "UTC").replace('"start"', '"end"')
    Path("mine.toml").write_text(corrected, "utf-8")
    check(imported(None, "--describe mine.toml"), "actual_mw", "2024-06-03 11:45", 15, [0, 1, 2])


def test_describe_out_overwrites_no_data(cli):
    Path("in.csv").write_text(content := two_trades("volume", "50,1", "90,9"), "utf-8")
    status, _, error = cli("import", "in.csv", "--describe-out", "in.csv")
    assert status == 2 and Path("in.csv").read_text("utf-8") == content, error


@pytest.mark.parametrize(
    ("name", "currency"),
    [
        ("great_britain/market.csv", "GBP"),
        ("turkey_2024/eber.csv", "TRY"),
        ("turkey_2024/maslaktepe.csv", "TRY"),
    ],
)
def test_real_portfolios_import_without_flags(imported, real_data, name, currency):
    written = pd.read_csv(real_data / name)
    table = imported(None, name=str(real_data / name)).table
    assert f"day_ahead_price ({currency}/MWh)" in table
    for column in written.columns[1:]:
        assert table[column].dropna().tolist() == written[column].dropna().tolist()


@pytest.mark.parametrize(
    ("title", "time"),
    [
        ("Model run: 2024-06-03 00:00 UTC\nPublished: 2024-06-03 06:40 UTC", "06:40"),
        ("Site created: 2019-01-01 10:00 UTC; Issued: 2024-06-03 05:00 UTC", "05:00"),
        ("Issued: 2024-06-03 5:00 PM UTC", "17:00"),
        ("Issued: 2024-06-03 07:00 UTC+2", "05:00"),
        ("Issued: 2024-06-03 08:00 +0300 for the farm", "05:00"),
    ],
)
def test_an_issue_is_known_from_the_latest_time_of_its_title(title, time):
    rows = (f"2024-06-03T{hour}:00Z,{hour}" for hour in (20, 21, 22))
    Path("in.csv").write_text(f"{title}\n{lines('delivery_start,forecast_mw', rows)}", "utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        forecasts = read_forecasts("in.csv")
    start, known = (pd.Timestamp(f"2024-06-03T{t}Z").timestamp() / 60 for t in ("20:00", time))
    assert_allclose(forecasts.latest(start, start + 60, [known - 1, known]), [np.nan, 20])
    assert any("latest time" in str(each.message) for each in caught) == (title.count("UTC") > 1)


def test_a_trades_hour_and_minute_in_columns_of_their_own(imported):
    header = "Trade date,Trade hour,Trade minute,delivery_start,delivery_end,price,volume"
    content = lines(header, [f"2024-06-03,7,40,{PRODUCT},50,2", f"2024-06-03,9,20,{PRODUCT},90,2"])
    result = imported(content, '--column "time=Trade date" --timezone UTC --bin-minutes 1')
    assert binned(result) == [("10:00", "07:40", 50), ("10:00", "09:20", 90)]


def test_a_spreadsheets_midnight_beside_an_unread_hour_is_doubted(cli):
    rows = [f"2024-06-03 00:00:00,{hour},{PRODUCT},50,2" for hour in (7, 9)]
    save(Path("in.csv"), lines("time,Hour,delivery_start,delivery_end,price,volume", rows), "utf-8")
    assert "which is hindsight" in cli("import", "in.csv", "--bin-minutes", "1")[2]


@pytest.mark.parametrize("name", ["Intervallende", "Fecha fin", "Eindtijd", "Sluttid"])
def test_a_column_called_an_end_in_another_language(imported, name):
    rows = (f"{stamp};{n}" for n, stamp in enumerate(quarters("2024-06-03 12:15", 3)))
    result = imported(lines(f"{name};P (MW)", rows), "--column actual=P")
    check(result, "actual_mw", "2024-06-03 10:00", 15, [0, 1, 2])


def test_a_column_called_a_start_holds_starts_wherever_it_was_cut(imported):
    rows = (f"{stamp};{n}" for n, stamp in enumerate(quarters("2024-06-03 00:15", 96)))
    result = imported(lines("Beginn;P (MW)", rows), "--column actual=P")
    check(result, "actual_mw", "2024-06-02 22:15", 15, range(96))


def test_hours_from_one_to_midnight_stay_starts_with_a_warning(imported):
    times = pd.date_range("2024-06-03 01:00", periods=24, freq="h")
    rows = (f"{time};{n}" for n, time in enumerate(times))
    result = imported(lines("Zeit;P (MW)", rows), "--column actual=P --timezone UTC")
    check(result, "actual_mw", "2024-06-03 01:00", 60, range(24))
    assert "as if the times were ends" in result.warnings


def test_zones_of_trades_by_their_long_codes(imported, refused):
    content = two_trades("volume,area", "80,4,10YDK-1--------W", "4,12,10YNO-4--------9")
    assert "give --zone" in refused(content, "--bin-minutes 1")
    result = imported(content, "--bin-minutes 1 --zone 10YDK-1--------W")
    assert binned(result) == [("10:00", "08:01", 80)]


@pytest.mark.parametrize(
    ("name", "one", "other", "is_doubted"),
    [
        ("Buy area", "North", "South", True),
        ("Region", "NSW1", "VIC1", True),
        ("Trader", "DE", "AT", True),
        ("Market", "QH", "HH", False),
    ],
)
def test_labels_that_may_be_zones_leave_no_trade_out(imported, name, one, other, is_doubted):
    content = two_trades(f"volume,{name}", f"50,1,{one}", f"90,9,{other}")
    result = imported(content, "--bin-minutes 1")
    assert binned(result) == [("10:00", "08:01", 86)]
    assert (f'--where "{name}=' in result.warnings) == is_doubted
    assert "every row counts" not in imported(None, "--bin-minutes 1 --zone all").warnings


@pytest.mark.parametrize(
    ("names", "are_parts"),
    [
        ("Quantil 10,Quantil 90", False),
        ("POE10,POE50", False),
        ("Forecast,Forecast P90", False),
        ("High Moor,Low Moor", True),
        ("North 50% share,South 25% share", True),
        ("P5,P10", True),
    ],
)
def test_quantiles_are_told_from_parts_of_a_farm(imported, refused, names, are_parts):
    content = lines(f"time,{names}", (f"2024-06-03T0{hour}:00Z,1,2" for hour in range(3)))
    flags = " ".join(f'--column "forecast={name}"' for name in names.split(","))
    flags += " --unit forecast=MW"
    if are_parts:
        check(imported(content, flags), "forecast_mw", "2024-06-03 00:00", 60, [3, 3, 3])
    else:
        assert "never added up" in refused(content, flags)


@pytest.mark.parametrize("name", ["Batch ID", "Meter register", "Tag name"])
def test_a_second_label_of_a_turbines_rows_is_not_added_over(refused, name):
    rows = (f"2024-06-03T0{h}:00Z,T{t},{x},{t}" for h in range(3) for t in (1, 2) for x in "AB")
    error = refused(lines(f"time,Turbine,{name},P (MW)", rows), "--column actual=P --sum")
    assert f'--where "{name}=A"' in error


def test_a_pattern_takes_farms_of_any_name_and_says_what_it_passes_over(imported):
    header = "time,WF State Line,WF All Saints,WF Netzbezug,WF Available power,WF Total"
    rows = (f"2024-06-03T0{hour}:00Z,1,2,10,20,3" for hour in range(3))
    result = imported(lines(header, rows), '--column "actual=WF*" --unit actual=MW')
    check(result, "actual_mw", "2024-06-03 00:00", 60, [3, 3, 3])
    assert "does not take" in result.account


@pytest.mark.parametrize(
    ("unit", "column", "price"),
    [
        ("GBp/kWh", "day_ahead_price (GBP/MWh)", 50),
        ("EURct/kWh", "day_ahead_price", 50),
        ("грн/кВт·год", "day_ahead_price (UAH/MWh)", 5000),
        ("Dkr/MWh", "day_ahead_price (DKK/MWh)", 5),
    ],
)
def test_local_spellings_of_a_prices_unit(imported, unit, column, price):
    content = lines(f"time,Price ({unit})", (f"2024-06-03T0{hour}:00Z,5" for hour in range(2)))
    result = imported(content, "--column day_ahead_price=Price")
    check(result, column, "2024-06-03 00:00", 60, [price, price])


@pytest.mark.parametrize("name", ["Preis Fr./MWh", "Cijena kn/MWh", "Price Rs./kWh"])
def test_a_mark_of_several_currencies_is_not_read_as_euros(refused, name):
    content = lines(f"time,{name}", (f"2024-06-03T0{hour}:00Z,5" for hour in range(2)))
    assert "--currency" in refused(content, f'--column "day_ahead_price={name}"')


@pytest.mark.parametrize(("name", "cell"), [("Trader", "TL"), ("Fee currency", "GBP")])
def test_a_column_that_is_not_the_prices_currency(imported, name, cell):
    content = two_trades(f"volume,{name}", f"50,1,{cell}", f"90,9,{cell}")
    result = imported(content, "--bin-minutes 1")
    assert binned(result) == [("10:00", "08:01", 86)]


def test_a_town_is_no_currency(imported):
    content = lines("time,Oslo,Kr.sand", (f"2024-06-03T0{hour}:00Z,5,6" for hour in range(2)))
    result = imported(content, "--column day_ahead_price=Kr.sand")
    check(result, "day_ahead_price", "2024-06-03 00:00", 60, [6, 6])


def test_a_few_trades_do_not_show_how_long_a_period_is(imported, refused):
    rows = [f"2024-06-03,{period},2024-06-03T02:00Z,50" for period in (30, 47)]
    content = lines("Delivery date,Period,time,price", rows)
    flags = '--column "delivery_start=Delivery date" --column delivery_clock=Period --timezone UTC'
    assert "--interval FILE=MINUTES" in refused(content, flags)
    result = imported(content, f"{flags} --interval in.csv=15 --bin-minutes 1")
    assert binned(result) == [("07:15", "02:00", 50), ("11:30", "02:00", 50)]


def test_a_running_total_that_drops_out_comes_back_without_a_leap(imported):
    readings = [1000, 1002, 1004, 0, 1008, 1010]
    rows = (f"2024-06-03T0{hour}:00Z,{reading}" for hour, reading in enumerate(readings))
    result = imported(lines("time,Index (MWh)", rows), "--column actual=Index --cumulative")
    check(result, "actual_mw", "2024-06-03 00:00", 60, [2, 2, np.nan, np.nan, 2])


def test_a_forecast_of_the_imbalance_price_is_neither_side(imported):
    header = "time,day_ahead_price,Short-term imbalance price forecast"
    result = imported(lines(header, (f"2024-06-03T0{hour}:00Z,5,6" for hour in range(2))))
    assert "imbalance_price_short" not in result.table


def test_hours_under_an_unknown_name_are_not_added_as_turbines(imported, refused):
    content = lines("Data;Godzina;Moc (MW)", (f"2024-06-03;{n};{n}" for n in range(1, 25)))
    for more in ("", "--sum"):
        assert '--column "clock=Godzina"' in refused(content, f"--column actual=Moc {more}")
    result = imported(content, "--column actual=Moc --column clock=Godzina")
    check(result, "actual_mw", "2024-06-02 22:00", 60, range(1, 25))


def test_output_without_a_unit_is_refused_for_that(refused):
    content = lines("time,actual", (f"2024-06-03T0{hour}:00Z,5" for hour in range(2)))
    assert "'actual' states no unit" in refused(content)


@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [("2025;03;30", 23, "2025-03-29 23:00"), ("2024;10;27", 25, "2024-10-26 22:00")],
)
def test_omies_prices_on_the_day_of_a_clock_change(imported, day, hours, first):
    rows = (f"{day};{hour};{hour};{hour};" for hour in range(1, hours + 1))
    result = imported(lines("MARGINALPDBC;", [*rows, "*"]), name="prices.1")
    check(result, "day_ahead_price", first, 60, range(1, hours + 1))


def test_a_forecasts_time_may_be_its_delivery():
    rows = (f"2024-06-03T{hour}:00Z,2024-06-03T05:00Z,{hour}" for hour in (20, 21))
    Path("in.csv").write_text(lines("time,issue_time,forecast_mw", rows), "utf-8")
    forecasts = read_forecasts("in.csv", columns={"delivery_start": "time"})
    start = pd.Timestamp("2024-06-03T20:00Z").timestamp() / 60
    assert_allclose(forecasts.latest(start, start + 60, [start - 901, start - 900]), [np.nan, 20])


@pytest.mark.parametrize("name", ["ISP", "PTU", "MTU"])
def test_quarter_hours_numbered_under_a_grid_operators_name(imported, name):
    content = lines(f"Date,{name},Gen (MW)", (f"2024-10-27,{n + 1},{n}" for n in range(100)))
    check(imported(content, "--column actual=Gen"), "actual_mw", "2024-10-26 22:00", 15, range(100))


def test_a_column_called_as_entsoes_does_not_make_a_table_an_export(imported):
    rows = (f"{stamp};{n}" for n, stamp in enumerate(quarters("2024-06-03 12:00", 3)))
    result = imported(lines("ISP;Gen", rows), "--column actual=Gen --unit actual=MW --timezone UTC")
    check(result, "actual_mw", "2024-06-03 12:00", 15, [0, 1, 2])


def test_a_table_without_a_header_does_not_lose_its_first_row(refused):
    content = "".join(f"2024-06-03T0{hour}:00Z,5\n" for hour in range(4))
    for flags in ("", "--column actual=#2 --unit actual=MW"):
        assert "put a row of names above it" in refused(content, flags)


@pytest.mark.parametrize(("name", "cell"), [("MTU", "15"), ("Duration", "00:15"), ("Unit", "kWh")])
def test_a_column_about_the_product_changes_no_trade_at_midnight(imported, name, cell):
    header = f"delivery_start,delivery_end,time,price,{name}"
    content = lines(header, [f"{PRODUCT},2024-06-03 00:00,50,{cell}"])
    result = imported(content, "--timezone UTC --bin-minutes 1")
    assert binned(result) == [("10:00", "00:00", 50)] and "hindsight" not in result.warnings
