"""The levels of sites, against what was simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rtss.epidemic import sites
from rtss.epidemic.sites import mean_concentration, total_count

DAYS = np.cumsum(np.tile([3, 4], 30))
PATH = 1.2 * np.sin(DAYS / 30)


def samples(rng, levels, noise=0.3):
    return np.exp(np.array(levels)[:, None] + PATH + rng.normal(0, noise, (len(levels), len(DAYS))))


def combined(values, limits=0.0, sizes=None):
    sizes = np.ones(len(values)) if sizes is None else sizes
    return mean_concentration(DAYS, np.maximum(values, limits), values < limits, sizes)


def test_sites_that_all_report_give_their_geometric_mean():
    values, sizes = samples(np.random.default_rng(0), [0, 2, 5]), np.array([1.0, 2, 5])
    found = combined(values, sizes=sizes)
    assert_allclose(found.values, stats.gmean(values, weights=sizes[:, None]))
    assert_allclose(found.coverage, 1)
    assert not found.level_sd.any()


def test_the_censored_likelihood_has_the_slope_and_curvature_of_scipys():
    mean, step = np.linspace(-1.5, 3, 10), 1e-4
    value, precision = sites._below_limits(np.zeros(10), np.ones(10, bool), mean, np.full(10, 0.25))
    before, at, after = (stats.norm(mean + shift, 0.5).logcdf(0) for shift in (-step, 0, step))
    assert_allclose(precision * (value - mean), (after - before) / (2 * step), rtol=1e-5)
    assert_allclose(precision, -(after - 2 * at + before) / step**2, rtol=1e-4)


def test_samples_below_their_limits_leave_the_path_its_height():
    values = samples(np.random.default_rng(1), np.zeros(8))
    limits = np.array([0.1, 0.1, 1, 1, 1, 2, 2, 2])[:, None]
    assert (values < limits).mean() > 0.4
    assert np.polyfit(PATH, np.log(combined(values, limits).values), 1)[0] == pytest.approx(1, abs=0.05)
    at_limits = np.log(np.maximum(values, limits)).mean(axis=0)
    assert np.polyfit(PATH, at_limits, 1)[0] < 0.7


def test_a_date_with_nothing_detected_stays_censored():
    values = samples(np.random.default_rng(2), [0, 0])
    found = combined(values, 0.5)
    assert found.censored.tolist() == (values < 0.5).all(axis=0).tolist()
    assert_allclose(found.values[found.censored], 0.5)


def test_sites_that_take_turns_are_put_on_one_level():
    values = samples(np.random.default_rng(3), [0, 3], noise=0.1)
    values[0, ::2] = values[1, 1::2] = np.nan
    found = combined(values)
    assert np.std(np.log(found.values) - PATH) < 0.12
    assert not found.level_sd[3:-3].any()


@pytest.mark.parametrize("overlap", [0, 6])
def test_the_error_of_a_step_is_as_large_as_stated(overlap):
    rng, scores = np.random.default_rng(4), []
    for _ in range(40):
        values = samples(rng, [0, 1.5])
        truth = np.log(values) - [[0], [1.5]]
        values[0, 40 + overlap :] = values[1, :40] = np.nan
        found = combined(values)
        error = np.log(found.values[40 + overlap] / found.values[39]) - (truth[1, 40 + overlap] - truth[0, 39])
        scores.append(error / found.level_sd.sum())
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_a_missing_site_gets_its_share_of_the_nearest_weeks():
    days = np.arange(200)
    means = 300 * np.exp([np.sin(days / 25), np.sin(days / 25) + np.minimum(days, 140) / 70 - 2])
    counts = np.random.default_rng(5).poisson(means * np.where(days % 7 < 5, 1, 0.4)).astype(float)
    reported = np.where((days >= 170) & [[False], [True]], np.nan, counts)
    found = total_count(days, reported)
    assert_allclose(found.values[:170], counts.sum(axis=0)[:170])
    assert found.values[170:].sum() == pytest.approx(counts[:, 170:].sum(), rel=0.05)
    assert_allclose(found.coverage[170:], 0.5, atol=0.03)
    assert np.flatnonzero(found.level_sd).tolist() == [170]


def test_small_counts_with_zeros_are_filled_in_without_bias():
    rng, days = np.random.default_rng(6), np.arange(120)
    counts = rng.poisson(0.7, (12, 120)).astype(float)
    reported = np.where(rng.random(counts.shape) < 0.3, np.nan, counts)
    assert total_count(days, reported).values.sum() == pytest.approx(counts.sum(), rel=0.05)
