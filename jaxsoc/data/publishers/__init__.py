"""The publishers whose files are known by their content: a template each, and at most a hook."""

from jaxsoc.data._archives import Unusable
from jaxsoc.data._layout import Template
from jaxsoc.data._table import Table
from jaxsoc.data.publishers import _elexon, _energinet, _entsoe, _netztransparenz, _omie, _smard
from jaxsoc.data.publishers._base import DOUBTS, LEFT_OUT, Exchange, Export, each
from jaxsoc.data.publishers._epex import EPEX, is_before_2021
from jaxsoc.data.publishers._nordpool import NORD_POOL

__all__ = ["DOUBTS", "LEFT_OUT", "Exchange", "each", "exchange_of", "export_of", "vintages_of"]

_EXPORTS = (_netztransparenz.EXPORT, _elexon.EXPORT, _smard.EXPORT, _entsoe.EXPORT, _omie.EXPORT)


def export_of(table: Table) -> Export | None:
    """Tell from a header whose export of market data a table is; None if it is nobody's."""
    return next((export for export in _EXPORTS if export.recognises(table)), None)


def vintages_of(table: Table) -> Template | None:
    """Tell from a header whose forecasts a table holds; None if it is nobody's export."""
    if _elexon.holds_forecasts(table):
        return _elexon.FORECASTS
    return _energinet.FORECASTS if _energinet.holds_forecasts(table) else None


def exchange_of(table: Table) -> Exchange | None:
    """Tell from a header which exchange's trades a table holds; None if it is no exchange's."""
    if is_before_2021(table):
        raise Unusable(
            f"{table.name}: has EPEX SPOT's layout from before 2021, which is not read; only its "
            "files with TradeId, DeliveryStart and ExecutionTime are"
        )
    return next((one for one in (EPEX, NORD_POOL, _omie.OMIE) if one.recognises(table)), None)
