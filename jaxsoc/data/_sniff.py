"""`sniff`: from a table and the user's settings to its layout.

Each setting is the user's, or else what the file states, or else a guess. The layout records which,
a guess that could be wrong gives a warning, and what reads two ways is refused by the name of the
setting that decides it.
"""

import re
from pathlib import PurePath
from typing import Any

import numpy as np

from jaxsoc.data._archives import Unusable
from jaxsoc.data._clock import DAY_US, HOUR_US, MINUTE_US, Stamps, readings, show, stated_zone
from jaxsoc.data._columns import (
    OF_MOMENT,
    find_column,
    find_layout,
    has_clock,
    is_called_end,
    is_called_start,
    is_no_output,
    is_stamp_meant,
    may_hold_clocks,
    passed_over,
    use_columns,
)
from jaxsoc.data._description import DEFAULT, GIVEN, as_names
from jaxsoc.data._entry import entry_of
from jaxsoc.data._intervals import in_order, past_midnight
from jaxsoc.data._layout import END, START, Amount, Layout, Template
from jaxsoc.data._names import listing, words
from jaxsoc.data._numbers import PLAIN, decimal_mark, reject_two_ways, shows_mark
from jaxsoc.data._options import OUTPUT, Options
from jaxsoc.data._parts import check_sum, is_several, sniff_area, sniff_parts
from jaxsoc.data._read import (
    chosen_cells,
    past_last_moment,
    row_units,
    written_numbers,
    written_times,
)
from jaxsoc.data._stated import sniff_units, sniff_zones, unit_columns, zone_column
from jaxsoc.data._table import NO_HEADER, Table, distinct, holding, text_of
from jaxsoc.data._times import date_order, is_moment, is_time, labelled_minutes, read_stamp
from jaxsoc.data._units import ENERGY, EURO, parse_unit

# 'Stamps mark the end of the interval', but not 'Period end: June' or 'Start, not end'.
_SAYS_ENDS = re.compile(
    r"(?!.*(start|begin|anfang)).*(stamp|\btimes?\b|\bzeit).*"
    r"(\bend of (the |each )?(interval|period)|(interval+|period)[ -]?end(e|ing)?\b"
    r"|ende des (mess)?intervalls)(?! ?:|\W*\d)",
    re.IGNORECASE,
)
# The length of numbered periods, by the name of their column and by the highest number of a day.
_NAMED_MINUTES = {r"half.?hour": 30, r"quarter|viertel|\b(qh|pte)\b": 15}
_COUNTED_MINUTES = {range(23, 26): 60, range(46, 51): 30, range(92, 101): 15}
_HOURS = re.compile(r"hour|stunde|heure|\b(h?ora|uur|saat|he)\b")
_PERIODS = re.compile(r"period|interval|slot|\b(sp|isp|mtu)\b")
_SETTLEMENT = re.compile(r"settlement|\bsp\b")
_HALF_HOURLY_ZONES = ("Europe/London", "Europe/Dublin")

_LEAD = re.compile(
    r"(?<![\d.])(\d{1,4}) ?(?:(min)(?:ute)?s?|h|hrs?|hours?|std|stunden?)\b"
    r"|\b[ht] ?[-+] ?(\d{1,3})\b"
)
_ISSUED_IN_TITLE = re.compile(
    r"(?:issu|\brun\b|publi|creat|generated|erstell|ausgabe|\binit|\bstand\b|as of)\D*(?=\d)",
    re.IGNORECASE,
)
_ISSUED_IN_NAME = re.compile(
    r"(?<!\d)(20\d\d)-?(\d\d)-?(\d\d)[T_ -]?(\d\d)[-_.:h]?(\d\d)?(?:[-_.:]?\d\d)?(?!\d)"
    r"(_?(?:Z|UTC)\b)?",
    re.IGNORECASE,
)

_REGISTER = re.compile(
    r"z[äa]e?hlerstand|register|counter|[ck]umul|lifetime|\bindex\b|meter ?(reading|stand)"
)
# What loggers write for no reading. Output may be as high as one, but is never that far below zero.
_CODES = (-99_999, -32_768, -32_767, -9_999, -9_999.9, -999.99, -999.9, -999)
_HIGH_CODES = (9_999, 32_767, 65_535, 99_999, 999_999)


def _lead(name: str) -> float | None:
    """Read the minutes in a name such as 'Forecast5Hour', 'forecast_30min' or 'H-3'."""
    if not (found := _LEAD.search(words(name))):
        return None
    return float(found[1] or found[3]) * (1 if found[2] else 60)


def _issues_in_title(table: Table) -> list[str]:
    """List the times that follow words such as 'Issued' or 'Run', each with all that it states."""
    found = []
    for line in table.title:
        for label in _ISSUED_IN_TITLE.finditer(line):
            rest = line[label.end() :].split()[:8]
            texts = (" ".join(rest[:count]).rstrip(",;.") for count in range(len(rest), 0, -1))
            found += [text for text in texts if ":" in text and is_moment(text)][:1]
    return found


def _find_leads(table: Table, options: Options, layout: Layout) -> None:
    """Find the columns of forecasts that each have a lead time, in place of a time of issue."""
    told = {find_column(table, name): lead for name, lead in options.leads.items()}
    if None in told and not options.is_publishers("leads"):
        absent = next(name for name in options.leads if find_column(table, name) is None)
        raise table.error(f"leads: no column {absent!r} among {listing(table.header)}")
    layout.leads = {at: lead for at, lead in told.items() if at is not None}
    is_dated = len(layout.times) == 2 or options.issued or _issues_in_title(table)
    if not layout.leads and layout.times and not is_dated:
        free = set(range(len(table.header))) - set(layout.time_positions)
        columns = [amount.at for amount in layout.amounts] or sorted(free)
        leads = {at: _lead(table.header[at]) for at in columns}
        # A single 'Forecast 15min' more likely names its resolution.
        if len(set(leads.values()) - {None}) > 1:
            layout.leads = {at: lead for at, lead in leads.items() if lead is not None}
    if layout.leads:
        layout.amounts = [Amount("forecast", at) for at in layout.leads]
        if START in layout.times:
            layout.times.pop("time", None)


def layout_of_header(table: Table, options: Options, template: Template) -> Layout:
    """Find as much of a layout as the header and the first rows tell."""
    options = own_options(table, options, template)
    layout = find_layout(table, options, template)
    if template.has_issues:
        _find_leads(table, options, layout)
    return layout


def own_options(table: Table, options: Options, template: Template) -> Options:
    """Return the settings for one table: the user's for its file, under those of its publisher."""
    options = options.of(table.name)
    if template.publisher:
        return options.under_publisher(template.publisher, template.constants, template.heeded)
    return options


def _lacks(
    table: Table, options: Options, template: Template, role: str, hint: str = ""
) -> Exception:
    usual = (options.names(role) or template.names.get(role) or [role])[0]
    if template.publisher:
        return table.error(
            f"files of {template.publisher} need a column {usual!r}; "
            f"there are {', '.join(table.header)}"
        )
    return table.error(
        f"no column {usual!r} among {listing(table.header)}; give --column {role}=NAME{hint}"
    )


def _check_leads(table: Table, options: Options, layout: Layout) -> None:
    """Refuse columns of lead times without deliveries, unless the issues and leads tell those."""
    if START in layout.times:
        return
    if "time" not in layout.times:
        raise _lacks(table, options, layout.template, "delivery_start")
    name = table.header[layout.times["time"].time]
    if not OF_MOMENT.search(words(name)) and not options.names("time"):
        raise table.error(
            f"{name!r} could be the time of issue or that of delivery; give --column time=NAME or "
            "--column delivery_start=NAME"
        )
    has_length = len(set(layout.leads.values())) > 1 or options.minutes
    if not has_length or any(isinstance(lead, str) for lead in layout.leads.values()):
        raise _lacks(table, options, layout.template, "delivery_start")


def check_columns(table: Table, options: Options, layout: Layout) -> None:
    """Refuse a table that lacks a column which its template needs."""
    if layout.leads:
        return _check_leads(table, options, layout)
    template = layout.template
    if not template.publisher and any(is_time(table.header[at]) for at in layout.time_positions):
        raise table.error(NO_HEADER)
    found = {*map(layout.role_of, layout.times), *layout.labels, *(a.role for a in layout.amounts)}
    if layout.end is not None and template.period:
        found.add(template.period[2])
    for role in template.needed:
        if role not in found:
            raise _lacks(table, options, template, role)


def choose_rows(table: Table, options: Options, layout: Layout) -> None:
    """Keep only the rows that `where` asks for."""
    options.description.headers[table.name] = table.header
    for name, values in options.where.items():
        if (at := find_column(table, name)) is not None:
            layout.where[at], layout.origins["where"] = as_names(values), GIVEN
            table.notes.append(f"the rows with {name}={','.join(layout.where[at])} alone")
            options.use(f"where.{name}")


def _sniff_rows(table: Table, options: Options, layout: Layout, stating: list[int]) -> None:
    """Choose the rows, and read all cells that the rest needs in one pass over the file."""
    choose_rows(table, options, layout)
    rows = {find_column(table, name): value for name, value in layout.template.rows.items()}
    wanted = {at: value for at, value in rows.items() if at is not None}
    cells = chosen_cells(table, layout, *stating, *wanted)
    for at, values in layout.where.items():
        for value in values if len(values) > 1 else ():
            if not holding(cells[at], [value]).any():
                table.warn(f"no row has {table.header[at]}={value}")
    for at, value in wanted.items():
        if not (kept := holding(cells[at], [value])).all():
            if not kept.any():
                raise Unusable(f"{table.name}: no rows of the {table.header[at]} {value}")
            if layout.template.is_series:
                table.notes.append(f"the rows of the {table.header[at]} {value} alone")
            else:  # Nobody is shown the notes on forecasts.
                doubt = f"left out, being not of the {table.header[at]} {value}"
                table.warn_of(doubt, cells.lines, ~kept)
            layout.where[at] = (value,)
    if layout.template.has_zones:
        sniff_area(table, options, layout)
    if "volume" in layout.template.amounts:
        _keep_one_currency(table, options, layout, stating)


def _keep_one_currency(table: Table, options: Options, layout: Layout, stating: list[int]) -> None:
    """Keep a file's trades in one currency: the user's, or else euros, or else that of most."""
    for at in stating:
        cells = chosen_cells(table, layout)
        texts = row_units(cells, Amount("price", -1, units_at=at))
        codes = {text: parse_unit(text).currency for text in distinct(texts)}
        if len(counts := {code: 0 for code in codes.values() if code}) < 2:
            continue
        for text, code in codes.items():
            counts[code] = counts.get(code, 0) + int((texts == text).sum() * bool(code))
        wanted = options.currency_code or EURO
        wanted = wanted if wanted in counts else max(counts, key=counts.__getitem__)
        kept = tuple(text for text, code in codes.items() if code in ("", wanted))
        doubt = f"left out, being not in {wanted} (--currency)"
        table.warn_of(doubt, cells.lines, ~holding(texts, kept))
        layout.where[at] = kept


def _sniff_date_order(table: Table, options: Options, layout: Layout) -> None:
    options.use("date_order")
    cells, columns = chosen_cells(table, layout), layout.time_positions
    is_apart = any(len(own.positions) > 1 for own in layout.times.values())
    is_timed = is_apart or has_clock(table, columns[0])
    found, example = date_order([cells[at] for at in columns], is_timed)
    usual = layout.template.usual_date_order if example else None
    layout.date_order = options.date_order or usual or found
    if options.date_order:
        if found or example:
            layout.origins["date_order"] = GIVEN
    elif usual:
        layout.origins["date_order"] = "the publisher's"
    elif found and not example:
        layout.origins["date_order"] = "as the dates show"
    elif found:
        layout.origins["date_order"] = "guessed: it makes the days consecutive"
        table.warn(
            f"dates like {example!r} were read in the order {found}, which makes the days "
            "consecutive; --date-order says otherwise"
        )


def _tells_ends(table: Table, options: Options, layout: Layout, end: int) -> bool:
    """Say whether a series' column of ends tells how long its rows last."""
    cells, (start, clock, *_) = chosen_cells(table, layout), layout.times[START]
    if clock is not None and (cells[clock] == cells[end]).all():
        return False  # Days and years all run from 00:00 to 00:00.
    if layout.template.publisher:
        return True
    if clock is None and len(cells) > 1 and not (has_clock(table, start) or has_clock(table, end)):
        return False  # Whether the last of a range of days belongs to it is anyone's guess.
    if options.names("end"):
        return True
    # A column that was only taken for the ends by its name need not hold any.
    if cells[end].dtype == object and "" in map(text_of, distinct(cells[end])):
        return False
    first = "".join(table.first_cells(end)[:1])
    return is_time(first) or bool(re.match(r"\d\d?[:.]?\d\d|0[.,]\d", first))


def _period_minutes(table: Table, options: Options, layout: Layout) -> tuple[int, str]:
    """Find the length of a day's numbered periods, and say where it came from."""
    (stamps, numbers), columns = written_times(table, layout), layout.times[START]
    assert numbers is not None and columns.clock is not None
    at = columns.clock if columns.finer is None else columns.finer
    cells, name, highest = chosen_cells(table, layout), words(table.header[at]), numbers.max()
    named = next((m for pattern, m in _NAMED_MINUTES.items() if re.search(pattern, name)), None)
    named = labelled_minutes(cells[at][0]) or named
    counted = next((m for counts, m in _COUNTED_MINUTES.items() if highest in counts), None)
    if _SETTLEMENT.search(name) and layout.timezones[START] in _HALF_HOURLY_ZONES:
        named = named or (30 if highest <= 50 else None)
    elif _SETTLEMENT.search(name) and counted == 60 and len(np.unique(stamps[START].wall)) == 1:
        counted = None  # It may be half a day of half-hours.
    # Columns of hours have all sorts of names, so only one that is called a period is in doubt.
    may_be_hours = _HOURS.search(name) or not _PERIODS.search(name)
    # A few trades or orders do not show where the day's count ends.
    is_sparse = not layout.template.is_series and 2 * len(np.unique(numbers)) < highest
    if is_sparse and not (may_be_hours and counted == 60):
        counted = None
    choices = {
        GIVEN: options.minutes,
        "as its column states": named,
        "as a day's count shows": counted,
        "guessed: hours": 60 if may_be_hours and highest < 23 else None,
    }
    origin, minutes = next(((o, m) for o, m in choices.items() if m), ("", 0))
    if not minutes or highest * minutes > 25 * 60:
        flag = "--interval" if layout.template.is_series else "--interval FILE=MINUTES"
        raise table.error(
            f"the periods of a day are numbered up to {highest}; give their length with {flag}",
            cells.lines[numbers.argmax()],
        )
    return minutes, origin


def _sniff_numbered(table: Table, options: Options, layout: Layout, stamp: str) -> None:
    """Periods that are numbered from 0 are told by their starts, and those from 1 by their ends."""
    numbers, clock = written_times(table, layout).numbers, layout.times[START].clock
    assert numbers is not None and clock is not None
    layout.interval, layout.origins["interval"] = _period_minutes(table, options, layout)
    name, are_clock_hours = table.header[clock], layout.interval == 60 and numbers.max() < 24
    layout.stamp, layout.origins["stamp"] = "end", "as the periods are numbered"
    if numbers.min() == 0:
        layout.stamp = "start" if are_clock_hours else stamp
    elif layout.template.publisher:
        return
    elif are_clock_hours and stamp == "start" and options.is_described("stamp"):
        layout.stamp, layout.origins["stamp"] = "start", GIVEN
    elif are_clock_hours and stamp == "start" and numbers.max() < 23 and not is_called_end(name):
        layout.origins["stamp"] = "guessed: the hours are numbered from 1"
        table.warn(
            f"{name!r} has no hour 0 or 24, and 1 was read as 00:00 to 01:00; --stamp FILE=start "
            "says otherwise, and --interval gives periods of another length"
        )


def _begins_a_step_late(table: Table, options: Options, layout: Layout) -> bool:
    """Say whether times that nothing calls starts run over whole days from 00:15 to 00:00, say."""
    if any(is_called_start(table.header[at]) for at in layout.times[START].positions):
        return False
    if layout.template.is_series and not is_stamp_meant(table, options, layout.template):
        return False  # The times of a market table are starts, wherever it was cut.
    times = in_order(written_times(table, layout).stamps[START].wall)
    step = np.diff(times).min(initial=DAY_US)
    return len(times) > 23 and times[0] % DAY_US == step <= HOUR_US and times[-1] % DAY_US == 0


def _sign_of_ends(table: Table, options: Options, layout: Layout) -> str | None:
    """Find what shows that a row's one time is its end: a name, a title, or the times."""
    columns, wall = layout.times[START], written_times(table, layout).stamps[START].wall
    at = columns.time if columns.clock is None else columns.clock
    if is_called_end(table.header[at]):
        return repr(table.header[at])
    if title := next(filter(_SAYS_ENDS.match, table.title + table.footer), None):
        return repr(title)
    times = in_order(wall)
    step = np.diff(times).min(initial=DAY_US)
    if len(times) > 1 and step >= 5 * MINUTE_US and (past_last_moment(times) != times).all():
        return "times that all stop just short of the next interval"
    if len(times) > 23 and times[0] % DAY_US:
        cells = chosen_cells(table, layout)[at]
        if cells.dtype == object and re.search(r"(^|[ T])24:00", " ".join(map(str, cells))):
            return "'24:00'"
    # Hours from 01:00 to 00:00 may also be the starts of a day in the zone to the west.
    if step < HOUR_US and _begins_a_step_late(table, options, layout):
        return "whole days that begin one step after midnight"
    return None


def _shared_stamp(table: Table, layout: Layout) -> str:
    """Judge a `--stamp end` for prices beside a meter. Meters stamp ends, and exchanges starts."""
    wall = written_times(table, layout).stamps[START].wall
    if wall.min() % DAY_US == 0 < wall.max() % DAY_US:
        table.warn(
            "--stamp end was not applied to its prices, which begin at 00:00; --stamp FILE=end is "
            "for one file"
        )
        return "start"
    table.warn(
        "--stamp end was applied to its prices too, which moves them one interval earlier; "
        "--stamp FILE=end is for one file"
    )
    return "end"


def _check_ends(table: Table, options: Options, layout: Layout) -> None:
    """Refuse deliveries of which nothing tells how long they last."""
    template, (stamps, numbers) = layout.template, written_times(table, layout)
    if template.is_series or END in stamps or numbers is not None or options.minutes:
        return
    has_steps = template.longest_minutes or len(stamps[START].wall) > 1
    if not (template.has_even_steps and has_steps):
        hint = ", or --interval FILE=MINUTES" if table.faults is None else ""
        raise _lacks(table, options, template, "delivery_end", hint)


def _sniff_intervals(table: Table, options: Options, layout: Layout, had_ends: bool) -> None:
    """Find what a row's one time marks, and how long the row lasts."""
    template, (stamps, numbers) = layout.template, written_times(table, layout)
    stamp = options.stamp if is_stamp_meant(table, options, template) else "start"
    has_say = END not in stamps or (stamp == "end" and not options.names("end"))
    if stamp == options.stamp and has_say:
        options.use("stamp")
    if END in stamps:
        return
    options.use("interval")
    if numbers is not None:
        return _sniff_numbered(table, options, layout, stamp)
    layout.interval = options.minutes
    if layout.interval:
        layout.origins["interval"] = GIVEN
    is_for_meter = options.columns.keys() & OUTPUT and all(a.is_price for a in layout.amounts)
    layout.origins["stamp"] = GIVEN
    if had_ends or layout.stamp == "end":
        layout.origins["stamp"] = "as its column states"
    elif stamp == "end" and is_for_meter and not options.is_described("stamp"):
        layout.stamp = _shared_stamp(table, layout)
    elif stamp == "end" or options.is_described("stamp"):
        layout.stamp = stamp
    elif sign := _sign_of_ends(table, options, layout):
        layout.stamp, layout.origins["stamp"] = "end", f"guessed: going by {sign}"
        table.warn(
            f"times were read as the ends of intervals, going by {sign}; --stamp FILE=start says "
            "otherwise"
        )
    else:
        layout.origins["stamp"] = DEFAULT
        wall = stamps[START].wall
        if template.is_series and (closes := past_midnight(wall) != wall).any():
            doubt = "00:00 closes its day, as if the times were ends; if so, give --stamp FILE=end"
            table.warn(doubt, chosen_cells(table, layout).lines[closes][0])
        elif _begins_a_step_late(table, options, layout):
            table.warn(
                "whole days run from 01:00 to 00:00, as if the times were ends; if so, give "
                "--stamp FILE=end"
            )


def _warn_of_dates_alone(table: Table, layout: Layout) -> None:
    for name, (at, clock, *_) in layout.times.items():
        wall = written_times(table, layout).stamps[name].wall
        if name == START or clock is not None or not wall.any() or (wall % DAY_US).any():
            continue
        # A spreadsheet gives a date the time 00:00, but some forecasts are issued then.
        unread = set(range(len(table.header))) - set(layout.positions)
        has_clocks = any(may_hold_clocks(table, other) for other in unread)
        if has_clocks or ":" not in "".join(table.first_cells(at)):
            table.warn(
                f"{table.header[at]!r} holds dates alone, so each row counts as known from 00:00, "
                "which is hindsight if it came later; --column clock=NAME gives its time of day"
            )


def _sniff_issue(table: Table, options: Options, layout: Layout) -> None:
    """Find when forecasts were issued if no column tells: by their leads, title or file name."""
    if layout.leads:
        options.use("leads")
        layout.origins["leads"] = GIVEN if options.leads else "guessed: from the columns' names"
        if not options.leads:
            leads = ", ".join(f"{table.header[at]!r} {n:g}" for at, n in layout.leads.items())
            table.warn(
                f"the minutes from issue to delivery were read from the names: {leads}; a "
                "description's `leads` says otherwise"
            )
        return
    texts, source = _issues_in_title(table), "the title"
    if options.issued is not None:
        texts = [options.issued]
    elif not texts and len(found := _ISSUED_IN_NAME.findall(PurePath(table.name).name)) == 1:
        year, month, day, hour, minute, universal = found[0]
        texts = [f"{year}-{month}-{day} {hour}:{minute or '00'}{'Z' if universal else ''}"]
        source = "the file's name"
    read = [read_stamp(text, layout.date_order or options.date_order) for text in texts]
    if not read or None in read:
        raise _lacks(table, options, layout.template, "time", ", or `issued` in a description")
    options.use("issued")
    # An issue that names no zone is on the clock of the rows.
    is_universal = (written_times(table, layout).stamps[START].offset == 0).all()
    zone = "UTC" if is_universal else layout.timezones[START]
    zone = stated_zone(" ".join(table.title)) or zone
    stamps = Stamps(*map(np.array, zip(*read, strict=True)))
    if not (issues := readings(stamps, zone)).exists.all():
        raise table.error(f"its time of issue, {texts[0]}, does not exist in {zone}")
    layout.issued = int(issues.late.max())  # A model's run begins hours before it is published.
    layout.origins["issued"] = GIVEN if options.issued else f"as {source} states"
    doubts = [f"from {source}"] if source != "the title" else []
    if issues.late.min() < layout.issued:
        doubts.append("as the title's latest time")
    if stamps.is_local.any():
        doubts.append(f"in {zone}")
    if doubts and not options.issued:
        layout.origins["issued"] = f"guessed: {', '.join(doubts)}"
        table.warn(
            f"the time of issue, {show(layout.issued)}, was read {', '.join(doubts)}; a "
            "description's `issued` says otherwise"
        )


def _sniff_decimal(table: Table, options: Options, layout: Layout) -> None:
    options.use("decimal")
    cells = chosen_cells(table, layout)
    columns = {amount.at: cells[amount.at] for amount in layout.amounts}
    if options.decimal or table.is_json:
        layout.decimal = options.decimal or PLAIN
        if options.decimal:
            layout.origins["decimal"] = GIVEN
        return
    layout.decimal = decimal_mark(table, list(columns.values()), layout.template.usual_decimal)
    texts = {at: column for at, column in columns.items() if column.dtype == object}
    firsts = "".join(cell for at in texts for cell in table.first_cells(at))
    if layout.decimal is None or not ("." in firsts or "," in firsts):
        return
    layout.origins["decimal"] = "as the numbers show"
    if table.faults is not None:
        # One row's stray comma must not turn another's 4.125 into 4,125.
        shows = np.any([shows_mark(column, layout.decimal) for column in texts.values()], axis=0)
        for at, column in texts.items() if shows.mean() <= 0.5 else ():
            reject_two_ways(table, cells.lines[~shows], column[~shows], at, layout.decimal)


def _sniff_missing(table: Table, options: Options, layout: Layout, *, is_summed: bool) -> None:
    """Find the numbers that stand for no value. In a sum, nothing would show them later."""
    for amount in layout.amounts:
        role, name = amount.named_as or amount.role, table.header[amount.at]
        if role in options.missing:
            options.use(f"missing.{role}")
            layout.missing[amount.role] = options.missing_values(role)
            layout.origins["missing"] = GIVEN
            continue
        is_part = is_summed or is_several(options, role)
        # In MW, the history's doubts will name such a number. In kW it passes for a small one.
        is_scaled = amount.unit is not None and (amount.unit.size or 1) > 1
        if role not in OUTPUT or not (is_part or is_scaled):
            continue
        values = written_numbers(table, layout, amount.at)
        others = np.nanmax(values[~np.isin(values, _HIGH_CODES)], initial=0)
        codes = [*_CODES, *(code for code in _HIGH_CODES if code > 3 * others > 0)]
        if not (is_code := np.isin(values, codes)).any():
            continue
        code, lines = values[is_code][0], chosen_cells(table, layout).lines
        doubt = f"{code:g} in the column {name!r} looks like a code for no data"
        if is_part:
            table.warn_of(f"{doubt}, and was not added", lines, is_code)
            known = layout.missing.get(amount.role, [])
            layout.missing[amount.role] = sorted({*known, *values[is_code].tolist()})
            layout.origins["missing"] = "guessed: a logger's codes for no data"
        else:
            advice = f"--missing {role}={code:g} leaves it out"
            table.warn_of(f"{doubt}, but was read as written; {advice}", lines, is_code)


def _sniff_registers(table: Table, options: Options, layout: Layout) -> None:
    """Tell a meter's running total from the energy of each interval. Wind does not only rise."""
    meters = [a for a in layout.of_role("actual") if a.unit and a.unit.measure == ENERGY]
    if meters and options.cumulative:
        options.use("cumulative")
        layout.cumulative, layout.origins["cumulative"] = tuple(a.at for a in meters), GIVEN
        layout.stamp, layout.origins["stamp"] = "end", "a reading closes its interval"
    if options.cumulative or options.is_described("cumulative"):
        return
    for amount in meters:
        rows = next(iter(chosen_cells(table, layout).groups(layout.parts).values()))
        stamps, numbers = written_times(table, layout)
        times = stamps[START].wall + (0 if numbers is None else numbers)
        by_time = rows[np.argsort(times[rows], kind="stable")]
        values = written_numbers(table, layout, amount.at)[by_time]
        values = values[values > 0]
        steps, name = np.diff(values), table.header[amount.at]
        rises = steps[steps > 0]
        if len(rises) < 2 or np.count_nonzero(steps < 0) > len(rises) / 20:
            continue
        # An hour's energy is a ten-thousandth of a year's, and no power moves so little.
        creeps = len(rises) > 4 and np.median(rises) < 2e-4 * np.median(values)
        doubt = f"{name!r} hardly ever falls, like a meter's running total"
        advice = (
            "--cumulative reads its differences, and `cumulative = false` in a description reads "
            "it as it is"
        )
        if creeps or _REGISTER.search(words(name)):
            raise table.error(f"{doubt}; {advice}")
        # Made-up examples rise by the same step.
        if len(rises) >= 8 and np.isclose(rises, np.median(rises)).mean() < 0.5:
            table.warn(f"{doubt}, but was read as the energy of each interval; {advice}")
            layout.origins["cumulative"] = "guessed, though the values hardly ever fall"


def _check_sums(table: Table, options: Options, layout: Layout) -> None:
    """Refuse to add columns that are no parts of one output, and name those passed over."""
    for role in layout.template.amounts if not layout.leads else ():
        for pattern in options.names(role):
            if others := passed_over(table, pattern):
                table.notes.append(f"{pattern!r} does not take {listing(others, 6)}")
        names = [table.header[amount.at] for amount in layout.of_role(role)]
        if len(names) < 2 or layout.template.publisher:
            continue
        if layout.of_role(role)[0].is_price or role == "volume":
            raise table.error(f"{listing(names)} are all named as {role}; prices are not added")
        check_sum(table.name, names, f"--column {role}=NAME")
        if len(set(map(_lead, names)) - {None}) > 1 and role == "forecast":
            raise table.error(
                f"{listing(names)} have different lead times, and are never added up; name one, "
                "or give their `leads` in a description"
            )
        for name in filter(is_no_output, names):
            table.warn(f"{name!r} was added to {role}, although its name is not that of output")


def sniff(
    table: Table,
    options: Options,
    template: Template,
    *,
    is_summed: bool | None = None,
    **known: Any,
) -> Layout:
    """Find the layout of a table of one sort, and record it in the options' description.

    Args:
        is_summed: whether turbines are added up; by default as the options say.
        known: parts of the layout that the caller has found, such as a publisher's `amounts`.
    """
    layout = layout_of_header(table, options, template)
    options = own_options(table, options, template)
    is_summed = options.sum if is_summed is None else is_summed
    for name, value in known.items():
        setattr(layout, name, value)
    if layout.least_fields is None and (template.publisher or table.faults is not None):
        layout.least_fields = len(table.header)
    check_columns(table, options, layout)
    _check_sums(table, options, layout)
    layout.zone_column = zone_column(table)
    stating = unit_columns(table, layout)
    _sniff_rows(table, options, layout, stating)
    _sniff_date_order(table, options, layout)
    had_ends = template.is_series and layout.end is not None
    if template.is_series and layout.end is not None:
        use_columns(table, options, "end", [layout.end])
        if not _tells_ends(table, options, layout, layout.end):
            layout.end = None
    if START in layout.times:
        _check_ends(table, options, layout)
    _sniff_decimal(table, options, layout)
    if template.has_zones and "volume" not in template.amounts:
        sniff_parts(table, options, layout, is_summed=is_summed)
    sniff_zones(table, options, layout)
    if START in layout.times:
        _sniff_intervals(table, options, layout, had_ends)
    elif layout.leads:
        options.use("interval", "stamp")
        layout.interval, layout.stamp = options.minutes, options.stamp
    _warn_of_dates_alone(table, layout)
    if template.has_issues and (layout.leads or "time" not in layout.times):
        _sniff_issue(table, options, layout)
    sniff_units(table, options, layout, stating)
    _sniff_missing(table, options, layout, is_summed=is_summed)
    if template.is_series:
        _sniff_registers(table, options, layout)
    options.description.found[table.name] = entry_of(table, options, layout)
    return layout
