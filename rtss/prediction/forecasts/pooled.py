"""The statistical forecast: how the file's own counts went on from like states, and how far off that was."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from rtss.epidemic.counts import Floats, Integers
from rtss.prediction.forecasts.predictors import (
    Predictors,
    Record,
    counting_variance,
    fading_mean,
    fading_sum,
    later,
    spread_at,
)
from rtss.prediction.forecasts.regression import Term, prior_prediction, rolling_predictions

# The variance of a period's change, beyond that of counting: a region's own, and the part that all share.
_OWN_VARIANCE, _SHARED_VARIANCE = 0.015, 0.01
# A change that is further than this many standard deviations from the prior's counts for less, as in Huber's loss.
_FAR = 2
# A slope takes so many totals to tell.
_FEWEST_TOTALS = 3
# Errors have Student's t distribution with 6 degrees of freedom, whose mean size this is.
_DEGREES, _MEAN_SIZE = 6, 0.9186
# Half-lives in periods: of a region's own recent errors, and of all regions' errors and the recent counts.
_OWN_MEMORY, _SHORT_MEMORY = 4, 2
# The relative variance of errors' sizes that regions share; and the most usual errors that a wild one counts as.
_SHARED_SIZE_VARIANCE, _WILDEST = 0.05, 6
_LEAST_ERROR = 0.02
# The last correction of the errors: its half-life in periods, and the share that stays with the regression.
_CORRECTION_MEMORY, _UNCORRECTED = 13, 0.3
# Errors of the past say less of levels never seen. This far above the record, in logs, they count for half.
_BEYOND_RECORD = 3
# A blend errs less than its parts do, so it needs only this share of the regression's own error.
_BLENDED_SHARE = 0.93
# The weight against the model's own paths: at most, and half of that after so many periods of one region.
_MOST_WEIGHT, _HALF_WEIGHT_PERIODS = 0.85, 16


@dataclass(frozen=True)
class PooledForecast:
    """One region's forecast of log(1 + total) in each period ahead, with the mean size of its error.

    ``record`` is the highest level so far, and ``weight`` what the forecast deserves against the model's own.
    """

    centre: Floats
    error: Floats
    record: float
    weight: float

    def after_gap(self, periods: float) -> PooledForecast:
        """The outlook where the last usable report lies so many periods before the origin: it looks further ahead."""
        wider = [spread_at(ahead + periods) / spread_at(ahead) for ahead in range(1, len(self.error) + 1)]
        return replace(self, error=self.error * wider)

    def quantiles(self, draws: int) -> Floats:
        """Evenly spaced quantiles, by draw and period."""
        levels = (np.arange(draws) + 0.5) / draws
        logs = np.maximum(self.centre + stdtrit(_DEGREES, levels)[:, None] * self.error / _MEAN_SIZE, 0)
        beyond = np.maximum(logs - np.maximum(self.centre, self.record), 0)
        return logs - beyond + _BEYOND_RECORD * np.log1p(beyond / _BEYOND_RECORD)


def pooled_outlooks(record: Record, origins: Integers, periods: int) -> list[PooledForecast]:
    """For each region, the outlook on the periods that follow its origin, from what was known at that origin."""
    predictors = Predictors(record)
    regions = np.arange(len(origins))
    reported = predictors.logs if record.reported is None else np.log1p(record.reported)
    centres, errors = np.empty((2, len(origins), periods))
    for ahead in range(1, periods + 1):
        centre = _past_forecasts(predictors, ahead)
        # Forecasts are judged on what is reported, backlogs and all.
        missed = np.where(_is_origin(predictors), np.abs(later(reported, ahead) - centre), np.nan)
        if ahead == 1:
            just_missed = later(missed, -1)
            own = fading_mean(just_missed, _OWN_MEMORY)
            shared = fading_mean(predictors.common(just_missed)[None], _SHORT_MEMORY) * predictors.alive
        error = _expected_errors(predictors, centre, missed, own, shared, ahead)
        # Past forecasts started from complete counts, and this one may not.
        error = _BLENDED_SHARE * np.sqrt(error**2 + record.doubt * 2 / np.pi)
        centres[:, ahead - 1], errors[:, ahead - 1] = centre[regions, origins], error[regions, origins]
    weights = _weights(predictors)[regions, origins]
    highest = np.maximum.accumulate(predictors.level, axis=1)[regions, origins]
    return [PooledForecast(*region) for region in zip(centres, errors, highest, weights, strict=True)]


def _is_origin(predictors: Predictors) -> np.ndarray:
    """The periods from which a forecast could have been made."""
    return ~np.isnan(predictors.logs) & (predictors.seen >= _FEWEST_TOTALS)


def _past_forecasts(predictors: Predictors, ahead: int) -> Floats:
    """The forecast of log(1 + total) that could have been made in each period."""
    terms, scale = predictors.terms(ahead), spread_at(ahead) ** 2
    change = np.where(_is_origin(predictors), later(predictors.logs, ahead) - predictors.level, np.nan)
    own, shared = _OWN_VARIANCE * scale + counting_variance(predictors.size), _SHARED_VARIANCE * scale
    discount = np.maximum(np.abs(change - prior_prediction(terms)) / np.sqrt(own + shared) / _FAR, 1)
    shared_discount = np.maximum(predictors.common(discount), 1)
    predicted = rolling_predictions(terms, change, own * discount, shared * shared_discount, ahead)
    return np.maximum(predictors.level + predicted, 0)


def _expected_errors(
    predictors: Predictors, centre: Floats, missed: Floats, own: Floats, shared: Floats, ahead: int
) -> Floats:
    """The mean size of each forecast's error, from a regression of the sizes of earlier ones at the same horizon."""
    spread = spread_at(ahead)
    size = (np.expm1(centre) + fading_sum(predictors.size, _SHORT_MEMORY)) / 2
    terms = [
        Term(predictors.alive * spread, 0.07, 0.04),
        Term(np.sqrt(size) / (size + 1), 0.5, 0.2),
        Term(own * np.sqrt(spread), 0.3, 0.15),
        Term(shared * np.sqrt(spread), 0.2, 0.15),
    ]
    usual = prior_prediction(terms) + _LEAST_ERROR
    shared_variance = _SHARED_SIZE_VARIANCE * predictors.common(usual) ** 2
    learned = rolling_predictions(terms, np.minimum(missed, _WILDEST * usual), usual**2, shared_variance, ahead)
    error = np.maximum(learned, usual / 4)
    # Reporting changes, so the errors that came to light lately have the last word.
    ratios = later(np.where(predictors.alive > 0.5, np.minimum(missed / error, _WILDEST), np.nan), -ahead)
    known = (~np.isnan(ratios)).sum(axis=0, keepdims=True)
    excess, worth = (
        fading_sum(sums / (known + 3), _CORRECTION_MEMORY) for sums in (np.nansum(ratios, axis=0) - known, known)
    )
    return error * (1 + excess / (worth + _UNCORRECTED / (1 - _UNCORRECTED)))


def _weights(predictors: Predictors) -> Floats:
    """Grows with the periods that had cases to learn from. Regions move together, so more of them add only a little."""
    regions = (predictors.alive * _is_origin(predictors)).sum(axis=0)
    evidence = np.cumsum(np.log2(1 + regions)) ** 2
    return _MOST_WEIGHT * evidence / (evidence + _HALF_WEIGHT_PERIODS**2) * (predictors.seen >= _FEWEST_TOTALS)
