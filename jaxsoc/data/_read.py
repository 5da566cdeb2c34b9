"""`read`: from a table and its layout to rows, in UTC, MW, MWh and money per MWh.

Market tables, forecasts, trades and books all come this way, whoever published them.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsoc.data._archives import Unusable
from jaxsoc.data._clock import (
    BERLIN,
    DAY_US,
    HOUR_US,
    MINUTE_US,
    SECOND_US,
    Flags,
    Instants,
    Readings,
    Stamps,
    clock_minutes,
    end_readings,
    lengths_until,
    local_text,
    passes,
    period_ends,
    readings,
    repeated_hour,
    show,
    skipped_hour,
    wall_of,
)
from jaxsoc.data._intervals import (
    bounds,
    check_intervals,
    common_step,
    past_midnight,
    snapped,
    step_of_seconds,
    totals,
)
from jaxsoc.data._layout import END, START, Amount, Layout, TimeColumns
from jaxsoc.data._names import key, listing
from jaxsoc.data._numbers import read_numbers, split_cell
from jaxsoc.data._table import STATISTIC, Cells, Rows, Table, distinct, each, holding, text_of
from jaxsoc.data._times import (
    as_clocks,
    is_serial,
    is_time,
    joined,
    period_numbers,
    read_stamp,
    read_stamps,
    split_ranges,
)
from jaxsoc.data._units import ENERGY, POWER, parse_unit
from jaxsoc.errors import InputError

DELIVERY_TIMES = ("delivery_start", "delivery_end", "time")
"""The columns of times in a table of trades or forecasts, once it is read."""
FORECAST = "forecast"
"""The name of the one column that `read` makes of the columns with `leads`."""
_STAMP = "stamp"  # The row's place among the stamps, while rows are sorted and left out.
_TOTAL = "left out, being the total of a day"
# Written out in an inner function, a shape would make new classes for each live book.
_Counts = Int[np.ndarray, " rows"]
_Values = Float[np.ndarray, " rows"]


class RepeatedTime(InputError):
    """Two rows of a series, on these `lines`, give different values for one time."""

    lines: tuple[int, int]


class WrittenTimes(NamedTuple):
    """The times of a table as its cells have them, before any zone is applied.

    Attributes:
        stamps: those of each of the layout's `times`, and of the `END` if the rows state it.
        numbers: those of the day's periods, if the stamps of the start are dates beside them.
    """

    stamps: dict[str, Stamps]
    numbers: Int[np.ndarray, " rows"] | None


def _leading(table: Table, layout: Layout) -> int:
    """Return the column that every row fills. A date may stand in its day's first row alone."""
    date, clock, *_ = next(iter(layout.times.values()))
    if clock is None or 2 * len(table.first_cells(date)) > len(table.first_cells(clock)):
        return date
    return clock


def _daily_totals(cells: Rows, start: TimeColumns) -> Flags:
    """Find the rows that give a day without a time, among rows that give that day's times."""
    column = cells[start.time if start.clock is None else start.clock]
    if column.dtype != object:
        return np.zeros(len(cells), bool)
    if start.clock is not None:
        found = each(column, lambda c: not text_of(c) or bool(STATISTIC.match(text_of(c))), bool)
    else:
        found = np.array([isinstance(cell, str) and ":" not in cell for cell in column])
        # Some write midnight as the date alone, but then never as 00:00.
        if found.any() and not re.search(r"[ T](00?|24):00", " ".join(map(str, column[~found]))):
            return np.zeros(len(cells), bool)
        found[found] = each(column[found], is_time, bool)
    return found & (2 * found.sum() < len(found))


def chosen_cells(table: Table, layout: Layout, *more: int) -> Rows:
    """Return the cells of the layout's columns and some `more`, in the rows that it keeps."""
    leading = _leading(table, layout)
    cells = table.body(leading, [*layout.positions, *more], layout.least_fields)
    first = next(iter(layout.times.values()))
    if leading != first.time:
        dates = pd.Series(cells[first.time], dtype=object)
        cells |= {first.time: dates.mask(dates == "").ffill().to_numpy()}

    def kept() -> Flags:
        rows = np.ones(len(cells), bool)
        for at, values in layout.where.items():
            if not (rows & (fit := holding(cells[at], values))).any():
                raise Unusable(
                    f"{table.name}: no row has {listing(values)} in the column "
                    f"{table.header[at]!r}, which holds {listing(distinct(cells[at][rows]), 10)}"
                )
            rows &= fit
        if layout.template.is_series and not layout.template.publisher:
            table.warn_of(_TOTAL, cells.lines, is_total := _daily_totals(cells, first) & rows)
            rows &= ~is_total
        return rows

    rows = table.once(("kept", first, *layout.where.items()), kept)
    return cells if rows.all() else cells.take(rows)


def _date_and_clock(table: Table, cells: Rows, columns: TimeColumns) -> tuple[Cells, Cells | None]:
    """Put dates together from their parts, and clock times or periods from hours and theirs."""

    def whole(at: int) -> _Counts:
        if (numbers := period_numbers(cells[at])) is None:
            raise table.error(f"{table.header[at]!r} must hold whole numbers")
        return numbers

    dates = cells[columns.time]
    if columns.parts:
        year, month, day = (each(whole(at), str) for at in (columns.time, *columns.parts))
        dates = year + "-" + month + "-" + day
    if columns.clock is None:
        return dates, None
    clocks = cells[columns.clock]
    if columns.finer is not None and (hour := period_numbers(clocks)) is not None:
        finer = whole(columns.finer)
        if "minute" not in key(table.header[columns.finer]):
            return dates, 4 * (hour - min(hour.min(), 1)) + finer + 1 - min(finer.min(), 1)
        if finer.any():
            hour = hour - int(hour.min() > 0 and hour.max() == 24 and finer[hour == 24].any())
            return dates, each(hour, str) + each(finer, ":{:02}".format)
    return dates, as_clocks(clocks)


def as_offset(cell: object) -> str:
    """Spell a cell of a column of offsets, which may count hours, as 2 does, or minutes."""
    if not (number := re.fullmatch(r"([+-]?)(\d{1,3})(?:\.0)?", text_of(cell))):
        return text_of(cell)
    minutes = int(number[2]) * (60 if int(number[2]) <= 14 else 1)
    return f"{number[1] or '+'}{minutes // 60:02}:{minutes % 60:02}"


def _with_offsets(table: Table, cells: Rows, at: int | None, stamps: Stamps) -> Stamps:
    """Give stamps their offsets from a column of zones that changes, as from CET to CEST."""
    if at is None or not stamps.is_local.any():
        return stamps
    if len(set(map(text_of, distinct(cells[at]))) - {""}) < 2:
        return stamps

    def offset(cell: object) -> float:
        stamp = read_stamp(f"2000-01-01 00:00 {as_offset(cell)}")
        return stamp[1] if stamp else np.nan

    offsets = np.where(stamps.is_local, each(cells[at], offset, float), stamps.offset)
    for row in np.flatnonzero(np.isnan(offsets)):
        cause = f"{text_of(cells[at][row])!r} is no offset like those of the other rows"
        table.reject(cause, cells.lines[row])
    return Stamps(stamps.wall, offsets)


def past_last_moment(wall: Instants) -> Instants:
    """Move ends that are written as their interval's last second or minute, such as 10:59:59."""
    wall = wall + (-wall % MINUTE_US) * (-wall % MINUTE_US <= SECOND_US)
    return wall + MINUTE_US * (wall % (5 * MINUTE_US) == 4 * MINUTE_US)


def _stated_ends(starts: Stamps, ends: Stamps, are_clocks: bool) -> Stamps:
    """Date the ends that are times of day alone, and move those that stop a moment short."""
    length, offset = ends.wall - starts.wall, ends.offset
    if are_clocks:
        # It lies past midnight, unless autumn's clocks have just been put back.
        is_next_day = (length < -HOUR_US) | ((length == 0) & (starts.wall % DAY_US == 0))
        length, offset = length + DAY_US * is_next_day, np.where(ends.wall == 0, 0, np.nan)
    is_given = (starts.wall != 0) & (ends.wall != 0)
    return Stamps(np.where(is_given, starts.wall + past_last_moment(length), ends.wall), offset)


def _written_times(table: Table, layout: Layout) -> WrittenTimes:
    cells, stamps, numbers = chosen_cells(table, layout), {}, None

    def parse(column: Cells) -> Stamps:
        return read_stamps(table, cells.lines, column, layout.date_order)

    for name, columns in layout.times.items():
        dates, clocks = _date_and_clock(table, cells, columns)
        if clocks is not None and (counted := period_numbers(clocks)) is not None:
            if name == START:
                numbers, clocks = counted, None
            else:
                clocks = each(counted, "{}:00".format)
        times, ends, are_clocks = dates if clocks is None else clocks, None, False
        if name == START and numbers is None:
            times, ends, are_clocks = split_ranges(times) or (times, None, False)
            if ends is None and layout.end is not None:
                ends = cells[layout.end]
                firsts = table.first_cells(layout.end)[:5]
                are_clocks = bool(firsts) and not any(is_time(c) or is_serial(c) for c in firsts)
                if are_clocks:
                    days = dates if clocks is not None else each(dates, _date_alone)
                    ends = joined(days, as_clocks(ends))
            elif ends is not None and clocks is not None:
                ends = joined(dates, ends)
        written = parse(times if clocks is None else joined(dates, times))
        stamps[name] = _with_offsets(table, cells, layout.zone_column, written)
        if ends is not None:
            stamps[END] = _stated_ends(written, parse(ends), are_clocks)
    return WrittenTimes(stamps, numbers)


def _date_alone(cell: object) -> str:
    return re.sub(r"[ T]\d\d?:\d\d.*", "", text_of(cell))


def written_times(table: Table, layout: Layout) -> WrittenTimes:
    """Parse the layout's times. `sniff` needs them too, so the table keeps them for `read`."""
    task = ("times", *layout.times.items(), layout.end, layout.date_order, *layout.where.items())
    return table.once(task, lambda: _written_times(table, layout))


def written_numbers(table: Table, layout: Layout, at: int) -> Float[np.ndarray, " rows"]:
    """Parse a column's numbers, in the file's own unit. The table keeps them too."""

    def parse() -> _Values:
        cells = chosen_cells(table, layout)
        return read_numbers(table, cells.lines, cells[at], at, layout.decimal)

    return table.once(("numbers", at, layout.decimal, *layout.where.items()), parse)


def row_units(cells: Rows, amount: Amount) -> Cells:
    """Return the unit that each row states for an amount, which may be ''."""
    if amount.units_at == amount.at:
        return each(cells[amount.at], lambda cell: split_cell(cell)[1])
    return each(cells[amount.units_at], lambda cell: text_of(cell).strip("-"))


def _values(
    table: Table, layout: Layout, cells: Rows, amount: Amount
) -> Float[np.ndarray, " rows"]:
    values = written_numbers(table, layout, amount.at)
    if codes := layout.missing.get(amount.role):
        values = np.where(np.isin(values, codes), np.nan, values)
    if amount.unit is None or amount.unit.size is None:
        return values
    size, measure = amount.unit.size, amount.unit.measure
    if amount.units_at is None:
        return values / size

    def size_of(text: str) -> float:
        unit = parse_unit(text)
        return unit.size if unit.size and unit.measure == measure else size

    return values / each(row_units(cells, amount), size_of, float)


def _period_stamps(table: Table, layout: Layout, lines: np.ndarray) -> tuple[Stamps, bool]:
    """Return the stamps of the intervals, and say whether they mark the ends."""
    (stamps, numbers), zone = written_times(table, layout), layout.timezones[START]
    if numbers is None:
        return stamps[START], layout.stamp == "end" and END not in stamps
    assert layout.interval is not None
    days, length = stamps[START], layout.interval * MINUTE_US
    if layout.stamp == "start" and length == HOUR_US and numbers.max() < 24:
        return Stamps((days.wall + numbers * length) * (days.wall != 0), days.offset), False
    ends = period_ends(days, numbers + (layout.stamp == "start"), length, zone)
    for row in np.flatnonzero((ends.wall == 0) & (days.wall != 0)):
        table.reject(f"that day has no period {numbers[row]} in {zone} (--timezone)", lines[row])
    return ends, True


def _reject_skipped(
    table: Table, lines: np.ndarray, stamps: Stamps, zone: str, rows: Flags
) -> None:
    for row in np.flatnonzero(rows):
        table.reject(skipped_hour(stamps.wall[row], zone), lines[row])


def _without_unsure(table: Table, rows: Rows, causes: dict[int, str]) -> Rows:
    """Leave out the rows at these positions, which the repeated hour leaves in doubt."""
    if not causes:
        return rows
    is_unsure = np.isin(np.arange(len(rows)), list(causes))
    if table.faults is not None or is_unsure.all():
        for row, cause in sorted(causes.items()):
            table.reject(cause, rows.lines[row])
        return rows | {name: rows[name] * ~is_unsure for name in (START, END)}
    table.warn_of(f"left out: {causes[min(causes)]}", rows.lines, is_unsure)
    return rows.take(~is_unsure)


def moment_instants(found: Readings, layout: Layout) -> Instants:
    """Choose between the two instants that a moment in autumn's repeated hour can mean."""
    return found.late if layout.template.repeated_moment == "later" else found.early


def _with_moments(table: Table, layout: Layout, rows: Rows) -> tuple[Rows, dict[int, str]]:
    """Add the times beside the interval, and say why some rows' times are in doubt."""
    causes: dict[int, str] = {}
    for name, stamps in written_times(table, layout).stamps.items():
        if name in (START, END):
            continue
        found = readings(stamps, zone := layout.timezones[name])
        _reject_skipped(table, rows.lines, stamps, zone, ~found.exists)
        if layout.template.repeated_moment is None:
            for row in np.flatnonzero(found.early != found.late).tolist():
                causes[row] = repeated_hour(stamps.wall[row], zone)
        rows |= {name: moment_instants(found, layout)}
    if layout.issued is not None:
        rows |= {"time": np.full(len(rows), layout.issued)}
    return rows, causes


def _issue_lengths(table: Table, layout: Layout, rows: Rows, times: Instants) -> Instants:
    """Return the step between the rows of each issue. One of a single row takes the last step."""
    issues = rows["time"] if "time" in rows.columns else np.zeros(len(rows), int)
    pairs = pd.DataFrame({"issue": issues, "time": times})[times != 0].drop_duplicates()
    steps = pairs.sort_values("time").groupby("issue")["time"].diff().groupby(pairs["issue"])
    lengths = steps.min().ffill()
    if longest := layout.template.longest_minutes:
        lengths = lengths.fillna(longest * MINUTE_US).clip(upper=longest * MINUTE_US)
    elif not (lengths := lengths.bfill()).le(HOUR_US).all() or (steps.max() > lengths).any():
        raise table.error(
            "the rows have no ends, and no even step of up to an hour; give --column "
            "delivery_end=NAME, or --interval FILE=MINUTES"
        )
    return lengths.reindex(issues, fill_value=0).to_numpy(np.int64)


def _by_order(
    layout: Layout,
    rows: Rows,
    stamps: Stamps,
    found: Readings,
    lengths: Callable[[Instants], Instants],
) -> tuple[Instants, Flags]:
    """Place deliveries in autumn's repeated hour by their order, and say which stay in doubt.

    Each issue of a forecast lists the hours anew, and so does each turbine.
    """
    times, is_twice = found.early.copy(), found.early != found.late
    is_unsure, twins = is_twice.copy(), []
    for own in rows.groups([*rows.columns.keys() & {"time"}, *layout.parts]).values():
        if is_twice[own := own[times[own] != 0]].any():
            winter, unordered, single = passes(stamps.wall[own], is_twice[own])
            times[own] = np.where(winter, found.late[own], found.early[own])
            if not (unordered | single).any():
                twins.append(own[is_twice[own]])
    ends = times + lengths(times)
    for own in twins:
        # One row too many or out of place would move others by an hour, and leave a gap.
        own = own[np.argsort(times[own])]
        is_unsure[own] = (np.abs(times[own][1:] - ends[own][:-1]) > SECOND_US).any()
    return times, is_unsure


def _deliveries(table: Table, layout: Layout, rows: Rows, causes: dict[int, str]) -> Rows:
    """Give an interval to rows that each name their own delivery, in the order of the file."""
    stamps, at_end = _period_stamps(table, layout, rows.lines)
    ends, zone = written_times(table, layout).stamps.get(END), layout.timezones[START]
    if at_end:
        stamps = Stamps(past_last_moment(stamps.wall), stamps.offset)
    early, late, exists = found = (end_readings if at_end else readings)(stamps, zone)
    _reject_skipped(table, rows.lines, stamps, zone, ~exists)

    def lengths(times: Instants) -> Instants:
        if ends is not None:
            return lengths_until(times, stamps, ends, zone)
        if layout.interval is not None:
            return np.full(len(times), layout.interval * MINUTE_US)
        return _issue_lengths(table, layout, rows, times)

    times, is_unsure = early, early != late
    if is_unsure.any() and layout.template.is_in_order:
        times, is_unsure = _by_order(layout, rows, stamps, found, lengths)
    times = np.where(is_unsure, early, times)
    if ends is not None:  # A start whose second reading leaves no time before its end is the first.
        is_unsure &= late < readings(ends, zone).late
    causes |= {int(row): repeated_hour(stamps.wall[row], zone) for row in np.flatnonzero(is_unsure)}
    length = lengths(times)
    start = times - length * at_end
    has_end = (times != 0) & (ends is None or ends.wall != 0)
    # A spreadsheet's times may be some milliseconds off.
    interval = {START: start * (times != 0), END: (start + length) * has_end}
    rows |= {name: (t + SECOND_US // 2) // SECOND_US * SECOND_US for name, t in interval.items()}
    rows = _without_unsure(table, rows, causes)
    if table.faults is None and (wrong := rows[END] <= rows[START]).any():
        raise table.error("delivery_end is not after delivery_start", rows.lines[wrong][0])
    return rows


def _by_lead(layout: Layout, rows: Rows) -> Rows:
    """Give each lead time's column its own rows, with the issue or interval that they lack."""
    shared = Rows(rows.lines, {n: c for n, c in rows.columns.items() if not isinstance(n, Amount)})
    leads = sorted(lead for lead in layout.leads.values() if not isinstance(lead, str))
    parts = []
    for amount in layout.amounts:
        lead = layout.leads[amount.at]
        if isinstance(lead, str):
            eve = (wall_of(rows[START], BERLIN) // DAY_US - 1) * DAY_US
            clock = Stamps.local(eve + clock_minutes("the lead", lead) * MINUTE_US)
            part = shared | {"time": readings(clock, BERLIN).late}
        elif START in rows.columns:
            part = shared | {"time": rows[START] - int(lead * MINUTE_US)}
        else:
            length = int((layout.interval or min(np.diff(leads))) * MINUTE_US)
            start = rows["time"] + int(lead * MINUTE_US) - length * (layout.stamp == "end")
            part = shared | {START: start, END: start + length}
        values = _over_interval(part | {amount: rows[amount]}, amount)
        parts.append(part | {FORECAST: values})
    return Rows.stack(parts)


def _over_interval(rows: Rows, amount: Amount) -> Float[np.ndarray, " rows"]:
    """Turn energy into mean power, and for the volume of a trade power into energy."""
    values, measure = rows[amount], amount.unit and amount.unit.measure
    if START not in rows.columns or measure != (POWER if amount.role == "volume" else ENERGY):
        return values
    length = np.where((rows[START] == 0) | (rows[END] == 0), np.nan, rows[END] - rows[START])
    with np.errstate(all="ignore"):  # A book's row of no length gets no order.
        return values * (length / HOUR_US if measure == POWER else HOUR_US / length)


def _without_repeats(table: Table, layout: Layout, rows: Rows) -> Rows:
    """Keep the first of the sorted rows of each start. A repeat may only fill that row's gaps."""
    is_first = np.append(True, np.diff(rows[START]) > 0)
    if is_first.all():
        return rows
    merged = {}
    for amount in layout.amounts:
        values = pd.Series(rows[amount]).groupby(rows[START]).transform("first").to_numpy()
        if (clash := np.abs(rows[amount] - values) > 0).any():
            at = clash.argmax()
            other = rows.lines[np.searchsorted(rows[START], rows[START][at])]
            cause = f"{show(rows[START][at])} is on line {other} too, with another value"
            error = RepeatedTime(f"{table.place(rows.lines[at])}: {cause}")
            error.lines = other, rows.lines[at]
            raise error
        merged[amount] = values[is_first]
    firsts = np.flatnonzero(is_first)
    moments = [name for name in layout.times if name != START]
    return rows.take(is_first) | merged | {n: np.maximum.reduceat(rows[n], firsts) for n in moments}


def _in_time(table: Table, layout: Layout, rows: Rows, stamps: Stamps, at_end: bool) -> Rows:
    """Put the instant of each stamp of one series in `START`, by the order of its rows."""
    zone = layout.timezones[START]
    early, late, exists = (end_readings if at_end else readings)(stamps, zone)
    # ENTSO-E lists the hour that spring skips, without values.
    matters = _has_value(layout, rows) | ~exists.any()
    _reject_skipped(table, rows.lines, stamps, zone, ~exists & matters)
    minutes = (stamps.wall + MINUTE_US // 2) // MINUTE_US * MINUTE_US  # Loggers are seconds off.
    winter, unordered, single = passes(
        stamps.wall if step_of_seconds(stamps.wall) else minutes, early != late
    )
    if single.any() and not single.all():
        table.warn(
            f"{local_text(stamps.wall[single].min())} comes twice in {zone} but once in the file, "
            "and was read as summer time; are the times in another zone (--timezone)?"
        )
    causes = {int(row): repeated_hour(stamps.wall[row], zone) for row in np.flatnonzero(unordered)}
    rows = _without_unsure(table, rows | {START: np.where(winter, late, early)}, causes)
    return rows.take(rows[START] != 0)


def _has_value(layout: Layout, rows: Rows) -> Flags:
    return np.any([~np.isnan(rows[amount]) for amount in layout.amounts], axis=0)


def _differences(table: Table, layout: Layout, rows: Rows) -> Rows:
    """Turn the readings of a register, each at the end of its row, into the energy between them."""
    follows = np.append(False, rows[START][1:] == rows[END][:-1])
    for amount in layout.amounts:
        if amount.at in layout.cumulative:
            total, before = rows[amount], np.append(np.nan, rows[amount][:-1])
            rises = np.where(follows, total - before, np.nan)
            # A register that reads too low for a while comes back with a leap that is no energy.
            highest = np.fmax.accumulate(before)
            is_wrong = (rises < 0) | ((before < highest) & (total >= highest))
            table.warn_of("left missing, since the running total falls", rows.lines, is_wrong)
            rows |= {amount: np.where(is_wrong, np.nan, rises)}
    if len(rows) > 1 and not _has_value(layout, rows)[0]:
        return rows.take(slice(1, None))  # The first reading has none before it.
    return rows


def _means(table: Table, layout: Layout, rows: Rows, length: int) -> Rows:
    """Average rows of seconds over intervals of this length."""
    table.notes.append(f"rows shorter than a minute were averaged over {length // MINUTE_US} min")
    starts = rows[START] - rows[START] % length
    means = {a: pd.Series(rows[a]).groupby(starts).mean().to_numpy() for a in layout.amounts}
    starts, firsts = np.unique(starts, return_index=True)
    return rows.take(firsts) | means | {START: starts, END: starts + length}


def _with_ends(table: Table, layout: Layout, rows: Rows, starts: Stamps, ends: Stamps) -> Rows:
    """Give the rows of a series the ends that they state, and leave out the totals of days."""
    own = rows[_STAMP]
    lengths = lengths_until(rows[START], starts.take(own), ends.take(own), layout.timezones[START])
    if minutes := layout.template.longest_minutes:
        if (is_long := lengths > minutes * MINUTE_US + HOUR_US).any():
            cause = f"the interval is longer than {minutes} minutes"
            raise table.error(cause, rows.lines[is_long][0])
        lengths = (lengths - 1) % HOUR_US + 1  # At a clock change, an end may be an hour off.
    rows |= {END: rows[START] + lengths}
    table.warn_of(_TOTAL, rows.lines, is_total := totals(rows[START], rows[END]))
    return rows.take(~is_total)


def _one_series(
    table: Table, layout: Layout, rows: Rows, stamps: Stamps, at_end: bool, length: int | None
) -> Rows:
    """Give sorted intervals that do not overlap to the rows of one turbine or zone."""
    ends, zone = written_times(table, layout).stamps.get(END), layout.timezones[START]
    is_own, own = not layout.template.publisher, stamps.take(rows[_STAMP])
    is_lasting = {amount.role for amount in layout.amounts if amount.unit} == {"capacity"}
    if is_own and (stamps.wall % MINUTE_US).any():
        ends = None  # A logger's stamps are moved onto their step, which its ends would undo.
    seconds = step_of_seconds(own.wall) if ends is None else None
    if at_end := at_end and not is_lasting:
        wall = past_last_moment(own.wall)
        is_short = not seconds and (wall != own.wall).all()
        own = Stamps(past_midnight(wall if is_short else own.wall), own.offset)
    elif is_own and ends is None and (closes := past_midnight(own.wall) != own.wall).any():
        own = Stamps(own.wall + DAY_US * closes, own.offset)
    rows = _in_time(table, layout, rows, own, at_end)
    if ends is not None:
        rows, length = _with_ends(table, layout, rows, stamps, ends), None
    elif is_own and not seconds:
        moved, is_near = snapped(table, rows.lines, rows[START], length)
        rows = (rows | {START: moved}).take(is_near)
    rows = rows.take(np.argsort(rows[START], kind="stable"))
    reach = rows[END][:-1] - rows[START][:-1] if ends is not None else seconds or length or 0
    spacing, has_value = np.diff(rows[START]), _has_value(layout, rows)
    if not seconds and ((spacing > 0) & (spacing < reach)).any() and has_value.any():
        rows = rows.take(has_value)  # The empty rows between the values of a coarser column.
    rows = _without_repeats(table, layout, rows)
    if ends is None:
        if len(rows) == 1 and not is_lasting and length is None:
            cause = "a single row does not tell how long its interval is; give --interval"
            raise table.error(cause, rows.lines[0])
        step = seconds or length
        start, end = bounds(rows[START], zone, step, at_end=at_end, is_lasting=is_lasting)
        rows |= {START: start, END: end}
    if not seconds:
        check_intervals(table, rows)
    if layout.cumulative:
        rows = _differences(table, layout, rows)
    rows |= {amount: _over_interval(rows, amount) for amount in layout.amounts}
    return _means(table, layout, rows, (layout.interval or 1) * MINUTE_US) if seconds else rows


def _series(table: Table, layout: Layout, rows: Rows) -> Rows:
    stamps, at_end = _period_stamps(table, layout, rows.lines)
    length = layout.interval and layout.interval * MINUTE_US
    if layout.parts and not length:
        length = common_step(stamps.wall)
    rows |= {_STAMP: np.arange(len(rows))}
    parts = (rows.take(own) for own in rows.groups(layout.parts).values())
    return Rows.stack([_one_series(table, layout, part, stamps, at_end, length) for part in parts])


def warn_of_late(table: Table, rows: Rows) -> None:
    """Name the trades or forecasts that are dated after their delivery."""
    doubt = "dated after its delivery; check the time zone"
    table.warn_of(doubt, rows.lines, rows["time"] > rows[END])


def read(table: Table, layout: Layout) -> Rows:
    """Read a table as its layout says.

    The result has the instants `START` and `END` of each row's interval, those of each moment under
    its role, the values under each `Amount`, and the cells of labels and parts under their
    positions. Output is in MW, volumes in MWh and prices per MWh. A time that is missing is 0.

    A series comes sorted, one part after another. Other rows keep the order of the file.
    """
    cells = chosen_cells(table, layout)
    columns: dict = {at: cells[at] for at in (*layout.labels.values(), *layout.parts)}
    columns |= {amount: _values(table, layout, cells, amount) for amount in layout.amounts}
    rows, causes = _with_moments(table, layout, Rows(cells.lines, columns))
    if layout.template.is_series:
        rows = _series(table, layout, rows)
    else:
        if START in layout.times:
            rows = _deliveries(table, layout, rows, causes)
        else:
            rows = _without_unsure(table, rows, causes)
        if layout.leads:
            rows = _by_lead(layout, rows)
        else:
            rows |= {amount: _over_interval(rows, amount) for amount in layout.amounts}
    table.forget()
    return rows
