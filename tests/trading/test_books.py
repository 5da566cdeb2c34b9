"""Books as users save and send them, the stream, and the log."""

import hashlib
import io
import json
import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsoc
from jaxsoc import InputError
from jaxsoc.data import Options
from jaxsoc.data.books import read_book
from tests.trading.books import NOW, START, book, policy, row
from tests.trading.test_live import STORED

pytestmark = [
    pytest.mark.unoptimised,
    pytest.mark.filterwarnings("ignore:.*times without an offset"),
]
LINE = json.dumps({"now": NOW, "book": [row(forecast_mw=80)]}, default=str)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    jaxsoc.save_policy(policy(), path := tmp_path_factory.mktemp("policy") / "policy.npz")
    return path


def german(path, frame):
    text = frame.to_csv(sep=";", decimal=",", index=False, date_format="%d.%m.%Y %H:%M")
    path.write_bytes(f"Buch\r\n\r\n{text}".encode("utf-16"))


def workbook(path, frame):
    times = {name: frame[name].dt.tz_localize(None) for name in frame.columns[:2]}
    frame.assign(**times).to_excel(path.with_suffix(".xlsx"), index=False)
    path.with_suffix(".xlsx").rename(path)


def other_units(path, frame):
    names = {
        "forecast_mw": "Forecast [kW]",
        "position_mw": "position_mwh",
        "price": "Price (ct/kWh)",
    }
    (frame.assign(forecast_mw=80_500, price=6).rename(columns=names)).to_csv(path)


SAVERS = [
    german,
    workbook,
    other_units,
    lambda path, frame: frame.to_json(path, orient="records", date_format="iso"),
    lambda path, frame: frame.to_json(path, date_format="iso", indent=1),
    lambda path, frame: path.write_text(
        json.dumps(frame.to_dict("records"), default=lambda time: time.value // 10**6),
        encoding="utf-8",
    ),
    lambda path, frame: path.write_text(json.dumps(frame.to_dict("list"), default=str), "utf-16"),
]


@pytest.mark.parametrize("save", SAVERS)
def test_a_book_is_read_however_it_was_saved(save, tmp_path):
    save(tmp_path / "book", book(3))
    expected = jaxsoc.orders(policy(), book(3), NOW)
    pd.testing.assert_frame_equal(jaxsoc.orders(policy(), tmp_path / "book", NOW), expected)
    assert expected["action"].tolist() == ["sell", "hold", "hold"]


@pytest.mark.parametrize("day, count", [("2025-03-30", 92), ("2025-10-26", 100)])
@pytest.mark.parametrize("ends", ["on the new clock", "on the old clock"])
@pytest.mark.parametrize("form", [pd.DataFrame, list])
def test_days_of_a_clock_change_without_offsets(day, count, ends, form):
    edges = pd.date_range(day, periods=count + 1, freq="15min", tz="Europe/Berlin")
    wall = edges.tz_localize(None)
    last = wall[1:] if ends == "on the new clock" else wall[:-1] + pd.Timedelta("15min")
    rows = [
        row(delivery_start=str(start), delivery_end=str(end))
        for start, end in zip(wall, last, strict=False)
    ]
    minutes = edges.as_unit("s").asi8 / 60
    for first in range(0, count, 3):  # A book loses its products as the day goes on.
        read = read_book(form(rows[first:]), Options())
        assert read["delivery_start"].tolist() == minutes[first:-1].tolist() and not read.faults
        assert read["delivery_end"].tolist() == minutes[first + 1 :].tolist()


def test_a_repeated_hour_that_cannot_be_told_costs_only_its_rows():
    hours = [pd.Timestamp(f"2025-10-26 0{hour}:00") for hour in (1, 2, 3)]
    read = read_book([row(hour) for hour in hours], Options())
    assert list(read.faults) == [1] and "comes twice" in read.faults[1]
    issued = read_book([row(price_time="2025-10-26 02:10")], Options())["price_time"]
    assert issued[0] == pd.Timestamp("2025-10-26 02:10+02:00").timestamp() / 60


def test_damaged_lines_keep_their_place(tmp_path):
    header, first, second, third = book(3).to_csv(index=False).splitlines()
    lines = [header, second[:-5], third + ",7", "," + second.partition(",")[2], first]
    (tmp_path / "book.csv").write_text("\n".join(lines), encoding="utf-8")
    orders = jaxsoc.orders(policy(), tmp_path / "book.csv", NOW)
    assert orders["action"].tolist() == ["stale", "stale", "stale", "sell"]
    assert "cut off" in orders["reason"][0] and "stray separator" in orders["reason"][1]


def test_columns_are_named_when_missing_misspelt_or_without_a_unit():
    with pytest.raises(InputError, match="no column 'position_mw' among 'delivery_start'"):
        jaxsoc.orders(policy(), book(1).drop(columns="position_mw"), NOW)
    with pytest.raises(InputError, match="'position' states no unit"):
        jaxsoc.orders(policy(), book(1).rename(columns={"position_mw": "position"}), NOW)
    with pytest.warns(UserWarning, match="'price_tme' was not read; is it 'price_time'"):
        jaxsoc.orders(policy(), book(1).assign(price_tme=NOW), NOW)
    mine = book(1).rename(columns={"position_mw": "Sold"}).assign(Sold=50_000)
    told = jaxsoc.orders(
        policy(), mine, NOW, columns={"position": "Sold"}, units={"position": "kW"}
    )
    assert told.equals(jaxsoc.orders(policy(), book(1), NOW))


def test_the_command_prints_writes_and_logs_the_same_orders(cli, saved, tmp_path):
    path, out, log = (tmp_path / name for name in ("book.csv", "orders.csv", "log.jsonl"))
    pd.DataFrame([row(forecast_mw=80), row(START + (START - NOW), forecast_mw=900)]).to_csv(path)
    words = ("orders", saved, path, "--now", "2025-06-02 11:15", "--log", log)
    status, text, _ = cli(*words, "--out", out)
    assert status == 0 and "1 sell, 1 stale" in text and "above the capacity" in text
    _, printed, warned = cli(*words, "--json")
    expected = jaxsoc.orders(saved, path, NOW)
    for table in (pd.read_csv(out), pd.DataFrame(json.loads(printed)["orders"])):
        assert list(table) == list(expected) and table["action"].tolist() == ["sell", "stale"]
        assert table["target_mw"].equals(expected["target_mw"])
        assert (pd.to_datetime(table["delivery_start"]) == expected["delivery_start"]).all()
    assert "no order in row 2: the forecast of 900 MW" in warned
    lines = log.read_text(encoding="utf-8").splitlines()
    entry = json.loads(lines[1])
    assert len(lines) == 2 and entry["orders"] == json.loads(printed)["orders"]
    assert entry["policy_sha256"] == hashlib.sha256(saved.read_bytes()).hexdigest()
    assert json.loads(next(jaxsoc.stream_orders(saved, lines))) == json.loads(printed)


def test_the_command_harms_no_file_and_refuses_the_papers_policy(cli, saved, tmp_path):
    path, log, mine = tmp_path / "book.json", tmp_path / "log", tmp_path / "mine.csv"
    (
        path.write_text(LINE, encoding="utf-8"),
        log.write_text("{}\n", encoding="utf-8"),
        mine.write_text("a,b\n", encoding="utf-8"),
    )
    before = [file.read_bytes() for file in (saved, path, log, mine)]
    for flags in (
        *(("--out", file) for file in (saved, path)),
        *(("--log", file) for file in (saved, path, mine, tmp_path)),
        ("--log", log, "--out", log),
        ("--stream",),
    ):
        assert cli("orders", saved, path, *flags)[:2] == (2, "")
    assert before == [file.read_bytes() for file in (saved, path, log, mine)]
    assert "paper's model" in cli("orders", STORED / "reduced_v1.npz", path)[2]


def test_a_replaced_policy_is_read_again(tmp_path):
    sizes = []
    for lot in (0.25, 7):
        standing = policy().problem.replace(lot=lot)
        jaxsoc.save_policy(jaxsoc.solve(standing, grid="fast").policy, tmp_path / "policy")
        sizes.append(jaxsoc.orders(tmp_path / "policy", book(1), NOW)["quantity_mw"][0])
    assert sizes[0] % 7 != 0 == sizes[1] % 7 < sizes[1]


def test_the_stream_goes_on_after_a_bad_line(cli, saved, tmp_path, monkeypatch):
    bad = [b"{", b"\xff\xfe\x00", b"[" * 10**5, b"7", b"{}", b"[1]", b'{"now": "x", "book": []}']
    bad += [b'[{"price": 1}]', b'{"id": "mine", "book": 3}']
    source = b"\n".join([*bad, b"", b"[]", LINE.encode()])
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(source), encoding="utf-8"))
    status, out, _ = cli("orders", saved, "--stream", "--log", tmp_path / "log")
    *errors, empty, last = map(json.loads, out.splitlines())
    assert status == 0 and [bool(error["error"]) for error in errors] == [True] * len(bad)
    assert errors[-1]["id"] == "mine" and empty["orders"] == []
    assert last["orders"][0]["action"] == "sell"
    assert len((tmp_path / "log").read_text(encoding="utf-8").splitlines()) == len(bad) + 2


def test_no_order_leaves_without_its_record(saved, tmp_path):
    answers = jaxsoc.stream_orders(saved, [LINE, LINE], log=(log := tmp_path / "log"))
    log.unlink(), log.mkdir()
    assert list(json.loads(next(answers))) == ["error"]
    log.rmdir()
    assert "orders" in json.loads(next(answers))


@pytest.mark.slow
def test_a_killed_stream_has_answered_each_book_at_once_and_leaves_a_whole_log(saved, tmp_path):
    log = tmp_path / "log"
    command = [sys.executable, "-m", "jaxsoc.cli", "orders", saved, "--stream", "--log", log]
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, env=buffered, encoding="utf-8") as desk:
        for _ in range(3):
            print(LINE, file=desk.stdin, flush=True)
            answer = json.loads(desk.stdout.readline())
        desk.kill()
    with log.open("a", encoding="utf-8") as file:
        file.write('{"half a li')
    jaxsoc.orders(saved, json.loads(LINE), log=log)
    lines = log.read_text(encoding="utf-8").splitlines()
    assert lines.pop(3) == '{"half a li'
    assert [json.loads(line)["orders"] for line in lines] == [answer["orders"]] * 4


@pytest.mark.parametrize(
    "text",
    ["2025-06-02T12:00", "2025-06-02 24:00", "2025-06-02T12:00:07.1234567Z", "2025-02-30T12:00Z"]
    + [f"2025-06-02T12:00{zone}" for zone in ("+02:00", "-03:30", "+0200", ":61", " CEST")],
)
def test_json_and_tables_read_a_time_alike(text):
    rows = [row(price_time=text), row()]
    one, other = (read_book(form(rows), Options()) for form in (list, pd.DataFrame))
    np.testing.assert_array_equal(one["price_time"], other["price_time"])
    assert one.faults == other.faults and bool(one.faults) == np.isnan(one["price_time"][0])


@pytest.mark.parametrize(
    "clocks",
    [
        "01:45 02:00 02:15 02:15 02:30",
        "01:45 02:15 02:00 02:30 02:45",
        "02:00 02:15 02:30 02:30 02:45 02:45 03:00",
    ],
)
def test_a_slip_in_the_repeated_hour_moves_no_product(clocks):
    starts = [pd.Timestamp(f"2025-10-26 {clock}") for clock in clocks.split()]
    read = read_book([row(s, delivery_end=s + pd.Timedelta("15min")) for s in starts], Options())
    assert list(read.faults) == [at for at, start in enumerate(starts) if start.hour == 2]


@pytest.mark.parametrize(
    "cells, bad",
    [
        (['"33.5', "50", "60"], [1]),
        (["33.5\n02/06/2025 15:00,02/06/2025 16:00,1", "50", "60"], [1, 2]),
        (['"33,5"', "50", "60"], [0, 2]),
    ],
)
def test_one_rows_spelling_neither_stops_nor_changes_another(cells, bad, tmp_path):
    header, first, second, third = book(3).assign(price=4.125).to_csv(index=False).splitlines()
    lines = [header, first, ",".join([*second.split(",")[:2], *cells]), third]
    (tmp_path / "book.csv").write_text(
        "\n".join(lines).replace("80.5", "80").replace(".0,", ","), encoding="utf-8"
    )
    read = read_book(tmp_path / "book.csv", Options())
    assert sorted(read.faults) == bad
    assert all(at in read.faults or read["price"][at] == 4.125 for at in (0, len(read) - 1))


@pytest.mark.parametrize("form", [pd.DataFrame, list])
def test_what_a_book_states_of_its_zone_and_currency_counts(form):
    local = row(START.tz_localize(None))
    read = read_book(form([local | {"timezone": "UTC"}]), Options())
    assert read["delivery_start"][0] == START.timestamp() / 60 + 120
    assert read.currency is None
    assert read_book(form([row(currency="GBP")]), Options()).currency == "GBP"
    with pytest.raises(InputError, match="holds 'GBP', 'EUR'"):
        read_book(form([row(currency="GBP"), row(currency="EUR")]), Options())
    with pytest.raises(InputError, match="no column 'QuoteTS'"):
        read_book(form([row(price_time=NOW)]), Options(columns={"price_time": "QuoteTS"}))


def test_json_rows_may_differ_in_spelling_but_not_in_the_decimal_mark():
    rows = [row(price_time=NOW), row(Price_Time=NOW, price="4,125"), row(price="4.125")]
    read = read_book(rows, Options())
    assert read["price_time"][0] == read["price_time"][1] and list(read.faults) == [1]
    assert read["price"][2] == 4.125


def test_a_replayed_log_refuses_the_same_rows(saved, tmp_path):
    rows = [row(forecast_mw=80, price_time="garbage"), 7]
    jaxsoc.orders(saved, rows, NOW, log=(log := tmp_path / "log"))
    again = json.loads(next(jaxsoc.stream_orders(saved, [log.read_text(encoding="utf-8")])))
    assert again["orders"] == json.loads(log.read_text(encoding="utf-8"))["orders"]
    assert [order["action"] for order in again["orders"]] == ["stale", "stale"]


@pytest.mark.slow
def test_a_policy_solved_in_float32_keeps_its_capacity_and_lot(tmp_path):
    problem = policy().problem.replace(capacity=np.float32(33.3), lot=np.float32(0.1))
    double = jaxsoc.solve(problem, grid="fast").policy
    single = jax.tree.map(np.float32, double)
    jaxsoc.save_policy(single, tmp_path / "policy")
    full = row(forecast_mw=33.3, position_mw=33.3, price=None, bid=10, ask=900)
    rows = [full, row(START + (START - NOW) / 3, forecast_mw=30, position_mw=10)]
    for standing in (tmp_path / "policy", double):
        orders = jaxsoc.orders(standing, rows, NOW)
        assert orders["action"].tolist() == ["hold", "sell"]
    size = jaxsoc.orders(tmp_path / "policy", rows, NOW)["quantity_mw"][1]
    assert size == round(size, 1)
