"""What a file's names and title say of its weeks and its year, where its values do not."""

import calendar
import re
from typing import NamedTuple

from rtss.reading.table.table import Table
from rtss.reading.table.vocabulary import folded, unaccented


class _Publisher(NamedTuple):
    """A layout that is known by some of its columns. Its weekly dates on ``weekday`` are as ``dates`` says."""

    columns: set[str]
    numbers: str | None = None
    weekday: int | None = None
    dates: str | None = None


_PUBLISHERS = (
    _Publisher({"geo_value", "time_value"}, "mmwr", calendar.SUNDAY, "starting"),  # Delphi's Epidata
    _Publisher({"region type", "year", "week"}, "mmwr"),  # The CDC's FluView
    _Publisher({"year", "week", "ilitotal"}, "mmwr"),
    _Publisher({"metric", "metric_value"}, "iso", calendar.MONDAY, "starting"),  # UKHSA's dashboard
    _Publisher({"viruslast", "anteil_bev"}, None, calendar.WEDNESDAY, "ending"),  # AMELAG's weekly means
)
# The Americas' epidemiological weeks run from Sunday. Europe and Japan number theirs as ISO does.
_WORDS = {
    "iso": r"(?<![a-z])(iso|kw)|woche|semaine|settimana|vecka|(?<![a-z])uge|週",
    "mmwr": r"mmwr|epi\w*\W*(week|wk)|semanas?\W*epi|(?<![a-z])(ew|se)(?![a-z])",
}


def _publishers(table: Table) -> list[_Publisher]:
    names = {folded(name) for name in table.columns}
    return [publisher for publisher in _PUBLISHERS if publisher.columns <= names]


def named_numbering(table: Table, name: str) -> str | None:
    """``iso`` or ``mmwr``, if the column's name, the layout, the labels or the title says how weeks are numbered."""

    def said_in(text: str) -> str | None:
        text = unaccented(folded(text)).replace("_", " ")
        return next((system for system, words in _WORDS.items() if re.search(words, text)), None)

    layout = next((publisher.numbers for publisher in _publishers(table)), None)
    labels = "iso" if table.share(name, table.cells.matching(r"^\d+-?W\d\d$")) > 0.5 else None
    # In running text, such as a Spanish title, 'se' is no abbreviation.
    title = re.sub(r"(?i)\bse\b", "", table.title)
    return said_in(name) or layout or labels or said_in(title)


def published_weeks(table: Table, weekdays: set[int]) -> str | None:
    """``starting`` or ``ending``, if the layout is a known one whose dates on this weekday are so."""
    return next((publisher.dates for publisher in _publishers(table) if {publisher.weekday} == weekdays), None)


def given_year(table: Table) -> int | None:
    """The year of a file whose rows have none: that of ``year``, or else the only one in its title."""
    years = set(re.findall(r"(?<![\d.,])(?:19|20)\d\d(?!\d)", table.title))
    if table.options.year is None and len(years) == 1:
        table.log.note(f"The year is read from the title, as {min(years)}; --year overrides it.")
        return int(min(years))
    return table.options.year
