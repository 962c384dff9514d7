"""The grid of Rt, and the probability of a count at each of its values."""

from functools import cached_property

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import GrowthLink
from rtss.errors import OptionError

_MOST_CELLS = 20_000


class RtGrid:
    """Values of Rt from 0 to ``rt_max``, ``step`` apart, and the growth rate at each."""

    def __init__(self, link: GrowthLink, rt_max: float = 12, step: float = 0.01) -> None:
        if not (rt_max > 1 and step > 0 and 2 <= rt_max / step <= _MOST_CELLS):
            raise OptionError(
                f"rt_max is {rt_max} and rt_step is {step}. Give an rt_max above 1, and a step that divides it "
                f"into 2 to {_MOST_CELLS:,} parts."
            )
        self.link, self.step = link, step
        self.values = np.round(np.arange(int(rt_max / step + 1e-9) + 1) * float(step), 12)

    @cached_property
    def growth(self) -> Floats:
        return self.link.growth(self.values)

    def log_prior(self, kind: str) -> Floats:
        """Flat, or Gamma(4, 1), whose zero at Rt = 0 is raised just enough to have a logarithm."""
        logs = np.zeros(len(self.values))
        if kind == "gamma":
            logs = 3 * np.log(np.maximum(self.values, 1e-100)) - self.values
        return logs - logsumexp(logs)

    def log_likelihoods(self, previous: Floats, counts: Floats, p: float = 1.0) -> Floats:
        """By day and cell; Poisson where p is 1. A missing count, or one after a zero, gives a row of zeros."""
        informative = (previous > 0) & (counts >= 0)
        previous, counts = np.where(informative, previous, 1.0), np.where(informative, counts, 0.0)
        if p >= 1:
            by_day = np.column_stack([counts, -previous, counts * np.log(previous) - gammaln(counts + 1)])
            logs = by_day @ np.stack([self.growth, np.exp(self.growth), np.ones(len(self.values))])
        else:
            size = np.outer(previous * p / (1 - p), np.exp(self.growth))
            logs = gammaln(counts[:, None] + size) - gammaln(size) + size * np.log(p)
            logs += (xlogy(counts, 1 - p) - gammaln(counts + 1))[:, None]
        logs[~informative] = 0
        return logs
