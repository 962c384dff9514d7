"""The renewal model's options, checked once for all regions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rtss.components.base import Component, Sum, as_sum
from rtss.components.library import Autoregression, Steps
from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import (
    Distribution,
    GrowthLink,
    as_delay,
    as_generation_time,
    count_delay,
    discretised_gamma,
)
from rtss.epidemic.panel import parse_date
from rtss.errors import OptionError, suggest
from rtss.inference.common_effects import EffectsSpecification
from rtss.models.renewal.specification import DRIFT, ELASTICITY, default_rivals, rivals_of

# The least and the greatest value at which a parameter may be fixed, by the end of its name. Others may be 0 to 1e12.
_RANGES = {
    "weekday_sd": (0, 5),
    "weekday_memory": (0, 1),
    "dispersion_drift": (0, 2),
    "dispersion_centre": (1e-12, 1e12),
    "transmission": (0, 100),
    "scale": (1e-300, 1e300),
    "ratio": (1e-300, 1e300),
    "sigma_r": (0, 1),
    "phi": (0, 0.999),
}


@dataclass(frozen=True)
class Source:
    """A signal's column, which is None for the cases; the prefix of its parameters; its delay and share."""

    column: str | None
    prefix: str
    delay: Distribution | None
    share: Sum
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
    elasticity: float | None
    dynamics: tuple[Sum, ...] | None  # the user's
    # Those before the latest generation time, each with the date on which the next took over.
    earlier: tuple[tuple[Distribution, pd.Timestamp], ...] = ()
    terms: tuple[str, ...] = ()
    date_effects: bool = False
    fixed: Mapping[str, float] = field(default_factory=dict)
    effects: EffectsSpecification = field(default_factory=EffectsSpecification)

    @cached_property
    def link(self) -> GrowthLink:
        return GrowthLink(1 / self.generation_time.mean, self.generation_time)

    @cached_property
    def rivals(self) -> tuple[Sum, ...]:
        has_terms = bool(self.terms) or self.date_effects
        return self.dynamics or default_rivals(self.generation_time.mean, self.fixed, has_terms)

    @property
    def _parts(self) -> list[Component]:
        return [part for one in (*(self.dynamics or ()), self.sources[0].share) for part in one.parts]

    @property
    def step_dates(self) -> list[str]:
        return [day for part in self._parts if isinstance(part, Steps) for day in part.dates]

    @property
    def columns(self) -> list[str]:
        """Those that the user's components read."""
        return list(dict.fromkeys(name for part in self._parts for name in part.columns if name != "log_tests"))

    @cached_property
    def names(self) -> list[str]:
        """A region's own parameters, in order."""
        names = [name for one in self.dynamics or () for name in one.priors]
        for source in self.sources:
            own = ["poisson", "dispersion", "batch", "weekday_sd", "weekday_memory", *["scale"] * source.is_rate]
            own += ["ratio", "ratio_sd"] if source.column else ["transmission", "transmission_dispersion"]
            names += [
                *(source.prefix + name for name in (*own, "dispersion_drift", "dispersion_centre")),
                *source.share.priors,
            ]
        return names + ["tests.scale"] * bool(self.tests) + [name for name in ("sigma_r", "phi") if name in self.fixed]

    def fixing(self, fix: Mapping[str, float] | None) -> RenewalOptions:
        """The options with some parameters held at given values."""
        names = [*self.names, *("sigma_r", "phi") * (self.dynamics is None)]
        ranges = {name: _RANGES.get(name.rpartition(".")[2], (0, 1e12)) for name in names}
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
        """What an uncertain generation time adds to the variance of log Rt, at the growth rate that it implies."""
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
        parts[0] += "".join(f", but {old} before {end:%Y-%m-%d}" for old, end in reversed(self.earlier))
        if self.generation_time_sd:
            parts[0] += ", uncertain by {:g} and {:g} days".format(*self.generation_time_sd)
        parts.append(f"delay with {cases.delay}" if cases.delay else "no delay, so Rt is dated by report")
        parts += [f"{other.prefix[:-1]} after {other.delay or 'the same delay'}" for other in others]
        extras = {"adjusted for tests": self.tests, "with holidays": self.holidays, "a shared path": self.date_effects}
        return f"Renewal model; {'; '.join([*parts, *(text for text, given in extras.items() if given)])}."


def check_options(given: Mapping[str, Any], columns: Sequence[str]) -> RenewalOptions:
    """The options as the fit uses them, from those that the user gave, for a panel with these columns."""
    delay = None if given.get("delay") is None else as_delay(given["delay"])
    elasticity = _check_elasticity(given.get("elasticity"), given.get("tests"))
    # Every share has noise that lasts: a slow week at the laboratory is several low days in a row.
    share = as_sum(Autoregression() if given.get("share") is None else given["share"])
    if any(isinstance(part, Steps) and not part.dates for part in share.parts):
        raise OptionError("Steps in a share need their dates. The model itself looks for jumps on unknown days.")
    if changes := Steps(() if given.get("reporting_change") is None else given["reporting_change"]).dates:
        share += Steps(changes, 1.0)
    if given.get("tests") is not None and elasticity is None:
        share += ELASTICITY
    sources = [Source(None, "", delay, replace(share, prefix="share."))]

    def add(column: str, prefix: str, delay: Distribution | None) -> None:
        sources.append(Source(column, prefix, delay, replace(Autoregression() + DRIFT, prefix=prefix + "share.")))

    if (deaths := given.get("deaths")) is not None:
        to_death = count_delay("deaths", given.get("deaths_delay"), from_infection=delay is not None)
        add(deaths, "deaths.", to_death)
    elif given.get("deaths_delay") is not None:
        raise OptionError("deaths_delay is given, but no column of deaths. Name one with --deaths, or leave it out.")
    also = given.get("also") or ()
    for spec in [also] if isinstance(also, str) else also:
        column, _, days = (spec, "", "") if spec in columns else spec.partition(":")
        add(column, f"{column}.", as_delay(days, f"The delay of {column}") if days else delay)
    if len({source.prefix for source in sources}) < len(sources):
        raise OptionError("also names a column twice, which would count its evidence twice. Give each once.")
    uncertainty = given.get("generation_time_sd")
    if not isinstance(later := given.get("generation_time_from") or {}, Mapping):
        raise OptionError("generation_time_from must map dates to generation times, as in {'2021-12-15': (3, 1.5)}.")
    later = {parse_date("A date of generation_time_from", day): as_generation_time(later[day]) for day in later}
    times = [
        as_generation_time(given.get("generation_time"), given.get("disease")),
        *(later[day] for day in sorted(later)),
    ]
    return RenewalOptions(
        times[-1],
        None if uncertainty is None else _check_uncertainty(uncertainty),
        tuple(sources),
        *completeness_shares(given.get("completeness")),
        given.get("zeros", "auto"),
        given.get("tests"),
        given.get("holidays") is not None,
        elasticity,
        None if given.get("dynamics") is None else rivals_of(given["dynamics"]),
        tuple(zip(times, sorted(later), strict=False)),
    )


def _numbers(spec: Any) -> Floats:
    """The numbers in a list or between commas; NaN if it holds anything else."""
    try:
        return np.array(spec.split(",") if isinstance(spec, str) else spec, dtype=float).ravel()
    except (TypeError, ValueError):
        return np.array([np.nan])


def _check_elasticity(spec: Any, tests: str | None) -> float | None:
    if spec is not None and tests is None:
        raise OptionError("elasticity is given, but no column of tests. Name one with --tests, or leave it out.")
    if spec is None or (isinstance(spec, str) and spec == "estimate"):
        return None
    if len(values := _numbers(spec)) != 1 or not 0 <= values[0] <= 3:
        raise OptionError(f"elasticity is {spec!r}. Give a number from 0 to 3, such as 0.5; or leave it out.")
    return float(values[0])


def _check_uncertainty(spec: Any) -> tuple[float, float]:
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
