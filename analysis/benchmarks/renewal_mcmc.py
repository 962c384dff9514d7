"""The renewal model's normal approximation beside Markov chain Monte Carlo on the same model.

python -m analysis.benchmarks.renewal_mcmc [--repeats N] [--steps N] [--seed N]

The noise and the prior of log Rt are held fixed, and the exact posterior is written here with no code of rtss.
It has no outliers or silences, and nor have the data. rtss gives the height of the epidemic before the first report
no proper prior; here its logarithm has a wide normal one.
"""

import argparse
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, ndtri

import rtss
from analysis.benchmarks.outbreak_kinds import Floats, gamma_days, sampled, spread

# The model's constants: log Rt on the first day, its unseen daily jitter, introductions, and index cases.
START_MEAN, START_SD, JITTER_SD, INTRODUCTIONS, INDEX_VARIANCE = 0.3, 1.0, 0.004, 0.002, 9.0
HEIGHT_SD = 3.0
CHAINS = 100


@dataclass(frozen=True)
class Problem:
    """With a ``dispersion`` the cases are a sample of a large epidemic; with 0 they are all its infections."""

    cases: Floats
    generation_time: Floats
    sigma_r: float
    phi: float
    dispersion: float = 0.0

    @cached_property
    def _path_root(self) -> Floats:
        """Turns standard normals into log Rt, whose daily changes are a stationary autoregression."""
        days = np.arange(len(self.cases) - 1)
        changes = self.sigma_r**2 / (1 - self.phi**2) * self.phi ** np.abs(days[:, None] - days)
        root = np.pad(np.linalg.cholesky(changes), (1, 0))
        root[0, 0] = START_SD
        return root.cumsum(axis=0)

    def log_rt(self, normals: Floats) -> Floats:
        """By day and chain. The last row of ``normals`` is the height before the first report."""
        return START_MEAN + self._path_root @ normals[:-1]

    def means(self, normals: Floats) -> Floats:
        pmf, log_rt, lags = self.generation_time, self.log_rt(normals), len(self.generation_time) - 1
        rates = np.linspace(-0.5, 2, 501)
        growth = np.interp(log_rt[0], -np.log(np.exp(-np.outer(rates, np.arange(lags + 1))) @ pmf), rates)
        history = self.cases[0] * np.exp(HEIGHT_SD * normals[-1] + np.arange(-lags, 0)[:, None] * growth)
        infections, means = np.vstack([history, np.empty(log_rt.shape)]), np.exp(log_rt)
        for day, count in enumerate(self.cases):
            means[day] = means[day] * (pmf[:0:-1] @ infections[day : day + lags]) + INTRODUCTIONS * (day > 0)
            infections[day + lags] = means[day] if self.dispersion else count
        return means

    def loglikelihood(self, normals: Floats) -> Floats:
        means, cases = self.means(normals), self.cases[:, None]
        if self.dispersion:
            return (cases * np.log(means) - (cases + 1 / self.dispersion) * np.log1p(self.dispersion * means)).sum(0)
        return (cases * np.log(means) - means)[1:].sum(0) - (cases[0] - means[0]) ** 2 / INDEX_VARIANCE / 2

    def log_posterior(self, normals: Floats) -> Floats:
        return self.loglikelihood(normals) - (normals**2).sum(axis=0) / 2


def small(rng: Generator) -> Problem:
    """A few cases a day, all of them found."""
    days, pmf = np.arange(110), gamma_days(5, 2.5)
    while True:
        cases = spread(np.exp(0.25 * np.sin(days / 12)), pmf, 3.0 * (days < 5), rng)[0][30:]
        if cases[0] and 2 < cases.mean() < 6 and cases[-14:].sum() > 7:
            return Problem(cases, pmf, 0.01, 0.9)


def sharp(rng: Generator) -> Problem:
    """An index case in a closed group, where R falls from 5 to 0.2."""
    days, pmf = np.arange(36), gamma_days(3.6, 1.8)
    while True:
        cases = spread(0.2 + 4.8 * expit((13 - days) / 2), pmf, 1.0 * (days == 0), rng)[0]
        if 150 < cases.sum() < 1500:
            return Problem(cases, pmf, 0.06, 0.9)


def large(rng: Generator) -> Problem:
    """Hundreds of negative-binomial reports a day."""
    days, pmf = np.arange(120), gamma_days(5, 2.5)
    infections = spread(np.exp(0.25 * np.sin(days / 12)), pmf, 1e5 * (days < 5), rng)[0][30:]
    return Problem(sampled(infections / 1000, 25, rng), pmf, 0.01, 0.9, 1 / 25)


KINDS = {"small": small, "sharp": sharp, "large": large}


def laplace(problem: Problem) -> tuple[Floats, Floats]:
    """The mode by Fisher scoring, and a root of the covariance there. They only steer the sampler."""
    size, nudge = len(problem.cases) + 1, 1e-5
    mode, lengths = np.zeros((size, 1)), 0.5 ** np.arange(12)
    for _ in range(60):
        points = mode + nudge * np.eye(size, size + 1)
        means, heights = problem.means(points), problem.log_posterior(points)
        slopes, centre = (means[:, :-1] - means[:, -1:]) / nudge, means[:, -1]
        variance = centre + problem.dispersion * centre**2
        variance[0] = variance[0] if problem.dispersion else INDEX_VARIANCE
        precision = slopes.T @ (slopes / variance[:, None]) + np.eye(size)
        tries = mode + np.outer(np.linalg.solve(precision, (heights[:-1] - heights[-1]) / nudge), lengths)
        with np.errstate(all="ignore"):
            mode = tries[:, [np.nanargmax(problem.log_posterior(tries))]]
    return mode, np.linalg.cholesky(np.linalg.inv(precision))


def exact(problem: Problem, steps: int, rng: Generator) -> tuple[Floats, Floats, Floats]:
    """By day the mean and the sd of log Rt, and the effective sample size, from the spread of independent chains.

    Metropolis steps of Crank and Nicolson's kind leave the Laplace approximation as it is, and are accepted by the
    ratio of the posterior to it. The first third of each chain is dropped.
    """
    mode, root = laplace(problem)

    def excess(points: Floats) -> Floats:
        return problem.log_posterior(mode + root @ points) + (points**2).sum(axis=0) / 2

    points = rng.standard_normal((len(mode), CHAINS))
    current, total, squares = excess(points), 0.0, 0.0
    for step in range(steps):
        angles = rng.uniform(0, np.pi / 2, CHAINS)
        proposed = points * np.cos(angles) + rng.standard_normal(points.shape) * np.sin(angles)
        offered = excess(proposed)
        accepted = np.log(rng.random(CHAINS)) < offered - current
        points, current = np.where(accepted, proposed, points), np.where(accepted, offered, current)
        if step >= steps // 3:
            log_rt = problem.log_rt(mode + root @ points)
            total, squares = total + log_rt, squares + log_rt**2
    by_chain, kept = total / (steps - steps // 3), steps - steps // 3
    variance = squares.mean(axis=1) / kept - by_chain.mean(axis=1) ** 2
    return by_chain.mean(axis=1), np.sqrt(variance + JITTER_SD**2), CHAINS * variance / by_chain.var(axis=1, ddof=1)


def compare(problem: Problem, steps: int, rng: Generator) -> pd.DataFrame:
    """On informed days: our mean of log Rt less the exact one, in exact sds; and our sd over the exact one."""
    cases, sample = (
        pd.Series(problem.cases, pd.date_range("2024-01-01", periods=len(problem.cases))),
        problem.dispersion > 0,
    )
    fixed = {"sigma_r": problem.sigma_r, "phi": problem.phi, "dispersion": problem.dispersion, "weekday_sd": 0}
    model = rtss.RenewalModel(cases, generation_time=problem.generation_time, zeros="true")
    table = model.fit(fix=fixed | {"transmission": float(not sample), "poisson": float(sample)}).rt(0.9)
    mean, sd, effective = exact(problem, steps, rng)
    days = pd.DataFrame(
        {
            "difference": (np.log(table["rt"]) - mean) / sd,
            "sd ratio": np.log(table["rt_upper"] / table["rt"]) / ndtri(0.95) / sd,
            "effective": effective,
        }
    )
    return days[~table["flag"].str.contains("uninformed")]


def summary(kind: str, repeats: int, steps: int, seed: int) -> dict[str, float]:
    data, chains = np.random.default_rng(seed).spawn(2)
    days = pd.concat([compare(KINDS[kind](data), steps, chains) for _ in range(repeats)])
    return {
        "days": len(days),
        "mean difference": days["difference"].abs().mean(),
        "largest difference": days["difference"].abs().max(),
        "bias": days["difference"].mean(),
        "mean sd ratio": days["sd ratio"].mean(),
        "least sd ratio": days["sd ratio"].min(),
        "greatest sd ratio": days["sd ratio"].max(),
        "least effective size": days["effective"].min(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--steps", type=int, default=1500)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    result = {kind: summary(kind, arguments.repeats, arguments.steps, arguments.seed) for kind in KINDS}
    print(pd.DataFrame(result).round(2).to_string())
