from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rtss
from rtss import PolicyRegression
from tests.covariates.panels import make_panel
from tests.policy.simulated import simulate

pytestmark = pytest.mark.filterwarnings("ignore::rtss.InferenceWarning")


@pytest.fixture(scope="module")
def panel():
    base = simulate(2, regions=8, days=30)
    columns = base.columns.assign(
        twin=base.columns["order"],
        never=pd.NaT,
        always=pd.Timestamp("2020-01-01"),
        national=pd.Timestamp("2020-03-15"),
        day=np.tile(np.arange(30.0), 8),
    )
    return replace(base, columns=columns)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "nothing to estimate"),
        ({"policies": ["order", "never"]}, "'never' is never in force in the sample: no region adopted it"),
        ({"policies": "always"}, "'always' never changes within a region, so the region effects absorb it"),
        ({"policies": "national", "date_effects": True}, "'national' is the same in all regions on each date"),
        ({"policies": ["order", "masks", "twin"]}, "'twin' is collinear with 'order': they agree on every row"),
        ({"policies": ["order", "masks"], "covariates": "order - masks"}, "collinear with 'order', 'masks', given"),
        ({"covariates": "size"}, "'size' never changes.*Interact it"),
        ({"covariates": "day", "region_trends": True}, "'day' is absorbed by the region effects and region trends"),
        ({"policies": "order", "weights": "x"}, "weights 'x' must be numbers of 0 or more"),
        ({"policies": "order", "outcome": "death"}, "no column 'death'"),
        ({"policies": "order", "window": 60}, "No day .* has a growth rate"),
        ({"policies": "order", "gamma": 0.2, "generation_time": 5}, "Give one of them"),
    ],
)
def test_specifications(panel, options, message):
    with pytest.raises(rtss.RtssError, match=message):
        PolicyRegression(panel, **options).fit()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.fit(cov="cluster"), "Did you mean 'clustered'"),
        (lambda model: model.fit(draws=199), "only with --cov bootstrap"),
        (lambda model: model.fit(cov="driscoll-kraay", bandwidth=99), "from 0 to 28"),
        (lambda model: model.fit().parameter_table(95), "give 0.9"),
        (lambda model: model.fit().r_under("mask"), "Did you mean 'masks'"),
        (lambda model: model.fit().joint_test([]), "no term to combine"),
        (lambda model: model.fit().event_study(), "Name the policy"),
        (lambda model: model.fit().event_study("order", before=10), "multiples of the step"),
        (lambda model: model.fit(cov="robust").event_study("order"), "no robust standard errors"),
        (lambda model: model.fit().event_study("national"), "adopt on different dates"),
        (lambda model: rtss.regression_table(model), "has no parameter_table"),
        (lambda model: rtss.regression_table(model.fit(), labels={"ordr": "Order"}), "Did you mean 'order'"),
    ],
)
def test_calls(panel, call, message):
    with pytest.raises(rtss.RtssError, match=message):
        call(PolicyRegression(panel, policies=["order", "masks", "national"]))


def test_one_region_cannot_be_clustered(panel):
    with pytest.raises(rtss.OptionError, match="driscoll-kraay"):
        PolicyRegression(panel.select(only="r05"), policies="order").fit()


def test_too_few_rows_and_constant_counts(panel):
    with pytest.raises(rtss.DataError, match="2 rows are too few"):
        PolicyRegression(panel.select(only="r05", end="2020-03-03"), covariates="x").fit(cov="robust")
    with pytest.raises(rtss.DataError, match="explain the growth of the counts exactly"):
        PolicyRegression(make_panel("ab", 20), policies="2020-03-10").fit()


def test_few_regions_point_to_the_bootstrap(panel):
    with pytest.warns(rtss.InferenceWarning, match="only 8 regions.*--cov bootstrap"):
        PolicyRegression(panel, policies="order").fit(cov="clustered")
    with pytest.warns(rtss.InferenceWarning, match=r"Fewer than 5 regions inform 'order' \(3\)"):
        PolicyRegression(simulate(0, regions=30, days=20, never=0.9), policies="order").fit()


@pytest.mark.parametrize("cov", ["clustered", "bootstrap"])
def test_a_term_that_one_region_informs_has_no_standard_error(panel, cov):
    results = PolicyRegression(panel.select(only=["r00", "r05"]), policies="order").fit(cov=cov)
    assert results.parameter_table().isna().to_numpy().tolist() == [[False, True, True, True, True]]
    assert "no standard error" in " ".join(results.notes)
    assert "*" not in results.summary().as_text().split("Counts")[0]


def test_more_policies_than_regions_have_no_joint_test(panel):
    results = PolicyRegression(panel.select(only=["r04", "r05"]), policies=["order", "masks"]).fit()
    assert np.isnan(results.joint_test().p_value)
    assert "n/a" in results.summary().as_text()


def test_late_reports_are_not_taken_silently():
    panel = rtss.read_panel("example", only=["Alder", "Elm"])
    releases = panel.to_frame().rename(columns={"cases": "count"}).assign(report_date=lambda rows: rows["date"])
    with pytest.warns(rtss.DataWarning, match="may not be complete"):
        rtss.PolicyRegression(replace(panel, releases=releases), policies=["mask_mandate"])
