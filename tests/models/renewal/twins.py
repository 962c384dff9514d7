"""Plain, dense versions of the renewal model's kernels."""

import numpy as np

from rtss.models.renewal.kalman import OBSERVE


def unrolled(system):
    """Every step's result as mean + loading @ (start and noise terms), and those terms' covariance."""
    (days, steps), size = system.shift.shape, len(system.start_mean)
    cov = np.diag(np.concatenate([np.zeros(size), system.variance.ravel()]))
    cov[:size, :size] = system.start_cov
    state_mean, state_loading = system.start_mean.copy(), np.eye(size, len(cov))
    mean, loading = np.zeros((days, steps)), np.zeros((days, steps, len(cov)))
    for day, step in np.ndindex(days, steps):
        terms, ring = slice(*system.bounds[step : step + 2]), day % len(system.target)
        sources, weights = system.source[ring, terms], system.weight[day, terms]
        mean[day, step] = system.shift[day, step] + weights @ state_mean[sources]
        loading[day, step] = weights @ state_loading[sources]
        loading[day, step, size + day * steps + step] += 1
        if (into := system.target[ring, step]) != OBSERVE:
            state_mean[into], state_loading[into] = mean[day, step], loading[day, step]
    return mean, loading, cov


def posterior(system):
    """The log-likelihood, and the mean and covariance of all steps given the observations."""
    mean, loading, cov = unrolled(system)
    seen = ~np.isnan(system.observed).ravel()
    flat = loading.reshape(mean.size, -1)
    joint = flat @ cov @ flat.T
    miss, spread = (system.observed - mean).ravel()[seen], joint[np.ix_(seen, seen)]
    gain = np.linalg.solve(spread, joint[seen]).T
    loglikelihood = -0.5 * (np.linalg.slogdet(2 * np.pi * spread)[1] + miss @ np.linalg.solve(spread, miss))
    return loglikelihood, mean + (gain @ miss).reshape(mean.shape), joint - gain @ joint[seen]


def extended_filter(counts, generation_time, shock_sd, poisson, dispersion, height):
    """Log Rt as a random walk, filtered with plain lags of infections, for daily counts that hold no outlier."""
    lags = len(generation_time) - 1
    mean = np.append(0.0, np.full(lags, float(height)))
    cov = 4 * np.outer(mean, mean)
    cov[0, 0] = 0.25

    def observe(place, value, variance):
        gain = cov[place] / (cov[place, place] + variance)
        return mean + gain * (value - mean[place]), cov - np.outer(gain, cov[place])

    levels = []
    for day, count in enumerate(counts):
        cov[0, 0] += shock_sd**2
        if day % 7 == 0:
            mean, cov = observe(0, 0.0, 4.0)
        offspring = np.exp(mean[0]) * generation_time[1:] @ mean[1:]
        jacobian = np.eye(lags + 1, k=-1)
        jacobian[0, 0], jacobian[1] = 1, np.append(offspring, np.exp(mean[0]) * generation_time[1:])
        mean, cov = np.concatenate([[mean[0], offspring + 0.02], mean[1:-1]]), jacobian @ cov @ jacobian.T
        cov[1, 1] += mean[1]
        if not np.isnan(count):
            mean, cov = observe(1, count, poisson * mean[1] + dispersion * mean[1] ** 2)
        levels.append((mean[0], cov[0, 0]))
    return np.array(levels).T
