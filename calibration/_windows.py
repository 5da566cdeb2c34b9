"""Many fits in one call: rolling windows, seasons, or one for each delivery hour."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from calibration._fit import Fit
from calibration._series import Observations
from jaxsoc.model import InputError
from jaxsoc.progress import progress_bar


def fit_windows(
    fit: Callable[..., Fit],
    *series: Iterable[Observations],
    step: float,
    progress: bool = False,
    **options: Any,
) -> list[Fit]:
    """Run one kind of fit on many windows of data, and return a `Fit` for each.

    Each result is what `fit` gives for that window alone. Several windows run at a time, with one
    compiled program whatever their lengths.

    Args:
        fit: `fit_price`, `fit_production` or `fit_correlation`.
        series: for each series that `fit` takes, a list of windows or an array with a leading axis
            of windows.
        step: the hours between observations.
        progress: whether to draw a bar on standard error.
        options: passed on to `fit`.
    """
    lists = [list(windows) for windows in series]
    if len(counts := {len(windows) for windows in lists}) != 1:
        raise InputError(f"each series needs the same number of windows, not {sorted(counts)}")
    count = counts.pop()

    with progress_bar("Fitting windows", count, show=progress) as advance:

        def one(number: int) -> Fit:
            try:
                result = fit(*(windows[number] for windows in lists), step, **options)
            except InputError as error:
                raise InputError(f"window {number}: {error}") from None
            advance(1)
            return result

        # The first fit runs alone, so that the others find its program compiled.
        fits = [one(0)] if count else []
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return [*fits, *pool.map(one, range(1, count))]
