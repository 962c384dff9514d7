"""Regressions of the counts themselves, and of an outcome that is a growth rate already."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rtss
from rtss import PolicyRegression
from tests.policy.simulated import simulate

pytestmark = pytest.mark.filterwarnings("ignore::rtss.InferenceWarning", "ignore::rtss.DataWarning")
OPTIONS = {"policies": "order", "date_effects": True, "zeros": "true", "delay": 0}


def small_counts(seed, mean=2.0, regions=30):
    """Poisson counts of about this mean in each region, whose growth the order lowers by 0.05."""
    panel = simulate(seed, regions=regions, days=60, effect=lambda since: -0.05, noise=0)
    level = panel.counts["cases"] / panel.counts["cases"].groupby(level="region").transform("mean")
    return replace(panel, counts=panel.counts.assign(cases=1.0 * np.random.default_rng(seed).poisson(mean * level)))


@pytest.mark.filterwarnings("ignore")
def test_poisson_matches_pyfixest():
    pyfixest, panel = pytest.importorskip("pyfixest"), small_counts(0, 8, regions=12)
    rows = panel.counts.join(panel.columns).reset_index()
    rows["day"] = (rows["date"] - rows["date"].min()).dt.days
    rows["days_under"] = (rows["date"] >= rows["order"]).groupby(rows["region"]).cumsum()
    formula = "cases ~ days_under + i(region, day) | region + day"
    expected = pyfixest.fepois(formula, rows.drop(columns=["order", "masks"]), vcov={"CRV1": "region"}, iwls_tol=1e-12)
    found = PolicyRegression(panel, family="poisson", **OPTIONS).fit(cov="clustered", placebo=0)
    assert found.params["order"] == pytest.approx(expected.coef()["days_under"], rel=1e-5)
    assert_allclose(found.fittedvalues, expected.predict(type="response"), rtol=1e-3)
    # pyfixest counts the 11 trends among the slopes, though they lie within the clusters.
    assert found.bse["order"] == pytest.approx(expected.se()["days_under"], rel=0.015)


def test_small_counts_shrink_logarithms_and_not_poisson():
    panel = small_counts(0, 1.2, regions=120)
    logs, counts = (PolicyRegression(panel, family=family, **OPTIONS).fit(placebo=0) for family in ("log", "poisson"))
    assert counts.params["order"] == pytest.approx(-0.05, abs=0.01)
    assert logs.params["order"] > -0.035
    assert "--family poisson" in " ".join(logs.doubts)
    assert "logarithms" not in " ".join(counts.notes)


def test_studies_of_counts_recover_the_effect():
    results = PolicyRegression(small_counts(1, 200, regions=16), family="poisson", **OPTIONS).fit(placebo=0)
    for study in (results.event_study(), results.cohort_effects()):
        assert study.params["average effect"] == pytest.approx(-0.05, abs=0.01)


def test_errors_of_counts_that_are_not_clustered_are_warned_of():
    with pytest.warns(rtss.InferenceWarning, match="far too small"):
        PolicyRegression(small_counts(1, 200, regions=4), family="poisson", **OPTIONS).fit(cov="robust", placebo=0)


def test_a_growth_rate_is_used_as_it_is():
    panel = simulate(0, effect=lambda since: -0.05)
    rates = np.log(panel.counts["cases"]).groupby(level="region").diff()
    given = PolicyRegression(
        replace(panel, columns=panel.columns.assign(g=rates)), policies="order", outcome="g", family="as-is"
    )
    assert_allclose(given.fit().parameter_table(), PolicyRegression(panel, policies="order").fit().parameter_table())


@pytest.mark.parametrize(
    ("options", "message"),
    [({"family": "poisson", "window": 7}, "cannot use window"), ({"family": "as-is"}, "--outcome")],
)
def test_what_a_family_cannot_use_is_refused(options, message):
    with pytest.raises(rtss.OptionError, match=message):
        PolicyRegression(simulate(0), policies="order", **options)


@pytest.mark.parametrize("family", ["log", "poisson"])
def test_predictions_follow_the_terms(family):
    model = PolicyRegression(small_counts(2, 500, regions=8), family=family, **OPTIONS)
    results, rows = model.fit(placebo=0), model.to_frame()
    assert_allclose(results.predict(), results.fittedvalues)
    never = results.predict({"order": 0})
    assert_allclose(results.predict(rows.assign(order=0).iloc[-50:]), never.iloc[-50:])
    gap = results.fittedvalues - never if family == "log" else np.log(results.fittedvalues / never)
    assert_allclose(gap, results.params["order"] * rows["order"], atol=1e-12)
    with pytest.raises(rtss.OptionError, match="rows that the regression lacks"):
        results.predict(rows.rename(index={"r00": "elsewhere"}))
