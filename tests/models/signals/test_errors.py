"""Bad input is named, with its region and dates."""

import numpy as np
import pandas as pd
import pytest

import rtss
from tests.models.signals.panels import panel_of, region, truth_for

TABLE = region(60)
PANEL = panel_of(TABLE)
both_models = pytest.mark.parametrize("model", [rtss.SignalsModel, rtss.DurationModel])


@both_models
def test_fewer_tests_than_positives(model):
    with pytest.warns(rtss.DataWarning, match=r"Here has fewer tests .* than positives on 2021-03-11"):
        model(
            panel_of(TABLE.assign(tests=TABLE["tests"].mask(TABLE.index == "2021-03-11", 5))),
            tests="tests",
            zeros="true",
        )
    with pytest.raises(rtss.DataError, match=r"Here has fewer tests .* on 2021-03-0.*counts all tests"):
        model(panel_of(TABLE.assign(tests=TABLE["cases"] // 2)), tests="tests")


@pytest.mark.parametrize(
    ("model", "option"),
    [
        *((rtss.SignalsModel, option) for option in ("delay", "deaths_delay")),
        *((rtss.DurationModel, option) for option in ("delay", "deaths_delay", "duration")),
    ],
)
@pytest.mark.parametrize(("rows", "message"), [("1,1.2\n2,-0.2", "day 2 is negative"), ("1,0.4\n2,0.4", "sum to 0.8")])
def test_bad_delay_file(model, option, rows, message, tmp_path):
    path = tmp_path / "days.csv"
    path.write_text(f"day,probability\n{rows}\n")
    with pytest.raises(rtss.DataError, match=f"^{option} .*days.csv.*{message}"):
        model(PANEL, deaths="deaths", **{option: path})


@pytest.mark.parametrize(("option", "column"), [("signals", "mobility"), ("deaths", "deaths")])
def test_series_with_no_overlap(option, column):
    table = TABLE.assign(**{column: TABLE[column][:10]})
    message = f"Here has no '{column}' on any date of its cases, 2021-03-20 to 2021-04-29; it runs from 2021-03-01 to "
    with pytest.raises(rtss.DataError, match=message + "2021-03-10"):
        rtss.SignalsModel(panel_of(table).select(start="2021-03-20"), **{option: column})


def test_region_without_the_signal_does_not_stop_the_others():
    panel = panel_of(pd.concat({"A": TABLE, "B": TABLE.assign(mobility=np.nan)}, names=["region", "date"]))
    estimates = rtss.estimate(panel, "signals", signals="mobility")
    assert estimates.regions == ["A"]
    assert "B has no 'mobility' on any date of its cases, 2021-03-01 to 2021-04-29" in estimates.failures["B"]


def test_constant_signal_and_absent_deaths_change_nothing():
    model = rtss.SignalsModel(panel_of(TABLE.assign(mobility=3.0, deaths=0.0)), deaths="deaths", signals="mobility")
    results, alone = model.fit(fix={"rho": 0.9}), rtss.SignalsModel(PANEL).fit(fix={"rho": 0.9})
    np.testing.assert_allclose(results.rt()["rt"], alone.rt()["rt"], atol=0.005)
    assert [note.split()[0] for note in results.notes if "adds nothing" in note] == ["'deaths'", "'mobility'"]


def test_backlog_of_deaths_is_named_and_left_out():
    day = TABLE.index == "2021-04-01"
    backlog, missing = (
        rtss.SignalsModel(panel_of(TABLE.assign(deaths=TABLE["deaths"].mask(day, value))), deaths="deaths")
        for value in (50_000, np.nan)
    )
    results = backlog.smooth(truth_for(backlog), cov_type="none")
    assert results.llf == pytest.approx(missing.loglike(results.params))
    assert results.notes == ["Backlogs and corrections of 'deaths' are left out: 2021-04-01."]


def test_signal_cannot_stand_in_for_the_counts():
    with pytest.raises(rtss.FitError, match="no count above zero"):
        rtss.SignalsModel(panel_of(TABLE.assign(cases=0.0)), signals="mobility")


@pytest.mark.parametrize(
    ("values", "message"), [("high", "does not hold numbers"), (np.inf, "of Here is infinite on 2021-03-01")]
)
def test_signal_that_is_not_a_number(values, message):
    with pytest.raises(rtss.DataError, match=message):
        rtss.SignalsModel(panel_of(TABLE.assign(mobility=values)), signals="mobility")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("signals", {"signals": "mobilty"}, "Did you mean 'mobility'"),
        ("signals", {"deaths": ""}, "no column ''"),
        ("signals", {"signals": ["mobility", "mobility"]}, "given twice"),
        ("signals", {"deaths": "deaths", "admissions": "deaths"}, "given twice"),
        ("signals", {"signals": "cases"}, "name of one of the model's counts"),
        ("signals", {"admissions_delay": 5}, "no column of admissions"),
        ("signals", {"elasticity": 0.5}, "no column of tests"),
        ("signals", {"tests": "tests", "elasticity": "free"}, "or 'estimate'"),
        ("signals", {"tests": "tests", "elasticity": -1}, "0 or more"),
        ("signals", {"ignore_cases": True, "signals": "mobility"}, "Give --deaths or --admissions"),
        ("signals", {"cases_drift": True}, "Give --deaths or --admissions"),
        ("signals", {"ignore_cases": True, "deaths": "deaths", "tests": "tests"}, "tests bears only on the cases"),
        ("duration", {"deaths_delay": 5}, "no column of deaths"),
        ("duration", {"duration": 0}, "Give a mean of 1"),
    ],
)
def test_unusable_option(model, options, message):
    with pytest.raises(rtss.OptionError, match=message):
        rtss.estimate(PANEL, model, **options)


def test_infection_of_no_length():
    with pytest.raises(rtss.DataError, match=r"duration has probability 0\.2 on day 0"):
        rtss.DurationModel(PANEL, duration=[0.2, 0.3, 0.5])


def test_kappa_needs_deaths():
    with pytest.raises(rtss.OptionError, match="deaths="):
        _ = rtss.DurationModel(PANEL).kappa
    with pytest.raises(rtss.DataError, match="kappa needs deaths"):
        _ = rtss.DurationModel(panel_of(TABLE.assign(deaths=0.0)), deaths="deaths", duration=5).kappa
