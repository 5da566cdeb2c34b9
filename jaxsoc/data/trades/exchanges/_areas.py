"""The exchanges' names for delivery areas."""

from jaxsoc.data._zones import GERMANY, zone_code
from jaxsoc.data.tables import key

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
_ZONES = {key(area): zone for zone, areas in _AREAS.items() for area in areas.split()}


def price_zone(area: str) -> str:
    """Return the price zone that a delivery area lies in; empty if no area is named."""
    return key(area) and (_ZONES.get(key(area)) or zone_code(area))
