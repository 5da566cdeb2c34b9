"""Finding columns in a table of the user's: by name, and by what the user calls them."""

import difflib
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from jaxsoc.data._description import as_names
from jaxsoc.data._options import Options
from jaxsoc.data.tables import Table, key, listing, split_unit, words
from jaxsoc.errors import InputError, warn

_BRACKETS = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\))")
_TOTAL = re.compile(r"\b(totale?|totaal|sum|summe|gesamt|all|alle)\b")
_TAIL = re.compile(r"([ _,/]+(in|per|[kmg]wh?|eur|€|ct|utc|gmt|ces?t))+$", re.IGNORECASE)


@lru_cache(maxsize=4096)
def _aliases(name: str, parts: tuple[str, ...]) -> list[tuple[list[str], set[str]]]:
    """What a column may be called, the most exact first, and the keys of those names."""
    rows = [" ".join(parts), " ".join(parts[:2]), *parts]
    levels = (
        [split_unit(name)[0]],
        [_BRACKETS.sub("", name)],
        [_TAIL.sub("", name)],
        [*rows, *(_BRACKETS.sub("", row) for row in rows)],
    )
    return [(list(filter(None, names)), set(map(key, names)) - {""}) for names in levels]


def find_column(table: Table, *names: str) -> int | None:
    """Find a column by its name, with or without its unit, or by one row of a taller header."""
    if (at := table.find(*names)) is not None:
        return at
    parts = table.parts or [[]] * len(table.header)
    for level in zip(*map(_aliases, table.header, map(tuple, parts)), strict=True):
        aliases, keys = zip(*level, strict=True)
        for name, wanted in zip(names, map(key, names), strict=True):
            found = [at for at, own in enumerate(aliases) if name in own]
            found = found or [at for at, own in enumerate(keys) if wanted in own]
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
    """Return the position of each role's column, as far as the table has them."""
    found = {role: find_column(table, name) for role, name in names.items()}
    return {role: at for role, at in found.items() if at is not None}


def is_total(name: str) -> bool:
    return bool(_TOTAL.search(words(name)))


def fitting(table: Table, name: str) -> list[int]:
    """The column of this name, or all that fit a pattern such as 'T* Power' but their total."""
    if "*" not in name or name in table.header:
        return [at for at in [find_column(table, name)] if at is not None]
    pattern = re.compile(".*".join(map(re.escape, name.split("*"))), re.IGNORECASE)
    names = ([own, _BRACKETS.sub("", own)] for own in table.header)
    found = [at for at, own in enumerate(names) if any(map(pattern.fullmatch, own))]
    found = [at for at in found if ":" not in "".join(sample_of(table, at)[:1])]  # 'T*' fits Time.
    return [at for at in found if not is_total(table.header[at])] or found


def named_columns(table: Table, options: Options, role: str) -> list[int]:
    """The columns that the user named for a role, as far as the table has them."""
    return list(dict.fromkeys(at for name in options.names(role) for at in fitting(table, name)))


def named_column(table: Table, options: Options, role: str) -> int | None:
    """Return the position of the first column that the user named for a role, or None."""
    return next(iter(named_columns(table, options, role)), None)


def use_columns(table: Table, options: Options, role: str, taken: Iterable[int | None]) -> None:
    """Record the user's names that led to these columns."""
    taken = list(taken)
    names = [name for name in options.names(role) if set(fitting(table, name)) & set(taken)]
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
    """Warn of each unread column whose name is close to one of the `absent` ones."""
    for at, name in enumerate(table.header):
        alike = difflib.get_close_matches(name.lower(), absent, n=1, cutoff=0.75)
        if at not in used and alike:
            warn(
                f"{table.name}: the column {name!r} was not read; is it {alike[0]!r}?", stacklevel=2
            )
