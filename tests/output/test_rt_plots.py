import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from rtss.output.renewal_plots import plot_fit
from rtss.output.rt_plots import plot_regions, plot_rt
from rtss.output.shown_counts import shown_counts


def table(reports, spans, filler=np.nan):
    """An Rt table whose reports cover so many days each, and whose model expects 10 a day."""
    spans = np.broadcast_to(spans, len(reports))
    cases = np.full(spans.sum(), filler, dtype=float)
    cases[np.cumsum(spans) - 1] = reports
    flags = np.repeat(np.select([np.isnan(reports), spans > 1], ["missing", "accumulated"], ""), spans)
    columns = {"rt": 1.1, "rt_lower": 0.9, "rt_upper": 1.3, "cases": cases, "expected_cases": 10.0, "flag": flags}
    return pd.DataFrame(columns, pd.date_range("2023-01-01", periods=len(cases)))


def bars(collection):
    return [path.vertices[:, 1].max() for path in collection.get_paths()]


@pytest.mark.parametrize(
    ("days", "label", "reported", "expected"),
    [
        (table([5, 0, 7], 1), "Cases a day", [5, 0, 7], [10, 10, 10]),
        (table([5, 30, 7], [1, 3, 1], filler=0), "Cases a day", [5, 0, 0, 30, 7], [10] * 5),
        (table([70, 0, 14, 30], [7, 7, 7, 3]), "Cases a week", [70, 0, 14, 30], [70, 70, 70, 30]),
        (table([70, np.nan, 14], 7), "Cases a week", [70, 14], [70, 70]),
        (table([300, 200, 100], [31, 28, 31]), "Cases a month", [300, 200, 100], [310, 280, 310]),
        (table([70, 80, 90], 7).iloc[4:], "Cases a week", [70, 80, 90], [np.nan, 70, 70]),
        (table([50, 30, 20], [5, 3, 4]), "Cases in each report", [50, 30, 20], [50, 30, 40]),
    ],
)
def test_reports_are_shown_as_reported(days, label, reported, expected):
    counts = shown_counts(days)
    assert counts.label == label
    np.testing.assert_allclose(counts.reports[["reported", "expected"]].T, [reported, expected])


def test_the_plot_draws_counts_and_nowcast_and_returns_its_own_axes():
    days, (figure, given) = table([70, 80, 40], 7), plt.subplots()
    days["nowcast"] = days["cases"].replace(40, 90)
    assert plot_rt(days, given) is given
    assert figure.axes == [given]
    (strip,) = given.child_axes
    assert [bars(collection) for collection in strip.collections] == [[90], [70, 80, 40]]
    assert strip.get_ylabel() == "Cases a week"


@pytest.mark.parametrize("unit", [1e-6, 1e4])
def test_rates_are_drawn_as_they_are_in_any_unit(unit):
    days = table(unit * np.array([1, 3, 2]), 7).assign(expected_cases=unit * 2 / 7)
    (strip,) = plot_rt(days, measure="rate").child_axes
    np.testing.assert_allclose(strip.lines[1].get_ydata(), unit * np.array([1, 3, 2]))
    assert strip.get_ylim() == pytest.approx((0, 3 * unit))
    assert 3 * unit < plot_fit(days, measure="rate").get_ylim()[1] < 6 * unit


@pytest.mark.filterwarnings("error:constrained_layout")
@pytest.mark.parametrize("measure", ["count", "rate"])
def test_plots_share_a_figure_with_an_automatic_layout(measure):
    figure, grid = plt.subplots(2, 2, figsize=(12, 8), layout="constrained")
    for ax in grid.flat:
        plot_rt(table([70, 80, 40], 7), ax, measure=measure)
    figure.draw_without_rendering()
    assert min(ax.get_position().width for ax in grid.flat) > 0.35


def test_a_backlog_does_not_flatten_the_counts():
    days = table([10, 12, 5000, 11], 1).assign(flag=["", "", "outlier", ""])
    ax = plot_rt(days)
    assert ax.child_axes[0].get_ylim() == (0, 18)
    assert "Triangles" in ax.get_xlabel()


@pytest.mark.parametrize(
    ("first_day", "lowest_top", "highest_top"),
    [((40, 0.01, 900, "uninformed"), 1.3, 1.5), ((15, 6, 60, "uninformed"), 15, 20), ((15, 12, 19, ""), 15, 20)],
)
def test_the_scale_holds_the_rt_that_the_data_support(first_day, lowest_top, highest_top):
    days = table(np.ones(300), 1)
    days.loc[days.index[0], ["rt", "rt_lower", "rt_upper", "flag"]] = first_day
    others = {name: {"Rt": table(np.ones(300), 1)} for name in "bcde"}
    for ax in (plot_rt(days), plot_regions({"a": {"Rt": days}, **others}, level=0.9, caption="").axes[0]):
        assert lowest_top <= ax.get_ylim()[1] <= highest_top
