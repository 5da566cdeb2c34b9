"""The desk's backtest: what it sees, what fills, and what that cost."""

import dataclasses
import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, minimize

import jaxsoc
from jaxsoc import InputError
from jaxsoc.data import read_forecasts, read_intraday_prices, write_market
from jaxsoc.history import Plan, list_products
from jaxsoc.trading.backtest import _desk
from tests.backtest import desks
from tests.backtest.desks import (
    DESK,
    FLOOR,
    HOUR,
    STEP,
    STEPS,
    UNCURTAILED,
    desk_result,
    run,
    tape,
    vintages,
)
from tests.backtest.markets import PARTS, hourly_market, in_quarters, local, rows_of

COSTS = ["cost_of_trading", "cost_of_imbalance", "cost_of_price_moves", "cost_of_curtailment"]
MARKET = hourly_market()
TAPE, VINTAGES = tape(MARKET), vintages(MARKET)


def decisions(start):
    return pd.date_range(end=start - 2 * STEP, periods=STEPS + 1, freq=STEP)


def steps_by_hand(start):
    """The last price at each decision and at the gate, and the volume of the step before."""
    trades = TAPE[TAPE["delivery_start"] == start]
    step = trades["time"].dt.ceil(STEP)
    volume = trades["volume"].groupby(step).sum()
    price = (trades["price"] * trades["volume"]).groupby(step).sum() / volume
    times = decisions(start)
    return price.reindex(times, method="ffill").values, volume.reindex(times, fill_value=0).values


def forecast_by_hand(start, time):
    """MW of the 1,000 installed."""
    issued = VINTAGES[(VINTAGES["delivery_start"] == start) & (VINTAGES["time"] <= time)]
    if len(issued):
        return issued["forecast_mw"].iloc[-1]
    errors = (MARKET["actual_mw"] - MARKET["forecast_mw"])[MARKET.index + HOUR <= time]
    hours = (start - errors.index[-1]) / HOUR - 1
    last, before = (np.interp(hours, [0, 4], weights) for weights in ([1.2, 0.6], [-0.3, 0.1]))
    return MARKET.loc[start, "forecast_mw"] + last * errors.iloc[-1] + before * errors.iloc[-2]


def settled_by_hand(start, trades):
    """The P&L at the premium and at the imbalance price, from the MWh filled in each step."""
    row, prices = MARKET.loc[start], steps_by_hand(start)[0]
    sold = row["forecast_mw"] / 10 * (row["day_ahead_price"] >= FLOOR)
    earned = sold * row["day_ahead_price"] + trades @ np.nan_to_num(prices[1:])
    earned -= desks.IMPACT * trades @ trades / (2 * 0.25) + desks.SPREAD * np.abs(trades).sum()
    surplus, last = row["actual_mw"] / 10 - sold - trades.sum(), prices[-1]
    if surplus > 0 and last - desks.LONG < FLOOR:
        return [earned + FLOOR * surplus] * 2
    premium = -desks.LONG if surplus > 0 else desks.SHORT
    return [earned + surplus * price for price in (last + premium, row["imbalance_price"])]


@pytest.mark.parametrize(
    "name", ["optimal", "follow_forecast", "last_hour", "buy_back", "day_ahead"]
)
def test_a_day_is_traded_and_settled_as_a_plain_loop_does(name):
    rows = rows_of(desk_result(), name).loc["2024-01-05"]
    policy = jaxsoc.solve(DESK.problem(), grid="fast").policy
    for start, found in rows.iterrows():
        (prices, volumes), row = steps_by_hand(start.tz_convert("UTC")), MARKET.loc[start]
        position, trades, unfilled = (
            row["forecast_mw"] / 10 * (row["day_ahead_price"] >= FLOOR),
            [],
            0,
        )
        for step, time in enumerate(decisions(start)[:-1]):
            share, order = forecast_by_hand(start, time) / 1000, 0.0
            if np.isnan(prices[step]):
                pass
            elif name == "optimal":
                order = float(policy.rate(step / 4, share, prices[step], position)) / 4
            elif name == "follow_forecast" or (name == "last_hour" and step >= STEPS - 4):
                order = (100 * share * (prices[step] >= FLOOR) - position) / (STEPS - step)
            elif name == "buy_back" and prices[step] < FLOOR:
                order = -position / (STEPS - step)
            trades.append(np.clip(order, -0.2 * volumes[step + 1], 0.2 * volumes[step + 1]))
            position, unfilled = position + trades[-1], unfilled + abs(order - trades[-1])
        expected = [*settled_by_hand(start.tz_convert("UTC"), np.array(trades)), position, unfilled]
        columns = ["pnl", "pnl_at_imbalance_price", "position_mwh", "unfilled_mwh"]
        np.testing.assert_allclose(found[columns].astype(float), expected, atol=1e-7)
    assert len(rows) == 24 and 0 < (rows["curtailed_mwh"] > 0).sum() < 24
    assert name == "day_ahead" or 0 < rows["turnover_mwh"].sum() < rows["unfilled_mwh"].sum()


def test_foresight_is_the_best_that_could_have_filled():
    pnl = desk_result().days.pivot(index="delivery_start", columns="strategy", values="pnl")
    assert (pnl.max(axis=1) - pnl["foresight"]).max() < 1e-9
    for start in pd.date_range("2024-01-05 03:00", periods=6, freq="h", tz="UTC"):
        (prices, volumes), row = steps_by_hand(start), MARKET.loc[start]
        sold = row["forecast_mw"] / 10 * (row["day_ahead_price"] >= FLOOR)
        most = 0.2 * volumes[1:] * ~np.isnan(prices[:-1])
        filled, last = np.nan_to_num(prices[1:]), prices[-1]
        plans = []
        # The MWh sold in each step, those bought, and the surplus or else the shortfall.
        for side, price in ((1, max(last - desks.LONG, FLOOR)), (-1, last + desks.SHORT)):
            earns = np.r_[filled - desks.SPREAD, -filled - desks.SPREAD, side * price]
            curve = np.r_[np.full(2 * STEPS, desks.IMPACT / 0.25), 0]
            total = row["actual_mw"] / 10 - sold
            plan = minimize(
                lambda x, a=earns, b=curve: (b @ x**2 / 2 - a @ x, b * x - a),
                np.zeros(2 * STEPS + 1),
                jac=True,
                method="SLSQP",
                bounds=[(0, limit) for limit in (*most, *most, None)],
                constraints=LinearConstraint(
                    np.repeat([1, -1, side], [STEPS, STEPS, 1]), total, total
                ),
            )
            plans += [sold * row["day_ahead_price"] - plan.fun] * bool(plan.success)
        assert pnl.loc[start, "foresight"] == pytest.approx(max(plans), abs=1e-4)


def test_the_parts_add_up_and_mean_what_they_say():
    days = desk_result().days
    np.testing.assert_allclose(days[PARTS].sum(axis=1), days["pnl"])
    np.testing.assert_allclose(
        days[COSTS].sum(axis=1), days["day_ahead_value"] - days["pnl"], atol=1e-9
    )
    premium = np.where(days["imbalance_mwh"] > 0, desks.SHORT, -desks.LONG)
    np.testing.assert_allclose(
        days["cost_of_imbalance"], premium * days["imbalance_mwh"], atol=1e-9
    )
    idle = rows_of(desk_result(), "day_ahead").iloc[:48]
    last = np.array([steps_by_hand(start)[0][-1] for start in idle.index.tz_convert("UTC")])
    moved = MARKET.loc[idle.index, "day_ahead_price"].to_numpy() - last
    open_energy = idle["delivered_mwh"] - idle["position_mwh"]
    np.testing.assert_allclose(idle["cost_of_price_moves"], open_energy * moved, atol=1e-9)
    saved = idle["curtailed_mwh"] * (last - FLOOR)
    np.testing.assert_allclose(idle["cost_of_curtailment"], saved, atol=1e-9)


@pytest.mark.parametrize(
    ("settlement", "column"), [("premium", "pnl"), ("imbalance_price", "pnl_at_imbalance_price")]
)
def test_the_headline_is_the_day_ahead_value_less_the_pnl_per_mwh(settlement, column):
    result, rows = desk_result(), MARKET.iloc[24:]
    value, energy = (
        (rows["actual_mw"] * rows["day_ahead_price"]).sum() / 10,
        rows["actual_mw"].sum() / 10,
    )
    costs = (value - result.days.groupby("strategy")[column].sum()) / energy
    table = result.balancing.loc[settlement]
    np.testing.assert_allclose(table["cost"], costs[table.index])
    np.testing.assert_allclose(
        table["over_optimal"], costs[table.index] - costs["optimal"], atol=1e-9
    )
    rivals = table.drop("optimal")
    assert (
        (rivals["low"] < rivals["over_optimal"]) & (rivals["over_optimal"] < rivals["high"])
    ).all()
    parts = result.breakdown[COSTS].sum(axis=1)
    np.testing.assert_allclose(parts, result.balancing.loc["premium", "cost"])


def fade(seen):
    return 8 * jax.numpy.sign(seen.price - seen.problem.start.price)


@pytest.mark.parametrize("source", ["simulated", "bouncing"])
@pytest.mark.unoptimised
@pytest.mark.slow
def test_no_strategy_gains_on_driftless_prices_without_a_wind_error(source):
    """Filled at the price that it sees, `fade` would earn the whole bid-ask bounce."""
    market = hourly_market(61).assign(actual_mw=lambda table: table["forecast_mw"])
    trades = tape(market, empty=0).assign(volume=1e3)
    trades["price"] += np.random.default_rng(2).choice([-0.5, 0.5], len(trades))
    prices = "simulated" if source == "simulated" else read_intraday_prices(trades)
    result = run(market, UNCURTAILED, prices=prices, strategies={"fade": fade})
    table = result.balancing.loc["premium"]
    assert table["cost"].drop(["foresight", "fade", "optimal"]).abs().max() < 1e-9
    assert table.loc["foresight", "high"] < 0 < table.loc["fade", "low"]
    for name in ("optimal", "fade"):  # The policy leans toward the cheaper premium.
        moves = rows_of(result, name)["cost_of_price_moves"]
        assert table.loc[name, "cost"] > 0 and abs(moves.mean()) < 2.5 * moves.sem()


@pytest.mark.unoptimised
@pytest.mark.slow
def test_simulated_prices_have_the_models_variance_and_follow_the_seed():
    choices = {"prices": "simulated", "strategies": {"fade": fade}}  # The program of the last test.
    results = [run(hourly_market(61), UNCURTAILED, **choices, seed=seed) for seed in (0, 1)]
    idle = [rows_of(result, "day_ahead") for result in results]
    moves = [rows["cost_of_price_moves"] / rows["imbalance_mwh"] for rows in idle]
    variance = float(UNCURTAILED.problem().price_variances.sum())
    assert np.var(moves) == pytest.approx(variance, rel=0.12)  # Two standard errors of the jumps.
    assert abs(np.corrcoef(*moves)[0, 1]) < 0.06


@pytest.mark.unoptimised
@pytest.mark.slow
def test_an_index_is_traded_once_and_unseen():
    market = in_quarters(MARKET)
    index = market["day_ahead_price"] + np.random.default_rng(0).normal(0, 20, len(market))
    market["intraday_index"] = index.mask(market.index < local("2024-01-03"))
    result = run(market, start=None)
    assert result.settings["start"] == "2024-01-03" and "cannot show" in result.caveats[0]
    rows = rows_of(result, "follow_forecast")
    table = result.trajectories(rows.index[:24]).query("strategy == 'optimal'").dropna()
    assert (table["time"] == table["delivery_start"] - 3 * STEP).all()
    np.testing.assert_allclose(table["price"], MARKET.loc[rows.index[:24], "day_ahead_price"])
    sold = rows["position_mwh"] - rows["day_ahead_revenue"] / MARKET["day_ahead_price"].reindex(
        rows.index
    )
    hourly = index.resample("h").mean().reindex(rows.index)
    np.testing.assert_allclose(rows["intraday_revenue"], sold * hourly, atol=1e-9)
    assert sold.abs().mean() > 1 and not rows["unfilled_mwh"].any()
    assert "the day-ahead price decides" in result.caveats[0]
    uneven = run(market, desks.with_part("market", trading_minutes=121), start=None)
    pd.testing.assert_frame_equal(uneven.days, result.days)


def gathered(config=DESK, market=MARKET, **choices):
    plan, day = Plan(delivery="all", position="day-ahead", **choices), local("2024-01-05").date()
    products = list_products(plan, config.market, day, day)
    return _desk.tape(plan.history(market), plan, config, products)


def test_a_file_without_volumes_fills_in_full_but_only_where_it_has_a_price():
    sized, bare = (
        gathered(prices=read_intraday_prices(trades))[0].fillable
        for trades in (TAPE, TAPE.drop(columns="volume"))
    )
    np.testing.assert_array_equal(bare, np.where(sized > 0, np.inf, 0))
    half = gathered(prices=read_intraday_prices(TAPE), volume_share=0.1)[0].fillable
    np.testing.assert_allclose(half, sized / 2)


def test_a_bin_that_is_stamped_late_is_seen_late_and_fills_in_its_own_step():
    bins = tape(MARKET, empty=0).pipe(lambda rows: rows[rows["time"] == rows["time"].dt.ceil(STEP)])
    exact, late = (
        gathered(prices=read_intraday_prices(bins.assign(time=bins["time"] + delay)))[0]
        for delay in pd.to_timedelta([0, 2], "s")
    )
    np.testing.assert_array_equal([late.filled, late.fillable], [exact.filled, exact.fillable])
    np.testing.assert_array_equal(late.seen[:, 1:-1], exact.seen[:, :-2])
    np.testing.assert_array_equal(late.seen[:, -1], exact.seen[:, -1])


@pytest.mark.parametrize(("bins", "straddle"), [("15min", False), ("30min", True), ("10min", True)])
def test_decisions_within_a_bin_are_named(bins, straddle):
    prices = read_intraday_prices(TAPE.assign(time=TAPE["time"].dt.ceil(bins)))
    assert ("earlier trades" in run(MARKET, prices=prices, end="2024-01-02").caveats[0]) == straddle


def test_files_that_miss_the_products_are_named():
    choices = {"prices": read_intraday_prices(TAPE), "end": "2024-01-03"}
    some = read_forecasts(VINTAGES[VINTAGES["delivery_start"] >= local("2024-01-03")])
    lacking, unfitted = run(MARKET, forecasts=some, **choices).caveats[-2:]
    assert "24 of 48 products have no usable" in lacking and "taken as issued" in unfitted
    kilowatts = read_forecasts(VINTAGES.assign(forecast_mw=1e3 * VINTAGES["forecast_mw"]))
    with pytest.raises(InputError, match=r"no forecast vintage .* the unit of forecasts="):
        run(MARKET, forecasts=kilowatts, **choices)
    with pytest.raises(InputError, match=r"set market\.delivery_minutes = 60"):
        run(MARKET, desks.with_part("market", delivery_minutes=15), **choices)


def test_from_a_flat_start_only_day_ahead_uses_the_auction():
    result = run(MARKET, prices=read_intraday_prices(TAPE), end="2024-01-02", position="flat")
    sold = result.days.groupby("strategy")["day_ahead_revenue"].sum()
    assert sold.index[sold > 0].tolist() == ["day_ahead"]
    assert any("beat perfect foresight" in caveat for caveat in result.caveats)


def test_a_product_is_skipped_only_without_any_price_before_its_gate():
    first = local("2024-01-05")
    late = (TAPE["delivery_start"] == first) & (TAPE["time"] <= first - 2 * STEP)
    only = pd.DataFrame(
        {
            "delivery_start": [first + HOUR],
            "delivery_end": first + 2 * HOUR,
            "time": first + 2 * STEP,
        }
    ).assign(price=70.0, volume=50.0)
    trades = [TAPE[~late & (TAPE["delivery_start"] != first + HOUR)], only]
    inputs, reasons = gathered(prices=read_intraday_prices(trades))
    assert "none for this product" in reasons[0] and not any(reasons[1:])
    assert not inputs.fillable[1].any() and inputs.seen[1, -1] == 70


@pytest.mark.filterwarnings("ignore:.*dated after its delivery")
def test_vintages_alone_give_the_forecast_that_is_sold_at_the_auction():
    early = VINTAGES.drop_duplicates("delivery_start").assign(time=local("2024-01-04 11:00"))
    late = early.assign(time=local("2024-01-04 12:01"), forecast_mw=early["forecast_mw"] + 50)
    market, forecasts = MARKET.drop(columns="forecast_mw"), read_forecasts([early, late])
    inputs, reasons = gathered(UNCURTAILED, market, prices="simulated", forecasts=forecasts)
    expected = early["forecast_mw"].to_numpy()[96:120]
    np.testing.assert_allclose(inputs.position, expected / 10)
    np.testing.assert_allclose(inputs.forecast[:, 0], (expected + 50) / 1000)
    assert not any(reasons)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_fills_are_whole_lots_within_the_share_of_the_volume():
    config = desks.with_part("market", UNCURTAILED, lot=0.4)
    result = run(MARKET, config, prices=read_intraday_prices(TAPE), end="2024-01-02")
    table = result.trajectories(result.days["delivery_start"]).query("strategy != 'foresight'")
    lots = table["position"] / 0.4
    np.testing.assert_allclose(lots, lots.round(), atol=1e-9)
    for (start, _), rows in table.groupby(["delivery_start", "strategy"]):
        most = 0.2 * steps_by_hand(start.tz_convert("UTC"))[1][1:]
        assert (rows["rate"].abs().values[:-1] / 4 <= most[STEPS + 1 - len(rows) :] + 1e-9).all()
    assert table["rate"].abs().sum() > 0


def test_walking_forward_trades_each_stretch_with_its_own_policy():
    def refit(past, config):
        return desks.with_part("market", config, half_spread=len(past) / 100)

    prices = read_intraday_prices(TAPE)
    result = run(MARKET, prices=prices, start="2024-01-10", refit=refit, refit_days=3)
    last = desks.with_part(
        "market", half_spread=result.refits[1]["config"]["market"]["half_spread"]
    )
    fixed = run(MARKET, last, prices=prices, start="2024-01-13")
    pd.testing.assert_frame_equal(result.days.iloc[3 * 24 * 7 :].reset_index(drop=True), fixed.days)
    pd.testing.assert_frame_equal(
        *(each.trajectories("2024-01-13 05:00") for each in (result, fixed))
    )
    assert "refitted on earlier days only" in result.caveats[1]


@pytest.mark.parametrize("refit", [None, lambda _, config: config])
@pytest.mark.parametrize(
    ("until", "said"),
    [("2024-01-09", "earlier days only"), ("2024-01-11", "hindsight for 2 of these 5 days")],
)
def test_days_that_the_fit_has_seen_are_counted(until, said, refit):
    config, prices = dataclasses.replace(DESK, fitted_until=until), read_intraday_prices(TAPE)
    assert said in run(MARKET, config, prices=prices, start="2024-01-10", refit=refit).caveats[1]


def test_without_a_capacity_the_first_days_is_taken_and_a_change_is_said():
    market = MARKET.assign(capacity_mw=np.where(MARKET.index < local("2024-01-04"), 1000.0, 1250.0))
    config = desks.with_part("production", capacity=None)
    result = run(market, config, prices=read_intraday_prices(TAPE), end="2024-01-05")
    energy = rows_of(result, "optimal")["delivered_mwh"]
    assert (energy / MARKET["actual_mw"]).dropna().iloc[[0, -1]].tolist() == pytest.approx([1, 0.8])
    assert "first day's 1,000 MW" in result.caveats[-1]


@pytest.mark.parametrize(
    ("config", "choices", "cause"),
    [
        (DESK, {}, 'no values of intraday_index: .* prices="simulated"'),
        (DESK, {"prices": "proxy"}, "proxy is for the paper's model"),
        (DESK, {"prices": "simulated", "protocol": "paper"}, "always causal"),
        (DESK, {"prices": "simulated", "intraday_forecast": "08:00"}, "give vintages"),
        (DESK, {"prices": "simulated", "volume_share": 0.5}, "needs prices= with a volume"),
        (DESK, {"prices": "simulated", "volume_share": 20}, "volume_share must be between 0 and 1"),
        (DESK, {"prices": "simulated", "forecasts": VINTAGES}, "from read_forecasts"),
        (DESK, {"prices": "simulated", "strategies": {"slices": jaxsoc.hold}}, "is taken"),
        (DESK, {"prices": "simulated", "method": "reduced"}, "cannot solve the desk's"),
        (None, {"forecasts": read_forecasts(VINTAGES)}, "forecasts= is for the desk's"),
        (None, {"prices": "index"}, "index is for the desk's"),
    ],
)
def test_a_choice_that_the_model_cannot_use_is_refused(config, choices, cause):
    with pytest.raises(InputError, match=cause):
        run(MARKET, config, **choices)


def test_what_one_model_lacks_is_refused():
    paper = dataclasses.replace(desk_result(), settings={"config": {}})
    with pytest.raises(InputError, match="needs a backtest of the desk's model"):
        paper.balancing  # noqa: B018
    with pytest.raises(InputError, match="take the paper's model"):
        jaxsoc.product_day(MARKET, "2024-01-10", DESK)


def test_the_command_gives_what_python_gives(cli, tmp_path):
    write_market(MARKET, tmp_path / "market.csv")
    TAPE.to_csv(tmp_path / "prices.csv", index=False)
    VINTAGES.to_csv(tmp_path / "vintages.csv", index=False)
    jaxsoc.save_scenario(DESK, tmp_path / "desk.toml")
    status, printed, _ = cli(
        *("backtest", tmp_path / "market.csv", "--prices", tmp_path / "prices.csv"),
        *("--forecasts", tmp_path / "vintages.csv", "--config", tmp_path / "desk.toml"),
        *("--start", "2024-01-02", "--grid", "fast", "--out", tmp_path / "out"),
    )
    assert status == 0 and "rests on real imbalance prices" in printed and printed.count("\n") <= 12
    expected = desk_result()
    days, details = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("days", "details"))
    assert list(days) == ["delivery_start", "strategy", "pnl", *PARTS]
    saved = days.merge(details).select_dtypes("number")
    np.testing.assert_allclose(saved, expected.days[list(saved)], atol=1e-6)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
    costs = [row["cost"] for row in summary["balancing"]]
    np.testing.assert_allclose(costs, expected.balancing["cost"])
