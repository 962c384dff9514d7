"""Totals and areas: that they agree with their parts, are not counted twice, and add up in forecasts and nowcasts."""

import numpy as np
import pandas as pd
import pytest

import rtss
from rtss.epidemic.delays import as_generation_time
from rtss.epidemic.summing import with_sums
from rtss.epidemic.totals import find_hierarchy

AREAS = {"a": "North", "b": "North", "c": "South", "d": "South"}


@pytest.fixture(scope="module")
def wide():
    paths = {name: np.full(56, rt) for name, rt in zip(AREAS, (1.2, 0.9, 1.05, 0.8), strict=True)}
    return rtss.simulate(paths, initial_cases=300, dispersion=200).counts["cases"].unstack("region")


def panel_of(wide, areas=AREAS, **options):
    rows = wide.unstack().rename("cases").reset_index().set_axis(["region", "date", "cases"], axis=1)
    return rtss.read_panel(rows.assign(area=rows["region"].map(areas)), region="region", counts="new", **options)


@pytest.fixture(scope="module")
def nation(wide):
    return rtss.estimate(panel_of(wide), total="Nation")


def test_a_totals_rt_is_that_of_its_parts_weighted_by_infectiousness(wide, nation):
    table, pmf = nation.rt(), as_generation_time(None).pmf
    rt, weights = table["rt"].unstack("region")[20:], wide.apply(lambda cases: np.convolve(cases, pmf)[:56])[20:]
    np.testing.assert_allclose(rt["Nation"], (rt[list(AREAS)] * weights).sum(axis=1) / weights.sum(axis=1), rtol=0.005)
    truth = weights @ [1.2, 0.9, 1.05, 0.8] / weights.sum(axis=1)
    assert truth.between(*(table.loc["Nation", end][20:] for end in ("rt_lower", "rt_upper"))).mean() > 0.85
    np.testing.assert_array_equal(table.loc["Nation", "cases"], wide.sum(axis=1))
    assert nation.standings()["kind"].tolist() == ["total", *["region"] * 4]


def test_a_total_changes_no_part(wide, nation):
    apart = rtss.estimate(panel_of(wide))
    pd.testing.assert_frame_equal(nation.rt().drop("Nation"), apart.rt())
    assert (nation.llf, nation.nobs) == (apart.llf, apart.nobs)


def test_a_recognised_total_is_kept_out_of_pooling_and_regressions(wide):
    panels = [panel_of(wide), panel_of(wide.assign(US=wide.sum(axis=1)))]
    for panel in panels:
        regions, dates = (panel.counts.index.get_level_values(name) for name in ("region", "date"))
        panel.columns["order"] = 1.0 * (dates > wide.index[np.where(regions == "a", 20, 35)])
    plain, with_total = (rtss.estimate(panel, "growth", covariates="order") for panel in panels)
    pd.testing.assert_series_equal(plain.params, with_total.params)
    assert with_total.total == "US"
    assert any("US is the sum of the other regions" in note.text for note in with_total.notes)
    with pytest.warns(rtss.DataWarning, match="US is the sum"):
        rows = rtss.PolicyRegression(panels[1], covariates="order").to_frame()
    assert set(rows.index.get_level_values("region")) == set(AREAS)


def test_forecast_paths_add_up(wide):
    forecast = rtss.forecast(panel_of(wide), horizon=7, samples=50, total="Nation", within="area")
    paths = forecast.samples().query("target != 'rt'").pivot(index=["date", "target", "sample"], columns="region")
    np.testing.assert_array_equal(paths["value", "Nation"], paths["value"][list(AREAS)].sum(axis=1))
    np.testing.assert_array_equal(paths["value", "North"], paths["value"][["a", "b"]].sum(axis=1))


def test_nowcasts_add_up():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=50)
    rows = pd.MultiIndex.from_product([list(AREAS), days, range(6)], names=["region", "date", "delay"]).to_frame()
    rows = rows.assign(report=rows["date"] + pd.to_timedelta(rows.pop("delay"), "D"), area=rows["region"].map(AREAS))
    rows = rows.assign(cases=rng.poisson(10, len(rows))).query("report <= @days[-1]").reset_index(drop=True)
    panel = rtss.read_panel(rows, date="date", region="region", report_date="report", revisions="changes")
    last = rtss.nowcast(panel, total="Nation", within="area", quantiles=[0.05, 0.95]).summary()
    for column in ("reported", "expected"):
        assert last[column]["Nation"] == last[column][["North", "South"]].sum() == last[column][list(AREAS)].sum()
    widths = last["q0.95"] - last["q0.05"]
    assert 0.9 * np.linalg.norm(widths[list(AREAS)]) <= widths["Nation"] <= widths[list(AREAS)].sum() + 1
    assert last["q0.05"]["Nation"] < 4 * 7 * 60 < last["q0.95"]["Nation"]


def test_a_sum_follows_its_parts_reports_and_is_missing_where_a_large_part_is(wide):
    weekly = wide.resample("W").sum().astype(float).assign(tiny=1.0)
    weekly.loc[weekly.index[2], "tiny"] = weekly.loc[weekly.index[4], "a"] = np.nan
    counts = with_sums(panel_of(weekly), {"all": list(weekly)}).counts.loc["all"]
    expected = weekly.sum(axis=1).drop(weekly.index[4])
    assert counts["cases"].dropna().to_dict() == expected.to_dict()
    assert (counts["covers"][expected.index] == 7).all()


def test_rows_of_whole_areas_are_told_from_regions_of_the_same_name(wide):
    sums = wide.assign(North=wide["a"] + wide["b"], South=wide["c"] + wide["d"], Nation=wide.sum(axis=1))
    parts = {"Nation": list(AREAS), "North": ["a", "b"], "South": ["c", "d"]}
    for more in ({}, {"North": "Nation", "South": "Nation"}, {"North": "North", "South": "South", "Nation": "Nation"}):
        assert find_hierarchy(panel_of(sums, AREAS | more), within="area").parts == parts
    for area in ("North", "South"):
        namesake = panel_of(wide.rename(columns={"a": area}), AREAS | {area: "North"})
        assert find_hierarchy(namesake, within="area").parts[f"{area} (all)"] == {"North": ["North", "b"]}.get(
            area, ["c", "d"]
        )


def test_a_total_with_much_that_its_parts_lack_is_left_as_it_is(wide):
    hierarchy = find_hierarchy(panel_of(wide.assign(US=2 * wide.sum(axis=1))), "us")
    assert (hierarchy.total, hierarchy.parts) == ("US", {})
    assert "not made to agree" in hierarchy.notes[0].text


def test_bad_input(wide):
    with pytest.raises(rtss.DataError, match="cannot be smaller than its parts"):
        rtss.estimate(panel_of(wide.assign(US=wide.sum(axis=1) // 2)), total="US")
    with pytest.raises(rtss.OptionError, match="US is already the sum"):
        rtss.estimate(panel_of(wide.assign(US=wide.sum(axis=1))), total="Nation")
    with pytest.raises(rtss.OptionError, match="rates do not add up"):
        rtss.estimate(panel_of(wide, measure="rate"), total="US")
    with pytest.raises(rtss.DataError, match="names no area for d"):
        find_hierarchy(panel_of(wide, AREAS | {"d": None}), within="area")
    moved = panel_of(wide)
    moved.columns.loc[("a", wide.index[-1]), "area"] = "South"
    with pytest.raises(rtss.DataError, match="a lies in two areas"):
        find_hierarchy(moved, within="area")
