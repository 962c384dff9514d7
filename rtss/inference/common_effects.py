"""Effects that regions have in common, from each one's least squares: with clusters, priors and a spread by region.

Region r has whitened rows y_r = X_r β + Z_r u_r + e with e ~ N(0, I). Z_r holds the terms that vary, and
u_r ~ N(0, diag σ²). The u_r are integrated out, each σ is its posterior mean, and β is generalised least squares.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rtss.covariates.policies import parse_policies
from rtss.covariates.regressors import as_terms
from rtss.epidemic.counts import Floats
from rtss.epidemic.panel import Panel
from rtss.errors import OptionError, suggest
from rtss.inference.clusters import Clusters, Jackknife, find_clusters

if TYPE_CHECKING:
    from rtss.inference.priors import Prior

# With this many regions, the standard errors come from how far the regions disagree.
LEAST_CLUSTERS = 10
# Over a term's whole range: the prior sd of its effect on log Rt, which matters only where the data are silent; and
# the scale of the half-normal prior of σ.
PRIOR_SD, SPREAD_SCALE = 5.0, 0.2
_GRID = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True, eq=False)
class Effects:
    """Estimates and their covariance, which is 0 for the fixed ones."""

    terms: tuple[str, ...]
    mean: Floats
    cov: Floats
    # Of the t distribution, finite where the errors are clustered: for all policies together, and for each term.
    degrees: float = np.inf
    term_degrees: Floats | float = np.inf
    converged: bool = True
    clusters: Clusters | None = None
    priors: Mapping[str, Prior] = field(default_factory=dict)
    # For each term that varies, the mean of σ and the ends of its 95% interval; and each region's own effects.
    spreads: Mapping[str, Floats] = field(default_factory=dict)
    regions: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)

    @property
    def root(self) -> Floats:
        variances, axes = np.linalg.eigh(self.cov)
        return axes * np.sqrt(np.maximum(variances, 0))

    def of_region(self, name: str) -> Effects:
        if name not in self.regions:
            return self
        return replace(self, mean=self.regions[name][0], cov=self.regions[name][1], regions={}, priors={})


@dataclass(frozen=True, eq=False)
class EffectsSpecification:
    """What the user supposes of the effects, and the level at which the policies were adopted."""

    policies: Sequence[str] = ()
    priors: Mapping[str, Prior] = field(default_factory=dict)
    varying: Sequence[str] = ()
    clusters: Clusters | None = None

    @classmethod
    def of(
        cls, panel: Panel, given: Mapping[str, Any], free: Sequence[str], pooled: bool, **options: Any
    ) -> EffectsSpecification:
        """Check the ``options`` ``priors``, ``varying`` and ``cluster``, for the terms that are ``free``."""
        varying, cluster = list(dict.fromkeys(as_terms(options.get("varying") or ()))), options.get("cluster")
        for name in ("varying", "cluster"):
            if options.get(name) and not (pooled and free):
                raise OptionError(f"{name} compares regions' effects. Give a policy, and pool several regions.")
        known, priors = [*free, *(f"sigma.{term}" for term in varying)], options.get("priors") or {}
        for name in [*(term for term in varying if term not in free), *(name for name in priors if name not in known)]:
            raise OptionError(f"{name!r} is no effect that the fit estimates. {suggest(name, known)}")
        parsed = {name: _prior(name, priors[name], -np.inf if name in free else 0) for name in priors}
        policies = [policy.name for policy in parse_policies(panel, given.get("policies") or ())]
        return cls(policies, parsed, varying, find_clusters(panel, given, cluster) if pooled and free else None)

    @property
    def given_priors(self) -> dict[str, Prior]:
        """Those of the effects themselves, which a fit to one region can take."""
        return {name: prior for name, prior in self.priors.items() if not name.startswith("sigma.")}

    def codes(self, regions: Sequence[str]) -> np.ndarray | None:
        """Each region's cluster; None where the errors are the model's own."""
        if self.clusters is None:
            return None
        codes = self.clusters.codes(regions)
        enough = len(regions) >= LEAST_CLUSTERS or self.clusters.grouped or self.clusters.given
        return codes if enough and codes.any() else None

    def estimate(
        self, start: Effects, ranges: Mapping[str, float], rows: Mapping[str, Floats], path_rows: Floats
    ) -> Effects:
        """The effects of the free terms, which ``ranges`` names; the others stay as in ``start``.

        ``rows`` has each region's columns y, X and Z. ``path_rows`` are y and X for the prior of a shared path.
        """
        terms, count = pd.Index(start.terms), len(start.terms)
        free, varying = terms.get_indexer(list(ranges)), terms.get_indexer(self.varying)
        # From y, X and Z to y less the fixed effects, the free terms, and Z.
        columns = np.eye(1 + count + len(varying))[:, [0, *(1 + free), *range(1 + count, 1 + count + len(varying))]]
        columns[1 : 1 + count, 0] = -start.mean * ~terms.isin(list(ranges))
        products = np.array([(own @ columns).T @ (own @ columns) for own in rows.values()])
        size, weak = 1 + len(free), np.diag((np.array(list(ranges.values())) / PRIOR_SD) ** 2)
        shared = path_rows @ columns[: 1 + count, :size]
        shared = shared.T @ shared + np.pad(weak, (1, 0))
        spreads = self._spreads(products, shared, ranges)
        inner, gains, products = _integrated(products, size, np.array([spread[0] for spread in spreads.values()]))
        total = products.sum(axis=0) + shared
        own_cov = np.linalg.inv(total[1:, 1:])
        estimate, found = own_cov @ total[1:, 0], Effects(start.terms, start.mean.copy(), np.zeros((count, count)))

        cov = own_cov
        if len(free) and (codes := self.codes(list(rows))) is not None:
            sums = np.zeros((codes.max() + 1, size, size))
            np.add.at(sums, codes, products)
            jackknife = Jackknife(sums[:, 1:] @ np.append(1, -estimate), sums[:, 1:, 1:], shared[1:, 1:])
            jackknife = jackknife.beside_shared_path(np.bincount(codes)) if len(path_rows) else jackknife
            # A few clusters may agree by chance, more closely than their own noise allows.
            cov = jackknife.cov + np.diag(np.maximum(np.diag(own_cov - jackknife.cov), 0))
            degrees, policies = np.full(count, np.inf), terms[free].isin(self.policies)
            degrees[free], together = jackknife.df(), jackknife.df(1.0 * (policies | ~policies.any())[None])[0]
            found = replace(found, degrees=float(together), term_degrees=degrees, clusters=self.clusters)
        priors = {term: self.priors[term] for term in ranges if term in self.priors}
        estimate, cov = with_priors(estimate, cov, {list(ranges).index(term): priors[term] for term in priors})
        found.mean[free], found.cov[np.ix_(free, free)] = estimate, cov

        regions = {}
        for name, own_inner, gain in zip(rows, inner, gains, strict=True) if len(varying) else ():
            mean, slopes = found.mean.copy(), np.eye(count)
            mean[varying] += gain @ np.append(1, -estimate)
            slopes[np.ix_(varying, free)] -= gain[:, 1:]
            regions[name] = mean, slopes @ found.cov @ slopes.T
            regions[name][1][np.ix_(varying, varying)] += own_inner
        return replace(found, priors=priors, spreads=spreads, regions=regions)

    def _spreads(self, products: Floats, shared: Floats, ranges: Mapping[str, float]) -> dict[str, Floats]:
        """Each σ in turn, over the quantiles of its prior, with the others at their means."""
        default = {term: _prior(term, f"halfnormal({SPREAD_SCALE / ranges[term]})") for term in self.varying}
        grids = [_quantiles(self.priors.get(f"sigma.{term}", default[term]), _GRID) for term in self.varying]
        sds, found = np.array([grid.mean() for grid in grids]), {}
        for at in list(range(len(sds))) * min(len(sds), 3):
            evidences = np.array(
                [_evidence(products, shared, np.where(np.arange(len(sds)) == at, sd, sds)) for sd in grids[at]]
            )
            weights = np.exp(evidences - evidences.max())
            sds[at], shares = np.average(grids[at], weights=weights), (weights.cumsum() - weights / 2) / weights.sum()
            found[self.varying[at]] = np.append(sds[at], np.interp([0.025, 0.975], shares, grids[at]))
        return found


def _prior(name: str, spec: Any, least: float = 0) -> Prior:
    from rtss.inference.priors import Prior  # which loads scipy.stats, and takes half a second

    return spec if isinstance(spec, Prior) else Prior.parse(name, spec, (least, np.inf))


def _integrated(products: Floats, size: int, sds: Floats) -> tuple[Floats, Floats, Floats]:
    """By region: u's covariance given β; what turns (1, −β) into its mean; and the products of y and X without u."""
    inner: np.ndarray = np.linalg.inv(products[:, size:, size:] + np.diag(sds**-2.0))
    gains = inner @ products[:, size:, :size]
    return inner, gains, products[:, :size, :size] - products[:, :size, size:] @ gains


def _evidence(products: Floats, shared: Floats, sds: Floats) -> float:
    """The log-likelihood of the σ, with β and u integrated out, up to a constant."""
    inner, _, left = _integrated(products, len(shared), sds)
    total = left.sum(axis=0) + shared
    squares = total[0, 0] - total[0, 1:] @ np.linalg.solve(total[1:, 1:], total[1:, 0])
    return (np.linalg.slogdet(inner / sds**2)[1].sum() - np.linalg.slogdet(total[1:, 1:])[1] - squares) / 2


def _quantiles(prior: Prior, shares: Floats) -> Floats:
    low, high = prior.distribution.cdf([prior.lower, prior.upper])
    return prior.distribution.ppf(low + shares * (high - low))


def with_priors(estimate: Floats, cov: Floats, priors: Mapping[int, Prior]) -> tuple[Floats, Floats]:
    """The posterior's mean and covariance, from a normal likelihood and priors for some places.

    Expectation propagation (Minka 2001) replaces each prior by the normal that leaves the same first two moments.
    It is exact for normal priors, and for one prior of any kind.
    """
    precisions, slopes = np.zeros((2, len(estimate)))
    mean, joint = estimate, cov
    for at in list(priors) * (1 if len(priors) == 1 else 20):
        # What the data and the other priors say of this effect.
        precision = 1 / joint[at, at] - precisions[at]
        centre = (mean[at] / joint[at, at] - slopes[at]) / precision
        moments = _tilted_moments(priors[at], centre, precision**-0.5)
        # A prior with heavy tails may widen a posterior; left so, it could leave the others no proper distribution.
        precisions[at] = max(1 / moments[1] - precision, 0)
        slopes[at] = moments[0] * (precision + precisions[at]) - centre * precision
        shrink = np.linalg.inv(np.eye(len(cov)) + cov * precisions)
        mean, joint = shrink @ (estimate + cov @ slopes), shrink @ cov
    return mean, joint


def _tilted_moments(prior: Prior, centre: float, sd: float) -> tuple[float, float]:
    """Those of the prior times a normal, by cells that are fine where either has its mass, and between the two."""
    own = _quantiles(prior, np.concatenate([[1e-9], _GRID, [1 - 1e-9]]))
    nearest = np.clip(centre, prior.lower, prior.upper)
    edges = [own, nearest + sd * np.linspace(-8, 8, 1601), np.linspace(nearest, np.median(own), 400)]
    ends = np.unique(np.clip(np.concatenate(edges), prior.lower, prior.upper))
    values = (ends[1:] + ends[:-1]) / 2
    logs = prior.log_density(values) + np.log(np.diff(ends)) - ((values - centre) / sd) ** 2 / 2
    weights = np.exp(logs - logs[np.isfinite(logs)].max(), where=np.isfinite(logs), out=np.zeros(len(logs)))
    mean = np.average(values, weights=weights)
    return float(mean), float(np.average((values - mean) ** 2 + np.diff(ends) ** 2 / 12, weights=weights))
