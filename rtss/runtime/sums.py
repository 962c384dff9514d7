"""Sums over neighbouring days, with weights that fade."""

import numpy as np

from rtss.runtime.arrays import Floats
from rtss.runtime.compiled import compiled


@compiled
def earlier_sums(values: Floats, memory: float, stride: int) -> Floats:
    """Sums over the days before each, in which a value n strides back has the weight ``memory`` to the n."""
    sums = np.zeros(len(values))
    for day in range(stride, len(values)):
        sums[day] = memory * (sums[day - stride] + values[day - stride])
    return sums


@compiled
def other_sums(values: Floats, memory: float, stride: int) -> Floats:
    """The same over both sides of each day."""
    sums, later = earlier_sums(values, memory, stride), np.zeros(len(values))
    for day in range(len(values) - 1 - stride, -1, -1):
        later[day] = memory * (later[day + stride] + values[day + stride])
        sums[day] += later[day]
    return sums
