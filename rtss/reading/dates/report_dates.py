"""When each row became known, and the rows that were known on a day."""

from dataclasses import replace

import numpy as np

from rtss.errors import DataError, OptionError, listing
from rtss.reading.dates.dated import SECONDS_A_DAY, Dated
from rtss.reading.dates.timeline import find_date_columns, follows, lies_outside, row_days
from rtss.reading.dates.weeks import label_parts, week_ends
from rtss.reading.table.date_spellings import iso
from rtss.reading.table.log import as_typed, counted
from rtss.reading.table.table import Table
from rtss.reading.table.vocabulary import says
from rtss.runtime.arrays import Floats, Integers

# A few cases are found before their symptoms begin. If more are, the two columns are mixed up.
_MOST_REPORTED_EARLY = 0.2
_TOO_LATE = "reported after --as-of"


def known_on(table: Table, as_of: int) -> Table:
    """The rows reported by a day. This comes first, so that no later row has a say in how the file is read."""
    days, _ = report_times(table.quietly())
    if not (days <= as_of).any() and (days > as_of).any():
        raise OptionError(
            f"Nothing in {table.source} was reported by {iso(as_of)}. Its first report is of {iso(np.nanmin(days))}."
        )
    table.log.note(f"Only what was reported by {iso(as_of)} is used.")
    return table.keep(~(days > as_of), _TOO_LATE)


def add_report_dates(dated: Dated, as_of: int | None, sample: tuple[float, float]) -> Dated:
    """The rows with the times of their reports. Those outside the ``sample`` need none."""
    table, name = dated.table, str(dated.table.options.report_date)
    if name in dated.names:
        raise OptionError(f"{name!r} cannot be both --date and --report-date. Name the events' dates with --date.")
    days, seconds = report_times(table)
    undated = np.isnan(days)
    if (bad := undated & table.filled(name) & ~lies_outside(dated.days, sample)).any() or undated.all():
        raise DataError(
            f"In the column {name!r} of {table.source}, {table.cite(name, bad)}, which is not a date. Correct it, "
            "read it as no date with --missing, or name another column with --report-date."
        )
    if undated.any():
        table.log.warn(
            f"Left out: {counted(undated.sum(), 'row')} with no report date in {name!r} "
            f"(row {listing(table.rows[undated], 3)})."
        )
    _check_order(dated, name, days)
    early = days < earliest_reports(dated)
    if table.headings is not None:
        # A wide triangle may fill its empty half with zeros.
        undated |= early & ~(table.numbers(list(table.columns)[-1]) > 0)
    is_known = np.where(early, dated.days, days) <= (np.inf if as_of is None else as_of)
    times = days * SECONDS_A_DAY + np.clip(seconds, 0, SECONDS_A_DAY - 1)
    dated = replace(dated, seconds=times, report_column=name).keep(~undated, "in rows with no report date")
    return dated.keep(is_known[~undated], _TOO_LATE)


def report_times(table: Table) -> tuple[Floats, Floats]:
    name = str(table.options.report_date)
    names = find_date_columns(table) if table.is_numeric(name) else ()
    if names and says(names[-1], "week") and table.share(name, table.cells.matching(r"^(19|20)\d{4}$")) == 1:
        # Weeks written as 202408 are numbered as those of the events are.
        return week_ends(table, names[-1], *label_parts(table, name)), np.zeros(len(table))
    if not says(name, "delay"):
        days, seconds, _ = row_days(table, (name,))
        starts_weeks = says(name, "week") and (says(name, "start") or table.options.weeks == "starting")
        return days + 6 * starts_weeks, seconds
    if not names:
        raise DataError(f"Cannot find the dates in {table.source} from which {name!r} counts. Name them with --date.")
    events, delays = row_days(table, names)[0], table.numbers(name)
    in_weeks = says(name, "week") or (
        _are_weeks_apart(events) and not _are_weeks_apart(delays) and not says(name, "day")
    )
    table.log.note(f"The delays of the reports are read as {'weeks' if in_weeks else 'days'}.")
    starts_weeks = in_weeks and (says(names[-1], "start") or table.options.weeks == "starting")
    # What has a delay of -1 weeks was reported while its week lasted, and is dated at that week's first day.
    days = np.where(delays == -1, -6, 7 * delays) if in_weeks else delays
    return events + 6 * starts_weeks + days, np.zeros(len(table))


def _are_weeks_apart(days: Floats) -> bool:
    steps = np.diff(np.unique(days[~np.isnan(days)]))
    return len(steps) > 0 and not (steps % 7).any()


def earliest_reports(dated: Dated) -> Integers:
    """The first day on which each row could be reported. A week or a month may be while it lasts."""
    weekly = dated.weekly or _are_weeks_apart(dated.days.astype(float))
    return np.asarray(dated.days - (6 * weekly if dated.spans is None else dated.spans - 1))


def _check_order(dated: Dated, name: str, days: Floats) -> None:
    table, early = dated.table, days < earliest_reports(dated)
    if table.headings is not None:
        early &= table.numbers(list(table.columns)[-1]) > 0
    if early.mean() > _MOST_REPORTED_EARLY:
        raise DataError(
            f"In {table.source} the report comes before the event in {counted(early.sum(), 'row')}: in {name!r}, "
            f"{table.cite(name, early)}, for {iso(dated.days[early][0])}. Check that --date names the events' dates "
            "and --report-date the reports'."
        )


def unnamed_report_dates(dated: Dated) -> list[tuple[str, str, Floats]]:
    """Each other column that may date the rows' reports or their events: the event's, the report's, and its days."""
    table, own, found = dated.table, dated.names[-1], []
    for name in sorted(dated.other_columns, key=lambda name: says(name, "delay")):
        if says(name, "delay") and table.is_numeric(name):
            days = dated.days + table.numbers(name)
        elif table.share(name, table.cells.is_date | table.cells.is_week) > 0.5 and not says(name, "policy"):
            try:
                days = report_times(table.quietly().with_options(report_date=name))[0]
            except DataError:
                continue
        else:
            continue
        if follows(dated.days - 6 * dated.weekly, days) and not says(name, "end"):
            found.append((own, name, days))
        elif follows(days - 6 * _are_weeks_apart(days), dated.days):
            found.append((name, own, days))
    return found


def report_options(table: Table, event: str, report: str) -> str:
    """The options that read a file with these columns of events and of reports."""
    if table.headings in (event, report):
        return "--report-date columns" if table.headings == report else f"--report-date {as_typed(report)}"
    return f"--date {as_typed(event)} --report-date {as_typed(report)}"
