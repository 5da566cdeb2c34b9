"""Made-up exports in each publisher's layout. Row i of a series has the value BASE + i."""

import numpy as np
import pandas as pd

BERLIN = "Europe/Berlin"
BASE = 1000.25
SPRING, AUTUMN = "2023-03-25", "2023-10-28"  # The clocks change on the day after.

COLUMNS = {
    "de": {
        "actual": ["Biomasse", "Wind Offshore", "Wind Onshore", "Photovoltaik", "Erdgas"],
        "forecast": ["Gesamt", "Wind Offshore", "Wind Onshore", "Photovoltaik", "Sonstige"],
        "intraday": ["Photovoltaik und Wind", "Wind Offshore", "Wind Onshore", "Photovoltaik"],
        "prices": ["Belgien", "Österreich", "Deutschland/Luxemburg", "∅ Anrainer DE/LU"],
        "imbalance": ["Volumen (+)", "Volumen (-)", "Preis"],
        "load": ["Gesamt (Netzlast)", "Residuallast", "Pumpspeicher"],
    },
    "en": {
        "actual": ["Biomass", "Wind offshore", "Wind onshore", "Photovoltaics", "Fossil gas"],
        "forecast": ["Total", "Wind offshore", "Wind onshore", "Photovoltaics", "Other"],
        "intraday": ["Photovoltaics and wind", "Wind offshore", "Wind onshore", "Photovoltaics"],
        "prices": ["Belgium", "Austria", "Germany/Luxembourg", "∅ DE/LU neighbours"],
        "imbalance": ["Volume (+)", "Volume (-)", "Price"],
        "load": ["Total (grid load)", "Residual load", "Hydro pumped storage"],
    },
}
TIME_COLUMNS = {
    ("de", "range"): ["Datum von", "Datum bis"],
    ("de", "three"): ["Datum", "Anfang", "Ende"],
    ("de", "clock"): ["Datum", "Uhrzeit"],
    ("en", "range"): ["Start date", "End date"],
    ("en", "three"): ["Date", "Start", "End"],
    ("en", "clock"): ["Date", "Time of day"],
}
OFFSETS = (5000, 100, 0, 200, 300)  # By column: offshore or Austria is 100 up, solar 200.


def instants(day=AUTUMN, days=3, step="1h"):
    first = pd.Timestamp(day, tz=BERLIN)
    local = pd.date_range(first, first + pd.DateOffset(days=days), freq=step, inclusive="left")
    return local.tz_convert("UTC").as_unit("us").rename("time")


def ramp(times, base=BASE):
    return base + np.arange(len(times))


def _times(start, end, language, layout):
    def date(t):
        return f"{t:%d.%m.%Y}" if language == "de" else f"{t:%b} {t.day}, {t.year}"

    def clock(t):
        return f"{t:%H:%M}" if language == "de" else f"{t:%I:%M %p}".lstrip("0")

    if layout == "range":
        return [f"{date(start)} {clock(start)}", f"{date(end)} {clock(end)}"]
    return [date(start), clock(start), clock(end)][: 3 if layout == "three" else 2]


def smard_rows(kind, times, language="de", layout="range", base=BASE, values=None):
    names = COLUMNS[language]["actual" if kind == "capacity" else kind]
    unit = {"prices": "€/MWh", "imbalance": "€/MWh", "capacity": "MW"}.get(kind, "MWh")
    suffix = " Originalauflösungen" if language == "de" else " Original resolutions"
    header = [f"{n}[{unit}]" if layout == "clock" else f"{n} [{unit}]{suffix}" for n in names]
    rows = [TIME_COLUMNS[language, layout] + header]
    swap = str.maketrans(",.", ".,") if language == "de" else {}
    lengths = np.append(np.diff(times), times[-1] - times[-2])
    values = ramp(times, base) if values is None else values
    for time, length, value in zip(times.tz_convert(BERLIN), lengths, values, strict=True):
        end = time.tz_localize(None) + length
        if pd.isna(end.tz_localize(BERLIN, nonexistent="NaT", ambiguous=True)):
            end -= pd.Timedelta(days=1)  # SMARD dates the end of winter time a day early.
        cells = [
            "-" if np.isnan(value) else f"{value + offset:,.2f}".translate(swap)
            for offset in OFFSETS[: len(names)]
        ]
        rows.append(_times(time, end, language, layout) + cells)
    return rows


def text(rows, separator=";"):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def quoted(rows):
    return text([[f'"{cell}"' for cell in row] for row in rows], ",")


def save(path, content, encoding="utf-8"):
    path.write_bytes((content if isinstance(content, str) else text(content)).encode(encoding))
    return path
