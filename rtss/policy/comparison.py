"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from rtss.errors import OptionError, check_choice, check_level
from rtss.output.regression_tables import STARS, Column, RegressionTable
from rtss.policy.event_study import EventStudy
from rtss.policy.reporting import ASSOCIATIONS, UNITS
from rtss.policy.results import PolicyResults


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
    scale : {"growth", "r"}
        Whether regressions show changes in the daily growth rate or in R. State-space fits keep their own scale.
    level
        Of the intervals in the plot and in ``to_frame``.
    digits
        Decimal places. A smaller number gets more, to show two figures of its standard error.
    stars
        The p-values below which an estimate gains a star; empty for none.
    region_effects
        Show each region's effect a_s, as a daily growth rate.
    r_under
        Show each region's R under these policies; an empty list gives its baseline R.
    """
    check_choice("scale", scale, UNITS)
    check_level(level)
    if not isinstance(fits, Mapping):
        fits = {f"({at})": fit for at, fit in enumerate(fits if isinstance(fits, list | tuple) else [fits], 1)}
    if not fits:
        raise OptionError("The table has no fit. Give one, a list, or a dict by heading.")
    if (region_effects or r_under is not None) and not any(isinstance(fit, PolicyResults) for fit in fits.values()):
        raise OptionError("Only a policy regression has region effects and R by region. Leave those options out.")
    columns = []
    for heading, fit in fits.items():
        if isinstance(fit, PolicyResults | EventStudy):
            column = fit._column(str(heading), level, scale)
        else:
            column = _state_space_column(str(heading), fit, level)
        if isinstance(fit, PolicyResults):
            column = _with_regions(column, fit, level, region_effects, r_under)
        columns.append(column)
    own_notes = [notes] if isinstance(notes, str) else list(notes)
    return RegressionTable(columns, labels or {}, title, own_notes, level, digits, stars)


def _with_regions(
    column: Column, fit: PolicyResults, level: float, effects: bool, r_under: Sequence[str] | None
) -> Column:
    tables, notes = [], list(column.notes)
    if effects:
        tables.append(fit._region_effects(level).rename("Region effect: {}".format))
    if r_under is not None:
        policies = [r_under] if isinstance(r_under, str) else r_under
        name = f"R under {' and '.join(policies)}" if policies else "Baseline R"
        tables.append(fit.r_under(policies, level=level).rename(lambda region: f"{name}: {region}"))
        notes.insert(0, f"R rests on the {fit._link}.")
    return replace(column, by_region=pd.concat(tables), notes=notes) if tables else column


def _state_space_column(heading: str, fit: Any, level: float) -> Column:
    if not hasattr(fit, "parameter_table"):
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
    inner = getattr(fit, "_common", fit)
    model = getattr(fit, "model", None)
    nobs = getattr(inner, "nobs", None)
    facts = {
        "Model": model.capitalize() if isinstance(model, str) else "State space",
        "Observations": "" if nobs is None else f"{int(nobs):,}",
        "Regions": f"{len(fit.regions):,}" if hasattr(fit, "regions") else "",
        "Standard errors": "Posterior sd" if "r_hat" in table else "Likelihood",
        "Log-likelihood": f"{fit.llf:,.1f}" if hasattr(fit, "llf") and "r_hat" not in table else "",
    }
    own_notes = [str(note) for note in getattr(inner, "notes", ()) if "associations" not in str(note)]
    notes = [getattr(fit, "assumptions", ""), *own_notes, ASSOCIATIONS]
    if failures := getattr(fit, "failures", None):
        notes.insert(1, f"Not fitted: {', '.join(failures)}.")
    unit = getattr(inner, "_effect_unit", "R")
    return Column(heading, table, unit, facts, [note for note in notes if note])
