"""Prior distributions, as users write them."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from rtss.errors import OptionError, suggest
from rtss.options.parsing import number
from rtss.runtime.arrays import Floats

# Each family's arguments, and the scipy distribution for them.
_FAMILIES: dict[str, tuple[tuple[str, ...], Callable[..., Any]]] = {
    "normal": (("mean", "sd"), stats.norm),
    "halfnormal": (("sd",), lambda sd: stats.halfnorm(0, sd)),
    "lognormal": (("meanlog", "sdlog"), lambda mean, sd: stats.lognorm(sd, scale=math.exp(mean))),
    "uniform": (("lower", "upper"), lambda lower, upper: stats.uniform(lower, upper - lower)),
    "gamma": (("shape", "rate"), lambda shape, rate: stats.gamma(shape, scale=1 / rate)),
    "beta": (("a", "b"), stats.beta),
    "exponential": (("rate",), lambda rate: stats.expon(0, 1 / rate)),
}


@dataclass(frozen=True)
class Prior:
    """A frozen scipy distribution, cut to an interval."""

    distribution: Any
    lower: float
    upper: float
    text: str

    @classmethod
    def parse(cls, name: str, spec: Any, bounds: tuple[float, float] = (-math.inf, math.inf)) -> "Prior":
        """From a scipy distribution or a text such as ``normal(1, 3)``, to which two more numbers add bounds."""
        if isinstance(spec, str):
            distribution, (lower, upper), text = *_read(name, spec), spec.strip()
        elif isinstance(getattr(spec, "dist", None), stats.rv_continuous):
            arguments = [*map(str, spec.args), *(f"{key}={value}" for key, value in spec.kwds.items())]
            distribution, (lower, upper), text = spec, bounds, f"{spec.dist.name}({', '.join(arguments)})"
        else:
            raise OptionError(f"The prior of {name} is {spec!r}. Give 'normal(0, 1)' or a frozen scipy distribution.")
        least, most = distribution.support()
        if not least < most:
            raise OptionError(f"The prior of {name}, {text}, is no distribution. Give a spread above 0.")
        lower, upper = max(lower, least, bounds[0]), min(upper, most, bounds[1])
        if not (lower < upper and distribution.cdf(upper) > distribution.cdf(lower)):
            raise OptionError(f"The prior of {name}, {text}, gives no weight to values that it can take. Widen it.")
        return cls(distribution, float(lower), float(upper), text)

    def log_density(self, values: Floats) -> Floats:
        """Up to a constant."""
        return np.where((self.lower <= values) & (values <= self.upper), self.distribution.logpdf(values), -np.inf)

    def density(self, values: Floats) -> Floats:
        return np.exp(self.log_density(values)) / np.diff(self.distribution.cdf([self.lower, self.upper]))

    def normal_moments(self, name: str) -> tuple[float, float]:
        """The mean and sd of a coefficient's prior, which must be normal for it to be integrated out."""
        if self.distribution.dist.name != "norm" or math.isfinite(self.lower) or math.isfinite(self.upper):
            raise OptionError(f"The prior of the coefficient {name} is {self.text}. Give normal(MEAN, SD), unbounded.")
        return float(self.distribution.mean()), float(self.distribution.std())


def _read(name: str, text: str) -> tuple[Any, tuple[float, float]]:
    found = re.fullmatch(r"\s*([A-Za-z_-]+)\s*\((.*)\)\s*", text)
    if found is None:
        raise OptionError(f"The prior of {name} is {text!r}. Write it as normal(0, 1) or uniform(0, 1).")
    family = re.sub("[_-]", "", found[1].lower())
    if family not in _FAMILIES:
        raise OptionError(f"The prior of {name} has the unknown family {found[1]!r}. {suggest(family, _FAMILIES)}")
    arguments, make = _FAMILIES[family]
    try:
        numbers = [number(name, part) for part in found[2].split(",")]
        lower, upper = numbers[len(arguments) :] or (-math.inf, math.inf)
        if not all(math.isfinite(numbers[index]) for index in range(len(arguments))):
            raise ValueError(text)
        return make(*numbers[: len(arguments)]), (lower, upper)
    except (ValueError, ArithmeticError, IndexError) as error:
        raise OptionError(
            f"The prior of {name} is {text!r}. Write {family}({', '.join(arguments)}) with numbers, and "
            "optionally a lower and an upper bound after them."
        ) from error
