"""What the desk really traded: reading it, settling it, and setting it against a log of orders."""

import functools
import json

import numpy as np
import pandas as pd
import pytest

import jaxsoc
from jaxsoc import InputError, report
from jaxsoc.data import read_intraday_prices, read_own_trades, write_market
from jaxsoc.history import instants
from jaxsoc.trading.backtest._fills import fills_of
from tests.backtest import desks
from tests.backtest.markets import SHORT, hourly_market, local, rows_of
from tests.report.pictures import undrawn

HOUR, NOON = pd.Timedelta("1h"), local("2024-01-03 12:00")
REAL = "pnl_at_imbalance_price"
HEADER = "delivery_start,delivery_end,time,quantity_mw,price"
PRODUCT = "2024-01-03T12:00+01:00,2024-01-03T13:00+01:00"


def trade(hours_ahead, megawatts, price, start=NOON, hours=1):
    times = {"delivery_start": start, "delivery_end": start + hours * HOUR}
    return times | {"time": start - hours_ahead * HOUR, "quantity_mw": megawatts, "price": price}


@functools.cache
def indexed_market():
    market = hourly_market(5)
    return market.assign(intraday_index=market["day_ahead_price"] + 3)


def run(*trades, **choices):
    own = pd.DataFrame(list(trades))
    return desks.run(indexed_market(), desks.UNCURTAILED, own_trades=own, start=None, **choices)


@pytest.mark.unoptimised
def test_own_trades_earn_their_own_prices_and_are_settled_like_the_others():
    block = trade(12, 30.0, 71.0, local("2024-01-03 00:00"), hours=24)
    result = run(block, trade(3, 12.0, 90.0), trade(1, -4.0, 95.0))
    assert result.settings["start"] == result.settings["end"] == "2024-01-03"
    actual, market = rows_of(result, "actual"), indexed_market().loc[NOON]
    assert actual["position_mwh"].tolist() == [30] * 12 + [38] + [30] * 11
    product, short = actual.loc[NOON], 38 - market["actual_mw"] / 10
    assert product[["day_ahead_revenue", "intraday_revenue"]].tolist() == [
        30 * 71,
        12 * 90 - 4 * 95,
    ]
    assert product[["impact", "spread", "turnover_mwh"]].tolist() == [0, 0, 16]
    assert product[REAL] == pytest.approx(2130 + 700 - short * market["imbalance_price"])
    premium = desks.SHORT if short > 0 else -desks.LONG
    assert product["pnl"] == pytest.approx(2830 - short * (market["intraday_index"] + premium))
    costs = actual.filter(like="cost_of_").sum(axis=1)
    np.testing.assert_allclose(costs, actual["day_ahead_value"] - actual["pnl"])
    found, optimal = result.savings, rows_of(result, "optimal")
    assert found["against"] == "actual" and "with your own trades" in result.headline[0]
    assert found["saved"] == pytest.approx(optimal[REAL].sum() - actual[REAL].sum())


@pytest.mark.unoptimised
def test_gaps_in_own_trades_are_named():
    later = trade(24, 5.0, 70.0, NOON + 48 * HOUR, hours=0.25)
    result = run(trade(24, 30.0, 70.0), trade(24, 1.0, 70.0, NOON + 11 * HOUR, hours=2), later)
    assert result.skipped["delivery_start"].dt.day.tolist() == [4] * 24
    assert set(result.skipped["reason"]) == {"the own trades have none for this day"}
    said = " ".join(report.backtest_warnings(result))
    assert "45 of 48 products have no own trade" in said and "1 own trades are for part of" in said
    assert "% of the energy that was delivered. Check that they are in MW" in said


@pytest.mark.parametrize(
    ("trades", "choices", "cause"),
    [
        ([trade(24, -30.0, 70.0)], {}, "a sale counts as positive"),
        ([trade(24, 30.0, 70.0, NOON + 999 * HOUR)], {}, "no trade of own_trades= is for these"),
        ([trade(24, 30.0, "70 GBP/MWh")], {}, "own trades' in GBP"),
        ([trade(24, 30.0, 70.0)], {"strategies": {"actual": jaxsoc.hold}}, "'actual' is taken"),
    ],
)
def test_trades_that_cannot_be_the_backtests_are_refused(trades, choices, cause):
    with pytest.raises(InputError, match=cause):
        run(*trades, **choices)


def test_the_papers_model_and_a_log_alone_are_refused():
    with pytest.raises(InputError, match="own_trades= is for the desk's model"):
        jaxsoc.backtest(hourly_market(), SHORT, own_trades=pd.DataFrame([trade(24, 1.0, 1.0)]))
    with pytest.raises(InputError, match="order_log= needs own_trades="):
        desks.run(indexed_market(), order_log="orders.jsonl")


@pytest.mark.parametrize("strategy", ["optimal", "follow_forecast"])
@pytest.mark.slow
@undrawn
def test_a_backtests_own_trades_reproduce_its_pnl(strategy, cli, tmp_path):
    """With fills that fall short, lots, a fee, curtailment, the policy's own bid and its impact."""
    market, config = hourly_market(6), desks.DESK.replace(lot=0.1, fee=0.2, imbalance_impact=0.05)
    tape = desks.tape(market)
    first = desks.run(market, config, prices=read_intraday_prices(tape), position="bid")
    first.trades(strategy).to_csv(tmp_path / "own.csv", index=False)
    tape.to_csv(tmp_path / "prices.csv", index=False)
    write_market(market, tmp_path / "market.csv")
    jaxsoc.save_scenario(config, tmp_path / "desk.toml")
    files = ["--prices", tmp_path / "prices.csv", "--own-trades", tmp_path / "own.csv"]
    files += ["--config", tmp_path / "desk.toml", "--out", tmp_path / "out"]
    status, out, _ = cli("backtest", tmp_path / "market.csv", *files, "--grid", "fast")
    assert status == 0 and "with your own trades" in out
    actual, own = (
        rows_of(jaxsoc.load_backtest(tmp_path / "out"), "actual"),
        rows_of(first, strategy),
    )
    columns = ["pnl", REAL, "day_ahead_revenue", "position_mwh", "turnover_mwh", "curtailed_mwh"]
    np.testing.assert_allclose(actual[columns], own[columns], atol=1e-8)
    assert (own[["turnover_mwh", "curtailed_mwh", "unfilled_mwh"]].sum() > 10).all()


def read(tmp_path, text, **settings):
    (tmp_path / "own.csv").write_text(text, encoding="utf-8")
    return read_own_trades(tmp_path / "own.csv", **settings)


def test_sides_units_and_local_times_are_read(tmp_path):
    rows = [
        f"03.01.2024 12:00;03.01.2024 12:15;03.01.2024 09:00;{rest}"
        for rest in ("Buy;2,5;80,5", "SELL;1;70")
    ]
    table = read(
        tmp_path,
        "\n".join(["delivery_start;delivery_end;time;Side;quantity_mwh;price", *rows, rows[1]]),
        date_order="dmy",
    )
    assert table["quantity_mw"].tolist() == [-10, 4, 4] and table["price"].tolist() == [
        80.5,
        70,
        70,
    ]
    assert (table["delivery_start"] == NOON).all()
    pd.testing.assert_frame_equal(read_own_trades(table), table)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{HEADER}\n{PRODUCT},2024-01-03T09:00Z,,70", "line 2: a trade has no quantity"),
        (f"{HEADER}\n{PRODUCT},2024-01-03T09:00Z,5,", "line 2: a trade has no price"),
        (f"{HEADER}\n{PRODUCT},2024-01-03T09:00Z,5,70\n{PRODUCT},,5,70", "line 3: "),
        (f"{HEADER}\n{PRODUCT},2024-01-03T09:00Z,5,70\n,,2024-01-03T09:00Z,5,70", "line 3: "),
        (f"{HEADER}\n{PRODUCT},2024-01-03T09:00Z,5,70\n{PRODUCT},2024-01-03T09:00Z,5", "line 3: "),
        (f"{HEADER},side\n{PRODUCT},2024-01-03T09:00Z,5,70,hold", "'hold' is neither buy nor sell"),
        (f"{HEADER.replace('_mw', '')}\n{PRODUCT},2024-01-03T09:00Z,5,70", "states no unit"),
        (f"{HEADER}\n2024-10-27 02:00,2024-10-27 02:15,2024-10-26 20:00,5,70", "line 2: .*twice"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*without an offset")
def test_no_trade_is_left_out_in_silence(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text + "\n")


def test_files_that_overlap_are_named():
    table = pd.DataFrame([trade(3, 5.0, 70.0), trade(2, 5.0, 70.0)])
    with pytest.warns(UserWarning, match="1 own trades stand in two files"):
        assert len(read_own_trades([table, table.iloc[:1]])) == 3


def logged(path, *calls):
    lines = ['{"error": "not JSON"}']
    for hours_ahead, action, megawatts, limit in calls:
        order = {"delivery_start": NOON, "delivery_end": NOON + HOUR, "action": action}
        order |= {"quantity_mw": megawatts, "limit_price": limit}
        lines.append(json.dumps({"now": NOON - hours_ahead * HOUR, "orders": [order]}, default=str))
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


CALLS = (
    (4, "sell", 9.0, 70.0),
    (4, "sell", 10.0, 70.0),
    (3, "hold", 0.0, None),
    (2, "buy", 4.0, 80.0),
    (0.75, "buy", 3.0, 80.0),
)
FILLS = [
    trade(24, 30.0, 60.0),
    trade(4, 4.0, 72.0),
    trade(3.5, 2.0, 69.0),
    trade(2.5, 9.0, 75.0),
    trade(1.9, -4.0, 80.0),
]


def matched(log, trades, fee=0.0, product=NOON):
    starts = instants(pd.DatetimeIndex([product]))
    return fills_of(log, read_own_trades(pd.DataFrame(trades)), starts, "UTC", fee)


def test_each_fill_counts_for_the_last_order_before_it(tmp_path):
    """The first call is repeated, and the sale after the hold follows no order."""
    log = logged(tmp_path / "log", *CALLS)
    fills, (note,) = matched(log, FILLS)
    columns = ["quantity_mw", "filled_mw", "unfilled_mw", "fill_price", "beyond_limit_mw"]
    expected = [[10, 6, 4, 71, 2], [4, 4, 0, 80, 0], [3, 0, 3, np.nan, 0]]
    np.testing.assert_array_equal(fills[columns], expected)
    assert note.startswith("Own trades of 9 MW follow no logged order")
    assert not matched(log, FILLS, fee=1.0)[0]["beyond_limit_mw"].any()
    with log.open("a", encoding="utf-8") as file:
        file.write('\n{"now": "2024-')
    with (
        pytest.warns(UserWarning, match="cut off"),
        pytest.raises(InputError, match="no order for"),
    ):
        matched(log, FILLS, product=NOON + HOUR)


def test_fills_match_in_blocks_in_parts_and_with_times_cut_to_the_minute(tmp_path):
    late = 0.4 / 3600
    log = logged(tmp_path / "log", (4 - late, "sell", 10.0, 70.0), (3 - late, "sell", 5.0, 70.0))
    halves = [trade(3 + n / 2, 6.0, 70.0, NOON + n * HOUR / 2, hours=0.5) for n in (0, 1)]
    fills, (note,) = matched(log, [trade(4, 10.0, 70.0, hours=3), *halves])
    assert fills["filled_mw"].tolist() == [10, 6] and "exceed their orders by 1 MW" in note


@pytest.mark.slow
def test_the_outputs_say_where_fills_fell_short_of_a_real_log(tmp_path):
    jaxsoc.save_policy(jaxsoc.solve(desks.UNCURTAILED, grid="fast").policy, tmp_path / "p.npz")
    book = [trade(0, 0, 80.0) | {"forecast_mw": 60.0, "position_mw": 30.0}]
    book = pd.DataFrame(book).drop(columns=["time", "quantity_mw"])
    order = jaxsoc.orders(tmp_path / "p.npz", book, NOON - HOUR, log=tmp_path / "log").iloc[0]
    result = run(
        trade(24, 30.0, 70.0),
        trade(0.9, order["quantity_mw"] / 4, 80.0),
        order_log=tmp_path / "log",
    )
    said = "Of the MW in 1 logged order, 75.0\N{NO-BREAK SPACE}% were not filled; 1 fell short."
    assert said in " ".join(result.headline)
    result.save(tmp_path / "out")
    pd.testing.assert_frame_equal(
        jaxsoc.load_backtest(tmp_path / "out").fills, result.fills, check_dtype=False
    )
    report.write_backtest_report(result, tmp_path / "page.html")
    assert "The largest shortfalls" in (tmp_path / "page.html").read_text(encoding="utf-8")
