"""A region's draws of the days ahead, in an order that all regions share, so that they can be added up."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rtss.epidemic.counts import Floats, Integers
from rtss.prediction.forecasts.history import MONTH, WEEK

# The ending of a target that leaves out the changes of policy.
WITHOUT = "_without"
_LONGEST_MONTH = 31


@dataclass(frozen=True)
class Draws:
    """``paths`` by name, each by draw and day after ``origin``: Rt, and the counts of each signal.

    ``past`` has the counts of the days up to the origin, with which the first weeks and months ahead begin.
    ``causes`` are those of the change in the cases, in logs by period.
    """

    origin: pd.Timestamp
    paths: Mapping[str, Floats]
    past: Mapping[str, Floats]
    causes: Mapping[str, Floats]

    def targets(self, days: int, step: float, rates: Collection[str]) -> dict[str, Floats]:
        """Each target's draws by day. A month's total is NaN but on the month's last day."""
        dates, ends = pd.date_range(self.origin, periods=days + 1)[1:], _LONGEST_MONTH + np.arange(days)
        targets = {}
        for name, values in self.paths.items():
            targets[name] = values[:, :days]
            if (signal := name.removesuffix(WITHOUT)) == "rt":
                continue
            known = np.broadcast_to(_last_month(self.past[signal]), (len(values), _LONGEST_MONTH))
            running = np.cumsum(np.hstack([known, targets[name]]), axis=1)
            totals = {f"weekly_{name}": running[:, ends] - running[:, ends - WEEK]}
            if step == MONTH:
                months = running[:, ends] - running[:, ends - dates.day.to_numpy()]
                totals[f"monthly_{name}"] = np.where(dates.is_month_end, months, np.nan)
            targets |= {key: sums if signal in rates else sums.round() for key, sums in totals.items()}
        return dict(sorted(targets.items(), key=lambda item: item[0].startswith("monthly_")))

    def ordered(self, shared: Floats, correlation: float, rng: np.random.Generator) -> Draws:
        """The same draws, in a Gaussian copula: high where ``shared`` is, as far as regions err together."""
        scores = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * rng.standard_normal(len(shared))
        order: Integers = np.argsort(self.paths["cases"].sum(axis=1), kind="stable")[np.argsort(np.argsort(scores))]
        return replace(self, paths={name: values[order] for name, values in self.paths.items()})


class RunningSum:
    """The draws of a larger area, as its regions' are added. Its Rt is their cases over their infectiousness."""

    def __init__(self, origin: pd.Timestamp, days: int, rates: Collection[str]) -> None:
        self.origin, self.days, self._rates = origin, days, rates
        self.members: list[str] = []
        self._paths: dict[str, Floats] = {}
        self._past: dict[str, Floats] = {}
        self._causes: dict[str, Floats] = {}
        self._weights: dict[str, Floats] = {}

    def add(self, name: str, draws: Draws) -> None:
        """Add a region, unless its forecast ends too soon. Days that it has yet to report count as forecast."""
        behind, size = (self.origin - draws.origin).days, draws.past["cases"][-WEEK:].sum() + 1e-6
        if behind < 0 or behind + self.days > draws.paths["cases"].shape[1]:
            return
        self.members.append(name)
        ahead = np.s_[:, behind : behind + self.days]
        for key, values in draws.paths.items():
            if key.removesuffix(WITHOUT) == "rt":
                # A part of the last week's cases keeps a day with none from having no Rt.
                weight = draws.paths[key.replace("rt", "cases")][ahead] + size / 100
                self._weights[key] = self._weights.get(key, 0) + weight
                self._paths[key] = self._paths.get(key, 0) + weight / np.maximum(values[ahead], 1e-3)
            else:
                # Rates do not add up.
                is_rate = key.removesuffix(WITHOUT) in self._rates
                self._paths[key] = self._paths.get(key, np.nan if is_rate else 0) + values[ahead]
        for key, past in draws.past.items():
            since = np.median(draws.paths[key][:, :behind], axis=0) if behind else past[:0]
            self._past[key] = self._past.get(key, 0) + _last_month(np.append(past, since))
        for cause, part in draws.causes.items():
            self._causes[cause] = self._causes.get(cause, 0) + size * part

    def draws(self, factor: float) -> Draws:
        """The sum. ``factor`` scales its counts, where the file's own total is not quite that of its regions."""
        paths = {
            key: self._weights[key] / sums if key in self._weights else sums if factor == 1 else (factor * sums).round()
            for key, sums in self._paths.items()
        }
        return Draws(self.origin, paths, {key: factor * past for key, past in self._past.items()}, self._causes)


def _last_month(days: Floats) -> Floats:
    return np.pad(days, (_LONGEST_MONTH, 0))[-_LONGEST_MONTH:]
