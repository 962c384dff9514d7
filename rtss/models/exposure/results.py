"""The exposure filter's results."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from rtss.covariates.smoothing import repair_notes
from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.flags import add_flag
from rtss.errors import OptionError, check_choice, check_level, listing, suggest
from rtss.inference.maximum import Maximum
from rtss.models.fits import RegionFit
from rtss.models.results import rt_table
from rtss.output.summary import Summary
from rtss.runtime.arrays import Floats
from rtss.statespace.count_filter import DIFFUSE, filter_states
from rtss.statespace.laplace import Approximation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The variance of θ in the Rt table on a day when it is still diffuse, so that the band is finite.
_WIDEST = 1.0


class ExposureResults(RegionFit):
    """A fitted ``ExposureModel``. A row's date is that of its count, and ``llf`` is the Laplace log-likelihood.

    The coefficients' standard errors take the variances as known.
    """

    def __init__(self, model: Any, maximum: Maximum) -> None:
        super().__init__(model, maximum)
        params, system, size = maximum.values, model.layout.system, model.layout.system.size
        # This also moves the path at which the counts are approximated to that of these parameters.
        self.llf = model.loglike(params)
        smoothed = Approximation(system, params, model.signal).ssm.smooth()
        predicted, filtered = filter_states(
            system.counts,
            system.exposures,
            model.days["reported"].to_numpy(copy=True),
            system.design,
            system.initial_state(),
            system.shocks(params),
            system.slope,
            params.get("dispersion", 0.0),
            model.iterate,
        )
        covariances = np.moveaxis(smoothed.smoothed_state_cov, 2, 0)
        # Each kind's means, covariances and diffuse covariances. Only what follows the first day is predicted.
        self._states = {
            "smoothed": (smoothed.smoothed_state.T, covariances, np.broadcast_to(0.0, covariances.shape)),
            "filtered": (filtered[:, -1], filtered[:, :size], filtered[:, size:-1]),
            "predicted": (predicted[1:, -1], predicted[1:, :size], predicted[1:, size:-1]),
        }

    @property
    def link(self) -> GrowthLink:
        return self.model.link

    @property
    def params(self) -> pd.Series:
        """The variances, and the coefficients on the scale of Rt."""
        layout = self.model.layout
        effects = self._states["smoothed"][0][-1, layout.coefficients] / (layout.scales * self.link.gamma)
        return pd.Series(self.maximum.values | effects.to_dict()).rename_axis("term")

    def _own_covs(self) -> list[Floats]:
        at, units = self.model.layout.coefficients, self.model.layout.scales.to_numpy() * self.link.gamma
        return [self._states["smoothed"][1][-1, at, at] / np.outer(units, units)]

    @property
    def next_rt(self) -> pd.Series:
        """The prediction for the day after the last, as a row of ``states("predicted")``."""
        return self.states("predicted").iloc[-1]

    @property
    def assumptions(self) -> str:
        counts = "negative binomial" if "dispersion" in self.maximum.values else "Poisson"
        extras = ", slope" * self.model.slope + ", weekday effects" * self.model.weekday
        return f"Exposure filter ({counts}, sums of {self.model.window} days{extras}), {self.link}."

    @property
    def notes(self) -> list[str]:
        notes = [*self.maximum.notes, *repair_notes(self.model.days)]
        if negative := (self.states()["rt"] < 0).sum():
            notes.append(f"Days on which 1 + θ / γ is below 0: {negative:,}. A generation_time keeps Rt above 0.")
        if self.model.layout.dropped:
            notes.append(f"Left out, being the same on every day: {listing(self.model.layout.dropped)}.")
        return notes

    def summary(self) -> Summary:
        """The parameters and the predicted Rt, with the facts of the fit and its notes."""
        summary = super().summary()
        return replace(summary, facts={**summary.facts, "Predicted Rt": self.headline})

    def states(self, kind: str = "smoothed") -> pd.DataFrame:
        """By date: ``theta``, ``theta_var``, ``rt``, ``rt_se``, and ``slope`` if there is one.

        ``kind`` is ``smoothed`` (given all counts), ``filtered`` (given those up to the day) or ``predicted``
        (given those before it, and on to the day after the last). A variance is infinite while θ is still diffuse.
        """
        check_choice("kind", kind, self._states)
        theta, variance = self._combine(kind, self.model.layout.theta_design(kind))
        link = self.link
        steepness = (link.rt(theta + 1e-6) - link.rt(theta - 1e-6)) / 2e-6
        columns = {"theta": theta, "theta_var": variance, "rt": link.rt(theta), "rt_se": steepness * np.sqrt(variance)}
        if self.model.slope:
            columns["slope"] = self._states[kind][0][:, 1]
        return pd.DataFrame(columns, self._dates(kind))

    def predicted_counts(self, level: float = 0.9) -> pd.DataFrame:
        """Sums over the window: ``actual``, and ``predicted`` the day before, from ``lower`` to ``upper``."""
        check_level(level)
        days, dates = self.model.days, self._dates("predicted")
        signal, variance = self._combine("predicted", self.model.layout.design[1:])
        median = days["count"].to_numpy() * np.exp(signal)
        noise = 1 / median + self.maximum.values.get("dispersion", 0.0)
        factor = np.exp(ndtri((1 + level) / 2) * np.sqrt(variance + noise))
        columns = {"predicted": median, "lower": median / factor, "upper": median * factor}
        return pd.DataFrame({"actual": days["count"].reindex(dates), **columns}, dates)

    def plot_predictions(self, ax: Axes | None = None, *, level: float = 0.9) -> Axes:
        """Draw the one-step-ahead counts against the actual ones."""
        from rtss.output.filter_plots import plot_predictions

        caption = f"Band: {100 * level:g}% prediction interval. {self.assumptions}"
        return plot_predictions(self.predicted_counts(level), ax, title=self.title, caption=caption)

    @property
    def headline(self) -> str:
        """``next_rt`` in words.

        :meta private:
        """
        ahead = self.next_rt
        return f"{ahead['rt']:.2f} for {ahead.name:%Y-%m-%d}, with standard error {ahead['rt_se']:.2f}"

    def _dates(self, kind: str) -> pd.DatetimeIndex:
        return self.model.days.index + pd.Timedelta(days=int(kind == "predicted"))

    def _combine(self, kind: str, design: Floats) -> tuple[Floats, Floats]:
        means, *covariances = self._states[kind]
        known, diffuse = (np.einsum("ti,tij,tj->t", design, part, design) for part in covariances)
        return (design * means).sum(axis=1), np.where(diffuse > DIFFUSE, np.inf, np.maximum(known, 0))

    def _band(self, theta: Floats, variance: Floats, level: float) -> tuple[Floats, Floats, Floats]:
        margin = ndtri((1 + level) / 2) * np.sqrt(np.where(np.isinf(variance), _WIDEST, variance))
        rt = self.link.rt
        return rt(theta), rt(theta - margin), rt(theta + margin)

    def _rt(self, level: float) -> pd.DataFrame:
        days, design = self.model.days, self.model.layout.theta_design("smoothed")
        theta, variance = self._combine("smoothed", design)
        signal, _ = self._combine("smoothed", self.model.layout.system.design)
        # What the window holds besides the day's own count. After the last report it is not known.
        earlier = days["exposure"].shift(-1).fillna(days["count"]) - days["daily"]
        flags = add_flag(days["flag"], days["filling"], "window-filling")
        return rt_table(
            days.index,
            smoothed=self._band(theta, variance, level),
            filtered=self._band(*self._combine("filtered", design), level),
            prob_growing=ndtr(theta / np.sqrt(variance)),
            growth_rate=theta,
            cases=days["cases"],
            expected_cases=(days["exposure"] * np.exp(signal) - earlier).clip(lower=0),
            flags=add_flag(flags, days["exposure"].isna(), "uninformed"),
        )

    def rt_without(self, policy: str, level: float = 0.9) -> pd.DataFrame:
        """``rt, rt_lower, rt_upper`` by date, had a policy of the fit never been in force."""
        model = self.model
        if not model.policies:
            return super().rt_without(policy, level)
        if policy not in model.policies:
            raise OptionError(f"This fit has no policy {policy!r}. {suggest(policy, model.policies)}")
        design = self.model.layout.theta_design("smoothed")
        if policy in model.layout.scales:
            column = model.layout.coefficients.start + model.layout.scales.index.get_loc(policy)
            design[:, column] = -model.layout.origins[policy] / model.layout.scales[policy]
        band = self._band(*self._combine("smoothed", design), level)
        table = pd.DataFrame(dict(zip(("rt", "rt_lower", "rt_upper"), band, strict=True)), model.days.index)
        # Where a policy was always in force, nothing is known of Rt without it.
        return table * np.nan if model.layout.dropped.get(policy) else table
