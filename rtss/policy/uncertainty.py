"""Intervals and tests of a linear fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtr, stdtrit

from rtss.epidemic.counts import Floats
from rtss.errors import check_level
from rtss.policy.bootstrap import WildBootstrap
from rtss.policy.covariance import Covariance
from rtss.policy.estimators import RegressionFit


class JointTest(NamedTuple):
    """An F test that several coefficients are all 0. It is NaN where the regions are too few for so many."""

    statistic: float
    df: tuple[int, float]
    p_value: float

    @property
    def brief(self) -> str:
        """The p-value, for a table.

        :meta private:
        """
        return "n/a" if np.isnan(self.p_value) else "< 0.001" if self.p_value < 0.001 else f"{self.p_value:.3f}"

    def __str__(self) -> str:
        if np.isnan(self.statistic):
            return f"too few regions to test {self.df[0]} coefficients"
        return (
            f"F({self.df[0]}, {self.df[1]:.4g}) = {self.statistic:.2f}, p {'= ' * (self.p_value >= 0.001)}{self.brief}"
        )


@dataclass(frozen=True)
class Contrasts:
    """Linear combinations of a fit's coefficients, one to a row, with their intervals and tests."""

    fit: RegressionFit
    rows: pd.DataFrame
    df: int | np.ndarray
    bootstrap: WildBootstrap | None

    @classmethod
    def of(cls, fit: RegressionFit, covariance: Covariance) -> Contrasts:
        """Each coefficient by itself."""
        names = fit.params.index
        bootstrap = WildBootstrap(fit, covariance.draws, covariance.seed) if covariance.kind == "bootstrap" else None
        return cls(fit, pd.DataFrame(np.eye(len(names)), names, names), fit.df, bootstrap)

    def with_rows(self, rows: pd.DataFrame) -> Contrasts:
        return replace(self, rows=rows)

    @property
    def estimates(self) -> pd.Series:
        return self.rows @ self.fit.params

    @property
    def cov(self) -> Floats:
        """NaN where the clusters' scores are 0 by construction, as when one alone informs a term."""
        rows = self.rows.to_numpy()
        cov = rows @ self.fit.cov @ rows.T
        known = np.diag(cov) > 1e-16 * ((self.fit.influence @ rows.T) ** 2).sum(axis=0) * np.mean(self.fit.residuals**2)
        return np.where(np.outer(known, known), cov, np.nan)

    @property
    def degrees(self) -> np.ndarray:
        """Of each row's t statistic."""
        own = np.inf if self.fit.jackknife is None else self.fit.jackknife.df(self.rows.to_numpy())
        return np.broadcast_to(np.minimum(self.df, own), len(self.rows))

    def table(self, level: float) -> pd.DataFrame:
        errors = np.sqrt(np.diag(self.cov))
        table = t_table(self.rows.index, self.estimates.to_numpy(), errors, self.degrees, level)
        if self.bootstrap is not None:
            for at in np.flatnonzero(errors > 0):
                table.iloc[at, 2:] = self.bootstrap.test(self.rows.to_numpy()[at], level)
        return table

    def joint_test(self) -> JointTest:
        count, degrees = len(self.rows), float(self.degrees.mean())
        # With few clusters the covariance is itself noisy, so Wald's statistic is taken as Hotelling's T².
        df: tuple[int, float] = count, self.fit.df
        shrink = 1.0
        if self.fit.jackknife is not None:
            df, shrink = (count, degrees - count + 1), (degrees - count + 1) / degrees
        cov, estimates = self.cov, self.estimates.to_numpy()
        errors = np.sqrt(np.diag(cov))
        if shrink < 1e-6 or np.isnan(errors).any() or np.linalg.eigvalsh(cov / np.outer(errors, errors))[0] < 1e-10:
            return JointTest(np.nan, df, np.nan)
        statistic = shrink * float(estimates @ np.linalg.solve(cov, estimates)) / count
        p_value = self.bootstrap.joint_p_value(self.rows.to_numpy()) if self.bootstrap else fdtrc(*df, statistic)
        return JointTest(statistic, df, float(p_value))


def joint_covariance(parts: Sequence[Contrasts]) -> Floats:
    """Contrasts of different fits are correlated as their clusters' scores are."""
    if all(part.fit is parts[0].fit for part in parts):
        return parts[0].with_rows(pd.concat([part.rows for part in parts])).cov
    scores = pd.concat([part.fit.scores() @ part.rows.T for part in parts], axis=1).fillna(0).to_numpy()
    errors = np.concatenate([np.sqrt(np.diag(part.cov)) for part in parts])
    scores = scores * errors / np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
    return scores.T @ scores


def t_table(terms: pd.Index, estimate: Floats, std_error: Floats, df: float | np.ndarray, level: float) -> pd.DataFrame:
    check_level(level)
    reach = stdtrit(df, (1 + level) / 2) * std_error
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * stdtr(df, -np.abs(estimate / std_error))
    columns = {"estimate": estimate, "std_error": std_error, "lower": estimate - reach, "upper": estimate + reach}
    return pd.DataFrame({**columns, "p_value": p_value}, terms.rename("term"))


def variance_of_region_means(fit: RegressionFit) -> Floats:
    """The variance of each region's mean error.

    A region's residuals sum to 0, so clustering would put it at 0. It is taken from their autocovariances, with
    Bartlett's kernel; or, for classical errors, from the common variance.
    """
    effects, weights, covariance = fit.effects, fit.weights, fit.covariance
    totals, rows = effects.by_region.T @ weights, np.bincount(effects.regions)
    if covariance.kind == "classical":
        return weights @ fit.residuals**2 / fit.df / totals
    scores = weights * fit.residuals
    sums = effects.by_region.T @ scores**2
    lags = 0 if covariance.kind == "robust" else covariance.bandwidth
    for lag in range(1, lags + 1):
        products = scores[lag:] * scores[:-lag] * (effects.regions[lag:] == effects.regions[:-lag])
        sums += 2 * (1 - lag / (lags + 1)) * np.bincount(effects.regions[lag:], products, len(sums))
    return np.where(rows > 2, sums / totals**2 * rows / np.maximum(rows - 1, 1), np.nan)
