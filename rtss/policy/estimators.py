"""Least squares with fixed effects, Poisson regression as its iteration, and the imputation estimator."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from rtss.covariates.regressors import RANK_TOLERANCE, collinear_columns
from rtss.epidemic.counts import Floats
from rtss.errors import DataError, FitError, listing
from rtss.inference.clusters import FEW_CLUSTERS, Jackknife
from rtss.policy.covariance import Covariance
from rtss.policy.effects import FixedEffects
from rtss.policy.sample import RegressionSample

_MOST_STEPS = 60
# A count that is fitted as 0 would have no weight, and an infinite logarithm.
_LEAST_LOG_SHARE = -25.0


@dataclass(frozen=True, eq=False)
class RegressionFit:
    """Coefficients ``influence.T @ outcome``, with what their standard errors and a bootstrap need.

    Adding ``design @ b`` to the outcome adds b to the coefficients, and leaves the residuals as they were.
    ``residuals_of`` gives the residuals that other outcomes, one to a column, would have had. For counts, the
    ``outcome`` and the weights are those of the last step of the iteration.
    """

    params: pd.Series
    cov: Floats
    df: int
    residuals: Floats
    influence: Floats
    design: Floats
    residuals_of: Callable[[Floats], Floats]
    effects: FixedEffects
    weights: Floats
    covariance: Covariance
    outcome: Floats

    @cached_property
    def jackknife(self) -> Jackknife | None:
        """The cluster jackknife with the fixed effects held, if the errors are of that kind."""
        if self.covariance.kind != "jackknife":
            return None
        root = np.sqrt(self.weights)
        rows = Jackknife.of_rows(self.design * root[:, None], self.residuals * root, self.members[0].indices)
        # The scores of the imputation estimator also hold the error of its prediction.
        return replace(
            rows, scores=self.members[0].T @ (self.influence * self.residuals[:, None]) @ rows.curvatures.sum(axis=0)
        )

    def with_errors(self, controls: Floats | None = None) -> RegressionFit:
        """With the jackknife's covariance, where that is asked for. ``controls`` are those of an imputation.

        Date effects take up much of the errors of a few clusters, so they are then estimated anew without each.
        """
        if self.jackknife is None:
            return self
        codes, moves = self.members[0].indices, self.jackknife.moves.copy()
        for cluster in range(len(moves)) if len(moves) < FEW_CLUSTERS else ():
            effects = self.effects.reweighted(self.effects.weights * (codes != cluster))
            terms, gaps = self.design if controls is None else controls, effects.remove(self.residuals)
            within = effects.remove(terms)
            move = _informed_slopes(within, effects.weights, gaps, self.effects.weights @ terms**2)
            if controls is not None:
                weights, squares = self.weights * (codes != cluster), self.weights @ self.design**2
                move = _informed_slopes(self.design, weights, gaps - within @ move, squares)
            moves[cluster] = move
        return replace(self, cov=moves.T @ moves)

    @cached_property
    def members(self) -> list[sparse.csr_array]:
        return self.covariance.members(self.effects.index)

    def scores(self) -> pd.DataFrame:
        """What each cluster's errors add to each coefficient."""
        clusters = next(iter(self.covariance.clusters.values())).reindex(self.effects.index).to_numpy()
        return pd.DataFrame(self.influence * self.residuals[:, None], columns=self.params.index).groupby(clusters).sum()


def regress(sample: RegressionSample, effects: FixedEffects, covariance: Covariance) -> RegressionFit:
    """Least squares on growth rates, or Poisson regression on counts."""
    if sample.levels is None:
        return least_squares(sample.outcome, sample.terms, effects, covariance)
    working, effects = _poisson_step(sample.outcome.to_numpy(), sample.terms, effects)
    return least_squares(pd.Series(working, sample.outcome.index), sample.terms, effects, covariance)


def _poisson_step(counts: Floats, terms: pd.DataFrame, effects: FixedEffects) -> tuple[Floats, FixedEffects]:
    """The outcome and the weights at which least squares gives the maximum of Poisson's likelihood.

    With the mean μ, they are log μ + (k − μ) / μ and μ. The estimate needs only that the mean is right (Correia,
    Guimarães and Zylkin 2020, Stata Journal 20).
    """
    given, values, scale = effects.weights, terms.to_numpy(), counts.mean()
    log_mean = np.log((counts + effects.region_means(counts)[effects.regions]) / 2 + 1e-9 * scale)
    params = np.full(values.shape[1], np.inf)
    for _ in range(_MOST_STEPS):
        mean = np.exp(log_mean)
        working, effects = log_mean + counts / mean - 1, effects.reweighted(given * mean / scale)
        outcome, design = np.split(effects.remove(np.column_stack([working, values])), [1], axis=1)
        before, params = params, _influence(design, effects.weights).T @ outcome[:, 0]
        moves = np.abs(params - before) * np.ptp(values, axis=0)
        fitted = np.maximum(working - (outcome[:, 0] - design @ params), np.log(scale) + _LEAST_LOG_SHARE)
        if moves.max() < 1e-7 and mean @ (fitted - log_mean) ** 2 < 1e-10 * mean.sum():
            return working, effects
        log_mean = fitted
    raise FitError(
        f"The Poisson regression does not converge: the effect of {terms.columns[moves.argmax()]!r} keeps growing, as "
        "when no case at all is reported under a policy. Leave it out, or add regions or days."
    )


def least_squares(
    outcome: pd.Series, terms: pd.DataFrame, effects: FixedEffects, covariance: Covariance
) -> RegressionFit:
    """PanelOLS on what the effects leave of the outcome and the terms, which must have full rank."""
    from linearmodels.panel import PanelOLS

    rows, slopes = terms.shape
    weights, design = effects.weights, effects.remove(terms.to_numpy())
    df = rows - slopes - effects.rank
    scale = rows / df
    index, members = pd.MultiIndex.from_arrays([effects.regions, effects.days]), covariance.members(outcome.index)
    options: dict[str, Any] = {"cov_type": "unadjusted" if covariance.kind == "classical" else covariance.kind}
    if members:
        df = min(way.shape[1] for way in members) - 1
        scale = (df + 1) / df * (rows - 1) / (rows - slopes - effects.counted(members))
        clusters = pd.DataFrame(np.transpose([way.indices for way in members]), index)
        options = {"cov_type": "clustered", "clusters": clusters}
    elif covariance.kind == "driscoll-kraay":
        df = int(effects.days.max())
        scale *= (df + 1) / df * (rows - 1) / rows
        options["bandwidth"] = covariance.bandwidth

    # Columns of one length keep a population in millions from swamping an indicator.
    lengths = np.sqrt(weights @ design**2)
    unit = design / lengths
    root = np.sqrt(weights)
    within = effects.remove(outcome.to_numpy())
    if not np.abs(within).max() > 1e-12:
        raise DataError(f"The {effects} explain the growth of the counts exactly. Check that these are real counts.")
    model = PanelOLS(pd.Series(within * root, index), pd.DataFrame(unit * root[:, None], index), check_rank=False)
    fitted = model.fit(debiased=False, **options)
    cov = fitted.cov.to_numpy()
    if len(members) > 1 and np.diag(cov).min() <= 0:
        # Two-way clustering subtracts, and may overshoot; the negative part is then dropped.
        values, vectors = np.linalg.eigh(cov)
        cov = vectors * np.maximum(values, 0) @ vectors.T
    params = fitted.params.to_numpy() / lengths
    influence = _influence(design, weights)
    residuals_of = partial(_residuals, effects, [(design, influence)])
    return RegressionFit(
        pd.Series(params, terms.columns),
        scale * cov / np.outer(lengths, lengths),
        df,
        within - design @ params,
        influence,
        design,
        residuals_of,
        effects,
        weights,
        covariance,
        outcome.to_numpy(),
    ).with_errors()


def imputation(
    outcome: pd.Series,
    periods: pd.DataFrame,
    controls: pd.DataFrame,
    effects: FixedEffects,
    weights: Floats,
    covariance: Covariance,
) -> RegressionFit:
    """For each period, the mean gap between treated rows and what the untreated ones predict for them.

    ``effects`` gives the treated rows no weight. The estimator is that of Borusyak, Jaravel and Spiess, and
    its clustered covariance, which allows for the error of the prediction, is Gardner's two-stage one.
    """
    design = periods.to_numpy()
    averages = _influence(design, weights)
    within = effects.remove(controls.to_numpy())
    slopes = _influence(within, effects.weights)
    influence = averages - effects.weights[:, None] * effects.spread(averages) - slopes @ (within.T @ averages)
    residuals_of = partial(_residuals, effects, [(within, slopes), (design, averages)])
    residuals = residuals_of(outcome.to_numpy())
    scores = covariance.members(outcome.index)[0].T @ (influence * residuals[:, None])
    df = len(scores) - 1
    params = pd.Series(influence.T @ outcome.to_numpy(), periods.columns)
    cov = (df + 1) / df * scores.T @ scores
    parts = residuals, influence, design, residuals_of, effects, weights, covariance, outcome.to_numpy()
    return RegressionFit(params, cov, df, *parts).with_errors(within)


def predictable(controls: pd.DataFrame, effects: FixedEffects) -> np.ndarray:
    """Which rows have a prediction that the rows with weight determine.

    A made-up outcome that the model explains exactly is predicted exactly on those rows, and on no others.
    """
    rng = np.random.default_rng(0)
    values = controls.to_numpy()
    made_up = effects.arbitrary(rng) + values @ (rng.normal(size=values.shape[1]) / (1e-300 + np.abs(values).max(0)))
    within = effects.remove(controls.drop(columns=list(unidentified(controls, effects))).to_numpy())
    gaps = effects.remove(made_up) - within @ (_influence(within, effects.weights).T @ made_up)
    return np.abs(gaps) < 1e-5


def unidentified(terms: pd.DataFrame, effects: FixedEffects) -> dict[str, list[str]]:
    """The terms that the effects explain, each with the earlier terms that it takes besides."""
    root = np.sqrt(effects.weights)[:, None]
    within = effects.remove(terms.to_numpy()) * root
    absorbed = np.linalg.norm(within, axis=0) <= RANK_TOLERANCE * np.linalg.norm(terms.to_numpy() * root, axis=0)
    found: dict[str, list[str]] = {name: [] for name in terms.columns[absorbed]}
    return found | collinear_columns(pd.DataFrame(within, columns=terms.columns).loc[:, ~absorbed])


def check_identified(terms: pd.DataFrame, effects: FixedEffects, policies: Collection[str]) -> None:
    """Refuse every term whose effect cannot be estimated, with the reason."""
    if len(terms) <= terms.shape[1] + effects.rank:
        raise DataError(
            f"{len(terms):,} rows are too few for {terms.shape[1] + effects.rank:,} coefficients, counting the "
            f"{effects}. Add regions or days, or leave out terms or effects."
        )
    faults = []
    for name, others in unidentified(terms, effects).items():
        faults.append(f"{name!r} {_reason(terms, name, others, effects, name in policies)}.")
    if faults:
        raise DataError("\n  ".join(["Some effects cannot be estimated:", *faults]))


def _reason(terms: pd.DataFrame, name: str, others: list[str], effects: FixedEffects, is_policy: bool) -> str:
    column = terms[name]

    def same_within(level: str) -> bool:
        groups = column.groupby(level=level, observed=True)
        return bool((groups.max() - groups.min()).max() <= 1e-9 * column.abs().max())

    if len(others) == 1 and column.equals(terms[others[0]]):
        return f"is collinear with {others[0]!r}: they agree on every row. Keep one, and read it as both"
    if others:
        return f"is collinear with {listing(map(repr, others))}, given the {effects}. Leave one of them out"
    if is_policy and not column.any():
        return "is never in force in the sample: no region adopted it by then. Leave it out, or widen the sample"
    if "region effects" in effects.blocks and same_within("region"):
        mend = "Start the sample before it was adopted" if is_policy else f"Interact it with a policy (POLICY:{name})"
        return f"never changes within a region, so the region effects absorb it. {mend}, or leave it out"
    if "date effects" in effects.blocks and same_within("date"):
        return "is the same in all regions on each date, so the date effects absorb it. Leave out one or the other"
    return f"is absorbed by the {effects}. Leave it out, or use fewer effects"


def _residuals(effects: FixedEffects, stages: list[tuple[Floats, Floats]], outcomes: Floats) -> Floats:
    """What the effects leave, and then each stage's design, with the coefficients that its influence gives."""
    residuals = effects.remove(outcomes)
    for design, influence in stages:
        residuals -= design @ (influence.T @ residuals)
    return residuals


def _informed_slopes(design: Floats, weights: Floats, outcome: Floats, squares: Floats) -> Floats:
    """Least squares, with 0 in the directions of which next to nothing is left of the columns' former ``squares``."""
    unit = design / np.sqrt(squares)
    values, vectors = np.linalg.eigh((unit.T * weights) @ unit)
    kept = vectors[:, values > RANK_TOLERANCE]
    return kept @ (kept.T @ (unit.T @ (weights * outcome)) / values[values > RANK_TOLERANCE]) / np.sqrt(squares)


def _influence(design: Floats, weights: Floats) -> Floats:
    """W X (X'WX)⁻¹, whose transpose turns an outcome into its coefficients."""
    root = np.sqrt(weights)[:, None]
    orthogonal, triangle = np.linalg.qr(design * root)
    return root * np.linalg.solve(triangle, orthogonal.T).T
