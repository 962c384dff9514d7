"""The likelihood of a delay that is seen in whole days, and only if it has ended within the file's days.

A case whose first event is on day t can show delays from s to u alone, where t + u is the file's last day. So it adds

    log P(d) − log Σ_{k=s..u} P(k),

with P the probabilities of whole days. Since that is conditional on t, it holds however the epidemic grows.
See Lagakos, Barraj and De Gruttola (1988), Biometrika 75, 515–523.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, stats

from rtss.epidemic.delays import LONGEST_DELAY
from rtss.epidemic.families import FAMILIES
from rtss.runtime.arrays import Floats, Integers

# Of the mean and of the sd.
LOG_RANGE = (float(np.log(0.02)), float(np.log(LONGEST_DELAY)))
# Where a family's probabilities underflow, all delays are equally likely, and none has the logarithm of 0.
_LEAST_PROBABILITY = 1e-250
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Triangle:
    """Counts by the day of the first event and the delay, with the delays that each of those days could show."""

    events: Integers
    counts: Floats
    visible: np.ndarray

    @classmethod
    def of(cls, events: Integers, reports: Integers, counts: Floats, first_report: float, as_of: int) -> Triangle:
        days, rows = np.unique(events, return_inverse=True)
        cells = np.zeros((len(days), min(as_of - days[0], LONGEST_DELAY) + 1))
        np.add.at(cells, (rows, reports - events), counts)
        ends = days[:, None] + np.arange(cells.shape[1])
        return cls(days, cells, (ends >= first_report) & (ends <= as_of))

    @cached_property
    def by_delay(self) -> Floats:
        return self.counts.sum(axis=0)

    @cached_property
    def _windows(self) -> tuple[Floats, Floats]:
        """The distinct rows of ``visible``, and the cases in each. Most days of a long file have the same."""
        windows, rows = np.unique(self.visible, axis=0, return_inverse=True)
        return windows.astype(float), np.bincount(rows.ravel(), self.counts.sum(axis=1)).astype(float)

    def pmf(self, family: str, logs: Floats) -> Floats:
        """``logs`` are the logarithms of the mean and the sd."""
        return FAMILIES[family](*np.exp(logs)).daily(self.counts.shape[1] - 1) + _LEAST_PROBABILITY

    def loglike(self, family: str, logs: Floats) -> float:
        pmf, (windows, cases) = self.pmf(family, logs), self._windows
        return float(self.by_delay @ np.log(pmf) - cases @ np.log(windows @ pmf))

    def expected(self, family: str, logs: Floats) -> Floats:
        """The counts that are expected in each cell, given those of its row."""
        chances = self.visible * self.pmf(family, logs)
        return chances * (self.counts.sum(axis=1) / chances.sum(axis=1))[:, None]


@dataclass(frozen=True, eq=False)
class FamilyFit:
    """The maximum of one family's likelihood, over the logarithms of the mean and the sd."""

    triangle: Triangle
    family: str
    logs: Floats
    llf: float

    @classmethod
    def of(cls, triangle: Triangle, family: str) -> FamilyFit:
        weights, days = triangle.by_delay, np.arange(len(triangle.by_delay))
        mean = np.average(days, weights=weights)
        start = np.log([mean + 0.1, np.sqrt(np.average((days - mean) ** 2, weights=weights)) + 0.1])
        found = optimize.minimize(
            lambda logs: -triangle.loglike(family, logs),
            start,
            method="Nelder-Mead",
            bounds=[LOG_RANGE] * 2,
            options={"xatol": 1e-5, "fatol": 1e-6, "initial_simplex": start - 0.2 * np.eye(3, 2)},
        )
        return cls(triangle, family, found.x, -found.fun)

    @cached_property
    def expected(self) -> Floats:
        return self.triangle.expected(self.family, self.logs)

    @cached_property
    def _scores(self) -> Floats:
        """By first day, delay and parameter: the derivative of one case's log-likelihood."""
        high, low = (
            np.log([self.triangle.pmf(self.family, self.logs + sign * step) for step in _STEP * np.eye(2)]).T
            for sign in (1, -1)
        )
        slopes = (high - low) / (2 * _STEP)
        return slopes - (self.expected @ slopes / self.expected.sum(axis=1)[:, None])[:, None]

    @cached_property
    def _independent_cov(self) -> Floats:
        """The inverse of the information, to which is added that of a value somewhere in ``LOG_RANGE``."""
        information = np.einsum("td,tdi,tdj->ij", self.expected, self._scores, self._scores)
        return np.linalg.inv(information + np.eye(2) / np.ptp(LOG_RANGE) ** 2)

    @cached_property
    def design_effects(self) -> Floats:
        """The factor on each parameter's variance, at least 1, for cases that share a day and so their luck.

        A slow day at the laboratory holds up many cases at once. It is the ratio of the sandwich variance to the
        usual one, with clusters by the first date or by the second, whichever gives more.
        """
        triangle = self.triangle
        influence = (triangle.counts - self.expected)[..., None] * self._scores @ self._independent_cov
        ends = (triangle.events - triangle.events[0])[:, None] + np.arange(influence.shape[1])
        by_report = np.array([np.bincount(ends.ravel(), influence[..., each].ravel()) for each in range(2)]).T
        clustered = np.maximum((influence.sum(axis=1) ** 2).sum(axis=0), (by_report**2).sum(axis=0))
        return np.maximum(clustered / np.diag(self._independent_cov), 1)

    @property
    def cov(self) -> Floats:
        """Of the logarithms of the mean and the sd."""
        return self._independent_cov * np.sqrt(np.outer(self.design_effects, self.design_effects))

    def limit(self, parameter: int, side: int, floor: float) -> float:
        """Where the profile likelihood of a parameter's logarithm falls to ``floor``; infinite if it never does."""

        def height(value: float) -> float:
            def loss(other: float) -> float:
                return -self.triangle.loglike(self.family, np.roll([value, other], parameter))

            # Far from the maximum the likelihood is flat, so a grid first finds its ridge.
            grid = np.append(np.linspace(*LOG_RANGE, 12), self.logs[1 - parameter])
            near = min(grid, key=loss)
            bounds = np.clip([near - 1, near + 1], *LOG_RANGE)
            return -min(optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-4}).fun, loss(near)) - floor

        inside, step = self.logs[parameter], min(2 * np.sqrt(self.cov[parameter, parameter]), 0.5)
        while height(outside := float(np.clip(inside + side * step, *LOG_RANGE))) > 0:
            if outside in LOG_RANGE:
                return side * np.inf
            inside, step = outside, 2 * step
        return float(optimize.brentq(height, inside, outside, xtol=1e-4))


def profile_interval(fits: list[FamilyFit], parameter: int, level: float) -> tuple[float, float]:
    """The values of the mean (0) or the sd (1) at which some family's likelihood is not far below the best.

    The fall allowed is n log(1 + t² / (n − 2)) / 2, which tends to the usual χ² / 2 and is right for small normal
    samples, times the design effect.
    """
    best = max(fits, key=lambda fit: fit.llf)
    cases = best.triangle.by_delay.sum()
    fall = cases * np.log1p(stats.f.ppf(level, 1, cases - 2) / (cases - 2)) / 2
    floor = best.llf - fall * best.design_effects[parameter]
    ends = [fit.limit(parameter, side, floor) for fit in fits if fit.llf > floor for side in (-1, 1)]
    return float(np.exp(min(ends))), float(np.exp(max(ends)))
