"""The check of fit, on tables whose Rt is known to be right or wrong."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import rtss
from rtss.epidemic.delays import GrowthLink, as_delay
from rtss.models.fit_check import _LOG_RT, _growth_band, _sums, misfit_days

LINK = GrowthLink.choose(None, (4.8, 2.3))
WAVE = np.repeat([1.5, 0.7, 1.1], [35, 35, 42])
NO_DELAY = (1.0,)


def table(claimed=WAVE, *, weekly=False, seed=0, **reporting):
    """Reports of the wave, beside a band of a tenth around the claimed Rt. The expected counts are not in question."""
    cases = rtss.simulate(WAVE, initial_cases=50, seed=seed, **reporting).cases().astype(float)
    rows = pd.DataFrame({"cases": cases, "expected_cases": np.nan, "flag": ""})
    if weekly:
        rows = rows.assign(cases=cases.rolling(7).sum().where(np.arange(len(cases)) % 7 == 6), flag="accumulated")
    return rows.assign(rt_lower=claimed / 1.05, rt_upper=claimed * 1.05)


@pytest.mark.parametrize("reporting", [{}, {"dispersion": 8, "weekday": [2, 1, 1, 1, 1, 0.4, 0.2]}, {"weekly": True}])
def test_true_rt_passes_and_a_flat_one_does_not(reporting):
    for seed in range(10):
        assert not misfit_days(table(seed=seed, **reporting), LINK, NO_DELAY).any()
        assert misfit_days(table(np.ones(len(WAVE)), seed=seed, **reporting), LINK, NO_DELAY)[20:70].mean() > 0.5


def test_rt_dated_by_infection_is_judged_after_its_delay():
    delayed = table(delay=(14, 3))
    assert not misfit_days(delayed, LINK, as_delay((14, 3)).pmf).any()
    assert misfit_days(delayed, LINK, NO_DELAY).any()


def test_reports_far_from_the_expected_counts_are_flagged_unless_set_aside():
    rows = table()
    rows["expected_cases"] = rows["cases"]
    rows.loc[rows.index[80:94], "cases"] //= 3
    flagged = np.flatnonzero(misfit_days(rows, LINK, None))
    assert 80 - 14 < flagged[0] <= 80
    assert 93 <= flagged[-1] < 93 + 14
    rows.loc[rows.index[80:94], "flag"] = "holiday"
    assert not misfit_days(rows, LINK, NO_DELAY).any()


@pytest.mark.parametrize("unit", [1e-6, 1e4])
def test_sampled_rate_is_judged_in_any_unit(unit):
    noise = np.where(np.arange(len(WAVE)) % 7 % 4 == 0, np.random.default_rng(1).lognormal(0, 0.3, len(WAVE)), np.nan)
    for claimed, wrong in ((WAVE, False), (np.ones(len(WAVE)), True)):
        rows = table(claimed)
        assert misfit_days(rows.assign(cases=rows["cases"] * noise * unit), LINK, NO_DELAY).any() == wrong


def test_table_command_and_summary_all_warn(cli, tmp_path):
    panel = rtss.simulate(WAVE, initial_cases=50)
    panel.to_frame().to_csv(tmp_path / "wave.csv", index=False)
    run = cli("estimate", tmp_path / "wave.csv", "--counts", "new", "--model", "grid", "--fix", "sigma=0")
    assert "misfit" in run.out
    assert "does not match the reports" in run.err.splitlines()[-1]
    flat, free = rtss.estimate(panel, "grid", fix={"sigma": 0}), rtss.estimate(panel, "grid")
    assert flat.summary().as_text().count("does not match the reports") == 1
    assert flat.rt(0.5)["flag"].equals(flat.rt(0.99)["flag"])
    assert [len([note for note in each.notes if note.warning]) for each in (flat, free)] == [1, 0]


@pytest.mark.parametrize("days", [1, 4, 5, 14, 17, 35, 140])
def test_windows_are_those_of_the_libraries(days):
    rows = table(np.random.default_rng(0).lognormal(0, 0.3, len(WAVE)))
    np.testing.assert_allclose(_sums(rows["cases"].to_numpy(), days), rows["cases"].rolling(days, min_periods=1).sum())
    growth = np.interp(np.log(rows["rt_lower"]), _LOG_RT, LINK.growth(np.exp(_LOG_RT)))
    slowest, _ = _growth_band(rows, LINK, np.array([0, 1.0]), days)
    np.testing.assert_allclose(slowest, ndimage.minimum_filter1d(np.append(growth[0], growth[:-1]), days + 1))
