"""The parameters of a whole panel's fit, whether its regions were pooled or fitted apart."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rtss.epidemic.panel import Panel
from rtss.errors import check_level
from rtss.inference.results import Results
from rtss.output.provenance import provenance
from rtss.runtime.parallel import Run


class PanelParameters(Results):
    """Indexed by term where one fit holds them all, and otherwise by region and term.

    The terms are those of the fits' parameter tables, which also show what was assumed, such as ``gamma``.
    """

    results: dict[str, Any]
    pooled: Any
    panel: Panel
    options: dict[str, Any]
    level: float
    run: Run

    def provenance(self, **more: Any) -> dict[str, str]:
        """The version, the options, with any more that the caller used, and checksums of the input.

        :meta private:
        """
        options = {"model": str(self.model), **self.options, "level": self.level, "seed": self.run.seed}
        return provenance(self.panel, options | more)

    @property
    def _fits(self) -> dict[str, Any]:  # type: ignore[override]
        return self.results

    @property
    def _common(self) -> Any:
        """The results that hold every parameter, if there is one such."""
        return next(iter(self.results.values())) if self.pooled is None and len(self.results) == 1 else self.pooled

    @property
    def _holders(self) -> list[Any]:
        return list(self.results.values()) if self._common is None else [self._common]

    def parameter_table(self, level: float = 0.95) -> pd.DataFrame:
        """The parameters with their standard errors and intervals, indexed as ``params`` is."""
        check_level(level)
        if self._common is not None:
            return self._common.parameter_table(level).rename_axis("term")
        tables = {region: results.parameter_table(level) for region, results in self.results.items()}
        return pd.concat(tables, names=["region", "term"])

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self.parameter_table()

    @property
    def params(self) -> pd.Series:
        """The parameters by term; by region and term where several regions were fitted apart."""
        return self._table["estimate"]

    @property
    def bse(self) -> pd.Series:
        """Standard errors; NaN for a parameter that was fixed."""
        return self._table["std_error"]

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the hypothesis that a parameter is zero."""
        if "p_value" in self._table:
            return self._table["p_value"]
        return self._by_region("pvalues", "term") if self._common is None else self._common.pvalues

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that miss with the probability ``alpha``: the lower end in column 0, and the upper in 1."""
        return self.parameter_table(1 - alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates, which is 0 between regions that were fitted apart."""
        return pd.DataFrame(self._cov_among(np.arange(len(self.params))), self.params.index, self.params.index)

    def _cov_among(self, places: np.ndarray) -> np.ndarray:
        chosen = self.params.index[places].to_frame(index=False)
        cov = np.zeros((len(places), len(places)))
        for region, rows in chosen.groupby("region") if self._common is None else [(None, chosen)]:
            block = (self._common if region is None else self.results[region]).cov_params()
            cov[np.ix_(rows.index, rows.index)] = block.reindex(index=rows["term"], columns=rows["term"])
        return cov

    @property
    def llf(self) -> float:
        """The log-likelihood of all regions."""
        return float(sum(fit.llf for fit in self._holders))

    @property
    def nobs(self) -> int:
        """The number of observations used, in all regions."""
        return int(sum(fit.nobs for fit in self._holders))

    @property
    def df_model(self) -> float:
        """The number of parameters that were estimated."""
        return sum(fit.df_model for fit in self._holders)

    @property
    def on_bounds(self) -> list[str]:
        """The common parameters whose estimate is on a limit of its range.

        :meta private:
        """
        return getattr(self._common, "on_bounds", [])

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of t and F: finite where standard errors are clustered."""
        return self._common.df_inference if isinstance(self._common, Results) else np.inf
