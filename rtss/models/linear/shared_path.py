"""The path of Rt that all regions share, found at a cost that is linear in the regions and the days.

One filter for all regions would cost their cube. But where they report alike, the mean of their series measures the
mean of their paths with 1/n of the noise, and a smoother is linear in its data. So the mean path is the mean of the
regions' own smoothers, each run as if its noise were that small. Where they do not report alike, each is weighted by
its precision on the day. The regions are then fitted to what the shared path leaves, with each regressor less its
mean on the day, as in a regression with date effects.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rtss.errors import DataError, listing
from rtss.inference.likelihood import PooledLikelihood
from rtss.inference.profile import Point
from rtss.models.linear.specification import SLOW_RHO, Specification
from rtss.runtime.arrays import Floats
from rtss.statespace.region import SCALE, SIGMA_R, SIGMA_R0, RegionSystem

# In daily growth: the least sd of the path's shocks. At 0, which a fit may find, its band would have no width.
_LEAST_SHOCK = 5e-4


@dataclass(frozen=True, eq=False)
class SharedPath:
    """The mean Rt of the regions by date. Each region has its ``rows`` of those dates, and its ``weights`` on them."""

    dates: pd.DatetimeIndex
    rows: Sequence[slice]
    weights: Sequence[Floats]
    mean: Floats
    variance: Floats

    def added_to(self, regions: Sequence[RegionSystem]) -> list[RegionSystem]:
        """The regions with the path's distance from 1 in their Rt, and with their regressors less the day's mean."""
        means = _total(self.rows, [w[:, None] * each.exog for w, each in zip(self.weights, regions, strict=True)])
        common = np.column_stack([self.mean - 1, np.zeros(len(means)), -means[:, 1:]])
        return [
            replace(region, common=common[rows], common_var=self.variance[rows])
            for region, rows in zip(regions, self.rows, strict=True)
        ]


def with_shared_path(
    specs: Sequence[Specification], causal: Sequence[RegionSystem], fix: Mapping[str, float]
) -> tuple[list[Specification], SharedPath]:
    """The specifications with the shared path, and that path. ``causal`` has the regions as they looked on each day."""
    first = specs[0]
    start = min(spec.dates[0] for spec in specs)
    dates = pd.date_range(start, max(spec.dates[-1] for spec in specs), name="date")
    rows = [slice((spec.dates[0] - start).days, (spec.dates[-1] - start).days + 1) for spec in specs]
    # Fitted apart from one another and with no terms, the regions show how fast Rt moves in all.
    noises = {each.name: fix.get(each.name, np.nan) for each in first.parameters[SIGMA_R + 1 : -1]}
    held = np.array([first.link.gamma, np.nan, np.nan, *noises.values(), *[np.nan] * 3])
    point = Point.best(PooledLikelihood([_bare(spec.region) for spec in specs]), first.parameters, held)
    count, theta = _effective_regions(point, rows), point.theta.copy()
    theta[SIGMA_R0] = np.sqrt(count) * max(theta[SIGMA_R0], first.parameters[SIGMA_R0].start)
    theta[SIGMA_R] = np.sqrt(count) * max(theta[SIGMA_R], _LEAST_SHOCK / theta[SCALE])

    def combined(estimates: Sequence[Sequence[Floats]]) -> SharedPath:
        precisions = [1 / np.maximum(variance, 1e-12) for _, variance in estimates]
        total = np.maximum(_total(rows, precisions), 1e-300)
        weights = [precision / total[own] for precision, own in zip(precisions, rows, strict=True)]
        mean = _total(rows, [weight * each[0] for weight, each in zip(weights, estimates, strict=True)])
        present = _total(rows, [np.ones(len(each)) for each in weights])
        return SharedPath(dates, rows, weights, mean, np.maximum(present / count, 1) / total)

    draw = theta, point.beta, np.zeros((2, 0))
    smoothed = combined([_bare(spec.region).moments(*draw)[2:] for spec in specs])
    filtered = combined([_bare(region).moments(*draw)[:2] for region in causal])
    regions, known = smoothed.added_to([spec.region for spec in specs]), filtered.added_to(causal)
    _check_varying(first.regressors, regions)
    stated = [*first.assumptions, f"a path shared by {len(specs):,} regions"]
    # What is left to a region is small beside its noise, which a quick own path would take up.
    parameters = [*first.parameters[:-1], SLOW_RHO]
    return [
        replace(spec, region=region, causal=on_the_day, assumptions=stated, parameters=parameters)
        for spec, region, on_the_day in zip(specs, regions, known, strict=True)
    ], smoothed


def _bare(region: RegionSystem) -> RegionSystem:
    return replace(region, exog=region.exog[:, :1], initial_exog=region.initial_exog[:1])


def _total(rows: Sequence[slice], values: Sequence[Floats]) -> Floats:
    """By date, the sum over the regions."""
    total = np.zeros((max(own.stop for own in rows), *values[0].shape[1:]))
    for own, each in zip(rows, values, strict=True):
        total[own] += each
    return total


def _effective_regions(point: Point, rows: Sequence[slice]) -> float:
    """How many regions with independent noise would say as much. Holidays and weekdays strike all at once.

    The correlation is that of the changes in the one-step errors, from which the slow shared path drops out.
    """
    numbers, days, series = point.likelihood.observations()
    order = np.lexsort((days, numbers))
    order = order[series[order] == 0]
    numbers, days, errors = numbers[order], days[order], point.by_observation[1][order]
    paired = np.diff(numbers) == 0
    changes, dates = np.diff(errors)[paired], (days + np.array([own.start for own in rows])[numbers])[1:][paired]
    sums, squares, counts = (np.bincount(dates, weights) for weights in (changes, changes**2, None))
    pairs = squares @ (counts - 1)
    correlation = np.clip((sums**2 - squares).sum() / pairs, 0, 1) if pairs > 0 else 0.0
    return float(len(rows) / (1 + (len(rows) - 1) * correlation))


def _check_varying(names: Sequence[str], regions: Sequence[RegionSystem]) -> None:
    sizes = np.max([np.abs(region.exog).max(axis=0) for region in regions], axis=0)[1:]
    spreads = np.max([np.abs(region.loadings()).max(axis=0) for region in regions], axis=0)[2:]
    if absorbed := [repr(name) for name, gone in zip(names, spreads < 1e-9 * sizes, strict=True) if gone]:
        raise DataError(
            f"On each date {listing(absorbed)} is the same in every region, so the shared path takes up its effect. "
            "Leave it out, or leave out --date-effects."
        )
