"""The report's numbers and warnings in a reader's words."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import pandas as pd

_FLAG = re.compile(r"(?<![\w-])--([a-z][a-z-]*)")
_ADVICE = re.compile(rf"{_FLAG.pattern}|\brtss\b|\b\w+=\S|^(Give|Try|Add|Use|Check|Leave|Name|Fit|Set|Choose)\b")


def for_reader(note: str) -> str:
    """A note without its advice on options, which only the page's author can follow. Its first clause always stays."""
    first, *others = re.split(r"(?<=[.;]) (?=[A-Z-])|(?<=;) ", note)
    kept = [
        _FLAG.sub(lambda flag: flag[1].replace("-", " "), first),
        *(each for each in others if not _ADVICE.search(each)),
    ]
    return re.sub(r";(?= [A-Z]|$)", ".", " ".join(kept)) if _ADVICE.search(note) or len(kept) <= len(others) else note


def day_text(date: pd.Timestamp) -> str:
    return "–" if pd.isna(date) else f"{date.day}\N{NO-BREAK SPACE}{date:%b}\N{NO-BREAK SPACE}{date.year}"


def amount_text(value: float) -> str:
    """A count in full, and a rate to three digits."""
    if not math.isfinite(value):
        return "–"
    if value == round(value) or abs(value) >= 100:
        return f"{value + 0.0:,.0f}"
    return f"{value:.{2 - math.floor(math.log10(abs(value)))}f}"


def change_text(value: float | None) -> str:
    """A change in Rt, with its sign. It has two decimals, or three if two would show nothing."""
    if value is None or not math.isfinite(value):
        return "unknown"
    return f"{value:+.{3 if 0 < abs(value) < 0.005 else 2}f}".replace("-", "−")


def chance_text(probability: float) -> str:
    if math.isnan(probability):
        return "–"
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else f"{probability:.0%}"


@dataclass(frozen=True)
class Wording:
    """What the file counts, the days that a report covers and that are recent, and "week" or "month" for forecasts."""

    word: str
    is_rate: bool
    report_days: int
    recent_days: int
    period: str

    @property
    def recent(self) -> str:
        """The span of the recent reports, which is longer than the recent days if reports cover several."""
        if self.report_days >= 28:
            months = math.ceil(self.recent_days / 30.5)
            return "month" if months == 1 else f"{months} months"
        days = self.report_days * math.ceil(self.recent_days / self.report_days)
        return f"{days} days" if days % 7 else f"{days // 7} weeks"

    def amount(self, value: float) -> str:
        """Such as "1 admission", or of a rate the bare number."""
        if self.is_rate:
            return amount_text(value)
        return f"{amount_text(value)} {self.word.removesuffix('s') if value == 1 else self.word}"

    def trend(self, trend: str) -> str:
        """A trend of the standings, in the file's word."""
        return trend.replace("recent cases", "recent signal" if self.is_rate else f"recent {self.word}")
