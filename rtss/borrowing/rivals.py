"""The rivals of a region that borrows: the shared paths, plus more or less of a path of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtss.components.base import Block, Component, Days, Sum
from rtss.components.library import Trend
from rtss.epidemic.counts import Floats
from rtss.models.renewal.averaging import Normal, mixed
from rtss.models.renewal.options import RenewalOptions
from rtss.models.renewal.region import Region

MEAN, SD = "shared path", "sd of the shared path"


@dataclass(frozen=True)
class Shared(Component):
    """What the other regions say of this one's log Rt, times a ``share``. It leaves no first level unknown."""

    share: float = 1.0

    def block(self, generation: float) -> Block:
        # The second state takes up that level, and is no part of the path.
        return Block(np.eye(2), start_mean=[self.share, 0], level=[0, 1])

    def loading(self, days: Days) -> Floats:
        return days.series[MEAN][: days.count]


@dataclass(frozen=True)
class SharedError(Trend):
    """How far the true shared path lies from that."""

    generations: float = 1.2
    sd: float = 1.0

    def loading(self, days: Days) -> Floats:
        return days.series[SD][: days.count]


@dataclass(frozen=True)
class Outbreaks(Component):
    """Jumps with this sd, on average so many ``generations`` apart, which fade by the factor e in ``lasting``."""

    sd: float = 0.4
    generations: float = 12.0
    lasting: float = 4.0

    def block(self, generation: float) -> Block:
        memory, chance = np.exp(-1 / (self.lasting * generation)), 1 / (self.generations * generation)
        return Block(memory, start_sd=0, jump_chance=chance, jump_sds=[self.sd])


def _following(own: Component, weight: float = 1, name: str = "shared") -> Sum:
    return (Shared() + SharedError() + own).weighted(weight, name)


# How far a region may stray from the shared paths: hardly, somewhat or far; or it follows none of them. A rung is
# judged by its first rival. Regions in step are never sure to stay so, and a few days' counts cannot show an outbreak
# against a narrow prior, so half of that rung goes to jumps and surges. docs/small-areas.md says how these were set.
LADDER = (
    (
        _following(Trend(2, 0.015), 0.5),
        _following(Outbreaks(), 0.35, "outbreaks"),
        _following(Trend(1.5, 0.28), 0.15, "outbreaks"),
    ),
    (_following(Trend(1.3, 0.07)),),
    (_following(Trend(1.3, 0.14)),),
    ((Shared(0) + Trend(1.8, 0.17)).weighted(1, "drift"),),
)
# The sd of a region's own path in the long run: on each rung, and then if it is fitted alone.
_OWN_SDS = (0.15, 0.07, 0.14, 0.17, 0.5)


@dataclass(frozen=True)
class BorrowingOptions(RenewalOptions):
    borrowed: tuple[Sum, ...] = ()

    @property
    def rivals(self) -> tuple[Sum, ...]:
        return self.borrowed


def weighted_rivals(weights: Floats, alone: Sequence[Sum]) -> tuple[Sum, ...]:
    return tuple(
        replace(one, weight=float(weight * one.weight / sum(each.weight for each in rung)))
        for rung, weight in zip((*LADDER, alone), weights, strict=True)
        for one in rung
    )


def prior_of(region: Region, weights: Floats) -> Normal:
    """Log Rt given the other regions alone, which is all that is known of it before the region's first case."""
    mean, sd = (region.series[name][: region.days] for name in (MEAN, SD))
    following = [Normal(mean, sd**2 + own**2) for own in _OWN_SDS[:-2]]
    return mixed(weights[:, None], [*following, *(Normal(0 * mean, 0 * sd + own**2) for own in _OWN_SDS[-2:])])


def with_shared_paths(own: Sequence[Sum]) -> tuple[Sum, ...]:
    """For a user who has said how a region's own path moves."""
    return tuple(replace(one, parts=(*one.parts, Shared(), SharedError())) for one in own)
