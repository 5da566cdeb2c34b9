"""From the user's files to intraday prices."""

from collections.abc import Iterable, Mapping
from functools import partial

import pandas as pd

from jaxsoc._files import StrPath
from jaxsoc.data._options import Options
from jaxsoc.data._period import BERLIN
from jaxsoc.data.tables import Source, Walker, as_list
from jaxsoc.data.trades import _own
from jaxsoc.data.trades._prices import IntradayPrices


def read_intraday_prices(
    source: Source | Iterable[Source],
    *,
    timezone: str = BERLIN,
    decimal: str | None = None,
    date_order: str | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    describe: StrPath | Mapping | None = None,
    zone: str | None = None,
) -> IntradayPrices:
    """Read trades or quotes, in any order, from a file, a folder or a DataFrame.

    The columns are `delivery_start`, `delivery_end`, `time`, `price` (EUR/MWh) and, optionally,
    `volume`. The keywords are those of `read_market`.
    """
    options = Options(
        timezone=str(timezone),
        decimal=decimal,
        date_order=date_order,
        columns=columns or {},
        units=units or {},
        where=where or {},
        describe=describe,
        zone=zone,
    )
    walker = Walker(partial(_own.recognises, options), partial(_own.read, options), _own.EXPECTED)
    tables = walker.walk(as_list(source))
    options.warn_of_unused()
    return IntradayPrices(pd.concat(tables, ignore_index=True))
