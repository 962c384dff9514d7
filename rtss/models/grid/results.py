"""The grid filter's results, for one region and for σ in common."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rtss.covariates.smoothing import repair_notes
from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.flags import add_flag
from rtss.errors import check_choice, check_level
from rtss.inference.maximum import Maximum
from rtss.models.fits import MaximumFit, RegionFit
from rtss.models.grid.filtering import GridFilter
from rtss.models.grid.recursions import highest_density
from rtss.models.likelihood import LikelihoodModel
from rtss.models.results import rt_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PASSES = {
    "smoothed": "given all the data",
    "forward": "forward pass on the centred window",
    "filtered": "given the counts up to each day",
}
# A long region's posteriors take 30 MB, so only these intervals are kept. Others cost the passes again.
_USUAL_LEVELS = (0.5, 0.9, 0.95)


class ProfiledFit(MaximumFit):
    """The grid filter's parameters, with the log-likelihood of σ over the regions that share it."""

    @property
    def _models(self) -> list[Any]:
        return [fit.model for fit in self._fits.values()] or [self.model]

    def profile(self, sigmas: ArrayLike | None = None) -> pd.Series:
        """The log-likelihood at each σ, by default 20 values around the fit's, with any p held at the fit's."""
        values = self.maximum.values
        if sigmas is None:
            middle = np.clip(values["sigma"], 0.02, 4)
            sigmas = np.geomspace(middle / 2.5, middle * 2.5, 20)
        return sum(model.profile(sigmas, p=values.get("p")) for model in self._models)

    def plot_profile(self, ax: Axes | None = None, *, sigmas: ArrayLike | None = None) -> Axes:
        """Draw the log-likelihood against σ."""
        from rtss.output.filter_plots import plot_profile

        title = self._models[0].title if len(self._models) == 1 else f"{len(self._models):,} regions"
        return plot_profile(self.profile(sigmas), self.maximum.values["sigma"], ax, title=title)


class GridResults(RegionFit, ProfiledFit):
    """A fitted ``GridModel``. Its Rt table holds modes and highest-density intervals.

    Methods that take ``kind`` offer three passes. ``smoothed`` is P(Rt | all data), the table's ``rt``.
    ``forward`` is the published filter, whose centred window sees a few days ahead. ``filtered`` uses a trailing
    window, and is the table's ``rt_filtered``. ``llf`` is the log-likelihood of the smoothed counts.

    Attributes
    ----------
    model : GridModel
    """

    def __init__(self, model: LikelihoodModel, maximum: Maximum, grid_filter: GridFilter) -> None:
        super().__init__(model, maximum)
        self._filter = grid_filter
        passes, self.llf = grid_filter.passes(maximum.values)
        grid, smoothed = grid_filter.grid, passes["smoothed"]
        self._modes = {kind: grid.values[rows.argmax(axis=1)] for kind, rows in passes.items()}
        self._means = {kind: rows @ grid.values for kind, rows in passes.items()}
        self._ends: dict[tuple[str, float], Floats] = {}
        self._keep_intervals(passes, _USUAL_LEVELS)
        # The cell at Rt = 1 lies half above it.
        self._prob_growing = np.minimum(smoothed @ np.clip((grid.values - 1) / grid.step + 0.5, 0, 1), 1)
        previous, counts = grid_filter.centred
        self._expected = previous * (smoothed @ np.exp(grid.growth))
        self._uninformed = ~(previous > 0)
        at_edge = (self._modes["smoothed"] == 0) | (self._ends["smoothed", 0.9][1] == grid.values[-1])
        self._at_edge = at_edge & (previous > 0) & (counts >= 0)

    @property
    def nobs(self) -> int:
        """The number of days whose count enters the likelihood."""
        previous, counts = self._filter.centred
        return int(((previous > 0) & (counts >= 0)).sum())

    @property
    def link(self) -> GrowthLink:
        return self._filter.grid.link

    @property
    def assumptions(self) -> str:
        counts = "negative binomial" if "p" in self.maximum.values else "Poisson"
        ahead = " The filtered values look ahead." if self._filter.look_ahead else ""
        window = self._filter.smoothing.window
        smoothing = f"smoothed over {window} days" if window > 1 else "not smoothed"
        return f"Grid filter ({counts}, {smoothing}), {self.link}.{ahead}"

    @property
    def notes(self) -> list[str]:
        return [*self.maximum.notes, *repair_notes(self._filter.days), *filter(None, [self.edge_note])]

    def posterior(self, kind: str = "smoothed") -> pd.DataFrame:
        """The probability of each value of Rt: one row a day, one column a value."""
        check_choice("kind", kind, PASSES)
        passes, _ = self._filter.passes(self.maximum.values)
        return pd.DataFrame(passes[kind], self._filter.days.index, pd.Index(self._filter.grid.values, name="rt"))

    def intervals(self, kind: str = "smoothed", *, levels: float | Iterable[float] = (0.5, 0.9)) -> pd.DataFrame:
        """By date: ``smoothed_cases``, ``mode``, ``mean``, and highest-density intervals such as ``lower_90``."""
        check_choice("kind", kind, PASSES)
        window = "trailing" if kind == "filtered" and not self._filter.look_ahead else "centred"
        columns = {"smoothed_cases": self._filter.days[window], "mode": self._modes[kind], "mean": self._means[kind]}
        for level in levels if isinstance(levels, Iterable) else [levels]:
            check_level(level)
            _, columns[f"lower_{100 * level:g}"], columns[f"upper_{100 * level:g}"] = self._band(kind, level)
        return pd.DataFrame(columns)

    def plot_posteriors(self, ax: Axes | None = None, *, kind: str = "smoothed") -> Axes:
        """Draw each day's posterior, coloured by date."""
        from rtss.output.filter_plots import plot_posteriors

        posterior = self.posterior(kind)
        caption = f"One curve a day, {PASSES[kind]}. {self.assumptions}"
        return plot_posteriors(posterior, ax, title=self.title, caption=caption)

    @property
    def edge_note(self) -> str:
        """A warning if the posterior reaches an end of the grid, and otherwise empty.

        :meta private:
        """
        dates = self._filter.days.index[self._at_edge]
        if dates.empty:
            return ""
        return (
            f"The posterior has mass at the edge of the grid on {len(dates):,} day{'s' * (len(dates) > 1)}, first on "
            f"{dates[0]:%Y-%m-%d}. The counts fall faster than Rt = 0 allows, or rise as fast as rt_max does: look "
            "for a jump in reporting, or widen the window."
        )

    def _keep_intervals(self, passes: Mapping[str, Floats], levels: Iterable[float]) -> None:
        for level in levels:
            for kind, rows in passes.items():
                self._ends[kind, level] = self._filter.grid.values[highest_density(rows, level)]

    def _band(self, kind: str, level: float) -> tuple[Floats, Floats, Floats]:
        if (kind, level) not in self._ends:
            self._keep_intervals(self._filter.passes(self.maximum.values)[0], [level])
        lower, upper = self._ends[kind, level]
        return self._modes[kind], lower, upper

    def _rt(self, level: float) -> pd.DataFrame:
        days = self._filter.days
        return rt_table(
            days.index,
            smoothed=self._band("smoothed", level),
            filtered=self._band("filtered", level),
            prob_growing=self._prob_growing,
            growth_rate=self.link.growth(self._modes["smoothed"]),
            cases=days["cases"],
            expected_cases=self._expected,
            flags=add_flag(add_flag(days["flag"], self._at_edge, "edge"), self._uninformed, "uninformed"),
        )
