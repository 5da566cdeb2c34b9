"""A backtest's tables as files."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsoc._files import replacing, write_text

_FORMULA_STARTS = ("=", "+", "-", "@")
_ROWS_AT_ONCE = 50_000


def plain(value: Any) -> Any:
    """Convert a value to what strict JSON can hold: NaN becomes null, and a time ISO 8601."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if hasattr(value, "isoformat") else value


def write_summary(path: Path, summary: dict[str, Any]) -> None:
    """Write a summary of plain data to `path`, as strict JSON."""
    write_text(path, json.dumps(summary, indent=2, allow_nan=False) + "\n")


def _as_cell(name: str) -> str:
    """A strategy's name as text that a spreadsheet will not run."""
    name = "'" * name.strip().startswith(_FORMULA_STARTS) + name
    return '"' + name.replace('"', '""') + '"' if "," in name or '"' in name else name


def _texts(numbers: Float[np.ndarray, " rows"]) -> list[str]:
    """Spelling numbers takes most of the time, and many repeat. pandas takes 1.7 times as long."""
    rows, distinct = pd.factorize(numbers)
    return np.array([*map(repr, distinct.tolist()), ""], object)[rows].tolist()


def write_rows(path: Path, days: pd.DataFrame, columns: Sequence[str]) -> None:
    """`delivery_start`, `strategy` and `columns`. A NaN is an empty cell."""
    rows, starts = pd.factorize(days["delivery_start"])
    kinds, names = pd.factorize(days["strategy"])
    times = np.array([start.isoformat() for start in starts], object)[rows]
    labels = np.array(list(map(_as_cell, names)), object)[kinds]
    figures = days[list(columns)].to_numpy(float)
    with replacing(path) as file:
        file.write(",".join(["delivery_start", "strategy", *columns]).encode() + b"\n")
        for first in range(0, len(days), _ROWS_AT_ONCE):
            some = np.s_[first : first + _ROWS_AT_ONCE]
            lines = map(
                ",".join, zip(times[some], labels[some], *map(_texts, figures[some].T), strict=True)
            )
            file.write("\n".join(lines).encode() + b"\n")
