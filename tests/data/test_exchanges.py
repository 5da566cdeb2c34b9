import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxsoc.data import _bins, _pieces, read_intraday_prices, write_table
from jaxsoc.errors import InputError
from tests.data.trade_files import END, PORTUGAL, SPAIN, START, bins, epex, nord_pool, omie, side

DAY = epex(
    side(1, 40.5),
    side(1, 40.5, Side="SELL", DeliveryArea="DE4"),
    side(2, 60.5, 3, "08:01:00.000", Product="Intraday_Hour_Power", SelfTrade="U"),
    side(3, -1234.5, 2, "08:01:00.001"),
    side(4, 999, UserDefinedBlock="Y"),
    side(5, 999, DeliveryEnd="2024-03-05T16:00:00Z"),
    side(6, 999, SelfTrade="Y"),
    side(6, 999, Side="SELL"),
    side(7, 999, TradePhase="AUCT"),
    side(8, 70, 2, DeliveryEnd="2024-03-05T12:15:00Z", VolumeUnit="MW"),
)
BINS = [
    ("05 12:00+15", "05 08:01", 70, 0.5),
    ("05 12:00+60", "05 08:01", 55.5, 4),
    ("05 12:00+60", "05 08:02", -1234.5, 2),
]
FRAME = pd.read_csv(io.StringIO(DAY), skiprows=1)


def test_each_trade_of_epex_counts_once_and_every_row_is_accounted_for(file):
    prices = read_intraday_prices(file(DAY))
    assert (bins(prices), prices.bin_minutes, prices.has_volumes) == (BINS, 1, True)
    account = prices.account
    assert account.left_out == {"auction": 1, "block": 2, "self_trade": 1}
    assert (account.rows, account.repeated, account.trades, account.zone) == (10, 2, 4, "DE-LU")


def test_files_in_many_pieces_give_the_mean_of_their_trades(file, monkeypatch):
    monkeypatch.setattr(_pieces, "PIECE_BYTES", 100_000)
    monkeypatch.setattr(_bins, "_BATCH_ROWS", 700)
    rng = np.random.default_rng(0)
    made = pd.Timestamp("2024-03-05T08:00Z") + pd.to_timedelta(rng.integers(0, 7e6, 2000), "ms")
    price, volume, hour = rng.integers(1, 99, 2000), rng.integers(1, 9, 2000), made.second % 3 + 12
    rows = [
        side(n, price[n], volume[n], f"{made[n]:%H:%M:%S.%f}"[:-3])
        .replace("T13:00:00", f"T{hour[n] + 1}:00:00")
        .replace("T12:00:00", f"T{hour[n]}:00:00")
        for n in range(2000)
    ]
    files = [file(epex(*rows[:1500], "", *rows[:100])), file(epex(*rows[1000:][::-1]))]
    times = pd.date_range("2024-03-05T08:15Z", periods=8, freq="15min")
    for minutes in (None, 15):
        prices = read_intraday_prices(files, bin_minutes=minutes)
        assert (prices.account.trades, prices.account.repeated) == (2000, 600)
        for h in (12, 13, 14):
            steps = [(hour == h) & (made <= t) & (made > t - pd.Timedelta("15min")) for t in times]
            path = prices.path(f"2024-03-05T{h}:00Z", f"2024-03-05T{h + 1}:00Z", times)
            assert path == pytest.approx([np.average(price[s], weights=volume[s]) for s in steps])
    with pytest.raises(InputError, match="line 1502: 'x' in the column 'Price'"):
        read_intraday_prices(file(epex(*rows[:1499], side(0, "x"))))


@pytest.mark.parametrize("changes", [{"SelfTrade": "Y"}, {"DeliveryArea": "AT"}])
def test_a_batch_of_products_may_have_no_trade_that_counts(file, monkeypatch, changes):
    monkeypatch.setattr(_bins, "_BATCH_ROWS", 1)
    later = side(2, 99, DeliveryStart=END, DeliveryEnd="2024-03-05T14:00:00Z", **changes)
    prices = read_intraday_prices(file(epex(side(1, 40), later)), zone="DE-LU")
    assert bins(prices) == [("05 12:00+60", "05 08:01", 40, 1)]


def test_labels_in_full_width_letters(file):
    prices = read_intraday_prices(file(epex(side(1, 40), side(2, 60, Currency="ＥＵＲ"))))
    assert bins(prices) == [("05 12:00+60", "05 08:01", 50, 2)]


def test_minute_bins_move_about_as_far_as_their_trades(file):
    made = pd.date_range("2024-03-05T08:00:05Z", periods=360, freq="10s")
    own = pd.DataFrame({"delivery_start": START, "delivery_end": END, "time": made, "price": 1})
    binned = file(epex(*(side(n, 1, at=f"{time:%H:%M:%S}") for n, time in enumerate(made))))
    times = pd.date_range("2024-03-05T08:15Z", periods=3, freq="15min")
    one, other = (read_intraday_prices(s).move_hours(START, END, times) for s in (own, binned))
    assert other[:2] == pytest.approx(one[:2], rel=0.01)


def _workbook(path):
    book = openpyxl.Workbook()
    for row in [list(FRAME), *FRAME.astype(object).fillna("").to_numpy().tolist()]:
        book.active.append(row)
    book.save(path)


def _typed(path):
    names = ("DeliveryStart", "DeliveryEnd", "ExecutionTime")
    write_table(FRAME.assign(**{name: pd.to_datetime(FRAME[name]) for name in names}), path)


@pytest.mark.parametrize(
    "save",
    [
        lambda path: FRAME.iloc[::-1, ::-1].to_csv(path, sep=";", decimal=",", quoting=1),
        lambda path: path.write_text(DAY, encoding="utf-16"),
        lambda path: path.write_text(
            DAY.replace("2024-03-05T", "05.03.2024 ").replace("Z,", ","), encoding="utf-8"
        ),
        lambda path: path.write_text(DAY + DAY.partition("\n")[2], encoding="utf-8"),
        _workbook,
        _typed,
    ],
)
def test_epex_saved_another_way(tmp_path, save):
    save(tmp_path / "a.parquet")
    assert bins(read_intraday_prices(tmp_path / "a.parquet")) == BINS


def test_epex_as_a_dataframe():
    assert bins(read_intraday_prices(FRAME)) == BINS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (epex(side("1.23457E+11", 1)), "line 3: the TradeId .* was rounded by a spreadsheet"),
        (epex(side("", 1)), "line 3: the TradeId is empty"),
        (DAY[:-9], "line 12: 13 fields .* cut off"),
        (epex(side(1, 1, at="25:00:00")), "line 3: .* does not read as a time"),
        (epex(side(1, 1, VolumeUnit="lots")), "MWH or MW, not 'lots'"),
        (epex(side(1, 1, SelfTrade="perhaps")), "neither yes nor no"),
        (epex(side(1, 1, Currency="$")), "(?s)no trade is left.*1 left out: not in EUR"),
        (epex(side(1, 1, SelfTrade="Y")), "(?s)no trade is left.*1 left out: self-trades"),
        (epex(side(1, 1, DeliveryEnd=START)), "does not end after it starts"),
        (DAY.replace("Price", "Price [GBP/MWh]"), "is in GBP, but its rows name 'EUR'"),
        (DAY.replace(",Price", ",Cost"), "need a column 'Price'; there are TradeId"),
        (epex(), "no rows"),
        (nord_pool(("2023/01/01:01:00:01", "PH-20230101-25", 1, 1)), "no such period"),
        (nord_pool(("2023/01/01:01:00:01", "PH-20231301-01", 1, 1)), "holds no date"),
        (nord_pool(("2023/01/01:01:00:01", "6", 1, 1)), "no product code"),
        (omie(("01/10/2025", "07:00", 1, 1)), "no contract"),
        (omie(("30/03/2025 02:30:00", "20250330 07:00-20250330 08:00", 1, 1)), "does not exist"),
        (omie(("10/1/2025 1:00:01", "20251001 07:00-20251001 08:00", 1, 1)), "date_order="),
    ],
)
def test_refusals_name_the_cause(file, content, cause):
    with pytest.raises(InputError, match=cause):
        read_intraday_prices(file(content))


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (epex(side(1, 5), side(2, 9, Currency="GBP")), "1 trades are left out: not in EUR"),
        (epex(side(1, 5), side(2, "")), "1 trades are left out: without a price"),
        (epex(side(1, 5), side(1, 6)), "two prices"),
        (epex(side(1, 5), side(2, 5, at="13:00:01")), "dated after their delivery"),
        (epex(side(1, 5)).replace("SelfTrade", "Other"), "self-trades count too"),
        (epex(*(side(n, 5, at=f"08:0{n}") for n in range(1, 5))), "no seconds"),
    ],
)
def test_doubts(file, content, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert bins(read_intraday_prices(file(content)))[0][2] == 5


def test_zones(file):
    abroad = [side(n, 30, DeliveryArea="AT") for n in (2, 3)] + [side(4, 7, DeliveryArea="FR")]
    path = file(epex(side(1, 10), side(1, 10, DeliveryArea="AT"), *abroad))
    with pytest.warns(UserWarning, match="in DE-LU are taken; zone= chooses one of AT, FR"):
        assert bins(read_intraday_prices(path))[0][2:] == (10, 1)
    for zone, volume in {"DE2": 1, "Austria": 3, "DE-AT-LU": 3, "all": 4}.items():
        assert bins(read_intraday_prices(path, zone=zone))[0][3] == volume
    with pytest.raises(InputError, match="those of AT, DE-LU, FR"):
        read_intraday_prices(path, zone="NL")
    with pytest.warns(UserWarning, match="in AT are taken"):
        assert read_intraday_prices(file(epex(*abroad))).account.other_zones == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_filter_on_rows(file, encoding):
    path = file(DAY, encoding=encoding)
    prices = read_intraday_prices(path, where={"DeliveryArea": "de4", "Side": "SELL"})
    assert bins(prices) == [("05 12:00+60", "05 08:01", 40.5, 1)]
    with pytest.raises(InputError, match="no rows that fit where="):
        read_intraday_prices(path, where={"DeliveryArea": "DE3"})


def test_nord_pool(file):
    time = "2022/12/31:14:26:41.904"
    rows = [
        (time, "PH-20230101-06", 10, 1),
        (time, "PH-20230101-06", 30, 3, "FI", "50HZ", "False"),
        (time, "QH-20230101-06", -5.5, 2),
        (time, "PH-20230101-06", 999, 1, "AMP", "AMP", "1"),
        (time, "PB-20230101-06-09", 999, 1),
        (time, "HH-20230101-06", 999, 1),
    ]
    later = nord_pool(*rows).replace("999,1,AMP,SE4,0", "999,1,AMP,SE4,1")  # It cancels two.
    prices = read_intraday_prices([file(nord_pool(*rows)), file(later)])
    assert bins(prices) == [
        ("01 00:15+15", "31 14:27", -5.5, 0.5),
        ("01 04:00+60", "31 14:27", 25, 4),
    ]
    assert prices.account.left_out == {"cancelled": 2, "block": 1}


@pytest.mark.parametrize(
    ("day", "starts"),
    [
        ("20230326", {"02": "26 00:00", "04": "26 01:00", "24": "26 21:00"}),
        ("20230326", {"12": "26 09:00"}),
        ("20231029", {"03a": "29 00:00", "03b": "29 01:00", "24": "29 22:00"}),
        ("20231029", {"18": "29 16:00"}),
        ("20151025", {"03": "25 00:00", "03X": "25 01:00", "12": "25 10:00"}),
    ],
)
def test_nord_pools_codes_follow_the_clock(file, day, starts):
    check_starts(file, day, starts)


@pytest.mark.parametrize(
    ("day", "starts"),
    [
        ("20230326", {"02": "26 00:00", "03": "26 01:00", "23": "26 21:00"}),
        ("20231029", {"03": "29 00:00", "04": "29 01:00", "25": "29 22:00"}),
    ],
)
def test_codes_that_the_clock_lacks_are_counted_from_midnight(file, day, starts):
    with pytest.warns(UserWarning, match="is no period of the clock.*counted from midnight"):
        check_starts(file, day, starts)


def check_starts(file, day, starts):
    time = f"{pd.Timestamp(day) - pd.Timedelta('5h'):%Y/%m/%d:%H:%M:%S}"
    prices = read_intraday_prices(file(nord_pool(*((time, f"PH-{day}-{n}", 1, 1) for n in starts))))
    assert [found[0] for found in bins(prices)] == [f"{start}+60" for start in starts.values()]


def test_omie_across_two_files(file):
    contract = "20251001 07:00-20251001 07:15"
    twin = ("30/09/2025 22:22:29", contract, "-1.234,50", "2,00")
    abroad = ("01/10/2025", contract, "9,00", "1,00", PORTUGAL, PORTUGAL)
    midnight = ("01/10/2025", contract, "104,01", "1.000,00", PORTUGAL, SPAIN)
    last = ("01/10/2025 09:00:01", "20251001 23:00-20251001 00:00", "7", "1")
    contents = omie(twin, twin), omie(twin, midnight, abroad, last)
    files = [file(content, encoding="latin-1") for content in contents]
    with pytest.warns(UserWarning, match="in ES are taken"):
        assert bins(read_intraday_prices(files)) == [
            ("01 05:00+15", "30 20:23", -1234.5, 1),
            ("01 05:00+15", "30 22:00", 104.01, 250),
            ("01 21:00+60", "01 07:01", 7, 1),
        ]


@pytest.mark.parametrize(
    ("contract", "product"),
    [
        ("20250330 01:00-20250330 03:00", "30 00:00+60"),
        ("20250330 01:00-20250330 02:00", "30 00:00+60"),
        ("20251026 01:45-20251026 02:00", "25 23:45+15"),
        ("20251026 02:00-20251026 03:00A", "26 00:00+60"),
        ("20251026 02:00-20251026 03:00B", "26 01:00+60"),
        ("20251026 02:45A-20251026 02:00B", "26 00:45+15"),
    ],
)
def test_omie_contracts_at_a_clock_change(file, contract, product):
    time = f"{pd.Timestamp(contract[:8]):%d/%m/%Y}"
    assert bins(read_intraday_prices(file(omie((time, contract, 1, 1)))))[0][0] == product


def test_omie_in_the_repeated_hour_uses_no_trade_early(file):
    rows = [
        ("26/10/2025 02:10:00", "20251026 07:00-20251026 08:00", 1, 1),
        ("26/10/2025 02:10:00", "20251026 02:15-20251026 02:30A", 2, 4),
        ("26/10/2025 00:10:00", "20251026 02:00-20251026 03:00", 3, 1),
    ]
    with pytest.warns(UserWarning, match="repeated hour") as caught:
        found = bins(read_intraday_prices(file(omie(*rows))))
    assert found == [("26 00:15+15", "26 00:10", 2, 1), ("26 06:00+60", "26 01:10", 1, 1)]
    assert len(caught) == 2
