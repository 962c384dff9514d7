"""What results ask of the posterior only now and then: draws of whole paths, and each component's path."""

import numpy as np

from rtss.components.base import numbered
from rtss.epidemic.counts import Floats
from rtss.models.renewal.averaging import Average, Normal, Rival, mixed
from rtss.statespace.sequential import run_filter, run_smoother


def draw_scores(mixture: Average, draws: int, rng: np.random.Generator) -> Floats:
    """Deviations of log Rt from its posterior mean, in posterior sds: one row a day, one column a draw.

    Each is the change in a rival's smoothed path when every noise term and the start are moved by a draw from their
    own distributions, which is an exact draw in a linear Gaussian model.
    """
    chances, scores = mixture.weights.mean(axis=1), np.empty((mixture.weights.shape[1], draws))
    chosen = rng.choice(len(chances), draws, p=chances / chances.sum())
    for at in np.unique(chosen):
        rival = mixture.rivals[at]
        system, row = rival.system, rival.model.log_rt_row
        sds = np.sqrt(system.start_cov.diagonal()) + 1e-300
        variances, axes = np.linalg.eigh(system.start_cov / sds / sds[:, None])
        start_root, noise_sd = sds[:, None] * axes * np.sqrt(variances.clip(0)), np.sqrt(system.variance)
        for draw in np.flatnonzero(chosen == at):
            moved = system._replace(
                shift=system.shift + noise_sd * rng.standard_normal(noise_sd.shape),
                start_mean=system.start_mean + start_root @ rng.standard_normal(len(axes)),
            )
            scores[:, draw] = run_smoother(moved, run_filter(moved)).mean[row] - rival.smoothed.mean[row]
        scores[:, chosen == at] /= np.sqrt(rival.log_rt.variance)[:, None]
    return scores


def component_paths(mixture: Average) -> dict[str, Normal]:
    """What each component adds to log Rt or to a log share, by name. In a rival that lacks it, it adds nothing."""
    found, nothing = list(map(_paths, mixture.rivals)), Normal(*np.zeros((2, mixture.weights.shape[1])))
    names = sorted(dict.fromkeys(name for paths in found for name in paths), key=lambda name: "share." in name)
    return {name: mixed(mixture.weights, (paths.get(name, nothing) for paths in found)) for name in names}


def _paths(rival: Rival) -> dict[str, Normal]:
    model, system = rival.model, rival.system._replace(followed=np.arange(len(rival.system.state)))
    filtered, first, paths = run_filter(system), 0, {}
    shares = [(signal.share.prefix, one) for signal, one in zip(model.epidemic.signals, model.shares, strict=True)]
    for prefix, one in [("", rival.process), *reversed(shares)]:
        names = numbered([part.name for part in one.components])
        for name, part, row, loading in zip(names, one.components, one.paths, one.loadings(model.days), strict=True):
            smoothed = run_smoother(system, filtered, first + row)
            state = Normal(smoothed.mean[first + row], smoothed.variance.clip(0))
            paths[prefix + name] = Normal(loading * state.mean, loading**2 * state.variance)
            paths |= {f"{prefix}{name}.coefficient": state} if part.columns else {}
        first += len(one.day.layout)
    return paths
