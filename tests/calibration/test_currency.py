"""Every output of `calibrate` names the currency of the market table."""

import json
import re
from unittest import mock

import pytest
from matplotlib.text import Text

from jaxsoc.cli import _calibrate
from jaxsoc.data import read_intraday_prices
from tests.calibration.desk_markets import martingale, settled
from tests.calibration.desk_prices import CALM, World

CALM_PRICE = ("--freeze", "jump_intensity=0", "--freeze", "rho=0")


@pytest.fixture
def outputs(cli, tmp_path, monkeypatch):
    """Run the command on a table, and return all that it prints, writes and draws, as one text."""
    monkeypatch.chdir(tmp_path)

    def run(market, prices, *words):
        monkeypatch.setattr(_calibrate, "load_inputs", lambda *_: (market, prices, None, None))
        texts = []

        def read(figure, *_, **__):
            texts.extend(text.get_text() for text in figure.findobj(Text))

        with mock.patch("matplotlib.figure.Figure.savefig", read):
            for form in ([], ["--json"]):
                (tmp_path / "fit.toml").unlink(missing_ok=True)
                status, out, err = cli("calibrate", "m.csv", "--out", "fit.toml", *words, *form)
                assert status == 0, err
                texts += [json.dumps(json.loads(out), ensure_ascii=False) if form else out, err]
        texts += [(tmp_path / name).read_text("utf-8") for name in ("fit.toml", "fit.html")]
        return "\n".join(texts)

    return run


def priced_in(market, currency):
    market = market.copy()
    market.attrs["currency"] = currency
    return market


def test_premiums_are_in_the_tables_currency(outputs):
    market = settled(martingale(12)[0], 7, 2, noise=1)
    text = outputs(priced_in(market, "GBP"), None, "--model", "desk")
    assert "In GBP/MWh." in text and "GBP/MWh</strong>" in text and not re.search("EUR|€", text)


@pytest.mark.parametrize("model", ["desk", "paper"])
@pytest.mark.slow
def test_only_the_currency_differs_between_pounds_and_francs(outputs, model):
    world = World(CALM, 300, 1)
    market = world.table.assign(imbalance_price=world.prices[:, -1])
    trades, words = world.trades(), ("--model", model, *CALM_PRICE)
    francs = outputs(priced_in(market, "CHF"), read_intraday_prices(trades, currency="CHF"), *words)
    pounds = outputs(priced_in(market, "GBP"), read_intraday_prices(trades, currency="GBP"), *words)
    assert not re.search("EUR|€", pounds) and "GBP" not in francs
    assert pounds.replace("GBP", "CHF") == francs
    assert "GBP/MWh/√h" in pounds and "Later move per GBP of gap" in pounds
