"""Rates, concentrations and ranges, and several signals of the same infections."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rtss
from analysis.benchmarks import renewal_rates as studies
from analysis.benchmarks.renewal_shapes import SCORED, SHAPES

BANDS = [f"{which}{end}" for which in ("rt", "rt_filtered") for end in ("", "_lower", "_upper")]


@pytest.fixture
def rng():
    return np.random.default_rng(3)


@pytest.fixture
def epidemic(rng):
    return studies.draw_infections("smooth random", rng)


def fit(table, cases, **options):
    return rtss.RenewalModel(rtss.read_panel(table, cases=cases), **options).fit().rt()


def estimate(cli, folder, table, *flags):
    table.to_csv(folder / "reports.csv", index=False)
    done = cli("estimate", folder / "reports.csv", *flags)
    assert done.code == 0, done.err
    return pd.read_csv(io.StringIO(done.out), index_col="date", parse_dates=True).reindex(studies.DATES)


def error(table, truth):
    return (table["rt"] - truth).iloc[SCORED].abs().mean(skipna=False)


@pytest.mark.parametrize("factor", [1e-6, 1e4])
@pytest.mark.parametrize("kind", ["samples", "weeks", "first of two", "second of two"])
def test_the_unit_of_a_rate_does_not_matter(epidemic, rng, kind, factor):
    table, name, options = studies.three_signals(epidemic[1], rng), "viral_load", {}
    if kind == "weeks":
        table = table.resample("W", on="date").mean().reset_index()
    elif kind == "first of two":
        options = {"also": "admissions:5,3"}
    elif kind == "second of two":
        name, options = "admissions", {"also": "viral_load:5,3", "delay": (10, 4)}
    scaled = table.assign(viral_load=factor * table["viral_load"])
    assert_allclose(fit(scaled, name, **options)[BANDS], fit(table, name, **options)[BANDS], atol=0.01)


def test_the_unit_of_the_share_of_visits_does_not_matter(shared):
    table = pd.read_csv(shared / "data/cdc_nssp_flu_share.csv").query("location_name == 'US'")
    first, *others = (
        fit(table[["date"]].assign(share=factor * table["value"]), "share", generation_time=(3.2, 1.8))[BANDS]
        for factor in (1, 1e-6, 1e4)
    )
    for other in others:
        assert_allclose(other, first, atol=0.01)


@pytest.mark.parametrize("undetected", [0, 0.25])
def test_wastewater_follows_a_season(undetected):
    scores = studies.wastewater(["season"], 12, seed=2, undetected=undetected).mean()
    assert scores["error"] <= 0.04
    assert scores["coverage"] >= 0.85


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="even best_linear_error is 0.06 on these epidemics")
def test_wastewater_follows_an_rt_that_turns_every_few_weeks():
    scores = studies.wastewater(SHAPES, 4, seed=2).mean()
    assert scores["error"] <= 0.04
    assert 0.85 <= scores["coverage"] <= 0.95


def test_influenza_from_visits_agrees_with_admissions(shared):
    gaps = studies.influenza_gaps(shared / "data")
    assert len(gaps) > 600
    assert gaps.mean() <= 0.05


def test_three_signals_beat_each_alone():
    scores = studies.together(repeats=3, seed=2)
    assert scores["error"].idxmin() == scores["interval score"].idxmin() == "all three"
    assert scores.loc["all three", "coverage"] > 0.85


def test_few_counts_beside_a_rate_are_a_sample_of_the_infections(epidemic, rng):
    panel = rtss.read_panel(studies.three_signals(epidemic[1], rng), cases="admissions")
    assert rtss.RenewalModel(panel, delay=(10, 4), also="visit_share:6,3").fit().params["transmission"] == 0


def test_suppressed_counts_are_ranges(cli, tmp_path, epidemic, rng):
    truth, infections = epidemic
    counts = pd.Series(rng.poisson(8 * infections[studies.RUN_IN :]), studies.DATES, name="new_cases")
    assert (counts < 5).mean() > 0.2
    exact = estimate(cli, tmp_path, counts.reset_index())
    hidden = estimate(cli, tmp_path, counts.astype(str).mask(counts < 5, "<5").reset_index())
    assert error(hidden, exact["rt"]) < 0.04
    assert error(hidden, truth) < error(exact, truth) + 0.02


@pytest.mark.parametrize("kind", ["noisy", "steps"])
def test_a_denominator_removes_a_false_rise(cli, tmp_path, epidemic, rng, kind):
    truth, infections = epidemic
    visits = np.where(np.arange(len(truth)) < 80, 5000, 20_000)
    visits = rng.poisson(visits) if kind == "noisy" else visits
    ill = rng.binomial(visits, 0.01 * infections[studies.RUN_IN :])
    table = pd.DataFrame({"date": studies.DATES, "new_cases": ill, "visits": visits})
    divided = estimate(cli, tmp_path, table, "--denominator", "visits")
    # Without the denominator, the rise is there to be found, as one in reporting.
    assert "Reported cases rose about" in " ".join(rtss.RenewalModel(table.set_index("date")["new_cases"]).fit().notes)
    assert (divided["rt"] - truth).iloc[75:90].abs().max() < 0.08
    assert error(divided, truth) < 0.04
