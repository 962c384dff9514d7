"""What a fit says of the shares of the infections that its signals find: their ratios, and their changes in words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from rtss.components.library import Jumps, Steps
from rtss.epidemic.counts import Floats
from rtss.models.renewal.averaging import Average, Normal, Rival
from rtss.models.renewal.reading import SURE, Reading
from rtss.statespace.sequential import run_smoother


def log_ratios(reading: Reading, mixture: Average) -> list[Normal]:
    """The log of each further signal's count for each reported case, by the day of infection."""
    leader, ratios = mixture.rivals[0], []
    epidemic, elasticity = leader.model.epidemic, reading.options.elasticity
    shares = [rival.model.share_paths(rival.smoothed, lasting=True) for rival in mixture.rivals if epidemic.signals[1:]]
    testing = epidemic.calendar.series.get("log_tests", np.zeros(epidemic.days))
    cases = epidemic.signals[0].delay.led(testing * (1 if elasticity is None else elasticity))
    for at, row in enumerate(leader.model.places.ratio, 1):
        first, own = epidemic.signals[0].delay, epidemic.signals[at].delay
        mean = mixture.mean(own.led(one[at].sum(axis=0)) - first.led(one[0].sum(axis=0)) for one in shares)
        variance = run_smoother(leader.system, leader.filtered, len(leader.system.state) + row).variance
        ratios.append(Normal(mean - cases - np.log(epidemic.signals[at].unit), own.led(variance).clip(1e-10)))
    return ratios


def notes_on_shares(reading: Reading, leader: Rival, ratios: list[Normal]) -> list[str]:
    model, notes, sources = leader.model, [], reading.options.sources
    names, dates = [source.column or "cases" for source in sources], model.epidemic.calendar.dates
    for at, (one, paths) in enumerate(zip(model.shares, model.share_paths(leader.smoothed), strict=True)):
        days = {edges[0]: chance for edges, chance in reading.changes[at] if len(edges) == 1 and chance > 0.5}
        steps = [at for at, part in enumerate(one.components) if isinstance(part, Jumps | Steps)]
        marked = [day for part in one.components if isinstance(part, Steps) for day in part.dates]
        days |= dict.fromkeys(np.flatnonzero(dates.isin(pd.DatetimeIndex(marked))).tolist() if marked else [], 1.0)
        against = " and ".join(name for name in names if name != names[at]) or "infections"
        for day in sorted(days):
            change = paths[steps, day].sum() - paths[steps, day - 1].sum()
            notes.append(
                f"Reported {names[at]} {_in_words(change)} against {against} near {_day(dates[day])}. That is read as "
                f"a change in reporting, not in Rt{', but the band allows for both' * (days[day] < SURE)}."
            )
    for name, (mean, variance) in zip(names[1:], ratios, strict=True):
        # The days between which the ratio has most surely moved.
        first, last = sorted([(mean + 2 * np.sqrt(variance)).argmin(), (mean - 2 * np.sqrt(variance)).argmax()])
        if abs(change := mean[last] - mean[first]) > 2 * np.sqrt(variance[[first, last]]).sum() + 0.1:
            notes.append(
                f"The ratio of {name} to cases {_in_words(change)} from {_day(dates[first])} to {_day(dates[last])}. "
                "Where the reports cannot tell which of the two has moved, the band of Rt allows for both."
            )
    return notes


def _in_words(log_change: Floats) -> str:
    factor = float(np.exp(log_change))
    if factor > 1.95:
        return f"rose about {factor:.1f}-fold"
    return f"{'rose' if factor > 1 else 'fell'} by about {min(round(abs(factor - 1) * 20) * 5, 95)}%"


def _day(date: pd.Timestamp) -> str:
    return f"{date.day} {date:%B %Y}"
