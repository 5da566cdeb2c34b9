"""Fitting `auction_sigma`: how far the price moves from the auction to the opening."""

import numpy as np

from calibration._fitter import FitRequest
from calibration._series import FEWEST_STEPS
from calibration.desk._deliveries import Deliveries
from calibration.desk._keys import KeyFit, bounded, rounded
from jaxsoc.data import IntradayPrices
from jaxsoc.history import Timeline
from jaxsoc.intervals import ratio_interval

KEY = "auction_sigma"


def fit_auction_sigma(request: FitRequest, deliveries: Deliveries) -> KeyFit:
    """Take the root mean square of the first price that a backtest sees, less the auction's."""
    if KEY in request.frozen:
        return KeyFit()
    history, source = request.history, request.plan.source
    if not isinstance(request.plan.prices, IntradayPrices):
        return KeyFit.unfitted([KEY], "they need intraday trades or quotes, from --prices")

    def moves(timeline: Timeline) -> np.ndarray:
        quotes = source.quotes(history, timeline)
        assert quotes.seen is not None
        first = np.argmax(timeline.instants >= quotes.timeline.opening, axis=1)[:, None]
        auction = history.price.mean(timeline.start, timeline.end)
        return np.take_along_axis(quotes.seen, first, axis=1) - auction

    squares = np.vstack([moves(batch) for batch in deliveries.timelines()]) ** 2
    if (count := np.isfinite(squares).sum()) < FEWEST_STEPS:
        reason = f"{count} products have both prices, and at least {FEWEST_STEPS} are needed"
        return KeyFit.unfitted([KEY], reason)
    sums, counts = deliveries.daily(np.hstack([squares, np.isfinite(squares)])).T
    value = rounded(np.sqrt(sums.sum() / counts.sum()))
    ends = np.sqrt(ratio_interval(sums[counts > 0], counts[counts > 0]))
    return KeyFit(values={KEY: value}, estimates={KEY: bounded(value, *ends.tolist())})
