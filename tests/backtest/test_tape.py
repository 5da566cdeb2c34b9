"""The tape and its replay: what the backtest does, as a pure function that JAX can transform."""

import copy
import pickle
import warnings
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsoc
from jaxsoc import InputError, Observation, report
from jaxsoc.data import read_forecasts, read_intraday_prices, read_market, write_market
from tests.backtest import desks
from tests.backtest.desks import DESK, UNCURTAILED, desk_result
from tests.backtest.markets import SHORT, hourly_market, in_quarters, plain_result, rows_of
from tests.report.pictures import undrawn

pytestmark = pytest.mark.unoptimised
REAL = "pnl_at_imbalance_price"
MARKET = hourly_market()
PRICES = read_intraday_prices(desks.tape(MARKET))
SIGNALLED = MARKET.assign(signal_spread=np.cos(np.arange(len(MARKET))))


def desk_tape(market=SIGNALLED, config=DESK, **choices):
    return jaxsoc.tape(market, config, **{"prices": PRICES, "start": "2024-01-02"} | choices)


def check_against(result, tape, strategies):
    for name, strategy in strategies.items():
        rows, replayed = rows_of(result, name), jaxsoc.replay(tape, strategy)
        assert tape.delivery_start.equals(rows.index.rename(None))
        found = {"pnl": replayed.pnl, REAL: replayed.pnl_at_imbalance_price, **replayed.figures}
        assert set(found) == set(rows.columns) - {"strategy"}
        for column, values in found.items():
            np.testing.assert_allclose(values, rows[column], atol=1e-8, err_msg=f"{name} {column}")


@pytest.mark.parametrize(
    "names",
    [
        ["optimal", "day_ahead"],
        pytest.param(["follow_forecast", "buy_back", "foresight"], marks=pytest.mark.slow),
    ],
    ids=" ".join,
)
def test_a_replay_gives_the_desks_backtest_by_product(names):
    tape = desk_tape(forecasts=read_forecasts(desks.vintages(MARKET)))
    ours = {
        "optimal": jaxsoc.solve(tape.config, grid="fast").policy,
        "day_ahead": jaxsoc.hold,
    }
    check_against(desk_result(), tape, {n: ours.get(n) or getattr(jaxsoc, n) for n in names})


@pytest.mark.slow
def test_a_replay_gives_the_papers_backtest_by_product():
    with pytest.warns(UserWarning, match="7 of 19 products are left out: the price forecast needs"):
        tape = jaxsoc.tape(hourly_market(19), SHORT)
    names = ("twap", "follow_forecast", "foresight")
    strategies = {name: getattr(jaxsoc, name) for name in names} | {"day_ahead": jaxsoc.hold}
    check_against(plain_result(), tape, strategies)


def leaning(weights):
    def strategy(seen):
        return weights[0] * jaxsoc.follow_forecast(seen) + weights[1] * seen.signals["spread"]

    return strategy


def earnings(weights, tape):
    replayed = jaxsoc.replay(tape, leaning(weights))
    return replayed.pnl.sum() + jnp.nansum(replayed.pnl_at_imbalance_price)


def test_the_gradient_matches_finite_differences_where_prices_are_missing_too():
    gaps = SIGNALLED.assign(imbalance_price=MARKET["imbalance_price"].mask(MARKET.index.hour == 3))
    tape, weights = desk_tape(gaps, end="2024-01-04"), np.array([0.6, 1.5])
    nudged = weights + 1e-6 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [0, 0]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(earnings), (0, None)))(nudged, tape)
    values = np.asarray(values)
    np.testing.assert_allclose(slopes[-1], (values[:2] - values[2:4]) / 2e-6, rtol=1e-5)


@pytest.mark.slow
def test_with_lots_the_gradient_passes_through_the_rounding():
    tapes = (
        desk_tape(config=UNCURTAILED.replace(lot=lot), prices="simulated") for lot in (None, 0.01)
    )
    smooth, rounded = (jax.grad(earnings)(np.array([0.6, 1.5]), tape) for tape in tapes)
    np.testing.assert_allclose(rounded, smooth, rtol=0.02)


@pytest.mark.slow
def test_a_strategy_sees_each_products_signals_and_local_hour_in_replay_and_backtest():
    quarters = in_quarters(MARKET)
    quarters["signal_x"] = np.arange(len(quarters)) / 1000
    choices = {"prices": "simulated", "timezone": "UTC", "start": "2024-01-03", "end": "2024-01-03"}

    def told(seen):
        return seen.signals["x"] + seen.signals["hour"] / 100

    tape = jaxsoc.tape(quarters, UNCURTAILED.problem(), **choices)
    expected = quarters["signal_x"].loc["2024-01-03"].resample("h").mean() + np.arange(24) / 100
    np.testing.assert_allclose(jaxsoc.replay(tape, told).rates[:, -1], expected)
    result = desks.run(quarters, UNCURTAILED, strategies={"told": told}, **choices)
    check_against(result, tape, {"told": told})
    with pytest.raises(KeyError, match=r"no signal 'y', .* signal_y: there are hour, x"):
        jaxsoc.replay(tape, lambda seen: seen.signals["y"])


def test_an_observation_still_unpacks_to_eight_and_keeps_its_signals():
    seen = Observation(*range(7), None, signals={"hour": 5})
    *_, position, _, problem = seen
    assert (len(seen), position, problem) == (8, 5, None) and not Observation(*seen).signals
    for rebuilt in (seen._replace(price=9), copy.copy(seen), pickle.loads(pickle.dumps(seen))):
        assert rebuilt.signals == {"hour": 5}
    doubled = jax.tree.map(lambda value: 2 * value, seen)
    assert (doubled.position, doubled.signals) == (10, {"hour": 10})


def test_a_tape_is_cut_by_products_and_names_what_it_lacks():
    holed = SIGNALLED.copy()
    holed.loc["2024-01-05 10:00Z", "day_ahead_price"] = np.nan
    holed.loc["2024-01-06 10:00Z":"2024-01-06 11:00Z", "signal_spread"] = np.nan
    with warnings.catch_warnings(record=True, action="always") as caught:
        tape = desk_tape(holed)
    assert [str(warning.message) for warning in caught] == [
        "1 of 312 products are left out: day_ahead_price is missing for the delivery (1)",
        "signal_spread is missing, and so NaN, for 2 products",
    ]
    later = tape[tape.delivery_start >= "2024-01-14"]
    assert (len(tape), len(later), later.seen.shape) == (311, 24, (24, desks.STEPS + 1))
    np.testing.assert_array_equal(later.delivery.energy, tape.delivery.energy[-24:])
    with pytest.raises(InputError, match="no choice 'price': did you mean 'prices'"):
        desk_tape(price=PRICES)
    with pytest.raises(InputError, match="replay takes a tape"):
        jaxsoc.replay(MARKET, jaxsoc.hold)


@pytest.mark.parametrize("name", ["market.csv", "market.parquet"])
def test_signals_are_saved_and_read_with_the_market_table(name, tmp_path):
    write_market(SIGNALLED.assign(signal_words="calm"), tmp_path / name)
    daily = pd.DataFrame({"time": MARKET.index, "Signal_Gas": 30.5, "signal_note": "ok"})
    daily.to_csv(tmp_path / "gas.csv", index=False)
    market = read_market([tmp_path / name, tmp_path / "gas.csv"])
    assert list(market.filter(like="signal")) == ["signal_spread", "signal_Gas"]
    np.testing.assert_array_equal(market["signal_spread"], SIGNALLED["signal_spread"])
    assert (market["signal_Gas"] == 30.5).all()


@undrawn
def test_a_saved_backtest_loads_whole_and_makes_a_report(tmp_path):
    named = desk_result().days.replace({"slices": "=a;=2", "last_hour": "NA"})
    result = jaxsoc.BacktestResult(named, *list(desk_result().__getstate__().values())[1:])
    result.save(tmp_path)
    loaded = jaxsoc.load_backtest(tmp_path)
    pd.testing.assert_frame_equal(loaded.days, result.days, check_exact=True)
    pd.testing.assert_frame_equal(loaded.skipped, result.skipped)
    assert loaded.summary() == result.summary() and loaded.headline == result.headline
    report.write_backtest_report(loaded, tmp_path / "page.html")
    assert "Best: delivery on" in (tmp_path / "page.html").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="keeps no trajectories"):
        loaded.trajectories("2024-01-05 10:00")

    for name in ("days.csv", "details.csv"):
        lines = (tmp_path / name).read_text(encoding="utf-8").splitlines(keepends=True)
        (tmp_path / name).write_text("".join(lines[:-7]), encoding="utf-8")
        with pytest.raises(InputError, match="not a whole backtest"):
            jaxsoc.load_backtest(tmp_path)
    with pytest.raises(InputError, match=r"summary\.json: cannot read"):
        jaxsoc.load_backtest(tmp_path / "elsewhere")


@undrawn
@pytest.mark.parametrize(("model", "shape"), [("desk", (2, 6)), ("paper", (1, 5))])
def test_a_folder_of_an_earlier_release_loads(model, shape, tmp_path):
    loaded = jaxsoc.load_backtest(folder := Path(__file__).parent / "stored" / model)
    assert (loaded.model, loaded.daily.shape, len(loaded.skipped)) == (model, shape, 3 - shape[0])
    assert loaded.days["pnl"].sum() == pytest.approx(pd.read_csv(folder / "days.csv")["pnl"].sum())
    report.write_backtest_report(loaded, tmp_path / "page.html")


def test_a_result_pickles_with_its_trajectories():
    result, start = desk_result(), "2024-01-05 10:00"
    again = pickle.loads(pickle.dumps(result))
    assert again.summary() == result.summary()
    pd.testing.assert_frame_equal(again.trajectories(start), result.trajectories(start))


@pytest.mark.slow
def test_a_result_with_a_lambda_pickles_without_its_trajectories():
    own = {"mine": lambda seen: 0 * seen.price}
    result = desks.run(MARKET, UNCURTAILED, prices="simulated", end="2024-01-02", strategies=own)
    again = pickle.loads(pickle.dumps(result))
    assert again.days.equals(result.days)
    assert set(again.trajectories("2024-01-02 10:00")["strategy"]) == set(result.daily) - {"mine"}


@pytest.mark.slow
def test_without_a_config_the_choice_of_model_is_said_and_a_problem_serves_as_one():
    choices = {"start": "2024-01-10", "end": "2024-01-10"}
    with mock.patch("jaxsoc.trading.backtest._run.Config", lambda: SHORT):  # It compiles sooner.
        assert "the paper's model was chosen" in jaxsoc.backtest(MARKET, **choices).caveats[-1]
    problem, _ = jaxsoc.product_day(MARKET, "2024-01-10", SHORT)
    result = jaxsoc.backtest(MARKET, problem, **choices)
    assert not any("was chosen" in caveat for caveat in result.caveats)
    np.testing.assert_allclose(result.daily, jaxsoc.backtest(MARKET, SHORT, **choices).daily)
