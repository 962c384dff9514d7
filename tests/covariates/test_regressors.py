import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from rtss.covariates.regressors import check_complete, check_rank, initial_regressors, regressors
from rtss.errors import DataError, OptionError, RtssError
from tests.covariates.panels import make_panel, march

nan = np.nan
X = np.arange(1.0, 9)
GAPS = [nan, 2, nan, nan, nan, 1, nan, 5]


@pytest.fixture(scope="module")
def panel():
    odd_names = {"Stay..home": march(a=2, b=None), "End..home": march(a=4, b=None), "cases/100k (PCR+)": X}
    return make_panel(
        "ab",
        4,
        x=X,
        gaps=GAPS,
        start=march(a=2, b=3),
        flag=[0, 0, 1, 1, 1, 1, 0, 0],
        party={"a": "green", "b": "red"},
        **odd_names,
        **{"densité de pop.": X * 2},
    )


@pytest.mark.parametrize(
    ("policy", "lag", "name", "expected"),
    [
        ("start", 0, "start", [0, 1, 1, 1, 0, 0, 1, 1]),
        ("start", 1, "start", [0, 0, 1, 1, 0, 0, 0, 1]),
        ("Stay..home", 0, "Stay..home", [0, 1, 1, 1, 0, 0, 0, 0]),
        ("Stay..home..End..home", 0, "Stay..home", [0, 1, 1, 0, 0, 0, 0, 0]),
        (("start", "End..home"), 0, "start", [0, 1, 1, 0, 0, 0, 1, 1]),
        ("2020-02-29..2020-03-02", 2, "2020-02-29", [0, 1, 1, 0, 0, 1, 1, 0]),
        ("flag", 0, "flag", [0, 0, 1, 1, 1, 1, 0, 0]),
        ("flag", 1, "flag", [0, 0, 0, 1, nan, 1, 1, 0]),
    ],
)
def test_policies(panel, policy, lag, name, expected):
    frame = regressors(panel, policies=[policy], policy_lag=lag)
    assert list(frame) == [name]
    assert frame.index.equals(panel.counts.index)
    assert_array_equal(frame[name], expected)


def test_a_region_that_a_joined_file_lacks_is_not_taken_for_a_non_adopter():
    panel = make_panel("abc", 2, start=march(a=2, b=None, c=None))
    panel.columns.attrs["unmatched"] = {"start": ["c"]}
    assert_array_equal(regressors(panel.select(only=["b", "c"]), policies="start")["start"], [0, 0, nan, nan])
    assert_array_equal(regressors(panel, policies="start", fill="start=0")["start"], [0, 1, 0, 0, 0, 0])


def test_a_policy_may_have_several_spells():
    start = pd.to_datetime(["2020-03-01"] * 3 + ["2020-03-04", None])
    end = pd.to_datetime([None, "2020-03-03", "2020-03-03", None, None])
    panel = make_panel("a", 5, start=start, end=end)
    assert_array_equal(regressors(panel, policies="start..end")["start"], [1, 1, 0, 1, 1])
    with pytest.raises(DataError, match="again later without having ended"):
        regressors(panel, policies="start")


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("x/100", X / 100),
        ("np.log(x) - 1", np.log(X) - 1),
        ("-x^2", -(X**2)),
        ("I(x + x)", 2 * X),
        ("x:flag", [0, 0, 3, 4, 5, 6, 0, 0]),
        ("x:x > 6", [0, 0, 0, 0, 0, 0, 7, 8]),
        ("start*x", [0, 2, 3, 4, 0, 0, 7, 8]),
        ("lag(x, 2)", [nan, nan, 1, 2, nan, nan, 5, 6]),
        ("lag(x, -1)", [2, 3, 4, nan, 6, 7, 8, nan]),
        ("diff(x^2)", [nan, 3, 5, 7, nan, 11, 13, 15]),
        ("lag(start, 1)", [0, 0, 1, 1, 0, 0, 0, 1]),
        ("gaps > 1", [nan, 1, nan, nan, nan, 0, nan, 1]),
        ("party == 'red'", [0, 0, 0, 0, 1, 1, 1, 1]),
        ("scale(x)", (X - X.mean()) / X.std(ddof=1)),
        ("cases/100k (PCR+)", X),
        ("log(cases/100k (PCR+))/2", np.log(X) / 2),
        ("sqrt(densite\u0301 de pop.)", np.sqrt(2 * X)),
        ("`densité de pop.`/1e2", X / 50),
    ],
)
def test_terms(panel, term, expected):
    frame = regressors(panel, covariates=term)
    assert list(frame) == [term]
    assert_allclose(frame[term], expected)


def test_an_interaction_follows_the_policys_end_and_lag(panel):
    frame = regressors(panel, policies="start..2020-03-03", policy_lag=1, covariates="start:x")
    assert_array_equal(frame["start:x"], [0, 0, 3, 0, 0, 0, 0, 0])


def test_categories_and_bases_give_several_columns(panel):
    frame = regressors(panel, covariates=["party", "C(flag):x", "poly(x, 2)", "bs(x, df=4)"])
    assert list(frame)[:4] == ["party[red]", "C(flag):x[1]", "poly(x, 2)[1]", "poly(x, 2)[2]"]
    assert_array_equal(frame["party[red]"], X > 4)
    for basis, power in (("poly", 2), ("bs", 3)):
        design = np.column_stack([np.ones(8), frame.filter(like=basis)])
        assert_allclose(design @ np.linalg.lstsq(design, X**power)[0], X**power)


@pytest.mark.parametrize(
    ("fill", "expected"),
    [
        ("last", [nan, 2, 2, 2, nan, 1, 1, 5]),
        ("next", [2, 2, nan, nan, 1, 1, 5, 5]),
        ("interpolate", [nan, 2, nan, nan, nan, 1, 3, 5]),
        (0, [0, 2, 0, 0, 0, 1, 0, 5]),
        (["0 until 2020-03-01", "last"], [0, 2, 2, 2, 0, 1, 1, 5]),
        ("gaps=-1.5 from 2020-03-03 until 2020-03-03, next", [2, 2, -1.5, nan, 1, 1, -1.5, 5]),
        ({"x": 0}, GAPS),
    ],
)
def test_fill(panel, fill, expected):
    assert_allclose(regressors(panel, covariates=["gaps/10", "x"], fill=fill)["gaps/10"] * 10, expected)


def test_fill_reaches_the_days_that_a_lag_needs(panel):
    frame = regressors(panel, covariates="lag(x, 2)", fill="0 until 2020-02-28")
    assert_array_equal(frame["lag(x, 2)"], [0, nan, 1, 2, 0, nan, 5, 6])


def test_initial_regressors_come_from_the_first_day_of_the_sample(panel):
    frame = initial_regressors(panel.select(start="2020-03-02"), ["log(x)", "center(x)"])
    assert list(frame.index) == ["a", "b"]
    assert_allclose(frame, [[np.log(2), -2], [np.log(6), 2]])
    assert initial_regressors(panel, ()).shape == (2, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policies": "strat"}, "no column 'strat'.*Did you mean 'start'"),
        ({"policies": "start..End..hom"}, "no column 'End..hom'.*Did you mean 'End..home'"),
        ({"policies": "End..home..start"}, "ends on 2020-03-02 in a, before its start"),
        ({"policies": "party"}, "has 'green' for a"),
        ({"policies": "start..x"}, "'x' must hold dates"),
        ({"policies": "2020-02-31"}, "does not exist"),
        ({"policies": "start", "covariates": "start"}, "given twice"),
        ({"policies": "start", "policy_lag": -1}, "whole number of days"),
        ({"policy_lag": 3}, "none is given"),
        ({"covariates": "log(densite de pop)"}, "Did you mean 'densité de pop.'"),
        ({"covariates": "logg(x)"}, "Did you mean 'log'"),
        ({"covariates": "log(x"}, "bracket"),
        ({"covariates": "x + flag"}, r"I\(x \+ flag\)"),
        ({"covariates": "log(flag)"}, "no finite value on 4 rows, first for a on 2020-03-01"),
        ({"covariates": "party/2"}, "arithmetic on text"),
        ({"covariates": "lag(x, 1.5)"}, "whole number"),
        ({"covariates": "x, flag"}, "by itself"),
        ({"covariates": "x*9^9^9"}, "no finite value"),
        ({"covariates": "x", "fill": "zero"}, "Cannot read the fill rule"),
        ({"covariates": "gaps", "fill": "gap=0"}, "Did you mean 'gaps'"),
        ({"policies": "start", "fill": "last"}, "no covariate"),
    ],
)
def test_mistakes_are_named(panel, options, message):
    with pytest.raises(RtssError, match=message):
        regressors(panel, **options)


@pytest.mark.parametrize("term", ["open('{}', 'w')", "x.to_csv('{}')", "(x).to_csv('{}')", "[x for x in '{}']"])
def test_terms_do_not_run_as_code(panel, tmp_path, term):
    with pytest.raises(OptionError):
        regressors(panel, covariates=term.format(tmp_path / "written"))
    assert not list(tmp_path.iterdir())


@given(
    st.lists(
        st.sampled_from([*"x()+-*/^:,'`<1 .", "log(", "lag(", "C(", "bs(", "party", "==", "start"]),
        max_size=7,
    )
)
def test_any_term_gives_floats_or_a_clear_error(panel, pieces):
    try:
        frame = regressors(panel, covariates="".join(pieces))
    except RtssError as error:
        assert "term" in str(error) or "column" in str(error)
    else:
        assert (frame.dtypes == "float64").all()


def test_missing_values_are_named_by_term_region_and_date(panel):
    check_complete(regressors(panel, covariates="x"))
    with pytest.raises(DataError, match=r"'gaps' for a \(2020-03-01, 2020-03-03 to 2020-03-04\), b .*\n.*--fill"):
        check_complete(regressors(panel, covariates=["x", "gaps"]))
    with pytest.raises(DataError, match="'gaps' for a, b"):
        check_complete(initial_regressors(panel, "gaps"))


def test_constant_and_collinear_columns_are_named(panel):
    check_rank(regressors(panel))
    check_rank(regressors(panel, covariates=["x*1e9", "flag/1e9", "x^2"]))
    with pytest.raises(DataError, match=r"'x\*0' is 0 throughout.*'3 - x - flag' is collinear with 'x', 'flag'\."):
        check_rank(regressors(panel, covariates=["x", "x*0", "x^2", "flag", "3 - x - flag"]))


def test_formulaic_is_not_imported_until_needed():
    code = "import sys, rtss.covariates.regressors; sys.exit('formulaic' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
