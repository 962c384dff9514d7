"""The posterior of log Rt, averaged over rival dynamics by their evidence."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtss.components.base import Sum
from rtss.epidemic.counts import Floats
from rtss.errors import FitError
from rtss.models.renewal.equations import jumps_of
from rtss.models.renewal.linearisation import Linearisation, Point
from rtss.models.renewal.noise import judged_weights
from rtss.models.renewal.specification import DRIFT
from rtss.statespace.sequential import Smoothed, run_filter, run_smoother

# In the weights of days that are older than the first of these, a report's say grows with its age over the second; and
# it fades away between one and two times the third after that day. So a new week cannot tip the rivals' balance of old.
OLD_DAYS, RIPENING_DAYS, HINDSIGHT_DAYS = 70, 45, 365


class Normal(NamedTuple):
    mean: Floats
    variance: Floats


def normalised(log_weights: Floats) -> Floats:
    """Probabilities along the first axis."""
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return weights / weights.sum(axis=0)


def check_finite(*arrays: Floats) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise FitError("The fit did not stay finite. Look at the counts with rtss check, and at the generation time.")


def mixed(weights: Floats, parts: Iterable[Normal]) -> Normal:
    """The mean and the variance of a mixture, with a row of weights for each part."""
    means, variances = map(np.array, zip(*parts, strict=True))
    mean = (weights * means).sum(axis=0)
    return Normal(mean, (weights * (variances + (means - mean) ** 2)).sum(axis=0))


class Rival:
    """The linear system under one kind of dynamics. Its ``density`` is the log-likelihood by day."""

    def __init__(self, model: Linearisation, dynamics: Sum, limit: float = np.inf) -> None:
        self.model, self.dynamics, (self.system, self.process) = model, dynamics, model.under(dynamics)
        self.filtered, self.weight = run_filter(self.system, limit), np.ones(model.epidemic.days)
        self.density = self.filtered.loglikelihood
        self.has_jumps = bool(self.process.jumping) and model.epidemic.dated.any()

    def refit_jumps(self, steps: Sequence[float]) -> None:
        """Sweeps of expectation propagation, each of which goes this share of the way."""
        jumps = jumps_of(self.process, self.model.epidemic.dated, len(self.system.state))
        for step in steps:
            run_smoother(self.system, self.filtered, jumps=jumps._replace(step=step))
            self.filtered = run_filter(self.system)
        self.smoothed = run_smoother(self.system, self.filtered, len(self.system.state) + self.model.log_rt_row, jumps)
        self.density = self.filtered.loglikelihood + self.smoothed.jump_loglikelihood

    def judge_long_reports(self) -> bool:
        """Whether any is an outlier here, although the pilot, which may bend for one report, took it as it was."""
        model, found = self.model, False
        for at, (signal, report) in enumerate(zip(model.epidemic.signals, model.places.report, strict=True)):
            noise, evidence = model.noises[at], (self.smoothed.score[report], self.smoothed.information[report])
            judged = judged_weights(signal, model.moments[at], noise.weight, *evidence)
            # Only later reports can tell an outlier from a turn, so if the last is the odd one, it is taken as it is.
            latest = np.flatnonzero(signal.seen)[-4:]
            odd = np.abs(evidence[0][latest]) / np.sqrt(evidence[1][latest].clip(1e-300))
            judged[latest] = 1 if odd[-1] == odd.max() else judged[latest]
            if (worse := signal.long & (judged < 0.9 * noise.weight)).any():
                found, model.noises[at] = True, noise._replace(weight=np.where(worse, judged, noise.weight))
        if found:
            model.linearise()
        return found

    def filter_again(self) -> None:
        """With the model's present weights of the reports."""
        reports = self.model.places.report
        self.system.variance[reports] = self.model.system.variance[reports]
        self.filtered = run_filter(self.system)
        vars(self).pop("smoothed", None)

    @cached_property
    def smoothed(self) -> Smoothed:
        return run_smoother(self.system, self.filtered, len(self.system.state) + self.model.log_rt_row)

    @property
    def infections(self) -> Floats:
        return np.maximum(self.model.path.infections + self.smoothed.mean[self.model.places.infect], 0)

    @property
    def log_rt(self) -> Normal:
        mean = self.smoothed.mean[self.model.log_rt_row] + self.model.offset
        return Normal(mean, self.smoothed.variance.clip(1e-10))


@dataclass(frozen=True)
class Average:
    """The rivals that have any weight, from the heaviest, and the log-likelihood of all together."""

    rivals: list[Rival]
    loglikelihood: float

    @cached_property
    def weights(self) -> Floats:
        return np.array([rival.weight for rival in self.rivals])

    @property
    def log_rt(self) -> Normal:
        return mixed(self.weights, (rival.log_rt for rival in self.rivals))

    def mean(self, values: Iterable[Floats]) -> Floats:
        return (self.weights * list(values)).sum(axis=0)


def anchored(point: Point) -> list[Point]:
    """Signals show that their shares part, but not which has moved. So each in turn is the one that holds steady."""
    (first, *others), points = point.epidemic.signals, [point]
    for signal in others:
        (name,) = replace(signal.share, parts=(DRIFT,)).priors
        drifting = replace(first, share=first.share + replace(DRIFT, sd=point.params[name]))
        epidemic = replace(point.epidemic, signals=(drifting, *others))
        points.append(point._replace(epidemic=epidemic, params={**point.params, name: 0.0}))
    return points


def anchor_chances(model: Linearisation) -> Floats:
    """For each of those, its log weight by day. A signal with few counts so far is no anchor, as if it were absent."""
    counts = np.nancumsum([signal.counts for signal in model.epidemic.signals], axis=1) + 1
    counts[0] = np.inf
    return -np.log1p((350 / counts) ** 2)


def average(models: Sequence[Linearisation], dynamics: Sequence[Sum]) -> Average:
    """Over each of the models under each of the dynamics."""
    rivals, corrections = [Rival(model, one) for model in models for one in dynamics], [m.correction() for m in models]
    chances = np.add.outer(
        anchor_chances(models[0])[: len(models), -1], np.log([one.weight for one in dynamics])
    ).ravel()
    ages = np.arange(models[0].epidemic.days)[::-1]
    old, unripe = np.minimum(ages / OLD_DAYS, 1) ** 2, np.exp(-ages / RIPENING_DAYS)

    def weigh() -> tuple[Floats, Floats]:
        densities = np.array([rival.density for rival in rivals]) + np.repeat(corrections, len(dynamics), axis=0)
        densities[~np.isfinite(densities).all(axis=1)] = -1e4
        ripe = np.pad((densities - densities[0]) * (1 - unripe), ((0, 0), (0, 2 * HINDSIGHT_DAYS))).cumsum(1).cumsum(1)
        ripe = (ripe[:, 2 * HINDSIGHT_DAYS :] - ripe[:, HINDSIGHT_DAYS:-HINDSIGHT_DAYS]) / HINDSIGHT_DAYS
        by_day = chances[:, None] + ripe + np.outer(densities @ unripe, 1 - old)
        return normalised(by_day), chances + densities.sum(axis=1)

    for rival in rivals:
        if rival.has_jumps:
            rival.refit_jumps([0.5, 0.6])
    weights, evidences = weigh()
    # Jumps take many sweeps to find their days, which is worth while only where they may win.
    if slow := [
        rival for rival, weight in zip(rivals, weights, strict=True) if rival.has_jumps and weight.max() > 1e-4
    ]:
        for rival in slow:
            rival.refit_jumps([0.6] * 3)
        weights, evidences = weigh()
    kept = [at for at in np.argsort(-weights.sum(axis=1)) if weights[at].max() > 0.02]
    if rivals[kept[0]].judge_long_reports():
        for at in kept:
            rivals[at].filter_again()
    # Less the least that is kept, so that no weight jumps as a rival comes or goes.
    weights = weights[kept].clip(1e-9) * (1 - 0.02 / weights[kept].max(axis=1, keepdims=True))
    for at, weight in zip(kept, weights / weights.sum(axis=0), strict=True):
        rivals[at].weight = weight
    return Average([rivals[at] for at in kept], float(np.logaddexp.reduce(evidences) - np.logaddexp.reduce(chances)))
