"""A policy's effect by the time since it was adopted or lifted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rtss.errors import DataError, OptionError, listing
from rtss.inference.checks import SIZE, Finding
from rtss.policy.adoption import AVERAGE, Adoption
from rtss.policy.reporting import RegressionResults
from rtss.policy.uncertainty import Contrasts, JointTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class EventStudy(RegressionResults):
    """The results of ``PolicyResults.event_study``: changes in the daily growth rate, by period and on average.

    Attributes
    ----------
    policy, estimator : str
        As they were asked for.
    periods : DataFrame
        By term, each period's ``first_day`` and ``last_day`` since adoption (infinite at the ends), its ``rows``
        and ``regions``, and whether it is the ``reference`` from which the leads are measured.
    pretrend_test : JointTest or None
        The F test that the periods before adoption do not differ; None if there are fewer than two. Days within
        the policy lag are not before adoption, and the policy may begin to show in them.

    Notes
    -----
    The imputation estimator, which is that of Borusyak, Jaravel and Spiess, fits the effects and controls to the
    rows before adoption and of regions that never adopt, and averages how far the other rows lie from their
    predictions. Its leads come from a regression on the untreated rows alone, so that effects cannot leak into them.
    Every spell of a policy counts, and its days count from that spell's start.

    With a delay, a day's reports mix infections of many days. They go to the period that holds the mean time since
    adoption of those that were under the policy, in proportion to their share. That is exact for an effect that is
    constant or changes steadily, and blurs a sudden change by the delay's sd. Undoing the delay would make the periods
    swing against one another.
    """

    def __init__(self, adoption: Adoption, estimator: str | None, before: int, after: int, step: int) -> None:
        counts, periods = adoption.sample.levels is not None, _periods(before, after, step)
        if counts and estimator == "imputation":
            raise OptionError("An event study of counts has only the two-way estimator. Leave out --estimator.")
        self.policy, self.estimator = adoption.policy, estimator or ("two-way" if counts else "imputation")
        imputed, event = self.estimator == "imputation", adoption.event
        adoption = adoption.imputable() if imputed else adoption
        sample, lag, covariance = adoption.sample, adoption.specification.policy_lag, adoption.covariance
        self._event, self._title = event, f"Event study of {'the lifting of ' * adoption.lifting}{adoption.policy}"

        exposure, ahead = adoption.exposure, periods["last_day"] < 0
        since = (adoption.reported(adoption.dose * adoption.days.fillna(0)) / exposure + 1e-6).round()
        until = adoption.days.where(exposure == 0)
        lags = adoption.divided({term: since.between(*ends) for term, *ends in periods[~ahead].itertuples()})
        leads = pd.DataFrame({term: until.between(*ends) for term, *ends in periods[ahead].itertuples()}, dtype=float)
        leads = leads.loc[:, sample.averaged(leads).any()]
        reference = list(leads.columns[:1] if imputed else leads.columns[-1:])
        present = sample.averaged(leads.join(lags)) > 0
        self.periods = periods.loc[present.columns].assign(
            rows=present.sum(),
            regions=present.groupby(level="region", observed=True).any().sum(),
            reference=present.columns.isin(reference),
        )

        text = f"Days count from {event}" + " plus the policy lag" * bool(lag) + ". "
        free = leads.drop(columns=reference)
        earlier = None
        if imputed:
            text += f"Imputed effects are relative to all untreated days, and leads to {listing(reference)}."
            later = Contrasts.of(adoption.impute(lags), covariance)
            try:
                earlier = Contrasts.of(adoption.regress(free, adoption.untreated), covariance) if free.size else None
            except DataError:
                text += " The untreated rows cannot tell the leads from the effects: ask for fewer."
        else:
            text += f"Two-way effects are relative to {listing(reference)}, and assume one path for all adopters."
            earlier = later = Contrasts.of(adoption.regress(free.join(lags), np.ones(len(present), bool)), covariance)
        rows, shares = later.rows.loc[lags.columns], sample.weights @ sample.averaged(lags)
        rows.loc[AVERAGE] = shares / shares.sum() @ rows
        parts = [later.with_rows(rows)]
        self.pretrend_test: JointTest | None = None
        if earlier is not None and free.size:
            parts.insert(0, earlier.with_rows(earlier.rows.loc[free.columns]))
            clean = earlier.rows.reindex(leads.columns[periods.loc[leads.columns, "last_day"] < -lag], fill_value=0)
            if len(clean) > 1:
                self.pretrend_test = earlier.with_rows(clean.diff().iloc[1:]).joint_test()
            text += f" The test of pre-trends leaves out the periods within the lag of {lag} days." * bool(lag)
        present[AVERAGE] = present[lags.columns].any(axis=1)
        informed = present[[term for part in parts for term in part.rows.index]]
        checks = replace(adoption.checks, findings=[*adoption.checks.findings, self._pretrend_check()])
        super().__init__(replace(adoption, checks=checks), parts, informed, adoption.described(text))

    def _pretrend_check(self) -> Finding:
        test = self.pretrend_test
        if test is None or np.isnan(test.p_value):
            return Finding("pre-trends", None, f"Pre-trend check: {test or 'too few periods to test'}.", self.policy)
        text = f"Pre-trend check passed: the periods before {self._event} do not clearly differ ({test})."
        if test.p_value < SIZE:
            text = (
                f"Pre-trend check failed: the periods before the {self._event} of {self.policy} differ ({test}). These "
                "regions were already on another path, or people acted ahead of the date."
            )
        return Finding("pre-trends", test.p_value >= SIZE, text, self.policy, test.p_value)

    def plot(self, ax: Axes | None = None, *, level: float = 0.95, scale: str = "growth") -> Axes:
        """Draw the effect by period, on the scale ``growth``, ``week`` or ``r``."""
        from rtss.output.policy_plots import plot_event_study

        column = self.as_column("", level, scale)
        caption = f"{self.estimator.capitalize()} estimator; {level:.0%} intervals, {self._covariance.kind}."
        caption += f" Test of pre-trends: {self.pretrend_test or 'none is possible'}."
        caption += f" R rests on the {self._link}." * (scale == "r")
        title = self.policy + " (simulated)" * column.simulated
        table = self.periods.join(column.table)
        return plot_event_study(table, ax, event=self._event, unit=column.unit, title=title, caption=caption)

    def _own_facts(self) -> Mapping[str, str]:
        return {
            "Event study of": self.policy + " (lifting)" * (self._event == "lifting"),
            "Estimator": self.estimator.capitalize(),
            "Test of pre-trends (p)": self.pretrend_test.brief if self.pretrend_test else "n/a",
        }


def _periods(before: int, after: int, step: int) -> pd.DataFrame:
    whole = all(isinstance(days, Integral) and 0 < days <= 3650 for days in (before, after, step))
    if not whole or before % step or after % step:
        raise OptionError(
            f"before is {before}, after is {after} and step is {step}. Give whole days above 0, with before and "
            "after multiples of the step, such as 21, 28 and 7."
        )
    firsts = range(-before, after, step)
    spans = {f"days {day} to {day + step - 1}" if step > 1 else f"day {day}": (day, day + step - 1) for day in firsts}
    rows = {
        f"day {-before - 1} and earlier": (-np.inf, -before - 1),
        **spans,
        f"day {after} and later": (after, np.inf),
    }
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="term"), ["first_day", "last_day"])
