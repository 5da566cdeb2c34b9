"""TOML and JSON that is nested too deeply is refused by name, wherever it is read."""

import numpy as np
import pytest

import jaxsoc
from calibration import fit_market
from jaxsoc import InputError
from jaxsoc.data import generate_market, read_intraday_prices
from tests.data.trade_files import bins, epex, side

DEEP = "[" * 5000 + "]" * 5000


@pytest.mark.parametrize(
    "text",
    [
        f"[market]\nimpact = {DEEP}",
        "[market]\nimpact = " + "{a = " * 150 + "1" + "}" * 150,
        "[market.impact" + ".a" * 1500 + "]",
    ],
    ids=["lists", "inline tables", "dotted keys"],
)
@pytest.mark.parametrize(
    "words", ["solve", "import market.csv --describe", "calibrate market.csv --out"]
)
def test_a_deep_toml_file_is_refused(words, text, cli, tmp_path):
    (path := tmp_path / "deep.toml").write_text(text, encoding="utf-8")
    status, _, err = cli(*words.split(), path)
    assert status == 2 and "deep.toml: not valid TOML: it is nested more than 32 levels" in err


def test_a_deep_policy_header_is_refused(tmp_path):
    np.savez(tmp_path / "deep.npz", format_version=2, header=DEEP)
    with pytest.raises(InputError, match=r"deep\.npz: .* nested more than 32 levels"):
        jaxsoc.load_policy(tmp_path / "deep.npz")


def test_a_deep_frozen_profile_is_refused():
    with pytest.raises(InputError, match="is not a list of rows"):
        fit_market(generate_market(3), model="desk", frozen={"error_profile": DEEP})


def test_a_deep_record_of_imported_trades_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSOC_CACHE", str(tmp_path / "cache"))
    (path := tmp_path / "day.csv").write_text(epex(side(1, 10)), encoding="utf-8")
    expected = bins(read_intraday_prices(path, out=tmp_path / "bins.csv"))
    (record,) = (tmp_path / "cache").rglob("*.json")
    record.write_text(DEEP, encoding="utf-8")
    assert bins(read_intraday_prices(path, out=tmp_path / "bins.csv")) == expected
