"""What is still to come for each period, given its own reports and its neighbours'.

The log of the eventual daily count is a Gaussian process: a smooth trend, a weekday pattern and noise. A count so
far is Poisson about its share of that. So a large count speaks for itself, and a small or early one leans on the trend.
"""

import numpy as np
from numpy.typing import NDArray

from rtss.epidemic.counts import Floats, Integers

# Standard deviations, of logs: of the level, the growth a day, that growth's step a day, and a single day's effects.
_LEVEL, _GROWTH, _GROWTH_STEP = 5.0, 0.5, 0.01
_WEEKDAY, _HOLIDAY, _NOISE = 0.4, 0.4, 0.08
# One period may be reported sooner or later than its like, by this share of what is open.
_LUCK = 0.25
_NEWTON_STEPS = 4


def still_to_come(
    counts: Floats, share: Floats, open_share: Floats, spans: Integers, ages: Integers, holiday: NDArray[np.bool_]
) -> tuple[Floats, Floats, Floats]:
    """By region and period: the expected size, the part of it to come, and that part's covariance among periods."""
    seen = (counts >= 0) & (spans > 0) & (share > 1e-6)
    counts, exposure = np.where(seen, counts, 0), np.where(seen, share * spans, 0)
    level = (counts.sum(axis=1, keepdims=True) + 0.5) / (exposure.sum(axis=1, keepdims=True) + 1)
    usual, eye = level * exposure, np.eye(len(ages))
    prior = trend_covariance(ages, _GROWTH_STEP, True) + np.diag(_NOISE**2 + _HOLIDAY**2 * holiday)
    luck = (_LUCK * open_share) ** 2
    fitted = np.log((counts + 0.5) / (usual + 0.5))
    for _ in range(_NEWTON_STEPS):
        root = np.sqrt(usual * np.exp(fitted))
        system = eye + root[:, :, None] * (prior + luck[:, :, None] * eye) * root[:, None]
        target = root * fitted + (counts - root**2) / np.where(seen, root, 1)
        weights = root * np.linalg.solve(system, target[..., None])[..., 0]
        fitted = weights @ prior + luck * weights

    size, so_far = level * spans * np.exp(weights @ prior), usual * np.exp(fitted)
    rest = size - so_far
    # Laplace's approximation: the prior covariance of the rest, less what the reports explain of it.
    with_reports = (rest[:, :, None] * prior - (so_far * luck)[:, :, None] * eye) * root[:, None]
    covariance = rest[:, :, None] * prior * rest[:, None] + (so_far**2 * luck)[:, :, None] * eye
    return size, rest, covariance - with_reports @ np.linalg.solve(system, with_reports.transpose(0, 2, 1))


def trend_covariance(ages: Floats | Integers, growth_step: float | Floats, has_weekdays: bool) -> Floats:
    """The covariance of logs whose growth is a random walk, from a vague level and growth at the newest age.

    Several sizes of step give a matrix each.
    """
    time = (ages - ages.min()).astype(float)
    near, far = np.minimum.outer(time, time), np.maximum.outer(time, time)
    start = _LEVEL**2 + _GROWTH**2 * near * far
    if has_weekdays:
        start += _WEEKDAY**2 * (time[:, None] % 7 == time % 7)
    return np.asarray(start + np.multiply.outer(growth_step**2, near**2 * (3 * far - near) / 6))
