import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from statsmodels.iolib.summary2 import summary_col

import rtss
from rtss import PolicyRegression
from rtss.epidemic.panel import take_rows
from rtss.policy.effects import FixedEffects, indicators
from tests.covariates.panels import make_panel
from tests.policy.simulated import simulate

pytestmark = pytest.mark.filterwarnings("ignore::rtss.InferenceWarning")


@pytest.fixture(scope="module")
def panel():
    """Unbalanced, with the regions in six divisions."""
    full = simulate(2, regions=18, days=70, effect=lambda since: -0.05)
    rows = np.arange(18 * 70)
    full = replace(full, columns=full.columns.assign(division=np.array(list("abcdef"))[rows // 210]))
    return take_rows(full, rows % 70 >= rows // 140)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("effects", "absorbed", "cluster", "weights"),
    [
        (["region", "week"], "| region + week", ["region"], None),
        (["region", "date"], "| region + date", ["region", "date"], None),
        (["region", "month"], "| region + month", ["region", "week"], "size"),
        (["region:month"], "| region^month", ["division"], "size"),
        (["division:week"], "| division^week", ["region"], None),
        (["month", "month:size"], "+ C(month) + C(month):size", ["region"], None),
        (["none"], "", ["region"], None),
    ],
)
def test_effects_and_clusters_match_pyfixest(panel, effects, absorbed, cluster, weights):
    pyfixest = pytest.importorskip("pyfixest")
    model = PolicyRegression(panel, policies="order", controls="x", fixed_effects=effects, weights=weights)
    rows = model.to_frame().join(panel.columns[["division", "size"]]).reset_index()
    rows = rows.assign(
        week=rows["date"].dt.isocalendar()["week"].astype(int),
        month=rows["date"].dt.month,
        date=rows["date"].astype(str),
    )
    formula, vcov = f"growth ~ order + x {absorbed}", {"CRV1": "+".join(cluster)}
    expected = pyfixest.feols(formula, rows, vcov=vcov, weights=weights, fixef_rm="none").tidy().loc[["order", "x"]]
    found = model.fit(cov="clustered", cluster=cluster, placebo=0).parameter_table()[
        ["estimate", "std_error", "p_value"]
    ]
    assert_allclose(found, expected[["Estimate", "Std. Error", "Pr(>|t|)"]], rtol=1e-5)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 4))
def test_any_effects_are_projected_out_as_by_dense_algebra(seed, kinds):
    rng = np.random.default_rng(seed)
    index, weights, values = make_panel("abcd", 15).counts.index, rng.uniform(0.1, 5, 60), rng.normal(size=60)
    blocks = {
        str(kind): indicators(rng.integers(0, rng.integers(1, 20), 60), rng.normal(0, 1e4, 60) if kind == 3 else None)
        for kind in range(kinds)
    }
    effects, root = FixedEffects(index, weights, blocks), np.sqrt(weights)
    dense = sparse.hstack(list(blocks.values())).toarray()
    coefficients, _, rank, _ = np.linalg.lstsq(dense * root[:, None], values * root, rcond=1e-12)
    assert effects.rank == rank
    assert_allclose(effects.remove(values), values - dense @ coefficients, atol=1e-8)


def test_date_effects_need_no_matrix_of_days_by_days():
    days = 5000
    logs = 8 + np.random.default_rng(0).normal(0, 0.01, (3, days))
    starts = {region: pd.Timestamp(year, 1, 1) for region, year in zip("abc", (2023, 2026, 2029), strict=True)}
    model = PolicyRegression(make_panel("abc", days, np.exp(logs), order=starts), policies="order", date_effects=True)
    model.fit(placebo=0)
    tracemalloc.start()
    results = model.fit(placebo=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * days**2 / 10
    assert results.df_model == 1 + 3 + (days - 1) - 1


def test_a_lagged_outcome_reaches_back_before_the_sample(panel):
    model = PolicyRegression(
        panel.select(start="2020-03-20"), policies="order", controls="lag(growth, 7)", delay=(4, 2)
    )
    expected = np.log(panel.cases("r04")).diff().shift(7).loc["2020-03-20":]
    assert_allclose(model.to_frame().loc["r04", "lag(growth, 7)"], expected)


def test_a_formula_and_exog_give_the_same_fit(panel):
    named = PolicyRegression(panel, policies="order", covariates="x").fit(placebo=0)
    formula = PolicyRegression.from_formula("cases ~ policy(order) + x", panel).fit(placebo=0)
    values = PolicyRegression(panel, policies="order", exog=panel.columns[["x"]]).fit(placebo=0)
    for other in (formula, values):
        assert_allclose(other.parameter_table(), named.parameter_table())
    study = PolicyRegression(panel, policies="order", covariates="x").fit(cov="clustered", placebo=0).event_study()
    assert "average effect" in summary_col([named, study]).as_text()
    leads = study.wald_test(np.eye(len(study.params))[:3])
    assert leads.pvalue == pytest.approx(study.pretrend_test.p_value)


@pytest.mark.parametrize(
    ("options", "fitting", "message"),
    [
        ({"fixed_effects": "mnoth"}, {}, "Did you mean 'month'"),
        ({"fixed_effects": "region:date"}, {}, "too few"),
        ({}, {"cluster": ["region", "date"], "cov": "bootstrap"}, "the bootstrap in one"),
        ({}, {"cluster": "year"}, "cannot be clustered with one year"),
        ({}, {"cluster": "region:x"}, "a category"),
        ({}, {"cluster": "date", "cov": "robust"}, "only with --cov clustered"),
        ({}, {"placebo": 5}, "from 19"),
    ],
)
def test_mistakes(panel, options, fitting, message):
    with pytest.raises(rtss.RtssError, match=message):
        PolicyRegression(panel, policies="order", **options).fit(**fitting)
