"""The signals model and its options."""

from typing import Unpack

import pandas as pd

from rtss import options as o
from rtss.epidemic.delays import GrowthLink, as_delay, count_delay
from rtss.epidemic.panel import Panel
from rtss.errors import OptionError, listing
from rtss.models.linear import LinearModel, one_region
from rtss.models.linear.specification import RHO, SLOW_RHO
from rtss.models.signals.equations import SeriesEquations, SeriesOptions, check_needs


class SignalsOptions(SeriesOptions, o.Link):
    """What the signals model has in common with other models."""


class SignalsModel(LinearModel, name="signals"):
    """One Rt, measured by cases, deaths, admissions and other signals, as a statsmodels ``MLEModel``.

    Parameters
    ----------
    data : Panel or Series
        One region. The other series are columns of the panel.
    deaths, admissions : str, optional
        Columns of new or cumulative counts.
    signals : str or sequence of str
        Columns that move with the same day's Rt, such as mobility, in any units.
    cases_drift : bool
        Let the share of infections that become cases drift, so that deaths or admissions can overrule the cases.
    delay : days, (mean, sd), path or probabilities, optional
        From infection to the report of a case. Without it, Rt is dated by that report.
    deaths_delay, admissions_delay : days, (mean, sd), path or probabilities, optional
        From infection, by default (22, 9) and (11, 5). Where Rt is dated by the report of a case they run from
        that report, by default (14, 9) and (3, 3).

    Notes
    -----
    R is that of ``GrowthModel``, and R̄ is its mean over a series' own delay::

        cases        Δlog k_t = γ (R̄_t − 1) + elasticity Δlog tests_t + Δε_t      ε ~ N(0, sigma_k²)
        deaths       Δlog d_t = γ (R̄_t − 1) + η_t + Δε_t      η ~ N(0, sigma_drift²), ε ~ N(0, sigma_noise² + 1/d_t)
        a signal     m_t      = a + loading R_t + weekday + v_t + ε_t      v_t = rho v_t−1 + η_t, ε ~ N(0, sigma_noise²)

    Admissions are as deaths. Both are summed over days until they reach 10. ``endog`` holds each count's growth per
    day since its previous report or sum, and each signal's change since its previous value, so that ``a`` drops out.
    The weekday effects are N(0, sigma_weekday²). With a signal, or without the cases, R's rho is sought from 0.8 up.

    References
    ----------
    Schrimpf, P. (2020). CovidRt.jl. https://github.com/schrimpf/CovidRt.jl
    The equation of the cases is that work's growth model.

    Examples
    --------
    >>> import rtss
    >>> alder = rtss.read_panel("example", only="Alder")
    >>> results = rtss.SignalsModel(alder, tests="tests", elasticity="estimate", weekday=True).fit()
    >>> bool(results.params["elasticity"] > 0)
    True
    """

    def __init__(
        self,
        data: Panel | pd.Series,
        *,
        admissions: o.Admissions = None,
        admissions_delay: o.AdmissionsDelay = None,
        signals: o.Signals = (),
        ignore_cases: o.IgnoreCases = False,
        cases_drift: o.CasesDrift = False,
        **options: Unpack[SignalsOptions],
    ) -> None:
        deaths, delay = options.get("deaths"), options.get("delay")
        check_needs("admissions_delay", admissions_delay, "admissions", admissions)
        counts = {
            name: column for name, column in (("deaths", deaths), ("admissions", admissions)) if column is not None
        }
        _check_cases(ignore_cases, cases_drift, options.get("tests"), bool(counts))
        if options.get("weekday") and ignore_cases:
            raise OptionError("weekday is a pattern in the cases, which ignore_cases leaves out. Give one of the two.")
        link, panel = GrowthLink.choose(**o.among(options, o.Link)), one_region(data)
        signals = [signals] if isinstance(signals, str) else list(signals)
        given = {"deaths": options.get("deaths_delay"), "admissions": admissions_delay}
        from_infection = ignore_cases or delay is not None
        delays = {name: count_delay(name, given[name], from_infection) for name in counts}
        to_report = as_delay(0 if delay is None else delay)

        pmfs = {name: distribution.pmf for name, distribution in delays.items()}
        equations = SeriesEquations(panel, pmfs if ignore_cases else {"cases": to_report.pmf, **pmfs}, options)
        if not ignore_cases:
            equations.add_cases(cases_drift)
        for name, column in counts.items():
            equations.add_count(name, column)
        equations.check_counts()
        for column in signals:
            equations.add_signal(column)

        cases = f"delay with {to_report}" if from_infection else "no delay, so Rt is dated by report"
        assumptions = [
            "cases left out" if ignore_cases else cases,
            *equations.assumptions,
            *(f"{name} after {distribution}" for name, distribution in delays.items()),
            *([f"also measured by {listing(signals)}, so the bands may be too narrow"] if signals else []),
        ]
        spec = equations.specification(
            SLOW_RHO if signals or ignore_cases else RHO,
            link=link,
            label="Signals model",
            assumptions=assumptions,
            cases_delay=to_report.pmf,
            rests_on_cases=not ignore_cases,
            mixes_theta=bool(signals),
        )
        read = {f"{name}_delay": distribution for name, distribution in delays.items()}
        super().__init__(spec, generation_time=link.generation_time, delay=to_report, **read)


def _check_cases(ignore_cases: bool, cases_drift: bool, tests: str | None, other_counts: bool) -> None:
    if (ignore_cases or cases_drift) and not other_counts:
        option = "ignore_cases" if ignore_cases else "cases_drift"
        raise OptionError(f"With {option}, another count must give Rt its level. Give --deaths or --admissions.")
    if ignore_cases and (cases_drift or tests is not None):
        option = "cases_drift" if cases_drift else "tests"
        raise OptionError(f"{option} bears only on the cases, which ignore_cases leaves out. Give one of the two.")
