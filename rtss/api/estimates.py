"""One model's estimates for every region of a panel."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

from rtss.api.parameters import PanelParameters
from rtss.api.periods import by_period
from rtss.api.sensitivity import model_refits
from rtss.api.standings import standings
from rtss.covariates.policies import parse_policies
from rtss.epidemic.panel import Note, Panel
from rtss.epidemic.summing import with_sums
from rtss.epidemic.totals import Hierarchy, find_hierarchy
from rtss.epidemic.trends import NOT_ESTIMATED
from rtss.errors import OptionError, check_choice, listing, suggest
from rtss.inference.checks import Checks
from rtss.inference.counterfactual import Counterfactual, counterfactual
from rtss.inference.results import Described, ModelLabel
from rtss.inference.sensitivity import Sensitivity
from rtss.models.fits import RegionFit
from rtss.models.results import PanelFit, region_title, rt_tables
from rtss.options import Period, takes_options
from rtss.options.regression import ShareOfInfections, Shift
from rtss.output.files import atomic_path, write_csv, write_table
from rtss.output.summary import Summary
from rtss.runtime.parallel import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from rtss.output.geojson import MapSource
    from rtss.prediction.forecasts import Forecast, PolicyEffects, Request
    from rtss.prediction.quantiles import Quantiles

    class _AnyRegionFit(RegionFit):
        """What the results of every model have, and whatever else those of the chosen one may."""

        def __getattr__(self, name: str) -> Any: ...


_MOST_PANELS = 100
_SET_THE_SCALE = {"generation_time", "disease", "gamma", "duration"}


class Estimates(PanelParameters):
    """Rt in every region, as ``rtss.estimate`` returns it. ``estimates[region]`` is that region's results.

    It also has the parameters, with all that any fit has: ``params``, ``bse``, ``conf_int``, ``t_test`` and so on.

    Attributes
    ----------
    panel : Panel
        The data that were fitted.
    model : str
        The model's name.
    options : dict
        The model's options, as they were given.
    level : float
        The probability that the intervals hold.
    results : dict
        Each region's results.
    pooled : results or None
        The parameters that the regions have in common, where they were pooled.
    failures : dict
        Why each region with no estimate has none.

    Examples
    --------
    >>> import rtss
    >>> estimates = rtss.estimate(rtss.read_panel("example", only=["Alder", "Elm"]))
    >>> estimates.regions
    ['Alder', 'Elm']
    >>> list(estimates.rt(by="month"))[:3]
    ['rt', 'rt_lower', 'rt_upper']
    """

    def __init__(
        self,
        panel: Panel,
        fit: PanelFit,
        model: str,
        level: float,
        run: Run,
        *,
        options: Mapping[str, Any] | None = None,
        by: Period = "day",
        hierarchy: Hierarchy | None = None,
    ) -> None:
        if hierarchy is not None:
            self._hierarchy = hierarchy
        self.panel, self.options, self.level = panel, dict(options or {}), level
        self.model = ModelLabel(model).of(self)
        self.results, self.pooled, self.failures = dict(fit.regions), fit.pooled, dict(fit.failures)
        self.run = replace(run, progress=None, on_cluster=False)
        self._by, self._panel_notes = by, list(fit.notes)

    @property
    def regions(self) -> list[str]:
        """The regions that have an estimate."""
        return list(self.results)

    @cached_property
    def _hierarchy(self) -> Hierarchy:
        """Found here only for a fit that was made without one."""
        return find_hierarchy(self.panel)

    @property
    def _holders(self) -> list[Any]:
        return super()._holders if self._common is not None else list(self._of_regions.values())

    @property
    def _of_regions(self) -> dict[str, Any]:
        """The results without those of totals and areas, which hold the same cases again."""
        sums = set(self._hierarchy.sums)
        return {region: fit for region, fit in self.results.items() if region not in sums}

    @property
    def total(self) -> str | None:
        """The region that is the sum of the others, as it was named or recognised; None if there is none."""
        return self._hierarchy.total

    @property
    def areas(self) -> list[str]:
        """The regions that are larger areas, in which others lie."""
        return list(self._hierarchy.areas)

    def with_sums(self, panel: Panel) -> Panel:
        """Another panel of the same regions, with the totals and areas that were added to this one.

        :meta private:
        """
        return with_sums(panel, self._hierarchy.parts)

    def __getitem__(self, region: str) -> _AnyRegionFit:
        if region in self.failures:
            raise OptionError(f"{region} could not be fitted. {self.failures[region]}")
        if region not in self.results:
            raise OptionError(f"There is no estimate for {region!r}. {suggest(region, self.results)}")
        return self.results[region]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    @property
    def assumptions(self) -> str:
        """The model and the generation time, to state wherever Rt is shown."""
        return next(iter(self._of_regions.values())).assumptions + " Simulated data." * self.panel.simulated

    @property
    def effect_unit(self) -> str:
        return self[self.regions[0]].effect_unit

    @property
    def checks(self) -> Checks:
        """What the checks of the policies' effects found; nothing where the regions were fitted apart."""
        return getattr(self._common, "checks", None) or Checks()

    @property
    def doubts(self) -> list[str]:
        """The notes that should stop a reader from trusting the estimates."""
        return [str(note) for note in self.notes if note.warning]

    @property
    def default_generation_time(self) -> bool:
        """Whether no generation time was given, so that Rt rests on the model's default, a COVID-19 value.

        :meta private:
        """
        return _SET_THE_SCALE.isdisjoint([*self.options, *dict(self.options.get("fix", {}))])

    @property
    def notes(self) -> list[Note]:
        """What was understood and changed in the data, and then ``fit_notes``."""
        return [*self.panel.notes, *self.fit_notes]

    @cached_property
    def fit_notes(self) -> list[Note]:
        """What to know of the fit. A note whose ``warning`` is set should stop a reader from trusting it.

        :meta private:
        """
        notes, pooled = list(self._panel_notes), self.pooled or Described()
        doubts = {region: fit.doubts for region, fit in self.results.items()}
        every_doubt = set(pooled.doubts).union(*doubts.values())
        notes += [Note(text, warning=text in every_doubt) for text in pooled.notes]
        general = {note.text for note in notes if note.region is None}
        for region, fit in self.results.items():
            own = dict.fromkeys([*doubts[region], *fit.notes])
            notes += [Note(text, region, text in every_doubt) for text in own if text not in general]
        misfits = [Note(text, region, True) for region, fit in self.results.items() if (text := fit.misfit_note)]
        return list(dict.fromkeys([*misfits, *notes]))

    def failure_lines(self) -> list[str]:
        """One line for each reason that a region was skipped, naming every region that it holds for.

        :meta private:
        """
        regions: dict[str, list[str]] = {}
        for region, reason in self.failures.items():
            regions.setdefault(reason, []).append(region)
        return [f"Skipped {'; '.join(names)}: {reason}" for reason, names in regions.items()]

    def footnotes(self) -> list[str]:
        """The assumptions, the skipped regions and every note, to go with a table that is passed on.

        :meta private:
        """
        return [self.assumptions, f"Intervals: {self.level:.0%}.", *self.failure_lines(), *map(str, self.notes)]

    def summary(self) -> Any:
        """The parameters, with the facts of the fit and its notes."""
        if self._common is None:
            facts = {"Data": self.panel.source, "Regions": len(self), "Log-likelihood": f"{self.llf:.3f}"}
            table = self.params.unstack(sort=False).rename_axis(columns=None)
            return Summary(self.assumptions, facts, table, [*map(str, self.fit_notes), *self.failure_lines()])
        summary = self._common.summary()
        if not isinstance(summary, Summary):
            return summary
        warnings = [str(note) for note in self.fit_notes if note.warning and note.text not in summary.notes]
        return replace(summary, notes=[*warnings, *summary.notes])

    def rt(self, level: float | None = None, *, by: Period | None = None, without: str | None = None) -> pd.DataFrame:
        """The Rt table.

        Parameters
        ----------
        level : float, optional
            The probability that the intervals hold; by default that given to ``estimate``.
        by : {"day", "week", "month"}, optional
            The rows; by default those chosen in ``estimate``. A week or a month is dated by its last day, and has
            the mean of its days' Rt and the sum of their counts.
        without : str, optional
            A policy of the fit: adds ``rt_without`` and its band, had that policy never been in force.

        Returns
        -------
        DataFrame
            Indexed by region and date.
        """
        level, by = self.level if level is None else level, by or self._by
        check_choice("by", by, get_args(Period))
        table = pd.concat(self._tables(level), names=["region", "date"])
        if without is not None:
            other = self._rt_without(without, level)
            table = table.join(other.rename(columns=lambda name: name.replace("rt", "rt_without", 1)))
        return by_period(table, by, level, self.panel)

    def to_frame(self) -> pd.DataFrame:
        """The Rt table, with ``region`` and ``date`` as columns."""
        return self.rt().reset_index()

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the Rt table as CSV."""
        with atomic_path(path) as temporary:
            write_csv(self.to_frame(), temporary)

    def to_file(self, path: str | os.PathLike[str]) -> None:
        """Write the Rt table as CSV, TSV, Parquet, JSON or xlsx, by the extension."""
        write_table(self.to_frame(), path, self.footnotes(), self.provenance())

    def standings(self) -> pd.DataFrame:
        """Each region's latest Rt with 50% and 90% intervals, its trend and its recent cases.

        ``verdict`` is "likely above 1" where P(Rt > 1) is at least 0.75, "likely below 1" where it is at most
        0.25, and otherwise "unclear". ``trend`` has five steps, parted at 0.1, 0.25, 0.75 and 0.9: "declining",
        "likely declining", "not changing", "likely growing" and "growing". In their place, with the verdict
        "unclear", it is "stale data" where the reports end two weeks or more before the file's, "no recent cases",
        or "not estimated" where the last counts look incomplete, most recent cases are read as outliers, or the
        region could not be fitted.

        ``recent_cases`` sums the reports of the last two generations or two weeks, whichever is longer; of a rate it
        is the mean. ``last_case`` is a date. ``kind`` is "total", "area" or "region", and the rows come in that
        order. Within a kind the highest Rt is first, and those with stale data or no recent cases are last.
        A region that could not be fitted has a row, with no Rt, if it has recent cases.
        """
        table = standings(self.panel, self.results, self.total, self.areas)
        return table[table["rt"].notna() | (table["trend"] == NOT_ESTIMATED)]

    def rt_without(self, policy: str) -> pd.DataFrame:
        """Rt by region and date, had one of the fit's policies never been in force."""
        return self._rt_without(policy, self.level)

    @takes_options
    def counterfactual(
        self,
        policy: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        shift: Shift = None,
        share_of_infections: ShareOfInfections = None,
    ) -> Counterfactual:
        """The cases that there would have been without some policies of the fit, or with them at other dates.

        Parameters
        ----------
        policy : str or list of str, optional
            Needed if the fit has several.
        level : float, default 0.95
            The probability that the intervals hold.

        Returns
        -------
        Counterfactual
        """
        panel, link, in_logs = self._pooled_panel(), self[self.regions[0]].link, self.effect_unit == "log R"
        scale = 1 if in_logs else link.gamma
        return counterfactual(
            panel,
            policy,
            scale * self.params,
            scale**2 * self.cov_params(),
            self.options,
            link=link,
            in_logs=in_logs,
            level=level,
            df=self.df_inference,
            shift=shift,
            share_of_infections=share_of_infections,
            **getattr(self._common, "for_replay", {}),
        )

    def sensitivity(self, *, level: float = 0.95) -> Sensitivity:
        """The policies' effects without each region or group, and with other delays and generation times.

        Each is a whole new fit.
        """
        panel, link, table = self._pooled_panel(), self[self.regions[0]].link, self.parameter_table(level)
        refits = model_refits(str(self.model), panel, self.options, link, table, level, self.run)
        policies = [policy.name for policy in parse_policies(panel, self.options.get("policies", ()))]
        return Sensitivity.of(refits, policies, self.effect_unit, level)

    def _pooled_panel(self) -> Panel:
        if self._common is None:
            raise OptionError("The regions were fitted apart, so each has its own effect. Pool them with --pool.")
        return self.panel.select(only=list(self._of_regions))

    def _rt_without(self, policy: str, level: float) -> pd.DataFrame:
        tables = {region: results.rt_without(policy, level) for region, results in self._of_regions.items()}
        return pd.concat(tables, names=["region", "date"])

    def forecast(self, horizon: int = 14, *, quantiles: Quantiles = None, samples: int = 0) -> Forecast:
        """The counts and Rt on the days that follow each region's last. The arguments are those of ``forecast``."""
        from rtss.prediction.forecasts import PolicyEffects, Request

        request, effects = Request.checked(horizon, quantiles, samples), None
        if self.options.get("policies"):
            effects = PolicyEffects(self.options, self._effects_in, self.effect_unit == "log R")
        return self.forecast_with(request, effects)

    def forecast_with(self, request: Request, effects: PolicyEffects | None) -> Forecast:
        """A forecast whose policies may have their effects from another fit.

        :meta private:
        """
        from rtss.prediction.forecasts import make_forecast

        used = ("holidays", "population", "also", "deaths", "completeness", "delay")
        known = {name: self.options[name] for name in used if name in self.options}
        return make_forecast(
            self.panel, self.results, request, self.run, self.assumptions, effects=effects, sums=self._sums, **known
        )

    @property
    def _sums(self) -> dict[str, list[str]]:
        """The regions of the total, and of each larger area."""
        total = {self.total: list(self._of_regions)} if self.total else {}
        return total | {name: list(parts) for name, parts in self._hierarchy.parts.items()}

    def _effects_in(self, region: str) -> tuple[pd.Series, pd.DataFrame]:
        fit = self._common or self[region]
        return fit.params, fit.cov_params()

    def plot(
        self,
        only: str | Iterable[str] | None = None,
        *,
        without: str | None = None,
        compare: Mapping[str, Estimates] | None = None,
    ) -> Figure:
        """Draw Rt for one region, or a grid of many; and the ratio of any further signal to the cases.

        Parameters
        ----------
        only
            The regions to draw. By default all, or the 100 with most cases.
        without
            A policy of the fit: adds Rt had it never been in force.
        compare
            Other estimates by label, to lay over these.
        """
        from rtss.output.names import count_word
        from rtss.output.rt_plots import plot_regions
        from rtss.output.shown_counts import ratio_columns
        from rtss.output.style import figure_of

        tables = self._tables(None, only)
        has_ratios = any(ratio_columns(table.columns) for table in tables.values())
        if len(tables) == 1 and without is None and not compare and not has_ratios:
            # A model may have more to show of one region, as a posterior has its two bands.
            return figure_of(self[next(iter(tables))].plot_rt(level=self.level))
        caption = self.assumptions
        if only is None and len(tables) > _MOST_PANELS:
            largest = set(sorted(tables, key=lambda region: -tables[region]["cases"].sum())[:_MOST_PANELS])
            caption += f" The {_MOST_PANELS} regions with most cases, of {len(tables):,}."
            tables = {region: table for region, table in tables.items() if region in largest}
        layers = {region: {self.model if compare else "Rt": table} for region, table in tables.items()}
        for region, layer in layers.items():
            if without is not None and region not in self._hierarchy.sums:
                other_path = self[region].rt_without(without, self.level)
                differs = ~np.isclose(other_path["rt"], tables[region]["rt"])
                layer[f"Rt without {without}"] = other_path.where(pd.Series(differs, other_path.index), axis=0)
            for name, other in (compare or {}).items():
                if region in other.results:
                    layer[name + " " * (name in layer)] = other[region].rt(self.level)
        caption += "".join(f" {name}: {other.assumptions}" for name, other in (compare or {}).items())
        titled = {region_title(region, self.panel.simulated): layer for region, layer in layers.items()}
        return plot_regions(
            titled, level=self.level, caption=caption, measure=self.panel.measure, word=count_word(self.panel)
        )

    def plot_rt(self, ax: Axes | None = None) -> Axes:
        """Draw Rt of the only region on given axes."""
        if len(self) > 1:
            raise OptionError("There are several regions. Use plot() for all, or estimates[region].plot_rt().")
        return self[self.regions[0]].plot_rt(ax, level=self.level)

    def plot_standings(self, ax: Axes | None = None) -> Axes:
        """Draw the standings."""
        from rtss.output.rt_plots import plot_standings

        return plot_standings(self.standings(), ax, caption=self.assumptions)

    def plot_map(self, map: MapSource | None = None, ax: Axes | None = None) -> Axes:
        """Draw the regions in the colours of their trends: the shapes of a GeoJSON, or dots at the ``coordinates``."""
        from rtss.output.maps import plot_map, region_map

        table = standings(self.panel, self.results, self.total, self.areas).query("kind == 'region'")
        chart = region_map(self.panel, list(table.index), map, self.options.get("coordinates"))
        return plot_map(chart, table, ax, caption=self.assumptions)

    def _tables(self, level: float | None, only: str | Iterable[str] | None = None) -> dict[str, pd.DataFrame]:
        regions = self.regions if only is None else [only] if isinstance(only, str) else only
        fits = {region: self[region] for region in regions}
        return rt_tables(fits, self.level if level is None else level, self.run.jobs)

    def __repr__(self) -> str:
        skipped = f"; skipped: {listing(self.failures, 3)}" if self.failures else ""
        return f"<Estimates of the {self.model} model for {len(self):,} region{'s' * (len(self) != 1)}{skipped}>"

    def _repr_html_(self) -> str:
        table = self.standings().to_html(max_rows=60, float_format="{:.2f}".format)
        cautions = [*self.doubts, *self.failure_lines()]
        notes = "".join(f"<p><small>{escape(text)}</small></p>" for text in cautions[:10])
        return f"<p><b>Latest Rt.</b> {escape(self.assumptions)}</p>{table}{notes}"
