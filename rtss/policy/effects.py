"""Weighted projection on any fixed effects, from their sparse normal equations.

PanelOLS absorbs no trends or interactions, and cannot predict for rows outside its sample, as imputation must.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from rtss.epidemic.counts import Floats

# Effects are redundant, so their equations get a ridge: far above rounding, and far below any real eigenvalue.
_RIDGE = 1e-10
# Each pass takes the ridge's error to one more power.
_PASSES = 3


class FixedEffects:
    """The effects F of rows indexed by region and date. A row of weight 0 is predicted, but not fitted.

    ``blocks`` holds the columns of each kind of effect, by its name.
    """

    def __init__(self, index: pd.MultiIndex, weights: Floats, blocks: Mapping[str, sparse.csr_array]) -> None:
        self.index, self.weights, self.blocks = index, weights, blocks
        self.regions, self.region_names = pd.factorize(index.get_level_values("region"))
        self.days = pd.factorize(index.get_level_values("date"), sort=True)[0]
        self.by_region = indicators(self.regions)
        # With the most numerous effects first, elimination leaves only the few others dense.
        self._all = sparse.hstack(sorted(blocks.values(), key=lambda block: -len(np.unique(block.indices))), "csr")
        lengths = np.sqrt(self._all.power(2).T @ weights)
        self._unit = sparse.csr_array(self._all[:, lengths > 0] @ sparse.diags_array(1 / lengths[lengths > 0]))
        self._gram = self._unit.T @ sparse.diags_array(weights) @ self._unit

    def __str__(self) -> str:
        return " and ".join(self.blocks)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    def _factorised(self, ridge: float) -> Any:
        gram = sparse.csc_array(self._gram + ridge * sparse.eye_array(self._gram.shape[0]))
        gram.indices, gram.indptr = gram.indices.astype(np.intc), gram.indptr.astype(np.intc)
        return splu(gram, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})

    @cached_property
    def _factors(self) -> Any:
        return self._factorised(_RIDGE)

    @cached_property
    def rank(self) -> int:
        """Ten times the ridge multiplies the determinant by ten for each redundant column."""
        small, large = (np.log10(lu.U.diagonal()).sum() for lu in (self._factors, self._factorised(10 * _RIDGE)))
        return int(self._gram.shape[0] - round(large - small))

    def counted(self, clusters: list[sparse.csr_array]) -> int:
        """The rank, with the effects that lie within clusters counted as one in all."""
        nested = {
            name: block
            for name, block in self.blocks.items()
            if any(np.diff(sparse.csr_array(abs(block).T @ members).indptr).max() <= 1 for members in clusters)
        }
        return self.rank - (FixedEffects(self.index, self.weights, nested).rank - 1 if nested else 0)

    def reweighted(self, weights: Floats) -> FixedEffects:
        return FixedEffects(self.index, weights, self.blocks)

    def region_means(self, values: Floats) -> Floats:
        return ((self.by_region.T @ (values.T * self.weights).T).T / (self.by_region.T @ self.weights)).T

    def spread(self, values: Floats) -> Floats:
        """F (F'WF)⁺ F' times some columns."""
        sums = self._unit.T @ values
        solved = np.zeros(sums.shape)
        for _ in range(_PASSES):
            solved += self._factors.solve(sums - self._gram @ solved)
        return self._unit @ solved

    def remove(self, values: Floats) -> Floats:
        """What the effects leave unexplained of some columns."""
        return values - self.spread((values.T * self.weights).T)

    def arbitrary(self, rng: np.random.Generator) -> Floats:
        """A column that the effects, given random values, explain exactly."""
        largest = abs(self._all).max(axis=0).toarray().ravel()
        return self._all @ (rng.normal(size=len(largest)) / np.where(largest > 0, largest, 1))


def indicators(codes: np.ndarray, values: Floats | None = None) -> sparse.csr_array:
    """A column for each code, holding 1 (or the value) on its rows."""
    entries = np.ones(len(codes)) if values is None else values
    return sparse.csr_array((entries, codes, np.arange(len(codes) + 1)), shape=(len(codes), codes.max() + 1))


def running_totals(block: sparse.csr_array, regions: Iterable[slice]) -> sparse.csr_array:
    """Each column's sum over a region's rows so far."""
    parts = []
    for rows in regions:
        used = np.unique(block[rows].indices)
        totals = sparse.coo_array(np.nancumsum(block[rows][:, used].toarray(), axis=0))
        parts.append(sparse.csr_array((totals.data, (totals.row, used[totals.col])), (totals.shape[0], block.shape[1])))
    return sparse.csr_array(sparse.vstack(parts))
