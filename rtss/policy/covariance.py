"""The choice of standard errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
from scipy import sparse

from rtss.covariates.regressors import as_terms, groups
from rtss.errors import DataError, OptionError, listing
from rtss.inference.clusters import FEW_ADOPTERS, FEW_CLUSTERS, REGION, Clusters, find_clusters, region_groups
from rtss.inference.placebo import Spread, clustered, jackknifed
from rtss.policy.effects import FixedEffects, indicators
from rtss.policy.sample import RegressionSample, RegressionSpecification

_MOST_BOOTSTRAP_CLUSTERS = 500
_BY_CLUSTER = ("clustered", "jackknife", "bootstrap")


@dataclass(frozen=True)
class Covariance:
    """A kind of standard error with its settings. ``clusters`` has each row's group in one way or two.

    ``level`` has the groups of whole regions among those, or else each region by itself.
    """

    kind: str
    clusters: Mapping[str, pd.Series]
    bandwidth: int
    draws: int
    seed: int
    level: Clusters | None = None

    @classmethod
    def choose(
        cls,
        specification: RegressionSpecification,
        sample: RegressionSample,
        kind: str | None,
        cluster: str | Sequence[str] | None = None,
        bandwidth: int | None = None,
        draws: int | None = None,
        seed: int | None = None,
    ) -> Covariance:
        """Check the user's options, and fill in the defaults."""
        dates = len(sample.outcome.index.unique("date"))
        for name, value, users in (
            ("cluster", cluster, _BY_CLUSTER),
            ("bandwidth", bandwidth, ["driscoll-kraay"]),
            ("draws", draws, ["bootstrap"]),
        ):
            if value is not None and (kind or "clustered") not in users:
                raise OptionError(f"{name} is of use only with --cov {users[0]}. Choose that, or leave {name} out.")
        for name, value, least, most in (
            ("bandwidth", bandwidth, 0, dates - 1),
            ("draws", draws, 99, 99_999),
            ("seed", seed, 0, 2**64),
        ):
            if value is not None and not (isinstance(value, Integral) and least <= value <= most):
                raise OptionError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}.")
        ways = list(dict.fromkeys(as_terms(cluster or ())))
        if len(ways) > (2 if kind in (None, "clustered") else 1):
            raise OptionError(
                "Errors are clustered in one way or two; the jackknife and the bootstrap in one. Give fewer clusters."
            )
        panel, rows, level = specification.panel, sample.outcome.index, None
        clusters = {term: _clusters(specification, sample, term) for term in ways}
        if nested := [term for term in ways if region_groups(panel, term) is not None]:
            level = find_clusters(panel, specification.terms, nested[0])
        elif not ways and (kind is None or kind in _BY_CLUSTER):
            level = find_clusters(panel, specification.terms)
            ways, clusters = [level.name], {level.name: pd.Series(level.codes(rows.get_level_values("region")), rows)}
        for term in (term for term, codes in clusters.items() if codes.nunique() < 2):
            raise OptionError(
                f"Errors cannot be clustered with one {term}. Use --cov driscoll-kraay (cov= in Python), which for "
                "one series gives Newey and West's standard errors."
            )
        if kind is None:
            # A few large regions carry a regression of counts, however many there are.
            few = clusters[ways[0]].nunique() < FEW_CLUSTERS or (level and level.few) or sample.levels is not None
            kind = "jackknife" if few and len(ways) == 1 else "clustered"
        if kind == "bootstrap" and (count := clusters[ways[0]].nunique()) > _MOST_BOOTSTRAP_CLUSTERS:
            raise OptionError(
                f"The bootstrap is for few clusters, at most {_MOST_BOOTSTRAP_CLUSTERS}. With {count:,} use "
                "--cov clustered."
            )
        if bandwidth is None:
            bandwidth = min(max(int(4 * (dates / 100) ** (2 / 9)), specification.span), dates - 1)
        return cls(kind, clusters, bandwidth, draws or 9999, seed or 0, level)

    def members(self, rows: pd.Index) -> list[sparse.csr_array]:
        """For each way of clustering, a column for each cluster of these rows."""
        return [indicators(pd.factorize(codes.reindex(rows))[0]) for codes in self.clusters.values()]

    def spread(self, effects: FixedEffects) -> Spread:
        """This kind of error for many single coefficients at once, without the scaling for the number of terms."""
        ways = [members.indices for members in self.members(effects.index)]
        if len(ways) == 2:
            both = pd.factorize(ways[0].astype(np.int64) * len(ways[1]) + ways[1])[0]
            first, second, common = (clustered(codes, min(map(np.max, ways)) + 1) for codes in (*ways, both))
            return lambda *pair: first(*pair) + second(*pair) - common(*pair)
        if self.kind == "jackknife":
            return jackknifed(ways[0])
        if self.kind == "classical":
            return lambda own, residuals: (own**2).sum(axis=0) * (residuals**2).mean(axis=0)
        if self.kind != "driscoll-kraay":
            return clustered(ways[0] if ways else np.arange(len(effects.days)))
        # Bartlett's kernel gives the mean square of sums over moving windows.
        width, days = self.bandwidth + 1, effects.days.max() + 1
        windows = sparse.diags_array(np.ones((width, days)), offsets=-np.arange(width), shape=(days + width - 1, days))
        sums = windows @ indicators(effects.days).T
        return lambda own, residuals: ((sums @ (own * residuals)) ** 2).sum(axis=0) / width

    def note(self) -> str:
        by = " and by ".join(self.clusters)
        return {
            "clustered": f"Standard errors are clustered by {by}.",
            "jackknife": f"Standard errors are from the jackknife by {by}, with Satterthwaite's degrees of freedom.",
            "bootstrap": f"Standard errors are clustered by {by}; p-values and intervals are from {self.draws:,} wild "
            f"bootstrap draws (Webb's weights, seed {self.seed}).",
            "driscoll-kraay": f"Driscoll-Kraay standard errors use Bartlett's kernel with {self.bandwidth} lags.",
        }.get(self.kind, f"{self.kind.capitalize()} standard errors ignore that growth rates are autocorrelated.")

    def informing(self, informed: pd.DataFrame) -> pd.Series:
        """By term, the number of clusters that have any of its marked rows; empty for errors that are not clustered."""
        members = self.members(informed.index)
        counts = [np.count_nonzero(way.T @ informed.to_numpy(dtype=float), axis=0) for way in members]
        return pd.Series(np.min(counts, axis=0), informed.columns) if counts else pd.Series(dtype=int)

    def doubts(self, rare: pd.Series) -> list[str]:
        """Why the tests may mislead, given the terms that few clusters inform."""
        count = min((codes.nunique() for codes in self.clusters.values()), default=0)
        name = "regions" if list(self.clusters) == [REGION] else "clusters"
        doubts = []
        if self.kind == "clustered" and count < FEW_CLUSTERS:
            doubts.append(
                f"With only {count} {name}, clustered standard errors tend to be too small. Use --cov jackknife or "
                "--cov bootstrap (cov= in Python)."
            )
        if len(rare):
            named = listing((f"{term!r} ({count})" for term, count in rare.items()), 4)
            doubts.append(
                f"Fewer than {FEW_ADOPTERS} {name} inform {named}. Clustered tests are then unreliable, so the table "
                "withholds its stars, and one gives no standard error at all."
            )
        return doubts


def _clusters(specification: RegressionSpecification, sample: RegressionSample, term: str) -> pd.Series:
    rows = sample.outcome.index
    if (labels := region_groups(specification.panel, term)) is not None:
        return pd.Series(pd.factorize(labels.reindex(rows.get_level_values("region")))[0], rows)
    found = groups(specification.panel, term).reindex(rows)
    if (found["slope"] != 1).any():
        raise DataError(f"The cluster {term!r} must give every row a category. Fill its gaps; write C(x) for numbers.")
    return found["group"]
