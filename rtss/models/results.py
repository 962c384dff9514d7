"""What every model's results offer, and the tables that they share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.flags import add_flag
from rtss.epidemic.panel import Note
from rtss.errors import OptionError, check_level
from rtss.inference.results import Described, Results
from rtss.models.fit_check import misfit_days, misfit_note
from rtss.runtime.parallel import map_quick

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Band = tuple[ArrayLike, ArrayLike, ArrayLike]
# The band against which a fit is checked, whichever the user asks for.
_CHECKED_LEVEL = 0.9
_BANDS = [name + end for name in ("rt", "rt_filtered") for end in ("", "_lower", "_upper")]
_COLUMNS = pd.Index([*_BANDS, "prob_growing", "growth_rate", "doubling_time", "cases", "expected_cases", "flag"])


@dataclass(frozen=True)
class Paths:
    """Draws of the days that follow the last row of ``rt()``: one row a draw, one column a day."""

    cases: Floats
    rt: Floats
    others: Mapping[str, Floats] = field(default_factory=dict)  # further signals, by column
    delays: Mapping[str, Floats] = field(default_factory=dict)  # from infection to each of those


class Misfit(NamedTuple):
    """What the check of fit found: a mask of the days, and a warning if there are any."""

    days: np.ndarray
    note: str


class RtResults(Described, ABC):
    """One region's Rt. A subclass supplies ``assumptions``, ``title``, ``link`` and ``_rt``.

    A model's results join this to a class of ``Results``, or of statsmodels' own, which gives the parameters.
    """

    # Found with the first Rt table, since that of a posterior is dear.
    _misfit: Misfit | None = None
    _incomplete_from: np.datetime64 | None = None
    _reported: pd.Series | None = None
    _of_parts: pd.DataFrame | None = None

    @property
    @abstractmethod
    def assumptions(self) -> str:
        """A line that names the model and the generation time, to stand wherever Rt is shown."""

    @property
    @abstractmethod
    def title(self) -> str:
        """The region's name, with "(simulated)" where that holds."""

    @property
    @abstractmethod
    def link(self) -> GrowthLink:
        """How Rt and the daily growth rate are related.

        :meta private:
        """

    @property
    def cases_delay(self) -> ArrayLike | None:
        """The probabilities that the cases trail Rt by 0, 1 ... days; None if tests or imports also move them.

        :meta private:
        """
        return (1.0,)

    @property
    def measure(self) -> Literal["count", "rate"]:
        """What the table's ``cases`` are."""
        return "count"

    @property
    def misfit_note(self) -> str:
        """A warning if the fit and the reports disagree for a stretch of days, and otherwise empty."""
        return self._checked().note

    def rt(self, level: float = 0.9) -> pd.DataFrame:
        """The Rt table.

        Parameters
        ----------
        level : float, default 0.9
            The probability that the intervals hold.

        Returns
        -------
        DataFrame
            By date: Rt given all the data and given the past alone, the growth rate, the counts and the flags.
        """
        check_level(level)
        table, flags = self._flagged(level)
        if level == _CHECKED_LEVEL and self._misfit is None:
            self._misfit = self._check(table, flags)
        misfit = self._checked().days
        if misfit.any() or self._incomplete_from is not None:
            table = table.assign(flag=add_flag(flags, misfit, "misfit"))
        if self._reported is not None:
            table = table.assign(cases=self._reported, nowcast=table["cases"])
        return table

    def note_late_reports(self, incomplete: np.ndarray, reported: pd.Series | None) -> None:
        """Show in the Rt table what ``estimate`` found: the last dates that are incomplete, and a nowcast's counts.

        :meta private:
        """
        self._incomplete_from = incomplete[0] if len(incomplete) else None
        self._reported, self._misfit = reported, None

    def agree_with(self, parts: pd.DataFrame) -> None:
        """Centre the Rt table of a sum on the ``rt`` and ``rt_filtered`` that its parts imply, by date.

        :meta private:
        """
        self._of_parts, self._misfit = parts, None

    def _flagged(self, level: float) -> tuple[pd.DataFrame, np.ndarray]:
        """The model's table, and its flags with those of late reports. They stay apart, as pandas is slow with text."""
        table = self._rt(level)
        if self._of_parts is not None:
            table = _recentred(table, self._of_parts, level, self.link)
        flags = table["flag"].to_numpy(dtype=object)
        if self._incomplete_from is not None:
            flags = add_flag(flags, table.index.to_numpy() >= self._incomplete_from, "incomplete")
        return table, flags

    def _check(self, table: pd.DataFrame, flags: np.ndarray) -> Misfit:
        days = misfit_days(table, self.link, self.cases_delay, flags)
        return Misfit(days, misfit_note(table.index, days))

    def _checked(self) -> Misfit:
        if self._misfit is None:
            self._misfit = self._check(*self._flagged(_CHECKED_LEVEL))
        return self._misfit

    def plot_rt(self, ax: Axes | None = None, *, level: float = 0.9) -> Axes:
        """Draw Rt with its band."""
        from rtss.output.rt_plots import plot_rt

        return plot_rt(
            self.rt(level), ax, level=level, title=self.title, caption=self.assumptions, measure=self.measure
        )

    def forecast_paths(self, horizon: int, draws: int, rng: np.random.Generator) -> Paths | None:
        """Draws of future daily counts, with their noise, and of Rt. With None, the Rt table is extrapolated.

        :meta private:
        """
        return None

    def rt_without(self, policy: str, level: float = 0.9) -> pd.DataFrame:
        """``rt, rt_lower, rt_upper`` by date, had a policy of the fit never been in force."""
        raise OptionError("This fit has no policies. Give them with --policy, or policies= in Python.")

    @abstractmethod
    def _rt(self, level: float) -> pd.DataFrame:
        """``rt_table`` for every day of the sample, with no NaN band. Cheap, and the same on each call."""


@dataclass
class PanelFit:
    """A model fitted to every region of a panel. ``pooled`` holds the parameters that they have in common."""

    regions: Mapping[str, RtResults]
    failures: Mapping[str, str] = field(default_factory=dict)
    pooled: Results | None = None
    notes: Sequence[Note] = ()


def rt_tables(fits: Mapping[str, RtResults], level: float, jobs: int | None) -> dict[str, pd.DataFrame]:
    """Each region's ``rt``. A worker also hands back its check of the fit, which the notes will ask for."""
    made = map_quick(lambda fit: (fit.rt(level), fit._checked()), fits, jobs)
    for region, (_, misfit) in made.items():
        fits[region]._misfit = misfit
    return {region: table for region, (table, _) in made.items()}


def _recentred(table: pd.DataFrame, centres: pd.DataFrame, level: float, link: GrowthLink) -> pd.DataFrame:
    """The mean square error about another centre is the variance plus the square of the distance, in logs."""
    from scipy.special import ndtr, ndtri

    score, columns = ndtri((1 + level) / 2), dict[str, Floats]()
    for name in ("rt_filtered", "rt"):
        own, *ends = np.log(table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy().T.clip(1e-3))
        centre = np.log(centres[name].reindex(table.index).fillna(table[name]).to_numpy().clip(1e-3))
        below, above = np.hypot(ends - own, score * (centre - own)) + 1e-12
        band = {name: centre, f"{name}_lower": centre - below, f"{name}_upper": centre + above}
        columns |= {column: np.exp(values) for column, values in band.items()}
    growth = link.growth(columns["rt"])
    return table.assign(
        **columns,
        prob_growing=ndtr(score * centre / np.where(centre > 0, below, above)),
        growth_rate=growth,
        doubling_time=np.log(2) / np.where(growth == 0, np.nan, growth),
    )


def region_title(region: str, simulated: bool) -> str:
    return f"{region} (simulated)" if simulated else region


def rt_table(
    dates: pd.DatetimeIndex,
    *,
    smoothed: Band,
    filtered: Band,
    prob_growing: ArrayLike,
    growth_rate: ArrayLike,
    cases: ArrayLike,
    expected_cases: ArrayLike,
    flags: ArrayLike,
) -> pd.DataFrame:
    """The Rt table of one region. A band is the estimate, the lower end and the upper end."""
    growth = np.asarray(growth_rate, dtype=float)
    doubling_time = np.log(2) / np.where(growth == 0, np.nan, growth)
    # As one block, which pandas takes several times faster than a column at a time.
    numbers = np.array([*smoothed, *filtered, prob_growing, growth, doubling_time, cases, expected_cases], dtype=float)
    table = pd.DataFrame(numbers.T, dates.rename("date"), copy=False)
    table.insert(len(numbers), len(numbers), np.asarray(flags))
    table.columns = _COLUMNS.view()
    return table
