"""The gamma, log-normal and Weibull distributions, each given by its mean and its sd."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaln, ndtr, ndtri

from rtss.runtime.arrays import Floats


class Family(ABC):
    """A continuous delay X, and the whole days between the dates of two events that are X apart."""

    title: ClassVar[str]

    def __init__(self, mean: float, sd: float) -> None:
        self.mean, self.sd = mean, sd

    @abstractmethod
    def shortfall(self, days: Floats) -> Floats:
        """E max(days − X, 0), which is the integral of the distribution function."""

    @abstractmethod
    def excess(self, days: Floats) -> Floats:
        """E max(X − days, 0). It differs from the shortfall by a straight line, and is exact far in the tail."""

    @abstractmethod
    def reach(self, tail: float) -> float:
        """The delay beyond which lies this share of the mean."""

    def daily(self, last: int) -> Floats:
        """The probabilities that the dates are 0, 1 ... ``last`` days apart, if the first event has any time of day.

        P(d) = G(d + 1) − 2 G(d) + G(d − 1), where G is the shortfall. That keeps the mean, and adds about 1/6 to the
        variance. See Park and others (2024), doi:10.1101/2024.01.12.24301247.
        """
        edges = np.arange(1.0, last + 2)
        with np.errstate(over="ignore"):
            early = np.diff(np.concatenate([[0, 0], self.shortfall(edges)]), 2)
            late = np.diff(np.concatenate([[self.mean + 1, self.mean], self.excess(edges)]), 2)
        return np.maximum(np.where(edges <= self.mean + 1, early, late), 0)


class _Gamma(Family):
    title = "gamma"

    def __init__(self, mean: float, sd: float) -> None:
        super().__init__(mean, sd)
        self.shape, self.scale = (mean / sd) ** 2, sd**2 / mean

    def shortfall(self, days: Floats) -> Floats:
        x = days / self.scale
        return days * gammainc(self.shape, x) - self.mean * gammainc(self.shape + 1, x)

    def excess(self, days: Floats) -> Floats:
        x = days / self.scale
        return self.mean * gammaincc(self.shape + 1, x) - days * gammaincc(self.shape, x)

    def reach(self, tail: float) -> float:
        return float(self.scale * gammainccinv(self.shape + 1, tail))


class _LogNormal(Family):
    title = "log-normal"

    def __init__(self, mean: float, sd: float) -> None:
        super().__init__(mean, sd)
        self.sigma = np.sqrt(np.log1p((sd / mean) ** 2))
        self.mu = np.log(mean) - self.sigma**2 / 2

    def shortfall(self, days: Floats) -> Floats:
        z = (np.log(days) - self.mu) / self.sigma
        return days * ndtr(z) - self.mean * ndtr(z - self.sigma)

    def excess(self, days: Floats) -> Floats:
        z = (np.log(days) - self.mu) / self.sigma
        return self.mean * ndtr(self.sigma - z) - days * ndtr(-z)

    def reach(self, tail: float) -> float:
        return float(np.exp(self.mu + self.sigma * (self.sigma - ndtri(tail))))


class _Weibull(Family):
    title = "Weibull"

    def __init__(self, mean: float, sd: float) -> None:
        from scipy.optimize import brentq

        super().__init__(mean, sd)
        # The reciprocal p of the shape solves Γ(1 + 2p) / Γ(1 + p)² = 1 + (sd / mean)².
        target = np.log1p((sd / mean) ** 2)
        self.power = brentq(lambda p: gammaln(1 + 2 * p) - 2 * gammaln(1 + p) - target, 0, 100, xtol=1e-14)
        self.scale = mean / np.exp(gammaln(1 + self.power))

    def shortfall(self, days: Floats) -> Floats:
        x = (days / self.scale) ** (1 / self.power)
        return -days * np.expm1(-x) - self.mean * gammainc(1 + self.power, x)

    def excess(self, days: Floats) -> Floats:
        x = (days / self.scale) ** (1 / self.power)
        return self.mean * gammaincc(1 + self.power, x) - days * np.exp(-x)

    def reach(self, tail: float) -> float:
        return float(self.scale * gammainccinv(1 + self.power, tail) ** self.power)


FAMILIES: dict[str, type[Family]] = {"gamma": _Gamma, "lognormal": _LogNormal, "weibull": _Weibull}
