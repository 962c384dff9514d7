"""From a linear model and its parameters to the Rt table and counterfactuals."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from rtss.covariates.outcomes import report_days
from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.flags import add_flag, has_flag
from rtss.errors import OptionError, suggest
from rtss.models.linear.specification import Specification, Specified
from rtss.models.results import RtResults, region_title, rt_table
from rtss.runtime.arrays import Floats
from rtss.statespace.region import SCALE, SIGMA_R, SIGMA_R0, Draw, PathMoments, RegionSystem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A day is uninformed if the observations within this many days of it are none, or rest on too few cases.
_NEARBY_DAYS = 7
_FEWEST_CASES = 15


class LinearRt(RtResults):
    """Rt as an equal mixture of normal distributions, one for each draw of the parameters."""

    model: Specified
    # Has the ``notes`` and the ``doubts`` of the search.
    _fit: Any

    @property
    @abstractmethod
    def _mixture(self) -> tuple[Sequence[Draw], Sequence[Draw]]:
        """The draws, and other parameters that the data allow, which widen the bands around a single draw."""

    @property
    def assumptions(self) -> str:
        return f"{self.model.spec.label}; {self.model.spec.stated()}."

    @property
    def title(self) -> str:
        return region_title(self.model.spec.name, self.model.spec.panel.simulated)

    @property
    def link(self) -> GrowthLink:
        return self.model.spec.link

    @property
    def cases_delay(self) -> ArrayLike | None:
        return None if self.model.spec.columns else self.model.spec.cases_delay

    @property
    def measure(self) -> Literal["count", "rate"]:
        return self.model.spec.panel.measure

    @property
    def notes(self) -> list[str]:
        return [*self.model.spec.notes, *self._fit.notes]

    @property
    def doubts(self) -> list[str]:
        return list(self._fit.doubts)

    def plot_rt(self, ax: Axes | None = None, *, level: float = 0.9) -> Axes:
        """Draw Rt with its band. A posterior also has one given the parameters, and the raw growth rates."""
        from rtss.output.posterior_plots import plot_two_bands

        if len(self._mixture[0]) == 1:
            return super().plot_rt(ax, level=level)
        spec, table, moments, score = self.model.spec, self.rt(level), self._moments(), ndtri((1 + level) / 2)
        centre, margin = moments.smoothed.mean(axis=0), score * np.sqrt(moments.smoothed_var).mean(axis=0)
        table["inner_lower"], table["inner_upper"] = self._as_rt(centre - margin), self._as_rt(centre + margin)
        if spec.measures_growth:
            raw, sd = spec.region.raw_path(*self._fit.point.draw[:2])
            for name, side in (("raw", 0), ("raw_lower", -1), ("raw_upper", 1)):
                table[name] = pd.Series(self.link.rt(self.link.gamma * (raw + side * score * sd - 1)), spec.dates)
        return plot_two_bands(table.loc[spec.dates], ax, level=level, title=self.title, caption=self.assumptions)

    def _moments(self, without: int | None = None, region: RegionSystem | None = None) -> PathMoments:
        """The moments by draw and by day of the sample."""
        spec, (draws, rivals) = self.model.spec, self._mixture
        moments = _stacked_moments(region or spec.region, draws, spec.lead, without)
        if not rivals:
            return moments
        others = _stacked_moments(region or spec.region, rivals, spec.lead, without)
        filtered = others.filtered_var + (others.filtered - moments.filtered) ** 2
        smoothed = others.smoothed_var + (others.smoothed - moments.smoothed) ** 2
        return moments._replace(filtered_var=filtered.mean(axis=0)[None], smoothed_var=smoothed.mean(axis=0)[None])

    def _as_rt(self, linear: Floats) -> Floats:
        """The model's R, which is linear in the growth rate, as Rt, which is never negative."""
        return np.maximum(self.link.rt(self.link.gamma * (linear - 1)), 0)

    def _band(self, mean: Floats, variance: Floats, level: float) -> tuple[Floats, Floats, Floats]:
        sd = np.sqrt(np.maximum(variance, 1e-24))
        lower, upper = (mixture_quantile(mean, sd, (1 + side * level) / 2) for side in (-1, 1))
        return self._as_rt(np.clip(mean.mean(axis=0), lower, upper)), self._as_rt(lower), self._as_rt(upper)

    def _own_days(self, table: pd.DataFrame) -> pd.DataFrame:
        spec = self.model.spec
        return table.loc[spec.dates[spec.history] :] if spec.history else table

    @cached_property
    def _tables(self) -> dict[float, pd.DataFrame]:
        return {}

    def _rt(self, level: float) -> pd.DataFrame:
        if level not in self._tables:
            self._tables[level] = self._table(level)
        return self._tables[level].copy()

    def _table(self, level: float) -> pd.DataFrame:
        spec, moments, causal = self.model.spec, self._moments(), self.model.causal_region()
        on_the_day = moments if causal is spec.region else self._moments(region=causal)
        days, gammas = spec.days, np.array([[theta[SCALE]] for theta, _, _ in self._mixture[0]])
        growth = (gammas * (moments.smoothed - 1)).mean(axis=0)
        smoothed = self._band(moments.smoothed, moments.smoothed_var, level)
        flags = add_flag(days["flag"].to_numpy(), _uninformed(spec), "uninformed")
        table = rt_table(
            days.index,
            smoothed=smoothed,
            filtered=self._band(on_the_day.filtered, on_the_day.filtered_var, level),
            prob_growing=ndtr((moments.smoothed - 1) / np.sqrt(np.maximum(moments.smoothed_var, 1e-24))).mean(axis=0),
            growth_rate=growth,
            cases=days["cases"],
            expected_cases=_expected_cases(spec, growth),
            flags=add_flag(flags, smoothed[0] == 0, "truncated"),
        )
        return self._own_days(table)

    def rt_without(self, policy: str, level: float = 0.9) -> pd.DataFrame:
        names = self.model.spec.regressors
        if not names:
            return super().rt_without(policy, level)
        if policy not in names:
            raise OptionError(f"The fit has no policy {policy!r}. {suggest(policy, names)}")
        moments = self._moments(1 + names.index(policy))
        band = np.column_stack(self._band(moments.smoothed, moments.smoothed_var, level))
        return self._own_days(pd.DataFrame(band, self.model.spec.days.index, ["rt", "rt_lower", "rt_upper"]))


def _stacked_moments(region: RegionSystem, draws: Sequence[Draw], lead: int, without: int | None) -> PathMoments:
    """On the ``lead`` days before the model's first, Rt walks back from that day's."""
    stacked = np.array([region.moments(*draw, without) for draw in draws])
    moments = PathMoments(*np.pad(stacked, ((0, 0), (0, 0), (lead, 0)), mode="edge").swapaxes(0, 1))
    first = np.append(region.loadings(without)[0], region.initial_exog)
    for row, (theta, beta, root) in enumerate(draws if lead else ()):
        moments.filtered[row, :lead] = first[0] + first[1:] @ beta
        moments.filtered_var[row, :lead] = (
            theta[SIGMA_R0] ** 2 + ((first[1:] @ root) ** 2).sum() + np.ravel(region.common_var)[0]
        )
        for variance in (moments.filtered_var, moments.smoothed_var):
            variance[row, :lead] += theta[SIGMA_R] ** 2 * np.arange(lead, 0, -1)
    return moments


def mixture_quantile(means: Floats, sds: Floats, probability: float) -> Floats:
    """For each column, the quantile of an equal mixture of the rows' normal distributions."""
    each = means + sds * ndtri(probability)
    low, high, point = each.min(axis=0), each.max(axis=0), each.mean(axis=0)
    for _ in range(60 * (len(means) > 1)):
        scores = (point - means) / sds
        excess = ndtr(scores).mean(axis=0) - probability
        if np.abs(excess).max() < 1e-7:
            break
        low, high = np.where(excess < 0, point, low), np.where(excess < 0, high, point)
        density = (np.exp(-0.5 * scores**2) / sds).mean(axis=0) / np.sqrt(2 * np.pi)
        newton = point - excess / np.maximum(density, 1e-200)
        point = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
    return point


def _daily_counts(spec: Specification) -> Floats:
    """Each report shared equally among its days, NaN where there is no usable one."""
    days = spec.days
    covers, counts = days["covers"].to_numpy(), days["counts"].to_numpy()
    usable = (counts >= 0) & ~has_flag(days["flag"], "outlier")
    report = report_days(covers)
    spans = np.maximum(covers[report], 1).astype(float)
    shared = np.where(usable[report], counts[report], np.nan) / spans
    return np.zeros(len(days)) if np.isnan(shared).all() else shared


def _nearby(values: np.ndarray, fill: float) -> Floats:
    return sliding_window_view(np.pad(values, _NEARBY_DAYS, constant_values=fill), 2 * _NEARBY_DAYS + 1)


def _uninformed(spec: Specification) -> np.ndarray:
    seen = np.pad(spec.region.sparse.observed.any(axis=1), (spec.lead, 0))
    day = np.arange(len(seen))
    only_cases = spec.rests_on_cases and len(spec.series) == 1 and spec.panel.measure == "count"
    few = (np.nansum(_nearby(_daily_counts(spec), 0), axis=1) < _FEWEST_CASES) & only_cases
    return few | ~_nearby(seen, 0).any(axis=1) | (day < spec.lead) | (day > day[seen][-1])


def _delayed(growth: Floats, delay: Sequence[float] | Floats) -> Floats:
    days = np.arange(len(growth))
    return np.sum([share * growth[np.maximum(days - lag, 0)] for lag, share in enumerate(delay)], axis=0)


def _expected_cases(spec: Specification, growth: Floats) -> Floats:
    """The curve that grows at these rates, scaled on each day to the reports around it."""
    counts, logs = _daily_counts(spec), np.cumsum(_delayed(growth, spec.cases_delay))
    # What follows rounds, and bounds, on the scale of counts.
    unit = (np.nanmean(counts) or 1) if spec.panel.measure == "rate" else 1
    nearby, weights = _nearby(counts / unit, np.nan), np.bartlett(2 * _NEARBY_DAYS + 1)
    shape = np.exp(np.clip(_nearby(logs, 0) - logs[:, None], -30, 30))
    total = np.where(np.isnan(nearby), 0, shape) @ weights
    known = np.flatnonzero(total > 0)
    levels = np.log(np.maximum(np.nan_to_num(nearby[known]) @ weights / total[known], 1e-12)) - logs[known]
    return unit * np.exp(np.minimum(logs + np.interp(np.arange(len(logs)), known, levels), 30)).round(9)
