"""One of SMARD's series over a period, put together from its weekly blocks."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxsoc.data._clock import DAY_US, HOUR_US, MINUTE_US, SECOND_US, show
from jaxsoc.data._intervals import lengths_from_spacing
from jaxsoc.data._options import OUTPUT
from jaxsoc.data._series import FileSeries
from jaxsoc.data.download._service import Service
from jaxsoc.errors import warn
from jaxsoc.progress import progress_bar

_RESOLUTIONS = {"quarterhour": 15 * MINUTE_US, "hour": HOUR_US}
_LONGEST_WEEK = 7 * DAY_US + HOUR_US
_SETTLED_AFTER = 40 * DAY_US  # Younger blocks are still filled in and revised, so none is cached.

Offer = tuple[str, str]  # A region and a resolution under which a series may be filed.


def offers(*regions: str) -> list[Offer]:
    """Where to look for a series, the finest first."""
    return [(region, size) for size in _RESOLUTIONS for region in dict.fromkeys(regions)]


def _instants(milliseconds: list) -> Int[np.ndarray, " times"]:
    times = np.array(milliseconds, dtype=np.int64)
    if times.ndim != 1 or (times % 60_000).any() or ((times < 0) | (times > 10**13)).any():
        raise ValueError("times must be whole minutes, in milliseconds")
    return times * 1000


def _index(answer: Any) -> Int[np.ndarray, " blocks"]:
    return np.unique(_instants(answer["timestamps"]))


def _block(answer: Any) -> pd.Series:
    points = answer["series"]
    values = np.array([point[1] for point in points], dtype=float)
    if np.isinf(values).any():
        raise ValueError("an infinite value")
    return pd.Series(values, index=_instants([point[0] for point in points]))


def _is_full(block: pd.Series, start: int, end: int) -> bool:
    """Whether a block has a value for every step from `start` to `end`."""
    step = np.diff(np.unique(block.index)).min(initial=HOUR_US)
    return bool(np.isin(np.arange(start, end, step), block.dropna().index).all())


@dataclass(frozen=True)
class Download:
    """The service, and the instants between which its values are wanted."""

    service: Service
    start: int
    end: int
    progress: bool

    def series(
        self, kind: str, part: str | None, code: int, places: Sequence[Offer]
    ) -> FileSeries | None:
        """The series from the first of the places that has any value."""
        found = (self._offered(kind, part, code, place) for place in places)
        return next(filter(None, found), None)

    def pieces(self, kind: str, code: int, places: Sequence[Offer]) -> list[FileSeries]:
        """As `series`, with the later places asked for the time before it begins and after."""
        if self.end <= self.start or not places:
            return []
        if not (found := self._offered(kind, None, code, places[0])):
            return self.pieces(kind, code, places[1:])
        known = ~np.isnan(found.values)
        before = replace(self, end=found.start[known][0]).pieces(kind, code, places[1:])
        after = replace(self, start=found.end[known][-1]).pieces(kind, code, places[1:])
        return [*before, found, *after]

    def _offered(self, kind: str, part: str | None, code: int, place: Offer) -> FileSeries | None:
        region, resolution = place
        label = " ".join(filter(None, (part, kind.replace("_", " "))))
        points = self._points(label, code, region, resolution)
        if points.isna().all():
            return None
        begin, values = points.index.to_numpy(), points.to_numpy()
        length = np.full(len(begin), _RESOLUTIONS[resolution])
        if kind not in OUTPUT and len(begin) > 1:
            length = np.minimum(lengths_from_spacing(begin), HOUR_US)
        elif len(begin) > 1:
            length[:] = min(np.diff(begin).min(), HOUR_US)
        unit = "MW" if kind == "capacity" else "EUR/MWh"
        if kind in OUTPUT:
            values, unit = values * (HOUR_US / length), "MWh per interval"
        source = f"SMARD filter {code} ({region})"
        return FileSeries(source, kind, label, unit, begin, begin + length, values, part)

    def _weeks(self, path: str) -> list[tuple[int, int]]:
        """The start and end of each block in the period. A kept index serves if it lacks none."""

        def within(starts: np.ndarray) -> list[tuple[int, int]]:
            spans = zip(starts, [*starts[1:], self.end], strict=False)
            return [(start, end) for start, end in spans if start < self.end and end > self.start]

        kept = self.service.cached(path, _index)
        if kept is not None and len(kept) and kept[0] <= self.start and kept[-1] >= self.end:
            weeks = within(kept)
            if all(end - start <= _LONGEST_WEEK for start, end in weeks):
                return weeks
        listed = self.service.get(path, _index, keep=True)
        return [] if listed is None else within(listed)

    def _week(self, path: str, start: int, end: int) -> pd.Series | None:
        """One block. A kept one with gaps is asked for again: the service fills them in late."""
        kept = self.service.cached(path, _block)
        if kept is not None and _is_full(kept, max(start, self.start), min(end, self.end)):
            return kept
        settled = start < time.time() * SECOND_US - _SETTLED_AFTER
        fresh = self.service.get(path, _block, keep=settled)
        return kept if fresh is None else fresh

    def _points(self, label: str, code: int, region: str, resolution: str) -> pd.Series:
        folder = f"{code}/{region}"
        weeks = self._weeks(f"{folder}/index_{resolution}.json")
        parts, absent = [], []
        with progress_bar(label, len(weeks), show=self.progress and bool(weeks)) as advance:
            for start, end in weeks:
                path = f"{folder}/{code}_{region}_{resolution}_{start // 1000}.json"
                if (part := self._week(path, start, end)) is None:
                    absent.append(start)
                else:
                    parts.append(part)
                advance(1)
        if not parts:
            return pd.Series(dtype=float)
        if absent:
            warn(
                f"SMARD lists but does not have {len(absent)} of {len(weeks)} blocks of the "
                f"{label}, the first from {show(absent[0])}; they are left empty",
                stacklevel=2,
            )
        points = pd.concat(parts).groupby(level=0).last()
        return points[(points.index >= self.start) & (points.index < self.end)]
