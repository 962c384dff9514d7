"""Counterfactual counts against epidemics that were really run again, and the table of sensitivity."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rtss
from rtss import PolicyRegression
from rtss.epidemic.delays import GrowthLink, as_delay
from rtss.inference.counterfactual import counterfactual
from tests.covariates.panels import make_panel
from tests.policy.simulated import FIRST_DAY, GENERATION, simulate

pytestmark = pytest.mark.filterwarnings("ignore::rtss.InferenceWarning")
LINK, PEOPLE, FATALITY, TO_DEATH = GrowthLink.choose(None, GENERATION), 1e7, 0.01, (18, 7)
EFFECTS = pd.Series({"schools": -0.3, "lockdown": -0.9})


def outbreak(schools=40, lockdown=47, days=130):
    """Deaths by the day of infection, and by that of death."""
    infections, pmf = np.ones(days), LINK.generation_time.pmf
    for day in range(1, days):
        rt = 2.5 * np.exp(EFFECTS @ [day >= schools, day >= lockdown]) * (1 - infections[:day].sum() / PEOPLE)
        infections[day] = rt * pmf[1 : day + 1] @ infections[day - 1 :: -1][: len(pmf) - 1] + 5 * (day < 10)
    return FATALITY * infections, FATALITY * np.convolve(infections, as_delay(TO_DEATH).pmf)[:days]


def replayed(policy, error=0.01, population=PEOPLE, **options):
    infections, deaths = outbreak()
    dates = {name: {"a": FIRST_DAY + pd.Timedelta(days=day)} for name, day in (("schools", 40), ("lockdown", 47))}
    panel, cov = make_panel("a", len(deaths), deaths, **dates), pd.DataFrame(np.eye(2) * error**2, *[EFFECTS.index] * 2)
    given = {"policies": list(EFFECTS.index), "delay": TO_DEATH, "population": population}
    options.setdefault("infections", pd.Series(infections, panel.counts.index))
    return counterfactual(panel, policy, EFFECTS, cov, given, link=LINK, in_logs=True, **options)


@pytest.mark.parametrize(
    ("policy", "shift", "dates"),
    [(["schools", "lockdown"], None, (999, 999)), ("lockdown", -7, (40, 40)), (["schools", "lockdown"], 7, (47, 54))],
)
def test_deaths_are_those_of_the_epidemic_run_again(policy, shift, dates):
    found = replayed(policy, shift=shift, share_of_infections=FATALITY)
    assert_allclose(found.daily["without"], outbreak(*dates)[1], rtol=1e-4, atol=1e-3)
    assert found.totals.loc["a", "without_upper"] < FATALITY * PEOPLE


def test_the_counts_alone_keep_within_the_population_too():
    total = replayed(["schools", "lockdown"], error=0.5, share_of_infections=FATALITY, infections=None).totals.loc["a"]
    assert total["without"] == pytest.approx(outbreak(999, 999)[1].sum(), rel=0.1)
    assert round(total["without_upper"]) <= FATALITY * PEOPLE


def test_no_figure_is_given_where_nothing_limits_it():
    found = replayed(["schools", "lockdown"], population=None)
    assert found.totals.loc["a"].drop("cases").isna().all()
    assert found.daily["without"].iloc[:55].notna().all()
    assert "--share-of-infections" in " ".join(found.notes)
    assert replayed("schools", error=np.nan).totals.loc["a", ["averted", "averted_lower"]].isna().tolist() == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"share_of_infections": 0.01, "population": None}, "add --population"),
        ({"share_of_infections": "ifr"}, "above 0 and at most 1"),
        ({"share_of_infections": 1e-6}, "more than everyone"),
        ({"shift": 0}, "a week earlier"),
    ],
)
def test_bad_suppositions_are_refused(options, message):
    with pytest.raises(rtss.RtssError, match=message):
        replayed("schools", **options)


def test_a_strength_is_taken_back_to_its_weakest():
    panel = simulate(0, effect=lambda since: -0.05)
    in_force = panel.counts.index.get_level_values("date") >= panel.columns["order"]
    panel = replace(panel, columns=panel.columns.assign(level=1 + 3 * in_force))
    dated, graded = (
        PolicyRegression(panel, policies=name).fit(placebo=0).counterfactual() for name in ("order", "level")
    )
    assert_allclose(graded.totals, dated.totals)


def test_sensitivity_holds_what_refits_by_hand_give():
    panel, options = simulate(1, regions=8, effect=lambda since: -0.05), {"policies": "order", "date_effects": True}

    def by_hand(panel=panel, **changed):
        return PolicyRegression(panel, **{**options, "delay": (4, 2), "generation_time": (4, 2), **changed}).fit(
            placebo=0
        )

    found = by_hand().sensitivity()
    table = found.to_frame().set_index(["varied", "value"]).drop(columns="term")
    assert_allclose(
        table.loc[("left out", "r05")][:5],
        by_hand(panel.select(only=set(panel.regions) - {"r05"})).parameter_table().iloc[0],
    )
    assert_allclose(
        table.loc[("delay", "mean 5.0, sd 2.5")][:5], by_hand(delay=(5, 2.5)).parameter_table().iloc[0], rtol=0.02
    )
    assert table.loc["generation time", "r"].iloc[0] == pytest.approx(
        by_hand(generation_time=(3, 1.5)).effects_on_r().iloc[0, 0], rel=0.02
    )
    assert len(found.plot().axes[0].get_yticklabels()) == 13


def test_a_refit_that_fails_is_named_and_the_others_go_on():
    panel = simulate(0, regions=5, never=0.8)
    found = PolicyRegression(panel, policies="order").fit(placebo=0).sensitivity()
    assert found.table.loc[found.table["estimate"].isna(), "value"].tolist() == ["r04"]
    assert "left out r04" in found.notes[-1]
