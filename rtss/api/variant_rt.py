"""Each variant's own Rt, from that of all cases and the variant's share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from rtss.api.estimates import Estimates
from rtss.api.variant_tally import Tally
from rtss.epidemic.delays import Distribution, GrowthLink
from rtss.epidemic.panel import ONLY_REGION, Note
from rtss.epidemic.periods import day_numbers
from rtss.errors import DataError, listing
from rtss.inference.share_paths import SharePath
from rtss.reading.layouts.regions import region_finder
from rtss.reading.table.date_spellings import iso
from rtss.runtime.arrays import Integers


@dataclass(frozen=True, eq=False)
class Cases:
    """The Rt of all cases, dated ``lag`` days before their samples; and each region's position among the sequences'."""

    estimates: Estimates
    generation: Distribution
    lag: float
    places: dict[str, int]


def match_cases(estimates: Estimates, tally: Tally, generation: Distribution, lag: float) -> tuple[Cases, list[Note]]:
    find = region_finder(tally.regions)
    for_all = len(tally.regions) == 1 and [ONLY_REGION] in (tally.regions, estimates.regions)
    places = {region: place for region in estimates.regions if (place := 0 if for_all else find(region)) >= 0}
    if not places:
        raise DataError(
            f"The regions of the cases ({listing(estimates.regions, 3)}) are not those of the sequences "
            f"({listing(tally.regions, 3)}). Match them with --rename, or pool the sequences with --region none."
        )
    overall = estimates.rt()
    places = {region: place for region, place in places.items() if _within(overall.loc[region], tally, lag).any()}
    if not places:
        raise DataError(
            f"The dates of the cases do not meet those of the sequences, {iso(tally.span[0])} to "
            f"{iso(tally.days[-1])}. Give the cases of that time."
        )
    notes = [*estimates.notes, *map(Note, estimates.failure_lines())]
    if for_all and len(places) > 1:
        notes.append(Note("The sequences name no region, so every region of the cases has the same shares."))
    without_cases = {name for place, name in enumerate(tally.regions) if place not in places.values()}
    if unmatched := sorted(without_cases | (set(estimates.regions) - places.keys())):
        notes.append(Note(f"No Rt by variant where the cases or the sequences are lacking: {listing(unmatched)}."))
    return Cases(estimates, generation, lag, places), notes


def _within(overall: pd.DataFrame, tally: Tally, lag: float) -> np.ndarray:
    sampled = day_numbers(overall.index) + lag
    return np.asarray((sampled >= tally.span[0]) & (sampled <= tally.span[1]))


def own_rt(
    overall: pd.DataFrame, path: SharePath, cases: Cases, tally: Tally, reach: float, level: float
) -> tuple[Integers, dict[str, Any]]:
    """The days, and the columns by day and variant. ``overall`` is one region's Rt table at this ``level``.

    The cases and the shares have independent errors, so the two intervals add in squares, in logs. That of the shares
    has ``reach`` standard errors.
    """
    overall = overall[_within(overall, tally, cases.lag)]
    days, link = day_numbers(overall.index), GrowthLink(1 / cases.generation.mean, cases.generation)
    times = days.astype(float) + cases.lag
    ratio, variance = path.log_rt_ratios(times, link.growth(overall["rt"].fillna(1)), cases.generation)
    log_rt, lower, upper = (np.log(overall[[name]].to_numpy()) for name in ("rt", "rt_lower", "rt_upper"))
    below, above = (np.hypot(end - log_rt, reach * np.sqrt(variance)) for end in (lower, upper))
    centre = log_rt + ratio
    columns = {
        "rt": np.exp(centre),
        "rt_lower": np.exp(centre - below),
        "rt_upper": np.exp(centre + above),
        "prob_growing": ndtr(ndtri((1 + level) / 2) * centre / np.where(centre > 0, below, above)),
        "share": path.shares(times, 0)[0],
        "flag": overall["flag"].to_numpy().repeat(len(tally.variants)),
    }
    return days, {name: values.ravel() for name, values in columns.items()}
