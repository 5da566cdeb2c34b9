"""Interrupted runs, and walking forward."""

import dataclasses
import functools
import importlib
import shutil
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from jaxsoc import InputError, Price
from jaxsoc._source import CODE, code_in
from jaxsoc.trading._rivals import twap
from jaxsoc.trading._strategy import as_it_is_now
from jaxsoc.trading.backtest import _batches, _resume, backtest, product_day
from tests.backtest.desks import STEPS, UNCURTAILED, run
from tests.backtest.markets import SHORT, hourly_market, local, plain_result, rows_of, with_rules

MARKET = hourly_market(19)
FITTED_ROWS = []


class Solver:
    """Counts the batches that are solved, and interrupts the run at the chosen one."""

    def __init__(self, solve):
        self.solve, self.batches, self.fails_at = solve, 0, None

    def __call__(self, *arguments):
        self.batches += 1
        if self.batches == self.fails_at:
            raise KeyboardInterrupt
        return self.solve(*arguments)


@pytest.fixture
def solver(monkeypatch):
    plain_result()
    monkeypatch.setattr(_batches, "map_sharded", Solver(_batches.map_sharded))
    return _batches.map_sharded


def interrupted(solver, folder, **choices):
    """Three batches are finished. The count then starts again."""
    solver.batches, solver.fails_at = 0, 4
    with pytest.raises(KeyboardInterrupt):
        backtest(MARKET, SHORT, resume=folder, **choices)
    solver.batches, solver.fails_at = 0, None


def batches_of(solver, *arguments, **choices):
    solver.batches = 0
    return backtest(*arguments, **choices), solver.batches


def test_a_resumed_run_solves_only_the_rest_and_gives_the_same(solver, tmp_path):
    interrupted(solver, tmp_path)
    result, rest = batches_of(solver, MARKET, SHORT, resume=tmp_path)
    assert rest == batches_of(solver, MARKET, SHORT)[1] - 3
    pd.testing.assert_frame_equal(result.days, plain_result().days, check_exact=True)
    assert result.summary() == plain_result().summary()


def test_a_damaged_piece_is_computed_again(solver, tmp_path):
    backtest(MARKET, SHORT, resume=tmp_path)
    cut, flipped = sorted(tmp_path.iterdir())[:2]
    cut.write_bytes(cut.read_bytes()[:-30])
    content = bytearray(flipped.read_bytes())
    content[400] ^= 1
    flipped.write_bytes(content)
    result, solved = batches_of(solver, MARKET, SHORT, resume=tmp_path)
    assert solved == 2
    assert result.days.equals(plain_result().days)


@pytest.mark.parametrize(
    "change",
    [
        {"config": with_rules(impact=0.4)},
        {"market": MARKET.assign(actual_mw=MARKET["actual_mw"] + 1)},
        {"protocol": "paper"},
        {"capacity": 999},
    ],
    ids=lambda change: next(iter(change)),
)
def test_days_from_other_settings_or_data_are_not_mixed_in(solver, tmp_path, change):
    interrupted(solver, tmp_path)
    choices = {"market": MARKET, "config": SHORT, **change}
    with pytest.warns(UserWarning, match="other settings or data were not used"):
        result = backtest(resume=tmp_path, **choices)
    assert result.days.equals(backtest(**choices).days)


def test_a_strategy_is_known_by_what_it_computes():
    problem, _ = product_day(MARKET, "2024-01-10", SHORT)

    def program(share):
        return as_it_is_now(lambda seen: share * twap(seen), problem).code.digest

    assert program(0.5) == program(0.5) != program(0.6)
    sigma = as_it_is_now(lambda seen: seen.problem.price.sigma, problem)
    kappa = as_it_is_now(lambda seen: seen.problem.price.kappa, problem)
    assert sigma.code != kappa.code


def count_rows(history, config, **_):
    FITTED_ROWS.append(len(history))
    return dataclasses.replace(config, price=Price(kappa=len(history) / 100))


def test_jaxsocs_own_refits_are_kept_and_a_users_run_again(solver, tmp_path, monkeypatch):
    choices = {"refit": functools.partial(count_rows), "refit_days": 4}
    for owner, again in (("user", [7 * 24, 11 * 24]), ("jaxsoc", [])):
        if owner == "jaxsoc":
            monkeypatch.setattr("calibration.refit", count_rows)
        FITTED_ROWS.clear()
        interrupted(solver, tmp_path / owner, **choices)
        resumed = backtest(MARKET, SHORT, resume=tmp_path / owner, **choices)
        assert sorted(FITTED_ROWS) == sorted([7 * 24, 11 * 24, 15 * 24, *again])
        assert resumed.summary() == backtest(MARKET, SHORT, **choices).summary()


SETTINGS = {"rates": np.full(5000, 10.0), "kappa": 0.1}


def read_rate(seen):
    return jnp.asarray(SETTINGS["rates"])[2500 + seen.step]


def call_back_for_rate(seen):
    return jax.pure_callback(lambda: SETTINGS["rates"][2500], jax.ShapeDtypeStruct((), float))


@pytest.mark.parametrize("strategy", [read_rate, call_back_for_rate])
@pytest.mark.filterwarnings("ignore:.*were not used")
@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_strategy_follows_the_globals_that_it_reads(strategy, tmp_path):
    """In the desk's model, where a new strategy does not compile the solver again."""
    choices = {"strategies": {"mine": strategy}, "start": "2024-01-19", "resume": tmp_path}
    choices |= {"delivery": "23:00", "prices": "simulated", "position": "flat"}
    for rate in (10.0, 24.0):
        SETTINGS["rates"] = np.r_[np.zeros(2500), np.full(STEPS, rate), np.zeros(2500 - STEPS)]
        traded = rows_of(run(MARKET, UNCURTAILED, **choices), "mine")["turnover_mwh"]
        assert traded.item() == pytest.approx(rate * STEPS / 4)


def test_the_papers_trader_is_compiled_again_when_a_strategys_globals_change(monkeypatch):
    def stop(trader, *_):
        raise KeyboardInterrupt(jax.tree.structure(trader))

    def structure(rate):
        """What JAX files a compiled program under."""
        SETTINGS["rates"] = np.full(5000, rate)
        with pytest.raises(KeyboardInterrupt) as stopped:
            backtest(MARKET, SHORT, strategies={"mine": read_rate}, start="2024-01-19")
        return stopped.value.args[0]

    monkeypatch.setattr(_batches, "map_sharded", stop)
    assert structure(10.0) == structure(10.0) != structure(24.0)


def read_kappa(history, config):
    return dataclasses.replace(config, price=Price(kappa=SETTINGS["kappa"]))


@pytest.mark.filterwarnings("ignore:.*were not used")
def test_a_refit_follows_the_globals_that_it_reads(tmp_path):
    for SETTINGS["kappa"] in (0.1, 0.7):
        result = backtest(MARKET, SHORT, refit=read_kappa, start="2024-01-19", resume=tmp_path)
        assert result.refits[0]["config"]["price"]["kappa"] == SETTINGS["kappa"]


@pytest.mark.parametrize("file", ["jaxsoc/trading/_ledger.py", "calibration/_fit.py"])
def test_work_of_other_code_is_not_used(file, solver, tmp_path, monkeypatch):
    for package in ("jaxsoc", "calibration"):
        shutil.copytree(Path(__file__).parents[2] / package, tmp_path / package)
    assert code_in(tmp_path) == CODE
    interrupted(solver, tmp_path / "resume")
    with (tmp_path / file).open("a", encoding="utf-8") as source:
        source.write("CHANGED = True\n")
    monkeypatch.setattr(_resume, "CODE", code_in(tmp_path))
    with pytest.warns(UserWarning, match="were not used"):
        solved = batches_of(solver, MARKET, SHORT, resume=tmp_path / "resume")[1]
    assert solved == batches_of(solver, MARKET, SHORT)[1]


def test_each_stretch_is_traded_with_its_own_fit():
    result = backtest(MARKET, SHORT, refit=count_rows, refit_days=4)
    assert [refit["before"] for refit in result.refits] == [f"2024-01-{d:02}" for d in (8, 12, 16)]
    assert set(result.skipped["reason"]) == {"walking forward needs 7 earlier days of actual_mw"}
    fixed = dataclasses.replace(SHORT, price=Price(kappa=11 * 24 / 100))
    expected = backtest(MARKET, fixed, start="2024-01-12", end="2024-01-15").daily
    pd.testing.assert_frame_equal(result.daily.loc[expected.index], expected)


def test_a_failed_refit_skips_the_day_or_leaves_the_last_fit():
    def fit_once(history, config):
        if len(history) != 8 * 24:
            raise InputError("the series is constant")
        return config

    with pytest.warns(UserWarning, match="2024-01-15: the refit failed: .* the last fit stays"):
        result = backtest(MARKET, SHORT, start="2024-01-08", refit=fit_once, refit_days=6)
    assert result.skipped.to_numpy().tolist() == [
        [local("2024-01-08 23:00"), "the refit failed: the series is constant"]
    ]
    assert result.refits[1] == {"before": "2024-01-15", "error": "the series is constant"}
    assert len(result.daily) == 11


def test_a_refit_may_not_move_the_timeline():
    with pytest.raises(ValueError, match="must not change"):
        backtest(MARKET, SHORT, refit=lambda history, config: with_rules(lead_minutes=30))


@pytest.fixture
def shadow(tmp_path, monkeypatch):
    """A user's calibration.py, which comes first on the path."""
    importlib.import_module("calibration")
    monkeypatch.delitem(sys.modules, "calibration")
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path / "calibration.py"


def test_a_users_refit_works_beside_or_in_their_own_calibration_module(shadow):
    def pnl(refit):
        return backtest(MARKET, SHORT, refit=refit, start="2024-01-19").days["pnl"].tolist()

    shadow.write_text("raise SystemExit('a script that must not run')", encoding="utf-8")
    expected = pnl(None)
    assert pnl(lambda past, config: config) == expected
    shadow.write_text("def refit(past, config):\n    return config", encoding="utf-8")
    assert pnl(importlib.import_module("calibration").refit) == expected


@pytest.mark.parametrize("words", ["calibrate m --out f.toml", "backtest m --out o --walk-forward"])
def test_a_command_that_fits_names_the_module_that_hides_ours(words, shadow, cli):
    shadow.write_text("raise SystemExit('a script that must not run')", encoding="utf-8")
    status, _, err = cli(*words.split())
    assert status == 2 and f"{shadow} hides jaxsoc's own package" in err
