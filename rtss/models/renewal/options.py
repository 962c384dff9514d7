"""The renewal model's options, checked once for all regions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import (
    Distribution,
    GrowthLink,
    as_delay,
    as_generation_time,
    count_delay,
    discretised_gamma,
)
from rtss.errors import OptionError, suggest

# The least and the greatest value at which each parameter may be fixed.
_SIGNAL_RANGES = {
    "poisson": (0, 1e12),
    "dispersion": (0, 1e6),
    "batch": (0, 1e6),
    "weekday_sd": (0, 5),
    "weekday_memory": (0, 1),
}
_PATH_RANGES = {"sigma_r": (0, 1), "phi": (0, 0.999)}
_ANY_SIZE = (1e-300, 1e300)
TRANSMISSION, TESTS_SCALE = "transmission", "tests.scale"


@dataclass(frozen=True)
class Source:
    """A signal's column, which is None for the cases; the prefix of its parameters; and its delay."""

    column: str | None
    prefix: str
    delay: Distribution | None
    is_rate: bool = False


@dataclass(frozen=True)
class RenewalOptions:
    """What is the same for every region. The first of the ``sources`` is the cases."""

    generation_time: Distribution
    generation_time_sd: tuple[float, float] | None
    sources: tuple[Source, ...]
    completeness: Floats
    completeness_by_week: bool
    zeros: str
    tests: str | None
    holidays: bool
    terms: tuple[str, ...] = ()
    date_effects: bool = False
    fixed: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def link(self) -> GrowthLink:
        return GrowthLink(1 / self.generation_time.mean, self.generation_time)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """A region's own parameters in order, with the values at which each may be fixed."""
        ranges: dict[str, tuple[float, float]] = {}
        for source in self.sources:
            own = _SIGNAL_RANGES | ({"scale": _ANY_SIZE} if source.is_rate else {})
            own |= {TRANSMISSION: (0, 100)} if source.column is None else {"ratio": _ANY_SIZE}
            ranges |= {source.prefix + name: ends for name, ends in own.items()}
        ranges |= {TESTS_SCALE: _ANY_SIZE} if self.tests else {}
        return ranges | {name: ends for name, ends in _PATH_RANGES.items() if name in self.fixed}

    def fixing(self, fix: Mapping[str, float] | None) -> RenewalOptions:
        """The options with some parameters held at given values."""
        ranges = self.ranges | _PATH_RANGES
        if clashes := [term for term in self.terms if term in ranges]:
            raise OptionError(f"The term {clashes[0]!r} has the name of a parameter of the model. Rename its column.")
        ranges |= dict.fromkeys(self.terms, (-1e6, 1e6))
        fixed = {}
        for name, value in dict({} if fix is None else fix).items():
            if name not in ranges:
                raise OptionError(f"The renewal model has no parameter {name!r} to fix. {suggest(name, ranges)}")
            numbers, (least, most) = _numbers(value), ranges[name]
            if len(numbers) != 1 or not least <= numbers[0] <= most:
                raise OptionError(f"{name} is fixed at {value!r}. Give a number from {least:g} to {most:g}.")
            fixed[name] = float(numbers[0])
        return replace(self, fixed=fixed)

    def generation_time_variance(self, log_rt: Floats) -> Floats:
        """What doubt about the generation time adds to the variance of log Rt, at the growth rate that it implies."""
        variance = np.zeros(len(log_rt))
        if self.generation_time_sd is None:
            return variance
        growth = self.link.growth(np.exp(log_rt))
        centre = np.array([self.generation_time.mean, self.generation_time.sd])
        for nudge in np.diag(self.generation_time_sd):
            ends = (np.maximum(centre + sign * nudge, (1, 0)) for sign in (1, -1))
            high, low = (GrowthLink(1, Distribution(discretised_gamma(*end, first_day=1))).rt(growth) for end in ends)
            variance += (np.log(high / low) / 2) ** 2
        return variance

    def __str__(self) -> str:
        cases, *others = self.sources
        parts = [f"generation time with {self.generation_time}"]
        if self.generation_time_sd:
            parts[0] += ", uncertain by {:g} and {:g} days".format(*self.generation_time_sd)
        parts.append(f"delay with {cases.delay}" if cases.delay else "no delay, so Rt is dated by report")
        parts += [f"{other.prefix[:-1]} after {other.delay or 'the same delay'}" for other in others]
        extras = {"adjusted for tests": self.tests, "with holidays": self.holidays, "a shared path": self.date_effects}
        return f"Renewal model; {'; '.join([*parts, *(text for text, given in extras.items() if given)])}."


def check_options(given: Mapping[str, Any], columns: Sequence[str]) -> RenewalOptions:
    """The options as the fit uses them, from those that the user gave, for a panel with these columns."""
    delay = None if given.get("delay") is None else as_delay(given["delay"])
    sources = [Source(None, "", delay)]
    if (deaths := given.get("deaths")) is not None:
        to_death = count_delay("deaths", given.get("deaths_delay"), from_infection=delay is not None)
        sources.append(Source(deaths, "deaths.", to_death))
    elif given.get("deaths_delay") is not None:
        raise OptionError("deaths_delay is given, but no column of deaths. Name one with --deaths, or leave it out.")
    also = given.get("also") or ()
    for spec in [also] if isinstance(also, str) else also:
        column, _, days = (spec, "", "") if spec in columns else spec.partition(":")
        sources.append(Source(column, f"{column}.", as_delay(days, f"The delay of {column}") if days else delay))
    if len({source.prefix for source in sources}) < len(sources):
        raise OptionError("also names a column twice, which would count its evidence twice. Give each once.")
    doubt = given.get("generation_time_sd")
    return RenewalOptions(
        as_generation_time(given.get("generation_time"), given.get("disease")),
        None if doubt is None else _check_doubt(doubt),
        tuple(sources),
        *completeness_shares(given.get("completeness")),
        given.get("zeros", "auto"),
        given.get("tests"),
        given.get("holidays") is not None,
    )


def _numbers(spec: Any) -> Floats:
    """The numbers in a list or between commas; NaN if it holds anything else."""
    try:
        return np.array(spec.split(",") if isinstance(spec, str) else spec, dtype=float).ravel()
    except (TypeError, ValueError):
        return np.array([np.nan])


def _check_doubt(spec: Any) -> tuple[float, float]:
    values = _numbers(spec)
    if len(values) != 2 or not ((values >= 0) & (values <= 30)).all():
        raise OptionError(
            f"generation_time_sd is {spec!r}. Give two numbers of days from 0 to 30: the standard deviations of the "
            "generation time's mean and of its sd, as in 0.7,0.5."
        )
    return float(values[0]), float(values[1])


def completeness_shares(spec: Any) -> tuple[Floats, bool]:
    """The shares by day, from the last day back; and whether they were given by week."""
    if spec is None:
        return np.ones(0), False
    by_week = isinstance(spec, str) and spec.strip().endswith("/week")
    values = _numbers(spec.strip().removesuffix("/week") if by_week else spec)
    if not (len(values) and ((values >= 0) & (values <= 1)).all()):
        raise OptionError(
            f"completeness is {spec!r}. Give the share of its final count that is in for the last day, then for the "
            "day before, and so on: each at least 0 and at most 1, as in 0.4,0.8,0.95. For weeks write 0.5,0.9/week."
        )
    return np.repeat(values, 7 if by_week else 1), by_week
