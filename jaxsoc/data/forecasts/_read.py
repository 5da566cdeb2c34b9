"""From the user's files to forecast vintages."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from jaxsoc._files import StrPath
from jaxsoc.data._description import Description
from jaxsoc.data._options import VINTAGE_ROLES, Options
from jaxsoc.data._period import BERLIN
from jaxsoc.data.forecasts._join import join
from jaxsoc.data.forecasts._vintages import Forecasts
from jaxsoc.data.forecasts._zeros import without_placeholders
from jaxsoc.data.publishers import read_vintages, recognises_vintages
from jaxsoc.data.tables import Source, Table, Unusable, Walker, as_list, or_refuse
from jaxsoc.errors import warn

_EXPECTED = (
    "a table of forecasts, with the columns delivery_start, delivery_end, time, forecast_mw, "
    "or Elexon's wind forecast"
)
# Multiples of a high value of the file, which stands in for the unknown capacity.
_LOWEST, _HIGHEST = -0.1, 10.0


def _warn_of_absurd(table: Table, megawatts: pd.Series) -> None:
    """They stay: a rule that looked at the whole file would let later issues change the past."""
    high = megawatts[megawatts > 0].quantile(0.9, interpolation="lower")
    doubts = {
        "far below zero": megawatts < _LOWEST * np.nan_to_num(high),
        "far above the other forecasts": megawatts > _HIGHEST * high,
    }
    for doubt, rows in doubts.items():
        if rows.any():
            value = megawatts[rows].iloc[0]
            table.warn_of({f"{value:g} MW is {doubt}, and was read as written": rows})


def _read(options: Options, table: Table, _: Path | None) -> list[tuple[Table, pd.DataFrame]]:
    vintages = read_vintages(table, options)
    empty = vintages["forecast_mw"].isna()
    if empty.all():
        raise Unusable(f"{table.name}: no values of the forecast")
    table.warn_of({"left out, having no forecast, so that the issue before holds": empty})
    _warn_of_absurd(table, vintages["forecast_mw"])
    return [(table, vintages[~empty])]


def read_forecasts(
    source: Source | Iterable[Source],
    *,
    timezone: str = BERLIN,
    decimal: str | None = None,
    date_order: str | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    units: Mapping[str, str] | None = None,
    where: Mapping[str, str | Sequence[str]] | None = None,
    describe: StrPath | Mapping | Description | None = None,
) -> Forecasts:
    """Read successive wind forecasts, each with its time of issue, and return `Forecasts`.

    The `source` is a file, a folder, a DataFrame or a list of them, with rows in any order.

    The columns are `delivery_start`, `delivery_end`, `time` (of issue) and `forecast_mw`, whose
    name may state another unit, as `forecast_kw` does. Elexon's wind forecast (WINDFOR) is read
    as it comes. The keywords are those of `read_market`, with the roles "delivery_start",
    "delivery_end", "time" and "forecast".
    """
    options = Options(
        timezone=str(timezone),
        decimal=decimal,
        date_order=date_order,
        columns=columns or {},
        units=units or {},
        where=where or {},
        describe=describe,
    )
    accept = or_refuse(partial(recognises_vintages, options), _EXPECTED)
    found = Walker(accept, partial(_read, options), _EXPECTED).walk(as_list(source))
    options.warn_of_unused(VINTAGE_ROLES)
    forecasts = Forecasts(join(*zip(*found, strict=True)))
    if clause := without_placeholders(forecasts)[1]:
        warn(f"{clause}; fits leave them out", stacklevel=2)
    return forecasts
