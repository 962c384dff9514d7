"""Files in which Rt is 1 throughout, while sites come and go or rain dilutes the samples."""

from pathlib import Path

import pytest

import rtss

CASES = {
    "lab_switch": ({"end": "2024-06-13"}, {"site": "lab_id"}),
    "site_drops": ({"region": "state"}, {"site": "site"}),
    "flow": ({}, {"flow": "flow"}),
    "state_drops": ({"region": "none", "sum_rows": True}, {"site": "state"}),
}


@pytest.mark.parametrize("name", CASES)
def test_rt_stays_at_one(name):
    path, (options, named) = Path(__file__).with_name(f"{name}.csv"), CASES[name]
    [option] = named
    with pytest.warns(rtss.DataWarning, match=f"Confirm that with --{option} '{named[option]}'"):
        panel = rtss.read_panel(path, **options)
    assert panel.counts.equals(rtss.read_panel(path, **options, **named).counts)
    table = rtss.estimate(panel).rt().iloc[-28:]
    assert (table["rt"] - 1).abs().max() < 0.08
    assert table["rt_lower"].iloc[-1] < 1 < table["rt_upper"].iloc[-1]
    # The model may find such a step by itself, so look at the series too.
    for each, has_step in ((panel, False), (rtss.read_panel(path, **options, **{option: "none"}), True)):
        values = each.cases().dropna()
        assert (not 0.8 < values[-4:].mean() / values[:-10].mean() < 1.25) == has_step


def test_replicates_are_one_series():
    panel = rtss.read_panel(Path(__file__).with_name("replicates.csv"))
    assert panel.regions == ["all"]
    assert panel.cases().iloc[0] == pytest.approx((2207 + 2529 + 2946) / 3)
