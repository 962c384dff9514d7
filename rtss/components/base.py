"""What a component is: a small linear Gaussian system, whose first state is its path."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import pandas as pd

from rtss.errors import OptionError
from rtss.runtime.arrays import Floats


@dataclass(frozen=True)
class Block:
    """The equations of a component, by the day: ``state = transition @ state + shock_sd * N(0, 1)``.

    Parameters
    ----------
    transition : array_like
        A square matrix, or a number if there is one state. The first state is the component's path.
    shock_sd : array_like
        The standard deviation of each state's own daily shock.
    start_mean, start_sd : array_like, optional
        The states on the first day. By default those of the long run, or 0 for a state that has no long run.
    level : array_like, optional
        The states at which the path rests at 1. The first component of a sum that gives this takes up the unknown
        level of the first day. If none does, a constant is added.
    jump_chance : float
        The daily chance that the state ``jump_state`` also jumps.
    jump_sds : sequence of float
        A jump is normal, with one of these standard deviations, all equally likely.
    """

    transition: Any
    shock_sd: Any = 0.0
    _: dataclasses.KW_ONLY
    start_mean: Any = 0.0
    start_sd: Any = None
    level: Any = None
    jump_chance: float = 0.0
    jump_sds: Sequence[float] = ()
    jump_state: int = 0


@dataclass(frozen=True)
class Days:
    """The days of a fit, which begin some time before the first report.

    Attributes
    ----------
    generation : float
        The mean generation time.
    series : mapping
        By day: the component's ``columns``; and for log Rt, ``infectiousness`` as a share of the largest wave's total.
    """

    first: pd.Timestamp
    count: int
    generation: float
    series: Mapping[str, Floats]

    @property
    def dates(self) -> pd.DatetimeIndex:
        """One for each day."""
        return pd.date_range(self.first, periods=self.count)


def estimated(typical: float, spread: float = 1.5) -> Any:
    """The default of a positive parameter that is estimated unless it is given.

    Before the data it is log-normal, with the median ``typical``, and ``spread`` as the sd of its logarithm.
    """
    return field(default=None, metadata={"typical": typical, "spread": spread})


@dataclass(frozen=True)
class Component:
    """One part of log Rt, or of the log of the share of infections that a signal finds. Components add with ``+``.

    A subclass is a frozen dataclass whose fields are its parameters, and supplies ``block``. A parameter that is None
    is estimated; ``block`` is only called with numbers in their place.
    """

    # Whether the path passes within days, and so is noise that a ratio of two signals leaves out.
    passing: ClassVar[bool] = False
    # The parameters that may be negative.
    signed: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for each in fields(self):
            value, least = getattr(self, each.name), -math.inf if each.name in self.signed else 0
            is_number = isinstance(each.default, Real) or "typical" in each.metadata
            if is_number and value is not None and not (isinstance(value, Real) and least <= float(value) < math.inf):
                raise OptionError(
                    f"{type(self).__name__} has {each.name}={value!r}. Give a finite number"
                    f"{' of 0 or more' * (least == 0)}, or None to estimate it."
                )

    def block(self, generation: float) -> Block:
        """The equations, for a mean generation time in days."""
        raise OptionError(f"{type(self).__name__} has no equations. Give it a method block(self, generation).")

    def loading(self, days: Days) -> Floats | float:
        """What multiplies the path, by day. A regressor is a constant state with its values here."""
        return 1.0

    def shock_days(self, days: Days) -> Floats | float:
        """What multiplies the variance of the shocks, by day."""
        return 1.0

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the panel that it reads from ``days.series``."""
        return ()

    @property
    def name(self) -> str:
        """That of its path, and the prefix of its parameters: ``random_walk`` for ``RandomWalk``."""
        return re.sub(r"(?<=.)(?=[A-Z])", "_", type(self).__name__).lower()

    def weighted(self, weight: float, name: str | None = None) -> Sum:
        """As one of several rivals: with this weight before the data, and a name under which it is reported."""
        return replace(as_sum(self), weight=weight, label=name)

    def __add__(self, other: Component) -> Sum:
        if not isinstance(other, Component):
            return NotImplemented
        return replace(as_sum(self), parts=(*as_sum(self).parts, *as_sum(other).parts))


@dataclass(frozen=True, repr=False)
class Sum(Component):
    """Components that add up. ``a + b`` makes one."""

    parts: tuple[Component, ...] = ()
    weight: float = 1.0
    label: str | None = None
    prefix: str = ""  # of its parameters' names

    @property
    def name(self) -> str:
        return self.label or " + ".join(part.name for part in self.parts)

    @property
    def named(self) -> dict[str, Component]:
        """The parts by name; a second of the same kind is ``trend_2``.

        :meta private:
        """
        return dict(zip(numbered([part.name for part in self.parts]), self.parts, strict=True))

    @cached_property
    def priors(self) -> dict[str, tuple[float, float]]:
        """For each parameter that is to be estimated: its median before the data, and the sd of its logarithm.

        :meta private:
        """
        return {
            f"{self.prefix}{name}.{each.name}": (
                each.metadata.get("typical", each.default),
                each.metadata.get("spread", 1),
            )
            for name, part in self.named.items()
            for each in fields(part)
            if getattr(part, each.name) is None and ("typical" in each.metadata or isinstance(each.default, Real))
        }

    def at(self, params: Mapping[str, float]) -> Sum:
        """With these values for the parameters that are to be estimated.

        :meta private:
        """
        if not self.priors:
            return self
        parts = self.named
        for key in self.priors:
            name, _, parameter = key.removeprefix(self.prefix).rpartition(".")
            parts[name] = replace(parts[name], **{parameter: params[key]})
        return replace(self, parts=tuple(parts.values()))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


def as_sum(component: Component) -> Sum:
    if not isinstance(component, Component):
        raise OptionError(
            f"Expected a component, such as rtss.components.RandomWalk(), but got {component!r}. Components add with +."
        )
    return component if isinstance(component, Sum) else Sum((component,))


def numbered(names: Sequence[str]) -> list[str]:
    """The names, with ``_2``, ``_3`` ... after those that came before."""
    return [name + (f"_{names[:at].count(name) + 1}" if name in names[:at] else "") for at, name in enumerate(names)]
