"""Whether adoption followed something that a fit does not hold fixed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from rtss.covariates.feedback import (
    DEPLETION,
    TRIGGER,
    WEEK,
    by_region,
    concern,
    feedback_names,
    feedback_scales,
    feedback_terms,
    recent_cases,
    recent_growth,
)
from rtss.covariates.regressors import as_terms, strengths, weakest
from rtss.epidemic.counts import Floats
from rtss.epidemic.panel import Panel, with_counts
from rtss.inference.clusters import Clusters

# Ranks among fewer adopters cannot reach significance.
_FEWEST_ADOPTERS = 4
# Each further series makes the test of the others weaker.
_MOST_SERIES = 4
# Columns with fewer values are codes or levels, and not counts.
_FEWEST_VALUES = 20


def trigger_p_values(panel: Panel, terms: pd.DataFrame, options: Mapping[str, Any], level: Clusters) -> pd.DataFrame:
    """By series and sign, for each policy: whether the clusters that adopt rank above those that adopt later.

    The signs are the level and the growth of the cases, and of the file's other counts, less what the fit's controls
    explain of them. The test is Cox's score test, one-sided. It is NaN where the controls leave nothing.
    """
    strength = strengths(panel, options["policies"], options.get("fill"))
    population, others = options.get("population"), as_terms(options.get("feedback_on") or ())
    signs = {}
    for name, series in [("cases", panel), *islice(_other_counts(panel, others), _MOST_SERIES + len(others))]:
        recent = recent_cases(series, None)
        for sign, people in (("more", population), ("faster growth of", None)):
            seen = concern(recent, feedback_scales(series, people)["typical"].reindex(recent.index, level="region"))
            signs[name, sign] = seen if sign == "more" else seen - by_region(seen).shift(WEEK)
    covariates = terms.drop(columns=[*strength, *feedback_names(others)], errors="ignore")
    seen = feedback_terms(panel, bool(options.get("feedback")), population, others)
    # Depletion follows the cases closely enough to hide them from the test, but does not hold them fixed.
    controls = [seen.drop(columns=DEPLETION, errors="ignore"), by_region(covariates).shift()]
    controls += [recent_growth(panel)] * (TRIGGER in terms)

    regions, dates = (strength.index.get_level_values(name) for name in ("region", "date"))
    in_force = (strength > strength.apply(weakest)).where(strength.notna()).astype(float)
    columns = pd.concat([in_force, *signs.values(), *controls], axis=1, ignore_index=True)
    means = columns.groupby([dates, level.codes(regions)]).mean()
    grid = means.reindex(pd.MultiIndex.from_product(means.index.levels)).to_numpy().reshape(*means.index.levshape, -1)
    policies, tested, held = np.split(grid, np.cumsum([strength.shape[1], len(signs)]), axis=2)
    found = {name: _p_values(policies[..., at], tested, held) for at, name in enumerate(strength)}
    return pd.DataFrame(found, pd.MultiIndex.from_tuples(signs, names=["series", "sign"]))


def _other_counts(panel: Panel, named: list[str]) -> Iterator[tuple[str, Panel]]:
    """The series that are named, and the file's other columns that look like counts of something besides the cases."""
    yield from ((name, with_counts(panel, name)) for name in named)
    for name, column in panel.columns.select_dtypes("number").drop(columns=[*named, "cases"], errors="ignore").items():
        values = column.dropna()
        counts = values.nunique() >= _FEWEST_VALUES and ((values >= 0) & (values % 1 == 0)).all()
        # A limit on gatherings is a whole number too, but stays as it is for weeks.
        counts = counts and (by_region(values).diff()[values > 0] != 0).mean() > 0.25
        if counts and all(values.groupby(level=by, observed=True).std().median() > 0 for by in ("region", "date")):
            series = with_counts(panel, name)
            if not np.isclose(series.counts["cases"], panel.counts["cases"], equal_nan=True).mean() > 0.9:
                yield str(name), series


def _p_values(in_force: Floats, signs: Floats, controls: Floats) -> Floats:
    """The arrays are by date and cluster, and then by sign or control. Every imposition counts, not only the first."""
    # From the second day on.
    starts = (in_force[:-1] <= 0.5) & (in_force[1:] > 0.5)
    waiting = (in_force[:-1] <= 0.5) & np.maximum.accumulate(starts[::-1])[::-1]
    days, p_values = np.flatnonzero(starts.any(axis=1)), np.full(signs.shape[2], np.nan)
    if starts.sum() < _FEWEST_ADOPTERS:
        return p_values
    for at in range(len(p_values)):
        day, cluster = np.nonzero(waiting[days] & np.isfinite(signs[days + 1, :, at]))
        rows = days[day] + 1, cluster
        values = pd.DataFrame(np.column_stack([signs[rows][:, at], controls[rows]]))
        sign, held = np.split((values - values.groupby(day).transform("mean")).fillna(0).to_numpy(), [1], axis=1)
        left = (sign - held @ np.linalg.lstsq(held, sign)[0])[:, 0]
        if not left @ left > 1e-10 * np.square(sign).sum():
            continue
        ranks = pd.Series(left).groupby(day).rank(pct=True)
        ranks -= ranks.groupby(day).transform("mean")
        adopts = pd.Series(starts[days[day], cluster])
        by_day = adopts.groupby(day)
        if (variance := (ranks.groupby(day).var() * by_day.sum() * (1 - by_day.mean())).sum()) > 0:
            p_values[at] = ndtr(-ranks[adopts].sum() / np.sqrt(variance))
    return p_values
