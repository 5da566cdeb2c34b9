"""Successive wind forecasts (vintages), each with its time of issue."""

from jaxsoc.data.forecasts._read import read_forecasts
from jaxsoc.data.forecasts._vintages import Forecasts
from jaxsoc.data.forecasts._zeros import without_placeholders

__all__ = ["Forecasts", "read_forecasts", "without_placeholders"]
