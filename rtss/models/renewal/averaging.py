"""The posterior of log Rt, averaged over the kinds of movement and the noises of transmission by their evidence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtss.epidemic.counts import Floats
from rtss.errors import FitError
from rtss.models.renewal.equations import INFECT, LEVEL
from rtss.models.renewal.kernels import other_sums
from rtss.models.renewal.linearisation import Linearisation
from rtss.models.renewal.priors import SPELL_GENERATIONS, STEP_SD, Movement
from rtss.runtime.compiled import compiled
from rtss.statespace.sequential import Equations, Filtered, Jumps, Smoothed, run_filter, run_smoother

# A noise with less weight than this is left out, and so is a movement that has less under it on every day. The second
# holds for the two together.
NEGLIGIBLE, NEGLIGIBLE_TOGETHER = 0.01, 0.002
# A day's movement shows in the reports of the next generations, so its evidence is spread over so many.
EVIDENCE_GENERATIONS = 6
# The sweeps of expectation propagation that place the steps, by how far each goes.
STEP_PACES = (0.3, 0.35, 0.35, 0.35)
# The share of the steps' variance that they keep where reports cannot date them. With all of it, the calm between
# steps would look rough.
UNDATED_SHARE = 0.5
_HOPELESS = -1e4  # a day's log-likelihood


class Normal(NamedTuple):
    mean: Floats
    variance: Floats


class _Trial(NamedTuple):
    """The filter under one movement. One with steps has its own system, and has been smoothed to weigh them."""

    movement: Movement
    system: Equations
    filtered: Filtered
    smoothed: Smoothed | None
    density: Floats  # each day's log-likelihood


class Part(NamedTuple):
    """The posterior under one movement and one noise of transmission, with its weight by day."""

    model: Linearisation
    movement: Movement
    weight: Floats
    level: Normal
    expected: Floats  # infections, before each day's own chance
    infections: Floats
    system: Equations
    filtered: Filtered

    def with_movement(self) -> Equations:
        """Its equations, which it may share with other parts."""
        if self.system is self.model.system:
            self.model.impose(self.movement)
        return self.system


@dataclass(frozen=True)
class Average:
    parts: list[Part]
    loglikelihood: float

    @cached_property
    def leader(self) -> Part:
        return max(self.parts, key=lambda part: part.weight.sum())

    def mean(self, values: Sequence[Floats | float]) -> Floats:
        """The average by day of one value for each part."""
        return np.sum([part.weight * value for part, value in zip(self.parts, values, strict=True)], axis=0)

    @property
    def level(self) -> Normal:
        mean = self.mean([part.level.mean for part in self.parts])
        return Normal(mean, self.mean([part.level.variance + (part.level.mean - mean) ** 2 for part in self.parts]))


def normalised(log_weights: Floats) -> Floats:
    """Probabilities along the last axis."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def check_finite(*arrays: Floats) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise FitError("The fit did not stay finite. Look at the counts with rtss check, and at the generation time.")


def average(rivals: Sequence[tuple[Linearisation, float]], movements: Sequence[Movement]) -> Average:
    """Average over models, each with its log probability before the data, and over movements within each.

    The likeliest model comes first. A movement that has next to no weight under it is not tried under the others.
    """
    groups, evidences, everyone = list[list[Part]](), list[float](), sum(movement.chance for movement in movements)
    for model, log_chance in rivals:
        if groups:
            trials = [_try(model, part.movement, part.system) for part in groups[0]]
        else:
            trials = [_try(model, movement) for movement in movements]
        own = model.correction() + model.noise_evidence + log_chance
        parts, evidence = _parts(model, trials, everyone, np.logaddexp.reduce(evidences) - own)
        groups.append(parts)
        evidences.append(evidence + own)
    check_finite(np.array(evidences))
    shares = normalised(np.array(evidences))
    parts = [
        part._replace(weight=share * part.weight + 1e-12)
        for share, group in zip(shares, groups, strict=True)
        for part in group
        if share > NEGLIGIBLE
    ]
    total = np.sum([part.weight for part in parts], axis=0)
    loglikelihood = np.logaddexp.reduce(evidences) - np.logaddexp.reduce([log_chance for _, log_chance in rivals])
    return Average([part._replace(weight=part.weight / total) for part in parts], float(loglikelihood))


def _parts(model: Linearisation, trials: Sequence[_Trial], everyone: float, others: float) -> tuple[list[Part], float]:
    """The posteriors under those movements that have weight, and the log-likelihood of all.

    ``others`` is the log-likelihood at which this model would have as much weight as those before it.
    """
    densities, parts = np.array([trial.density for trial in trials]), dict[int, Part]()
    chances = np.array([trial.movement.chance for trial in trials]) / everyone
    while True:
        # A movement whose variances outgrew floating point is out of the running.
        densities[~np.isfinite(densities).all(axis=1)] = _HOPELESS
        weights, evidence = _weigh(densities, chances, model.epidemic.generation.mean)
        check_finite(weights)
        share, most = np.exp(evidence - np.logaddexp(evidence, others)), weights.max(axis=0)
        if share <= NEGLIGIBLE:
            return [], evidence
        wanted = np.flatnonzero((most > NEGLIGIBLE) & (share * most > NEGLIGIBLE_TOGETHER)).tolist()
        if parts.keys() >= set(wanted):
            total = weights[:, wanted].sum(axis=1) + 1e-12
            return [parts[at]._replace(weight=weights[:, at] / total) for at in wanted], evidence
        for at in sorted(set(wanted) - parts.keys()):
            parts[at] = _smooth(model, trials[at], weights[:, at])
            densities[at] -= model.cost_of_falling_to(parts[at].expected)


def _try(model: Linearisation, movement: Movement, earlier: Equations | None = None) -> _Trial:
    """``earlier`` is the same movement's system under another noise, in which any steps have been placed."""
    if not movement.step_chance:
        filtered, roughness = model.filter(movement), model.roughness
        adapting = roughness.local_evidence + roughness.log_evidence / len(roughness.local) if movement.adapts else 0
        return _Trial(movement, model.system, filtered, None, filtered.loglikelihood + adapting)
    model.impose(movement)
    system, cases = model.system.copy(), model.epidemic.signals[0]
    chance = movement.step_chance * model.epidemic.under_way
    # A weekly total says nothing of a step on a Tuesday, so there the steps become a random walk.
    undated = cases.spread(cases.long)
    jumps = Jumps(LEVEL, chance * ~undated, STEP_SD**2, 0.0)
    if earlier is None:
        system.variance[LEVEL] = chance * STEP_SD**2 * np.where(undated, UNDATED_SHARE, 1)
        for pace in STEP_PACES if jumps.chance.any() else ():
            run_smoother(system, run_filter(system), jumps=jumps._replace(pace=pace))
    else:
        system.shift[LEVEL], system.variance[LEVEL] = earlier.shift[LEVEL], earlier.variance[LEVEL]
    filtered = run_filter(system)
    smoothed = run_smoother(system, filtered, LEVEL, jumps)
    return _Trial(movement, system, filtered, smoothed, filtered.loglikelihood + smoothed.jump_loglikelihood)


def _weigh(densities: Floats, chances: Floats, generation: float) -> tuple[Floats, float]:
    """Each movement's weight by day, and the log-likelihood, from each one's by day."""
    memory, first = np.exp(-1 / (EVIDENCE_GENERATIONS * generation)), densities[0]
    shares = 1 / (1 + other_sums(np.ones(len(first)), memory, 1))
    # With the movements' values interleaved, each one's days are a stride apart.
    gains = (shares * (densities - first)).T.ravel()
    spread = (gains + other_sums(gains, memory, len(chances))).reshape(-1, len(chances))
    tops = spread.max(axis=1, keepdims=True)
    weights, evidence = _spells(np.exp(spread - tops), chances, 1 / (SPELL_GENERATIONS * generation))
    return weights, evidence + first.sum() + tops.sum()


@compiled
def _spells(densities: Floats, chances: Floats, switch: float) -> tuple[Floats, float]:
    """By day, the probability of each movement, if on any day another may be drawn; and the log-likelihood."""
    days, kinds = densities.shape
    weights, current, total = np.empty((days, kinds)), chances.copy(), 0.0
    for day in range(days):
        mass = 0.0
        for kind in range(kinds):
            current[kind] = ((1 - switch) * current[kind] + switch * chances[kind]) * densities[day, kind]
            mass += current[kind]
        for kind in range(kinds):
            current[kind] /= mass
            weights[day, kind] = current[kind]
        total += np.log(mass)
    later = np.ones(kinds)
    for day in range(days - 1, -1, -1):
        mass = fresh = 0.0
        for kind in range(kinds):
            weights[day, kind] *= later[kind]
            mass += weights[day, kind]
            later[kind] *= densities[day, kind]
            fresh += chances[kind] * later[kind]
        for kind in range(kinds):
            weights[day, kind] /= mass
            later[kind] = (1 - switch) * later[kind] / fresh + switch
    return weights, total


def _smooth(model: Linearisation, trial: _Trial, weight: Floats) -> Part:
    movement, system, filtered, smoothed, _ = trial
    if smoothed is None:
        model.impose(movement)
        smoothed = run_smoother(system, filtered, LEVEL)
    infections = model.infections + smoothed.mean[INFECT]
    by_chance = (system.variance[INFECT] - model.found * model.epidemic.index_variance) * smoothed.score[INFECT]
    level = Normal(smoothed.mean[LEVEL] + model.offset, np.maximum(smoothed.variance, 1e-10))
    return Part(model, movement, weight, level, infections - by_chance, infections, system, filtered)
