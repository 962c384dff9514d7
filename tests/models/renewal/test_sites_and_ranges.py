"""What the model makes of changes of sites, and of reports that are ranges."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rtss
from analysis.benchmarks import renewal_rates as studies
from analysis.benchmarks import sites

pytestmark = pytest.mark.filterwarnings("ignore::rtss.DataWarning")


def test_the_band_widens_where_a_laboratory_takes_over():
    rng = np.random.default_rng(0)
    table = sites.draw_sites("a new laboratory", studies.draw_infections("season", rng)[1], rng)
    panel, change = rtss.read_panel(table, site="site"), table.query("site == 1")["date"].min()
    as_known = replace(panel, counts=panel.counts.assign(level_sd=0.0))
    fits = [rtss.RenewalModel(each).fit() for each in (panel, as_known)]
    honest, narrow = (fit.rt().eval("rt_upper - rt_lower")[change] for fit in fits)
    assert honest > 1.05 * narrow
    assert np.isfinite(fits[0].get_forecast(7).predicted_mean).all()
    later = pd.Series(1e4, pd.date_range(table["date"].max(), periods=4)[1:])
    assert fits[0].append(later).rt()["rt"].notna().all()


def test_rt_is_covered_while_sites_come_and_go():
    scores = sites.simulated(("plants come and go", "hospitals come and go"), 14, seed=3).groupby(level=1).mean()
    assert scores.loc["--site site", "coverage"] > 0.85
    assert scores.loc["--site site", "error"] < 0.85 * scores.loc["--site none", "error"]


def test_suppressed_admissions_do_not_read_as_a_floor():
    rng, dates = np.random.default_rng(1), pd.date_range("2024-01-01", periods=100)
    means = 600 * np.exp(-0.04 * np.arange(100))
    admissions = pd.Series(rng.poisson(means / 30))
    cells = admissions.astype(str).where(admissions >= 5, "<5")
    panel = rtss.read_panel(pd.DataFrame({"date": dates, "new_cases": rng.poisson(means), "new_admissions": cells}))
    last = rtss.RenewalModel(panel, delay=(5, 3), also="new_admissions:5,3").fit().rt().iloc[-10]
    # The middle of the range, 2, would make it four times as high.
    assert last["new_admissions_ratio_lower"] < 1 / 30 < last["new_admissions_ratio_upper"]
    assert last["new_admissions_ratio"] == pytest.approx(1 / 30, rel=0.3)
