"""Vintages of exactly 0 MW that stand in for a missing forecast."""

import numpy as np
import pandas as pd

from jaxsoc.data.forecasts._vintages import Forecasts
from jaxsoc.data.tables import MINUTE_US, show

# Shares of a high forecast, which stands in for the unknown capacity.
_LEAST_FALL, _SURE_FALL = 0.02, 0.25
_LONGEST_HOLE = 4 * 60 * MINUTE_US


def _rows(forecasts: Forecasts) -> pd.DataFrame:
    """In the order of issue, and then of delivery."""
    issues, times = forecasts._issues, np.empty_like(forecasts._start)
    times[forecasts._rows[1:]] = issues[forecasts._keys[1:] % (len(issues) + 1) - 1]
    columns = {"delivery_start": forecasts._start, "delivery_end": forecasts._end, "time": times}
    rows = pd.DataFrame({**columns, "forecast_mw": forecasts._megawatts})
    return rows.sort_values(["time", "delivery_start"], ignore_index=True)


def _least_falls(others: pd.DataFrame, times: np.ndarray) -> np.ndarray:
    """The MW from which a fall to zero is no revision, by the issues up to each time."""
    megawatts = others["forecast_mw"]
    revisions = megawatts.groupby([others["delivery_start"], others["delivery_end"]]).diff().abs()
    high = megawatts.groupby(others["time"]).max().expanding().quantile(0.9, "lower")
    typical = revisions.where(revisions > 0).groupby(others["time"]).median().expanding().median()
    falls = np.fmin(_SURE_FALL * high, np.maximum(_LEAST_FALL * high, 10 * typical))
    return falls.where(high > 0).reindex(times, method="ffill").to_numpy()


def _placeholders(rows: pd.DataFrame) -> np.ndarray:
    """Issues after a row's own and after its delivery began have no say, so refits stay causal."""
    zero = (rows["forecast_mw"] == 0).to_numpy()
    if zero.all():
        return zero
    others, found = rows[~zero], zero.copy()
    start, end, time = (rows[name].to_numpy()[zero] for name in rows.columns[:3])
    latest, begun = Forecasts(others).latest, np.maximum(time, start)
    level = latest(start / MINUTE_US, end / MINUTE_US, time / MINUTE_US)
    later = latest(start / MINUTE_US, end / MINUTE_US, begun / MINUTE_US)
    # Where every issue has the zero, the same issue's values on both sides may show a hole.
    by_issue = others.reindex(rows.index).groupby(rows["time"])
    before, after = by_issue.ffill()[zero], by_issue.bfill()[zero]
    sides = np.minimum(before["forecast_mw"], after["forecast_mw"])
    sides = sides.where(after["delivery_start"] - before["delivery_end"] <= _LONGEST_HOLE)
    falls = _least_falls(others, time)
    is_first = np.isnan(level)
    found[zero] = (level > falls) | (is_first & (later > _least_falls(others, begun)))
    found[zero] |= is_first & (sides.to_numpy() > falls)
    return found


def without_placeholders(
    forecasts: Forecasts, first: float = -np.inf, last: float = np.inf
) -> tuple[Forecasts, str]:
    """Drop the forecasts of 0 MW that stand in for a missing one.

    The result also has a clause that names those delivered from `first` to `last`, if any. Both are
    minutes since 1970. Vintages that are all zero stay, and are all named.
    """
    if not (forecasts._megawatts == 0).any():
        return forecasts, ""
    rows = _rows(forecasts)
    found = _placeholders(rows)
    rest = Forecasts(rows[~found]) if 0 < found.sum() < len(found) else forecasts
    inside = (rows["delivery_end"] / MINUTE_US > first) & (
        rows["delivery_start"] / MINUTE_US < last
    )
    if (named := rows[found & inside]).empty:
        return rest, ""
    start, time = named["delivery_start"].iloc[0], named["time"].iloc[0]
    return rest, (
        f"0 MW looks like a placeholder in {len(named):,} of the forecast vintages, first in the "
        f"issue of {show(time)} for {show(start)}"
    )
