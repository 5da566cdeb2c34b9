"""The interval of each row of a user's table."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxsoc.data._options import OUTPUT, Options
from jaxsoc.data.publishers._stated_zone import clock_zone, with_offsets, zone_column
from jaxsoc.data.publishers._time_columns import TimeColumns, composed, is_called_end
from jaxsoc.data.tables import (
    DAY_US,
    HOUR_US,
    MINUTE_US,
    SECOND_US,
    Intervals,
    Stamps,
    Table,
    as_clocks,
    joined,
    period_ends,
    period_length,
    read_intervals,
    read_period_numbers,
    read_stamp,
    read_stamps,
    split_ranges,
)
from jaxsoc.errors import InputError, warn

# 'Stamps mark the end of the interval', but not 'Period end: June' or 'Start, not end'.
_SAYS_ENDS = re.compile(
    r"(?!.*(start|begin|anfang)).*(stamp|\btimes?\b|\bzeit).*"
    r"(\bend of (the |each )?(interval|period)|(interval+|period)[ -]?end(e|ing)?\b"
    r"|ende des (mess)?intervalls)(?! ?:|\W*\d)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class RowTimes:
    """What the rows say of their times, as `read_intervals` takes it."""

    stamps: Stamps
    ends: Stamps | None
    timezone: str
    stamp: str
    length: int | None
    is_numbered: bool = False  # From 1, which makes the stamps ends whatever the user says.

    def intervals(
        self, table: Table, values: pd.DataFrame, rows: np.ndarray, lasting: bool
    ) -> Intervals:
        return read_intervals(
            table,
            values.iloc[rows],
            self.stamps.take(rows),
            None if self.ends is None else self.ends.take(rows),
            self.timezone,
            lasting=lasting,
            stamp=self.stamp,
            length=self.length,
            snap=True,
        )


def _ends(starts: Stamps, ends: Stamps, is_clock_alone: bool) -> Stamps:
    length = ends.wall - starts.wall
    if is_clock_alone:
        # It lies past midnight, unless autumn's clocks have just been put back.
        length = np.where(length < -HOUR_US, length + DAY_US, length)
        length = length if length.any() else length + DAY_US
    # Some write an interval's last second or minute.
    length = length + SECOND_US * (length % MINUTE_US == 59 * SECOND_US)
    length = length + MINUTE_US * (length % (5 * MINUTE_US) == 4 * MINUTE_US)
    return Stamps(starts.wall + length, ends.offset)


def _stamps(
    table: Table, body: pd.DataFrame, at: TimeColumns, options: Options
) -> tuple[Stamps, Stamps | None]:
    """The stamps, and the ends if a range or another column gives them."""
    cells = body[at.time] if at.clock is None else as_clocks(body[at.clock])
    cells, ends, is_clock_alone = split_ranges(cells) or (cells, None, False)
    if ends is None and at.end is not None and body[at.end].notna().all():
        ends = body[at.end]
        is_clock_alone = at.clock is not None and not read_stamp(str(ends.iloc[0]), "dmy")
        ends = as_clocks(ends) if is_clock_alone else ends
    if at.clock is not None:
        cells = joined(body[at.time], cells)
        ends = joined(body[at.time], ends) if ends is not None and is_clock_alone else ends
    if ends is not None:
        try:
            starts, stated = read_stamps(table, [cells, ends], options.date_order)
            # Whether the last of a range of days belongs to it is anyone's guess.
            are_days = (
                at.end is not None and not (np.append(starts.wall, stated.wall) % DAY_US).any()
            )
            if not (starts.wall % MINUTE_US).any() and not (are_days and len(cells) > 1):
                return starts, _ends(starts, stated, is_clock_alone)
        except InputError:
            # A column that was only taken for the ends by its name need not hold any.
            if at.end is None or options.names("end"):
                raise
    return read_stamps(table, [cells], options.date_order)[0], None


def _numbered(table: Table, times: RowTimes, numbers: pd.Series, options: Options) -> RowTimes:
    """Periods numbered from 0 are told by their starts, and from 1 by their ends."""
    length = period_length(table, numbers, times.length)
    name, is_whole_day = table.header[numbers.name], numbers.max() * length >= 23 * HOUR_US
    if numbers.min() == 0:
        if length == HOUR_US and numbers.max() < 24:
            stamps = Stamps(times.stamps.wall + numbers.to_numpy() * length, times.stamps.offset)
            return replace(times, stamps=stamps, length=length)
        numbers = numbers + (times.stamp == "start")
    elif length == HOUR_US and numbers.max() < 24 and times.stamp == "start":
        is_from_one = is_whole_day or is_called_end(name) or options.is_described("stamp")
        if not is_from_one:
            doubt = f"{name!r} has no hour 0 or 24, and 1 was read as 00:00 to 01:00"
            warn(f"{table.name}: {doubt}; --stamp FILE=start says otherwise", stacklevel=2)
        numbers = numbers + options.is_described("stamp")
    ends = period_ends(table, times.stamps, numbers, length, times.timezone)
    return replace(times, stamps=ends, stamp="end", length=length, is_numbered=True)


def _sign_of_ends(table: Table, body: pd.DataFrame, at: TimeColumns, stamps: Stamps) -> str | None:
    """What shows that the stamps are ends: their name, a title, or days from 00:15 to 24:00."""
    if is_called_end(name := table.header[at.time if at.clock is None else at.clock]):
        return name
    is_late = at.clock is not None and len(body) > 23 and stamps.wall.min() % DAY_US > 0
    if is_late and (body[at.clock] == "24:00").any():
        return "24:00"
    return next(filter(_SAYS_ENDS.match, table.title + table.footer), None)


def read_times(
    table: Table,
    body: pd.DataFrame,
    at: TimeColumns,
    options: Options,
    stamp: str,
    values: list[int],
) -> RowTimes:
    """`stamp` is what the user says that a row's one time marks. `values` may name a zone too."""
    body = composed(table, body, at)
    numbers = None if at.clock is None else read_period_numbers(as_clocks(body[at.clock]))
    if numbers is None:
        stamps, ends = _stamps(table, body, at, options)
    else:
        stamps, ends = read_stamps(table, [body[at.time]], options.date_order, timed=True)[0], None
    zones = None if (column := zone_column(table)) is None else body[column]
    stamps = with_offsets(table, stamps, zones)
    others = [other for other in (at.clock, at.end, *values) if other is not None]
    timezone = clock_zone(table, at.time, stamps, options, others=others, zones=zones)
    if ends is not None:
        return RowTimes(stamps, ends, timezone, "start", None)
    length = None if options.interval is None else int(options.interval) * MINUTE_US
    options.use("interval", *["stamp"] * (stamp == options.stamp))
    # With a column for the end as well, the stamps are starts whichever the user named.
    times = RowTimes(stamps, None, timezone, stamp if at.end is None else "start", length)
    if numbers is not None:
        return _numbered(table, times, pd.Series(numbers, body.index, name=at.clock), options)
    if stamp == "end" or at.end is not None or options.is_described("stamp"):
        return times
    if (sign := _sign_of_ends(table, body, at, stamps)) is None:
        return times
    warn(
        f"{table.name}: times were read as the ends of intervals, going by {sign!r}; "
        "--stamp FILE=start says otherwise",
        stacklevel=2,
    )
    return replace(times, stamp="end")


def of_prices(table: Table, times: RowTimes, options: Options) -> RowTimes:
    """A --stamp end that is there for a meter passes over prices that run from 00:00 to 23:00."""
    is_borrowed = options.columns.keys() & OUTPUT and not options.is_described("stamp")
    is_borrowed = is_borrowed and not times.is_numbered
    first, last = times.stamps.wall.min() % DAY_US, times.stamps.wall.max() % DAY_US
    if is_borrowed and times.stamp == options.stamp == "end" and first == 0 < last:
        warn(
            f"{table.name}: --stamp end was not applied to its prices, which begin at 00:00; "
            "--stamp FILE=end is for one file",
            stacklevel=2,
        )
        return replace(times, stamp="start")
    return times
