"""Shares that change with time, in regions that are pooled in part: a multinomial logit with random effects.

In region r on day t, the share of variant v is proportional to exp(η), where

    η = a_v + b_v t + W_v(t)  +  a_rv + b_rv t + W_rv(t).

The first three terms are common to all regions, and the others are normal about 0, with variances that are learned.
Each W is a Brownian motion, so b_v − b_u is the drift of the log odds of v against u: its growth advantage. No variant
is the baseline here, so the choice of one changes nothing. A period's n sequences have the variance of the
Dirichlet-multinomial, 1 + ρ (n − 1) times the multinomial's, and are weighted by its reciprocal.

The fit is by penalised quasi-likelihood (Breslow and Clayton 1993, JASA 88, 9–25), with the variances updated as in
Schall (1991), Biometrika 78, 719–727.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, log_softmax

from rtss.runtime.arrays import Floats

# The walks reach so many days beyond the last sequence. They have a term for every so many days, up to a limit.
HORIZON, _DAYS_A_TERM, _MOST_TERMS = 42, 14, 12
# Prior sds of the common level and daily slope, wide enough to matter only for a variant that is hardly ever seen.
_COMMON_SDS = (100.0, 0.2)
# The learned sds: the common walk's, then the regions' level, slope and walk. Each has a half-normal prior of this
# scale. A few regions may agree by chance, so their level and slope take the mode of log sd, which is never 0.
_SCALES, _IN_LOGS = np.array([0.1, 2.0, 0.02, 0.1]), np.array([0, 1, 1, 0])
# A variant's own variances are drawn toward those of all variants, as if by so many degrees of freedom.
_POOLING = 4
# Of an sd to its scale. Below it a term has no effect.
_NEGLIGIBLE = 1e-4
# A variant is late if it falls short before its first sighting by so many standard errors. One in ten does so by
# chance, which costs only some precision.
_LATE = 1.28
_MOST_STEPS, _TOLERANCE = 300, 2e-3


@dataclass(frozen=True, eq=False)
class Design:
    """A level, a slope and the sine series of a Brownian motion, each measured from the variant's mean day."""

    centres: Floats
    first: float
    span: float

    @classmethod
    def of(cls, times: Floats, counts: Floats) -> Design:
        pooled = counts.sum(axis=0)
        return cls(times @ pooled / pooled.sum(axis=0), times[0], times[-1] - times[0] + HORIZON)

    def __call__(self, times: Floats) -> Floats:
        """By time, variant and term."""
        days = (times[:, None] - self.centres)[..., None]
        return np.concatenate([np.ones_like(days), days, self._sines(times)[:, None] - self._sines(self.centres)], 2)

    def _sines(self, times: Floats) -> Floats:
        angles = np.pi * (np.arange(min(self.span // _DAYS_A_TERM, _MOST_TERMS)) + 0.5)
        return (
            np.sqrt(2 * self.span) * np.sin(np.outer(np.clip((times - self.first) / self.span, 0, 1), angles)) / angles
        )


class Precision:
    """The inverse covariance of the common coefficients and the regions' departures, which meet only through those.

    With a region's information H and prior variances S, its departures given the common ones have the covariance
    D = (H + 1/S)⁻¹, and what it says of the common ones is H − H D H.
    """

    def __init__(self, information: Floats, common_variances: Floats, own_variances: Floats) -> None:
        self.conditional = np.linalg.inv(information + np.diag(1 / own_variances.ravel()))
        self.gain = self.conditional @ information
        marginal = (self.gain / own_variances.reshape(-1, 1)).sum(axis=0)
        self.common_cov = np.linalg.inv((marginal + marginal.T) / 2 + np.diag(1 / common_variances.ravel()))

    def solve(self, common: Floats, own: Floats) -> tuple[Floats, Floats]:
        """The covariance times a vector, whose parts are by variant and term, and by region too."""
        flat = own.reshape(len(own), -1)
        first = self.common_cov @ (common.ravel() - np.einsum("ri,rij->j", flat, self.gain))
        second = np.einsum("rij,rj->ri", self.conditional, flat) - self.gain @ first
        return first.reshape(common.shape), second.reshape(own.shape)

    def own_variances(self) -> Floats:
        return np.einsum("rii->ri", self.conditional) + ((self.gain @ self.common_cov) * self.gain).sum(axis=2)

    def region_cov(self, region: int) -> Floats:
        """Of the sum of the common coefficients and one region's departures."""
        passed = np.eye(len(self.common_cov)) - self.gain[region]
        return passed @ self.common_cov @ passed.T + self.conditional[region]


@dataclass(frozen=True, eq=False)
class Sample:
    """Counts by region, period and variant. Where a variant is not ``present``, the others are compared alone."""

    terms: Floats
    counts: Floats
    present: np.ndarray

    @cached_property
    def used(self) -> Floats:
        return self.counts * self.present

    @cached_property
    def totals(self) -> Floats:
        return self.used.sum(axis=2)

    @cached_property
    def cells(self) -> Floats:
        """Each period's degrees of freedom."""
        return np.minimum(self.totals, np.maximum(self.present.sum(axis=2) - 1, 0))

    def weights(self, correlation: float) -> Floats:
        return 1 / (1 + correlation * np.maximum(self.totals - 1, 0))

    def logits(self, coefficients: Floats) -> Floats:
        return np.einsum("tvp,rvp->rtv", self.terms, coefficients, optimize=True)

    def log_shares(self, coefficients: Floats) -> Floats:
        return log_softmax(np.where(self.present, self.logits(coefficients), -1e9), axis=2)

    def score(self, residuals: Floats) -> Floats:
        return np.einsum("tvp,rtv->rvp", self.terms, residuals, optimize=True)

    def information(self, shares: Floats, sizes: Floats) -> Floats:
        """Each region's Σ n X′ (diag p − p p′) X."""
        variants, terms = self.terms.shape[1:]
        each, found = np.arange(variants), []
        for share, size in zip(shares, sizes, strict=True):
            design, rows = self.terms[size > 0], size > 0
            weighted = design * (share[rows] * size[rows, None])[..., None]
            means = (weighted / np.sqrt(size[rows, None, None])).reshape(-1, variants * terms)
            blocks = -(means.T @ means).reshape(variants, terms, variants, terms)
            blocks[each, :, each] += weighted.transpose(1, 2, 0) @ design.transpose(1, 0, 2)
            found.append(blocks.reshape(variants * terms, -1))
        return np.array(found)


@dataclass(frozen=True, eq=False)
class ShareFit:
    """``common`` is by variant and term, and ``own`` by region too. ``sds`` are by variant, in the order of _SCALES."""

    sample: Sample
    common: Floats
    own: Floats
    sds: Floats
    correlation: float = 0.0
    converged: bool = False

    @cached_property
    def variances(self) -> tuple[Floats, Floats]:
        """The prior variances of ``common``, and of each region's ``own``."""
        repeats = [1, 1, self.common.shape[1] - 2]
        common = np.column_stack([np.tile(_COMMON_SDS, (len(self.sds), 1)), self.sds[:, 0]])
        return np.repeat(common, repeats, axis=1) ** 2, np.repeat(self.sds[:, 1:], repeats, axis=1) ** 2

    @cached_property
    def log_shares(self) -> Floats:
        return self.sample.log_shares(self.common + self.own)

    @cached_property
    def precision(self) -> Precision:
        sizes = self.sample.totals * self.sample.weights(self.correlation)
        return Precision(self.sample.information(np.exp(self.log_shares), sizes), *self.variances)

    @property
    def objective(self) -> float:
        fit = (self.sample.used * self.log_shares).sum(axis=2) * self.sample.weights(self.correlation)
        common, own = self.variances
        return float(fit.sum() - (self.common**2 / common).sum() / 2 - (self.own**2 / own).sum() / 2)

    @cached_property
    def degrees_of_freedom(self) -> tuple[Floats, Floats]:
        """How far the data, and not the prior, set each common coefficient and all regions' departures from it."""
        common, own = self.variances
        found = np.diag(self.precision.common_cov), self.precision.own_variances().mean(axis=0)
        unknown = [each.reshape(common.shape) / prior for each, prior in zip(found, (common, own), strict=True)]
        return np.maximum(1 - unknown[0], 0), len(self.own) * np.maximum(1 - unknown[1], 0)

    @property
    def df_resid(self) -> float:
        return float(self.sample.cells.sum() - sum(each.sum() for each in self.degrees_of_freedom))

    @property
    def df_inference(self) -> float:
        """Satterthwaite's, for a variance that rests on the residuals and, as far as they differ, on the regions."""
        regions = len(self.own)
        between = min(self.degrees_of_freedom[1][:, 1].max() / max(regions - 1, 1), 1)
        return float(1 / (between**2 / (regions - 1 + _POOLING) + 1 / max(self.df_resid, 2)))

    def advantages(self, baseline: int) -> tuple[Floats, Floats]:
        """The common daily slopes less the baseline's, and their covariance."""
        terms = self.common.shape[1]
        contrast = np.eye(len(self.common)) - np.eye(len(self.common))[baseline]
        return contrast @ self.common[:, 1], contrast @ self.precision.common_cov[1::terms, 1::terms] @ contrast.T

    def newton_step(self) -> tuple[Floats, Floats]:
        sample, (common, own) = self.sample, self.variances
        residuals = sample.used - sample.totals[..., None] * np.exp(self.log_shares)
        score = sample.score(residuals * sample.weights(self.correlation)[..., None])
        return self.precision.solve(score.sum(axis=0) - self.common / common, score - self.own / own)

    def moved(self, common: Floats, own: Floats) -> ShareFit:
        """As far along a step as raises the objective."""
        least = self.objective
        for length in 0.5 ** np.arange(30):
            if (
                trial := replace(self, common=self.common + length * common, own=self.own + length * own)
            ).objective >= least:
                return trial
        return self


def fit_shares(design: Design, times: Floats, counts: Floats) -> tuple[ShareFit, np.ndarray]:
    """The fit to counts by region, period and variant; and which variants came late.

    A variant that is brought in, or newly named, has zeros that say nothing of its growth. If it falls short of the
    fit up to each region's first sighting, it counts only from the period after. That is a stopping time, so it
    selects neither high nor low counts.
    """
    terms, pooled = design(times), counts.sum(axis=(0, 1))
    common = np.zeros(terms.shape[1:])
    common[:, 0] = np.log(pooled / pooled.mean())
    sds = np.tile(_SCALES * np.where([True, *[len(counts) > 1] * 3], 0.3, _NEGLIGIBLE), (len(pooled), 1))
    established = np.cumsum(counts, axis=1) > counts
    start = ShareFit(Sample(terms, counts, counts >= 0), common, np.zeros((len(counts), *common.shape)), sds)
    fit = _converge(start)
    missed = ((np.cumsum(counts, axis=1) == 0) & counts.any(axis=2, keepdims=True)).any(axis=(0, 1))
    if (late := missed & (_shortfalls(fit, ~established) > _LATE)).any():
        fit = _converge(replace(start, sample=Sample(terms, counts, established | ~late)))
    return fit, late


def _converge(fit: ShareFit) -> ShareFit:
    last = np.zeros((2, len(fit.common)))
    for _ in range(_MOST_STEPS):
        moved = fit.moved(*fit.newton_step())
        slopes, cov = fit.advantages(0)
        now, gain = np.array([slopes, np.sqrt(np.diag(cov))]), moved.objective - fit.objective
        if gain < _TOLERANCE and (np.abs(now - last) <= _TOLERANCE * now[1]).all():
            return replace(moved, converged=True)
        # Far from the mode, the residuals say nothing of the variances.
        if gain < max(fit.df_resid, 1):
            moved = replace(
                moved, sds=_updated_sds(moved, *fit.degrees_of_freedom), correlation=_correlation(moved, fit.df_resid)
            )
        fit, last = moved, now
    return fit


def _updated_sds(fit: ShareFit, common_df: Floats, own_df: Floats) -> Floats:
    """Each variance is the sum of its terms' squares over their degrees of freedom, with the prior's share of both."""

    def by_kind(common: Floats, own: Floats) -> Floats:
        return np.column_stack([common[:, 2:].sum(axis=1), own[:, :2], own[:, 2:].sum(axis=1)])

    squares, df = by_kind(fit.common**2, (fit.own**2).sum(axis=0)), by_kind(common_df, own_df)
    before = (fit.sds**2).mean(axis=0)
    pooled = (squares.sum(axis=0) + _IN_LOGS * before) / (df.sum(axis=0) + before / _SCALES**2)
    sds = np.maximum(np.sqrt((squares + _POOLING * pooled) / (df + _POOLING)), _NEGLIGIBLE * _SCALES)
    return sds if len(fit.own) > 1 else np.column_stack([sds[:, 0], fit.sds[:, 1:]])


def _correlation(fit: ShareFit, df_resid: float) -> float:
    """The ρ that maximises the Dirichlet-multinomial likelihood, adjusted for the fitted terms as by Cox and Reid."""
    sample, seen = fit.sample, fit.sample.used > 0
    counts, shares, totals = sample.used[seen], np.exp(fit.log_shares[seen]) + 1e-300, sample.totals[sample.totals > 0]
    cells = sample.cells[sample.totals > 0]
    fitted = cells * (1 - max(df_resid, 1) / max(cells.sum(), 1))

    def loss(log_size: float) -> float:
        size = np.exp(log_size)
        loglike = (gammaln(counts + size * shares) - gammaln(size * shares)).sum()
        loglike -= (gammaln(totals + size) - gammaln(size)).sum()
        return -loglike - fitted @ np.log1p((totals - 1) / (1 + size)) / 2

    size = np.exp(minimize_scalar(loss, bounds=(0, np.log(1e3 * totals.max())), options={"xatol": 1e-3}).x)
    return float(1 / (1 + size))


def _shortfalls(fit: ShareFit, early: np.ndarray) -> Floats:
    """By variant, the score statistic for a lower level in the ``early`` periods."""
    sample, shares = fit.sample, np.exp(fit.log_shares)
    weights = sample.weights(fit.correlation)[..., None] * early
    expected = sample.totals[..., None] * shares * weights
    variances = (expected * (1 - shares)).sum(axis=(0, 1))
    for variant, unit in enumerate(np.eye(len(variances))):
        overlap = sample.score(expected[..., [variant]] * (unit - shares))
        common, own = fit.precision.solve(overlap.sum(axis=0), overlap)
        variances[variant] -= (overlap * (common + own)).sum()
    return (expected - sample.counts * weights).sum(axis=(0, 1)) / np.sqrt(np.maximum(variances, _TOLERANCE))
