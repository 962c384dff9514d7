"""A distribution of days as a short chain of stages, so that the state is small however long the distribution.

Each day a stage keeps the share ``stay`` of its content and takes the rest from the stage before it; the first takes it
from that day's infections. A weighted sum of three or four stages then stands for a convolution with twenty lags or
more. With ``stay`` 0 the stages are plain lags, which fit any distribution.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rtss.epidemic.counts import Floats

# Summed absolute error. The stages only steer the smoother, whose path obeys the distribution itself.
TOLERANCE = 0.04


@dataclass(frozen=True, eq=False)
class Lags:
    pmf: Floats
    stay: float
    weights: Floats  # of the stages as they stood yesterday; today's infections have the weight pmf[0]

    @cached_property
    def terms(self) -> Floats:
        """The weights of today's infections and of the stages."""
        return np.append(self.pmf[0], self.weights)

    @cached_property
    def mean(self) -> float:
        return float(self.pmf @ np.arange(len(self.pmf)))

    @cached_property
    def reach(self) -> int:
        """The days within which nine tenths of it lie."""
        return int(np.searchsorted(np.cumsum(self.pmf), 0.9))

    @cached_property
    def _euler_lotka(self) -> tuple[Floats, Floats]:
        rates = np.linspace(-3, 8, 1101) / max(self.mean, len(self.pmf) / 20)
        return -np.log(np.exp(-np.outer(rates, np.arange(len(self.pmf)))) @ self.pmf), rates

    def led(self, daily: Floats) -> Floats:
        """Values by the day of report as means by the day of infection. After the last day they stay as they are."""
        if len(self.pmf) == 1:
            return daily
        return np.correlate(np.concatenate([daily, daily[-1:].repeat(len(self.pmf) - 1)]), self.pmf)

    def growth(self, log_rt: float) -> float:
        """The steady daily growth at this Rt, if the distribution is a generation time."""
        return float(np.interp(log_rt, *self._euler_lotka))

    def after_growth(self, rate: float) -> list[float]:
        """The stages' contents on the eve of a day with one infection, after steady growth at this rate."""
        fall = math.exp(-max(rate, 0.0))
        return [((1 - self.stay) * fall / (1 - self.stay * fall)) ** (stage + 1) for stage in range(len(self.weights))]


def as_lags(pmf: Floats) -> Lags:
    """The shortest chain that reproduces a distribution over the days from 0 on."""
    return _as_lags(tuple(pmf))


@lru_cache(maxsize=32)
def _as_lags(probabilities: tuple[float, ...]) -> Lags:
    pmf = np.array(probabilities)
    target = np.pad(pmf[1:], (0, 2 * len(pmf) + 10))
    # Beyond 16 stages the weights cancel too much.
    for count in range(2, min(len(pmf) - 1, 17)):
        # The error's minimum is sharp, and each stage that it spares saves a fifth of a fit's filtering.
        near = _best_chain(target, count, 1 - np.geomspace(1, 0.01, 70))[1]
        nearer = near + (1 - near) * np.linspace(-0.06, 0.06, 25)
        error, stay, weights = _best_chain(target, count, np.maximum(nearer, 0))
        if error < TOLERANCE:
            return Lags(pmf, stay, weights * target.sum() / weights.sum())
    return Lags(pmf, 0.0, pmf[1:])


def _best_chain(target: Floats, count: int, stays: Floats) -> tuple[float, float, Floats]:
    """The error, the stay and the weights of the chain of so many stages that is nearest to the lags from 1 on."""
    earlier, keeps = np.arange(len(target)), stays[:, None]
    # By stay and lag, what one infection leaves in each stage: negative binomial probabilities.
    responses = [(1 - keeps) * keeps**earlier]
    for stage in range(1, count):
        responses.append(np.pad(responses[-1][:, :-1], ((0, 0), (1, 0))) * (1 - keeps) * earlier / stage)
    basis = np.stack(responses, axis=2)
    weights = np.linalg.pinv(basis) @ target
    misses = np.abs(np.einsum("slk,sk->sl", basis, weights) - target).sum(axis=1)
    errors = misses + np.abs(weights.sum(axis=1) - target.sum())
    best = errors.argmin()
    return float(errors[best]), float(stays[best]), weights[best]
