"""What an estimator makes of adoption dates that were invented."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rtss.epidemic.counts import Floats, Integers
from rtss.inference.clusters import Clusters

# Given columns on the panel's rows: the estimate and the standard error of each, were it alone added to the fit's
# terms, less the one that is named. NaN where there is none.
Refit = Callable[[pd.DataFrame, str | None], tuple[Floats, Floats]]
# Given regressors and the residuals that go with each: the variance of the sum of their products.
Spread = Callable[[Floats, Floats], Floats]

_CELLS_AT_ONCE = 2_000_000
# Invented dates stay near the real ones, so that they meet the same phase of the epidemic.
_LONGEST_SHIFT = 28


@dataclass(frozen=True)
class Histories:
    """A policy's term in every region on every date, from which others are invented."""

    policy: str
    values: Floats
    index: pd.Index
    # Where each row of the index lies in the flattened values.
    cells: Integers
    # By region: its cluster, and its place among the cluster's regions.
    clusters: Integers
    places: Integers

    @classmethod
    def of(cls, term: pd.Series, clusters: Clusters) -> Histories:
        regions, names = pd.factorize(term.index.get_level_values("region"))
        days = pd.factorize(term.index.get_level_values("date"), sort=True)[0]
        values = np.full((days.max() + 1, regions.max() + 1), np.nan)
        values[days, regions] = term
        known = pd.DataFrame(values).ffill().bfill().fillna(0)
        codes, cells = clusters.codes(names), days * values.shape[1] + regions
        places = pd.Series(codes).groupby(codes).cumcount().to_numpy()
        return cls(str(term.name), known.to_numpy(), term.index, cells, codes, places)

    @property
    def staggered(self) -> bool:
        return bool(np.ptp(self.values, axis=1).any())

    def refitted(self, refit: Refit, draws: int, rng: np.random.Generator, *, in_its_place: bool) -> pd.DataFrame:
        """``estimate`` and ``t`` of invented policies, beside the real one or in its place.

        The clusters swap their histories. To stand beside the real one they also move in time, as they must if all
        regions have the same.
        """
        reach = len(self.values) // 2
        if self.staggered:
            reach = 0 if in_its_place else min(_LONGEST_SHIFT, reach // 2)
        at_once, parts = max(_CELLS_AT_ONCE // len(self.index), 1), []
        for first in range(0, draws, at_once):
            invented = np.column_stack([self._invent(rng, reach) for _ in range(min(at_once, draws - first))])
            columns = pd.DataFrame(invented, self.index, copy=False)
            parts.append(statistics(refit, columns, self.policy if in_its_place else None))
        return pd.concat(parts, ignore_index=True).dropna()

    def _invent(self, rng: np.random.Generator, reach: int) -> Floats:
        days, shift, sizes = len(self.values), rng.integers(-reach, reach + 1), np.bincount(self.clusters)
        partners = rng.permutation(len(sizes))[self.clusters]
        # Each region takes the history of one in its cluster's partner.
        sources = np.argsort(self.clusters, kind="stable")[
            (np.cumsum(sizes) - sizes)[partners] + self.places % sizes[partners]
        ]
        moved = self.values.take(np.arange(days) - shift, axis=0, mode="clip").take(sources, axis=1)
        return moved.take(self.cells)


def statistics(refit: Refit, columns: pd.DataFrame, without: str | None) -> pd.DataFrame:
    estimates, errors = refit(columns, without)
    return pd.DataFrame({"estimate": estimates, "t": estimates / np.where(errors > 0, errors, np.nan)})


def added_alone(
    outcome: Floats, terms: Floats, invented: Floats, spread: Spread | None = None
) -> tuple[Floats, Floats]:
    """A ``Refit``'s answer for an estimator that is least squares on transformed rows.

    The rows may be what fixed effects leave, or a filter's standardised innovations. Without a ``spread`` their
    errors are taken to be independent, with variance 1.
    """
    basis = np.linalg.qr(terms).Q
    outcome, own = (values - basis @ (basis.T @ values) for values in (outcome, invented))
    squares = (own**2).sum(axis=0)
    squares[squares <= 1e-12 * np.maximum((invented**2).sum(axis=0), 1)] = np.nan
    estimates = outcome @ own / squares
    variances = squares if spread is None else spread(own, outcome[:, None] - own * estimates)
    # Clustered scores are 0 by construction where one cluster alone informs a column.
    return estimates, np.sqrt(np.where(variances > 1e-16 * squares * np.mean(outcome**2), variances, np.nan)) / squares


def jackknifed(codes: Integers) -> Spread:
    """As ``clustered``, with each cluster's score scaled up by its leverage, as ``Jackknife`` does."""
    from scipy import sparse

    members = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))

    def spread(own: Floats, residuals: Floats) -> Floats:
        squares = members @ own**2
        left = np.maximum(1 - squares / np.maximum(squares.sum(axis=0), 1e-300), 1e-12)
        return ((members @ (own * residuals) / left) ** 2).sum(axis=0)

    return spread


def clustered(codes: Integers, count: int | None = None) -> Spread:
    """For errors independent between the rows' clusters, numbered from 0. ``count`` sets the scaling."""
    from scipy import sparse

    members = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    count = count or len(np.unique(codes))
    return lambda own, residuals: ((members @ (own * residuals)) ** 2).sum(axis=0) * count / max(count - 1, 1)
