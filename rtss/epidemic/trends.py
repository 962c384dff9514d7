"""The words for where an epidemic is heading, and for why that cannot be said."""

import numpy as np
from numpy.typing import ArrayLike

GROWING, FLAT, DECLINING = ("growing", "likely growing"), "not changing", ("likely declining", "declining")
DIRECTIONS = (*GROWING, FLAT, *DECLINING)
NOT_ESTIMATED, STALE, NO_CASES = "not estimated", "stale data", "no recent cases"
# A region is "likely" on one side of 1 when its whole 50% interval is. These are also CDC's limits for its trends.
_LIKELY, _CLEAR = 0.75, 0.9


def trend_of(prob_growing: ArrayLike) -> np.ndarray:
    """One of the five directions for each probability that Rt is above 1."""
    chance = np.asarray(prob_growing, dtype=float)
    steps = [chance > _CLEAR, chance >= _LIKELY, chance > 1 - _LIKELY, chance >= 1 - _CLEAR]
    return np.select(steps, DIRECTIONS[:-1], DIRECTIONS[-1])


def verdict_of(trend: ArrayLike) -> np.ndarray:
    """The side of 1 on which Rt likely lies."""
    words = np.asarray(trend, dtype=str)
    sides = [np.isin(words, GROWING), np.isin(words, DECLINING)]
    return np.select(sides, ["likely above 1", "likely below 1"], "unclear")
