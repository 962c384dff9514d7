"""A forecast as users hold it: tables, sample paths, a hub's submission and fan charts."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rtss.epidemic.counts import Floats
from rtss.epidemic.panel import Note, Panel
from rtss.errors import DataWarning, OptionError, check_choice, listing
from rtss.models.results import region_title
from rtss.output.files import atomic_path, write_csv, write_table
from rtss.prediction.forecasts.draws import WITHOUT
from rtss.prediction.forecasts.hubs import USUAL_TARGET, Round, reporting_weekday
from rtss.prediction.quantiles import HUB_LEVELS
from rtss.reading.table.log import counted
from rtss.saving import Savable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WEEK = pd.Timedelta(days=7)
# For counts, and for rates.
_SPANS = {"": (" a day", ""), "weekly_": (" in 7 days", " over 7 days"), "monthly_": (" a month", " over a month")}


@dataclass(frozen=True)
class RegionForecast:
    """One region's ``quantiles`` and ``samples``, by day, target and level or path; and the targets' last values.

    ``disagreement`` says why it goes against the latest Rt, if it does, and ``events`` are its changes of policy.
    """

    dates: pd.DatetimeIndex
    targets: list[str]
    levels: Floats
    quantiles: Floats
    samples: Floats
    past: pd.DataFrame
    notes: Sequence[str]
    disagreement: str = ""
    events: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        draws: Mapping[str, Floats],
        dates: pd.DatetimeIndex,
        levels: Floats,
        samples: int,
        past: pd.DataFrame,
        notes: Sequence[str],
        disagreement: str,
    ) -> RegionForecast:
        """From each target's draws by day. The hubs' levels are always kept, for plots and scores."""
        kept = np.union1d(levels, HUB_LEVELS)
        stacked = np.stack([values.T for values in draws.values()], axis=1)
        # Every quantile is one of the draws, so that of a count is whole.
        places = np.maximum(np.ceil(kept * stacked.shape[2] - 1e-9).astype(int) - 1, 0)
        quantiles, paths = np.sort(stacked)[:, :, places], stacked[:, :, :samples].copy()
        return cls(dates, list(draws), kept, quantiles, paths, past, notes, disagreement)

    @property
    def origin(self) -> pd.Timestamp:
        return self.past.index[-1]

    @property
    def scenario(self) -> str:
        return f"The forecast assumes that {', and that '.join(self.events)}." if self.events else ""

    def first(self, days: int) -> RegionForecast:
        return replace(self, dates=self.dates[:days], quantiles=self.quantiles[:days], samples=self.samples[:days])


class Forecast(Savable):
    """Quantiles of ``cases``, ``weekly_cases`` (the seven days that end on a date) and ``rt``.

    A file of monthly reports also gives ``monthly_cases``, on the last day of each month. A further
    signal has the same targets under its own name, such as ``weekly_deaths``. Where a policy starts or ends after the
    data, all these allow for it, and each has a twin that does not, such as ``weekly_cases_without``.

    Attributes
    ----------
    assumptions : str
        The model and the generation time.
    failures : dict
        Why each fitted region with no forecast has none.
    main_target : str
        The target that is shown unless another is named: the one that is most like the file's reports.
    notes : list
        What to know of the forecast, such as why it goes against a region's latest Rt.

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
        horizon: int | None = None,
        word: str = "cases",
        rates: Sequence[str] = (),
    ) -> None:
        self.assumptions = assumptions
        self.failures = failures
        self.main_target = main_target
        self.notes = [
            Note(text, name)
            for name, region in regions.items()
            for text in (region.scenario, region.disagreement, *region.notes)
            if text
        ]
        # A region whose data end early is forecast to the others' last day, which only a hub's submission shows.
        horizon = horizon or min(len(region.dates) for region in regions.values())
        self._whole, self._regions = regions, {name: region.first(horizon) for name, region in regions.items()}
        self._first = next(iter(self._regions.values()))
        self._weekday = reporting_weekday(panel)
        self._levels, self._word, self._rates = levels, word, rates
        self._simulated = panel.simulated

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

        The rows with one ``sample`` are one possible future, across days, targets and regions.
        """
        kept = self._first.samples.shape[2]
        if not kept:
            raise OptionError("This forecast kept no paths. Ask for them with samples=100, or --samples 100.")
        return self._long([region.samples for region in self._regions.values()], "sample", np.arange(1, kept + 1))

    def to_hub(self, hub_target: str = USUAL_TARGET, reference_date: Any = None) -> pd.DataFrame:
        """The weekly totals as a hubverse submission: quantiles, and sample paths if any were kept.

        Every location has the same weeks, also one whose data end early.

        Parameters
        ----------
        hub_target
            The hub's name for the weekly total, such as ``wk inc flu hosp``, or RespiCast's ``ILI incidence``.
        reference_date
            The date of the round. By default the first Saturday after the data, which ends horizon 0; for RespiCast,
            the Wednesday ten days after their last Sunday.

        Returns
        -------
        DataFrame
            ``reference_date, target, horizon, target_end_date, location, output_type, output_type_id, value``, or
            RespiCast's columns. US states have their FIPS codes, and RespiCast's countries their ISO codes.

        References
        ----------
        The hubverse user guide, "Model output", https://github.com/hubverse-org/hubDocs.
        """
        origin = max(region.origin for region in self._whole.values())
        hub = Round.after(origin, self._weekday, hub_target, reference_date)
        dates = pd.date_range(origin, periods=len(self._first.dates) + 1)[1:]
        weeks = (dates - hub.week_zero) / _WEEK
        wanted = (weeks % 1 == 0) & (weeks >= -1) & ((weeks <= hub.last_horizon) | (not hub.is_known))
        if not (weeks[wanted] >= 0).any() or hub.week_zero <= origin - _WEEK:
            raise OptionError(
                f"The week that ends on {hub.week_zero:%Y-%m-%d} is not in the forecast, whose data end on "
                f"{origin:%Y-%m-%d}. Give a longer horizon, or another reference date."
            )
        if hub.is_respicast and self._first.samples.shape[2]:
            raise OptionError("RespiCast takes no sample paths. Leave out --samples.")
        dates, asked = dates[wanted], np.searchsorted(self._first.levels, self._levels)
        regions = {name: region for name, region in self._whole.items() if region.dates[-1] >= dates[-1]}
        locations, parts = self._locations(hub, list(regions)), []
        for kind in ("quantile", "sample"):
            for number, (name, region) in enumerate(regions.items()):
                cells = region.dates.get_indexer(dates), region.targets.index("weekly_cases")
                values = region.quantiles[cells][:, asked] if kind == "quantile" else region.samples[cells]
                # To a hub, rows with the same index are of one joint draw, so no two regions share one.
                ids = self._levels if kind == "quantile" else values.shape[1] * number + np.arange(values.shape[1]) + 1
                keys = pd.MultiIndex.from_product(
                    [dates, [f"{id_:.10g}" for id_ in ids]], names=["date", "output_type_id"]
                )
                parts.append(
                    keys.to_frame(index=False).assign(location=locations[name], output_type=kind, value=values.ravel())
                )
        for name, region in self._whole.items():
            if behind := (origin - region.origin).days:
                span = counted(behind, "day") if behind % 7 else counted(behind // 7, "week")
                effect = "its forecast looks that much further ahead" if name in regions else "it is left out"
                warnings.warn(f"{name} is {span} behind the other locations, so {effect}.", DataWarning, stacklevel=2)
        return hub.table(pd.concat([part for part in parts if len(part)], ignore_index=True))

    @staticmethod
    def _locations(hub: Round, regions: list[str]) -> dict[str, str]:
        codes = {region: hub.location(region) for region in regions}
        unknown = [region for region, code in codes.items() if code is None]
        if unknown and hub.is_known:
            warnings.warn(
                f"The hub has no location {listing(map(repr, unknown))}. Name the column of its codes with --region, "
                "or give --rename 'NAME=CODE'.",
                DataWarning,
                stacklevel=3,
            )
        # Elsewhere a few names or numbers may be those of US states by chance.
        is_usable = hub.is_known or not (unknown or all(map(str.isdecimal, regions)))
        return {region: (is_usable and code) or region for region, code in codes.items()}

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
        return self._region(region).past[self._target(target).removesuffix(WITHOUT)].dropna()

    def label(self, target: str | None = None) -> str:
        """A target's name in words, for an axis or a heading.

        :meta private:
        """
        target = self._target(target)
        name = target.removesuffix(WITHOUT)
        span = "" if name in (*self._signals, "rt") else name.partition("_")[0] + "_"
        signal = name.removeprefix(span)
        word = self._word if signal == "cases" else signal.replace("_", " ")
        text = "Rt" if name == "rt" else word + _SPANS[span][signal in self._rates]
        return text[0].upper() + text[1:] + ", with policies as they are" * (name != target)

    @property
    def _signals(self) -> list[str]:
        return [name for name in self.targets if f"weekly_{name}" in self.targets and not name.endswith(WITHOUT)]

    @property
    def main_targets(self) -> list[str]:
        """The main target, and its like of each further signal.

        :meta private:
        """
        return [self.main_target.removesuffix("cases") + name for name in self._signals]

    def remarks(self, region: str) -> tuple[str, str]:
        """The sentences on a region's scenario and on its disagreement with Rt; empty where there is none.

        :meta private:
        """
        return self._region(region).scenario, self._region(region).disagreement

    def without(self, region: str, target: str | None = None) -> pd.DataFrame | None:
        """The fan of a target had no policy changed, if one does in this region.

        :meta private:
        """
        twin = self._target(target) + WITHOUT
        return self.fan(region, twin) if self._region(region).events and twin in self.targets else None

    def overview(self, target: str | None = None) -> pd.DataFrame:
        """Each region's main target, or another: as last reported, and at the end of the forecast."""
        rows, twin = {}, self._target(target) + WITHOUT
        for region in self._regions:
            fan, past = self.fan(region, target), self.past(region, target)
            if len(fan):
                latest = past.iloc[-1] if len(past) else np.nan
                rows[region] = [latest, fan.index[-1], *fan.iloc[-1][[0.5, 0.05, 0.95]]]
        names = ["latest", "date", "median", "lower_90", "upper_90"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=names).rename_axis("region")
        if twin in self.targets:
            table["median_without"] = [self.fan(region, twin)[0.5].iloc[-1] for region in rows]
        return table

    def plot(self, only: str | Iterable[str] | None = None, *, target: str | None = None) -> Figure:
        """Fan charts of one target, or of each signal's main one: for all regions, or the 100 with most cases."""
        from rtss.output.forecast_plots import Fan, plot_fans
        from rtss.output.rt_plots import regions_to_draw

        sizes = pd.Series({region: self.past(region, "cases").sum() for region in self._regions})
        regions, omitted = regions_to_draw(only, sizes, "recent cases")
        targets, fans = [target] if target else self.main_targets, {}
        for each in targets:
            for region in (region for region in regions if len(self.fan(region, each))):
                title = region_title(region, self._simulated) + f": {self.label(each).lower()}" * (len(targets) > 1)
                fans[title] = Fan(self.past(region, each), self.fan(region, each), self.without(region, each))
        quantity = self.label(targets[0]) if len(targets) == 1 else ""
        return plot_fans(fans, targets[0].removesuffix(WITHOUT) == "rt", quantity, self.assumptions + omitted)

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
        return f"<p><b>Forecast: {escape(self.label())}.</b> {escape(self.assumptions)}</p>{table}{notes}"


def readable_number(value: float) -> str:
    """A count in full, and a small rate to three digits."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
