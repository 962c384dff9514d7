"""A long table with its roles known, into a panel: from a line list, or from a column of counts or rates."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtss.epidemic.panel import MAX_YEARS, Panel, with_imports
from rtss.epidemic.periods import usual_period
from rtss.errors import DataError, OptionError, suggest
from rtss.reading.dates.dated import Dated
from rtss.reading.dates.periods import in_calendar_months
from rtss.reading.layouts.count_column import note_statuses
from rtss.reading.layouts.imports import marks_imports, two_labels
from rtss.reading.layouts.regions import Regions, region_finder
from rtss.reading.series import measures, records, releases, windows, zeros
from rtss.reading.series.balance import changed
from rtss.reading.series.daily import Meaning, to_panel
from rtss.reading.series.loads import as_loads
from rtss.reading.series.records import Records
from rtss.reading.series.sites import with_site_levels
from rtss.reading.series.unusable import with_releases_of_counts
from rtss.reading.table.columns import yes_or_no
from rtss.reading.table.date_spellings import iso
from rtss.reading.table.log import as_typed, counted
from rtss.reading.table.numbers import check_counts, column_numbers
from rtss.reading.table.table import group_count

_OTHER_REGIONS = "in regions that --only leaves out"


class Sample(NamedTuple):
    """The regions and the days, since 1970, that the user wants."""

    only: tuple[str, ...]
    start: int | None
    end: int | None
    as_of: int | None

    @property
    def span(self) -> tuple[float, float]:
        return -np.inf if self.start is None else self.start, np.inf if self.end is None else self.end


def from_line_list(dated: Dated, regions: Regions, sample: Sample) -> Panel:
    table = dated.table
    table.options.refuse(("gaps", "sum_rows", "revisions", "site", "flow"), "each row of a line list is one case")
    if table.options.measure == "rate" and not table.options.denominator:
        table.options.refuse(["measure"], "each row of a line list is one case")
    table.log.lead(f"{_roles(dated, regions)} Each of the {counted(len(table), 'row')} is one case (a line list).")
    note_statuses(dated)
    dated = _weekly_as_a_whole(in_calendar_months(dated))
    spare = [name for name in dated.other_columns if name not in regions.columns]
    imports = {name: marks for name in spare if (marks := marks_imports(table, name)) is not None}
    # A yes or no that is the same throughout each region describes the region, and not the case.
    flags = {
        name: np.nan_to_num(marks)
        for name in spare
        if group_count(regions.codes, table.columns[name]) > len(regions.names)
        if (marks := yes_or_no(table, name)) is not None
    }
    labelled = {label: marks for name in spare for label, marks in two_labels(table, name).items()}
    cases = Records(dated, regions, regions.codes, np.ones(len(table)), flags | labelled | imports)
    panel = to_panel(records.count_rows(cases), Meaning(None, "new", until=_until(dated, sample)))
    if dated.report_column is None:
        releases.warn_of_report_dates(dated)
    else:
        panel = replace(panel, releases=releases.release_table(cases, "new"))
    panel = mark_imports(panel, next(iter(imports), None), dated)
    if sample.only:
        panel = changed(panel, panel.select(only=_wanted(regions, sample, dated)), _OTHER_REGIONS, table.log)
    return panel


def from_counts(dated: Dated, regions: Regions, name: str, sample: Sample) -> Panel:
    table = dated.table
    if dated.rows_without_date > max(0.25 * len(table), 3) and not table.options.missing:
        raise DataError(
            f"{table.source} has no date in {counted(dated.rows_without_date, 'row')} of {dated.names[-1]!r}. Fill the "
            "dates in, if cells were merged; choose another --date; or leave those rows out with "
            f"--where {as_typed(f'{dated.names[-1]}!=')}."
        )
    measure, why_rate = measures.decide_measure(table, name)
    rate, chosen = measure == "rate", _chooser(_wanted(regions, sample, dated))
    plain = Records(dated, regions, regions.codes, column_numbers(table, name, counts=not rate), rate=rate)
    rows = measures.with_values_in_ranges(zeros.with_flagged_zeros(plain, name), name, measure)
    check_counts(chosen(rows).table, name, chosen(rows).values, rate=rate)
    rows = as_loads(rows, name)
    dividers = records.dividing_columns(dated, regions, name)
    imports = {} if rate else _imports_among(rows, name, dividers)
    rows = replace(rows, sums=imports)
    summed, changes, revisions = records.should_sum(rows, dividers), None, None
    if dated.report_column is None:
        releases.check_has_no_releases(rows, dividers)
    else:
        revisions = releases.decide_revisions(rows, name, dividers)
        rows, changes = releases.latest_and_changes(rows, name, revisions, dividers if summed else [], dividers)
    try:
        # Every region has a say in the kind, so that `only` does not change how one is read.
        kind, reason = records.infer_kind(rows, name, dividers)
    except DataError:
        if not summed:
            records.one_row_a_day(chosen(rows), name, "cumulative", dividers)
        raise
    holds = f"a {'cumulative ' * (kind == 'cumulative')}rate, {why_rate}" if rate else f"{kind} counts, {reason}"
    table.log.lead(f"{_roles(dated, regions)} {name!r} holds {holds}.")
    meaning = Meaning(name, kind, sampled=rate and measures.is_sampled(table, name) and not _has_periods(dated))
    if kind == "cumulative":
        table.options.refuse(["rolling"] * (table.options.rolling != 1), "the values are running totals. See --counts")
        rows = rows if dividers else records.with_successive_totals(rows)
    elif not meaning.sampled:
        rows = replace(rows, dated=in_calendar_months(rows.dated))
        changes = changes and replace(changes, dated=in_calendar_months(changes.dated))
        if (until := _zeros_until(rows, name, revisions, sample)) is not None:
            rows = rows.take(~np.isnan(rows.values) | (rows.days <= until))
            rows, meaning = replace(rows, dated=_weekly_as_a_whole(rows.dated)), meaning._replace(until=until)
    if sample.only:
        rows.account_for(
            ~np.isin(rows.regions.names, _wanted(regions, sample, dated))[rows.regions.codes], _OTHER_REGIONS
        )
    parts, factor = chosen(rows), 1.0
    rows = (records.sum_parts if summed else records.one_row_a_day)(parts, name, kind, dividers)
    rows = with_site_levels(rows, parts, name, kind, dividers)
    window = windows.rolling_window(rows, name) if kind == "new" else 1
    if rate:
        measures.warn_if_not_proportional(table, name, rows.values, is_rolling=window > 1)
        measures.warn_of_mixed_units(chosen(plain))
    elif window == 1:
        measures.warn_if_not_counts(table, name, chosen(plain).values)
    if window > 1:
        rows, factor = windows.in_whole_windows(rows, name, window)
    elif kind == "new" and dated.weekly and not rate and changes is None:
        rows = windows.with_whole_weeks(rows)
    panel = to_panel(rows, meaning)
    if changes is not None and rate and summed:
        table.log.note("The rates are averaged over parts, so only their latest release is kept.")
    elif changes is not None:
        panel = replace(panel, releases=releases.release_table(chosen(changes), kind))
        panel = with_releases_of_counts(panel, factor) if window > 1 else panel
    return mark_imports(panel, next(iter(imports), None), dated)


def _has_periods(dated: Dated) -> bool:
    return dated.weekly or dated.spans is not None


def mark_imports(panel: Panel, column: str | None, dated: Dated) -> Panel:
    if column is None:
        return panel
    panel = changed(panel, with_imports(panel, column), "as imported cases, beside the local ones", dated.table.log)
    dated.table.log.note(f"By {column!r}, {panel.counts['imported'].sum():,.0f} of the cases are imported.")
    return panel


def _imports_among(rows: Records, cases: str, dividers: list[str]) -> dict[str, np.ndarray]:
    """The counts of the rows that a column marks as imported. With one row a day, 0 and 1 are counts themselves."""
    table = rows.table
    spare = (name for name in rows.dated.other_columns if name != cases and name not in rows.regions.columns)
    marks = {name: marks_imports(table, name) for name in spare if name in dividers or not table.is_numeric(name)}
    return {name: marked * rows.values for name, marked in marks.items() if marked is not None}


def _zeros_until(rows: Records, name: str, revisions: str | None, sample: Sample) -> int | None:
    """The day up to which one with no count had no cases; None if such a day is unknown."""
    gaps, dated = rows.table.options.gaps, rows.dated
    if gaps or revisions == "changes":
        return _until(dated, sample) if gaps in (None, "zero") else None
    if rows.rate or not (reason := zeros.reason_for_zeros(rows, name)):
        return None
    dated.table.log.note(
        f"{reason}, so a day with no row or a blank is read as one with no cases; --gaps missing reads it as unknown."
    )
    last = zeros.last_day_with_zeros(rows)
    return _until(dated, sample) if last == rows.days.max() else last


def _weekly_as_a_whole(dated: Dated) -> Dated:
    """Where days without a case have no row, one region's rows may be too few to show that the file is weekly."""
    steps = np.diff(np.unique(dated.days)).astype(np.int64)
    return replace(dated, weekly=dated.weekly or (usual_period(steps) == 7 and not (steps % 7).any()))


def _until(dated: Dated, sample: Sample) -> int:
    """The last day of which a list of cases speaks: that of its last case or report, unless the user names one."""
    last = int(dated.days.max())
    if dated.report_column is not None:
        known = int(dated.report_days.max()) if sample.as_of is None else sample.as_of
        if known - last > 365 * MAX_YEARS:
            raise OptionError(
                f"{iso(known)} is over {MAX_YEARS} years after the last row, {iso(last)}. Correct --as-of."
            )
        return known if sample.end is None else min(known, sample.end)
    if sample.end is not None and sample.end > last:
        if sample.end - last > 365 * MAX_YEARS:
            raise OptionError(f"--end is over {MAX_YEARS} years after the last row, {iso(last)}. Correct it.")
        tell = dated.table.log.warn if sample.end - last > 365 else dated.table.log.note
        tell(f"The {counted(sample.end - last, 'day')} after the last row, {iso(last)}, are read as having no cases.")
    return last if sample.end is None else sample.end


def _roles(dated: Dated, regions: Regions) -> str:
    places = f"regions in {' and '.join(map(repr, regions.columns))}" if regions.columns else "there is one region"
    reports = f", and report dates in {dated.report_column!r}" if dated.report_column else ""
    return f"Dates are in {' and '.join(map(repr, dated.names))}{reports}; {places}."


def _wanted(regions: Regions, sample: Sample, dated: Dated) -> list[str]:
    find, table = region_finder(regions.names if sample.only else []), dated.table
    for name in sample.only:
        if find(name) < 0:
            rows = " in the rows that --where keeps" * bool(table.options.where)
            raise OptionError(f"{table.source} has no region {name!r}{rows}. {suggest(name, regions.names)}")
    return [regions.names[find(name)] for name in sample.only]


def _chooser(names: list[str]) -> Callable[[Records], Records]:
    """What keeps the rows of these regions, or all rows if none is named."""
    return lambda rows: rows.take(np.isin(rows.regions.names, names)[rows.regions.codes]) if names else rows
