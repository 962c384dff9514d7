"""A model with a few positive parameters and a likelihood. From those it gets ``fit``, ``fix`` and pooling."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any, ClassVar

from rtss import options as o
from rtss.epidemic.panel import Panel
from rtss.inference.maximum import Maximum, maximise
from rtss.inference.parameters import Parameter
from rtss.models.base import RtModel
from rtss.models.fits import MaximumFit
from rtss.models.results import PanelFit
from rtss.runtime.parallel import Run, map_regions


class LikelihoodModel(RtModel):
    """A subclass sets ``parameters``, which are sought in logs, and supplies ``loglike`` and ``results``."""

    parameters: Sequence[Parameter]
    # The relative error at which the search stops.
    _tolerance: ClassVar[float] = 1e-4
    _pools_by_default: ClassVar[bool] = True
    # Whether ``loglike`` spends its time in kernels that release the GIL.
    _uses_threads: ClassVar[bool] = False
    _pooled_results: ClassVar[type[MaximumFit]] = MaximumFit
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

    def maximum(self, fix: Mapping[str, float] | None = None) -> Maximum:
        """The parameters that maximise the region's likelihood.

        :meta private:
        """
        return maximise(self.loglike, self.parameters, fix, tolerance=self._tolerance)

    @o.takes_options
    def fit(self, *, fix: o.Fix = None) -> Any:
        """Fit by maximum likelihood."""
        return _fit_at(self, fix)

    @classmethod
    def fit_panel(cls, panel: Panel, run: Run, *, pool: o.Pool = None, fix: o.Fix = None, **options: Any) -> PanelFit:
        """Fit every region. With ``pool``, the parameters maximise the likelihood summed over them.

        :meta private:
        """
        models, skipped = cls.for_regions(panel, run, **options)
        common = None
        if (cls._pools_by_default if pool is None else pool) and len(models) > 1:
            here = replace(run, progress=None, on_cluster=False, jobs=run.jobs if cls._uses_threads else 1)
            parameters = next(iter(models.values())).parameters
            common = maximise(partial(_summed_loglike, models, here), parameters, fix, tolerance=cls._tolerance)
            fix = common.values
        fits, failures = map_regions(partial(_fit_at, fix=fix), models, run, threads=cls._uses_threads)
        return PanelFit(fits, skipped | failures, cls._pooled_results(common, fits) if common and fits else None)


def _fit_at(model: LikelihoodModel, fix: Mapping[str, float] | None) -> Any:
    return model.results(model.maximum(fix))


def _summed_loglike(models: Mapping[str, LikelihoodModel], run: Run, params: Mapping[str, float]) -> float:
    return sum(map_regions(methodcaller("loglike", params), models, run, threads=True)[0].values())
