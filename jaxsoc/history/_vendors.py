"""The vendors of wind forecasts: their names, and which of them a fitted config means."""

from collections.abc import Mapping, Sequence

from jaxsoc.data import Forecasts
from jaxsoc.errors import InputError
from jaxsoc.model import DeskProduction

Vintages = Forecasts | Sequence[Forecasts] | Mapping[str, Forecasts]
"""The successive forecasts of one vendor, or of several in a list or by name."""


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"vendor {number}" for number in range(1, count + 1))


def by_vendor(vintages: Vintages | None) -> dict[str, Forecasts]:
    """Name each vendor: as given, or after its file, or else by its place in the list."""
    if vintages is None:
        return {}
    if isinstance(vintages, Mapping):
        names, given = list(map(str, vintages)), list(vintages.values())
    else:
        given = list(vintages) if isinstance(vintages, list | tuple) else [vintages]  # type: ignore[list-item]
        names = [getattr(each, "vendor", "") for each in given]
    if not all(isinstance(each, Forecasts) for each in given):
        raise InputError("forecasts must come from read_forecasts, once for each vendor")
    if not all(names) or len(set(names)) < len(names):
        names = list(_numbered(len(given)))
    return dict(zip(names, given, strict=True))


def vendor_prefix(name: str, vendors: Mapping[str, Forecasts]) -> str:
    """Return the words that tell a message's vendor from the others, if there are any."""
    return f"{name}: " if len(vendors) > 1 else ""


def _fitted_names(production: DeskProduction) -> tuple[str, ...]:
    if production.forecast_weights is None:
        return ()
    return production.vendors or _numbered(production.vendor_count)


def _pairs(fitted: Sequence[str], given: Mapping[str, Forecasts]) -> dict[str, str]:
    """Give fitted vendors the given ones of the same name, and pair the others off in order."""
    strangers = [name for name in given if name not in fitted]
    lacking = [name for name in fitted if name not in given]
    if strangers and len(strangers) != len(lacking):
        raise InputError(
            f"the config was fitted on the vintages of {', '.join(fitted)}, and --forecasts gives "
            f"{', '.join(given)}: give the same vendors, or some of them in files of their names"
        )
    renamed = dict(zip(lacking, strangers, strict=False))
    return {name: name for name in fitted if name in given} | renamed


def in_fitted_order(
    production: DeskProduction, given: Mapping[str, Forecasts]
) -> list[Forecasts | None]:
    """Return the vintages of each vendor that `forecast_weights` weighs; None if not given."""
    if not (fitted := _fitted_names(production)):
        return []
    pairs = _pairs(fitted, given)
    return [given[pairs[name]] if name in pairs else None for name in fitted]


def vendor_notes(production: DeskProduction, given: Mapping[str, Forecasts]) -> list[str]:
    """Say where the vintages that are given are not those that the config was fitted on."""
    if not (fitted := _fitted_names(production)):
        unfitted = (
            "The config has no forecast_weights for these vintages, so they are taken as issued, "
            "with any bias and without the meter. Give calibrate the same --forecasts."
        )
        return [unfitted] if given else []
    pairs, notes = _pairs(fitted, given), []
    if lacking := [name for name in fitted if name not in pairs]:
        notes.append(
            f"The config was fitted with the vintages of {', '.join(lacking)}, which --forecasts "
            "does not give. The latest forecast does without, and is worse than error_profile says."
        )
    renamed = [f"{new} for {old}" for old, new in pairs.items() if new != old]
    if renamed and fitted != _numbered(1):
        notes.append(
            f"The vendors have other names than in the fit. By their order, "
            f"{' and '.join(renamed)} {'were' if len(renamed) > 1 else 'was'} taken."
        )
    elif len(given) > 1 and tuple(given) == _numbered(len(given)):
        notes.append(
            "The vendors have no names of their own, so they must be in the order of the fit. "
            "Give their files different names to be safe."
        )
    return notes
