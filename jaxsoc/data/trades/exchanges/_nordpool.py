"""Nord Pool's ticker: a row for each trade, with a code for its product."""

import re
from collections.abc import Iterable
from functools import partial

import pandas as pd

from jaxsoc.data._period import BERLIN
from jaxsoc.data.tables import HOUR_US, MINUTE_US
from jaxsoc.data.trades.exchanges._cells import Column
from jaxsoc.data.trades.exchanges._layout import Layout, each, is_foreign, is_yes
from jaxsoc.errors import InputError

_MINUTES = {"PH": 60, "HH": 30, "QH": 15}
_CODE = re.compile(r"(PH|HH|QH)-(\d{8})-(\d{1,3})[-_ ]?([AB]?)")
_BLOCK = re.compile(r"(?!PH|HH|QH)\w+-.+|(PH|HH|QH)-\d{8}-\d+-\d+.*")


def _count(kind: str, day: str) -> int:
    """How many such products the day has."""
    midnight = pd.Timestamp(day, tz=BERLIN)
    return (midnight + pd.DateOffset(days=1) - midnight) // pd.Timedelta(minutes=_MINUTES[kind])


def _numbered_by_clock(codes: Iterable[re.Match]) -> set[str]:
    """The days of a clock change whose codes show that they follow the clock, and do not count."""
    return {code[2] for code in codes if code[4] or int(code[3]) > _count(code[1], code[2])}


def _delivery(by_clock: set[str], text: str) -> tuple[int, int]:
    """The start and end. Both are 0 for a block, and -1 for an hour that comes twice."""
    if not (code := _CODE.fullmatch(text.upper())):
        if _BLOCK.fullmatch(text.upper()):
            return 0, 0
        raise InputError(f"{text!r} is no product code; PH-20230101-06 is one")
    kind, day, number, mark = code.groups()
    since = pd.Timedelta(minutes=(int(number) - 1) * _MINUTES[kind])
    if day in by_clock:
        wall = pd.Timestamp(day) + since
        start, late = (wall.tz_localize(BERLIN, summer, "NaT") for summer in (True, False))
        if start is not pd.NaT and start != late and not mark:
            return -1, -1
        start = late if mark == "B" else start
    else:
        start = pd.Timestamp(day, tz=BERLIN) + since
    if start is pd.NaT or f"{start:%Y%m%d}" != day:
        raise InputError(f"the product {text!r} does not exist: its day has no such period")
    return start.value // 1000, start.value // 1000 + _MINUTES[kind] * MINUTE_US


def _trades(rows: pd.DataFrame) -> pd.DataFrame:
    codes = filter(None, (_CODE.fullmatch(text.upper()) for text in rows["code"].cat.categories))
    try:
        by_clock = _numbered_by_clock(codes)
    except ValueError as error:
        raise InputError(f"a product code holds no date: {error}") from None
    start, end = each(rows, "code", partial(_delivery, by_clock)).T

    def is_of_type(word: str) -> object:
        return each(rows, "type", lambda text: word in text.lower())

    return rows.assign(
        start=start,
        end=end,
        volume=rows["volume"] * (end - start) / HOUR_US,
        cancelled=each(rows, "cancelled", is_yes),
        auction=is_of_type("auction"),
        block=(start == 0) | is_of_type("block"),
        self_trade=is_of_type("self"),
        currency=each(rows, "currency", is_foreign),
        repeated_hour=start < 0,
    )


NORD_POOL = Layout(
    "Nord Pool",
    {
        "id": Column("Trade Id", "id"),
        "code": Column("Product Code"),
        "time": Column("Trade Time UTC", "time", "%Y/%m/%d:%H:%M:%S%.f"),
        "price": Column("Price", "number"),
        "volume": Column("QTY", "number"),
        "buyer": Column("BArea", otherwise="the buyer's area is unknown"),
        "seller": Column("SArea", otherwise="the seller's area is unknown"),
        "type": Column("Trade Type", otherwise="trades of every type count"),
        "currency": Column("Currency", otherwise="prices are taken as EUR"),
        "cancelled": Column("Cancelled", otherwise="cancelled trades count too"),
    },
    ("time", "code", "volume", "buyer"),
    _trades,
)
