"""The exposure filter's results."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from rtss.covariates.smoothing import repair_notes
from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.flags import add_flag
from rtss.errors import OptionError, check_choice, check_level, check_whole, listing, suggest
from rtss.inference.maximum import Maximum
from rtss.models.exposure.prediction import Origin, SumPrediction, count_variance, day_number, draw_sums, log_moments
from rtss.models.fits import RegionFit
from rtss.models.results import rt_table
from rtss.output.summary import Summary
from rtss.runtime.arrays import Floats
from rtss.statespace.count_filter import DIFFUSE, filter_states
from rtss.statespace.laplace import Approximation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.tsa.base.prediction import PredictionResults

# The variance of θ in the Rt table on a day when it is still diffuse, so that the band is finite.
_WIDEST = 1.0
_DAY = pd.Timedelta(days=1)


class ExposureResults(RegionFit):
    """A fitted ``ExposureModel``. A row's date is that of its count, and ``llf`` is the Laplace log-likelihood.

    The coefficients' standard errors take the variances as known.
    """

    # The first days of the model's sample, which the results of ``extend`` leave out.
    _hidden = 0

    def __init__(self, model: Any, maximum: Maximum) -> None:
        super().__init__(model, maximum)
        params, system, size = maximum.values, model.layout.system, model.layout.system.size
        self.llf = model.loglike(params)
        if "loglike" in model.own_members():
            model.approximate(params)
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
        return pd.DataFrame(columns, self._dates(kind)).iloc[self._hidden :]

    def predicted_counts(self, level: float = 0.9) -> pd.DataFrame:
        """Sums over the window: ``actual``, and ``predicted`` the day before, from ``lower`` to ``upper``."""
        check_level(level)
        days, dates = self.model.days, self._dates("predicted")
        signal, variance = self._combine("predicted", self.model.layout.design[1:])
        median = days["count"].to_numpy() * np.exp(signal)
        noise = 1 / median + self.maximum.values.get("dispersion", 0.0)
        factor = np.exp(ndtri((1 + level) / 2) * np.sqrt(variance + noise))
        columns = {"predicted": median, "lower": median / factor, "upper": median * factor}
        return pd.DataFrame({"actual": days["count"].reindex(dates), **columns}, dates).iloc[self._hidden :]

    def extend(self, endog: Any, exog: Any = None) -> Self:
        """As ``append``, but the results hold the later days only, and ``llf`` is theirs given the earlier ones."""
        results = self.append(endog, exog)
        results._hidden = len(self.model.days)
        results.llf -= self.model.loglike(self.maximum.values)
        return results

    def get_prediction(
        self, start: Any = None, end: Any = None, dynamic: Any = False, *, exog: Any = None
    ) -> PredictionResults:
        """Each sum over the window as the earlier ones predict it, and beyond the last a forecast of the sums.

        Parameters
        ----------
        start, end : int or date, optional
            The first and the last day, as dates or counted from 0. By default the whole sample.
        dynamic : bool, int or date, default False
            Use no count from this day on. True is ``start``, and a number counts from there.
        exog : DataFrame or array_like, optional
            The terms on the days after the sample. By default they keep their last values.

        Returns
        -------
        PredictionResults
            With ``predicted_mean``, ``conf_int`` and ``summary_frame``; NaN while the state is diffuse. The sums
            are taken to be log-normal, so the mean lies above the median that ``predicted_counts`` gives.
        """
        days, values = self.model.days, self.maximum.values
        first = self._day("start", 0 if start is None else start)
        last = max(len(days) - 1, first) if end is None else self._day("end", end)
        if last < first:
            raise OptionError(f"end is {end!r}, which lies before the start. Give a later day.")
        origin = self._first_unseen
        if dynamic is not False and dynamic is not None:
            offset = isinstance(dynamic, int | np.integer)
            origin = min(origin, first + dynamic * (dynamic is not True) if offset else self._day("dynamic", dynamic))
        signal, variance = self._combine("predicted", self.model.layout.design[1:])
        one_step = (
            np.log(days["exposure"].to_numpy()) + np.append(np.nan, signal[:-1]),
            np.append(np.inf, variance[:-1]),
        )
        ahead = log_moments(self.model.layout.system, values, self._origin(origin, last + 1 - origin, exog))
        median, variance = (
            np.append(one[:origin], more)[first : last + 1] for one, more in zip(one_step, ahead, strict=True)
        )
        median, variance = np.where(np.isfinite(variance), [median, variance], np.nan)
        dates = pd.date_range(days.index[0], periods=last + 1, name="date")[first:]
        total = variance + count_variance(median, values.get("dispersion", 0.0))
        return SumPrediction(median, total, median + variance / 2, dates)

    def get_forecast(self, steps: int = 1, *, exog: Any = None) -> PredictionResults:
        """The sums over the window on the next ``steps`` days, as from ``get_prediction``."""
        check_whole("steps", steps, "days", 1)
        after = len(self.model.days) - self._hidden
        return self.get_prediction(after, after + steps - 1, exog=exog)

    def simulate(
        self,
        nsimulations: int,
        *,
        anchor: Any = "start",
        repetitions: int | None = None,
        exog: Any = None,
        random_state: Any = None,
        rng: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Draw the sums over the window from the model, with a new path of θ.

        Parameters
        ----------
        nsimulations : int
            The number of days.
        anchor : {"start", "end"}, int or date, default "start"
            The first day; ``end`` is that after the sample. Its state is drawn given all the counts.
        repetitions : int, optional
            The number of draws, each a column. By default one, as a Series.
        exog : DataFrame or array_like, optional
            The terms on the days after the sample. By default they keep their last values.
        random_state, rng : int or Generator, optional
            The seed, under either of statsmodels' names.

        Returns
        -------
        Series or DataFrame
        """
        check_whole("nsimulations", nsimulations, "days", 1)
        check_whole("repetitions", draws := 1 if repetitions is None else repetitions, "draws", 1)
        days = self.model.days
        first = self._day("anchor", {"start": 0, "end": len(days) - self._hidden}.get(anchor, anchor))
        day = min(first, self._first_unseen)
        origin = self._origin(day, first + nsimulations - day, exog, smoothed=day < len(days))
        generator = np.random.default_rng(random_state if rng is None else rng)
        sums = draw_sums(self.model.layout.system, self.maximum.values, origin, draws, generator)[first - day :]
        table = pd.DataFrame(sums, pd.date_range(days.index[0], periods=first + nsimulations, name="date")[first:])
        return table[0].rename("count") if repetitions is None else table

    def _day(self, option: str, day: Any) -> int:
        return self._hidden + day_number(option, day, self.model.days.index[self._hidden :])

    @property
    def _first_unseen(self) -> int:
        """The day after the last sum."""
        return int(np.flatnonzero(self.model.days["count"].notna())[-1]) + 1

    def _origin(self, day: int, length: int, exog: Any, *, smoothed: bool = False) -> Origin:
        """What is known on the eve of a day, or with ``smoothed`` from all the counts; and so many days' design."""
        from rtss.models.linear.inputs import exog_values

        days, layout = self.model.days, self.model.layout
        later = pd.date_range(days.index[-1], periods=max(day + length - len(days), 0) + 1)[1:]
        if exog is not None and later.empty:
            raise OptionError("exog is for the days after the sample, and none is asked for. Leave it out.")
        terms = None if exog is None else exog_values(exog, list(layout.scales.index), later)
        design = np.vstack([layout.design[:-1], layout.later_design(days.index[-1] + _DAY, len(later), terms)])
        design = design[day : day + max(length, 0)]
        mean, cov, diffuse = (
            part[day - (not smoothed)] for part in self._states["smoothed" if smoothed else "predicted"]
        )
        unknown = np.einsum("ti,ij,tj->t", design, diffuse, design).max(initial=0) > DIFFUSE
        if len(design) and (unknown or not (day or smoothed)):
            raise OptionError("The days before it do not yet determine θ and every effect. Predict from a later day.")
        exposure = days["exposure"].iloc[day] if day < len(days) else days["count"].iloc[-1]
        return Origin(exposure, mean, cov, design)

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
        table = rt_table(
            days.index,
            smoothed=self._band(theta, variance, level),
            filtered=self._band(*self._combine("filtered", design), level),
            prob_growing=ndtr(theta / np.sqrt(variance)),
            growth_rate=theta,
            cases=days["cases"],
            expected_cases=(days["exposure"] * np.exp(signal) - earlier).clip(lower=0),
            flags=add_flag(flags, days["exposure"].isna(), "uninformed"),
        )
        return table.iloc[self._hidden :]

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
        table = table.iloc[self._hidden :]
        # Where a policy was always in force, nothing is known of Rt without it.
        return table * np.nan if model.layout.dropped.get(policy) else table
