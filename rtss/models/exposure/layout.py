"""The exposure filter's states: the level of θ, any slope, the coefficients, then any weekday effects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rtss.covariates.exposure import exposure_regressors
from rtss.runtime.arrays import Floats
from rtss.statespace.laplace import CountSystem

# A weak prior on each weekday's effect on θ. A diffuse one would leave Rt unknown throughout the first week.
WEEKDAY_SD = 0.1


def _weekday_contrasts(first: pd.Timestamp, days: int) -> Floats:
    return np.linalg.svd(np.ones((1, 7)))[2][1:].T[(first.day_of_week + np.arange(days)) % 7]


@dataclass(frozen=True, eq=False)
class StateLayout:
    """``design`` has a row more than the system's, for the day after the last, with the terms as they last were.

    Exact diffuse filtering tells zero from small by a fixed tolerance, so each term goes in less its ``origins`` and
    over its ``scales``. ``dropped`` has the value of each term that is left out for being constant.
    """

    system: CountSystem
    design: Floats
    origins: pd.Series
    scales: pd.Series
    dropped: dict[str, float]

    @classmethod
    def of(
        cls, days: pd.DataFrame, terms: pd.DataFrame, *, slope: bool, weekday: bool, drop_constant: bool
    ) -> StateLayout:
        """From ``exposure_counts`` and the region's regressors."""
        used = exposure_regressors(terms, days, trend=slope, drop_constant=drop_constant).astype(float)
        origins, scales = used.iloc[0], used.max() - used.min()
        scaled = ((used - origins) / scales).to_numpy(dtype=float)
        parts = [np.tile([1.0, 0.0][: 1 + slope], (len(days) + 1, 1)), np.vstack([scaled, scaled[-1]])]
        if weekday:
            parts.append(_weekday_contrasts(days.index[0], len(days) + 1))
        design, prior = np.hstack(parts), WEEKDAY_SD**2 * np.eye(6 * weekday)
        counts, exposures = (days[name].to_numpy(copy=True) for name in ("count", "exposure"))
        dropped = {name: terms[name].iloc[-1] for name in terms if name not in used}
        return cls(CountSystem(counts, exposures, design[:-1], prior, slope), design, origins, scales, dropped)

    @property
    def coefficients(self) -> slice:
        """Their places among the states."""
        return slice(1 + self.system.slope, self.system.diffuse)

    @property
    def terms(self) -> Floats:
        """By day, the values of the terms that are used."""
        return self.design[:-1, self.coefficients] * self.scales.to_numpy() + self.origins.to_numpy()

    def later_design(self, first: pd.Timestamp, days: int, terms: Floats | None) -> Floats:
        """The design on days after the sample, on which the terms by default keep their last values."""
        design = np.tile(self.design[-1], (days, 1))
        if terms is not None:
            design[:, self.coefficients] = (terms - self.origins.to_numpy()) / self.scales.to_numpy()
        if len(self.system.prior):
            design[:, self.system.diffuse :] = _weekday_contrasts(first, days)
        return design

    def theta_design(self, kind: str) -> Floats:
        """The weights that make θ of the states: all but the weekday effects."""
        design = self.design * (np.arange(self.system.size) < self.system.diffuse)
        return design[1:] if kind == "predicted" else design[:-1]
