"""Each component's equations beside its known covariance, and its recovery from simulated epidemics."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import rtss
from rtss.components import (
    Autoregression,
    Block,
    Component,
    Cycle,
    Days,
    Depletion,
    RandomWalk,
    Regressor,
    Season,
    Steps,
    Trend,
    estimated,
)
from rtss.components.base import as_sum
from rtss.models.renewal.equations import process

GENERATION, COUNT = 4.0, 60
T = np.arange(COUNT)
LAGS, SHARED_DAYS = np.abs(T[:, None] - T), np.minimum.outer(T, T)
Z, INFECTIOUSNESS = np.sin(T / 3), np.exp(-(((T - 25) / 10) ** 2)) / 18
DAYS = Days(pd.Timestamp("2021-01-01"), COUNT, GENERATION, {"z": Z, "infectiousness": INFECTIOUSNESS})


def engine_system(component, start=(0.0, 0.0)):
    """The scalar equations that the fit runs."""
    own = process(as_sum(component), GENERATION, 0, start, False)
    return own, own.on(DAYS, 0, np.ones(COUNT)).system


def moments(component, start=(0.0, 0.0)):
    """The path's mean and covariance, with each state as a dense combination of all the noise so far."""
    own, system = engine_system(component, start)
    size, equations = len(system.start_mean), len(system.state)
    states, path = np.eye(size, size + equations * COUNT), []
    for day, loadings in enumerate(own.loadings(DAYS).T):
        for row, state in enumerate(system.state):
            terms = slice(system.bounds[row], system.bounds[row + 1])
            states[state] = system.weight[terms, day] @ states[system.source[terms]]
            states[state, size + day * equations + row] += 1
        path.append(loadings @ states[list(own.outputs)])
    path, noise = np.array(path), linalg.block_diag(system.start_cov, np.diag(system.variance.T.ravel()))
    return path[:, :size] @ system.start_mean, path @ noise @ path.T


def second_order(a, b, sd):
    """The autocovariance of an AR(2) with the roots a and b."""
    if a == b:
        return sd**2 * a**LAGS * (1 + LAGS * (1 - a**2) / (1 + a**2))
    return sd**2 * ((1 - b**2) * a ** (LAGS + 1) - (1 - a**2) * b ** (LAGS + 1)) / ((a - b) * (1 + a * b))


def summed(cov):
    """That of the running sum of changes, of which the first comes on day 1."""
    return np.pad(cov[1:, 1:].cumsum(0).cumsum(1), (1, 0))


FELT = np.tril(np.exp(-LAGS / 12)) @ INFECTIOUSNESS
KNOWN = [
    (RandomWalk(0.03), 0.03**2 * SHARED_DAYS),
    (RandomWalk(0.03, days=6), summed(0.03**2 * np.exp(-LAGS / 6))),
    (Autoregression(0.2, 7), 0.2**2 * np.exp(-LAGS / 7)),
    (Autoregression(0.2, 0), 0.2**2 * np.eye(COUNT)),
    (Trend(3, 0.4), second_order(np.exp(-1 / 12), np.exp(-1 / 12), 0.4)),
    (Trend(3, 0.4, 0.5), second_order(np.exp(-1 / 12), np.exp(-1 / 2), 0.4)),
    (Steps(["2021-01-11", "2021-02-01"], 0.3), 0.3**2 * (1.0 * (SHARED_DAYS >= 10) + (SHARED_DAYS >= 31))),
    (Steps(sd=0.3, generations=5), 0.3**2 / 20 * SHARED_DAYS),
    (Season(25, 0.2), 0.2**2 * np.cos(2 * np.pi * LAGS / 25)),
    (Season(25, 0.2, 0.1), (0.2**2 + 0.1**2 * SHARED_DAYS / 25) * np.cos(2 * np.pi * LAGS / 25)),
    (Regressor("z", 0, 0.5, 0.02), np.outer(Z, Z) * (0.5**2 + 0.02**2 * SHARED_DAYS)),
    (Depletion(0.4, 0.7, 3), 0.7**2 * np.outer(FELT, FELT)),
]


@pytest.mark.parametrize(("component", "cov"), KNOWN, ids=[repr(component) for component, _ in KNOWN])
def test_the_path_has_its_known_covariance(component, cov):
    np.testing.assert_allclose(moments(component)[1], cov, atol=1e-10)


def test_a_sum_has_the_sum_of_the_covariances():
    (first, total), *others = KNOWN
    for component, cov in others:
        first, total = first + component, total + cov
    np.testing.assert_allclose(moments(first)[1], total, atol=1e-10)


def test_coefficients_have_their_prior_means():
    mean, _ = moments(Regressor("z", -0.2) + Depletion(0.4, 0.7, 3))
    np.testing.assert_allclose(mean, -0.2 * Z - 0.4 * FELT, atol=1e-12)


def test_a_cycle_has_the_spectrum_of_a_damped_oscillator_that_smooth_noise_drives():
    speed, damping, frequencies = 2 * np.pi / 40, 0.25, np.linspace(0, np.pi, 4000)
    oscillator = (speed**2 - frequencies**2) ** 2 + (2 * damping * speed * frequencies) ** 2
    spectrum = 1 / oscillator / (4 * speed**2 + frequencies**2)
    spectrum[0] /= 2
    cov = 0.2**2 * np.cos(np.outer(T, frequencies)) @ spectrum / spectrum.sum()
    np.testing.assert_allclose(moments(Cycle(10, 0.2, damping))[1], cov[LAGS], atol=1e-4)


@pytest.mark.parametrize(
    "component", [RandomWalk(0.03, 6), Trend(3), Cycle(10), Steps(), Season(25, 0), Regressor("z")]
)
def test_every_sum_leaves_the_first_days_level_unknown(component):
    mean, cov = moments(component, start=(0.3, 1.0))
    assert (mean[0], cov[0, 0]) == pytest.approx((0.3, 1.0))


def fit(log_rt, dynamics, seed=0, **columns):
    panel = rtss.simulate(np.exp(log_rt), initial_cases=2000, dispersion=200, seed=seed)
    for name, values in columns.items():
        panel.columns[name] = values
    return rtss.RenewalModel(panel, dynamics=dynamics).fit()


def band(results, name):
    return results.components(0.9)[[name, f"{name}_lower", f"{name}_upper"]].to_numpy().T


@pytest.mark.parametrize("sd", [0.006, 0.03])
def test_the_sd_of_a_random_walk_is_recovered(sd):
    tables = []
    for seed in range(12):
        walk = np.random.default_rng(seed).normal(0, sd, 160).cumsum()
        results = fit(walk - walk.mean(), RandomWalk(), seed)
        tables.append(results.parameter_table(0.9).loc["random_walk.sd"])
    found = pd.DataFrame(tables)
    assert np.exp(np.log(found["estimate"]).mean()) == pytest.approx(sd, rel=0.2)
    assert ((found["lower"] < sd) & (sd < found["upper"])).sum() >= 9


def test_a_season_is_recovered():
    season = 0.15 * np.sin(2 * np.pi * np.arange(300) / 70 + 1)
    mean, lower, upper = band(fit(season, RandomWalk() + Season(70)), "season")
    assert np.abs(mean - season).max() < 0.01
    assert (upper - lower).max() < 0.03
    assert fit(season, RandomWalk() + Season(70, drift=None)).params["season.drift"] < 0.03


def test_a_regressors_coefficient_is_recovered():
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        z = np.repeat(rng.normal(size=15), 10)
        log_rt = -0.1 * (z - z.mean()) + rng.normal(0, 0.005, 150).cumsum()
        mean, lower, upper = band(fit(log_rt, RandomWalk() + Regressor("z"), seed, z=z), "z.coefficient")[:, -1]
        errors.append((mean + 0.1, lower < -0.1 < upper))
    errors, covered = np.array(errors).T
    assert abs(errors.mean()) < 0.005
    assert covered.sum() >= 9


def test_a_drifting_coefficient_is_followed():
    z, coefficient = np.resize(np.repeat([1.0, -1.0], 10), 240), np.linspace(0.25, 0, 240)
    mean, *_ = band(fit(coefficient * z, RandomWalk() + Regressor("z", drift=None), z=z), "z.coefficient")
    assert np.abs(mean - coefficient).mean() < 0.025


@pytest.mark.parametrize("delay", [None, (5, 2)])
def test_a_step_on_a_known_date_is_recovered(delay):
    log_rt, given = np.repeat([0.2, -0.2], 50), {"delay": delay} if delay else {}
    panel = rtss.simulate(np.exp(log_rt), start="2021-01-01", initial_cases=500, dispersion=200, **given)
    results = rtss.RenewalModel(panel, dynamics=RandomWalk() + Steps("2021-02-20"), **given).fit()
    mean, lower, upper = band(results, "steps")
    assert not mean[:50].any()
    assert mean[50:] == pytest.approx(-0.4, abs=0.03)
    assert lower[-1] < -0.4 < upper[-1]
    assert np.abs(np.log(results.rt()["rt"]) - log_rt).max() < 0.03


def test_a_users_component_fits_as_the_librarys_twin():
    @dataclass(frozen=True)
    class Walk(Component):
        sd: float = estimated(0.02)

        def block(self, generation):
            return Block(1, self.sd, level=1)

    log_rt = 0.2 * np.sin(np.arange(80) / 10)
    ours, theirs = fit(log_rt, Walk()), fit(log_rt, RandomWalk())
    pd.testing.assert_frame_equal(ours.rt(), theirs.rt())
    assert (ours.params["walk.sd"], ours.llf) == (theirs.params["random_walk.sd"], theirs.llf)


def test_a_parameter_whose_default_is_0_can_be_estimated():
    results = fit(0.2 * np.sin(np.arange(150) / 15), RandomWalk(days=None))
    assert results.params["random_walk.days"] > 5
    assert np.isfinite(results.bse[["random_walk.sd", "random_walk.days"]]).all()


def test_parameters_and_paths_are_named_after_their_components():
    results = fit(np.zeros(40), Trend() + Trend(sd=None))
    assert list(results.params.index[:3]) == ["trend.generations", "trend_2.generations", "trend_2.sd"]
    assert list(results.components().columns[:6:3]) == ["trend", "trend_2"]


@pytest.mark.parametrize("kind", [Autoregression, Cycle, Depletion, RandomWalk, Regressor, Season, Steps, Trend])
def test_the_manual_gives_the_defaults(kind):
    page = (Path(__file__).parents[2] / "docs" / "components.md").read_text(encoding="utf-8")
    rows = " ".join(line.split("|")[1] for line in page.splitlines() if line.startswith(f"| `{kind.__name__}("))
    for each in fields(kind):
        if isinstance(each.default, float):
            assert f"{each.name}={each.default:g}" in rows
        elif each.metadata:
            assert f"{each.name}=None ({each.metadata['typical']:g})" in rows
        else:
            assert each.name in rows


class NoDataclass(Component):
    def __init__(self, sd):
        self.sd = sd


class Undecorated(Component):
    sd: float = estimated(0.02)


@dataclass(frozen=True)
class Listed(Component):
    values: list
    shift: float = 0.0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RandomWalk(-1), "sd=-1. Give a finite number of 0 or more, or None"),
        (lambda: RandomWalk("0.1"), "sd='0.1'"),
        (lambda: Trend(sd=np.nan), "sd=nan"),
        (lambda: Trend(slope_generations=-1), "above 0"),
        (lambda: Cycle(0), "generations=0. Give a finite number above 0"),
        (lambda: Season(0), "above 0"),
        (lambda: Regressor("z", mean=None), r"mean=None. Give a finite number\.$"),
        (lambda: Listed((), None), r"shift=None. Give a finite number of 0 or more\.$"),
        (lambda: Regressor(Z), "name of a column"),
        (lambda: Steps("soon"), "not a date"),
        (lambda: Trend().weighted(None), "weight of a rival"),
        (lambda: Trend().weighted(0), "weight of a rival"),
        (lambda: estimated(0), "above 0"),
        (lambda: Block(1, jump_chance=2, jump_sds=[1]), "jump_chance"),
        (lambda: Block(np.eye(2), jump_chance=0.1, jump_sds=[1], jump_state=2), "jump_state"),
        (lambda: Trend() + NoDataclass(0.1), "@dataclass"),
        (lambda: Trend() + Undecorated(), "@dataclass"),
        (lambda: Trend() + Listed([1]), "Give a tuple"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(rtss.OptionError, match=message):
        make()
