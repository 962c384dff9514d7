"""The path that all regions share: the model's own fit of the weighted sum of their reports."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rtss.borrowing.reports import PooledReports
from rtss.components.base import Sum
from rtss.models.renewal.averaging import Normal
from rtss.models.renewal.estimation import estimate
from rtss.models.renewal.fitting import conclude
from rtss.models.renewal.forecasting import SURPRISE, draw_paths
from rtss.models.renewal.options import RenewalOptions
from rtss.models.renewal.reading import read_reports
from rtss.models.renewal.region import Region
from rtss.runtime.parallel import Run, map_regions

# The shared paths run on for so many days, for forecasts, and then hold.
DAYS_AHEAD = 60
# The regions are dealt into so many groups, each of which takes its path from the rest.
_GROUPS = 12
# The variance of log Rt where the other regions have too few cases to say anything.
_UNKNOWN = 0.3**2


class CommonPath(NamedTuple):
    """Log Rt given all reports, with the days ahead; and given those up to each day."""

    smoothed: Normal
    filtered: Normal


def common_paths(pooled: PooledReports, options: RenewalOptions, run: Run) -> list[CommonPath]:
    """For each region, from reports that are not its own."""
    sizes, (cases, *_) = (pooled.weights * pooled.reports.counts).sum(axis=1), options.sources
    groups = sizes.argsort(kind="stable").argsort() % _GROUPS
    # The sums are counts, and what the options say of each region's exposure is already in theirs.
    share = Sum(tuple(part for part in cases.share.parts if not part.columns), prefix=cases.share.prefix)
    plain = replace(
        options,
        sources=(replace(cases, share=share, is_rate=False),),
        generation_time_sd=None,
        completeness=np.ones(0),
        zeros="true",
        tests=None,
        dynamics=None,
        fixed={},
    )
    sums = {
        str(group): pooled.summed(np.flatnonzero(groups != group)) for group in np.unique(groups) if len(groups) > 1
    }
    found, _ = map_regions(partial(_fitted, plain), sums, run, threads=True, forks=True, task="Fitting the shared path")
    days = pooled.weights.shape[1]
    unknown = CommonPath(*(Normal(np.zeros(count), np.full(count, _UNKNOWN)) for count in (days + DAYS_AHEAD, days)))
    return [found.get(str(group), unknown) for group in groups]


def _fitted(options: RenewalOptions, region: Region) -> CommonPath:
    reading = read_reports(region, options)
    fit = conclude(reading, estimate(reading))
    ahead = np.log(draw_paths(fit.forecast_start, DAYS_AHEAD, 400, np.random.default_rng(0)).rt)
    mean, variance = fit.smoothed
    # Each region's forecast adds the surprises itself.
    later = np.maximum(ahead.var(axis=0) - SURPRISE**2, variance[-1])
    onward = mean[-1] + ahead.mean(axis=0) - ahead[:, 0].mean()
    return CommonPath(Normal(np.append(mean, onward), np.append(variance, later)), fit.filtered)
