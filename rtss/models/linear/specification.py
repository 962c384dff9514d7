"""One region's linear model as plain facts, from which statsmodels' view, pooled fits and Rt are all made."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from rtss.covariates.regressors import check_complete
from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.panel import Panel
from rtss.errors import FitError, OptionError
from rtss.inference.parameters import LARGEST_PERSISTENCE, Parameter
from rtss.models.linear.inputs import exog_values
from rtss.runtime.arrays import Floats
from rtss.statespace.region import RegionSystem
from rtss.statespace.system import System

_FEWEST_OBSERVATIONS = 2
# The priors are those of Schrimpf (2020).
_FIRST = (
    Parameter("gamma", 1 / 7, "positive", "normal(1/7, 1/7, 1/28, 1)"),
    Parameter("sigma_r0", 0.7, "sd", "normal(1, 3)"),
    Parameter("sigma_r", 0.08, "sd", "normal(0.25, 1)"),
)
RHO = Parameter("rho", 0.95, "persistence", "uniform(-1, 1.1)")
# Counts, and deaths above all, say little of daily swings in Rt. So with a lower rho, noise can pass for Rt.
SLOW_RHO = replace(RHO, prior="uniform(0.8, 1.1)", search=(0.8, LARGEST_PERSISTENCE))


@dataclass(frozen=True, eq=False)
class Specification:
    """``days`` has the reports of the whole sample. The ``region`` starts on the first of ``dates``."""

    panel: Panel
    days: pd.DataFrame
    region: RegionSystem
    dates: pd.DatetimeIndex
    series: list[str]
    states: list[str]
    # Those of the system, theta, with gamma first and rho last.
    parameters: list[Parameter]
    link: GrowthLink
    label: str
    # The names of the terms that shift Rt, and of those that shift its first value.
    regressors: Sequence[str] = ()
    initial: Sequence[str] = ()
    # The other columns of the panel that the system reads.
    columns: Sequence[str] = ()
    notes: Sequence[str] = ()
    # Further assumptions, such as delays, to state wherever Rt is shown.
    assumptions: Sequence[str] = ()
    # Probabilities of the days by which the cases trail Rt.
    cases_delay: Sequence[float] | Floats = (1.0,)
    # Whether the first series is γ (R − 1) plus offsets and noise, so that a plot can show it as raw Rt.
    measures_growth: bool = False
    # Whether the cases are the first series, so that with no other series few cases mean little evidence.
    rests_on_cases: bool = True
    # Whether the bands of a maximum-likelihood fit allow for the error in theta in a large sample too.
    mixes_theta: bool = False
    # Whether a weekday pattern in the first series would pass for noise or for Rt.
    ignores_weekdays: bool = False
    # The region as it looked on each day, where that rests on other regions too.
    causal: RegionSystem | None = None
    # What to do about a series with too few observations.
    mend: str = "Give more days with counts above zero."
    # The days that ``extend`` hides from statsmodels, and the mean and covariance of the state after them.
    history: int = 0
    known_state: tuple[Floats, Floats] | None = None

    @classmethod
    def of(
        cls,
        panel: Panel,
        reports: pd.DataFrame,
        system: System,
        parameters: Iterable[Parameter],
        rho: Parameter = RHO,
        **facts: Any,
    ) -> Specification:
        """From the cases' ``region_reports``, a system, and its parameters beyond those of Rt."""
        days = reports.loc[system.dates[0] :, ["cases", "counts", "covers", "flag"]]
        observations = sum(int((~np.isnan(values)).sum()) for values in system.series.values())
        if facts.get("rests_on_cases", True) and days["cases"].max() <= 0:
            raise FitError("The series has no count above zero, so it has no growth rate. Check the column of cases.")
        if observations < _FEWEST_OBSERVATIONS:
            mend = facts.get("mend", cls.mend)
            raise FitError(f"The series is too short: the number of usable growth rates is {observations}. {mend}")
        theta = [*_FIRST, *parameters, rho]
        region, dates = RegionSystem.of(system, [each.name for each in theta]), system.dates[system.first_day :]
        return cls(panel, days, region, dates, list(system.series), system.states, theta, **facts)

    def with_regressors(self, exog: pd.DataFrame, initial: pd.DataFrame) -> Specification:
        """With the region's terms on its last days, and its one row of initial ones."""
        exog = exog.iloc[-len(self.dates) :]
        if exog.isna().to_numpy().any() or initial.isna().to_numpy().any():
            check_complete(exog)
            check_complete(initial)
        region = replace(
            self.region,
            exog=np.column_stack([np.ones(len(exog)), exog.to_numpy(dtype=float)]),
            initial_exog=np.append(1.0, initial.to_numpy(dtype=float)),
        )
        spec = replace(self, region=region, regressors=list(exog), initial=list(initial))
        if (names := pd.Index(spec.names)).has_duplicates:
            raise OptionError(f"The term {names[names.duplicated()][0]!r} has a parameter's name. Rename its column.")
        return spec

    @property
    def name(self) -> str:
        """The region's."""
        return self.panel.regions[0]

    @property
    def coefficients(self) -> list[str]:
        return ["const", *self.regressors, "initial.const", *(f"initial.{name}" for name in self.initial)]

    @property
    def names(self) -> list[str]:
        """Of theta and then beta."""
        return [each.name for each in self.parameters] + self.coefficients

    @property
    def lead(self) -> int:
        """The days of the sample before the first whose Rt an observation measures."""
        return len(self.days) - len(self.dates)

    def stated(self, scale: str | None = None) -> str:
        """The assumptions; ``scale`` replaces what the link says of the generation time."""
        return "; ".join([scale or str(self.link), *self.assumptions])

    def split(self, params: Any) -> tuple[Floats, Floats]:
        """theta and beta, from statsmodels' parameters, which lack gamma."""
        values = np.append(self.link.gamma, params)
        return values[: len(self.parameters)], values[len(self.parameters) :]

    def future(self, days: int, exog: Any = None) -> RegionSystem:
        """The region with further days, on which the regressors by default keep their last values."""
        future = np.tile(self.region.exog[-1], (days, 1))
        if exog is not None:
            future[:, 1:] = exog_values(exog, self.regressors, pd.date_range(self.dates[-1], periods=days + 1)[1:])
        return self.region.extended(future)


class Specified(Protocol):
    """What fits and results need of a ``LinearModel``."""

    spec: Specification
    options: dict[str, Any]

    def causal_region(self) -> RegionSystem: ...

    def results_at(self, fit: Any) -> Any: ...
