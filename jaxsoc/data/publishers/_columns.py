"""Finding columns in a table of the user's: by name, and by what the user calls them."""

import difflib
import re
import warnings
from collections.abc import Iterable, Mapping

from jaxsoc.data._description import as_names
from jaxsoc.data._options import Options
from jaxsoc.data.tables import Table, key, listing, split_unit
from jaxsoc.errors import InputError

_BRACKETS = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\))")


def _aliases(table: Table, at: int) -> Iterable[list[str]]:
    """What a column may be called, the most exact first."""
    name = table.header[at]
    yield [split_unit(name)[0]]
    yield [_BRACKETS.sub("", name)]
    parts = table.parts[at] if table.parts else []
    names = [" ".join(parts), " ".join(parts[:2]), *parts]
    yield [*names, *(_BRACKETS.sub("", name) for name in names)]


def find_column(table: Table, *names: str) -> int | None:
    """A column by its name, with or without its unit, or by one row of a header of several."""
    if (at := table.find(*names)) is not None:
        return at
    if not table.parts and not any("(" in name or "[" in name for name in table.header):
        return None
    for aliases in zip(*(_aliases(table, at) for at in range(len(table.header))), strict=True):
        keys = [set(map(key, own)) for own in aliases]
        for name in names:
            found = [at for at, own in enumerate(aliases) if name in own]
            found = found or [at for at, own in enumerate(keys) if key(name) in own - {""}]
            # ENTSO-E's library lists what plants consume beside what they generate.
            found = [at for at in found if "consumption" not in key(table.header[at])] or found
            if len(found) > 1:
                choice = listing(table.header[at] for at in found)
                raise InputError(
                    f"{table.name}: two columns are called {name!r}; name one: {choice}"
                )
            if found:
                return found[0]
    return None


def find_columns(table: Table, names: Mapping[str, str]) -> dict[str, int]:
    """The position for each role whose column the table has."""
    found = {role: find_column(table, name) for role, name in names.items()}
    return {role: at for role, at in found.items() if at is not None}


def named_columns(table: Table, options: Options, role: str) -> list[int]:
    """The columns that the user named for a role, as far as the table has them."""
    found = (find_column(table, name) for name in options.names(role))
    return list(dict.fromkeys(at for at in found if at is not None))


def named_column(table: Table, options: Options, role: str) -> int | None:
    """The first of them."""
    return next(iter(named_columns(table, options, role)), None)


def use_columns(table: Table, options: Options, role: str, taken: Iterable[int | None]) -> None:
    """Record the user's names that led to these columns."""
    taken = set(taken) - {None}
    names = [name for name in options.names(role) if find_column(table, name) in taken]
    options.use(*(f"columns.{role}={name}" for name in names))


def columns_like(table: Table, pattern: str) -> list[int]:
    """The columns whose names, without case and punctuation, fit a regular expression."""
    return [at for at, name in enumerate(table.header) if re.fullmatch(pattern, key(name))]


def sample_of(table: Table, at: int) -> list[str]:
    """The first cells of a column that are not empty."""
    cells = (str(row[at]).strip() for row in table.sample if len(row) > max(at, 1))
    return [cell for cell in cells if cell not in ("", "nan", "None", "NaT")]


def choose_rows(table: Table, options: Options) -> None:
    """Have the table give only the rows that `where` asks for."""
    options.description.headers[table.name] = table.header
    for name, values in options.where.items():
        if (at := find_column(table, name)) is not None:
            table.only[at] = list(as_names(values))
            table.notes.append(f"the rows with {name}={','.join(table.only[at])} alone")
            options.use(f"where.{name}")


def warn_of_misspelling(table: Table, used: list[int], absent: list[str]) -> None:
    for at, name in enumerate(table.header):
        alike = difflib.get_close_matches(name.lower(), absent, n=1, cutoff=0.75)
        if at not in used and alike:
            warnings.warn(
                f"{table.name}: the column {name!r} was not read; is it {alike[0]!r}?", stacklevel=2
            )
