"""The components that come with rtss. Time runs in generations where it can, so that one setting serves any disease."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from rtss.components.base import Block, Component, Days, estimated
from rtss.epidemic.panel import parse_date
from rtss.errors import OptionError
from rtss.runtime.arrays import Floats
from rtss.runtime.sums import earlier_sums


def long_run_cov(transition: Floats, shock_sd: Floats) -> Floats:
    """The covariance at which stable states come to rest."""
    size = len(transition)
    pairs = np.eye(size**2) - (transition[:, None, :, None] * transition[None, :, None]).reshape(size**2, -1)
    return np.linalg.solve(pairs, np.diag(shock_sd**2).ravel()).reshape(size, size).astype(float)


def _with_sd(transition: Sequence[Sequence[float]], sd: float, **more: Any) -> Block:
    """The block whose last state takes the shocks that give its first this sd in the long run."""
    matrix = np.array(transition)
    shock = np.eye(len(matrix))[-1]
    return Block(matrix, shock * sd / np.sqrt(long_run_cov(matrix, shock)[0, 0]), **more)


def _memory(days: float) -> float:
    """What is left after one day of something that falls by the factor e in so many."""
    return float(np.exp(-1 / days)) if days else 0.0


@dataclass(frozen=True)
class Trend(Component):
    """A smooth path that is drawn back toward 0, which for log Rt is an Rt of 1.

    ``level = a level + slope`` and ``slope = b slope + shock``, where a and b fall by the factor e in ``generations``
    and in ``slope_generations``. With both alike, as by default, this is a Matérn process of order 3/2.

    Parameters
    ----------
    generations : float
        The time scale. The path forgets itself in about twice as long.
    sd : float
        The standard deviation of the path in the long run.
    slope_generations : float, optional
        A shorter time in which the slope dies away.
    """

    generations: float = estimated(5.0, 1.0)
    sd: float = 0.3
    slope_generations: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.slope_generations is None or 0 < self.slope_generations < np.inf):
            raise OptionError(f"Trend has slope_generations={self.slope_generations!r}. Give a number above 0.")

    def block(self, generation: float) -> Block:
        level, slope = (
            _memory(time * generation) for time in (self.generations, self.slope_generations or self.generations)
        )
        return _with_sd([[level, 1], [0, slope]], self.sd, level=[1, 1 - level])


@dataclass(frozen=True)
class RandomWalk(Component):
    """A path whose daily changes are normal, with nothing to draw it back.

    Parameters
    ----------
    sd : float, optional
        The standard deviation of a day's change. It is estimated if it is not given.
    days : float
        The days for which a change persists, as an autoregression. With 0 the changes are independent.
    """

    sd: float = estimated(0.02)
    days: float = estimated(5.0, 1.0, default=0.0)

    def block(self, generation: float) -> Block:
        if not (memory := _memory(self.days)):
            return Block(1, self.sd, level=1)
        return Block([[1, 1], [0, memory]], [0, self.sd * np.sqrt(1 - memory**2)], level=[1, 0])


@dataclass(frozen=True)
class Autoregression(Component):
    """Noise that lasts: ``path = a path + shock``, where a falls by the factor e in ``days``.

    Parameters
    ----------
    sd : float, optional
        The standard deviation of the path. It is estimated if it is not given.
    days : float
        The time scale.
    """

    sd: float = estimated(0.02)
    days: float = 5.0
    passing = True

    def block(self, generation: float) -> Block:
        memory = _memory(self.days)
        return Block(memory, self.sd * np.sqrt(1 - memory**2), start_sd=self.sd)


@dataclass(frozen=True)
class Steps(Component):
    """A level that holds, and now and then steps by a normal amount.

    Parameters
    ----------
    dates : date or sequence of dates, optional
        The first days of the new levels. Without them, steps come on unknown days.
    sd : float
        The standard deviation of a step.
    generations : float
        The mean time between steps on unknown days.
    df : float, optional
        Gives those steps heavy tails: Student's t with these degrees of freedom, and ``sd`` as its scale.
    """

    dates: Any = ()
    sd: float = 0.4
    generations: float = 10.0
    df: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.df is not None and (np.size(self.dates) or not self.df >= 1):
            raise OptionError(f"Steps has df={self.df!r}. Give 1 or more, and no dates; or leave it out.")
        dates = self.dates if pd.api.types.is_list_like(self.dates) else [self.dates]
        object.__setattr__(self, "dates", tuple(f"{parse_date('A date of Steps', day):%Y-%m-%d}" for day in dates))

    def block(self, generation: float) -> Block:
        if self.dates:
            return Block(1, self.sd, level=1)
        chance = 1 / max(self.generations * generation, 2)
        # Student's t is a mixture of normals, for which some equally likely ones stand in.
        scales = np.sqrt(self.df / chdtri(self.df, np.linspace(0.05, 0.95, 10))) if self.df else np.ones(1)
        return Block(1, level=1, jump_chance=chance, jump_sds=(self.sd * scales).tolist())

    def shock_days(self, days: Days) -> Floats | float:
        return days.dates.isin(pd.DatetimeIndex(self.dates)) * 1.0 if self.dates else 1.0


@dataclass(frozen=True)
class Cycle(Component):
    """Waves of about one length, whose height and timing drift: a damped oscillator, pushed by smooth noise.

    Parameters
    ----------
    generations : float
        The period.
    sd : float
        The standard deviation of the path in the long run.
    damping : float
        From 0, where the waves never die down, to 1, where there are none.
    """

    generations: float = estimated(16.0, 0.5)
    sd: float = 0.2
    damping: float = 0.25
    positive = ("generations",)

    def block(self, generation: float) -> Block:
        speed = 2 * np.pi / (self.generations * generation)
        kept, angle = np.exp(-speed * max(self.damping, 1e-4)), speed * np.sqrt(max(1 - self.damping**2, 0))
        pull = 1 + kept**2 - 2 * kept * np.cos(angle)
        transition = [[1 - pull, kept**2, 1], [-pull, kept**2, 1], [0, 0, np.exp(-2 * speed)]]
        return _with_sd(transition, self.sd, level=[1, 0, 0])


@dataclass(frozen=True)
class Season(Component):
    """A sine wave with a fixed period, of unknown height and timing. Add a second, of half the period, for more shape.

    Parameters
    ----------
    days : float
        The period.
    sd : float
        The standard deviation of the path, before the data.
    drift : float
        The standard deviation of its change over one period.
    """

    days: float = 365.25
    sd: float = 0.2
    drift: float = estimated(0.05, default=0.0)
    positive = ("days",)

    def block(self, generation: float) -> Block:
        cos, sin = np.cos(angle := 2 * np.pi / max(self.days, 2)), np.sin(angle)
        return Block([[cos, sin], [-sin, cos]], self.drift / np.sqrt(max(self.days, 2)), start_sd=self.sd)


@dataclass(frozen=True)
class Depletion(Component):
    """The fall in log Rt as infections use up susceptibles or alarm people: a coefficient times the recent infections.

    Parameters
    ----------
    mean, sd : float
        The coefficient's normal prior. It is the fall that the largest wave would cause, were none of it forgotten.
    generations : float
        The time in which the effect of an infection falls by the factor e.
    """

    mean: float = 0.4
    sd: float = 0.7
    generations: float = 10.0
    signed = ("mean",)

    def block(self, generation: float) -> Block:
        return Block(1, start_mean=self.mean, start_sd=self.sd)

    def loading(self, days: Days) -> Floats:
        if (daily := days.series.get("infectiousness")) is None:
            raise OptionError("Depletion is a part of log Rt, and not of a share. Give it in dynamics.")
        return -daily - earlier_sums(daily, _memory(self.generations * days.generation), 1)


@dataclass(frozen=True)
class Regressor(Component):
    """A coefficient times a column of the panel. The coefficient is a state, so it may change over time.

    The results' ``components`` has it as ``COLUMN.coefficient``.
    For an effect with a standard error, checks and pooling, give the column as one of the model's ``covariates``.

    Parameters
    ----------
    column : str
        Before its first day and after its last, it stays as it was.
    mean, sd : float
        The coefficient's normal prior.
    drift : float, optional
        The standard deviation of its change in a day. With None it is estimated.
    """

    column: str
    mean: float = 0.0
    sd: float = 1.0
    drift: float = estimated(0.01, 2.0, default=0.0)
    signed = ("mean",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.column, str):
            raise OptionError(
                "Regressor takes the name of a column, and not its values. Add them to the panel, as with "
                "panel.columns['z'] = values, and give Regressor('z')."
            )

    @property
    def name(self) -> str:
        return self.column

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    def block(self, generation: float) -> Block:
        return Block(1, self.drift, start_mean=self.mean, start_sd=self.sd)

    def loading(self, days: Days) -> Floats:
        return days.series[self.column]


@dataclass(frozen=True)
class Calendar(Autoregression):
    """What is not known of the effects of holidays and of a nowcast, whose sd by day is the series ``calendar``."""

    sd: float = 1.0
    days: float = 4.5

    def loading(self, days: Days) -> Floats:
        return days.series["calendar"]


@dataclass(frozen=True)
class Jumps(Component):
    """Steps that the reading of the reports has found, on days that are counted from the first."""

    days: tuple[int, ...]
    sd: float

    def block(self, generation: float) -> Block:
        return Block(1, self.sd, level=1)

    def shock_days(self, days: Days) -> Floats:
        return np.bincount(self.days, minlength=days.count).astype(float)
