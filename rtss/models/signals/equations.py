"""How cases, other counts and signals measure Rt."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rtss import options as o
from rtss.covariates.outcomes import region_reports, report_growth
from rtss.covariates.signals import LEFT_OUT, SMALLEST_BATCH, batch_growth, signal_values
from rtss.epidemic.delays import Distribution
from rtss.epidemic.panel import Panel
from rtss.errors import FitError, OptionError, listing
from rtss.inference.parameters import Parameter
from rtss.models.linear import (
    LinearTerms,
    Specification,
    add_count_growth,
    add_weekday_pattern,
    count_noise,
    sample_dates,
)
from rtss.runtime.arrays import Floats
from rtss.statespace.stages import StagedSystem

ESTIMATE = "estimate"
# About how far Rt ranges, which turns a signal's own range into the size of its loading.
_USUAL_SD_OF_RT = 0.3


class SeriesOptions(LinearTerms, total=False):
    """What the signals and the duration model both take."""

    deaths: o.Deaths
    deaths_delay: o.DeathsDelay
    delay: o.Delay
    tests: o.Tests
    elasticity: o.Elasticity
    zeros: o.Zeros
    weekday: o.Weekday


def check_needs(option: str, value: object, needed: str, column: str | None) -> None:
    """Refuse an option that describes a series which is not given."""
    if value is not None and column is None:
        raise OptionError(f"{option} is given, but no column of {needed}. Name one with --{needed}, or leave it out.")


def _as_elasticity(elasticity: float | str | None) -> float:
    try:
        value = 1.0 if elasticity is None else float(elasticity)
    except (TypeError, ValueError):
        value = np.nan
    if not 0 <= value < np.inf:
        raise OptionError(f"elasticity is {elasticity!r}. Give a number of 0 or more, such as 1, or {ESTIMATE!r}.")
    return value


class SeriesEquations:
    """One region's system as its series are added, with their parameters, columns, notes and assumptions.

    ``delays`` has the probabilities of each count's delay, by the name of its series.
    """

    def __init__(
        self, panel: Panel, delays: Mapping[str, Floats], options: SeriesOptions, memory: Floats | None = None
    ) -> None:
        given = o.among(options, SeriesOptions)
        check_needs("deaths_delay", given["deaths_delay"], "deaths", given["deaths"])
        check_needs("elasticity", given["elasticity"], "tests", given["tests"])
        self._panel, self._delays, self._zeros, self._given = panel, delays, given["zeros"], given
        self.system = StagedSystem(sample_dates(panel), list(delays.values()), memory)
        self.parameters: list[Parameter] = []
        self.columns: list[str] = []
        self.notes: list[str] = []
        self.assumptions: list[str] = []
        self._ignores_weekdays = False

    def specification(self, rho: Parameter, **facts: Any) -> Specification:
        """The finished model."""
        reports = region_reports(self._panel, zeros=self._zeros)
        facts |= {"columns": self.columns, "notes": self.notes, "ignores_weekdays": self._ignores_weekdays}
        return Specification.of(self._panel, reports, self.system, self.parameters, rho, **facts)

    def add_cases(self, drift: bool = False) -> None:
        """The growth model's equation, with the growth in tests times its elasticity."""
        tests, elasticity, weekday = (self._given[name] for name in ("tests", "elasticity", "weekday"))
        reports = report_growth(self._panel, zeros=self._zeros, tests=tests)
        series = add_count_growth(self.system, "cases", reports, delay=self.system.weights(self._delays["cases"]))
        self.parameters.append(count_noise())
        if weekday:
            self.parameters.append(add_weekday_pattern(self.system, series, reports))
        if drift:
            self._add_drift("cases", series, reports)
        self._ignores_weekdays = not weekday
        self.assumptions += ["the share of infections detected may drift"] * drift + ["weekday effects"] * weekday
        if tests is None:
            return
        self._claim(tests)
        growth = reports["tests_growth"][reports["in_sample"]]
        if elasticity == ESTIMATE:
            self.system.offset(series, growth, "elasticity")
            self.parameters.append(Parameter("elasticity", 1.0, "real", "normal(1, 1)"))
            self.assumptions.append("adjusted for tests, with an estimated elasticity")
        else:
            self.system.offset(series, growth * (power := _as_elasticity(elasticity)))
            self.assumptions.append(f"adjusted for tests, with elasticity {power:g}")

    def add_count(self, name: str, column: str) -> None:
        """Deaths or admissions. Their ratio to infections drifts, or else it would tie Rt down for ever."""
        self._claim(column)
        reports = batch_growth(self._panel, column, self._zeros)
        sample, noise = reports[reports["in_sample"]], f"sigma_noise.{name}"
        weights = self.system.weights(self._delays[name])
        series = add_count_growth(self.system, name, reports, noise=noise, delay=weights)
        self.parameters.append(count_noise(noise))
        self._add_poisson_error(name, series, reports)
        self._add_drift(name, series, reports)
        left_out = sample.index[sample["flag"].isin(LEFT_OUT)]
        if len(left_out):
            dates = listing(left_out.strftime("%Y-%m-%d"), 5)
            self.notes.append(f"Backlogs and corrections of {column!r} are left out: {dates}.")
        if sample["growth"].isna().all():
            self.notes.append(f"{column!r} does not reach {SMALLEST_BATCH} twice within a month, so it adds nothing.")

    def _add_drift(self, name: str, series: int, reports: pd.DataFrame) -> None:
        """A random walk in the log of a count's ratio to infections, which is white noise in its growth."""
        drift, steps = f"sigma_drift.{name}", reports["step"][reports["in_sample"]]
        self.system.noise(series, steps.fillna(1) ** -0.5, drift, later=1)
        self.parameters.append(Parameter(drift, 0.03, "sd", "normal(0, 0.2)"))

    def _add_poisson_error(self, name: str, series: int, reports: pd.DataFrame) -> None:
        """The log of a sum N has a further variance of 1 / N."""
        system, days = self.system, len(self.system.dates)
        reported = _or_after_the_last((reports["covers"] > 0).to_numpy())[-days:]
        spreads = (reports["cases"].where(reports["covers"] > 0) ** -0.5).ffill()
        spread, earlier = (part.fillna(0).to_numpy()[-days:] for part in (spreads, spreads.shift()))
        per_day = 1 / reports["step"].fillna(1).to_numpy()[-days:]
        latest, previous = system.add_state(f"{name}.poisson"), system.add_state(f"{name}.previous_poisson")
        system.initial(latest, spread)
        system.initial(previous, earlier)
        system.shock(latest, spread * reported, later=spread[-1])
        system.transition(latest, latest, ~reported)
        system.transition(previous, latest, 1)
        system.load(series, latest, per_day, later=1)
        system.load(series, previous, -per_day, later=-1)

    def check_counts(self) -> None:
        """Signals have no scale of their own, so some count must give Rt its level."""
        if all(np.isnan(values).all() for values in self.system.series.values()):
            raise FitError(
                f"There is no count above zero, or too few for a growth rate, in {listing(self.system.series)}. "
                "Give more days, or a larger region."
            )

    def add_signal(self, column: str) -> None:
        """The change of a signal since its previous value, from which the region's own level drops out."""
        self._claim(column)
        system, values = self.system, signal_values(self._panel, column)
        if column in system.series:
            raise OptionError(f"The signal {column!r} has the name of one of the model's counts. Rename its column.")
        changes, step, spread = values - values.ffill().shift(), 1.0, 1.0
        if values.nunique() > 1:
            step, spread = float(np.sqrt((changes**2).mean())), float(values.std())
        else:
            changes[:] = np.nan
            self.notes.append(f"{column!r} never changes, so it adds nothing.")
        terms = "loading", "sigma_noise", "sigma_drift", "sigma_weekday", "rho"
        loading, noise, drift, weekly, rho = (f"{term}.{column}" for term in terms)
        unit = spread / _USUAL_SD_OF_RT
        self.parameters += [
            Parameter(loading, unit * self._correlation(values), "real", f"normal(0, {3 * unit:f})", unit=unit),
            *(Parameter(sd, step / 3, "sd", f"normal(0, {5 * step:f})") for sd in (noise, drift, weekly)),
            Parameter(rho, 0.8, "correlation", "uniform(-1, 1)"),
        ]
        series = system.add_series(column, changes, int(values.notna().to_numpy().argmax()))
        white, slow, previous_error, previous_rt = (
            system.add_state(f"{column}.{part}") for part in ("noise", "drift", "previous_error", "previous_r")
        )
        system.transition(slow, slow, 1, rho)
        for state, sd in ((white, noise), (slow, drift)):
            system.initial(state, 1, sd)
            system.shock(state, 1, sd)
            system.load(series, state, 1)
        weekday = self._add_weekdays(column, weekly)
        system.load(series, weekday, 1)
        system.load(series, previous_error, -1)
        system.load(series, system.path(), 1, loading)
        system.load(series, previous_rt, -1, loading)
        yesterday = np.append(False, _or_after_the_last(values.notna().to_numpy())[:-1])
        self._hold(previous_error, (white, slow, weekday), yesterday)
        self._hold(previous_rt, (system.path(),), yesterday)

    def _correlation(self, values: pd.Series) -> float:
        """Of a signal with the first count's growth a delay later. The search for its loading starts from there."""
        name, growth = next(iter(self.system.series.items()))
        delay = round(Distribution(self._delays[name]).mean)
        smooth = pd.Series(growth, values.index).rolling(21, 1, center=True, win_type="triang").mean().shift(-delay)
        return float(np.nan_to_num(pd.DataFrame({"signal": values, "growth": smooth}).corr().to_numpy()[0, 1]))

    def _add_weekdays(self, column: str, sd: str) -> int:
        """Today's of seven constant effects, without which the weekly rhythm of mobility would pass into Rt."""
        ring = [self.system.add_state(f"{column}.weekday.L{lag}") for lag in range(7)]
        for lag, state in enumerate(ring):
            self.system.transition(state, ring[lag - 1], 1)
            self.system.initial(state, 1, sd)
        return ring[0]

    def _hold(self, state: int, sources: Sequence[int], taken: np.ndarray) -> None:
        """Keep in ``state`` the sum that the sources had on the eve of the latest day that is ``taken``."""
        self.system.transition(state, state, ~taken)
        for source in sources:
            self.system.transition(state, source, taken, later=1)

    def _claim(self, column: str) -> None:
        if column in self.columns:
            raise OptionError(f"The column {column!r} is given twice, which would count its evidence twice. Keep one.")
        self.columns.append(column)


def _or_after_the_last(seen: np.ndarray) -> np.ndarray:
    """After its last value a series is taken to come daily, so that predictions there are of one day's change."""
    return seen | ~np.logical_or.accumulate(seen[::-1])[::-1]
