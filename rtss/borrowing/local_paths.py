"""What a region's area and its neighbours add to the path that all share.

Each is a weighted mean of the other regions' cases in excess of those that the whole panel's Rt would give them, over
the days about then, shrunk toward 0. Its reach in days and in distance, and its size, are those with which it best
predicts the regions' own excess. If none predicts anything, there is no such path.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, signal, sparse, spatial

from rtss.borrowing.reports import PooledReports
from rtss.epidemic.counts import Floats, Integers
from rtss.models.renewal.averaging import Normal

# What is tried: the generations in which a day's weight falls by the factor e; the sd that shrinks the mean; and the
# distance in which a neighbour's weight so falls, in units of the usual distance to the nearest.
_GENERATIONS, _SDS, _RANGES = (1, 2, 4), (0.02, 0.035, 0.06, 0.1, 0.17), (1, 2.5, 6)
_NEIGHBOURS = 30
# The choice is made on so many regions at most, and needs a gain in log-likelihood that chance seldom gives.
_MOST_JUDGES, _LEAST_GAIN = 400, 2.0
# A late batch of reports is made up for within so many generations. Neighbours may share it, but it is no change of Rt.
_NOISE_GENERATIONS = 2

# From values by region and day to each region's weighted sum of the others'.
Others = Callable[[Floats], Floats]


class Level(NamedTuple):
    """One way to take a path from the others' excess, and the variance of the true path that goes with it."""

    gain: float
    others: Others
    days: float
    sd: float
    variance: float


def in_area(areas: Sequence[str]) -> list[Others]:
    codes = pd.factorize(np.array(areas, dtype=object))[0]
    members = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    return [lambda values: (members @ values)[codes] - values]


def nearby(points: Floats) -> list[Others]:
    """``points`` are latitudes and longitudes, and NaN for a region that has no neighbours."""
    placed = np.flatnonzero(~np.isnan(points).any(axis=1))
    if len(placed) < 2:
        return []
    latitude, longitude = np.radians(points[placed]).T
    globe = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    distances, nearest = spatial.KDTree(globe).query(globe, min(_NEIGHBOURS + 1, len(placed)))
    apart = np.where(distances > 0, distances, np.inf).min(axis=1)
    usual, rows, columns = np.median(apart), placed.repeat(nearest.shape[1]), placed[nearest.ravel()]
    weights = [np.exp(-distances.ravel() / (usual * each)) * (rows != columns) for each in _RANGES]
    return [sparse.csr_array((each, (rows, columns)), (len(points),) * 2).dot for each in weights]


def local_paths(
    pooled: PooledReports, levels: Sequence[Sequence[Others]], delay: int, ahead: int
) -> tuple[Normal, list[float]]:
    """The sum of the levels' paths by region and day, with days ``ahead``; and the sd of each level."""
    reports, (regions, days) = pooled.reports, pooled.weights.shape
    noise_days = _NOISE_GENERATIONS * pooled.generation
    # What will make up for the last days' noise is not in yet.
    weights = pooled.weights * np.minimum(np.arange(days, 0, -1) / noise_days, 1)
    found, due = weights * reports.counts, weights * reports.exposure * reports.infectiousness
    information = due * found.sum(axis=0) / (due.sum(axis=0) + 1e-9)
    excess, (mean, variance), sds = found - information, np.zeros((2, regions, days + ahead)), []
    judges = np.arange(0, regions, -(-regions // _MOST_JUDGES))
    for candidates in levels:
        tried = _tried(candidates, excess, information, judges, pooled.generation)
        best = max(tried, key=lambda level: level.gain, default=None)
        if best is None or best.gain < _LEAST_GAIN:
            sds.append(0.0)
            continue
        about = partial(_about, days=best.days, ahead=delay + ahead)
        precision = about(best.others(information)) + best.sd**-2
        path = about(best.others(excess)) / precision
        # Rt shows in the reports only after the delay.
        mean += path[:, delay:]
        variance += 1 / precision[:, delay:]
        excess = excess - information * path[:, :days]
        sds.append(float(np.sqrt(best.variance)))
    return Normal(mean, variance), sds


def _tried(
    candidates: Sequence[Others], excess: Floats, information: Floats, judges: Integers, generation: float
) -> Iterator[Level]:
    triangle = signal.windows.triang(2 * round(_NOISE_GENERATIONS * generation) - 1)
    own, weights = ndimage.convolve1d(excess[judges], triangle / triangle.sum(), mode="constant"), information[judges]
    for others in candidates:
        sums = [others(values)[judges] for values in (excess, information)]
        for days in np.multiply(_GENERATIONS, generation):
            theirs, precision = (_about(values, days) for values in sums)
            for sd in _SDS:
                path, known = theirs / (precision + sd**-2), precision / (precision + sd**-2)
                squares = np.sum(weights * path**2)
                # A posterior mean has the share of the true path's variance that is known.
                yield Level(
                    np.sum(own * path) - squares / 2, others, days, sd, squares / (np.sum(weights * known) + 1e-12)
                )


def _about(values: Floats, days: float, ahead: int = 0) -> Floats:
    """Sums over each day and those on both sides of it, whose weights fall by the factor e in so many days."""
    memory, values = np.exp(-1 / days), np.pad(values, ((0, 0), (0, ahead)))
    return (
        signal.lfilter([1], [1, -memory], values) + signal.lfilter([0, memory], [1, -memory], values[:, ::-1])[:, ::-1]
    )
