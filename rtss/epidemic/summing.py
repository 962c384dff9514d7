"""A panel with the sums that its file lacks, as further regions."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rtss.epidemic.counts import period_ends
from rtss.epidemic.panel import Note, Panel, panel_days, region_rows
from rtss.errors import listing
from rtss.runtime.arrays import Floats, Integers

# A sum is missing where the parts that have no count usually hold more than this share of it.
_MOST_ABSENT = 0.05
# The days about a gap that tell what it would have held.
_USUAL_DAYS = 14


def with_sums(panel: Panel, parts: Mapping[str, Sequence[str]], columns: Collection[str] = ()) -> Panel:
    """The panel with a region for each sum that it lacks. Of the other columns, those named are summed too."""
    rows = region_rows(panel)
    if not (wanted := {name: members for name, members in parts.items() if name not in rows}):
        return panel
    days, index = panel_days(panel), panel.counts.index
    counts, others, codes = [panel.counts], [panel.columns], [np.array(index.codes)]
    date_codes = pd.Series(np.arange(len(index.levels[1])), index.levels[1].to_numpy("M8[D]").astype(np.int64))
    dates = index.levels[1]
    for number, members in enumerate(wanted.values(), len(index.levels[0])):
        summed = _summed(panel.counts, days, [rows[member] for member in members])
        # Parts may leave days between them that no region has.
        new = summed.index.difference(date_codes.index)
        dates = dates.append(pd.DatetimeIndex(new.to_numpy().astype("M8[D]")).as_unit(dates.unit))
        date_codes = pd.concat([date_codes, pd.Series(len(date_codes) + np.arange(len(new)), new)])
        own = np.concatenate([np.arange(rows[member].start, rows[member].stop) for member in members])
        counts.append(summed)
        others.append(panel.columns[list(columns)].iloc[own].groupby(days[own]).sum(min_count=1).reindex(summed.index))
        codes.append(np.array([np.full(len(summed), number), date_codes[summed.index]]))
    regions, date_numbers = np.hstack(codes)
    levels = [index.levels[0].append(pd.Index(list(wanted))), dates.sort_values()]
    index = pd.MultiIndex(levels, [regions, dates.argsort().argsort()[date_numbers]], names=index.names)
    text = f"Added as sums of their regions: {listing(wanted)}."
    if any((table["cases"].isna() & (table["covers"] > 0)).any() for table in counts[1:]):
        text += f" A sum is missing where regions with over {_MOST_ABSENT:.0%} of its cases have no count."
    releases = panel.releases
    if releases is not None:
        added = [_summed_releases(releases, members).assign(region=name) for name, members in wanted.items()]
        releases = pd.concat([releases, *added], ignore_index=True)
    return replace(
        panel,
        counts=pd.concat(counts, ignore_index=True).set_axis(index),
        columns=pd.concat(others, ignore_index=True).set_axis(index),
        releases=releases,
        notes=(*panel.notes, Note(text)),
    )


def _summed(counts: pd.DataFrame, days: Integers, parts: Sequence[slice]) -> pd.DataFrame:
    """The columns of a panel's counts, by day. A sum reports on the days on which most of its cases are reported."""
    first, last = min(days[rows.start] for rows in parts), max(days[rows.stop - 1] for rows in parts)
    amounts = {name: counts[name].to_numpy(float) for name in ("cases", "reported", "imported") if name in counts}
    errors = {name: counts[name].to_numpy(float) for name in ("nowcast_sd", "half_range") if name in counts}
    sums = {name: np.zeros(last + 1 - first) for name in (*amounts, *errors)}
    (usual, absent, reporting), in_sample = np.zeros((3, last + 1 - first)), np.zeros(last + 1 - first, bool)
    all_covers, sampled = counts["covers"].to_numpy(), counts["in_sample"].to_numpy()
    for rows in parts:
        span, covers = slice(days[rows.start] - first, days[rows.stop - 1] + 1 - first), all_covers[rows]
        ends = period_ends(covers)
        lengths = np.bincount(ends)[ends]
        daily = np.full(len(usual), np.nan)
        daily[span] = amounts["cases"][rows][ends] / lengths
        for name, values in (amounts | errors).items():
            # The errors of a nowcast are relative, and much the same in all regions.
            scale = daily[span] if name == "nowcast_sd" else 1 / lengths
            sums[name][span] += np.nan_to_num(values[rows][ends] * scale)
        level = _usual(daily)
        # Files leave a region out until its first case.
        level[: span.start] = 0
        usual += level
        absent += level * np.isnan(daily)
        reporting[span] += level[span] * (covers > 0)
        reporting[span.stop :] += level[span.stop :]
        in_sample[span] |= sampled[rows]
    is_end = reporting >= usual / 2
    is_end[-1] = True
    ends = np.flatnonzero(is_end)
    starts = np.append(0, ends[:-1] + 1)
    known = np.add.reduceat(absent, starts) < _MOST_ABSENT * np.add.reduceat(usual, starts)
    table = pd.DataFrame({name: np.add.reduceat(values, starts) for name, values in sums.items()}, ends + first)
    if "nowcast_sd" in table:
        table["nowcast_sd"] = (table["nowcast_sd"] / table["cases"]).where(table["cases"] > 0, 0)
    # Sharing a report among its days leaves fractions, which the running sum puts together again.
    for name in amounts:
        if not any((np.nan_to_num(amounts[name][rows]) % 1).any() for rows in parts):
            table[name] = np.diff(table[name].cumsum().round(), prepend=0)
    table = table.assign(covers=ends + 1 - starts)[known].reindex(np.arange(first, last + 1))
    covers = table["covers"].fillna(pd.Series(np.repeat(~known, ends + 1 - starts), table.index).astype(float))
    return table.fillna(dict.fromkeys(errors, 0)).assign(covers=covers.astype(np.int64), in_sample=in_sample)


def _usual(daily: Floats) -> Floats:
    """The level of the counts about each day, which is never quite 0."""
    if not len(known := np.flatnonzero(~np.isnan(daily))):
        return np.zeros(len(daily))
    running, places = np.append(0, daily[known].clip(0).cumsum()), np.arange(len(known))
    before, after = (places - _USUAL_DAYS // 2).clip(0), (places + _USUAL_DAYS // 2).clip(max=len(known))
    return np.interp(np.arange(len(daily)), known, (running[after] - running[before]) / (after - before)) + 1e-6


def _summed_releases(releases: pd.DataFrame, members: Sequence[str]) -> pd.DataFrame:
    own = releases[releases["region"].isin(members)].sort_values("report_date", kind="stable")
    counts = own["count"].fillna(0)
    changes = counts - counts.groupby([own["region"], own["date"]], observed=True).shift(fill_value=0)
    return changes.groupby([own["date"], own["report_date"]]).sum().groupby(level="date").cumsum().reset_index()
