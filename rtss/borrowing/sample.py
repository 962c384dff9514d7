"""What a sample of regions tells of all: how far they stray from the shared paths, and how noisy they are."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from rtss.borrowing.rivals import LADDER
from rtss.epidemic.counts import Floats
from rtss.models.renewal.averaging import Rival, normalised
from rtss.models.renewal.estimation import TRANSMISSIONS, Estimate, estimate
from rtss.models.renewal.fitting import linearised
from rtss.models.renewal.options import RenewalOptions
from rtss.models.renewal.reading import Reading, read_reports
from rtss.models.renewal.region import Region

# Before the data, as if seen in so many regions: each rung of the ladder, and then a region that is fitted alone.
_PRIOR_REGIONS = np.array([0.5, 0.5, 0.5, 0.5, 1.5])
# What is tried for the sd among regions of the log of a parameter.
_SPREADS = np.array([0.5, 0.8, 1.2, 2.0])[:, None]


class Evidence(NamedTuple):
    """For each noise of transmission: a region's parameters, and its log-likelihood on each rung and then alone."""

    estimates: list[Estimate]
    loglikelihoods: Floats
    cases: float


def _transmissions(options: RenewalOptions) -> dict[float, float]:
    """The rival values, with their chances. A rate is taken of a large epidemic, in which chance is nothing."""
    if "transmission" in options.fixed or any(source.is_rate for source in options.sources):
        return {options.fixed.get("transmission", 0.0): 1.0}
    return TRANSMISSIONS


def _estimate(reading: Reading, transmission: float) -> Estimate:
    fixed = {**reading.options.fixed, "transmission": transmission}
    return estimate(replace(reading, options=replace(reading.options, fixed=fixed)))


def evidence_of(options: RenewalOptions, region: Region) -> Evidence:
    reading, weights, rows = read_reports(region, options), np.array([one.weight for one in options.rivals]), []
    estimates = [_estimate(reading, value) for value in _transmissions(options)]
    for found in estimates:
        model = linearised(reading, found.params)[0]
        ladder, alone = (
            np.nan_to_num([Rival(model, one).density.sum() for one in some], nan=-1e300, neginf=-1e300)
            for some in ([rung[0] for rung in LADDER], options.rivals)
        )
        penalty = sum(
            (np.log(found.params[name] / median) / sd) ** 2 / 2 for name, (median, sd) in found.priors.items()
        )
        rows.append(np.append(ladder, logsumexp(alone, b=weights / weights.sum())) + model.correction().sum() - penalty)
    return Evidence(estimates, np.nan_to_num(rows, nan=-1e300), float(np.nansum(region.columns[0].counts)))


@dataclass(frozen=True)
class Population:
    """The weights of the rungs, the noise of transmission, and log-normal priors for the other parameters."""

    weights: Floats
    transmission: float
    priors: Mapping[str, tuple[float, float]]

    @classmethod
    def of(cls, evidences: Sequence[Evidence], options: RenewalOptions) -> Population:
        """The weights are those under which the regions' reports are most likely, found by EM."""
        values, usual = np.array(list(_transmissions(options).items())).T
        # As for a region alone: every case is seldom found in a large epidemic.
        usual = usual / (1 + (values > 0) * np.median([each.cases for each in evidences] or [0]) / 1000)
        usual /= usual.sum()
        shape, chances, weights = (len(usual), len(_PRIOR_REGIONS)), usual, _PRIOR_REGIONS
        by_region = np.reshape([each.loglikelihoods for each in evidences], (len(evidences), np.prod(shape))).T
        for _ in range(30):
            regions = (
                normalised(by_region + np.log(np.outer(chances, weights)).reshape(-1, 1)).sum(axis=1).reshape(shape)
            )
            chances, weights = regions.sum(axis=1) + usual, regions.sum(axis=0) + _PRIOR_REGIONS
        priors = pooled_priors([each.estimates[chances.argmax()] for each in evidences])
        # The mean of the sds, since in that of the variances one superspreading region would outweigh many others.
        return cls(weights / weights.sum(), float(np.average(np.sqrt(values), weights=chances) ** 2), priors)

    def estimate(self, reading: Reading) -> Estimate:
        """A region's parameters, moved from under their usual priors to under these."""
        found = _estimate(reading, self.transmission)
        params, priors, factors = dict(found.params), dict(found.priors), np.ones(len(found.priors))
        for at, name in enumerate(found.priors):
            (information, score), usual = _likelihood(found, name), found.priors[name][0]
            median, sd = priors[name] = self.priors.get(name, priors[name])
            params[name] = usual * float(np.exp((score + np.log(median / usual) / sd**2) / (information + sd**-2)))
            factors[at] = ((information + sd**-2) * found.log_cov[at, at]) ** -0.5
        return found._replace(params=params, priors=priors, log_cov=found.log_cov * np.outer(factors, factors))


def _likelihood(found: Estimate, name: str) -> tuple[float, float]:
    """Without its prior, the information on the log of a parameter, and the score at the prior's median."""
    (median, sd), variance = found.priors[name], found.log_cov.diagonal()[list(found.priors).index(name)]
    information = max(1 / variance - sd**-2, 0)
    return information, np.log(found.params[name] / median) / variance * (information > 0)


def pooled_priors(estimates: Sequence[Estimate]) -> dict[str, tuple[float, float]]:
    """Each parameter's median and log sd in a further region, as in a random-effects meta-analysis."""
    priors = {}
    for name, (median, sd) in {name: prior for each in estimates for name, prior in each.priors.items()}.items():
        information, scores = np.array([_likelihood(each, name) for each in estimates if name in each.priors]).T
        kept = 1 / (1 + _SPREADS**2 * information)
        precision, pull = (kept * information).sum(axis=1) + sd**-2, (kept * scores).sum(axis=1)
        evidence = (
            (np.log(kept) + kept * (_SPREADS * scores) ** 2).sum(axis=1) + pull**2 / precision - np.log(precision)
        )
        best = evidence.argmax()
        spread = min(np.sqrt(_SPREADS[best, 0] ** 2 + 1 / precision[best]), sd)
        priors[name] = float(median * np.exp(pull[best] / precision[best])), float(spread)
    return priors
