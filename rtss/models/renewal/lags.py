"""The generation time and the delays as one short recursion, so that the state stays small.

With ``z_t = I_t + feedback · (z_t-1, ..., z_t-K)``, a convolution of infections I with a smooth
distribution is very nearly a combination of ``z_t, ..., z_t-K`` for K of about four, where the
plain convolution would carry twenty lags or more. Rough distributions keep their plain lags.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rtss.models.renewal.kalman import Floats

TOLERANCE = 0.006  # summed absolute error allowed in each distribution
_LONGEST_RECURSION = 12
_LEAST_DAMPING = 2e-4  # below this, z is so much smoother than I that differences lose digits


@dataclass(frozen=True)
class Lags:
    """Distributions by day from day 0, and their weights on ``z_t, ..., z_t-K``."""

    generation_time: Floats
    delays: tuple[Floats, ...]
    infections: Floats
    infectiousness: Floats
    reports: tuple[Floats, ...]

    @property
    def order(self) -> int:
        return len(self.infections) - 1

    @property
    def lead(self) -> int:
        """How many days before the first report the epidemic is started."""
        ends = [np.searchsorted(np.cumsum(p), 0.9) for p in (self.generation_time, *self.delays)]
        return int(max(ends)) + 3


def shorten(generation_time: Floats, *delays: Floats) -> Lags:
    """The shortest recursion that reproduces every distribution."""
    return _shorten(*(tuple(p) for p in (generation_time, *delays)))


@lru_cache(maxsize=16)
def _shorten(*distributions: tuple[float, ...]) -> Lags:
    longest = max(map(len, distributions))
    padded = [np.pad(p, (0, 2 * longest + 10 - len(p))) for p in distributions]
    for order in range(2, min(longest - 1, _LONGEST_RECURSION + 1)):
        if fitted := _fit_recursion(padded, order):
            denominator, numerators = fitted
            break
    else:
        denominator, numerators = np.eye(longest)[0], [p[:longest] for p in padded]
    generation_time, *delays = map(np.array, distributions)
    return Lags(generation_time, tuple(delays), denominator, numerators[0], tuple(numerators[1:]))


def _lagged(series: Floats, order: int) -> Floats:
    gap = np.arange(len(series))[:, None] - np.arange(order + 1)
    return np.where(gap >= 0, series[gap], 0.0)


def _fit_recursion(targets: list[Floats], order: int) -> tuple[Floats, list[Floats]] | None:
    """Steiglitz and McBride's iteration with one denominator for all; None if it fits badly."""
    length = len(targets[0])
    first_lags = [1] + [0] * (len(targets) - 1)  # nobody infects on the day of their own infection
    undo = np.eye(length)
    for _ in range(8):
        rows = []
        for target, first in zip(targets, first_lags, strict=True):
            basis, lagged = undo[:, first : order + 1], _lagged(undo @ target, order)
            rows.append(lagged - basis @ np.linalg.lstsq(basis, lagged)[0])
        stacked = np.vstack(rows)
        denominator = np.r_[1.0, np.linalg.lstsq(stacked[:, 1:], -stacked[:, 0])[0]]
        if np.abs(np.roots(denominator)).max() > 0.97 or denominator.sum() < _LEAST_DAMPING:
            return None
        undo[:] = np.linalg.inv(_lagged(np.pad(denominator, (0, length - order - 1)), length - 1))
    numerators = []
    for target, first in zip(targets, first_lags, strict=True):
        numerator = np.zeros(order + 1)
        numerator[first:] = np.linalg.lstsq(undo[:, first : order + 1], target)[0]
        if np.abs(undo[:, : order + 1] @ numerator - target).sum() > TOLERANCE:
            return None
        numerators.append(numerator * denominator.sum() / numerator.sum())
    return denominator, numerators
