"""The likelihood of many regions with common parameters."""

from collections.abc import Sequence

import numpy as np

from rtss.runtime.arrays import Floats
from rtss.statespace import kalman
from rtss.statespace.region import RegionSystem

_LOG_TWO_PI = float(np.log(2 * np.pi))


class _Group:
    """Regions, the longest first, that share their gains. Its rows are in order of day and then of region."""

    def __init__(self, regions: Sequence[RegionSystem], numbers: Sequence[int]) -> None:
        members = [regions[number] for number in numbers]
        lengths = np.array([len(member.endog) for member in members])
        self.leader = members[0]
        days = np.concatenate([np.arange(length) for length in lengths])
        order = np.argsort(days, kind="stable")
        self.days, self.regions = days[order], np.repeat(numbers, lengths)[order]
        self.active = np.bincount(days)
        parts = np.concatenate([member.residual_parts for member in members], axis=1)[:, order]
        self.parts = np.ascontiguousarray(parts).reshape(-1, parts.shape[2])
        self.seen = self.leader.sparse.observed[self.days].T.ravel()
        self.initial_exog = np.array([member.initial_exog for member in members])

    def whiten(self, theta: Floats, combinations: Floats) -> tuple[Floats, Floats]:
        """Standardised errors by series and row (as one axis) and column; log variances by day and series."""
        errors = self.parts.dot(self.leader.mixing(theta, combinations))
        start = self.initial_exog.dot(combinations[-self.initial_exog.shape[1] :]).ravel()
        data, widths = errors.reshape(self.leader.endog.shape[1], -1), self.active * combinations.shape[1]
        return errors, np.log(kalman.whiten(self.leader.sparse, theta, data, start, widths, False)[0])


def _share_gains(regions: Sequence[RegionSystem]) -> list[list[int]]:
    """The regions' numbers, in groups whose equations and missing days are the start of the longest one's."""
    candidates: dict[bytes, list[int]] = {}
    groups = []
    for number in sorted(range(len(regions)), key=lambda number: -len(regions[number].endog)):
        sparse, days = regions[number].sparse, len(regions[number].endog)
        key = b"".join(part.tobytes() for part in sparse[:6])
        group = candidates.get(key)
        if group is not None:
            leader = regions[group[0]].sparse
            if np.array_equal(leader.observed[:days], sparse.observed) and np.array_equal(
                leader.weights[:days], sparse.weights[:days]
            ):
                group.append(number)
                continue
        groups.append([number])
        if group is None or sparse.observed.all():
            candidates[key] = groups[-1]
    return groups


class PooledLikelihood:
    """Regions are independent given ``theta`` and ``beta``, so that their log-likelihoods add."""

    def __init__(self, regions: Sequence[RegionSystem]) -> None:
        self.regions = regions
        self._groups = [_Group(regions, numbers) for numbers in _share_gains(regions)]
        self.nobs = int(sum(region.sparse.observed.sum() for region in regions))

    def squares(self, theta: Floats, combinations: Floats) -> tuple[float, Floats]:
        """A constant c and a matrix S: the log-likelihood at (1, β) = ``combinations`` b is c − b'Sb / 2."""
        log_determinant, squares = self.nobs * _LOG_TWO_PI, np.zeros((combinations.shape[1],) * 2)
        for group in self._groups:
            errors, log_variances = group.whiten(theta, combinations)
            log_determinant += sum(group.active.dot(log_variances))
            squares += errors.T.dot(errors)
        return -0.5 * log_determinant, squares

    def loglike(self, theta: Floats, beta: Floats) -> float:
        constant, squares = self.squares(theta, np.concatenate(([1.0], beta))[:, None])
        return float(constant - 0.5 * squares[0, 0])

    def by_observation(self, theta: Floats, beta: Floats) -> tuple[Floats, Floats]:
        """Each observation's log-likelihood and standardised error, in the order of ``observations``."""
        terms, residuals = [], []
        for group in self._groups:
            errors, log_variances = group.whiten(theta, np.append(1.0, beta)[:, None])
            residuals.append(errors[group.seen, 0])
            terms.append(-0.5 * (_LOG_TWO_PI + log_variances[group.days].T.ravel()[group.seen] + residuals[-1] ** 2))
        return np.concatenate(terms), np.concatenate(residuals)

    def whitened(self, theta: Floats, combinations: Floats) -> Floats:
        """The standardised errors by observation, with a column for each column of values of (1, β)."""
        return np.vstack([group.whiten(theta, combinations)[0][group.seen] for group in self._groups])

    def innovations(self, theta: Floats, beta: Floats) -> Floats:
        """Each observation's one-step error, in its own units."""
        terms, errors = self.by_observation(theta, beta)
        return errors * np.exp(-terms - 0.5 * (_LOG_TWO_PI + errors**2))

    def observations(self) -> np.ndarray:
        """Three rows: each observation's region, day and series."""
        found = []
        for group in self._groups:
            series, rows = np.nonzero(group.leader.sparse.observed[group.days].T)
            found.append([group.regions[rows], group.days[rows], series])
        return np.concatenate(found, axis=1)


def free_combinations(beta: Floats) -> Floats:
    """The combinations of (1, β) whose first column holds the known coefficients; NaN marks each free one."""
    known = np.append(1.0, np.nan_to_num(beta))
    return np.column_stack([known, np.eye(len(known))[:, 1:][:, np.isnan(beta)]])
