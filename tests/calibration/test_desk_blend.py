"""The latest forecast is one regression on all that is known, in fits, backtests and live use."""

import functools

import numpy as np
import pandas as pd
import pytest

import jaxsoc
from calibration import fit_market
from jaxsoc import InputError
from jaxsoc.data import read_forecasts, read_market, write_market
from tests.calibration.desk_markets import CONFIG, lasting, martingale
from tests.report.pictures import undrawn

HOUR = pd.Timedelta("1h")
NOW = pd.Timestamp("2024-02-20 09:15+01:00")


def vintages_of(market, megawatts, lead=7):
    delivery = {"delivery_start": market.index, "delivery_end": market.index + HOUR}
    return pd.DataFrame(delivery | {"time": market.index - lead * HOUR, "forecast_mw": megawatts})


@functools.cache
def world():
    """Output with three independent parts. Each vendor knows one, and the third lasts for hours."""
    market, rng = lasting(60, spread=0.03), np.random.default_rng(1)
    ahead, north, south = rng.normal(0, [[100], [40], [20]], (3, len(market)))
    market["forecast_mw"] += ahead
    market["actual_mw"] += ahead + north + south
    tables = {
        "north": vintages_of(market, 0.8 * (market["forecast_mw"] + north).to_numpy() + 150),
        "south": vintages_of(market, (market["forecast_mw"] + south).to_numpy()),
    }
    return market, tables


def vendors(*names):
    return {name: read_forecasts(world()[1][name]) for name in names or world()[1]}


@functools.cache
def fitted():
    return fit_market(world()[0], CONFIG, forecasts=vendors())


def taped(config, market=None, **choices):
    market = world()[0] if market is None else market
    return jaxsoc.tape(market, config, prices="simulated", start="2024-01-03", **choices)


def errors_of(tape):
    return tape.forecast[:, -1] - tape.delivery.energy / 1000


def test_the_blend_takes_out_bias_and_finds_what_each_input_knows():
    errors = errors_of(taped(fitted().config, forecasts=vendors()))
    market, tables = world()
    output = market["actual_mw"].to_numpy()
    levels = [market["forecast_mw"].to_numpy(), *(t["forecast_mw"].values for t in tables.values())]
    metered = [np.roll(output - level, back) for level in levels for back in (2, 3)]
    inputs = np.column_stack([np.ones(len(output)), *levels, *metered])[48:]
    least = np.std(output[48:] - inputs @ np.linalg.lstsq(inputs, output[48:])[0]) / 1000
    assert abs(errors.mean()) < 1e-3 and 1 < errors.std() / least < 1.015  # The prior costs 1 %.
    found = fitted().summary()["inputs"]
    at_the_gate = {name: row[0] for name, row in found["errors"].items()}
    assert at_the_gate["the blend"] == pytest.approx(errors.std(), rel=0.03)
    assert at_the_gate["without the meter"] == pytest.approx(0.03, rel=0.1)
    assert at_the_gate["without north"] > 0.04 > at_the_gate["without south"] > 0.026
    assert found["biases"]["north"] == pytest.approx(0.05, abs=0.01)
    assert "without north" in str(fitted()) and fitted().config.production.vendors == tuple(
        vendors()
    )


def test_no_revision_can_be_foreseen_and_no_level_is_biased():
    market, vintages = martingale(100)
    vintages["forecast_mw"] = 0.7 * vintages["forecast_mw"] + 200
    fit = fit_market(market, CONFIG, forecasts=(forecasts := read_forecasts(vintages)))
    shares = taped(fit.config, market, forecasts=forecasts).forecast
    for step in (0, 10):
        slope, constant = np.polyfit(shares[:, step], shares[:, -1], 1)
        assert (slope, constant) == pytest.approx((1, 0), abs=0.004)
    loads = fit.summary()["check"]["loads"]
    assert len(loads) == 6 and max(abs(row["bias"]) for row in loads) < 0.003
    as_issued = fit_market(market, CONFIG, forecasts=forecasts, frozen="forecast_weights")
    loads = as_issued.summary()["check"]["loads"]
    assert loads[0]["bias"] > 0.15 and loads[0]["coverage"] < 0.7 and loads[-1]["bias"] < -0.02


@pytest.mark.parametrize("given", [["north"], ["south"], []])
def test_without_a_vendor_the_forecast_is_that_of_a_fit_without_it(given):
    some = vendors(*given) if given else None
    with pytest.warns(UserWarning, match="which forecasts= does not give"):
        lacking = taped(fitted().config, forecasts=some)
    own = taped(fit_market(world()[0], CONFIG, forecasts=some).config, forecasts=some)
    np.testing.assert_allclose(lacking.forecast, own.forecast, atol=1e-4)


def test_vendors_are_told_apart_by_name_and_else_by_order():
    config, usual = fitted().config, taped(fitted().config, forecasts=vendors()).forecast
    np.testing.assert_array_equal(
        taped(config, forecasts=vendors("south", "north")).forecast, usual
    )
    with pytest.warns(UserWarning, match="vendor 1 for north and vendor 2 for south"):
        in_order = taped(config, forecasts=list(vendors().values()))
    np.testing.assert_array_equal(in_order.forecast, usual)
    with pytest.raises(InputError, match="fitted on the vintages of north, south"):
        taped(config, forecasts={"east": vendors()["north"]})


def test_vintages_that_the_config_was_not_fitted_on_are_taken_as_issued():
    config = fit_market(world()[0], CONFIG).config
    with pytest.warns(UserWarning, match="taken as issued"):
        tape = taped(config, forecasts=vendors("south"))
    issued = world()[1]["south"].set_index("delivery_start").loc[tape.delivery_start, "forecast_mw"]
    np.testing.assert_allclose(1000 * tape.forecast[:, -1], issued)


@pytest.mark.parametrize("weights", [[[1, 0, 1]], [[1, 0, 1, 0, 0, 0]], [], "rows"])
def test_weights_of_the_wrong_shape_are_refused(weights):
    with pytest.raises(InputError, match="rows of 5 numbers, and 3 more for each vendor"):
        CONFIG.replace(forecast_weights=weights)


def test_the_live_forecast_is_the_backtests_and_needs_nothing_later():
    config, (market, tables) = fitted().config.replace(capacity=50), world()
    live = jaxsoc.forecast(market, config, NOW, forecasts=vendors())
    assert live["delivery_start"].tolist() == [NOW + (n + 0.75) * HOUR for n in range(6)]
    tape = taped(config, forecasts=vendors())
    rows = tape.delivery_start.get_indexer(live["delivery_start"])
    np.testing.assert_allclose(live["forecast_mw"], 50 * tape.forecast[rows, 21 - 4 * np.arange(6)])

    so_far = market[NOW - 30 * HOUR : NOW + 6 * HOUR].drop(columns="day_ahead_price")
    so_far.loc[NOW - HOUR :, ["actual_mw", "capacity_mw"]] = np.nan
    issued = {name: read_forecasts(rows[rows["time"] <= NOW]) for name, rows in tables.items()}
    pd.testing.assert_frame_equal(jaxsoc.forecast(so_far, config, NOW, forecasts=issued), live)


def test_a_silent_meter_and_a_missing_forecast_are_named():
    market, config = world()[0].copy(), fitted().config
    market.loc[NOW - 5 * HOUR :, "actual_mw"] = np.nan
    with pytest.warns(UserWarning, match="readings are missing or overdue"):
        live = jaxsoc.forecast(market, config, NOW, forecasts=vendors())
        never = jaxsoc.forecast(market.drop(columns="actual_mw"), config, NOW, forecasts=vendors())
    pd.testing.assert_frame_equal(live, never)
    with pytest.warns(UserWarning, match="no forecast is out for 4 of 6 products"):
        short = jaxsoc.forecast(world()[0][: NOW + 2 * HOUR], CONFIG, NOW)
    assert short["forecast_mw"].isna().tolist() == [False] * 2 + [True] * 4


@undrawn
def test_the_commands_take_a_file_for_each_vendor(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_market(world()[0], "market.csv")
    jaxsoc.save_scenario(CONFIG, "plant.toml")
    for name, table in world()[1].items():
        table.to_csv(f"{name}.csv", index=False)
    files = "market.csv", "--forecasts", "north.csv", "--forecasts", "south.csv"
    status, out, _ = cli("calibrate", *files, "--config", "plant.toml", "--out", "fit.toml")
    assert status == 0 and "without south" in out
    words = "--config", "fit.toml", "--now", NOW.isoformat(), "--out", "live.csv"
    status, out, err = cli("forecast", *files, *words)
    assert (status, err) == (0, "") and "6 open products" in out
    expected = jaxsoc.forecast(world()[0], fitted().config, NOW, forecasts=vendors())
    np.testing.assert_allclose(pd.read_csv("live.csv")["forecast_mw"], expected["forecast_mw"])
    status, _, err = cli("forecast", *files, *words[:-1], "south.csv")
    assert status == 2 and "south.csv" in err


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_britains_vintages_three_hours_ahead(real_data):
    folder = real_data / "forecasts" / "great_britain_2024_01"
    market = read_market(folder / "actuals.csv", installed=28_000)
    fit = fit_market(market, model="desk", forecasts=read_forecasts(folder / "forecasts.csv"))
    (held_out,) = (
        row["found"] for row in fit.summary()["check"]["rows"] if round(row["hours"]) == 3
    )
    assert max(fit.estimates["error_profile at 3 h"].value, held_out) < 0.04


def test_a_vintage_without_a_day_ahead_forecast_still_loses_its_bias():
    market = world()[0].assign(forecast_mw=np.nan)
    with pytest.warns(UserWarning, match="south, which"):
        live = jaxsoc.forecast(market, fitted().config, NOW, forecasts=vendors("north"))
    issued = world()[1]["north"].set_index("delivery_start")["forecast_mw"][live["delivery_start"]]
    assert (issued.to_numpy() - live["forecast_mw"]).mean() > 20


@pytest.mark.parametrize("given", ["north", "south"])
def test_the_vendors_mean_at_the_auction_is_not_used_with_one_of_them_missing(given):
    market = world()[0].assign(forecast_mw=np.nan)
    early = {
        name: read_forecasts(table.assign(time=table["time"] - 33 * HOUR))
        for name, table in world()[1].items()
    }
    config = fit_market(market, CONFIG, forecasts=early).config
    assert abs(errors_of(taped(config, market, forecasts={given: early[given]})).mean()) < 1e-3


def test_vendors_that_are_paired_by_order_are_named():
    config, (north, south) = fitted().config, vendors().values()
    alone = fit_market(world()[0], CONFIG, forecasts=vendors("north")).config
    with pytest.warns(UserWarning, match="south for north was taken"):
        jaxsoc.forecast(world()[0], alone, NOW, forecasts=vendors("south"))
    with pytest.warns(UserWarning, match="must be in the order of the fit"):
        jaxsoc.forecast(world()[0], config.replace(vendors=None), NOW, forecasts=[north, south])


def test_now_is_read_in_the_given_zone():
    live = functools.partial(jaxsoc.forecast, world()[0], fitted().config, forecasts=vendors())
    pd.testing.assert_frame_equal(live("2024-02-20 08:15", timezone="UTC"), live(NOW))
