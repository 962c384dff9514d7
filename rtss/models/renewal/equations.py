"""The model as scalar equations, in parts that are joined: log Rt, each signal's share, and the epidemic itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from rtss.components.base import Block, Component, Days, Sum
from rtss.components.library import long_run_cov
from rtss.epidemic.counts import Floats, Integers
from rtss.errors import OptionError
from rtss.models.renewal.lags import Lags
from rtss.statespace.sequential import Equations, Jumps

# A state, and the weights of the states whose sum replaces it. With no terms it is observed.
Row = tuple[int, list[tuple[int, float]]]


class Part(NamedTuple):
    """Equations that follow one another, with the start of the states that they bring. Arrays are as in a system."""

    layout: tuple[tuple[int, tuple[int, ...], bool], ...]  # each one's state, its sources, and whether it is followed
    weight: Floats
    shift: Floats
    variance: Floats
    start_mean: Floats
    start_cov: Floats

    @classmethod
    def of(cls, rows: Sequence[Row], followed: Sequence[int], size: int) -> Part:
        """For one day, with no noise."""
        layout = tuple(
            (state, tuple(source for source, _ in row), at in followed) for at, (state, row) in enumerate(rows)
        )
        weights, zeros = np.array([[weight] for _, row in rows for _, weight in row], float), np.zeros((len(rows), 1))
        return cls(layout, weights, zeros, zeros.copy(), np.zeros(size), np.zeros((size, size)))

    @property
    def system(self) -> Equations:
        return Equations(*_indices(self.layout), *self[1:])

    def cut(self, first: int, end: int, states: slice) -> Part:
        """A view of some equations and states."""
        bounds, rows = _indices(self.layout)[1], slice(first, end)
        arrays = self.weight[bounds[first] : bounds[end]], self.shift[rows], self.variance[rows]
        return Part(self.layout[rows], *arrays, self.start_mean[states], self.start_cov[states, states])

    def over(self, days: int) -> Part:
        weight, shift, variance = self.weight.repeat(days, 1), self.shift.repeat(days, 1), self.variance.repeat(days, 1)
        return Part(self.layout, weight, shift, variance, self.start_mean, self.start_cov)


@lru_cache(maxsize=256)
def _indices(layout: tuple[Any, ...]) -> tuple[Any, Any, Any, Any]:
    states, sources, followed = zip(*layout, strict=True)
    bounds, numbers = np.cumsum([0, *map(len, sources)], dtype=np.uint64), np.cumsum(followed) * followed - 1
    return np.array(states, np.uint64), bounds, np.array([at for row in sources for at in row], np.uint64), numbers


def join(parts: Sequence[Part]) -> Part:
    """The parts in order. Later parts have earlier states."""
    layouts, weights, shifts, variances, means, covs = zip(*parts, strict=True)
    mean = np.concatenate(means[::-1])
    cov, end = np.zeros((len(mean), len(mean))), len(mean)
    for own in covs:
        cov[end - len(own) : end, end - len(own) : end], end = own, end - len(own)
    return Part(sum(layouts, ()), np.concatenate(weights), np.concatenate(shifts), np.concatenate(variances), mean, cov)


@dataclass(frozen=True, eq=False)
class Process:
    """A sum of components as one day's equations. Those of log Rt end by putting the sum in state 0."""

    components: tuple[Component, ...]
    blocks: tuple[Block, ...]
    day: Part
    rows: tuple[slice, ...]  # each component's equations
    paths: tuple[int, ...]  # the equation that gives each one's path
    jumping: tuple[tuple[int, Block], ...]  # the equations whose shocks may be jumps

    @cached_property
    def _standing(self) -> Floats:
        """The weights that leave every state as it is."""
        return np.array([[source == state] for state, sources, _ in self.day.layout for source in sources], float)

    @cached_property
    def outputs(self) -> tuple[int, ...]:
        """The state that is each component's path."""
        return tuple(self.day.layout[row][0] for row in self.paths)

    def on(self, days: Days, opening: int, jump_days: Floats) -> Part:
        """Nothing moves until the opening. Jumps begin as normal shocks of the same variance."""
        part = self.day.over(days.count)
        for row, block in self.jumping:
            part.variance[row] += block.jump_chance * np.square(block.jump_sds).sum() / len(block.jump_sds) * jump_days
        for component, rows in zip(self.components, self.rows, strict=True):
            if type(component).shock_days is not Component.shock_days:
                part.variance[rows] *= _by_day(component, "shock_days", days)
        part.variance[:, : opening + 1] = 0
        part.weight[:, : opening + 1] = self._standing
        return part

    def loadings(self, days: Days) -> Floats:
        loadings = np.empty((len(self.components), days.count))
        for row, component in zip(loadings, self.components, strict=True):
            row[:] = _by_day(component, "loading", days)
        return loadings


def _by_day(component: Component, method: str, days: Days) -> Floats | float:
    values = getattr(component, method)(days)
    if np.shape(values) not in ((), (days.count,)) or (
        not component.__module__.startswith("rtss.") and not np.isfinite(values).all()
    ):
        raise OptionError(f"{method} of {component!r} must give one finite number, or one for each of days.dates.")
    return values


@dataclass(frozen=True)
class Level(Component):
    """A constant, for a sum in which no component takes up the first day's level."""

    def block(self, generation: float) -> Block:
        return Block(1, level=1)


@lru_cache(maxsize=128)
def process(total: Sum, generation: float, first_state: int, start: tuple[float, float], summed: bool) -> Process:
    """With its states from ``first_state`` on, and the mean and the sd of the first day's level as ``start``."""
    components = total.parts
    blocks = [checked_block(component, generation) for component in components]
    if any(start) and all(block.level is None for block in blocks):
        return process(total + Level(), generation, first_state, start, summed)
    rows, spans, paths, firsts, first = list[Row](), list[slice](), list[int](), list[int](), first_state
    for block in blocks:
        more, size = _rows(block.transition, first)
        spans.append(slice(len(rows), len(rows) + len(more)))
        rows += more
        paths.append(len(rows) - len(block.transition))
        firsts.append(first)
        first += size
    rows += [(0, [(state, 1.0) for state in firsts])] * summed
    day, (mean, sd) = Part.of(rows, [len(rows) - 1] if summed else paths, first - first_state), start
    for block, path, state in zip(blocks, paths, firsts, strict=True):
        own = slice(state - first_state, state - first_state + len(block.transition))
        day.variance[path : path + len(block.transition), 0] = block.shock_sd**2
        day.start_mean[own], day.start_cov[own, own] = block.start_mean, _start_cov(block)
        if block.level is not None and (mean or sd):
            # The unknown level takes the place of whatever the path would have started from.
            rest = np.eye(len(block.level)) - np.outer(block.level, np.eye(len(block.level))[0])
            day.start_cov[own, own] = rest @ day.start_cov[own, own] @ rest.T + sd**2 * np.outer(
                block.level, block.level
            )
            day.start_mean[own] += mean * block.level
            mean = sd = 0.0
    jumping = [(path + block.jump_state, block) for path, block in zip(paths, blocks, strict=True) if block.jump_chance]
    return Process(components, tuple(blocks), day, tuple(spans), tuple(paths), tuple(jumping))


def checked_block(component: Component, generation: float) -> Block:
    """The component's block, with arrays for its numbers and sequences."""
    block = component.block(generation)
    try:
        transition = np.atleast_2d(np.array(block.transition, dtype=float))
        names = [name for name in ("shock_sd", "start_mean", "start_sd", "level") if getattr(block, name) is not None]
        vectors: dict[str, Any] = {name: np.full(len(transition), getattr(block, name), dtype=float) for name in names}
        if transition.shape != (len(transition),) * 2 or not np.isfinite([*transition, *vectors.values()]).all():
            raise ValueError
    except (AttributeError, TypeError, ValueError) as error:
        raise OptionError(
            f"The block of {component!r} cannot be used. It must be a Block with a square transition, one value for "
            "each state in its other arguments, and finite numbers throughout."
        ) from error
    sds = sorted(filter(None, block.jump_sds), reverse=True)
    changes: dict[str, Any] = {"transition": transition, "jump_sds": sds, "jump_chance": block.jump_chance * bool(sds)}
    return Block(**vars(block) | vectors | changes)


def _start_cov(block: Block) -> Floats:
    if block.start_sd is not None:
        return np.diag(block.start_sd**2)
    # The last states may be stable, as a slope is, although the first is not.
    cov = np.zeros(block.transition.shape)
    for first in range(len(cov)):
        if np.abs(np.linalg.eigvals(later := block.transition[first:, first:])).max() < 1 - 1e-9:
            cov[first:, first:] = long_run_cov(later, block.shock_sd[first:])
            break
    return cov


def _rows(transition: Floats, first: int) -> tuple[list[Row], int]:
    """A matrix as equations that replace one state at a time, and the states that they need.

    A state that a later equation reads is first copied, since by then it has been replaced.
    """
    size = len(transition)
    copied = [state for state in range(size) if transition[state + 1 :, state].any()]
    copies = {state: size + at for at, state in enumerate(copied)}
    rows: list[Row] = [(first + copy, [(first + state, 1.0)]) for state, copy in copies.items()]
    for state, weights in enumerate(transition):
        sources = [source for source in range(size) if weights[source] or source == state]
        rows.append((first + state, [(first + (copies[at] if at < state else at), weights[at]) for at in sources]))
    return rows, size + len(copies)


def jumps_of(own: Process, jump_days: Floats, equations: int) -> Jumps:
    """The jumps of the process with which a system begins, to be refitted on these days."""
    rows, blocks = np.full(equations, -1), [block for _, block in own.jumping]
    sizes = np.zeros((len(blocks), max(len(block.jump_sds) for block in blocks)))
    for at, (row, block) in enumerate(own.jumping):
        rows[row], sizes[at, : len(block.jump_sds)] = at, np.square(block.jump_sds)
    chances = np.minimum(np.outer([block.jump_chance for block in blocks], jump_days), 0.5)
    return Jumps(rows, chances, own.day.variance[[row for row, _ in own.jumping], 0], sizes)


class Places(NamedTuple):
    """Where the epidemic's equations stand, counted from the end of any system; by signal where they are lists.

    State 0 holds log Rt, until ``infect`` puts the day's infections there. The terms of ``infect`` are that state and
    the generation's stages. Those of a ``total`` are itself, the infections, the delay's stages and the share's paths.
    """

    infect: int
    total: list[int]
    infectious: int  # the generation's first stage, which takes in the day's infections
    report: list[int]
    ratio: list[int]  # the log of each later signal's share over the first one's
    first_term: Integers  # of each equation
    first_stage: int


def epidemic_size(generation: Lags, delays: Sequence[Lags]) -> int:
    return 1 + len(delays) + sum(len(lags.weights) for lags in (generation, *delays))


@lru_cache(maxsize=16)
def epidemic_part(
    generation: Lags, delays: tuple[Lags, ...], shares: tuple[tuple[int, ...], ...]
) -> tuple[Part, Places]:
    """One day of infections and reports. ``shares`` are the states that add up to each signal's log share."""
    rows = list[Row]()

    def add(state: int, *terms: tuple[int, float]) -> int:
        rows.append((state, list(terms)))
        return len(rows) - 1

    def advance(stages: range, lags: Lags) -> int:
        for stage in reversed(stages):
            add(stage, (stage, lags.stay), (stage - 1 if stage > stages[0] else 0, 1 - lags.stay))
        return len(rows) - 1

    edges = 1 + len(delays) + np.cumsum([0, *(len(lags.weights) for lags in (generation, *delays))])
    stages, total = [range(edges[at], edges[at + 1]) for at in range(len(edges) - 1)], []
    add(0, (0, 0), *((stage, 0) for stage in stages[0]))
    for own, (delay, share) in enumerate(zip(delays, shares, strict=True), 1):
        total.append(add(own, (own, 1), *((state, 0) for state in (0, *stages[own], *share))))
        advance(stages[own], delay)
    infectious = advance(stages[0], generation)
    report = [add(own) for own in range(1, len(delays) + 1)]
    ratio = [add(0, *((state, 0) for state in (*shares[0], *share))) for share in shares[1:]]
    day, count = Part.of(rows, [0, *report, *ratio], int(edges[-1])), len(rows)
    total, report, ratio = ([row - count for row in each] for each in (total, report, ratio))
    first_term = day.system.bounds[:-1].astype(int)
    return day, Places(-count, total, infectious - count, report, ratio, first_term, int(edges[0]))
