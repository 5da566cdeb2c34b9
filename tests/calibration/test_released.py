"""Programs that were written against the last release keep working."""

import dataclasses

import numpy as np
import pytest

import calibration
from calibration import DeskFit, Fit, MarketFit, fit_market, refit
from calibration.desk import DESK_FITTED, fit_desk, refit_desk
from jaxsoc import Config, Price, Production
from jaxsoc._scenario import tables_of
from jaxsoc.data import generate_market
from jaxsoc.history import EVERY_DAY, History, Plan
from tests.calibration.desk_markets import CONFIG


@pytest.fixture(scope="module")
def market():
    return generate_market(12)


def single_fit(params):
    return Fit(params, {}, True, np.zeros(1), 100, 0.25, ())


def test_the_released_constants_can_be_imported():
    assert calibration.MODELS == ("desk", "paper")
    assert calibration.DESK_FITTED is DESK_FITTED
    assert {"error_weights", "error_profile"} <= set(DESK_FITTED["production"])
    assert calibration.MOST_PRODUCTS == 1000 and 15 in calibration.STEP_MINUTES


def test_single_fits_are_put_together_by_position():
    production, price = single_fit(Production(alpha=0.02)), single_fit(Price(sigma=3.0))
    alone = MarketFit(Config(), production)
    assert alone.config.production.alpha == 0.02
    assert (alone.frozen, alone.notes, alone.diagnostics) == ({}, (), {})

    both = MarketFit(Config(), production, price, None, {"rho": 0.25}, ("Ours.",))
    assert (both.config.price.sigma, both.config.price.rho) == (3.0, 0.25)
    assert str(both) == "Correlation\nOurs.\n\nFrozen: rho = 0.25"
    assert dataclasses.replace(both, notes=("New.",)).summary()["notes"] == ["New."]


@pytest.mark.slow
def test_a_fit_can_be_printed_after_its_price_is_taken_out(market):
    fit = fit_market(market, model="paper", frozen={"jump_intensity": 0, "rho": 0})
    wind = dataclasses.replace(fit, price=None)
    assert str(wind).startswith("Production") and list(wind.tables) == ["production"]


def test_the_desks_own_entry_points_give_what_the_general_ones_do(market):
    history, plan = History(market), Plan(prices="simulated")
    frozen, options = {"premium_long": 2.0}, {"most_products": 10, "seed": 0}
    fit = fit_desk(history, plan, CONFIG, EVERY_DAY, frozen, 0.5, progress=False, **options)
    assert str(fit) == str(fit_market(market, CONFIG, prices=None, frozen=frozen, held_out=0.5))
    refitted = refit_desk(history, plan, CONFIG, **options)
    assert tables_of(refitted) == tables_of(refit(market, CONFIG, prices=None))

    by_position = DeskFit(CONFIG, fit._parts, frozen, fit.days, fit.days["last"], None)
    assert (by_position.frozen, by_position.days) == (frozen, fit.days)
    assert by_position.estimates == fit.estimates
