"""A backtest's summary as a file."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxsoc._files import write_text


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
