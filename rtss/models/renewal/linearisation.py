"""The model made linear about a path, and the Gauss-Newton steps that move the path to the posterior's mode."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rtss.components.base import Sum
from rtss.epidemic.counts import Floats
from rtss.models.renewal.densities import density_corrections
from rtss.models.renewal.epidemic import INTRODUCTIONS, INTRODUCTIONS_VARIANCE, Epidemic
from rtss.models.renewal.equations import Process, epidemic_part, epidemic_size, join, process
from rtss.models.renewal.noise import DISPERSION, Moments, Noise, Weekdays, judged_weights, learned_factors
from rtss.models.renewal.specification import PILOT, START
from rtss.statespace.sequential import Equations, Filtered, Smoothed, run_filter, run_smoother

# Rt from 0.002 to 55.
LOG_RT_RANGE = (-6.0, 4.0)
# The generations over which the variance of the pilot's shocks changes, and the sd of its logarithm before the data.
ROUGHNESS = (5.0, 1.5)


class Path(NamedTuple):
    """By day. ``log_shares`` has a row for each signal."""

    log_rt: Floats
    infections: Floats
    log_shares: Floats


class Point(NamedTuple):
    """All that the linear system is made from. It is small, so thousands of regions can be kept as this."""

    epidemic: Epidemic
    dynamics: Sum
    params: Mapping[str, float]
    path: Path
    noises: list[Noise]
    offset: Floats  # what is known to add to log Rt: the effects of terms
    log_roughness: Floats  # of the factor on the variance of the pilot's shocks


class Linearisation:
    """A path, the noise about it, and the linear system in which numbers of people are deviations from that path."""

    def __init__(self, point: Point) -> None:
        self.epidemic, self.dynamics, self.params, self.path, self.noises, self.offset, self.log_roughness = point
        epidemic, delays = self.epidemic, tuple(signal.delay for signal in self.epidemic.signals)
        self._first_state, self.shares = epidemic_size(epidemic.generation, delays), list[Process]()
        for signal in epidemic.signals:
            ratio, sd = self.params.get(signal.prefix + "ratio", 1), self.params.get(signal.prefix + "ratio_sd", 0)
            share, start = signal.share.at(self.params), (np.log(ratio * signal.unit), sd)
            self.shares.append(process(share, epidemic.generation.mean, self._first_state, start, False))
            self._first_state += len(self.shares[-1].day.start_mean)
        self.process = self.process_of(self.dynamics)
        parts = [
            one.on(epidemic.calendar, epidemic.opening, signal.jump_days)
            for one, signal in zip(self.shares, epidemic.signals, strict=True)
        ]
        own = self.process.on(epidemic.calendar, epidemic.opening, epidemic.under_way)
        self._pilot_shocks = own.variance[1] if self.dynamics is PILOT else None
        core, self.places = epidemic_part(epidemic.generation, delays, tuple(one.outputs for one in self.shares))
        whole, rows, states = (
            join([own, *reversed(parts), core.over(epidemic.days)]),
            len(own.layout),
            self._first_state,
        )
        self.system, self.log_rt_row, end = whole.system, rows - 1 - len(whole.layout), len(whole.layout)
        # Views of the equations of log Rt, of all the others, and of those of the epidemic itself.
        self._own, self._rest = whole.cut(0, rows, slice(states, None)), whole.cut(rows, end, slice(states))
        self._core = whole.cut(end - len(core.layout), end, slice(len(core.start_mean)))
        self.loadings = [one.loadings(epidemic.calendar) for one in self.shares]
        weights, terms = self._core.weight, self.places.first_term
        for signal, total in zip(epidemic.signals, self.places.total, strict=True):
            weights[terms[total], signal.starts] = 0
        for at, ratio in enumerate(self.places.ratio, 1):
            both = [*-self._lasting(0) * self.loadings[0], *self._lasting(at) * self.loadings[at]]
            weights[terms[ratio] :][: len(both)] = both
        self.linearise()

    @property
    def point(self) -> Point:
        return Point(self.epidemic, self.dynamics, self.params, self.path, self.noises, self.offset, self.log_roughness)

    def changed(self, **changes: Any) -> Linearisation:
        """A copy with other fields of its ``point``."""
        return Linearisation(self.point._replace(**changes))

    def move_to(self, point: Point) -> None:
        """Take another path, noise and parameters, of which none of a component's differs. Quicker than ``changed``."""
        self.params, self.path, self.noises, self.log_roughness = (
            point.params,
            point.path,
            point.noises,
            point.log_roughness,
        )
        self.linearise()

    def _lasting(self, at: int) -> Floats:
        return np.array([[not part.passing] for part in self.shares[at].components], dtype=float)

    def process_of(self, dynamics: Sum) -> Process:
        return process(dynamics.at(self.params), self.epidemic.generation.mean, self._first_state, START, True)

    def under(self, dynamics: Sum) -> tuple[Equations, Process]:
        """The same system with other dynamics of log Rt. A causal one gives log Rt once more, after the reports."""
        own, epidemic = self.process_of(dynamics), self.epidemic
        part = self._own if dynamics is self.dynamics else own.on(self.days, epidemic.opening, epidemic.under_way)
        part.weight[-len(own.components) :] = own.loadings(self.days)
        again = [part.cut(len(part.layout) - 1, len(part.layout), slice(0))] if epidemic.causal else []
        return join([part, self._rest, *again]).system, own

    def lagged(self, daily: Floats, pmf: Floats) -> Floats:
        """A convolution in which the days before the first grew steadily up to it."""
        if len(pmf) == 1:
            return daily  # no delay
        return np.convolve(np.concatenate([daily[0] * self._history[1 - len(pmf) :], daily]), pmf, "valid")

    def noisiness(self, at: int) -> Floats:
        """By day, the factor on a signal's dispersion."""
        prefix = self.epidemic.signals[at].prefix
        logs = self.noises[at].log_dispersion - math.log(self.params[prefix + "dispersion_centre"])
        return np.exp(self.params[prefix + "dispersion_drift"] * logs)

    def scale(self, at: int) -> Floats:
        """What turns a signal's delayed infections into its reports."""
        return self.noises[at].weekday * self.epidemic.signals[at].exposure * np.exp(self.path.log_shares[at])

    def linearise(self) -> None:
        """Write the path and the noise into the system."""
        epidemic, core, places, generation = self.epidemic, self._core, self.places, self.epidemic.generation
        log_rt, infections, log_shares = self.path
        # Chance and introductions are counted in reported cases, whatever their share of the infections.
        self.case = np.exp(-epidemic.signals[0].delay.led(log_shares[0])) * epidemic.under_way
        growth, chains = generation.growth(log_rt[0]), [generation, *(signal.delay for signal in epidemic.signals)]
        self._history = np.exp(growth * np.arange(-max(len(lags.pmf) for lags in chains), 0))
        # The height of the epidemic before the first report is known only to within twice the path's.
        history = 2 * infections[0] * np.array([content for lags in chains for content in lags.after_growth(growth)])
        core.start_cov[places.first_stage :, places.first_stage :] = history[:, None] * history

        self.sources = sources = infections + epidemic.imported * np.where(epidemic.under_way, self.case, 1)
        rt, transmission = np.exp(log_rt), self.params["transmission"]
        self.infectiousness, found = self.lagged(sources, generation.pmf), min(transmission, 1.0)
        core.weight[1 : 1 + len(generation.weights)] = generation.weights[:, None] * rt
        for pmf, end in epidemic.earlier:
            self.infectiousness[:end] = self.lagged(sources, pmf)[:end]
            core.weight[1 : len(pmf), :end] = pmf[1:, None] * rt[:end]
        core.weight[0] = self.offspring = offspring = rt * self.infectiousness
        self.expected = offspring + INTRODUCTIONS * self.case
        core.shift[0] = self.expected - infections - offspring * (log_rt - self.offset)
        by_chance = found * self.case * (offspring + INTRODUCTIONS_VARIANCE * self.case)
        if lucky := self.params["transmission_dispersion"]:
            by_chance += lucky * self.noisiness(0) * offspring**2
        core.variance[0] = by_chance * epidemic.under_way + found * epidemic.index_variance
        # The path leaves superspreading out: a mode that included it would trade it for a higher Rt.
        core.variance[places.infectious] = (1 - generation.stay) ** 2 * (transmission - found) * sources * self.case

        if self._pilot_shocks is not None:
            self._own.variance[1] = self._pilot_shocks * np.exp(self.log_roughness)
        self.days = epidemic.with_infectiousness(self.infectiousness)
        self._own.weight[-len(self.process.components) :] = self.process.loadings(self.days)
        self.moments = [self._linearise_signal(at) for at in range(len(epidemic.signals))]

    def _linearise_signal(self, at: int) -> Moments:
        signal, noise, core, scale = self.epidemic.signals[at], self.noises[at], self._core, self.scale(at)
        delay, total, report = signal.delay, self.places.total[at], self.places.report[at]
        first, on_path = self.places.first_term[total] + 1, scale * self.lagged(self.path.infections, delay.pmf)
        core.weight[first : (first := first + len(delay.terms))] = delay.terms[:, None] * scale
        # The share multiplies what was expected. Were the day's chance in it, a higher share could shrink that chance.
        daily = scale * self.lagged(self.expected, delay.pmf)
        core.weight[first : first + len(self.loadings[at])] = self.loadings[at] * daily
        core.shift[total] = -daily * self.path.log_shares[at]
        core.shift[report] = signal.counts - signal.totals(on_path)

        mean = signal.totals(daily) + 1e-9
        passed_on = signal.totals(scale**2 * self.lagged(core.variance[0], delay.pmf**2))
        dispersion, batch = self.params[signal.prefix + "dispersion"], self.params[signal.prefix + "batch"]
        excess = self.noisiness(at) * (dispersion * signal.totals(daily**2) + batch * signal.long * mean**2)
        counting = self.poisson(at) * signal.sampling * mean
        if not signal.is_rate:
            # Where only a share is reported, as at weekends, chance in that makes up the rest of a Poisson variance.
            counting = np.maximum(counting, mean - passed_on)
        own = counting + excess + signal.rounding + 1e-3 * mean + 1e-6
        core.variance[report] = own + (own + passed_on) * (1 / noise.weight - 1)
        return Moments(daily, mean, own + passed_on, excess)

    def poisson(self, at: int) -> float:
        """For the cases it is, unless given, chance in who is found and when: what transmission leaves of 1."""
        signal = self.epidemic.signals[at]
        passed_on = min(self.params["transmission"], 1.0) * float(signal.delay.pmf @ signal.delay.pmf)
        return self.params.get(signal.prefix + "poisson", 1 - passed_on * (at == 0))

    def solve(self) -> tuple[Filtered, Smoothed]:
        for _ in range(8):
            filtered = run_filter(self.system)
            if np.isfinite(filtered.loglikelihood.sum()):
                break
            # About fast growth through months with no report, the variances outgrow floating point.
            self.path = self.path._replace(log_rt=np.minimum(self.path.log_rt, self.path.log_rt / 2))
            self.linearise()
        return filtered, run_smoother(self.system, filtered)

    def step(self, *, weights: bool = True, variances: bool = False) -> None:
        """A Gauss-Newton step. Outliers' ``weights``, and the ``variances`` that differ by day, may be learned too."""
        self.move_to(self.next_point(self.solve()[1], weights=weights, variances=variances))

    def next_point(self, smoothed: Smoothed, *, weights: bool = True, variances: bool = False) -> Point:
        noises, old, roughness = [], self.path, self.log_roughness
        for signal, noise, moments, report in zip(
            self.epidemic.signals, self.noises, self.moments, self.places.report, strict=True
        ):
            found, (weekday, weight, logs) = (smoothed.score[report], smoothed.information[report]), noise
            if variances:
                logs = learned_factors(logs, moments.excess / weight, *found, *DISPERSION, False)
            noises.append(Noise(weekday, judged_weights(signal, moments, weight, *found) if weights else weight, logs))
        if variances:
            shocks = self._own.variance[1], smoothed.score[1], smoothed.information[1]
            days = ROUGHNESS[0] * self.epidemic.generation.mean
            roughness = learned_factors(roughness, *shocks, days, ROUGHNESS[1], False)
        # The linear system holds only so far: to a change of 1 in a logarithm, and to a fall to a tenth.
        log_rt = (smoothed.mean[self.log_rt_row] + self.offset).clip(old.log_rt - 1, old.log_rt + 1)
        shares = np.array([paths.sum(axis=0) for paths in self.share_paths(smoothed)])
        shares = shares.clip(old.log_shares - 1, old.log_shares + 1)
        # A higher share with fewer infections leaves the reports as they are, so their product moves linearly.
        traded = self.epidemic.signals[0].delay.led(shares[0] - old.log_shares[0])
        factor = np.maximum(1 + (smoothed.mean[self.places.infect] + traded * self.expected) / old.infections, 0.1)
        path = Path(log_rt.clip(*LOG_RT_RANGE), old.infections * factor * np.exp(-traded) + 1e-30, shares)
        return Point(self.epidemic, self.dynamics, self.params, path, noises, self.offset, roughness)

    def share_paths(self, smoothed: Smoothed, *, lasting: bool = False) -> list[Floats]:
        """For each signal, what each component adds to its log share."""
        paths, end = [], len(smoothed.mean) + self.places.infect
        for at, (one, loadings) in enumerate(zip(self.shares, self.loadings, strict=True)):
            end -= len(one.day.layout)
            own = loadings * smoothed.mean[end:].take(one.paths, axis=0)
            paths.append(own * self._lasting(at) if lasting else own)
        return paths

    def weekdays(self, at: int) -> Weekdays:
        signal = self.epidemic.signals[at]
        return Weekdays.of(signal, self.noises[at], self.moments[at], signal.counts)

    def learn_weekdays(self) -> None:
        noises = []
        for at, (signal, noise) in enumerate(zip(self.epidemic.signals, self.noises, strict=True)):
            sd, memory = (self.params[signal.prefix + name] for name in ("weekday_sd", "weekday_memory"))
            noises.append(noise._replace(weekday=self.weekdays(at).factors(sd, memory)))
        self.noises = noises
        self.linearise()

    def correction(self) -> Floats:
        """What each day's Kalman log-likelihood lacks of Laplace's approximation."""
        parts = zip(self.epidemic.signals, self.moments, self.noises, strict=True)
        return np.sum(
            [
                density_corrections(one.counts, one.covers, at.mean, at.variance, noise.weight)
                for one, at, noise in parts
            ],
            0,
        )

    def innovations(self, filtered: Filtered, system: Equations | None = None) -> tuple[Floats, Floats]:
        """By signal and day: each report less what the earlier ones predict, and the variance of that."""
        system, reports = system or self.system, self.places.report
        at, states = system.followed[reports], system.state[reports].astype(int)
        return system.shift[reports] - filtered.mean[:, at].T, filtered.cov[:, at, states].T.clip(0) + system.variance[
            reports
        ]
