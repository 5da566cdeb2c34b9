import numpy as np
import pandas as pd
import pytest

from calibration import fit_market, refit
from jaxsoc.data import read_forecasts, read_intraday_prices
from tests.calibration.desk_markets import CONFIG, martingale, settled

PRICE_KEYS = ["sigma", "rho", "volatility_profile"] + [
    f"jump_{name}" for name in ("intensity", "up_probability", "up_mean", "down_mean")
]


@pytest.fixture(scope="module")
def wind():
    return martingale(100)


def fit_of(market, vintages, **options):
    return fit_market(market, CONFIG, forecasts=read_forecasts(vintages), held_out=0, **options)


def premiums(config):
    return [float(config.market.premium_short), float(config.market.premium_long)]


def test_premiums_are_each_sides_cost_per_mwh_and_near_the_truth(wind):
    market = settled(*wind, short=7, long=2, noise=10)
    fit = fit_of(market, wind[1])
    last = wind[1][wind[1]["delivery_start"] - wind[1]["time"] == pd.Timedelta("1h")]
    sums = np.zeros((2, 2))
    for row, forecast in zip(market.itertuples(), last["forecast_mw"], strict=True):
        short = forecast - row.actual_mw
        sums[int(short < 0)] += short * (row.imbalance_price - row.intraday_index), abs(short)
    assert premiums(fit.config) == pytest.approx(sums[:, 0] / sums[:, 1], rel=1e-4)
    for name, truth in (("premium_short", 7), ("premium_long", 2)):
        _, _, low, high = fit.estimates[name]
        assert truth - 1.5 < low < truth < high < truth + 1.5


@pytest.mark.slow
def test_own_prices_close_at_the_gate_and_replace_the_index(wind):
    market = settled(*wind, short=7, long=2, noise=0)
    delivery = {"delivery_start": market.index, "delivery_end": market.index + pd.Timedelta("1h")}
    trades = pd.concat(
        pd.DataFrame(delivery).assign(
            time=market.index - pd.Timedelta(minutes=minutes),
            price=market["intraday_index"].to_numpy() + shift,
        )
        for minutes, shift in ((60, 30), (30, 1), (15, 50))
    )
    fit = fit_of(market, wind[1], prices=read_intraday_prices(trades), frozen=PRICE_KEYS)
    assert premiums(fit.config) == pytest.approx([6, 3])
    # A day with only a price from hours before says nothing of the premiums.
    lost = trades["delivery_start"].isin(market.index[240:264])
    early = trades[lost].assign(time=trades["time"][lost] - pd.Timedelta("9h"), price=900.0)
    prices = read_intraday_prices(pd.concat([trades[~lost], early]))
    fit = fit_of(market, wind[1], prices=prices, frozen=PRICE_KEYS)
    assert premiums(fit.config) == pytest.approx([6, 3])
    assert "24 products are left out" in " ".join(str(fit).split())


def test_a_premium_that_lasts_for_days_widens_the_interval(wind):
    spells = np.random.default_rng(0).normal(5, 3, 20).repeat(5 * 24)
    lasting, brief = (
        fit_of(settled(*wind, short, 2, noise=0), wind[1]).estimates["premium_short"]
        for short in (spells, np.random.default_rng(0).permutation(spells))
    )
    assert lasting.standard_error == pytest.approx(spells.std() / 20**0.5, rel=0.3)
    assert brief.standard_error < lasting.standard_error / 4


@pytest.mark.parametrize(
    ("truth", "frozen", "expected", "note"),
    [
        ((-5, 1), {}, [-3, 3], "their sum is raised to 0"),
        ((-5, 1), {"premium_long": 2}, [-2, 2], "their sum is raised to 0"),
        ((1, -5), {"premium_short": 2}, [2, -2], "their sum is raised to 0"),
        ((-1, 5), {}, [-1, 5], "will seek a shortfall"),
    ],
)
def test_premiums_never_add_up_to_less_than_zero(wind, truth, frozen, expected, note):
    fit = fit_of(settled(*wind, *truth, noise=0), wind[1], frozen=frozen)
    assert premiums(fit.config) == pytest.approx(expected)
    assert note in " ".join(str(fit).split())


def test_noise_alone_gives_no_negative_premium(wind):
    fit = fit_of(settled(*wind, short=-1, long=20, noise=40), wind[1])
    value, _, low, high = fit.estimates["premium_short"]
    assert low < -1 < value == fit.config.market.premium_short == 0 < high
    assert "premium_short is set to 0" in str(fit)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda m: m.drop(columns="imbalance_price"), "no imbalance_price"),
        (lambda m: m.drop(columns="intraday_index"), "need closing prices"),
        (lambda m: m.assign(intraday_index=m["intraday_index"][: 24 * 9]), "9 days have both"),
        (lambda m: m.assign(actual_mw=m["actual_mw"] * 0.3), "products end on that side"),
    ],
)
def test_a_premium_without_data_is_kept_with_the_reason(wind, change, reason):
    fit = fit_of(change(settled(*wind, 7, 2, noise=0)), wind[1])
    assert reason in fit.kept["premium_long"] and fit.config.market.premium_long == 4
    assert "premium_long" not in fit.tables.get("market", {})


def test_a_refit_gives_the_fit_but_leaves_the_capacity_to_the_backtest(wind):
    market, forecasts = settled(*wind, 7, 2, noise=0), read_forecasts(wind[1])
    config = refit(market, CONFIG, prices="index", forecasts=forecasts, protocol="causal")
    assert premiums(config) == pytest.approx([7, 2])
    assert (config.production.capacity, config.fitted_until) == (None, "2024-04-10")
    fitted = fit_of(market, wind[1]).config
    assert config.production.error_profile.tolist() == fitted.production.error_profile.tolist()
    assert premiums(refit(market, CONFIG, prices="simulated", forecasts=forecasts)) == [4, 4]
