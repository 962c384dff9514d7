import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtss import DataError, OptionError
from rtss.epidemic.delays import GrowthLink, as_delay, as_generation_time


@given(st.floats(2.5, 30), st.floats(0.25, 0.7))
def test_daily_distribution_has_the_mean_and_sd_asked_for(mean, spread):
    distribution = as_generation_time((mean, spread * mean))
    assert distribution.pmf[0] == 0
    assert distribution.pmf.sum() == pytest.approx(1)
    assert distribution.mean == pytest.approx(mean, rel=0.005)
    assert distribution.sd == pytest.approx(spread * mean, rel=0.03)


def test_every_spelling_of_a_fixed_delay_agrees():
    for spec in (2, "2", (2, 0), "2,0", [0, 0, 1], np.array([0, 0, 1.0]), pd.Series({2: 1.0})):
        np.testing.assert_allclose(as_delay(spec).pmf, [0, 0, 1])


def test_default_generation_time_says_where_it_is_from():
    assert str(as_generation_time(None)) == "mean 4.8 and sd 2.3 days (the default, a COVID-19 value)"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("day,probability\n1,0.25\n3,0.75\n", "utf-8"),
        ('"day","pmf"\r\n0,0\r\n3,0.75\r\n1,0.25\r\n\r\n', "utf-8-sig"),
        ("Probability;Day\n0,25;1\n0,75;3\n", "utf-16"),
    ],
)
def test_file_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "w.csv").write_bytes(text.encode(encoding))
    np.testing.assert_allclose(as_generation_time(tmp_path / "w.csv").pmf, [0, 0.25, 0, 0.75])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,1.2\n2,-0.2", "day 2 is negative"),
        ("1,0.3\n2,0.3", "sum to 0.6"),
        ("1,half\n2,0.5", "day 1 is not a number"),
        ("1,0.5\n1,0.5", "given once"),
        ("-1,0.5\n1,0.5", "whole number"),
        ("0,0.5\n1,0.5", "on day 0"),
        ("", "no columns day and probability"),
    ],
)
def test_bad_file_is_named_with_its_fault(tmp_path, rows, message):
    (tmp_path / "w.csv").write_text(f"day,probability\n{rows}")
    with pytest.raises(DataError, match=message):
        as_generation_time(tmp_path / "w.csv")


@pytest.mark.parametrize("spec", ["0.5,1", "5,-1", "nan,1", "1,2,3", (1e9, 1)])
def test_impossible_generation_time(spec):
    with pytest.raises(OptionError, match="generation_time"):
        as_generation_time(spec)


def test_fixed_generation_time_gives_exponential_link():
    assert GrowthLink.choose(None, 5).rt(0.1) == pytest.approx(np.exp(0.5))
    assert GrowthLink.choose(0.25, None).rt(0.1) == pytest.approx(1.4)


@given(st.floats(0.01, 20), st.floats(2, 15))
def test_growth_and_rt_are_inverses(rt, mean):
    link = GrowthLink.choose(None, (mean, mean / 2))
    assert link.rt(link.growth(rt)) == pytest.approx(rt)


def test_gamma_and_generation_time_conflict():
    with pytest.raises(OptionError, match="Give one of them"):
        GrowthLink.choose(0.2, (5, 2))


@pytest.mark.parametrize("spec", [(4.8, 2.3), (1.2, 3), (20, 0), (100, 60), np.array([0, 0.9, *[0] * 300, 0.1])])
def test_growth_is_exact_far_from_one_too(spec):
    link, rt = GrowthLink.choose(None, spec), np.exp(np.random.default_rng(0).uniform(-27, 27, 500))
    np.testing.assert_allclose(link.rt(link.growth(rt)), rt, rtol=1e-11)
