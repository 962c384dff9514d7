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
from rtss.epidemic.flags import add_flag, has_flag
from rtss.epidemic.panel import Note
from rtss.errors import OptionError, check_level
from rtss.inference.results import Described, Results
from rtss.models.fit_check import misfit_days, misfit_note

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Band = tuple[ArrayLike, ArrayLike, ArrayLike]
# The band against which a fit is checked, whichever the user asks for.
_CHECKED_LEVEL = 0.9
_BANDS = [name + end for name in ("rt", "rt_filtered") for end in ("", "_lower", "_upper")]
_NUMBERS = pd.Index([*_BANDS, "prob_growing", "growth_rate", "doubling_time", "cases", "expected_cases"])


@dataclass(frozen=True)
class Paths:
    """Draws of the days that follow the last row of ``rt()``: one row a draw, one column a day."""

    cases: Floats
    rt: Floats


class Misfit(NamedTuple):
    """What the check of fit found: a mask of the days, and a warning if there are any."""

    days: np.ndarray
    note: str


class RtResults(Described, ABC):
    """One region's Rt. A subclass supplies ``assumptions``, ``title``, ``link`` and ``_rt``.

    Most models subclass ``RegionFit``, which adds the parameters' interface. Those that are statsmodels' own
    results have that already, and take only this.
    """

    # Found with the first Rt table, since that of a posterior is dear.
    _misfit: Misfit | None = None
    _late: pd.DataFrame | None = None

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
        """How Rt and the daily growth rate are related."""

    @property
    def cases_delay(self) -> ArrayLike | None:
        """The probabilities that the cases trail Rt by 0, 1 ... days; None if tests or imports also move them."""
        return (1.0,)

    @property
    def measure(self) -> Literal["count", "rate"]:
        """What the table's ``cases`` are."""
        return "count"

    @property
    def misfit_note(self) -> str:
        """A warning if the fit and the reports disagree for a stretch of days, and otherwise empty."""
        return self._checked(None).note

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
        table = self._rt(level)
        late, misfit = self._incomplete(table), self._checked(table if level == _CHECKED_LEVEL else None).days
        if late.any() or misfit.any():
            flags = np.asarray(table["flag"], dtype=object)
            flags = add_flag(flags, late & ~has_flag(flags, "incomplete"), "incomplete")
            table = table.assign(flag=add_flag(flags, misfit, "misfit"))
        if self._late is not None and "reported" in self._late:
            table = table.assign(cases=self._late["reported"], nowcast=table["cases"])
        return table

    def note_late_reports(self, days: pd.DataFrame) -> None:
        """Show in the Rt table what ``estimate`` found: by date, ``incomplete``, and ``reported`` under a nowcast.

        :meta private:
        """
        self._late, self._misfit = days, None

    def _incomplete(self, table: pd.DataFrame) -> np.ndarray:
        if self._late is None:
            return np.zeros(len(table), dtype=bool)
        return np.isin(table.index.to_numpy(), self._late.index.to_numpy()[self._late["incomplete"].to_numpy()])

    def _checked(self, table: pd.DataFrame | None) -> Misfit:
        if self._misfit is None:
            table = self._rt(_CHECKED_LEVEL) if table is None else table
            days = misfit_days(table, self.link, self.cases_delay, self._incomplete(table))
            self._misfit = Misfit(days, misfit_note(table.index, days))
        return self._misfit

    def plot_rt(self, ax: Axes | None = None, *, level: float = 0.9) -> Axes:
        """Draw Rt with its band."""
        from rtss.output.rt_plots import plot_rt

        return plot_rt(
            self.rt(level), ax, level=level, title=self.title, caption=self.assumptions, measure=self.measure
        )

    def forecast_paths(self, horizon: int, draws: int, rng: np.random.Generator) -> Paths | None:
        """Draws of future daily counts, with their noise, and of Rt. With None, the Rt table is extrapolated."""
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
    table = pd.DataFrame(numbers.T, dates.rename("date"), _NUMBERS, copy=False)
    table.insert(len(_NUMBERS), "flag", np.asarray(flags))
    return table
