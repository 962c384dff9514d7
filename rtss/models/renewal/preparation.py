"""A region's columns as an epidemic: where it starts, what scales its reports, and a first reading of its zeros."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rtss.components.base import Days
from rtss.components.library import Calendar
from rtss.components.sites import SiteChanges
from rtss.epidemic.censoring import stand_ins, within_range
from rtss.epidemic.counts import Floats, Integers
from rtss.epidemic.delays import Distribution
from rtss.epidemic.reports import classify_reports
from rtss.errors import DataError, FitError
from rtss.models.renewal.epidemic import LONG_REPORT, Epidemic, Signal, on_frame
from rtss.models.renewal.lags import Lags, as_lags
from rtss.models.renewal.options import RenewalOptions, Source
from rtss.models.renewal.region import CountColumn, Region
from rtss.models.renewal.silences import ROUGH_DISPERSION, GatheredReports, read_silences, rough_expectation

LEAST_REPORTS = 3
# A rate is rescaled to this mean a day, so that its unit does not matter and a Poisson variance is a fair first guess.
RATE_LEVEL = 300.0


@dataclass(frozen=True)
class Prepared:
    """An epidemic, with what is needed to read its reports again. ``scales`` are parameters, by name."""

    epidemic: Epidemic
    columns: tuple[CountColumn, ...]  # on the epidemic's days, as they were reported
    readings: tuple[GatheredReports, ...]
    rules: tuple[str, ...]  # for zeros
    imported_reports: Floats
    scales: dict[str, float]

    def reread(self, expected: list[Floats], dispersions: list[Floats]) -> Prepared:
        """With the zeros judged by what a fit expects of each day."""
        expected[0] = expected[0] + self.imported_reports
        readings = tuple(
            read_silences(column.counts, column.covers, means, dispersion, rule, causal=False)
            for column, means, dispersion, rule in zip(self.columns, expected, dispersions, self.rules, strict=True)
        )
        if not (readings[0].counts > 0).any():
            return self
        return self._with(readings, expected)

    def _with(self, readings: tuple[GatheredReports, ...], expected: Sequence[Floats | None]) -> Prepared:
        cases, *others = (
            _censored(
                replace(signal, counts=reading.counts, covers=reading.covers), column, daily, self.epidemic.causal
            )
            for signal, reading, column, daily in zip(
                self.epidemic.signals, readings, self.columns, expected, strict=True
            )
        )
        local = replace(cases, counts=np.maximum(cases.counts - cases.totals(self.imported_reports), 0))
        return replace(self, epidemic=replace(self.epidemic, signals=(local, *others)), readings=readings)


def prepare(region: Region, options: RenewalOptions, *, causal: bool = False) -> Prepared:
    """With ``causal``, no day depends on a later one."""
    if region.days == region.history:
        raise FitError("No day lies in the sample. Move --start or --end, or loosen --start-when.")
    sources, scales = options.sources, {}
    complete = np.ones(region.days)
    recent = options.completeness[: region.days]
    complete[region.days - len(recent) :] = recent[::-1]
    columns = list(region.columns)
    columns[0] = columns[0]._replace(counts=np.where(complete > 0, columns[0].counts, np.nan))
    exposures = [np.where(complete > 0, complete, 1), *[np.ones(region.days)] * (len(sources) - 1)]
    for at, source in enumerate(sources):
        if source.is_rate:
            columns[at], share, scales[source.prefix + "scale"] = _rate_as_counts(columns[at], source, options)
            exposures[at] = exposures[at] * share
    rules = tuple("true" if source.is_rate and options.zeros == "auto" else options.zeros for source in sources)
    readings = [_rough_reading(column, rule, causal) for column, rule in zip(columns, rules, strict=True)]

    first = _first_evidence(readings[0], causal)
    opening = first + 1 - int(readings[0].covers[first])
    generation, delay = as_lags(options.generation_time.pmf), _delay(sources[0].delay)
    if options.earlier:
        # Plain lags can carry any of the generation times.
        size = max(len(generation.pmf), *(len(old.pmf) for old, _ in options.earlier))
        generation = Lags(pmf := np.pad(generation.pmf, (0, size - len(generation.pmf))), 0.0, pmf[1:])
    lead = generation.reach + max(_delay(source.delay).reach for source in sources) + 1
    start = opening - lead
    series = {name: on_frame(values, start, values[0]) for name, values in region.series.items()}
    if (calendar := np.hypot(region.holiday_sd, region.nowcast_sd)).any():
        series["calendar"] = on_frame(calendar, start, 0)
    if region.tests is not None:
        testing, scales["tests.scale"] = _testing(region, region.tests, options, first, causal)
        exposures[0] = exposures[0] * testing ** (1 if options.elasticity is None else options.elasticity)
        series["log_tests"] = on_frame(np.log(testing), start, np.log(testing[0]))

    imported = _imported(region, readings[0]) / scales.get("scale", 1)
    signals = []
    for at, source in enumerate(sources):
        column, reading = columns[at], readings[at]
        columns[at] = CountColumn(
            *_from_opening(column.counts, column.covers, start, opening),
            on_frame(column.half_range, start, 0),
            on_frame(column.denominator, start, np.nan),
            on_frame(column.level_sd, start, 0),
        )
        readings[at] = GatheredReports(
            *_from_opening(reading.counts, reading.covers, start, opening), on_frame(reading.awaited, start, False)
        )
        if at and np.isnan(readings[at].counts).all():
            _refuse_no_overlap(region, source.prefix[:-1], first)
        signals.append(_signal(region, source, columns[at], exposures[at], start, scales))
    epidemic = Epidemic(
        generation,
        tuple(signals),
        _arrivals(imported / exposures[0], delay, start, causal),
        start,
        lead - round(delay.mean),
        Days(region.first_date + pd.Timedelta(days=start), region.days - start, generation.mean, series),
        causal,
        tuple(
            (np.pad(old.pmf, (0, len(generation.pmf) - len(old.pmf))), max((end - region.first_date).days - start, 0))
            for old, end in reversed(options.earlier)
        ),
    )
    in_reports = on_frame(imported, start, 0.0)
    return Prepared(epidemic, tuple(columns), (), rules, in_reports, scales)._with(
        tuple(readings), [None] * len(signals)
    )


def _censored(signal: Signal, column: CountColumn, daily: Floats | None, causal: bool) -> Signal:
    """With stand-ins for the reports that are ranges, given what is expected of each day or else a moving mean."""
    # A rate that was only rounded has a range too, but one that does not reach down to 0.
    least = 0.99 * column.counts * signal.is_rate
    at = np.flatnonzero((signal.counts == column.counts) & (column.counts > 0) & (column.half_range > least))
    if not len(at):
        return signal
    counts, rounding = signal.counts.copy(), signal.rounding.copy()
    reach = column.half_range[at] + 0.5 * (not signal.is_rate)
    bounds = np.maximum(counts[at] - reach, 0), counts[at] + reach

    def moments() -> tuple[Floats, Floats]:
        by_day = rough_expectation(counts, signal.covers, causal=causal) if daily is None else daily
        mean = signal.totals(by_day)[at] + 1e-6
        return mean, mean + 0.1 * mean**2

    for _ in range(10 * (daily is None)):
        counts[at] = within_range(*bounds, *moments())[0]
    counts[at], rounding[at] = stand_ins(*bounds, *moments())
    return replace(signal, counts=counts, rounding=rounding)


def _delay(distribution: Distribution | None) -> Lags:
    return as_lags(np.ones(1) if distribution is None else distribution.pmf)


def _rough_reading(column: CountColumn, rule: str, causal: bool) -> GatheredReports:
    expected = rough_expectation(column.counts, column.covers, causal=causal)
    return read_silences(column.counts, column.covers, expected, ROUGH_DISPERSION, rule, causal=causal)


def _first_evidence(reports: GatheredReports, causal: bool) -> int:
    """The day of the first report to use: the first above zero, unless its span is unknown."""
    positive = np.flatnonzero(reports.counts > 0)
    if not len(positive):
        raise FitError("There is no count above zero, so there is no Rt to estimate.")
    usable = np.flatnonzero(~np.isnan(reports.counts))
    usable = usable[usable >= positive[0]]
    if len(usable) < LEAST_REPORTS and not causal:
        raise FitError(
            f"Rt needs {LEAST_REPORTS} usable reports from the first case on, and this series has {len(usable)}. "
            "Give more days, or --zeros true if the zeros are real."
        )
    # Before long reports, a shorter first one probably sums days that the file does not show.
    spans = reports.covers[usable[:LEAST_REPORTS]]
    unknown = not causal and len(positive) > 1 and LONG_REPORT <= spans[1:].min() > 1.2 * spans[0]
    return int(positive[int(unknown)])


def _from_opening(counts: Floats, covers: Integers, start: int, opening: int) -> tuple[Floats, Integers]:
    """On the epidemic's days, and without any report that begins before the opening."""
    counts, covers = counts.copy(), covers.copy()
    early = opening + int(np.argmax(np.append(1, covers)[opening:] > 0))
    counts[:early], covers[:early] = np.nan, 1
    return on_frame(counts, start, np.nan), on_frame(covers, start, 1)


def _rate_as_counts(column: CountColumn, source: Source, options: RenewalOptions) -> tuple[CountColumn, Floats, float]:
    """A rate in the model's unit; each day's share in it, since it is a mean over its days; and that unit."""
    values = column.counts[column.counts > 0]
    scale = options.fixed.get(source.prefix + "scale") or (float(values.mean()) if len(values) else 1.0) / RATE_LEVEL
    # Rounding spreads a value evenly over the smallest step between two.
    steps = np.diff(np.unique(np.round(values / scale, 6)))
    half_range = np.maximum(column.half_range / scale, steps.min() / 2 if len(steps) > LEAST_REPORTS else 0)
    days = pd.Series(np.where(column.covers > 0, column.covers, np.nan)).bfill().fillna(1).to_numpy()
    return column._replace(counts=column.counts / scale, half_range=half_range), 1 / days, scale


def _signal(
    region: Region, source: Source, column: CountColumn, exposure: Floats, start: int, scales: dict[str, float]
) -> Signal:
    sizes = column.denominator
    sampling = np.ones(len(sizes)) if np.isnan(sizes).all() else np.nan_to_num(np.nanmedian(sizes) / sizes, nan=1.0)
    share, unit = source.share, scales.get("scale", 1) / scales.get(source.prefix + "scale", 1)
    if source.column is None:
        exposure = exposure * region.holiday_factor
        share = share + Calendar() if region.holiday_sd.any() or region.nowcast_sd.any() else share
    if (changes := SiteChanges.of(column.level_sd, column.covers)).days:
        share += changes
    return Signal(
        source.prefix,
        _delay(source.delay),
        column.counts,
        column.covers,
        on_frame(exposure, start, exposure[0]),
        share,
        column.half_range**2 / 3,
        sampling,
        source.is_rate,
        unit,
    )


def _imported(region: Region, reports: GatheredReports) -> Floats:
    imported = np.fmax(region.imported, 0)
    if not imported.any():
        return imported
    ends = np.flatnonzero(reports.covers > 0)
    too_many = np.zeros(region.days, dtype=bool)
    too_many[ends] = np.diff(np.cumsum(imported)[ends], prepend=0) > reports.counts[ends] + 1e-6
    if too_many.any():
        raise DataError(
            f"There are more imported cases than cases on {region.when(too_many)}. The cases must include the "
            "imported ones: add the two columns if the cases are local only."
        )
    return imported


def _arrivals(imported: Floats, delay: Lags, start: int, causal: bool) -> Floats:
    """Imported cases by the day of their infection, as far as that can be known."""
    ahead = 0 if causal else min(round(delay.mean), len(imported))
    return on_frame(np.concatenate([imported[ahead:], np.full(ahead, imported[-7:].mean())]), start, 0.0)


def _refuse_no_overlap(region: Region, role: str, first: int) -> None:
    raise DataError(
        f"There are no {role} above zero from {region.dates[first]:%Y-%m-%d} to {region.dates[-1]:%Y-%m-%d}, when "
        f"the cases are reported. Leave out that column, or this region."
    )


def per_day(counts: Floats, covers: Integers) -> Floats:
    """Each report shared evenly among its days."""
    ends = np.flatnonzero(covers > 0)
    return np.repeat(counts[ends] / covers[ends], np.diff(ends, prepend=-1))


def _testing(
    region: Region, tests: CountColumn, options: RenewalOptions, first: int, causal: bool
) -> tuple[Floats, float]:
    """Tests a day over the week about each day, as a share of those in the busiest week; and those.

    Tests and their positives are seldom reported on the same day, so single days would add more noise than they
    explain.
    """
    reports = classify_reports(tests.counts, tests.covers, options.zeros, causal=causal)
    counts = np.where(reports.usable > 0, reports.usable, np.nan)
    if np.isnan(counts[first:]).all():
        _refuse_no_overlap(region, "tests", first)
    if causal:
        parts = np.nan_to_num(counts), ~np.isnan(counts) * reports.covers
        total, days = (np.convolve(values, np.ones(7))[:-6] for values in parts)
    else:
        daily = per_day(counts, reports.covers)
        total, days = (np.convolve(values, np.ones(7))[3:-3] for values in (np.nan_to_num(daily), ~np.isnan(daily)))
    weekly = pd.Series(total / np.where(days > 0, days, np.nan)).ffill()
    if causal:
        # A trailing week is three days behind, which its growth over the last three makes up for.
        weekly *= (weekly / weekly.shift(3)).clip(0.7, 1.5).fillna(1)
    busiest = np.convolve(np.nan_to_num(per_day(tests.counts, tests.covers)), np.ones(7)).max() / 7
    scale = options.fixed.get("tests.scale") or max(float(busiest), 1e-9)
    # Filling backward shows nothing of later days, since a constant factor on the cases leaves Rt as it is.
    return weekly.bfill().to_numpy() / scale, scale


def notes_on_tests(region: Region) -> list[str]:
    """Where the tests are fewer than the cases, or start later or stop sooner than they do."""
    if region.tests is None:
        return []
    tests, cases = (per_day(column.counts, column.covers) for column in (region.tests, region.columns[0]))
    notes = []
    if (short := (tests > 0) & (tests < cases)).any():
        notes.append(f"There are fewer tests than cases on {region.when(short)}. Do they include the positives?")
    tested, ill = np.flatnonzero(tests > 0), np.flatnonzero(cases > 0)
    if tested[0] > ill[0] + 7 or tested[-1] < ill[-1] - 7:
        first, last = region.dates[tested[[0, -1]]]
        notes.append(f"Tests are known from {first:%Y-%m-%d} to {last:%Y-%m-%d}, and taken as constant outside that.")
    return notes
