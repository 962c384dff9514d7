"""Rows with report dates into each day's latest count, and the history of its revisions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rtss.epidemic.counts import run_starts
from rtss.errors import DataError
from rtss.reading.dates.dated import Dated
from rtss.reading.dates.report_dates import report_options, unnamed_report_dates
from rtss.reading.series.records import Records, one_row_a_day
from rtss.reading.table.cells import Mask
from rtss.reading.table.days import as_datetimes
from rtss.reading.table.numbers import column_numbers
from rtss.reading.table.table import group_count, group_numbers, in_order
from rtss.reading.table.vocabulary import names_counts, says
from rtss.runtime.arrays import Floats, Integers

# Of a day's largest value, its last is nearly all among totals, and a small part among changes.
_LAST_TOTAL_SHARE, _LAST_CHANGE_SHARE = 0.8, 0.6
# Totals are seldom revised to half or less; of the moves among changes, about half are such.
_MOST_HALVED_TOTALS, _LEAST_HALVED_CHANGES = 0.1, 0.25
_FEWEST_DAYS = 10


def decide_revisions(records: Records, name: str, dividers: list[str]) -> str:
    """Whether a row replaces the earlier ones of its day (``totals``) or adds to them (``changes``)."""
    table = records.table
    evident = _evident_revisions(records, dividers, records.days, records.dated.seconds)
    given = table.options.revisions
    if given and evident not in (None, given):
        table.log.warn(f"The reports in {name!r} are read as {given}, as asked, but look like {evident}.")
    if not (revisions := given or evident):
        raise DataError(
            f"Cannot tell whether a later report in {name!r} of {table.source} replaces the earlier ones of its day or "
            "adds to them. Give --revisions totals if it replaces them, or --revisions changes if it adds."
        )
    effect = "replaces" if revisions == "totals" else "adds to"
    table.log.note(f"Each report {effect} the earlier ones of its day (--revisions {revisions}).")
    return revisions


def _evident_revisions(records: Records, dividers: list[str], days: Any, times: Any) -> str | None:
    known = np.flatnonzero(~np.isnan(records.values + days + times))
    parts = _parts(records, dividers)[known]
    order = in_order(parts, days[known], times[known])
    values, first = records.values[known][order], run_starts(parts[order], days[known][order])
    if first.all():
        return None if records.table.options.revisions else "totals"
    before, after = values[:-1][~first[1:]], values[1:][~first[1:]]
    starts = np.flatnonzero(first)
    sizes = np.diff(starts, append=len(values))
    peaks, ends = np.maximum.reduceat(values, starts)[sizes > 1], (starts + sizes - 1)[sizes > 1]
    # No day weighs more than the large ones do, so that one wild cell cannot decide.
    weights = (
        np.minimum(1, np.quantile(peaks[peaks > 0], 0.8, method="lower") / peaks.clip(1e-300))
        if (peaks > 0).any()
        else 1
    )
    largest, last = (weights * peaks).sum(), (weights * values[ends]).sum()
    moves = (after != before).sum()
    halved = ((after != before) & (after <= before / 2)).sum()
    if last <= _LAST_CHANGE_SHARE * largest or halved >= max(_LEAST_HALVED_CHANGES * moves, 5):
        return "changes"
    # Rows that all say 1 may be single cases, or one case that is repeated.
    is_telling = moves >= 3 or not np.isin(after, (0, 1)).all()
    if is_telling and last >= _LAST_TOTAL_SHARE * largest and halved <= _MOST_HALVED_TOTALS * moves:
        followed = ends[sizes[sizes > 1] >= np.median(sizes[sizes > 1])]
        return None if _may_be_rising_changes(values[followed - 1], values[followed]) else "totals"
    return None


def _may_be_rising_changes(before: Floats, last: Floats) -> bool:
    """Whether each day's last two values may be changes, of which the later is the larger.

    Totals level off. Where they do not, the earlier is still a binomial share p of the later, with the variance
    p (1 − p) for each case. Between two independent Poisson counts it is p (1 + p).
    """
    before, last = before[last > 0], last[last > 0]
    if len(last) < _FEWEST_DAYS or not 0 < (share := np.median(before / last)) < _LAST_TOTAL_SHARE:
        return False
    dispersion = np.mean((before - share * last) ** 2 / last) / (share * (1 - share))
    return bool(dispersion > 1 + 3 * np.sqrt(2 / len(last)))


def _parts(records: Records, dividers: list[str]) -> Integers:
    return group_numbers(records.regions.codes, *(records.table.columns[name] for name in dividers))


def _running(changes: Floats, first: Mask) -> Floats:
    return np.asarray(pd.Series(changes).groupby(np.cumsum(first)).cumsum())


def latest_and_changes(
    records: Records, name: str, revisions: str, parts: list[str], dividers: list[str]
) -> tuple[Records, Records]:
    """The latest row of each part and day, with its total; and every row, with the change that it made.

    ``parts`` are the ``dividers`` that will be summed. Rows that differ in another are refused.
    """
    records = records.take(~np.isnan(records.values))
    if not (records.table.options.sum_rows and revisions == "changes"):
        each_report = group_numbers(_parts(records, parts), records.dated.seconds)
        records = one_row_a_day(replace(records, series=each_report), name, "new", dividers)
    series = _parts(records, parts)
    records = replace(records, series=series).in_order()
    table, values, first = records.table, records.values, run_starts(records.series, records.days)
    if revisions == "totals":
        records.account_for(~records.last_of_day(), "in reports that later ones replace")
        latest, changes = records, np.where(first, values, np.diff(values, prepend=0))
    else:
        counts = [other for other in records.dated.other_columns if names_counts(other) and table.is_numeric(other)]
        added = {other: column_numbers(table, other) for other in counts} | records.sums
        sums = {other: _running(np.nan_to_num(column), first) for other, column in added.items()}
        latest, changes = replace(records, values=_running(values, first), sums=sums), values
    latest = latest.take(records.last_of_day())
    dated = replace(latest.dated, seconds=np.zeros(len(latest.values)))
    return replace(latest, dated=dated, series=latest.regions.codes), replace(records, values=changes)


def release_table(changes: Records, kind: str) -> pd.DataFrame:
    """``region, date, report_date, count``: each day's new count wherever a report made or changed it."""
    keys = pd.DataFrame(
        {"region": changes.regions.codes, "date": changes.days, "report_date": changes.dated.report_days}
    )
    rows = keys.assign(count=changes.values).groupby(list(keys), as_index=False).sum()
    if kind == "cumulative":
        rows = _changes_in_new_counts(rows)
    first = run_starts(rows["region"].to_numpy(), rows["date"].to_numpy())
    rows = rows.assign(count=_running(rows["count"].to_numpy(), first))[first | (rows["count"] != 0)]
    return rows.reset_index(drop=True).assign(
        region=pd.Index(changes.regions.names)[rows["region"]],
        date=as_datetimes(rows["date"].to_numpy(float)),
        report_date=as_datetimes(rows["report_date"].to_numpy(float)),
    )


def _changes_in_new_counts(rows: pd.DataFrame) -> pd.DataFrame:
    """What a report adds to one day's running total, it takes from the next day's new count."""
    days = rows.groupby(["region", "date"], as_index=False).agg(known=("report_date", "min"))
    by_region = days.groupby("region")
    days = days.assign(next=by_region["date"].shift(-1), known=np.maximum(days["known"], by_region["known"].shift()))
    taken = rows.merge(days).dropna(subset="next")
    taken = taken.assign(date=taken["next"].astype(np.int64), count=-taken["count"])[rows.columns]
    # A new count is known once both of its totals are, and so the first never is.
    both = pd.concat([rows, taken]).merge(days).dropna(subset="known")
    both["report_date"] = np.maximum(both["report_date"], both["known"]).astype(np.int64)
    return both.groupby(["region", "date", "report_date"], as_index=False)["count"].sum()


def check_has_no_releases(records: Records, dividers: list[str]) -> None:
    """Refuse rows that are several reports of one day, unless the user adds them up and they can be added."""
    records = records.take(~np.isnan(records.values))
    dated, table = records.dated, records.table
    labels = [name for name in dividers if table.is_text(name)]
    keys = group_numbers(_parts(records, labels), dated.days, dated.seconds)
    if keys.max() + 1 == len(table):
        return
    for event, report, days in unnamed_report_dates(dated):
        if group_count(keys, days) > 1.1 * (keys.max() + 1):
            text = f"{table.source} has several reports of each day. Give {report_options(table, event, report)}."
            pair = (dated.days, days) if event in dated.names else (days, dated.days)
            if not table.options.sum_rows or _evident_revisions(records, labels, *pair) == "totals":
                raise DataError(text)
            if event in dated.names:
                table.log.warn(f"{text} Summed as they are, the last days are incomplete.")


def warn_of_report_dates(dated: Dated) -> None:
    """A line list that is read by onset ends too low, which its report dates could mend."""
    log = dated.table.log
    for event, report, _ in unnamed_report_dates(dated):
        options = report_options(dated.table, event, report)
        if event in dated.names and not says(report, "events", "person", "onset"):
            log.warn(
                f"Cases are counted by {event!r}, so the last days lack those not yet reported. If {report!r} says "
                f"when each became known, give {options}."
            )
            return
        if says(event, "onset"):
            log.note(f"{options} counts the cases by onset instead, and allows for late reports.")
