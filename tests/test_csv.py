"""Text stays text in every CSV file, however a spreadsheet splits its lines."""

import csv
import dataclasses
import datetime
import re

import numpy as np
import pandas as pd
import pytest

from jaxsoc.data import write_table
from jaxsoc.trading.studies import Study
from tests.backtest.markets import plain_result
from tests.cases import slow
from tests.trading import books
from tests.trading.test_live import STORED

UNSAFE = ["a;=2+2;", "=1", " +1", "a\t@b", 'a;"=2";', "a; -2", "a\n=2", "a\r=2", "a,b;=2"]
SAFE = ["a;b", "a,=2", "a-b", 'a "b"', "a\tb", "a;"]


def by_write_table(names, folder):
    write_table(pd.DataFrame({"x": 1.0, "strategy": names, "y;=2": 2.0}), folder / "days.csv")


def by_a_study(names, folder):
    table = pd.DataFrame({"x": 1.0, "strategy": pd.Series(names, dtype=object)})
    Study("fans", {"days": table}, [], pd.DataFrame(), {}).save(folder)


def by_a_backtest(names, folder):
    result = plain_result()
    rows = result.days.query("strategy == 'twap'")
    days = pd.concat([result.days, *(rows.assign(strategy=name) for name in names)])
    dataclasses.replace(result, days=days).save(folder)


@pytest.mark.parametrize("write", [by_write_table, by_a_study, *slow(by_a_backtest)])
def test_text_is_no_formula_and_comes_back_unchanged_where_that_is_safe(write, tmp_path):
    write(UNSAFE + SAFE, tmp_path)
    for separator in ",;\t":
        with (tmp_path / "days.csv").open(encoding="utf-8", newline="") as file:
            cells = [cell.strip() for row in csv.reader(file, delimiter=separator) for cell in row]
        signed = [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
        assert [cell for cell in signed if not re.fullmatch(r"-\d+\.\d+(e-\d+)?", cell)] == []
    names = pd.read_csv(tmp_path / "days.csv")["strategy"].unique().tolist()
    assert names[-len(SAFE) :] == SAFE and "a;'=2+2;" in names


@pytest.mark.unoptimised
def test_the_reason_for_an_order_quotes_a_users_cell_as_text(cli, tmp_path):
    policy, book, out = STORED / "desk_v3.npz", tmp_path / "book.csv", tmp_path / "orders.csv"
    books.book(2).assign(price=["a;=2+2;", "60"]).to_csv(book, index=False)
    cli("orders", policy, book, "--now", books.NOW.isoformat(), "--out", out)
    assert "a;'=2+2;" in pd.read_csv(out)["reason"][0]


def test_what_is_not_text_is_written_as_pandas_writes_it(tmp_path):
    table = pd.DataFrame(
        {
            "float": [-1e-7, np.nan, np.inf],
            "single": np.array([-46.6, 1, np.nan], np.float32),
            "whole": [-1, 2, 2],
            "gaps": pd.array([-1, None, 2], "Int64"),
            "flag": [True, False, True],
            "mixed": [-1.5, None, datetime.date(2024, 1, 31)],
        }
    )
    for frame in (table, table[["float"]], table[:0]):
        write_table(frame, tmp_path / "a.csv")
        expected = frame.to_csv(index=False, lineterminator="\n")
        assert (tmp_path / "a.csv").read_text(encoding="utf-8") == expected
