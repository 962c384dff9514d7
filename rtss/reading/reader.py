"""``read_panel``: the stages from a file to a panel, in order."""

import os
import warnings
from dataclasses import replace
from typing import IO, Any, NamedTuple, TypeAlias, Unpack

import pandas as pd

from rtss.epidemic.panel import Panel, parse_date, take_rows
from rtss.epidemic.periods import day_numbers
from rtss.errors import DataError, DataWarning, OptionError, listing
from rtss.options.declaring import takes_options
from rtss.options.reading import Reading
from rtss.reading import datasets
from rtss.reading.dates import report_dates, strays, timeline
from rtss.reading.dates.dated import Dated
from rtss.reading.dates.onsets import imputed_dates
from rtss.reading.formats.sources import load, names_data_set, saved_on, source_name
from rtss.reading.joins.exclusions import listed_days
from rtss.reading.joins.merge import join_file
from rtss.reading.layouts import wide
from rtss.reading.layouts.count_column import find_cases_column
from rtss.reading.layouts.imports import add_local_and_imported
from rtss.reading.layouts.regions import find_region_columns, name_regions
from rtss.reading.series import misdated
from rtss.reading.series.assemble import Sample, from_counts, from_line_list, mark_imports
from rtss.reading.series.balance import amount, balance, changed
from rtss.reading.series.measures import with_denominator
from rtss.reading.series.unusable import without_days, without_unfinished
from rtss.reading.table.conditions import Condition, keep_where
from rtss.reading.table.date_spellings import iso
from rtss.reading.table.log import Log
from rtss.reading.table.options import FileOptions, as_texts
from rtss.reading.table.table import Origin, Table
from rtss.reading.table.vocabulary import names_counts
from rtss.runtime.arrays import Floats

Source: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame | pd.Series


@takes_options
def read_panel(source: Source | Panel, **options: Unpack[Reading]) -> Panel:
    """Read counts or rates by region and day. No keyword is needed where the file makes the answer clear.

    Parameters
    ----------
    source : path, open file, DataFrame, Series or Panel
        Also ``"-"`` for standard input, or the name of a data set, such as ``"example"``.
    join : source or list of sources, optional
        Tables whose columns are added by region, by date or by both. A dict gives one its own keywords, as in
        ``{"source": "policies.xlsx", "sheet": "States"}``.

    Returns
    -------
    Panel
        Its ``notes`` say what was understood and changed, and its ``balance`` accounts for the file's counts.

    Raises
    ------
    DataError, OptionError
        If the file is ambiguous or faulty. The message names the cause and the mend.

    Examples
    --------
    >>> import rtss
    >>> rtss.read_panel("example-weekly", only=["Coast", "Plains"])
    <Panel of example-weekly (simulated): 2 regions, 2023-09-24 to 2024-02-10>
    >>> rtss.read_panel("example-weekly", cases="visit_share").measure
    'rate'

    Running totals become new counts. The first total covers an unknown span.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"date": ["2024-03-01", "2024-03-02", "2024-03-03"], "cumulative_cases": [4, 9, 11]})
    >>> rtss.read_panel(table).cases().tolist()
    [nan, 5.0, 2.0]
    """
    given: dict[str, Any] = dict(options)
    only, start, end, as_of, start_when, join, exclude = (
        given.pop(name, None) for name in ("only", "start", "end", "as_of", "start_when", "join", "exclude")
    )
    described, log, read = FileOptions.checked(**given), Log(), None
    if isinstance(source, Panel):
        described.refuse([name for name in described.given() if name != "denominator"], "the panel is already read")
        panel = source if as_of is None else source.as_of(as_of)
        panel = panel if only is None and end is None else panel.select(only=only, end=end)
    else:
        sample = Sample(as_texts(only), _day("start", start), _day("end", end), _day("as_of", as_of))
        file, day = _load(source, described, log)
        read = _read_from_start(keep_where(file), sample, day)
        panel, log = read.panel, read.table.log
    if exclude is not None:
        panel = changed(
            panel, without_days(panel, listed_days(panel, exclude, log)), "on days that --exclude lists", log
        )
    counts, is_rate = panel.counts["cases"], panel.measure == "rate"
    for item in join if isinstance(join, list | tuple) else [] if join is None else [join]:
        panel = join_file(panel, item, log)
    if described.denominator is not None:
        panel = with_denominator(panel, described.denominator, log)
    if start_when is not None:
        panel = _start_when(panel, str(start_when), log)
    if start is not None:
        panel = panel.select(start=start)
    if read is not None:
        used = counts if start is None and start_when is None else counts[panel.counts.index[panel.counts["in_sample"]]]
        log.differences.append(("before the start", amount(counts, rate=is_rate) - amount(used, rate=is_rate)))
        panel = replace(panel, balance=balance(file, read.table, read.cases, amount(used, rate=is_rate), rate=is_rate))
    for note in log.notes:
        if note.warning:
            warnings.warn(note.text, DataWarning, stacklevel=3)
    return replace(panel, notes=(*panel.notes, *log.notes)) if log.notes else panel


class _Read(NamedTuple):
    """A panel, with the long table that it was made of, and that table's column of counts unless it is a line list."""

    panel: Panel
    table: Table
    cases: str | None


def _day(option: str, value: Any) -> int | None:
    if option == "as_of" and ".." in str(value):
        raise OptionError(f"as_of is {value!r}, but only a nowcast takes a range. Give one date.")
    return None if value is None else int(day_numbers(parse_date(option, value)))


def _load(source: Any, options: FileOptions, log: Log) -> tuple[Table, int]:
    """The whole table, and the day on which it was saved."""
    name = source_name(source)
    if names_data_set(source):
        source, usual = datasets.open_data_set(source), datasets.find(source)
        options = FileOptions.checked(**{**usual.reading, **options.given()})
        if usual.url:
            log.note(f"{usual.credit} Terms: {usual.terms}")
    if isinstance(source, pd.Series) and options.cases is None and names_counts(str(source.name)):
        options = replace(options, cases=str(source.name))
    simulated = bool(getattr(source, "attrs", {}).get("simulated"))
    return load(source, Origin(source=name, options=options, log=log, simulated=simulated)), saved_on(source)


def _read_from_start(table: Table, sample: Sample, saved_on: int) -> _Read:
    """The rows before the start feed differences, but are no cause for refusal: then the file is read without them."""
    try:
        return _read(replace(table, log=table.log.copy()), sample, saved_on)
    except DataError as error:
        if sample.start is None:
            raise
        table.log.note(f"The rows before the start are not read, for this reason. {error}")
    return _read(table, sample, saved_on, from_start=True)


def _read(table: Table, sample: Sample, saved_on: int, *, from_start: bool = False) -> _Read:
    if table.options.report_date is not None:
        table = _known_rows(table, sample.as_of)
    else:
        table.options.refuse(["revisions", "max_delay"], "no --report-date says when each row became known")
        if sample.as_of is not None:
            table.log.note("With no --report-date, --as-of only ends the series: later revisions stay in its counts.")
            sample = sample._replace(end=sample.as_of if sample.end is None else min(sample.as_of, sample.end))
    dated, cases = _date(table, sample)
    last_report = dated.report_days[dated.days > sample.span[1]].max(initial=0)
    dated = strays.between(dated, sample.start, sample.end)
    if from_start:
        dated = dated.keep(dated.days >= sample.span[0], "before the start")
    dated, cases, region_columns, imported = _arrange(dated, cases)
    strays.check_span(dated, sample.start, sample.end, sparse=cases is None)
    regions = name_regions(dated, region_columns, line_list=cases is None)
    if dated.report_column is not None:
        dated = misdated.with_sound_report_dates(dated, regions, cases, sample.as_of)
        last_report = max(last_report, dated.report_days.max())
        in_time = misdated.within_max_delay(dated, regions, line_list=cases is None)
        dated, regions = dated.keep(in_time, "reported later than --max-delay"), regions.take(in_time)
    panel = from_line_list(dated, regions, sample) if cases is None else from_counts(dated, regions, cases, sample)
    panel, log = mark_imports(panel, imported, dated), dated.table.log
    if sample.end is not None and panel.counts.index.levels[1][-1] > pd.Timestamp(iso(sample.end)):
        # A month is dated at its end only once it is known to hold new counts.
        panel = changed(panel, panel.select(end=iso(sample.end)), "outside the days asked for", log)
    if dated.report_column is None:
        panel = changed(panel, without_unfinished(panel, dated, saved_on), "in a period that had not ended", log)
    else:
        known_on = pd.Timestamp(iso(sample.as_of or last_report))
        panel = replace(panel, known_on=known_on, max_delay=table.options.max_delay)
    return _Read(panel, dated.table, cases)


def _known_rows(table: Table, as_of: int | None) -> Table:
    name = str(table.options.report_date)
    is_wide = name == "columns" and name not in table.columns
    table = wide.stack_reports(table) if is_wide else table.with_options(report_date=table.find(name))
    return table if as_of is None else report_dates.known_on(table, as_of)


def _date(table: Table, sample: Sample) -> tuple[Dated, str | None]:
    """The rows with their dates; and the column of counts, if the dates were the columns' names."""
    table, cases = wide.stack_calendar(table), None
    if columns := wide.dated_columns(table):
        table, date, cases = wide.stack_dates(table, columns, "cases")
        names: tuple[str, ...] = (date,)
    elif not (names := timeline.find_date_columns(table)):
        raise DataError(
            f"Cannot find the dates in {table.source}, whose columns are {listing(map(repr, table.columns))}. Name "
            "their column with --date. Dates need a day, a week or a month, and a year. If those names look wrong, "
            "give --separator or --header-row."
        )
    if table.options.report_date is None:
        return timeline.date_rows(table, names, sample.span), cases
    dated = timeline.date_rows(table, names, sample.span, None if cases else _imputed_dates(table, names, sample))
    return report_dates.add_report_dates(dated, sample.as_of, sample.span), cases


def _imputed_dates(table: Table, names: tuple[str, ...], sample: Sample) -> Floats | None:
    """In a line list, dates for the cases that have only that of their report."""
    if len(names) > 1 or table.filled(names[0]).all() or names[0] == table.options.report_date:
        return None
    quiet = table.quietly()
    dated = report_dates.add_report_dates(timeline.date_rows(quiet, names, sample.span), None, sample.span)
    if _arrange(dated, None)[1] is not None:
        return None
    return imputed_dates(table, names[0], timeline.row_days(quiet, names)[0], report_dates.report_times(quiet)[0])


def _arrange(dated: Dated, cases: str | None) -> tuple[Dated, str | None, tuple[str, ...], str | None]:
    """The table in long form, with its columns of counts (None for a line list), of regions and of added imports."""
    source, imported = dated.table.source, None
    if cases is None and (found := add_local_and_imported(dated)):
        dated, cases, imported = found
    elif cases is None and (measures := wide.measures_by_region(dated)):
        dated = wide.stack_measures(dated, measures)
    elif cases is None and (columns := wide.region_columns(dated)):
        dated, region, cases = wide.stack_regions(dated, columns, "cases")
        return dated, cases, () if dated.table.options.region else (region,), None
    cases = cases or find_cases_column(dated)
    if cases in dated.names:
        raise OptionError(f"{cases!r} holds the dates of {source}. Name the counts with --cases.")
    spare = [name for name in dated.other_columns if name != cases]
    regions = find_region_columns(dated, spare, line_list=cases is None)
    if taken := [name for name in regions if name not in spare]:
        raise OptionError(f"{taken[0]!r} holds the dates or the counts of {source}. Name another --region.")
    return dated, cases, regions, imported


def _start_when(panel: Panel, test: str, log: Log) -> Panel:
    counts = panel.counts
    columns = panel.columns if "cases" in panel.columns else panel.columns.assign(cases=counts["cases"])
    condition = Condition.parse(test, columns.columns, panel.source)
    if condition.column not in panel.columns:
        log.note(f"{panel.source} has no column 'cases', so {test!r} tests the new counts.")
    holds = pd.Series(condition.holds(columns[condition.column].to_numpy()))
    by_region = holds.groupby(counts.index.codes[0])
    reached = by_region.transform("any").to_numpy()
    if not reached.any():
        raise OptionError(f"The test {test!r} holds on no day of {panel.source}. Give a lower threshold.")
    log.note(f"Each region starts on the first day on which {test}.")
    if not reached.all():
        log.note(f"Left out, since {test} never holds: {listing(counts.index[~reached].unique('region'))}.")
    in_sample = counts["in_sample"] & by_region.cummax().to_numpy()
    return take_rows(replace(panel, counts=counts.assign(in_sample=in_sample)), reached)
