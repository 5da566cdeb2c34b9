"""`jaxsoc fetch`: the market table from SMARD's web service."""

import argparse

from jaxsoc.cli._data_options import add_wind_arguments
from jaxsoc.cli._import import deliver
from jaxsoc.data import Finding, fetch_market


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="FILE", help="the market table to write")
    what = parser.add_argument_group("what to download (by default, the paper's data)")
    what.add_argument("--region", default="Amprion", help="Amprion (default), TenneT, DE, AT, ...")
    what.add_argument(
        "--start",
        default="2022-06-01",
        metavar="DAY",
        help="first day, Berlin time (default: %(default)s)",
    )
    what.add_argument(
        "--end",
        default="2024-06-30",
        metavar="DAY",
        help="last day, included (default: %(default)s)",
    )
    add_wind_arguments(what)
    how = parser.add_argument_group("the connection")
    how.add_argument("--base-url", metavar="URL", help="default: JAXSOC_SMARD_URL, or SMARD's own")
    how.add_argument("--cache", metavar="DIR", help="where finished blocks are kept")
    how.add_argument("--refresh", action="store_true", help="download again what the cache holds")
    how.add_argument("--timeout", type=float, default=30.0, metavar="SECONDS", help="default: 30")


def run(args: argparse.Namespace) -> None:
    findings: list[Finding] = []
    market = fetch_market(
        args.region,
        args.start,
        args.end,
        technology=args.technology,
        zone=args.zone,
        installed=args.installed,
        base_url=args.base_url,
        cache=args.cache,
        refresh=args.refresh,
        timeout=args.timeout,
        progress=True,
        on_read=findings.append,
    )
    deliver(market, findings, args)
