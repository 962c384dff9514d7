"""Regions that are sums of others, as a nation is of its states: which they are, and whether they add up."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtss.epidemic.panel import Note, Panel, region_rows
from rtss.epidemic.places import areas_of
from rtss.errors import DataError, OptionError, listing
from rtss.runtime.arrays import Floats

# The share of a total by which it may differ from its parts: territories that only one side has, and missing reports.
_LARGEST_GAP = 0.05
_SAME_SIDE_SHARE = 0.9
_FEWEST_REPORTS = 6


@dataclass(frozen=True)
class Hierarchy:
    """The ``total`` and the ``areas`` are no regions like the others, and take no part in any pooling.

    ``parts`` has, for each that is to agree with them, the regions of which it is the sum.
    """

    total: str | None = None
    areas: Sequence[str] = ()
    parts: Mapping[str, Sequence[str]] = field(default_factory=dict)
    notes: Sequence[Note] = ()

    @property
    def sums(self) -> list[str]:
        return [*([] if self.total is None else [self.total]), *self.areas]


class _Comparison(NamedTuple):
    """By date of a supposed total's reports: its counts, the sum of its parts', and those of the largest part."""

    dates: np.ndarray
    total: Floats
    parts: Floats
    largest: Floats
    rounding: float


def _rows_and_counts(panel: Panel, regions: Sequence[str]) -> list[tuple[np.ndarray, Floats]]:
    counts, rows = panel.counts.get("reported", panel.counts["cases"]).to_numpy(float), region_rows(panel)
    return [(panel.counts.index.codes[1][rows[region]], counts[rows[region]]) for region in regions]


def _compare(panel: Panel, total: str, parts: Sequence[str]) -> _Comparison:
    dates, (own, *others) = panel.counts.index.levels[1], _rows_and_counts(panel, [total, *parts])
    reported, summed, largest, unit = np.full(len(dates), np.nan), np.zeros(len(dates)), np.zeros(len(dates)), 0
    reported[own[0]] = own[1]
    for days, counts in others:
        summed[days] += np.nan_to_num(counts)
        unit = np.gcd.reduce(np.nan_to_num(counts).round().astype(np.int64), initial=unit)
    days, counts = max(others, key=lambda each: np.nansum(each[1]))
    largest[days] = np.nan_to_num(counts)
    kept = ~np.isnan(reported) & ((reported != 0) | (summed != 0))
    # Two standard deviations of a sum of rounding errors, in the unit to which the counts seem rounded.
    return _Comparison(
        dates[kept], reported[kept], summed[kept], largest[kept], 2 * unit * np.sqrt((len(parts) + 1) / 12)
    )


def find_total(panel: Panel, among: Sequence[str] | None = None) -> str | None:
    """The region whose counts are plainly the sum of the others', or None.

    Its reports must be close to that sum, and closer than to any single region. Beyond rounding, the differences
    must nearly all have one sign, as they do when a part is left out. A region that merely happens to have half of
    the cases falls on both sides.
    """
    regions = list(panel.regions if among is None else among)
    if panel.measure == "rate" or len(regions) < 3:
        return None
    first = regions.pop(int(np.argmax([np.nansum(counts) for _, counts in _rows_and_counts(panel, regions)])))
    _, total, rest, runner_up, rounding = _compare(panel, first, regions)
    gaps, limit = total - rest, min(_LARGEST_GAP * total.sum(), np.abs(total - runner_up).sum())
    if len(gaps) < _FEWEST_REPORTS or np.abs(gaps).sum() >= limit:
        return None
    return first if max(np.mean(gaps >= -rounding), np.mean(gaps <= rounding)) >= _SAME_SIDE_SHARE else None


def find_hierarchy(panel: Panel, total: str | None = None, within: str | None = None, agree: bool = False) -> Hierarchy:
    """The sums that are named, recognised or to be added. With ``agree``, a recognised total is as a named one."""
    if total is not None and not str(total).strip():
        raise OptionError("total is empty. Give a name, as in --total US.")
    if total is not None:
        alike = [region for region in panel.regions if region.casefold() == str(total).strip().casefold()]
        total = alike[0] if len(alike) == 1 else str(total)
    area_of = {} if within is None else areas_of(panel, within)
    own_rows = _areas_own_rows(panel, area_of, total)
    regions = [region for region in panel.regions if region not in {total, *own_rows.values()}]
    notes, agree = [], agree or total is not None or within is not None
    if found := find_total(panel, regions):
        if total is not None:
            raise OptionError(
                f"{found} is already the sum of the other regions. Give --total {found!r}, or leave it out."
            )
        regions.remove(total := found)
        mend = " For an Rt that agrees with theirs, name it with --total." * (not agree)
        notes.append(
            Note(f"{total} is the sum of the other regions, so it is fitted alone and not counted among them.{mend}")
        )
    if total is not None and len(regions) < 2:
        raise OptionError(
            f"{total} would be the sum of {len(regions)} regions. Keep two or more, or leave out --total."
        )
    parts = {} if total is None else {total: regions}
    if within is not None:
        if lacking := [region for region in regions if region not in area_of]:
            raise DataError(
                f"{within!r} names no area for {listing(lacking)}. Give each region one, or leave those out with "
                "--where. If one is the sum of all the others, name it with --total."
            )
        for area, members in _members(regions, area_of).items():
            if members != [area] or area in own_rows:
                parts[own_rows.get(area) or area + " (all)" * (area in region_rows(panel) or area == total)] = members
        if own_rows:
            notes.append(Note(f"Taken as whole areas, and not as regions in them: {listing(own_rows.values())}."))
    if panel.measure == "rate":
        return _of_rates(panel, total, list(parts), notes)
    agreeing = {name: members for name, members in parts.items() if agree and _adds_up(panel, name, members, notes)}
    return Hierarchy(total, [name for name in parts if name != total], agreeing, notes)


def without_sums(panel: Panel, hierarchy: Hierarchy) -> Panel:
    sums = set(hierarchy.sums)
    regions = [region for region in panel.regions if region not in sums]
    return panel if len(regions) == len(panel.regions) else panel.select(only=regions)


def _members(regions: Sequence[str], area_of: Mapping[str, str]) -> dict[str, list[str]]:
    members: dict[str, list[str]] = {}
    for region in regions:
        if region in area_of:
            members.setdefault(area_of[region], []).append(region)
    return dict(sorted(members.items()))


def _areas_own_rows(panel: Panel, area_of: Mapping[str, str], total: str | None) -> dict[str, str]:
    """By area, the region that stands for all of it: its namesake outside it, or a member that sums the others."""
    members, found = _members([region for region in panel.regions if region != total], area_of), {}
    for area, regions in members.items():
        # Washington is a county of Oregon, where Oregon may be a row of the nation.
        is_namesake = area in region_rows(panel) and area not in (total, area_of.get(area))
        if is_namesake and all(sibling in members for sibling in members.get(area_of.get(area, ""), ())):
            found[area] = area
        elif row := find_total(panel, regions):
            found[area] = row
    # The area of whole areas is their total, which needs no column to say so.
    return {area: row for area, row in found.items() if not set(members[area]) - {row} <= set(found.values())}


def _of_rates(panel: Panel, total: str | None, sums: list[str], notes: list[Note]) -> Hierarchy:
    if total is not None and total not in region_rows(panel):
        raise OptionError(
            f"{panel.source} holds a rate, and rates do not add up to a total. Give counts, or add the rate of "
            f"{total} to the file."
        )
    if sums:
        notes.append(
            Note("Rates do not add up, so only the totals and areas that the file has get an Rt, each by itself.")
        )
    return Hierarchy(total, [name for name in sums if name != total and name in region_rows(panel)], {}, notes)


def _adds_up(panel: Panel, name: str, members: Sequence[str], notes: list[Note]) -> bool:
    """Whether a sum can be made to agree with its parts. Adds to the notes."""
    if name not in region_rows(panel):
        return True
    dates, total, parts, _, rounding = _compare(panel, name, members)
    sizes = f"{name} has {total.sum():,.0f} cases, and its parts {parts.sum():,.0f}"
    short = parts - total > rounding + _LARGEST_GAP * np.abs(parts)
    if parts.sum() - total.sum() > rounding * np.sqrt(len(total)) + _LARGEST_GAP * parts.sum():
        raise DataError(
            f"{sizes}, but a total cannot be smaller than its parts. Leave out regions that overlap, with --where; or "
            f"leave out {name}, and it is summed anew."
        )
    if short.any():
        text = f"It is smaller than its parts in {short.sum():,} of its reports, first on {dates[short][0]:%Y-%m-%d}."
        notes.append(Note(f"{text} Check those counts.", name, warning=True))
    if total.sum() - parts.sum() > rounding * np.sqrt(len(total)) + _LARGEST_GAP * total.sum():
        notes.append(Note(f"{sizes}. With so much missing from the parts, it is not made to agree with them."))
        return False
    return True
