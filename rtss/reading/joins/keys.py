"""Which of a panel's regions each row of a joined table belongs to."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
import pandas as pd

from rtss.epidemic.panel import ONLY_REGION, Panel, region_rows
from rtss.errors import DataError, listing
from rtss.reading.joins.us_states import other_form
from rtss.reading.layouts.regions import is_code, is_place, label_rows, loose, region_finder
from rtss.reading.table.cells import EMPTY, value_text
from rtss.reading.table.log import Log, counted, quoted
from rtss.reading.table.table import Table, group_count
from rtss.reading.table.vocabulary import is_remark, says
from rtss.runtime.arrays import Integers


@dataclass(frozen=True, eq=False)
class Match:
    """``keys`` has each row's position among ``labels``, or -1, and ``region_keys`` that of each region."""

    columns: tuple[str, ...]
    labels: list[str]
    keys: Integers
    region_keys: Integers
    absent: tuple[str, ...]
    unused: tuple[str, ...]
    through: str | None
    finer_rows: int = 0

    def is_unique(self) -> bool:
        """Whether regions have one row each, but for a stray repeat."""
        matched = self.keys[self.keys >= 0]
        return len(matched) < 1.5 * group_count(matched)

    def report(self, log: Log) -> None:
        if self.through:
            log.note(f"Regions are matched by their {self.through}.")
        if self.finer_rows:
            log.note(f"Left out: {counted(self.finer_rows, 'row')} for places within the regions.")
        if self.absent:
            log.warn(f"No row for {listing(map(quoted, self.absent))}, whose joined columns are missing.")
        if self.unused:
            log.note(f"Keys that match no region: {listing(map(quoted, self.unused), 6)}.")


def match_regions(table: Table, panel: Panel, date_columns: tuple[str, ...] = ()) -> Match | None:
    """The key with the most labels that match. Several regions may share one, as counties share a state."""
    candidates = [(key, *label_rows(table, key)) for key in _candidate_keys(table, date_columns)]
    best, most = None, 0
    for through, region_labels in _panel_labels(panel):
        region_keys, distinct = pd.factorize(np.array(region_labels, dtype=object))
        find = region_finder(list(distinct))
        for key, labels, groups in candidates:
            if through and not _is_comparable(table, key, through):
                continue
            found = np.array([find(label) for label in labels])
            present = set(found) - {-1}
            if len(present) > most:
                absent = tuple(name for name, at in zip(panel.regions, region_keys, strict=True) if at not in present)
                unused = tuple(
                    text for text, at in zip(labels, found, strict=True) if text and at < 0 and not is_remark(text)
                )
                best = Match(key, list(distinct), found[groups], region_keys, absent, unused, through)
                most = len(present)
        if most == len(region_labels):
            break
    return best and _own_level(table, best)


def check_has_no_regions(table: Table, panel: Panel, *, by_date: bool) -> None:
    """A table that matches no region may still hold for them all, but not if its rows are for different places."""
    keys = _candidate_keys(table, ())
    varying = [name for name, *_ in keys if table.varies(name)]
    labelled = [
        name for name in varying if is_place(table, name) or (table.is_text(name) and table.filled(name).mean() > 0.5)
    ]
    places = [name for name in labelled if is_place(table, name) or 2 * len(table.distinct(name)) > len(table)]
    if table.options.region or places or not (by_date or len(table) == 1):
        shown = [*places, *(name for name, *_ in keys)][:1]
        theirs = "".join(f"; {name!r} holds {listing(map(quoted, table.distinct(name)), 3)}" for name in shown)
        hint = "Name the case file's regions with --region" if panel.regions == [ONLY_REGION] else "Spell them alike"
        raise DataError(
            f"No column of {table.source} holds the regions of {panel.source} "
            f"({listing(map(quoted, panel.regions), 3)}){theirs}. {hint}, or give both files a column of codes, "
            "such as fips or iso_code."
        )


def _candidate_keys(table: Table, date_columns: tuple[str, ...]) -> list[tuple[str, ...]]:
    if table.options.region:
        return [tuple(table.find(name) for name in table.options.region)]
    spare = [name for name in table.columns if name not in date_columns]
    places = [name for name in spare if is_place(table, name)]
    others = [name for name in spare if table.is_text(name) or says(name, "code")]
    names = [name for name in places if not is_code(table, name)][:4]
    singles = dict.fromkeys([*places, *(name for name in others if table.filled(name).any())])
    return [(name,) for name in singles] + list(permutations(names, 2))


def _panel_labels(panel: Panel) -> Iterator[tuple[str | None, list[str]]]:
    """The regions' names, then their labels in each column that may hold a code or a wider place for them."""
    yield None, panel.regions
    starts = [rows.start for rows in region_rows(panel).values()]
    for name, column in panel.columns.items():
        is_label = says(name, "place", "place code", "code") or pd.api.types.is_string_dtype(column.dtype)
        if is_label and column.dtype.kind != "M" and column.groupby(level="region").nunique().max() == 1:
            yield repr(name), [value_text(value) for value in column.iloc[starts]]
    if other := other_form(panel.regions):
        yield "US postal codes and names", other


def _is_comparable(table: Table, key: tuple[str, ...], through: str) -> bool:
    """Any two columns of small numbers overlap, so numeric codes match only under a like name."""
    if table.options.region or len(key) > 1 or not table.is_numeric(key[0]):
        return True
    return loose(key[0]) == loose(through) or (says(key[0], "place code") and says(through, "place code"))


def _own_level(table: Table, match: Match) -> Match:
    """Where a file has rows for states and for their counties too, the states' own are those with no county."""
    keep = match.keys >= 0
    regions = group_count(match.keys[keep])
    for name in table.columns:
        if name not in match.columns and is_place(table, name):
            own = keep & (table.columns[name] == EMPTY)
            if own.any() and group_count(match.keys[own]) == regions and not is_code(table, name):
                keep = own
    finer_rows = int((match.keys >= 0).sum() - keep.sum())
    return replace(match, keys=np.where(keep, match.keys, -1), finer_rows=finer_rows)
