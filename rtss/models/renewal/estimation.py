"""A region's parameters at the posterior's mode."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtss.epidemic.counts import Floats
from rtss.models.renewal.averaging import Rival, normalised
from rtss.models.renewal.linearisation import Linearisation
from rtss.models.renewal.reading import TYPICAL, Reading
from rtss.models.renewal.specification import FEW_RIVALS
from rtss.statespace.sequential import run_filter

# The rival noises of transmission, with their chances before the data: a small sample of a large epidemic; every case
# of an outbreak; and every case with superspreading, where the dispersion k of those infected is a quarter.
TRANSMISSIONS = {0.0: 0.15, 1.0: 0.45, 5.0: 0.4}


class Estimate(NamedTuple):
    """The parameters by name. For those that were scored: their log-normal priors, and the covariance of their logs."""

    params: dict[str, float]
    priors: Mapping[str, tuple[float, float]] = {}
    log_cov: Floats = np.zeros((0, 0))


def estimate(reading: Reading) -> Estimate:
    options, fixed = reading.options, reading.options.fixed
    params, priors = {**reading.point.params, **reading.prepared.scales}, dict[str, tuple[float, float]]()
    for signal in reading.point.epidemic.signals:
        prefix = signal.prefix
        priors |= {prefix + name: (TYPICAL[name], 2.0) for name in ("dispersion", "batch")[: 1 + signal.long.any()]}
        priors |= signal.share.priors() | ({prefix + "poisson": (1.0, 2.0)} if signal.is_rate else {})
        # Whoever fixes one of these means it for every day.
        params[prefix + "dispersion_drift"] = float(not {prefix + "dispersion", prefix + "batch"} & fixed.keys())
        params |= {prefix + "ratio_sd": 0.0} if prefix + "ratio" in fixed else {}
    own = [rival.priors() for rival in options.dynamics or ()]
    params = {name: median for some in (priors, *own) for name, (median, _) in some.items()} | params | dict(fixed)

    model = Linearisation(reading.point._replace(params=params))
    for at, signal in enumerate(model.epidemic.signals):
        weekdays, (sd, memory) = model.weekdays(at), (signal.prefix + end for end in ("weekday_sd", "weekday_memory"))
        params[sd] = fixed.get(sd, weekdays.likeliest_sd())
        params[memory] = fixed.get(memory, weekdays.likeliest_memory(params[sd]))
    model.learn_weekdays()

    def free(some: Mapping[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
        return {name: prior for name, prior in some.items() if name not in fixed}

    model = model.changed(params=_transmission(model, free(priors), fixed))
    stages = [(rival, free(some)) for rival, some in zip(options.dynamics or (), own, strict=True)]
    if len(stages) == 1:
        model, priors = model.changed(dynamics=stages[0][0]), priors | stages.pop()[1]
    model, cov = _score(model, free(priors))
    found = [(free(priors), cov)]
    params = dict(model.params)
    for rival, some in stages:
        if some:
            scored, cov = _score(model.changed(dynamics=rival, params=params), some)
            params, found = dict(scored.params), [*found, (some, cov)]

    model.params = params
    for at, signal in enumerate(model.epidemic.signals):
        params[signal.prefix + "poisson"] = model.poisson(at)
        if at:
            params[signal.prefix + "ratio"] = np.exp(model.path.log_shares[at, 0]) / signal.unit
    priors = {name: prior for some, _ in found for name, prior in some.items()}
    cov, first = np.zeros((len(priors), len(priors))), 0
    for some, block in found:
        cov[first : first + len(some), first : (first := first + len(some))] = block
    return Estimate({name: float((params | dict(fixed))[name]) for name in options.names}, priors, cov)


def _score(model: Linearisation, priors: Mapping[str, tuple[float, float]]) -> tuple[Linearisation, Floats]:
    """Fisher scoring on the logarithms of some parameters (Harvey 1989, section 3.4.6), and their covariance.

    Each has a log-normal prior: its median, and the sd of its logarithm. The path moves along with them.
    """
    names, nudge, cov = list(priors), 0.05, np.zeros((0, 0))
    medians, spreads = np.array(list(priors.values())).reshape(-1, 2).T
    for _ in range(6 * bool(names)):
        filtered, smoothed = model.solve()
        errors, variances = model.innovations(filtered)
        seen = ~np.isnan(errors)
        errors, variances, slopes = errors[seen], variances[seen], []
        for name in names:
            other = model.changed(params={**model.params, name: model.params[name] * np.exp(nudge)})
            moved, widened = other.innovations(run_filter(other.system))
            slopes.append([(errors - moved[seen]) / np.sqrt(variances), np.log(widened[seen] / variances) / np.sqrt(2)])
        gradients = np.reshape(slopes, (len(names), -1)) / nudge
        residuals = np.concatenate([errors / np.sqrt(variances), (errors**2 / variances - 1) / np.sqrt(2)])
        logs = np.log([model.params[name] for name in names])
        information = gradients @ gradients.T + np.diag(spreads**-2)
        cov = np.linalg.inv(information) if np.isfinite(information).all() else information
        step = (cov @ (gradients @ residuals - (logs - np.log(medians)) / spreads**2)).clip(-1.5, 1.5)
        if not np.isfinite(step).all():
            return model, np.diag(spreads**2)
        model.move(smoothed)
        model = model.changed(params={**model.params, **dict(zip(names, np.exp(logs + step).tolist(), strict=True))})
        if step @ information @ step < 1:
            break
    return model, cov


def _transmission(
    model: Linearisation, priors: Mapping[str, tuple[float, float]], fixed: Mapping[str, float]
) -> dict[str, float]:
    """The parameters, with the noise of transmission: first that which grows with the mean, then with its square."""
    params, own = dict(model.params), {name: priors[name] for name in ("dispersion", "batch") if name in priors}
    if "transmission" not in fixed and params["transmission"]:
        # Every case is seldom found in a large epidemic: the odds of that are halved at 2,000 cases.
        traced = 1 / (1 + (np.nansum(model.epidemic.signals[0].counts) / 2000) ** 2)
        chances = [chance * (traced if value else 1) for value, chance in TRANSMISSIONS.items()]
        params = _weighed(model, [params | {"transmission": value} for value in TRANSMISSIONS], chances, own)
    # Where no weekday pattern betrays the reporting, it may be whole days of transmission that are lucky or unlucky.
    noise, may_move = params["dispersion"], "dispersion" in own and "transmission_dispersion" not in fixed
    matters = noise * model.moments[0].daily.mean() > 0.5 and not model.epidemic.signals[0].is_rate
    if may_move and matters and params["weekday_sd"] < 0.1:
        lucky = {"transmission_dispersion": noise, "dispersion": min(noise, TYPICAL["dispersion"]) / 2}
        params = _weighed(model, [params, params | lucky], [0.4, 0.6], own)
    return params


def _weighed(
    model: Linearisation, rivals: list[dict[str, float]], chances: list[float], own: Mapping[str, tuple[float, float]]
) -> dict[str, float]:
    """The mean of rival parameters by their evidence, after a step each toward its own path and dispersion."""
    evidences = np.log(chances)
    for at, params in enumerate(rivals):
        rival = model.changed(params=(params := dict(params)))
        smoothed, report = rival.solve()[1], rival.places.report[0]
        excess = rival.moments[0].excess / rival.noises[0].weight
        factor = (excess @ smoothed.score[report] ** 2 + 0.5) / (excess @ smoothed.information[report] + 0.5)
        for name, (median, spread) in own.items():
            params[name] *= min(factor, 3) ** 2
            evidences[at] -= (np.log(params[name] / median) / spread) ** 2 / 2
        rival.move(smoothed)
        # Not under the pilot, whose roughness has taken up what a noise of transmission would explain.
        evidences[at] += (
            np.logaddexp.reduce([Rival(rival, one).density.sum() for one in FEW_RIVALS]) + rival.correction().sum()
        )
        rivals[at] = params
    weights = normalised(np.nan_to_num(evidences, nan=-1e300))
    values = np.array([list(params.values()) for params in rivals])
    return dict(zip(rivals[0], values[0] + weights @ (values - values[0]), strict=True))
