"""One region's smoothed counts on the grid: their likelihood, and the three passes over them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rtss.covariates.smoothing import Smoothing
from rtss.epidemic.counts import Floats
from rtss.models.grid import recursions
from rtss.models.grid.likelihood import RtGrid

# The search follows each day's posterior this far down from its peak, in logs: ten standard deviations.
SEARCH_DEPTH = 50.0
# Probabilities are kept above exp of this, clear of numbers near underflow, on which arithmetic is slow.
_LEAST_LOG = -600


class GridFilter:
    """``counts`` is the table of ``smoothed_counts``, and ``days`` its rows that have an estimate."""

    def __init__(
        self, counts: pd.DataFrame, smoothing: Smoothing, grid: RtGrid, prior: Floats, look_ahead: bool
    ) -> None:
        self.smoothing, self.grid, self.look_ahead = smoothing, grid, look_ahead
        self._all_days, self._prior = counts, prior
        self.days = counts[counts["started"]]
        self.centred = tuple(values[-len(self.days) :] for values in self._pairs("centred"))

    def _pairs(self, window: str) -> tuple[Floats, Floats]:
        """Each day's smoothed count of the day before, and its own."""
        smoothed = self._all_days[window]
        return smoothed.shift().to_numpy(), smoothed.where(self._all_days["measured"]).to_numpy()

    def log_likelihoods(self, params: Mapping[str, float]) -> Floats:
        previous, counts = self.centred
        return self.grid.log_likelihoods(previous, counts, params.get("p", 1))

    def _walk(self, sigma: float) -> recursions.Walk:
        return recursions.Walk.on(len(self._prior), sigma / self.grid.step)

    def pruned_loglike(self, likelihoods: Floats, sigma: float) -> float:
        return recursions.pruned_loglike(likelihoods, self._prior, self._walk(sigma), SEARCH_DEPTH)

    def loglike(self, params: Mapping[str, float]) -> float:
        return self.pruned_loglike(self.log_likelihoods(params), params["sigma"])

    def passes(self, params: Mapping[str, float]) -> tuple[dict[str, Floats], float]:
        """The probabilities of Rt by day and cell from each pass, and the log-likelihood."""
        walk, likelihoods = self._walk(params["sigma"]), self.log_likelihoods(params)
        forward, llf = recursions.forward(likelihoods, self._prior, walk)
        logs = {
            "smoothed": recursions.backward(likelihoods, forward, walk),
            "forward": forward,
            "filtered": forward if self.look_ahead else self._trailing_pass(params),
        }
        return {kind: np.exp(np.maximum(rows, _LEAST_LOG)) for kind, rows in logs.items()}, llf

    def _trailing_pass(self, params: Mapping[str, float]) -> Floats:
        """What was known on each day. The start rule too sees no later count: each time it is met, Rt starts anew."""
        walk = self._walk(params["sigma"])
        likelihoods = self.grid.log_likelihoods(*self._pairs("trailing"), params.get("p", 1))
        restarts = self.smoothing.starts(self._all_days["trailing"].to_numpy()) + 1
        runs = np.split(likelihoods, restarts)
        logs = np.concatenate([recursions.forward(run, self._prior, walk)[0] for run in runs if len(run)])
        recursions.hold(logs, self._prior, self._all_days["reported"].to_numpy(copy=True), walk)
        return logs[-len(self.days) :]
