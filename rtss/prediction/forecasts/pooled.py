"""The statistical forecast: how the file's own counts went on from like states, and how far off that was."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from rtss.epidemic.counts import Floats, Integers
from rtss.prediction.forecasts.predictors import (
    OWN_TREND,
    Predictors,
    Record,
    counting_variance,
    fading_mean,
    fading_sum,
    later,
    spread_at,
)
from rtss.prediction.forecasts.regression import Term, prediction, rolling_coefficients

# The variance of a period's change, beyond that of counting: a region's own, and the part that all share.
_OWN_VARIANCE, _SHARED_VARIANCE = 0.025, 0.007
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
# Counts overshoot a forecast by smaller factors than they fall short of it.
_SKEW = 0.1
# Errors of the past say less of levels never seen. This far above the record, in logs, they count for half.
_BEYOND_RECORD = 3
# The mean introductions in a period, while any region has cases. The least keeps the 99% quantile above 0.
_FEWEST_INTRODUCTIONS, _MOST_INTRODUCTIONS = 0.02, 1
# The correlation of two regions' errors before any is seen, and the periods of errors that this is worth.
_CORRELATION, _CORRELATION_PERIODS = 0.4, 8
# The regression weighs as much as the model's own paths after so many periods of one region.
_HALF_WEIGHT_PERIODS = 16
# A model sees the days that weekly totals hide, so with daily reports the regression keeps this share of its weight.
_WEIGHT_BY_DAY = 0.6


@dataclass(frozen=True)
class PooledForecast:
    """One region's forecast of log(1 + total) in each period ahead, with the mean size of its error.

    ``record`` is the highest level so far, and ``weight`` what the forecast deserves against the model's own.
    ``introductions`` is the mean of the cases that may come from outside, and ``correlation`` that of two regions'
    errors. ``causes`` add up to the change from the last total.
    """

    centre: Floats
    error: Floats
    record: float
    weight: float
    introductions: Floats | float = 0.0
    correlation: float = _CORRELATION
    causes: Mapping[str, Floats] = field(default_factory=dict)

    def for_reports_of(self, days: int) -> PooledForecast:
        """With the weight that it deserves where a report covers so many days."""
        return replace(self, weight=self.weight * _WEIGHT_BY_DAY) if days < 7 else self

    def after_gap(self, periods: float) -> PooledForecast:
        """The forecast where the last usable report lies so many periods before the origin: it looks further ahead."""
        wider = [spread_at(ahead + periods) / spread_at(ahead) for ahead in range(1, len(self.error) + 1)]
        return replace(self, error=self.error * wider)

    def quantiles(self, draws: int) -> Floats:
        """Evenly spaced quantiles, by draw and period."""
        levels = (np.arange(draws) + 0.5) / draws
        scores = stdtrit(_DEGREES, levels) / _MEAN_SIZE
        scores = np.where(scores > 0, -np.expm1(-_SKEW * scores) / _SKEW, scores)
        logs = np.maximum(self.centre + scores[:, None] * self.error, 0)
        beyond = np.maximum(logs - np.maximum(self.centre, self.record), 0)
        return logs - beyond + _BEYOND_RECORD * np.log1p(beyond / _BEYOND_RECORD)

    def least(self, draws: int) -> Floats:
        """The same quantiles of the introductions alone, which are geometric."""
        means, levels = np.broadcast_to(self.introductions, self.centre.shape), (np.arange(draws) + 0.5) / draws
        return np.floor(-np.log1p(-levels)[:, None] / np.log1p(1 / (means + 1e-12)))


def pooled_forecasts(record: Record, origins: Integers, periods: int) -> list[PooledForecast]:
    """For each region, the forecast of the periods that follow its origin, from what was known at that origin."""
    predictors, now = Predictors(record), (np.arange(len(origins)), origins)
    centres, errors, introductions = np.empty((3, len(origins), periods))
    causes: dict[str, Floats] = defaultdict(lambda: np.zeros(centres.shape))
    correlations = []
    for at, horizon in enumerate(_by_horizon(record, predictors, periods)):
        centres[:, at], errors[:, at], introductions[:, at] = (values[now] for values in horizon[:3])
        correlations.append(_correlation(horizon.scores, predictors.size))
        for cause, part in horizon.causes.items():
            causes[cause][:, at] = part[now]
    causes[OWN_TREND] += np.nan_to_num(predictors.level - predictors.logs)[now][:, None]
    weights = _weights(predictors)[now]
    highest = np.maximum.accumulate(predictors.level, axis=1)[now]
    return [
        PooledForecast(*region, float(np.mean(correlations)), {cause: part[row] for cause, part in causes.items()})
        for row, region in enumerate(zip(centres, errors, highest, weights, introductions, strict=True))
    ]


class _Horizon(NamedTuple):
    """Every past forecast of one horizon, by region and period. ``scores`` are its errors over their expected size."""

    centre: Floats
    error: Floats
    introductions: Floats
    causes: dict[str, Floats]
    scores: Floats


def _by_horizon(record: Record, predictors: Predictors, periods: int) -> Iterator[_Horizon]:
    reported = predictors.logs if record.reported is None else np.log1p(record.reported)
    for ahead in range(1, periods + 1):
        centre, causes = _past_forecasts(predictors, ahead)
        # Forecasts are judged on what is reported, backlogs and all.
        signed = np.where(_is_origin(predictors), later(reported, ahead) - centre, np.nan)
        missed = np.abs(signed)
        if ahead == 1:
            just_missed = later(missed, -1)
            own = fading_mean(just_missed, _OWN_MEMORY)
            shared = fading_mean(predictors.common(just_missed)[None], _SHORT_MEMORY) * predictors.alive
        introductions = _introductions(record, centre)
        error = _expected_errors(predictors, centre, introductions, missed, own, shared, ahead)
        # Past forecasts started from complete counts, and this one may not.
        error = np.sqrt(error**2 + record.variance * 2 / np.pi)
        yield _Horizon(centre, error, introductions, causes, signed / error)


def _is_origin(predictors: Predictors) -> np.ndarray:
    """The periods from which a forecast could have been made."""
    return ~np.isnan(predictors.logs) & (predictors.seen >= _FEWEST_TOTALS)


def _past_forecasts(predictors: Predictors, ahead: int) -> tuple[Floats, dict[str, Floats]]:
    """The forecast of log(1 + total) that could have been made in each period, and what each cause adds to it."""
    terms, scale = predictors.terms(ahead), spread_at(ahead) ** 2
    change = np.where(_is_origin(predictors), later(predictors.logs, ahead) - predictors.level, np.nan)
    own, shared = _OWN_VARIANCE * scale + counting_variance(predictors.size), _SHARED_VARIANCE * scale
    discount = np.maximum(np.abs(change - prediction(terms)) / np.sqrt(own + shared) / _FAR, 1)
    shared_discount = np.maximum(predictors.common(discount), 1)
    coefficients = rolling_coefficients(terms, change, own * discount, shared * shared_discount, ahead)
    causes: dict[str, Floats] = defaultdict(lambda: np.zeros(change.shape))
    for term, coefficient in zip(terms, coefficients, strict=True):
        causes[term.cause] += coefficient * term.values
    return np.maximum(predictors.level + sum(causes.values()), 0), causes


def _expected_errors(
    predictors: Predictors,
    centre: Floats,
    introductions: Floats,
    missed: Floats,
    own: Floats,
    shared: Floats,
    ahead: int,
) -> Floats:
    """The mean size of each forecast's error, from a regression of the sizes of earlier ones at the same horizon."""
    spread = spread_at(ahead)
    size = (np.expm1(centre) + fading_sum(predictors.size, _SHORT_MEMORY)) / 2
    terms = [
        Term(predictors.alive * spread, 0.05, 0.04),
        Term((1 - predictors.alive) * np.sqrt(introductions), 0.4, 0.2),
        Term(np.abs(centre - predictors.level), 0.1, 0.1),
        Term(np.sqrt(size) / (size + 1), 0.5, 0.2),
        Term(own * np.sqrt(spread), 0.3, 0.15),
        Term(shared * np.sqrt(spread), 0.2, 0.15),
    ]
    usual = prediction(terms) + _LEAST_ERROR
    shared_variance = _SHARED_SIZE_VARIANCE * predictors.common(usual) ** 2
    learned = rolling_coefficients(terms, np.minimum(missed, _WILDEST * usual), usual**2, shared_variance, ahead)
    return np.maximum(prediction(terms, learned), usual / 4)


def _introductions(record: Record, centre: Floats) -> Floats:
    """The mean of the cases that may come to a region from outside it, even after a run of zeros.

    Its cases for each of the other regions' have an exponential prior, whose mean is the ratio so far. Every case
    that the others have had since its own last one then counts against it.
    """
    counts = np.nan_to_num(record.totals if record.reported is None else record.reported)
    own, periods = counts.cumsum(axis=1), np.arange(counts.shape[1])
    others = own.sum(axis=0) - own
    last_case = np.maximum.accumulate(np.where(counts > 0, periods, 0), axis=1)
    since = others - np.take_along_axis(others, last_case, axis=1)
    ahead = np.expm1(centre) * ~np.isnan(record.totals)
    mean = (ahead.sum(axis=0) - ahead) / ((others + len(counts)) / (own + 1) + since)
    is_about = (periods - last_case.max(axis=0)) * record.step < max(2 * record.generation, 2 * 7)
    return np.clip(mean, _FEWEST_INTRODUCTIONS, _MOST_INTRODUCTIONS) * is_about


def _correlation(scores: Floats, sizes: Floats) -> float:
    """The mean correlation of two regions' errors. Pairs count as they do in a sum: by the regions' sizes."""
    weights = np.where(np.isnan(scores), 0, sizes)
    weights = weights / (weights.sum(axis=0) + 1e-12)
    bounded = np.clip(np.nan_to_num(scores), -3, 3)
    products = (weights * bounded).sum(axis=0) ** 2 - (weights**2 * bounded**2).sum(axis=0)
    squares = (weights * (1 - weights) * bounded**2).sum(axis=0)
    mean = (products.sum() + _CORRELATION_PERIODS * _CORRELATION) / (squares.sum() + _CORRELATION_PERIODS)
    return float(np.clip(mean, 0, 1))


def _weights(predictors: Predictors) -> Floats:
    """Grows with the periods that had cases to learn from. Regions move together, so they count by their root."""
    regions = (predictors.alive * _is_origin(predictors)).sum(axis=0)
    evidence = np.cumsum(np.sqrt(regions)) ** 3
    return evidence / (evidence + _HALF_WEIGHT_PERIODS**3) * (predictors.seen >= _FEWEST_TOTALS)
