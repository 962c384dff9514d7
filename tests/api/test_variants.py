"""Variants' shares and advantages, against a plain multinomial logit, dense algebra and simulated epidemics."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import rtss
from analysis.benchmarks.variant_coverage import line_list, measure, plain_logit, sequences
from rtss.epidemic.delays import as_generation_time
from rtss.inference.multinomial import Precision

CASE = Path(__file__).parents[1] / "cases/variants.csv"


def advantages(table, **options):
    return rtss.variants(table, variant="variant", **options).parameter_table()["growth_advantage"]


def test_known_ratios_through_the_command(cli, tmp_path):
    run = cli("variants", CASE, "--variant", "variant", "--shares", tmp_path / "s.csv", "--plot", tmp_path / "v.png")
    table = pd.read_csv(io.StringIO(run.out), index_col="term")
    truth = pd.Series({"A": 1, "B": 1.4, "C": 0.9}).reindex(table.index)
    assert truth.between(table["lower"], table["upper"]).all()
    np.testing.assert_allclose(table["estimate"], truth, rtol=0.05)
    sums = pd.read_csv(tmp_path / "s.csv").groupby(["region", "date"])["share"].sum()
    np.testing.assert_allclose(sums, 1, atol=1e-6)
    assert (tmp_path / "v.png").stat().st_size > 10_000


def test_clade_25c_has_an_advantage_though_its_sequences_dwindle(shared):
    table = rtss.variants(shared / "data/us_clades.parquet", variant="clade").parameter_table()
    assert table.loc["25C", "lower"] > 1.1


def test_multinomial_counts_give_the_slopes_of_statsmodels_logit():
    table, _ = sequences(3)
    slopes, errors = plain_logit(table)
    assert (np.abs(advantages(table, baseline="A")[["B", "C"]] - slopes) < errors / 2).all()


def test_the_precision_in_blocks_is_the_dense_inverse():
    rng = np.random.default_rng(0)
    roots, (common, own) = rng.normal(size=(3, 4, 6)), rng.uniform(0.5, 2, (2, 2, 2))
    information = roots @ roots.transpose(0, 2, 1)
    sums = np.hstack([np.tile(np.eye(4), (3, 1)), np.eye(12)])
    prior = np.diag(1 / np.concatenate([common.ravel(), *[own.ravel()] * 3]))
    cov = np.linalg.inv(sums.T @ linalg.block_diag(*information) @ sums + prior)
    blocks, vector = Precision(information, common, own), rng.normal(size=(4, 2, 2))
    np.testing.assert_allclose(np.concatenate(blocks.solve(vector[0], vector[1:]), None), cov @ vector.ravel())
    np.testing.assert_allclose(blocks.region_cov(1), (sums @ cov @ sums.T)[4:8, 4:8])
    np.testing.assert_allclose(blocks.own_variances().ravel(), np.diag(cov)[4:])


@pytest.mark.filterwarnings("ignore::rtss.DataWarning")
@pytest.mark.parametrize("setting", [{"thin": True, "correlation": 0.05, "spread": 0.01}, {"arrival": 0.03}])
def test_intervals_cover_with_thin_noisy_counts_and_after_a_late_arrival(setting):
    found = measure(15, **setting)
    assert found["B"] == pytest.approx(0.07, abs=0.006)
    assert min(found["B covered"], found["C covered"], found["shares covered"]) >= 0.8


def test_the_baseline_the_layout_and_a_total_change_nothing():
    table, _ = sequences(1, regions=3, size=10)
    usual = advantages(table, baseline="A")
    total = table.groupby(["date", "variant"], as_index=False)["sequences"].sum().assign(region="Nation")
    for other in (advantages(table, baseline="b"), advantages(line_list(table)), advantages(pd.concat([table, total]))):
        np.testing.assert_allclose((other - other["A"])[usual.index], usual, atol=1e-4)


def test_each_variants_own_rt_in_a_renewal_epidemic():
    rng, weights = np.random.default_rng(0), as_generation_time((4.8, 2.3)).pmf[:0:-1]
    infections = np.tile([3000.0, 20.0], (len(weights), 1))
    for _ in range(80):
        infections = np.vstack([infections, [0.9, 1.3] * (weights @ infections[-len(weights) :])])
    infections, dates = infections[-70:], pd.date_range("2024-01-01", periods=70, name="date")
    typed = rng.multinomial(np.linspace(200, 10, 70).astype(int), infections / infections.sum(axis=1, keepdims=True))
    table = pd.DataFrame(typed, dates, ["old", "new"]).reset_index().melt("date", var_name="type", value_name="count")
    cases = pd.Series(rng.poisson(infections.sum(axis=1)), dates)
    rt = rtss.variants(table, variant="type", case_file=cases, generation_time=(4.8, 2.3)).rt()
    middle = rt["rt"].droplevel("region").unstack().loc[dates[20:60]]
    np.testing.assert_allclose(middle[["old", "new"]], np.tile([0.9, 1.3], (40, 1)), rtol=0.06)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t[t["variant"] == "A"], {}, "only one variant, 'A'"),
        (lambda t: t[t["date"] < "2024-01-03"], {}, "A trend needs 3"),
        (lambda t: pd.concat([t, t.head(1).assign(sequences=7)]), {}, "several counts of one variant"),
        (lambda t: t.assign(sequences=t["sequences"].where(t.index != 5, -3)), {}, "-3"),
        (lambda t: t.assign(sequences=t.groupby(["region", "variant"])["sequences"].cumsum()), {}, "running totals"),
        (lambda t: t, {"baseline": "D"}, "no sequence of the baseline 'D'"),
        (lambda t: t, {"delay": (5, 2)}, "needs --case-file"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(rtss.RtssError, match=message):
        advantages(change(sequences(0, regions=2)[0]), **options)
