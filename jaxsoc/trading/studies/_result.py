"""What every study returns."""

import dataclasses
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsoc._files import StrPath, check_not_input, writing_all
from jaxsoc.data import write_table
from jaxsoc.trading.backtest import plain, write_summary

_MOST_SUMMARY_ROWS = 100


@dataclasses.dataclass(frozen=True, eq=False)
class Study:
    """The tables, caveats and settings that one of the paper's experiments returns.

    Attributes:
        name: as `jaxsoc study` spells it.
        tables: the figures, by the name of their CSV file. The first is the main result.
        caveats: what the figures rest on.
        skipped: the days that were drawn and could not be used, each with its `reason`.
        settings: all that is needed to repeat the run.
    """

    name: str
    tables: dict[str, pd.DataFrame] = dataclasses.field(repr=False)
    caveats: list[str] = dataclasses.field(repr=False)
    skipped: pd.DataFrame = dataclasses.field(repr=False)
    settings: dict[str, Any] = dataclasses.field(repr=False)

    def summary(self) -> dict[str, Any]:
        """Return all but the long tables as plain data, as in `summary.json`."""
        short = {
            name: table.to_dict("records")
            for name, table in self.tables.items()
            if len(table) <= _MOST_SUMMARY_ROWS
        }
        skipped = self.skipped.to_dict("records")
        rest = {"caveats": self.caveats, "skipped": skipped, "settings": self.settings}
        return plain({"study": self.name, **short, **rest})

    @writing_all()
    def save(self, folder: StrPath) -> None:
        """Write `summary.json`, and a CSV file for each table, into `folder`."""
        paths = [Path(folder, f"{name}.csv") for name in self.tables]
        for path in paths:
            check_not_input(path)
        for path, table in zip(paths, self.tables.values(), strict=True):
            write_table(table, path)
        write_summary(Path(folder, "summary.json"), self.summary())
