"""From a panel to each region's arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rtss.epidemic.counts import Floats, Integers
from rtss.epidemic.panel import Note, Panel, region_rows, with_counts, with_imports
from rtss.inference.common_effects import EffectsSpecification
from rtss.models.renewal.options import RenewalOptions, check_options
from rtss.models.results import region_title

# Days before the start of the sample that still tell of the infections behind its first days.
HISTORY_DAYS = 28


class CountColumn(NamedTuple):
    """A panel's counts as arrays. ``half_range`` is 0 for an exact value, and ``denominator`` NaN if unknown."""

    counts: Floats
    covers: Integers
    half_range: Floats
    denominator: Floats
    level_sd: Floats

    @classmethod
    def of(cls, panel: Panel) -> CountColumn:
        covers = panel.counts["covers"].to_numpy(dtype=np.int64)
        sizes = _values(panel, "denominator", np.nan)
        if "coverage" in panel.counts:
            sizes = _values(panel, "denominator", 1) * _values(panel, "coverage", 1)
        return cls(
            _values(panel, "cases", 0), covers, _values(panel, "half_range", 0), sizes, _values(panel, "level_sd", 0)
        )

    def rows(self, used: slice) -> CountColumn:
        return CountColumn(*(values[used] for values in self))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Region:
    """Arrays over a region's days, of which the first ``history`` lie before its sample."""

    name: str
    title: str
    first_date: pd.Timestamp
    history: int
    rows: slice  # of the panel
    columns: tuple[CountColumn, ...]  # one for each source
    tests: CountColumn | None
    population: float
    series: Mapping[str, Floats]  # the columns that components read
    imported: Floats
    holiday_factor: Floats
    holiday_sd: Floats
    nowcast_sd: Floats
    regressors: Floats

    @property
    def days(self) -> int:
        return len(self.imported)

    @property
    def dates(self) -> pd.DatetimeIndex:
        return _dates(self.first_date, self.days).view()

    def when(self, days: np.ndarray) -> str:
        """The marked days, for a message."""
        marked = self.dates[days]
        more = f" and {len(marked) - 1:,} later days up to {marked[-1]:%Y-%m-%d}" if len(marked) > 1 else ""
        return f"{marked[0]:%Y-%m-%d}{more}"


@lru_cache(maxsize=8)
def _dates(first: pd.Timestamp, days: int) -> pd.DatetimeIndex:
    return pd.date_range(first, periods=days, name="date")


@dataclass(frozen=True)
class Assembled:
    """A panel as the model takes it. ``terms`` are the policies and covariates on the panel's index."""

    panel: Panel
    given: Mapping[str, Any]
    options: RenewalOptions
    regions: dict[str, Region]
    terms: pd.DataFrame
    notes: list[Note]

    def with_effects(self, pooled: bool, **options: Any) -> Assembled:
        """With the ``priors``, the ``cluster`` and the ``varying`` terms of a fit."""
        free = [term for term in self.options.terms if term not in self.options.fixed]
        effects = EffectsSpecification.of(self.panel, self.given, free, pooled, **options)
        return replace(self, options=replace(self.options, effects=effects))


def assemble(panel: Panel, given: Mapping[str, Any]) -> Assembled:
    """Check the options that the user gave, and gather what they name."""
    options = check_options(given, list(panel.columns))
    counted = panel if given.get("imported") is None else with_imports(panel, given["imported"])
    panels = [counted, *(with_counts(panel, source.column) for source in options.sources[1:] if source.column)]
    tests = [] if options.tests is None else [with_counts(panel, options.tests)]
    terms = _terms(panel, given)
    sources = tuple(
        replace(one, is_rate=part.measure == "rate") for one, part in zip(options.sources, panels, strict=True)
    )
    options = replace(options, sources=sources, terms=tuple(terms.columns))
    notes = [note for part in (*panels[1:], *tests) for note in part.notes]

    columns, tested = [CountColumn.of(part) for part in panels], [CountColumn.of(part) for part in tests]
    daily = [_values(counted, "imported", 0), *_holidays(panel, given.get("holidays")), _values(panel, "nowcast_sd", 0)]
    daily.append(terms.to_numpy(dtype=float))
    series = _series(panel, options.columns)
    people = _populations(panel, given.get("population"))
    in_sample, regions = panel.counts["in_sample"].to_numpy(), {}
    dates = panel.counts.index.get_level_values("date")
    for name, rows in region_rows(panel).items():
        start = rows.start + int(in_sample[rows].argmax()) if in_sample[rows].any() else rows.stop
        # Regressors need only be known in the sample, so with them the earlier days are of no use.
        history = 0 if options.terms or series else min(start - rows.start, HISTORY_DAYS)
        used = slice(start - history, rows.stop)
        regions[name] = Region(
            name,
            region_title(name, panel.simulated),
            dates[min(used.start, rows.stop - 1)],
            history,
            used,
            tuple(column.rows(used) for column in columns),
            tested[0].rows(used) if tested else None,
            people.get(name, np.inf),
            {column: values[used] for column, values in series.items()},
            *(values[used] for values in daily),
        )
    return Assembled(panel, given, options, regions, terms, notes + _completeness_notes(options, columns[0]))


def _values(panel: Panel, name: str, default: float) -> Floats:
    counts = panel.counts
    return counts[name].to_numpy(dtype=float) if name in counts else np.broadcast_to(float(default), len(counts))


def _terms(panel: Panel, given: Mapping[str, Any]) -> pd.DataFrame:
    names = ("policies", "policy_lag", "covariates", "fill", "feedback", "feedback_on")
    chosen = {name: given[name] for name in names if given.get(name)}
    if not chosen:
        return pd.DataFrame(index=panel.counts.index)
    from rtss.covariates.regressors import check_complete, regressors

    frame = regressors(panel, **chosen, population=given.get("population"))
    check_complete(frame[panel.counts["in_sample"]])
    return frame


def _series(panel: Panel, columns: Sequence[str]) -> dict[str, Floats]:
    return {column: _terms(panel, {"covariates": [column]}).iloc[:, 0].to_numpy(dtype=float) for column in columns}


def _holidays(panel: Panel, calendar: Any) -> tuple[Floats, Floats]:
    if calendar is None:
        return np.broadcast_to(1.0, len(panel.counts)), np.broadcast_to(0.0, len(panel.counts))
    from rtss.covariates.holidays import holiday_effects

    effects = holiday_effects(panel, calendar)
    return effects["factor"].to_numpy(), effects["sd"].to_numpy()


def _populations(panel: Panel, population: Any) -> Mapping[str, float]:
    if population is None:
        return {}
    from rtss.covariates.feedback import populations

    return populations(panel, population).to_dict()


def _completeness_notes(options: RenewalOptions, cases: CountColumn) -> list[Note]:
    spans = cases.covers[~np.isnan(cases.counts)]
    if options.completeness_by_week or not (options.completeness < 1).any() or not len(spans) or np.median(spans) < 7:
        return []
    shares = ",".join(f"{share:g}" for share in options.completeness)
    text = "The shares of --completeness go to the last days, but these reports cover weeks."
    return [Note(f"{text} For weeks write {shares}/week.", warning=True)]
