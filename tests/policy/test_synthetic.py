import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import rtss
from rtss import PolicyRegression
from rtss.policy.synthetic import simplex_weights
from tests.covariates.panels import make_panel
from tests.policy.simulated import FIRST_DAY

pytestmark = pytest.mark.filterwarnings("ignore::rtss.InferenceWarning")


def waves(seed, starts=(50,), effect=-0.05, regions=20, wander=0.003):
    """Regions with their own mix of two waves. The first few adopt, and the very first is half r10 and half r11."""
    rng, days = np.random.default_rng(seed), np.arange(75)
    logs = rng.normal(size=(regions, 2)) @ [np.sin(days / 12), np.cos(days / 19)] / 2
    logs[0] = logs[10:12].mean(axis=0)
    logs += 9 + rng.normal(0, wander, logs.shape).cumsum(axis=1).cumsum(axis=1)
    start = np.append(starts, [np.nan] * (regions - len(starts)))
    logs += effect * (days >= start[:, None]).cumsum(axis=1)
    names = [f"r{at:02}" for at in range(regions)]
    order = dict(zip(names, FIRST_DAY + pd.to_timedelta(start, "D"), strict=True))
    return make_panel(names, 75, np.exp(logs).round(), order=order)


def fit(panel, **options):
    return PolicyRegression(panel, policies="order", synthetic=True, delay=0).fit(**options)


def test_the_weights_are_those_of_a_general_optimiser():
    donors, target = np.random.default_rng(0).normal(size=(30, 12)), np.random.default_rng(1).normal(size=30)
    found = minimize(
        lambda w: np.sum((donors @ w - target) ** 2) + 0.7 * w @ w,
        np.full(12, 1 / 12),
        bounds=[(0, 1)] * 12,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    assert_allclose(simplex_weights(donors, target, 0.7), found.x, atol=1e-5)


def test_an_effect_is_found_beside_shared_waves():
    results = fit(waves(0, wander=0))
    assert results.params["order"] == pytest.approx(-0.05, abs=0.002)
    assert results.weights["r00"].sum() == pytest.approx(1) and results.weights.min().min() >= 0
    paths = results.paths.loc["r00"]
    assert_allclose(paths["counts"].iloc[:44], paths["synthetic"].iloc[:44], rtol=0.03)
    assert results.checks.p_values["order"] == 1 / 20
    top, bottom = results.plot().figure.axes
    assert_allclose(top.lines[1].get_ydata(), paths["synthetic"])
    assert len(bottom.lines) == 21
    assert results.counterfactual().totals.loc["r00", "averted"] == pytest.approx(
        (paths["synthetic"] - paths["counts"]).sum(), rel=0.35
    )


@pytest.mark.parametrize("starts", [(50,), (40, 46, 52)])
def test_intervals_cover(starts):
    tables = pd.concat(fit(waves(seed, starts)).parameter_table(0.8) for seed in range(15))
    assert 9 <= ((tables["lower"] < -0.05) & (tables["upper"] > -0.05)).sum() <= 14


def test_regions_that_adopt_on_one_date_are_one_adopter_unless_told_otherwise():
    panel = waves(1, (50, 50))
    assert list(fit(panel).adopters.index) == ["r00, r01"]
    assert list(fit(panel, cluster="region").adopters.index) == ["r00", "r01"]


def test_an_adopter_unlike_any_donor_fails_the_check():
    panel = waves(2)
    panel.counts.loc["r00", "cases"] = panel.cases("r00").to_numpy() * np.exp(0.3 * np.arange(75))
    assert "Fit check failed" in " ".join(fit(panel).doubts)


def test_what_cannot_be_done_is_refused():
    with pytest.raises(rtss.DataError, match="at least 14 before"):
        fit(waves(0, (12,)))
    with pytest.raises(rtss.DataError, match="needs 3 donors"):
        fit(waves(0).select(only=["r00", "r01", "r02"]))
    with pytest.raises(rtss.OptionError, match="cannot use feedback"):
        PolicyRegression(waves(0), policies="order", synthetic=True, feedback=True)
    with pytest.raises(rtss.OptionError, match="cannot use cov"):
        fit(waves(0), cov="robust")
    assert "r01 is left out" in " ".join(fit(waves(0, (50, 12))).doubts)
