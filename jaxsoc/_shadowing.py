"""Telling jaxsoc's `calibration` package from a user's module of the same name."""

import importlib.util
import sys
from pathlib import Path

from jaxsoc._files import same_file
from jaxsoc.errors import InputError

_OURS = Path(__file__).parents[1] / "calibration" / "__init__.py"


def is_our_refit(function: object) -> bool:
    """Say whether this is `calibration.refit`. Whoever has that has imported it already."""
    package = sys.modules.get("calibration")
    file = getattr(package, "__file__", None)
    return file is not None and same_file(file, _OURS) and function is vars(package).get("refit")


def check_calibration_is_ours() -> None:
    """Refuse to go on if `import calibration` would give a user's module, without running that."""
    if (spec := importlib.util.find_spec("calibration")) is None:
        return
    # A folder without an __init__.py has no origin.
    place = spec.origin or next(iter(spec.submodule_search_locations or ()))
    if not same_file(place, _OURS):
        raise InputError(
            f"{place} hides jaxsoc's own package 'calibration', which fits the model: rename it, "
            "or run from another folder"
        )
