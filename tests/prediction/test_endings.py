from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import rtss
from rtss.prediction.nowcasting.endings import _GROWTH_STEPS, _NOISES, _evidence, unfinished
from rtss.prediction.nowcasting.trend import trend_covariance
from tests.reading.samples import CASES


def waves(last="2023-06-30", shares=(), regions=100):
    """Rising, turning and falling series of many sizes, whose last days have only these shares."""
    rng, days = np.random.default_rng(3), pd.date_range(end=last, periods=70)
    logs = rng.uniform(4, 8, (regions, 1)) + np.sin(np.arange(70) / 12 + rng.uniform(0, 7, (regions, 1)))
    means = np.exp(logs + rng.normal(0, 0.08, logs.shape)) * np.where(days.day_of_week < 5, 1, 0.6)
    means[:, ::-1][:, : len(shares)] *= shares
    table = pd.DataFrame(rng.poisson(means).T, days.rename("date")).add_prefix("r").reset_index()
    return rtss.read_panel(table.melt("date", var_name="region", value_name="cases"), counts="new")


def share_flagged(panel, **options):
    return unfinished(panel, **options)[0].groupby("region").any().mean()


def test_complete_series_are_seldom_flagged_and_truncated_ones_mostly():
    assert share_flagged(waves()) <= 0.02
    truncated = waves(shares=[0.2, 0.45, 0.65, 0.8, 0.9])
    assert share_flagged(truncated) >= 0.9
    flags, (note,) = unfinished(truncated)
    assert 3 <= flags.groupby("region").sum().median() <= 7
    assert note.warning
    assert "--report-date" in note.text
    assert "--completeness" in note.text
    assert share_flagged(truncated, completeness="0.2,0.45") == 0


def test_an_outbreak_that_really_ends_is_not_flagged():
    cases = [1, 2, 2, 7, 12, 15, 23, 33, 41, 38, 30, 19, 12, 5, 3, 1]
    assert (
        share_flagged(rtss.read_panel(pd.DataFrame({"date": pd.date_range("2023-03-01", periods=16), "cases": cases})))
        == 0
    )


def test_dates_of_onset_leave_the_last_week_open_unless_all_is_quiet():
    panel = replace(waves(regions=1), onset_dates=True)
    flags, (note,) = unfinished(panel)
    assert flags.tolist() == [False] * 63 + [True] * 7
    assert "onset" in note.text
    quiet = replace(panel, counts=panel.counts.assign(cases=[1.0] * 40 + [0.0] * 30))
    assert unfinished(quiet)[1] == []


@pytest.mark.parametrize(
    ("last", "days"), [("2023-12-22", 0), ("2023-12-27", 5), ("2024-01-07", 16), ("2024-01-12", 0)]
)
def test_an_end_near_christmas_asks_for_a_calendar(last, days):
    panel = waves(last, regions=1)
    flags, notes = unfinished(panel)
    assert flags.sum() == days
    assert ["--holidays" in note.text for note in notes] == [True] * (days > 0)
    assert unfinished(panel, holidays="DE")[1] == []


@pytest.mark.parametrize("is_daily", [True, False])
def test_evidence_is_the_sum_of_normal_densities(is_daily):
    rng, ages = np.random.default_rng(0), np.arange(20.0)[::-1]
    logs, log_shares, counting = rng.normal(5, 0.3, 20), -rng.exponential(0.2, (4, 20)), rng.uniform(0, 0.1, 20)
    series = np.vstack([logs, logs - log_shares]) - logs.mean()
    trends = [trend_covariance(ages, step, is_daily) for step in _GROWTH_STEPS]
    covariances = [trend + np.diag(noise**2 + counting) for trend in trends for noise in _NOISES]
    densities = [stats.multivariate_normal.logpdf(series, cov=covariance) for covariance in covariances]
    expected = special.logsumexp(densities, axis=0) + len(ages) * np.log(2 * np.pi) / 2
    np.testing.assert_allclose(_evidence(logs, log_shares, ages, counting, is_daily), expected, atol=1e-7)


@pytest.mark.parametrize("listed", ["1999-01-01", "2023-10-03\n2022-12-25"])
def test_a_calendar_without_that_christmas_silences_nothing(tmp_path, listed):
    (tmp_path / "days.csv").write_text(listed)
    panel = rtss.read_panel(CASES / "christmas.csv")
    flags, notes = unfinished(panel, holidays=tmp_path / "days.csv")
    assert flags.equals(unfinished(panel)[0])
    assert "has no Christmas" in notes[0].text
    assert ("no holiday within a year" in notes[-1].text) == listed.startswith("1999")
    assert not unfinished(panel, holidays="SA", completeness=1)[0].any()
