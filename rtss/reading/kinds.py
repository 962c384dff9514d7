"""Whether counts are new or cumulative, from their name and their values."""

import numpy as np

from rtss.counts import Floats, evident_kind, probably_cumulative
from rtss.errors import DataError
from rtss.reading.cells import Mask
from rtss.reading.table import Table
from rtss.reading.vocabulary import named_kind, says


def decide_kind(table: Table, name: str, values: Floats, first_rows: Mask) -> tuple[str, str]:
    """The kind, and the reason for it. ``values`` are in order of series and date."""
    evident, named = evident_kind(values, first_rows), named_kind(description(table, name))
    if evident and says(name, "rate", "smooth"):
        # A '14-day cumulative rate' is no running total.
        named = None
    if given := table.options.counts:
        if evident not in (None, given) and named != given:
            table.log.warn(f"{name!r} is read as {given} counts, as asked, but its values look {evident}.")
        return given, "as asked"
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
    if evident:
        return evident, "since it all but never falls" if evident == "cumulative" else "by its values"
    if says(name, "total"):
        return "cumulative", "by its name"
    if table.origin.simulated:
        return "new", "as simulated"
    if name.casefold().startswith("inciden"):
        return "new", "by its name"
    if probably_cumulative(values, first_rows):
        table.log.warn(
            f"{name!r} is read as a running total, since it rises and all but never falls. If it holds new counts "
            "that grew throughout, give --counts new."
        )
        return "cumulative", "it seems"
    raise DataError(
        f"Cannot tell whether {name!r} of {table.source} holds new counts or running totals: it seldom or never falls, "
        "but that may be growth. Give --counts new or --counts cumulative."
    )


def description(table: Table, name: str) -> str:
    """A column's name; for a bare 'value', with the one metric or indicator that the rows hold."""
    if says(name, "cases", "positive", "events"):
        return name
    labels = (table.distinct(other) for other in table.columns if says(other, "indicator") and other != name)
    return " ".join([name, *(texts[0] for texts in labels if len(texts) == 1)])


def warn_if_not_counts(table: Table, name: str, values: Floats) -> None:
    known = values[~np.isnan(values) & (values != 0)]
    fractions = np.abs(known - np.round(known)) > 1e-6
    if says(description(table, name), "rate", "smooth"):
        reason = "Its name suggests"
    elif len(known) and fractions.mean() > 0.05:
        reason = f"Values such as {known[fractions][0]:g} suggest"
    else:
        return
    table.log.warn(
        f"{name!r} may not hold counts. {reason} a rate, an average or an estimate, with which intervals mislead and "
        "changes come late. If the file has plain counts, name them with --cases."
    )
