"""A regression pooled over regions, refitted at every period on what was known by then."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtss.epidemic.counts import Floats


class Term(NamedTuple):
    """A predictor by region and period, the normal prior of its coefficient, and the cause that it stands for."""

    values: Floats
    mean: float
    sd: float
    cause: str = ""


def prediction(terms: Sequence[Term], coefficients: Floats | None = None) -> Floats:
    """With coefficients by term and period, or else with the priors' means."""
    weights = [term.mean for term in terms] if coefficients is None else coefficients
    return np.sum([weight * term.values for weight, term in zip(weights, terms, strict=True)], axis=0)


def rolling_coefficients(
    terms: Sequence[Term], outcome: Floats, variance: Floats, shared_variance: Floats | float, ahead: int
) -> Floats:
    """By term and period, the coefficient's posterior mean given the outcomes known by then.

    An outcome becomes known ``ahead`` periods after its predictors, and is NaN where it never does. Its error is the
    sum of its own, with ``variance``, and of one that the period's regions share. So fifty regions say much of what
    sets them apart, and little more than one region does of what moves them all.
    """
    predictors = np.stack([term.values.T for term in terms], axis=-1)
    means, sds = np.array([(term.mean, term.sd) for term in terms]).T
    weights = np.where(np.isnan(outcome), 0, 1 / variance).T
    rows = np.dstack([predictors, np.nan_to_num(outcome.T) - predictors @ means])
    weighted = rows * weights[:, :, None]
    sums = weighted.sum(axis=1)
    shared = shared_variance / (1 + shared_variance * weights.sum(axis=1))
    products = weighted.swapaxes(1, 2) @ rows - shared[:, None, None] * sums[:, :, None] * sums[:, None, :]
    known = np.zeros_like(products)
    # The outcomes of neighbouring periods overlap, so each counts for less than a whole one.
    known[ahead:] = np.cumsum(products[:-ahead], axis=0) / np.sqrt(ahead)
    shifts = np.linalg.solve(known[:, :-1, :-1] + np.diag(sds**-2.0), known[:, :-1, -1:])
    return (means + shifts[:, :, 0]).T
