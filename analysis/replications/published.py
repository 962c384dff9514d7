"""What the replications of European studies share: effects as reductions in Rt, beside the published ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rtss.epidemic.delays import GrowthLink


def reduction(fit: Any, terms: Sequence[str], generation_time: tuple[float, float]) -> str:
    """The change in Rt with these policies together, and its 95% interval. One in growth is taken about Rt = 1."""
    if fit.effect_unit == "log R":
        test = fit.t_test(fit.params.index.isin(terms).astype(float))
        ends = np.append(test.effect, test.conf_int())
    else:
        rt = GrowthLink.choose(None, generation_time).rt
        growth = fit.sum_of_effects(terms).loc["growth", ["estimate", "lower", "upper"]].to_numpy()
        ends = np.log(rt(growth / 2) / rt(-growth / 2))
    return "{:+.0%} ({:+.0%} to {:+.0%})".format(*np.expm1(ends))


def beside(
    fits: Mapping[str, Any], published: Mapping[str, tuple[Sequence[str], str]], generation_time: tuple[float, float]
) -> str:
    """A row for each fit. ``published`` has, by name, the policies that are summed and the paper's figure."""
    rows = {"Published": {name: figure for name, (_, figure) in published.items()}}
    for title, fit in fits.items():
        rows[title] = {name: reduction(fit, terms, generation_time) for name, (terms, _) in published.items()}
        rows[title]["Checks failed"] = fit.checks.facts()["Checks failed"]
    return pd.DataFrame(rows).T.fillna("").to_string()
