"""What the report says and draws of one region.

A region's series are compressed on their own, and the page unpacks only those on show. That keeps it quick to open
with thousands of regions.
"""

from __future__ import annotations

import base64
import gzip
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rtss.epidemic.flags import has_flag
from rtss.epidemic.panel import Note
from rtss.epidemic.trends import DIRECTIONS, NO_CASES, STALE
from rtss.output.files import spreadsheet_safe
from rtss.output.report_text import Wording, amount_text, chance_text, day_text, for_reader
from rtss.output.shown_counts import ratio_columns, shown_counts

FAN = (0.05, 0.25, 0.5, 0.75, 0.95)
PERIODS_SHOWN = 12
_DECIMALS = {"growth_rate": 5, "cases": 2, "expected_cases": 1, "nowcast": 1}
# A rate or a ratio has no natural unit, so its decimals follow from its size.
_RATE_DIGITS, _RATIO_DIGITS = 7, 4
# What the last day's flag is called beside the region's name, and what it means.
_LAST_DAY = {
    "incomplete": ("incomplete", "The last reports look incomplete, so no trend or forecast is given."),
    "awaited": ("report awaited", "The last count is zero or near it, and is taken to await its report."),
    "outlier": ("unusual last report", "The last report is far from what was expected, and has little weight in Rt."),
    "uninformed": ("little data", "The recent data say little about Rt."),
}


@dataclass(frozen=True, eq=False)
class ForecastPart:
    """``fan`` has the quantiles of each period after the file's last day, and ``without`` those had no policy changed.

    They are of single days if ``is_daily``. ``others`` are each further signal's quantiles in the first period, by
    label. ``scenario`` and ``disagreement`` are sentences, or empty.
    """

    fan: pd.DataFrame
    is_daily: bool
    others: Mapping[str, pd.Series]
    without: pd.DataFrame | None = None
    scenario: str = ""
    disagreement: str = ""


@dataclass(frozen=True, eq=False)
class RegionPart:
    """A region's row of the standings, and all else that the page has of it.

    ``table`` is its Rt table, or for a region with no fit its counts and flags. ``earlier`` is its row in an earlier
    run's standings.
    """

    row: Any
    name: str
    wording: Wording
    counts: pd.Series
    table: pd.DataFrame
    notes: Sequence[Note] = ()
    failure: str = ""
    forecast: ForecastPart | None = None
    earlier: Any = None

    @property
    def has_trend(self) -> bool:
        return self.row.trend in DIRECTIONS

    @property
    def is_current(self) -> bool:
        return self.row.trend not in (STALE, NO_CASES)

    @property
    def trend(self) -> str:
        return self.wording.trend(self.row.trend)

    @cached_property
    def history(self) -> pd.Series:
        """The last reports as they are if they come by week or month; otherwise by whole weeks back from the last."""
        reports = self.counts.dropna()
        if self._report_days >= 7 or reports.empty:
            return reports.iloc[-PERIODS_SHOWN:]
        last = reports.index[-1]
        weeks = min(((last - self.counts.index[0]).days + 1) // 7, PERIODS_SHOWN)
        ages = (last - reports.index).days.to_numpy() // 7
        sums, known = (np.bincount(ages, weights, weeks)[:weeks] for weights in (reports.to_numpy(), None))
        values = np.where(known > 0, sums / (np.maximum(known, 1) if self.wording.is_rate else 1), np.nan)
        return pd.Series(values, last - pd.to_timedelta(7 * np.arange(weeks), "D")).iloc[::-1]

    @cached_property
    def _report_days(self) -> float:
        dates = self.counts.index.to_numpy()[self.counts.notna().to_numpy()][-PERIODS_SHOWN:]
        return float(np.median(np.diff(dates) / np.timedelta64(1, "D"))) if len(dates) > 1 else self.wording.report_days

    @property
    def curve(self) -> str:
        """The history as the path of a bar chart, 5 wide for each period and 20 high."""
        values = np.nan_to_num(self.history.to_numpy()).clip(0)
        if self._report_days < 7 and len(values) < PERIODS_SHOWN and not self.wording.is_rate:
            # The days before the first whole week may hold all the cases of a new outbreak.
            values = np.append(max(self.counts.sum() - values.sum(), 0), values)
        heights = np.ceil(20 * values / (values.max(initial=0) or 1))
        first = PERIODS_SHOWN - len(values)
        return "".join(f"M{5 * at + 2} 20v-{height:.0f}" for at, height in enumerate(heights, first) if height)

    @cached_property
    def ahead(self) -> tuple[float, float, float] | None:
        """The next period's median, and the ends of its 90% range."""
        return None if self.forecast is None else tuple(self.forecast.fan.iloc[0][level] for level in (0.5, 0.05, 0.95))

    @property
    def marks(self) -> list[str]:
        """A few words on why the row needs care."""
        return [mark for mark, _ in self._last_day] + ["warning"] * bool(self.warnings and self.is_current)

    @property
    def warnings(self) -> list[str]:
        return [for_reader(note.text) for note in self.notes if note.warning]

    @cached_property
    def _last_day(self) -> list[tuple[str, str]]:
        flags = self.row.flag.split(";") if self.is_current else []
        found = {flag: words for flag, words in _LAST_DAY.items() if flag in flags}
        if self.has_trend and not found.keys() - {"uninformed"}:
            recent = self.table.iloc[-self.wording.recent_days :]
            unusual = recent["cases"][has_flag(recent["flag"], "outlier")]
            if 3 * unusual.max() > recent["cases"].sum():
                report = f"The report of {amount_text(unusual.max())} on {day_text(unusual.idxmax())}"
                return [("unusual report", f"{report} has little weight in Rt, which may therefore be too low.")]
        return list(found.values())[:1]

    @property
    def sentences(self) -> list[str]:
        """Where the epidemic is heading, how much there is, what comes next and what has changed."""
        said = [self._trend_sentence(), self.caveat, self._amount_sentence()]
        if self.forecast is not None:
            said.append(f"The forecast for {self._forecast_text(self.forecast.fan, 0)}.")
            said += [
                f"That of {label.lower()} is {amount_text(own[0.5])} "
                f"(90% range {amount_text(own[0.05])} to {amount_text(own[0.95])})."
                for label, own in self.forecast.others.items()
            ]
        return [sentence for sentence in [*said, self.forecast_remarks, self.earlier_sentence] if sentence]

    def _forecast_text(self, fan: pd.DataFrame, at: int, verb: str = "is") -> str:
        span = "" if self.forecast and self.forecast.is_daily else f"the {self.wording.period} to "
        middle, lower, upper = fan.iloc[at][[0.5, 0.05, 0.95]]
        return (
            f"{span}{day_text(fan.index[at])} {verb} {self.wording.amount(middle)} "
            f"(90% range {amount_text(lower)} to {amount_text(upper)})"
        )

    @property
    def disagreement(self) -> str:
        return self.forecast.disagreement if self.forecast and self.has_trend else ""

    @property
    def forecast_remarks(self) -> str:
        """Why the forecast goes against Rt, and what it would be without a change of policy."""
        if self.forecast is None or self.forecast.without is None:
            return self.disagreement
        scenario = re.sub(
            r"\d{4}-\d\d-\d\d(?=[,.])", lambda day: day_text(pd.Timestamp(day[0])), self.forecast.scenario
        )
        return (
            f"{scenario} Without that, {self._forecast_text(self.forecast.without, -1, 'would have')} in the place of "
            f"{amount_text(self.forecast.fan[0.5].iloc[-1])}. {self.disagreement}"
        ).strip()

    @property
    def caveat(self) -> str:
        return "".join(text for _, text in self._last_day)

    @property
    def earlier_sentence(self) -> str:
        if (earlier := self.earlier) is None:
            return ""
        rt = f", with an Rt of {earlier.rt:.2f}" * (earlier.trend in DIRECTIONS)
        return f"In the last run it was “{self.wording.trend(earlier.trend)}”{rt}."

    @property
    def is_open(self) -> bool:
        """Whether more reports of the last day are to come."""
        last = self.table.iloc[-1]
        return "incomplete" in self.row.flag or bool(last.get("nowcast", np.nan) > last["cases"])

    @property
    def last_two(self) -> list[float]:
        """The week or month before the latest, and the latest; empty unless both are known."""
        last = self.history.iloc[-2:].dropna().tolist()
        return last if len(last) == 2 and self._has_usual_periods else []

    def _trend_sentence(self) -> str:
        row, wording = self.row, self.wording
        if row.trend == STALE:
            last = self.counts.last_valid_index()
            return (
                "There are no reports."
                if last is None
                else f"The reports end on {day_text(last)}, so no trend is given."
            )
        if row.trend == NO_CASES:
            nothing = "Nothing above zero was" if wording.is_rate else f"No {wording.word} were"
            last = "" if pd.isna(row.last_case) else f" The last was on {day_text(row.last_case)}."
            return f"{nothing} reported in the last {wording.recent}, so no trend is given.{last}"
        if self.failure:
            return f"Rt could not be estimated. {for_reader(self.failure)}"
        if not self.has_trend:
            return ""
        return (
            f"Rt is {row.rt:.2f} on {day_text(row.date)} (90% range {row.lower_90:.2f} to {row.upper_90:.2f}), "
            f"and the chance of growth is {chance_text(row.prob_growing)}."
        )

    def _amount_sentence(self) -> str:
        wording = self.wording
        if not self.is_current:
            return ""
        if wording.is_rate:
            return f"The {wording.word} averaged {amount_text(self.row.recent_cases)} over the last {wording.recent}."
        recent = f"The last {wording.recent} had {wording.amount(self.row.recent_cases)}"
        if not self.last_two:
            return f"{recent}."
        before, latest = map(amount_text, self.last_two)
        latest += " so far" * self.is_open
        return f"{recent}. The latest {wording.period} had {latest}, after {before} in the one before."

    @property
    def _has_usual_periods(self) -> bool:
        """Whether the history is by the week or month that the page speaks of, and not by fortnight, say."""
        return self._report_days >= 28 if self.wording.period == "month" else self._report_days <= 7

    def packed(self, rt_decimals: int) -> str:
        """The series, the forecast and the notes, as gzipped JSON in base64."""
        table = self.table
        counts = shown_counts(table, "rate" if self.wording.is_rate else "count", self.wording.word)
        decimals = dict(_DECIMALS)
        if counts.is_rate:
            decimals |= dict.fromkeys(("cases", "expected_cases", "nowcast"), _decimals(counts.peak, _RATE_DIGITS))
        for name in ratio_columns(table.columns):
            places = _decimals(table[name].median(), _RATIO_DIGITS)
            decimals |= dict.fromkeys((name, f"{name}_lower", f"{name}_upper"), places)
        # The page works out doubling times.
        numbers = table.columns.drop(["doubling_time", "flag"], errors="ignore")
        series = {name: _steps(table[name], decimals.get(name, rt_decimals)) for name in numbers}
        if (counts.reports["days"] > 1).any():
            series["expected_report"] = _steps(
                counts.reports["expected"].reindex(table.index), decimals["expected_cases"]
            )
        if "nowcast" in table:
            series["revised"] = _steps(counts.reports["nowcast"].reindex(table.index), decimals["nowcast"])
        flags, kinds = pd.factorize(table["flag"])
        content: dict[str, Any] = {
            "cell": spreadsheet_safe(self.row.Index),
            "start": f"{table.index[0]:%Y-%m-%d}",
            "series": series,
            "flags": [kinds.tolist(), flags.tolist()],
            "unit": counts.label,
            "uneven": counts.is_uneven,
            "text": " ".join(self.sentences),
            "warnings": self.warnings,
            "notes": [for_reader(note.text) for note in self.notes if not note.warning],
        }
        if self.forecast is not None:
            past = self.history if self._has_usual_periods else self.history[:0]
            if self.forecast.is_daily:
                past = self.counts.dropna().iloc[-4 * PERIODS_SHOWN :]
            content["forecast"] = {
                "past": _dated(past.dropna().to_frame()),
                "fan": _dated(self.forecast.fan[list(FAN)]),
            }
            if self.forecast.without is not None:
                content["forecast"]["without"] = _dated(self.forecast.without[list(FAN)])
        text = json.dumps(content, separators=(",", ":"), allow_nan=False)
        return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


def _decimals(size: float, digits: int) -> int:
    return max(digits - 1 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else digits


def _dated(table: pd.DataFrame) -> list[list[float]]:
    """Rows that begin with the days since 1970."""
    days = table.index.to_numpy().astype("M8[D]").astype(int).tolist()
    return [[day, *(float(f"{value:.10g}") for value in row)] for day, row in zip(days, table.to_numpy(), strict=True)]


def _steps(column: pd.Series, places: int) -> tuple[int, list[int | None]]:
    """Changes from one known value to the next, in units of the last decimal: they compress far better."""
    values = column.to_numpy(float)
    known = np.isfinite(values)
    if (values[known] % 1 == 0).all():
        places = 0
    steps = np.full(len(values), None)
    steps[known] = np.diff(np.round(values[known] * 10.0**places).clip(-1e15, 1e15).astype(np.int64), prepend=0)
    return places, steps.tolist()
