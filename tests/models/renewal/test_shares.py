"""Changes in the share of infections that is reported, and the ratio of one signal to another."""

import numpy as np
import pandas as pd
import pytest

import rtss
from analysis.benchmarks import renewal_lucky_days
from analysis.benchmarks.renewal_evidence import DAYS, infections, panel_of, reported
from rtss.epidemic.delays import as_delay
from rtss.errors import OptionError

DAY = np.arange(DAYS)
WAVE = np.exp(0.1 * np.cos(DAY / 15))
NEAR = slice(70, 91)


def delayed(daily, delay):
    pmf = as_delay(delay).pmf
    return np.convolve(np.pad(daily, (len(pmf) - 1, 0), "edge"), pmf, "valid")


def covered(table, truth, name="rt"):
    return (table[f"{name}_lower"] <= truth) & (truth <= table[f"{name}_upper"])


def jumping(factor, seed, size=200):
    rng = np.random.default_rng(seed)
    infected = infections(WAVE, 5000, rng)
    cases = reported(delayed(infected, (5, 2)) * np.where(DAY < 80, 0.2, 0.2 * factor), size, rng)
    return panel_of([{"cases": cases, "admissions": rng.poisson(0.02 * delayed(infected, (10, 4)))}])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("factor", "words"), [(1.5, "rose by about"), (0.5, "fell by about")])
def test_a_jump_against_another_signal_is_put_in_words_and_leaves_rt(factor, words, seed):
    results = rtss.RenewalModel(jumping(factor, seed), delay=(5, 2), also="admissions:10,4").fit()
    assert (results.rt()["rt"] - WAVE).iloc[NEAR].abs().max() < 0.05
    (note,) = [note for note in results.notes if note.startswith("Reported")]
    assert note.startswith(f"Reported cases {words}") and "against admissions near 25 March 2021" in note
    assert int(note.split("about ")[1][:2]) == pytest.approx(50, abs=10)


def test_a_steady_share_gets_no_note():
    assert not rtss.RenewalModel(jumping(1, 0), delay=(5, 2), also="admissions:10,4").fit().notes


def test_a_known_jump_may_be_too_small_to_find():
    tables = {"plain": [], "told": []}
    for seed in range(6):
        panel = jumping(1.25, seed, size=60)
        for name, dates in {"plain": (), "told": "2021-03-25"}.items():
            tables[name].append(rtss.RenewalModel(panel, delay=(5, 2), reporting_change=dates).fit().rt()["rt"] - WAVE)
    plain, told = (pd.concat(each, axis=1).iloc[70:80].mean(axis=None) for each in tables.values())
    assert plain > 0.025 and abs(told) < 0.015


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reporting_change": "soon"}, "soon"),
        ({"elasticity": 0.5}, "no column of tests"),
        ({"elasticity": -1, "tests": "admissions"}, "from 0 to 3"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(OptionError, match=message):
        rtss.RenewalModel(jumping(1, 0), **options).fit()


def test_an_elasticity_below_one_is_within_the_band():
    rng, testing = np.random.default_rng(0), 4 ** np.clip((DAY - 70) / 21, 0, 1)
    cases = reported(0.1 * testing**0.7 * infections(np.ones(DAYS), 5000, rng), 100, rng)
    panel = panel_of([{"cases": cases, "tests": 8000 * testing}])
    unsure, wrong, right = (
        rtss.RenewalModel(panel, tests="tests", elasticity=value).fit().rt().iloc[NEAR] for value in (None, 1, 0.7)
    )
    assert covered(wrong, 1).mean() < 0.5 < 0.9 < min(covered(unsure, 1).mean(), covered(right, 1).mean())


def test_noise_that_lasts_for_days_is_not_rt():
    rng, inside = np.random.default_rng(0), []
    for _ in range(6):
        noise = np.convolve(rng.normal(0, 0.15 * np.sqrt(1 - 0.8**2), DAYS), 0.8**DAY)[:DAYS]
        cases = reported(0.1 * np.exp(noise) * infections(WAVE, 20_000, rng), 200, rng)
        results = rtss.RenewalModel(panel_of([{"cases": cases}])).fit()
        inside.append((covered(results.rt(), WAVE).mean(), results.params["share.autoregression.sd"]))
    coverage, sd = np.median(inside, axis=0)
    # Some of it does pass for a rough Rt, so the sd comes out low. Its prior median is 0.02.
    assert coverage > 0.85 and 0.075 < sd < 0.2


def test_lucky_and_unlucky_days_of_transmission_are_covered():
    rng = np.random.default_rng(0)
    scores = pd.DataFrame([renewal_lucky_days.score("waves", "SARS", rng) for _ in range(8)]).mean()
    assert scores["coverage"] >= 0.85 and scores["transmission_dispersion"] > 0.1


def test_a_falling_severity_is_followed():
    rng, severity = np.random.default_rng(0), np.interp(DAY, [50, 110], [0.04, 0.015])
    errors, inside = [], []
    for _ in range(8):
        infected = infections(np.ones(DAYS), 4000, rng)
        cases = reported(0.2 * delayed(infected, (5, 2)), 100, rng)
        panel = panel_of([{"cases": cases, "deaths": rng.poisson(0.2 * delayed(severity * infected, (18, 6)))}])
        table = rtss.RenewalModel(panel, delay=(5, 2), deaths="deaths", deaths_delay=(18, 6)).fit().rt()
        errors.append((table["deaths_ratio"] / severity - 1).abs().iloc[10:-25])
        inside.append(covered(table, severity, "deaths_ratio").iloc[10:-25].mean())
    assert list(table.columns[-3:]) == ["deaths_ratio", "deaths_ratio_lower", "deaths_ratio_upper"]
    assert np.quantile(errors, 0.95) < 0.12 and np.mean(inside) > 0.85


@pytest.mark.parametrize("seed", range(4))
def test_a_new_week_leaves_the_old_days(seed):
    rng = np.random.default_rng(seed)
    rt = np.exp(np.repeat(rng.normal(0, 0.12, 10), 30) + 0.1 * np.sin(np.arange(300) / 20))
    cases = rtss.simulate(rt, initial_cases=3000, dispersion=20, seed=seed).cases()
    cases.iloc[-7:] *= rng.lognormal(0, 0.5, 7).round(1)
    before = rtss.RenewalModel(cases[:-7].round()).fit()
    after = before.append(cases[-7:].round())
    assert (after.rt()["rt"] - before.rt()["rt"]).iloc[:-77].abs().max() < 0.05
