"""The path of log Rt that all regions share: a spline with a knot each generation, whose smoothness is learned."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # which loads its linalg on first use

from rtss.epidemic.counts import Floats

# The knots after which a region's own path has taken up a change in the shared one, so that it shows in no innovation.
REACH = 48
# The sds that are tried for the change from knot to knot, and for the change in that change.
_CHANGE_SDS = np.geomspace(0.003, 0.5, 12)
# The sd of the path's level, which the regions' own levels leave undetermined.
_LEVEL_SD = 3.0


@dataclass(frozen=True)
class Spline:
    """Quadratic B-splines over the days from 0 on."""

    days: int
    spacing: float

    @property
    def size(self) -> int:
        return int((self.days - 1) / self.spacing) + 3

    @cached_property
    def _pieces(self) -> tuple[np.ndarray, Floats]:
        """By day: the first of the three splines that are above 0, and their values."""
        first, part = np.divmod(np.arange(self.days) / self.spacing, 1)
        return first.astype(int), np.column_stack([(1 - part) ** 2, 1 + 2 * part * (1 - part), part**2]) / 2

    def path(self, coefficients: Floats, days: np.ndarray) -> Floats:
        """By day and column, for coefficients by spline and column. Days before the first count as the first."""
        first, values = (piece[np.maximum(days, 0)] for piece in self._pieces)
        return np.einsum("dk,dkc->dc", values, coefficients[first[:, None] + np.arange(3)])

    def columns(self, days: np.ndarray, splines: range) -> Floats:
        """By day, the values of some splines."""
        first, values = (piece[np.maximum(days, 0)] for piece in self._pieces)
        places = first[:, None] + np.arange(3) - splines.start
        rows, pieces = np.nonzero((places >= 0) & (places < len(splines)))
        columns = np.zeros((len(days), len(splines)))
        columns[rows, places[rows, pieces]] = values[rows, pieces]
        return columns

    def first_spline(self, days: np.ndarray) -> np.ndarray:
        return self._pieces[0][np.maximum(days, 0)]


@dataclass(frozen=True)
class Posterior:
    """The coefficients' posterior precision as a banded Cholesky factor; and their prior as rows of least squares."""

    root: Floats
    order: int
    change_sd: float

    @classmethod
    def most_likely(cls, gram: Floats, score: Floats) -> Posterior:
        """From the upper bands of the likelihood's curvature and its slope at 0, under the prior with most evidence."""
        best: tuple[float, Posterior] | None = None
        for order in (1, 2):
            for sd in _CHANGE_SDS:
                prior = _prior_bands(len(score), order, sd)
                bands = gram.copy()
                bands[-len(prior) :] += prior
                trial = cls(scipy.linalg.cholesky_banded(bands), order, sd)
                evidence = (
                    score @ trial.solve(score) / 2
                    + np.log(scipy.linalg.cholesky_banded(prior)[-1] / trial.root[-1]).sum()
                )
                if best is None or evidence > best[0]:
                    best = evidence, trial
        assert best is not None
        return best[1]

    def solve(self, scores: Floats) -> Floats:
        return scipy.linalg.cho_solve_banded((self.root, False), scores)

    def prior_rows(self, coefficients: Floats) -> Floats:
        """Rows whose squares sum to the prior's penalty."""
        return np.concatenate([np.diff(coefficients, self.order, axis=0) / self.change_sd, coefficients / _LEVEL_SD])

    def deviations(self, draws: int) -> Floats:
        """Draws of the coefficients about their mean, scaled so that their squares sum to the variance."""
        normal = np.random.default_rng(0).standard_normal((self.root.shape[1], draws))
        return scipy.linalg.solve_banded((0, len(self.root) - 1), self.root, normal) / np.sqrt(draws)


def _prior_bands(size: int, order: int, sd: float) -> Floats:
    weights, bands = np.diff(np.eye(order + 1), order, axis=0)[0] / sd, np.zeros((order + 1, size))
    for one in range(order + 1):
        for other in range(one, order + 1):
            bands[order - (other - one), other : size - order + other] += weights[one] * weights[other]
    bands[-1] += _LEVEL_SD**-2
    return bands
