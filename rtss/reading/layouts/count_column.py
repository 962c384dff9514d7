"""Which column holds the counts or the rates, or whether each row is a case."""

import re

import numpy as np

from rtss.errors import DataError, listing
from rtss.reading.dates.dated import Dated
from rtss.reading.dates.report_dates import report_options, unnamed_report_dates
from rtss.reading.layouts.regions import is_place
from rtss.reading.layouts.site_columns import named_flow, named_sites
from rtss.reading.table.columns import yes_or_no
from rtss.reading.table.log import as_typed, quoted
from rtss.reading.table.numbers import holds_fractions
from rtss.reading.table.table import Table, group_count, group_numbers
from rtss.reading.table.vocabulary import (
    folded,
    is_remark,
    meanings,
    named_kind,
    names_care,
    names_counts,
    names_rate,
    names_replicates,
    says,
    says_only,
    unknown_words,
)

_NOT_CASES = (
    "events",
    "imported",
    "level",
    "population",
    "code",
    "place code",
    "stratum",
    "policy",
    "month",
    "year",
    "delay",
    "limit",
    "site",
)
_NOT_COUNTS = (*_NOT_CASES[2:], "date", "day", "week", "fortnight", "season", "person", "onset")
_NO_CASE = r"(?i)^(negativ[eoa]?|discarded|descartado|not (a case|detected)|non-case|ruled out)$"


def find_cases_column(dated: Dated) -> str | None:
    """The column of counts, or None for a line list."""
    table, options = dated.table, dated.table.options
    if options.layout == "line-list":
        options.refuse(("cases", "counts", "gaps", "sum_rows"), "each row of a line list is one case")
        return None
    if options.cases is not None:
        return table.find(options.cases)
    numeric = [name for name in dated.other_columns if table.is_numeric(name) and not is_serial_number(table, name)]
    numeric = [
        name for name in numeric if folded(name) != folded(options.denominator or "") and not names_replicates(name)
    ]
    numeric = [name for name in numeric if name not in (*named_sites(table), named_flow(table))]
    named = [name for name in numeric if says(name, "cases", "positive") or _names_bare_counts(name)]
    named = [name for name in named if not says(name, *_NOT_CASES)]
    measured = [name for name in numeric if says(name, "concentration") and not says(name, "level", "limit", "site")]
    # 'pcr' and 'n' stand for the cases only where nothing is measured.
    if measured and not any(says(name, "cases") or meanings(name) == ("positive",) for name in named):
        return _best_cases_column(table, measured)
    # Beside a rate, 'n' is as likely to count its sites or its tests.
    if [name.casefold() for name in named] == ["n"] and any(
        (names_rate(name) or holds_fractions(table, name)) and not says(name, *_NOT_COUNTS) for name in numeric
    ):
        raise _cannot_tell(dated, numeric)
    if named:
        return _best_cases_column(table, named)
    for name in dated.other_columns:
        if (
            says(name, "cases")
            and says_only(name, "cases", "new", "cumulative", "total")
            and not table.is_numeric(name)
        ):
            return name
    unexplained = [name for name in numeric if not is_place(table, name) and not says(name, *_NOT_COUNTS)]
    if options.layout is None and not options.counts and _is_line_list(dated, unexplained):
        return None
    if len(unexplained) == 1 and (names_care(unexplained[0]) or not says(unexplained[0], "events", "imported")):
        return unexplained[0]
    if unexplained and all(map(names_rate, unexplained)):
        return _best_cases_column(table, unexplained)
    raise _cannot_tell(dated, numeric)


def _cannot_tell(dated: Dated, numeric: list[str]) -> DataError:
    table = dated.table
    found = f"Columns of numbers: {listing(map(repr, numeric), 20)}." if numeric else "No column holds numbers."
    if not dated.report_column and (pairs := unnamed_report_dates(dated)):
        found += f" If it holds several reports of each day, give {report_options(table, *pairs[0][:2])}."
    return DataError(
        f"Cannot tell which column of {table.source} holds the cases. {found} Name one with --cases; or give "
        "--layout line-list if each row is a case, or --layout wide-regions if each column is a region."
    )


def _names_bare_counts(name: str) -> bool:
    return says_only(name, "amount", "new", "cumulative", "total", "indicator") and not says_only(name, "indicator")


def is_serial_number(table: Table, name: str) -> bool:
    """'Case number' or 'No' counts the rows, and is no count."""
    values = table.numbers(name)
    is_run = len(values) > 3 and np.mean(np.diff(np.sort(values)) == 1) > 0.8
    return is_run and (says(name, "code", "amount") or name.casefold() == "case")


def _best_cases_column(table: Table, named: list[str]) -> str:
    known = {name: table.filled(name).sum() for name in named}

    def is_only_disease(name: str) -> bool:
        """'Dengue cases' are all the cases, unless another column is named as cases too."""
        return says(name, "pathogen") and [other for other in named if says(other, "cases")] == [name]

    def rank(name: str) -> tuple[int, ...]:
        is_cases, kind = says(name, "cases"), named_kind(name) or ("cumulative" if says(name, "total") else None)
        usual = {(True, "new"): 0, (True, None): 1, (False, "new"): 2, (True, "cumulative"): 3, (False, None): 4}
        return (
            5 * known[name] < max(known.values()),
            says(name, "rate", "smooth"),
            says(name, "smooth"),
            not says(name, "cases", "positive"),
            unknown_words(name) - is_only_disease(name),
            usual.get((is_cases, kind), 5),
            "weekly" in name.casefold(),
            re.sub(r"[\W\d_]", "", name.casefold()) != "cases",
            not says_only(name, "cases", "amount"),
        )

    best, *others = sorted(named, key=rank)
    # A qualifier that is not understood may mark a part of the cases, as 'imported' or 'female' does.
    tied = [name for name in others if rank(name) == rank(best)]
    if names_rate(best) and (unknown_words(best) or says(best, "events")):
        # Such rates are as a rule those of different diseases.
        tied = [name for name in others if rank(name)[:3] == rank(best)[:3]]
    if tied:
        parts = [best, *tied]
        rest = [name for name in table.columns if name not in parts and table.is_numeric(name)]
        if total := next((name for name in rest if _is_sum_of(table, name, parts)), None):
            table.log.note(f"{total!r} is the sum of {listing(map(repr, parts), 3)}; --cases chooses one of those.")
            return total
        rest = [name for name in rest if not says(name, "code", "place code", "year", "month")]
        raise DataError(
            f"Several columns of {table.source} may hold the cases: {listing(map(repr, parts))}. Name one with "
            "--cases, or give --layout wide-regions if each is a region."
            + f" Other columns of numbers: {listing(map(repr, rest), 12)}."
            * bool(rest)
        )
    if others := [name for name in others if names_rate(name) <= names_rate(best) and not says(name, "smooth")]:
        table.log.note(f"--cases chooses other counts than {best!r}, such as {listing(map(repr, others), 3)}.")
    return best


def _is_sum_of(table: Table, name: str, parts: list[str]) -> bool:
    """A total may be a little more than its parts, by the cases of unknown age."""
    whole, summed = np.nan_to_num(table.numbers(name)), np.nansum([table.numbers(part) for part in parts], axis=0)
    return bool(np.mean(whole >= summed) > 0.9 and np.abs(whole - summed).sum() < 0.05 * summed.sum())


def _is_line_list(dated: Dated, unexplained: list[str]) -> bool:
    """Rows are cases if no column can be a count, and the number of rows varies from day to day."""
    table = dated.table
    has_persons = any(says(name, "person", "onset") for name in table.columns) or any(
        says(name, "stratum") and not says(name, "rate") for name in table.columns
    )
    unexplained = [
        name for name in unexplained if not says(name, "imported", "events") or yes_or_no(table, name) is None
    ]
    if any(names_counts(name) for name in unexplained) or (unexplained and not (has_persons and _has_row_ids(dated))):
        return False
    places = [table.columns[name] for name in dated.other_columns if is_place(table, name)]
    per_day = np.bincount(group_numbers(dated.days, *places))
    # Of five cases a day for weeks, some two are reported together. In a triangle that lacks its counts, none are.
    is_triangle = (per_day >= 5).sum() >= 20 and group_count(dated.days, dated.report_days, *places) == len(table)
    varies = np.bincount(per_day).max() < 0.9 * len(per_day)
    return bool((varies and not is_triangle) or (has_persons and _has_row_ids(dated)))


def _has_row_ids(dated: Dated) -> bool:
    columns = (dated.table.columns[name] for name in dated.other_columns if says(name, "code", "amount"))
    return any(group_count(codes) == len(codes) for codes in columns)


def note_statuses(dated: Dated) -> None:
    """Every row of a line list is counted, which a user may not want of suspected or discarded cases."""
    table = dated.table
    no_case = table.cells.matching(_NO_CASE)
    for name in dated.other_columns:
        if (rows := no_case[table.columns[name]]).any():
            label = table.cells.text(table.columns[name][rows][0])
            table.log.warn(
                f"Every row is counted as a case, even the {rows.sum():,} whose {name!r} is {quoted(label)}. "
                f"Leave them out with --where {as_typed(f'{name}!={label}')}."
            )
        labels = table.distinct(name) if says(name, "indicator") and not table.is_numeric(name) else []
        if 1 < len(labels) < 10 and not any(map(is_remark, labels)):
            table.log.note(
                f"Rows of every {name!r} are counted: {listing(map(quoted, labels))}. "
                f"--where {as_typed(f'{name}={next(filter(None, labels))}')} keeps one kind."
            )
