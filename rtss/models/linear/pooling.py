"""What maximum likelihood and the posterior share: the regions' common parameters, and each region's results."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rtss.covariates.regressors import check_rank
from rtss.epidemic.panel import ONLY_REGION
from rtss.errors import DataWarning, OptionError, check_level, listing
from rtss.inference.checks import Checks
from rtss.inference.clusters import Clusters
from rtss.inference.likelihood import PooledLikelihood
from rtss.inference.parameters import Parameter, check_fixed
from rtss.inference.profile import Point
from rtss.inference.results import ModelLabel, Results
from rtss.models.linear.checks import WEEKDAY_SIZE, refit, weekday_p_value
from rtss.models.linear.rt import LinearRt
from rtss.models.linear.shared_path import SharedPath
from rtss.models.linear.specification import Specification, Specified
from rtss.output.summary import Summary
from rtss.runtime.arrays import Floats, Integers
from rtss.saving import save
from rtss.statespace.region import Draw


class LinearFit(Results):
    """Parameters that the regions of a linear model share.

    A fitted value is the prediction of a growth rate from the earlier days, and from the day's earlier series.
    """

    # The estimates, or the posterior means.
    point: Point
    # What the checks of the policies found, and the path that the regions share, if the fit has those.
    checks = Checks()
    shared: SharedPath | None = None
    # The groups of regions by which the errors are clustered, if they are.
    clusters: Clusters | None = None

    def __init__(self, models: Mapping[str, Specified]) -> None:
        self._models = dict(models)
        self._specs = [model.spec for model in models.values()]
        self._first = self._specs[0]
        self._likelihood = PooledLikelihood([spec.region for spec in self._specs])
        self._notes: list[str] = []
        self._doubts: list[str] = []

    @property
    @abstractmethod
    def assumptions(self) -> str:
        """A line that names the model and the generation time."""

    @property
    @abstractmethod
    def mixture(self) -> tuple[Sequence[Draw], Sequence[Draw]]:
        """The parameters over which Rt is mixed, and rivals to them that only widen its bands.

        :meta private:
        """

    @abstractmethod
    def details(self, model: Specified) -> Any:
        """What answers for all of a region's results but its Rt.

        :meta private:
        """

    @abstractmethod
    def influence(self, most: int = 10) -> pd.DataFrame:
        """The observations that move an estimate most."""

    def refit(self, columns: pd.DataFrame, without: str | None) -> tuple[Floats, Floats]:
        """The estimate and the standard error of each column, were it added to the terms less one.

        :meta private:
        """
        return refit(self._specs, self.point, self.shared, None, columns, without)

    def shared_rt(self, level: float = 0.9) -> pd.DataFrame:
        """``rt, rt_lower, rt_upper`` by date of the path that the regions share, policies and covariates included."""
        check_level(level)
        if self.shared is None:
            raise OptionError("This fit has no shared path. Give --date-effects, or date_effects=True in Python.")
        link, mean = self._first.link, self.shared.mean
        margin = ndtri((1 + level) / 2) * np.sqrt(self.shared.variance)
        bands = {"rt": mean, "rt_lower": mean - margin, "rt_upper": mean + margin}
        rt = {name: link.rt(link.gamma * (linear - 1)) for name, linear in bands.items()}
        return pd.DataFrame(rt, self.shared.dates).clip(lower=0)

    def region(self, name: str) -> RegionResults:
        """One region's results."""
        return RegionResults(self._models[name], self)

    @cached_property
    def model(self) -> ModelLabel:
        return ModelLabel(self._first.label.partition(" (")[0]).of(self)

    @property
    def notes(self) -> list[str]:
        return [*self._notes, *self.checks.notes]

    @property
    def doubts(self) -> list[str]:
        """Those of the notes that should stop a reader from trusting the fit."""
        return [*self._doubts, *self.checks.doubts]

    @property
    def nobs(self) -> int:
        return self._likelihood.nobs

    @cached_property
    def resid(self) -> pd.Series:
        return self._by_observation(self._likelihood.innovations(self.point.theta, self.point.beta))

    @cached_property
    def fittedvalues(self) -> pd.Series:
        places = self._likelihood.observations().T
        observed = [self._specs[number].region.endog[day, series] for number, day, series in places]
        return self._by_observation(np.array(observed)) - self.resid

    def _by_observation(self, values: Floats) -> pd.Series:
        """By region and date, and by series if there are several."""
        numbers, days, series = self._likelihood.observations()
        firsts = pd.DatetimeIndex([spec.dates[0] for spec in self._specs])
        levels = {"region": pd.Index(self._models)[numbers], "date": firsts[numbers] + pd.to_timedelta(days, "D")}
        if len(self._first.series) > 1:
            levels["series"] = pd.Index(self._first.series)[series]
        index = pd.MultiIndex.from_frame(pd.DataFrame(levels))
        return pd.Series(values, index).iloc[np.lexsort((series, days, numbers))]

    def _held(self, fix: Mapping[str, float]) -> Floats:
        """The values of (theta, beta) that are fixed, with NaN for the others."""
        coefficients = [Parameter(name, 0.0, "real") for name in self._first.coefficients]
        fixed = check_fixed([*self._first.parameters, *coefficients], fix)
        return np.array([fixed.get(name, np.nan) for name in self._first.names])

    def _check_identified(self, held: Floats) -> None:
        """Name the regressors with free coefficients that are constant or collinear."""
        regions, first = self._likelihood.regions, len(self._first.parameters)
        for values in (np.vstack([each.exog for each in regions]), np.array([each.initial_exog for each in regions])):
            place = slice(first + 1, first + values.shape[1])
            free = pd.DataFrame(values[:, 1:], columns=self._first.names[place]).loc[:, np.isnan(held[place])]
            if len(free.columns):
                check_rank(free)
            first = place.stop

    def _check_weekdays(self) -> None:
        if self._first.ignores_weekdays and not self.point.exact and weekday_p_value(self.point) < WEEKDAY_SIZE:
            self._warn(
                "The counts follow the day of the week, which this fit takes for noise or for Rt. Add --weekday.",
                DataWarning,
            )

    def _warn(self, text: str, category: type[Warning]) -> None:
        self._notes.append(text)
        self._doubts.append(text)
        warnings.warn(text, category, stacklevel=5)

    def _summary(self, method: str, facts: Mapping[str, object], *notes: str) -> Summary:
        dates, panel = [day for spec in self._specs for day in spec.dates[[0, -1]]], self._first.panel
        sample = {
            "Data": panel.source + " (simulated)" * panel.simulated,
            "Regions": len(self._models) if len(self._models) > 1 else listing(self._models),
            "Sample": f"{min(dates):%Y-%m-%d} to {max(dates):%Y-%m-%d}",
            "Observations": f"{self.nobs:,}",
        }
        remarks = [*self.notes, self.assumptions, *notes, influence_note(self.influence(3))]
        return Summary(f"{self._first.label}, {method}", {**sample, **facts}, self.parameter_table(), remarks)


class RegionResults(LinearRt):
    """One region's Rt in a pooled fit, with all that statsmodels' results, or the posterior, have.

    statsmodels' hold many matrices for each day, so they are made only when something of theirs is asked for.
    """

    def __init__(self, model: Specified, fit: LinearFit) -> None:
        self.model, self._fit, self.params, self.parameter_table = model, fit, fit.params, fit.parameter_table

    @property
    def assumptions(self) -> str:
        return self._fit.assumptions

    @property
    def checks(self) -> Checks:
        """What the checks of the policies found."""
        return self._fit.checks

    @cached_property
    def llf(self) -> float:
        """The log-likelihood of this region alone, or its posterior mean."""
        if self._fit.nobs == self.model.spec.region.sparse.observed.sum():
            return self._fit.llf
        likelihood = PooledLikelihood([self.model.spec.region])
        return float(np.mean([likelihood.loglike(theta, beta) for theta, beta, _ in self._mixture[0]]))

    @property
    def _mixture(self) -> tuple[Sequence[Draw], Sequence[Draw]]:
        return self._fit.mixture

    @cached_property
    def _details(self) -> Any:
        return self._fit.details(self.model)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the results for ``rtss.load``: with no code if the name ends in ``.rtss``, or else as a pickle."""
        if remove_data or hasattr(fname, "write"):
            self._details.save(fname, remove_data)
        else:
            save(self, fname)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._details, name)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *dir(self._details)})


def influence_table(
    specs: Sequence[Specification], places: Integers, residuals: Floats, shifts: Floats, names: list[str], most: int
) -> pd.DataFrame:
    """The observations that move the estimates most; ``shifts`` is by observation and name, in standard errors."""
    if len(specs) == 1:
        # The first days of a single region are all that is known of these, which is no news.
        kept = [not name.startswith(("initial.", "sigma_r0")) for name in names]
        shifts, names = shifts[:, np.flatnonzero(kept)], list(compress(names, kept))
    rows = []
    for index in np.argsort(-(np.abs(shifts).max(axis=1) if names else np.abs(residuals)), kind="stable")[:most]:
        number, day, series = places[:, index]
        spec, moved = specs[number], int(np.abs(shifts[index]).argmax()) if names else None
        effect = ("", np.nan) if moved is None else (names[moved], shifts[index, moved])
        value = spec.region.endog[day, series]
        rows.append([spec.name, spec.dates[day], spec.series[series], value, residuals[index], *effect])
    return pd.DataFrame(rows, columns=["region", "date", "series", "value", "residual", "term", "shift"])


def influence_note(table: pd.DataFrame) -> str:
    """The first rows of ``influence`` in a sentence."""
    places = [
        f"{'' if row.region == ONLY_REGION else row.region + ' '}{row.date:%Y-%m-%d} (residual {row.residual:+.1f}"
        + (f", moves {row.term} by {row.shift:+.1f} standard errors)" if row.term else ")")
        for row in table.itertuples()
    ]
    return f"Most influential observations: {'; '.join(places)}."
