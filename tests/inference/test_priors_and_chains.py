import numpy as np
import pytest
from scipy import signal, stats

import rtss
from rtss.inference.chains import effective_size, r_hat
from rtss.inference.priors import Prior
from rtss.inference.sampler import sample


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("normal(1/2, 0.1)", 0.5),
        ("Normal(0, 1, 0, inf)", (2 / np.pi) ** 0.5),
        ("half_normal(2)", 2 * (2 / np.pi) ** 0.5),
        ("lognormal(0, 0.5)", np.exp(0.125)),
        ("uniform(1, 3)", 2),
        ("gamma(4, 2)", 2),
        ("beta(3, 2)", 0.6),
        ("exponential(2)", 0.5),
    ],
)
def test_a_prior_has_the_mean_of_its_family(text, mean):
    grid = np.arange(-1, 20, 0.001) + 0.0005
    assert 0.001 * grid @ Prior.parse("x", text).density(grid) == pytest.approx(mean, abs=1e-3)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("norml(0, 1)", "Did you mean 'normal'"),
        ("normal(0)", r"normal\(mean, sd\)"),
        ("normal(0, 1, 2)", r"normal\(mean, sd\)"),
        ("normal(nan, 1)", "with numbers"),
        ("normal(0, -1)", "no distribution"),
        ("uniform(2, 1)", "no distribution"),
        ("uniform(-2, -1)", "no weight"),
        ("normal(0, 1 + 1)", "with numbers"),
        ("flat", "Write it as"),
        (3, "frozen scipy"),
    ],
)
def test_bad_priors(spec, message):
    with pytest.raises(rtss.OptionError, match=message):
        Prior.parse("sigma_k", spec, (0, np.inf))


def test_diagnostics_of_chains_with_known_faults():
    noise = np.random.default_rng(0).normal(size=(4, 10_000))
    assert effective_size(signal.lfilter([1], [1, -0.6], noise)) == pytest.approx(40_000 * 0.4 / 1.6, rel=0.1)
    assert r_hat(noise) < 1.001
    assert r_hat(noise + np.array([[0], [0], [0], [1]])) > 1.05
    assert r_hat(noise * np.array([[1], [1], [1], [3]])) > 1.05


def test_the_sampler_follows_a_curved_ridge_up_to_a_bound():
    def target(points):
        x, y = points.T
        return np.where(x > 0, stats.norm.logpdf(x) + stats.norm.logpdf(y, x**2, 0.3), -np.inf), points

    bounds, rng = np.array([[0, np.inf], [-np.inf, np.inf]]), np.random.default_rng(0)
    draws = sample(target, np.ones((1, 2)), bounds, chains=4, draws=2000, rng=rng, advance=lambda *_: None)
    assert effective_size(draws[..., 1]) > 1000
    assert stats.kstest(draws[:, ::8, 0].ravel(), stats.halfnorm.cdf).pvalue > 0.01
    assert stats.kstest((draws[:, ::8, 1] - draws[:, ::8, 0] ** 2).ravel(), stats.norm(0, 0.3).cdf).pvalue > 0.01
