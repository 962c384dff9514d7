"""Rt from the daily growth of the counts."""

from typing import Unpack

import pandas as pd

from rtss import options as o
from rtss.covariates.outcomes import report_growth, reports_for_logs
from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.panel import Panel
from rtss.errors import check_choice
from rtss.models.linear import (
    GrowthOptions,
    LinearModel,
    Specification,
    add_count_growth,
    add_weekday_pattern,
    count_noise,
    one_region,
    sample_dates,
)
from rtss.statespace.system import System


class GrowthModel(LinearModel, name="growth"):
    """The Kalman model of Δlog k, the growth of new counts, as a statsmodels ``MLEModel``.

    Parameters
    ----------
    data : Series or Panel
        One region's new counts, by date.
    gamma : float, optional
        The reciprocal of the serial interval; 1/7 by default. The posterior estimates it unless it is given.
    errors : {"differenced", "independent"}
        The exact error ε_t − ε_t−1, or white noise of the same variance.
    floor : float, optional
        Take every count as it stands, and log(max(k, floor)). By default zeros, corrections and backlogs are
        missing, and a report of several days is read as their sum.
    weekday : bool
        Give each weekday its own slowly changing effect on log k, with standard deviation ``sigma_weekday``.
    delay : days, (mean, sd), path or probabilities, optional
        From infection to report. It spreads the policies and covariates over the reports; Rt stays dated by report.

    Notes
    -----
    ::

        Δlog k_t = γ (R_t − 1) + ε_t − ε_t−1      ε ~ N(0, sigma_k²)
        R_t      = X_t α + r_t
        r_t      = rho r_t−1 + u_t                u ~ N(0, sigma_r²)
        r_1      ~ N(X0 α0, sigma_r0²)

    ``endog`` is Δlog k, from the first day on which it is known. Across missing days and reports of several
    days it is the growth per day since the previous report, which measures the mean R of the days between.

    References
    ----------
    Schrimpf, P. (2020). CovidRt.jl. https://github.com/schrimpf/CovidRt.jl

    Examples
    --------
    >>> import rtss
    >>> alder = rtss.read_panel("example", only="Alder")
    >>> results = rtss.GrowthModel(alder, weekday=True, generation_time=(4.8, 2.3)).fit()
    >>> list(results.rt().columns[:3])
    ['rt', 'rt_lower', 'rt_upper']
    """

    _term_options = (*LinearModel._term_options, "delay")

    def __init__(
        self,
        data: Panel | pd.Series,
        *,
        errors: o.Errors = "differenced",
        weekday: o.Weekday = False,
        **options: Unpack[GrowthOptions],
    ) -> None:
        check_choice("errors", errors, ("differenced", "independent"))
        link, panel = GrowthLink.choose(**o.among(options, o.Link)), one_region(data)
        growth, tests = o.among(options, o.Growth), options.get("tests")
        reports = report_growth(panel, **growth)
        system = System(sample_dates(panel))
        series = add_count_growth(system, "growth", reports, errors=errors)
        if tests is not None:
            system.offset(series, reports["tests_growth"][reports["in_sample"]])
        parameters = [count_noise(), *([add_weekday_pattern(system, series, reports)] if weekday else [])]
        spec = Specification.of(
            panel,
            reports_for_logs(panel, None, growth["floor"], growth["zeros"]),
            system,
            parameters,
            link=link,
            label="Growth model" + " (with weekday effects)" * weekday,
            columns=[] if tests is None else [tests],
            measures_growth=True,
            ignores_weekdays=not weekday,
        )
        super().__init__(spec, generation_time=link.generation_time)
