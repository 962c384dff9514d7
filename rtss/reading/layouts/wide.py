"""Wide tables into long ones."""

import re
from dataclasses import replace
from itertools import compress

import numpy as np
import pyarrow as pa

from rtss.errors import DataError, listing
from rtss.reading.dates.dated import Dated
from rtss.reading.dates.months import labelled_months
from rtss.reading.dates.timeline import note_left_out
from rtss.reading.formats.header import date_headings, distinct_names
from rtss.reading.layouts.count_column import is_serial_number
from rtss.reading.layouts.regions import is_place
from rtss.reading.table.cells import EMPTY, encode
from rtss.reading.table.date_spellings import month_number
from rtss.reading.table.log import counted
from rtss.reading.table.numbers import holds_fractions
from rtss.reading.table.table import Table, group_count
from rtss.reading.table.vocabulary import (
    COUNTED,
    NEW_IN_A_PLACE,
    UNKNOWN,
    folded,
    is_total,
    is_whole,
    meanings,
    names_replicates,
    says,
    says_only,
)

_CALENDAR = ("date", "day", "week", "month", "year", "season", "fortnight")
_MEASURES = ("cases", "positive", "events", "imported", "rate", "concentration", "population", "pathogen")
_CALENDAR_HEADINGS = {
    "year": r"((?:19|20)\d\d)",
    "season": r"((?:19|20)\d\d ?[-/–] ?(?:\d\d){1,2})",
    "week": r"(?i)(?:w|wk|week|kw|se|ew|semana|semaine|settimana|woche|第|(?=\d+週))[ _]?(\d\d?)(?:週(?: 報告数?)?)?",
    "month": r"([^\W\d_]{3,10})",
}
_DELAY_HEADING = re.compile(
    r"(?i)((?:[dtwx]|days?|weeks?|delay|lag|value)?[ _.+]?)(>?)((?:(?<=[ _])-)?\d{1,3})\+?([ _]?(?:[dw]|days?|weeks?)?)"
)


def dated_columns(table: Table) -> list[str]:
    """The columns whose names are dates, if that is the table's layout."""
    if table.options.layout not in (None, "wide-dates"):
        return []
    names = list(table.columns)
    found = [name for name, dated in zip(names, date_headings(*encode(pa.array(names))), strict=True) if dated]
    if len(found) < 2 and (months := ~np.isnan(labelled_months(names)) & ~np.char.isdecimal(names)).sum() > 2:
        found = list(compress(names, months))
    if table.options.layout and not found:
        raise DataError(f"No column of {table.source} is named by a date. Check --layout, or give --header-row.")
    if table.options.layout:
        return found
    # Beside a column of dates, numbers such as 36001 and 36002 are the codes of regions.
    has_dates = any(table.is_dates(name) for name in names[:3])
    return found if len(found) > 1 and not (has_dates and found[0].isdecimal()) else []


def stack_dates(table: Table, names: list[str], value_name: str) -> tuple[Table, str, str]:
    """A table with a column for each date as a long one, with the names of its dates and of its values."""
    table.options.refuse(("date", "cases"), f"{table.source} has a column for each date")
    repeated = [name for name in names if f"{name} (2)" in table.columns]
    if repeated:
        raise DataError(f"{table.source} has two columns for {repeated[0]}. Correct the heading, or remove one.")
    every = list(table.columns)
    for name in (set(every) - set(names)) & set(every[every.index(names[0]) :]):
        if re.fullmatch(r"\d+[-/.]+\d+[-/.\d]*", name):
            raise DataError(f"The heading {name!r} in {table.source} is among the dates, but is not one. Correct it.")
    table = _without_footnotes(table, names)
    table.log.note(f"The table is wide, with {counted(len(names), 'date')} as columns.")
    return stack(table, names, "date", value_name)


def _without_footnotes(table: Table, names: list[str]) -> Table:
    """Without the rows above and below those that have numbers in these columns, and without a last row of totals."""
    others = [name for name in table.columns if name not in names]
    has_numbers = np.any([table.cells.is_number[table.columns[name]] for name in names], axis=0)
    if not has_numbers.any():
        raise DataError(f"The dated columns of {table.source} hold no counts. Check the file, or give --header-row.")
    keep = has_numbers | (np.maximum.accumulate(has_numbers) & np.maximum.accumulate(has_numbers[::-1])[::-1])
    last = int(np.flatnonzero(has_numbers)[-1])
    keep[last] = has_numbers.sum() < 2 or not _is_total_row(table, last, others)
    note_left_out(table, ~keep, "totals or no counts")
    return table.keep(keep, "in footnotes and totals")


def stack_calendar(table: Table) -> Table:
    """A table with a column for each year, season, week or month as a long one, as its options then say; or itself."""
    if table.options.layout or table.options.date or table.options.cases:
        return table
    plain = [name for name in table.columns if not re.fullmatch(_CALENDAR_HEADINGS["week"], name)]
    in_rows = {part for part in _CALENDAR for name in plain if says_only(name, part, "amount") and says(name, part)}
    for part, pattern in _CALENDAR_HEADINGS.items():
        found = {name: match[1] for name in table.columns if (match := re.fullmatch(pattern, name))}
        found = {name: key for name, key in found.items() if part != "month" or month_number(key) > 0}
        needs = {"week", "month"} if part in ("year", "season") else {"year", "season"}
        if len(found) > 1 and in_rows & needs and not in_rows & {"date", "day", part}:
            table.log.note(f"The table is wide, with {counted(len(found), part)} as columns.")
            table, _, cases = stack(table, list(found), part, "cases", list(found.values()))
            return table.take(table.filled(cases)).with_options(cases=cases, layout="long")
        if part in ("week", "month") and len(found) > 2 and not in_rows and not any(map(table.is_dates, table.columns)):
            table.log.note(f"The table is wide, with {counted(len(found), part)} as columns.")
            # The headings say how the weeks are numbered, and IDWR has a rate beside each week's count.
            kept = {name: codes for name, codes in table.columns.items() if "定当" not in name}
            table = replace(table, columns=kept, title=f"{table.title} {next(iter(found))}")
            table = _without_footnotes(table, list(found))
            table, key, cases = stack(table, list(found), part, "cases", list(found.values()))
            return table.with_options(date=(key,), cases=cases, layout="long")
    return table


def delay_columns(table: Table) -> dict[str, int]:
    """The columns of a wide reporting triangle, such as d0, d1, d2, with their delays; none if it is not one."""
    families: dict[tuple[str, str], dict[str, int]] = {}
    for name in table.columns:
        if found := _DELAY_HEADING.fullmatch(name):
            families.setdefault((found[1], found[4]), {})[name] = int(found[3]) + (found[2] == ">")
    delays = max(families.values(), key=len, default={})
    is_run = len(delays) > 2 and -1 <= min(delays.values()) <= 1 and (np.diff(sorted(delays.values())) == 1).all()
    return delays if is_run else {}


def stack_reports(table: Table) -> Table:
    """A table with a column for each report date or each delay as a long one, which its options then describe."""
    if names := dated_columns(table):
        table, report, cases = stack(table, names, "report_date", "cases")
    elif delays := delay_columns(table):
        in_weeks = re.search(r"week|(?<![a-z])wk?(?![a-z])", next(iter(delays)), re.IGNORECASE)
        key = "delay in weeks" if in_weeks else "delay"
        table, report, cases = stack(table, list(delays), key, "cases", [str(delay) for delay in delays.values()])
    else:
        raise DataError(
            f"The columns of {table.source} are named neither by dates nor by delays, such as d0, d1, d2. "
            "Give --report-date the name of the column that says when each row was reported."
        )
    table.options.refuse(["cases"], f"{table.source} has a column for each report")
    return table.take(table.filled(cases)).with_options(report_date=report, cases=cases, layout="long")


def _is_total_row(table: Table, row: int, labels: list[str]) -> bool:
    codes = (table.columns[name] for name in labels)
    return any(is_total(table.cells.text(column[row])) and (column == column[row]).sum() == 1 for column in codes)


def stack_regions(dated: Dated, names: list[str], value_name: str) -> tuple[Dated, str, str]:
    """A table with a column for each region as a long one, with the names of its regions and of its values."""
    dated.table.log.note(f"The table is wide, with {counted(len(names), 'region')} as columns: {listing(names, 3)}.")
    table, region, value = stack(dated.table, names, "region", value_name)
    return replace(dated.take(np.repeat(np.arange(len(dated.days)), len(names))), table=table), region, value


def measures_by_region(dated: Dated) -> dict[str, dict[str, str]]:
    """For columns such as Cases_Guinea and Deaths_Guinea, each measure's column by region; none in other tables."""
    table, options = dated.table, dated.table.options
    measures: dict[str, dict[str, str]] = {}
    plain = []
    for name in dated.other_columns:
        if (parts := _measure_and_region(name)) and (table.is_numeric(name) or not table.filled(name).any()):
            measures.setdefault(parts[0], {})[parts[1]] = name
        elif says(name, "cases", "positive") and table.is_numeric(name):
            plain.append(name)
    measures = {measure: columns for measure, columns in measures.items() if len(columns) > 1}
    if options.layout == "wide-regions" or not measures:
        return measures
    regions = {region for columns in measures.values() for region in columns}
    has_cases = not plain and any(says(measure, "cases", "positive", "rate") for measure in measures)
    wanted = folded(options.cases) in map(folded, measures) if options.cases else has_cases
    is_wide = wanted and not options.layout and options.region in ((), ("none",)) and _has_a_row_a_day(dated)
    return measures if is_wide and np.mean([_looks_like_a_place(name) for name in regions]) > 0.7 else {}


def _measure_and_region(name: str) -> tuple[str, str] | None:
    """The longest end of a name that names a measure, and the rest."""
    splits = []
    for cut in re.finditer(r"[\s_.:(-]+", name):
        head, tail = name[: cut.start()], name[cut.end() :].removesuffix(")")
        if not (head.casefold().endswith("new") and re.search(NEW_IN_A_PLACE, f"new {tail}".casefold())):
            splits += [(head, tail), (tail, head)]
    splits = [
        (measure, region)
        for measure, region in splits
        if region and says(measure, "cases", "positive", "events", "rate")
        if says_only(measure, *COUNTED, "amount", "rate") and not re.search(r"(^|[\W_])[A-Z]{2}($|[\W_])", measure)
    ]
    return max(splits, key=lambda split: len(split[0]), default=None)


def _looks_like_a_place(name: str) -> bool:
    """Places have capitals, and words that mean nothing else; or they are short codes."""
    if len(name) <= 3 and name.isupper():
        return len(name) > 1 and not is_whole(name)
    return not name.islower() and says(name, UNKNOWN, "place") and not says(name, "pathogen", "stratum", "imported")


def stack_measures(dated: Dated, measures: dict[str, dict[str, str]]) -> Dated:
    """Such a table with a row for each region and day and a column for each measure, as its options then say."""
    table, regions = dated.table, list(dict.fromkeys(region for columns in measures.values() for region in columns))
    table.log.note(
        f"The table is wide, with {listing(map(repr, measures))} for {counted(len(regions), 'region')}: "
        f"{listing(regions, 3)}."
    )
    codes, table = table.with_texts(regions)
    stacked = {name for columns in measures.values() for name in columns.values()}
    long = dated.take(np.repeat(np.arange(len(table)), len(regions)))
    columns = {name: column for name, column in long.table.columns.items() if name not in stacked}
    region, *names = distinct_names([*columns, "region", *measures])[len(columns) :]
    columns[region], absent = np.tile(codes, len(table)), np.full(len(table), EMPTY, np.int32)
    for name, own in zip(names, measures.values(), strict=True):
        table.log.sources[name] = list(own.values())
        columns[name] = np.column_stack([table.columns[own[at]] if at in own else absent for at in regions]).ravel()
    table = replace(long.table, cells=table.cells, columns=columns)
    cases = table.options.cases or (names[0] if len(names) == 1 else None)
    return replace(long, table=table.with_options(layout="long", cases=cases, region=table.options.region or (region,)))


def _has_a_row_a_day(dated: Dated) -> bool:
    return group_count(dated.days, dated.report_days) > 0.9 * len(dated.table)


def stack(
    table: Table, names: list[str], key_name: str, value_name: str, keys: list[str] | None = None
) -> tuple[Table, str, str]:
    """These columns as one of values, beside one of their names or ``keys``; and the names that the two take."""
    codes, table = table.with_texts(keys or names)
    if key_name != "region":
        table.log.unread |= {name: table.columns[name] for name in _siblings(table, names)}
    stacked = set(names)
    columns = {name: np.repeat(column, len(names)) for name, column in table.columns.items() if name not in stacked}
    *_, key_name, value_name = distinct_names([*columns, key_name, value_name])
    table.log.sources[value_name] = names
    columns[key_name] = np.tile(codes, len(table))
    columns[value_name] = np.column_stack([table.columns[name] for name in names]).ravel()
    rows = np.repeat(table.rows, len(names))
    return replace(table, columns=columns, rows=rows, headings=key_name), key_name, value_name


def _siblings(table: Table, names: list[str]) -> list[str]:
    """The columns of numbers that stand among these, or are named like them, and are not among them."""
    every, prefix = list(table.columns), re.split(r"[-\d]", names[0])[0]
    among = set(every[every.index(names[0]) : every.index(names[-1])])
    others = set(every) - set(names)
    alike = (
        name for name in every if name in others and (name in among or (len(prefix) > 3 and name.startswith(prefix)))
    )
    return [
        name for name in alike if table.is_numeric(name) and not says(name, "total", "rate", "code", *_CALENDAR[3:])
    ]


def region_columns(dated: Dated) -> list[str]:
    """The columns that are regions, if that is the table's layout."""
    table, options = dated.table, dated.table.options
    if not (options.layout or options.cases) and (delays := delay_columns(table)):
        latest = table.take(dated.days == dated.days.max())
        if latest.filled(min(delays, key=delays.__getitem__)).any() and not latest.filled(list(delays)[-1]).any():
            raise DataError(
                f"{table.source} is a reporting triangle, with a column for each delay ({listing(delays, 3)}). "
                "Give --report-date columns."
            )
    numeric = [name for name in dated.other_columns if _may_be_a_region(table, name)]
    names_regions = options.region not in ((), ("none",))
    if options.layout == "wide-regions":
        options.refuse(["cases", *["region"] * names_regions], f"{table.source} has a column for each region")
        if not numeric:
            raise DataError(f"{table.source} has no columns of counts. Check --layout and --header-row.")
        return numeric
    if options.layout or options.cases or names_regions or len(numeric) < 2:
        return []
    # Longer words only: ID, DE and POS are as likely to be regions.
    words = [name for name in numeric if len(name) > 3 or not name.isascii()]
    measures = [name for name in words if says(name, *_MEASURES, "cumulative", "week", "year")]
    if 6 * len(measures) < len(numeric):
        # Among many places one may be named like Test Valley.
        measures = [name for name in measures if says(name, "cases", "positive") or not says(name, UNKNOWN)]
    measures += [name for name in words if says(name, "level", "indicator", "limit") and name.islower()]
    unknown = [name for name in numeric if says(name, UNKNOWN, "place") or not meanings(name) or len(name) <= 3]
    has_places = any(
        is_place(table, name) and table.varies(name) for name in dated.other_columns if name not in numeric
    )
    is_wide = not measures and not has_places and 2 * len(unknown) > len(numeric)
    if not is_wide or not _has_a_row_a_day(dated):
        return []
    # Regions hold the same measure, so fractions beside whole numbers are covariates.
    if len(numeric) < 6 and len({holds_fractions(table, name) for name in numeric}) > 1:
        return []
    odd = [name for name in numeric if len(name) > 3 and (name.islower() or re.fullmatch(r"[A-Z]+\d[A-Z]\w*", name))]
    if odd and (len(numeric) < 6 or any(re.search(r"\d", name) for name in odd)):
        table.log.warn(
            f"{listing(map(repr, numeric))} are read as regions. If they are not, name the counts with --cases."
        )
    return numeric


def _may_be_a_region(table: Table, name: str) -> bool:
    if table.filled(name).any() and not table.share(name, table.cells.is_number):
        return False
    is_abbreviation = name.isupper() and len(name) == 2 and not is_serial_number(table, name)
    indices = (*_CALENDAR, "code", *("delay", "revised") * (not name.isupper()))
    is_index = (says(name, *indices) and says_only(name, *indices, "amount")) or names_replicates(name)
    return is_abbreviation or not is_index
