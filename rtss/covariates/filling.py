"""Explicit rules for missing values, such as ``0 until 2020-03-01`` or ``mobility=last``."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from rtss.errors import OptionError

FillSpec: TypeAlias = str | float | Sequence[str | float] | Mapping[str, str | float] | None

_RULE = re.compile(
    r"(?P<method>last|next|interpolate|[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
    r"(?:\s+from\s+(?P<first>\d{4}-\d\d-\d\d))?(?:\s+until\s+(?P<last>\d{4}-\d\d-\d\d))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class FillRule:
    """How to fill one column (or all, if None) between two dates, both included."""

    method: str
    column: str | None = None
    first: pd.Timestamp | None = None
    last: pd.Timestamp | None = None

    def apply(self, values: pd.Series, dates: pd.DatetimeIndex) -> pd.Series:
        """The values, by region and date, with their gaps filled. Nothing passes between regions."""
        gaps = values.isna().to_numpy()
        if self.first is not None:
            gaps = gaps & (dates >= self.first)
        if self.last is not None:
            gaps = gaps & (dates <= self.last)
        return values.mask(gaps, self._replacements(values)) if gaps.any() else values

    def _replacements(self, values: pd.Series) -> pd.Series | float:
        regions = values.groupby(level="region", sort=False, observed=True)
        if self.method == "last":
            return regions.ffill()
        if self.method == "next":
            return regions.bfill()
        if self.method == "interpolate":
            inside = regions.ffill().notna() & regions.bfill().notna()
            return values.interpolate().where(inside, np.nan)
        return float(self.method)


def parse_fill(spec: FillSpec) -> list[FillRule]:
    """The rules in order. Each text is ``[COLUMN=]RULE[, RULE ...]``."""
    if spec is None:
        return []
    if isinstance(spec, Mapping):
        spec = [f"{column}={rule}" for column, rule in spec.items()]
    rules = []
    for text in map(str, spec if isinstance(spec, Sequence) and not isinstance(spec, str) else [spec]):
        column, _, steps = text.rpartition("=")
        rules += [_parse_rule(step.strip(), column.strip() or None) for step in steps.split(",")]
    return rules


def _parse_rule(text: str, column: str | None) -> FillRule:
    error = OptionError(
        f"Cannot read the fill rule {text!r}. Give a number, last, next or interpolate; then, if wanted, "
        "'from DATE' or 'until DATE'; and COLUMN= in front for one column: 'mobility=0 until 2020-03-01, "
        "last'."
    )
    match = _RULE.fullmatch(text)
    if match is None:
        raise error
    try:
        first, last = (pd.Timestamp(match[end]) if match[end] else None for end in ("first", "last"))
    except ValueError:
        raise error from None
    if first is not None and last is not None and last < first:
        raise OptionError(f"The fill rule {text!r} ends before it starts. Swap its dates.")
    return FillRule(match["method"].lower(), column, first, last)
