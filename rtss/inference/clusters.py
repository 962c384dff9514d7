"""The level at which policies were adopted, and standard errors that hold with few clusters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from rtss.covariates.feedback import by_region
from rtss.covariates.regressors import as_terms, groups, strengths
from rtss.epidemic.counts import Floats, Integers
from rtss.epidemic.panel import Panel
from rtss.errors import OptionError

# Below either number, the usual clustered errors are too small.
FEW_CLUSTERS, FEW_ADOPTERS = 30, 5
REGION, HISTORY = "region", "policy history"
NEVER = "no change of policy"
# A file has many columns, and none should pass for the level of adoption by chance.
_BY_CHANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Clusters:
    """Regions in groups that are taken to be independent.

    ``name`` is "region", a column, or "policy history". ``labels`` has each region's group, and ``changes`` whether
    each policy ever changes in it. ``histories`` counts the different courses that the policies took.

    :meta private:
    """

    name: str
    labels: pd.Series
    changes: pd.DataFrame
    histories: int
    # Whether the user named them.
    given: bool = False

    def codes(self, regions: Sequence[str] | pd.Index) -> Integers:
        """The clusters of these regions, numbered from 0."""
        return pd.factorize(self.labels.reindex(regions))[0]

    @property
    def count(self) -> int:
        return self.labels.nunique()

    @property
    def grouped(self) -> bool:
        return self.count < len(self.labels)

    @property
    def adopters(self) -> pd.Series:
        """By policy, the independent decisions on it. Regions that all act as one are presumed to follow one."""
        counts = self.changes.groupby(self.labels).any().sum()
        as_one = self.histories - (not self.changes.any(axis=1).all()) == 1
        return counts.clip(upper=1) if as_one and not self.given else counts

    @property
    def few(self) -> bool:
        """Whether errors need the jackknife."""
        return self.count < FEW_CLUSTERS or bool((self.changes.groupby(self.labels).any().sum() < FEW_ADOPTERS).any())

    def __str__(self) -> str:
        return f"{self.count:,} ({self.name})"


def find_clusters(panel: Panel, options: Mapping[str, Any], cluster: str | Sequence[str] | None = None) -> Clusters:
    """The groups that ``cluster`` names, or else those by which the ``policies`` among the options were adopted.

    Errors must be clustered where treatment is assigned (Abadie, Athey, Imbens and Wooldridge 2023, Quarterly Journal
    of Economics). That is the coarsest column, such as a nation, within whose groups a policy mostly moves as one.
    Failing that, regions with one history of the policies form a group, if far more share theirs than chance explains.
    """
    regions = pd.Index(panel.regions, name="region")
    strength = strengths(panel, options.get("policies") or (), options.get("fill"))
    steps = by_region(by_region(strength).ffill()).diff().fillna(0)
    events = steps[steps.any(axis=1)].reset_index("date")
    histories = pd.util.hash_pandas_object(events, index=False).groupby(level="region", observed=True).sum()
    changes = by_region(steps != 0).any().reindex(regions)
    each = Clusters(REGION, regions.to_series(), changes, histories.nunique() + (len(histories) < len(regions)))
    if cluster:
        name, *others = as_terms(cluster)
        if others or (labels := region_groups(panel, name)) is None:
            raise OptionError(
                f"This fit clusters whole regions in one way, which {cluster!r} does not give. Name one column that "
                "is constant within each region."
            )
        return replace(each, name=name, labels=labels, given=True)
    if each.histories < 2:
        return each
    if found := list(_adopting_columns(panel, strength, changes)):
        name, labels = min(found, key=lambda pair: (pair[1].nunique(), pd.api.types.is_numeric_dtype(pair[1])))
        return replace(each, name=name, labels=labels)
    if 1 < histories.nunique() <= round(_histories_by_chance(panel, events["date"], len(histories))) / 2:
        firsts = histories.index.to_series().astype(str).groupby(histories).transform("first")
        return replace(each, name=HISTORY, labels=("as " + firsts).reindex(regions).fillna(NEVER))
    return each


def region_groups(panel: Panel, term: str) -> pd.Series | None:
    """Each region's value of a term; None if that is missing, or changes within a region."""
    regions = pd.Index(panel.regions, name="region")
    if term == REGION:
        return regions.to_series()
    if term in panel.columns and by_region(panel.columns[term]).count().all():
        values = panel.columns[term]
    else:
        found = groups(panel, term)
        values = found["group"].where(found["slope"] == 1, -1 - np.arange(len(found)))
    return by_region(values).first().reindex(regions) if by_region(values).nunique().max() == 1 else None


def _adopting_columns(panel: Panel, strength: pd.DataFrame, changes: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """The columns that describe groups of regions, and within whose groups a policy mostly moves as one."""
    firsts = by_region(panel.columns).first().reindex(changes.index)
    for name, labels in firsts.select_dtypes(exclude=["datetime", "datetimetz"]).items():
        if labels.hasnans or not 1 < labels.nunique() <= len(labels) / 2:
            continue
        adopting = changes.groupby(labels).any().sum()
        # Two groups, of which one adopts, are no more than the treated and the untreated.
        for policy in changes.columns[(2 * adopting <= changes.sum()) & (adopting + labels.nunique() > 3)]:
            if _moves_as_one(strength[policy], labels) and by_region(panel.columns[name]).nunique().max() == 1:
                yield str(name), labels
                break


def _moves_as_one(strength: pd.Series, labels: pd.Series) -> bool:
    """Whether most of what region and date effects leave of a policy lies between the groups, beyond chance."""
    grid = strength.unstack("date").reindex(labels.index).ffill(axis=1).bfill(axis=1).fillna(0)
    grid = grid.sub(grid.mean(axis=1), axis=0)
    grid -= grid.mean()
    total, within = (np.square(part.to_numpy()).sum() for part in (grid, grid - grid.groupby(labels).transform("mean")))
    regions, count = len(labels), labels.nunique()
    if total < 1e-12 or within / (regions - count) > total / (regions - 1) / 2:
        return False
    ratio = (total - within) / (count - 1) / max(within / (regions - count), 1e-300)
    return bool(fdtrc(count - 1, regions - count, ratio) < _BY_CHANCE)


def _histories_by_chance(panel: Panel, dates: pd.Series, adopters: int) -> float:
    """How many different dates so many independent adopters would have, among the reports of that time."""
    reports = panel.counts.index.get_level_values("date")[panel.counts["covers"] > 0].unique()
    period = (reports.max() - reports.min()).days / max(len(reports) - 1, 1)
    firsts = by_region(dates).min()
    slots = 1 + (firsts.max() - firsts.min()).days / max(period, 1)
    return slots * (1 - (1 - 1 / slots) ** adopters)


@dataclass(frozen=True, eq=False)
class Jackknife:
    """The cluster jackknife of an estimate at which the clusters' scores sum to 0.

    ``scores`` is by cluster and coefficient, and ``curvatures`` has each cluster's information matrix H_g: in least
    squares X_g'e_g and X_g'X_g. ``prior`` is any information that belongs to no cluster. With H the sum of all,
    leaving out a cluster moves the estimate by m_g = (H − H_g)⁻¹ s_g, and the covariance is Σ m_g m_g'. Its degrees of
    freedom are Satterthwaite's, were each score's variance its H_g. They are few where a few clusters dominate.

    References
    ----------
    Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear regression with multi-stage
    samples. Survey Methodology 28.

    MacKinnon, J. G., Nielsen, M. Ø. and Webb, M. D. (2023). Fast and reliable jackknife and bootstrap methods for
    cluster-robust inference. Journal of Applied Econometrics 38.

    :meta private:
    """

    scores: Floats
    curvatures: Floats
    prior: Floats | float = 0.0

    @cached_property
    def _inverses(self) -> Floats:
        """H⁻¹, and then (H − H_g)⁻¹ for each cluster. What one cluster alone informs does not move."""
        total = self.curvatures.sum(axis=0) + self.prior
        units = np.sqrt(np.outer(*[np.maximum(np.diag(total), 1e-300)] * 2))
        return np.linalg.pinv(np.concatenate([[total], total - self.curvatures]) / units, 1e-10, True) / units

    @cached_property
    def moves(self) -> Floats:
        return np.einsum("gij,gj->gi", self._inverses[1:], self.scores)

    @property
    def cov(self) -> Floats:
        return self.moves.T @ self.moves

    def beside_shared_path(self, sizes: np.ndarray) -> Jackknife:
        """Where a path that was fitted to all clusters is held. It has taken up each one's share of its own errors."""
        return replace(self, scores=self.scores / (1 - sizes / sizes.sum())[:, None])

    def df(self, contrasts: Floats | None = None) -> Floats:
        """The degrees of freedom of each row of ``contrasts``; by default of each coefficient."""
        found = []
        for contrast in np.eye(self.scores.shape[1]) if contrasts is None else contrasts:
            # The moves have the covariance diag(own) − U H⁻¹ U', whose traces need no matrix of clusters by clusters.
            weights = self._inverses[1:] @ contrast
            loads = np.einsum("gij,gj->gi", self.curvatures, weights)
            own, solved = (weights * loads).sum(axis=1), loads @ self._inverses[0]
            shared, inner = (solved * loads).sum(axis=1), solved.T @ loads
            squares = own @ own - 2 * own @ shared + (inner * inner.T).sum()
            found.append((own - shared).sum() ** 2 / squares if squares > 0 else 1.0)
        return np.clip(found, 1, max(len(self.scores) - 1, 1))

    @classmethod
    def of_rows(cls, design: Floats, residuals: Floats, codes: Integers) -> Jackknife:
        """For least squares on rows that are already weighted or whitened, with each row's cluster from 0."""
        order, ends = np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]
        parts = np.split(np.column_stack([residuals, design])[order], ends)
        products = np.array([part.T @ part for part in parts])
        return cls(products[:, 0, 1:], products[:, 1:, 1:])
