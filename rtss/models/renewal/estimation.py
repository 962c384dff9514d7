"""A region's parameters at the posterior's mode."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtss.epidemic.counts import Floats
from rtss.models.renewal.averaging import Rival, normalised
from rtss.models.renewal.linearisation import Linearisation, Point
from rtss.models.renewal.reading import TYPICAL, Reading
from rtss.models.renewal.specification import FEW_RIVALS
from rtss.statespace.sequential import run_filter

# By parameter, the median of a log-normal prior and the sd of its logarithm.
Priors = Mapping[str, tuple[float, float]]
# The rival noises of transmission, with their chances before the data: a small sample of a large epidemic; every case
# of an outbreak; and every case with superspreading, where the dispersion k of those infected is a quarter.
TRANSMISSIONS = {0.0: 0.15, 1.0: 0.6, 5.0: 0.25}


class Estimate(NamedTuple):
    """The parameters by name. For those that were scored: their priors, and the covariance of their logarithms."""

    params: dict[str, float]
    priors: Priors = {}  # noqa: RUF012
    log_cov: Floats = np.zeros((0, 0))


def estimate(reading: Reading) -> Estimate:
    fixed, rivals, signals = reading.options.fixed, reading.options.dynamics or (), reading.point.epidemic.signals
    params, noise = {**reading.point.params, **reading.prepared.scales}, dict[str, tuple[float, float]]()
    for signal, (*_, logs) in zip(signals, reading.point.noises, strict=True):
        # The dispersion is that of a typical day: the factors on it are divided by their geometric mean.
        prefix, centre = signal.prefix, np.exp(logs[signal.seen].mean())
        params |= {prefix + name: TYPICAL[name] * centre for name in ("dispersion", "batch", "dispersion_centre")}
        noise |= {prefix + name: (TYPICAL[name], 2.0) for name in ("dispersion", "batch")[: 1 + signal.long.any()]}
        noise |= signal.share.priors | ({prefix + "poisson": (1.0, 2.0)} if signal.is_rate else {})
        # Whoever fixes one of these means it for every day.
        params[prefix + "dispersion_drift"] = float(not {prefix + "dispersion", prefix + "batch"} & fixed.keys())
        params |= {prefix + "ratio_sd": 0.0} if prefix + "ratio" in fixed else {}
    # The noise is scored under the user's dynamics if there is only one, and each of several rivals' own after it.
    stages = [(reading.point.dynamics, noise), *((rival, rival.priors) for rival in rivals if rival.priors)]
    stages = [(rivals[0], noise | rivals[0].priors)] if len(rivals) == 1 else stages
    stages = [(one, {name: some[name] for name in some if name not in fixed}) for one, some in stages]
    priors = {name: prior for _, some in stages for name, prior in some.items()}
    params = {name: median for name, (median, _) in priors.items()} | params | dict(fixed)

    model = Linearisation(reading.point._replace(params=params))
    for at, signal in enumerate(signals):
        weekdays, (sd, memory) = model.weekdays(at), (signal.prefix + end for end in ("weekday_sd", "weekday_memory"))
        params[sd] = fixed.get(sd, weekdays.likeliest_sd())
        params[memory] = fixed.get(memory, weekdays.likeliest_memory(params[sd]))
    model.learn_weekdays()
    point = model.point._replace(params=_transmission(model, priors, fixed))
    cov, first = np.zeros((len(priors), len(priors))), 0
    # Where the pilot is rough, it has taken up the noise that lasts for days.
    point = point._replace(log_roughness=np.minimum(point.log_roughness, 0))
    for dynamics, some in stages:
        own = slice(first, first := first + len(some))
        point, cov[own, own] = _score(point._replace(dynamics=dynamics), some)

    model.params = params = dict(point.params)
    for at, signal in enumerate(signals):
        params[signal.prefix + "poisson"] = model.poisson(at)
        params[signal.prefix + "ratio"] = np.exp(point.path.log_shares[at, 0]) / signal.unit
    return Estimate({name: float(fixed.get(name, params[name])) for name in reading.options.names}, priors, cov)


def _score(point: Point, priors: Priors) -> tuple[Point, Floats]:
    """Fisher scoring on the logarithms of some parameters (Harvey 1989, section 3.4.6), and their covariance."""
    names, nudge, (medians, spreads) = list(priors), 0.05, np.array(list(priors.values())).reshape(-1, 2).T
    cov = np.diag(spreads**2)
    for _ in range(8 * bool(names)):
        model = Linearisation(point)
        filtered, smoothed = model.solve()
        errors, variances = model.innovations(filtered)
        seen = ~np.isnan(errors)
        errors, variances, slopes = errors[seen], variances[seen], []
        for name in names:
            other = model.changed(params={**model.params, name: model.params[name] * np.exp(nudge)})
            moved, widened = other.innovations(run_filter(other.system))
            slopes.append([(errors - moved[seen]) / np.sqrt(variances), np.log(widened[seen] / variances) / np.sqrt(2)])
        gradients, logs = np.reshape(slopes, (len(names), -1)) / nudge, np.log([model.params[name] for name in names])
        residuals = np.concatenate([errors / np.sqrt(variances), (errors**2 / variances - 1) / np.sqrt(2)])
        information = gradients @ gradients.T + np.diag(spreads**-2)
        if not information.max() + np.abs(residuals).max() < 1e12:
            break
        cov = np.linalg.inv(information)
        step = (cov @ (gradients @ residuals - (logs - np.log(medians)) / spreads**2)).clip(-1.5, 1.5)
        params = {**model.params, **dict(zip(names, np.exp(logs + step).tolist(), strict=True))}
        # The path moves along with the parameters, until these move by under two standard errors.
        point = model.next_point(smoothed)._replace(params=params)
        if step @ information @ step < 3:
            break
    return point, cov


def _transmission(model: Linearisation, priors: Priors, fixed: Mapping[str, float]) -> dict[str, float]:
    """The parameters, with the noise of transmission: first that which grows with the mean, then with its square."""
    params, cases, point = dict(model.params), model.epidemic.signals[0], model.point
    own = {name: priors[name] for name in ("dispersion", "batch") if name in priors}
    # Every case is seldom found in a large epidemic: the odds of that are halved at 2,000 cases. Nor is it
    # often by those who publish only weekly totals.
    traced, excess = (
        1 / (1 + (np.nansum(cases.counts) / 2000) ** 2),
        params["dispersion"] * model.moments[0].daily.mean(),
    )
    if "transmission" in fixed or not params["transmission"]:
        pass
    elif excess > 2 + 100 * traced:
        # There, beside a large dispersion, it would neither show nor matter.
        params["transmission"] = 0.0
    else:
        traced /= 1 + 4 * cases.long[cases.seen].mean()
        chances = [chance * (traced if value else 1) for value, chance in TRANSMISSIONS.items()]
        params = _weighed(model, point, [params | {"transmission": value} for value in TRANSMISSIONS], chances, own)
    # Where no weekday pattern betrays the reporting, it may be whole days of transmission that are lucky or unlucky.
    may_move = "dispersion" in own and "transmission_dispersion" not in fixed and not cases.is_rate
    if may_move and excess > 0.5 and params["weekday_sd"] < 0.1:
        noise = params["dispersion"]
        lucky = {"transmission_dispersion": noise, "dispersion": min(noise, TYPICAL["dispersion"]) / 2}
        params = _weighed(model, point, [params, params | lucky], [0.2, 0.8], own)
    return params


def _weighed(
    model: Linearisation, point: Point, rivals: list[dict[str, float]], chances: list[float], own: Priors
) -> dict[str, float]:
    """The mean of rival parameters by their evidence, after a step each from the point to its own path and noise."""
    evidences, report = np.log(chances), model.places.report[0]
    for at, params in enumerate(rivals):
        model.move_to(point._replace(params=params))
        smoothed, excess = model.solve()[1], model.moments[0].excess / model.noises[0].weight
        factor = (excess @ smoothed.score[report] ** 2 + 0.5) / (excess @ smoothed.information[report] + 0.5)
        for name, (median, spread) in own.items():
            params[name] *= min(factor, 3) ** 2
            evidences[at] -= (np.log(params[name] / median) / spread) ** 2 / 2
        model.move_to(model.next_point(smoothed))
        # Not under the pilot, whose roughness has taken up what a noise of transmission would explain.
        densities = np.nan_to_num([Rival(model, one).density.sum() for one in FEW_RIVALS], nan=-1e300)
        evidences[at] += np.logaddexp.reduce(densities) + model.correction().sum()
    weights, values = normalised(np.nan_to_num(evidences, nan=-1e300)), np.array([[*one.values()] for one in rivals])
    return dict(zip(rivals[0], values[0] + weights @ (values - values[0]), strict=True))
