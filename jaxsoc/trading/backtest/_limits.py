"""Caveats for products on which a model's rules are not a market's."""

import numpy as np
import pandas as pd

from jaxsoc.history import History, instants
from jaxsoc.model import DeskMarket, Market


def of_curtailment(history: History, days: pd.DataFrame, market: Market | DeskMarket) -> list[str]:
    """A note if the plant produces at negative prices, and cannot stop."""
    is_desk = isinstance(market, DeskMarket)
    if getattr(market, "curtailment_price", None) is not None:
        return []
    optimal = days[days["strategy"] == "optimal"]
    starts = instants(pd.DatetimeIndex(optimal["delivery_start"]))
    prices = history.price.mean(starts, starts + market.delivery_minutes)
    if not (count := np.count_nonzero((prices < 0) & (optimal["delivered_mwh"] > 0))):
        return []
    limit = (
        "The config has no curtailment_price"
        if is_desk
        else "Curtailment is not modelled (only the desk's model has it)"
    )
    return [
        f"On {count:,} of {len(optimal):,} products the day-ahead price is negative. {limit}, so "
        "every strategy delivers in full where a real plant might stop."
    ]
