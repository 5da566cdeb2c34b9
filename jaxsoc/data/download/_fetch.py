"""The market table from SMARD's web service, after the description in bundesAPI/smard-api."""

import datetime
import math
import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pandas as pd

from jaxsoc._files import StrPath, cache_folder
from jaxsoc.data._clock import local_day
from jaxsoc.data._join import assemble
from jaxsoc.data._options import COLUMNS, Options, check_choice
from jaxsoc.data._series import Finding
from jaxsoc.errors import InputError, warn

SMARD_URL = "https://www.smard.de/app/chart_data"
SMARD_CREDIT = "Bundesnetzagentur | SMARD.de (CC BY 4.0)"


def fetch_market(
    region: str = "Amprion",
    start: str | datetime.date = "2022-06-01",
    end: str | datetime.date = "2024-06-30",
    *,
    technology: str = "onshore",
    zone: str | None = None,
    installed: float | None = None,
    base_url: str | None = None,
    cache: StrPath | None = None,
    refresh: bool = False,
    timeout: float = 30.0,
    progress: bool = False,
    on_read: Callable[[Finding], None] | None = None,
) -> pd.DataFrame:
    """Download wind and day-ahead prices from SMARD, and return them as a market table.

    The result is that of `read_market`, which also describes `technology` (wind only here),
    `installed` and `on_read`. `attrs["credit"]` is the credit that the data's licence asks for.

    Args:
        region: A country, price zone or control area.
        start: The first day, in Berlin time.
        end: The last day, included.
        zone: DE-LU, AT or DE-AT-LU; by default the one that the region lies in. Before 2018-10-01
            all have the prices of DE-AT-LU.
        base_url: By default `JAXSOC_SMARD_URL` from the environment, or else SMARD's own.
        cache: The folder for finished downloads; by default within the package's cache.
        refresh: Whether to download again what the cache holds, and replace it.
        timeout: Seconds to wait for the service before trying again.
        progress: Whether to draw progress bars on standard error.
    """
    check_choice("technology for a download", technology, ("onshore", "offshore", "both"))
    # These import httpx, which no other reader of data should wait for.
    from jaxsoc.data.download import _filters
    from jaxsoc.data.download._blocks import Download
    from jaxsoc.data.download._service import Service

    region = _filters.region_named(region)
    zone = _filters.price_zone(region, zone)
    options = Options(technology=technology, zone=zone, installed=installed)
    first, last = local_day("--start", start), local_day("--end", end)
    if last < first:
        raise InputError(f"--end {end} is before --start {start}")
    if not 0 < timeout < math.inf:
        raise InputError(f"--timeout must be a positive number of seconds, not {timeout}")
    begin, stop = first.value // 1000, (last + pd.DateOffset(days=1)).value // 1000

    address = base_url or os.environ.get("JAXSOC_SMARD_URL") or SMARD_URL
    folder = cache_folder() / "smard" if cache is None else Path(cache)
    with closing(Service(address, folder, timeout, refresh)) as service:
        download = Download(service, begin, stop, progress)
        series = _filters.wind(download, region, options.parts)
        if all(s.technology == "onshore" for s in series):
            options = replace(options, technology="onshore")
        series += _filters.prices(download, region, zone)
        if installed is None:
            series += _filters.capacity(download, region, options.parts)
    market = assemble(series, options, on_read)
    for name in (COLUMNS["forecast"], COLUMNS["actual"]):
        known = market[name].dropna().index
        if not len(known) or known[0] > first or known[-1] < last + pd.Timedelta(hours=22):
            warn(f"SMARD's {name} does not cover all of {start} to {end}", stacklevel=2)
    market.attrs["credit"] = SMARD_CREDIT
    return market
