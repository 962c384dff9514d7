"""Nowcasts that add up: those of totals and areas are made of their parts'.

Parts whose errors all went the same way would have quantiles that add. Independent ones would have a sum that is
narrower by a known factor. The sum's own nowcast tells where between the two it lies.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from rtss.epidemic.counts import Floats
from rtss.epidemic.panel import Panel
from rtss.epidemic.summing import with_sums
from rtss.epidemic.totals import Hierarchy, without_sums
from rtss.prediction.nowcasting.results import Nowcast

_WIDTH = [0.1, 0.9]
_CELL = ["as_of", "date", "target"]


def nowcast_with_sums(
    nowcast: Callable[[Panel, Floats], Nowcast], panel: Panel, hierarchy: Hierarchy, levels: Floats
) -> Nowcast:
    """``nowcast`` makes that of a panel, at given levels."""
    whole, needed = with_sums(panel, hierarchy.parts), np.union1d(levels, _WIDTH)
    both = [nowcast(part, needed) for part in (without_sums(panel, hierarchy), whole.select(only=hierarchy.sums))]
    regions, sums = (each.cells() for each in both)
    for name, members in hierarchy.parts.items():
        own = sums[sums["region"] == name]
        sums.loc[own.index, ["expected", *needed]] = _added(regions[regions["region"].isin(members)], own, needed)
    cells = pd.concat([regions, sums], ignore_index=True).sort_values("as_of", kind="stable", ignore_index=True)
    notes = [*hierarchy.notes, *whole.notes[len(panel.notes) :], *both[0].notes]
    delay = pd.concat([each.delay() for each in both], ignore_index=True)
    return Nowcast(whole, cells.drop(columns=needed), cells[list(levels)].set_axis(levels, axis=1), notes, delay)


def _added(parts: pd.DataFrame, own: pd.DataFrame, levels: Floats) -> Floats:
    """The expected count and the quantiles, in the rows of ``own``. Where a part has no nowcast, they stay its own."""

    def width(cells: pd.DataFrame) -> Floats:
        return np.diff(cells[_WIDTH].to_numpy())[:, 0]

    columns = ["expected", *levels]
    groups = parts.assign(square=width(parts) ** 2, number=1).groupby(_CELL)[[*columns, "square", "number"]]
    summed = groups.sum().reindex(pd.MultiIndex.from_frame(own[_CELL]))
    alike, expected = width(summed) + 1e-9, summed[["expected"]].to_numpy()
    factor = np.clip(width(own), np.sqrt(summed["square"].to_numpy()), alike) / alike
    added = expected + factor[:, None] * (summed[columns].to_numpy() - expected)
    return np.where(summed[["number"]] == parts["region"].nunique(), added.round(), own[columns])
