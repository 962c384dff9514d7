"""Many regions' reports on common days, and their weighted sums as further series for the model to fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtss.epidemic.counts import Floats, Integers, period_ends
from rtss.models.renewal.linearisation import Linearisation
from rtss.models.renewal.noise import moving_average
from rtss.models.renewal.options import RenewalOptions
from rtss.models.renewal.reading import read_reports
from rtss.models.renewal.region import CountColumn, Region

# The cases in a generation at which chance hides as much of the shared paths as a region's own path does.
_AMPLE_CASES = 50


class Reports(NamedTuple):
    """Cases by day as the model reads them: a report is shared among its days, and an outlier is as expected."""

    counts: Floats
    exposure: Floats  # what is known to scale them, and 0 on a day that no report covers
    level: Floats  # the counts that are usual about then for an exposure of 1, whatever the weekday
    infectiousness: Floats  # of the earlier cases, in that unit
    variance_ratio: Floats  # of the counts' variance to their mean
    covers: Floats  # the days of the report that ends on this one
    calendar_sd: Floats


def reports_of(options: RenewalOptions, region: Region) -> Reports:
    """On the region's days."""
    model = Linearisation(read_reports(region, options).point)
    epidemic, cases, moments, noise = model.epidemic, model.epidemic.signals[0], model.moments[0], model.noises[0]
    scale, days, own = model.scale(0), 2 * epidemic.generation.mean, region.columns[0]
    counts = moments.daily * cases.spread(np.where(cases.seen, 1 + noise.weight * (cases.counts / moments.mean - 1), 1))
    sources = counts / scale + model.lagged(epidemic.imported, cases.delay.pmf)
    variance, mean = (moving_average(each * cases.seen, days) + 1e-9 for each in (moments.variance, moments.mean))
    exposure, level = scale / noise.weekday * cases.covered, moving_average(moments.daily / scale, days)
    # The fit opens at the first case, but to a sum the zeros before it are counts like any other.
    begun = epidemic.to_region(np.maximum.accumulate(cases.covered), False)
    zeros = ~begun & (own.counts[period_ends(own.covers)] == 0)
    return Reports(
        epidemic.to_region(counts * cases.covered, 0),
        np.where(zeros, exposure[cases.covered][0], epidemic.to_region(exposure, 0)),
        epidemic.to_region(level, level[0]) + 1e-6,
        epidemic.to_region(model.lagged(sources, epidemic.generation.pmf), 0) * begun,
        epidemic.to_region(variance / mean, 1).clip(1),
        np.where(begun, epidemic.to_region(cases.covers, 0), own.covers).astype(float),
        np.hypot(region.holiday_sd, region.nowcast_sd),
    )


@dataclass(frozen=True)
class PooledReports:
    """``reports`` are by region and day, and each region has its ``span`` of those days."""

    first: Region  # to begin
    spans: list[slice]
    reports: Reports
    generation: float

    @classmethod
    def of(cls, regions: Sequence[Region], reports: Sequence[Reports], generation: float) -> PooledReports:
        first = min(regions, key=lambda region: region.first_date)
        starts = [(region.first_date - first.first_date).days for region in regions]
        spans = [slice(start, start + region.days) for start, region in zip(starts, regions, strict=True)]
        table = Reports(*np.zeros((len(Reports._fields), len(regions), max(span.stop for span in spans))))
        for row, (span, own) in enumerate(zip(spans, reports, strict=True)):
            for rows, values in zip(table, own, strict=True):
                rows[row, span] = values
            for rows in (table.level, table.variance_ratio):
                rows[row, : span.start], rows[row, span.stop :] = rows[row, span.start], rows[row, span.stop - 1]
        return cls(first, spans, table, generation)

    @cached_property
    def weights(self) -> Floats:
        """Of a case. A large region says little more of the others than a middling one, since it has its own path."""
        return 1 / (self.reports.variance_ratio + self.reports.level * self.generation / _AMPLE_CASES)

    def weekday_factors(self) -> Floats:
        """By day, the pattern of the week in the daily reports of all regions, shrunk as by James and Stein."""
        reports, weights = self.reports, self.weights * (self.reports.covers == 1)
        weekdays, expected = np.arange(weights.shape[1]) % 7, reports.exposure * reports.level
        found, due, variance = (
            np.bincount(weekdays, (weights * each).sum(axis=0), 7)
            for each in (reports.counts, expected, weights * expected * reports.variance_ratio)
        )
        # Where most regions sum the weekend, the few that do not are no guide to it.
        if due.min() <= due.max() / 2 or not found.any():
            return np.ones(len(weekdays))
        excess = found / due / np.mean(found / due) - 1
        kept = max(1 - 6 / (excess**2 @ (due**2 / variance) + 1e-12), 0)
        return np.maximum(1 + kept * excess, 0.05)[weekdays]

    def summed(self, rows: Integers) -> Region:
        """The weighted sum of some regions. Its exposure takes up any change in the weights and in who reports."""
        reports, weights = Reports(*(values[rows] for values in self.reports)), self.weights[rows]
        sizes = weights * reports.level
        present = sizes * reports.exposure
        # A chain index of the levels, as for prices, grows only as they do.
        index = np.append(1, sizes[:, 1:].sum(axis=0) / (weights[:, 1:] * reports.level[:, :-1]).sum(axis=0)).cumprod()
        # In this unit the sum is about as noisy as a count.
        unit = sizes.sum(axis=0) / (weights * sizes * reports.variance_ratio).sum(axis=0)
        everyone = present.sum(axis=0)
        usable, exposure = everyone > 0, unit * everyone / index
        ends = np.flatnonzero(
            ((present * (reports.covers > 0)).sum(axis=0) >= everyone / 2) | ~np.append(usable[1:], False)
        )
        covers, counts, nothing = np.zeros(len(index), np.int64), np.full(len(index), np.nan), np.zeros(len(index))
        covers[ends] = np.diff(ends, prepend=-1)
        counts[ends] = np.add.reduceat(unit * (weights * reports.counts).sum(axis=0), ends + 1 - covers[ends])
        return replace(
            self.first,
            history=0,
            columns=(CountColumn(np.where(usable, counts, np.nan), covers, nothing, nothing + np.nan, nothing),),
            tests=None,
            population=np.inf,
            imported=nothing,
            holiday_factor=np.where(usable, exposure / np.median(exposure[usable]), 1),
            holiday_sd=(present * reports.calendar_sd).sum(axis=0) / (everyone + 1e-12),
            nowcast_sd=nothing,
            regressors=np.zeros((len(index), 0)),
            series={},
        )
