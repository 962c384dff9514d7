"""Panels whose growth follows the regression, with differenced errors and staggered adoption."""

import numpy as np
import pandas as pd

from tests.covariates.panels import make_panel

FIRST_DAY = pd.Timestamp("2020-03-01")


def draw(rng, regions, days, effect=lambda since: 0.0, never=0.25, noise=0.2):
    """Log counts and days since adoption by region and day, and each region's adoption day (NaN: never)."""
    starts = rng.integers(days // 5, 4 * days // 5, regions).astype(float)
    starts[: int(never * regions)] = np.nan
    since = np.arange(days) - starts[:, None]
    growth = rng.normal(0.03, 0.02, (regions, 1)) + np.where(since >= 0, effect(since), 0)
    errors = noise * rng.uniform(0.5, 1.5, (regions, 1)) * rng.normal(size=(regions, days))
    return 10 + growth.cumsum(axis=1) + errors, since, starts


def simulate(seed, regions=12, days=40, **options):
    """A panel with the policies ``order`` and ``masks``, a covariate ``x`` and weights ``size``."""
    rng = np.random.default_rng(seed)
    logs, _, starts = draw(rng, regions, days, **options)
    names = [f"r{at:02}" for at in range(regions)]

    def dates(offsets):
        return dict(zip(names, FIRST_DAY + pd.to_timedelta(offsets, unit="D"), strict=True))

    return make_panel(
        names,
        days,
        np.exp(logs),
        order=dates(starts),
        masks=dates(rng.integers(3, days, regions)),
        x=rng.normal(size=logs.size),
        size=dict(zip(names, rng.uniform(1, 5, regions), strict=True)),
    )
