"""Sites, laboratories and flows in a file."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rtss
from rtss.epidemic.panel import with_counts

DATES = pd.date_range("2024-01-01", periods=30)


def read(table, **options):
    with warnings.catch_warnings(action="ignore", category=rtss.DataWarning):
        return rtss.read_panel(table, **options)


def warned(panel):
    return " ".join(note.text for note in panel.notes if note.warning)


def hospitals(name="county", sizes=(150, 200, 250), **spans):
    """Steady counts, so that what is missing is known. ``a=slice(...)`` keeps some days of the first."""
    parts = [
        pd.DataFrame({"date": DATES, name: label, "new_cases": size, "new_deaths": size // 10}).iloc[
            spans.get(label, slice(None))
        ]
        for label, size in zip("abc", sizes, strict=True)
    ]
    return pd.concat(parts, ignore_index=True)


def plants(**columns):
    table = hospitals("plant", c=slice(20)).rename(columns={"new_cases": "concentration"})
    return table.drop(columns="new_deaths").assign(**columns)


@pytest.mark.parametrize("spans", [{"c": slice(20)}, {"a": slice(12, None)}, {"b": np.r_[:9, 14:30], "c": slice(29)}])
def test_named_sites_are_filled_in_with_their_other_counts(spans):
    panel = read(hospitals("ward", **spans), site="ward")
    assert_allclose(panel.cases(), 600, atol=1)
    assert_allclose(panel.columns["new_deaths"], 60)
    assert panel.balance["filled in for sites with no report"] == panel.cases().sum() - panel.balance["in the file"]
    assert not warned(panel)


def test_running_totals_lose_a_site_and_gain_one():
    table = hospitals(a=slice(8, None), c=slice(20)).drop(columns="new_deaths")
    table["cumulative_cases"] = 5000 + table.pop("new_cases").groupby(table["county"]).cumsum()
    panel = read(table, site="county")
    assert_allclose(panel.cases()[1:], 600, atol=1)
    assert not warned(panel)
    assert "Give --site 'county'" in warned(read(table, region="none"))


def test_a_place_that_plainly_stops_is_filled_in_with_a_warning():
    table = hospitals(c=slice(20))
    panel = read(table, region="none")
    assert_allclose(panel.cases(), 600, atol=1)
    assert "'c' ends on 2024-01-20" in warned(panel)
    for options in ({"site": "none"}, {"gaps": "zero"}):
        as_it_is = read(table, region="none", **options)
        assert as_it_is.cases().iloc[-1] == 350
        assert not warned(as_it_is)


@pytest.mark.parametrize(
    "table",
    [hospitals("age", c=slice(20)), hospitals(c=np.r_[:9, 14:30]), hospitals(b=slice(15), c=slice(15, None))],
    ids=["no place", "a gap", "a new name"],
)
def test_other_parts_that_come_and_go_are_only_warned_of(table):
    panel = read(table, region="none", sum_rows=True)
    assert panel.cases().sum() == table["new_cases"].sum()
    assert "other parts on some days" in warned(panel)


def test_small_counts_that_stop_are_zeros():
    table = hospitals(sizes=(100, 200, 2), c=slice(20))
    panel = read(table, region="none")
    assert panel.cases().sum() == table["new_cases"].sum()
    assert not warned(panel)


def test_a_total_that_is_mostly_filled_in_is_warned_of():
    assert "Over half" in warned(read(hospitals(b=slice(20), c=slice(20)), site="county"))


def test_each_region_has_its_own_sites():
    table = pd.concat([hospitals(c=slice(20)).assign(state="X"), hospitals(sizes=(10, 20, 30)).assign(state="Y")])
    panel = read(table.sample(frac=1, random_state=0), site="county")
    assert panel.regions == ["X", "Y"]
    assert_allclose(panel.cases("X"), 600, atol=1)
    assert (panel.cases("Y") == 60).all()
    assert read(table, site="county", only="X").cases().equals(panel.cases("X"))


def test_a_rate_keeps_its_level_when_a_site_stops():
    table = hospitals(c=slice(20)).assign(population=lambda table: 1000 * table.pop("new_deaths"))
    rates = table.rename(columns={"new_cases": "rate"})
    assert_allclose(read(rates, site="county").cases(), (150**2 + 200**2 + 250**2) / 600, rtol=0.005)
    tested = hospitals(c=slice(20)).assign(new_tests=1000)
    assert_allclose(read(tested, site="county", denominator="new_tests").cases(), 0.2, rtol=0.005)


def test_a_laboratory_within_a_plant_is_a_site_too():
    table = plants(lab=lambda table: np.where(table["date"] > DATES[9], "new", "old"))
    table.loc[table["lab"] == "new", "concentration"] *= 5
    panel = read(table, site=["plant", "lab"])
    assert np.ptp(np.log(panel.cases())) < 0.02
    assert panel.counts["level_sd"].idxmax()[1] == DATES[10]
    assert "--site 'lab'" in warned(read(table, site="plant"))


def test_a_flow_makes_loads_of_values_and_limits():
    table = pd.DataFrame({"date": DATES[:4], "value": ["10", "<4", "5", "10"], "Q": [2, 3, 4, None]})
    counts = read(table, flow="q").counts
    assert counts["cases"].tolist() == [20, 6, 20, 30]
    assert counts["half_range"].tolist() == [0, 6, 0, 0]


@pytest.mark.parametrize(
    ("name", "options", "last", "warning"),
    [
        ("concentration", {}, 20, "multiplied by 'flow_rate'"),
        ("concentration", {"flow": "none"}, 5, ""),
        ("conc_normalised", {}, 5, ""),
    ],
)
def test_a_flow_that_is_not_named(name, options, last, warning):
    panel = read(pd.DataFrame({"date": DATES[:3], name: [10, 7, 5], "flow_rate": [2, 3, 4]}), **options)
    assert panel.cases().iloc[-1] == last
    assert warning in warned(panel)
    assert bool(warning) == bool(warned(panel))


def test_a_second_signal_keeps_its_ranges():
    table = pd.DataFrame({"date": DATES[:3], "new_cases": [9, 8, 9], "new_admissions": ["7", "<5", "0"]})
    table["viral_load"] = ["40", "ND", "<30"]
    joined = read(table.iloc[:, :2], join=table.drop(columns="new_cases"))
    for panel in (read(table), joined):
        assert with_counts(panel, "new_admissions").counts["half_range"].tolist() == [0, 1.5, 0]
        assert with_counts(panel, "viral_load").counts[["cases", "half_range"]].sum(axis=1).tolist() == [40, 40, 30]
    summed = read(pd.concat([table.assign(county=name) for name in "ab"]), region="none")
    counts = with_counts(summed, "new_admissions").counts
    assert counts["cases"].tolist() == [14, 5, 0]
    assert counts["half_range"].tolist() == [0, 3, 0]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (plants(), {"site": "plnt"}, "Did you mean 'plant'"),
        (plants(), {"site": "plant", "region": "plant"}, "another role"),
        (plants(), {"site": "plant", "gaps": "zero"}, "--site cannot be used"),
        (plants(flow="high"), {"flow": "flow"}, "no number above 0"),
        (plants(flow=2), {"flow": "flow", "measure": "count"}, "--flow cannot be used"),
        (plants(known=DATES[-1]), {"site": "plant", "report_date": "known"}, "--site cannot be used"),
        (plants()[["date", "plant"]], {"site": "plant", "layout": "line-list"}, "one case"),
    ],
)
def test_what_cannot_be_used_is_refused(table, options, message):
    with pytest.raises(rtss.RtssError, match=message):
        read(table, **options)


CELLS = st.lists(st.sampled_from([None, "", "0", "3", "<5", "40", "9000"]), min_size=18, max_size=18)


@given(CELLS, st.sampled_from(["new_cases", "concentration", "rate", "cumulative_cases"]))
def test_any_pattern_of_reports_gives_finite_values_and_a_balance(cells, name):
    table = pd.DataFrame({"date": np.tile(DATES[:6], 3), "plant": np.repeat(list("abc"), 6), name: cells}).dropna()
    if not table[name].isin(["3", "40", "9000"]).any():
        return
    panel = read(table, site="plant", cases=name, counts="cumulative" if "cumulative" in name else "new")
    assert not np.isinf(panel.counts.to_numpy(float)).any()
    assert "unexplained" not in panel.balance
    if name == "new_cases":
        assert panel.cases().sum() >= pd.to_numeric(table[name], errors="coerce").sum()
