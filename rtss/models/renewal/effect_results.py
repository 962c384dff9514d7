"""The effects of policies and covariates on log Rt, as a fit of the renewal model offers them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rtss.epidemic.counts import Floats
from rtss.errors import OptionError, check_level
from rtss.inference.checks import Checks
from rtss.inference.common_effects import Effects
from rtss.inference.results import Results
from rtss.output.summary import Summary

NO_EFFECTS = Effects((), np.zeros(0), np.zeros((0, 0)))


class EffectsFit(Results):
    """Effects on log Rt: those of one region, or those that are common to several.

    Attributes
    ----------
    checks : Checks
        What the checks of the design found.
    """

    effect_unit = "log R"

    def __init__(self, effects: Effects, regions: Mapping[str, Any], checks: Checks | None) -> None:
        self._effects, self._fits, self.checks = effects, regions, checks

    @property
    def params(self) -> pd.Series:
        """The change in log Rt for one unit of each policy or covariate."""
        return pd.Series(self._effects.mean, pd.Index(self._effects.terms, name="term"))

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the effects."""
        return pd.DataFrame(self._effects.cov, self.params.index, self.params.index)

    @property
    def df_inference(self) -> float:
        return self._effects.degrees

    @property
    def _degrees(self) -> Floats:
        own = np.broadcast_to(self._effects.term_degrees, len(self._effects.terms))
        return np.append(own, np.full(len(self.params) - len(own), np.inf))

    @property
    def cov_type(self) -> str:
        """``jackknife`` where the errors are clustered, and otherwise ``classical``."""
        return "classical" if self._effects.clusters is None else "jackknife"

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that miss with probability ``alpha``, within the bounds of any prior: the columns 0 and 1."""
        ends = super().conf_int(alpha)
        for term, prior in self._effects.priors.items():
            ends.loc[term] = ends.loc[term].clip(prior.lower, prior.upper)
        return ends

    def region_effects(self, level: float = 0.95) -> pd.DataFrame:
        """By term and region, the effects that are ``varying``: ``estimate, std_error, lower, upper``."""
        check_level(level)
        if not self._effects.regions:
            raise OptionError("All regions have the same effects. Let one differ with --varying TERM.")
        rows = {
            (term, name): (mean[at], np.sqrt(cov[at, at]))
            for at, term in enumerate(self._effects.terms)
            for name, (mean, cov) in self._effects.regions.items()
            if term in self._effects.spreads
        }
        table = pd.DataFrame(rows, ["estimate", "std_error"]).T.rename_axis(["term", "region"])
        reach = ndtri((1 + level) / 2) * table["std_error"]
        return table.assign(lower=table["estimate"] - reach, upper=table["estimate"] + reach)

    @property
    def for_replay(self) -> dict[str, Any]:
        """What a counterfactual takes from the fit besides the common effects.

        :meta private:
        """
        fits: Mapping[str, Any] = self._fits or {self._region.name: self}  # type: ignore[attr-defined]
        own = {name: self._effects.of_region(name).mean - self._effects.mean for name in fits}
        infections = pd.concat({name: fit.infections() for name, fit in fits.items()}, names=["region"])
        return {"infections": infections, "deviations": pd.DataFrame(own, self._effects.terms).T}

    @property
    def method_notes(self) -> list[str]:
        """What a table's reader must know of the effects.

        :meta private:
        """
        notes = [f"The prior of {term} is {prior.text}." for term, prior in self._effects.priors.items()]
        text = "The effect of {} is the mean of the regions' own, whose sd is {:.2g} (95% interval {:.2g} to {:.2g})."
        return notes + [text.format(term, *spread) for term, spread in self._effects.spreads.items()]

    def percent_changes(self, level: float = 0.95) -> pd.DataFrame:
        """By policy or covariate: the percentage by which one unit changes Rt, with its interval."""
        table = self.parameter_table(level)
        return 100 * np.expm1(table.loc[list(self._effects.terms), ["estimate", "lower", "upper"]])

    @property
    def doubts(self) -> list[str]:
        own = [] if self._effects.converged else ["The effects did not converge. Leave out terms that move together."]
        return [*own, *(self.checks.doubts if self.checks else ())]

    @property
    def notes(self) -> list[str]:
        """What a user should know of this fit, with each effect as a percentage."""
        notes = self.doubts
        for term, change in self.percent_changes().iterrows():
            interval = (
                "fixed" if np.isnan(change["lower"]) else "95% interval {lower:+.3g}% to {upper:+.3g}%".format(**change)
            )
            notes.append(f"One unit of {term} changes Rt by {change['estimate']:+.3g}% ({interval}).")
        return list(dict.fromkeys([*notes, *self.method_notes, *(self.checks.notes if self.checks else ())]))

    def summary(self) -> Summary:
        """The effects, on log Rt and as percentages."""
        clusters = self._effects.clusters
        errors = "the model's" if clusters is None else f"clustered by {clusters.name} (jackknife)"
        facts = {"Regions": len(self._fits), "Log-likelihood": f"{self.llf:,.1f}", "Standard errors": errors}
        return Summary(
            "Renewal model: common effects on log Rt", facts, self.parameter_table(), [*self.notes, self.assumptions]
        )
