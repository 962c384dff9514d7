"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from rtss.covariates.feedback import feedback_names
from rtss.epidemic.panel import Panel
from rtss.errors import OptionError, check_choice, check_level
from rtss.inference.checks import Checks
from rtss.output.regression_tables import STARS, Column, RegressionTable
from rtss.policy.reporting import UNITS, GrowthEffects
from rtss.policy.results import PolicyResults
from rtss.policy.sample import design_facts


@runtime_checkable
class _HasParameters(Protocol):
    """What the table takes of the interface that all results have. The models lie above this package."""

    assumptions: str
    effect_unit: str
    fit_notes: Sequence[Any]
    nobs: int
    llf: float

    def parameter_table(self, level: float) -> pd.DataFrame: ...


@runtime_checkable
class _HasRegions(Protocol):
    """What ``Estimates`` has besides."""

    model: str
    panel: Panel
    regions: list[str]
    options: Mapping[str, Any]
    pooled: Any
    results: Mapping[str, Any]

    def failure_lines(self) -> list[str]: ...


def regression_table(
    fits: Any,
    *,
    labels: Mapping[str, str] | None = None,
    title: str = "",
    notes: str | Sequence[str] = (),
    scale: str = "growth",
    level: float = 0.95,
    digits: int = 3,
    stars: Sequence[float] = STARS,
    intervals: bool = False,
    nuisance: bool = False,
    latex_labels: Mapping[str, str] | None = None,
    region_effects: bool = False,
    r_under: Sequence[str] | None = None,
) -> RegressionTable:
    """A table with one column for each fit, to print, plot, or write with ``to_file``.

    Parameters
    ----------
    fits
        One fit, a list, or a dict by heading. A fit is a policy regression, an event study, or a state-space
        fit with one set of parameters: pooled ``Estimates``, or a model's results.
    labels
        Words to show in the place of terms, or of the rows below them.
    title, notes
        Text above the table, and further notes below.
    scale : {"growth", "week", "r"}
        Whether regressions show changes in the daily growth rate, in the weekly one, or in R. State-space fits
        keep their own scale.
    level
        Of the intervals.
    digits
        Decimal places. A smaller number gets more, to show two figures of its standard error.
    stars
        The p-values below which an estimate gains a star; empty for none.
    intervals
        Show intervals in the place of standard errors.
    nuisance
        Also show the feedback terms, and a state-space fit's variances and constants. ``to_frame`` always has them.
    latex_labels
        LaTeX code for a row or a heading, which ``as_latex`` writes as it stands. ``labels`` are always text.
    region_effects
        Show each region's effect a_s, as a daily growth rate; and of a renewal fit, the effects that are ``varying``.
    r_under
        Show each region's R under these policies; an empty list gives its baseline R.

    Examples
    --------
    >>> import rtss
    >>> panel = rtss.read_panel("example")
    >>> plain = rtss.PolicyRegression(panel, policies="mask_mandate").fit()
    >>> dated = rtss.PolicyRegression(panel, policies="mask_mandate", date_effects=True).fit()
    >>> table = rtss.regression_table({"Regions": plain, "Two-way": dated}, scale="r")
    >>> table.to_frame()["column"].tolist()
    ['Regions', 'Two-way']
    """
    check_choice("scale", scale, UNITS)
    check_level(level)
    if not isinstance(fits, Mapping):
        fits = {f"({at})": fit for at, fit in enumerate(fits if isinstance(fits, list | tuple) else [fits], 1)}
    if not fits:
        raise OptionError("The table has no fit. Give one, a list, or a dict by heading.")
    if not any(isinstance(fit, PolicyResults) for fit in fits.values()):
        varying = any(getattr(fit, "options", {}).get("varying") for fit in fits.values())
        if r_under is not None or (region_effects and not varying):
            raise OptionError("Only a policy regression has region effects and R by region. Leave those options out.")
    columns = []
    for heading, fit in fits.items():
        if isinstance(fit, PolicyResults):
            columns.append(fit.as_column(str(heading), level, scale, region_effects, r_under))
        elif isinstance(fit, GrowthEffects):
            columns.append(fit.as_column(str(heading), level, scale))
        else:
            columns.append(_state_space_column(str(heading), fit, level, region_effects))
    own_notes = [notes] if isinstance(notes, str) else list(notes)
    return RegressionTable(
        columns,
        labels or {},
        title,
        own_notes,
        level,
        digits,
        stars,
        intervals=intervals,
        nuisance=nuisance,
        latex_labels=latex_labels,
    )


def _state_space_column(heading: str, fit: object, level: float, region_effects: bool) -> Column:
    if not isinstance(fit, _HasParameters):
        raise OptionError(
            f"Column {heading} is a {type(fit).__name__}, which has no parameter_table. Give the results of "
            "fit(), or of rtss.estimate."
        )
    table = fit.parameter_table(level)
    if table.index.nlevels > 1:
        raise OptionError(
            f"The regions of column {heading} were fitted apart, so each has its own parameters. Pool them with "
            "--pool (pool=True), or give one region's results."
        )
    sampled = "r_hat" in table
    facts = {"Model": "State space", "Observations": f"{int(fit.nobs):,}", "Regions": ""}
    holder: Any = fit
    notes, simulated, options = fit.fit_notes, False, {}
    if isinstance(fit, _HasRegions):
        # A table has no room for what is said of single regions, unless it is a warning.
        notes = [*fit.failure_lines(), *(note for note in notes if note.region is None or note.warning)]
        facts |= {"Model": fit.model.capitalize(), "Regions": f"{len(fit.regions):,}", **design_facts(fit.options)}
        simulated, options = fit.panel.simulated, dict(fit.options)
        holder = fit.pooled or next(iter(fit.results.values()))
    checks: Checks = getattr(holder, "checks", None) or Checks()
    kind = "posterior sd" if sampled else getattr(holder, "cov_type", "classical")
    clustered = kind in ("clustered", "jackknife")
    facts["Standard errors"] = kind.capitalize() if clustered or sampled else "Likelihood"
    facts["Clusters"] = str(checks.clusters) if clustered and checks.clusters else ""
    facts["Log-likelihood"] = "" if sampled else f"{fit.llf:,.1f}"
    shown = [
        *filter(None, [fit.assumptions.removesuffix(" Simulated data.")]),
        *getattr(holder, "method_notes", ()),
        *checks.reader_notes(),
        *["The data are simulated."] * simulated,
    ]
    by_region = None
    if region_effects and options.get("varying"):
        by_region = holder.region_effects(level)
        by_region.index = [f"{term}: {region}" for term, region in by_region.index]
    return Column(
        heading,
        table,
        fit.effect_unit,
        facts | checks.facts(),
        shown,
        by_region=by_region,
        simulated=simulated,
        background=feedback_names(options.get("feedback_on")),
        advice=[note for note in dict.fromkeys(map(str, notes)) if note not in shown],
        untested=checks.untested,
        on_bounds=getattr(fit, "on_bounds", ()),
    )
