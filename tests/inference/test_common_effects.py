"""Priors and effects that vary, against dense algebra and sampling."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rtss.inference.common_effects import PRIOR_SD, Effects, EffectsSpecification, with_priors
from rtss.inference.priors import Prior

ESTIMATE, COV = np.array([-0.6, 0.2]), np.array([[0.25, -0.2], [-0.2, 0.25]])


def test_normal_priors_are_exact():
    mean, cov = with_priors(
        ESTIMATE, COV, {0: Prior.parse("a", "normal(-1, 0.3)"), 1: Prior.parse("b", "normal(0, 0.1)")}
    )
    expected = np.linalg.inv(np.linalg.inv(COV) + np.diag([0.3**-2, 0.1**-2]))
    assert_allclose(cov, expected, rtol=2e-3)
    assert_allclose(mean, expected @ (np.linalg.solve(COV, ESTIMATE) + np.array([-1 / 0.3**2, 0])), atol=1e-3)


def test_bounded_priors_agree_with_importance_sampling():
    prior = Prior.parse("a", "normal(0, 0.5, -inf, 0)")
    draws = np.random.default_rng(0).multivariate_normal(ESTIMATE, COV, 200_000)
    weights = np.exp(prior.log_density(draws).sum(axis=1))
    mean, cov = with_priors(ESTIMATE, COV, {0: prior, 1: prior})
    assert_allclose(mean, np.average(draws, 0, weights), atol=0.01)
    assert_allclose(cov, np.cov(draws.T, aweights=weights), atol=0.003)


@pytest.mark.parametrize(
    ("spec", "expected"), [("uniform(-3, -2)", -2), ("normal(-2, 1e-6)", -2), ("normal(0, 99)", 1)]
)
def test_a_prior_may_lie_far_from_the_data(spec, expected):
    assert with_priors(np.ones(1), np.eye(1) * 1e-6, {0: Prior.parse("a", spec)})[0] == pytest.approx(
        expected, abs=0.01
    )


def test_effects_that_vary_are_those_of_the_mixed_model():
    rng = np.random.default_rng(0)
    designs, own = rng.normal(size=(8, 30, 2)) * 2, rng.normal(-0.3, 0.2, 8)
    outcomes = designs[..., 0] * own[:, None] + 0.1 * designs[..., 1] + rng.normal(size=(8, 30))
    rows = {str(at): np.column_stack([outcomes[at], designs[at], designs[at, :, 0]]) for at in range(8)}
    start = Effects(("a", "b"), np.zeros(2), np.zeros((2, 2)))
    found = EffectsSpecification(varying=["a"]).estimate(start, {"a": 1, "b": 1}, rows, np.zeros((0, 3)))

    outcome = outcomes.ravel()
    design = np.column_stack([designs.reshape(-1, 2), np.repeat(np.eye(8), 30, 0) * designs[..., 0].reshape(-1, 1)])
    sds = np.arange(0.01, 0.8, 0.02)
    variances = [np.append([PRIOR_SD**2] * 2, [sd**2] * 8) for sd in (*sds, found.spreads["a"][0])]
    evidences = [
        stats.multivariate_normal(cov=np.eye(240) + design * each @ design.T).logpdf(outcome) for each in variances[:-1]
    ]
    weights = np.exp(evidences - np.max(evidences)) * stats.norm.pdf(sds, 0, 0.2)
    assert found.spreads["a"][0] == pytest.approx(np.average(sds, weights=weights), rel=0.01)
    cov = np.linalg.inv(design.T @ design + np.diag(1 / variances[-1]))
    mean, third = cov @ design.T @ outcome, np.eye(10)[[0, 1]] + np.outer([1, 0], np.eye(10)[2 + 3])
    assert_allclose([found.mean, found.of_region("3").mean], [mean[:2], third @ mean])
    assert_allclose([found.cov, found.of_region("3").cov], [cov[:2, :2], third @ cov @ third.T])
