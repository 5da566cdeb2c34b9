import gzip
import json
import os
import signal
import subprocess
import sys

import pandas as pd
import polars as pl
import pytest

from jaxsoc.data import _archives, _pieces, _sheets, _sources, read_intraday_prices
from jaxsoc.errors import InputError
from tests.data.exports import instants, smard_rows
from tests.data.test_sources import nested, zipped
from tests.data.trade_files import END, START, bins, epex, nord_pool, omie, side

DAYS = [epex(side(n, 10 * n), side(n + 1, 10 * n + 10)) for n in (1, 2, 3)]
BINS = [("05 12:00+60", "05 08:01", 25, 4)]
KILLED = """
import os, signal, sys
from jaxsoc.data import read_intraday_prices
kill = lambda name: name.endswith("1.csv") and os.kill(os.getpid(), signal.SIGKILL)
read_intraday_prices(sys.argv[1], out=sys.argv[2], on_file=kill)
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSOC_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "trades").mkdir()
    for number, day in enumerate(DAYS):
        (tmp_path / "trades" / f"{number}.csv").write_text(day, encoding="utf-8")
    return tmp_path / "trades"


def test_a_year_of_zips_beside_its_unpacked_days(folder):
    (folder / "2024" / "03").mkdir(parents=True)
    year = zipped({f"{number}.zip": nested(day, 1) for number, day in enumerate(DAYS)})
    (folder / "2024" / "03" / "year.zip").write_bytes(year)
    assert bins(read_intraday_prices(folder / "2024")) == BINS
    prices = read_intraday_prices([folder, folder / "0.csv"])
    assert (bins(prices), prices.account.files, prices.account.files_again) == (BINS, 3, 4)


@pytest.mark.parametrize("name", ["prices.parquet", "prices.csv"])
def test_import_saves_bins_that_read_back(cli, folder, name):
    for minutes in (1, 15):  # The second run finds the first one's file in the folder.
        status, out, err = cli(
            "import", folder, "--out", folder / name, *["--bin-minutes", 15][: minutes - 1]
        )
        assert (status, err) == (0, "")
        assert "6 rows in 3 files of EPEX SPOT" in out and "4 trades counted, in DE-LU" in out
        saved = read_intraday_prices(folder / name)
        assert bins(saved) == [("05 12:00+60", f"05 08:{minutes:02}", 25, 4)]
        assert saved.bin_minutes == minutes
    assert bins(read_intraday_prices([folder / name] * 2)) == bins(saved)
    assert bins(read_intraday_prices(folder / name, bin_minutes=60))[0][1] == "05 09:00"
    with pytest.raises(InputError, match="15 minutes do not fit into bins of 20"):
        read_intraday_prices(folder / name, bin_minutes=20)
    with pytest.warns(UserWarning, match="bins are read only if named"):
        assert bins(read_intraday_prices(folder)) == BINS
    with pytest.warns(UserWarning, match="the one with more volume"):
        assert bins(read_intraday_prices([folder / "0.csv", folder / name])) == bins(saved)


def test_a_killed_import_resumes_and_a_changed_file_is_read_again(cli, folder, tmp_path, cache):
    out = tmp_path / "prices.parquet"

    def resumed():
        status, printed, _ = cli("import", folder, "--out", out, "--json")
        assert status == 0
        return json.loads(printed)["account"]["files_resumed"]

    killed = subprocess.run([sys.executable, "-c", KILLED, folder, out], check=False)
    assert (killed.returncode, out.exists()) == (-signal.SIGKILL, False)
    assert (resumed(), bins(read_intraday_prices(out))) == (2, BINS)
    (folder / "2.csv").write_text(DAYS[2].replace(",40,", ",80,"), encoding="utf-8")
    assert (resumed(), bins(read_intraday_prices(out))[0][2]) == (2, 35)
    parts = list(cache.glob("trades/*/*.parquet"))
    assert len(parts) == 3
    parts[0].write_bytes(b"")
    assert (resumed(), resumed()) == (2, 3)


def test_a_resumed_file_warns_again(folder, tmp_path):
    (folder / "0.csv").write_text(DAYS[0] + "Total\n", encoding="utf-8")
    for _ in range(2):
        with pytest.warns(UserWarning, match="line 5: left out"):
            read_intraday_prices(folder, out=tmp_path / "prices.csv")


def test_without_a_cache_the_work_is_still_done(folder, tmp_path, cache):
    cache.write_text("a file in the way", encoding="utf-8")
    with pytest.warns(UserWarning, match="cannot resume"):
        assert bins(read_intraday_prices(folder, out=tmp_path / "prices.csv")) == BINS


def test_import_of_an_own_table_keeps_its_rows(cli, tmp_path):
    times = ["2024-03-05T08:00:10Z", "2024-03-05T08:00:20Z"]
    own = {"delivery_start": START, "delivery_end": END, "time": times, "price": [1.0, 2.0]}
    pd.DataFrame(own).to_csv(source := tmp_path / "own.csv", index=False)
    for words, prices in [((), [1, 2]), (("--bin-minutes", 5), [1.5])]:
        assert cli("import", source, "--out", tmp_path / "a.csv", *words)[0] == 0
        assert pd.read_csv(tmp_path / "a.csv")["price"].tolist() == prices
        assert not read_intraday_prices(tmp_path / "a.csv").has_volumes


def test_import_refuses(cli, folder, file):
    export = file(smard_rows("actual", instants()))
    for words, cause in [
        (("--out", folder / "1.csv"), "overwrite an input"),
        (("--bin-minutes", 7), "--bin-minutes must be one of"),
        ((export,), "either market data or trades"),
    ]:
        status, _, err = cli("import", folder, *words)
        assert status == 2 and cause in err
    assert (folder / "1.csv").read_text(encoding="utf-8") == DAYS[1]


def test_trades_have_wider_limits_than_market_data(cli, tmp_path, monkeypatch):
    (path := tmp_path / "year.zip").write_bytes(zipped({"a.csv": DAYS[0]}))
    monkeypatch.setattr(_archives, "MAX_UNPACKED_BYTES", 100)
    monkeypatch.setattr(_archives, "MAX_FILE_BYTES", 100)
    assert cli("import", path)[0] == 0
    monkeypatch.setattr(_archives, "MAX_STREAMED_BYTES", 100)
    status, _, err = cli("import", path)
    assert status == 2 and "would unpack to" in err


@pytest.mark.parametrize("source", ["named", "folder", "zip"])
def test_oversized_trades_are_refused_before_any_file_is_read(source, tmp_path, monkeypatch):
    files = {"a.csv": DAYS[0], "b.csv": epex(*(side(n, 1) for n in range(30)))}
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    if source == "zip":
        (tmp_path / "year.zip").write_bytes(zipped(files))
    sources = {
        "named": sorted(tmp_path.iterdir()),
        "folder": tmp_path,
        "zip": tmp_path / "year.zip",
    }
    for module in (_pieces, _sources):
        monkeypatch.setattr(module, "MAX_STREAMED_FILE_BYTES", 1000, raising=False)
    monkeypatch.setattr(_archives.Document, "fingerprint", lambda _: pytest.fail("it was read"))
    with pytest.raises(InputError, match=r"b\.csv: larger than the limit"):
        read_intraday_prices(sources[source])


@pytest.mark.parametrize(
    "head", ["", epex(), "delivery_start,delivery_end,time,price\n"], ids=["none", "EPEX", "own"]
)
def test_one_huge_line_is_refused_from_the_first_bytes(head, cli, tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text(head + "ab," * 10**6, encoding="utf-8")
    for whole in ("read", "fingerprint"):
        monkeypatch.setattr(_archives.Document, whole, lambda _: pytest.fail("it was read"))
    status, _, err = cli("import", path)
    assert status == 2 and "a.csv: a line is longer than the limit of 2 MB" in err


def test_a_huge_line_far_down_is_refused_and_one_at_the_limit_is_not(tmp_path):
    rows = epex(*(side(n, 1) for n in range(4000)))
    (path := tmp_path / "a.csv").write_text(rows + "ab," * 10**6, encoding="utf-8")
    with pytest.raises(InputError, match="a line is longer than the limit"):
        read_intraday_prices(path)
    _sheets.check_lines("a.csv", (b"a" * _sheets.MAX_LINE_BYTES + b"\r") * 2)


def test_trades_from_a_pipe_are_not_cut_off_at_the_limit(monkeypatch):
    if not os.path.isdir("/dev/fd"):
        pytest.skip("a pipe has no name here")
    reader, writer = os.pipe()
    with open(reader, "rb"):
        with open(writer, "wb") as pipe:
            pipe.write(DAYS[0].encode())
        monkeypatch.setattr(_archives, "MAX_FILE_BYTES", len(epex(side(1, 10))) - 1)
        with pytest.raises(InputError, match="larger than the limit"):
            read_intraday_prices(f"/dev/fd/{reader}")


def test_damaged_trades_in_an_archive_are_not_skipped(tmp_path):
    long = epex(*(side(n, 1) for n in range(3000)))
    raw = zipped({"a.csv": DAYS[0], "b.csv": long}, method=0)
    (tmp_path / "a.zip").write_bytes(raw.replace(b"\n2999,", b"\n2998,"))
    with pytest.raises(InputError, match=r"b\.csv: cannot unpack"):
        read_intraday_prices(tmp_path / "a.zip")


def test_rows_that_no_import_has_used_for_long_are_deleted(folder, tmp_path, cache):
    def stores(name):
        read_intraday_prices(folder, out=tmp_path / name)
        return set(cache.glob("trades/*"))

    (old,) = stores("a.csv")
    os.utime(old, (0, 0))
    assert read_intraday_prices(folder, out=tmp_path / "a.csv").account.files_resumed == 3
    assert len(stores("b.csv")) == 2
    os.utime(old, (0, 0))
    assert len(stores("c.csv")) == 2 and not old.exists()


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (gzip.compress(DAYS[0].encode()), "packed as gzip"),
        (zipped({"a.csv": DAYS[0]})[:-30], "cannot unpack"),
        (nested(DAYS[0], 4), "3 zips deep"),
    ],
    ids=["gzip", "cut off", "deep"],
)
def test_a_file_that_is_skipped_in_a_subfolder_is_named_with_the_cause(folder, raw, cause):
    (folder / "april").mkdir()
    (folder / "april" / "day").write_bytes(raw)
    with pytest.warns(UserWarning, match=f"april.day.*{cause}"):
        assert bins(read_intraday_prices(folder)) == BINS


def test_a_refusal_tells_one_cause_once(tmp_path):
    for number in range(9):
        (tmp_path / f"{number}.csv").write_text("a,b\n1,2\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"2\.csv and 6 more: not a table") as refusal:
        read_intraday_prices(tmp_path)
    assert str(refusal.value).count("not a table") == 1


def test_ids_that_lost_their_last_digits_are_refused(tmp_path):
    text = epex(*(side(10**9 + 5 * n, n) for n in range(200)))
    rows = pl.read_csv(text.encode(), skip_rows=1).cast({"TradeId": pl.Float32})
    rows.write_parquet(tmp_path / "a.parquet")
    with pytest.raises(InputError, match="ids stand for trades of several prices"):
        read_intraday_prices(tmp_path / "a.parquet")


def test_two_exchanges_may_show_one_trade_twice(folder):
    (folder / "n.csv").write_text(
        nord_pool(("2024/03/05:08:00:30.250", "PH-20240305-14", 10, 1)), encoding="utf-8"
    )
    with pytest.warns(UserWarning, match="EPEX SPOT and Nord Pool counts twice"):
        read_intraday_prices(folder)


def test_a_bad_time_of_omie_is_the_one_that_is_named(tmp_path):
    contract = "20251020 07:00-20251020 07:15"
    rows = [(time, contract, "1,00", "1,0") for time in ("20/10/2025 01:00:05", "20/1")]
    (tmp_path / "a.1").write_bytes(omie(*rows).encode("latin-1"))
    with pytest.raises(InputError, match="line 5: '20/1'"):
        read_intraday_prices(tmp_path / "a.1")


def test_saved_bins_stay_our_own_once_pandas_has_filtered_them(folder, tmp_path):
    read_intraday_prices(folder, out=(out := tmp_path / "a.parquet"), bin_minutes=5)
    own = pd.DataFrame(pl.read_parquet(out).drop("bin_minutes").to_dicts())
    assert read_intraday_prices(own).may_be_stamped_early
    pl.read_parquet(out).with_columns(__index_level_0__=7).write_parquet(out)
    prices = read_intraday_prices(out)
    assert prices.bin_minutes == 5 and not prices.may_be_stamped_early
