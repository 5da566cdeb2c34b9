"""From the user's files to the market table."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePath

import numpy as np
import pandas as pd

from jaxsoc._files import StrPath
from jaxsoc.data._archives import HoldsTrades, Unusable
from jaxsoc.data._clock import BERLIN, MINUTE_US, clock_minutes
from jaxsoc.data._columns import (
    find_amounts,
    find_column,
    find_layout,
    name_of,
    named_columns,
    time_candidates,
    use_columns,
    usual_column,
    warn_of_misspelling,
)
from jaxsoc.data._description import EVERY_FILE, GIVEN, SPACING, Description, Found
from jaxsoc.data._forecasts import holds_vintages
from jaxsoc.data._intervals import warn_of_steps, widened
from jaxsoc.data._join import assemble, summed
from jaxsoc.data._layout import END, START, Amount, Layout, Template
from jaxsoc.data._market_table import (
    ACTUAL_DELAY,
    FORECAST_HOUR,
    MIDNIGHT,
    TIMING_COLUMNS,
    TIMING_NAMES,
    currency_of,
    interval_columns,
    is_saved_header,
    marked,
    price_name,
    timing_of,
)
from jaxsoc.data._names import listing, words
from jaxsoc.data._numbers import DECIMALS, read_number
from jaxsoc.data._options import (
    COLUMNS,
    LONGEST_MINUTES,
    MARKET_ROLES,
    OUTPUT,
    PRICES,
    SIGNAL,
    Options,
)
from jaxsoc.data._parts import is_several, titled_turbine, turbine_columns, with_advice
from jaxsoc.data._read import RepeatedTime, read
from jaxsoc.data._series import EVIDENT_SUM, TOLD_SUM, FileSeries, Finding, series_of
from jaxsoc.data._sniff import sniff
from jaxsoc.data._sources import Source, Walker, as_list, not_this
from jaxsoc.data._table import Rows, Table
from jaxsoc.data._trades import holds_trades
from jaxsoc.data._units import ENERGY, EURO, OUTPUT_UNITS
from jaxsoc.data.publishers import export_of
from jaxsoc.errors import InputError, warn

_TIMES = ("time", "time_utc", "timestamp", "timestamp_utc", "datetime", "zeit", "zeitstempel")
_OUTPUT_NAMES = {
    kind: [f"{kind}_{word}{unit}" for word in ("", "in_") for unit in OUTPUT_UNITS]
    for kind in OUTPUT
}
MARKET = Template(
    period=("time", "clock", "end"),
    amounts=tuple(COLUMNS),
    names={"time": _TIMES, "clock": (), "end": (), "capacity": ["capacity_mw"], **_OUTPUT_NAMES},
    is_series=True,
    has_zones=True,
)
_EXPECTED = (
    "a SMARD or ENTSO-E export, one of netztransparenz, Elexon or OMIE, or a market table with the "
    "columns time, forecast_mw, actual_mw, capacity_mw, day_ahead_price (--column names those of "
    "any other table)"
)
_FILE_WORDS = {
    "forecast": r"forecast|prognos|\bfc\b",
    "actual": r"actual|\bist\b|hochrechnung|realis|meter|measured",
    "intraday_forecast": r"intraday",
    "day_ahead_price": r"day.?ahead|spot|auction",
    "imbalance_price": r"imbalance|rebap",
    "intraday_index": r"intraday|\bid\d",
}
Reader = Callable[[Table, Options], list[FileSeries]]


def _signals(table: Table) -> list[Amount]:
    """Find the columns `signal_NAME`. One whose first cells hold words is no signal.

    Where a spreadsheet's user has rewritten `actual_mw` as 'Actual MW', 'Signal Load' is one too.
    """
    is_ours = bool(table.like("(forecast|actual)mw"))
    found = {}
    for at, name in enumerate(table.header):
        if name.isupper() or (is_ours and name.lower().startswith("signal ")):
            name = "_".join(name.lower().split()) if is_ours else name.lower()
        if name.lower().startswith(SIGNAL) and len(name) > len(SIGNAL):
            numbers = ([read_number(c, mark) for mark in DECIMALS] for c in table.first_cells(at))
            if not any(np.isinf(both).all() for both in numbers):
                found[SIGNAL + name[len(SIGNAL) :]] = at
    return [Amount(name, at) for name, at in found.items()]


def _one_role(table: Table, options: Options, roles: list[str], at: int) -> list[str]:
    """Choose among the roles that one column was named for, if the file's name tells."""
    if all(map(options.describes_column, roles)) and len(roles) > 1 and not _by_name(table, roles):
        return roles
    kept = _by_name(table, roles) or roles
    because = ", going by the file's name" if len(kept) == 1 else ""
    table.warn(
        f"{table.header[at]!r} was read as {' and as '.join(kept)}{because}; "
        f"--kind FILE={kept[0]} says what a file holds"
    )
    return kept


def _by_name(table: Table, roles: list[str]) -> list[str]:
    stem = words(PurePath(table.name).stem)
    fitting = [role for role in roles if re.search(_FILE_WORDS.get(role, role), stem)]
    return fitting if len(fitting) == 1 else []


def _amounts(table: Table, options: Options) -> list[Amount]:
    """Find the column of each kind of series, with what `kind` and the file's name say of it."""
    columns: dict[str, tuple[int, ...]] = {}
    for amount in find_amounts(table, options, MARKET):
        columns[amount.role] = (*columns.get(amount.role, ()), amount.at)
        use_columns(table, options, amount.role, [amount.at])
    roles = {role: role for role in columns}
    if (told := options.kind) is not None:
        alike = [role for role in columns if (role in PRICES) == (told in PRICES)]
        alike = [role for role in alike if role in OUTPUT and told in OUTPUT] or alike
        if told in columns or len({columns[role] for role in alike}) == 1:
            role = told if told in columns else alike[0]
            roles = {k: r for k, r in roles.items() if columns[r] != columns[role]} | {told: role}
            options.use("kind")
    for shared in dict.fromkeys(columns[role] for role in roles.values()):
        if len(twins := [kind for kind, role in roles.items() if columns[role] == shared]) > 1:
            for kind in set(twins) - set(_one_role(table, options, twins, shared[0])):
                del roles[kind]
    return [Amount(kind, at, named_as=role) for kind, role in roles.items() for at in columns[role]]


def _sum_name(table: Table, options: Options, role: str) -> str | None:
    """Name the sum that a role's series are a part of. --sum passes over a market table."""
    if role in PRICES:
        return None
    is_named, is_described = bool(named_columns(table, options, role)), options.is_described("sum")
    if options.sum and (is_named or is_described or not options.columns.keys() & OUTPUT):
        return TOLD_SUM
    if is_named and is_several(options, role):
        return " + ".join(options.names(role))
    if is_named and not is_described and _names_turbines(table, options):
        return EVIDENT_SUM
    return None


def _names_turbines(table: Table, options: Options) -> bool:
    return bool(options.turbine or titled_turbine(table) or turbine_columns(table, options))


def _timing(table: Table, rows: Rows, amount: Amount) -> np.ndarray:
    values = np.nan_to_num(rows[amount])
    most = 24 if amount.role == FORECAST_HOUR else LONGEST_MINUTES
    if (wrong := (values < 0) | (values > most)).any():
        cause = f"{amount.role} must be from 0 to {most:,}, not {values[wrong][0]:g}"
        raise table.error(cause, rows.lines[wrong][0])
    return values


def _own_rows(table: Table, layout: Layout, rows: Rows, amount: Amount, is_guess: bool) -> Rows:
    """Return the rows of one column, in which a value that comes once an hour lasts the hour."""
    is_level = amount.role not in OUTPUT
    wide = widened(rows, ~np.isnan(rows[amount]), at_end=layout.stamp == "end", is_level=is_level)
    if wide is None:
        return rows
    before = (rows[END] - rows[START])[np.isin(rows.lines, wide.lines)]
    after = wide[END] - wide[START]
    first = np.argmax(after > before)
    remark = (
        f"{table.header[amount.at]!r} has a value every {after[first] // MINUTE_US} min, which was "
        f"taken to last that long; --interval {before[first] // MINUTE_US} leaves gaps"
    )
    if is_guess and not is_level:
        table.warn(remark, wide.lines[first])
    else:
        table.notes.append(remark)
    is_energy = amount.unit is not None and amount.unit.measure == ENERGY
    return wide | {amount: wide[amount] * before / after} if is_energy else wide


def _is_saved(table: Table) -> bool:
    """Say whether a table is a file as `write_market` wrote it."""
    if table.name == "DataFrame" or not is_saved_header(table.header):
        return False
    return table.first_cells(0)[0].endswith("+00:00")


def _own_series(table: Table, options: Options) -> list[FileSeries]:
    """Read a table of the user's into one series for each column and turbine."""
    amounts = _amounts(table, options)
    sums = {a.role: _sum_name(table, options, a.named_as or a.role) for a in amounts}
    is_summed = bool({TOLD_SUM, EVIDENT_SUM} & set(sums.values()))
    facts = {name: find_column(table, name) for name in TIMING_NAMES}
    more = [Amount(name, at) for name, at in facts.items() if at is not None]
    if not is_summed:  # A signal belongs to the whole plant, so single turbines give none.
        more += _signals(table)
    taken = {amount.at for amount in amounts}
    amounts += [amount for amount in more if amount.at not in taken]
    layout = sniff(table, options, MARKET, is_summed=is_summed, amounts=amounts)
    warn_of_misspelling(table, layout, [n for k, n in COLUMNS.items() if not layout.of_role(k)])
    try:
        all_rows = read(table, layout)
    except RepeatedTime as error:
        raise with_advice(error, table, options, layout) from None

    timing = {amount.role: amount for amount in layout.amounts if amount.role in TIMING_NAMES}
    filled = {a.role for a in layout.amounts if a.role in sums and not np.isnan(all_rows[a]).all()}
    filled -= {"capacity"}
    is_open = layout.interval is None and not options.is_described("interval")
    # Our own files have a row for every step, and state the intervals that are longer.
    has_own_steps = layout.interval is not None or (is_open and _is_saved(table))
    series = []
    for labels, own in all_rows.groups(layout.parts).items():
        rows = all_rows.take(own)
        turbine = " ".join(labels).strip() or options.turbine or titled_turbine(table)
        if is_open and "stamp" in layout.origins and set(sums) != {"capacity"}:
            warn_of_steps(table, rows, filled <= set(PRICES))
        for amount in (amount for amount in layout.amounts if amount.role not in timing):
            kind, role, own_rows = amount.role, amount.named_as or amount.role, rows
            may_widen = kind in PRICES or named_columns(table, options, role) or len(filled) > 1
            may_widen = may_widen and kind in sums and interval_columns(kind)[0] not in timing
            if may_widen and not has_own_steps:
                own_rows = _own_rows(table, layout, rows, amount, is_guess=is_open)
            part = [turbine] if is_summed else []
            part += [table.header[amount.at]] if is_several(options, role) else []
            stated = [timing[name] for name in TIMING_COLUMNS.get(kind, ()) if name in timing]
            series.append(
                replace(
                    series_of(table, own_rows, amount),
                    timing={fact.role: _timing(table, own_rows, fact) for fact in stated},
                    shares_rows=len(filled) > 1,
                    area=layout.area,
                    is_own=True,
                    sum=sums.get(kind),
                    turbine=None if None in part else " ".join(map(str, part)) or None,
                )
            )
    _record_own(table, options, layout, series, is_summed)
    return series


def _record_own(
    table: Table, options: Options, layout: Layout, series: list[FileSeries], is_summed: bool
) -> None:
    """Add to the table's entry what only its rows could tell."""
    entry = options.description.found[table.name]
    lengths = np.unique(np.concatenate([s.end - s.start for s in series])) // MINUTE_US
    if "stamp" in entry and "interval" not in entry:
        is_even = len(lengths) == 1 and lengths[0] <= 60 and 60 % lengths[0] == 0
        interval = int(lengths[0]) if is_even else SPACING
        entry["interval"] = Found(interval, "as the times are spaced")
    if is_summed and options.turbine and not layout.parts:
        options.use("turbine")
        entry["turbine"] = Found(options.turbine, GIVEN)
    if not is_summed and _names_turbines(table, options):
        entry["sum"] = Found(False)


def _reader_of(options: Options, table: Table) -> Reader:
    """Choose the reader for a header, or raise `Unusable` with the reason why there is none."""
    options = options.of(table.name)
    has_time = named_columns(table, options, "time") or table.header[:1] == [""]
    has_time = has_time or usual_column(table, MARKET, "time") is not None
    if has_time and (find_amounts(table, options, MARKET) or _signals(table)):
        reader: Reader | None = _own_series
    elif (export := export_of(table)) and export.is_sure(table):
        reader = export.series
    else:
        layout = find_layout(table, options, MARKET)
        reader = _own_series if layout.amounts and layout.times else export and export.series
    if holds_vintages(table, options):
        raise Unusable(f"{table.name}: holds forecasts by time of issue, for --forecasts")
    if reader is not None:
        return reader
    if holds_trades(table, options):
        raise HoldsTrades(f"{table.name}: holds trades, for --prices")
    if layout.amounts:
        raise Unusable(f"{table.name}: {_no_times(table, options, layout)}")
    names = [name for role in COLUMNS for name in options.names(role)]
    if names:
        raise not_this(table, f"an export, or a table with {' or '.join(map(repr, names))}")
    if role := next(filter(table.like, OUTPUT), None):
        raise Unusable(
            f"{table.name}: {role!r} states no unit; give --column {role}=NAME and "
            f"--unit {role}=UNIT, where the unit is MW, kW, MWh or kWh"
        )
    raise not_this(table, _EXPECTED)


def _no_times(table: Table, options: Options, layout: Layout) -> str:
    """Say why a table with values has no column of times."""
    found = [name_of(table, at) for at in time_candidates(table, layout.positions)]
    if options.names("time"):
        cause = f"has no column {listing(options.names('time'))} for its times"
    elif found:
        cause = f"its times could be those of {listing(found)}"
    else:
        cause = "no column was found that holds its times"
    return f"{cause}; give --column time=NAME; its columns are {listing(table.header)}"


def _as_published(series: FileSeries, options: Options, entry: dict[str, Found]) -> FileSeries:
    """Give a series the times of publication that the user states."""
    timing = dict(series.timing)
    if series.kind == "forecast" and options.forecast_published is not None:
        minutes = clock_minutes("", options.forecast_published)
        timing[FORECAST_HOUR] = MIDNIGHT if minutes == 0 else minutes / 60
        options.use("forecast_published")
        entry["forecast_published"] = Found(options.forecast_published, GIVEN)
    if series.kind == "actual" and options.actual_delay is not None:
        timing[ACTUAL_DELAY] = float(options.actual_delay)
        options.use("actual_delay")
        entry["actual_delay"] = Found(options.actual_delay, GIVEN)
    return replace(series, timing=timing)


def _read_series(options: Options, table: Table, path: Path | None) -> list[FileSeries]:
    """Read the market series in a table, whether it is a publisher's export or the user's own."""
    reader, options = _reader_of(options, table), options.of(table.name)
    if path and (told := options.kinds.get(path.resolve())):
        origins = {**(options.origins or {}), "kind": str(path.resolve())}
        options = replace(options, kind=told, origins=origins)
    try:
        series = reader(table, options)
        # A turbine without any reading is still a part of its farm.
        if not (filled := [s for s in series if s.has_values or s.sum]):
            what = ", ".join(repr(s.label) for s in series) or f"{options.technology} generation"
            raise Unusable(f"{table.name}: no values in {what}")
    except Unusable:
        options.description.found.pop(table.name, None)
        raise
    if options.kind in {s.kind for s in filled}:
        options.use("kind")
    if reader is not _own_series:
        options.use("zone", "technology")
    elif options.technology == "solar":
        options.use("technology")
    return [_as_published(s, options, options.description.found[table.name]) for s in filled]


def _as_saved(source: Source) -> Source:
    """Give a market table in memory the columns that its file would have."""
    if not isinstance(source, pd.DataFrame):
        return source
    if source.attrs.get("timing"):
        source = source.assign(**timing_of(source))
    if (currency := currency_of(source)) != EURO:
        source = source.rename(columns={name: price_name(name, currency) for name in PRICES})
    return source


def _for_all_files(options: Options) -> Options:
    """Return the options for joining the tables, and record those that a description must keep."""
    overall, entry = options.overall, {}
    for name in ("technology", "zone", "installed"):
        was_used = any(setting == name for _, setting in options.description.used)
        if was_used or name == "installed":
            overall.use(name)
            if (value := getattr(overall, name)) != getattr(Options, name):
                entry[name] = Found(value, GIVEN)
    if entry:
        options.description.found[EVERY_FILE] = entry
    return overall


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
    currency: str | None = None,
    missing: Mapping[str, float | Sequence[float]] | None = None,
    stamp: str = "start",
    decimal: str | None = None,
    date_order: str | None = None,
    forecast_published: str | None = None,
    actual_delay: float | None = None,
    interval: float | None = None,
    where: Mapping[str, str | Sequence[str]] | None = None,
    sum: bool = False,
    cumulative: bool = False,
    describe: StrPath | Mapping | Description | None = None,
    describe_out: StrPath | None = None,
    exclude: StrPath | None = None,
    on_read: Callable[[Finding], None] | None = None,
) -> pd.DataFrame:
    """Read wind forecasts, output and prices from your files, and join them in one market table.

    The sources may be publishers' exports, saved market tables or tables of your own.

    The result has a regular index `time` of interval starts in UTC, at the finest resolution
    present. Its columns are `forecast_mw`, `actual_mw`, `capacity_mw` and `day_ahead_price`, and
    `intraday_forecast_mw`, `imbalance_price`, `imbalance_price_short`, `imbalance_price_long` and
    `intraday_index` where a source has them. Missing is NaN. `attrs["timing"]` keeps each series'
    own intervals and its time of publication, and `attrs["currency"]` any currency but EUR.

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
            "capacity", "intraday_forecast" and the prices. A list of names is a sum for output, and
            a choice for the rest. "#3" is the third column.
        units: The units of those columns, such as {"actual": "kWh"}, unless their names say.
        currency: The code of the currency of prices that state none; by default EUR.
        missing: The numbers that stand for no value, such as {"imbalance_price": 0}.
        stamp: Whether the times of such a table are the "start" or the "end" of an interval.
        decimal: "point" or "comma", for your own tables in which every number reads both ways.
        date_order: "dmy" or "mdy", for files in which every date reads both ways.
        forecast_published: When the day-ahead forecast comes out, on the venue's clock on the day
            before. By default "18:00" for a grid operator's exports, and before the auction for
            your own tables.
        actual_delay: The minutes from the end of an interval until its meter reading is known. By
            default 60 for exports, and 0 for your own tables.
        interval: The minutes that each row of your own tables lasts, if the stamps do not tell.
        where: The value, or list of values, that a row must have in a column to be read.
        sum: Whether to add up the turbines in the rows or files of your own tables.
        cumulative: Whether your meter's column of energy is a running total.
        describe: A TOML file, or a mapping, from file names or patterns to settings like these.
        describe_out: A TOML file to write how each file was read, which `describe` takes.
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
        currency=currency,
        missing=missing or {},
        stamp=stamp,
        decimal=decimal,
        date_order=date_order,
        forecast_published=forecast_published,
        actual_delay=actual_delay,
        interval=interval,
        where=where or {},
        sum=sum,
        cumulative=cumulative,
        describe=describe,
    )
    for path in told:
        if not path.is_file():
            raise InputError(f"--kind: {path}: no such file")
    listed = as_list(sources)
    passed_over = options.description.own_files(exclude, describe_out)
    walker = Walker(
        partial(_reader_of, options), partial(_read_series, options), _EXPECTED, passed_over
    )
    series = summed(walker.walk([_as_saved(source) for source in listed]), options)
    for path, kind in told.items():
        if (str(path), "kind") not in options.description.used:
            warn(
                f"--kind {path.name}={kind} had no effect: it is for a file that is read, and "
                "holds SMARD's generation or one series of your own of that sort",
                stacklevel=2,
            )
    overall = _for_all_files(options)
    options.finish(MARKET_ROLES)
    market = assemble(series, overall, on_read)
    if describe_out is not None:
        options.description.write_found(describe_out)
    if any(isinstance(s, pd.DataFrame) and s.attrs.get("generated") for s in listed):
        market.attrs["generated"] = True
        return marked(market)
    return market
