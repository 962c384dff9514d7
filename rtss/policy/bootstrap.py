"""The wild cluster bootstrap, with the null imposed.

A draw multiplies each cluster's residuals by one random number. The estimator is linear, so the draw's estimate
and its clustered standard error follow from matrices of clusters by clusters, with no refitting.
"""

from __future__ import annotations

import numpy as np

from rtss.epidemic.counts import Floats
from rtss.policy.estimators import RegressionFit

# Webb's six points. With two, 8 regions would allow only 128 different statistics.
_POINTS = np.sqrt([0.5, 1, 1.5, 0.5, 1, 1.5]) * [1, 1, 1, -1, -1, -1]
_CELLS_AT_ONCE = 4_000_000
# A draw that gives all regions one number repeats the sample's statistic, but for rounding.
_TIE = 1 - 1e-9


class WildBootstrap:
    """Tests and intervals for linear combinations of a fit's coefficients, all from one set of draws."""

    def __init__(self, fit: RegressionFit, draws: int, seed: int) -> None:
        self.fit = fit
        self.multipliers = np.random.default_rng(seed).choice(_POINTS, (draws, fit.members[0].shape[1]))

    def joint_p_value(self, contrasts: Floats) -> float:
        """For the hypothesis that every row of ``contrasts`` times the coefficients is 0."""
        influence = self.fit.influence @ contrasts.T
        estimate = contrasts @ self.fit.params.to_numpy()
        scores = self.fit.members[0].T @ (influence * self.fit.residuals[:, None])
        observed = estimate @ np.linalg.solve(scores.T @ scores, estimate)
        shifts, scores = self._draw(influence, self.fit.residuals + self._restriction(contrasts) @ estimate)
        solved = np.linalg.pinv(scores.transpose(0, 2, 1) @ scores, hermitian=True) @ shifts[..., None]
        return _share((shifts * solved[..., 0]).sum(axis=1) >= observed * _TIE)

    def test(self, contrast: Floats, level: float) -> tuple[float, float, float]:
        """The ends of the interval of the values that the test does not reject, and the p-value of 0."""
        influence = self.fit.influence @ contrast[:, None]
        estimate = float(contrast @ self.fit.params.to_numpy())
        spread = float(np.linalg.norm(self.fit.members[0].T @ (influence[:, 0] * self.fit.residuals)))
        shift, scores = self._draw(influence, self.fit.residuals)
        shift_slope, scores_slope = self._draw(influence, self._restriction(contrast[None])[:, 0])
        pairs = ((scores_slope, scores_slope), (scores, 2 * scores_slope), (scores, scores))
        variance = [(left * right).sum(axis=(1, 2)) for left, right in pairs]

        def p_value(gap: float) -> float:
            squares = (shift + gap * shift_slope)[:, 0] ** 2
            return _share(
                squares * spread**2 >= _TIE * gap**2 * ((variance[0] * gap + variance[1]) * gap + variance[2])
            )

        def reach(sign: int) -> float:
            inside, outside = 0.0, spread
            while p_value(sign * outside) > 1 - level + 1e-12:
                if not 0 < outside < 1e4 * spread:
                    return np.inf
                inside, outside = outside, 2 * outside
            for _ in range(25):
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if p_value(sign * middle) > 1 - level + 1e-12 else (inside, middle)
            return inside

        return estimate - reach(1), estimate + reach(-1), p_value(estimate)

    def _restriction(self, contrasts: Floats) -> Floats:
        """How the residuals change as each contrast is held one unit below its estimate."""
        design = self.fit.design
        moves = np.linalg.solve((design.T * self.fit.weights) @ design, contrasts.T)
        return design @ moves @ np.linalg.inv(contrasts @ moves)

    def _draw(self, influence: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """For each draw of these errors: the contrasts' estimates, and their scores by cluster."""
        members = self.fit.members[0]
        clusters, width = members.shape[1], max(1, _CELLS_AT_ONCE // len(errors))
        scores = np.empty((clusters, clusters, influence.shape[1]))
        for first in range(0, clusters, width):
            own_errors = members[:, first : first + width].toarray() * errors[:, None]
            residuals = self.fit.residuals_of(own_errors)
            for at, column in enumerate(influence.T):
                scores[first : first + width, :, at] = (members.T @ (residuals * column[:, None])).T
        shifts = members.T @ (influence * errors[:, None])
        return self.multipliers @ shifts, np.tensordot(self.multipliers, scores, 1)


def _share(as_extreme: np.ndarray) -> float:
    """The sample counts as one of the draws, so that no p-value is 0."""
    return (1 + np.count_nonzero(as_extreme)) / (1 + len(as_extreme))
