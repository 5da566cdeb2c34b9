"""From the user's files to the market table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from jaxsoc._files import StrPath
from jaxsoc.data._description import Description
from jaxsoc.data._joins import marked
from jaxsoc.data._options import MARKET_ROLES, PRICES, Options
from jaxsoc.data._period import BERLIN
from jaxsoc.data._series import FileSeries, Finding
from jaxsoc.data._timing import timing_of
from jaxsoc.data._zones import zone_code
from jaxsoc.data.market._auctions import main_auction_first
from jaxsoc.data.market._join import join
from jaxsoc.data.market._plausible import warn_of_implausible
from jaxsoc.data.market._regions import one_region
from jaxsoc.data.market._sums import summed
from jaxsoc.data.publishers import read_series, recognises
from jaxsoc.data.tables import Source, Table, Walker, as_list, or_refuse
from jaxsoc.errors import InputError, warn

_EXPECTED = (
    "a SMARD or ENTSO-E export, one of netztransparenz or Elexon, or a market table with the "
    "columns time, forecast_mw, actual_mw, capacity_mw, day_ahead_price (--column names those "
    "of any other table)"
)


def _recognises(options: Options, table: Table) -> object:
    own = options.of(table.name)
    names = [name for role in MARKET_ROLES for name in own.names(role)]
    expected = f"an export, or a table with {' and '.join(map(repr, names))}"
    return or_refuse(partial(recognises, options), expected if names else _EXPECTED)(table)


def _warn_of_unused_kinds(options: Options) -> None:
    for path, kind in options.kinds.items():
        if (str(path), "kind") not in options.description.used:
            warn(
                f"--kind {path.name}={kind} had no effect: it is for a file that is read, and "
                "holds SMARD's generation or one series of your own of that sort",
                stacklevel=2,
            )


def _warn_of_shared_stamp(series: Sequence[FileSeries], options: Options) -> None:
    """Meters stamp the end of an interval and exchanges its start, so one flag rarely fits both."""
    shifted = [s for s in series if s.shifted_by_flag]
    metered = [s.source for s in shifted if s.kind not in PRICES]
    for source in dict.fromkeys(s.source for s in shifted if metered and s.source not in metered):
        warn(
            f"{source}: --stamp end was applied to its prices too, which moves them one interval "
            f"earlier; for the meter alone give --stamp {metered[0]}=end, or use --describe",
            stacklevel=2,
        )


def _with_timing_columns(source: Source) -> Source:
    """A market table in memory, as its file would be."""
    if isinstance(source, pd.DataFrame) and source.attrs.get("timing"):
        return source.assign(**timing_of(source))
    return source


def assemble(
    series: Sequence[FileSeries], options: Options, on_read: Callable[[Finding], None] | None
) -> pd.DataFrame:
    """Join series into the market table, account for each, and warn of the implausible."""
    series = main_auction_first(one_region(series, options.zone))
    market = join(series, options)
    if zones := [s.area for s in series if s.kind == "day_ahead_price" and s.area]:
        market.attrs["zone"] = zone_code(zones[-1])
    warn_of_implausible(market, series, options)
    if on_read:
        for s in series:
            on_read(s.finding())
    return marked(market)


def read_market(
    sources: Source | Iterable[Source],
    *,
    technology: str = "onshore",
    zone: str | None = None,
    installed: float | None = None,
    timezone: str = BERLIN,
    kinds: Mapping[StrPath, str] | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    units: Mapping[str, str] | None = None,
    stamp: str = "start",
    decimal: str | None = None,
    date_order: str | None = None,
    forecast_published: str | None = None,
    actual_delay: float | None = None,
    interval: float | None = None,
    where: Mapping[str, str | Sequence[str]] | None = None,
    sum: bool = False,
    describe: StrPath | Mapping | Description | None = None,
    exclude: StrPath | None = None,
    on_read: Callable[[Finding], None] | None = None,
) -> pd.DataFrame:
    """Read wind forecasts, output and prices from your files, and join them in one market table.

    The sources may be publishers' exports, saved market tables or tables of your own.

    The result has a regular index `time` of interval starts in UTC, at the finest resolution
    present. Its columns are `forecast_mw`, `actual_mw`, `capacity_mw` and `day_ahead_price`, and
    `intraday_forecast_mw`, `imbalance_price` and `intraday_index` where a source has them. Missing
    is NaN. `attrs["timing"]` keeps each series' own intervals and its time of publication.

    Args:
        sources: A file, a folder, a DataFrame, or a list of them.
        technology: "onshore", "offshore", "both" or "solar".
        zone: The price zone, by code or name. Where files offer several, the default is DE-LU.
            `attrs["zone"]` of the result says which was taken.
        installed: The capacity in MW wherever no file gives it.
        timezone: The zone of your own tables' times without an offset, by name or as in "UTC+1".
            A zone that a file states comes first.
        kinds: For a file whose columns do not tell: its path, and what it holds, as "forecast".
        columns: For any other table, the name of the column for "time", "clock" (a time of day
            that stands apart), "end" and "turbine", and for any of "forecast", "actual",
            "capacity", "day_ahead_price", "intraday_forecast", "imbalance_price" and
            "intraday_index". A list of names is a sum for output, and a choice for the rest.
        units: The units of those columns, such as {"actual": "kWh"}, unless their names say.
        stamp: Whether the times of such a table are the "start" or the "end" of an interval.
        decimal: "point" or "comma", for your own tables in which every number reads both ways.
        date_order: "dmy" or "mdy", for files in which every date reads both ways.
        forecast_published: When the day-ahead forecast comes out, Central European time on the day
            before. By default "18:00" for a grid operator's exports, and before the auction for
            your own tables.
        actual_delay: The minutes from the end of an interval until its meter reading is known. By
            default 60 for exports, and 0 for your own tables.
        interval: The minutes that each row of your own tables lasts, if the stamps do not tell.
        where: The value, or list of values, that a row must have in a column to be read.
        sum: Whether to add up the turbines in the rows or files of your own tables.
        describe: A TOML file, or a mapping, from file names or patterns to settings like these.
        exclude: A file to pass over in a folder, such as the table that an earlier run wrote.
        on_read: Called with a `Finding` for each series that was taken.
    """
    told = {Path(path).expanduser().resolve(): kind for path, kind in (kinds or {}).items()}
    options = Options(
        technology=technology,
        zone=zone,
        installed=installed,
        timezone=str(timezone),
        kinds=told,
        columns=columns or {},
        units=units or {},
        stamp=stamp,
        decimal=decimal,
        date_order=date_order,
        forecast_published=forecast_published,
        actual_delay=actual_delay,
        interval=interval,
        where=where or {},
        sum=sum,
        describe=describe,
    )
    for path in told:
        if not path.is_file():
            raise InputError(f"--kind: {path}: no such file")
    listed = as_list(sources)
    walker = Walker(
        partial(_recognises, options),
        partial(read_series, options),
        _EXPECTED,
        None if exclude is None else Path(exclude).resolve(),
    )
    series = walker.walk([_with_timing_columns(source) for source in listed])
    _warn_of_unused_kinds(options)
    _warn_of_shared_stamp(series, options)
    series = summed(series, options)
    options.warn_of_unused(MARKET_ROLES)
    market = assemble(series, options, on_read)
    if any(isinstance(s, pd.DataFrame) and s.attrs.get("generated") for s in listed):
        market.attrs["generated"] = True
        return marked(market)
    return market
