"""What is not known of the share found where the sites of a region change."""

from dataclasses import dataclass

import numpy as np

from rtss.components.base import Block, Component, Days
from rtss.runtime.arrays import Floats, Integers


@dataclass(frozen=True)
class SiteChanges(Component):
    """Steps with these sds, on days that are counted from the first."""

    days: tuple[int, ...]
    sds: tuple[float, ...]

    @classmethod
    def of(cls, level_sd: Floats, covers: Integers) -> "SiteChanges":
        """From a panel's ``level_sd``. A step comes before the first day of its report.

        The same reports have set the levels. With twice their error, that counts for a quarter of what they say again.
        """
        ends = np.flatnonzero(level_sd > 0)
        days = np.maximum(ends + 1 - covers[ends].clip(1), 0)
        return cls(tuple(days.tolist()), tuple((2 * level_sd[ends]).tolist()))

    def block(self, generation: float) -> Block:
        return Block(1, 1.0, level=1)

    def shock_days(self, days: Days) -> Floats:
        return np.bincount(self.days, np.square(self.sds), days.count).astype(float)
