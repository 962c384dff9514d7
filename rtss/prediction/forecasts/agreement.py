"""Why a forecast goes the other way from the Rt on show, where it does."""

from __future__ import annotations

import numpy as np
import pandas as pd

from rtss.epidemic.counts import Floats, Integers
from rtss.epidemic.flags import has_flag
from rtss.epidemic.trends import DECLINING, GROWING, trend_of
from rtss.prediction.forecasts.draws import WITHOUT, Draws
from rtss.prediction.forecasts.history import MONTH, WEEK, period_edges

_LATE_REPORTS = "late reports are expected to add to the latest"
_POLICY = "of a change of policy"
# A forecast that is within this share of the latest period is level.
_LEVEL = 0.05


def disagreement(draws: Draws, table: pd.DataFrame, step: float, days: int) -> str:
    """A sentence if the median of a whole period ahead goes against the trend of the Rt table; otherwise nothing.

    It is compared with the latest period as that was reported, and the cause that pulls hardest is named.
    """
    trend = trend_of(table["prob_growing"].iloc[-1])
    side = (trend in GROWING) - (trend in DECLINING)
    edges = period_edges(draws.origin, step, -1, int(days // min(step, 28)))
    recent, edges = table.iloc[edges[0] :], edges[1:][edges[1:] <= days]
    if not side or len(edges) < 2 or recent["cases"].isna().all() or "incomplete" in recent["flag"].iloc[-1]:
        return ""
    reported = recent["cases"].sum()
    latest = reported / (recent["cases"].notna() | has_flag(recent["flag"], "accumulated")).sum()
    means = _mean_days(draws.paths["cases"], edges)
    against = np.flatnonzero(side * (np.median(means, axis=0) - latest) < -_LEVEL * latest)
    if not len(against):
        return ""
    at = against[0]
    causes = {cause: parts[at] for cause, parts in draws.causes.items()}
    if "nowcast" in recent:
        causes[_LATE_REPORTS] = _log_ratio(recent["nowcast"].sum(), reported)
    if (without := draws.paths.get("cases" + WITHOUT)) is not None:
        causes[_POLICY] = _log_ratio(means[:, at].mean(), _mean_days(without, edges)[:, at].mean())
    period = {WEEK: "week", MONTH: "month"}.get(step, "period")
    when = f"next {period}" if at == 0 else f"{at + 1} {period}s ahead"
    return (
        f"Rt is {'above' if side > 0 else 'below'} 1, yet the forecast for {when} is "
        f"{'lower' if side > 0 else 'higher'} than the latest {period}, "
        f"because {min(causes, key=lambda cause: side * causes[cause])}."
    )


def _mean_days(paths: Floats, edges: Integers) -> Floats:
    return np.add.reduceat(paths[:, : edges[-1]], edges[:-1], axis=1) / np.diff(edges)


def _log_ratio(one: float, other: float) -> float:
    return float(np.log(one / other)) if min(one, other) > 0 else 0.0
