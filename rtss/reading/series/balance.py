"""The counts in the file, those that are used, and the reason for each difference."""

from typing import Any

import numpy as np

from rtss.epidemic.panel import Panel
from rtss.errors import listing
from rtss.reading.table.cells import Codes
from rtss.reading.table.log import Log
from rtss.reading.table.numbers import column_numbers, decimal_mark
from rtss.reading.table.table import Table, first_rows, group_numbers
from rtss.reading.table.vocabulary import says, says_only
from rtss.runtime.arrays import Floats

IN_THE_FILE, UNEXPLAINED, USED = "in the file", "unexplained", "used"


def amount(values: Any, *, rate: bool) -> float:
    """The sum of some counts. Rates do not add up, so it is their number."""
    return float(np.isfinite(values).sum() if rate else np.nansum(values))


def changed(before: Panel, after: Panel, reason: str, log: Log) -> Panel:
    """The later of two panels, with the difference between them entered in the balance."""
    if after is not before:
        old, new = (amount(panel.counts["cases"], rate=panel.measure == "rate") for panel in (before, after))
        log.differences.append((reason, old - new))
    return after


def balance(file: Table, table: Table, cases: str | None, used: float, *, rate: bool) -> dict[str, float]:
    """From the file as it was loaded, and the long table that it became, whose column ``cases`` was read.

    The file's counts are summed from its own cells, apart from the stages that read them. So a stage that loses or
    doubles some without entering that in the log leaves a gap, whatever the cause, and the user is warned.
    """
    log = table.log
    sources = log.sources.get(cases or "", [])
    marked = next((name for name in (*sources, cases) if name in table.columns), None)
    numbers = table.cells.numbers("." if marked is None else decimal_mark(table.quietly(), marked, counts=not rate))
    numbers = np.where(np.isfinite(numbers), numbers, np.nan)

    def held(columns: dict[str, Codes], rows: Any = slice(None)) -> float:
        if cases is None:
            return float(len(next(iter(columns.values()))[rows]))
        names = sources if sources and set(sources) <= columns.keys() else [cases]
        return sum(amount(numbers[columns[name][rows]], rate=rate) for name in names)

    unread = sum(amount(numbers[codes], rate=rate) for codes in log.unread.values())
    lines = {IN_THE_FILE: held(file.columns) + unread}
    for reason, lost in [*((why, held(columns, rows)) for why, columns, rows in log.left_out), *log.differences]:
        lines[reason] = lines.get(reason, 0) - lost
    gap = used - sum(lines.values())
    if rate:
        lines["merged with others of their day, or filled in"], gap = gap + unread, -unread
    if abs(gap) > 1e-9 * max(map(abs, lines.values())) + 1e-6:
        lines[UNEXPLAINED] = gap
        _warn_of_gap(log, lines[IN_THE_FILE], gap, "values" if rate else "counts")
    if table.headings is not None and cases is not None and not rate:
        _compare_with_own_totals(table, cases)
    kept = {reason: value for reason, value in lines.items() if abs(value) > 1e-6 or reason == IN_THE_FILE}
    return kept | {USED: used}


def _warn_of_gap(log: Log, held: float, gap: float, unit: str) -> None:
    fault = "are not used" if gap < 0 else "too many are used"
    mend = (
        f"Columns that look like those of the counts, and are not read: {listing(map(repr, log.unread))}. Name them as "
        "the others are, or remove them."
        if log.unread
        else "Compare the file with what rtss check -o writes."
    )
    log.warn(f"Of the file's {held:,.0f} {unit}, {abs(gap):,.0f} {fault}, for no known reason. {mend}")


def own_totals(table: Table, values: Floats) -> tuple[str, Floats, Floats] | None:
    """In a table that was wide, its column of totals: the name, and for each row of the file its total and its sum."""
    for name in table.columns if table.headings is not None else ():
        if says(name, "total") and says_only(name, "total", "cases") and table.is_numeric(name):
            rows = group_numbers(table.rows)
            totals = column_numbers(table.quietly(), name)[first_rows(rows)]
            return name, np.nan_to_num(totals), np.bincount(rows, np.nan_to_num(values)).astype(float)
    return None


def _compare_with_own_totals(table: Table, cases: str) -> None:
    # Only where whole rows of the file are in the table.
    if any(table.headings in columns for _, columns, _ in table.log.left_out):
        return
    if found := own_totals(table, column_numbers(table.quietly(), cases, counts=True)):
        name, totals, sums = found
        if (excess := totals.sum() - sums.sum()) > 0.01 * totals.sum():
            table.log.warn(
                f"{name!r} holds {excess:,.0f} more than the {sums.sum():,.0f} in the columns that are read. "
                "Check that every column of counts is named as the others are."
            )
