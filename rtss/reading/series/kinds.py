"""Whether counts are new or cumulative, from their name and their values."""

import numpy as np

from rtss.epidemic.counts import evident_kind, falls_like_corrections, probably_cumulative, rises_but_for_dips
from rtss.errors import DataError
from rtss.reading.table.cells import Mask
from rtss.reading.table.log import as_typed
from rtss.reading.table.table import Table
from rtss.reading.table.vocabulary import named_kind, says, unknown_words
from rtss.runtime.arrays import Floats

# Rates are judged as if their largest were this count, so that their unit has no say.
_RATE_SCALE = 10_000


def decide_kind(table: Table, name: str, values: Floats, first_rows: Mask, *, rate: bool) -> tuple[str, str]:
    """The kind, and the reason for it. ``values`` are in order of series and date."""
    if rate and (values > 0).any():
        values = np.round(values * (_RATE_SCALE / np.nanmax(values)), 6)
    evident, named = evident_kind(values, first_rows), named_kind(description(table, name))
    if evident and says(name, "rate", "smooth"):
        # A '14-day cumulative rate' is no running total.
        named = None
    if given := table.options.counts:
        if evident not in (None, given) and named != given:
            table.log.warn(f"{name!r} is read as {given} counts, as asked, but its values look {evident}.")
        return given, "as asked"
    if named != "new" and evident != "cumulative" and _is_total_with_zeros(values, first_rows):
        raise DataError(
            f"The column {name!r} of {table.source} looks like a running total with 0 on days that have no report. "
            f"If so, give {without_zeros(table, name)}; if it holds new counts, give --counts new."
        )
    if named == "new" and evident == "cumulative":
        table.log.warn(
            f"{name!r} is named as new counts but all but never falls. If it is a running total, "
            "give --counts cumulative."
        )
    if named == "cumulative" and evident == "new":
        raise DataError(
            f"The column {name!r} of {table.source} is named as a running total, but falls too often to be one. "
            "Name another column with --cases, or settle it with --counts new or --counts cumulative."
        )
    if named:
        return named, "by its name"
    may_be_totals = evident == "new" and not rate and not table.simulated
    if may_be_totals and rises_but_for_dips(values, first_rows):
        evident = None
    elif may_be_totals and falls_like_corrections(values, first_rows):
        table.log.warn(
            f"{name!r} is read as new counts, but falls only slightly and a few times. If it is a running total with "
            "corrections, give --counts cumulative."
        )
    if evident:
        return evident, "since it all but never falls" if evident == "cumulative" else "by its values"
    if says(name, "total"):
        if unknown_words(name) and not probably_cumulative(values, first_rows):
            table.log.warn(f"{name!r} is read as a running total. If it is each period's own, give --counts new.")
        return "cumulative", "by its name"
    if table.simulated:
        return "new", "as simulated"
    if name.casefold().startswith("inciden"):
        return "new", "by its name"
    if probably_cumulative(values, first_rows):
        table.log.warn(
            f"{name!r} is read as a running total, since it rises and all but never falls. If it holds new counts "
            "that grew throughout, give --counts new."
        )
        return "cumulative", "it seems"
    if rate:
        return "new", "as rates are"
    raise DataError(
        f"Cannot tell whether {name!r} of {table.source} holds new counts or running totals: it seldom or never falls, "
        "but that may be growth. Give --counts new or --counts cumulative."
    )


def without_zeros(table: Table, name: str) -> str:
    """The option that leaves out counts of 0. ``--missing`` acts on every column, so it serves wide tables only."""
    return f"--where {as_typed(f'{name}!=0')}" if table.headings is None else "--missing 0"


def _is_total_with_zeros(values: Floats, first_rows: Mask) -> bool:
    drops_out = (values[1:] == 0) & (values[:-1] > 0) & ~first_rows[1:]
    if drops_out.sum() < 2:
        return False
    others = np.where(values == 0, np.nan, values)
    return probably_cumulative(others, first_rows) and evident_kind(others, first_rows) == "cumulative"


def totals_among(values: Floats, first_rows: Mask) -> list[int]:
    """The first rows of the series that are plainly running totals, in a column of new counts."""
    starts = np.flatnonzero(first_rows)
    stops = np.append(starts[1:], len(values))
    falls = np.add.reduceat((np.diff(values, prepend=0) < 0) & ~first_rows, starts, dtype=int)
    return [
        start
        for start, stop in zip(starts[falls == 0], stops[falls == 0], strict=True)
        if probably_cumulative(values[start:stop], first_rows[start:stop])
        and evident_kind(values[start:stop], first_rows[start:stop]) == "cumulative"
    ]


def description(table: Table, name: str) -> str:
    """A column's name; for a bare 'value', with the one metric or indicator that the rows hold."""
    if says(name, "cases", "positive", "events", "concentration"):
        return name
    labels = (table.distinct(other) for other in table.columns if says(other, "indicator") and other != name)
    return " ".join([name, *(texts[0] for texts in labels if len(texts) == 1)])
