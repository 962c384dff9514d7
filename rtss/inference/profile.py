"""The maximum of a pooled likelihood, with the regression coefficients solved for exactly, and its errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from rtss.errors import FitError
from rtss.inference.clusters import Jackknife
from rtss.inference.likelihood import PooledLikelihood, free_combinations
from rtss.inference.maximum import Values, covariance, inverse_root, maximise
from rtss.inference.parameters import LARGEST_PERSISTENCE, Parameter
from rtss.runtime.arrays import Floats, Integers
from rtss.statespace.region import Draw

# Where observations times states are fewer, there are often several modes, and further searches cost little.
_SMALL_PROBLEM, _SEARCHES = 3000, 3
# An observation with this log density has a standard deviation below 1e-5.
_EXACT_FIT = 10.6


def profile(likelihood: PooledLikelihood, theta: Floats, combinations: Floats) -> tuple[float, Draw]:
    """The log-likelihood at the best coefficients for ``theta``, and those."""
    with np.errstate(all="ignore"):
        constant, squares = likelihood.squares(theta, combinations)
    if not np.isfinite(constant + squares.sum()):
        return -np.inf, (theta, np.empty(0), np.empty(0))
    root = inverse_root(squares[1:, 1:])
    explained = root.T @ squares[1:, 0]
    beta = combinations[1:] @ np.append(1, -root @ explained)
    return constant - 0.5 * (squares[0, 0] - explained @ explained), (theta, beta, combinations[1:, 1:] @ root)


def starting_values(parameters: Sequence[Parameter]) -> list[tuple[float, ...]]:
    """The typical values, with a smooth and a rough path that reverts slowly or fast."""
    choices = {"sigma_r": (0.3, 1, 4), "rho": (1, 0.6)}
    return list(product(*([each.start * ratio for ratio in choices.get(each.name, (1,))] for each in parameters)))


@dataclass(frozen=True, eq=False)
class Point:
    """Values of the parameters, and the likelihood's derivatives there with respect to the ``free`` ones.

    ``beta_root`` is a root of the covariance of ``beta`` given ``theta``; ``free`` runs over both.
    """

    likelihood: PooledLikelihood
    theta: Floats
    beta: Floats
    beta_root: Floats
    free: np.ndarray
    converged: bool = True
    iterations: int = 0

    @classmethod
    def best(
        cls,
        likelihood: PooledLikelihood,
        parameters: Sequence[Parameter],
        held: Floats,
        start: Floats | None = None,
        **search: Any,
    ) -> Point:
        """The maximum over the elements of (theta, beta) that are NaN in ``held``. ``parameters`` are theta's."""
        names, combinations = [each.name for each in parameters], free_combinations(held[len(parameters) :])

        def at(values: Values) -> tuple[float, Draw]:
            return profile(likelihood, np.array(list(values.values())), combinations)

        def point(values: Values, *outcome: Any) -> Point:
            llf, draw = at(values)
            if not np.isfinite(llf):
                raise FitError("The likelihood is zero at these parameters. Fix no standard deviation of noise at 0.")
            return cls(likelihood, *draw, np.isnan(held), *outcome)

        small = likelihood.nobs * len(likelihood.regions[0].sparse.carries_path) < _SMALL_PROBLEM
        starts = starting_values(parameters) if start is None else [tuple(start)]
        maximum = maximise(
            lambda values: at(values)[0],
            # A negative persistence fits noise by letting the path zigzag from day to day.
            [
                replace(each, search=each.search or (0, LARGEST_PERSISTENCE)) if each.kind == "persistence" else each
                for each in parameters
            ],
            {name: value for name, value in zip(names, held, strict=False) if not np.isnan(value)},
            nobs=likelihood.nobs,
            starts=[dict(zip(names, theta, strict=True)) for theta in starts],
            searches=_SEARCHES if small else 1,
            sound=lambda values: not point(values).exact,
            **search,
        )
        return point(maximum.values, maximum.converged, maximum.iterations)

    @property
    def draw(self) -> Draw:
        return self.theta, self.beta, self.beta_root

    @cached_property
    def by_observation(self) -> tuple[Floats, Floats]:
        """Each observation's log-likelihood and standardised error."""
        return self.likelihood.by_observation(self.theta, self.beta)

    @property
    def exact(self) -> bool:
        """Whether an observation is fitted with no noise at all: the likelihood is unbounded there."""
        return bool(self.free[: len(self.theta)].any() and self.by_observation[0].max() > _EXACT_FIT)

    @cached_property
    def _steps(self) -> Floats:
        # The log-likelihood is quadratic in beta, so there a step need only suit the regressor's units.
        spread = np.sqrt(np.diag(self.likelihood.squares(self.theta, np.eye(1 + len(self.beta)))[1])[1:])
        return np.append(2e-4 * np.maximum(np.abs(self.theta), 0.1), 0.1 / np.maximum(spread, 1e-8))[self.free]

    def _moved(self, steps: Floats) -> list[Floats]:
        values = np.append(self.theta, self.beta)
        values[self.free] += steps * self._steps
        return np.split(values, [len(self.theta)])

    @cached_property
    def covariance(self) -> Floats:
        """The inverse of the observed information."""
        return covariance(lambda steps: self.likelihood.loglike(*self._moved(steps)), self._steps)

    def scores(self) -> Floats:
        """The gradient of each observation's log-likelihood."""
        scores = np.empty((self.likelihood.nobs, len(self._steps)))
        for index, step in enumerate(np.eye(len(self._steps))):
            above, below = (self.likelihood.by_observation(*self._moved(side))[0] for side in (step, -step))
            scores[:, index] = (above - below) / (2 * self._steps[index])
        return scores

    def clustered_covariance(self, clusters: Integers) -> Floats:
        """The sandwich that allows any dependence within a cluster, given each region's from 0."""
        count = clusters.max() + 1
        totals = np.zeros((count, len(self._steps)))
        np.add.at(totals, clusters[self.likelihood.observations()[0]], self.scores())
        shifts = totals @ np.nan_to_num(self.covariance)
        return np.where(np.isnan(self.covariance), np.nan, shifts.T @ shifts * count / (count - 1))

    def jackknife(self, clusters: Integers) -> Jackknife:
        """That of the free coefficients, with ``theta`` held."""
        known = np.where(self.free[len(self.theta) :], np.nan, self.beta)
        design = -self.likelihood.whitened(self.theta, free_combinations(known))[:, 1:]
        return Jackknife.of_rows(design, self.by_observation[1], clusters[self.likelihood.observations()[0]])
