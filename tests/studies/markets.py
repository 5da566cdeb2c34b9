"""Small studies that several tests share, since each new shape costs a compilation."""

import dataclasses
import functools

from jaxsoc import Grid, Production, studies
from tests.backtest.markets import SHORT, hourly_market

GRID = Grid(31, 21, 61)  # Production nodes enough to see a small ε.
CALM_DAY = "2024-01-06"
FARM = dataclasses.replace(SHORT, production=Production(alpha=0.5, theta0=0.3))


def with_calm_day():
    market = hourly_market()
    market.loc[f"{CALM_DAY} 00:00Z" : "2024-01-07 01:00Z", ["forecast_mw", "actual_mw"]] = 15.0
    return market


@functools.cache
def small(name):
    simulated = {"days": 4, "paths": 2000}
    options = {
        "jump_intensity": simulated,
        "delivery_window": simulated | {"levels": (30, 60)},
        "trading_horizon": simulated | {"levels": (2, 3, 4)},
        "impact": {"levels": (0.1, 0.5, 2)},
        "value_function": {"grid": GRID},
    }
    if name == "regularisation":
        levels = (0.01, 0.03, 0.1, 0.3)
        return studies.regularisation(with_calm_day(), FARM, levels=levels, grid=GRID)
    return getattr(studies, name)(hourly_market(), SHORT, **options.get(name, {}))
