"""How far estimates of policies' effects move when a region is left out, or a delay is changed."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from rtss.epidemic.delays import Distribution, DistributionSpec, GrowthLink, as_delay, as_generation_time
from rtss.errors import DataError, FitError, OptionError, listing
from rtss.output.files import write_table
from rtss.output.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AS_FITTED, LEFT_OUT, DELAY, GENERATION_TIME = "nothing", "left out", "delay", "generation time"
# Published means of one delay or generation time commonly differ by about a quarter.
_STRETCHES = (0.75, 1.25)
# What is tried where the fit has no delay: a mean and an sd.
_SOME_DELAYS = ((3.0, 1.5), (7.0, 3.5))

# By what is varied and its value: a function that gives the parameter table.
Refits = Mapping[tuple[str, str], Callable[[], pd.DataFrame]]


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """The policies' effects under other choices; a fit's ``sensitivity`` makes one.

    Attributes
    ----------
    table : DataFrame
        A row for each refit and policy: what is ``varied``, its ``value``, the ``term``, and the columns of the
        parameter table, in the fit's ``unit``. Effects on growth also have ``r, r_lower, r_upper``: the change in R.
    notes : list of str
    """

    table: pd.DataFrame
    unit: str
    level: float
    notes: list[str]

    @classmethod
    def of(
        cls, refits: Refits, policies: Sequence[str], unit: str, level: float, notes: Sequence[str] = ()
    ) -> Sensitivity:
        """Run the refits. One that fails has empty rows, and a note.

        :meta private:
        """
        if not policies:
            raise OptionError("sensitivity follows the effects of policies, but none is given. Add --policy.")
        tables, failures = {}, []
        for (varied, value), refit in refits.items():
            try:
                with warnings.catch_warnings(action="ignore"):
                    tables[varied, value] = refit().reindex(policies)
            except (DataError, FitError, OptionError) as error:
                tables[varied, value] = pd.DataFrame(index=pd.Index(policies))
                failures.append(f"{varied} {value} ({' '.join(str(error).split())})")
        table = pd.concat(tables, names=["varied", "value", "term"]).reset_index()
        return cls(table, unit, level, [*notes, *[f"No estimate for: {listing(failures, 3)}"] * bool(failures)])

    def to_frame(self) -> pd.DataFrame:
        """The table."""
        return self.table.copy()

    def to_file(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV, TSV, Parquet, JSON or xlsx, by the extension."""
        write_table(self.table, path, self.notes)

    def summary(self) -> Summary:
        """For each policy and each thing that is varied, the range of the estimates and of their intervals."""
        table, unit = self._shown()
        ends = {
            "least": ("estimate", "min"),
            "most": ("estimate", "max"),
            "lower": ("lower", "min"),
            "upper": ("upper", "max"),
        }
        ranges = table.groupby(["term", "varied"], sort=False).agg(**ends).loc[table["term"].unique()]
        return Summary(
            "Sensitivity of the effects", {"Change in": unit, "Intervals": f"{self.level:.0%}"}, ranges, self.notes
        )

    def plot(self) -> Figure:
        """Draw each refit's estimate and interval, with a panel for each policy."""
        from rtss.output.policy_plots import plot_sensitivity

        table, unit = self._shown()
        return plot_sensitivity(table, LEFT_OUT, caption=f"Change in {unit}, with {self.level:.0%} intervals")

    def _shown(self) -> tuple[pd.DataFrame, str]:
        """A generation time moves only the effect on R."""
        if "r" not in self.table:
            return self.table, self.unit
        return self.table.assign(
            estimate=self.table["r"], lower=self.table["r_lower"], upper=self.table["r_upper"]
        ), "R"

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def other_delays(delay: DistributionSpec | None) -> Iterator[tuple[str, Distribution]]:
    """A shorter and a longer one, each with its name."""
    given = as_delay(delay if delay is not None else 0)
    for mean, sd in [(given.mean * k, given.sd * k) for k in _STRETCHES] if given.mean >= 1 else _SOME_DELAYS:
        other = as_delay((mean, sd) if given.sd or not given.mean else round(mean))
        yield f"mean {other.mean:.1f}, sd {other.sd:.1f}", other


def other_links(link: GrowthLink) -> Iterator[tuple[str, GrowthLink]]:
    """With a shorter and a longer generation time, each with its name."""
    for stretch in _STRETCHES:
        if (mean := stretch / link.gamma) <= 1:
            continue
        if link.generation_time is None:
            yield f"mean {mean:.1f}", GrowthLink(1 / mean)
        else:
            sd = link.generation_time.sd * stretch
            other = as_generation_time((mean, sd) if sd else round(mean))
            yield f"mean {other.mean:.1f}, sd {other.sd:.1f}", GrowthLink(1 / other.mean, other)
