"""An epidemic run again with every shock as it was, and another transmission."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rtss.covariates.feedback import CHANGE, CHANGE_DAYS, DEPLETION, RECENT, WEEK, concern
from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import GrowthLink

# The ratio of counts stops at e to this power, long after it has stopped meaning anything, and before it overflows.
_MOST_LOG_RATIO = 40.0


@dataclass(frozen=True)
class Replay:
    """How counts answer a change in transmission, which is in log Rt if ``in_logs`` and otherwise in daily growth.

    ``responses`` has the coefficients of the feedback terms, a row for each draw. ``scales`` has, by region, those of
    ``feedback_scales``, and the ``capacity``: the count once everyone has been infected. With S the share of it that is
    left, Rt moves in proportion to S. ``infections`` are by date and region, in units of the counts. Without them the
    counts stand in for the infections, and the delay spreads each change instead.
    """

    link: GrowthLink
    in_logs: bool
    delay: Floats
    responses: pd.DataFrame
    scales: pd.DataFrame
    infections: pd.DataFrame | None = None

    def extra_counts(self, cases: pd.DataFrame, push: Floats) -> Floats:
        """By day, region and draw: what the change ``push``, dated by infection, adds to the counts."""
        counts = cases.clip(lower=0).fillna(0).to_numpy()[..., None]
        if self.infections is None:
            before, after, sources = self.delay, np.ones(1), counts
            weights = cases.clip(lower=0).rolling(WEEK, 1, center=True).mean().fillna(0).to_numpy()[..., None] + 1e-9
        else:
            before, after = np.ones(1), self.delay
            sources = weights = self.infections.reindex_like(cases).fillna(0).to_numpy()[..., None] + 1e-9
        scales = self.scales.loc[cases.columns]
        typical, percent, capacity = (scales[name].to_numpy()[:, None] for name in ("typical", "percent", "capacity"))
        recent, change, depletion = (
            self.responses.reindex(columns=[RECENT, CHANGE, DEPLETION], fill_value=0).to_numpy().T
        )
        spared = np.maximum(1 - (sources.cumsum(axis=0) - sources) / capacity, 1e-9)
        ratios, worry, extra = np.ones(push.shape), np.zeros(push.shape), np.zeros(push.shape)
        so_far = np.zeros(push.shape[1:])
        for day in range(1, len(push)):
            if len(self.responses.columns):
                week = slice(max(day - WEEK, 0), day)
                seen = counts[week].mean(axis=0)
                worry[day] = concern(np.maximum(seen + extra[week].mean(axis=0), 0), typical) - concern(seen, typical)
                rise = worry[day] - worry[max(day - CHANGE_DAYS, 0)]
                # Immunity never speeds an epidemic up, whatever the sign of its estimate.
                push[day] += recent * worry[day] + change * rise + np.minimum(depletion, 0) * so_far / percent
            left = np.maximum(spared[day] - so_far / capacity, 1e-12)
            log_ratio = np.log(self._inherited(ratios, weights, day)) + _lagged(before, push, day)
            log_ratio += np.log(left / spared[day]) * (1 if self.in_logs else self.link.gamma)
            room = np.log(left * capacity / (sources[day] + 1e-12))
            ratios[day] = np.exp(np.clip(np.minimum(log_ratio, room), -_MOST_LOG_RATIO, _MOST_LOG_RATIO))
            so_far += sources[day] * (ratios[day] - 1)
            reach = slice(max(day + 1 - len(after), 0), day + 1)
            shares = after[: day + 1][::-1, None, None] * sources[reach]
            extra[day] = (shares * (ratios[reach] - 1)).sum(axis=0)
            if self.infections is not None:
                # A fall is a share of what was reported, so that no count falls below 0.
                extra[day] *= np.where(extra[day] < 0, counts[day] / (shares.sum(axis=0) + 1e-300), 1)
        return extra

    def _inherited(self, ratios: Floats, weights: Floats, day: int) -> Floats:
        """The ratio of a day's infectiousness to what it was."""
        if not self.in_logs or self.link.generation_time is None:
            return ratios[day - 1]
        pmf = self.link.generation_time.pmf
        days = min(day, len(pmf) - 1)
        shares = pmf[days:0:-1, None, None] * weights[day - days : day] + 1e-300
        return (shares * ratios[day - days : day]).sum(axis=0) / shares.sum(axis=0)


def _lagged(pmf: Floats, values: Floats, day: int) -> Floats:
    days = min(day + 1, len(pmf))
    return np.tensordot(pmf[:days][::-1], values[day + 1 - days : day + 1], 1)
