"""A result's text, summary, file and page, built from numbers and without a fit."""

import html
import json
import math
import pickle
import re
from pathlib import Path

import pandas as pd
import pytest

from calibration import DeskFit, Estimate, fit_market, refit
from calibration._reversion import Reversion, Slope
from calibration.desk._keys import KeyFit
from calibration.desk._wind_check import CheckRow, LoadRow, WindCheck
from jaxsoc import DeskConfig, load_config, load_problem
from jaxsoc._scenario import tables_of
from jaxsoc.data import generate_market, read_intraday_prices
from jaxsoc.report import write_calibration
from tests.calibration.desk_markets import CONFIG
from tests.report.pictures import undrawn

DAYS = {"first": "2024-01-01", "last": "2024-01-20", "count": 20}
OPEN = (math.inf, -math.inf, math.inf)


@pytest.fixture
def built():
    wind = KeyFit(
        "480 products.",
        {"error_weights": [[1, 0.9, -0.1], [24, 0, 0]], "error_profile": [[0.5, 0.02], [6, 0.05]]},
        {
            "error_weights w1 at 1 h": Estimate(0.9, *OPEN),
            "error_profile at 0.5 h": Estimate(0.02, 0.001, 0.018, 0.022),
            "error_profile at 6 h": Estimate(0.05, 0.002, 0.046, 0.054),
        },
        notes=("The meter is <late>.",),
    )
    price = KeyFit(
        "400 traded products.",
        {"sigma": 3.0, "volatility_profile": [[1, 2.0], [6, 0.5]]},
        {
            "sigma": Estimate(3.0, 0.1, 2.8, 3.2),
            "volatility_profile at 1 h": Estimate(2.0, 0.1, 1.8, 2.2),
            "volatility_profile at 6 h": Estimate(0.5, 0.05, 0.4, 0.6),
        },
        kept=dict.fromkeys(["jump_up_mean", "jump_down_mean"], "there are no jumps"),
    )
    both = {"premium, both sides": Estimate(1.5, 2.0, -2.5, 5.5)}
    slope = Slope(4.0, 0.1, 0.05, 0.0, 0.2, -0.46, 400)
    return DeskFit(
        _base=DeskConfig(),
        frozen={"premium_long": 2.0},
        reversion=Reversion(0.2, (slope,), slope, 20),
        days=DAYS,
        _parts={"production": wind, "price": price, "market": KeyFit("The index.", {}, both)},
        _last_day=DAYS["last"],
        _check=WindCheck(
            DAYS, None, [CheckRow(0.5, 0.02, 0.03, 0.85, 480)], [LoadRow(0, 0.1, 0, 1, 9)]
        ),
    )


@undrawn
def test_the_page_shows_every_part_in_order(built, tmp_path):
    page = write_calibration(built, tmp_path / "fit.toml").read_text(encoding="utf-8")
    titles = ["Wind", "Check", "Price", "Premiums", "Do prices revert?", "Settings"]
    assert re.findall(r"<h[23]>(.*)</h", page) == titles
    assert page.count("<figure>") == 4 and page.count("<details>") == 1 and "<late>" not in page
    text = " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())
    for words in (
        "off by 5.0 % of capacity 6 h before delivery, and by 2.0 % 30 minutes before it.",
        "Closing an imbalance saves 1.5 EUR/MWh before the cost of trading (95 %: −2.5 to 5.5).",
        "jump_up_mean, jump_down_mean : there are no jumps.",
        "The meter is <late>.",
        "error_weights w1 at 1 h 0.9 open",
        "sigma 3 2.8 to 3.2 EUR/MWh/√h",
        "4 0.10 0.00 to 0.20 −0.46",
    ):
        assert words in text
    assert tables_of(load_config(tmp_path / "fit.toml")) == tables_of(built.config)


def test_the_text_and_the_summary_show_every_part(built):
    firsts = [paragraph.splitlines()[0] for paragraph in str(built).split("\n\n")]
    assert firsts[1:-1] == [
        "Wind",
        "Check",
        "Price",
        "Premiums",
        "Reversion",
        "Frozen: premium_long = 2",
    ]
    assert str(built).endswith("jump_up_mean = 15, jump_down_mean = 30: there are no jumps.")
    summary = json.loads(json.dumps(built.summary(), allow_nan=False))
    assert summary["production"]["estimates"]["error_weights w1 at 1 h"]["high"] is None
    assert (
        summary["params"]["market"] == {"premium_long": 2, "imbalance_aversion": 4}
        and not summary["reversion"]["reverts"]
    )


@pytest.fixture(scope="module")
def market():
    return generate_market(12)


def test_only_a_model_that_nobody_chose_is_remarked_on(market):
    chosen, unchosen = (fit_market(market, model=model, prices=None) for model in ("paper", None))
    (note,) = unchosen.notes
    assert 'model="desk"' in note and "--model desk" in note and not chosen.notes
    assert str(unchosen).startswith("The paper's model was fitted")
    assert unchosen.summary() == chosen.summary() | {"notes": [note]}
    assert str(pickle.loads(pickle.dumps(unchosen))) == str(unchosen)


@pytest.mark.parametrize("model", ["desk", "paper"])
def test_a_problem_is_fitted_as_its_config(market, model):
    problem = CONFIG.problem(100.0)
    if model == "paper":
        problem = load_problem(Path(__file__).parents[2] / "examples" / "farm.toml")
    expected = fit_market(market, problem.config(), prices=None, held_out=0)
    found = fit_market(market, problem, prices=None, held_out=0)
    assert isinstance(found, DeskFit) == (model == "desk")
    assert tables_of(found.config) == tables_of(expected.config)
    assert tables_of(refit(market, problem, prices=None)) == tables_of(expected.config)


def test_a_refit_warns_of_prices_that_it_cannot_fit(market):
    product = {
        "delivery_start": market.index[100],
        "delivery_end": market.index[100] + pd.Timedelta("1h"),
    }
    trade = pd.DataFrame([product | {"time": market.index[99], "price": 50.0}])
    with pytest.warns(UserWarning, match="the price is not refitted: too few intraday prices"):
        fitted = refit(market, CONFIG, prices=read_intraday_prices(trade))
    assert fitted.price.sigma == CONFIG.price.sigma
