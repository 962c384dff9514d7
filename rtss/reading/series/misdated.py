"""Report dates that cannot be right, or that the rest of the file shows to be mistyped; and a cap on the delay."""

from dataclasses import replace

import numpy as np

from rtss.errors import listing
from rtss.reading.dates.dated import SECONDS_A_DAY, Dated
from rtss.reading.dates.report_dates import earliest_reports
from rtss.reading.layouts.regions import Regions
from rtss.reading.series.records import dividing_columns
from rtss.reading.table.cells import Mask
from rtss.reading.table.date_spellings import iso
from rtss.reading.table.log import counted
from rtss.reading.table.table import first_rows, group_numbers
from rtss.runtime.arrays import Integers

# Fewer rows than this show no pattern of delays.
_FEWEST_ROWS = 30
# Nor do fewer releases than this, or those of which less than this share come when due.
_FEWEST_RELEASES, _MOST = 10, 0.9
# More odd rows than this are a habit of the file.
_MOST_SUSPECTS = 500
# A row is due at a delay that this share of the file's other dates have.
_NEARLY_ALL = 0.98


def with_sound_report_dates(dated: Dated, regions: Regions, cases: str | None, as_of: int | None) -> Dated:
    """The rows, with mistyped report dates put where they most likely belong, and none before its event."""
    table, name = dated.table, str(dated.report_column)
    reports = dated.report_days.copy()
    if len(table) >= _FEWEST_ROWS:
        reports = _likely_releases(dated, as_of)
        if table.headings is None and (reports == dated.report_days).all():
            reports = _likely_reports(dated, regions, cases, as_of)
    if (moved := reports != dated.report_days).any():
        table.log.warn(
            f"A report date seems to be mistyped (row {listing(np.unique(table.rows[moved]), 3)}): in {name!r}, "
            f"{table.cite(name, moved)}, for {iso(dated.days[moved][0])}. It is read as {iso(reports[moved][0])}, "
            f"which fits the other rows. Correct it, or if it is right give --as-of {iso(dated.report_days[moved][0])}."
        )
    if (early := reports < earliest_reports(dated)).any():
        table.log.warn(
            f"In {table.source} the report comes before the event in {counted(early.sum(), 'row')}: in {name!r}, "
            f"{table.cite(name, early)}, for {iso(dated.days[early][0])}. Such rows are read as reported on the day of "
            "the event. Correct any that is mistyped."
        )
    reports = np.where(early, dated.days, reports)
    return replace(dated, seconds=dated.seconds + (reports - dated.report_days) * SECONDS_A_DAY)


def _likely_releases(dated: Dated, as_of: int | None) -> Integers:
    """A whole release is out of place if its newest date puts it far away, on a day that has no release."""
    releases, release_of, sizes = np.unique(dated.report_days, return_inverse=True, return_counts=True)
    if len(releases) < _FEWEST_RELEASES:
        return dated.report_days
    newest = np.full(len(releases), dated.days.min())
    np.maximum.at(newest, release_of, dated.days)
    due = newest + int(np.median(releases - newest))
    shifts, step = np.abs(releases - due), np.median(np.diff(releases))
    is_misdated = (shifts > 2 * step) & ~np.isin(due, releases) & (sizes > 1) & (releases != as_of)
    is_regular = np.mean(shifts < step) >= _MOST and is_misdated.sum() <= 2
    return np.where(is_misdated & is_regular, due, releases)[release_of]


def _likely_reports(dated: Dated, regions: Regions, cases: str | None, as_of: int | None) -> Integers:
    """A row is out of place if no other has its delay or its report date, and its own date lacks a row that is due.

    So is a last report that comes after the longest pause, with the longest delay, and for one date alone.
    """
    reports, delays = dated.report_days.copy(), dated.report_days - dated.days
    releases, release_of, sizes = np.unique(reports, return_inverse=True, return_counts=True)
    lengths, length_of, uses = np.unique(delays, return_inverse=True, return_counts=True)
    is_alone, pauses = sizes[release_of] == 1, np.diff(releases, prepend=releases[0])
    is_last = reports == releases[-1]
    is_straggler = is_last & (pauses[-1] > pauses[:-1].max(initial=0)) & (is_last == (delays == lengths[-1])).all()
    is_odd = (is_alone | (uses[length_of] == 1)) & (cases is not None)
    suspects = np.flatnonzero((is_straggler | is_odd) & (reports != as_of))
    if not 0 < len(suspects) <= _MOST_SUSPECTS:
        return reports
    dividers = [] if cases is None else dividing_columns(dated, regions, cases)
    series = group_numbers(regions.codes, *(dated.table.columns[name] for name in dividers))
    dates = dated.days[first_rows(group_numbers(series, dated.days))]
    # For each delay, the share of the dates that have a row for it, among those that had a release then.
    shares = uses / np.maximum([np.isin(dates + length, releases).sum() - 1 for length in lengths], 1)
    for row in suspects:
        own = series == series[row]
        is_free = np.isin(dated.days[row] + lengths, reports[own & (np.arange(len(own)) != row)]) & (uses > 1)
        if cases is not None:
            is_free &= ~np.isin(lengths, delays[own & (dated.days == dated.days[row])])
        best = np.argmax(shares * is_free)
        if is_free[best] and (is_straggler[row] or (shares[best] >= _NEARLY_ALL and uses[best] >= _FEWEST_ROWS / 3)):
            reports[row] = dated.days[row] + lengths[best]
    return reports


def within_max_delay(dated: Dated, regions: Regions, *, line_list: bool) -> Mask:
    """The rows that did not come too late. A count's first report stays, since a first release holds older days too."""
    if (cap := dated.table.options.max_delay) is None:
        return np.ones(len(dated.days), dtype=bool)
    keep = dated.report_days - dated.days <= cap
    if not line_list:
        periods = group_numbers(regions.codes, dated.days)
        first = np.full(periods.max() + 1, dated.report_days.max())
        np.minimum.at(first, periods, dated.report_days)
        keep |= dated.report_days == first[periods]
    if not keep.any():
        dated.table.options.refuse(["max_delay"], f"nothing was reported within {counted(cap, 'day')}")
    dated.table.log.note(f"Left out: {counted((~keep).sum(), 'row')} reported over {counted(cap, 'day')} late.")
    return np.asarray(keep)
