"""Windows refuses to replace or delete a file that Excel has open. Nothing may be lost to that."""

import errno
import json
import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import jaxsoc
from jaxsoc import InputError, _files
from jaxsoc._files import write_text, writing_all
from jaxsoc.cli import _demo, _output
from jaxsoc.data import generate_market, read_market, write_market
from jaxsoc.report import _calibration
from jaxsoc.trading.backtest import BacktestResult, Checkpoints
from jaxsoc.trading.studies import Study
from tests.backtest.markets import PARTS


@pytest.fixture
def hold(tmp_path, monkeypatch):
    """hold("a.csv") makes that file, and keeps it open as Excel would."""
    monkeypatch.chdir(tmp_path)
    held = set()

    def refusing(function):
        def call(*paths, **options):
            if Path(paths[-1]).resolve() in held:
                raise PermissionError(errno.EACCES, "Access is denied")
            return function(*paths, **options)

        return call

    def hold(*names):
        for name in names:
            write_text(name, "# old")
            held.add(Path(name).resolve())

    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    return hold


def files(folder="."):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_each_new_result_is_kept_under_a_name_that_the_error_gives(hold):
    hold("a.csv")
    for text, name in (("first", "a.new.csv"), ("second", "a.new2.csv")):
        with pytest.raises(InputError, match=rf"^a\.csv: .* open in another program.*{name}"):
            write_text("a.csv", text)
    assert files() == {"a.csv": b"# old", "a.new.csv": b"first", "a.new2.csv": b"second"}


def test_a_draft_that_cannot_even_be_renamed_stays(hold, monkeypatch):
    hold("a.csv")
    monkeypatch.setattr(os, "rename", lambda draft, _: os.replace(draft, "a.csv"))
    with pytest.raises(InputError) as caught:
        write_text("a.csv", "new")
    (kept,) = set(files()) - {"a.csv"}
    assert files()[kept] == b"new" and kept in str(caught.value)


def test_a_file_that_windows_holds_for_a_moment_is_replaced(hold, monkeypatch):
    refusal, replace = PermissionError(errno.EACCES, "Access is denied"), os.replace
    refusal.winerror = 5

    def refuse(*_):
        raise refusal

    monkeypatch.setattr(os, "replace", refuse)
    clock = SimpleNamespace(sleep=lambda _: monkeypatch.setattr(os, "replace", replace))
    monkeypatch.setattr(_files, "time", clock)
    write_text("a.csv", "new")
    assert files() == {"a.csv": b"new"}


def test_a_later_error_does_not_hide_the_kept_file(hold):
    hold("a.csv")
    with pytest.warns(match=r"a\.new\.csv"), pytest.raises(KeyboardInterrupt), writing_all():
        write_text("a.csv", "new")
        raise KeyboardInterrupt


class Result:
    """A backtest's result without the backtest."""

    save = BacktestResult.save
    fills = None
    days = pd.DataFrame(
        {"delivery_start": [pd.Timestamp("2024-01-01")], "strategy": "optimal"}
        | dict.fromkeys(["pnl", *PARTS, "traded_mwh"], 1.0)
    )

    def summary(self):
        return {"days": 1}


TABLE = pd.DataFrame({"level": [1]})
STUDY = Study("stencil", {"days": TABLE, "details": TABLE}, [], TABLE[:0], {})


@pytest.mark.parametrize("result", [Result(), STUDY], ids=["backtest", "study"])
def test_a_folder_gets_all_its_other_files(result, hold):
    result.save("free")
    hold("out/days.csv")
    with pytest.raises(InputError, match=r"days\.new\.csv"):
        result.save("out")
    expected = files("free")
    assert files("out") == expected | {"days.csv": b"# old", "days.new.csv": expected["days.csv"]}


def test_the_command_writes_and_prints_all_and_then_names_each_file(cli, hold, monkeypatch):
    monkeypatch.setattr(_demo, "demo", lambda *_, **__: Result())
    monkeypatch.setattr(_output, "backtest_text", lambda _, page, **__: page.name)
    monkeypatch.setattr(_output, "backtest_warnings", lambda _: [])
    monkeypatch.setattr(
        _output, "write_backtest_report", lambda _, page, **__: write_text(page, "new")
    )
    hold("out/days.csv", "out/report.html")
    status, out, err = cli("demo", "--out", "out")
    assert (status, out) == (2, "report.new.html\n")
    assert "days.new.csv" in err and "report.new.html" in err and len(files("out")) == 6


def test_a_calibration_still_gets_its_page(hold, monkeypatch):
    monkeypatch.setattr(_calibration, "write_page", lambda page, *_, **__: write_text(page, "new"))
    fit = SimpleNamespace(tables={"price": {"sigma": 3.0}}, chapters=list)
    hold("fit.toml")
    with pytest.raises(InputError, match=r"fit\.new\.toml"):
        jaxsoc.report.write_calibration(fit, "fit.toml")
    assert files()["fit.toml"] == b"# old" and files()["fit.html"] == b"new"
    assert jaxsoc.load_config("fit.new.toml").price.sigma == 3


def test_import_names_the_file_that_it_wrote(cli, hold):
    write_market(generate_market(2), "market.csv")
    hold("table.csv")
    status, out, err = cli("import", "market.csv", "--out", "table.csv", "--json")
    assert status == 2 and "table.csv: cannot replace" in err
    assert read_market(json.loads(out)["out"]).equals(read_market("market.csv"))


def test_a_held_piece_does_not_stop_a_backtest(hold):
    hold(".resume/a.finished.npz")
    store = Checkpoints(".resume")
    for key in "ab":
        store.save(key, np.arange(3))
    with pytest.warns(match=r"a\.finished\.npz is left over"):
        store.clear()
    assert files(".resume") == {"a.finished.npz": b"# old"}
