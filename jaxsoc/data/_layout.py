"""How a table is laid out, as plain data. `sniff` finds a layout, and `read` follows it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from jaxsoc.data._options import MONEY_ROLES
from jaxsoc.data._units import Unit

START, END = "start", "end"
"""The names of a row's interval in what `read` gives. Its other times have those of their roles."""


@dataclass(frozen=True)
class Template:
    """What all tables of one sort, or of one publisher, have in common.

    Attributes:
        period: the roles of an interval's start, of its time of day if that stands apart, and of
            its end. It is None if a publisher's hook finds the interval in a product's code.
        moments: the roles of further times, such as that of a trade.
        amounts: the roles of columns of numbers.
        counts: those of the `amounts` that have no unit of power or money.
        labels: the roles of columns that come as they are.
        names: the usual names of each role's column, if they are not that of the role.
        needed: the roles without which it cannot be read.
        units: the unit of each role's column, unless the file states one.
        is_series: whether each time has one row, or one for each turbine or zone.
        has_zones: whether a column may name each row's price zone.
        has_issues: whether it holds forecasts, whose time of issue may stand outside the rows.
        is_in_order: whether the order of the rows may tell autumn's two hours apart.
        repeated_moment: which of those hours a moment counts as. By default its row is left out.
        has_even_steps: whether the spacing of the rows may tell how long each lasts.
        longest_minutes: the most that a publisher's row lasts, as it does if nothing tells less.
        publisher: whose export it is, or '' for a table of the user's.
        constants: the publisher's settings, as the entry of a description would have them.
        heeded: the user's settings that count for its files too, beyond those that always do.
        rows: the value that a row must have in a column, if the file has that column.
        usual_decimal: what decides the decimal mark if every number reads both ways.
        usual_date_order: what decides the order of day and month if every date does.
    """

    period: tuple[str, str, str] | None
    moments: tuple[str, ...] = ()
    amounts: tuple[str, ...] = ()
    counts: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    needed: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    is_series: bool = False
    has_zones: bool = False
    has_issues: bool = False
    is_in_order: bool = True
    repeated_moment: Literal["earlier", "later"] | None = None
    has_even_steps: bool = False
    longest_minutes: int | None = None
    publisher: str = ""
    constants: Mapping[str, Any] = field(default_factory=dict)
    heeded: tuple[str, ...] = ()
    rows: Mapping[str, str] = field(default_factory=dict)
    usual_decimal: str | None = None
    usual_date_order: str | None = None


class TimeColumns(NamedTuple):
    """The positions of the columns that together give one time.

    Attributes:
        time: the whole time, or its date, or its year.
        clock: a time of day that stands apart, or the number of a period of the day.
        parts: the month and the day beside a year.
        finer: the minute or quarter beside an hour.
    """

    time: int
    clock: int | None = None
    parts: tuple[int, ...] = ()
    finer: int | None = None

    @property
    def positions(self) -> list[int]:
        return [at for at in (self.time, self.clock, *self.parts, self.finer) if at is not None]


class Amount(NamedTuple):
    """A column of numbers.

    Attributes:
        role: what it holds.
        unit: its unit, or None for numbers that are taken as they are.
        units_at: the column that gives each row its own unit, which may be this very one.
        named_as: the role under which the user named the column, if that is another.
    """

    role: str
    at: int
    unit: Unit | None = None
    units_at: int | None = None
    named_as: str | None = None

    @property
    def is_price(self) -> bool:
        return self.role in MONEY_ROLES


@dataclass
class Layout:
    """All that is needed to read one table. Columns are given by their positions.

    Attributes:
        times: the columns of the interval's `START`, and of each moment.
        end: the column of the interval's end.
        parts: the columns that tell apart several series, such as a farm's turbines.
        where: the values that a row must have in each of these columns.
        least_fields: those that a row of text must have. Without it, it may lack its last ones.
        timezones: the zone of each time that states no offset.
        zone_column: the column that gives each row its offset.
        stamp: whether a row's one time is the "start" or the "end" of its interval.
        interval: the minutes that each row lasts. Without it or ends, the rows' spacing tells.
        area: the price zone of the rows, if a column names it.
        missing: the numbers that stand for a missing value, by role.
        cumulative: the columns that hold a meter's running total.
        issued: the time of issue of all forecasts, if no column gives it.
        leads: the minutes from each column's issue to the start of its interval, or the time on
            the day before at which it was issued.
        origins: where each setting came from, in words, by its key in a description.
    """

    template: Template
    times: dict[str, TimeColumns] = field(default_factory=dict)
    end: int | None = None
    amounts: list[Amount] = field(default_factory=list)
    labels: dict[str, int] = field(default_factory=dict)
    parts: tuple[int, ...] = ()
    where: dict[int, tuple[str, ...]] = field(default_factory=dict)
    least_fields: int | None = None
    timezones: dict[str, str] = field(default_factory=dict)
    zone_column: int | None = None
    stamp: str = "start"
    interval: int | None = None
    decimal: str | None = None
    date_order: str | None = None
    currency: str | None = None
    area: str | None = None
    missing: dict[str, list[float]] = field(default_factory=dict)
    cumulative: tuple[int, ...] = ()
    issued: int | None = None
    leads: dict[int, float | str] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)

    @property
    def time_positions(self) -> list[int]:
        """The columns that hold times."""
        positions = [at for columns in self.times.values() for at in columns.positions]
        return positions if self.end is None else [*positions, self.end]

    @property
    def positions(self) -> list[int]:
        """All columns that are read."""
        amounts = (at for amount in self.amounts for at in (amount.at, amount.units_at))
        rest = [*amounts, *self.labels.values(), *self.parts, *self.where, self.zone_column]
        return list(dict.fromkeys(self.time_positions + [at for at in rest if at is not None]))

    def of_role(self, role: str) -> list[Amount]:
        """List the columns of numbers that have a role."""
        return [amount for amount in self.amounts if amount.role == role]

    def role_of(self, time: str) -> str:
        """Return the role by which users know one of the `times`."""
        return self.template.period[0] if time == START and self.template.period else time
