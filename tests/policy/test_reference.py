import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rtss
from analysis.replications import cks, flaxman
from analysis.replications.policy_regression import LABELS, PUBLISHED, misaligned

pytestmark = pytest.mark.filterwarnings("ignore::rtss.InferenceWarning")
US_SAMPLE = {"region": "state", "cases": "cases.nyt", "counts": "cumulative", "where": "fips<60", "end": "2020-04-23"}


@pytest.mark.parametrize("shuffled", [False, True])
def test_the_us_regression_matches_r(shared, tmp_path, shuffled):
    source = shared / "data" / "us_states_covariates_2020-04-28.csv"
    if shuffled:
        rows = pd.read_csv(source, dtype=str, keep_default_na=False).sample(frac=1, random_state=0)
        rows.to_csv(source := tmp_path / "shuffled.csv", index=False)
    expected = pd.read_csv(shared / "reference" / "policy_regression.csv", index_col="term")
    model = rtss.PolicyRegression(rtss.read_panel(source, **US_SAMPLE), policies=list(expected.index), floor=0.1)
    results = model.fit()
    assert results.nobs == 2621
    assert results.rsquared == pytest.approx(0.01086, abs=5e-6)
    found = results.parameter_table()[["estimate", "std_error", "p_value"]]
    assert_allclose(found, expected[["estimate", "clustered_se", "clustered_p"]], rtol=1e-9)
    assert_allclose(model.fit(cov="classical").parameter_table()["std_error"], expected["classical_se"], rtol=1e-9)


def test_misaligned_rows_give_the_published_table(shared):
    panel = misaligned(shared / "data" / "us_states_covariates_2020-04-28.csv", "2020-04-28")
    table = rtss.PolicyRegression(panel, policies=list(LABELS), floor=0.1).fit(cov="classical").parameter_table()
    assert_allclose(table[list(PUBLISHED)], pd.DataFrame(PUBLISHED), atol=5e-4)


def test_a_table_from_the_publishers_own_files(shared, cli):
    data = shared / "data"
    run = cli(
        *("policy", data / "nyt_us-states_saved_2020-04-23.csv"),
        *("--join", data / "cusp_2020-05-06.xlsx", "--join", data / "google_mobility_US_states_slice.csv"),
        *("--policy", "Stay at home/ shelter in place", "--column="),
        "--column=--covariate workplaces_percent_change_from_baseline/100 --fill '0 until 2020-02-14, last'",
    )
    assert run.code == 0, run.err
    table = pd.read_csv(io.StringIO(run.out)).drop_duplicates("term").set_index("term").drop(columns="statistic")
    # The territories are in neither joined file, so they are left out, and not taken for never having adopted.
    assert table.loc["Regions"].tolist() == ["51", "51"]
    assert "Guam" in run.err
    assert -0.3 < float(table.loc["Stay at home/ shelter in place", "(1)"]) < -0.1


def test_chernozhukov_kasahara_and_schrimpf_are_replicated(shared):
    columns, keys = cks.fits(), ["table", "column", "term"]
    published = pd.read_csv(shared / "reference" / "cks_published.csv", index_col=keys)
    found = cks.coefficients(columns).set_index(keys)
    assert [fit.nobs for fit in columns.values()] == [3825] * 5
    assert len(found) == len(published) == 43
    assert_allclose(found.loc[published.index], published, atol=0.001, rtol=0)


@pytest.mark.filterwarnings("ignore::rtss.RtssWarning")
def test_flaxmans_deaths_averted_are_near_the_published_figure(shared):
    options = {"generation_time": flaxman.GENERATION_TIME, "delay": flaxman.DELAY, "population": "popt"}
    fit = rtss.estimate(flaxman.deaths(), policies=flaxman.POLICIES, placebo=0, **options)
    assert 2 < flaxman.averted(fit)["averted"] < 5
    assert fit.counterfactual(flaxman.POLICIES).totals.loc["all regions"].drop("cases").isna().all()
