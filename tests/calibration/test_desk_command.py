import json
import tomllib

import numpy as np
import pandas as pd
import pytest

from calibration import fit_market, refit
from jaxsoc import load_config, load_problem
from jaxsoc._scenario import tables_of
from jaxsoc.data import read_forecasts, read_intraday_prices, write_market
from jaxsoc.errors import InputError
from jaxsoc.model import DeskConfig
from tests.calibration.desk_markets import CONFIG, martingale, settled
from tests.calibration.desk_prices import CALM, World
from tests.report.pictures import undrawn

DESK = """\
# Ours.
model = "desk"

[market]
trading_minutes = 330
lead_minutes = 30
delivery_minutes = 60  # Hours.
decision_minutes = 15
premium_long = 2.5
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, (market, vintages) = tmp_path_factory.mktemp("desk"), martingale(30)
    market = settled(market, 7, 2, noise=0)
    market.loc["2024-01-20":, "capacity_mw"] = 1001.0
    write_market(market, folder / "market.csv")
    vintages.to_csv(folder / "vintages.csv", index=False)
    (folder / "desk.toml").write_text(DESK, encoding="utf-8")
    (folder / "paper.toml").write_text("[market]\nimpact = 0.5\n", encoding="utf-8")
    return folder


@pytest.fixture
def calibrate(cli, folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: cli("calibrate", folder / "market.csv", "--out", "fit.toml", *words)


@pytest.mark.slow
def test_the_file_keeps_its_comments_and_every_output_says_what_was_kept(
    calibrate, folder, tmp_path
):
    words = "--config", folder / "desk.toml", "--forecasts", folder / "vintages.csv"
    status, printed, _ = calibrate(*words)
    text, page = (
        (tmp_path / name).read_text(encoding="utf-8") for name in ("fit.toml", "fit.html")
    )
    assert status == 0 and "# Ours." in text and "delivery_minutes = 60  # Hours." in text
    result = json.loads(calibrate(*words, "--json")[1])
    assert (tmp_path / "fit.toml").read_text(encoding="utf-8") == text
    found = result["production"]["estimates"]["error_profile at 2 h"]
    for output in (printed, text, page):
        output = " ".join(output.replace("#", "").split())
        assert f"{found['low']:.3g} to {found['high']:.3g}" in output
        assert "Not fitted, and kept" in output and result["kept"]["sigma"] in output

    config = load_config("fit.toml")
    assert [2, found["value"]] in config.production.error_profile.tolist()
    assert (config.market.premium_short, config.market.premium_long) == (7, 2)
    assert config.fitted_until == "2024-01-30" and load_problem("fit.toml").full_delivery == 1001


@undrawn
def test_a_desk_file_at_the_destination_is_the_config(calibrate, folder, tmp_path):
    out = tmp_path / "fit.toml"
    out.write_text(DESK, encoding="utf-8")
    assert "products of 60 minutes" in calibrate("--skip-price")[1]
    assert load_config(out).market.premium_long == 2.5 and "# Fitted by" in out.read_text(
        encoding="utf-8"
    )
    status, _, error = calibrate("--model", "paper")
    assert status == 2 and "fit.toml is a config of the desk's model" in error


@undrawn
@pytest.mark.slow
def test_without_a_config_no_value_of_an_earlier_fit_stays(calibrate, tmp_path):
    assert calibrate("--model", "desk")[0] == 0
    assert (
        "premium_short"
        in tomllib.loads((tmp_path / "fit.toml").read_text(encoding="utf-8"))["market"]
    )
    assert calibrate("--skip-price", "--end", "2024-01-15")[0] == 0
    written = tomllib.loads((tmp_path / "fit.toml").read_text(encoding="utf-8"))
    assert set(written) == {"model", "fitted_until", "production", "market"}
    assert written["market"] == {"imbalance_aversion": 4}
    assert written["fitted_until"] == "2024-01-15"


@undrawn
def test_frozen_keys_are_written_and_not_fitted(calibrate, folder):
    frozen = "error_profile=[[1, 0.02], [8, 0.05]]", "error_weights", "premium_long", "sigma=3"
    words = [word for name in frozen for word in ("--freeze", name)]
    result = json.loads(calibrate("--config", folder / "desk.toml", "--json", *words)[1])
    config = load_config("fit.toml")
    assert config.production.error_profile.tolist() == [[1, 0.02], [8, 0.05]]
    assert config.production.error_weights is None and not result["production"]["estimates"]
    assert (config.price.sigma, config.market.premium_long) == (3, 2.5)
    assert "sigma" not in result["kept"] and "premium_short" in result["market"]["estimates"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--model desk --config paper.toml", "--model desk does not match the config"),
        ("--model paper --config desk.toml", "--model paper does not match the config"),
        ("--forecasts vintages.csv", "--forecasts is for the desk's model"),
        ("--freeze premium_long", "it is a key of the desk's model"),
        ("--model desk --freeze kappa", "it is a key of the paper's model"),
        ("--model desk --protocol paper", "--protocol paper is for the paper's model"),
        ("--model desk --step-minutes 15", "--step-minutes is for the paper's model"),
        ("--model desk --freeze error_profile=steep", "is not a list of rows"),
        ("--model desk --freeze error_profile=[[1,0.6]]", "must stay below 0.5"),
        ("--model desk --freeze premium_long=-5", "must not add up to less than 0"),
        ("--model desk --start 2030-01-01", "no day is within --start and --end"),
    ],
)
def test_bad_options_exit_with_their_cause(calibrate, folder, tmp_path, words, message):
    words = [folder / word if word.endswith((".toml", ".csv")) else word for word in words.split()]
    status, printed, error = calibrate(*words)
    assert (status, printed) == (2, "") and message in error
    assert not list(tmp_path.iterdir())


def test_values_left_from_a_later_fit_keep_its_last_day():
    earlier = DeskConfig(market=CONFIG.market, fitted_until="2024-06-30")
    assert fit_market(martingale(10)[0], earlier).config.fitted_until == "2024-06-30"


@pytest.fixture(scope="module")
def world():
    world = World(CALM, 24 * 24, seed=0)
    gaps = np.random.default_rng(0).normal(0, 10, len(world.starts))
    market = world.table.assign(imbalance_price=world.prices[:, -31] + gaps)
    return market, world.trades(), world.vintages()


@pytest.mark.slow
def test_nothing_after_the_last_day_changes_a_fit_or_a_refit(world):
    (market, trades, vintages), cut = world, pd.Timestamp("2024-01-20 23:00Z")
    changed = market.mul(np.where(market.index >= cut, 0.7, 1), axis=0)
    later = [
        rows.assign(**{name: rows[name].mask(rows["delivery_start"] >= cut, 0.5 * rows[name])})
        for rows, name in ((trades, "price"), (vintages, "forecast_mw"))
    ]
    first, second = (
        {"prices": read_intraday_prices(rows), "forecasts": read_forecasts(issues)}
        for rows, issues in ((trades, vintages), later)
    )
    fit = fit_market(market, CONFIG, end="2024-01-20", **first)
    assert fit.summary() == fit_market(changed, CONFIG, end="2024-01-20", **second).summary()
    assert {"sigma", "rho", "premium_short"} <= set(fit.estimates) and not fit.reversion.reverts
    assert fit.config.price.rho == pytest.approx(-0.5, abs=0.15)
    assert fit.kept["jump_up_mean"] == "there are no jumps"
    assert fit.tables["fitted_until"] == "2024-01-20"
    expected = tables_of(fit.config)
    del expected["production"]["capacity"]
    assert tables_of(refit(market[market.index < cut], CONFIG, **second)) == expected


@pytest.mark.slow
def test_the_prices_choose_the_product_unless_a_config_has(world):
    market, prices = world[0], read_intraday_prices(world[1][:200])
    fit = fit_market(market, model="desk", prices=prices)
    assert fit.tables["market"]["delivery_minutes"] == fit.config.market.delivery_minutes == 60
    with pytest.raises(InputError, match=r"set market\.delivery_minutes = 60"):
        fit_market(market, DeskConfig(), prices=prices)


@pytest.mark.slow
def test_the_british_vintages_as_issued_give_a_profile_that_bias_dominates(
    cli, real_data, tmp_path
):
    files, out = real_data / "forecasts" / "great_britain_2024_01", tmp_path / "fit.toml"
    status, printed, _ = cli(
        *("calibrate", files / "actuals.csv", "--forecasts", files / "forecasts.csv"),
        *("--installed", 28000, "--model", "desk", "--out", out),
        *("--freeze", "forecast_weights"),
    )
    assert status == 0 and "Bias dominates" in printed
    assert load_config(out).production.error_profile[:-1, 1] == pytest.approx(0.092, abs=0.003)


@pytest.mark.slow
def test_trading_avoided_no_premium_in_germany_in_2024(cli, real_data, tmp_path):
    (tmp_path / "fit.toml").write_text(DESK, encoding="utf-8")
    status, printed, _ = cli(
        *("calibrate", real_data / "smard" / "germany_2023_2024", real_data / "netztransparenz"),
        *("--start", "2024-01-01", "--out", tmp_path / "fit.toml", "--json"),
    )
    result = json.loads(printed)
    found = result["market"]["estimates"]["premium, both sides"]
    assert status == 0 and found["low"] < 0 < found["high"]
    assert result["params"]["market"] == {
        "premium_short": 0,
        "premium_long": 0,
        "imbalance_aversion": 4,
    }
