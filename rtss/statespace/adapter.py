"""statsmodels' ``MLEModel`` with our own hooks, and helpers for its results. No other file touches their private names.

It also hides the differences between statsmodels 0.14 and 0.15.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any, ClassVar

import numpy as np
from statsmodels.tools.tools import Bunch
from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResults

from rtss.runtime.arrays import Floats

_SEED = "rng" if "rng" in inspect.signature(MLEModel.simulate).parameters else "random_state"


def seeded(keywords: dict[str, Any]) -> dict[str, Any]:
    """A seed under either name, as a generator: given a number, statsmodels makes every repetition the same."""
    seed = keywords.pop("rng", keywords.pop("random_state", None))
    return keywords | {_SEED: np.random.default_rng(seed) if isinstance(seed, int | np.integer) else seed}


def unwrapped(results: Any) -> Any:
    """The results inside statsmodels' wrapper, whose arrays have no labels."""
    return results._results


def held(owner: MLEModel | MLEResults) -> dict[str, float]:
    """The parameters that ``fix_params`` holds in a model, or held in a fit."""
    return dict(owner._fixed_params or {})


def carried_to(results: MLEResults, model: MLEModel, keywords: dict[str, Any] | None = None) -> Any:
    """Another model's results at the same parameters, with their covariance."""
    return results._apply(model, False, keywords)


def estimates_of(results: MLEResults) -> dict[str, Any]:
    """What ``results_with`` needs, as plain values. The filter's output is a hundred times as large."""
    search = {name: dict(getattr(results, name, None) or {}) for name in ("mle_retvals", "mle_settings")}
    return {
        "params": np.asarray(results.params),
        "fixed": held(results),
        "smoothed": results.smoother_results is not None,
        "cov": results.cov_params_default,
        "cov_type": results.cov_type,
        "cov_notes": dict(results.cov_kwds),
        "rank": results._rank,
        "search": {name: {key: each[key] for key in each if not callable(each[key])} for name, each in search.items()},
    }


def results_with(model: MLEModel, estimates: dict[str, Any]) -> MLEResults:
    """The results of which ``estimates_of`` was taken, by one pass of the model's filter."""
    with model.fix_params(estimates["fixed"]) if estimates["fixed"] else nullcontext():
        run = model.smooth if estimates["smoothed"] else model.filter
        results = unwrapped(run(estimates["params"], includes_fixed=True, cov_type="none"))
    results.cov_params_default, results._rank = estimates["cov"], estimates["rank"]
    results.cov_type, results.cov_kwds = estimates["cov_type"], estimates["cov_notes"]
    if (search := estimates["search"])["mle_retvals"]:
        results.mle_retvals, results.mle_settings = search["mle_retvals"], search["mle_settings"]
        results.mlefit = Bunch(params=results.params, **search)
    return results


@cache
def statsmodels_attributes() -> frozenset[str]:
    """The names of the attributes that ``MLEModel`` gives a model."""
    return frozenset(vars(MLEModel(np.zeros(2), 1)))


@contextmanager
def missing_as_nan(results: MLEResults) -> Iterator[None]:
    """statsmodels gives a missing day a residual of zero, which its diagnostics would take at face value."""
    filtered = results.filter_results
    residuals = filtered.standardized_forecasts_error
    filtered._standardized_forecasts_error = np.where(np.isnan(results.model.endog.T), np.nan, residuals)
    try:
        yield
    finally:
        filtered._standardized_forecasts_error = residuals


class StateSpaceModel(MLEModel):
    """A subclass sets ``_results_classes``, and may override ``_check_names`` and ``_future_matrices``."""

    # The results, and the wrapper that labels their arrays.
    _results_classes: ClassVar[tuple[type, type]]
    # The keywords that made the model.
    options: dict[str, Any]

    def _check_names(self, names: Iterable[str]) -> None:
        """Refuse to fix what is no parameter."""
        super()._validate_can_fix_params(set(names))

    def _future_matrices(self, params: Floats, exog: Any, days: int) -> dict[str, Floats]:
        """The matrices that vary, on some days after the sample."""
        return {}

    def simulate(self, params: Any, nsimulations: int, *args: Any, rng: Any = None, **kwargs: Any) -> Any:
        seed = {} if rng is None else {"rng": rng}
        return super().simulate(params, nsimulations, *args, **seeded(kwargs | seed))

    simulate.__doc__ = MLEModel.simulate.__doc__

    def _get_init_kwds(self) -> dict[str, Any]:
        return dict(self.options)

    @property
    def _res_classes(self) -> dict[str, tuple[type, type]]:
        return {"fit": self._results_classes}

    def _validate_can_fix_params(self, param_names: Iterable[str]) -> None:
        self._check_names(param_names)

    def _get_extension_time_varying_matrices(
        self,
        params: Any,
        exog: Any,
        out_of_sample: int,
        extend_kwargs: Any = None,
        transformed: bool = True,
        includes_fixed: bool = False,
        **kwargs: Any,
    ) -> dict[str, Any]:
        params = self.handle_params(params, transformed=transformed, includes_fixed=includes_fixed)
        return self._future_matrices(params, exog, out_of_sample) | kwargs

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        # Unpickled, the compiled filters hold their own copies of the matrices, which ``update`` would miss.
        for name in ("_representations", "_statespaces", "_kalman_filters", "_kalman_smoothers", "_simulators"):
            getattr(self.ssm, name, {}).clear()
