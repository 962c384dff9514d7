"""Regions that borrow from each other, in simulations with a known Rt."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtss
from analysis.benchmarks.small_areas import scores, simulated, simulated_panel
from rtss.borrowing.local_paths import in_area, nearby
from rtss.borrowing.sample import pooled_priors
from rtss.components import RandomWalk
from rtss.models.renewal.estimation import Estimate

DELAY = (5, 3)


@pytest.fixture(scope="module")
def panel():
    return simulated_panel(0, regions=8, days=70)


@pytest.fixture(scope="module")
def borrowed(panel):
    return rtss.estimate(panel, delay=DELAY, borrow=True)


def test_local_outbreaks_are_not_shrunk_away():
    table = rtss.estimate(Path(__file__).parents[1] / "cases/local_outbreaks.csv", delay=(6, 3), borrow=True).rt()
    outbreaks = table.loc[["r00", "r01", "r02"]].query("'2023-03-05' <= date <= '2023-03-20'")
    days = (outbreaks.index.get_level_values("date") - pd.Timestamp("2023-01-02")).days
    assert scores(outbreaks, pd.Series(1.5 + 0.3 * np.sin(days / 11 + 2), outbreaks.index))["coverage"] >= 0.7


def test_regions_that_move_together_gain_and_are_covered():
    found = simulated(range(2))
    assert 0.85 <= found["coverage"] <= 0.95
    assert max(found["borrow / alone"], found["last day: borrow / alone"]) < 0.8


def test_regions_with_nothing_in_common_lose_nothing():
    assert simulated(range(2), shared=0, own=0.15)["borrow / alone"] < 1.05


@pytest.mark.parametrize("option", [{"within": "area"}, {"coordinates": "lat,lon"}])
def test_areas_and_neighbours_help_where_they_move_together(option):
    panel = simulated_panel(1, regions=15, days=80, shared=0, area=0.2, own=0.02)
    # The areas lie on either side of the date line, and one far from it.
    numbers = np.arange(15).repeat(80)
    panel.columns["lat"], panel.columns["lon"] = (
        20 * (numbers // 5) + 1,
        (179.8 + 0.1 * (numbers % 5) + 180) % 360 - 180,
    )
    placed, plain = (rtss.estimate(panel, delay=DELAY, **more) for more in (option, {"borrow": True}))
    ours, theirs = (scores(each.rt(), panel.columns["true_rt"]) for each in (placed, plain))
    assert ours["score"] < 0.95 * theirs["score"]
    assert ours["coverage"] > 0.85
    assert placed.areas == ["Area 0", "Area 1", "Area 2"] * ("within" in option)


def test_no_region_is_its_own_neighbour():
    points = np.array([[10.0, 10], [10, 10], [11, 10], [np.nan, np.nan]])
    for others in (*in_area(list("aabb")), *nearby(points)):
        assert not others(np.eye(4)).diagonal().any()


def test_a_large_region_hardly_changes(panel):
    large = rtss.simulate({"large": np.linspace(1.3, 0.9, 70)}, initial_cases=3000, delay=DELAY, dispersion=500)
    both = rtss.read_panel(pd.concat([panel.to_frame(), large.to_frame()]), counts="new")
    alone, among = (
        rtss.estimate(*each, delay=DELAY, **more)["large"].rt()
        for each, more in (([large], {}), ([both], {"borrow": True}))
    )
    np.testing.assert_allclose(among["rt"][7:-7], alone["rt"][7:-7], rtol=0.02)


def test_the_weekday_pattern_is_shared_and_goes_on_in_forecasts():
    pattern = np.array([1.3, 1.3, 1.2, 1.1, 1.1, 0.5, 0.5])
    panel = rtss.simulate({f"r{each}": np.ones(56) for each in range(12)}, initial_cases=3, weekday=pattern)
    fit = rtss.estimate(panel, borrow=True)["r0"]
    for days in (fit.fittedvalues[-28:], fit.simulate(14, anchor="end", repetitions=2000, random_state=0).mean(axis=1)):
        assert days[days.index.day_of_week >= 5].mean() / days.mean() == pytest.approx(0.5, abs=0.15)


def test_the_noises_prior_is_that_of_a_meta_analysis():
    rng, (median, sd), error = np.random.default_rng(0), (0.01, 2.0), 0.7
    seen = np.log(8) + rng.normal(0, 0.8, 400) + rng.normal(0, error, 400)
    variance = 1 / (sd**-2 + error**-2)
    estimates = [
        Estimate({"x": median * np.exp(variance * each / error**2)}, {"x": (median, sd)}, np.array([[variance]]))
        for each in seen
    ]
    assert pooled_priors(estimates)["x"] == pytest.approx((0.08, 0.8), rel=0.1)


def test_a_note_advises_it_only_where_it_would_help():
    for setting, helps in (
        ({"cases": 5}, True),
        ({"cases": 2000}, False),
        ({"cases": 5, "shared": 0, "own": 0.15}, False),
    ):
        estimates = rtss.estimate(simulated_panel(0, regions=8, days=70, **setting), delay=DELAY)
        assert any("--borrow would" in note.text for note in estimates.notes) == helps


def test_date_effects_and_the_number_of_jobs_change_nothing_and_it_is_saved(panel, borrowed, tmp_path):
    pd.testing.assert_frame_equal(rtss.estimate(panel, delay=DELAY, date_effects=True, jobs=1).rt(), borrowed.rt())
    borrowed.save(tmp_path / "fit.rtss")
    again = rtss.load(tmp_path / "fit.rtss")["R0"]
    pd.testing.assert_frame_equal(again.draw_rt(5), borrowed["R0"].draw_rt(5))


def test_regions_that_start_late_stop_early_or_have_no_case_mislead_no_other(panel, borrowed):
    rows = panel.to_frame().assign(day=np.tile(np.arange(70), 8))
    rows = rows.query("not (region == 'R1' and day < 30 or region in ['R2', 'R3'] and day > 55)").drop(columns="day")
    rows = pd.concat([rows, rows.query("region == 'R0'").assign(region="none", cases=0)])
    ragged = rtss.estimate(rtss.read_panel(rows, counts="new"), delay=DELAY, borrow=True)
    assert list(ragged.failures) == ["none"]
    np.testing.assert_allclose(ragged["R0"].rt()["rt"], borrowed["R0"].rt()["rt"], rtol=0.08)


def test_rates_and_the_users_own_dynamics_can_borrow(panel):
    rates = replace(panel, counts=panel.counts.assign(cases=panel.counts["cases"] / 1000), measure="rate")
    for data, more in ((rates, {}), (panel, {"dynamics": RandomWalk()})):
        apart, together = (rtss.estimate(data, delay=DELAY, borrow=each, **more).rt() for each in (False, True))
        assert scores(together, panel.columns["true_rt"])["score"] < scores(apart, panel.columns["true_rt"])["score"]


def test_bad_input(panel):
    with pytest.raises(rtss.OptionError, match="several regions"):
        rtss.estimate(panel.select(only="R0"), borrow=True)
    with pytest.raises(rtss.OptionError, match="cannot use borrow"):
        rtss.estimate(panel, "grid", borrow=True)
    placed = replace(panel, columns=panel.columns.assign(lat=40.0, lon=-100.0))
    with pytest.raises(rtss.DataError, match="latitude of R0 is -100"):
        rtss.estimate(placed, coordinates="lon,lat")
    with pytest.raises(rtss.OptionError, match="latitude and longitude"):
        rtss.estimate(placed, coordinates="lat")
