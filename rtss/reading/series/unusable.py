"""Counts that are set aside once the panel is made: of a period that had not ended, and of days that the user lists."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rtss.epidemic.counts import period_ends
from rtss.epidemic.panel import Panel, panel_days, take_rows, without_counts
from rtss.errors import DataError
from rtss.reading.dates.dated import Dated
from rtss.reading.table.cells import Mask
from rtss.reading.table.columns import yes_or_no
from rtss.reading.table.date_spellings import iso
from rtss.reading.table.days import column_days
from rtss.reading.table.vocabulary import folded, says


def without_unfinished(panel: Panel, dated: Dated, saved_on: int) -> Panel:
    """Without what the file marks as incomplete, or else the period in which it was made and any empty ones after.

    That day is the one on which the file was saved, or an earlier one that a column such as ``date_updated`` gives.
    """
    days, covers, cases = panel_days(panel), panel.counts["covers"].to_numpy(), panel.counts["cases"].to_numpy()
    if (marked := _marked_incomplete(dated)) is not None:
        name, first = marked
        dated.table.log.warn(
            f"The counts from {iso(first)} on are left out, since {name!r} marks them as incomplete. To keep them, "
            "remove that column and give --completeness."
        )
        return take_rows(panel, days[period_ends(covers)] < first)
    for made in sorted({saved_on, *_update_days(dated)}):
        is_running = (days > made) & (days - covers < made) & ~np.isnan(cases)
        keep = days[period_ends(covers)] <= made
        # Counts in later periods show that the day is wrong, or that the file is simulated.
        if is_running.any() and keep.any() and not (cases[~keep & ~is_running] > 0).any():
            dated.table.log.warn(
                f"The last period is partial, and is left out: it ends on {iso(days[is_running].max())}, and the file "
                f"was made or fetched on {iso(made)}. Fetch the file again once that period is over."
            )
            return take_rows(panel, keep)
    return panel


def _marked_incomplete(dated: Dated) -> tuple[str, int] | None:
    """A column of yes and no that marks the last days, as UKHSA's does; and the first of those days."""
    for name in dated.other_columns:
        marks = yes_or_no(dated.table, name) if re.search(r"reporting.delay|incomplete", folded(name)) else None
        if marks is not None:
            first = dated.days[marks == 1].min(initial=dated.days.max() + 1)
            if dated.days.min() < first <= dated.days.max() and (marks[dated.days >= first] == 1).all():
                return name, int(first)
    return None


def _update_days(dated: Dated) -> list[int]:
    table, found = dated.table.quietly(), []
    for name in dated.other_columns:
        is_named = says(name, "revised") or folded(name).replace("_", " ") in ("as of", "data as of")
        if is_named and table.is_dates(name) and not any(word in folded(name) for word in ("birth", "dob")):
            try:
                found.append(int(np.nanmax(column_days(table, name)[0])))
            except DataError:
                continue
    return found


def without_days(panel: Panel, rows: Mask) -> Panel:
    """The panel with the reports that cover these rows missing, in its releases too."""
    return with_releases_of_counts(replace(panel, counts=without_counts(panel.counts, rows)))


def with_releases_of_counts(panel: Panel, factor: float = 1) -> Panel:
    """The panel with the releases of only those days that have a count, times a factor."""
    if (releases := panel.releases) is None:
        return panel
    has_count = panel.counts["cases"].reindex(pd.MultiIndex.from_frame(releases[["region", "date"]])).notna().to_numpy()
    return replace(panel, releases=releases.assign(count=releases["count"] * factor)[has_count].reset_index(drop=True))
