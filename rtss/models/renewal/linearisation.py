"""The model made linear about a path, and the Gauss-Newton steps that move the path to the posterior's mode."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from rtss.epidemic.counts import Floats
from rtss.models.renewal.epidemic import Epidemic, Signal
from rtss.models.renewal.equations import (
    BEND,
    INFECT,
    LEVEL,
    RATIO_SD,
    Places,
    blank_equations,
    impose,
)
from rtss.models.renewal.kernels import nearby_means, running_medians
from rtss.models.renewal.noise import (
    Noise,
    Variance,
    density_corrections,
    first_trust,
    judged_trust,
)
from rtss.models.renewal.priors import Movement
from rtss.models.renewal.silences import ROUGH_DISPERSION
from rtss.models.renewal.tangents import Moments, SignalDays, Transmission, write_reports, write_transmission
from rtss.statespace.sequential import Equations, Filtered, Smoothed, run_filter, run_smoother

# Rt from 0.002 to 55.
LOWEST_LOG_RT, HIGHEST_LOG_RT = -6.0, 4.0
# The generations that make a wave.
WAVE_GENERATIONS = 20
# The generations over which the roughness of log Rt changes while the path is sought.
ROUGHNESS_GENERATIONS = 5
# How far the height of the epidemic before the first report may be from the path's, as a share of it.
HISTORY_SD = 2.0
# One step moves a logarithm by no more than this, and leaves at least this share of a number of people.
_LONGEST_STEP, _LEAST_KEPT = 1.0, 0.1
# The mean change in the log of the infections, plus a few, at which the path has settled.
_SETTLED, _FEW, _MOST_STEPS = 0.02, 1, 8
# The share of the path's reports down to which the linear system holds.
_TRUSTED_FALL = 0.6


class Linearisation:
    """A path, the noise about it, and the linear system in which numbers of people are deviations from that path.

    ``transmission`` is the variance of the number that one case infects, over its mean, on the scale of the first
    signal. Up to 1 it is the share of infections that are found, and is chance in each day's infections. The rest is
    superspreading: chance in how infectious the cases are.
    """

    def __init__(self, epidemic: Epidemic, pilot: Movement, fixed: Mapping[str, float], transmission: float) -> None:
        self.pilot, self.fixed = pilot, fixed
        self.offset, self.settled = np.zeros(epidemic.days), False
        self.noises = [Noise.first_guess(signal, fixed) for signal in epidemic.signals]
        # A loose start: from a stiff one, a wave can pass for noise.
        stretch = ROUGHNESS_GENERATIONS * epidemic.generation.mean
        self.roughness = Variance(4.0, 1.0, np.ones(epidemic.days), stretch)
        self.set_epidemic(epidemic)
        self._set_transmission(transmission)
        self._guess_path()

    def set_epidemic(self, epidemic: Epidemic) -> None:
        """Take another reading of the same days."""
        self.epidemic = epidemic
        self.release()

    def release(self) -> None:
        """Free the equations, which take most of the memory. ``linearise`` writes them again."""
        vars(self).pop("_equations", None)

    @cached_property
    def _equations(self) -> tuple[Equations, Places]:
        return blank_equations(self.epidemic)

    @property
    def system(self) -> Equations:
        return self._equations[0]

    @property
    def places(self) -> Places:
        return self._equations[1]

    def _set_transmission(self, transmission: float) -> None:
        self.transmission, self.found = transmission, min(transmission, 1.0)
        cases, noise = self.epidemic.signals[0], self.noises[0]
        poisson = noise.poisson
        if not cases.is_rate and "poisson" not in self.fixed:
            # Chance in who is found, and in when: whatever transmission leaves of a Poisson variance.
            poisson = replace(poisson, value=1 - self.found * float(cases.delay.pmf @ cases.delay.pmf))
        self.noises = [replace(noise, poisson=poisson), *self.noises[1:]]

    def rival(self, transmission: float) -> Linearisation:
        """A copy with another noise of transmission."""
        other = copy.copy(self)
        other._equations = self.system.copy(), self.places
        other._set_transmission(transmission)
        return other

    def _guess_path(self) -> None:
        epidemic, days = self.epidemic, np.arange(self.epidemic.days)
        heights = []
        for at, signal in enumerate(epidemic.signals):
            seen, exposures = signal.seen, signal.totals(signal.exposure)
            rates = signal.counts[seen] / exposures[seen]
            usual = running_medians(rates)
            trust, daily = np.ones(epidemic.days), np.full(epidemic.days, np.nan)
            trust[seen] = first_trust(signal.counts[seen], usual * exposures[seen] + 1, ROUGH_DISPERSION)
            self.noises[at] = replace(self.noises[at], trust=trust)
            daily[seen] = np.where(trust[seen] > 0.5, rates, usual)
            known = signal.covered
            logs = np.interp(days + signal.delay.mean, days[known], np.log(signal.spread(daily)[known] + 0.3))
            heights.append(np.exp(nearby_means(logs, 3)))
        self.infections = heights[0]
        self.log_ratios = [np.full(epidemic.days, np.log(height.sum() / heights[0].sum())) for height in heights]
        self.growth = 0.0
        self.log_rt = nearby_means(np.clip(np.log(self.infections / self.infectiousness()), -1, 1.5), 3)
        self.log_rt[: epidemic.opening] = self.log_rt[epidemic.opening]

    def lagged(self, daily: Floats, pmf: Floats) -> Floats:
        """A convolution in which the days before the first grew steadily up to it."""
        if len(pmf) == 1:
            return daily  # no delay
        history = daily[0] * np.exp(self.growth * np.arange(1 - len(pmf), 0))
        return np.convolve(np.concatenate([history, daily]), pmf, "valid")

    def infectiousness(self) -> Floats:
        return self.lagged(self.infections + self.epidemic.imported, self.epidemic.generation.pmf)

    def scale(self, at: int) -> Floats:
        """What turns a signal's delayed infections into its reports."""
        return self.noises[at].weekday * self.epidemic.signals[at].exposure * np.exp(self.log_ratios[at])

    def linearise(self) -> None:
        """Write the path and the noise into the system."""
        epidemic, system, places, generation = self.epidemic, self.system, self.places, self.epidemic.generation
        self.growth = generation.growth(self.log_rt[0])
        path = Transmission(
            self.log_rt,
            self.offset,
            self.infections,
            epidemic.imported,
            self.infectiousness(),
            epidemic.index_variance,
            float(self.found),
            (1 - generation.stay) ** 2 * (self.transmission - self.found),
            epidemic.opening,
            round(WAVE_GENERATIONS * generation.mean),
        )
        self.offspring, self.expected = out = np.empty((2, epidemic.days))
        write_transmission(system, places.infectious, generation.weights, path, out)

        chains = [generation, *(signal.delay for signal in epidemic.signals)]
        contents = [content for lags in chains for content in lags.after_growth(self.growth)]
        history = HISTORY_SD * self.infections[0] * np.array(contents)
        system.start_cov[places.first_stage :, places.first_stage :] = history[:, None] * history
        self.moments = [self._linearise_signal(at, signal) for at, signal in enumerate(epidemic.signals)]

    def _linearise_signal(self, at: int, signal: Signal) -> Moments:
        system, noise, delay, scale = self.system, self.noises[at], signal.delay, self.scale(at)
        total, report, ratio = self.places.total[at], self.places.report[at], self.places.ratio[at]
        first, on_path = int(system.bounds[total]), scale * self.lagged(self.infections, delay.pmf)
        system.weight[first + 1 : first + 2 + len(delay.weights)] = delay.terms[:, None] * scale
        if ratio >= 0:
            system.weight[int(system.bounds[total + 1]) - 1] = on_path
            system.shift[total] = -on_path * self.log_ratios[at]
        if signal.log_ratio is not None:
            state, unknown = system.state[ratio], np.isnan(signal.log_ratio)
            system.start_mean[state] = self.log_ratios[at][0] if unknown else signal.log_ratio
            system.start_cov[state, state] = RATIO_SD**2 * unknown
        reporting = SignalDays(
            signal.counts,
            signal.covers,
            on_path,
            scale**2 * self.lagged(system.variance[INFECT], delay.pmf**2),
            noise.poisson.value * signal.sampling,
            noise.dispersion.by_day,
            noise.batch.by_day * signal.long,
            signal.rounding,
            noise.trust,
            not signal.is_rate and signal.prefix + "poisson" not in self.fixed,
        )
        moments = Moments(scale * self.lagged(self.expected, delay.pmf), *np.empty((3, len(scale))))
        write_reports(system.shift[report], system.variance[report], reporting, moments)
        return moments

    def impose(self, movement: Movement) -> None:
        impose(self.system, movement, self.epidemic.opening, self.roughness.by_day if movement.adapts else None)

    def filter(self, movement: Movement) -> Filtered:
        self.impose(movement)
        return run_filter(self.system)

    def _solve(self) -> tuple[Filtered, Smoothed]:
        """Filter and smooth under the pilot prior."""
        for _ in range(_MOST_STEPS):
            self.linearise()
            filtered = self.filter(self.pilot)
            smoothed = run_smoother(self.system, filtered)
            if np.isfinite(smoothed.mean[LEVEL] + smoothed.information[BEND]).all():
                break
            # About fast growth through months with no report, the variances outgrow floating point.
            self.log_rt = np.minimum(self.log_rt, self.log_rt / 2)
        return filtered, smoothed

    def iterate(self, times: int, *, learn: bool = True) -> None:
        """Take Gauss-Newton steps under the pilot prior, while the noise and the roughness are learned."""
        for _ in range(times):
            smoothed = self._solve()[1]
            if learn:
                self._learn(smoothed)
            self.move(smoothed)

    def converge(self) -> None:
        """Iterate until a step hardly changes the infections."""
        for _ in range(_MOST_STEPS):
            self.iterate(1)
            if self.settled:
                break

    def _learn(self, smoothed: Smoothed) -> None:
        self.roughness = self.roughness.learned(
            self.pilot.shock_variance, smoothed.score[BEND], smoothed.information[BEND]
        )
        noises = []
        for signal, noise, moments, report in zip(
            self.epidemic.signals, self.noises, self.moments, self.places.report, strict=True
        ):
            found, weight = (smoothed.score[report], smoothed.information[report]), 1 / noise.trust
            noises.append(
                replace(
                    noise,
                    poisson=noise.poisson.learned(weight * signal.sampling * moments.mean, *found),
                    dispersion=noise.dispersion.learned(weight * moments.squares, *found),
                    batch=noise.batch.learned(weight * signal.long * moments.mean**2, *found)
                    if signal.long.any()
                    else noise.batch,
                    trust=judged_trust(signal.counts, moments.mean, moments.variance, noise.trust, *found),
                )
            )
        self.noises = noises

    def distrust_afresh(self, changed: list[np.ndarray]) -> None:
        """Judge roughly, by the present path, the reports that hold a day whose reading has changed."""
        self.linearise()
        for at, signal in enumerate(self.epidemic.signals):
            fresh, trust = signal.spread(signal.totals(changed[at] * 1.0) > 0), self.noises[at].trust.copy()
            trust[fresh], fresh = 1, fresh & signal.seen
            trust[fresh] = first_trust(signal.counts[fresh], self.moments[at].mean[fresh], ROUGH_DISPERSION)
            self.noises = [*self.noises[:at], replace(self.noises[at], trust=trust), *self.noises[at + 1 :]]

    def learn_weekdays(self) -> None:
        self.linearise()
        self.noises = [
            noise.with_weekday(signal, moments.mean, moments.variance, self.fixed)
            for signal, noise, moments in zip(self.epidemic.signals, self.noises, self.moments, strict=True)
        ]

    def move(self, smoothed: Smoothed) -> None:
        """Step to the smoothed path, but no further than the linear system can be trusted."""

        def toward(old: Floats, new: Floats) -> Floats:
            return np.minimum(np.maximum(new, old - _LONGEST_STEP), old + _LONGEST_STEP)

        log_rt = toward(self.log_rt, smoothed.mean[LEVEL] + self.offset)
        self.log_rt = np.minimum(np.maximum(log_rt, LOWEST_LOG_RT), HIGHEST_LOG_RT)
        before = self.infections
        self.infections = np.maximum(before + smoothed.mean[INFECT], _LEAST_KEPT * before) + 1e-30
        self.settled = bool(np.abs(np.log((self.infections + _FEW) / (before + _FEW))).mean() < _SETTLED)
        self.log_ratios = [
            old if ratio < 0 else toward(old, smoothed.mean[ratio])
            for old, ratio in zip(self.log_ratios, self.places.ratio, strict=True)
        ]

    def correction(self) -> float:
        """What the Kalman log-likelihood lacks of Laplace's approximation."""
        parts = zip(self.epidemic.signals, self.moments, self.noises, strict=True)
        return sum(density_corrections(one.counts, at.mean, at.variance, noise.trust).sum() for one, at, noise in parts)

    def cost_of_falling_to(self, expected: Floats) -> Floats | float:
        """By day, what the linear system overrates the log-likelihood of these expected infections.

        To it, expecting nothing costs no more than expecting double, where in truth the cost has no bound.
        """
        cases, moments = self.epidemic.signals[0], self.moments[0]
        ratio = (cases.totals(self.scale(0) * self.lagged(expected, cases.delay.pmf)) + 1) / (moments.mean + 1)
        if ratio.min() >= _TRUSTED_FALL:
            return 0.0
        ratio = np.clip(ratio, 1e-3, _TRUSTED_FALL)
        excess = np.log(ratio / _TRUSTED_FALL) + _TRUSTED_FALL / ratio - 1
        return cases.seen * self.noises[0].trust * moments.mean**2 / moments.variance * excess

    @property
    def noise_evidence(self) -> float:
        return sum(variance.log_evidence for noise in self.noises for variance in noise.variances.values())

    def step_and_weigh(self) -> float:
        """Take a step, and give the log-likelihood under the pilot prior about the path that it started from."""
        filtered, smoothed = self._solve()
        evidence = filtered.loglikelihood.sum() + self.correction() + self.noise_evidence
        self._learn(smoothed)
        self.move(smoothed)
        return float(evidence)
