"""How holidays change the reports: the dip, and the catching up.

A report near a holiday is compared with those of the same weekday in the nearest ordinary weeks before and after. The
log of that ratio is a sum of Gaussian effects of the kind of day: one for all holidays, one for the holiday of that
name, one for that year's, one for the region, and noise. So the last days of a file, which have no later week to be
compared with, get their factors from earlier holidays, and the first holiday from the priors.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, sparse

from rtss.epidemic.calendars import HolidaySpec, holiday_dates, is_year_end
from rtss.epidemic.counts import Floats, Integers, period_ends
from rtss.epidemic.panel import Panel, region_rows
from rtss.epidemic.reports import classify_reports


class _Kind(NamedTuple):
    """The prior of a kind of day's log effect."""

    mean: float
    sd: float


class _Comparisons(NamedTuple):
    """The reports near holidays that could be compared with ordinary weeks."""

    design: sparse.csr_array
    regions: Integers
    ratios: Floats
    variances: Floats


_KINDS = {
    "holiday": _Kind(-0.5, 0.5),
    "holiday at a weekend": _Kind(-0.3, 0.5),
    "eve": _Kind(0.0, 0.15),
    "first day after": _Kind(0.0, 0.35),
    "second day after": _Kind(0.05, 0.25),
    "third and fourth days after": _Kind(0.05, 0.15),
    # These two are added to the others: where Christmas is kept, much is shut until the new year.
    "year's end": _Kind(-0.15, 0.25),
    "week after the year's end": _Kind(0.0, 0.15),
}
_NUMBERS = {name: number for number, name in enumerate(_KINDS)}
_MEANS, _SDS = np.array(list(_KINDS.values())).T
_AFTER = ("first day after", "second day after", "third and fourth days after", "third and fourth days after")
# The sds of the other effects, as shares of their kind's. The last is learned, from a prior of this many reports.
_NAME_SD, _YEAR_SD = 0.5, 0.4
_REGION_VARIANCES, _NOISE_VARIANCES = (0.4 * _SDS) ** 2, (0.5 * _SDS) ** 2
_NOISE_PRIOR, _LEAST_NOISE_SD = 5, 0.15
# In a report of several days, a day of the weekend counts for little: there are few reports to lose.
_WEEKEND_WEIGHT = 0.25
_FURTHEST_WEEKS = 6
# The variance of a week's noise over that of the parabola's bend.
_STIFFNESS = 10.0
# A log ratio beyond this is a backlog or a blunder, and counts as this.
_GREATEST_RATIO = 2.0
_MEDIAN_SQUARE = 0.455  # of a standard normal
_ORDINARY_VARIANCE = 0.2**2  # of the log ratio, in a region with too few ordinary weeks to tell


def holiday_effects(panel: Panel, spec: HolidaySpec) -> pd.DataFrame:
    """By region and date, the ``factor`` on the reports, and the ``sd`` of its log; 1 and 0 on ordinary days.

    The days of a weekly report share their values.
    """
    dates = panel.counts.index.get_level_values("date")
    margin = pd.Timedelta(days=14)
    days = pd.date_range(dates.min() - margin, dates.max() + margin)
    design, kinds, shares = _design(days, holiday_dates(spec, days[0], days[-1]))
    day_of_row, rows_of = days.get_indexer(dates), region_rows(panel).values()
    effects = pd.DataFrame({"factor": 1.0, "sd": 0.0}, index=panel.counts.index)
    if not len(kinds):
        return effects

    cases, covers = panel.counts["cases"].to_numpy(float), panel.counts["covers"].to_numpy()
    weights = np.where(days.day_of_week < 5, 1, _WEEKEND_WEIGHT)
    is_near = np.asarray(design.sum(axis=1) > 0)[day_of_row]
    found = [_log_ratios(cases[rows], covers[rows], is_near[rows], panel.measure == "rate") for rows in rows_of]
    ratios, variances, spans = (np.concatenate(part) for part in zip(*found, strict=True))
    regions = np.repeat(np.arange(len(rows_of)), [rows.stop - rows.start for rows in rows_of])
    taught = np.flatnonzero(np.isfinite(ratios))
    reports = _averaged(design, weights, day_of_row[taught], spans[taught])
    fit = _HolidayPosterior(
        kinds, shares, _Comparisons(reports, regions[taught], ratios[taught], variances[taught]), len(rows_of)
    )

    ends = period_ends(covers)
    near = np.flatnonzero(_touches(is_near, covers)[ends])
    periods, which = np.unique([day_of_row[ends[near]], covers[ends[near]].clip(1)], axis=1, return_inverse=True)
    logs, variances = fit.predict(_averaged(design, weights, *periods), which.ravel(), regions[near])
    if panel.measure == "count":
        # Closed offices cannot raise a count. Waves that peak at the year's end would teach that they do.
        logs = np.where(_MEANS < 0, np.minimum(logs, 0), logs)
    effects.iloc[near] = np.column_stack([np.exp(logs.sum(axis=1)), np.sqrt(variances)])
    return effects


def _touches(is_near: NDArray[np.bool_], covers: Integers) -> NDArray[np.bool_]:
    """Whether the report on each day covers one that is near a holiday."""
    so_far, days = np.append(0, np.cumsum(is_near)), np.arange(len(covers))
    return np.asarray(so_far[days + 1] > so_far[(days + 1 - covers).clip(0)])


def _design(days: pd.DatetimeIndex, names: pd.Series) -> tuple[sparse.csr_array, Integers, Floats]:
    """Which effects each day has; and each effect's kind, and its sd as a share of that kind's."""
    holidays = days.get_indexer(names.index)
    # Holidays that follow one another are one occasion.
    occasions = np.cumsum(np.diff(holidays, prepend=-2) > 1)
    marks: dict[int, tuple[str, str, int]] = {}
    # Later entries win: a day belongs to the nearest holiday.
    for offset, kind in [*reversed(list(enumerate(_AFTER, 1))[1:]), (-1, "eve"), (1, _AFTER[0]), (0, "holiday")]:
        for day, name, occasion in zip(holidays, names, occasions, strict=True):
            at_weekend = offset == 0 and days[day].weekday() >= 5
            marks[day + offset] = "holiday at a weekend" if at_weekend else kind, name, occasion
    entries = [(day, *mark) for day, mark in marks.items() if 0 <= day < len(days)]
    christmases = {date.year for date in names.index if (date.month, date.day) == (12, 25)}
    is_end, years = is_year_end(days), (days - pd.Timedelta(days=31)).year
    is_after = is_year_end(days - pd.Timedelta(days=7)) & ~is_end
    for kind, chosen in (("year's end", is_end), ("week after the year's end", is_after)):
        entries += [(int(day), kind, "", years[day]) for day in np.flatnonzero(chosen & years.isin(christmases))]

    columns: dict[tuple[int, float, object], int] = {}
    cells = [
        (day, columns.setdefault((_NUMBERS[kind], share, key), len(columns)))
        for day, kind, name, occasion in entries
        for share, key in ((1.0, None), (_NAME_SD, name), (_YEAR_SD, occasion))
    ]
    places = np.array(cells, dtype=int).reshape(-1, 2).T
    design = sparse.csr_array((np.ones(len(cells)), tuple(places)), shape=(len(days), len(columns)))
    return design, np.array([key[0] for key in columns], dtype=int), np.array([key[1] for key in columns])


def _averaged(design: sparse.csr_array, weights: Floats, ends: Integers, spans: Integers) -> sparse.csr_array:
    """The weighted mean of the design over each report's days."""
    reports = np.repeat(np.arange(len(ends)), spans)
    days = (ends[reports] - (np.arange(len(reports)) - (np.cumsum(spans) - spans)[reports])).clip(0)
    shares = weights[days] / np.bincount(reports, weights[days])[reports]
    means = sparse.csr_array((shares, (reports, days)), shape=(len(ends), design.shape[0]))
    return means @ design


def _log_ratios(
    cases: Floats, covers: Integers, is_near: NDArray[np.bool_], is_rate: bool
) -> tuple[Floats, Floats, Integers]:
    """For one region's reports near holidays: the log ratio to ordinary weeks, its variance, and the days covered."""
    if not is_rate:
        reports = classify_reports(cases, covers)
        cases, covers = reports.usable, reports.covers
    offset = 0.0 if is_rate else 0.5
    logs = np.log(np.where(cases + offset > 0, cases + offset, np.nan))
    touched = _touches(is_near, covers)
    usual, distance = _between_weeks(np.where(touched, np.nan, logs), covers)
    ratios = (logs - usual).clip(-_GREATEST_RATIO, _GREATEST_RATIO)
    # The report's own noise of counting, and half as much from those that it is compared with.
    counting = np.zeros(len(cases)) if is_rate else 1.5 * np.exp(-usual)
    ordinary = np.isfinite(ratios) & ~touched
    excess = ratios[ordinary] ** 2 / _MEDIAN_SQUARE - counting[ordinary]
    variance = max(np.median(excess), 1e-4) if len(excess) >= 4 else _ORDINARY_VARIANCE
    return np.where(touched, ratios, np.nan), counting + variance * distance, covers


def _between_weeks(logs: Floats, covers: Integers) -> tuple[Floats, Floats]:
    """Each day's value on a parabola through the two nearest weeks on each side, and the mean distance to the nearest.

    A line would take a peak for an effect of the holiday. Only reports that cover as many days are used.
    """
    weeks = np.arange(1, _FURTHEST_WEEKS + 1) * np.array([[-1], [1]])
    others = np.arange(len(logs))[:, None, None] + 7 * weeks
    inside = others.clip(0, len(logs) - 1)
    alike = (others == inside) & (covers[inside] == covers[:, None, None]) & np.isfinite(logs[inside])
    used = (alike & (alike.cumsum(axis=2) <= 2)).reshape(len(logs), -1)
    powers = weeks.reshape(-1, 1) ** np.arange(3.0)
    normal = np.tensordot(used, powers[:, :, None] * powers[:, None], 1) + np.diag([1e-9, 1e-9, _STIFFNESS])
    sums = np.where(used, logs[inside].reshape(used.shape), 0) @ powers
    fitted = np.linalg.solve(normal, sums[..., None])[:, 0, 0]
    return np.where(alike.any(axis=2).all(axis=1), fitted, np.nan), np.sqrt((alike.argmax(axis=2) + 1).prod(axis=1))


class _HolidayPosterior:
    """The posterior of the effects that regions share, and then of each region's own."""

    def __init__(self, kinds: Integers, shares: Floats, reports: _Comparisons, region_count: int) -> None:
        self._kinds = np.eye(len(_KINDS))[kinds]
        self._common = self._kinds * (shares == 1)[:, None]
        self._precisions = (shares * _SDS[kinds]) ** -2
        self._noise = _NOISE_VARIANCES
        by_kind = reports.design @ self._common
        for _ in range(2):
            weights = 1 / (reports.variances + by_kind**2 @ self._noise)
            misses = self._fit_shared(reports, 1 / (1 / weights + by_kind**2 @ _REGION_VARIANCES))
            places = reports.regions, np.arange(len(weights))
            totals = sparse.csr_array((weights, places), (region_count, len(weights)))
            self._own_variances = 1 / (totals @ by_kind**2 + 1 / _REGION_VARIANCES)
            # Kinds that share a report share its miss.
            information = totals @ (by_kind * by_kind.sum(axis=1)[:, None]) + 1 / _REGION_VARIANCES
            self._own = totals @ (by_kind * misses[:, None]) / information
            squares = (misses - (by_kind * self._own[reports.regions]).sum(axis=1)) ** 2
            self._fit_noise(squares + (by_kind**2 * self._own_variances[reports.regions]).sum(axis=1), weights, by_kind)

    def _fit_shared(self, reports: _Comparisons, weights: Floats) -> Floats:
        design, prior = reports.design, self._common @ _MEANS
        precision = (design.T @ (design * weights[:, None])).toarray() + np.diag(self._precisions)
        self._root = linalg.cholesky(precision, lower=True)
        score = design.T @ (weights * (reports.ratios - design @ prior))
        self._shared = prior + linalg.cho_solve((self._root, True), score)
        return np.asarray(reports.ratios - design @ self._shared)

    def _fit_noise(self, squares: Floats, weights: Floats, by_kind: Floats) -> None:
        """One step of Fisher's scoring."""
        prior = _NOISE_PRIOR / _NOISE_VARIANCES**2
        score = (weights**2 * squares - weights) @ by_kind**2 + prior * (_NOISE_VARIANCES - self._noise)
        information = weights**2 @ (by_kind**2 * (by_kind**2).sum(axis=1)[:, None]) + prior
        self._noise = np.maximum(self._noise + score / information, (_LEAST_NOISE_SD * _SDS) ** 2)

    def predict(self, design: sparse.csr_array, rows: Integers, regions: Integers) -> tuple[Floats, Floats]:
        """The log effect of each kind, and the variance of their sum, for some rows of a design in some regions."""
        shared_variances = (linalg.solve_triangular(self._root, design.toarray().T, lower=True) ** 2).sum(axis=0)
        by_kind = (design @ self._common)[rows]
        logs = (design @ (self._kinds * self._shared[:, None]))[rows] + by_kind * self._own[regions]
        return logs, shared_variances[rows] + (by_kind**2 * (self._own_variances[regions] + self._noise)).sum(axis=1)
