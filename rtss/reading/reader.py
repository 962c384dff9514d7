"""A long table into a Panel."""

import operator
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rtss.counts import from_cumulative, from_new, looks_cumulative
from rtss.panel import ONLY_REGION, Note, Panel

_TESTS = {"<=": operator.le, ">=": operator.ge, "!=": operator.ne, "<": operator.lt, ">": operator.gt}


def _holds(table: pd.DataFrame, condition: str) -> pd.Series:
    name, sign, value = (part.strip() for part in re.split("(<=|>=|!=|<|>|=)", condition, maxsplit=1))
    number = pd.api.types.is_numeric_dtype(table[name])
    return _TESTS.get(sign, operator.eq)(table[name], float(value) if number else value)


def _load(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        table = source.reset_index(drop=source.index.names == [None])
    elif str(source).endswith(".xlsx"):
        table = pd.read_excel(source, engine="calamine").rename(columns=str.strip)
        table = table[~table.iloc[:, 0].fillna("Total").str.startswith("Total").cummax()].infer_objects()
    else:
        table = pd.read_csv(source, thousands=",", low_memory=False)
    for name in table:
        if pd.api.types.is_numeric_dtype(table[name]):
            table[name] = table[name].astype(float)
        elif not pd.api.types.is_datetime64_any_dtype(table[name]):
            text = table[name].astype(str).replace("0", None)
            if text.dropna().str.match(r"\d+[-/]\d+[-/]\d+").all():
                table[name] = pd.to_datetime(text, format="mixed", utc=True).dt.tz_localize(None)
    table["region"] = table.filter(regex="^(region|[sS]tate|sub_region_1)$").assign(_=ONLY_REGION).iloc[:, 0]
    return table


def read_panel(
    source: Any,
    *,
    date: str | None = None,
    region: str | Sequence[str] | None = None,
    cases: str | None = None,
    counts: str | None = None,
    where: str | Sequence[str] | None = None,
    only: str | Sequence[str] | None = None,
    start: Any = None,
    end: Any = None,
    start_when: str | None = None,
    join: Any = None,
) -> Panel:
    """Read counts by region and day."""
    if isinstance(source, Panel):
        return source.select(only=only, start=start, end=end)
    if isinstance(source, str) and source == "example":
        from rtss.simulation import example

        source = example()
    table = _load(source)
    for condition in [where] if isinstance(where, str) else where or ():
        table = table[_holds(table, condition)]
    date = date or next(name for name in ("date", "reference_date", "time") if name in table)
    days = pd.to_datetime(table[date], unit="D") if date == "time" else table[date].dt.normalize()
    table = table.set_axis(pd.MultiIndex.from_arrays([table[region or "region"], days]))
    table = table[days.to_numpy() <= pd.Timestamp(end or "2200")].drop(columns=["region", date])
    table = table[~table.index.duplicated(keep="last")].sort_index().rename_axis(["region", "date"])
    spans = table.index.to_frame(index=False).groupby("region")["date"].agg(["min", "max"])
    parts = {name: pd.Series(0, pd.date_range(a, b)) for name, a, b in spans.itertuples()}
    index = pd.concat(parts, names=["region", "date"]).index
    columns = table.reindex(index)
    for other in join if isinstance(join, list | tuple) else [] if join is None else [join]:
        extra = _load(other).dropna(subset="region")
        keys = ["region", "date"] if "date" in extra else ["region"]
        columns = columns.join(extra.set_index(keys), on=keys, rsuffix="_joined")
    values = columns[cases or "cases"].to_numpy(float)
    first = np.diff(index.codes[0], prepend=-1) != 0
    kind = counts or ("cumulative" if looks_cumulative(values, first) else "new")
    convert = from_cumulative if kind == "cumulative" else from_new
    pieces = [convert(part) for part in np.split(values, np.flatnonzero(first)[1:])]
    new, covers = (np.concatenate(part) for part in zip(*pieces, strict=True))
    sample = _holds(columns, start_when).groupby("region").cummax() if start_when else True
    frame = pd.DataFrame({"cases": new, "covers": covers, "in_sample": sample}, index=index)
    is_frame = isinstance(source, pd.DataFrame)
    simulated = is_frame and bool(source.attrs.get("simulated"))
    notes = (Note(f"The counts are {kind}."),)
    panel = Panel(frame, columns, notes, "the table" if is_frame else Path(source).name, simulated)
    return panel.select(only=only, start=start)
