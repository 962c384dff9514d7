"""The sparse filter and smoother against dense algebra, on random systems."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from rtss.statespace.sequential import Equations, Jumps, run_filter, run_smoother, whiten

PERIODS, STATES = 7, 4
TERMS = (2, 1, 0, 3, 5, 0, 2, 0)  # by equation; a source may come twice
NOISY, EXACT, OBSERVED = 0, 3, 5
CLOSE = {"rtol": 1e-7, "atol": 1e-8}


@pytest.fixture(params=range(8))
def system(request):
    """With missing observations, an equation without noise, and a start of less than full rank."""
    rng, observes = np.random.default_rng(request.param), np.array(TERMS) == 0
    shift, variance = rng.normal(size=(len(TERMS), PERIODS)), rng.uniform(0.1, 2, (len(TERMS), PERIODS))
    shift[observes[:, None] & (rng.random(shift.shape) < 0.25)], variance[EXACT] = np.nan, 0
    state, root = rng.integers(STATES, size=len(TERMS)), rng.normal(size=(STATES, STATES - 1))
    state[2] = state[NOISY]
    return Equations(
        state.astype(np.uint64),
        np.cumsum([0, *TERMS]).astype(np.uint64),
        rng.integers(STATES, size=sum(TERMS)).astype(np.uint64),
        np.arange(len(TERMS)),
        rng.normal(0, 0.6, (sum(TERMS), PERIODS)),
        shift,
        variance,
        rng.normal(size=STATES),
        root @ root.T,
    )


class Dense(NamedTuple):
    """Every state as a linear function of the inputs, which are the start and one noise term for each step."""

    mean: np.ndarray
    cov: np.ndarray
    states: np.ndarray  # by step, state and input
    design: np.ndarray  # by observation and input
    values: np.ndarray
    steps: np.ndarray  # of the observations

    @classmethod
    def of(cls, system):
        size = STATES + system.shift.size
        mean, cov = np.zeros(size), np.diag(np.append(np.zeros(STATES), system.variance.T))
        mean[:STATES], cov[:STATES, :STATES] = system.start_mean, system.start_cov
        now, states, seen = np.eye(STATES, size), [], []
        for step, (period, equation) in enumerate(np.ndindex(PERIODS, len(TERMS))):
            noise, shift, own = np.eye(size)[STATES + step], system.shift[equation, period], system.state[equation]
            terms = slice(*system.bounds[equation : equation + 2].tolist())
            if TERMS[equation]:
                now[own] = system.weight[terms, period] @ now[system.source[terms]] + noise
                mean[STATES + step] = shift
            elif not np.isnan(shift):
                seen.append((now[own] + noise, shift, step))
            states.append(now.copy())
        return cls(mean, cov, np.array(states), *map(np.array, zip(*seen, strict=True)))

    @property
    def errors(self):
        return self.values - self.design @ self.mean

    @property
    def spread(self):
        return self.design @ self.cov @ self.design.T

    def loglikelihood(self, count=None):
        return multivariate_normal.logpdf(self.errors[:count], cov=self.spread[:count, :count]) if count != 0 else 0

    def posterior(self, count=None):
        """The inputs' mean and covariance, given the first so many observations."""
        across = self.design[:count] @ self.cov
        gain = np.linalg.solve(self.spread[:count, :count], across).T
        return self.mean + gain @ self.errors[:count], self.cov - gain @ across

    def own(self, system):
        """By period, equation and input: each equation's state."""
        return self.states.reshape(PERIODS, len(TERMS), STATES, -1)[:, np.arange(len(TERMS)), system.state]


def with_noise(system, period, shift, variance):
    system = system._make(part.copy() for part in system)
    system.shift[NOISY, period], system.variance[NOISY, period] = shift, variance
    return system


def one_jump(period, chance, size, step):
    rows = np.where(np.arange(len(TERMS)) == NOISY, 0, -1)
    return Jumps(rows, chance * np.eye(PERIODS)[[period]], np.zeros(1), np.array([[size]]), step)


def test_filter(system):
    dense, filtered = Dense.of(system), run_filter(system)
    for step, (period, equation) in enumerate(np.ndindex(PERIODS, len(TERMS))):
        (mean, cov), states = dense.posterior((dense.steps < step).sum()), dense.states[step]
        own = states[system.state[equation]]
        assert_allclose(filtered.mean[period, equation], own @ mean, **CLOSE)
        assert_allclose(filtered.cov[period, equation], states @ cov @ own, **CLOSE)
    so_far = [dense.loglikelihood((dense.steps // len(TERMS) <= period).sum()) for period in range(PERIODS)]
    assert_allclose(filtered.loglikelihood.cumsum(), so_far, **CLOSE)
    (mean, cov), last = dense.posterior(), dense.states[-1]
    assert_allclose(filtered.last_mean, last @ mean, **CLOSE)
    assert_allclose(filtered.last_cov, last @ cov @ last.T, **CLOSE)


@pytest.mark.parametrize("equation", [NOISY, EXACT, 4])
def test_smoothed_means_and_variances(system, equation):
    dense, smoothed = Dense.of(system), run_smoother(system, run_filter(system), equation)
    (mean, cov), own = dense.posterior(), dense.own(system)
    assert_allclose(smoothed.mean, (own @ mean).T, **CLOSE)
    assert_allclose(smoothed.variance, np.diag(own[:, equation] @ cov @ own[:, equation].T), **CLOSE)


def test_to_follow_fewer_equations_changes_nothing_else(system):
    wanted, followed = [EXACT, *np.flatnonzero(np.array(TERMS) == 0)], np.full(len(TERMS), -1)
    followed[wanted] = range(len(wanted))
    few, columns = system._replace(followed=followed), np.ones((PERIODS, 1))
    (filtered, smoothed, gains), (fewer, smoothed_fewer, gains_fewer) = (
        (done := run_filter(one), run_smoother(one, done, EXACT), whiten(one, done, NOISY, 0, columns))
        for one in (system, few)
    )
    assert_allclose(fewer.cov, filtered.cov[:, wanted], **CLOSE)
    assert_allclose(smoothed_fewer.mean, np.where(followed[:, None] < 0, np.nan, smoothed.mean), **CLOSE)
    for one, other in zip((*smoothed_fewer[1:], *gains_fewer), (*smoothed[1:], *gains), strict=True):
        assert_allclose(one, other, **CLOSE)


def test_scores_and_information(system):
    dense, smoothed = Dense.of(system), run_smoother(system, run_filter(system))
    effects = dense.design[:, STATES:]
    weighted = np.linalg.solve(dense.spread, effects)
    assert_allclose(smoothed.score.T.ravel(), dense.errors @ weighted, **CLOSE)
    assert_allclose(smoothed.information.T.ravel(), (effects * weighted).sum(axis=0), **CLOSE)


@pytest.mark.parametrize(("start", "periods"), [(0, PERIODS), (2, 3)])
@pytest.mark.parametrize("equation", [NOISY, OBSERVED])
def test_whiten_is_the_cholesky_factor(system, equation, start, periods):
    dense, columns = Dense.of(system), np.random.default_rng(0).normal(size=(periods, 3))
    innovations, gains = whiten(system, run_filter(system), equation, start, columns)
    root, period = np.linalg.cholesky(dense.spread), dense.steps // len(TERMS)
    wanted = (start <= period) & (period < start + periods)
    # An observation's shift is the value seen, while another equation's adds to what is predicted.
    effects = dense.design[:, STATES + equation + len(TERMS) * np.arange(start, start + periods)] @ columns
    sign = 1 if equation == OBSERVED else -1
    assert_allclose(innovations, np.linalg.solve(root, dense.errors)[wanted], **CLOSE)
    assert_allclose(gains, sign * np.linalg.solve(root, effects)[wanted], **CLOSE)


@pytest.mark.parametrize("paces", [[1.0], [0.5] * 40])
def test_a_single_jump_is_exact(system, paces):
    period, chance, size = 3, 0.2, 1.5
    rivals = [Dense.of(with_noise(system, period, 0, variance)) for variance in (0, size)]
    evidences = np.log([1 - chance, chance]) + [rival.loglikelihood() for rival in rivals]
    evidence, own = np.logaddexp.reduce(evidences), rivals[0].own(system)[:, NOISY]
    weights, posteriors = np.exp(evidences - evidence), [rival.posterior() for rival in rivals]
    means = np.array([own @ mean for mean, _ in posteriors])
    variances = np.array([np.diag(own @ cov @ own.T) for _, cov in posteriors]) + (means - weights @ means) ** 2

    fitted, jumps = with_noise(system, period, 0.3, 0.7), one_jump(period, chance, size, 0.0)
    for pace in [0.0, *paces]:
        filtered = run_filter(fitted)
        swept = run_smoother(fitted, filtered, jumps=jumps._replace(step=pace))
        # The evidence does not depend on the stand-in.
        assert filtered.loglikelihood.sum() + swept.jump_loglikelihood.sum() == pytest.approx(evidence)
    smoothed = run_smoother(fitted, run_filter(fitted), NOISY)
    assert_allclose(smoothed.mean[NOISY], weights @ means, **CLOSE)
    assert_allclose(smoothed.variance, weights @ variances, **CLOSE)


def test_a_sweep_carries_the_refitted_jump_to_earlier_periods(system):
    period = 4
    fitted = with_noise(system, period, 0.3, 0.7)
    swept = run_smoother(fitted, run_filter(fitted), jumps=one_jump(period, 0.2, 1.5, 0.6))
    afresh = run_smoother(fitted, run_filter(fitted))
    assert fitted.variance[NOISY, period] != 0.7
    for name in ("mean", "score", "information"):
        assert_allclose(getattr(swept, name)[:, :period], getattr(afresh, name)[:, :period], **CLOSE)
