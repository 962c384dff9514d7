"""Delays from pairs of dates, against other routes to the same distribution."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import rtss
from analysis.benchmarks.delay_coverage import line_list, measure

COLUMNS = {"date": "onset", "report_date": "report"}
FLAGS = ("--date", "onset", "--report-date", "report")


def days(cases):
    """Each delay, and the longest that could have been seen."""
    return (cases["report"] - cases["onset"]).dt.days, (cases["report"].max() - cases["onset"]).dt.days


def test_growing_delays(shared, cli):
    run = cli("delay", shared / "cases/growing_delays.csv", "--date", "date_onset", "--report-date", "date_report")
    table = pd.read_csv(io.StringIO(run.out))
    mean = table["day"] @ table["probability"]
    assert list(table) == ["day", "probability"]
    assert mean == pytest.approx(8, abs=0.1)
    assert np.sqrt((table["day"] - mean) ** 2 @ table["probability"]) == pytest.approx(5, abs=0.1)
    assert "log-normal" in run.err
    assert "Warning" not in run.err


def test_the_likelihood_is_that_of_averaging_over_the_time_of_day():
    cases = line_list(1, "gamma", cases=200, growth=0.07, scale=0.3)
    (delay, longest), times = (each.to_numpy()[:, None] for each in days(cases)), (np.arange(100) + 0.5) / 100

    def loss(moments):
        cdf = stats.gamma((moments[0] / moments[1]) ** 2, scale=moments[1] ** 2 / moments[0]).cdf
        chance = (cdf(delay + 1 - times) - cdf(delay - times)).mean(axis=1)
        return -np.log(chance / cdf(longest + 1 - times).mean(axis=1)).sum()

    fit, other = rtss.delay(cases, family="gamma", **COLUMNS), optimize.minimize(loss, [2.4, 1.5], method="Nelder-Mead")
    np.testing.assert_allclose(fit.params, other.x, rtol=2e-3)
    assert fit.llf == pytest.approx(-other.fun, abs=0.01)


@pytest.mark.parametrize("family", ["gamma", "lognormal", "weibull"])
def test_the_family_is_found_and_agrees_with_the_product_limit_estimate(family):
    cases = line_list(2, family, cases=8000, growth=0.05)
    delay, longest = days(cases)
    reverse_hazard = [(delay == day).sum() / ((delay <= day) & (longest >= day)).sum() for day in range(1, 40)]
    lynden_bell = np.cumprod(1 - np.array(reverse_hazard)[::-1])[::-1]
    fit = rtss.delay(cases, **COLUMNS)
    assert fit.family == family
    np.testing.assert_allclose(fit.pmf.cumsum()[:20], lynden_bell[:20], atol=0.015)
    assert delay.mean() < 7.2
    np.testing.assert_allclose(fit.conf_int(), fit.params.to_numpy()[:, None] + np.outer(fit.bse, [-2, 2]), rtol=0.01)


@pytest.mark.filterwarnings("ignore::rtss.DataWarning")
def test_intervals_hold_though_cases_come_in_batches():
    found = measure(15, batch=5, growth=0.05)
    assert found["mean covered"] >= 0.85
    assert found["fitted / true"] == pytest.approx(1, abs=0.06)


def test_a_file_that_lacks_the_early_reports():
    cases = line_list(3, "gamma", cases=3000, first_report=45, growth=-0.08)
    fit = rtss.delay(cases, **COLUMNS)
    assert days(cases)[0].mean() > 10
    assert fit.conf_int().loc["mean", 0] < 8 < fit.conf_int().loc["mean", 1] < 9
    assert any("lack the reports before 2024-02-15" in note.text for note in fit.notes)


def test_counts_by_pair_are_the_line_list_and_as_of_sees_nothing_later():
    cases = line_list(4, "gamma")
    counted = cases.value_counts().rename("n").reset_index()
    known = rtss.delay(cases[cases["report"] <= "2024-02-10"], **COLUMNS)
    np.testing.assert_allclose(rtss.delay(counted, as_of="2024-02-10", **COLUMNS).params, known.params)


def test_a_report_dated_a_month_late_does_not_hide_the_truncation():
    cases = line_list(5, "gamma", cases=2000, growth=0.07)
    typo = cases.copy()
    typo.loc[typo.index[0], "report"] = pd.Timestamp("2024-03-29")
    with pytest.warns(rtss.DataWarning, match="long after the others end"):
        assert rtss.delay(typo, **COLUMNS).params["mean"] == pytest.approx(8, abs=0.4)


def test_a_report_before_its_onset_is_refused_with_advice_that_works(cli, tmp_path):
    cases = line_list(6, "gamma", cases=100).reset_index(drop=True)
    cases.loc[3, "report"] = cases.loc[3, "onset"] - pd.Timedelta(days=2)
    cases.to_csv(tmp_path / "cases.csv", index=False)
    refused = cli("delay", tmp_path / "cases.csv", *FLAGS)
    assert refused.code == 2
    for words in ("row 5 has", "2 days early", "--where 'report>=onset'", "serial interval"):
        assert words in refused.err
    run = cli("delay", tmp_path / "cases.csv", *FLAGS, "--where", "report>=onset")
    assert run.code == 0
    assert "Warning: Left out: 1 row (row 5)" in run.err


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda cases: cases, {"date": "report", "report_date": "onset"}, "swapped"),
        (lambda cases: cases, {"report_date": "onset"}, "cannot be both"),
        (lambda cases: cases, {"report_date": None}, "Columns of dates in the table: 'onset', 'report'"),
        (lambda cases: cases, {"family": "normal"}, "Unknown family"),
        (lambda cases: cases, {"region": "state"}, "Unknown option 'region'"),
        (lambda cases: cases, {"start": "2030-01-01"}, "No row"),
        (lambda cases: cases.head(2), {}, "2 cases"),
        (lambda cases: cases.assign(report=cases["onset"]), {}, "Every delay .* is 0 days"),
        (lambda cases: cases.assign(cases=0.5), {}, "not a count"),
        (lambda cases: cases.assign(onset=cases["onset"].dt.to_period("W").dt.start_time), {}, "weeks or months"),
        (
            lambda cases: cases.astype(str).replace({"report": {"2024-02-01": "soon"}}),
            {},
            "'soon', which is not a date",
        ),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(rtss.RtssError, match=message):
        rtss.delay(change(line_list(7, "gamma")), **COLUMNS | options)


def test_releases_of_totals_are_not_taken_for_cases():
    with pytest.raises(rtss.DataError, match="total as it stood"):
        rtss.delay(
            line_list(8, "gamma", cases=3000).value_counts().sort_index().groupby("onset").cumsum().reset_index(),
            **COLUMNS,
        )


def test_a_shape_that_no_family_has_is_warned_of():
    cases = line_list(9, "gamma", scale=0.3)
    cases.loc[cases.index[::2], "onset"] -= pd.Timedelta(days=12)
    with pytest.warns(rtss.DataWarning, match="misses the shape"):
        rtss.delay(cases, **COLUMNS)


def test_results_and_what_they_write_serve_as_delay_and_as_generation_time(cli, tmp_path):
    cases = line_list(10, "lognormal")
    cases.to_csv(tmp_path / "pairs.csv", index=False)
    fit, written = rtss.delay(cases, **COLUMNS), tmp_path / "delay.csv"
    assert cli("delay", tmp_path / "pairs.csv", *FLAGS, "-o", written, "--plot", tmp_path / "delay.png").code == 0
    for spec in (fit.pmf, fit.spec, written):
        estimates = rtss.estimate(rtss.read_panel("example", only="Alder"), generation_time=spec)
        assert estimates["Alder"].link.generation_time.mean == pytest.approx(fit.params["mean"], rel=0.01)
    assert (fit.nobs, fit.df_model, fit.resid.sum()) == pytest.approx((500, 2, 0), abs=1e-6)
    assert fit.t_test("mean = 8").pvalue > 0.01
    assert fit.spec in fit.summary().as_text()


def test_real_files(shared):
    with pytest.warns(rtss.DataWarning):
        mpox = rtss.delay(shared / "data/nyc_mpox_delays.csv", date="date", report_date="report_date")
    assert (mpox.nobs, mpox.params["mean"]) == pytest.approx((3323, 4.1), abs=0.2)
    with pytest.warns(rtss.DataWarning, match="cases are few"):
        ebola = rtss.delay(
            shared / "data/globalhealth_ebola_uganda_2022_linelist.csv",
            date="Date_onset",
            report_date="Date_confirmation",
        )
    assert (ebola.nobs, ebola.params["mean"]) == pytest.approx((4, 5.5), abs=0.1)
