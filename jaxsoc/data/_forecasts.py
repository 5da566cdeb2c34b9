"""Successive wind forecasts (vintages), each with its time of issue."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsoc._files import StrPath
from jaxsoc.data._archives import Unusable
from jaxsoc.data._clock import BERLIN, MINUTE_US, as_index, show
from jaxsoc.data._columns import find_column
from jaxsoc.data._description import GIVEN, Description, Found
from jaxsoc.data._layout import END, START, Template
from jaxsoc.data._names import listing
from jaxsoc.data._options import COLUMNS, DELIVERY, VINTAGE_ROLES, Options
from jaxsoc.data._read import DELIVERY_TIMES, FORECAST, read, warn_of_late
from jaxsoc.data._sniff import layout_of_header, sniff
from jaxsoc.data._sources import Source, Walker, as_list, not_this
from jaxsoc.data._table import Table
from jaxsoc.data._units import OUTPUT_UNITS
from jaxsoc.data.publishers import vintages_of
from jaxsoc.errors import InputError, warn

VINTAGES = Template(
    DELIVERY,
    moments=("time",),
    amounts=("forecast",),
    names={
        "time": ("time", "issue_time", "issued_at", "publish_time", "forecast_time", "issue_date"),
        "forecast": (*(f"forecast_{unit}" for unit in OUTPUT_UNITS), "forecast"),
    },
    needed=("delivery_start", "forecast"),
    has_zones=True,
    has_issues=True,
    has_even_steps=True,
)
_EXPECTED = (
    "a table of forecasts, with the columns delivery_start, delivery_end, time, forecast_mw, "
    "or the wind forecast of Elexon or Energinet (--column names those of any other table)"
)
MAX_OVERLAPS = 50_000_000
_BATCH = 2**15  # Queries at a time, so that their arrays stay in the cache.


class Forecasts:
    """Successive forecasts of output, each with its time of issue. `read_forecasts` makes one.

    Attributes:
        vendor: the name of their file or folder, by which a fit tells several vendors apart.
    """

    vendor = ""

    def __init__(self, vintages: pd.DataFrame) -> None:
        start, end, time = (vintages[name].to_numpy(np.int64) for name in DELIVERY_TIMES)
        # Of two rows that cover an instant the later one counts: the newer, and then the shorter.
        order = np.lexsort((start, start - end, time))
        self._start, self._end = start[order], end[order]
        self._megawatts = vintages["forecast_mw"].to_numpy(float)[order]
        self._issues, issue = np.unique(time[order], return_inverse=True)

        # Time is cut into cells at every start and end. Cell i ends at edge i.
        self._edges = np.unique(np.append(start, end))
        first, last = (np.searchsorted(self._edges, at) for at in (self._start, self._end))
        counts = last - first
        if counts.sum() - len(counts) > MAX_OVERLAPS:
            row = counts.argmax()
            raise InputError(
                f"the forecasts' intervals overlap more than {MAX_OVERLAPS:,} times; is the one "
                f"from {show(self._start[row])} to {show(self._end[row])} meant to be so long?"
            )
        rows = np.repeat(np.arange(len(counts)), counts)
        cells = np.arange(len(rows)) + (last + 1 - np.cumsum(counts))[rows]
        order = np.argsort(cells, kind="stable")
        self._keys = np.append(-1, self._key(cells, issue[rows] + 1)[order])
        self._rows = np.append(-1, rows[order])

    def __repr__(self) -> str:
        return f"<Forecasts: {len(self._start):,} values in {len(self._issues):,} issues>"

    @property
    def products(self) -> pd.DataFrame:
        """A table of the intervals that have a forecast, sorted.

        Its columns are `delivery_start` and `delivery_end`, in UTC.
        """
        pairs = pd.DataFrame(
            {"delivery_start": as_index(self._start), "delivery_end": as_index(self._end)}
        )
        return pairs.drop_duplicates().sort_values(list(pairs), ignore_index=True)

    def rows(self) -> pd.DataFrame:
        """Return the rows that these forecasts were made of, in the order of issue and delivery."""
        times = np.empty_like(self._start)
        times[self._rows[1:]] = self._issues[self._keys[1:] % (len(self._issues) + 1) - 1]
        columns = dict(zip(DELIVERY_TIMES, (self._start, self._end, times), strict=True))
        rows = pd.DataFrame(columns | {"forecast_mw": self._megawatts})
        return rows.sort_values(["time", "delivery_start"], ignore_index=True)

    def latest(
        self,
        starts: Float[np.ndarray, "*#shape"],
        ends: Float[np.ndarray, "*#shape"],
        times: Float[np.ndarray, "*#shape"],
    ) -> Float[np.ndarray, "*shape"]:
        """Return the mean MW from `starts` to `ends`, as last forecast at or before `times`.

        All three are minutes since 1970, UTC, and broadcast. Each part of a delivery takes the
        last issue that covers it, and within one issue the shortest interval. The result is NaN
        if any part has no forecast yet.
        """
        asked = np.broadcast_arrays(*(np.asarray(each, float) for each in (starts, ends, times)))
        result = np.full(asked[0].size, np.nan)
        for first in range(0, len(result), _BATCH):
            batch = slice(first, first + _BATCH)
            start, end, time = (np.round(each.flat[batch] * MINUTE_US) for each in asked)
            inside = (self._edges[0] <= start) & (start < end) & (end <= self._edges[-1])
            inside &= ~np.isnan(time)
            result[batch][inside] = self._means(start[inside], end[inside], time[inside])
        return result.reshape(asked[0].shape)

    def _key(
        self, cells: Int[np.ndarray, " n"], issued: Int[np.ndarray, " n"]
    ) -> Int[np.ndarray, " n"]:
        """One number that sorts by cell, and then by how many issues are out."""
        return cells * (len(self._issues) + 1) + issued

    def _row(
        self, cells: Int[np.ndarray, " n"], issued: Int[np.ndarray, " n"]
    ) -> Int[np.ndarray, " n"]:
        """The row that counts in each cell once so many issues are out, or -1 for none."""
        keys = self._key(cells, issued)
        at = np.searchsorted(self._keys, keys, side="right") - 1
        return np.where(self._keys[at] > keys - issued, self._rows[at], -1)

    def _means(
        self,
        starts: Float[np.ndarray, " n"],
        ends: Float[np.ndarray, " n"],
        times: Float[np.ndarray, " n"],
    ) -> Float[np.ndarray, " n"]:
        """Walk through the cells of all deliveries at once, from the first of each."""
        cells = np.searchsorted(self._edges, starts, side="right")
        issued = np.searchsorted(self._issues, times, side="right")
        means, pending = np.zeros(len(starts)), np.arange(len(starts))
        lengths, since, rows = ends - starts, starts, self._row(cells, issued)
        while len(pending):
            reached = np.minimum(self._edges[cells], ends)
            more = (reached < ends) & (rows >= 0)
            following = np.full(len(rows), -1)
            following[more] = self._row(cells[more] + 1, issued[more])
            # One term for each run of a row: later issues cut cells, which would change rounding.
            changes = ~more | (following != rows)
            megawatts = np.where(rows >= 0, self._megawatts[rows], np.nan)
            means[pending] += np.where(changes, megawatts * ((reached - since) / lengths), 0)
            since = np.where(changes, reached, since)
            pending, ends, lengths, since, rows, cells, issued = (
                each[more] for each in (pending, ends, lengths, since, following, cells + 1, issued)
            )
        return means


def _template_of(options: Options, table: Table) -> Template:
    """Choose the template for a header, or raise `Unusable`.

    One column may be lacking, so that the message can name it. A table of trades has all the times
    too, and is told apart by its price.
    """
    if template := vintages_of(table):
        return template
    layout = layout_of_header(table, options, VINTAGES)
    are_trades = not layout.amounts and find_column(table, "price") is not None
    has_all_times = len(layout.times) == 2 and layout.end is not None and not are_trades
    if has_all_times or layout.leads or (layout.amounts and START in layout.times):
        return VINTAGES
    raise not_this(table, _EXPECTED)


def holds_vintages(table: Table, options: Options) -> bool:
    """Say whether a table holds vintages, whose `time` is not that of a market table."""
    if vintages_of(table):
        return not any(map(options.names, COLUMNS))
    if "time" in options.columns or find_column(table, *DELIVERY) is None:
        return False
    layout = layout_of_header(table, options, VINTAGES)
    if len(layout.times) < 2 or layout.end is None or not layout.amounts:
        return False
    kinds = COLUMNS.keys() - {"forecast"}
    return all(find_column(table, *options.names(kind), COLUMNS[kind]) is None for kind in kinds)


def _read(options: Options, table: Table, _: Path | None) -> list[tuple[Table, pd.DataFrame]]:
    """Read one table, by line, into the `DELIVERY_TIMES`, `forecast_mw` and any `turbine`."""
    # The rules on values are the history's, which is built on this package.
    from jaxsoc.history import absurd_forecasts

    template, options = _template_of(options, table), options.of(table.name)
    layout = sniff(table, options, template)
    rows, entry = read(table, layout), options.description.found[table.name]
    parts = [FORECAST] if layout.leads else layout.amounts
    megawatts = np.sum([rows[part] for part in parts], axis=0)
    if (is_empty := np.isnan(megawatts)).all():
        raise Unusable(f"{table.name}: no values of the forecast")
    if not template.publisher:  # Elexon goes on issuing forecasts for hours that are past.
        warn_of_late(table, rows)
    doubts = {"left out, having no forecast, so that the issue before holds": is_empty}
    for doubt, marked in (doubts | absurd_forecasts(megawatts)).items():
        table.warn_of(doubt, rows.lines, marked)
    times = dict(zip(DELIVERY_TIMES, (rows[START], rows[END], rows["time"]), strict=True))
    vintages = pd.DataFrame(times | {"forecast_mw": megawatts}, rows.lines)
    # Parts must be named: files of forecasts often repeat an issue, which must count once.
    if options.sum and (layout.parts or options.turbine):
        options.use("sum")
        entry["sum"], turbines = Found(True, GIVEN), np.full(len(rows), options.turbine, object)
        if layout.parts:
            for labels, own in rows.groups(layout.parts).items():
                turbines[own] = " ".join(labels)
        else:
            options.use("turbine")
            entry["turbine"] = Found(options.turbine, GIVEN)
        vintages["turbine"] = turbines
    return [(table, vintages[~is_empty])]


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
            f"the forecast issued at {show(times[at, 2])} for {show(times[at, 0])} is "
            f"{values[at]:.12g} MW, but {values[at + 1]:.12g} MW in "
            f"{tables[other].place(other_line)}; keep one, or give each its own time of issue",
            line,
        )
    return rows.assign(forecast_mw=values)[np.append(True, ~repeats)]


def _join(tables: Sequence[Table], parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join the rows of all tables. Turbines are added where all of them have a value."""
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


def read_forecasts(
    source: Source | Iterable[Source],
    *,
    timezone: str = BERLIN,
    decimal: str | None = None,
    date_order: str | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    units: Mapping[str, str] | None = None,
    missing: Mapping[str, float | Sequence[float]] | None = None,
    where: Mapping[str, str | Sequence[str]] | None = None,
    zone: str | None = None,
    describe: StrPath | Mapping | Description | None = None,
    describe_out: StrPath | None = None,
) -> Forecasts:
    """Read successive wind forecasts, each with its time of issue, and return `Forecasts`.

    The `source` is a file, a folder, a DataFrame or a list of them, with rows in any order.

    The columns are `delivery_start`, `delivery_end`, `time` (of issue) and `forecast_mw`, whose
    name may state another unit, as `forecast_kw` does. The time of issue may instead stand in a
    file's title or name, or each lead time may have a column. Elexon's and Energinet's wind
    forecasts are read as they come. The keywords are those of `read_market`, with the roles
    "delivery_start", "delivery_clock", "delivery_end", "time", "clock" and "forecast".
    """
    from jaxsoc.history import without_placeholders

    options = Options(
        timezone=str(timezone),
        decimal=decimal,
        date_order=date_order,
        columns=columns or {},
        units=units or {},
        missing=missing or {},
        where=where or {},
        zone=zone,
        describe=describe,
    )
    passed_over = options.description.own_files(describe_out)
    walker = Walker(partial(_template_of, options), partial(_read, options), _EXPECTED, passed_over)
    found = walker.walk(sources := as_list(source))
    options.finish(VINTAGE_ROLES)
    forecasts = Forecasts(_join(*zip(*found, strict=True)))
    if not isinstance(sources[0], pd.DataFrame):
        forecasts.vendor = Path(sources[0]).stem
    if clause := without_placeholders(forecasts)[1]:
        warn(f"{clause}; fits leave them out", stacklevel=2)
    if describe_out is not None:
        options.description.write_found(describe_out)
    return forecasts
