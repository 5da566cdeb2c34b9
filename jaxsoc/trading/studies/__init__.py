"""The paper's experiments, which run on any market table and each return a `Study`.

Every study takes the `market` table and a `config` of the paper's model. It also takes the keywords
`capacity`, `delivery` and `timezone`, as `backtest` does, and a `seed`.
"""

from jaxsoc.trading.studies._pictures import fans, stencil
from jaxsoc.trading.studies._result import Study
from jaxsoc.trading.studies._sensitivity import delivery_window, jump_intensity, trading_horizon
from jaxsoc.trading.studies._trajectories import impact, penalty
from jaxsoc.trading.studies._values import regularisation, value_function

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
