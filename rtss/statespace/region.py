"""One region's system with its data and regressors, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtss.runtime.arrays import Floats, Integers
from rtss.statespace import kalman
from rtss.statespace.system import Matrix, System

# Where theta holds the parameters of the path. Its first element is the scale on which series measure the path.
SCALE, SIGMA_R0, SIGMA_R, RHO = 0, 1, 2, -1
# theta, beta, and a root of the covariance of beta.
Draw = tuple[Floats, Floats, Floats]


class PathMoments(NamedTuple):
    """Means and variances of the path by day."""

    filtered: Floats
    filtered_var: Floats
    smoothed: Floats
    smoothed_var: Floats


@dataclass(frozen=True, eq=False)
class RegionSystem:
    """A system from its first day on, whose path is ``exog`` α + the first state, which starts at ``initial_exog`` α0.

    ``theta`` is always the parameters that the system names, and ``beta`` is α and then α0. A path that the
    region has in ``common`` with others adds to its own for each element of (1, α), and its error to the variances.
    """

    sparse: kalman.Sparse
    endog: Floats
    exog: Floats
    initial_exog: Floats
    common: Floats | None = None
    common_var: Floats | float = 0.0

    @classmethod
    def of(cls, system: System, names: Sequence[str]) -> RegionSystem:
        """The arrays for a system whose parameters are ``names``, with constants as the only regressors."""
        first, entries = system.first_day, sorted(system.entries, key=lambda entry: entry.matrix)
        endog = np.column_stack(list(system.series.values()))[first:]
        weights = [np.ones(len(endog) + 1)]
        slots, constants = np.zeros(len(entries), dtype=np.int64), np.ones(len(entries))
        powers = np.zeros((len(entries), len(names)), dtype=np.int64)
        for index, entry in enumerate(entries):
            weight = np.atleast_1d(entry.weight if isinstance(entry.weight, float) else entry.weight[first:])
            if entry.matrix == Matrix.INITIAL or (weight == weight[0]).all():
                constants[index] = weight[0]
            else:
                slots[index] = len(weights)
                weights.append(weight)
            for factor in entry.factors:
                powers[index, names.index(factor.removeprefix("1/"))] += -1 if factor.startswith("1/") else 1
        sparse = kalman.Sparse(
            np.searchsorted([entry.matrix for entry in entries], np.arange(len(Matrix) + 1)),
            np.array([entry.row for entry in entries]),
            np.array([entry.column for entry in entries]),
            slots,
            constants,
            powers,
            np.column_stack(weights),
            ~np.isnan(endog),
            np.isin(np.arange(len(system.states)), system.path_states).astype(float),
        )
        return cls(sparse, endog, np.ones((len(endog), 1)), np.ones(1))

    def extended(self, exog: Floats) -> RegionSystem:
        """The region with a further day, on which nothing is observed, for each row of regressors."""
        endog = np.pad(self.endog, ((0, len(exog)), (0, 0)), constant_values=np.nan)
        weights = np.pad(self.sparse.weights, ((0, len(exog)), (0, 0)), mode="edge")
        sparse = self.sparse._replace(weights=weights, observed=~np.isnan(endog))
        common = None if self.common is None else np.pad(self.common, ((0, len(exog)), (0, 0)), mode="edge")
        return RegionSystem(sparse, endog, np.vstack([self.exog, exog]), self.initial_exog, common)

    def loadings(self, without: int | None = None) -> Floats:
        """By day, what each element of (1, α) adds to the path, had regressor ``without`` been 0."""
        own = np.column_stack([np.zeros(len(self.exog)), self.exog * (np.arange(self.exog.shape[1]) != without)])
        return own if self.common is None else own + self.common

    def _entries(self, matrix: Matrix) -> range:
        return range(self.sparse.bounds[matrix], self.sparse.bounds[matrix + 1])

    @cached_property
    def intercepts(self) -> tuple[Integers, Floats]:
        """The powers of some products of ``theta``, the first being 1, and what each adds to the series' means.

        That is by series, day, product, and element of (1, α).
        """
        sparse, days = self.sparse, len(self.endog)
        entries = [*self._entries(Matrix.DESIGN), *self._entries(Matrix.OFFSET)]
        products = list(dict.fromkeys([(0,) * sparse.powers.shape[1], *map(tuple, sparse.powers[entries])]))
        states = np.zeros((days, len(sparse.carries_path), 1 + self.exog.shape[1]))
        kalman.carry(sparse, np.ascontiguousarray(self.loadings()), states)
        parts = np.zeros((self.endog.shape[1], days, len(products), 1 + self.exog.shape[1]))
        for entry in entries:
            part = parts[sparse.rows[entry], :, products.index(tuple(sparse.powers[entry]))]
            weight = sparse.constants[entry] * sparse.weights[:days, sparse.slots[entry]]
            if entry in self._entries(Matrix.OFFSET):
                part[:, 0] += weight
            else:
                part += weight[:, None] * states[:, sparse.columns[entry]]
        return np.array(products, dtype=np.int64), parts

    @cached_property
    def residual_parts(self) -> Floats:
        """The series less their means, in the layout of ``intercepts`` with the last two axes as one."""
        parts = -self.intercepts[1]
        parts[:, :, 0, 0] += np.nan_to_num(self.endog.T)
        return parts.reshape(*parts.shape[:2], -1)

    def mixing(self, theta: Floats, combinations: Floats) -> Floats:
        """What turns ``residual_parts`` into a column of data for each column of values of (1, β)."""
        products = kalman.products(theta, self.intercepts[0])
        mixing = products[:, None, None] * combinations[: 1 + self.exog.shape[1]]
        return mixing.reshape(-1, combinations.shape[1])

    def matrices(self, theta: Floats, beta: Floats) -> dict[str, Floats]:
        """The matrices of statsmodels, for complex parameters too. One that varies has days as its last axis."""
        sparse, (days, count) = self.sparse, self.endog.shape
        size, terms = len(sparse.carries_path), self.exog.shape[1]
        scales = sparse.constants * (theta**sparse.powers).prod(axis=1)

        def dense(matrix: Matrix, shape: tuple[int, int], first: int = 0) -> Floats:
            entries = self._entries(matrix)
            span = days if sparse.slots[entries.start : entries.stop].any() else 1
            result = np.zeros((*shape, span), dtype=scales.dtype)
            for entry in entries:
                weight = sparse.weights[first : first + span, sparse.slots[entry]]
                result[sparse.rows[entry], sparse.columns[entry]] += scales[entry] * weight
            return result

        powers, parts = self.intercepts
        root = dense(Matrix.INITIAL, (size, size))[..., 0]
        return {
            # statsmodels dates a transition by the day that it leaves.
            "transition": dense(Matrix.TRANSITION, (size, size), 1),
            "selection": dense(Matrix.SHOCK, (size, size), 1),
            "design": dense(Matrix.DESIGN, (count, size)),
            "obs_cov": dense(Matrix.NOISE, (count, count)) ** 2,
            "obs_intercept": parts @ np.append(1, beta[:terms]) @ (theta**powers).prod(axis=1),
            "initial_state": sparse.carries_path * (self.initial_exog @ beta[terms:]),
            "initial_state_cov": root @ root.T,
        }

    def moments(self, theta: Floats, beta: Floats, beta_root: Floats, without: int | None = None) -> PathMoments:
        """The path if β is normal with covariance ``beta_root beta_root'``, less regressor ``without``."""
        terms = self.exog.shape[1]
        combinations = np.vstack([np.eye(1, 1 + beta_root.shape[1]), np.column_stack([beta, beta_root])])
        data = (self.residual_parts @ self.mixing(theta, combinations)).reshape(self.endog.shape[1], -1)
        start = self.initial_exog @ combinations[1 + terms :]
        filtered, filtered_var, smoothed, smoothed_var = kalman.smooth(self.sparse, theta, data, start)
        effects = self.loadings(without) @ combinations[: 1 + terms]
        # The first column is the mean. Each other is its change along a column of the root.
        filtered, smoothed = filtered + effects, smoothed + effects
        return PathMoments(
            filtered[:, 0],
            np.maximum(filtered_var, 0) + self.common_var + (filtered[:, 1:] ** 2).sum(axis=1),
            smoothed[:, 0],
            np.maximum(smoothed_var, 0) + self.common_var + (smoothed[:, 1:] ** 2).sum(axis=1),
        )

    def raw_path(self, theta: Floats, beta: Floats) -> tuple[Floats, Floats]:
        """The path from each value of the first series alone, taken to measure only that day's, and its sd."""
        constant = theta.copy()
        constant[[SIGMA_R0, SIGMA_R]] = 0
        matrices = self.matrices(constant, np.zeros_like(beta))
        cov, variances = matrices["initial_state_cov"], []
        for day in range(len(self.endog)):
            transition, selection, design, obs_cov = (
                matrices[name][..., day % matrices[name].shape[-1]]
                for name in ("transition", "selection", "design", "obs_cov")
            )
            variances.append(design[0] @ cov @ design[0] + obs_cov[0, 0])
            cov = transition @ cov @ transition.T + selection @ selection.T
        return (self.endog[:, 0] - matrices["obs_intercept"][0]) / theta[SCALE], np.sqrt(variances) / theta[SCALE]
