"""No book makes `orders` run away, or leave the plant open without a word."""

import dataclasses
import io
import json
import threading
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxsoc
from jaxsoc import InputError
from jaxsoc.cli._orders import _lines
from jaxsoc.data import Options, _sheets
from jaxsoc.trading.orders import Answer, Desk
from jaxsoc.trading.orders._desk import append_line
from tests.cases import EXAMPLES, slow, small_desk, solve
from tests.trading.books import CAPACITY, HOUR, NOW, START, book, policy, row
from tests.trading.test_live import STORED

pytestmark = pytest.mark.unoptimised
LAST = START - HOUR / 2


def ask(now=NOW, standing=None, **changes):
    return jaxsoc.orders(standing or policy(), [row(**changes)], now).iloc[0]


def guarded(**changes):
    rules = {"max_order": 12.1, "price_collar": 0.5, "lot": 0.25}
    return solve(small_desk(**rules | changes), grid="fast").policy


@pytest.mark.parametrize("position", [-5.01, -60, 105.01, 300, -4800])
def test_a_position_far_outside_the_limits_gets_no_order_and_no_cap(position):
    order = ask(position_mw=position, price=None, bid=-2000, ask=50)
    assert (order["action"], order["quantity_mw"]) == ("stale", 0) and "sign" in order["reason"]
    assert order[["limit_price", "output_cap_mw", "open_mw"]].isna().all()
    delivering = ask(START, position_mw=position, price=-40)
    assert np.isnan(delivering["output_cap_mw"]) and "sign" in delivering["reason"]


def test_a_position_just_outside_the_limits_is_mended():
    assert ask(position_mw=-5, forecast_mw=0)["target_mw"] == 0
    assert ask(position_mw=105, forecast_mw=100)["target_mw"] == 100
    assert ask(position_mw=-3, forecast_mw=0, bid=58, ask=62)["limit_price"] <= 58
    assert ask(position_mw=-3, bid=-2000, ask=50)["limit_price"] > -10


def test_trade_back_is_a_flag_of_the_command_and_the_stream(cli, tmp_path):
    jaxsoc.save_policy(policy(), saved := tmp_path / "policy.npz")
    pd.DataFrame([row(position_mw=-60)]).to_csv(path := tmp_path / "book.csv")
    words = "orders", saved, path, "--now", NOW, "--json", "--log", (log := tmp_path / "log")
    answers = [json.loads(cli(*words, *flag)[1])["orders"][0] for flag in ((), ("--trade-back",))]
    assert [answer["target_mw"] for answer in answers] == [-60, -30]
    lines = log.read_text(encoding="utf-8").splitlines()
    assert [json.loads(line)["trade_back"] for line in lines] == [False, True]
    replayed = json.loads(next(jaxsoc.stream_orders(saved, lines, trade_back=True)))
    assert replayed["orders"] == answers[1:]


def random_rules(rng, has_lot):
    """Rules that share a compiled program. A lot may be larger than the largest order."""
    lot = rng.choice([0.1, 0.3, 1, 7]) if has_lot else None
    largest = rng.choice([0.3, 0.7, 2.5, 6.999999, 14, 200])
    collar = rng.choice([0, 0.004, 0.3, 5])
    return {
        "lot": lot,
        "max_order": largest,
        "price_collar": collar,
        "max_rate": rng.uniform(1, 300),
    }


def random_book(rng, rows=60):
    """Products that are all open, with positions of either sign and quotes of any width."""
    starts = NOW + pd.to_timedelta(rng.choice(np.arange(16, 76), rows, replace=False), "min")
    mid, half = (
        rng.choice([-2000, -30, 5, 80, 4000], rows) + rng.normal(size=rows),
        rng.exponential(2, rows),
    )
    has_bid, has_ask = rng.uniform(size=(2, rows)) < 0.7
    columns = {
        "forecast_mw": rng.uniform(0, CAPACITY, rows),
        "available_mw": rng.choice([np.nan, 0, 40], rows),
        "position_mw": rng.uniform(-40, 140, rows),
        "price": mid + rng.normal(0, 5, rows),
        "bid": np.where(has_bid, mid - half, np.nan),
        "ask": np.where(has_ask, mid + half, np.nan),
    }
    return pd.DataFrame({"delivery_start": starts, "delivery_end": starts + HOUR, **columns})


def outside(positions):
    return np.maximum(np.maximum(-positions, positions - CAPACITY), 0)


@pytest.mark.filterwarnings("ignore:max_order is less than one lot")
@pytest.mark.parametrize("has_lot", [True, *slow(False)])
@pytest.mark.parametrize("seed", [0, 1, *slow(*range(2, 12))])
def test_no_loop_breaks_a_hard_limit_or_leaves_the_plants_range(seed, has_lot):
    rng = np.random.default_rng(seed)
    rules, rows = random_rules(rng, has_lot), random_book(rng)
    standing, count = guarded(**rules), 0
    # With the sign -1 the desk hands over an autotrader's net position, and never notices.
    for sign, trade_back in ((1, False), (1, True), (-1, False)):
        held = rows["position_mw"].clip(0, CAPACITY) if sign < 0 else rows["position_mw"]
        for now in pd.date_range(NOW, periods=8, freq="7min"):
            told = rows.assign(position_mw=sign * held)
            orders = jaxsoc.orders(standing, told, now, trade_back=trade_back)
            side = orders["action"].map({"sell": 1, "buy": -1}).fillna(0)
            quote = rows["bid"].where(side > 0, rows["ask"]).fillna(rows["price"])
            assert orders["quantity_mw"].max() <= rules["max_order"]
            assert not (side * (quote - orders["limit_price"]) > rules["price_collar"] + 1e-9).any()
            after = held + side * orders["quantity_mw"]
            if sign > 0:
                assert (outside(after) <= outside(held) + 1e-6).all()
            else:
                assert not side[held > 0.0501 * CAPACITY].any() and after.min() >= 0
            held, count = after, count + side.abs().sum()
    assert (count > 50) == (rules["max_order"] >= (rules["lot"] or 0))


def test_the_limits_bind_where_the_policy_would_go_beyond_them():
    free, held = (ask(standing=p, forecast_mw=100, position_mw=0) for p in (policy(), guarded()))
    assert free["quantity_mw"] == 30 and free["limit_price"] < 55
    assert (held["quantity_mw"], held["limit_price"]) == (12, 59.5)
    bought = ask(standing=guarded(), forecast_mw=0, price=None, bid=58, ask=61.004)
    assert (bought["action"], bought["limit_price"]) == ("buy", 61.5)


def test_a_largest_order_below_one_lot_is_named():
    with pytest.warns(UserWarning, match="max_order is less than one lot"):
        assert ask(standing=guarded(max_order=0.2), forecast_mw=100)["action"] == "hold"


def test_what_is_available_caps_the_forecast():
    assert ask(forecast_mw=80, available_mw=30).equals(ask(forecast_mw=30))
    for available in (None, 90, 100):
        assert ask(forecast_mw=80, available_mw=available).equals(ask(forecast_mw=80))
    assert ask(forecast_mw=80, **{"Available (kW)": 30_000}).equals(ask(forecast_mw=30))
    assert "below zero" in ask(available_mw=-1)["reason"]
    assert "check its unit" in ask(available_mw=30_000)["reason"]
    for lost in ({"forecast_mw": None}, {"forecast_time": NOW - 9 * HOUR}):
        assert ask(available_mw=0, **lost).equals(ask(forecast_mw=0))


def test_a_flag_called_available_is_not_read_as_megawatts():
    with pytest.warns(UserWarning, match="'available' was not read; is it 'available_mw'"):
        assert ask(forecast_mw=80, available=1).equals(ask(forecast_mw=80))


def test_an_outage_at_the_last_decision_is_said():
    early, last = (ask(now, position_mw=90, forecast_mw=90, available_mw=4) for now in (NOW, LAST))
    assert (early["open_mw"], early["reason"]) == (56, "")
    assert (last["action"], last["target_mw"], last["open_mw"]) == ("buy", 60, 56)
    assert (
        last["reason"]
        == "the last decision leaves 56 MW open: the plant will be short by that much"
    )
    assert "MW open: the plant will be long" in ask(LAST, position_mw=0, forecast_mw=100)["reason"]
    assert ask(LAST)["reason"] == ""


def test_a_surplus_that_is_curtailed_is_not_open():
    order = ask(LAST, position_mw=40, forecast_mw=90, price=-40)
    assert (order["output_cap_mw"], order["open_mw"], order["reason"]) == (10, 0, "")
    assert ask(START, position_mw=40, forecast_mw=30, price=-40)["open_mw"] == 10


@pytest.mark.slow
def test_the_example_buys_back_when_short_and_stays_put_when_balanced():
    standing = solve(jaxsoc.load_problem(EXAMPLES / "desk.toml"), grid="fast").policy

    def order(now, forecast, position, mid, half):
        cells = row(delivery_end=START + HOUR / 4, forecast_mw=forecast, position_mw=position)
        quotes = {"bid": mid - half, "ask": mid + half}
        return jaxsoc.orders(standing, [cells | quotes], now).iloc[0]

    early, late = START - 7 * HOUR, START - pd.Timedelta("65min")
    states = (30, 60, 80), (4, 40, 80), (30, 0, -80)
    assert [order(early, *state, 0.5)["action"] for state in states] == ["buy", "buy", "hold"]
    assert order(late, 40, 34, -30, 1)["quantity_mw"] <= order(late, 40, 36, -30, 1)["quantity_mw"]
    assert order(late, 40, 44, -500, 1)["limit_price"] == pytest.approx(-498.5, abs=0.2)
    for forecast in (3, 30):
        position, error = forecast, 0.24 * np.sqrt(forecast * (100 - forecast))
        for now in pd.date_range(START - pd.Timedelta("485min"), periods=96, freq="5min"):
            position = order(now, forecast, position, 300, 0)["target_mw"]
            assert abs(position - forecast) < error / 2


@pytest.mark.slow
def test_an_older_policy_with_the_fault_is_named_and_keeps_its_format(cli, tmp_path):
    with pytest.warns(UserWarning, match=r"desk_v2\.npz .* can trade the wrong way"):
        old = jaxsoc.load_policy(STORED / "desk_v2.npz")
    jaxsoc.save_policy(old, again := tmp_path / "again.npz")
    book(1).to_csv(tmp_path / "book.csv")
    status, _, warned = cli("orders", again, tmp_path / "book.csv", "--now", NOW)
    assert status == 0 and "Solve it again" in warned
    jaxsoc.save_policy(dataclasses.replace(old, problem=old.problem.replace(max_rate=None)), again)
    jaxsoc.save_policy(policy(), tmp_path / "new.npz")
    with warnings.catch_warnings(action="error"):
        assert type(jaxsoc.load_policy(again)) is type(old)
        jaxsoc.load_policy(tmp_path / "new.npz")


@pytest.mark.slow
def test_a_very_long_table_is_printed_in_line():
    """Measuring a column anew for each of its cells took hours."""
    now, columns = Desk(policy(), Options()).answer(book(2), NOW)
    many = Answer(now, {name: np.tile(column, 50_000) for name, column in columns.items()})
    header, *lines = _lines(many, policy().problem.market, "Europe/Berlin")
    assert len(set(lines[:100_000])) == 2 and lines[0].index("sell") == header.index("action")


@pytest.mark.parametrize("stream", [io.BytesIO, lambda raw: io.StringIO(raw.decode())])
def test_json_has_a_size_limit_and_the_stream_goes_on(stream, monkeypatch, tmp_path):
    monkeypatch.setattr(_sheets, "MAX_JSON_BYTES", 10**6)
    source = stream(b" " * 3_500_000 + b"[]\n[]\n")
    answers = jaxsoc.stream_orders(policy(), source)
    assert "larger than the limit of 1 MB" in json.loads(next(answers))["error"]
    assert source.tell() == 10**6 + 1, "the rest of the line is not held in memory"
    assert [json.loads(answer)["orders"] for answer in answers] == [[]]
    (tmp_path / "book.json").write_bytes(b"[" + b" " * 10**6 + b"]")
    with pytest.raises(InputError, match=r"book\.json: larger than the limit"):
        jaxsoc.orders(policy(), tmp_path / "book.json")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ([{}] * 200_001, "200,001 rows"),
        ([{str(name): 1} for name in range(201)], "201 columns"),
        ({str(name): {name: 1} for name in range(5000)}, "5,000 columns"),
    ],
)
def test_a_small_text_cannot_stand_for_a_huge_table(content, cause):
    with pytest.raises(InputError, match=cause):
        jaxsoc.orders(policy(), content)


def test_a_line_that_another_writer_has_begun_is_not_taken_for_a_cut_one(tmp_path):
    fcntl, log = pytest.importorskip("fcntl"), tmp_path / "log"
    second = threading.Thread(target=append_line, args=(log, '{"second": 2}'))
    with log.open("ab", buffering=0) as first:
        fcntl.flock(first, fcntl.LOCK_EX)
        first.write(b'{"first"')
        second.start()
        second.join(0.2)
        first.write(b": 1}\n")
    second.join()
    assert log.read_bytes() == b'{"first": 1}\n{"second": 2}\n'
