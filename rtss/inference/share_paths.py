"""What a fit of shares implies for each day: the shares, and each variant's Rt over that of all cases."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import log_softmax, logsumexp, softmax

from rtss.epidemic.delays import Distribution
from rtss.inference.multinomial import Design, ShareFit
from rtss.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class SharePath:
    """One region's coefficients, by variant and term, and their covariance.

    A late variant was not seen before the time ``unseen_until``, although its path leads one to expect ``missed``
    sequences. With an exponential prior, its share then is the path's times 1 / (1 + missed).
    """

    design: Design
    coefficients: Floats
    cov: Floats
    unseen_until: Floats
    missed: Floats

    @classmethod
    def of(cls, design: Design, times: Floats, fit: ShareFit, region: int) -> SharePath:
        sample, coefficients = fit.sample, fit.common + fit.own[region]
        unseen = ~sample.present[region] & (sample.counts[region] == 0)
        shares = softmax(np.einsum("tvp,vp->tv", sample.terms, coefficients), axis=1)
        sizes = sample.counts[region].sum(axis=1)
        missed = (sizes / (1 + fit.correlation * np.maximum(sizes - 1, 0))) @ (shares * unseen)
        # Halfway from the last period without the variant to the first with it.
        edges = np.concatenate([[-np.inf], (times[1:] + times[:-1]) / 2, [np.inf]])
        return cls(design, coefficients, fit.precision.region_cov(region), edges[unseen.sum(axis=0)], missed)

    def _logits(self, times: Floats) -> Floats:
        return np.einsum("tvp,vp->tv", self.design(times), self.coefficients)

    def _slopes(self, times: Floats, shares: Floats) -> Floats:
        """By time and variant, the derivatives of the log share in the coefficients."""
        contrasts = np.eye(len(self.coefficients)) - shares[:, None]
        return (contrasts[..., None] * self.design(times)[:, None]).reshape(*shares.shape, -1)

    def _variance(self, slopes: Floats) -> Floats:
        return np.maximum(((slopes @ self.cov) * slopes).sum(axis=2), 0)

    def shares(self, times: Floats, reach: float) -> tuple[Floats, Floats, Floats]:
        """By time and variant: the share, and the ends of an interval of ``reach`` standard errors.

        The interval is Wilson's, for the binomial sample that would give the share's variance. One that is symmetric
        in the log odds would let a variant have been common on days when thousands of sequences showed none.
        """
        unseen = times[:, None] < self.unseen_until
        share = softmax(self._logits(times) - unseen * np.log1p(self.missed), axis=1)
        relative_variance = self._variance(self._slopes(times, share)) + unseen * self.missed / (1 + self.missed)
        # The reach squared over that sample's size.
        spread = reach**2 * share * relative_variance / np.maximum(1 - share, 1e-12)
        half = np.sqrt(spread * share * (1 - share) + spread**2 / 4)
        lower, upper = ((share + spread / 2 + sign * half) / (1 + spread) for sign in (-1, 1))
        return share, np.where(unseen, 0, np.clip(lower, 0, share)), np.clip(upper, share, 1)

    def log_rt_ratios(self, times: Floats, growth: Floats, generation: Distribution) -> tuple[Floats, Floats]:
        """By day and variant, log(the variant's Rt / the Rt of all cases), and its variance.

        In the renewal equation that ratio is p_t / Σ_j u_j p_(t−j), with p the variant's share, and u_j the share of
        today's infectors who were infected j days ago. It is proportional to w_j exp(−g j), for the generation time w
        and the ``growth`` g of all cases. ``times`` are successive days.
        """
        lags = np.arange(len(generation.pmf))
        log_shares = log_softmax(self._logits(times[0] + np.arange(-lags[-1], len(times))), axis=1)
        with np.errstate(divide="ignore"):
            infectors = log_softmax(np.log(generation.pmf) - np.outer(growth, lags), axis=1)
        past = sliding_window_view(log_shares, len(lags), axis=0)[..., ::-1]
        now, before = (
            self._slopes(each, softmax(self._logits(each), axis=1))
            for each in (times, times - np.exp(infectors) @ lags)
        )
        return past[..., 0] - logsumexp(past + infectors[:, None], axis=2), self._variance(now - before)
