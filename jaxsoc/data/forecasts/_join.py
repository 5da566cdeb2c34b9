"""From the rows of several tables to one row for each issue and interval."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxsoc.data.publishers import DELIVERY_TIMES
from jaxsoc.data.tables import Table, listing, show
from jaxsoc.errors import InputError, warn


def _without_repeats(tables: Sequence[Table], rows: pd.DataFrame) -> pd.DataFrame:
    """Files may repeat a value, but not contradict it."""
    times = rows[list(DELIVERY_TIMES)].to_numpy()
    values = rows["forecast_mw"].to_numpy() + 0.0  # Makes -0.0 the same as 0.0.
    order = np.lexsort((values, *times.T[::-1]))
    rows, times, values = rows.iloc[order], times[order], values[order]
    repeats = (times[1:] == times[:-1]).all(axis=1)
    # A change of unit may have rounded one of the two.
    if (clash := repeats & ~np.isclose(values[1:], values[:-1], rtol=1e-12, atol=0)).any():
        at = int(clash.argmax())
        (one, line), (other, other_line) = rows.index[at : at + 2]
        raise tables[one].error(
            line,
            f"the forecast issued at {show(times[at, 2])} for {show(times[at, 0])} is "
            f"{values[at]:.12g} MW, but {values[at + 1]:.12g} MW in "
            f"{tables[other].place(other_line)}; keep one, or give each its own time of issue",
        )
    return rows.assign(forecast_mw=values)[np.append(True, ~repeats)]


def join(tables: Sequence[Table], parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The rows of all tables. Those that name a `turbine` are added, where all have a value."""
    rows = pd.concat(parts, keys=range(len(tables)))
    turbines = rows.pop("turbine") if "turbine" in rows else None
    if turbines is None or turbines.isna().all():
        return _without_repeats(tables, rows)
    if turbines.isna().any():
        name = tables[turbines.isna().idxmax()[0]].name
        raise InputError(f'{name}: is no part of the sum; give it sum = true and turbine = "NAME"')
    values = pd.DataFrame(
        {
            name: _without_repeats(tables, own).set_index(list(DELIVERY_TIMES))["forecast_mw"]
            for name, own in rows.groupby(turbines.to_numpy())
        }
    )
    if (partial := values.isna().any(axis=1)).any():
        start, _, issued = first = partial.idxmax()
        absent = listing(values.columns[values.loc[first].isna()], 5)
        cause = f"first that issued at {show(issued)} for {show(start)}, without {absent}"
        if partial.all():
            raise InputError(f"no forecast has all {values.shape[1]} parts of its sum, {cause}")
        warn(
            f"left out {partial.sum():,} of {len(partial):,} forecasts that lack a part of their "
            f"sum, so that the issue before holds, {cause}",
            stacklevel=2,
        )
    return values[~partial].sum(axis=1).reset_index(name="forecast_mw")
