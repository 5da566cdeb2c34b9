"""Keeping the prices of the main day-ahead auction apart from those of other auctions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxsoc.data._series import FileSeries
from jaxsoc.data.tables import show
from jaxsoc.errors import warn


def _span(series: FileSeries) -> tuple[int, int]:
    known = ~np.isnan(series.values)
    return series.start[known][0], series.end[known][-1]


def main_auction_first(series: Sequence[FileSeries]) -> list[FileSeries]:
    """The series, with another auction's prices only outside the periods of the main one's."""
    main = [s for s in series if s.kind == "day_ahead_price" and not s.auction]
    spans = [_span(s) for s in main]
    kept = []
    for s in series:
        if not s.auction:
            kept.append(s)
            continue
        free = np.ones(len(s.values), dtype=bool)
        for first, last in spans:
            free &= (s.end <= first) | (s.start >= last)
        if np.isnan(s.values[free]).all():
            doubt = f"left out the prices of {s.auction}, since those of the main auction are given"
        else:
            kept.append(replace(s, start=s.start[free], end=s.end[free], values=s.values[free]))
            since, until = map(show, _span(kept[-1]))
            doubt = (
                f"the prices taken from {since} to {until} are those of {s.auction}, not of the "
                "main day-ahead auction; add an export of that one, which then wins"
            )
        warn(f"{s.source}: {doubt}", stacklevel=2)
    return kept
