"""Rows of cells into a table: which row is the header, and what lies above it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from rtss.errors import DataError, OptionError
from rtss.reading.table.cells import EMPTY, Cells, Codes, Mask
from rtss.reading.table.days import number_days
from rtss.reading.table.limits import check_shape
from rtss.reading.table.log import counted, quoted
from rtss.reading.table.table import Origin, Table
from rtss.reading.table.vocabulary import says
from rtss.runtime.arrays import Integers

_SEARCHED_ROWS = 100
_ROLES = (("date", "day", "week"), ("place", "place code"), ("cases", "positive"), ("events",))


@dataclass(frozen=True)
class Grid:
    """Rows of any length, end to end in ``codes``."""

    cells: Cells
    codes: Codes
    lengths: Integers
    separator: str | None = None

    def block(self, rows: Integers, width: int) -> Codes:
        """Some rows, cut or padded to one width."""
        starts, lengths = (np.cumsum(self.lengths) - self.lengths)[rows], self.lengths[rows]
        block = np.zeros((len(rows), width), dtype=np.int32, order="F")
        for column in range(width):
            present = lengths > column
            block[present, column] = self.codes[starts[present] + column]
        return block

    def used_lengths(self) -> Integers:
        """Each row's length up to its last filled cell."""
        starts, used = np.cumsum(self.lengths) - self.lengths, self.lengths.copy()
        rows = np.flatnonzero(used)
        while len(rows := rows[self.codes[starts[rows] + used[rows] - 1] == EMPTY]):
            used[rows] -= 1
            rows = rows[used[rows] > 0]
        return used


def to_table(grid: Grid, origin: Origin) -> Table:
    check_shape(1, int(grid.lengths.max(initial=0)), origin.source)
    used = grid.used_lengths()
    rows = np.flatnonzero(used)
    if not len(rows):
        raise DataError(f"{origin.source} is empty. Export or download it again.")
    head = grid.block(rows[:_SEARCHED_ROWS], int(used[rows[:_SEARCHED_ROWS]].max()))
    position = _header_position(head, rows, grid.cells, origin)
    header, body = rows[position], rows[position + 1 :]
    if not len(body):
        raise DataError(f"{origin.source} has a header but no rows below it. Export or download it again.")
    if position:
        title = quoted(grid.cells.text(head[0][head[0] != EMPTY][0]))
        origin.log.note(f"The header is row {header + 1}; left out above it: {counted(position, 'row')}, {title}.")

    width = int(grid.lengths[header] if grid.separator else used[rows[position:]].max())
    check_shape(len(body), width, origin.source)
    above = grid.block(rows[max(position - 1, 0) : position + 1], width)
    names = _names(*(grid.cells.listed(row) for row in above[::-1]))
    numbered = _has_row_names(grid, body, width)
    block = grid.block(body, width + numbered)[:, int(numbered) :]
    repeats = (block == above[-1]).all(axis=1)
    if repeats.all():
        raise DataError(f"{origin.source} has only its header, repeated. Export or download it again.")
    if repeats.any():
        origin.log.note(f"Left out: {counted(repeats.sum(), 'row')} repeating the header.")
    columns = {
        name or f"column {number}": codes
        for number, (name, codes) in enumerate(zip(names, block.T, strict=True), 1)
        if name or codes.any()
    }
    long_rows = body[used[body] > width + numbered] + 1
    short_rows = body[grid.lengths[body] < used[header]] + 1
    heading = " ".join(grid.cells.listed(head[:position][head[:position] != EMPTY]))
    table = Table(grid.cells, columns, body + 1, grid.separator, long_rows, short_rows, title=heading, **vars(origin))
    return table.take(~repeats)


def distinct_names(names: list[str]) -> list[str]:
    """Names in which a repeat has a number, as in 'cases (2)'."""
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        seen[name] += 1
        result.append(f"{name} ({seen[name]})" if name and seen[name] > 1 else name)
    return result


def _names(header: list[str], above: list[str] | None = None) -> list[str]:
    """The header's names. A row of groups above it fills its blanks and tells its repeats apart."""
    if above and sum(map(bool, above)) > 1:
        groups = [next(filter(None, above[column::-1]), "") for column in range(len(above))]
        uses = Counter(header)
        header = [
            over if not name else f"{group} {name}".strip() if uses[name] > 1 else name
            for name, over, group in zip(header, above, groups, strict=True)
        ]
    return distinct_names(header)


def _has_row_names(grid: Grid, body: Integers, width: int) -> bool:
    """R's write.table numbers the rows in a first column that has no field in the header."""
    if not (grid.lengths[body] == width + 1).all():
        return False
    return bool((grid.cells.numbers(".")[grid.block(body, 1)[:, 0]] == np.arange(1, len(body) + 1)).all())


def _header_position(head: Codes, rows: Integers, cells: Cells, origin: Origin) -> int:
    if (given := origin.options.header_row) is not None:
        if given - 1 not in rows:
            raise OptionError(f"Row {given} of {origin.source} is empty or absent. Give another --header-row.")
        return int(np.searchsorted(rows, given - 1))
    filled = (head != EMPTY).sum(axis=1)
    has_values = np.asarray(cells.is_value[head].any(axis=1))
    if not has_values.any():
        return int(np.argmax(filled >= 0.8 * filled.max()))
    last = int(np.flatnonzero(has_values)[-1])
    widest = filled[has_values].max()
    scores = {}
    for row in range(last):
        if 2 * filled[row] < widest:
            continue
        if _heads_dated_columns(head, row, cells):
            return row
        if not has_values[row] or _names_the_date_below(head[row], head[row + 1], cells):
            labels = [text for text in cells.listed(head[row]) if len(text) < 40 and not text.endswith(":")]
            roles = sum(any(says(label, *role) for label in labels) for role in _ROLES)
            scores[row] = (filled[row] >= min(0.8 * widest, widest - 1), roles, has_values[row + 1], filled[row])
    if scores:
        return max(scores, key=scores.__getitem__)
    if len(head) > 1 and (cells.is_date[head[0]] & cells.is_date[head[1]]).any():
        raise DataError(
            f"{origin.source} has no header: row {rows[0] + 1} already holds a date. Add a first row that names "
            "the columns, such as date,region,cases, or give --header-row."
        )
    return int(np.argmax(filled >= 0.8 * widest))


def date_headings(codes: Codes, cells: Cells) -> Mask:
    """Which cells of a header are dates. Numbers count only in a run of days or weeks."""
    spelled = cells.is_date[codes] | cells.is_week[codes]
    days = number_days(cells.numbers(".")[codes])
    steps = np.abs(np.diff(days[~np.isnan(days)]))
    if len(steps) > 1 and np.isin(steps, (1, 7)).mean() > 0.7:
        return np.asarray(spelled | ~np.isnan(days))
    return np.asarray(spelled)


def _heads_dated_columns(head: Codes, row: int, cells: Cells) -> bool:
    """Dates above numbers. In a table of policies a row of dates has more dates about it, or only zeros."""
    dated = date_headings(head[row], cells)
    if dated.sum() < 2 or (cells.is_number[head[row]] & ~dated).any():
        return False
    above, below = head[max(row - 1, 0) : row, dated], head[row + 1 :, dated]
    if cells.is_date[below].any() or cells.is_date[above].sum() > 1:
        return False
    is_first = not cells.is_value[head[:row]].any() and not (head[:row] != EMPTY).all(axis=1).any()
    return bool((cells.numbers(".")[below] > 0).any() or (cells.is_number[below].any() and is_first))


def _names_the_date_below(row: Codes, below: Codes, cells: Cells) -> bool:
    """A header can hold numbers, such as the codes of regions."""
    over_dates = row[cells.is_date[below] & ~cells.is_value[row]]
    return any(says(text, "date", "day", "week") for text in cells.listed(over_dates))
