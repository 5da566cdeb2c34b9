"""The command line's flags, and how a message names each to someone who calls from Python.

Messages are written with flags, such as "give --installed MW". `spell` turns that into
"give installed=MW", unless a command is running.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

_NUMBER = r"-?\d[\d.]*(?:e[+-]?\d+)?(?<!\.)"
_DAY = r"\d{4}-\d\d-\d\d"
_CLOCK = r"\d\d?:\d\d"
_CODE = r"[A-Z][\w+/-]*(?::\d\d)?"  # A zone or a time zone: DE-LU, Europe/Berlin, UTC+05:30.
_WORD = r"[\w+/-]+(?:\.\d+)?"
# The name of a user's column may hold spaces, so it runs to the end of its clause.
_NAME = r"NAME|VALUE|MW|\.\.\.|[^\n]+?(?=: | had no effect|\n|$)"
_FOR_FILE = 'describe={{{key}: {{"{name}": {value}}}}}'
_MAPPING = "{name}={{{key}: {value}}}"


class Argument(NamedTuple):
    """How Python says what a flag says.

    Attributes:
        name: the keyword, or for a flag that takes no value the whole argument, as in "sum=True".
        value: a pattern for the values that may follow the flag, to tell them from prose.
        pair: a pattern for VALUE, if the flag may be followed by KEY=VALUE.
        pair_form: how Python writes such a pair.
    """

    name: str
    value: str | None = None
    pair: str | None = None
    pair_form: str = _MAPPING


ARGUMENTS = {
    "--actual-delay": Argument("actual_delay", _NUMBER),
    "--base-url": Argument("base_url"),
    "--bin-minutes": Argument("bin_minutes", _NUMBER),
    "--capacity": Argument("capacity", f"MW|{_NUMBER}"),
    "--column": Argument("columns", pair=_NAME),
    "--confidence": Argument("confidence", _NUMBER),
    "--config": Argument("config"),
    "--cumulative": Argument("cumulative=True"),
    "--currency": Argument("currency", "CODE|[A-Z]{3}"),
    "--date-order": Argument("date_order", "dmy|mdy"),
    "--day": Argument("day", _DAY),
    "--decimal": Argument("decimal", "point|comma"),
    "--delivery": Argument("delivery", f"all|{_CLOCK}"),
    "--delivery-timezone": Argument("timezone", _CODE),
    "--describe": Argument("describe"),
    "--describe-out": Argument("describe_out"),
    "--end": Argument("end", _DAY),
    "--forecast-published": Argument("forecast_published", _CLOCK),
    "--forecasts": Argument("forecasts"),
    "--freeze": Argument("frozen", r"rho|\w+(?:, \w+)*(?=: | has no effect)", _NUMBER),
    "--held-out": Argument("held_out", _NUMBER),
    "--history": Argument("history"),
    "--installed": Argument("installed", f"MW|{_NUMBER}"),
    "--interval": Argument("interval", _NUMBER, _WORD, _FOR_FILE),
    "--intraday-forecast": Argument("intraday_forecast", _CLOCK),
    "--kind": Argument("kinds", pair=_WORD),
    "--levels": Argument("levels"),
    "--max-forecast-age": Argument("max_forecast_age", _NUMBER),
    "--max-points": Argument("max_points", _NUMBER),
    "--max-price": Argument("max_price", _NUMBER),
    "--max-price-age": Argument("max_price_age", _NUMBER),
    "--min-price": Argument("min_price", _NUMBER),
    "--missing": Argument("missing", pair=_NUMBER),
    "--model": Argument("model", "desk|paper"),
    "--most-products": Argument("most_products", _NUMBER),
    "--now": Argument("now"),
    "--opens": Argument("opens", _CLOCK),
    "--order-log": Argument("order_log"),
    "--out": Argument("path"),
    "--own-trades": Argument("own_trades"),
    "--position": Argument("position", "flat|day-ahead|bid"),
    "--price-forecast": Argument("price_forecast"),
    "--prices": Argument("prices"),
    "--protocol": Argument("protocol", "causal|paper"),
    "--refit-days": Argument("refit_days", _NUMBER),
    "--refit-window": Argument("refit_window", _NUMBER),
    "--region": Argument("region", _CODE),
    "--seed": Argument("seed", _NUMBER),
    "--simulate-prices": Argument('prices="simulated"'),
    "--skip-price": Argument("prices=None"),
    "--stamp": Argument("stamp", "start|end", _WORD, _FOR_FILE),
    "--start": Argument("start", _DAY),
    "--step-minutes": Argument("step_minutes", _NUMBER),
    "--strategy": Argument("strategy"),
    "--sum": Argument("sum=True"),
    "--technology": Argument("technology", "onshore|offshore|both|solar"),
    "--tick": Argument("tick", _NUMBER),
    "--timeout": Argument("timeout", _NUMBER),
    "--timezone": Argument("timezone", _CODE, _WORD, _FOR_FILE),
    "--trade-back": Argument("trade_back=True"),
    "--unit": Argument("units", pair=_NAME),
    "--volume-share": Argument("volume_share", _NUMBER),
    "--walk-forward": Argument("refit=calibration.refit"),
    "--where": Argument("where", pair=_NAME),
    "--zone": Argument("zone", _CODE),
}

_VERBATIM = "|".join(
    [
        r"`[^`\n]*`",  # A shell command.
        r"(?<!\w)'[^\n]*?'(?!\w)",  # A user's own text.
        r'(?<!\w)"[^\n]*?"(?!\w)',
        r"^(?!--[a-z-]+[ :])[^:;\n]*\.[A-Za-z]\w+(?=: |, line )",  # The file in question.
    ]
)
_ENDS = r"(?![\w/\\=-]|\.\w)"  # What goes on, as "--sum.csv" does, is the name of a file.
_FLAG = re.compile(rf"{_VERBATIM}|(?<![^\s(])(?P<flag>--[a-z]+(?:-[a-z]+)*){_ENDS}", re.MULTILINE)
# The key of a pair is a word, or a name with spaces that stays within its clause.
_KEY = r'[^\s="]+|(?:(?! --)[^=:;,"\n])+'

_names_flags = False  # It is no context variable, since the threads of a command must see it.


@contextmanager
def naming_flags() -> Iterator[None]:
    """Leave the flags in every message that is read meanwhile, as the command line needs."""
    global _names_flags
    before, _names_flags = _names_flags, True
    try:
        yield
    finally:
        _names_flags = before


def _literal(value: str) -> str:
    """Write a value as Python does. Numbers, and words that stand for one, get no quotes."""
    return value if re.fullmatch(rf"{_NUMBER}|MINUTES|\.\.\.", value) else f'"{value}"'


def _as_argument(argument: Argument, rest: str) -> tuple[str, int]:
    """Write one argument, and say how many characters of the `rest` of the message it took in."""
    name = argument.name
    if "=" in name:
        aside = f" ({name})"  # A message may give the argument after the flag by itself.
        return name, len(aside) if rest.startswith(aside) else 0
    if argument.value is not None and (given := re.match(rf" ({argument.value}){_ENDS}", rest)):
        value = given[1] if given[1] == "MW" else _literal(given[1])
        return f"{name}={value}", given.end()
    if argument.pair is not None:
        in_quotes = re.match(r' "([^="]+)=([^"]*)"', rest)
        if pair := in_quotes or re.match(rf" ({_KEY})=({argument.pair}){_ENDS}", rest):
            key, value = f'"{pair[1]}"', _literal(pair[2])
            return argument.pair_form.format(name=name, key=key, value=value), pair.end()
    return f"{name}=", 0


def spell(message: str) -> str:
    """Return a message for its reader: with flags in a command, and with arguments in Python.

    Spelling it again changes nothing, so one message may be part of another.
    """
    if _names_flags:
        return message
    pieces, done = [], 0
    for found in _FLAG.finditer(message):
        if found["flag"] in ARGUMENTS and found.start() >= done:
            argument, taken = _as_argument(ARGUMENTS[found["flag"]], message[found.end() :])
            pieces += [message[done : found.start()], argument]
            done = found.end() + taken
    return "".join(pieces) + message[done:]
