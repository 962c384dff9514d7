"""Which columns name the regions, and each row's region."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations, compress
from typing import Any

import numpy as np
import pandas as pd

from rtss.epidemic.panel import ONLY_REGION
from rtss.errors import listing
from rtss.reading.dates.dated import Dated
from rtss.reading.layouts.imports import marks_imports
from rtss.reading.layouts.site_columns import named_sites
from rtss.reading.layouts.spellings import merge_spellings, rename, warn_of_successors
from rtss.reading.table.limits import check_regions
from rtss.reading.table.log import counted, quoted
from rtss.reading.table.table import Table, first_rows, group_count, group_numbers
from rtss.reading.table.vocabulary import (
    QUALIFIERS,
    UNKNOWN,
    folded,
    names_counts,
    names_replicates,
    says,
    says_only,
    unaccented,
    unknown_words,
)
from rtss.runtime.arrays import Integers

NO_NAME = "(blank)"
_MOST_COMBINED = 3
_COUNTRY = r"country|countries|nation|pa[ií]s|pays|страна"
_WIDER_COLUMN = r"continent|who|hemisphere|(flu|world).?region"
_WIDER_AREA = r"(?i)africa|america|asia|europe|oceania|pacific|caribbean|mediterranean|^(afr|amr|emr|eur|sear|wpr)o?$"


@dataclass(frozen=True, eq=False)
class Regions:
    """Each row's position among ``names``, which are sorted."""

    columns: tuple[str, ...]
    names: list[str]
    codes: Integers

    def take(self, rows: Any) -> Regions:
        codes = self.codes[rows]
        present = np.bincount(codes, minlength=len(self.names)) > 0
        return Regions(self.columns, list(compress(self.names, present)), (np.cumsum(present) - 1)[codes])


def is_place(table: Table, name: str) -> bool:
    """Whether a column names places or holds their codes."""
    if says(name, "site") and says_only(name, "site", "code"):
        # 'sites' and 'plants' are numbers of them.
        return bool(table.columns[name].any()) and (says(name, "code") or not name.casefold().endswith("s"))
    if not says(name, "place", "place code") or not table.columns[name].any():
        return False
    if says_only(name, "place", "place code", "code", "amount"):
        return True
    return (
        table.is_text(name) and says_only(name, "place", "place code", "code", *QUALIFIERS) and unknown_words(name) < 3
    )


def is_code(table: Table, name: str) -> bool:
    if says(name, "code", "place code"):
        return not table.cells.matching(r"\pL{3}, ", table.columns[name][:100]).any()
    return table.is_numeric(name)


def find_region_columns(dated: Dated, spare: list[str], *, line_list: bool) -> tuple[str, ...]:
    """The fewest columns, of names rather than codes, that tell apart the rows of each day."""
    table = dated.table
    if given := table.options.region:
        is_none = given in (("",), ("none",)) and given[0] not in table.columns
        return () if is_none else tuple(table.find(name) for name in given)
    if sites := named_sites(table):
        # A site's other name, or its code, is no region either.
        count = group_count(*(table.columns[name] for name in sites))
        coarse = (name for name in spare if name not in sites and is_place(table, name))
        spare = [name for name in coarse if not _is_like_sites(table, name, sites, count)]
    places = sorted((name for name in spare if is_place(table, name)), key=lambda name: _rank(table, name))
    varying = [name for name in places if table.varies(name)]
    if line_list and varying:
        return (min(varying, key=lambda name: (is_code(table, name), group_count(table.columns[name]))),)
    if not varying:
        return (() if line_list else _unnamed_region(dated, spare)) or _only_region(table, places)

    def rows_told_apart(names: Any) -> int:
        return group_count(dated.days, dated.report_days, *(table.columns[name] for name in names))

    most = len(table) if rows_told_apart(varying[:1]) == len(table) else rows_told_apart(varying)
    names = [name for name in varying if not is_code(table, name)]
    choices = [choice for size in range(1, _MOST_COMBINED + 1) for choice in combinations(names[:6], size)]
    choices += [(name,) for name in varying if is_code(table, name)]
    best = next((choice for choice in choices if rows_told_apart(choice) == most), tuple(varying))
    return tuple(sorted(best, key=lambda name: (table.columns[name].all(), -group_count(table.columns[name]))))


def _is_like_sites(table: Table, name: str, sites: list[str], count: int) -> bool:
    both = group_count(*(table.columns[each] for each in (name, *sites)))
    return count > 1 and both == count == group_count(table.columns[name])


def _only_region(table: Table, places: list[str]) -> tuple[str, ...]:
    """Of the places that are the same in every row, the finest: a part of a country, the country, a wider area."""

    def width(name: str) -> int:
        if re.search(_COUNTRY, folded(name)):
            return 1
        return 2 * bool(re.search(_WIDER_COLUMN, folded(name)) or re.search(_WIDER_AREA, table.distinct(name)[0]))

    named = [name for name in places if table.filled(name).any() or table.distinct(name) == ["NA"]]
    return tuple(sorted(named, key=lambda name: (is_code(table, name), width(name)))[:1])


def _rank(table: Table, name: str) -> tuple[Any, ...]:
    """Names before codes, full columns before patchy ones, fine places before coarse, long labels before short."""
    labels = table.distinct(name)
    blank = not table.filled(name).all()
    return is_code(table, name), blank, -len(labels), -sum(map(len, labels)), name


def _unnamed_region(dated: Dated, spare: list[str]) -> tuple[str, ...]:
    """A column with an unfamiliar name is the region if it makes the rows a panel."""
    table, days = dated.table, group_count(dated.days)
    if days == len(table):
        return ()
    found = []
    for name in spare:
        codes = table.columns[name]
        plausible = not table.is_numeric(name) or says_only(name, "code", UNKNOWN)
        if not plausible or says(name, "stratum", "indicator", "imported") or table.is_dates(name):
            continue
        if names_replicates(name):
            continue
        if any(names_counts(label) and not says(label, UNKNOWN) for label in table.distinct(name)[:20]):
            continue
        if marks_imports(table, name) is not None:
            continue
        labels, pairs = group_count(codes), group_count(dated.days, codes)
        if labels > 1 and pairs >= max(0.95 * len(table), 2 * labels) and pairs > 0.25 * labels * days:
            found.append(name)
    return (min(found, key=lambda name: _rank(table, name)),) if found else ()


def label_rows(table: Table, columns: tuple[str, ...]) -> tuple[list[str], Integers]:
    """The distinct labels that these columns make together, and each row's position among them."""
    groups = group_numbers(*(table.columns[name] for name in columns))
    rows = first_rows(groups)
    parts = [[_without_point(text) for text in table.cells.listed(table.columns[name][rows])] for name in columns]
    return [", ".join(filter(None, texts)) for texts in zip(*parts, strict=True)], groups


def _without_point(text: str) -> str:
    """A code that has passed through a column of floats, as 1001.0 has."""
    return text[:-2] if text.endswith(".0") and text[:-2].isdecimal() else text


def name_regions(dated: Dated, columns: tuple[str, ...], *, line_list: bool = False) -> Regions:
    table = dated.table
    if not columns:
        table.options.refuse(["rename"], f"{table.source} is read as one region")
        return Regions((), [ONLY_REGION], np.zeros(len(table), dtype=np.int64))
    check_regions(group_count(*(table.columns[name] for name in columns)), table.source)
    labels, groups = label_rows(table, columns)
    if "" in labels:
        groups = _fill_blanks(dated, columns, labels, groups, line_list)
    rename(table, labels)
    merge_spellings(dated, labels, groups, line_list)
    codes, names = pd.factorize(np.array(labels, dtype=object), sort=True)
    regions = Regions(columns, list(names), codes[groups]).take(slice(None))
    if not line_list:
        warn_of_successors(dated, regions.names, regions.codes)
    sizes = np.bincount(regions.codes)
    if not line_list and sizes.min() <= 2 and np.median(sizes) >= 10:
        rare = listing(map(quoted, compress(regions.names, sizes <= 2)), 5)
        table.log.note(f"Regions with only a row or two, which may be misspelled: {rare}.")
    return regions


def _fill_blanks(
    dated: Dated, columns: tuple[str, ...], labels: list[str], groups: Integers, line_list: bool
) -> Integers:
    table, blank = dated.table, groups == labels.index("")
    if not line_list and not blank[0] and (~blank).sum() == len(labels) - 1 < blank.sum():
        table.log.note(f"Blank cells in {columns[0]!r} are read as merged with the cell above.")
        return groups[np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))]
    label = NO_NAME
    # Rows for a whole country have its name in another column, in every row or in theirs alone.
    for name in (name for name in table.columns if is_place(table, name) and not is_code(table, name)):
        first, *others = table.take(blank).distinct(name)
        is_own = not table.varies(name) or first not in table.take(~blank).distinct(name)
        if is_own and not others and first not in labels and not line_list:
            label = first
    labels[labels.index("")] = label
    tell = table.log.warn if label == NO_NAME else table.log.note
    tell(f"No region is named in {counted(blank.sum(), 'row')}, which make the region {label!r}.")
    return groups


def region_finder(labels: Sequence[str]) -> Callable[[str], int]:
    """A look-up by the exact label, or else without case, accents, punctuation and leading zeros; -1 if none."""
    exact, alike = _unique(labels), _unique([loose(label) for label in labels])
    return lambda label: exact.get(label, alike.get(loose(label), -1))


def loose(label: str) -> str:
    return re.sub(r"^0+(?=\d)|\W|_", "", unaccented(folded(label)))


def _unique(labels: Sequence[str]) -> dict[str, int]:
    repeated = pd.Index(labels, dtype=object).duplicated(keep=False)
    return {label: position for position, label in enumerate(labels) if label and not repeated[position]}
