"""A backtest's tables as files."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsoc._files import write_text

_FORMULA_STARTS = ("=", "+", "-", "@")


def plain(value: Any) -> Any:
    """What strict JSON can hold: NaN becomes null, and a time becomes ISO 8601."""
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
    write_text(path, json.dumps(summary, indent=2, allow_nan=False) + "\n")


def write_rows(path: Path, days: pd.DataFrame, columns: Sequence[str]) -> None:
    """`delivery_start`, `strategy` and `columns`. A spreadsheet must not run a strategy's name."""
    names = days["strategy"]
    labels = {
        "delivery_start": days["delivery_start"].map(pd.Timestamp.isoformat),
        "strategy": names.mask(names.str.strip().str.startswith(_FORMULA_STARTS), "'" + names),
    }
    table = pd.DataFrame(labels).join(days[list(columns)])
    write_text(path, table.to_csv(index=False, lineterminator="\n"))
