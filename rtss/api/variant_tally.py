"""The sequences as the array that is fitted, with the baseline first and the rarest variants together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rtss.epidemic.panel import Note
from rtss.errors import DataError, FitError, OptionError, listing, suggest
from rtss.inference.multinomial import HORIZON
from rtss.reading.sequences import Sequences
from rtss.runtime.arrays import Floats, Integers

# The fit's time grows with the cube of the number of variants, so the rarest beyond it are taken together.
_MOST_VARIANTS, _THE_REST = 20, "(the rest)"
# Of regions times variants squared, and of regions times variants times periods. Each keeps a fit within about 2 GB.
_MOST_PAIRS, _MOST_CELLS = 250_000, 20_000_000
_FEWEST_PERIODS = 3


@dataclass(frozen=True, eq=False)
class Tally:
    """``counts`` by region, day and variant. Each covers ``period`` days, to its own. Days are counted from 1970."""

    regions: list[str]
    days: Integers
    variants: list[str]
    counts: Floats
    period: int
    last_day: int
    source: str

    @property
    def times(self) -> Floats:
        """The middles of the periods."""
        return self.days.astype(float) - (self.period - 1) / 2

    @property
    def span(self) -> tuple[int, int]:
        """The first and the last day of which the sequences tell."""
        return int(self.days[0]) - self.period + 1, int(self.times[-1]) + HORIZON


def make_tally(sequences: Sequences, column: str, baseline: str | None) -> tuple[Tally, list[Note]]:
    notes, source, seen = list(sequences.notes), sequences.source, sequences.rows.query("count > 0")
    sizes = seen.groupby("variant")["count"].sum().sort_values(ascending=False, kind="stable")
    if len(sizes) < 2:
        found = f"only one variant, {sizes.index[0]!r}" if len(sizes) else "no sequence"
        raise DataError(
            f"The column {column!r} of {source} has {found}. An advantage is over another variant, so keep the rows "
            "of all. For the Rt of a single one, use rtss estimate."
        )
    if never := sorted(set(sequences.rows["variant"]) - set(sizes.index)):
        notes.append(Note(f"Left out, since they have no sequence: {listing(never)}."))
    baseline = _find_baseline(baseline, sizes, source)
    names = [baseline, *sizes.index.drop(baseline)]
    if len(names) > _MOST_VARIANTS:
        kept = {baseline, *_prominence(seen).drop(baseline).nlargest(_MOST_VARIANTS - 2).index}
        rest = [name for name in names if name not in kept]
        notes.append(Note(f"The {len(rest):,} rarest variants are taken together as {_THE_REST}: {listing(rest)}."))
        names = [*(name for name in names if name in kept), _THE_REST]
    regions, days = sorted(set(sequences.rows["region"])), np.unique(seen["day"])
    if len(days) < _FEWEST_PERIODS:
        raise FitError(f"{source} has sequences on only {len(days)} of its dates. A trend needs {_FEWEST_PERIODS}.")
    if len(regions) * len(names) ** 2 > _MOST_PAIRS or len(regions) * len(names) * len(days) > _MOST_CELLS:
        raise DataError(
            f"{len(regions):,} regions with {len(names)} variants on {len(days):,} dates are more than one fit can "
            "hold. Name a coarser --region, or keep a part with --where or --start."
        )
    counts = np.zeros((len(regions), len(days), len(names)))
    # The position of a name that is not found is -1, which is that of the rest.
    places = (
        pd.Index(known).get_indexer(seen[name]) for name, known in zip(seen, (regions, days, names), strict=False)
    )
    np.add.at(counts, tuple(places), seen["count"])
    last_day = int(sequences.rows["day"].max())
    return Tally(regions, days, names, counts, sequences.period, last_day, source), notes


def _find_baseline(name: str | None, sizes: pd.Series, source: str) -> str:
    if name is None or name in sizes.index:
        return str(sizes.index[0] if name is None else name)
    if len(alike := sizes.index[sizes.index.str.casefold() == name.casefold()]) != 1:
        raise OptionError(f"{source} has no sequence of the baseline {name!r}. {suggest(name, sizes.index)}")
    return str(alike[0])


def _prominence(rows: pd.DataFrame) -> pd.Series:
    """Each variant's share of all sequences or of the latest tenth, whichever is more, so that a new one is kept."""
    rows = rows.sort_values("day")
    cut = rows["day"][rows["count"].cumsum() >= 0.9 * rows["count"].sum()].iloc[0]
    shares = [part.groupby("variant")["count"].sum() / part["count"].sum() for part in (rows, rows[rows["day"] >= cut])]
    return pd.concat(shares, axis=1).max(axis=1)
