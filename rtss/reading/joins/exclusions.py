"""The rows of a panel that a table of regions and dates lists."""

from typing import Any

import numpy as np

from rtss.epidemic.panel import ONLY_REGION, Panel, panel_days, region_numbers
from rtss.errors import DataError, listing
from rtss.reading.dates.timeline import find_date_columns, row_days
from rtss.reading.formats.sources import load, source_name
from rtss.reading.joins.keys import match_regions
from rtss.reading.joins.merge import source_and_options
from rtss.reading.layouts.regions import is_place
from rtss.reading.table.cells import EMPTY, Mask
from rtss.reading.table.conditions import keep_where
from rtss.reading.table.log import Log, counted
from rtss.reading.table.table import Origin, Table
from rtss.reading.table.vocabulary import says
from rtss.runtime.arrays import Floats


def listed_days(panel: Panel, item: Any, log: Log) -> Mask:
    """Each row of the table has a date, or a start and an end. With no region, it holds for all."""
    source, options = source_and_options(item)
    name = source_name(source)
    table = keep_where(load(source, Origin(source=name, options=options, log=log.about(name))))
    dates, first, last = _spans(table)
    match = match_regions(table, panel, dates)
    places = match.columns if match else [column for column in table.columns if is_place(table, column)]
    for_all = np.all([np.ones(len(table), bool), *(table.columns[column] == EMPTY for column in places)], axis=0)
    if match is None and panel.regions == [ONLY_REGION] and not any(map(table.varies, places)):
        for_all[:] = True
    days, listed, unused = panel_days(panel), np.zeros(len(panel.counts), bool), []
    keys = match and match.region_keys[region_numbers(panel)]
    for row in range(len(table)):
        own = for_all[row] or (match is not None and keys == match.keys[row])
        found = own & (days >= first[row]) & (days <= last[row])
        listed |= found
        unused += [table.rows[row]] * (not found.any())
    if unused:
        table.log.warn(f"No region and day of {panel.source} is that of row {listing(unused, 5)}.")
    table.log.note(
        f"The counts of {counted(listed.sum(), 'region-day')} are left out, with any report that covers one."
    )
    return listed


def _spans(table: Table) -> tuple[tuple[str, ...], Floats, Floats]:
    ends = [[name for name in table.columns if table.is_dates(name) and says(name, end)] for end in ("start", "end")]
    is_range = all(ends) and not table.options.date
    names = (ends[0][0], ends[1][0]) if is_range else find_date_columns(table)
    if not names:
        raise DataError(f"{table.source} has no dates to leave out. Give it a column 'date', or 'start' and 'end'.")
    spans = []
    for columns in [(name,) for name in names] if is_range else [names, names]:
        spans.append(row_days(table, columns)[0])
        if (bad := np.isnan(spans[-1])).any():
            raise DataError(f"In {table.source}, {table.cite(columns[-1], bad)}, which is not a date. Correct it.")
    return names, spans[0], spans[1]
