"""Units of power, energy and price, and finding them in the names of columns."""

import re

from jaxsoc.data.tables._names import words

# How many of each unit make one MW, one MWh or one EUR/MWh.
_WATTS = {"w": 1e6, "kw": 1e3, "mw": 1.0, "gw": 1e-3}
ENERGY_UNITS = {f"{unit}h": size for unit, size in _WATTS.items()}
POWER_UNITS = _WATTS | {f"{unit}/h": size for unit, size in ENERGY_UNITS.items()}
PRICE_UNITS = {"eur/mwh": 1.0, "ct/kwh": 0.1, "eur/kwh": 1e-3}

_CURRENCIES = "usd gbp chf pln dkk sek nok czk huf ron bgn rsd uah isk aud cad nzd jpy cny inr brl"
_FOREIGN = re.compile(
    rf"[$£¥₺₴]|\b({'|'.join(_CURRENCIES.split())}|kr|zł|kč|[øö]re|pence|rappen|pounds?|dollars?)\b"
    r"|\b(p|rp|ft|lei|tl|try|zl)(?=\.? ?(/|per) ?[km]wh)"
)
_EURO = re.compile(r"€|\beur(os?)?\b")
_CENT = re.compile(r"\b(ct|snt|(euro?)?cents?)\b(?! ?\d)|\bc(?= ?€? ?/ ?[km]wh)")
_WATT = re.compile(r"\b([kmg]wh(?: ?/ ?h\b)?|[kmg]w\b|wh\b)")
_BRACKET = re.compile(r"\[([^\]]*)\]|\(([^)]*)\)")
_SCALED = re.compile(
    r"(?:in |x ?)?(?:10+|1[.,]000|0[.,]0*1|tsd\.?|thousand|mio\.?) ?(.+)", re.IGNORECASE
)
_PER_ENERGY = re.compile(r"[^\W\d]{2,4}\.? ?/ ?[km]wh", re.IGNORECASE)
_OTHER = re.compile(r"%|/ ?.?wh|^ ?([km]va(rh?|h)?|twh?|m/s|p\.?u\.?) ?$", re.IGNORECASE)


def plain_unit(unit: str) -> str:
    """Bring a unit into one standard spelling.

    Code pages without a euro sign leave another mark in its place, which is read as euros.
    """
    unit = re.sub(r"[\s_]", "", unit.lower())
    unit = re.sub(r"^(euro?|€)?cents?/", "ct/", unit)
    return re.sub(r"^(euro|[^a-z0-9$£¥/]{1,3})/", "eur/", unit)


def is_unit(unit: str) -> bool:
    """Say whether a text is a known unit of power, energy or price."""
    return plain_unit(unit) in POWER_UNITS | ENERGY_UNITS | PRICE_UNITS


def is_money(unit: str) -> bool:
    """Say whether a unit is a currency or that of a price, in euros or not."""
    text = words(unit)
    return plain_unit(unit) in PRICE_UNITS or any(p.search(text) for p in (_FOREIGN, _EURO, _CENT))


def _spelt(watts: str) -> str:
    return watts.replace(" ", "").upper().replace("K", "k").replace("H", "h")


def _unit_in(text: str) -> str | None:
    """The unit among other words: 'SpotPriceDKK', 'price_eur_per_kwh', 'P_kW_avg'."""
    text = words(text)
    # In 'Vestas 3 MW output' it belongs to a number.
    found = [
        match[1]
        for match in _WATT.finditer(text)
        if match.end() == len(text) or not re.search(r"(^| )[\d.,]+ ?$", text[: match.start()])
    ]
    per = f"/{_spelt(found[-1])}" if found else ""
    if foreign := _FOREIGN.search(text):
        return foreign[0].upper() + per
    if _CENT.search(text):
        return "ct" + (per or "/kWh")  # Nobody quotes cents per MWh.
    if per and _EURO.search(text):
        return "EUR" + per
    return per[1:] or ("W" if text.endswith(" in w") else None)


def bracketed_units(name: str) -> list[str]:
    """List the units in the brackets of a name, in their order, whether of use or not."""
    units = []
    for square, round_ in _BRACKET.findall(name):
        text = (square or round_).strip()
        first = text.split(",")[0].strip()
        is_scaled = (scaled := _SCALED.fullmatch(text)) and is_unit(scaled[1])
        if is_scaled or (_PER_ENERGY.fullmatch(text) and not is_money(text)):
            units.append(text)  # No reader takes '1000 kWh' or 'lev/MWh', so neither is misread.
            continue
        if unit := first if is_unit(first) else _unit_in(text) or (_OTHER.search(text) and text):
            units.append(unit)
    return units


def stated_unit(name: str) -> str | None:
    """Find the unit in a name like 'Power [kW]', 'power_kw' or 'SpotPriceDKK'."""
    if units := bracketed_units(name):
        if plain_unit(units[-1]) in ENERGY_UNITS and is_money(name):  # 'Price DKK (per MWh)'
            return _unit_in(f"{name} {units[-1]}")
        return units[-1]
    return _unit_in(name)
