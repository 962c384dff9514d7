import numpy as np
import pandas as pd
import pytest

import rtss
from rtss.epidemic.totals import find_total

WAVE = 1 + np.sin(np.arange(40) / 6) ** 2


def draws(sizes, seed=0):
    counts = np.random.default_rng(seed).poisson(np.outer(WAVE, sizes)).astype(float)
    return pd.DataFrame(counts, pd.date_range("2024-01-06", periods=len(WAVE), freq="7D", name="date")).add_prefix("r")


def panel_of(wide, **options):
    return rtss.read_panel(wide.reset_index().melt("date", var_name="region", value_name="cases"), **options)


def with_gaps(wide):
    wide.iloc[5:8, 0] = wide.iloc[20, -1] = np.nan
    return wide


@pytest.mark.parametrize(
    "change",
    [
        lambda wide: wide,
        lambda wide: wide.drop(columns="r3"),
        lambda wide: wide.assign(nation=wide["nation"] - wide["r3"]),
        lambda wide: wide.round(-1),
        with_gaps,
    ],
    ids=["exact", "territory only in the total", "territory not in the total", "rounded", "missing weeks"],
)
def test_a_sum_is_recognised(change):
    parts = draws([300, 200, 100, 12])
    assert find_total(panel_of(change(parts.assign(nation=parts.sum(axis=1))))) == "nation"


@pytest.mark.parametrize("size", [0.2, 3, 100, 10_000])
def test_a_region_with_half_of_the_cases_is_no_total(size):
    assert not any(find_total(panel_of(draws([2 * size, size, size], seed), counts="new")) for seed in range(5))


def test_a_copy_of_a_region_and_a_rate_are_no_totals():
    parts = draws([300, 2])
    assert find_total(panel_of(parts.assign(copy=parts["r0"]))) is None
    assert find_total(panel_of(parts.assign(both=parts.sum(axis=1)), measure="rate")) is None


def test_the_nation_among_the_states(shared):
    panel = rtss.read_panel(shared / "data/cdc_nhsn_flu_admissions.csv")
    assert find_total(panel) == "US"
    assert find_total(panel.select(only=set(panel.regions) - {"Puerto Rico"})) == "US"
    assert find_total(panel.select(only=set(panel.regions) - {"US"})) is None
