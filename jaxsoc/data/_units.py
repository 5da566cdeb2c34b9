"""Units of power, energy and price, currencies, and finding them in the names of columns."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from jaxsoc.data._names import words

EURO = "EUR"
"""The currency of prices that state none."""
POWER, ENERGY, PRICE = "power", "energy", "price"

# How many of each unit make one MW.
_WATTS = {"w": 1e6, "kw": 1e3, "mw": 1.0, "gw": 1e-3}
OUTPUT_UNITS = ("mw", "kw", "gw", "w", "mwh", "kwh", "gwh", "wh")

# These codes mean a currency wherever they stand in the name of a price.
_ISO_CODES = (
    "eur usd gbp chf pln dkk sek nok czk huf ron bgn rsd uah isk try hrk mkd mdl rub byn kzt azn "
    "aud cad nzd jpy cny inr brl mxn clp ars uyu zar egp ils aed sar krw twd sgd hkd php thb vnd "
    "myr idr pkr kes ngn"
)
CURRENCY_CODES = _ISO_CODES.split()
_SIGNS = {
    "€": EURO,
    "£": "GBP",
    "₺": "TRY",
    "₴": "UAH",
    "₹": "INR",
    "₩": "KRW",
    "₽": "RUB",
    "₪": "ILS",
    "₱": "PHP",
    "₸": "KZT",
    "₾": "GEL",
    "us$": "USD",
    "au$": "AUD",
    "a$": "AUD",
    "ca$": "CAD",
    "c$": "CAD",
    "nz$": "NZD",
    "r$": "BRL",
}
_SPELLINGS = {
    EURO: "euro euros",
    "GBP": "pound pounds sterling",
    "TRY": "tl lira",
    "BGN": "лв лева lev leva",
    "PLN": "zł zl zloty",
    "CZK": "kč",
    "HUF": "forint",
    "RON": "lei",
    "UAH": "грн",
    "RUB": "руб",
    "RSD": "дин",
    "CHF": "franken sfr",
    "DKK": "dkr",
    "NOK": "nkr",
    "SEK": "skr",
}
_CURRENCIES = {code: code.upper() for code in CURRENCY_CODES} | _SIGNS
_CURRENCIES |= {name: code for code, names in _SPELLINGS.items() for name in names.split()}
# These are also common words, and count only where they stand as a unit: (Ft), or ALL/MWh.
_WORDY = {"ft": "HUF"} | {code: code.upper() for code in ("all", "bam", "gel", "mad", "pen", "cop")}
_SHARED = ("$", "¥", "kr", "dollar", "dollars", "kroner", "kronor", "peso", "pesos")
_SHARED_BEFORE_SLASH = ("fr", "kn", "rs", "din")
# Hundredths, and the currency that each belongs to. Cents may be those of any.
_CENTS = dict.fromkeys(("ct", "¢", "cent", "cents", "snt"), "")
_CENTS |= {"eurocent": EURO, "eurocents": EURO, "pence": "GBP", "rappen": "CHF", "kuruş": "TRY"}
_CENTS |= {"öre": "SEK", "øre": "øre"}
_SHORT_CENTS = {"c": "", "c€": EURO, "€c": EURO, "p": "GBP", "rp": "CHF", "gr": "PLN", "ore": "øre"}
# What code pages leave of a euro sign. It may have been another, so it states no currency.
_LOST_SIGNS = ("?", "¤", "\x80", "\ufffd", "â‚¬", "ï¿½", "û", "õ", "ˆ", "")

# Spellings that lower case, or the Latin alphabet, would lose.
_RESPELT = {
    r"\bGB[pX]\b": "pence",
    r"(?i)(eur|€)ct\b": "eurocent",
    r"(?i)квт": "kW",
    r"(?i)мвт": "MW",
    r"(?<=W)[·*. -]?(ч|год)\b": "h",
}

_TOKEN = re.compile(r"(?:us|au?|ca?|nz|r)\$|[^\W\d_]+|[^\w\s]")
_PER = re.compile(r"([^\s/(\[]*?)\.? ?(?:/|\bper\b) ?([kmg]?wh)\b")
_WATT = re.compile(r"\b([kmg]wh(?: ?/ ?h\b)?|[kmg]w\b|wh\b)")
_BRACKET = re.compile(r"\[([^\]]*)\]|\(([^)]*)\)")
_SCALED = re.compile(
    r"(?:in |x ?)?(?:10+|1[.,]000|0[.,]0*1|tsd\.?|thousand|mio\.?) ?(.+)", re.IGNORECASE
)
_OTHER = re.compile(r"%|/ ?.?wh|^ ?([km]va(rh?|h)?|twh?|m/s|p\.?u\.?) ?$", re.IGNORECASE)


class Unit(NamedTuple):
    """A unit, as far as a text states it.

    Attributes:
        measure: `POWER`, `ENERGY` or `PRICE`, or None for a unit that no reader takes.
        size: how many make one MW, one MWh or one unit of money per MWh. A currency alone has none.
        currency: its code, or '' if none is stated.
        mark: what stands for a currency without telling which, such as '$' or 'kr'.
    """

    text: str
    measure: str | None = None
    size: float | None = None
    currency: str = ""
    mark: str = ""

    @property
    def meaning(self) -> "Unit":
        """The unit without its spelling, so that 'kw' and 'kW' are equal."""
        return self._replace(text="")


def _respelt(text: str) -> str:
    for spelling, usual in _RESPELT.items():
        text = re.sub(spelling, usual, text)
    return text


def is_code(text: str) -> bool:
    """Say whether a text is written as the code of a currency, such as GBP."""
    return bool(re.fullmatch("[A-Z]{3}", text))


def _money(text: str, *, stands_alone: bool) -> tuple[str, bool] | None:
    """Find a currency's code or mark in lower-case words, and say if it is counted in cents."""
    whole = _CURRENCIES | {mark: mark for mark in _SHARED} | (_WORDY if stands_alone else {})
    # 'CT1' is a current transformer, and 'Kr.sand' a town.
    tokens = _TOKEN.findall(re.sub(r"\b(ct|cents?) ?\d|\bkr\.\w", "", text))
    named = [whole[token] for token in tokens if token in whole]
    named.sort(key=_SHARED.__contains__)  # In '$ (USD)' the code tells more.
    named += [t for t in tokens if unicodedata.category(t[0]) == "Sc" and t not in ("¢", "¤")]
    cents = [_CENTS[token] for token in tokens if token in _CENTS]
    if not named and not cents:
        return None
    return (named or cents)[0], bool(cents)


def _price(text: str, money: str, is_cents: bool, per: str | None) -> Unit:
    per = per or ("kwh" if is_cents else None)  # Nobody quotes cents per MWh without saying so.
    size = None if per is None else (100 if is_cents else 1) / _WATTS[per[:-1]]
    if not money or is_code(money):
        return Unit(text, PRICE, size, currency=money)
    return Unit(text, PRICE, size, mark=money)


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit:
    """Read a text that is a unit and nothing else, such as 'kW', 'GBP/MWh', 'ct/kWh' or 'NOK'."""
    text = _respelt(text)
    plain = re.sub(r"[\s_]", "", text.lower().replace(" per ", "/"))
    if found := re.fullmatch(r"([kmg]?w)(h/h|h)?", plain):
        return Unit(text, ENERGY if found[2] == "h" else POWER, _WATTS[found[1]])
    money, slash, per = plain.partition("/")
    money = money.removesuffix(".")
    if re.search(r"\d", money) or (slash and not re.fullmatch("[kmg]?wh", per)):
        return Unit(text)
    if slash and money in _LOST_SIGNS:
        return _price(text, "", False, per)
    if slash and money in _SHORT_CENTS:
        return _price(text, _SHORT_CENTS[money], True, per)
    spaced = re.split(r"/| per ", text.lower())[0].strip(" .")
    known = (_CURRENCIES, _WORDY, _SHARED, _CENTS)
    words_in = [token for token in _TOKEN.findall(spaced) if len(token) > 1]
    is_all_money = all(any(word in names for names in known) for word in words_in)
    if is_all_money and (found_money := _money(spaced, stands_alone=True)):
        return _price(text, *found_money, per or None)
    return _price(text, money, False, per) if slash and len(money) < 9 else Unit(text)


def is_unit(text: str) -> bool:
    """Say whether a text is a whole unit of power, energy or price."""
    return parse_unit(text).size is not None


def is_currency(text: str) -> bool:
    """Say whether a text is a currency, or the unit of a price, and nothing else."""
    return parse_unit(text).measure == PRICE


def is_money(name: str) -> bool:
    """Say whether a name states a currency or the unit of a price."""
    return is_currency(stated_unit(name, of_price=True) or "")


def _spelt(watts: str) -> str:
    return watts.replace(" ", "").upper().replace("K", "k").replace("H", "h")


def _unit_in(name: str, of_price: bool) -> str | None:
    """Find the unit among other words, as in 'SpotPriceDKK', 'price_eur_per_kwh' or 'P_kW_avg'.

    Outside the name of a price, a currency counts only before a slash: a farm may be called Ron.
    """
    text = words(_respelt(name))
    # In 'Vestas 3 MW output' the unit belongs to a number.
    found = [
        match[1]
        for match in _WATT.finditer(text)
        if match.end() == len(text) or not re.search(r"(^| )[\d.,]+ ?$", text[: match.start()])
    ]
    per = f"/{_spelt(found[-1])}" if found else ""
    if quoted := _PER.search(text):
        unit = parse_unit(f"{quoted[1]}/{quoted[2]}")
        is_strange = not quoted[1].isascii() or re.search(r"\b[A-Z]{3} ?/", name)
        is_known = unit.currency or unit.mark in (*_SHARED, *_SHARED_BEFORE_SLASH)
        if is_known or quoted[1] == "c" or (unit.mark and is_strange):
            if not _CENTS.keys() & text.split():
                return f"{quoted[1].upper() if len(quoted[1]) == 3 else quoted[1]}{per}"
            of_price = True
    if of_price and (money := _money(text, stands_alone=False)):
        currency, is_cents = money
        if is_cents:
            return f"{currency} ct{per or '/kWh'}".strip()
        return currency + per
    return per[1:] or ("W" if text.endswith(" in w") else None)


def bracketed_units(name: str) -> list[str]:
    """List the units in the brackets of a name, in their order, whether of use or not."""
    units = []
    for square, round_ in _BRACKET.findall(name):
        text = (square or round_).strip()
        first = text.split(",")[0].strip()
        if (scaled := _SCALED.fullmatch(text)) and is_unit(scaled[1]):
            units.append(text)  # No reader takes '1000 kWh', so it is refused and not misread.
        elif parse_unit(first).measure and first != "all":
            units.append(first)
        elif unit := _unit_in(text, of_price=True):
            units.append(unit)
        elif _OTHER.search(text):
            units.append(text)
    return units


@lru_cache(maxsize=4096)
def stated_unit(name: str, *, of_price: bool = False) -> str | None:
    """Find the unit in a name like 'Power [kW]', 'power_kw' or 'SpotPriceDKK'."""
    if not (units := bracketed_units(name)):
        return _unit_in(name, of_price)
    last = parse_unit(units[-1])
    if of_price and (last.measure == ENERGY or (last.measure == PRICE and not last.size)):
        # The two halves may stand apart: 'Price DKK (per MWh)', or 'Price per kWh (€)'.
        outside = _BRACKET.sub(" ", name)
        whole = _unit_in(" ".join([outside, *units]), of_price) or ""
        return whole if is_currency(whole) and is_unit(whole) else units[-1]
    return units[-1]
