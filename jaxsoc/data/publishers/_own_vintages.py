"""The user's own tables of forecasts by time of issue."""

import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data._series import converted
from jaxsoc.data.publishers._columns import use_columns
from jaxsoc.data.publishers._deliveries import delivery_columns, late_rows, read_deliveries
from jaxsoc.data.publishers._turbines import turbine_column, turbine_rows
from jaxsoc.data.tables import Table
from jaxsoc.errors import InputError


def _with_turbines(table: Table, rows: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Parts must be named: files of forecasts often repeat an issue, which must count once."""
    if (at := turbine_column(table, options)) is None:
        options.use(*["sum", "turbine"] * bool(options.turbine))
        return rows.assign(turbine=options.turbine)
    options.use("sum")
    use_columns(table, options, "turbine", [at])
    labels = table.body(delivery_columns(table, options)["delivery_start"], [at])
    groups = turbine_rows(table, labels.loc[rows.index, [at]])
    return pd.concat(rows.iloc[own].assign(turbine=name) for name, own in groups.items())


def read_vintages(table: Table, options: Options) -> pd.DataFrame:
    rows, units = read_deliveries(table, options, "forecast")
    lengths = (rows["delivery_end"] - rows["delivery_start"]).to_numpy()
    rows["forecast_mw"] = 0.0
    for name, (at, unit) in units.items():
        if unit is None:
            raise InputError(
                f"{table.name}: {table.header[at]!r} states no unit; give --unit forecast=MW or kW"
            )
        values = rows.pop(name).to_numpy()
        rows["forecast_mw"] += converted(table, at, "forecast", unit, values, lengths)
    table.warn_of(late_rows(rows))
    return _with_turbines(table, rows, options) if options.sum else rows
