"""Every option of the models, declared once: its type, its default, its help and its flag.

A signature names an option by its type, as in ``window: options.Window = 7``. Docstrings, the command line and the
manual take the rest from here. Options that travel together make a group, which a signature takes as in
``**terms: Unpack[options.Terms]``. Nothing heavy is imported, so that ``rtss --help`` is quick.
"""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypedDict

from rtss.options import parsing
from rtss.options.declaring import Option, option_in
from rtss.options.declaring import among as among
from rtss.options.declaring import takes_options as takes_options

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from rtss.epidemic.delays import DistributionSpec

_series = partial(Option, heading="Other series")
_term = partial(Option, heading="Policies and covariates")
_filter = partial(Option, heading="Exposure and grid filters")
_regions = partial(Option, heading="Regions together")
_fitting = partial(Option, heading="Fitting")
_DAYS = "MEAN,SD|FILE"
_MANY = list[str]

# The disease and its reporting.
Disease = Annotated[
    str | None,
    Option("disease", "Use this disease's published generation time; `rtss diseases` lists them.", "NAME"),
]
GenerationTime = Annotated[
    "DistributionSpec | None",
    Option(
        "generation_time",
        "Days from an infection to those it causes: a mean and an sd, as in 5,2 (gamma), lognormal:5,2 or weibull:5,2; "
        "or a file with the columns day,probability.",
        _DAYS,
    ),
]
GenerationTimeSd = Annotated[
    "ArrayLike | None",
    Option(
        "generation_time_sd",
        "How uncertain the generation time's mean and its sd are, as sds in days. It widens the bands.",
        "A,B",
        parse=parsing.numbers,
    ),
]
Gamma = Annotated[
    float | None,
    Option("gamma", "The reciprocal of the serial interval, in place of a generation time.", "G", typed=float),
]
Delay = Annotated[
    "DistributionSpec | None",
    Option("delay", "Days from infection to report; 5,2+3,2 adds two delays. With it Rt is dated by infection.", _DAYS),
]
Duration = Annotated["DistributionSpec | None", Option("duration", "How long an infection lasts.", _DAYS)]
Zeros = Annotated[
    Literal["auto", "true", "unreported"],
    Option("zeros", "Whether a run of zeros is true, or awaits a later report.", default="auto"),
]
Completeness = Annotated[
    "ArrayLike | None",
    Option(
        "completeness",
        "The share that is reported so far of the last day's count, of the day before, and so on; or of weeks, as in "
        "0.5,0.8/week.",
        "P0,P1,...",
    ),
]
Holidays = Annotated[
    str | os.PathLike[str] | None,
    Option("holidays", "Days on which fewer cases are reported: US, DE-BY, or a file of dates.", "COUNTRY|FILE"),
]
Weekday = Annotated[
    bool,
    Option(
        "weekday",
        "Allow for effects of the day of the week.",
        default=False,
        typed=bool,
        spelt="--weekday/--no-weekday",
    ),
]

# Growth rates.
Window = Annotated[int, Option("window", "Days over which counts are summed or smoothed.", "DAYS", typed=int)]
OptionalWindow = Annotated[int | None, Window.__metadata__[0]]
WindowWeights = Annotated[
    Sequence[float] | None,
    Option(
        "window_weights",
        "The weights of today, yesterday and so on, in place of a flat window.",
        "W0,W1,...",
        parse=parsing.numbers,
    ),
]
Lag = Annotated[int, Option("lag", "Days between the two ends of a long difference.", "DAYS", typed=int, default=1)]
Floor = Annotated[
    float | None, Option("floor", "Take log(max(count, floor)), rather than leave out zeros.", "F", typed=float)
]
Errors = Annotated[
    Literal["differenced", "independent", "overlapping"],
    Option("errors", "How the errors of successive growth rates are related."),
]

Dynamics = Annotated[
    Any,
    Option("dynamics", "How log Rt moves: a component, a sum of them, or a list of rivals.", typed=None),
]
Share = Annotated[
    Any,
    Option("share", "How the log of the share of infections that is reported moves: components.", typed=None),
]
GenerationTimeFrom = Annotated[
    Mapping[Any, Any] | None,
    Option("generation_time_from", "By date, a generation time that holds from then on.", typed=None),
]

# Other series.
Tests = Annotated[
    str | None, _series("tests", "The column of tests, so that more testing is not read as more spread.", "COL")
]
Elasticity = Annotated[
    float | str | None,
    _series(
        "elasticity",
        "The per cent by which cases rise when tests rise by 1%. Unless given, it is uncertain in the renewal model, "
        "and 1 in the others.",
        "B|estimate",
    ),
]
ReportingChange = Annotated[
    "str | pd.Timestamp | Sequence[str | pd.Timestamp]",
    _series("reporting_change", "A day on which the share of infections that is reported jumped.", "DATE", typed=_MANY),
]
Deaths = Annotated[str | None, _series("deaths", "The column of deaths, as further evidence.", "COL")]
DeathsDelay = Annotated[
    "DistributionSpec | None",
    _series("deaths_delay", "Days to a death's report: from infection with a delay, else from the case's.", _DAYS),
]
Admissions = Annotated[
    str | None, _series("admissions", "The column of hospital admissions, as further evidence.", "COL")
]
AdmissionsDelay = Annotated[
    "DistributionSpec | None", _series("admissions_delay", "Days to an admission, counted as for deaths.", _DAYS)
]
Also = Annotated[
    str | Sequence[str],
    _series("also", "A further count or rate of the same infections, and its delay.", "COL[:MEAN,SD]", typed=_MANY),
]
Signals = Annotated[
    str | Sequence[str],
    _series("signals", "A series that moves with Rt, such as mobility.", "COL", typed=_MANY, spelt="--signal"),
]
IgnoreCases = Annotated[bool, _series("ignore_cases", "Estimate Rt from deaths or admissions alone.", typed=bool)]
CasesDrift = Annotated[bool, _series("cases_drift", "Let deaths or admissions overrule the cases' trend.", typed=bool)]
Imported = Annotated[str | None, _series("imported", "The column of cases that were infected elsewhere.", "COL")]

# Regions together.
Borrow = Annotated[
    bool | None,
    _regions(
        "borrow",
        "Let the regions lend each other strength, which helps small ones. --within and --coordinates imply it.",
        typed=bool,
        spelt="--borrow/--no-borrow",
    ),
]
Coordinates = Annotated[
    str | Sequence[str] | None,
    _regions("coordinates", "The columns of latitude and longitude, so that near regions move together.", "LAT,LON"),
]
Within = Annotated[
    str | None, _regions("within", "The larger area that each region lies in. The areas get rows too.", "COL")
]
Total = Annotated[
    str | None, _regions("total", "The region that is the sum of the others; it is added if the file lacks it.", "NAME")
]

# What shifts Rt.
Policies = Annotated[
    str | Sequence[str | Sequence[str]],
    _term(
        "policies",
        "A column of start dates or of strengths, a condition such as level>=3, or two of dates as START..END.",
        "COL",
        default=(),
        typed=_MANY,
        spelt="--policy",
    ),
]
PolicyLag = Annotated[
    int, _term("policy_lag", "Days before a policy shows in the counts.", "DAYS", default=0, typed=int)
]
Covariates = Annotated[
    "str | Sequence[str] | pd.DataFrame",
    _term("covariates", "A column, or a term such as log(x).", "TERM", default=(), typed=_MANY, spelt="--covariate"),
]
Exog = Annotated[
    "pd.DataFrame | pd.Series | ArrayLike | None",
    _term("exog", "Covariates as values: by date, by region and date, or a row for each day.", typed=None),
]
InitialCovariates = Annotated[
    str | Sequence[str] | Mapping[str, float],
    _term("initial_covariates", "A term that shifts the first Rt.", "TERM", typed=_MANY, spelt="--initial-covariate"),
]
Fill = Annotated[
    str | float | Sequence[str | float] | Mapping[str, str | float] | None,
    _term("fill", "How to fill missing covariates, as in '0 until 2020-03-01, last'.", "RULE", typed=_MANY),
]
Feedback = Annotated[
    bool,
    _term("feedback", "Control for what people could see: recent cases, and their growth.", default=False, typed=bool),
]
FeedbackOn = Annotated[
    str | Sequence[str],
    _term("feedback_on", "Another series that people and governments saw.", "COL", default=(), typed=_MANY),
]
Population = Annotated[
    str | float | None,
    _term(
        "population",
        "The people in each region: for depletion, rates per head and bounds on forecasts.",
        "COL|N",
        parse=parsing.number_or_name,
    ),
]
DateEffects = Annotated[
    bool,
    _term(
        "date_effects",
        "Allow for what all regions share on each date.",
        typed=bool,
        spelt="--date-effects/--no-date-effects",
    ),
]
Placebo = Annotated[
    int | None, _term("placebo", "Repeat the fit with so many invented sets of adoption dates.", "N", typed=int)
]
Varying = Annotated[
    str | Sequence[str],
    _term("varying", "Let this effect differ between regions, about a common mean.", "TERM", default=(), typed=_MANY),
]
Cluster = Annotated[
    str | Sequence[str] | None,
    _term(
        "cluster", "Cluster errors by this. Default: the groups that adopted policies together.", "TERM", typed=_MANY
    ),
]

# The exposure and grid filters.
Likelihood = Annotated[
    Literal["poisson", "negative-binomial"], _filter("likelihood", "The noise of the counts.", default="poisson")
]
Slope = Annotated[bool, _filter("slope", "Give the growth rate a slope.", typed=bool)]
Iterate = Annotated[bool, _filter("iterate", "Iterate the Gaussian approximation to the mode.", typed=bool)]
FirstPrior = Annotated[
    Literal["flat", "gamma"],
    _filter("first_prior", "The grid filter's prior for Rt on the starting day; gamma is Gamma(4, 1).", default="flat"),
]
WindowSd = Annotated[
    float | None, _filter("window_sd", "The sd of the Gaussian window; 2/7 of it unless given.", "DAYS", typed=float)
]
StartRule = Annotated[
    Literal["cutoff", "last-zero"],
    _filter("start_rule", "Start where the smoothed count reaches the cut-off, or after zeros.", default="cutoff"),
]
Cutoff = Annotated[
    float | None,
    _filter(
        "cutoff",
        "The smoothed count at which the grid filter starts: 25, or 10 if that is never reached.",
        "N",
        typed=float,
    ),
]
LookAhead = Annotated[bool, _filter("look_ahead", "Give rt_filtered by the centred window, as published.", typed=bool)]
RtMax = Annotated[float, _filter("rt_max", "The top of the grid.", "R", default=12, typed=float)]
RtStep = Annotated[float, _filter("rt_step", "The step of the grid.", "R", default=0.01, typed=float)]

# Fitting.
Method = Annotated[Literal["mle", "bayes"], _fitting("method", "Maximum likelihood, or the posterior.", default="mle")]
Fix = Annotated[
    Mapping[str, float] | None,
    _fitting("fix", "Hold a parameter at a value.", "NAME=VALUE", typed=_MANY, parse=parsing.named_numbers),
]
Pool = Annotated[
    bool | None, _fitting("pool", "Common parameters for all regions.", typed=bool, spelt="--pool/--no-pool")
]
Cov = Annotated[
    Literal["classical", "clustered", "jackknife"] | None,
    _fitting("cov", "Standard errors: classical, clustered, or by the cluster jackknife, which suits few clusters."),
]
Priors = Annotated[
    Mapping[str, Any] | None,
    _fitting(
        "priors",
        "Replace a prior, as in 'rho=uniform(0,1)'.",
        "NAME=DIST",
        typed=_MANY,
        parse=parsing.pairs,
        spelt="--prior",
    ),
]
Chains = Annotated[int | None, _fitting("chains", "Chains of the posterior.", "N", typed=int)]
Draws = Annotated[int | None, _fitting("draws", "Draws in each chain.", "N", typed=int)]
Level = Annotated[
    float, _fitting("level", "What the intervals hold: by default 0.9 for Rt, 0.95 for parameters.", "P", typed=float)
]
Period = Literal["day", "week", "month"]
By = Annotated[Period, _fitting("by", "The rows of the Rt table.", default="day")]
Seed = Annotated[int, _fitting("seed", "The same seed gives the same table, for any number of jobs.", "N", typed=int)]
Jobs = Annotated[int | None, _fitting("jobs", "Regions to fit at once.", "N", typed=int)]
Scheduler = Annotated[str | None, _fitting("scheduler", "Fit the regions on this Dask cluster.", "ADDRESS")]

DECLARED = {option.keyword: option for option in map(option_in, list(globals().values())) if option}


class Terms(TypedDict, total=False):
    """What shifts Rt, in every model with covariates."""

    policies: Policies
    policy_lag: PolicyLag
    covariates: Covariates
    exog: Exog
    fill: Fill
    feedback: Feedback
    feedback_on: FeedbackOn
    population: Population


class Link(TypedDict, total=False):
    """What turns a growth rate into Rt: the keywords of ``GrowthLink.choose``."""

    gamma: Gamma
    generation_time: GenerationTime
    disease: Disease


class Growth(TypedDict, total=False):
    """What turns counts into growth rates: the keywords of ``report_growth``."""

    floor: Floor
    zeros: Zeros
    tests: Tests


class GrowthRegression(Link, Growth, Terms, total=False):
    """For a model that explains growth rates by terms, which the delay spreads over the reports."""

    delay: Delay
