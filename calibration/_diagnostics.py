"""How well fitted parameters predict data, best on days that the fit has not seen."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from calibration._series import Places, Vector, autocorrelation

BANDS = (0.5, 0.9, 0.99)

_RIVALS = {"paper": "The paper's parameters", "no_jumps": "The parameters without jumps"}


@dataclass(frozen=True)
class Diagnostics:
    """A check of a fit's predictions against what happened. Printing it gives a summary.

    Attributes:
        scores: each step's outcome as the normal quantile of its predicted distribution. If the
            model holds, they are independent standard normal draws.
        step_coverage: the share of outcomes inside the 50, 90 and 99 % bands, one step ahead.
        day_coverage: the same for bands simulated from the start of each day or shorter path.
        log_likelihood: the mean per step, for "fitted" and for each of the fit's rivals.
        autocorrelation: of successive `scores`.
        notes: where the data contradict the parameters, in plain words.
    """

    scores: np.ndarray
    step_coverage: dict[float, float]
    day_coverage: dict[float, float]
    log_likelihood: dict[str, float]
    autocorrelation: float
    notes: tuple[str, ...]

    @property
    def pit(self) -> np.ndarray:
        """The probability that the fit gave to a lower outcome than the real one, at each step.

        This is the probability integral transform (PIT). It is uniform if the model holds.
        """
        return ndtr(self.scores)

    def __str__(self) -> str:
        def shares(coverage: dict[float, float]) -> str:
            return ", ".join(f"{100 * share:.1f}" for share in coverage.values())

        likelihoods = (f"{name} {value:.3f}" for name, value in self.log_likelihood.items())
        return "\n".join(
            [
                f"{len(self.scores):,} steps; the 50, 90 and 99 % bands hold",
                f"  one step ahead      {shares(self.step_coverage)} %",
                f"  through the day     {shares(self.day_coverage)} %",
                f"  log-likelihood per step: {', '.join(likelihoods)}",
                *(f"  Note: {note}" for note in self.notes),
            ]
        )


def leads(starts: Places, step: float) -> Places:
    """How many steps of its day precede each step. A gap, or 24 hours, begins a new day."""
    number = np.arange(len(starts))
    first = np.maximum.accumulate(np.where(np.diff(starts, prepend=-2) > 1, number, 0))
    return (number - first) % max(round(24 / step), 1)


def _inside(pit: Vector, band: float) -> Vector:
    return (np.abs(pit - 0.5) < band / 2).astype(float)


def _beyond_chance(differences: Vector, batches: int, least_variance: float = 0.0) -> bool:
    """Whether a mean is over 3.5 standard errors from zero, judged by the means of batches."""
    if batches < 5:
        return False
    means = [batch.mean() for batch in np.array_split(differences, batches)]
    variance = max(np.var(means, ddof=1), least_variance) / batches
    return bool(abs(differences.mean()) > 3.5 * math.sqrt(variance))


def _coverage_notes(when: str, pit: Vector, batches: int) -> list[str]:
    misses = []
    for band in BANDS:
        excess = _inside(pit, band) - band
        material = abs(excess.mean()) > 0.06 * math.sqrt(band * (1 - band))
        # A band that was never left shows no spread between batches, which proves nothing.
        least = band * (1 - band) * (1 if excess.mean() > 0 and band > 0.5 else 0)
        if material and _beyond_chance(excess, batches, least):
            misses.append(f"the {100 * band:g} % band holds {100 * (band + excess.mean()):.1f} %")
    return [f"The data do not fit the model: {when}, {', '.join(misses)}."] if misses else []


def summarise(
    scores: Vector, day_pit: Vector, terms: dict[str, Vector], starts: Places, step: float
) -> Diagnostics:
    """Numbers and findings from each step's score, place in its day's fan, and log densities."""
    pit, batches = ndtr(scores), math.isqrt(len(scores))
    days = min(batches, int(np.sum(leads(starts, step) == 0)))
    notes = _coverage_notes("one step ahead", pit, batches)
    notes += _coverage_notes("through the day", day_pit, days)
    for name, label in _RIVALS.items():
        lead = terms.get(name, terms["fitted"]) - terms["fitted"]
        if lead.mean() > 0 and _beyond_chance(lead, batches):
            notes.append(f"{label} predict these steps better than the fitted ones.")
    return Diagnostics(
        scores,
        {band: float(_inside(pit, band).mean()) for band in BANDS},
        {band: float(_inside(day_pit, band).mean()) for band in BANDS},
        {name: float(values.mean()) for name, values in terms.items()},
        autocorrelation(scores, starts),
        tuple(notes),
    )
