"""The options that only the policy regression has."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal

from rtss.options.declaring import Option

_model = partial(Option, heading="Regression")
_study = partial(Option, heading="Event study")
_counts = partial(Option, heading="Counterfactual")
_MANY = list[str]

Outcome = Annotated[str | None, _model("outcome", "Explain these counts, such as deaths, and not the cases.", "COL")]
Family = Annotated[
    Literal["log", "poisson", "as-is"],
    _model(
        "family",
        "Fit the growth of the log counts; the counts themselves, which suits small ones; or an outcome that is "
        "already a daily growth rate.",
        default="log",
    ),
]
Synthetic = Annotated[
    bool, _model("synthetic", "Compare one adopter, or a few, with a weighted mean of untreated regions.", typed=bool)
]
Controls = Annotated[
    str | Sequence[str],
    _model("controls", "A term that no delay spreads, as in lag(growth, 14).", "TERM", typed=_MANY, spelt="--control"),
]
FixedEffects = Annotated[
    str | Sequence[str],
    _model(
        "fixed_effects",
        "region, date, week, month, a column, an interaction such as month:party, or none.",
        "TERM",
        default="region",
        typed=_MANY,
    ),
]
RegionTrends = Annotated[
    bool, _model("region_trends", "A trend for each region.", typed=bool, spelt="--region-trends/--no-region-trends")
]
Weights = Annotated[str | None, _model("weights", "Weight the rows, as by population.", "TERM")]
Cov = Annotated[
    Literal["clustered", "jackknife", "classical", "robust", "driscoll-kraay", "bootstrap"] | None,
    _model("cov", "The standard errors: by default clustered, or the jackknife where clusters are few.", "KIND"),
]
Bandwidth = Annotated[int | None, _model("bandwidth", "The lags of Driscoll-Kraay errors.", "DAYS", typed=int)]
Draws = Annotated[int | None, _model("draws", "Of the bootstrap.", "N", default=9999, typed=int)]
Seed = Annotated[int | None, _model("seed", "Of the bootstrap and the invented dates; 0 unless given.", "N", typed=int)]

Shift = Annotated[
    int | None,
    _counts("shift", "Move the policies by so many days, as in -7, rather than remove them.", "DAYS", typed=int),
]
ShareOfInfections = Annotated[
    str | float | None,
    _counts(
        "share_of_infections",
        "The share of infections that the counts are, such as the fatality ratio for deaths. It needs a population.",
        "P|COL",
    ),
]

Estimator = Annotated[
    Literal["imputation", "two-way"] | None,
    _study("estimator", "Imputation, the default, stays valid where effects differ by region or over time."),
]
Lifting = Annotated[bool, _study("lifting", "Follow the policy's lifting, and not its adoption.", typed=bool)]
Before = Annotated[int, _study("before", "Days before adoption to follow.", "DAYS", default=21, typed=int)]
After = Annotated[int, _study("after", "Days after adoption to follow.", "DAYS", default=28, typed=int)]
Step = Annotated[int, _study("step", "Days in a period.", "DAYS", default=7, typed=int)]
CohortSize = Annotated[
    int, _study("cohort_size", "Join dates of adoption until a cohort has so many regions.", "N", default=5, typed=int)
]
