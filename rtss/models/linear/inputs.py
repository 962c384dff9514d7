"""What users hand to a linear model: counts, regressors, and more of both for later days."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rtss import options as o
from rtss.covariates.regressors import initial_regressors, regressors, spread
from rtss.epidemic.counts import from_new
from rtss.epidemic.delays import as_delay
from rtss.epidemic.panel import Panel, as_panel, region_days
from rtss.errors import DataError, FitError, OptionError, listing
from rtss.runtime.arrays import Floats

_DAY = pd.Timedelta(days=1)


def one_region(data: Panel | pd.Series) -> Panel:
    """The data as a panel, which must have one region."""
    panel = as_panel(data)
    if not region_days(panel)["in_sample"].any():
        raise FitError("No day is in the sample. Choose an earlier start, or a lower threshold for it.")
    return panel


def sample_dates(panel: Panel) -> pd.DatetimeIndex:
    days = region_days(panel)
    return days.index[int(days["in_sample"].argmax()) :]


class LinearTerms(o.Terms, total=False):
    """The options that shift Rt. For one region, covariates may be values by date and initial ones by name."""

    initial_covariates: o.InitialCovariates


class GrowthOptions(o.GrowthRegression, LinearTerms):
    """What the growth and the long-difference model both take."""


def evaluate_terms(
    panel: Panel, covariates: Any = (), initial_covariates: Any = (), **terms: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The regressors by region and date, and the initial ones by region."""
    valued, named = isinstance(covariates, pd.DataFrame), isinstance(initial_covariates, Mapping)
    if len(panel.regions) > 1 and (valued or named):
        raise OptionError("Covariates given as values suit one region. For several, name columns of the panel.")
    exog = regressors(panel, covariates=() if valued else covariates, **terms)
    if valued:
        values = _numbers(covariates).reindex(exog.index.get_level_values("date")).set_axis(exog.index)
        exog = pd.concat([exog, spread(values, as_delay(terms.get("delay", 0)).pmf)], axis=1)
    if named or not len(initial_covariates):
        return exog, pd.DataFrame(dict(initial_covariates), pd.Index(panel.regions, name="region"), dtype=float)
    return exog, initial_regressors(panel, initial_covariates)


def _numbers(covariates: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(covariates.index, pd.DatetimeIndex) or covariates.index.has_duplicates:
        raise DataError("A table of covariates needs one row for each date. Set its index with pandas.to_datetime.")
    try:
        return covariates.astype(float).rename(columns=str).replace([np.inf, -np.inf], np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"A table of covariates must hold only numbers ({error}).") from error


def exog_values(exog: Any, names: Sequence[str], dates: pd.DatetimeIndex) -> Floats:
    """Users' values of the regressors on some days: an array, or a table that is matched by name and date."""
    if not names:
        raise OptionError("exog is given, but the model has no policies or covariates. Leave it out.")
    mend = f"Give {listing(names)} for each day from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}."
    if isinstance(exog, pd.DataFrame) and all(isinstance(name, str) for name in exog.columns):
        exog = exog.reindex(columns=names)
    if isinstance(exog, pd.DataFrame | pd.Series) and isinstance(exog.index, pd.DatetimeIndex):
        exog = exog.reindex(dates)
    values = np.asarray(exog, dtype=float)
    if values.ndim == 1 and 1 in (len(names), len(dates)):
        values = values.reshape(-1, len(names)) if values.size % len(names) == 0 else values
    if values.shape != (len(dates), len(names)) or not np.isfinite(values).all():
        raise DataError(f"exog lacks some values, or has the wrong shape. {mend}")
    return values


def appended(panel: Panel, more: Any) -> Panel:
    """A region with later days: a panel's, a dated Series of new counts, or counts for the very next days."""
    region, old = panel.regions[0], region_days(panel)
    last = old.index[-1]
    if isinstance(more, Panel):
        more = more if len(more.regions) == 1 else more.select(only=region)
        new, columns = region_days(more), more.columns.droplevel("region")
        first = sample_dates(more)[0]
    else:
        if not isinstance(more, pd.Series) or isinstance(more.index, pd.RangeIndex):
            more = pd.Series(np.ravel(more), pd.date_range(last + _DAY, periods=np.size(more)))
        new, columns = region_days(as_panel(more)), pd.DataFrame()
        first = new.index[0] if len(more) == 1 else new.index[new["covers"] > 0][0]
        if old["covers"].iloc[-1] == 7 and len(more) == 1 and (first - last).days % 7 == 0:
            cases, covers = from_new(np.append(np.full(6, np.nan), new["cases"]), 7)
            new = pd.DataFrame({"cases": cases, "covers": covers}, pd.date_range(end=first, periods=7))
    if first <= last:
        raise DataError(
            f"The new counts start on {first:%Y-%m-%d}, but the data already run to {last:%Y-%m-%d}. "
            "Give only later days, or use apply for a whole new series."
        )
    dates = pd.date_range(last + _DAY, new.index[-1])
    new = new.reindex(dates).fillna({"covers": 1}).astype({"covers": np.int64}).assign(in_sample=True)
    index = pd.MultiIndex.from_product([[region], old.index.append(dates)], names=["region", "date"])
    earlier = panel.columns.droplevel("region")
    columns = pd.concat([earlier, columns.loc[last + _DAY :]]) if len(columns.columns) else earlier
    return replace(
        panel,
        counts=pd.concat([old, new[old.columns]]).set_axis(index),
        columns=columns.reindex(index.levels[1]).set_axis(index),
    )
