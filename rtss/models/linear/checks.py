"""What a linear fit asks of its one-step errors: is there a weekday pattern, and do invented policies explain them?"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from rtss.inference.likelihood import PooledLikelihood, free_combinations
from rtss.inference.placebo import Spread, added_alone
from rtss.inference.profile import Point
from rtss.models.linear.shared_path import SharedPath
from rtss.models.linear.specification import Specification
from rtss.runtime.arrays import Floats

# How often counts with no weekday pattern draw the warning.
WEEKDAY_SIZE = 0.01


def weekday_p_value(point: Point) -> float:
    """Kruskal and Wallis's test that the first series' errors, independent under the model, are alike on all weekdays.

    Each region may have its own pattern, so their statistics and degrees of freedom are summed.
    """
    numbers, days, series = point.likelihood.observations()
    numbers, days, errors = numbers[series == 0], days[series == 0], point.by_observation[1][series == 0]
    order, sizes = np.lexsort((errors, numbers)), np.bincount(numbers)
    numbers, cells = numbers[order], 7 * numbers[order] + days[order] % 7
    ranks = np.arange(len(order)) - (np.cumsum(sizes) - (sizes + 1) / 2)[numbers]
    scores, counts = ranks / np.sqrt(sizes * (sizes + 1) / 12)[numbers], np.bincount(cells)
    statistic = (np.bincount(cells, scores) ** 2 / np.maximum(counts, 1)).sum()
    degrees = np.count_nonzero(counts) - np.count_nonzero(sizes)
    return float(chdtrc(degrees, statistic)) if degrees else 1.0


def refit(
    specs: Sequence[Specification],
    point: Point,
    shared: SharedPath | None,
    spread: Spread | None,
    columns: pd.DataFrame,
    without: str | None,
) -> tuple[Floats, Floats]:
    """The ``Refit`` of the placebo checks: generalised least squares, at the fit's variances and persistence."""
    regions, terms, values = [], 1 + len(specs[0].regressors), columns.to_numpy()
    stops = pd.Series(np.arange(1, len(columns) + 1), columns.index).groupby(level="region", observed=True).max()
    for spec, stop in zip(specs, stops[[spec.name for spec in specs]], strict=True):
        regions.append(replace(spec.region, exog=np.hstack([spec.region.exog, values[stop - len(spec.dates) : stop]])))
    held = np.where(point.free[len(point.theta) :], np.nan, point.beta)
    if without is not None:
        held[specs[0].coefficients.index(without)] = 0
    likelihood = PooledLikelihood(regions if shared is None else shared.added_to(regions))
    combinations = free_combinations(np.insert(held, terms, np.full(values.shape[1], np.nan)))
    errors = likelihood.whitened(point.theta, combinations)
    invented = 1 + np.isnan(held[:terms]).sum() + np.arange(values.shape[1])
    # The errors fall as a coefficient rises, so the regressors' columns have the opposite sign.
    return added_alone(errors[:, 0], np.delete(errors, [0, *invented], axis=1), -errors[:, invented], spread)
