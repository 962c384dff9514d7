"""When each policy is in force, and how strongly: from dates, a column of strengths, or a condition."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from rtss.epidemic.counts import Floats
from rtss.epidemic.panel import Panel, region_rows
from rtss.errors import DataError, OptionError, suggest

# A column or an ISO date, "START..END", "START..=LAST", the pair (START, END), or a condition such as "level>=3".
PolicySpec: TypeAlias = str | Sequence[str]
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
# What marks a policy as a term: a comparison, arithmetic or a function.
_OPERATOR = re.compile(r"[<>*/(]|[=!]=")


@dataclass(frozen=True)
class Policy:
    """A policy's name is its column, its term, or the date on which it starts. ``end`` says when it is lifted."""

    name: str
    end: str | None = None
    # Whether ``end`` is the last day in force, and not the first day after it.
    through: bool = False


def parse_policies(panel: Panel, specs: str | Sequence[PolicySpec]) -> list[Policy]:
    return [_parse(panel, spec) for spec in ([specs] if isinstance(specs, str) else specs)]


def _parse(panel: Panel, spec: PolicySpec) -> Policy:
    def known(name: str) -> bool:
        return name in panel.columns or bool(_ISO_DATE.fullmatch(name))

    if isinstance(spec, str):
        # Names may hold two dots themselves, as R writes them, so every cut is tried.
        cuts = [(spec[:at], spec[at + 2 :]) for at in range(len(spec)) if spec.startswith("..", at)]
        for start, last in cuts:
            if last.startswith("=") and not known(spec) and not known(last):
                return replace(_parse(panel, (start, last[1:])), through=True)
        readings: list[Sequence[str]] = [(spec,), *cuts]
    elif isinstance(spec, Sequence) and len(spec) == 2 and all(isinstance(name, str) for name in spec):
        readings = [spec]
    else:
        raise OptionError(f"The policy {spec!r} is neither a column's name nor a pair (start, end) of names.")
    nearest = max(readings, key=lambda names: (all(map(known, names)), any(map(known, names))))
    if isinstance(spec, str) and not all(map(known, nearest)) and _OPERATOR.search(spec):
        return Policy(spec)
    for name in nearest:
        if not known(name):
            raise OptionError(
                f"{panel.source} has no column {name!r} for a policy. {suggest(name, panel.columns.columns)}"
            )
    return Policy(nearest[0], nearest[1] if len(nearest) > 1 else None)


def is_dated(panel: Panel, name: str) -> bool:
    """Whether a policy's name stands for dates, and not for strengths."""
    if name in panel.columns:
        return pd.api.types.is_datetime64_any_dtype(panel.columns[name])
    return bool(_ISO_DATE.fullmatch(name))


def over_periods(panel: Panel, values: pd.Series) -> pd.Series:
    """A column of a weekly or monthly file, with each row's value on every day of its week or month."""
    covers = panel.counts["covers"].to_numpy()
    period = np.median(covers[panel.counts["cases"].notna()]) if (covers == 0).any() else 1
    if period < 7 or values[covers == 0].notna().any():
        return values
    regions, dates = (values.index.get_level_values(level) for level in ("region", "date"))
    if period < 28:
        return values.groupby(regions, observed=True).bfill(limit=int(period) - 1)
    return values.groupby([regions, dates.year, dates.month], observed=True).bfill()


def spells(panel: Panel, policy: Policy) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each region, with the start and the end of each spell of a dated policy; NaT if it is never lifted."""
    all_starts, all_ends = (_dates(panel, name).to_numpy("M8[D]") for name in (policy.name, policy.end))
    for region, rows in region_rows(panel).items():
        own = all_starts[rows]
        starts = np.unique(own[~np.isnat(own)])
        ends = np.array([np.fmax.reduce(all_ends[rows][own == start]) for start in starts], "M8[D]")
        if (endless := np.isnat(ends[:-1])).any():
            raise DataError(
                f"The policy {policy.name!r} starts on {starts[endless.argmax()]} in {region}, and again later without "
                "having ended. Keep one start date, add end dates as START..END, or give a column of 0 and 1."
            )
        if (backwards := ends < starts).any():
            raise DataError(
                f"The policy {policy.name!r} ends on {ends[backwards][0]} in {region}, before its start on "
                f"{starts[backwards][0]}. Correct the dates, or give the start first: START..END."
            )
        yield region, starts, ends + np.timedelta64(int(policy.through), "D")


def in_force(panel: Panel, policy: Policy, lag: int = 0, pmf: Sequence[float] | Floats = (1.0,)) -> Floats:
    """For each row, 1 if a dated policy had started, and was not yet lifted, ``lag`` days earlier.

    With the probabilities of further delays, it is the chance of that.
    """
    dates = (panel.counts.index.get_level_values("date") - pd.Timedelta(days=lag)).to_numpy()
    indicator = np.zeros(len(dates))
    for region, starts, ends in spells(panel, policy):
        rows = region_rows(panel)[region]
        days = (dates[rows.start] + np.arange(1 - len(pmf), rows.stop - rows.start).astype("m8[D]"))[:, None]
        indicator[rows] = np.convolve(((days >= starts) & ~(days >= ends)).any(axis=1), pmf, "valid")
    return indicator


def check_strengths(values: pd.Series, name: str) -> None:
    """Refuse as a policy a column that holds neither dates nor numbers."""
    if not pd.api.types.is_numeric_dtype(values) and values.notna().any():
        odd = _least_like_dates(values.dropna())
        raise DataError(
            f"The policy {name!r} must hold start dates or numbers, but has {odd.tolist()[0]!r} for "
            f"{odd.index[0][0]}. Correct or empty that cell, or give a condition such as \"{name} == 'closed'\"."
        )


def _least_like_dates(text: pd.Series) -> pd.Series:
    """The cells of a text column, those that stop it from being read as dates first."""
    dated = text.astype(str).str.match(r"\d+[-/.]\d+[-/.]\d+")
    return pd.concat([text[~dated], text[dated]])


def _dates(panel: Panel, name: str | None) -> pd.Series:
    index = panel.counts.index
    if name is None or name not in panel.columns:
        try:
            return pd.Series(pd.Timestamp(name), index, dtype="datetime64[s]")
        except ValueError as error:
            raise OptionError(f"The policy date {name!r} does not exist. Write it as 2020-03-31.") from error
    column = panel.columns[name]
    if is_dated(panel, name):
        return column.dt.tz_localize(None).dt.normalize()
    # A column in which nothing ever happened has no date by which the reader could tell its kind.
    odd = _least_like_dates(column[column.notna() & (column != 0)])
    if len(odd):
        raise DataError(
            f"The column {name!r} must hold dates to start or end a policy, but has {odd.tolist()[0]!r} for "
            f"{odd.index[0][0]}. Name a column of dates, or give a 0/1 column by itself."
        )
    return _dates(panel, None)
