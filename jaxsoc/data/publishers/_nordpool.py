"""Nord Pool's ticker: a row for each trade, with a code for its product."""

import re
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from jaxsoc.data._clock import BERLIN, DAY_US, HOUR_US, MINUTE_US, Stamps, marked_period, readings
from jaxsoc.data._layout import Template
from jaxsoc.data._table import Table
from jaxsoc.data._times import read_stamp
from jaxsoc.data.publishers._base import Exchange, each, is_yes

if TYPE_CHECKING:
    import polars as pl

_MINUTES = {"PH": 60, "HH": 30, "QH": 15}
_CODE = re.compile(r"(PH|HH|QH)-(\d{8})-(\d{1,3})[-_ ]?([ABX]?)")
_BLOCK = re.compile(r"(?!PH|HH|QH)\w+-.+|(PH|HH|QH)-\d{8}-\d+-\d+.*")


def _parts(table: Table, code: re.Match[str]) -> tuple[int, int]:
    """Return the midnight that begins a code's day, and the time from there to its product."""
    if (day := read_stamp(code[2])) is None:
        raise table.error(f"the product code {code[0]!r} holds no date")
    return day[0], (int(code[3]) - 1) * _MINUTES[code[1]] * MINUTE_US


def _by_clock(table: Table, code: re.Match[str]) -> int | None:
    """Codes follow the clock: spring has no hour 03, and autumn's second one is 03B or 03X."""
    midnight, since = _parts(table, code)
    return marked_period(midnight + since, code[4] or "A", BERLIN) if 0 <= since < DAY_US else None


def _counted(table: Table, code: re.Match[str]) -> int | None:
    midnight, since = _parts(table, code)
    first, last = readings(Stamps.local(midnight + np.array([0, DAY_US])), BERLIN).early
    return int(first + since) if 0 <= since < last - first else None


def _trades(table: Table, rows: "pl.DataFrame") -> "pl.DataFrame":
    texts = (text.strip().upper() for text in rows["code"].unique().to_list())
    codes = list(filter(None, map(_CODE.fullmatch, texts)))
    counting = [code for code in codes if _by_clock(table, code) is None and _counted(table, code)]
    counted_days = {code[2]: code[0] for code in counting}
    for day, example in counted_days.items():
        table.warn(
            f"{example!r} is no period of the clock, so the codes of {day} in this file were "
            "counted from midnight; those of other files follow the clock"
        )

    @cache
    def delivery(text: str) -> tuple[int, int]:
        """Return the start and the end, which are both 0 for a block."""
        if not (code := _CODE.fullmatch(text.upper())):
            if _BLOCK.fullmatch(text.upper()):
                return 0, 0
            raise table.error(f"{text!r} is no product code; PH-20230101-06 is one")
        if (start := (_counted if code[2] in counted_days else _by_clock)(table, code)) is None:
            raise table.error(f"the product {text!r} does not exist: its day has no such period")
        return start, start + _MINUTES[code[1]] * MINUTE_US

    def is_of_type(word: str) -> "pl.Series":
        return each(rows["type"], lambda text: word in text.lower())

    start = each(rows["code"], lambda text: delivery(text)[0])
    end = each(rows["code"], lambda text: delivery(text)[1])
    return rows.with_columns(
        start=start,
        end=end,
        volume=rows["volume"] * (end - start) / HOUR_US,
        cancelled=is_yes(table, rows["cancelled"]),
        auction=is_of_type("auction"),
        block=(start == 0) | is_of_type("block"),
        self_trade=is_of_type("self"),
    )


NORD_POOL = Exchange(
    Template(
        period=None,
        moments=("time",),
        amounts=("price", "volume"),
        labels=("id", "code", "buyer", "seller", "type", "currency", "cancelled"),
        names={
            "id": ["Trade Id"],
            "code": ["Product Code"],
            "time": ["Trade Time UTC"],
            "price": ["Price"],
            "volume": ["QTY"],
            "buyer": ["BArea"],
            "seller": ["SArea"],
            "type": ["Trade Type"],
            "currency": ["Currency"],
            "cancelled": ["Cancelled"],
        },
        needed=("id", "code", "time", "price", "volume"),
        units={"volume": "MW"},
        publisher="Nord Pool",
        constants={"timezone": "UTC"},
        heeded=("decimal", "currency"),
        usual_decimal="point",
    ),
    marks=("time", "code", "volume", "buyer"),
    spelling="%Y/%m/%d:%H:%M:%S%.f",
    otherwise={
        "buyer": "the buyer's area is unknown",
        "seller": "the seller's area is unknown",
        "type": "trades of every type count",
        "currency": "prices are taken as {currency}",
        "cancelled": "cancelled trades count too",
    },
    trades=_trades,
)
