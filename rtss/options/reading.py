"""Every option of reading, declared once for ``read_panel``, the command line and the manual."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, Literal, TypedDict

from rtss.options.declaring import Option, option_in

_usual = partial(Option, heading="Reading")
_rare = partial(Option, heading="Reading, where the file is ambiguous")
_MANY = list[str]
Names = str | Sequence[str] | None


class Reading(TypedDict, total=False):
    """The keywords of ``read_panel``."""

    date: Annotated[
        Names,
        _usual("date", "The column of dates; or the year and week; or the year, month and day.", "COL", typed=_MANY),
    ]
    region: Annotated[
        Names, _usual("region", "The columns that make a region, or none. Finer places are summed.", "COL", typed=_MANY)
    ]
    cases: Annotated[str | None, _usual("cases", "The column of counts or rates.", "COL")]
    counts: Annotated[Literal["new", "cumulative"] | None, _usual("counts", "New counts, or running totals.")]
    measure: Annotated[
        Literal["count", "rate"] | None,
        _usual("measure", "A rate is proportional to infections on any scale: per 100,000, a share, a viral load."),
    ]
    denominator: Annotated[
        str | None, _usual("denominator", "The visits, tests or people behind a rate. Counts are divided by it.", "COL")
    ]
    site: Annotated[
        Names,
        _usual(
            "site",
            "Plants, laboratories or hospitals within a region, which may come and go; or none.",
            "COL",
            typed=_MANY,
        ),
    ]
    flow: Annotated[str | None, _usual("flow", "The flow that turns a concentration into a load, or none.", "COL")]
    where: Annotated[Names, _usual("where", "Keep rows, as in 'COL=VALUE' or 'fips<60'.", "TEST", typed=_MANY)]
    only: Annotated[Names, _usual("only", "Keep this region.", "REGION", typed=_MANY)]
    start: Annotated[Any, _usual("start", "The first day of the sample. Earlier rows still feed differences.", "DATE")]
    end: Annotated[Any, _usual("end", "The last day; nothing later is used.", "DATE")]
    start_when: Annotated[str | None, _usual("start_when", "Start each region on the first day of 'COL>=N'.", "TEST")]
    exclude: Annotated[Any, _usual("exclude", "A table of regions and dates whose counts are left out.", "FILE")]
    join: Annotated[Any, _usual("join", "Add a table's columns by region, by date or by both.", "FILE", typed=_MANY)]
    report_date: Annotated[
        str | None,
        _usual("report_date", "When each row became known; 'columns' if each report or delay has a column.", "COL"),
    ]
    as_of: Annotated[Any, _usual("as_of", "Use only what was known on this day.", "DATE")]
    revisions: Annotated[
        Literal["totals", "changes"] | None,
        _rare("revisions", "Whether a report replaces the earlier ones of its day, or adds to them."),
    ]
    layout: Annotated[
        Literal["long", "wide-dates", "wide-regions", "line-list"] | None,
        _rare("layout", "The table's shape: long, wide-dates, wide-regions or line-list.", "KIND"),
    ]
    rename: Annotated[
        Names, _rare("rename", "Rename a region. Two spellings of one region are merged so.", "OLD=NEW", typed=_MANY)
    ]
    sum_rows: Annotated[
        bool, _rare("sum_rows", "Add up the rows of one region and day; rates are averaged.", default=False, typed=bool)
    ]
    gaps: Annotated[
        Literal["missing", "zero", "later"] | None,
        _rare("gaps", "A day with no new count is missing, zero, or part of a later count.", "KIND"),
    ]
    weeks: Annotated[
        Literal["ending", "starting", "iso", "mmwr"] | None,
        _rare("weeks", "Dates of weeks or fortnights: ending or starting. Week numbers: iso or mmwr.", "KIND"),
    ]
    season_start: Annotated[
        int | None, _rare("season_start", "The week of the year that is week 1 of each season.", "WEEK", typed=int)
    ]
    year: Annotated[int | None, _rare("year", "The year of a file that gives only weeks or months.", "N", typed=int)]
    rolling: Annotated[
        int | None,
        _rare("rolling", "The values are sums or means over so many days; 1 if they are not.", "DAYS", typed=int),
    ]
    max_delay: Annotated[
        int | None, _rare("max_delay", "Leave out what was reported over so many days late.", "DAYS", typed=int)
    ]
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _rare("date_order", "The order of day, month and year.")]
    decimal: Annotated[Literal[".", ","] | None, _rare("decimal", "The decimal mark.")]
    missing: Annotated[Names, _rare("missing", "A text that stands for a missing value.", "TEXT", typed=_MANY)]
    sheet: Annotated[
        str | int | None, _rare("sheet", "A workbook's sheet or an archive's file, by name or number from 1.", "NAME")
    ]
    header_row: Annotated[
        int | None, _rare("header_row", "The row that names the columns, counted from 1.", "N", typed=int)
    ]
    separator: Annotated[str | None, _rare("separator", "What separates the fields, such as ';' or tab.", "CHAR")]
    encoding: Annotated[str | None, _rare("encoding", "The encoding, such as cp1252 or shift-jis.", "NAME")]


DECLARED = {option.keyword: option for option in map(option_in, Reading.__annotations__.values()) if option}
