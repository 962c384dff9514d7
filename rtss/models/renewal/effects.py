"""Effects on log Rt that regions have in common: those of policies and covariates, and a shared path.

About its path, and given how its own part of log Rt moves, a region's likelihood is that of a regression on the Kalman
filter's standardised innovations. The regions' rows are stacked, the shared path is partialled out, and each region is
made linear again about the result.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from rtss.components.base import Sum
from rtss.components.library import Autoregression
from rtss.epidemic.counts import Floats
from rtss.errors import DataError
from rtss.models.renewal.averaging import check_finite, normalised
from rtss.models.renewal.fitting import Shift
from rtss.models.renewal.linearisation import Linearisation
from rtss.models.renewal.options import RenewalOptions
from rtss.models.renewal.reading import Reading
from rtss.models.renewal.shared_path import REACH, Posterior, Spline
from rtss.runtime.parallel import Run, map_regions
from rtss.statespace.sequential import Filtered, run_filter, whiten

# With this many regions, the standard errors come from how far the regions disagree.
LEAST_CLUSTERS = 10
# The prior sd of a regressor's effect on log Rt over its whole range. It matters only where the data are silent.
PRIOR_SD = 5.0
# The rival that predicts best tends to be too smooth about the days on which a regressor changes, which makes the
# model's own intervals too narrow. Where those are used, each rival's chance is multiplied by this power of the
# standard error that it gives. The power is set by coverage in simulation.
CAUTION = 6.0
# Regions learn from one another which rivals fit, as if so many more had no preference.
_UNDECIDED_REGIONS = 3
_LEAST_ROUNDS, _MOST_ROUNDS, _PATH_DRAWS = 3, 6, 12

Result = TypeVar("Result")


@dataclass(frozen=True)
class Effects:
    """Estimates and their covariance, which is 0 for the fixed ones."""

    terms: tuple[str, ...]
    mean: Floats
    cov: Floats
    # Of the t distribution for intervals: finite where the errors are clustered by region.
    degrees: float = np.inf
    converged: bool = True

    @property
    def root(self) -> Floats:
        variances, axes = np.linalg.eigh(self.cov)
        return axes * np.sqrt(np.maximum(variances, 0))


NO_EFFECTS = Effects((), np.zeros(0), np.zeros((0, 0)))


class Member:
    """A region in the pool. ``days`` are those of its fit, counted from the panel's first."""

    def __init__(self, reading: Reading, params: Mapping[str, float], first_date: pd.Timestamp) -> None:
        self.reading, self.point = reading, reading.point._replace(params=params, dynamics=reading.options.rivals[0])
        self.days = reading.on_days((reading.region.first_date - first_date).days + np.arange(reading.region.days))
        self.regressors = self.from_start(reading.region.regressors)

    @cached_property
    def model(self) -> Linearisation:
        return Linearisation(self.point)

    def release(self) -> None:
        """Keep only the point, so that thousands of regions fit in memory."""
        if "model" in vars(self):
            self.point = vars(self).pop("model").point

    def from_start(self, daily: Floats) -> Floats:
        """Measured from its first value, a term leaves the prior for the first day's Rt as it is."""
        on_days = self.reading.on_days(daily)
        return on_days - on_days[0]

    def filter(self) -> Filtered:
        return run_filter(self.model.system)

    def whiten(self, filtered: Filtered, columns: Floats, start: int = 0) -> tuple[Floats, Floats]:
        """The innovations, and what each column would take from them if added to log Rt."""
        offspring = self.model.offspring[start : start + len(columns), None]
        system, shifts = self.model.system, np.ascontiguousarray(offspring * columns)
        innovations, gains = whiten(system, filtered, len(system.state) + self.model.places.infect, start, shifts)
        return innovations, -gains

    def rows(self, filtered: Filtered, columns: Floats) -> Floats:
        """The outcome as it would be with no offset, and then the columns, as rows of least squares."""
        innovations, gains = self.whiten(filtered, np.column_stack([self.model.offset, columns]))
        gains[:, 0] += innovations
        return gains

    def spline_products(self, filtered: Filtered, spline: Spline, rows: Floats) -> tuple[Floats, Floats]:
        """The whitened splines times themselves, as upper bands, and times the rows.

        The days are taken in blocks, each with the splines that can still show in it, so the cost is linear.
        """
        bands, products = np.zeros((2 * REACH + 3, spline.size)), np.zeros((spline.size, rows.shape[1]))
        firsts, at_start = spline.first_spline(self.days), self.days[:1]
        seen = np.append(0, np.cumsum(np.sum([signal.seen for signal in self.model.epidemic.signals], axis=0)))
        for knot in range(firsts[0], firsts[-1] + 1, REACH):
            start, begin, stop = np.searchsorted(firsts, [knot - REACH - 2, knot, knot + REACH])
            splines = range(max(knot - REACH, firsts[0]), min(knot + REACH + 2, spline.size))
            columns = spline.columns(self.days[start:stop], splines) - spline.columns(at_start, splines)
            gains = self.whiten(filtered, columns, start)[1][seen[begin] - seen[start] :]
            one, other = np.triu_indices(len(splines))
            bands[-1 - (other - one), splines.start + other] += (gains.T @ gains)[one, other]
            products[splines] += gains.T @ rows[seen[begin] : seen[stop]]
        return bands, products


class Pool:
    """Regions that are fitted together."""

    def __init__(
        self, regions: Mapping[str, tuple[Reading, Mapping[str, float]]], options: RenewalOptions, run: Run
    ) -> None:
        self.options, self.run, generation = options, replace(run, on_cluster=False), options.generation_time.mean
        self.rivals: tuple[Sum, ...] = options.rivals
        if not options.terms and not options.dynamics and not {"sigma_r", "phi"} & set(options.fixed):
            # Beside a shared path a region may also stray, for two generations at a time.
            self.rivals += tuple(
                Autoregression(sd, 2 * generation).weighted(1, "drift") for sd in (0.03, 0.06, 0.12, 0.24)
            )
        first_date = min(reading.region.first_date for reading, _ in regions.values())
        self.members = {name: Member(*region, first_date) for name, region in regions.items()}
        self.failures: dict[str, str] = {}
        last_day = max(member.days[-1] for member in self.members.values())
        self.spline = Spline(last_day + 1, max(generation, 2.0)) if options.date_effects else None
        self.path: Posterior | None = None
        self.coefficients = np.zeros((self.spline.size if self.spline else 0, 1))
        self.free = np.array([term not in options.fixed for term in options.terms], dtype=bool)
        mean = np.array([options.fixed.get(term, 0.0) for term in options.terms])
        self.effects = Effects(options.terms, mean, np.zeros((len(mean), len(mean))))
        self.prior_precision = (self._ranges() / PRIOR_SD) ** 2

    def _ranges(self) -> Floats:
        from rtss.covariates.regressors import check_rank

        changes = [member.regressors[:, self.free] for member in self.members.values()]
        changes = [change - change.mean(axis=0) for change in changes]
        ranges, names = (
            np.max([np.ptp(change, axis=0) for change in changes], axis=0),
            np.array(self.options.terms)[self.free],
        )
        if (ranges == 0).any():
            raise DataError(
                f"{str(names[ranges == 0][0])!r} is constant within each region's sample. Every region has its own "
                "level of Rt, so only changes over time reveal an effect. Leave the term out, or widen the sample."
            )
        if len(names):
            check_rank(pd.DataFrame(np.concatenate(changes), columns=names.tolist()))
        return ranges

    @property
    def clustered(self) -> bool:
        return len(self.members) >= LEAST_CLUSTERS

    def _each(self, work: Callable[[Member], Result]) -> list[Result]:
        def attempt(member: Member) -> Result:
            try:
                return work(member)
            finally:
                member.release()

        results, failures = map_regions(attempt, self.members, self.run, threads=True, task="Pooling the regions")
        self.failures |= failures
        self.members = {name: self.members[name] for name in results}
        return list(results.values())

    def estimate(self) -> None:
        for done in range(1, _MOST_ROUNDS + 1):
            self._choose_rivals()
            before = self.effects.mean
            self._regress()
            steady = np.abs(self.effects.mean - before) <= 0.2 * np.sqrt(self.effects.cov.diagonal())
            self.effects = replace(self.effects, converged=bool(steady.all()))
            if done >= _LEAST_ROUNDS and self.effects.converged:
                break

    def _offset(self, member: Member) -> Floats:
        offset = member.regressors @ self.effects.mean
        if self.spline is None:
            return offset
        path = self.spline.path(self.coefficients, member.days)[:, 0]
        return offset + path - path[0]

    def _choose_rivals(self) -> None:
        def weigh(member: Member) -> Floats:
            member.point, evidences = member.point._replace(offset=self._offset(member)), np.zeros(len(self.rivals))
            member.model.learn_weekdays()
            member.model.step()
            member.model.step()
            model, columns = member.model, member.model.offspring[:, None] * member.regressors[:, self.free]
            for at, rival in enumerate(self.rivals):
                system = model.under(rival)[0]
                filtered = run_filter(system)
                evidences[at] = filtered.loglikelihood.sum()
                if self.free.any() and not self.clustered:
                    row = len(system.state) + model.places.infect
                    gains = whiten(system, filtered, row, 0, np.ascontiguousarray(columns))[1]
                    evidences[at] -= CAUTION * np.log((gains**2).sum(axis=0) + self.prior_precision).mean() / 2
            check_finite(evidences)
            return evidences

        evidences, popularity = np.array(self._each(weigh)), np.ones(len(self.rivals))
        for _ in range(30):
            popularity = normalised((evidences + np.log(popularity)).T).sum(axis=1) + _UNDECIDED_REGIONS / len(
                popularity
            )
        self.rivals = tuple(replace(one, weight=weight) for one, weight in zip(self.rivals, popularity, strict=True))
        chosen = (evidences + np.log(popularity)).argmax(axis=1)
        if self.clustered and self.free.any():
            # A region that agrees with the estimate by chance would look smooth, and gain weight. The jackknife
            # does not see that, so the regions' weights must not be their own choice.
            chosen[:] = evidences.sum(axis=0).argmax()
        for member, best in zip(self.members.values(), chosen, strict=True):
            member.point = member.point._replace(dynamics=self.rivals[best].weighted(1))

    def _rows(self, columns: Callable[[Member], Floats], *, learn: bool) -> tuple[list[Floats], Floats, Floats]:
        """Each region's outcome and columns less what the shared path explains; the prior's rows; and that path."""
        spline = self.spline
        if spline is None:
            rows = self._each(lambda member: member.rows(member.filter(), columns(member)))
            return rows, rows[0][:0], rows[0][:0]
        bands, totals = np.zeros((2 * REACH + 3, spline.size)), []

        def products(member: Member) -> tuple[Floats, Floats]:
            filtered = member.filter()
            return member.spline_products(filtered, spline, member.rows(filtered, columns(member)))

        for own_bands, own_products in self._each(products):
            bands += own_bands
            totals.append(own_products)
        scores = np.sum(totals, axis=0)
        if learn or self.path is None:
            self.path = Posterior.most_likely(bands[-spline.size :], scores[:, 0] - scores[:, 1:] @ self.effects.mean)
        paths = self.path.solve(scores)

        def partialled(member: Member) -> Floats:
            filtered, shared = member.filter(), spline.path(paths, member.days)
            return member.rows(filtered, columns(member)) - member.whiten(filtered, shared - shared[0])[1]

        return self._each(partialled), -self.path.prior_rows(paths), paths

    def _regress(self) -> None:
        regions, prior, paths = self._rows(lambda member: member.regressors, learn=True)
        free, mean, cov = self.free, self.effects.mean.copy(), np.zeros(self.effects.cov.shape)
        products = np.array([rows.T @ rows for rows in (*regions, prior)])
        curvatures = products[:, 1:, 1:][:, free][:, :, free]
        curvatures[-1] += np.diag(self.prior_precision)
        slopes = (products[:, 1:, 0] - products[:, 1:, 1:] @ (mean * ~free))[:, free]
        total = curvatures.sum(axis=0)
        mean[free] = np.linalg.solve(total, slopes.sum(axis=0))
        inverse = np.linalg.inv(total)
        if self.clustered:
            # The jackknife: how far the estimate moves when a region is left out.
            scores = slopes[:-1] - curvatures[:-1] @ mean[free]
            moves = np.linalg.solve(total - curvatures[:-1], scores[..., None])[..., 0]
            # A trace of the model's covariance keeps the matrix regular when there are more terms than regions.
            inverse = moves.T @ moves * (len(regions) - 1) / len(regions) + 0.02 * inverse
        cov[np.ix_(free, free)] = inverse
        self.effects = Effects(self.effects.terms, mean, cov, len(regions) - 1 if self.clustered else np.inf)
        self.coefficients = paths @ np.append(1, -mean)[:, None]
        self._term_paths = paths[:, 1:]

    def refit(self, invented: pd.DataFrame, without: str | None) -> tuple[Floats, Floats]:
        """The estimate and the standard error of each invented term, were it alone added to the fit's."""
        from rtss.inference.placebo import added_alone, clustered

        values, terms = invented.to_numpy(dtype=float), len(self.free)
        regions, prior, _ = self._rows(
            lambda member: np.column_stack([member.regressors, member.from_start(values[member.reading.region.rows])]),
            learn=False,
        )
        rows, others = np.concatenate([*regions, prior]), np.array([term != without for term in self.effects.terms])
        outcome = rows[:, 0] - rows[:, 1 : terms + 1] @ (self.effects.mean * (~self.free & others))
        codes = np.repeat(np.arange(len(regions) + 1), [len(part) for part in (*regions, prior)])
        spread = clustered(codes) if self.clustered else None
        return added_alone(outcome, rows[:, 1 : terms + 1][:, self.free & others], rows[:, terms + 1 :], spread)

    def shifts(self) -> dict[str, Shift]:
        """What the effects add to each region's log Rt, and how sure that is."""
        root, shifts = self.effects.root, {}
        if self.path is not None:
            # The shared path stands in for what the terms do in all regions at once.
            deviations = np.column_stack([-self._term_paths @ root, self.path.deviations(_PATH_DRAWS)])
        for name, member in self.members.items():
            own = member.regressors @ root
            if self.spline is not None:
                shared = self.spline.path(deviations, member.days)
                own = np.pad(own, ((0, 0), (0, _PATH_DRAWS))) + shared - shared[0]
            to_region = member.point.epidemic.to_region
            shifts[name] = Shift(to_region(self._offset(member), 0.0), to_region(own, 0.0), self.rivals)
        return shifts
