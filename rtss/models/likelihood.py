"""A model with a few positive parameters and a likelihood. From those it gets ``fit``, ``fix`` and pooling."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from rtss import options as o
from rtss.epidemic.panel import Note, Panel
from rtss.errors import OptionError, listing
from rtss.inference.maximum import Maximum, maximise
from rtss.inference.parameters import Parameter, check_fixed
from rtss.models.base import RtModel
from rtss.models.fits import MaximumFit
from rtss.models.results import PanelFit
from rtss.runtime.parallel import Run, map_regions

# statsmodels' hooks that have no part in these fits.
_UNUSED_HOOKS = {"update", "transform_params", "untransform_params", "start_params", "param_names", "loglikeobs"}


class LikelihoodModel(RtModel):
    """A subclass sets ``parameters``, which are sought in logs, and supplies ``loglike`` and ``results``."""

    parameters: Sequence[Parameter]
    # The relative error at which the search stops.
    _tolerance: ClassVar[float] = 1e-4
    _pools_by_default: ClassVar[bool] = True
    # Whether ``loglike`` spends its time in kernels that release the GIL.
    _uses_threads: ClassVar[bool] = False
    _pooled_results: ClassVar[type[MaximumFit]] = MaximumFit
    _fixed: Mapping[str, float] = {}
    endog_names = "cases"

    @abstractmethod
    def loglike(self, params: Mapping[str, float]) -> float:
        """The log-likelihood of the region at these parameters."""

    @abstractmethod
    def results(self, maximum: Maximum) -> Any:
        """The region's ``RegionFit`` at these parameters.

        :meta private:
        """

    @property
    def exog_names(self) -> list[str]:
        """The parameters' names, under the name at which statsmodels' tables look for them."""
        return [parameter.name for parameter in self.parameters]

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters of the likelihood."""
        return [parameter.name for parameter in self.parameters]

    def named_params(self, params: Any) -> dict[str, float]:
        """The likelihood's parameters, from values by name or in order. Those that are held may be left out.

        :meta private:
        """
        names = self.param_names
        if not (isinstance(params, Mapping) or (isinstance(params, pd.Series) and params.index.dtype.kind != "i")):
            values, free = np.ravel(params).tolist(), [name for name in names if name not in self._fixed]
            order = next((each for each in (free, names, self.exog_names) if len(each) == len(values)), None)
            if order is None:
                raise OptionError(f"There are {len(values)} parameters. Give these: {listing(names)}.")
            params = dict(zip(order, values, strict=True))
        coefficients = set(self.exog_names) - set(names)
        given = {name: value for name, value in params.items() if name not in coefficients}
        # A search in logs may end above a limit by a rounding error.
        for each in self.parameters:
            if isinstance(value := given.get(each.name), float) and math.isclose(value, each.bounds[1]):
                given[each.name] = each.bounds[1]
        found = check_fixed(self.parameters, given) | dict(self._fixed)
        if lacking := [name for name in names if name not in found]:
            raise OptionError(f"No value is given for {listing(lacking)}. Give these: {listing(names)}.")
        return {name: found[name] for name in names}

    @contextmanager
    def fix_params(self, params: Mapping[str, float]) -> Iterator[None]:
        """Hold parameters at given values within a ``with`` block, as in statsmodels."""
        before, self._fixed = self._fixed, {**self._fixed, **check_fixed(self.parameters, params)}
        try:
            yield
        finally:
            self._fixed = before

    def smooth(self, params: Any) -> Any:
        """The results at given parameters, by name or in the order of ``param_names``, with no search."""
        free = [each for each in self.parameters if each.name not in self._fixed]
        return self.results(Maximum(self.loglike, free, self.named_params(params)))

    def filter(self, params: Any) -> Any:
        """The same as ``smooth``: the results hold the filtered values beside the smoothed ones."""
        return self.smooth(params)

    def longer(self, endog: Any, exog: Any = None) -> Self:
        """The model with later days, which ``append`` describes.

        :meta private:
        """
        from rtss.models.linear.inputs import appended

        if (panel := self.given_panel()) is None:
            raise OptionError("An earlier release pickled this fit without its data. Fit the longer data anew.")
        return self.clone(appended(panel, endog), **({} if exog is None else {"exog": exog}))

    def maximum(self, fix: Mapping[str, float] | None = None) -> Maximum:
        """The parameters that maximise the region's likelihood.

        :meta private:
        """
        return maximise(self.loglike, self.parameters, fix, tolerance=self._tolerance)

    def results_of(self, maximum: Maximum) -> Any:
        """As ``results``, but through a subclass's own ``smooth``, as statsmodels' ``fit`` goes.

        :meta private:
        """
        if "smooth" not in self._over_a_named_model():
            return self.results(maximum)
        results = self.smooth(maximum.values)
        results.maximum = replace(maximum, values=results.maximum.values)
        return results

    @classmethod
    def _over_a_named_model(cls) -> set[str]:
        """What a subclass of one of the package's models defines. A model that is all the user's may use any name."""
        ours = next(base for base in cls.__mro__ if base.__module__.startswith("rtss."))
        return cls.own_members() if "model_name" in vars(ours) else set()

    @classmethod
    def _check_overrides(cls) -> None:
        if unused := sorted(cls._over_a_named_model() & _UNUSED_HOOKS):
            raise OptionError(
                f"{cls.__name__} defines {listing(unused)}, but its parent is no MLEModel, and its fit would "
                "ignore that. Override loglike, or change the list that is its attribute parameters."
            )

    @o.takes_options
    def fit(self, *, fix: o.Fix = None) -> Any:
        """Fit by maximum likelihood."""
        self._check_overrides()
        return _fit_at(self, {**self._fixed, **dict({} if fix is None else fix)})

    @classmethod
    def fit_panel(cls, panel: Panel, run: Run, *, pool: o.Pool = None, fix: o.Fix = None, **options: Any) -> PanelFit:
        """Fit every region. With ``pool``, the parameters maximise the likelihood summed over them.

        :meta private:
        """
        cls._check_overrides()
        if own := sorted(cls.own_members() & {"fit", "maximum"}):
            if pool and len(panel.regions) > 1:
                raise OptionError(
                    f"{cls.__name__} overrides {listing(own)}, but a pooled fit maximises the sum of loglike and would "
                    "ignore that. Leave out pool, or override loglike instead."
                )
            notes = [Note(f"{cls.__name__} overrides {listing(own)}, so each region has parameters of its own.")]
            fit = cls.fit_apart(panel, run, options | ({} if fix is None else {"fix": fix}))
            return replace(fit, notes=notes * (pool is None and cls._pools_by_default and len(panel.regions) > 1))
        models, skipped = cls.for_regions(panel, run, **options)
        common = None
        if (cls._pools_by_default if pool is None else pool) and len(models) > 1:
            here = replace(run, progress=None, on_cluster=False, jobs=run.jobs if cls._uses_threads else 1)
            parameters = next(iter(models.values())).parameters
            common = maximise(partial(_summed_loglike, models, here), parameters, fix, tolerance=cls._tolerance)
        task = partial(_fit_at, fix=common.values if common else fix)
        fits, failures = map_regions(task, models, run, threads=cls._uses_threads)
        for each in fits.values() if common else ():
            each.fixed_params = list(check_fixed(each.model.parameters, fix))
        return PanelFit(fits, skipped | failures, cls._pooled_results(common, fits) if common and fits else None)


def _fit_at(model: LikelihoodModel, fix: Mapping[str, float] | None) -> Any:
    return model.results_of(model.maximum(fix))


def _summed_loglike(models: Mapping[str, LikelihoodModel], run: Run, params: Mapping[str, float]) -> float:
    return sum(map_regions(methodcaller("loglike", params), models, run, threads=True)[0].values())
