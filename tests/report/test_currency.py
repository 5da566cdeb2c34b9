"""Whatever a backtest or a study prints or draws is in the currency of its market table."""

import functools
import json
import pickle
import re
import warnings
from pathlib import Path
from unittest import mock

import pytest
from matplotlib.text import Text

import jaxsoc
from jaxsoc import report, studies
from jaxsoc.data import currency_of, generate_market, read_intraday_prices
from tests.backtest import desks
from tests.backtest.markets import SHORT, trades, with_rules
from tests.cases import slow
from tests.report.results import INDEXED
from tests.studies.markets import GRID

pytestmark = pytest.mark.unoptimised

STORED = Path(__file__).parents[1] / "backtest" / "stored"
CHEAP = with_rules(penalty=0.5)  # A caveat names so small a penalty, with its unit.
SIMULATED = {"days": 2, "paths": 2000}
OPTIONS = {
    "jump_intensity": SIMULATED,
    "delivery_window": SIMULATED | {"levels": (30, 60)},
    "trading_horizon": SIMULATED | {"levels": (2, 3, 4)},
    "value_function": {"grid": GRID},
    "regularisation": {"levels": (0.1, 0.3), "grid": GRID},
}


def on_a_desk(market, config, **choices):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "these defaults are German figures")
        return desks.run(market, config.replace(currency=currency_of(market)), **choices)


def on_an_index(market):
    """It has one decision for each product, and a caveat on defaults if the data are real."""
    market.attrs.pop("generated")
    return on_a_desk(market.assign(intraday_index=market["day_ahead_price"] + 3), INDEXED)


def on_own_prices(market):
    prices = read_intraday_prices(
        trades(["2024-01-02", "2024-01-03"]), currency=currency_of(market)
    )
    return jaxsoc.backtest(market, CHEAP, prices=prices)


def study(name, market):
    config = CHEAP if name == "impact" else SHORT
    return getattr(studies, name)(market, config, **OPTIONS.get(name, {}))


RUNS = {
    "desk": on_an_index,
    "desk with paths": lambda market: on_a_desk(market, desks.UNCURTAILED, prices="simulated"),
    "paper": on_own_prices,
    **{name: functools.partial(study, name) for name in studies.__all__ if name != "Study"},
}


def run(name, **attrs):
    market = generate_market(4, capacity=100.0)
    market.attrs |= attrs
    return RUNS[name](market)


def all_output(result, folder):
    """Return the terminal's text, every file that is written, and the words in the page's plots."""
    is_study, words = isinstance(result, studies.Study), []
    write = report.write_study_report if is_study else report.write_backtest_report
    text = report.study_text if is_study else report.backtest_text

    def read(figure, *_, **__):
        words.extend(label.get_text() for label in figure.findobj(Text))

    result.save(folder)
    with mock.patch("matplotlib.figure.Figure.savefig", read):
        write(result, folder / "report.html")
    assert words
    files = [path.read_text(encoding="utf-8") for path in sorted(folder.iterdir())]
    return "\n".join([text(result, Path("report.html")), *files, *words])


@pytest.mark.parametrize("name", ["desk", *slow(*(name for name in RUNS if name != "desk"))])
def test_pounds_stand_wherever_euros_would(name, tmp_path):
    pounds = all_output(run(name, currency="GBP"), tmp_path / "pounds")
    assert not re.search("EUR|€|[Ee]uros?\\b|{currency}", pounds)
    other = "CHF" if name.startswith("desk") else "EUR"  # In euros a desk needs no [venue].
    assert pounds.replace("GBP", other) == all_output(run(name, currency=other), tmp_path / other)
    assert '"currency": "GBP"' in pounds


def test_a_result_keeps_its_currency_when_saved_or_pickled(tmp_path):
    result = run("desk", currency="GBP")
    result.save(tmp_path)
    for again in (jaxsoc.load_backtest(tmp_path), pickle.loads(pickle.dumps(result))):
        assert again.currency == "GBP" and " GBP." in again.headline[0]


@pytest.mark.parametrize("model", ["desk", "paper"])
def test_a_released_folder_names_no_currency_and_is_in_euros(model):
    summary = json.loads((STORED / model / "summary.json").read_text(encoding="utf-8"))
    result = jaxsoc.load_backtest(STORED / model)
    assert "currency" not in summary
    assert result.currency == "EUR" and re.search(r"\d\sEUR\b", result.headline[0])
