"""The default specification: how log Rt may move, and how each signal's share of the infections may."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from rtss.components.base import Component, Sum, as_sum, numbered
from rtss.components.library import Autoregression, Cycle, Depletion, RandomWalk, Regressor, Steps, Trend
from rtss.errors import OptionError

# The mean and the sd of log Rt on the first day: from 0.2 to 10 at 95%, and 20 is within reach.
START = (0.3, 1.0)

# The time scales and sizes were set on simulated outbreaks; docs/benchmarks.md says which.
RIVALS = (
    RandomWalk(0.0005, days=20).weighted(0.4, "drift"),  # all but constant
    *(
        (Trend(time, sd) + Depletion(0.4, 0.7, 2 * time)).weighted(1, "drift")
        for time, sd in ((12, 0.2), (8, 0.3), (5.3, 0.3), (3.3, 0.4), (1.9, 0.5))
    ),
    *((Trend(time, 0.7) + Depletion(3, 3, 2 * time)).weighted(1, "turns") for time in (25, 2.5)),
    *((Cycle(time, 0.2) + Depletion(0.4, 0.7, round(time / 3))).weighted(0.5, "waves") for time in (11, 17, 26)),
    (Trend(11, 0.25) + Steps()).weighted(1, "steps"),
    # Reports seldom show whether Rt is rough from day to day, so its weight is what keeps the band honest if it is.
    Autoregression(0.14, days=30).weighted(8, "drift"),
)
# These do as well as all in real time, and for weighing the noise of transmission.
FEW_RIVALS = tuple(RIVALS[at] for at in (2, 5, 6, 9))
# Stands in for all rivals while the reports are read. The variance of its shocks is learned, stretch by stretch.
PILOT = as_sum(Trend(12, 0.5, 1) + Depletion(0.5, 1.5))

# How a further signal's share parts from that of the first.
DRIFT = RandomWalk(days=10)
# The exposure is proportional to the tests, and this is how far their elasticity lies from that 1.
ELASTICITY = Regressor("log_tests", 0, 0.25) + RandomWalk(0.009, days=10)


def rivals_of(dynamics: Component | Sequence[Component]) -> tuple[Sum, ...]:
    """What the user gave as rivals. Where there are several, each one's parameters begin with its name."""
    listed = list(dynamics) if isinstance(dynamics, list | tuple) else [dynamics]
    rivals = [as_sum(one) for one in listed]  # type: ignore[arg-type]
    if not rivals or not all(0 < one.weight < math.inf for one in rivals):
        raise OptionError("dynamics needs at least one component, and the weight of each rival must be above 0.")
    if len(rivals) == 1:
        return tuple(rivals)
    names = numbered([one.label or "rival" for one in rivals])
    return tuple(replace(one, prefix=f"{name}.") for one, name in zip(rivals, names, strict=True))


def _walk(sd: float, phi: float) -> Sum:
    """Daily changes with this sd and autocorrelation."""
    return RandomWalk(sd, -1 / math.log(phi) if phi else 0).weighted(1, "drift")


def default_rivals(generation: float, fixed: Mapping[str, float], has_terms: bool) -> tuple[Sum, ...]:
    """With terms there are only random walks, since a step or a pull toward Rt = 1 would pass for an effect.

    Fixing ``sigma_r`` or ``phi`` leaves only walks whose daily changes have that shock or autocorrelation.
    """
    if "sigma_r" in fixed or "phi" in fixed:
        sds = [fixed["sigma_r"]] if "sigma_r" in fixed else [0.001, 0.003, 0.008, 0.02, 0.05]
        phis = [fixed["phi"]] if "phi" in fixed else [0.0, 0.5, 0.8, 0.95]
        return tuple(_walk(sd / math.sqrt(1 - phi**2), phi) for sd in sds for phi in phis)
    if not has_terms:
        return RIVALS
    changes = (0.003, 0.01, 0.03, 0.08, 0.2)  # the sd of the change in a generation
    smooth = [_walk(change / generation, math.exp(-1 / (2 * generation))) for change in changes]
    return (*smooth, *(_walk(change / math.sqrt(generation), 0) for change in changes[1:]))
