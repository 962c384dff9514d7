"""The values of Python, numpy, pandas and scipy that a saved file can hold: how each comes apart, and is rebuilt."""

import datetime
import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePath
from types import MappingProxyType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

_NULLABLE = {
    "boolean",
    "string",
    "Float32",
    "Float64",
    *(f"{u}Int{bits}" for u in ("", "U") for bits in (8, 16, 32, 64)),
}


class Kind(NamedTuple):
    """``build(*parts(value))`` gives the value back. The parts are simpler values."""

    types: type | tuple[type, ...]
    parts: Callable[[Any], Any]
    build: Callable[..., Any]


def _objects(shape: tuple[int, ...], *items: Any) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _plain(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _nullable_parts(array: ExtensionArray) -> tuple[Any, ...]:
    name = "string" if str(array.dtype).endswith("string[pyarrow]") else str(array.dtype)
    if name not in {"str", *_NULLABLE}:
        raise TypeError(f"a column of the type {name}")
    return name, *array.to_numpy(object, na_value=None).tolist()


def _nullable(name: str, *items: Any) -> Any:
    if name == "str" and pd.__version__ < "3":
        return _objects((len(items),), *(np.nan if item is None else item for item in items))
    if name not in {"str", *_NULLABLE}:
        raise ValueError(name)
    return pd.array(list(items), dtype=name)


def _series(values: Any, index: pd.Index | None = None, name: Any = None, attrs: Any = None) -> pd.Series:
    series = pd.Series(values, index, dtype=values.dtype, name=name, copy=False)
    series.attrs = attrs or {}
    return series


def _frame(index: pd.Index, names: pd.Index, attrs: dict[Any, Any], *columns: Any) -> pd.DataFrame:
    # pandas would take an array of objects for one of text.
    typed = {at: _series(each) if each.dtype == object else each for at, each in enumerate(columns)}
    frame = pd.DataFrame(typed, pd.RangeIndex(len(index)))
    frame.index, frame.columns, frame.attrs = index, names, attrs
    return frame


def _levels_parts(index: pd.MultiIndex) -> tuple[Any, ...]:
    return list(index.levels), [np.asarray(codes) for codes in index.codes], list(index.names)


def _sparse_parts(matrix: Any) -> tuple[Any, ...]:
    rows = matrix.tocsr()
    return matrix.format, rows.shape, rows.data, rows.indices, rows.indptr


def _sparse(layout: str, shape: tuple[int, int], *arrays: np.ndarray) -> Any:
    from scipy.sparse import csr_array

    rows = csr_array(arrays, shape)
    rows.check_format()
    return {"csc": rows.tocsc, "coo": rows.tocoo}.get(layout, lambda: rows)()


def _distribution_parts(frozen: Any) -> tuple[Any, ...]:
    from scipy import stats

    if type(vars(stats).get(frozen.dist.name)) is not type(frozen.dist):
        raise TypeError("a distribution that is not one of scipy's own")
    return frozen.dist.name, frozen.args, frozen.kwds


def _distribution(name: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    from scipy import stats

    family = vars(stats)[name]
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(name)
    return family(*arguments, **keywords)


def _text(value: Any) -> tuple[str]:
    return (str(value),)


def _iso(value: Any) -> tuple[str]:
    return (value.isoformat(),)


# The names are part of the format. A subclass comes before its parent.
KINDS = {
    "number": Kind(np.generic, lambda value: [np.asarray(value)], lambda array: array[()]),
    "float": Kind(float, _text, float),
    "complex": Kind(complex, lambda value: (value.real, value.imag), complex),
    "tuple": Kind(tuple, tuple, lambda *items: items),
    "set": Kind(set, tuple, lambda *items: set(items)),
    "frozenset": Kind(frozenset, tuple, lambda *items: frozenset(items)),
    "slice": Kind(slice, lambda value: (value.start, value.stop, value.step), slice),
    "range": Kind(range, lambda value: (value.start, value.stop, value.step), range),
    "counter": Kind(Counter, lambda value: [dict(value)], Counter),
    "mapping": Kind(MappingProxyType, lambda value: [dict(value)], MappingProxyType),
    "namespace": Kind(SimpleNamespace, lambda value: [vars(value)], lambda names: SimpleNamespace(**names)),
    "partial": Kind(
        partial,
        lambda value: (value.func, value.args, value.keywords),
        lambda function, arguments, keywords: partial(function, *arguments, **keywords),
    ),
    "path": Kind(PurePath, _text, Path),
    "missing": Kind(type(pd.NA), lambda _: (), lambda: pd.NA),
    "no time": Kind(type(pd.NaT), lambda _: (), lambda: pd.NaT),
    "timestamp": Kind(pd.Timestamp, lambda t: (t.isoformat(), t.unit), lambda t, unit: pd.Timestamp(t).as_unit(unit)),
    "timedelta": Kind(pd.Timedelta, lambda value: [value.to_timedelta64()], pd.Timedelta),
    "datetime": Kind(datetime.datetime, _iso, datetime.datetime.fromisoformat),
    "date": Kind(datetime.date, _iso, datetime.date.fromisoformat),
    "objects": Kind(np.ndarray, lambda array: (array.shape, *array.ravel().tolist()), _objects),
    "categorical": Kind(pd.Categorical, lambda c: (c.codes, c.categories, c.ordered), pd.Categorical.from_codes),
    "nullable": Kind(ExtensionArray, _nullable_parts, _nullable),
    "levels": Kind(pd.MultiIndex, _levels_parts, lambda *parts: pd.MultiIndex(*parts[:2], names=parts[2])),
    "positions": Kind(
        pd.RangeIndex,
        lambda index: (index.start, index.stop, index.step, index.name),
        lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    ),
    "dates": Kind(
        pd.DatetimeIndex,
        lambda index: (index.tz_localize(None).to_numpy(), index.freqstr, index.tz and str(index.tz), index.name),
        lambda days, step, zone, name: pd.DatetimeIndex(days, freq=step, tz=zone, name=name),
    ),
    "index": Kind(
        pd.Index,
        lambda index: (_plain(index), index.name),
        lambda values, name: pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False),
    ),
    "series": Kind(pd.Series, lambda series: (_plain(series), series.index, series.name, series.attrs), _series),
    "frame": Kind(
        pd.DataFrame,
        lambda frame: (frame.index, frame.columns, frame.attrs, *(_plain(each) for _, each in frame.items())),
        _frame,
    ),
    # These two have no types here, since scipy is slow to import.
    "sparse": Kind((), _sparse_parts, _sparse),
    "distribution": Kind((), _distribution_parts, _distribution),
}


def kind_of(cls: type) -> str | None:
    """The name in ``KINDS`` for the values of a class."""
    if (sparse := sys.modules.get("scipy.sparse")) and issubclass(cls, sparse.sparray):
        return "sparse"
    if cls.__module__.startswith("scipy.stats") and cls.__name__.startswith("rv_") and cls.__name__.endswith("frozen"):
        return "distribution"
    # Someone's own subclass of a tuple or a table would come back as its parent.
    if cls.__module__.partition(".")[0] not in {"numpy", "pandas", *sys.stdlib_module_names}:
        return None
    return next((name for name, kind in KINDS.items() if issubclass(cls, kind.types)), None)
