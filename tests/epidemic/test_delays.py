import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from rtss import DataError, OptionError
from rtss.epidemic.delays import GrowthLink, as_delay, as_generation_time
from rtss.epidemic.diseases import DISEASES
from rtss.epidemic.families import FAMILIES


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


def in_scipy(family, mean, sd):
    if family == "gamma":
        return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    if family == "lognormal":
        return stats.lognorm(np.sqrt(np.log(1 + (sd / mean) ** 2)), scale=mean**2 / np.hypot(mean, sd))
    shape = optimize.brentq(lambda c: stats.weibull_min.std(c) / stats.weibull_min.mean(c) - sd / mean, 0.3, 50)
    return stats.weibull_min(shape, scale=mean / stats.weibull_min.mean(shape))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("mean", "sd"), [(8, 5), (1.5, 2), (12, 2)])
def test_whole_days_agree_with_integration_far_into_both_tails(family, mean, sd):
    delay, daily = in_scipy(family, mean, sd), FAMILIES[family](mean, sd).daily(40)
    for day in (0, 1, 5, 12, 20, 40):
        between = (lambda x: -delay.sf(x)) if day > mean else delay.cdf
        within = integrate.quad(lambda u, d=day, f=between: f(d + 1 - u) - f(d - u), 0, 1, epsabs=0, epsrel=1e-7)[0]
        assert daily[day] == pytest.approx(within, rel=1e-4, abs=1e-200)


@given(st.sampled_from(list(FAMILIES)), st.floats(3, 30), st.floats(0.25, 0.7), st.booleans())
def test_every_family_keeps_the_mean_and_sd(family, mean, spread, is_generation):
    distribution = (as_generation_time if is_generation else as_delay)(f"{family}:{mean},{spread * mean}")
    assert distribution.mean == pytest.approx(mean, rel=0.005)
    assert distribution.sd == pytest.approx(spread * mean, rel=0.04)


def test_spellings_of_a_family():
    for spec in ("Log-Normal:8,5", "lognormal(8, 5)", " lognormal: 8,5 "):
        np.testing.assert_array_equal(as_delay(spec).pmf, as_delay("lognormal:8,5").pmf)
    np.testing.assert_array_equal(as_delay("gamma:8,5").pmf, as_delay((8, 5)).pmf)
    assert str(as_delay("weibull:8,5")) == "mean 8.0 and sd 5.0 days (Weibull)"


def test_delays_add(tmp_path):
    total = as_delay("5,2+3,2")
    assert (total.mean, total.sd) == pytest.approx((8, np.sqrt(8)), rel=0.01)
    (tmp_path / "lab.csv").write_text("day,probability\n0,0.5\n1,0.5")
    np.testing.assert_allclose(as_delay(f"2 + {tmp_path / 'lab.csv'}+1e+0").pmf, [0, 0, 0, 0.5, 0.5])
    generation = as_generation_time("lognormal:2,1+0.5,1")
    assert generation.pmf[0] == 0
    assert generation.mean == pytest.approx(2.5, rel=0.01)


def test_a_plus_in_the_name_of_a_file_is_no_sum(tmp_path):
    (tmp_path / "65+.csv").write_text("day,probability\n2,1")
    assert as_delay(tmp_path / "65+.csv").mean == 2


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("lognorm:8,5", "Did you mean 'lognormal'"),
        ("weibull:8", "the mean and the sd"),
        ("5,2+", "nothing on one side"),
        ("5,2+-3,2", "mean -3"),
        ("120,30+120,30+120,30", "beyond 365 days"),
    ],
)
def test_impossible_family_or_sum(spec, message):
    with pytest.raises(OptionError, match=message):
        as_delay(spec)


def test_a_serial_interval_may_have_a_little_on_day_zero():
    generation = as_generation_time([0.04, 0.46, 0.5])
    np.testing.assert_allclose(generation.pmf, [0, 0.5, 0.5])
    assert "day 0, 0.04, is moved to day 1" in str(generation)


@pytest.mark.parametrize("disease", DISEASES, ids=lambda disease: disease.name)
def test_the_cut_of_the_tail_leaves_a_falling_rt_right(disease):
    # The gamma's moment-generating function has no cut. Cholera's Rt of 0.5 was once 15% too high.
    mean, variance = disease.mean - 1, disease.sd**2 - 1 / 6
    shape, scale = mean**2 / variance, variance / mean
    link = GrowthLink.choose(None, None, disease=disease.name)
    for rt, error in ((0.8, 0.002), (0.6, 0.005), (0.5, 0.025)):
        rate = optimize.brentq(lambda g, rt=rt: np.exp(g) * max(1 + g * scale, 0) ** shape - rt, -1 / scale, 0)
        assert link.rt(rate) == pytest.approx(rt, rel=error)


def test_ordinary_generation_times_stay_short():
    lengths = {name: len(as_generation_time(None, name).pmf) for name in ("covid", "flu", "measles", "mpox", "ebola")}
    assert lengths == {"covid": 20, "flu": 21, "measles": 26, "mpox": 41, "ebola": 74}
    assert len(as_generation_time("lognormal:4.7,2.9").pmf) < 45
