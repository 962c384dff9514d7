"""Quantiles of the eventual counts, as a table and a plot."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rtss.epidemic.calendars import HolidaySpec
from rtss.epidemic.counts import Floats
from rtss.epidemic.panel import Note, Panel, parse_date
from rtss.epidemic.periods import day_numbers
from rtss.errors import OptionError, check_choice, check_whole, listing
from rtss.models.results import region_title
from rtss.output.files import atomic_path, write_csv, write_table
from rtss.prediction.nowcasting.history import AGE, AGES, ReleaseHistory, as_dates
from rtss.prediction.nowcasting.predictive import Predictive, predictive_distributions
from rtss.saving import Savable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TARGETS = ("cases", "weekly_cases")
_LONGEST_BACK = 140
_MOST_AS_OF_DAYS = 2000
# The delay is given until no more than this share is outstanding.
_NEGLIGIBLE = 0.001
# A period that no release has yet is given from the trend, if it began within this many days of one that is out.
_LONGEST_GUESS = 14
_KEYS = ["as_of", "region", "date", "target"]


class Nowcast(Savable):
    """Quantiles of the counts that will eventually be reported. ``rtss.nowcast`` makes one.

    The targets are ``cases``, the count of a date's own day, week or month, and ``weekly_cases``, that of the seven
    days that end on the date.

    Attributes
    ----------
    notes : tuple of Note
        Warnings about the nowcast, such as a delay that the file is too short to show.
    """

    def __init__(
        self, panel: Panel, rows: pd.DataFrame, values: pd.DataFrame, notes: Sequence[Note], delay: pd.DataFrame
    ) -> None:
        self.notes = tuple(notes)
        self._panel = panel
        self._rows = rows  # the keys, with what was ``reported`` and the ``expected`` count
        self._values = values  # a column for each quantile
        self._delay = delay

    def delay(self) -> pd.DataFrame:
        """The delay that was learned by the last as-of day, as the table ``region, day, reported, probability``.

        ``reported`` is the share of the eventual count that is in so many days after its date, and ``probability`` the
        step in that share, which is negative where counts are revised downward.
        """
        return self._delay.copy()

    def cells(self) -> pd.DataFrame:
        """The keys, ``reported`` and ``expected``, and a column for each quantile.

        :meta private:
        """
        return self._rows.join(self._values)

    def to_frame(self) -> pd.DataFrame:
        """The table ``as_of, region, date, target, quantile, value``."""
        levels = self._values.columns.to_numpy()
        table = self._rows.loc[self._rows.index.repeat(len(levels)), _KEYS].reset_index(drop=True)
        return table.assign(quantile=np.tile(levels, len(self._rows)), value=self._values.to_numpy().ravel())

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV."""
        with atomic_path(path) as temporary:
            write_csv(self.to_frame(), temporary)

    def to_file(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV, TSV, Parquet, JSON or xlsx, by the extension."""
        write_table(self.to_frame(), path, [str(note) for note in self.notes])

    def summary(self) -> pd.DataFrame:
        """For each region's last date: the count reported, that expected, and the lowest and highest quantile."""
        rows = self._of_target(None).join(self._values.iloc[:, [0, -1]].T.drop_duplicates().T.add_prefix("q"))
        return rows.groupby("region", sort=False).tail(1).set_index("region").drop(columns="as_of")

    def plot(self, only: str | Iterable[str] | None = None, *, target: str | None = None) -> Figure:
        """Draw the counts as reported, the nowcast, and the counts as the file has them later.

        Parameters
        ----------
        only
            The regions to draw; by default all, or the 100 with most cases.
        target
            ``cases`` or ``weekly_cases``; by default the second, where there is one. With several as-of days, each
            gives its nowcast of the last date.
        """
        from rtss.output.nowcast_plots import plot_nowcasts
        from rtss.output.rt_plots import regions_to_draw

        rows = self._of_target(target)
        regions, omitted = regions_to_draw(only, rows.groupby("region", sort=False)["expected"].sum(), "cases")
        first, last, target = rows["as_of"].min(), rows["as_of"].max(), rows["target"].iloc[0]
        caption = f"As of {last:%Y-%m-%d}." if first == last else "Each date as it was known when it was the newest."
        rows = rows if first == last else rows.drop_duplicates(["as_of", "region"], keep="last")
        later = self._panel.known_on is not None and self._panel.known_on > first
        panels = {}
        for region in regions:
            own = rows[rows["region"] == region].drop_duplicates("date")
            lines = own.assign(later=self._latest(region, target).reindex(own["date"]).to_numpy() if later else np.nan)
            fan = self._values.loc[own.index].set_axis(own["date"])
            panels[region_title(region, self._panel.simulated)] = lines.set_index("date"), fan
        quantity = "Rate" if self._panel.measure == "rate" else "Cases" if target == "cases" else "Cases in 7 days"
        return plot_nowcasts(panels, quantity, caption + omitted)

    def _of_target(self, target: str | None) -> pd.DataFrame:
        given = [name for name in TARGETS if (self._rows["target"] == name).any()]
        check_choice("target", target or given[-1], given)
        return self._rows[self._rows["target"] == (target or given[-1])]

    def _latest(self, region: str, target: str) -> pd.Series:
        days = self._panel.counts.loc[region]
        return days["cases"] if target == "cases" else days["cases"].mask(days["covers"] == 0, 0).rolling(7).sum()

    def __repr__(self) -> str:
        return f"<Nowcast for {listing(self._rows['region'].unique(), 3)}, as of {self._rows['as_of'].max():%Y-%m-%d}>"

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{escape(str(note))}</li>" for note in self.notes)
        table = self.summary().to_html(max_rows=60, float_format="{:,.6g}".format)
        return f"<p><b>{escape(repr(self)[1:-1])}</b></p>{table}<ul>{notes}</ul>"


def as_of_days(as_of: Any) -> range:
    """The days meant by a date, by ``A..B`` or by a pair of dates."""
    ends = as_of.split("..") if isinstance(as_of, str) else as_of if isinstance(as_of, tuple | list) else [as_of]
    days = [int(day_numbers(parse_date("as_of", end.strip() if isinstance(end, str) else end))) for end in ends]
    if len(days) not in (1, 2) or days[0] > days[-1]:
        raise OptionError(f"as_of is {as_of!r}. Give a date, or an earlier and a later one as 2024-01-01..2024-01-31.")
    if days[-1] - days[0] >= _MOST_AS_OF_DAYS:
        raise OptionError(
            f"as_of is {as_of!r}, which spans {days[-1] - days[0] + 1:,} days; the limit is {_MOST_AS_OF_DAYS:,}. "
            "Correct the years, or give a shorter range."
        )
    return range(days[0], days[-1] + 1)


def make_nowcast(panel: Panel, as_of: Any, back: int, levels: Floats, holidays: HolidaySpec | None) -> Nowcast:
    check_whole("back", back, "days", 0, _LONGEST_BACK)
    days = None if as_of is None else as_of_days(as_of)
    if days and panel.known_on is not None and days[0] > day_numbers(panel.known_on) + AGES:
        raise _no_counts(panel, back, days[0])
    history = ReleaseHistory(panel, holidays, days[-1] if days else None)
    days = days or range(history.today, history.today + 1)
    if days[0] < history.first:
        raise OptionError(
            f"Nothing in {panel.source} was reported by {as_dates(days[0]):%Y-%m-%d}. "
            f"Its first report is of {as_dates(history.first):%Y-%m-%d}."
        )
    parts, last_warnings, warned_on = [], list[Note](), list[int]()
    for nowcast in predictive_distributions(history, days):
        parts.append(_rows(history, nowcast, back, levels))
        notes = nowcast.notes(history.regions)
        if found := [note for note in notes if note.warning]:
            warned_on, last_warnings = [*warned_on, nowcast.day], found
    if warned_on and len(days) > 1:
        span = f"On {len(warned_on):,} of the as-of days, the last being {as_dates(warned_on[-1]):%Y-%m-%d}: "
        last_warnings = [Note(span + note.text, warning=True) for note in last_warnings]

    day, target, region, date, reported, expected, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    if not len(day):
        raise _no_counts(panel, back, days[-1])
    values, expected = (
        numbers * history.unit if history.is_rate else numbers.round() for numbers in (values, expected)
    )
    columns = as_dates(day), pd.Index(history.regions)[region], as_dates(date), pd.Index(TARGETS)[target]
    rows = pd.DataFrame(dict(zip(_KEYS, columns, strict=True)) | {"reported": reported * history.unit})
    quantiles = pd.DataFrame(values + 0.0, columns=levels)
    notes = notes if len(days) == 1 else last_warnings
    return Nowcast(panel, rows.assign(expected=expected), quantiles, notes, _delay_table(history, nowcast))


def _no_counts(panel: Panel, back: int, day: int) -> OptionError:
    return OptionError(
        f"{panel.source} has no count for the {back} days before {as_dates(day):%Y-%m-%d}. "
        "Give an earlier --as-of, or a greater --back."
    )


def _delay_table(history: ReleaseHistory, nowcast: Predictive) -> pd.DataFrame:
    tables = []
    for region, shares, spans in zip(history.regions, nowcast.delay.usual, nowcast.spans, strict=True):
        # Ages count from a period's first day, and delays from its last.
        shares = shares[max(spans.max(), 1) - 1 :]
        shares = shares[: np.flatnonzero(np.abs(1 - shares) > _NEGLIGIBLE).max(initial=-1) + 2]
        steps = np.diff(shares, prepend=0)
        tables.append(
            pd.DataFrame({"region": region, "day": AGE[: len(shares)], "reported": shares, "probability": steps})
        )
    return pd.concat(tables, ignore_index=True)


def _rows(history: ReleaseHistory, nowcast: Predictive, back: int, levels: Floats) -> tuple[np.ndarray, ...]:
    """The keys and values of one day's nowcast, in order of region, date and target."""
    ended = AGE - nowcast.spans + 1  # days since each period's last
    newest = np.where(nowcast.published.any(axis=1), nowcast.published.argmax(axis=1), np.inf)[:, None]
    is_due = (ended >= 0) & (newest - AGE <= _LONGEST_GUESS)
    wanted = np.isfinite(nowcast.mean) & (ended <= back) & (is_due | nowcast.published)
    if history.is_rate:
        wanted[1] &= nowcast.spans == 7  # daily rates do not add up
    region, rank, target = np.nonzero(wanted[..., ::-1].transpose(1, 2, 0))
    cells = target, region, AGE[::-1][rank]
    reported = np.where(nowcast.published[cells[1:]], nowcast.reported[cells], np.nan)
    dates, values = nowcast.day - ended[cells[1:]], nowcast.quantiles(levels, cells)
    return np.full(len(region), nowcast.day), target, region, dates, reported, nowcast.mean[cells], values
