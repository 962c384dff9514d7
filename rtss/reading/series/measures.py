"""Whether the values are counts or a rate; values below a limit of detection; counts over their denominator."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rtss.epidemic.counts import period_ends
from rtss.epidemic.panel import Panel, named_column, with_counts
from rtss.errors import DataError, listing
from rtss.reading.layouts.regions import is_place
from rtss.reading.layouts.site_columns import named_flow, named_sites, names_laboratory
from rtss.reading.series.balance import amount
from rtss.reading.series.kinds import description
from rtss.reading.series.records import Records
from rtss.reading.table.columns import yes_or_no
from rtss.reading.table.log import Log, as_typed, counted, quoted
from rtss.reading.table.numbers import column_numbers, holds_fractions, unreadable, with_ranges
from rtss.reading.table.table import Table, group_count, group_numbers
from rtss.reading.table.vocabulary import folded, names_rate, says
from rtss.runtime.arrays import Floats, Integers

_UNDETECTED = r"(?i)^(<|below |b)? ?(lo[dq]|[mq]?dl|bg|ng)$|^(nd|n\.d\.|non?[- ]?detect(ed)?|not detected|undetected)$"


def decide_measure(table: Table, name: str) -> tuple[str, str]:
    """``count`` or ``rate``, and the reason for a rate. Whole numbers beside a denominator are still to be divided."""
    options, title = table.options, description(table, name)
    has_fractions = holds_fractions(table, name)
    if options.measure == "count":
        options.refuse(["denominator", *["flow"] * bool(named_flow(table))], "it makes a rate, and --measure is count")
        return "count", ""
    if named_flow(table):
        return "rate", "since it has a flow"
    if options.measure and (has_fractions or not options.denominator):
        return "rate", "as asked"
    if names_rate(title) or table.matches(name, r"\d ?%$").mean() > 0.5:
        return "rate", "by its name" if names_rate(title) else "by its percent signs"
    # Estimated or smoothed cases have fractions too, but their scale is known. A wide table does not name its values.
    is_named = table.headings is None and says(title, "cases", "events", "smooth")
    if has_fractions and not is_named and not table.simulated:
        return "rate", "since its values are fractions"
    return "count", ""


def is_sampled(table: Table, name: str) -> bool:
    """Whether each value is that of a sample taken on its day, and not of a period."""
    return says(description(table, name), "concentration") or bool(named_flow(table))


def warn_if_not_counts(table: Table, name: str, values: Floats) -> None:
    known = values[~np.isnan(values) & (values != 0)]
    fractions = np.abs(known - np.round(known)) > 1e-6
    if says(description(table, name), "rate", "smooth"):
        reason = "Its name suggests"
    elif len(known) and fractions.mean() > 0.05:
        reason = f"Values such as {known[fractions][0]:g} suggest"
    else:
        return
    table.log.warn(
        f"{name!r} may not hold counts. {reason} a rate, an average or an estimate, with which intervals mislead and "
        "changes come late. If the file has plain counts, name them with --cases; for a rate, give --measure rate; for "
        "a mean over seven days, --rolling 7."
    )


def warn_if_not_proportional(table: Table, name: str, values: Floats, *, is_rolling: bool) -> None:
    if says(description(table, name), "smooth") and not says(name, "concentration") and not is_rolling:
        table.log.warn(f"{name!r} seems to be smoothed, so intervals mislead and changes come late. See --rolling.")
    if np.mean(values < 0) > 0.05:
        table.log.warn(f"{name!r} is often below 0, which a rate cannot be. If it is a change, name another --cases.")


def without_logarithm(table: Table, name: str, values: Floats) -> Floats:
    """Concentrations are often published as logarithms, by their name or by each row's unit."""
    bases = np.full(len(table), _base(name))
    for unit in unit_columns(table):
        bases = np.where(bases == 0, table.read_texts(unit, _base), bases)
    if np.isnan(bases).any():
        raise DataError(
            f"{name!r} of {table.source} seems to hold logarithms. Name a column of plain values with --cases, or "
            "put the base in its name or its unit, as log10 or ln."
        )
    if not bases.any():
        return values
    table.log.note(f"{name!r} holds logarithms, which are turned back into plain values.")
    with np.errstate(over="ignore", divide="ignore"):
        return np.asarray(np.where(bases > 0, bases**values, values))


def _base(text: str) -> float:
    """The base of the logarithm that a text names; NaN if it names none in particular, and 0 if no logarithm."""
    found = re.search(r"(?<![a-z])(log[_ ]?10|log_?2|ln|log)(?![a-z\d])", folded(text))
    return 0 if found is None else np.e if found[1] == "ln" else float(found[1].strip("log_ ") or "nan")


def unit_columns(table: Table) -> list[str]:
    named = (name for name in table.columns if re.search(r"(?<![a-z])(units?|unidad|einheit|unité)$", folded(name)))
    return [name for name in named if table.is_text(name)]


def warn_of_mixed_units(records: Records) -> None:
    table = records.table
    for name in unit_columns(table):
        plain = table.read_texts(name, lambda text: re.sub(r"log[_ ]?\d*|\W", "", folded(text)), object)
        known = table.filled(name) & table.matches(name, "(?i)/| per |copies|%")
        if group_count(records.regions.codes[known], plain[known]) > group_count(records.regions.codes[known]):
            labels = table.take(known).distinct(name)
            table.log.warn(
                f"A region's values are in several units ({listing(map(quoted, labels), 3)}), and a change of unit "
                f"would pass for one in Rt. Keep one, as with --where {as_typed(f'{name}={labels[0]}')}."
            )


def with_values_in_ranges(records: Records, name: str, measure: str) -> Records:
    """The records with suppressed counts and undetected concentrations as the middles of their ranges."""
    table = records.table
    values = without_logarithm(table, name, records.values) if records.rate else records.values
    values, halves = with_ranges(table, name, values, whole=measure == "count")
    if measure == "rate":
        values, halves = _with_undetected(table, name, values, halves, records.regions.codes, is_sampled(table, name))
    lost = amount(records.values, rate=records.rate) - amount(values, rate=records.rate)
    table.log.differences.append(("as the middles of ranges such as <5", lost))
    if not halves.any():
        return replace(records, values=values)
    _note_ranges(table, name, halves)
    return replace(records, values=values, halves=halves)


def column_in_ranges(table: Table, name: str, regions: Integers) -> tuple[Floats, Floats] | None:
    """The middles and half-widths of another column, such as admissions, if it has cells such as '<5'."""
    sampled = says(name, "concentration")
    if not (sampled or table.cells.is_bound[table.columns[name]].any()) or says(name, "stratum", "limit", "code"):
        return None
    whole = not names_rate(name) and not holds_fractions(table, name)
    values, halves = with_ranges(table, name, column_numbers(table, name), whole=whole)
    if sampled and not _base(name):
        values, halves = _with_undetected(table, name, values, halves, regions, sampled)
    if not halves.any() or unreadable(table, name, values).any():
        return None
    _note_ranges(table, name, halves)
    return values, halves


def _note_ranges(table: Table, name: str, halves: Floats) -> None:
    table.log.note(
        f"Read as the middle of a range, since it is suppressed or below a limit of detection: {name!r} in "
        f"{counted((halves > 0).sum(), 'row')} ({table.cite(name, halves > 0)})."
    )


def _with_undetected(
    table: Table, name: str, values: Floats, halves: Floats, regions: Integers, sampled: bool
) -> tuple[Floats, Floats]:
    below = _undetected(table, name, values, sampled) & (halves == 0)
    if not (below.any() and (values > 0).any()):
        return values, halves
    sites = group_numbers(regions, *(table.columns[each] for each in table.columns if _may_set_limit(table, each)))
    limits = _detection_limits(table, sites, np.where(below | (halves > 0), np.nan, values))
    return np.where(below, limits / 2, values), np.where(below, limits / 2, halves)


def _may_set_limit(table: Table, name: str) -> bool:
    return name in named_sites(table) or names_laboratory(name) or is_place(table, name)


def _undetected(table: Table, name: str, values: Floats, sampled: bool) -> np.ndarray:
    marked = table.matches(name, _UNDETECTED)
    if not sampled:
        # Elsewhere ND stands for no data.
        return np.asarray(marked & table.filled(name))
    for other in table.columns:
        if says(other, "limit") and (flags := yes_or_no(table, other)) is not None:
            marked = marked | (flags == 1)
    return np.asarray(marked | (values == 0))


def _detection_limits(table: Table, sites: Integers, detected: Floats) -> Floats:
    """The file's own limits, if they are on the values' scale; else the least that was detected at the site."""
    positive = pd.Series(np.where(detected > 0, detected, np.nan))
    least = positive.groupby(sites).transform("min").fillna(positive.min()).to_numpy()
    for other in table.columns:
        if says(other, "limit") and table.is_numeric(other) and yes_or_no(table, other) is None:
            limits = column_numbers(table, other)
            if 0.1 < np.nanmedian(limits / least) < 10:
                return np.asarray(np.where(limits > 0, limits, least))
    return np.asarray(least)


def with_denominator(panel: Panel, name: str, log: Log) -> Panel:
    """The panel as a rate, with the numbers of visits, tests or people behind it."""
    column = named_column(panel, name)
    if column.dtype.kind != "f":
        raise DataError(f"The column {name!r} of {panel.source} does not hold numbers. Name another --denominator.")
    by_region = column.groupby(level="region", sort=False)
    # Visits or tests change with nearly every report, while a population stays as it is for a year or more.
    known = column.dropna().groupby(level="region", sort=False)
    is_level = (known.diff().fillna(0) != 0).sum() < 0.2 * column.count()
    levels = by_region.ffill().groupby(level="region", sort=False).bfill()
    sizes = (levels if is_level else with_counts(panel, name).counts["cases"]).to_numpy()
    sizes = np.where(sizes > 0, sizes, np.nan)
    counts = panel.counts.assign(denominator=np.where(panel.counts["cases"].notna(), sizes, np.nan))
    if counts["denominator"].isna().all():
        raise DataError(f"{name!r} of {panel.source} is above 0 on no day with a count. Name another --denominator.")
    if panel.measure == "rate":
        log.note(f"{name!r} holds the numbers behind the rate.")
        return replace(panel, counts=counts)
    log.note(f"The counts are divided by {name!r}, which makes them a rate.")
    lost = (counts["cases"].notna() & counts["denominator"].isna()).to_numpy()
    if lost.any():
        tell = log.warn if (counts["cases"][lost] > 0).any() else log.note
        tell(f"Missing, since {name!r} is 0 or missing: {counted(lost.sum(), 'rate')}.")
        counts["covers"] = np.where(lost[period_ends(counts["covers"].to_numpy())], 1, counts["covers"])
    for part in counts.columns.intersection(["cases", "imported"]):
        counts[part] = counts[part] / sizes
    if "half_range" in counts:
        counts["half_range"] = (counts["half_range"] / sizes).fillna(0)
    releases = panel.releases
    if releases is not None and by_region.nunique().max() == 1:
        releases = releases.assign(count=releases["count"] / releases["region"].map(by_region.max()))
    elif releases is not None:
        log.note(f"{name!r} is revised along with the counts, so only the latest release of the rate is kept.")
        releases = None
    return replace(panel, counts=counts, measure="rate", releases=releases)
