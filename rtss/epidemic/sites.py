"""One series from the sites of a region, which have levels of their own, and may come and go.

For site i on date t, the logarithm of the expected value is ``path_t + day_t + level_it``. The path is smooth (an
integrated random walk), ``day`` is noise that all sites share, and each level is a slow random walk. Concentrations are
log-normal about that, and censored at their limits of detection; counts are quasi-Poisson. The mode is found by
reweighted least squares, and the variances by the updates of Fellner and Schall (Wood and Fasiolo, 2017).

The path only serves to compare the sites. It smooths nothing in the series that is returned.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import log_ndtr

from rtss.runtime.arrays import Floats, Integers

Mask = NDArray[np.bool_]

# Before the data, with the weight of two observations: the daily sd of a level, of the path's slope, and of a day.
_TYPICAL_SDS = np.array([0.01, 0.005, 0.05])
# The sds of a site's first level and of the path's first slope, which are all but unknown.
_FIRST_LEVEL_SD, _FIRST_SLOPE_SD = 10.0, 0.2
# The levels are linear between knots a week apart, or further where there would be more knots than this.
_MOST_KNOTS = 10_000
_ITERATIONS, _DRAWS = 12, 32
# A site has left, and may join again, if it misses this many of the region's dates in a row.
_LEAST_ABSENCE = 10


class Combined(NamedTuple):
    """By date.

    ``values`` are an upper bound where ``censored``. ``coverage`` is the share of the region that reported.
    ``level_sd`` is the error of the step that the levels have taken out, where sites joined or left; otherwise 0.
    """

    values: Floats
    censored: Mask
    coverage: Floats
    level_sd: Floats


def mean_concentration(days: Integers, values: Floats, censored: Mask, sizes: Floats) -> Combined:
    """The geometric mean that all sites would have given, in the units of those that report last.

    ``values`` are by site and date: NaN without a sample, and the limit of detection where ``censored``. Every site and
    every date has a sample. ``sizes`` weigh the sites.
    """
    seen, logs = ~np.isnan(values), np.log(values)
    centre = np.nanmean(logs)
    observed, below = logs[seen] - centre, censored[seen]

    def working(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        return _below_limits(observed, below, mean, variance)

    fit = _SiteLevels(seen, days, working, observed, typical_variance=0.1)
    weights = seen * sizes[:, None]
    is_censored = np.asarray((censored | ~seen).all(axis=0))
    logs[seen] = np.where(below, fit.mean - np.sqrt(fit.variance) * _hazard(fit.mean, fit.variance, observed), observed)
    logs = np.where(is_censored, np.log(values) - centre, logs)
    reference = np.average(fit.levels, axis=0, weights=sizes)
    last = _active(seen)[:, -1]
    units = np.average(fit.levels[last, -1], weights=sizes[last]) - reference[-1] + centre
    path = np.average(np.nan_to_num(logs - fit.levels), axis=0, weights=weights)
    level_sd = fit.step_sds(np.broadcast_to(sizes[:, None], seen.shape))
    # The variance of a weighted mean of all the sites, over that of those that were sampled.
    coverage = (sizes**2).sum() / sizes.sum() ** 2 * weights.sum(axis=0) ** 2 / (weights**2).sum(axis=0)
    return Combined(np.exp(path + reference + units), is_censored, coverage, level_sd)


def total_count(days: Integers, values: Floats) -> Combined:
    """The sum that all sites would have given. On a date when all report, it is their plain sum.

    ``values`` are by site and date, and NaN without a report. Every site and every date has one.
    """
    sums, always = np.nansum(values, axis=0), ~np.isnan(values).any(axis=1)
    # Those that never miss are as good as one site, and one that never has a case is no part of the sum.
    merged = np.vstack([values[~always], values[always].sum(axis=0)])
    merged = np.maximum(merged[(merged > 0).any(axis=1)], 0)
    seen = ~np.isnan(merged)
    if seen.all():
        return Combined(sums, np.zeros(len(days), bool), np.ones(len(days)), np.zeros(len(days)))
    counts = merged[seen] / np.nanmean(merged)

    def working(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        return mean + np.minimum(counts / np.exp(mean) - 1, 3), np.exp(mean) / variance

    start = np.log((merged + np.nanmean(merged, axis=1, keepdims=True) / 10)[seen] / np.nanmean(merged))
    fit = _SiteLevels(seen, days, working, start, typical_variance=0.03)
    sizes = np.exp(fit.levels - fit.levels.max(axis=0))
    coverage = (sizes * seen).sum(axis=0) / sizes.sum(axis=0)
    coverage[coverage == 0] = np.nan
    return Combined(sums / coverage, np.zeros(len(days), bool), coverage, fit.step_sds(sizes))


def _hazard(mean: Floats, variance: Floats, limit: Floats) -> Floats:
    """By how many sds a normal value that is below the limit is expected to lie below its mean."""
    z = (limit - mean) / np.sqrt(variance)
    return np.exp(-(z**2) / 2 - np.log(2 * np.pi) / 2 - log_ndtr(z))


def _below_limits(observed: Floats, below: Mask, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Values and precisions whose normal likelihood has the slope and the curvature of the censored one."""
    hazard = np.maximum(_hazard(mean, variance, observed), 1e-6)
    reach = (observed - mean) / np.sqrt(variance) + hazard
    return np.where(below, mean - np.sqrt(variance) / reach, observed), np.where(below, hazard * reach, 1) / variance


def _active(seen: Mask) -> Mask:
    """Whether a site takes part on a date, even if it is another's turn to be sampled."""
    dates = np.arange(seen.shape[1], dtype=float)
    before = np.maximum.accumulate(np.where(seen, dates, -np.inf), axis=1)
    after = np.minimum.accumulate(np.where(seen, dates, np.inf)[:, ::-1], axis=1)[:, ::-1]
    return after - before <= _LEAST_ABSENCE


class _SiteLevels:
    """The fit. ``levels`` are by site and date; ``mean`` and ``variance`` by observation, as ``values[seen]`` is.

    ``working(mean, variance)`` gives each observation's linearised value and its precision.
    """

    def __init__(
        self,
        seen: Mask,
        days: Integers,
        working: Callable[[Floats, Floats], tuple[Floats, Floats]],
        start: Floats,
        typical_variance: float,
    ) -> None:
        self._seen, self._days = seen, days
        self._first, self._last = days[seen.argmax(axis=1)], days[::-1][seen[:, ::-1].argmax(axis=1)]
        self._spacing = max(7, (self._last - self._first).sum() / _MOST_KNOTS)
        self._knots = np.append(0, np.cumsum((self._last - self._first) // self._spacing + 2)).astype(int)
        sites, dates = np.nonzero(seen)
        design, priors = self._equations(sites, dates)
        # Each row's variance: the first are the sites', then those of _TYPICAL_SDS, and last 1.
        groups = np.concatenate([sites, *(np.full(rows.shape[0], len(seen) + at) for at, rows in enumerate(priors))])
        rows = sparse.vstack([design, *priors], "csr")
        variances = np.concatenate([np.full(len(seen), typical_variance), _TYPICAL_SDS**2, [1]])
        # The residuals of random signs give the degrees of freedom, and their solutions are draws of the error.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (rows.shape[0], _DRAWS))
        self.mean, target = start, np.zeros(rows.shape[0])
        for _ in range(_ITERATIONS):
            precision = 1 / variances[groups]
            target[: len(sites)], precision[: len(sites)] = working(self.mean, variances[sites])
            scaled = sparse.diags_array(np.sqrt(precision)) @ rows
            sides = np.column_stack([np.sqrt(precision) * target, signs])
            solved = _solve(scaled.T @ scaled, scaled.T @ sides, by_site=3 * len(seen) > len(days))
            squares = (sides - scaled @ solved) ** 2
            found, free = np.bincount(groups, squares[:, 0]) * variances, np.bincount(groups, squares[:, 1:].mean(1))
            pooled = (found[:-4].sum() + 2 * typical_variance) / (free[:-4].sum() + 2)
            variances[:-4] = (found[:-4] + 10 * pooled) / (free[:-4] + 10)
            variances[-4:-1] = (found[-4:-1] + 2 * _TYPICAL_SDS**2) / (free[-4:-1] + 2)
            self.mean = design @ solved[:, 0]
        self.variance, self._errors = variances[sites], solved[: self._knots[-1], 1:]
        self.levels = (self._level_rows(*np.indices(seen.shape).reshape(2, -1)) @ solved[: self._knots[-1], 0]).reshape(
            seen.shape
        )

    def _level_rows(self, sites: Integers, dates: Integers) -> sparse.csr_array:
        """From the knots to the levels on some dates. Beyond a site's own dates its level is held."""
        first = self._first[sites]
        whole, part = np.divmod((np.clip(self._days[dates], first, self._last[sites]) - first) / self._spacing, 1)
        columns = (self._knots[sites] + whole.astype(int))[:, None] + [0, 1]
        entries = np.column_stack([1 - part, part]).ravel(), columns.ravel(), 2 * np.arange(len(sites) + 1)
        return sparse.csr_array(entries, shape=(len(sites), self._knots[-1]))

    def _equations(self, sites: Integers, dates: Integers) -> tuple[sparse.csr_array, list[sparse.csr_array]]:
        """The rows of the observations and of the priors. The unknowns are the knots, path + day, and the path."""
        knots, count = self._knots[-1], len(self._days)
        unknowns = sparse.eye_array(knots + 2 * count, format="csr")
        levels, daily, path = unknowns[:knots], unknowns[knots : knots + count], unknowns[knots + count :]
        later, gaps = np.setdiff1d(np.arange(knots), self._knots), np.diff(self._days)
        slopes = sparse.diags_array(1 / gaps) @ (path[1:] - path[:-1])
        priors = [
            (levels[later] - levels[later - 1]) / np.sqrt(self._spacing),
            sparse.diags_array(np.sqrt(2 / (gaps[1:] + gaps[:-1]))) @ (slopes[1:] - slopes[:-1]),
            daily - path,
            sparse.vstack([levels[self._knots[:-1]] / _FIRST_LEVEL_SD, slopes[:1] / _FIRST_SLOPE_SD]),
        ]
        return self._level_rows(sites, dates) @ levels + daily[dates], priors

    def step_sds(self, sizes: Floats) -> Floats:
        """By date, the error of the change in the mean level that comes of sites joining and leaving."""
        shares = _active(self._seen) * sizes
        shares, changes = shares / np.maximum(shares.sum(axis=0), 1e-300), np.zeros(len(self._days))
        for date in np.flatnonzero(np.diff(shares > 0).any(axis=0)) + 1:
            sites = np.flatnonzero(shares[:, date - 1] + shares[:, date])
            before = (shares[sites, date - 1] > 0) * sizes[sites, date]
            errors = self._level_rows(sites, np.full(len(sites), date)) @ self._errors
            moved = shares[sites, date] - before / max(before.sum(), 1e-300)
            changes[date] = np.sqrt(np.mean((moved @ errors) ** 2))
        return changes


def _solve(precision: sparse.sparray, sides: Floats, *, by_site: bool) -> Floats:
    """Many sites are quickest eliminated one by one, as they stand; a few, in the order of time."""
    matrix = sparse.csc_array(precision)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    return splu(matrix, "NATURAL" if by_site else "COLAMD", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve(
        sides
    )
