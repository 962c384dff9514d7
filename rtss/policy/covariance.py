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
from rtss.inference.placebo import Spread, clustered
from rtss.policy.effects import FixedEffects, indicators
from rtss.policy.sample import RegressionSample, RegressionSpecification

FEW_REGIONS = 30
FEW_ADOPTERS = 5
_MOST_BOOTSTRAP_CLUSTERS = 500
_BY_CLUSTER = ("clustered", "bootstrap")


@dataclass(frozen=True)
class Covariance:
    """A kind of standard error with its settings. ``clusters`` has each row's group in one way or two."""

    kind: str
    clusters: Mapping[str, pd.Series]
    bandwidth: int
    draws: int
    seed: int

    @classmethod
    def choose(
        cls,
        specification: RegressionSpecification,
        sample: RegressionSample,
        kind: str,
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
            if value is not None and kind not in users:
                raise OptionError(f"{name} is of use only with --cov {users[0]}. Choose that, or leave {name} out.")
        for name, value, least, most in (
            ("bandwidth", bandwidth, 0, dates - 1),
            ("draws", draws, 99, 99_999),
            ("seed", seed, 0, 2**64),
        ):
            if value is not None and not (isinstance(value, Integral) and least <= value <= most):
                raise OptionError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}.")
        ways = list(dict.fromkeys(as_terms(cluster or "region"))) if kind in _BY_CLUSTER else []
        if len(ways) > (1 if kind == "bootstrap" else 2):
            raise OptionError("Errors are clustered in one way or two, and the bootstrap in one. Give fewer clusters.")
        clusters = {term: _clusters(specification, sample, term) for term in ways}
        if kind == "bootstrap" and (count := clusters[ways[0]].nunique()) > _MOST_BOOTSTRAP_CLUSTERS:
            raise OptionError(
                f"The bootstrap is for few clusters, at most {_MOST_BOOTSTRAP_CLUSTERS}. With {count:,} use "
                "--cov clustered."
            )
        if bandwidth is None:
            bandwidth = min(max(int(4 * (dates / 100) ** (2 / 9)), specification.span), dates - 1)
        return cls(kind, clusters, bandwidth, draws or 9999, seed or 0)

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
            "clustered": f"Clustered standard errors are by {by}, with t tests on one degree of freedom fewer "
            f"than the {'clusters' if len(self.clusters) == 1 else 'smaller number of clusters'}.",
            "bootstrap": f"Bootstrap: standard errors are clustered by {by}; p-values and intervals come from "
            f"{self.draws:,} wild cluster draws with the null imposed (Webb's weights, seed {self.seed}).",
            "driscoll-kraay": f"Driscoll-Kraay standard errors use Bartlett's kernel with {self.bandwidth} lags.",
        }.get(self.kind, f"{self.kind.capitalize()} standard errors ignore that growth rates are autocorrelated.")

    def doubts(self, informed: pd.DataFrame) -> list[str]:
        """Why the tests may mislead, given the rows that inform each term."""
        if not self.clusters:
            return []
        members = min(self.members(informed.index), key=lambda way: way.shape[1])
        name = "regions" if list(self.clusters) == ["region"] else "clusters"
        doubts = []
        if self.kind == "clustered" and members.shape[1] < FEW_REGIONS:
            doubts.append(
                f"With only {members.shape[1]} {name}, clustered standard errors tend to be too small. Use the wild "
                "cluster bootstrap: --cov bootstrap, or cov='bootstrap' in Python."
            )
        counts = pd.Series(np.count_nonzero(members.T @ informed.to_numpy(dtype=float), axis=0), informed.columns)
        if len(rare := counts[counts < FEW_ADOPTERS]):
            named = listing((f"{term!r} ({count})" for term, count in rare.items()), 4)
            doubts.append(
                f"Fewer than {FEW_ADOPTERS} {name} inform {named}. Clustered tests are then unreliable, even "
                "bootstrapped, and with one there may be no standard error."
            )
        return doubts


def _clusters(specification: RegressionSpecification, sample: RegressionSample, term: str) -> pd.Series:
    rows = sample.outcome.index
    if term == "region":
        codes = pd.Series(rows.codes[0], rows)
    else:
        found = groups(specification.panel, term).reindex(rows)
        if (found["slope"] != 1).any():
            raise DataError(
                f"The cluster {term!r} must give every row a category. Fill its gaps; write C(x) for numbers."
            )
        codes = found["group"]
    if codes.nunique() < 2:
        raise OptionError(
            f"Errors cannot be clustered with one {term}. Use --cov driscoll-kraay (cov= in Python), which for "
            "one series gives Newey and West's standard errors."
        )
    return codes
