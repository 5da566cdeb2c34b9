"""Energinet's Danish forecasts (Forecasts_Hour and Forecasts_5Min): a column for each lead time."""

from jaxsoc.data._layout import Template
from jaxsoc.data._options import DELIVERY
from jaxsoc.data._table import Table

# Its other columns, ForecastIntraday and ForecastCurrent, are revised until delivery.
_LEADS = {"ForecastDayAhead": "18:00", "Forecast5Hour": 300, "Forecast1Hour": 60}

FORECASTS = Template(
    DELIVERY,
    amounts=("forecast",),
    names={"delivery_start": ("HourUTC", "Minutes5UTC"), "forecast": ()},
    units={"forecast": "MW"},
    has_zones=True,
    has_issues=True,
    has_even_steps=True,
    longest_minutes=60,
    publisher="Energinet",
    constants={"timezone": "UTC", "leads": _LEADS},
    heeded=("decimal", "sum"),
)


def holds_forecasts(table: Table) -> bool:
    return bool(table.like("hourutc|minutes5utc") and table.like("forecast[15]hour"))
