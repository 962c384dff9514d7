"""Concentrations into loads, so that rain does not pass for a fall in infections."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rtss.errors import DataError, OptionError
from rtss.reading.layouts.regions import is_place
from rtss.reading.layouts.site_columns import named_flow, named_sites, names_flow
from rtss.reading.series.measures import is_sampled, unit_columns
from rtss.reading.series.records import Records
from rtss.reading.table.log import as_typed, counted
from rtss.reading.table.numbers import column_numbers
from rtss.reading.table.table import group_numbers
from rtss.runtime.arrays import Floats, Integers

# In a name or a unit: what is already a load, is relative to a marker, or is measured in solids.
_NOT_DILUTED = r"(?i)flow|norm|(?<!viral.)load|pmmov|capita|person|inhab|einwohner|day|dry|(/|per ) ?g\b"


def as_loads(records: Records, name: str) -> Records:
    """Times the flow that --flow names; or that which the file plainly has, with a warning."""
    table, flow = records.table, named_flow(records.table)
    if flow is None and (table.options.flow or not (records.rate and is_sampled(table, name))):
        return records
    places = {*named_sites(table), *(other for other in table.columns if is_place(table, other))}
    plants = group_numbers(records.series, *(table.columns[other] for other in sorted(places)))
    if flow is not None:
        table.log.note(f"{name!r} is multiplied by {flow!r}, which makes it a load.")
    elif (flow := _unnamed_flow(records, name, plants)) is None:
        return records
    flows = _flows(records, name, flow, plants)
    return replace(
        records, values=records.values * flows, halves=None if records.halves is None else records.halves * flows
    )


def _unnamed_flow(records: Records, name: str, plants: Integers) -> str | None:
    table = records.table
    found = [
        other
        for other in records.dated.other_columns
        if other != name and names_flow(other) and table.is_numeric(other)
        if pd.Series(column_numbers(table, other)).groupby(plants).nunique().max() > 1
    ]
    if not found:
        return None
    units = [unit for column in unit_columns(table) if not names_flow(column) for unit in table.distinct(column)]
    choice = f"--flow {as_typed(found[0])}"
    if any(re.search(_NOT_DILUTED, text) for text in [name, *units]):
        table.log.note(f"{name!r} seems to allow for the flow already. If it does not, give {choice}.")
    elif len(found) > 1 or np.mean(column_numbers(table, found[0]) > 0) < 0.5:
        table.log.warn(f"Rain dilutes {name!r}, which passes for a fall in Rt. Give {choice}, or else --flow none.")
    else:
        table.log.warn(
            f"{name!r} is multiplied by {found[0]!r}, so that rain does not pass for a fall in Rt. Confirm that with "
            f"{choice}, or give --flow none if the values allow for the flow already."
        )
        return found[0]
    return None


def _flows(records: Records, name: str, flow: str, plants: Integers) -> Floats:
    table = records.table
    if flow == name:
        raise OptionError(f"{flow!r} is named as the flow, and holds the values too. Name those with --cases.")
    flows = column_numbers(table, flow)
    known = pd.Series(np.where(np.isfinite(flows) & (flows > 0), flows, np.nan))
    if known.isna().all():
        raise DataError(f"The column {flow!r} of {table.source} has no number above 0. Name another --flow.")
    if (lacking := known.isna().to_numpy() & ~np.isnan(records.values)).any():
        table.log.note(
            f"With no flow above 0 in {flow!r}, the site's median is used in {counted(lacking.sum(), 'row')} "
            f"({table.cite(flow, lacking)})."
        )
    return known.fillna(known.groupby(plants).transform("median")).fillna(known.median()).to_numpy()
