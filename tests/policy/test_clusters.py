"""Policies that groups of regions adopt together."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rtss
from rtss import PolicyRegression
from rtss.inference.clusters import Jackknife, find_clusters
from tests.covariates.panels import make_panel
from tests.policy.simulated import FIRST_DAY, simulate

pytestmark = pytest.mark.filterwarnings("ignore::rtss.InferenceWarning")
SIZES = [10, 8, 6, 5, 4, 4, 3]


def nations(seed, days=60):
    """Seven nations, each with its own wandering growth, and an order that does nothing."""
    rng, nation = np.random.default_rng(seed), np.repeat(np.arange(7), SIZES)
    growth = rng.normal(0, 0.008, (7, days)).cumsum(axis=1)[nation]
    logs = 9 + growth.cumsum(axis=1) + rng.normal(0, 0.05, growth.shape)
    starts = FIRST_DAY + pd.to_timedelta(rng.permutation(np.arange(12, 50, 6))[nation], "D")
    names = [f"r{at:02}" for at in range(len(nation))]
    columns = {"order": starts, "nation": [f"n{at}" for at in nation]}
    return make_panel(
        names,
        days,
        np.exp(logs).round(),
        **{key: dict(zip(names, values, strict=True)) for key, values in columns.items()},
    )


def test_the_level_of_adoption_is_found_from_a_column_or_from_the_dates():
    panel, options = nations(0), {"policies": "order"}
    named, unnamed = (
        find_clusters(replace(panel, columns=panel.columns[own]), options) for own in (["order", "nation"], ["order"])
    )
    assert (named.name, unnamed.name) == ("nation", "policy history")
    assert named.histories == unnamed.count == 7
    assert_allclose(named.codes(panel.regions), unnamed.codes(panel.regions))
    assert not any(find_clusters(simulate(seed, regions=40), options).grouped for seed in range(5))


def test_the_jackknife_is_that_of_refits_without_each_cluster():
    rng, codes = np.random.default_rng(0), np.repeat(np.arange(7), SIZES)
    design, outcome = rng.normal(size=(40, 2)), rng.normal(size=40)
    whole = np.linalg.lstsq(design, outcome)[0]
    moves = np.array([whole - np.linalg.lstsq(design[codes != at], outcome[codes != at])[0] for at in range(7)])
    jackknife = Jackknife.of_rows(design, outcome - design @ whole, codes)
    assert_allclose(jackknife.cov, moves.T @ moves)
    # The first coefficient's moves are linear in the outcome, so their covariance follows from the same refits.
    linear = [np.linalg.pinv(design)[0] - np.linalg.pinv(design * (codes != at)[:, None])[0] for at in range(7)]
    eigenvalues = np.linalg.eigvalsh(np.array(linear) @ np.transpose(linear))
    assert jackknife.df()[0] == pytest.approx(eigenvalues.sum() ** 2 / (eigenvalues**2).sum())


def test_the_date_effects_are_estimated_anew_without_each_nation():
    panel = nations(0)
    nation = panel.columns["nation"].groupby(level="region").first()
    panel = replace(
        panel, columns=panel.columns.assign(order=panel.columns["order"].mask(panel.columns["nation"] > "n4"))
    )
    panels = [panel.select(only=nation.index[nation != name]) for name in ["none", *nation.unique()]]
    fits = [
        PolicyRegression(own, policies="order", date_effects=True).fit(cluster="nation", placebo=0) for own in panels
    ]
    for (whole, *others), term in ((fits, "order"), ([fit.event_study(after=7) for fit in fits], "days 0 to 6")):
        moves = [other.params[term] - whole.params[term] for other in others]
        assert whole.bse[term] == pytest.approx(np.linalg.norm(moves), rel=1e-5)


def test_national_shocks_are_not_taken_for_effects():
    models = [PolicyRegression(nations(seed), policies="order", date_effects=True) for seed in range(8)]
    by_nation, by_region = ([model.fit(cluster=way, placebo=0) for model in models] for way in (None, "region"))
    assert sum(fit.pvalues["order"] < 0.05 for fit in by_nation) <= 1
    assert sum(fit.pvalues["order"] < 0.05 for fit in by_region) >= 3
    assert "Clusters 7 (nation)" in " ".join(by_nation[0].summary().as_text().split())
    assert "Cluster check failed" in " ".join(by_region[0].doubts)


def test_invented_dates_are_shuffled_among_the_nations():
    model = PolicyRegression(nations(1), policies="order", date_effects=True)
    spread = [model.fit(cluster=way, placebo=99).checks.placebos["order"]["estimate"].std() for way in (None, "region")]
    # Among single regions, the nations' shocks would cancel.
    assert spread[0] == pytest.approx(spread[1]) and spread[0] > 0.5 * model.fit(placebo=0).bse["order"]


@pytest.mark.filterwarnings("ignore::rtss.DataWarning")
def test_the_growth_model_clusters_where_policies_were_adopted():
    options = {
        "policies": "order",
        "placebo": 0,
        "fix": {"rho": 0.95, "sigma_r": 0.05, "sigma_r0": 0.3, "sigma_k": 0.05},
    }
    panel = nations(2)
    fit = rtss.estimate(panel, "growth", **options)
    regions = panel.columns["nation"].groupby(level="region").first()
    others = [
        rtss.estimate(panel.select(only=regions.index[regions != name]), "growth", cov="classical", **options)
        for name in regions.unique()
    ]
    moves = np.array([other.params["order"] for other in others]) - fit.params["order"]
    assert fit.bse["order"] == pytest.approx(np.linalg.norm(moves), rel=1e-3)
    assert fit.df_inference <= 6
    text = " ".join(rtss.regression_table([fit, others[0]]).as_text().split())
    assert "Standard errors Jackknife Likelihood Clusters 7 (nation)" in text
    assert "Cluster check failed" in " ".join(others[0].checks.doubts)
    with pytest.raises(rtss.OptionError, match="cluster is of no use with method 'bayes'"):
        rtss.estimate(panel, "growth", policies="order", cluster="nation", method="bayes")


def test_few_adopters_earn_no_stars_and_point_to_synthetic_control():
    results = PolicyRegression(simulate(0, regions=30, never=0.9, effect=lambda since: -0.3), policies="order").fit()
    assert results.pvalues["order"] < 0.1
    assert "*" not in results.summary().as_text().split("Counts")[0]
    assert "--synthetic" in " ".join(results.doubts)
