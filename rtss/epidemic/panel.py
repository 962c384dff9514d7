"""Counts and other columns by region and day, with notes on how they were read."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from rtss.epidemic.counts import (
    carried_over_new_years,
    from_cumulative,
    from_new,
    likely_kind,
    period_ends,
    probably_cumulative,
    run_starts,
)
from rtss.epidemic.periods import calendar_months, day_numbers, spans_of, stand_for_months, usual_period
from rtss.errors import DataError, OptionError, listing, suggest
from rtss.runtime.arrays import Integers

ONLY_REGION = "all"
MAX_YEARS = 50


@dataclass(frozen=True)
class Note:
    """Something that the user should know of the data or of a fit.

    ``region`` is None if it holds for all. A ``warning`` should stop a reader from trusting the result.
    """

    text: str
    region: str | None = None
    warning: bool = False

    def __str__(self) -> str:
        return self.text if self.region is None else f"{self.region}: {self.text}"


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Counts and other columns by region and day. ``read_panel`` makes one.

    Attributes
    ----------
    counts : DataFrame
        One row for each region and each day of its span, indexed by ``region`` and ``date``. ``cases`` is the
        new count as reported, negative for a correction. ``covers`` is the number of days that the report sums:
        0 on a day that is reported with a later one. A day with no count and ``covers`` 1 is missing.
        ``in_sample`` is False before the start; those rows still feed differences. Where they apply, there are also
        ``denominator``; ``imported``, which ``cases`` includes; and ``half_range``, where ``cases`` is the middle of
        a range such as ``<5``. Where sites come and go, ``coverage`` is the share of the region that reported, and
        ``level_sd`` the error of the step, in logs, that their levels took out on that day.
    columns : DataFrame
        The file's own columns and the joined ones, on the same index. One with ranges has a ``NAME_half_range``.
    notes : tuple of Note
        What was understood and changed in reading.
    source : str
        The file's name, for messages.
    simulated : bool
        Whether the counts come from ``simulate``; outputs then say so.
    measure : {"count", "rate"}
        A rate is proportional to infections on an unknown scale: per 100,000, a share, a viral load.
    releases : DataFrame or None
        With report dates, ``region, date, report_date, count``: a date's count as it stood from each report date
        on, in a row wherever it is new or has changed. ``counts`` then holds the latest.
    onset_dates : bool
        Whether the dates are those on which symptoms began, so that the last days are bound to be incomplete.
    zero_until_reported : bool
        Whether a date of which nothing is reported counts as zero, as in a line list, and not as missing.
    known_on : Timestamp or None
        With report dates, the day on which the counts stood so: ``as_of``, or else that of the last report.
    max_delay : int or None
        The days after which reports were left out, if that was asked for.
    balance : dict or None
        The counts in the file, each difference by its reason, and the counts used, as they were when it was read. Of a
        rate, the numbers of values.

    Examples
    --------
    >>> import rtss
    >>> panel = rtss.read_panel("example-weekly")
    >>> panel.select(only="Coast", end="2024-01-06")
    <Panel of example-weekly (simulated): 1 region, 2023-09-24 to 2024-01-06>
    >>> panel.counts["covers"].head(7).tolist()
    [0, 0, 0, 0, 0, 0, 7]
    """

    counts: pd.DataFrame
    columns: pd.DataFrame
    notes: tuple[Note, ...] = ()
    source: str = "the data"
    simulated: bool = False
    # "new", "cumulative" or "rate", for the columns whose kind the reader knows.
    _kinds: dict[str, str] = field(default_factory=dict)
    measure: Literal["count", "rate"] = "count"
    releases: pd.DataFrame | None = None
    onset_dates: bool = False
    zero_until_reported: bool = False
    known_on: pd.Timestamp | None = None
    # Whether the cases were read from a column of local ones, which leaves out the imports.
    _local_only: bool = False
    max_delay: int | None = None
    balance: dict[str, float] | None = None

    @cached_property
    def _rows(self) -> dict[str, slice]:
        """Each region's rows, which are adjacent and in order of date."""
        index = self.counts.index
        starts = np.flatnonzero(run_starts(index.codes[0]))
        stops = [*starts[1:], len(index)]
        names = index.levels[0][index.codes[0][starts]]
        return {name: slice(start, stop) for name, start, stop in zip(names, starts, stops, strict=False)}

    @property
    def regions(self) -> list[str]:
        """The regions' names."""
        return list(self._rows)

    def cases(self, region: str | None = None) -> pd.Series:
        """One region's new counts by date, from the start of its sample."""
        days = region_days(self, region)
        return days["cases"][days["in_sample"]].rename(region or self.regions[0])

    def to_frame(self) -> pd.DataFrame:
        """The table ``region, date, cases`` of new counts in the sample."""
        return self.counts.loc[self.counts["in_sample"], ["cases"]].reset_index()

    def select(self, *, only: str | Iterable[str] | None = None, start: Any = None, end: Any = None) -> Panel:
        """The panel for some regions or dates. Both dates are included; nothing after ``end`` is kept."""
        keep = np.ones(len(self.counts), dtype=bool)
        if only is not None:
            keep[:] = False
            for region in [only] if isinstance(only, str) else only:
                keep[region_slice(self, region)] = True
        if start is None and end is None:
            return take_rows(self, keep)
        dates = self.counts.index.get_level_values("date")
        counts = self.counts.copy()
        if start is not None:
            counts["in_sample"] &= dates >= parse_date("start", start)
        if end is not None:
            keep &= dates <= parse_date("end", end)
            report_days = pd.Series(dates, index=counts.index).where(counts["covers"] > 0).bfill()
            counts.loc[report_days > parse_date("end", end), "covers"] = 1
        if not (keep & counts["in_sample"]).any():
            raise OptionError(
                f"No day of {self.source} lies between the start and the end. "
                f"Its dates run from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}."
            )
        return take_rows(replace(self, counts=counts), keep)

    def as_of(self, date: Any) -> Panel:
        """The panel as it was known on a date. Without ``releases``, that is the panel up to the date.

        Only the counts are set back: the other columns keep their latest values.
        """
        day = parse_date("as_of", date)
        if self.releases is None:
            return self.select(end=day)
        known = self.releases[self.releases["report_date"] <= day]
        if known.empty:
            raise OptionError(
                f"Nothing in {self.source} was reported by {day:%Y-%m-%d}. "
                f"Its first report is of {self.releases['report_date'].min():%Y-%m-%d}."
            )
        latest = known.drop_duplicates(["region", "date"], keep="last").set_index(["region", "date"])["count"]
        cases, covers = latest.reindex(self.counts.index).to_numpy(), self.counts["covers"].to_numpy()
        ends = period_ends(covers)
        reported = pd.Series(~np.isnan(cases[ends]))
        by_region = self.counts.index.codes[0]
        begun = reported.groupby(by_region).cummax().to_numpy()
        if self.zero_until_reported:
            due = self.counts.index.get_level_values("date")[ends] <= day
            keep = begun & (due | reported.to_numpy())
            cases = np.where(np.isnan(cases) & self.counts["cases"].notna(), 0, cases)
        else:
            keep = begun & reported[::-1].groupby(by_region[::-1]).cummax().to_numpy()[::-1]
            covers = np.where(reported, covers, 1)
        counts = self.counts.assign(cases=cases, covers=covers)
        if "imported" in counts:
            counts["imported"] = np.minimum(counts["imported"], cases)
        if not (keep & counts["in_sample"]).any():
            raise OptionError(f"No day of the sample of {self.source} was reported by {day:%Y-%m-%d}.")
        return take_rows(replace(self, counts=counts, releases=known, known_on=min(day, self.known_on or day)), keep)

    def __repr__(self) -> str:
        return f"<Panel of {headline(self)}>"

    def _repr_html_(self) -> str:
        from html import escape

        size = {"mean": ("cases", "mean")} if self.measure == "rate" else {"cases": ("cases", "sum")}
        regions = self.to_frame().groupby("region", sort=False, observed=True)
        overview = regions.agg(first=("date", "min"), last=("date", "max"), **size)
        table = overview.to_html(max_rows=12, float_format=("{:,.4g}" if "mean" in size else "{:,.0f}").format)
        general = "".join(f"<li>{escape(note.text)}</li>" for note in self.notes if note.region is None)
        return f"<p><b>Panel of {escape(headline(self))}</b></p>{table}<ul>{general}</ul>"


def headline(panel: Panel) -> str:
    """The source, the number of regions and the span of the sample, in one line."""
    dates = panel.counts.index.get_level_values("date")[panel.counts["in_sample"]]
    span = f"{dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}" if len(dates) else "no days"
    regions = f"{len(panel.regions):,} region{'s' * (len(panel.regions) != 1)}"
    return f"{panel.source}{' (simulated)' * panel.simulated}: {regions}, {span}"


def region_rows(panel: Panel) -> dict[str, slice]:
    """Each region's rows of ``counts`` and ``columns``."""
    return panel._rows


def region_numbers(panel: Panel) -> Integers:
    """Each row's position among ``regions``."""
    return np.cumsum(run_starts(panel.counts.index.codes[0])) - 1


def panel_days(panel: Panel) -> Integers:
    """Each row's date, as days since 1970."""
    return day_numbers(panel.counts.index.get_level_values("date"))


def region_slice(panel: Panel, region: str | None = None) -> slice:
    """One region's rows. With no name, the panel must have only one."""
    rows = panel._rows
    if region is None:
        if len(rows) > 1:
            raise OptionError(
                f"{panel.source} has {len(rows):,} regions ({listing(rows, 3)}), and this takes "
                "one. Pick it with panel.select(only=...), or fit them all with rtss.estimate(panel)."
            )
        return slice(None)
    if region not in rows:
        raise OptionError(f"{panel.source} has no region {region!r}. {suggest(region, rows)}")
    return rows[region]


def region_days(panel: Panel, region: str | None = None) -> pd.DataFrame:
    """One region's rows of ``counts``, on a daily index."""
    days = panel.counts.iloc[region_slice(panel, region)]
    return days.set_axis(pd.date_range(days.index[0][1], periods=len(days), name="date"))


def take_rows(panel: Panel, rows: Any) -> Panel:
    """The panel of a slice or a mask of rows, which must leave no hole in a region's days."""
    counts = panel.counts.iloc[rows]
    counts.index = counts.index.remove_unused_levels()
    regions = {None, *counts.index.levels[0]}
    notes = tuple(note for note in panel.notes if note.region in regions)
    columns = panel.columns.iloc[rows].set_axis(counts.index)
    releases = panel.releases
    if releases is not None:
        releases = releases[releases["region"].isin(counts.index.levels[0])]
        kept = counts.index.get_indexer(pd.MultiIndex.from_frame(releases[["region", "date"]])) >= 0
        releases = releases[kept].reset_index(drop=True)
    return replace(panel, counts=counts, columns=columns, notes=notes, releases=releases)


def without_counts(counts: pd.DataFrame, days: Any) -> pd.DataFrame:
    """The counts, with every report that covers one of these days missing."""
    ends = period_ends(counts["covers"].to_numpy())
    lost = np.isin(ends, ends[days])
    amounts = {name: counts[name].mask(lost) for name in ("cases", "imported", "denominator") if name in counts}
    return counts.assign(**amounts, covers=counts["covers"].mask(lost, 1))


def named_column(panel: Panel, name: str) -> pd.Series:
    """The column that a user means, whatever the letter case."""
    alike = [known for known in panel.columns if str(known).casefold() == str(name).strip().casefold()]
    if name not in panel.columns and len(alike) != 1:
        raise OptionError(f"{panel.source} has no column {name!r}. {suggest(name, panel.columns.columns)}")
    return panel.columns[name if name in panel.columns else alike[0]]


def with_columns(panel: Panel, columns: pd.DataFrame, kinds: dict[str, str]) -> Panel:
    """The panel with these columns, and what is known of the kinds of the new ones."""
    return replace(panel, columns=columns, _kinds=panel._kinds | kinds)


def half_range_of(name: str) -> str:
    """The name of the column that has the half-widths of another's ranges."""
    return f"{name}_half_range"


def with_counts(panel: Panel, name: str) -> Panel:
    """The panel with another column, such as deaths or a viral load, in the place of the cases."""
    column = named_column(panel, name)
    if not pd.api.types.is_numeric_dtype(column):
        raise DataError(f"The column {name!r} of {panel.source} does not hold counts. Name another.")
    values = column.to_numpy(dtype=float, na_value=np.nan)
    first_rows = run_starts(panel.counts.index.codes[0])
    kind = panel._kinds.get(column.name) or likely_kind(values, first_rows)
    if kind == "cumulative":
        values = carried_over_new_years(values, panel_days(panel), first_rows)
    # New counts share the rhythm of the cases, also in a week for which the cases are missing.
    covers, reported = panel.counts["covers"].to_numpy(), panel.counts["cases"].notna().to_numpy()
    periods = np.where(reported, covers, 7 if (covers == 7).sum() > 0.9 * reported.sum() else 1)
    gaps = np.diff(np.flatnonzero(~np.isnan(values)))
    if kind == "new" and len(gaps) > 2 and np.mean(gaps == 7) > 0.9:
        # Unless they plainly come by week, as admissions may beside daily cases.
        periods = np.maximum(periods, 7)
    parts = [
        from_cumulative(values[rows]) if kind == "cumulative" else from_new(values[rows], periods[rows])
        for rows in panel._rows.values()
    ]
    cases, covers = (np.concatenate(part) for part in zip(*parts, strict=True))
    counts = pd.DataFrame({"cases": cases, "covers": covers, "in_sample": panel.counts["in_sample"]})
    if kind != "cumulative" and (halves := half_range_of(str(column.name))) in panel.columns:
        counts["half_range"] = panel.columns[halves].fillna(0)
    note = Note(f"The column {name!r} is read as {'a rate' if kind == 'rate' else f'{kind} counts'}.")
    return replace(panel, counts=counts, notes=(note,), measure="rate" if kind == "rate" else "count", releases=None)


def with_imports(panel: Panel, name: str) -> Panel:
    """The panel with a column as ``counts.imported``, which ``counts.cases`` then includes."""
    imported = with_counts(panel, name).counts["cases"].fillna(0).where(panel.counts["cases"].notna())
    cases = panel.counts["cases"] + imported * panel._local_only
    return replace(panel, counts=panel.counts.assign(cases=cases, imported=imported), _local_only=False)


def parse_date(option: str, value: Any) -> pd.Timestamp:
    try:
        # pandas would take 20200331 for nanoseconds, and '2020-03' for the month's first day.
        text = str(value) if isinstance(value, str | Real) else None
        if text is not None and len(text) < len("20200331"):
            raise ValueError("no day is given")
        date = pd.Timestamp(value) if text is None else pd.to_datetime(text, format="ISO8601")
        return date.tz_localize(None).normalize()
    except (ValueError, TypeError, AttributeError) as error:
        raise OptionError(f"{option} is {value!r}, which is not a date. Write it as 2020-03-31.") from error


def as_panel(data: Panel | pd.Series) -> Panel:
    """A panel as it is, or a dated Series of new counts as a panel of one region."""
    if isinstance(data, Panel):
        return data
    if not isinstance(data, pd.Series):
        raise DataError(
            f"Expected a Series of new counts with dates as its index, or a Panel, not {type(data).__name__}. "
            "rtss.read_panel makes a Panel from a file or a DataFrame."
        )
    series = _dated_numbers(data)
    days = day_numbers(series.index)
    steps = np.diff(days, prepend=days[0])
    period = 7 if len(days) == 2 and steps[1] == 7 else usual_period(steps[1:])
    if stand_for_months(days):
        days, spans = calendar_months(days)
        notes = [Note("Each count is read as that of the calendar month in which its date lies.")]
    elif period > 1:
        spans, unit = spans_of(steps, period), "week" if period == 7 else f"period of about {period} days"
        notes = [Note(f"The counts are a {unit} apart: each is read as the {unit} that ends on its date.")]
    else:
        spans, notes = np.ones(len(days), np.int64), []
    if probably_cumulative(series.to_numpy(), steps == 0):
        notes.append(Note("The series all but never falls. If it is a running total, give its .diff().", warning=True))
    every = np.arange(days[0] - spans[0] + 1, days[-1] + 1)
    reports = pd.DataFrame({"count": series.to_numpy(), "span": spans}, days).reindex(every)
    cases, covers = from_new(reports["count"].to_numpy(), reports["span"].fillna(1).to_numpy(np.int64))
    dates = pd.DatetimeIndex(every.astype("M8[D]")).as_unit(series.index.unit)
    region = ONLY_REGION if data.name is None else str(data.name)
    index = pd.MultiIndex.from_product([[region], dates], names=["region", "date"])
    counts = pd.DataFrame({"cases": cases, "covers": covers, "in_sample": True}, index=index)
    return Panel(counts, pd.DataFrame(index=index), tuple(notes), "the series")


def _dated_numbers(data: pd.Series) -> pd.Series:
    if data.empty:
        raise DataError("The series is empty. Give new counts with dates as the index.")
    index = data.index.to_timestamp(how="end") if isinstance(data.index, pd.PeriodIndex) else data.index
    if index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans:
        raise DataError("The series needs a date for every count. Set its index with pandas.to_datetime.")
    index = index.tz_localize(None).normalize()
    if index.has_duplicates:
        day = index[index.duplicated()][0]
        raise DataError(f"The series has more than one count for {day:%Y-%m-%d}. Sum them or keep one.")
    if index.max().year - index.min().year > MAX_YEARS:
        raise DataError(
            f"The series runs from {index.min():%Y-%m-%d} to {index.max():%Y-%m-%d}, more than the limit of "
            f"{MAX_YEARS} years. Correct any mistyped year."
        )
    numbers = pd.to_numeric(data, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = ~np.isfinite(numbers) & data.notna().to_numpy()
    if bad.any():
        raise DataError(
            f"The count for {index[bad][0]:%Y-%m-%d} is {data[bad].iloc[0]!r}, which is not a finite number. "
            "Correct it, or set it to NaN."
        )
    return pd.Series(numbers, index=index).sort_index()
