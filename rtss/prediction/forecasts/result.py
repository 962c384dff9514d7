"""A forecast as users hold it: tables, sample paths, a hub's submission and fan charts."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rtss.epidemic.counts import Floats, Integers
from rtss.epidemic.panel import Note, Panel, parse_date
from rtss.errors import OptionError, check_choice, listing
from rtss.models.results import region_title
from rtss.output.files import atomic_path, write_csv, write_table
from rtss.prediction.quantiles import HUB_LEVELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WEEK = pd.Timedelta(days=7)
# For counts, and for rates.
_LABELS = {
    "cases": ("Cases a day", "Rate"),
    "weekly_cases": ("Cases in 7 days", "Rate over 7 days"),
    "monthly_cases": ("Cases a month", "Rate over a month"),
    "rt": ("Rt", "Rt"),
}


@dataclass(frozen=True)
class RegionForecast:
    """One region's ``quantiles`` and ``samples``, by day, target and level or path; and the targets' last values."""

    dates: pd.DatetimeIndex
    targets: list[str]
    levels: Floats
    quantiles: Floats
    samples: Floats
    past: pd.DataFrame
    notes: Sequence[str]

    @classmethod
    def of(
        cls,
        draws: Mapping[str, Floats],
        dates: pd.DatetimeIndex,
        levels: Floats,
        chosen: Integers,
        past: pd.DataFrame,
        notes: Sequence[str],
    ) -> RegionForecast:
        """From each target's draws by day. The hubs' levels are always kept, for plots and scores."""
        kept = np.union1d(levels, HUB_LEVELS)
        stacked = np.stack([values.T for values in draws.values()], axis=1)
        # Every quantile is one of the draws, so that of a count is whole.
        places = np.maximum(np.ceil(kept * stacked.shape[2] - 1e-9).astype(int) - 1, 0)
        return cls(dates, list(draws), kept, np.sort(stacked)[:, :, places], stacked[:, :, chosen], past, notes)


class Forecast:
    """Quantiles of ``cases``, ``weekly_cases`` (the seven days that end on a date) and ``rt``.

    A file of monthly reports also gives ``monthly_cases``, on the last day of each month.

    Attributes
    ----------
    assumptions : str
        The model and the generation time.
    failures : dict
        Why each fitted region with no forecast has none.
    main_target : str
        The target that is shown unless another is named: the one that is most like the file's reports.
    notes : list
        What to know of the forecast.

    Examples
    --------
    >>> import rtss
    >>> forecast = rtss.forecast(rtss.read_panel("example", only="Alder"), horizon=7, quantiles=[0.1, 0.9])
    >>> forecast.to_frame().shape
    (42, 5)
    """

    def __init__(
        self,
        regions: Mapping[str, RegionForecast],
        levels: Floats,
        failures: dict[str, str],
        panel: Panel,
        assumptions: str,
        main_target: str,
    ) -> None:
        self.assumptions = assumptions
        self.failures = failures
        self.main_target = main_target
        self.notes = [Note(text, name) for name, region in regions.items() for text in region.notes]
        self._regions = regions
        self._first = next(iter(regions.values()))
        self._levels = levels
        self._simulated, self._measure = panel.simulated, panel.measure

    @property
    def regions(self) -> list[str]:
        """The regions that have a forecast."""
        return list(self._regions)

    @property
    def targets(self) -> list[str]:
        """The quantities that are forecast."""
        return list(self._first.targets)

    def to_frame(self) -> pd.DataFrame:
        """The table ``region, date, target, quantile, value``."""
        asked = np.searchsorted(self._first.levels, self._levels)
        return self._long(
            [region.quantiles[:, :, asked] for region in self._regions.values()], "quantile", self._levels
        )

    def samples(self) -> pd.DataFrame:
        """The table ``region, date, target, sample, value`` of the paths that ``samples=`` asked for.

        A region's rows with one ``sample`` are one possible future, across days and targets. Regions are drawn apart.
        """
        kept = self._first.samples.shape[2]
        if not kept:
            raise OptionError("This forecast kept no paths. Ask for them with samples=100, or --samples 100.")
        return self._long([region.samples for region in self._regions.values()], "sample", np.arange(1, kept + 1))

    def to_hub(self, hub_target: str = "wk inc case", reference_date: Any = None) -> pd.DataFrame:
        """The weekly totals as a hubverse submission: quantiles, and sample paths if any were kept.

        Parameters
        ----------
        hub_target
            The hub's name for the weekly total, such as ``wk inc flu hosp``.
        reference_date
            The last day of the week that is horizon 0. By default, seven days after the data.

        Returns
        -------
        DataFrame
            ``reference_date, target, horizon, target_end_date, location, output_type, output_type_id, value``.
            The locations are the regions' names.

        References
        ----------
        The hubverse user guide, "Model output", https://github.com/hubverse-org/hubDocs.
        """
        origin = max(region.past.index[-1] for region in self._regions.values())
        reference = origin + _WEEK if reference_date is None else parse_date("reference_date", reference_date)
        quantiles = self.to_frame().query("target == 'weekly_cases'")
        parts = [quantiles.assign(output_type="quantile", output_type_id=quantiles["quantile"].map("{:g}".format))]
        if kept := self._first.samples.shape[2]:
            paths = self.samples().query("target == 'weekly_cases'")
            # To a hub, rows with the same index are of one joint draw, so no two regions share one.
            index = paths["sample"] + kept * pd.factorize(paths["region"])[0]
            parts.append(paths.assign(output_type="sample", output_type_id=index.astype(str)))
        rows = pd.concat(parts, ignore_index=True)
        weeks = (rows["date"] - reference) / _WEEK
        rows = rows.assign(horizon=weeks)[(weeks % 1 == 0) & (weeks >= -1)]
        if not (rows["horizon"] >= 0).any() or reference <= origin - _WEEK:
            raise OptionError(
                f"The week that ends on {reference:%Y-%m-%d} is not in the forecast, whose data end on "
                f"{origin:%Y-%m-%d}. Give a longer horizon, or another reference date."
            )
        columns = {
            "reference_date": reference,
            "target": hub_target,
            "horizon": rows["horizon"].astype(int),
            "target_end_date": rows["date"],
            "location": rows["region"],
        }
        return pd.DataFrame(columns).join(rows[["output_type", "output_type_id", "value"]]).reset_index(drop=True)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table of quantiles as CSV."""
        with atomic_path(path) as temporary:
            write_csv(self.to_frame(), temporary)

    def to_file(self, path: str | os.PathLike[str]) -> None:
        """Write the table of quantiles as CSV, TSV, Parquet, JSON or xlsx, by the extension."""
        write_table(self.to_frame(), path, [self.assumptions, *map(str, self.notes)])

    def fan(self, region: str, target: str | None = None) -> pd.DataFrame:
        """One target by date, with a column for each quantile: those asked for, and the hubs' 23."""
        found, target = self._region(region), self._target(target)
        return pd.DataFrame(found.quantiles[:, found.targets.index(target)], found.dates, found.levels).dropna()

    def past(self, region: str, target: str | None = None) -> pd.Series:
        """One target on the last days of the data.

        :meta private:
        """
        return self._region(region).past[self._target(target)].dropna()

    def label(self, target: str | None = None) -> str:
        """A target's name in words, for an axis or a heading.

        :meta private:
        """
        return _LABELS[self._target(target)][self._measure == "rate"]

    def overview(self) -> pd.DataFrame:
        """Each region's main target: as last reported, and at the end of the forecast."""
        rows = {}
        for region in self._regions:
            fan, past = self.fan(region), self.past(region)
            rows[region] = [past.iloc[-1] if len(past) else np.nan, fan.index[-1], *fan.iloc[-1][[0.5, 0.05, 0.95]]]
        names = ["latest", "date", "median", "lower_90", "upper_90"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=names).rename_axis("region")

    def plot(self, only: str | Iterable[str] | None = None, *, target: str | None = None) -> Figure:
        """A fan chart of one target, after its recent past: for all regions, or the 100 with most cases."""
        from rtss.output.forecast_plots import plot_fans
        from rtss.output.rt_plots import regions_to_draw

        sizes = pd.Series({region: self.past(region, "cases").sum() for region in self._regions})
        regions, omitted = regions_to_draw(only, sizes, "recent cases")
        fans = {
            region_title(region, self._simulated): (self.past(region, target), self.fan(region, target))
            for region in regions
        }
        return plot_fans(
            fans, self._target(target), self.label(target).replace("Rt", "$R_t$"), self.assumptions + omitted
        )

    def _region(self, region: str) -> RegionForecast:
        check_choice("region", region, self._regions)
        return self._regions[region]

    def _target(self, target: str | None) -> str:
        check_choice("target", target or self.main_target, self._first.targets)
        return target or self.main_target

    def _long(self, arrays: list[Floats], name: str, labels: np.ndarray) -> pd.DataFrame:
        values = np.stack(arrays)
        region, day, target, label = np.nonzero(~np.isnan(values))
        dates = np.stack([region.dates.to_numpy() for region in self._regions.values()])
        columns = {
            "region": pd.Index(self.regions)[region],
            "date": dates[region, day],
            "target": pd.Index(self._first.targets)[target],
            name: labels[label],
            "value": values[region, day, target, label],
        }
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        return f"<Forecast for {listing(self._regions, 3)}>"

    def _repr_html_(self) -> str:
        table = self.overview().to_html(max_rows=60, float_format=readable_number)
        notes = "".join(f"<p><small>{escape(str(note))}</small></p>" for note in self.notes[:10])
        return f"<p><b>Forecast: {self.label()}.</b> {escape(self.assumptions)}</p>{table}{notes}"


def readable_number(value: float) -> str:
    """A count in full, and a small rate to three digits."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
