"""Generation-time and delay distributions, and the link between the growth rate and Rt."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammainccinv

from rtss.epidemic.counts import Floats
from rtss.epidemic.diseases import COVID_19, find_disease
from rtss.epidemic.families import FAMILIES
from rtss.errors import DataError, OptionError, suggest

LONGEST_DELAY = 365
DEFAULT_GAMMA = 1 / 7
# The share of the mean that may be cut off.
_TAIL = 1e-3
# A falling epidemic owes more to the tail of a generation time. The cut may move an Rt this low by this share.
_LOW_RT, _LOW_RT_ERROR = 0.5, 0.01
# So much of a serial interval may lie on day 0. Moving it to day 1 adds as many days to the mean.
_MOST_ON_DAY_ZERO = 0.1
_NAMED_FAMILY = re.compile(r"\s*([a-z][a-z -]+?)\s*[:(]\s*([-+.\d][^()/\\]*)\)?\s*", re.IGNORECASE)
# Mean and sd in days, from infection and from the case's report.
_USUAL_DELAYS = {"deaths": ((22, 9), (14, 9)), "admissions": ((11, 5), (3, 3))}


@dataclass(frozen=True, eq=False)
class Distribution:
    """Probabilities of 0, 1, 2 ... days."""

    pmf: Floats
    remark: str = ""

    @property
    def mean(self) -> float:
        return float(self.pmf @ np.arange(len(self.pmf)))

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.pmf @ (np.arange(len(self.pmf)) - self.mean) ** 2))

    def __str__(self) -> str:
        remark = f" ({self.remark})" if self.remark else ""
        return f"mean {self.mean:.1f} and sd {self.sd:.1f} days{remark}"


# A fixed number of days; a tuple (mean, sd), "MEAN,SD" or "FAMILY:MEAN,SD"; a file; several such texts joined by +;
# a Series of probabilities by day; or a list or array of probabilities from day 0.
DistributionSpec: TypeAlias = Distribution | float | str | os.PathLike[str] | Sequence[float] | pd.Series | Floats


def as_generation_time(spec: DistributionSpec | None, disease: str | None = None) -> Distribution:
    """A generation time, which has no mass on day 0: the one given, or else the disease's, or else the default."""
    known = COVID_19 if disease is None else find_disease(disease)
    if spec is None:
        remark = "the default, a COVID-19 value" if disease is None else known.name
        return Distribution(discretised_gamma(known.mean, known.sd, first_day=1), remark)
    distribution = as_delay(spec, "generation_time", first_day=1)
    if not (same_day := distribution.pmf[0]):
        return distribution
    if same_day > _MOST_ON_DAY_ZERO:
        raise DataError(
            f"generation_time has probability {same_day:.3g} on day 0, but nobody infects on the day of their own "
            f"infection. Move that mass to day 1, or give its mean and sd: {distribution.mean:.3g},"
            f"{distribution.sd:.3g}."
        )
    pmf = np.concatenate([[0, same_day + distribution.pmf[1]], distribution.pmf[2:]])
    return Distribution(pmf, f"the probability of day 0, {same_day:.2g}, is moved to day 1")


def as_delay(spec: DistributionSpec, option: str = "delay", *, first_day: int = 0) -> Distribution:
    """A distribution over whole days; ``option`` names it in messages."""
    if isinstance(spec, Distribution):
        return spec
    if isinstance(spec, str | os.PathLike):
        return _from_text(str(spec), option, first_day)
    if isinstance(spec, int | float | np.number):
        spec = (float(spec),)
    if isinstance(spec, pd.Series):
        return _from_table(spec.index, spec, option)
    if len(spec) > 2 or isinstance(spec, np.ndarray):
        return _from_table(np.arange(len(spec)), spec, option)
    return _from_moments("gamma", spec, option, first_day)


def _from_text(text: str, option: str, first_day: int) -> Distribution:
    if (numbers := _numbers(text)) is not None:
        return _from_moments("gamma", numbers, option, first_day)
    # Unlike Path.exists, this raises nothing for a text that cannot be a file's name.
    if os.path.exists(text):  # noqa: PTH110
        return _from_file(Path(text), option)
    if len(parts := re.split(r"(?<!\d[eE])\+", text)) > 1:
        if not all(map(str.strip, parts)):
            raise OptionError(f"{option} is {text!r}, with nothing on one side of a +. Write a sum as 5,2+3,2.")
        days = [_from_text(part.strip(), option, 0 if place else first_day) for place, part in enumerate(parts)]
        return _sum(days, option)
    if named := _NAMED_FAMILY.fullmatch(text):
        family, numbers = re.sub("[ -]", "", named[1]).lower(), _numbers(named[2])
        if family not in FAMILIES:
            raise OptionError(f"{option} names the unknown family {named[1]!r}. {suggest(family, FAMILIES)}")
        if numbers is None or len(numbers) != 2:
            raise OptionError(f"{option} is {text!r}. Give the mean and the sd in days, as in {family}:8,5.")
        return _from_moments(family, numbers, option, first_day)
    return _from_file(Path(text), option)


def _numbers(text: str) -> list[float] | None:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        return None


def _from_moments(family: str, numbers: Sequence[float], option: str, first_day: int) -> Distribution:
    if len(numbers) > 2:
        raise OptionError(f"{option} has {len(numbers)} numbers. Give MEAN,SD in days, or a file.")
    mean, sd = (*numbers, 0.0, 0.0)[:2]
    if not (first_day <= mean <= LONGEST_DELAY / 3 and 0 <= sd <= LONGEST_DELAY / 6):
        raise OptionError(
            f"{option} has mean {mean:g} and sd {sd:g}. Give a mean of {first_day} to {LONGEST_DELAY // 3} days "
            f"and an sd of 0 to {LONGEST_DELAY // 6}, as in 4.8,2.3."
        )
    return Distribution(_discretised(family, mean, sd, first_day), FAMILIES[family].title * (family != "gamma"))


def _sum(parts: Sequence[Distribution], option: str) -> Distribution:
    """Independent delays, one after the other. All are seldom long at once, so the tail is cut anew."""
    pmf = reduce(np.convolve, (part.pmf for part in parts))
    moment = np.cumsum(pmf * np.arange(len(pmf)))
    length = max(int(np.searchsorted(moment, (1 - _TAIL) * moment[-1])) + 1, *(len(part.pmf) for part in parts))
    if length > LONGEST_DELAY + 1:
        raise OptionError(f"The parts of {option} reach beyond {LONGEST_DELAY} days together. Give shorter ones.")
    return Distribution(pmf[:length] / pmf[:length].sum(), f"a sum of {len(parts)}")


def count_delay(name: str, spec: DistributionSpec | None, from_infection: bool) -> Distribution:
    """The delay of deaths or admissions. None gives the default."""
    if spec is not None:
        return as_delay(spec, f"{name}_delay")
    start = "infection" if from_infection else "the case's report"
    usual = as_delay(_USUAL_DELAYS[name][not from_infection])
    return Distribution(usual.pmf, f"the default from {start}, a COVID-19 value")


def discretised_gamma(mean: float, sd: float, *, first_day: int = 0) -> Floats:
    """Daily probabilities of a gamma distribution that starts on ``first_day``."""
    return _discretised("gamma", mean, sd, first_day)


def _discretised(family: str, mean: float, sd: float, first_day: int) -> Floats:
    """Daily probabilities from day 0. A distribution whose first day is 1 is taken to be a generation time.

    Each value is shared between the two nearest days, which keeps the mean and adds 1/6 to the variance. That
    sixth is taken off beforehand, so that the daily distribution has the mean and the sd that were asked for.
    """
    excess, variance = mean - first_day, sd**2 - 1 / 6
    if excess <= 0 or variance <= 0:
        pmf = np.maximum(1 - np.abs(np.arange(np.ceil(excess) + 1) - excess), 0)
    else:
        continuous = FAMILIES[family](excess, np.sqrt(variance))
        reach = max(continuous.reach(_TAIL), _reach_while_falling(excess, variance) if first_day else 0)
        pmf = continuous.daily(int(min(np.ceil(reach), LONGEST_DELAY - first_day)))
    return np.concatenate([np.zeros(first_day), pmf / pmf.sum()])


def _reach_while_falling(mean: float, variance: float) -> float:
    """How far back the infectors lie at a low Rt, for a generation time of one day plus a gamma distribution.

    At the growth rate g they lie back by a gamma distribution with the same shape k and the scale s / (1 + g s),
    and log Rt = g + k log(1 + g s). The other families go by the gamma with their mean and variance: with a tail
    that is heavier than exponential no steady fall exists, and no cut would be long enough.
    """
    shape, scale = mean**2 / variance, variance / mean
    log_factor = np.linspace(max(np.log(_LOW_RT) / shape, -np.log(LONGEST_DELAY)), 0, 200)
    log_rt = np.expm1(log_factor) / scale + shape * log_factor
    factor = np.exp(np.interp(np.log(_LOW_RT), log_rt, log_factor))
    return float(scale / factor * gammainccinv(shape, _LOW_RT_ERROR))


def _from_file(path: Path, option: str) -> Distribution:
    mend = "Give MEAN,SD in days, FAMILY:MEAN,SD as in lognormal:8,5, or a CSV file with the columns day,probability."
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    except OSError as error:
        raise DataError(f"{option}: cannot open {path} ({error.strerror}). {mend}") from error
    separator = next((mark for mark in ";\t" if mark in text), ",")
    rows = [[cell.strip(' "') for cell in line.split(separator)] for line in text.splitlines()]
    rows = [row for row in rows if any(row)]
    names = [name.casefold() for name in rows[0]] if rows else []
    if len(rows) < 2 or "day" not in names or not ("probability" in names or len(names) == 2):
        raise DataError(f"{option}: {path} has no columns day and probability with rows below them. {mend}")
    day = names.index("day")
    table = pd.DataFrame(rows[1:]).reindex(columns=range(len(names)))
    probabilities = table[names.index("probability") if "probability" in names else 1 - day]
    return _from_table(table[day], probabilities.astype(str).str.replace(",", "."), f"{option} ({path})")


def _from_table(days: ArrayLike, probabilities: ArrayLike, source: str) -> Distribution:
    day, mass = (
        pd.to_numeric(pd.Series(np.asarray(values)), errors="coerce").to_numpy(dtype=float)
        for values in (days, probabilities)
    )
    if not ((day >= 0) & (day <= LONGEST_DELAY) & (day % 1 == 0)).all() or len(set(day)) < len(day):
        raise DataError(f"{source}: each day must be a whole number from 0 to {LONGEST_DELAY}, given once.")
    if not (mass >= 0).all():
        first = np.flatnonzero(~(mass >= 0))[0]
        fault = "negative" if mass[first] < 0 else "not a number"
        raise DataError(f"{source}: the probability on day {day[first]:.0f} is {fault}. Give 0 or more.")
    if abs(mass.sum() - 1) > 0.02:
        raise DataError(f"{source}: the probabilities sum to {mass.sum():.4g}, not 1. Divide each by the sum.")
    pmf = np.zeros(int(day.max()) + 1)
    pmf[day.astype(int)] = mass / mass.sum()
    return Distribution(np.trim_zeros(pmf, "b"))


@dataclass(frozen=True, eq=False)
class GrowthLink:
    """Rt from the daily growth rate g and back: 1 + g / γ, or 1 / Σ w_j exp(−g j) with a generation time w."""

    gamma: float
    generation_time: Distribution | None = None

    @classmethod
    def choose(
        cls,
        gamma: float | None,
        generation_time: DistributionSpec | None,
        default: float = DEFAULT_GAMMA,
        *,
        disease: str | None = None,
    ) -> GrowthLink:
        """The link for a model's options. With a generation time, γ is the reciprocal of its mean."""
        if generation_time is not None or disease is not None:
            if gamma is not None:
                other = "disease" if generation_time is None else "generation_time"
                raise OptionError(f"gamma and {other} both set the scale of Rt. Give one of them.")
            distribution = as_generation_time(generation_time, disease)
            return cls(1 / distribution.mean, distribution)
        if gamma is not None and not 0 < gamma <= 1:
            raise OptionError(
                f"gamma is {gamma:g}, but must lie above 0 and at most at 1: it is the reciprocal of the serial "
                "interval, so 0.143 for 7 days."
            )
        return cls(default if gamma is None else gamma)

    def rt(self, growth: ArrayLike) -> Floats:
        rate = np.asarray(growth, dtype=float)
        if self.generation_time is None:
            return 1 + rate / self.gamma
        with np.errstate(over="ignore", divide="ignore"):
            return 1 / np.polyval(self.generation_time.pmf[::-1], np.exp(-np.clip(rate, -50, 50)))

    def growth(self, rt: ArrayLike) -> Floats:
        value = np.asarray(rt, dtype=float)
        if self.generation_time is None:
            return self.gamma * (value - 1)
        pmf = self.generation_time.pmf
        weighted = (pmf * np.arange(len(pmf)))[::-1]
        target = np.log(np.maximum(value, 1e-12))
        rate = np.interp(target, *_growth_curve(self))
        # Newton's method on log Rt, which is concave in the rate, so that it cannot overshoot twice. Its error is of
        # the order of the last step's square, so from that start one step usually does.
        for _ in range(50):
            decay = np.exp(-rate)
            total = np.polyval(pmf[::-1], decay)
            step = (target + np.log(total)) * total / np.polyval(weighted, decay)
            rate = rate + step
            if not (np.abs(step) > 1e-7).any():
                break
        return rate

    def __str__(self) -> str:
        if self.generation_time is None:
            return f"exponential generation time with mean {1 / self.gamma:.3g} days (γ = {self.gamma:.3g})"
        return f"generation time with {self.generation_time}"


@lru_cache(maxsize=8)
def _growth_curve(link: GrowthLink) -> tuple[Floats, Floats]:
    """Log Rt and the growth rate, most densely about Rt of 1."""
    rates = link.gamma * np.sinh(np.linspace(-4.1, 4.1, 4001))
    rt = link.rt(rates)
    is_finite = (rt > 1e-250) & (rt < 1e250)
    return np.log(rt[is_finite]), rates[is_finite]
