"""What ``rtss.variants`` returns: the parameters, and the shares and each variant's Rt as plain tables."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr, stdtrit

from rtss.api.variant_rt import Cases, own_rt
from rtss.api.variant_tally import Tally
from rtss.epidemic.delays import Distribution, GrowthLink
from rtss.epidemic.panel import Note
from rtss.errors import OptionError, check_level, listing, suggest
from rtss.inference.multinomial import HORIZON, Design, fit_shares
from rtss.inference.results import Results
from rtss.inference.share_paths import SharePath
from rtss.output.summary import Summary
from rtss.reading.table.date_spellings import iso
from rtss.reading.table.days import as_datetimes
from rtss.runtime.arrays import Floats, Integers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_INDEX = ["region", "date", "variant"]
# An advantage makes a somewhat smaller ratio of Rt in a growing epidemic. Its growth in a generation is taken as 0,
# with this sd.
_TREND_SD = 0.2
_FEW_SEQUENCES = 10
# A sequence is out of place if the fit expects so few among all that are as unlikely.
_UNLIKELY = 1e-3
_MOST_PANELS = 6


class VariantResults(Results):
    """The variants' advantages and shares, as ``rtss.variants`` returns them.

    The parameters are each variant's Rt over the baseline's, in a typical region. So the baseline's own is 1.

    Attributes
    ----------
    baseline : str
        The variant with which the others are compared.
    variants, regions : list of str
        The baseline comes first.
    estimates : Estimates or None
        The Rt of all variants together, if there is a file of cases.
    """

    def __init__(self, tally: Tally, generation: Distribution, cases: Cases | None, notes: list[Note]) -> None:
        design, link = Design.of(tally.times, tally.counts), GrowthLink(1 / generation.mean, generation)
        fit, late = fit_shares(design, tally.times, tally.counts)
        self._tally, self._design, self._fit, self._link = tally, design, fit, link
        self.baseline, self.variants, self.regions = tally.variants[0], tally.variants, tally.regions
        self._cases, self.estimates = cases, cases.estimates if cases else None
        self._terms = pd.Index(tally.variants, name="term")
        self._growth, self._growth_cov = fit.advantages(0)
        self._notes = [*notes, *self._notes_on_fit(late)]

    def _log_ratio(self, growth: Floats, together: float = 0) -> Floats:
        """From the advantages, if a variant and the baseline, in their overall shares, grow at this rate together."""
        sizes = self._tally.counts.sum(axis=(0, 1))
        of_baseline = together - growth * sizes / (sizes + sizes[0])
        return np.log(self._link.rt(of_baseline + growth) / self._link.rt(of_baseline))

    def _trend_effect(self, growth: Floats) -> Floats:
        """What one sd of their growth together does to the log ratios."""
        rate = _TREND_SD * self._link.gamma
        return (self._log_ratio(growth, rate) - self._log_ratio(growth, -rate)) / 2

    @property
    def params(self) -> pd.Series:
        """Each variant's Rt over the baseline's."""
        return pd.Series(np.exp(self._log_ratio(self._growth)), self._terms)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the ratios, by the delta method; NaN for the baseline."""
        step, effect = 1e-6, self._trend_effect(self._growth)
        slopes = (self._log_ratio(self._growth + step) - self._log_ratio(self._growth)) / step
        cov = (self._growth_cov * np.outer(slopes, slopes) + np.outer(effect, effect)) * np.outer(*[self.params] * 2)
        cov[0] = cov[:, 0] = np.nan
        return pd.DataFrame(cov, self._terms, self._terms)

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of t, which are few where a few regions differ."""
        return self._fit.df_inference

    def _reach(self, level: float) -> float:
        check_level(level)
        return float(stdtrit(self.df_inference, (1 + level) / 2))

    def _growth_interval(self, level: float) -> tuple[Floats, Floats]:
        reach = self._reach(level) * np.sqrt(np.diag(self._growth_cov))
        return self._growth - reach, self._growth + reach

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals of the ratios, in the columns 0 and 1. They follow from those of the growth advantages."""
        centre, ends = self._log_ratio(self._growth), {}
        for column, growth in enumerate(self._growth_interval(1 - alpha)):
            reach = np.hypot(self._log_ratio(growth) - centre, ndtri(alpha / 2) * self._trend_effect(growth))
            ends[column] = np.exp(centre + (2 * column - 1) * reach)
        return pd.DataFrame(ends, self._terms)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the hypothesis that a variant has no advantage, so that its ratio is 1."""
        errors = pd.Series(np.sqrt(np.diag(self._growth_cov)), self._terms)
        return 2 * stdtr(self.df_inference, -np.abs(self._growth) / errors.where(errors > 0))

    def parameter_table(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each variant, with its Rt over the baseline's.

        Parameters
        ----------
        level : float, default 0.95
            The probability that an interval holds.

        Returns
        -------
        DataFrame
            By term: ``estimate, std_error, lower, upper, p_value``; then the daily growth rate less the baseline's,
            ``growth_advantage, growth_lower, growth_upper``; its sd among regions, ``growth_region_sd``; and the
            number of ``sequences``.
        """
        (lower, upper), sds = self._growth_interval(level), self._fit.sds[:, 2]
        among_regions = np.append(np.nan, np.hypot(sds[1:], sds[0])) if len(self.regions) > 1 else np.nan
        return (
            super()
            .parameter_table(level)
            .assign(growth_advantage=self._growth, growth_lower=lower, growth_upper=upper)
            .assign(growth_region_sd=among_regions, sequences=self._tally.counts.sum(axis=(0, 1)).astype(int))
        )

    def _index(self, regions: list[str], days: Integers) -> pd.MultiIndex:
        return pd.MultiIndex.from_product([regions, as_datetimes(days.astype(float)), self.variants], names=_INDEX)

    def _path(self, region: int) -> SharePath:
        return SharePath.of(self._design, self._tally.times, self._fit, region)

    def shares(self, level: float = 0.9) -> pd.DataFrame:
        """Each variant's share by region and day, up to the file's last date.

        Parameters
        ----------
        level : float, default 0.9
            The probability that the intervals hold.

        Returns
        -------
        DataFrame
            By region, date and variant: ``share, share_lower, share_upper``; and the ``sequences`` of the variant and
            the ``total`` of all that bear this date.
        """
        return self._shares(self.regions, level)

    def _shares(self, regions: list[str], level: float) -> pd.DataFrame:
        tally, reach = self._tally, self._reach(level)
        days = np.arange(self._tally.span[0], min(tally.last_day, self._tally.span[1]) + 1)
        places = pd.Index(self.regions).get_indexer(regions)
        bands = np.array([self._path(place).shares(days.astype(float), reach) for place in places])
        counts = np.zeros(bands[:, 0].shape, dtype=int)
        counts[:, tally.days - days[0]] = tally.counts[places]
        columns = dict(zip(("share", "share_lower", "share_upper"), bands.swapaxes(0, 1), strict=True))
        columns |= {"sequences": counts, "total": counts.sum(axis=2).repeat(len(self.variants))}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, self._index(regions, days))

    def rt(self, level: float = 0.9) -> pd.DataFrame:
        """Each variant's own Rt, which needs ``case_file``. It ends at most six weeks after the last sequence.

        Parameters
        ----------
        level : float, default 0.9
            The probability that the intervals hold. They allow for the errors of the cases' Rt and of the shares.

        Returns
        -------
        DataFrame
            By region, date and variant: ``rt, rt_lower, rt_upper, prob_growing``; the variant's ``share`` of the
            cases that this Rt is of; and the ``flag`` of the cases' Rt.
        """
        if (cases := self._cases) is None:
            raise OptionError("Shares give only the ratios of Rt. For each variant's own, give the cases as case_file.")
        overall, tables = cases.estimates.rt(level), []
        for region, place in cases.places.items():
            days, columns = own_rt(
                overall.loc[region], self._path(place), cases, self._tally, self._reach(level), level
            )
            tables.append(pd.DataFrame(columns, self._index([region], days)))
        return pd.concat(tables)

    @property
    def _expected(self) -> Floats:
        return self._fit.sample.totals[..., None] * np.exp(self._fit.log_shares)

    @property
    def fittedvalues(self) -> pd.Series:
        """The expected sequences by region, date and variant, wherever the count was fitted."""
        sample = self._fit.sample
        fitted = sample.present & (sample.totals > 0)[..., None]
        return pd.Series(self._expected.ravel(), self._index(self.regions, self._tally.days))[fitted.ravel()]

    @property
    def resid(self) -> pd.Series:
        """The sequences less those expected."""
        counts = pd.Series(self._tally.counts.ravel(), self._index(self.regions, self._tally.days))
        return (counts - self.fittedvalues.reindex(counts.index)).dropna()

    @property
    def assumptions(self) -> str:
        """A line that names the baseline and the generation time."""
        return f"Each variant's Rt over that of {self.baseline}; for all variants, {self._link}."

    @property
    def notes(self) -> list[Note]:
        """How the files were read, and what to know of the fit."""
        return self._notes

    @cached_property
    def doubts(self) -> list[str]:
        """The notes that should stop a reader from trusting the fit."""
        return [str(note) for note in self.notes if note.warning]

    def _notes_on_fit(self, late: np.ndarray) -> Iterable[Note]:
        tally, used = self._tally, self._fit.sample.used
        if not self._fit.converged:
            yield Note("The fit has not converged. Keep a shorter time with --start, or fewer variants.", warning=True)
        if late.any():
            yield Note(
                f"{listing(self._terms[late])}: scarcer than expected before the first sequence, as after a late "
                "arrival. Only the counts that follow a region's first are used for the advantage."
            )
        if (few := used.sum(axis=(0, 1)) < _FEW_SEQUENCES).any():
            text = f"{listing(self._terms[few])}: fewer than {_FEW_SEQUENCES} sequences are used, so the advantage is "
            yield Note(
                text + "a rough guess." + " Choose a more common --baseline." * int(few[0]), warning=bool(few[0])
            )
        expected = self._expected
        rarest = np.unravel_index(np.where(used > 0, expected, np.inf).argmin(), used.shape)
        if expected[expected <= expected[rarest]].sum() < _UNLIKELY:
            region, day, variant = rarest
            text = (
                f"{self.variants[variant]} on {iso(tally.days[day])} is far from its time, and may be misdated. One "
                "such sequence can pull an advantage toward none: correct it, or leave it out with --start or --end."
            )
            yield Note(text, self.regions[region], warning=True)
        if tally.last_day > self._tally.span[1]:
            yield Note(f"The shares end on {iso(self._tally.span[1])}, {HORIZON} days after the last sequence.")

    def summary(self, level: float = 0.95) -> Summary:
        """The ratios and the growth advantages, with the facts of the fit and its notes."""
        tally = self._tally
        facts = {
            "Data": tally.source,
            "Sequences": f"{tally.counts.sum():,.0f}, from {iso(self._tally.span[0])} to {iso(tally.days[-1])}",
            "Regions": f"{len(self.regions):,}",
            "Overdispersion": f"a correlation of {self._fit.correlation:.3f} within a region and period",
            "Intervals": f"{level:.0%}",
        }
        table = self.parameter_table(level)[["estimate", "lower", "upper", "p_value", "growth_advantage", "sequences"]]
        return Summary(self.assumptions, facts, table, [str(note) for note in self.notes])

    def plot(self, only: str | Iterable[str] | None = None, *, level: float | None = None) -> Figure:
        """Draw the ratios of Rt, and the shares in some regions beside the sequences of each week.

        Parameters
        ----------
        only
            The regions to draw. By default the six with most sequences.
        level
            What the intervals hold: by default 0.95 for the ratios, and 0.9 for the shares.
        """
        from rtss.output.variant_plots import plot_variants

        sizes = pd.Series(self._tally.counts.sum(axis=(1, 2)), self.regions)
        regions = [only] if isinstance(only, str) else list(only or sizes.nlargest(_MOST_PANELS).index)
        if unknown := [region for region in regions if region not in self.regions]:
            raise OptionError(f"There is no region {unknown[0]!r}. {suggest(unknown[0], self.regions)}")
        for_ratios, for_shares = level or 0.95, level or 0.9
        caption = (
            f"{self.assumptions} Intervals hold {for_ratios:.0%}, and bands {for_shares:.0%}. Dots are the shares as "
            "sequenced, and are larger where more were."
        )
        if only is None and len(regions) < len(sizes):
            caption += f" The {len(regions)} regions with most sequences, of {len(sizes):,}."
        return plot_variants(self.parameter_table(for_ratios), self._shares(regions, for_shares), caption)

    def __repr__(self) -> str:
        return f"<{len(self.variants)} variants in {len(self.regions):,} region{'s' * (len(self.regions) > 1)}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()
