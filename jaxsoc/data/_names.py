"""Names of columns and of price zones, compared without regard to case, accents or punctuation."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

GERMANY = "DE-LU"
JOINT_ZONE = "DE-AT-LU"  # Germany, Austria and Luxembourg had one price until 2018-10-01.

_WATTS = re.compile(r"(?:(?<![A-Z])|(?<=[A-Z]{3}))[kKMG]W[hH]?(?![a-z]|[A-Z](?![a-z]))")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Reduce a name to lower-case letters and digits: 'Forecast (MW) ' matches 'forecast_mw'."""
    return "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if c.isalnum())


def split_unit(name: str) -> tuple[str, str]:
    """Split a column's name from the unit in its brackets.

    'Wind onshore [MWh] Original resolutions' gives ('Wind onshore', 'MWh').
    """
    name = unicodedata.normalize("NFKC", name)
    match = re.match(r"(.*?)\[(.*?)\]", name) or re.match(r"(.*)\((.*?)\)", name)
    return (match[1].strip(), match[2].strip()) if match else (name, "")


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """Split a name into lower-case words, and keep its punctuation.

    'SpotPrice_EURMWh' gives 'spot price eur mwh'.
    """
    name = _WATTS.sub(lambda unit: f" {unit[0].lower()} ", unicodedata.normalize("NFKC", name))
    return " ".join(_HUMP.sub(" ", name).replace("_", " ").lower().split())


def listing(names: Iterable[object], most: int = 30) -> str:
    """Quote and join names for a message, and count those beyond the first `most`."""
    shown = [repr(str(name)[-100:]) for name in names if name != ""]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def few(names: Iterable[str], between: str, before_rest: str) -> str:
    """Join the first three of some names, and count the rest."""
    names = list(dict.fromkeys(names))
    rest = f"{before_rest}{len(names) - 3:,} more" if len(names) > 3 else ""
    return between.join(names[:3]) + rest


_ZONES = {
    GERMANY: "Germany/Luxembourg, Deutschland/Luxemburg, Germany, Deutschland, DE, Luxembourg, "
    "Luxemburg, LU, Amprion, 50Hertz, TenneT, TransnetBW, Creos, DE(Amprion), DE(50Hertz), "
    "DE(TenneT GER), DE(TransnetBW)",
    JOINT_ZONE: "Germany/Austria/Luxembourg, Deutschland/Österreich/Luxemburg",
    "AT": "Austria, Österreich, Oesterreich, APG",
    "BE": "Belgium, Belgien",
    "CH": "Switzerland, Schweiz",
    "CZ": "Czech Republic, Czechia, Tschechien",
    "DK1": "Denmark 1, Dänemark 1",
    "DK2": "Denmark 2, Dänemark 2",
    "FR": "France, Frankreich",
    "HU": "Hungary, Ungarn",
    "IT-North": "Northern Italy, Italy (North), Italien (Nord)",
    "NL": "Netherlands, Niederlande",
    "NO2": "Norway 2, Norwegen 2",
    "PL": "Poland, Polen",
    "SE4": "Sweden 4, Schweden 4",
    "SI": "Slovenia, Slowenien",
}
_CODES = {key(name): code for code, names in _ZONES.items() for name in (code, *names.split(","))}
# The exchanges' names for the delivery areas in each zone.
_AREAS = {
    GERMANY: "DE1 DE2 DE3 DE4 50HZ AMP TTG TBW GER DE-50HERTZ DE-AMPRION DE-TENNET DE-TRANSNETBW "
    "10YDE-VE-------2 10YDE-RWENET---I 10YDE-EON------1 10YDE-ENBW-----N 10YCB-GERMANY--8",
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "ES": "10YES-REE------0 Spain España Spanien",
    "FR": "10YFR-RTE------C",
    "NL": "10YNL----------L",
    "PT": "10YPT-REN------W Portugal",
}
_ZONE_OF_AREA = {key(area): zone for zone, areas in _AREAS.items() for area in areas.split()}


def known_zone(name: str) -> str | None:
    """The code of the price zone that a country, zone or control area belongs to."""
    return _CODES.get(key(name))


def zone_code(name: str) -> str:
    """As `known_zone`, for 'BZN|NL' and 'Austria (AT)' too. Any other zone keeps its own name."""
    name = name.rpartition("|")[2].strip()
    return known_zone(name) or known_zone(split_unit(name)[0]) or name.upper()


def trading_zone(area: str) -> str:
    """Return the price zone that a delivery area lies in, or '' if no area is named."""
    return key(area) and (_ZONE_OF_AREA.get(key(area)) or zone_code(area))
