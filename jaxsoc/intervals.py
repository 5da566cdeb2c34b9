"""Confidence intervals for figures that are summed over days. No name here is public."""

import math

import numpy as np
from jaxtyping import Float
from scipy.special import stdtrit

_FEWEST_DAYS = 10
_RESAMPLES = 2_000

Daily = Float[np.ndarray, " days"]


def mean_interval(gains: Daily) -> tuple[float, float]:
    """A 95 % interval for the mean, by a circular block bootstrap.

    Weather and prices come in spells, so neighbouring days are drawn together, in blocks of the
    square root of their number. The draws are fixed: the same days give the same interval. It stays
    within their range, so a gain that is never negative has no negative end.
    """
    days = len(gains)
    if days < _FEWEST_DAYS:
        return math.nan, math.nan
    length = math.isqrt(days)
    count = round(days / length)
    sums = np.cumsum(np.r_[0, gains, gains[: length - 1]])
    blocks = (sums[length:] - sums[:-length]) / length
    drawn = np.random.default_rng(0).integers(days, size=(_RESAMPLES, count))
    errors = np.quantile(blocks[drawn].mean(axis=1), [0.025, 0.975]) - gains.mean()
    # Few blocks understate their own spread: widen as Student's t does for a small sample.
    # Overlapping blocks have half as many degrees of freedom again as separate ones.
    widening = stdtrit(1.5 * (count - 1), 0.975) / 1.96 / np.sqrt(1 - 1 / count)
    low, high = np.clip(gains.mean() + widening * errors, gains.min(), gains.max())
    return float(low), float(high)


def ratio_interval(amounts: Daily, volumes: Daily) -> tuple[float, float]:
    """A 95 % interval for the sum of `amounts` over that of `volumes`, to first order.

    It stays within the range of the days' own ratios.
    """
    if not volumes.sum() > 0:
        return math.nan, math.nan
    ratio = amounts.sum() / volumes.sum()
    low, high = mean_interval((amounts - ratio * volumes) / volumes.mean())
    with np.errstate(divide="ignore", invalid="ignore"):
        own = np.append(amounts / np.where(volumes > 0, volumes, 0.0), ratio)
    low, high = np.clip([ratio + low, ratio + high], np.nanmin(own), np.nanmax(own))
    return float(low), float(high)


def sum_with_interval(name: str, amounts: Daily, volumes: Daily) -> dict[str, float]:
    """Return the sum of `amounts` under `name`, and its interval as `name_low` and `name_high`.

    The interval is that of the amount per volume, times all of the volume.
    """
    low, high = volumes.sum() * np.array(ratio_interval(amounts, volumes))
    return {name: amounts.sum(), f"{name}_low": low, f"{name}_high": high}
