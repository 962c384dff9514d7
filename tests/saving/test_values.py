"""Each kind of value comes back as it was."""

import datetime
from collections import Counter
from pathlib import Path
from types import MappingProxyType, SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import sparse, stats

from rtss.saving import load, save


@pytest.fixture(scope="module")
def again(tmp_path_factory):
    path = tmp_path_factory.mktemp("values") / "value.rtss"

    def again(value):
        save([value], path)
        return load(path)[0]

    return again


LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.dates() | st.complex_numbers()
NESTED = st.recursive(
    LEAVES, lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text() | st.integers(), inner)
)


@given(NESTED)
def test_nested_values(again, value):
    assert repr(again(value)) == repr(value)


@given(
    arrays.arrays(
        st.sampled_from(["?", "i1", "u8", "f4", "f8", "c16", "M8[D]", "m8[s]", "U3"]),
        arrays.array_shapes(min_dims=0, min_side=0),
    )
)
def test_arrays(again, array):
    for each in (array, array.T):
        back = again(each)
        assert (back.dtype, back.shape, back.tobytes()) == (each.dtype, each.shape, each.tobytes())
        assert back.flags.writeable


@pytest.mark.parametrize(
    "value",
    [
        {1, 2},
        frozenset("a"),
        slice(1, None, 2),
        range(3),
        Counter("aab"),
        MappingProxyType({"a": 1}),
        SimpleNamespace(a=[1]),
        Path("a/b.csv"),
        pd.NA,
        pd.NaT,
        pd.Timestamp("2021-03-04"),
        pd.Timedelta(days=3),
        datetime.datetime(2021, 3, 4, 5),
        np.float64(0.1),
        np.datetime64("2021-03-04"),
        np.array([None, "a", (1, 2)], object),
    ],
    ids=lambda value: type(value).__name__,
)
def test_other_values(again, value):
    assert (type(again(value)), repr(again(value))) == (type(value), repr(value))


def test_tables_keep_their_types_and_labels(again):
    dates = pd.date_range("2021-01-03", periods=3, freq="W", name="date")
    columns = {
        "text": ["=a", None, "é"],
        "objects": pd.Series(["a", "b", "c"], dtype=object),
        "whole": pd.array([1, None, 3], "Int64"),
        "category": pd.Categorical(["x", None, "y"], ["y", "x"], ordered=True),
        7: [1.5, np.nan, np.inf],
        "day": dates,
    }
    table = pd.DataFrame(columns)
    regions = pd.MultiIndex.from_product([pd.CategoricalIndex(["A"], name="region"), dates])
    for each in (table, table.set_axis(dates), table.set_axis(regions), table.iloc[:0], table[[]], table[[7, 7]]):
        pd.testing.assert_frame_equal(again(each), each, check_index_type=True, check_exact=True)
    for _, column in table.set_axis(dates.tz_localize("UTC")).items():
        pd.testing.assert_series_equal(again(column), column, check_freq=False)


def test_sparse_matrices_and_distributions(again):
    matrix = sparse.csc_array(np.triu(np.arange(9.0).reshape(3, 3)))
    assert again(matrix).format == "csc"
    assert (again(matrix) != matrix).nnz == 0
    assert again(stats.gamma(2, scale=3)).stats() == (6, 18)


def test_what_was_shared_is_shared_and_circles_close(again):
    shared = [np.ones(2)]
    shared.append((shared, np.ones(2)))
    first, second = again((shared, shared))
    assert first is second is first[1][0]
    assert not np.shares_memory(first[0], first[1][1])
