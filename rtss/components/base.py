"""What a component is: a small linear Gaussian system, whose first state is its path."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import Field, dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np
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

    def __post_init__(self) -> None:
        if self.jump_chance and not (
            0 < self.jump_chance <= 1 and 0 <= self.jump_state < np.size(self.transition) ** 0.5
        ):
            raise OptionError("A Block needs a jump_chance from 0 to 1, and the number of a state as its jump_state.")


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


def estimated(typical: float, spread: float = 1.5, *, default: float | None = None) -> Any:
    """The default of a positive parameter that is estimated unless it is given.

    Before the data it is log-normal, with the median ``typical``, and ``spread`` as the sd of its logarithm. With a
    ``default``, it is estimated only where it is given as None.
    """
    if not (0 < typical < math.inf and 0 < spread < math.inf):
        raise OptionError(f"estimated({typical!r}, {spread!r}) is no log-normal prior. Give two numbers above 0.")
    return field(default=default, metadata={"typical": typical, "spread": spread})


def _prior(parameter: Field[Any]) -> tuple[float, float] | None:
    """Its median, and the sd of its logarithm. A plain default is its own median. None if the field is no number."""
    typical = parameter.metadata.get("typical", parameter.default)
    return (float(typical), parameter.metadata.get("spread", 1)) if isinstance(typical, Real) else None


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
    # Those that may not be 0.
    positive: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for each in fields(self):
            if prior := _prior(each):
                self._check(each.name, getattr(self, each.name), prior[0])

    def _check(self, name: str, value: Any, typical: float) -> None:
        is_signed = name in self.signed or typical < 0
        is_estimable, is_finite = typical > 0 and not is_signed, isinstance(value, Real) and math.isfinite(value)
        if is_signed:
            limit, is_valid = "", is_finite
        elif name in self.positive:
            limit, is_valid = " above 0", is_finite and value > 0
        else:
            limit, is_valid = " of 0 or more", is_finite and value >= 0
        if not (is_estimable if value is None else is_valid):
            raise OptionError(
                f"{type(self).__name__} has {name}={value!r}. Give a finite number{limit}"
                f"{', or None to estimate it' * is_estimable}."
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
        if not (isinstance(weight, Real) and 0 < weight < math.inf):
            raise OptionError(f"The weight of a rival is {weight!r}. Give a finite number above 0.")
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
            f"{self.prefix}{name}.{each.name}": prior
            for name, part in self.named.items()
            for each in fields(part)
            if getattr(part, each.name) is None and (prior := _prior(each))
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
    if isinstance(component, Sum):
        return component
    _check_fields(component)
    return Sum((component,))


def _check_fields(component: Component) -> None:
    """Equations are cached by a component's fields, so these must hold all that tells it from another of its class."""
    name, own = type(component).__name__, vars(type(component))
    declares = "__init__" in own or any(isinstance(value, Field) for value in own.values())
    if "__dataclass_fields__" not in own and (declares or own.get("__annotations__")):
        raise OptionError(f"{name} has parameters, but is no dataclass. Put @dataclass(frozen=True) above the class.")
    try:
        hash(component)
    except TypeError as error:
        raise OptionError(f"A field of {name} can be changed in place. Give a tuple for a list or an array.") from error


def numbered(names: Sequence[str]) -> list[str]:
    """The names, with ``_2``, ``_3`` ... after those that came before."""
    return [name + (f"_{names[:at].count(name) + 1}" if name in names[:at] else "") for at, name in enumerate(names)]
