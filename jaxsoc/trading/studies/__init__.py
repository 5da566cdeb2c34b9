"""The paper's experiments, which run on any market table and each return a `Study`.

Every study takes the `market` table and a `config` of the paper's model. It also takes the keywords
`capacity`, `delivery` and `timezone`, as `backtest` does, and a `seed`. Money is in the market
table's currency.
"""

from jaxsoc.trading.studies._many_days import delivery_window, jump_intensity, trading_horizon
from jaxsoc.trading.studies._one_day import (
    fans,
    impact,
    penalty,
    regularisation,
    stencil,
    value_function,
)
from jaxsoc.trading.studies._study import Study

__all__ = [
    "Study",
    "delivery_window",
    "fans",
    "impact",
    "jump_intensity",
    "penalty",
    "regularisation",
    "stencil",
    "trading_horizon",
    "value_function",
]
