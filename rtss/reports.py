"""Which reports cover several days, and which are backlogs or corrections."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtss.counts import Floats, Integers
from rtss.errors import check_choice

ZERO_RULES = ("auto", "true", "unreported")


@dataclass(frozen=True)
class Reports:
    """One region's daily reports, with the zeros that only await a report told from the true ones.

    ``counts`` is NaN on a day with no report of its own, and ``covers`` is as in ``rtss.counts``. ``flags`` is
    empty, ``accumulated`` (a report of several days, and those days), ``awaited`` (zeros at the end),
    ``missing``, ``correction`` or ``outlier`` (a backlog).
    """

    counts: Floats
    covers: Integers
    flags: NDArray[np.object_]


def classify_reports(counts: Floats, covers: Integers, zeros: str = "auto") -> Reports:
    """Read one region's counts. ``zeros`` is ``true`` or ``unreported`` to override the rule for zeros."""
    check_choice("zeros", zeros, ZERO_RULES)
    counts, covers = counts.astype(float), covers.astype(np.int64)
    flags = np.full(len(counts), "", dtype=object)
    run = 0
    for day in range(len(counts) + 1):
        if day < len(counts) and counts[day] == 0 and covers[day] == 1:
            run += 1
            continue
        before = counts[max(0, day - run - 14) : day - run]
        level = np.nansum(before) / max(len(before), 1)
        if run and zeros != "true" and (zeros == "unreported" or level * run > 10):
            counts[day - run : day] = np.nan
            if day == len(counts):
                flags[day - run :] = "awaited"
            elif covers[day] == 1 and not np.isnan(counts[day]):
                covers[day - run : day], covers[day] = 0, run + 1
        run = 0
    flags[np.isnan(counts) & (flags == "")] = "missing"
    flags[covers != 1] = "accumulated"
    flags[counts < 0] = "correction"
    return Reports(counts, covers, flags)
