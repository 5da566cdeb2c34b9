"""A market table's times of publication through pandas' join, merge and concat."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from jaxsoc.data import read_market, timing_of, write_market
from jaxsoc.history import History


def own_table(day="2024-01-01"):
    times = pd.date_range(day, periods=48, freq="h", tz="UTC", name="time")
    wind = np.random.default_rng(0).uniform(20, 80, (48, 2))
    table = pd.DataFrame(wind, times, ["forecast_mw", "actual_mw"])
    return table.assign(capacity_mw=100.0, day_ahead_price=50.0)


def delayed(minutes=60, day="2024-01-01"):
    return read_market(own_table(day), actual_delay=minutes, forecast_published="18:00")


SIGNALS = pd.DataFrame({"signal_a": np.arange(48.0)}, own_table().index)
JOINS = {
    "join": lambda a, b: a.join(b),
    "join a list": lambda a, b: a.join([b]),
    "join a part": lambda a, b: a.iloc[1:].copy().join(b.iloc[5:], how="outer"),
    "merge": lambda a, b: pd.merge(a, b, left_index=True, right_index=True),
    "merge on time": lambda a, b: a.reset_index().merge(b.reset_index()).set_index("time"),
    "merge_asof": lambda a, b: pd.merge_asof(a, b, left_index=True, right_index=True),
    "concat": lambda a, b: pd.concat([a, b], axis=1),
}


@pytest.mark.parametrize("join", JOINS.values(), ids=JOINS)
def test_a_market_table_that_comes_first_keeps_its_record(join):
    market = delayed()
    market.attrs["generated"] = True
    joined = join(pickle.loads(pickle.dumps(market)), SIGNALS)
    assert "signal_a" in joined and joined.attrs == market.attrs
    history = History(joined)
    assert history.is_generated
    assert history.publication_text == History(market).publication_text


def test_a_series_is_joined_too():
    assert delayed().join(SIGNALS["signal_a"]).attrs == delayed().attrs
    assert pd.concat([SIGNALS["signal_a"], delayed()], axis=1).attrs == delayed().attrs


def test_each_period_keeps_its_own_times():
    joined = pd.concat([delayed(60), delayed(30, "2024-01-03"), own_table("2024-01-05")])
    assert timing_of(joined)["actual_delay_minutes"].tolist() == [60] * 48 + [30] * 48 + [0] * 48


def test_where_tables_differ_on_a_time_the_later_publication_holds():
    joined = delayed(30).drop(columns="actual_mw").join(delayed(90)["actual_mw"])
    assert (timing_of(joined)["actual_delay_minutes"] == 90).all()


@pytest.mark.parametrize("join", JOINS.values(), ids=JOINS)
def test_a_record_that_is_lost_is_warned_of_once(join):
    joined = join(SIGNALS, delayed()).tz_convert("Europe/Berlin")
    with pytest.warns(UserWarning, match=r"hindsight.*market\.join\(signals\)") as caught:
        History(History(joined).table)
    assert len(caught) == 1 and not joined.attrs


def test_a_table_is_not_saved_without_its_record_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="has lost the attrs"):
        write_market(SIGNALS.join(delayed()), tmp_path / "market.csv")


def test_a_table_of_ones_own_stays_quiet():
    delayed()
    with warnings.catch_warnings(record=True, action="always") as caught:
        History(own_table())
        History(SIGNALS.join(own_table("2024-01-01") * 0.9))
    assert not caught
