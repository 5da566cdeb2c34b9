import json
import tomllib

import numpy as np
import pandas as pd
import pytest

from calibration import refit
from jaxsoc._scenario import load_config, tables_of
from jaxsoc.data import read_intraday_prices, write_market
from jaxsoc.errors import InputError
from jaxsoc.model import Config, Market, Price, Production
from tests.calibration.markets import RHO, market_and_trades
from tests.calibration.reference import TABLE_1
from tests.report.pictures import undrawn


@pytest.fixture(scope="module")
def data():
    return market_and_trades(60)


@pytest.fixture(scope="module")
def folder(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrate")
    write_market(data[0], folder / "market.csv")
    data[1].to_csv(folder / "<b>trades.csv", index=False)
    return folder


@pytest.mark.slow
def test_own_trades_give_the_truth_a_config_and_a_page(cli, folder, tmp_path):
    out, base = tmp_path / "params.toml", tmp_path / "base.toml"
    base.write_text("[market]\nimpact = 0.5\n[production]\ntheta0 = 0.09\n", encoding="utf-8")
    status, printed, _ = cli(
        *("calibrate", folder / "market.csv", "--prices", folder / "<b>trades.csv", "--json"),
        *("--config", base, "--freeze", "theta0", "--out", out),
    )
    assert status == 0
    result, config = json.loads(printed), load_config(out)
    assert config.market.impact == 0.5 and config.production.theta0 == 0.09
    assert config.production.alpha * 0.09 == pytest.approx(0.012 * 0.0933, rel=0.06)
    assert config.price.rho == pytest.approx(RHO, abs=0.05)
    for name, truth in TABLE_1.items():
        found = result["price"]["estimates"][name]
        assert getattr(config.price, name) == found["value"]
        assert abs(found["value"] - truth) < 3 * found["standard_error"]
    price = result["price"]
    assert price["days"]["last"] < price["check"]["days"]["first"]
    assert (price["observations"], price["check"]["observations"]) == (48 * 91, 12 * 91)
    page = out.with_suffix(".html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 9 and "Do prices revert?" in page
    assert result["reversion"]["kappa"] == config.price.kappa and result["reversion"]["reverts"]
    assert "&lt;b&gt;trades.csv" in page and "<b>" not in page


@undrawn
@pytest.mark.slow
def test_day_ahead_prices_are_labelled_as_a_proxy_in_every_output(cli, folder, tmp_path):
    out = tmp_path / "params.toml"
    status, printed, _ = cli(
        *("calibrate", folder / "market.csv", "--start", "2024-01-10", "--end", "2024-01-29"),
        *("--held-out", 0, "--freeze", "jump_intensity=0", "--freeze", "rho", "--out", out),
    )
    assert status == 0
    for text in (
        printed,
        out.read_text(encoding="utf-8"),
        out.with_suffix(".html").read_text(encoding="utf-8"),
    ):
        words = " ".join(text.replace("#", "").split())
        assert "not a jump diffusion" in words
        assert "20 days from 2024-01-10 to 2024-01-29" in words
    assert "not held out" in printed
    written = tomllib.loads(out.read_text(encoding="utf-8"))
    assert set(written) == {"production", "price"}
    assert (written["price"]["rho"], written["price"]["jump_intensity"]) == (-0.3, 0)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--freeze", "kapa"], "did you mean 'kappa'"),
        (["--freeze", "kappa=fast"], "'fast' is not a number"),
        (["--freeze", "rho=2"], "price.rho must be between -1 and 1"),
        (["--held-out", "20"], "--held-out must be a share"),
        (["--seed", "-1"], "--seed must be"),
        (["--start", "1.2.2024"], "--start must be a day"),
        (["--start", "2024-02-01", "--end", "2024-01-01"], "is after --end"),
        (["--start", "2030-01-01"], "market.csv: no day is within"),
        (["--end", "2024-01-05"], "market.csv: too few observations of the price"),
        (["--price-forecast", "f.csv"], "needs --prices"),
        (["--out", "market.csv"], "must be a file that ends in .toml"),
    ],
)
def test_bad_options_exit_with_their_cause(cli, folder, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    status, printed, error = cli("calibrate", folder / "market.csv", "--out", "p.toml", *words)
    assert (status, printed) == (2, "")
    assert message in error
    assert not list(tmp_path.iterdir())


@undrawn
def test_a_table_without_prices_needs_skip_price(cli, data, tmp_path):
    write_market(data[0][:192].assign(day_ahead_price=np.nan), tmp_path / "wind.csv")
    words = "calibrate", tmp_path / "wind.csv", "--out", tmp_path / "p.toml"
    status, _, error = cli(*words)
    assert status == 2 and "--skip-price" in error
    status, printed, _ = cli(*words, "--skip-price")
    assert status == 0 and "held-out days allow no check" in printed
    assert list(tomllib.loads((tmp_path / "p.toml").read_text(encoding="utf-8"))) == ["production"]


@pytest.mark.slow
def test_a_refit_sees_no_later_trade_and_keeps_the_other_values(data):
    market, trades = data
    history = market[:"2024-01-15 22:45Z"]
    later = trades["delivery_start"] > history.index[-1]
    changed = trades.assign(price=trades["price"].mask(later, 3 * trades["price"]))
    config = Config(Production(capacity=100), Price(sigma=1), Market(impact=0.5))
    first, second = (
        refit(history, config, prices=read_intraday_prices(t)) for t in (trades, changed)
    )
    assert tables_of(first) == tables_of(second)
    assert first.price.sigma == pytest.approx(4.7, rel=0.1)
    assert (first.production.capacity, first.market.impact) == (100, 0.5)
    wind_only = refit(history, config, prices=None)
    assert wind_only.price.sigma == 1 and wind_only.production.alpha == first.production.alpha


def test_a_refit_on_too_little_is_refused(data):
    with pytest.raises(InputError, match="too few observations"):
        refit(data[0][: 96 * 7], Config())
    with pytest.raises(InputError, match="too few observations"):
        refit(pd.DataFrame(data[0][:1]), Config())


@pytest.mark.parametrize(
    ("name", "options", "product"),
    [
        # The quadratic variation of the German errors gives 0.00040 per hour.
        ("germany_2023_2024", [], (0.00036, 0.00046)),
        ("austria_2025_01", ["--zone", "Austria", "--installed", 4000], (0.002, 0.006)),
    ],
)
@pytest.mark.slow
def test_real_exports_are_fitted_and_their_misfit_is_reported(
    cli, real_data, tmp_path, name, options, product
):
    out = tmp_path / "params.toml"
    status, printed, _ = cli(
        "calibrate", real_data / "smard" / name, *options, "--out", out, "--json"
    )
    assert status == 0
    result, production = json.loads(printed), load_config(out).production
    assert product[0] < production.alpha * production.theta0 < product[1]
    for part in (result["production"], result["price"]):
        assert part["converged"] and part["check"]["held_out"]
        assert any("do not fit the model" in note for note in part["notes"])
        assert part["check"]["log_likelihood"]["fitted"] > part["check"]["log_likelihood"]["paper"]
