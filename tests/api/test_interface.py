"""Every kind of fit has the whole interface, and its parts agree with one another."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import rtss
from rtss.inference.results import term_names
from rtss.models import model_names

pytestmark = pytest.mark.filterwarnings("ignore::rtss.RtssWarning")
MASKS = {"policies": ["mask_mandate"]}
NEEDS = {"signals": {"deaths": "deaths"}, "duration": {"deaths": "deaths"}}
BAYES = {"method": "bayes", "chains": 2, "draws": 60}


@cache
def panel(regions):
    whole = rtss.read_panel("example")
    return whole.select(only=whole.regions[:regions])


@cache
def regression():
    return rtss.PolicyRegression(panel(None), **MASKS).fit()


@cache
def several(model, method="mle"):
    options = {"renewal": MASKS, "exposure": {"pool": True}}.get(model, BAYES if method == "bayes" else {})
    return rtss.estimate(panel(3), model, **options)


FITS = {
    **{
        model: lambda model=model: rtss.estimate(panel(1), model, **NEEDS.get(model, {}))["Alder"]
        for model in model_names()
    },
    **{
        f"pooled {model}": lambda model=model: several(model).pooled
        for model in ("renewal", "growth", "exposure", "grid")
    },
    "statsmodels' own": lambda: rtss.GrowthModel(panel(1)).fit(),
    "region of a pool": lambda: several("growth")["Alder"],
    "posterior": lambda: rtss.GrowthModel(panel(1)).fit(**BAYES),
    "pooled posterior": lambda: several("growth", "bayes").pooled,
    "estimates, one region": lambda: rtss.estimate(panel(1), "growth", fix={"rho": 0.95}),
    "estimates, pooled": lambda: several("renewal"),
    "estimates, apart": lambda: rtss.estimate(panel(2), "growth", pool=False),
    "estimates, posterior": lambda: several("growth", "bayes"),
    "regression": regression,
    "event study": lambda: regression().event_study("mask_mandate"),
}
NO_LIKELIHOOD = {"posterior", "pooled posterior", "estimates, posterior", "event study"}


@pytest.mark.parametrize("kind", FITS)
def test_whole_interface(kind):
    fit = FITS[kind]()
    params, bse, names = fit.params, fit.bse, term_names(fit.params)
    known = (bse > 0).to_numpy()
    assert known.any()
    for values in (bse, fit.tvalues, fit.pvalues, fit.conf_int(), fit.cov_params()):
        assert values.index.equals(params.index)
    np.testing.assert_allclose(np.diag(fit.cov_params())[known], bse[known] ** 2)
    np.testing.assert_allclose(fit.tvalues[known], (params / bse)[known])
    assert fit.pvalues.dropna().between(0, 1).all()
    wide, narrow = fit.conf_int(0.05).to_numpy()[known], fit.conf_int(0.5).to_numpy()[known]
    assert (wide[:, 0] <= narrow[:, 0]).all()
    assert (narrow[:, 1] < wide[:, 1]).all()
    table = fit.parameter_table()
    assert list(table)[:4] == ["estimate", "std_error", "lower", "upper"]
    np.testing.assert_allclose(table["upper"].to_numpy()[-len(params) :][known], wide[:, 1])

    last = np.flatnonzero(known)[-1]
    by_name = fit.t_test(f"{names[last]} = 0.5")
    assert np.ravel(by_name.tvalue)[0] == pytest.approx((params.iloc[last] - 0.5) / bse.iloc[last])
    joint = fit.wald_test(np.eye(len(params))[[last]], scalar=True)
    assert joint.statistic == pytest.approx(fit.tvalues.iloc[last] ** 2)

    assert 0 < fit.nobs <= fit.resid.size
    assert len(fit.fittedvalues) >= len(fit.resid) > 0
    if kind not in NO_LIKELIHOOD:
        parameters = (fit.aic + 2 * fit.llf) / 2
        assert parameters >= 1
        assert fit.bic == pytest.approx(np.log(fit.nobs) * parameters - 2 * fit.llf, abs=parameters)
    summary = fit.summary()
    assert summary.as_text()
    assert "<table" in summary.as_html()
    assert r"\begin{tabular" in summary.as_latex()
    assert f"({bse.iloc[last]:.4f})" in summary_col([fit, regression()], stars=True).tables[0].loc[:].to_string()


def test_tests_use_the_degrees_of_freedom_of_the_clusters():
    fit = rtss.PolicyRegression(panel(None), **MASKS).fit(cov="clustered")
    expected = 2 * stats.t.sf(abs(fit.tvalues["mask_mandate"]), len(panel(None).regions) - 1)
    found = [fit.pvalues["mask_mandate"], fit.t_test("mask_mandate").pvalue, fit.wald_test("mask_mandate = 0").pvalue]
    np.testing.assert_allclose(np.hstack(found), expected)


def test_regions_fitted_apart_can_be_compared():
    fit = FITS["estimates, apart"]()
    rho, bse = fit.params.xs("rho", level="term"), fit.bse.xs("rho", level="term")
    test = fit.t_test(" = ".join(f"{region}:rho" for region in fit.regions))
    assert np.ravel(test.tvalue)[0] == pytest.approx((rho.iloc[0] - rho.iloc[1]) / np.hypot(*bse))
    assert isinstance(fit.resid.index, pd.MultiIndex)


@pytest.mark.parametrize(("hypothesis", "message"), [("rho = 1", "no standard error"), ("roh = 1", "Cannot read")])
def test_bad_hypothesis_is_refused(hypothesis, message):
    with pytest.raises(rtss.OptionError, match=message):
        FITS["estimates, one region"]().t_test(hypothesis)
