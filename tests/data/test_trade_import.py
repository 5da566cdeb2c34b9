import json
import signal
import subprocess
import sys

import pandas as pd
import pytest

from jaxsoc.data import read_intraday_prices
from jaxsoc.data.tables import _archives
from jaxsoc.errors import InputError
from tests.data.exports import instants, smard_rows
from tests.data.test_sources import nested, zipped
from tests.data.trade_files import END, START, bins, epex, side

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
        (tmp_path / "trades" / f"{number}.csv").write_text(day)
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
    (folder / "2.csv").write_text(DAYS[2].replace(",40,", ",80,"))
    assert (resumed(), bins(read_intraday_prices(out))[0][2]) == (2, 35)
    parts = list(cache.glob("trades/*/*.parquet"))
    assert len(parts) == 3
    parts[0].write_bytes(b"")
    assert (resumed(), resumed()) == (2, 3)


def test_a_resumed_file_warns_again(folder, tmp_path):
    (folder / "0.csv").write_text(DAYS[0] + "Total\n")
    for _ in range(2):
        with pytest.warns(UserWarning, match="line 5: left out"):
            read_intraday_prices(folder, out=tmp_path / "prices.csv")


def test_without_a_cache_the_work_is_still_done(folder, tmp_path, cache):
    cache.write_text("a file in the way")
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
        ((export,), "As trades: "),
    ]:
        status, _, err = cli("import", folder, *words)
        assert status == 2 and cause in err
    assert (folder / "1.csv").read_text() == DAYS[1]


def test_trades_have_wider_limits_than_market_data(cli, tmp_path, monkeypatch):
    (path := tmp_path / "year.zip").write_bytes(zipped({"a.csv": DAYS[0]}))
    monkeypatch.setattr(_archives, "MAX_UNPACKED_BYTES", 100)
    monkeypatch.setattr(_archives, "MAX_FILE_BYTES", 100)
    assert cli("import", path)[0] == 0
    monkeypatch.setattr(_archives, "MAX_STREAMED_BYTES", 100)
    status, _, err = cli("import", path)
    assert status == 2 and "would unpack to" in err


def test_damaged_trades_in_an_archive_are_not_skipped(tmp_path):
    long = epex(*(side(n, 1) for n in range(3000)))
    raw = zipped({"a.csv": DAYS[0], "b.csv": long}, method=0)
    (tmp_path / "a.zip").write_bytes(raw.replace(b"\n2999,", b"\n2998,"))
    with pytest.raises(InputError, match=r"b\.csv: cannot unpack"):
        read_intraday_prices(tmp_path / "a.zip")
