"""A policy's effect by the time since its adoption."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rtss.errors import DataError, OptionError, listing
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
    With a delay, the periods after adoption are dated by infection.
    """

    def __init__(self, adoption: Adoption, estimator: str, before: int, after: int, step: int) -> None:
        imputed, periods = estimator == "imputation", _periods(before, after, step)
        adoption = adoption.imputable() if imputed else adoption
        sample, lag, covariance = adoption.sample, adoption.specification.policy_lag, adoption.covariance
        self.policy, self.estimator, self._title = adoption.policy, estimator, f"Event study of {adoption.policy}"

        inside = {term: adoption.days.between(first, last) for term, first, last in periods.itertuples()}
        lags = adoption.exposure({term: inside[term] for term in periods.index[periods["last_day"] >= 0]})
        leads = sample.averaged(pd.DataFrame({term: inside[term] for term in periods.index[periods["last_day"] < 0]}))
        leads = leads.loc[:, leads.any()]
        reference = list(leads.columns[:1] if imputed else leads.columns[-1:])
        present = pd.concat([leads, lags], axis=1) > 0
        self.periods = periods.loc[present.columns].assign(
            rows=present.sum(),
            regions=present.groupby(level="region", observed=True).any().sum(),
            reference=present.columns.isin(reference),
        )

        text = "Days count from adoption" + " plus the policy lag" * bool(lag) + ". "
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
            earlier = later = Contrasts.of(adoption.regress(free.join(lags), np.ones(len(lags), bool)), covariance)
        rows, exposure = later.rows.loc[lags.columns], sample.weights @ lags
        rows.loc[AVERAGE] = exposure / exposure.sum() @ rows
        parts = [later.with_rows(rows)]
        self.pretrend_test: JointTest | None = None
        if earlier is not None and free.size:
            parts.insert(0, earlier.with_rows(earlier.rows.loc[free.columns]))
            clean = earlier.rows.reindex(leads.columns[periods.loc[leads.columns, "last_day"] < -lag], fill_value=0)
            if len(clean) > 1:
                self.pretrend_test = earlier.with_rows(clean.diff().iloc[1:]).joint_test()
            text += f" The test of pre-trends leaves out the periods within the lag of {lag} days." * bool(lag)
        informed = present[[term for part in parts for term in part.rows.index if term != AVERAGE]]
        super().__init__(adoption, parts, informed, adoption.described(text))

    def plot(self, ax: Axes | None = None, *, level: float = 0.95, scale: str = "growth") -> Axes:
        """Draw the effect by period, on the scale ``growth``, ``week`` or ``r``."""
        from rtss.output.policy_plots import plot_event_study

        column = self.as_column("", level, scale)
        caption = f"{self.estimator.capitalize()} estimator; {level:.0%} intervals, {self._covariance.kind}."
        caption += f" Test of pre-trends: {self.pretrend_test or 'none is possible'}."
        caption += f" R rests on the {self._link}." * (scale == "r")
        title = self.policy + " (simulated)" * column.simulated
        return plot_event_study(self.periods.join(column.table), ax, unit=column.unit, title=title, caption=caption)

    def _own_facts(self) -> Mapping[str, str]:
        return {
            "Event study of": self.policy,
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
