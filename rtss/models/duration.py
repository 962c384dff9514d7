"""Rt where infections last a fixed or random time, and deaths are a share of those that end."""

from typing import Unpack

import numpy as np
import pandas as pd

from rtss import options as o
from rtss.covariates.outcomes import region_reports, report_days
from rtss.epidemic.delays import Distribution, DistributionSpec, GrowthLink, as_delay
from rtss.epidemic.panel import Panel, with_counts
from rtss.errors import DataError, OptionError
from rtss.models.linear import LinearModel, one_region
from rtss.models.linear.specification import SLOW_RHO
from rtss.models.signals.equations import SeriesEquations, SeriesOptions
from rtss.runtime.arrays import Floats

# These give the other models' defaults: a generation time of about 5 days, and 22 from infection to a death's report.
_USUAL_DURATION, _USUAL_DEATHS_DELAY = 9, (13, 9)
_DEFAULT = "the default, a COVID-19 value"


class DurationModel(LinearModel, name="duration"):
    """Infections of fixed or random length, with deaths as their outflow, as a statsmodels ``MLEModel``.

    Parameters
    ----------
    data : Panel or Series
        One region. Deaths and tests are columns of the panel.
    deaths : str, optional
        A column of new or cumulative deaths.
    duration : days, (mean, sd), path or probabilities, optional
        How long an infection lasts; 9 days by default. It sets the generation time too.
    deaths_delay : days, (mean, sd), path or probabilities, optional
        From the end of an infection to the report of the death: none if ``duration`` is given, else (13, 9).
    delay : days, (mean, sd), path or probabilities, optional
        From infection to the report of a case. By default cases are detected at a constant rate while they last.

    Notes
    -----
    With n the new infections, I those under way, and L the duration, whose mean is ℓ::

        I_t = Σ_j P(L ≥ j) n_t−j        n_t = b_t I_t        R_t = ℓ b_t
        k_t = τ I_t                     d_t = π Σ_j P(L = j) n_t−j

    The model is linear in the growth g = Δlog n. With the generation time w_j = P(L ≥ j) / ℓ, whose mean is 1 / γ,
    the state is 1 + Σ_j P(generation time > j) g_t−j. Rt follows from it exactly while growth is steady, and to first
    order while it changes. That state moves as R does in ``GrowthModel``, and the growth of cases and of deaths have
    the errors of ``SignalsModel``. κ = τ / π drops out of growth rates, so Rt does not rest on it; see ``kappa``.
    rho is sought from 0.8 up.

    References
    ----------
    Schrimpf, P. (2020). CovidRt.jl. https://github.com/schrimpf/CovidRt.jl
    Rt moves as in that work's growth model.

    Examples
    --------
    >>> import rtss
    >>> model = rtss.DurationModel(rtss.read_panel("example", only="Alder"), deaths="deaths", weekday=True)
    >>> "sigma_drift.deaths" in model.fit().params
    True
    """

    def __init__(
        self, data: Panel | pd.Series, *, duration: o.Duration = None, **options: Unpack[SeriesOptions]
    ) -> None:
        deaths, deaths_delay, delay = options.get("deaths"), options.get("deaths_delay"), options.get("delay")
        panel, length = one_region(data), _as_duration(duration)
        generation = Distribution(np.append(0, _beyond(length.pmf)) / length.mean)
        to_report = generation if delay is None else as_delay(delay)
        to_notice = as_delay(0 if deaths_delay is None else deaths_delay, "deaths_delay")
        if duration is None and deaths_delay is None:
            to_notice = Distribution(as_delay(_USUAL_DEATHS_DELAY).pmf, _DEFAULT)
        self._mean_duration = length.mean
        self._delays = {"cases": to_report.pmf, "end": length.pmf}
        if deaths is not None:
            self._delays["deaths"] = np.convolve(length.pmf, to_notice.pmf)

        equations = SeriesEquations(panel, self._delays, options, _beyond(generation.pmf) / generation.mean)
        equations.add_cases()
        if deaths is not None:
            equations.add_count("deaths", deaths)
        equations.check_counts()

        ending = f"deaths reported after a further {to_notice}" if to_notice.mean else "deaths as infections end"
        assumptions = [
            f"infections whose length has {length}",
            "cases detected throughout an infection" if delay is None else f"delay with {to_report}",
            *equations.assumptions,
            *([] if deaths is None else [ending]),
        ]
        spec = equations.specification(
            SLOW_RHO,
            link=GrowthLink(1 / generation.mean, generation),
            label="Duration model",
            assumptions=assumptions,
            cases_delay=equations.system.response(to_report.pmf),
        )
        super().__init__(spec, duration=length, deaths_delay=to_notice, delay=to_report)

    @property
    def kappa(self) -> float:
        """κ = τ / π, so that there are 1 / (κ ℓ) deaths for each case.

        Cases put off by the delay of deaths, and deaths put off by that of cases, stem from the same infections.
        So their ratio gives κ, whatever Rt is.
        """
        if (column := self.options.get("deaths")) is None:
            raise OptionError("kappa compares cases with deaths. Name their column with deaths=.")
        cases = self._put_off(self.spec.panel, self._delays["deaths"])
        deaths = self._put_off(with_counts(self.spec.panel, column), self._delays["cases"])
        both = (cases + deaths).loc[self.spec.dates].dropna().index
        if not deaths[both].sum() > 0:
            raise DataError("kappa needs deaths, on days that follow a whole delay's worth of cases. Give more days.")
        return float(cases[both].sum() / deaths[both].sum() / self._mean_duration)

    def _put_off(self, panel: Panel, delay: Floats) -> pd.Series:
        days = region_reports(panel, zeros=self.options.get("zeros", "auto"))
        daily = (days["counts"] / days["covers"]).iloc[report_days(days["covers"].to_numpy())].set_axis(days.index)
        return daily.interpolate(limit_area="inside").rolling(len(delay)).apply(delay[::-1].dot, raw=True)


def _as_duration(spec: DistributionSpec | None) -> Distribution:
    length = as_delay(_USUAL_DURATION if spec is None else spec, "duration", first_day=1)
    if length.pmf[0] > 0:
        raise DataError(
            f"duration has probability {length.pmf[0]:.3g} on day 0, but an infection lasts a day at least. "
            "Move that mass to day 1."
        )
    return Distribution(length.pmf, _DEFAULT) if spec is None else length


def _beyond(pmf: Floats) -> Floats:
    """The probability of more than 0, 1, 2 ... days."""
    return np.cumsum(pmf[:0:-1])[::-1]
