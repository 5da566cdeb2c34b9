import numpy as np
import pandas as pd
import pytest

from jaxsoc.data import generate_market, read_market
from jaxsoc.errors import InputError
from jaxsoc.model import Production


def test_it_is_a_labelled_market_table_that_raises_no_doubt():
    market = generate_market(start="2024-06-01")
    assert len(market) == 60 * 96
    assert market.index[0] == pd.Timestamp("2024-05-31 22:00Z")
    assert market.notna().all(axis=None)
    again = read_market(market)
    pd.testing.assert_frame_equal(again, market)
    assert again.attrs["generated"] is True


def test_the_seed_decides():
    one, same, other = (generate_market(seed=seed) for seed in (1, 1, 2))
    assert one.equals(same)
    assert not np.allclose(one.actual_mw, other.actual_mw)


def test_it_behaves_like_a_market():
    market = generate_market(capacity=50)
    assert market.actual_mw.between(0, 50).all()
    assert market.day_ahead_price.corr(market.forecast_mw) < -0.3
    assert (market.day_ahead_price.resample("1h").nunique() == 1).all()
    errors = market[["forecast_mw", "intraday_forecast_mw"]].sub(market.actual_mw, axis=0)
    assert errors.intraday_forecast_mw.std() < 0.8 * errors.forecast_mw.std()

    # The quadratic variation of the error gives back the model's αθ₀.
    share, model = market.actual_mw / 50, Production()
    noise = (errors.forecast_mw.diff() / 50).pow(2).sum() / (2 * 0.25 * (share * (1 - share)).sum())
    assert noise == pytest.approx(float(model.alpha * model.theta0), rel=0.1)


@pytest.mark.parametrize(
    "options", [{"days": 0}, {"seed": -1}, {"start": "1/2/24"}, {"capacity": 0}]
)
def test_bad_arguments(options):
    with pytest.raises(InputError, match=next(iter(options))):
        generate_market(**options)
