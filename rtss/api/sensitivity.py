"""A state-space model's effects of policies, refitted under other choices."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.panel import Panel
from rtss.errors import FitError, first_reasons
from rtss.inference.clusters import find_clusters
from rtss.inference.sensitivity import AS_FITTED, DELAY, GENERATION_TIME, LEFT_OUT, Refits, other_delays, other_links
from rtss.models.base import model_class
from rtss.runtime.parallel import Run


def model_refits(
    model: str, panel: Panel, options: Mapping[str, Any], link: GrowthLink, fitted: pd.DataFrame, level: float, run: Run
) -> Refits:
    """The ``fitted`` table; and whole fits with other delays and generation times, and without each cluster."""
    chosen = model_class(model)
    known = chosen.option_names()

    def refit(panel: Panel, **changed: Any) -> pd.DataFrame:
        given = {**options, "placebo": 0, **changed}
        fit = chosen.fit_panel(panel, run, **{name: given[name] for name in known if given.get(name) is not None})
        if not fit.regions:
            raise FitError(first_reasons(fit.failures))
        results: Any = fit.pooled or next(iter(fit.regions.values()))
        return results.parameter_table(level)

    refits: dict[tuple[str, str], Any] = {(AS_FITTED, ""): lambda: fitted}
    for name, delay in other_delays(options.get("delay")) if "delay" in known else ():
        refits[DELAY, name] = partial(refit, panel, delay=delay)
    for name, other in other_links(link):
        gamma = None if other.generation_time else other.gamma
        refits[GENERATION_TIME, name] = partial(
            refit, panel, generation_time=other.generation_time, gamma=gamma, disease=None
        )
    labels = find_clusters(panel, options, options.get("cluster")).labels
    for group in labels.unique() if labels.nunique() > 1 else ():
        refits[LEFT_OUT, str(group)] = partial(refit, panel.select(only=labels.index[labels != group]))
    return refits
