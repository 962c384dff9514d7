"""What a fit of the renewal model offers in one region."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtr, ndtri

from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.flags import has_flag
from rtss.epidemic.panel import Panel
from rtss.errors import OptionError, check_choice, check_level, suggest
from rtss.inference.common_effects import Effects
from rtss.models.renewal.averaging import Average, Normal
from rtss.models.renewal.continuing import appended, days_between
from rtss.models.renewal.draws import component_paths, draw_scores
from rtss.models.renewal.effect_results import NO_EFFECTS, EffectsFit
from rtss.models.renewal.fitting import Fit, Shift, posterior
from rtss.models.renewal.flags import FLAG_TEXTS
from rtss.models.renewal.forecasting import draw_paths, run_again
from rtss.models.renewal.preparation import notes_on_tests
from rtss.models.renewal.reading import read_reports
from rtss.models.renewal.region import Assembled
from rtss.models.results import Paths, RtResults, rt_table
from rtss.output.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.tsa.base.prediction import PredictionResults

    from rtss.inference.checks import Checks


class RenewalResults(RtResults, EffectsFit):
    """One region's fit of the renewal model."""

    def __init__(
        self,
        model: Any,
        assembled: Assembled,
        name: str,
        fit: Fit,
        effects: Effects = NO_EFFECTS,
        shift: Shift | None = None,
        checks: Checks | None = None,
        *,
        pooled: bool = False,
    ) -> None:
        self._model_class, self._panel, self._given = model, assembled.panel, assembled.given
        self._region, self._options, self._fit = assembled.regions[name], assembled.options, fit
        super().__init__(effects.of_region(name), {}, checks)
        self._shift, self._pooled = shift, pooled
        self._sample = slice(self._region.history, None)

    def __getstate__(self) -> dict[str, Any]:
        """The package's own model can be made again, and would double the size."""
        return {name: value for name, value in vars(self).items() if name != "model" or value.own_members()}

    @cached_property
    def model(self) -> Any:
        """The ``RenewalModel`` of this region."""
        return self._model_class(self._panel.select(only=self._region.name), **self._given)

    @property
    def params(self) -> pd.Series:
        """The effects of policies and covariates on log Rt, then the noise of the reports and of transmission."""
        effects = dict(zip(self._effects.terms, self._effects.mean, strict=True))
        return pd.Series(effects | self._fit.estimate.params).rename_axis("term")

    def cov_params(self) -> pd.DataFrame:
        """The covariance of ``params``. The noise's parameters are taken to be independent of the rest."""
        params, terms, estimate = self.params, len(self._effects.terms), self._fit.estimate
        cov, scored = np.diag(np.full(len(params), np.nan)), params.index.get_indexer(list(estimate.priors))
        cov[:terms, :terms] = self._effects.cov
        cov[np.ix_(scored, scored)] = estimate.log_cov * np.outer(*[params.to_numpy()[scored]] * 2)
        return pd.DataFrame(cov, params.index, params.index)

    @property
    def priors(self) -> Mapping[str, tuple[float, float]]:
        """For each positive parameter that has a standard error: its prior median, and the sd of its logarithm."""
        return dict(self._fit.estimate.priors)

    def with_errors_of(self, other: RenewalResults, log_cov: Floats | None) -> RenewalResults:
        """These results, with the standard errors and the checks of a fit of the same model, but for any ``log_cov``.

        :meta private:
        """
        found = other._fit.estimate._replace(params=self._fit.estimate.params)
        self._fit = replace(self._fit, estimate=found if log_cov is None else found._replace(log_cov=log_cov))
        self.checks = other.checks
        return self

    @property
    def _positive_terms(self) -> Collection[str]:
        return self._fit.estimate.params

    @cached_property
    def llf(self) -> float:
        """The approximate log-likelihood of the reports, averaged over the rivals."""
        return self._fit.loglikelihood

    @property
    def prior_weights(self) -> pd.Series:
        """How much of the estimate rests on the rivals of each name; by default drift, waves, steps and turns."""
        return pd.Series(self._fit.weights, name="weight").sort_values(ascending=False)

    @property
    def fittedvalues(self) -> pd.Series:
        """The expected counts by date."""
        return pd.Series(self._fit.expected[self._sample], self._dates.rename("date"), name="expected_cases")

    @property
    def resid(self) -> pd.Series:
        """Each report's standardised distance from what the earlier reports predicted for it."""
        return pd.Series(self._fit.residuals[self._sample], self._dates, name="residual").dropna()

    @property
    def title(self) -> str:
        return self._region.title

    @property
    def assumptions(self) -> str:
        return str(self._options)

    @property
    def link(self) -> GrowthLink:
        return self._options.link

    @property
    def cases_delay(self) -> ArrayLike | None:
        cases, *others = self._options.sources
        if (
            others
            or self._fit.notes
            or self._given.get("share")
            or self._options.tests
            or self._options.earlier
            or self._region.imported.any()
            or len(self._options.completeness)
        ):
            return None
        return cases.delay.pmf if cases.delay else (1.0,)

    @property
    def measure(self) -> Literal["count", "rate"]:
        return "rate" if self._options.sources[0].is_rate else "count"

    @property
    def doubts(self) -> list[str]:
        return [*([] if self._pooled else super().doubts), *self._silence_notes()]

    @property
    def notes(self) -> list[str]:
        effects = super().notes if self._effects.terms and not self._pooled else []
        first, last = self._region.dates[[0, -1]].strftime("%Y-%m-%d")
        idle = [
            f"The step on {day} lies outside the days of the fit."
            for day in self._options.step_dates
            if not first <= day <= last
        ]
        notes = [*self._silence_notes(), *effects, *self._fit.notes, *idle, *notes_on_tests(self._region)]
        return list(dict.fromkeys(notes))

    def _silence_notes(self) -> list[str]:
        silent = int(has_flag(self._flags, "awaited").sum())
        recent = np.diff(np.flatnonzero(~np.isnan(self._fit.residuals))[-5:])
        if silent <= recent.max(initial=0) + 4:  # no longer than is usual here, give or take a weekend
            return []
        return [
            f"The last {silent} days show too few cases to follow from the days before. They are read as reports yet "
            "to come, so Rt there is only carried on. If they are real, give --zeros true."
        ]

    def diagnostics(self) -> pd.Series:
        """The residuals' number, mean and sd, the outliers, and a Ljung-Box test of 14 lags for a missed pattern."""
        residuals = self.resid
        size, correlations = len(residuals), self._autocorrelation(len(residuals) // 4)
        lags = np.arange(1, len(correlations) + 1)
        statistic = size * (size + 2) * (correlations**2 / (size - lags)).sum()
        values = {
            "reports": size,
            "mean": residuals.mean(),
            "sd": residuals.std(),
            "outliers": has_flag(self._flags[self._sample], "outlier").sum(),
            "ljung_box_p": chdtrc(len(lags), statistic) if len(lags) else np.nan,
        }
        return pd.Series(values, name="diagnostics")

    def summary(self, *, specification: bool = False) -> Summary:
        """The sample, the last day's Rt, the residuals and the parameters; with ``specification``, every component."""
        last, checks = self.rt().iloc[-1], self.diagnostics()
        facts = {
            "Days": f"{self._dates[0]:%Y-%m-%d} to {self._dates[-1]:%Y-%m-%d}",
            "Reports used": f"{checks['reports']:,.0f}, with {checks['outliers']:,.0f} outliers",
            "Last Rt": "{rt:.2f} (90% interval {rt_lower:.2f} to {rt_upper:.2f})".format(**last),
            "Rt moves by": ", ".join(f"{name} {weight:.0%}" for name, weight in self.prior_weights.items()),
            "Residuals": f"mean {checks['mean']:.2f}, sd {checks['sd']:.2f}",
            "Log-likelihood": f"{self.llf:,.1f}",
        }
        notes = [*filter(None, [self.misfit_note]), *self.notes, self.assumptions]
        if specification or self._options.dynamics:
            rivals = self._options.rivals
            labels = [f" ({one.name}, prior weight {one.weight:g})" * (len(rivals) > 1) for one in rivals]
            notes += [f"log Rt{label}: {one}" for label, one in zip(labels, rivals, strict=True)]
            notes += [f"log share of {one.column or 'cases'}: {one.share}" for one in self._options.sources]
        return Summary(f"Renewal model: {self.title}", facts, self.parameter_table(), notes)

    def draw_rt(self, draws: int = 1000, *, seed: int = 0) -> pd.DataFrame:
        """Posterior draws of the whole path of Rt: one row a day, one column a draw."""
        _check_count("draws", draws)
        mixture, rng = self._posterior(), np.random.default_rng(seed)
        scores = mixture.rivals[0].model.epidemic.to_region(draw_scores(mixture, draws, rng), np.nan)
        scores = np.where(np.isnan(scores), rng.standard_normal(draws), scores)
        log_rt = self._fit.smoothed.mean[:, None] + np.sqrt(self._fit.smoothed.variance)[:, None] * scores
        return pd.DataFrame(np.exp(log_rt[self._sample]), self._dates, pd.RangeIndex(draws, name="draw"))

    def case_rt(self, level: float = 0.9, *, draws: int = 1000, seed: int = 0) -> pd.DataFrame:
        """The case reproduction number: how many a person infected on each day goes on to infect, ``Σ_j w_j R_t+j``.

        The columns are ``case_rt, case_rt_lower, case_rt_upper``. They are NaN on the last days, whose cases have over
        a twentieth of their infecting still to do.
        """
        check_level(level)
        rt, ahead = self.draw_rt(draws, seed=seed), np.zeros((len(self._dates),) * 2)
        for time, end in ((self._options.generation_time, pd.Timestamp.max), *reversed(self._options.earlier)):
            for day in np.flatnonzero(rt.index < end):
                ahead[: day + 1, day] = np.pad(time.pmf, (0, int(day)))[day::-1]
        done = np.cumsum(np.pad(self._options.generation_time.pmf, (0, len(rt))))[len(rt) - 1 :: -1]
        seen = np.where(done > 0.95, done, np.nan)
        band = np.quantile(ahead @ rt.to_numpy(), [0.5, (1 - level) / 2, (1 + level) / 2], axis=1) / seen
        return pd.DataFrame(band.T, rt.index, ["case_rt", "case_rt_lower", "case_rt_upper"])

    def components(self, level: float = 0.9) -> pd.DataFrame:
        """What each component adds to log Rt by date, and those named ``share.`` to a log share.

        Each has the columns ``NAME``, ``NAME_lower`` and ``NAME_upper``. Policies and covariates are not among them.
        """
        check_level(level)
        mixture, columns = self._posterior(), dict[str, Floats]()
        for name, (mean, variance) in component_paths(mixture).items():
            reach = ndtri((1 + level) / 2) * np.sqrt(variance)
            columns |= {name: mean, f"{name}_lower": mean - reach, f"{name}_upper": mean + reach}
        return pd.DataFrame(columns, mixture.rivals[0].model.days.dates).reindex(self._dates)

    def plot_components(self, level: float = 0.9) -> Figure:
        """Draw each component's path with its band."""
        from rtss.output.component_plots import plot_components

        return plot_components(self.components(level), level=level, title=self.title)

    def infections(self) -> pd.Series:
        """By the date of infection, in units of the reports.

        :meta private:
        """
        mixture = self._posterior()
        daily = mixture.rivals[0].model.epidemic.to_region(mixture.mean(one.infections for one in mixture.rivals), 0.0)
        return pd.Series(self._fit.estimate.params.get("scale", 1.0) * daily, self._region.dates)

    def _posterior(self) -> Average:
        # Results keep no matrices, so that thousands fit in memory; making them again takes milliseconds.
        params = self._fit.estimate.params
        return posterior(read_reports(self._region, replace(self._options, fixed=params)), params, self._shift)

    def append(self, endog: pd.Series | Panel, *, refit: bool = False) -> RenewalResults:
        """The results for these data with later days added.

        Parameters
        ----------
        endog : Series or Panel
            The days that follow the last. A panel if the model uses other columns.
        refit : bool, default False
            Estimate the parameters again, where by default they stay as they are.

        Returns
        -------
        RenewalResults
        """
        return self.apply(appended(self._panel.select(only=self._region.name), endog), refit=refit)

    def extend(self, endog: pd.Series | Panel) -> RenewalResults:
        """The results for later days alone, given the earlier ones, at the same parameters.

        As in statsmodels, ``llf`` is that of the later days given the earlier ones.
        """
        results = self.append(endog)
        results._sample, results._misfit, results.llf = slice(self._region.days, None), None, results.llf - self.llf
        return results

    def apply(self, endog: pd.Series | Panel, *, refit: bool = False) -> RenewalResults:
        """The results for other counts, a dated Series or a ``Panel``, at the same parameters unless ``refit``."""
        if self._options.date_effects:
            raise OptionError("A shared path needs every region's new days. Call rtss.estimate on the longer panel.")
        model = self.model.clone(endog)
        with model.fix_params(self._options.fixed):
            return model.fit(priors=self._options.effects.given_priors) if refit else model.smooth(self.params)

    def simulate(
        self,
        nsimulations: int,
        *,
        anchor: Literal["start", "end"] = "start",
        repetitions: int | None = None,
        random_state: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Draw daily reports from the fitted model.

        Parameters
        ----------
        nsimulations : int
            The number of days.
        anchor : {"start", "end"}, default "start"
            Run the epidemic again from its first day with the estimated Rt, or run it on from its last.
        repetitions : int, optional
            The number of draws, each a column. By default one, as a Series.
        random_state : int or Generator, optional
            The seed.

        Returns
        -------
        Series or DataFrame
        """
        check_choice("anchor", anchor, ("start", "end"))
        _check_count("nsimulations", nsimulations)
        _check_count("repetitions", draws := 1 if repetitions is None else repetitions)
        view, dates, rng = self._fit.forecast_start, self._region.dates, np.random.default_rng(random_state)
        if anchor == "end":
            first, cases = dates[-1] + pd.Timedelta(days=1), draw_paths(view, nsimulations, draws, rng).cases
        else:
            rt = np.exp(self._fit.smoothed.mean[np.minimum(np.arange(nsimulations), len(dates) - 1)])
            imported = np.nan_to_num(self._region.imported) / (view.signals[0].unit or 1)
            first, cases = dates[0], run_again(view, rt, imported, draws, rng)
        table = pd.DataFrame(self._days_in_rate * cases.T, pd.date_range(first, periods=nsimulations, name="date"))
        return table[0].rename("cases") if repetitions is None else table

    def get_prediction(self, start: Any = None, end: Any = None) -> PredictionResults:
        """Each report as the earlier ones predict it, and beyond the last day a forecast of the daily reports.

        Parameters
        ----------
        start, end : int or date, optional
            The first and the last day, as dates or counted from 0. By default the whole sample.

        Returns
        -------
        PredictionResults
            statsmodels' own, with ``predicted_mean``, ``conf_int`` and ``summary_frame``. NaN on a day with no report.
        """
        from statsmodels.tsa.base.prediction import PredictionResults

        days = days_between(self._dates, start, end)
        mean, variance = (values[self._sample] for values in self._fit.predicted)
        if (ahead := days.stop - len(mean)) > 0:
            cases = draw_paths(self._fit.forecast_start, ahead, 2000, np.random.default_rng(0)).cases
            cases *= self._days_in_rate
            mean, variance = np.append(mean, cases.mean(axis=0)), np.append(variance, cases.var(axis=0))
        dates = pd.date_range(self._dates[0], periods=len(mean), name="date")[days]
        return PredictionResults(pd.Series(mean[days], dates), pd.Series(variance[days], dates), row_labels=dates)

    def get_forecast(self, steps: int = 1) -> PredictionResults:
        """The daily reports of the next ``steps`` days, as from ``get_prediction``."""
        _check_count("steps", steps)
        return self.get_prediction(len(self._dates), len(self._dates) + steps - 1)

    def plot_fit(self, ax: Axes | None = None) -> Axes:
        """Draw the expected counts over the reported ones."""
        from rtss.output.renewal_plots import plot_fit

        return plot_fit(self.rt(), ax, title=self.title, measure=self.measure)

    def plot_diagnostics(self) -> Figure:
        """Draw the fit, and the residuals by date, against a normal distribution and by lag."""
        from rtss.output.renewal_plots import plot_diagnostics

        lags = self._autocorrelation(len(self.resid) // 2)
        return plot_diagnostics(self.rt(), self.resid, lags, title=self.title, measure=self.measure)

    def forecast_paths(self, horizon: int, draws: int, rng: np.random.Generator) -> Paths:
        return draw_paths(self._fit.forecast_start, horizon, draws, rng)

    def rt_without(self, policy: str, level: float = 0.9) -> pd.DataFrame:
        effects, fit = self._effects, self._fit
        if not effects.terms:
            return super().rt_without(policy, level)
        if policy not in effects.terms:
            raise OptionError(f"The fit has no policy {policy!r}. {suggest(policy, effects.terms)}")
        at = effects.terms.index(policy)
        dose, together = self._region.regressors[:, at], fit.responses[:, : len(effects.terms)] @ effects.root[at]
        variance = fit.smoothed.variance + dose * (dose * effects.cov[at, at] - 2 * together)
        band = self._band(Normal(fit.smoothed.mean - dose * effects.mean[at], np.maximum(variance, 1e-10)), level)
        return pd.DataFrame(dict(zip(("rt", "rt_lower", "rt_upper"), band, strict=True)), self._dates)

    @property
    def _days_in_rate(self) -> int:
        """Draws share a rate among the days of its report, as they do a count. This undoes it."""
        return self._fit.forecast_start.signals[0].span if self.measure == "rate" else 1

    @property
    def _flags(self) -> np.ndarray:
        return FLAG_TEXTS[self._fit.flag_codes]

    @property
    def _dates(self) -> pd.DatetimeIndex:
        return self._region.dates[self._sample]

    def _autocorrelation(self, lags: int) -> Floats:
        """For two weeks at most."""
        centred = (self.resid - self.resid.mean()).to_numpy()
        return np.array([centred[lag:] @ centred[:-lag] for lag in range(1, min(lags, 14) + 1)]) / (
            centred @ centred + 1e-12
        )

    def _band(self, log_rt: Normal, level: float) -> tuple[Floats, Floats, Floats]:
        check_level(level)
        score = ndtri((1 + level) / 2)
        mean, reach = log_rt.mean[self._sample], score * np.sqrt(log_rt.variance[self._sample])
        return np.exp(mean), np.exp(mean - reach), np.exp(mean + reach)

    def _rt(self, level: float) -> pd.DataFrame:
        fit, sample = self._fit, self._sample
        smoothed = self._band(fit.smoothed, level)
        growth = self.link.growth(smoothed[0])
        for old, end in reversed(self._options.earlier):
            growth = np.where(self._dates < end, GrowthLink(1 / old.mean, old).growth(smoothed[0]), growth)
        table = rt_table(
            self._dates,
            smoothed=smoothed,
            filtered=self._band(fit.filtered, level),
            prob_growing=ndtr(fit.smoothed.mean / np.sqrt(fit.smoothed.variance))[sample],
            growth_rate=growth,
            cases=self._region.columns[0].counts[sample],
            expected_cases=fit.expected[sample],
            flags=self._flags[sample],
        )
        for source, ratio in zip(self._options.sources[1:], fit.ratios, strict=True):
            for end, values in zip(("", "_lower", "_upper"), self._band(ratio, level), strict=True):
                table[f"{source.prefix[:-1]}_ratio{end}"] = values
        return table


def _check_count(name: str, value: object) -> None:
    if not isinstance(value, int | np.integer) or value < 1:
        raise OptionError(f"{name} is {value!r}. Give a whole number of 1 or more.")
