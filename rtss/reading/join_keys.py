"""Which of a panel's regions each row of a joined table belongs to."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
import pandas as pd

from rtss.counts import Integers
from rtss.errors import DataError, listing
from rtss.panel import ONLY_REGION, Panel
from rtss.reading.cells import EMPTY, value_text
from rtss.reading.log import Log, counted, quoted
from rtss.reading.regions import is_code, is_place, label_rows
from rtss.reading.table import Table, group_count
from rtss.reading.vocabulary import folded, is_remark, says, unaccented


@dataclass(frozen=True, eq=False)
class Match:
    """``regions`` holds each row's position among the panel's regions, or -1."""

    columns: tuple[str, ...]
    regions: Integers
    absent: tuple[str, ...]
    unused: tuple[str, ...]
    through: str | None
    finer_rows: int = 0

    def is_unique(self) -> bool:
        """Whether regions have one row each, but for a stray repeat."""
        matched = self.regions[self.regions >= 0]
        return len(matched) < 1.5 * group_count(matched)

    def report(self, log: Log) -> None:
        if self.through:
            log.note(f"Its regions are matched with the column {self.through!r}.")
        if self.finer_rows:
            log.note(f"Left out: {counted(self.finer_rows, 'row')} for places within the regions.")
        if self.absent:
            log.warn(f"No row for {listing(map(quoted, self.absent))}, whose joined columns are missing.")
        if self.unused:
            log.note(f"Keys that match no region: {listing(map(quoted, self.unused), 6)}.")


def region_finder(labels: Sequence[str]) -> Callable[[str], int]:
    """A look-up by the exact label, or else without case, accents, punctuation and leading zeros; -1 if none."""
    exact, loose = _unique(labels), _unique([_loose(label) for label in labels])
    return lambda label: exact.get(label, loose.get(_loose(label), -1))


def _loose(label: str) -> str:
    return re.sub(r"^0+(?=\d)|\W|_", "", unaccented(folded(label)))


def _unique(labels: Sequence[str]) -> dict[str, int]:
    repeated = pd.Index(labels, dtype=object).duplicated(keep=False)
    return {label: position for position, label in enumerate(labels) if label and not repeated[position]}


def match_regions(table: Table, panel: Panel, date_columns: tuple[str, ...], *, optional: bool) -> Match | None:
    """The key that matches most regions. If ``optional``, None for a table that has no regions to match."""
    keys = [(key, *label_rows(table, key)) for key in _candidate_keys(table, date_columns)]
    best, most = None, 0
    for through, own_labels in _panel_labels(panel):
        find = region_finder(own_labels)
        for key, labels, groups in keys:
            if through and not _is_comparable(table, key, through):
                continue
            found = np.array([find(label) for label in labels])
            present = set(found) - {-1}
            if len(present) > most:
                absent = tuple(name for position, name in enumerate(panel.regions) if position not in present)
                unused = tuple(text for text, at in zip(labels, found, strict=True) if at < 0 and not is_remark(text))
                best, most = Match(key, found[groups], absent, tuple(filter(None, unused)), through), len(present)
        if most == len(own_labels):
            break
    if best:
        return _own_level(table, best)
    has_places = any(table.varies(name) and is_place(table, name) for name in table.columns)
    if optional and not table.options.region and not has_places:
        return None
    theirs = f"; {keys[0][0][0]!r} holds {listing(map(quoted, keys[0][1]), 3)}" if keys else ""
    hint = "Name the case file's regions with --region" if panel.regions == [ONLY_REGION] else "Spell them alike"
    raise DataError(
        f"No column of {table.source} holds the regions of {panel.source} ({listing(map(quoted, panel.regions), 3)})"
        f"{theirs}. {hint}, or give both files a column of codes, such as fips or iso_code."
    )


def _candidate_keys(table: Table, date_columns: tuple[str, ...]) -> list[tuple[str, ...]]:
    if table.options.region:
        return [tuple(table.find(name) for name in table.options.region)]
    spare = [name for name in table.columns if name not in date_columns]
    places = [name for name in spare if is_place(table, name)]
    others = [name for name in spare if table.share(name, table.cells.is_value) < 0.5 or says(name, "code")]
    names = [name for name in places if not is_code(table, name)][:4]
    singles = dict.fromkeys([*places, *(name for name in others if table.filled(name).any())])
    return [(name,) for name in singles] + list(permutations(names, 2))


def _panel_labels(panel: Panel) -> Iterator[tuple[str | None, list[str]]]:
    """The regions' names, then their labels in each column that may hold a code for them."""
    yield None, panel.regions
    starts = [rows.start for rows in panel._rows.values()]
    for name, column in panel.columns.items():
        if says(name, "place", "place code", "code") or column.dtype == "str":
            constant = column.groupby(level="region", sort=False).nunique().max() == 1
            if constant and column.dtype.kind != "M":
                yield name, [value_text(value) for value in column.iloc[starts]]


def _is_comparable(table: Table, key: tuple[str, ...], through: str) -> bool:
    """Any two columns of small numbers overlap, so numeric codes match only under a like name."""
    if table.options.region or len(key) > 1 or not table.is_numeric(key[0]):
        return True
    return _loose(key[0]) == _loose(through) or (says(key[0], "place code") and says(through, "place code"))


def _own_level(table: Table, match: Match) -> Match:
    """Where a file has rows for states and for their counties too, the states' own are those with no county."""
    keep = match.regions >= 0
    regions = group_count(match.regions[keep])
    for name in table.columns:
        if name not in match.columns and is_place(table, name):
            own = keep & (table.columns[name] == EMPTY)
            if own.any() and group_count(match.regions[own]) == regions and not is_code(table, name):
                keep = own
    finer_rows = int((match.regions >= 0).sum() - keep.sum())
    return replace(match, regions=np.where(keep, match.regions, -1), finer_rows=finer_rows)
