"""Effects on log Rt that regions have in common: those of policies and covariates, and a shared path.

About its path, and given how its own part of log Rt moves, a region's likelihood is that of a regression on the Kalman
filter's standardised innovations. The regions' rows are stacked, the shared path is partialled out, and each region is
made linear again about the result.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from rtss.components.base import Sum
from rtss.epidemic.counts import Floats
from rtss.errors import DataError
from rtss.inference.common_effects import PRIOR_SD, SPREAD_SCALE, Effects
from rtss.inference.placebo import added_alone, jackknifed
from rtss.models.renewal.averaging import check_finite, normalised
from rtss.models.renewal.fitting import Shift
from rtss.models.renewal.linearisation import Linearisation
from rtss.models.renewal.options import RenewalOptions
from rtss.models.renewal.reading import Reading
from rtss.models.renewal.shared_path import REACH, Posterior, Spline
from rtss.runtime.parallel import Run, map_regions
from rtss.statespace.sequential import Filtered, run_filter, whiten

# The rival that predicts best tends to be too smooth about the days on which a regressor changes, which makes the
# model's own intervals too narrow. Where those are used, each rival's chance is multiplied by this power of the
# standard error that it gives. The power is set by coverage in simulation.
CAUTION = 6.0
# Regions learn from one another which rivals fit, as if so many more had no preference.
_UNDECIDED_REGIONS = 3
_LEAST_ROUNDS, _MOST_ROUNDS, _PATH_DRAWS = 3, 6, 12

Result = TypeVar("Result")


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
        self.ranges = self._ranges()

    def _ranges(self) -> dict[str, float]:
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
        return dict(zip(names.tolist(), ranges, strict=True))

    @property
    def clustered(self) -> bool:
        return self.options.effects.codes(list(self.members)) is not None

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
        offset = member.regressors @ self.effects.of_region(member.reading.region.name).mean
        if self.spline is None:
            return offset
        path = self.spline.path(self.coefficients, member.days)[:, 0]
        return offset + path - path[0]

    def _choose_rivals(self) -> None:
        prior_precision = (np.array(list(self.ranges.values())) / PRIOR_SD) ** 2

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
                    evidences[at] -= CAUTION * np.log((gains**2).sum(axis=0) + prior_precision).mean() / 2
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
        """Each region's rows, the prior's rows, and the shared path that goes with the outcome and with each column.

        A region's rows are the outcome and the columns, less what that path explains. While the effects are being
        learned, the terms that vary follow once more as they stand.
        """
        spline, names = self.spline, list(self.options.effects.varying) * learn
        varying = 1 + pd.Index(self.effects.terms).get_indexer(names)

        def partialled(member: Member) -> Floats:
            rows = member.rows(filtered := member.filter(), columns(member))
            own = rows[:, varying]
            if spline is not None:
                shared = spline.path(paths, member.days)
                rows -= member.whiten(filtered, shared - shared[0])[1]
            return np.column_stack([rows, own])

        if spline is None:
            regions = self._each(partialled)
            none = np.zeros((0, regions[0].shape[1] - len(varying)))
            return regions, none, none

        def products(member: Member) -> tuple[Floats, Floats, Floats]:
            rows = member.rows(filtered := member.filter(), columns(member))
            return *member.spline_products(filtered, spline, rows), rows[:, varying].T @ rows

        bands, scores, own_products = zip(*self._each(products), strict=True)
        if learn or self.path is None:
            effects = [np.append(1, -self.effects.of_region(name).mean) for name in self.members]
            self.path = Posterior.most_likely(
                np.sum(bands, axis=0)[-spline.size :], np.einsum("rkc,rc->k", scores, effects)
            )
        paths: np.ndarray = self.path.solve(np.sum(scores, axis=0))
        if names:
            # The regions' own effects are integrated out, which takes a part from the path's curvature and slopes.
            sds = [
                self.effects.spreads[name][0] if self.effects.spreads else SPREAD_SCALE / self.ranges[name]
                for name in names
            ]
            loads, gram = np.array(scores)[..., varying], np.array(own_products)
            gains = loads @ np.linalg.inv(gram[..., varying] + np.diag(np.power(sds, -2)))
            curvature, slopes = np.einsum("rkv,rjv->kj", gains, loads), np.einsum("rkv,rvc->kc", gains, gram)
            paths = np.linalg.solve(np.eye(spline.size) - self.path.solve(curvature), paths - self.path.solve(slopes))
        return self._each(partialled), -self.path.prior_rows(paths), paths

    def _regress(self) -> None:
        regions, prior, paths = self._rows(lambda member: member.regressors, learn=True)
        rows = dict(zip(self.members, regions, strict=True))
        self.effects = self.options.effects.estimate(self.effects, self.ranges, rows, prior)
        self.coefficients = paths @ np.append(1, -self.effects.mean)[:, None]
        self._term_paths = paths[:, 1:]

    def refit(self, invented: pd.DataFrame, without: str | None) -> tuple[Floats, Floats]:
        """The estimate and the standard error of each invented term, were it alone added to the fit's."""
        values, terms = invented.to_numpy(dtype=float), len(self.free)
        regions, prior, _ = self._rows(
            lambda member: np.column_stack([member.regressors, member.from_start(values[member.reading.region.rows])]),
            learn=False,
        )
        parts = [*regions, prior]
        rows, others = np.concatenate(parts), np.array([term != without for term in self.effects.terms])
        outcome = rows[:, 0] - rows[:, 1 : terms + 1] @ (self.effects.mean * (~self.free & others))
        codes = self.options.effects.codes(list(self.members))
        spread = None if codes is None else jackknifed(np.repeat([*codes, codes.max() + 1], list(map(len, parts))))
        return added_alone(outcome, rows[:, 1 : terms + 1][:, self.free & others], rows[:, terms + 1 :], spread)

    def shifts(self) -> dict[str, Shift]:
        """What the effects add to each region's log Rt, and how sure that is."""
        shifts, draws = {}, None if self.path is None else self.path.deviations(_PATH_DRAWS)
        for name, member in self.members.items():
            root = self.effects.of_region(name).root
            own = member.regressors @ root
            if self.spline is not None and draws is not None:
                # The shared path stands in for what the terms do in all regions at once.
                shared = self.spline.path(np.column_stack([-self._term_paths @ root, draws]), member.days)
                own = np.pad(own, ((0, 0), (0, _PATH_DRAWS))) + shared - shared[0]
            to_region = member.point.epidemic.to_region
            shifts[name] = Shift(to_region(self._offset(member), 0.0), to_region(own, 0.0), self.rivals)
        return shifts
