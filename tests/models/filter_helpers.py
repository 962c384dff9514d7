"""Series for the tests of the exposure filter and the grid filter."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

BANDS = ["rt", "rt_lower", "rt_upper", "rt_filtered", "rt_filtered_lower", "rt_filtered_upper"]
FILTERED = BANDS[3:]


def dated(counts):
    return pd.Series(np.asarray(counts, dtype=float), pd.date_range("2021-03-01", periods=len(counts)))


def wave(days=60, level=200, seed=0):
    return dated(np.random.default_rng(seed).poisson(level * np.exp(np.sin(np.arange(days) / 12))))


def messy():
    """A slow start, then a weekend reported on Monday, missing days, a correction, a backlog and weekly totals."""
    counts = (wave(70) * np.minimum(np.arange(70) / 40, 1) ** 2).round().to_numpy(copy=True)
    counts[20:23] = 0, 0, counts[20:23].sum()
    counts[27:29], counts[33], counts[41] = np.nan, -40, 100 * counts[41]
    for first in (49, 56, 63):
        counts[first : first + 7] = *[0] * 6, counts[first : first + 7].sum()
    return dated(counts)


def assert_sound(table):
    assert np.isfinite(table[[*BANDS, "prob_growing", "growth_rate"]]).all(axis=None)
    assert table["prob_growing"].between(0, 1).all()
    for name in ("rt", "rt_filtered"):
        assert table[name].between(table[f"{name}_lower"], table[f"{name}_upper"]).all()
        assert (table[f"{name}_lower"] < table[f"{name}_upper"]).all()


_reports = st.one_of(st.sampled_from([0, 0, -30, np.nan, 30_000]), st.integers(1, 300))
hostile_series = st.lists(_reports, min_size=5, max_size=25).map(lambda rest: dated([30, 30, 30, 30, 30, 30, *rest]))
