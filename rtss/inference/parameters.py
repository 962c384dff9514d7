"""The parameters of a linear system, other than its regression coefficients."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from rtss.errors import OptionError

LARGEST_RHO = 1.2


@dataclass(frozen=True)
class Parameter:
    """A name, a typical value, the values it may take, and its default prior as ``--prior`` writes it.

    An ``sd`` is 0 or more and enters only through its square; ``positive`` is above 0; a ``correlation`` lies
    between −1 and 1; ``persistence`` may go a little above 1, and ``decay`` is a persistence of 0 or more.
    """

    name: str
    start: float
    kind: Literal["sd", "positive", "correlation", "persistence", "decay", "real"]
    prior: str
    # An estimated persistence below this suggests that Rt has taken up the noise.
    noisy_below: ClassVar[float] = 0.5

    @property
    def bounds(self) -> tuple[float, float]:
        upper = {"correlation": 1.0, "persistence": LARGEST_RHO, "decay": LARGEST_RHO}.get(self.kind, math.inf)
        return {"sd": 0.0, "positive": 0.0, "decay": 0.0, "real": -math.inf}.get(self.kind, -1.0), upper

    def check(self, value: float) -> None:
        lower, upper = self.bounds
        if not lower <= value <= upper or (self.kind == "positive" and value == 0):
            allowed = f"between {lower:g} and {upper:g}" if upper < math.inf else "above 0"
            raise OptionError(f"{self.name} is fixed at {value:g}. Give a value {allowed}.")

    def constrain(self, free: complex) -> complex:
        """A valid value from any number. It is analytic, so that complex-step derivatives pass through it."""
        lower, upper = self.bounds
        if self.kind == "sd":
            return free if free.real >= 0 else -free
        if self.kind == "positive":
            return np.exp(free)
        return free if self.kind == "real" else lower + (upper - lower) * (1 + np.sin(free)) / 2

    def unconstrain(self, value: float) -> float:
        lower, upper = self.bounds
        if self.kind == "positive":
            return math.log(value)
        if self.kind in ("sd", "real"):
            return value
        return math.asin(min(max(2 * (value - lower) / (upper - lower) - 1, -1), 1))
