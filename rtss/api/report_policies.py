"""The report's policies: each one's effect on Rt, the checks that it failed, and its event study."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rtss.covariates.policies import parse_policies
from rtss.covariates.regressors import regressors
from rtss.epidemic.panel import Panel
from rtss.errors import DataError, DataWarning, FitError, OptionError
from rtss.inference.checks import SIZE
from rtss.output.regression_tables import RegressionTable
from rtss.output.report_html import PolicyPart, PolicySection
from rtss.output.report_text import for_reader
from rtss.policy.event_study import EventStudy
from rtss.policy.regression import credible_fit
from rtss.policy.results import PolicyResults
from rtss.prediction.forecasts import PolicyEffects


def policy_section(
    panel: Panel, policies: Sequence[str], options: dict[str, Any]
) -> tuple[PolicySection, PolicyEffects]:
    """What the page says of the policies, and their effects for the forecast."""
    results = credible_fit(panel, policies=policies, **options)
    column = results.as_column("Rt", scale="r")
    table = RegressionTable([replace(column, notes=[for_reader(note) for note in column.notes])]).as_html()
    strengths = regressors(panel, policies=policies)
    names = [policy.name for policy in parse_policies(panel, policies)]
    parts = [
        _part(results, name, column.table.loc[name], strengths[name].dropna().isin([0, 1]).all()) for name in names
    ]
    effects = column.table.loc[names]
    # The covariance matters only where two policies change within one forecast.
    variances = pd.DataFrame(np.diag(effects["std_error"] ** 2), names, names)
    ahead = PolicyEffects({**options, "policies": policies}, lambda _: (effects["estimate"], variances), False)
    return PolicySection(parts, table), ahead


def _part(results: PolicyResults, name: str, effect: pd.Series, is_switch: bool) -> PolicyPart:
    findings = results.checks.findings
    own = [finding for finding in findings if finding.policy in ("", name)]
    # A warning that is of no check, such as that of few regions, holds for every policy.
    failed = {text: "sample" for text in results.doubts if text not in results.checks.doubts}
    failed |= {finding.text: finding.name for finding in own if finding.passed is False}
    passed = list(dict.fromkeys(finding.name for finding in own if finding.passed))
    part = PolicyPart(name, effect["estimate"], effect["lower"], effect["upper"], is_switch, failed, passed)
    try:
        study = results.event_study(name)
    except (DataError, FitError, OptionError) as error:
        warnings.warn(f"No event study of {name}: {error}", DataWarning, stacklevel=4)
        return replace(part, no_study=str(error))
    if (test := study.pretrend_test) is not None and test.p_value < SIZE:
        text = (
            f"Pre-trend check failed: regions were on different paths before {name} began ({test}), so the effect "
            "may be that difference going on."
        )
        failed[text] = "pre-trend"
    elif test is not None and test.p_value >= SIZE:
        passed.append("pre-trend")
    return replace(part, failed=failed, passed=passed, periods=_periods(study))


def _periods(study: EventStudy) -> list[dict[str, Any]]:
    """The change in Rt in each period, with None for what is not known. A reference period is 0 by definition."""
    table = study.periods.join(study.effects_on_r())
    table["estimate"] = table["estimate"].mask(table["reference"], 0)
    table = table[["first_day", "estimate", "lower", "upper", "reference"]].replace([np.inf, -np.inf], np.nan)
    return table.astype(object).where(table.notna(), None).reset_index(names="term").to_dict("records")
