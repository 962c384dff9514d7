"""Policies that start or end after the data, and what they do to the paths that are drawn without them."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rtss.covariates.regressors import strengths
from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.panel import Panel
from rtss.prediction.forecasts.context import with_days_ahead

# The ratio of counts stops at e to this power, long after the forecast has met its ceiling.
_MOST_LOG_RATIO = 15.0


@dataclass(frozen=True)
class PolicyEffects:
    """``options`` name the policies. ``of_region`` gives the effects, on log Rt or on Rt, and their covariance."""

    options: Mapping[str, Any]
    of_region: Callable[[str], tuple[pd.Series, pd.DataFrame]]
    in_logs: bool


@dataclass(frozen=True)
class Scenario:
    """One region's ``changes`` of strength since the last day, by day ahead and policy, with the policies' effects."""

    changes: pd.DataFrame
    mean: Floats
    cov: Floats
    in_logs: bool

    def events(self, days: int) -> list[str]:
        """Each policy's first change within so many days, in words."""
        first = [own[own != 0].iloc[:1] for _, own in self.changes.iloc[:days].items()]
        return [
            f"{_called(str(own.name))} {'comes into force' if change > 0 else 'is lifted'} on {date:%Y-%m-%d}"
            for own in first
            for date, change in own.items()
        ]

    def run(self, rt: Floats, link: GrowthLink, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """For paths of Rt without the changes: Rt with them, and the factor by which infections then differ."""
        effects = rng.multivariate_normal(self.mean, self.cov, len(rt), check_valid="ignore")
        shift = effects @ self.changes.to_numpy()[: rt.shape[1]].T
        if not self.in_logs or link.generation_time is None:
            changed = np.maximum(rt + shift, 0)
            log_ratio = np.cumsum(link.growth(changed) - link.growth(rt), axis=1)
            return changed, np.exp(np.minimum(log_ratio, _MOST_LOG_RATIO))
        # A day's ratio is the change in Rt times the mean ratio on the days of its infectors.
        pmf = link.generation_time.pmf[:0:-1]
        ratio = np.ones((len(rt), len(pmf) + rt.shape[1]))
        for day, growth in enumerate(link.growth(np.median(rt, axis=0))):
            infectors = pmf * np.exp(growth * np.arange(len(pmf)))
            inherited = ratio[:, day : day + len(pmf)] @ infectors / infectors.sum()
            ratio[:, day + len(pmf)] = np.minimum(np.exp(shift[:, day]) * inherited, np.exp(_MOST_LOG_RATIO))
        return rt * np.exp(shift), ratio[:, len(pmf) :]


def _called(policy: str) -> str:
    """A policy that was given as a date has no name."""
    return "a policy" if re.fullmatch(r"\d{4}-\d\d-\d\d", policy) else policy


def scenarios(
    panel: Panel, effects: PolicyEffects | None, origins: Mapping[str, pd.Timestamp], days: int
) -> dict[str, Scenario]:
    """For each region in which a policy changes within so many days of its origin."""
    if effects is None:
        return {}
    options, longer = effects.options, with_days_ahead(panel, origins, days)
    strength = strengths(longer, options["policies"], options.get("fill"), options.get("policy_lag", 0))
    found = {}
    for name in origins:
        own = strength.loc[name].iloc[-days - 1 :]
        changes = (own - own.iloc[0]).iloc[1:].fillna(0)
        terms = changes.columns[changes.any()]
        if len(terms):
            mean, cov = effects.of_region(name)
            # A fixed effect has no variance.
            variance = cov.reindex(index=terms, columns=terms).fillna(0).to_numpy()
            found[name] = Scenario(changes[terms], mean[terms].to_numpy(), variance, effects.in_logs)
    return found


def scaled_reports(counts: Floats, ratio: Floats, delay: Floats, is_rate: bool, rng: np.random.Generator) -> Floats:
    """The reports, had the infections behind them been ``ratio`` times as many. Whole cases are taken or added."""
    change = np.zeros(ratio.shape)
    for lag, share in enumerate(delay[: ratio.shape[1]]):
        change[:, lag:] += share * (ratio[:, : ratio.shape[1] - lag] - 1)
    if is_rate:
        return counts * (1 + change)
    lost = rng.binomial(counts.astype(np.int64), np.clip(-change, 0, 1))
    return counts - lost + rng.poisson(np.minimum(counts * np.maximum(change, 0), 1e15))
