"""Which column plays which role: as the user names it, by a usual name, or by what it holds.

Only the header and the first rows are looked at, so this also tells a header from a title.
"""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

from jaxsoc.data._clock import stated_zone
from jaxsoc.data._layout import END, START, Amount, Layout, Template, TimeColumns
from jaxsoc.data._names import key, listing, split_unit, words
from jaxsoc.data._options import Options
from jaxsoc.data._table import Table
from jaxsoc.data._times import clock_time, is_serial, is_time
from jaxsoc.data._units import CURRENCY_CODES, is_money

_BRACKETS = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\))")
_TAIL = re.compile(
    rf"([ _,/]+(in|per|[kmg]wh?|[€£]|ct|utc|gmt|ces?t|{'|'.join(CURRENCY_CODES)}))+$", re.IGNORECASE
)
_TOTAL = re.compile(
    r"\b(totale?|totaal|sum|summe|gesamt)\b|\balle?\b(?! (?!turbin|unit|wea|wtg|anlagen)[a-z])"
)
_CONSUMPTION = re.compile(r"consum|verbrauch|bezug\b|\bimport(ed)?\b|\bintake\b|afname|forbrug")
_OTHER_SIGNAL = re.compile(
    r"speed|geschwindig|direction|richtung|temperat|reactive|blind|apparent|\b(status|rpm)\b"
    r"|\bstate\b(?! [a-z])|availab|verfügbar|possible|theoreti|set ?point|sollwert"
)
_SIDES = {
    "imbalance_price_long": r"^\+|\b(long|positive|surplus|excess)\b",
    "imbalance_price_short": r"^[-−–]|\b(short|negative|deficit|shortage|insufficient)\b",
}

_DATE = r"(delivery|settlement|trading|liefer)?(date|datum|day|tag)"
_CLOCK = (
    r"(delivery|liefer|trading)?(uhrzeit|zeit|time|timeofday|hours?|stunde|hourending|he|sp|qh"
    r"|(settlement)?periode?|periodo|(uhrzeit)?von|heures?|h?ora|uur|saat|pte|ptu|isp|mtu|from"
    r"|start(time)?|anfang|beginn|quarter(hour)?|viertelstunde|halfhour)(utc|gmt|ces?t|mes?z|local)*"
    r"|(issue|run|publish|trade|execution)(hour|time)(utc)?"
)
_YEAR = "year|jahr"
_HOUR = re.compile("(delivery|issue|run|publish|trade|execution)?(?:hours?|stunde)")
_FINER = "minutes?|quarter(hour)?|viertel(stunde)?"
_THEN = r"(?=\b|time|zeit|dat[eu]|tij?d)"
_AFTER = r"(?:\b|(?<=liefer)|(?<=intervall)|(?<=perioden))"
_STARTS = re.compile(
    rf"{_AFTER}(von|van|from|start|beginn?|beginning|anfangs?|inicio|inizio|d[ée]but){_THEN}"
)
_ENDS = re.compile(
    rf"{_AFTER}(bis|(?<!ed )to|tot|until|ende?|ending|einde?|slutt?|fine?|koniec){_THEN}"
)
OF_MOMENT = re.compile(r"issu|\brun\b|publi|trade\b|execut|deal|transact|creat|handel|erstell|quot")
_OF_DELIVERY = re.compile(r"deliver|liefer|valid|target")
_OF_PERIOD = re.compile(
    rf"{_OF_DELIVERY.pattern}|{_STARTS.pattern}|period|hour|stunde|settle|\b(pt[eu]|i?sp|mtu|qh)\b"
)
_OF_LENGTH = re.compile(r"duration|dauer|length|resolution|\blead|horizon")
_OF_TIME = re.compile(r"(time|stamp|zeit|stempel|date|datum|\bstart|\bend|\bvon|\bbis)( \(.*)?$")
# A time of day, a Unix time, or a spreadsheet's count of days with a fraction.
_TIMED = re.compile(r"[1-9]\d?:\d\d|:(?!00)\d\d|\d{10}|^\d{5}[.,]0*[1-9]")
_TIME_WORDS = {"date", "datum", "day", "tag", "time", "zeit", "uhrzeit", "hour", "of", "utc", "cet"}


@lru_cache(maxsize=1024)
def _spellings(header: tuple[str, ...], parts: tuple[tuple[str, ...], ...]) -> list[dict]:
    """Index the columns by what they may be called, the most exact ways first."""
    levels: list[dict[Sequence[str], list[int]]] = [{} for _ in range(5)]
    for at, name in enumerate(header):
        own = parts[at] if parts else ()
        rows = [" ".join(own), " ".join(own[:2]), *own]
        aliases = (
            [name],
            [split_unit(name)[0]],
            [_BRACKETS.sub("", name)],
            [_TAIL.sub("", name)],
            [*rows, *(_BRACKETS.sub("", row) for row in rows)],
        )
        for level, names in zip(levels, aliases, strict=True):
            # A key stands in a tuple, apart from the exact names.
            for alias in {*filter(None, names), *((key(n),) for n in names if key(n))}:
                level.setdefault(alias, []).append(at)
    return levels


def _with_positions(table: Table, columns: Iterable[int]) -> str:
    """List columns for the user to choose from. Those of one name go by their positions."""
    return listing(name_of(table, at) for at in columns)


def name_of(table: Table, at: int) -> str:
    """Return a name by which `find_column` finds this column and no other."""
    name = table.header[at]
    return name if name and table.header.count(name) == 1 else f"#{at + 1}"


def find_column(table: Table, *names: str) -> int | None:
    """Find the first of these columns that the table has.

    A name may lack its unit, or be one row of a taller header. '#3' is the third column.
    """
    levels = table.once(
        "spellings", lambda: _spellings(tuple(table.header), tuple(map(tuple, table.parts)))
    )
    for level in levels:
        for name in names:
            # An exact name comes first: a meter's 'P+' and 'P-' have the same key.
            found = level.get(name) or level.get((key(name),))
            if name not in table.header and re.fullmatch(r"#[1-9]\d{0,3}", name):
                return int(name[1:]) - 1 if int(name[1:]) <= len(table.header) else None
            if found:
                # ENTSO-E's library lists what plants consume beside what they generate.
                found = [at for at in found if not is_consumption(table.header[at])] or found
                if len(found) == 1:
                    return found[0]
                choice = _with_positions(table, found)
                raise table.error(
                    f"two columns are called {name!r}; name one with --column ROLE=NAME: {choice}"
                )
    return None


def is_total(name: str) -> bool:
    return bool(_TOTAL.search(words(name)))


def is_consumption(name: str) -> bool:
    return bool(_CONSUMPTION.search(words(name)))


def is_no_output(name: str) -> bool:
    """Say whether a name is that of consumption, or of a signal such as the wind's speed."""
    return is_consumption(name) or bool(_OTHER_SIGNAL.search(words(name)))


def imbalance_side(name: str) -> str | None:
    """Tell which of two imbalance prices a column holds, as '+ Imbalance Price' is the long one."""
    if "imbalance" not in key(name) or "price" not in key(name):
        return None
    if re.search(r"\b(term|forecast|is|flag|minutes|time|status|volume)\b", words(name)):
        return None
    sides = [side for side, pattern in _SIDES.items() if re.search(pattern, words(name))]
    return sides[0] if len(sides) == 1 else None


def _like(table: Table, name: str) -> list[int]:
    pattern = re.compile(".*".join(map(re.escape, name.split("*"))), re.IGNORECASE)
    names = ([own, _BRACKETS.sub("", own)] for own in table.header)
    return [at for at, own in enumerate(names) if any(map(pattern.fullmatch, own))]


def fitting(table: Table, name: str) -> list[int]:
    """Find the column of this name, or the columns of output that fit a pattern like 'T* Power'."""
    if "*" not in name or name in table.header:
        return [at for at in [find_column(table, name)] if at is not None]
    found = [at for at in _like(table, name) if ":" not in "".join(table.first_cells(at)[:1])]
    for is_other in (is_total, is_no_output):
        found = [at for at in found if not is_other(table.header[at])] or found
    return found


def passed_over(table: Table, name: str) -> list[str]:
    """List the columns that fit a pattern, but hold a total or no output."""
    others = set(_like(table, name)) - set(fitting(table, name)) if "*" in name else set()
    return [table.header[at] for at in sorted(others)]


def named_columns(table: Table, options: Options, role: str) -> list[int]:
    """Find the columns that the user named for a role, as far as the table has them."""
    return list(dict.fromkeys(at for name in options.names(role) for at in fitting(table, name)))


def use_columns(table: Table, options: Options, role: str, taken: Iterable[int | None]) -> None:
    """Record that the user's names for a role led to these columns."""
    taken = set(taken)
    names = [name for name in options.names(role) if taken.intersection(fitting(table, name))]
    options.use(*(f"columns.{role}={name}" for name in names))


def usual_column(table: Table, template: Template, role: str) -> int | None:
    """Find the column that has one of a role's usual names."""
    names = template.names.get(role, [role])
    if (at := find_column(table, *names)) is not None:
        return at
    return next((at for name in names if "*" in name for at in _like(table, name)), None)


def _columns_of(table: Table, options: Options, template: Template, role: str) -> list[int]:
    named = named_columns(table, options, role)
    if role in options.columns and not options.names(role):
        return []
    # A command's --column time or forecast is for the market table, unless this one needs it.
    may_be_borrowed = options.description.is_shared and role in ("time", "forecast")
    if named and (template.is_series or not may_be_borrowed or options.describes_column(role)):
        return named
    usual = usual_column(table, template, role)
    if usual is None or (named and not key(table.header[usual]).startswith(role)):
        return named
    return [usual]


def _column_of(table: Table, options: Options, template: Template, role: str) -> int | None:
    return next(iter(_columns_of(table, options, template, role)), None)


def find_amounts(table: Table, options: Options, template: Template) -> list[Amount]:
    """Find the columns of numbers. One that the user names has no other role by its name."""
    named = {at for role in template.amounts for at in named_columns(table, options, role)}
    sides = {imbalance_side(name): at for at, name in reversed(list(enumerate(table.header)))}
    amounts = []
    for role in template.amounts:
        own = named_columns(table, options, role)
        if not own and role == "imbalance_price" and sides.keys() & _SIDES.keys():
            columns = table.like(r"imbalanceprice(\w{3}mwh)?")
            columns = [at for at in columns if not imbalance_side(table.header[at])]
        elif not own and role in sides:
            columns = [sides[role]]
        else:
            columns = _columns_of(table, options, template, role)
        if role == "volume" and not own:
            columns = [at for at in columns if not is_money(table.header[at])]  # A turnover.
        amounts += [Amount(role, at) for at in columns if at in own or at not in named]
    return amounts


def holds_times(table: Table, at: int) -> bool:
    """Say whether a column holds dates, with or without a time of day."""
    name, first = words(table.header[at]), "".join(table.first_cells(at)[:1])
    if not first or "id" in name.split():
        return False
    return is_time(first) or (is_serial(first) and bool(_OF_TIME.search(name)))


def _holds_clocks(table: Table, at: int) -> bool:
    if _OF_LENGTH.search(words(table.header[at])):
        return False
    firsts = (re.split(r"\s*[-–+zZ]|\s+(?![ap]m)", cell)[0] for cell in table.first_cells(at)[:1])
    return any(clock_time(cell) >= 0 for cell in firsts)


def has_clock(table: Table, at: int) -> bool:
    """Say whether any of a column's first times is not a midnight."""
    return any(_TIMED.search(cell[:19]) for cell in table.first_cells(at))


def _holds_dates(table: Table, at: int) -> bool:
    return not has_clock(table, at) and holds_times(table, at)


def may_hold_clocks(table: Table, at: int) -> bool:
    """Say whether a column holds times of day, or is called as if it held their hours."""
    return _holds_clocks(table, at) or bool(_HOUR.fullmatch(key(table.header[at])))


def is_called_start(name: str) -> bool:
    return bool(_STARTS.search(words(name)))


def is_called_end(name: str) -> bool:
    return bool(_ENDS.search(words(name))) and not is_called_start(name)


def _partner(table: Table, at: int, wanted: str) -> int | None:
    """Find the column 'Datum bis' for 'Datum von' if the `END` is wanted, or the reverse."""
    own, other = (_STARTS, _ENDS) if wanted == END else (_ENDS, _STARTS)
    names = list(map(words, table.header))
    if not own.search(names[at]):
        return None
    rest = key(own.sub("", names[at]))
    alike = [
        found
        for found, name in enumerate(names)
        if found != at and other.search(name) and key(other.sub("", name)) == rest
    ]
    return min(alike, key=lambda found: abs(found - at - (wanted == END) + 0.5), default=None)


def _date_parts(table: Table) -> tuple[int, ...]:
    found = [table.like(name) for name in ("month|monat", "day|tag")]
    return tuple(columns[0] for columns in found) if all(found) else ()


def time_candidates(table: Table, taken: Collection[int] = ()) -> list[int]:
    """List the columns that could hold the start of each row, whatever their names."""
    found = [at for at in range(len(table.header)) if at not in taken and holds_times(table, at)]
    found = [at for at in found if not table.first_cells(at)[0].isdigit()] or found
    found = found or (table.like(_YEAR)[:1] if _date_parts(table) else [])
    found = [at for at in found if _partner(table, at, START) not in found]
    # A date says nothing beside a time that begins with it.
    firsts = {at: "".join(table.first_cells(at)[:1]) for at in found}
    timed = [cell for cell in firsts.values() if ":" in cell]
    found = [
        at for at in found if ":" in firsts[at] or not any(t.startswith(firsts[at]) for t in timed)
    ]
    universal = [at for at in found if stated_zone(table.header[at]) == "UTC"]
    return universal if len(found) == 2 and universal else found


def _evident_start(
    table: Table, options: Options, template: Template, taken: set[int]
) -> int | None:
    """Find the only column of times that is left. Beside other times, its name must fit."""
    if template.publisher or template.period is None:
        return None
    if template.is_series:
        # pandas writes an index without a name as a first column without one.
        if table.header[:1] == [""]:
            return 0
        found = [] if options.names("time") else time_candidates(table, taken)
    else:
        found = [
            at
            for at in time_candidates(table, taken)
            if _OF_DELIVERY.search(words(table.header[at])) or _partner(table, at, END) is not None
        ]
    return found[0] if len(found) == 1 else None


def _companion(
    table: Table, at: int, candidates: Sequence[int], role: str, is_moment: bool
) -> int | None:
    """Choose the date that goes with a time of day, or the time of day that goes with a date.

    'Issue time' goes with 'Issue date' before any other, and 'Trade time' never with a delivery.
    """
    own = set(words(table.header[at]).split()) - _TIME_WORDS

    def fit(candidate: int) -> int:
        name = words(table.header[candidate])
        if own.intersection(name.split()):
            return 3
        if OF_MOMENT.search(name):
            return 2 if is_moment else 0
        if _OF_PERIOD.search(name):
            return 0 if is_moment else 2
        return 1

    best = max(map(fit, candidates), default=0)
    found = [candidate for candidate in candidates if fit(candidate) == best > 0]
    if len(found) > 1:
        raise table.error(
            f"{table.header[at]!r} is only a part of a time, and {_with_positions(table, found)} "
            f"could each be the rest; name its date as {role}, and its time of day as "
            f"{'clock' if is_moment else 'delivery_clock'}, with --column ROLE=NAME"
        )
    return found[0] if found else None


def _whole_time(
    table: Table, template: Template, role: str, at: int, clock: int | None, taken: Collection[int]
) -> TimeColumns:
    """Join a date and its time of day if they stand apart. `clock` is the column named as that."""
    is_moment = role in template.moments

    def free(columns: Iterable[int]) -> list[int]:
        return [other for other in columns if other != at and other not in taken]

    def choose(candidates: list[int]) -> int | None:
        if template.is_series:
            return next(iter(candidates), None)
        return _companion(table, at, candidates, role, is_moment)

    every = range(len(table.header))
    parts = _date_parts(table) if at in table.like(_YEAR) else ()
    if not parts and has_clock(table, at) and holds_times(table, at):
        return TimeColumns(at)
    is_open = clock in (None, at) and not template.publisher
    if is_open and (parts or holds_times(table, at)):
        clocks = free(other for other in table.like(_CLOCK) if not holds_times(table, other))
        if not clocks or not template.is_series:
            clocks += free(o for o in every if o not in clocks and _holds_clocks(table, o))
        clocks = [other for other in clocks if _partner(table, other, START) not in clocks]
        # A series with one row a day may give the hour of its peak, or its hours of operation.
        days = table.first_cells(at)
        is_daily = template.is_series and not parts and len(set(days)) == len(days)
        clock = None if is_daily else choose(clocks)
    elif is_open and table.first_cells(at):
        dates = free(other for other in [*table.like(_DATE), *every] if _holds_dates(table, other))
        if (date := choose(list(dict.fromkeys(dates)))) is not None:
            at, clock = date, at
    hour = clock is not None and _HOUR.fullmatch(key(table.header[clock]))
    finer = free(table.like(f"({hour[1] or 'delivery'})?({_FINER})")) if hour else []
    return TimeColumns(at, None if clock == at else clock, parts, next(iter(finer), None))


def _find_period(table: Table, options: Options, layout: Layout, taken: set[int]) -> None:
    template = layout.template
    assert template.period is not None
    start, clock, end = (
        at if (at := _column_of(table, options, template, role)) not in taken else None
        for role in template.period
    )
    if start is None and (end is None or template.is_series):
        start = _evident_start(table, options, template, taken)
    if start is None and end is not None:
        start = _partner(table, end, START)
        if start is None or start in taken:
            start, end, layout.stamp = end, None, "end"
    if start is None:
        return
    if end == start:
        end = None
    # The first rows may all start at midnight, but then their ends show that they are no dates.
    is_timed = holds_times(table, start) and ":" in table.first_cells(start)[0]
    if is_timed and clock is None and end is not None and has_clock(table, end):
        columns = TimeColumns(start)
    else:
        others = taken if end is None else taken | {end}
        columns = _whole_time(table, template, template.period[0], start, clock, others)
    if columns.clock is not None and end is not None and _holds_dates(table, end):
        end = None  # It is the date of an end whose time of day stands apart too.
    at = columns.time if columns.clock is None else columns.clock
    if end is None and not columns.parts and columns.finer is None and not template.publisher:
        if (first := _partner(table, at, START)) is not None:
            date = _partner(table, columns.time, START)
            if columns.clock is None:
                columns, end = TimeColumns(first), at
            else:
                columns, end = TimeColumns(columns.time if date is None else date, first), at
        elif options.stamp != "end" or not is_stamp_meant(table, options, template):
            end = _partner(table, at, END)
    layout.times[START], layout.end = columns, end


def is_stamp_meant(table: Table, options: Options, template: Template) -> bool:
    """Say whether `--stamp` is for this table: it is for those whose values the user names."""
    is_named = any(named_columns(table, options, role) for role in template.amounts)
    return options.is_described("stamp") or (template.is_series and is_named)


def find_layout(table: Table, options: Options, template: Template) -> Layout:
    """Find the columns of each role that the table has. The rest of the layout is `sniff`'s."""
    layout = Layout(template, amounts=find_amounts(table, options, template))
    labels = {role: usual_column(table, template, role) for role in template.labels}
    layout.labels = {role: at for role, at in labels.items() if at is not None}
    taken = {amount.at for amount in layout.amounts}
    starts = named_columns(table, options, template.period[0]) if template.period else []
    moments = {role: _column_of(table, options, template, role) for role in template.moments}
    if moments.get("time") in starts and not options.names("time"):
        # The user gave the column 'time' to the delivery, so another name must serve.
        moments["time"] = find_column(table, *(n for n in template.names["time"] if n != "time"))
    clock = _column_of(table, options, template, "clock") if "time" in moments else None
    # One column of dates serves two times only if the user names it for both.
    own = {at for at in moments.values() if at is not None}
    shared = own.intersection(starts) if clock is not None else set()
    if template.period:
        others = taken | own if clock is None else {*taken, *own, clock}
        _find_period(table, options, layout, others.difference(starts))
    period = set(layout.time_positions) - shared
    for role, at in moments.items():
        if at is not None and at not in period:
            others = {*taken, *own, *layout.time_positions}
            layout.times[role] = _whole_time(table, template, role, at, clock, others)
    return layout


def warn_of_misspelling(table: Table, layout: Layout, absent: Sequence[str]) -> None:
    """Warn of each unread column whose name is close to one of the `absent` ones."""
    for at in sorted(set(range(len(table.header))) - set(layout.positions)):
        name = table.header[at]
        if alike := difflib.get_close_matches(name.lower(), absent, n=1, cutoff=0.75):
            table.warn(f"the column {name!r} was not read; is it {alike[0]!r}?")
