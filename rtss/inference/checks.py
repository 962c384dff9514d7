"""The checks that every estimate of a policy's effect undergoes, whatever the estimator."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc, ndtr, stdtrit

from rtss.covariates.feedback import WEEK, by_region, recent_cases
from rtss.covariates.policies import parse_policies
from rtss.covariates.regressors import products, regressors
from rtss.epidemic.panel import Panel
from rtss.errors import InferenceWarning, OptionError, listing
from rtss.inference.placebo import Histories, Refit, statistics

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ASSOCIATIONS = (
    "These are associations: whatever else changed with a policy, in the same regions, is counted as its effect."
)
SIZE = 0.05
# Invented dates fail a design once they are clearly significant more than twice as often as they should be.
_TOLERATED_SIZE = 2 * SIZE
# Draws meet the same shocks again and again, so a region is worth only about so many independent ones.
_TRIES_BY_REGION = 4
_MOST_DRAWS = 99_999
# Ranks among fewer adopters cannot reach significance.
_FEWEST_ADOPTERS = 4


@dataclass(frozen=True)
class Finding:
    """What one check found. ``passed`` is None for a remark, or where the data allow no verdict."""

    name: str
    passed: bool | None
    text: str
    policy: str = ""
    statistic: float = np.nan


@dataclass(frozen=True, repr=False)
class Checks:
    """What the checks of a policy fit found; a fit has them as ``checks``.

    Attributes
    ----------
    findings : sequence of Finding
        Each has a ``name``, ``passed`` and its ``text``.
    placebos : dict of DataFrame
        With ``placebo=N``, by policy: the ``estimate`` and ``t`` of the real dates, and then of each invented set.

    Examples
    --------
    >>> import rtss
    >>> fit = rtss.PolicyRegression(rtss.read_panel("example"), policies="mask_mandate").fit()
    >>> fit.checks.to_frame().loc["delay", "passed"]
    False
    """

    findings: Sequence[Finding] = ()
    placebos: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        """Every finding in words."""
        return [*dict.fromkeys(check.text for check in self.findings), *[ASSOCIATIONS] * bool(self.findings)]

    @property
    def doubts(self) -> list[str]:
        """Those of the checks that failed."""
        return list(dict.fromkeys(check.text for check in self.findings if check.passed is False))

    @property
    def p_values(self) -> pd.Series:
        """By policy, the randomisation p-value: the share of sets of dates whose t is as large as the real one."""
        found = {check.policy: check.statistic for check in self.findings if check.name == "randomisation"}
        return pd.Series(found, dtype=float, name="p_value")

    def warn(self) -> None:
        """Give an ``InferenceWarning`` for each check that failed."""
        for doubt in self.doubts:
            warnings.warn(doubt, InferenceWarning, stacklevel=3)

    def to_frame(self) -> pd.DataFrame:
        """By check: ``policy, passed, statistic, text``. The statistic is a p-value, or the placebos' share."""
        frame = pd.DataFrame(list(self.findings), columns=["name", "policy", "passed", "statistic", "text"])
        return frame.astype({"passed": object}).set_index("name").rename_axis("check")

    def plot(self) -> Figure:
        """Draw each policy's real t statistic among those of the invented dates."""
        from rtss.output.policy_plots import plot_placebos

        if not self.placebos:
            raise OptionError("The plot needs invented dates. Fit with --placebo 999, or placebo=999 in Python.")
        return plot_placebos(self.placebos, self.p_values)

    def __repr__(self) -> str:
        return "\n".join(self.notes) or "There is no policy to check."


def check_design(
    panel: Panel,
    terms: pd.DataFrame,
    options: Mapping[str, Any],
    refit: Refit | None,
    *,
    placebo: int | None = None,
    quick_draws: int = 40,
    df: float = np.inf,
    seed: int = 0,
    counted: Panel | None = None,
) -> Checks:
    """Check a fit whose ``terms`` came from ``regressors``, given the ``options`` that the user chose.

    ``options`` may hold any of a model's; those of the terms, ``delay`` and ``date_effects`` are read. ``df`` is that
    of the fit's t tests. ``counted`` holds the outcome, if that is not the panel's cases. With ``placebo=0``, or no
    ``refit``, no dates are invented.
    """
    if placebo is not None and not (isinstance(placebo, Integral) and (placebo == 0 or 19 <= placebo <= _MOST_DRAWS)):
        raise OptionError(f"placebo is {placebo!r}. Give a whole number from 19 to {_MOST_DRAWS:,}, or 0 for none.")
    policies = [policy.name for policy in parse_policies(panel, options.get("policies", ()))]
    if placebo and not policies:
        raise OptionError("placebo invents dates for the policies, but none is given. Add --policy, or leave it out.")
    findings = list(_remarks(panel, options))
    placebos: dict[str, pd.DataFrame] = {}
    if not policies:
        return Checks(findings)
    if refit is not None and placebo != 0:
        rng, critical, significant = np.random.default_rng(seed), stdtrit(min(df, 1e10), 1 - SIZE / 2), {}
        for policy in policies:
            histories = Histories.of(terms[policy])
            trials = [histories.refitted(refit, quick_draws, rng, in_its_place=False)]
            real = statistics(refit, terms[[policy]].set_axis(["real"], axis=1), policy)
            instead = histories.refitted(refit, placebo or quick_draws, rng, in_its_place=True)
            draws = pd.concat([real, instead], ignore_index=True)
            randomised = _randomisation(policy, draws["t"].abs())
            # In its place, invented dates would pick up a real effect; so they count only if there is no sign of one.
            # A few regions can swap in too few ways to give such a sign.
            varied = instead["t"].round(6).nunique() > 0.75 * min(len(instead), quick_draws)
            if histories.staggered and varied and randomised.statistic > SIZE:
                trials.append(instead)
            significant[policy] = max((trial["t"].abs() > critical for trial in trials), key=pd.Series.mean)
            if placebo:
                placebos[policy] = draws
                findings.append(randomised)
        findings += _placebo_checks(significant, len(panel.regions), bool(options.get("date_effects")))
    findings += _adoption_checks(panel, policies, options)
    findings += [_delay_check(options), *_outcome_checks(counted or panel)]
    return Checks(findings, placebos)


def _placebo_checks(significant: Mapping[str, pd.Series], regions: int, date_effects: bool) -> Iterator[Finding]:
    shares = {policy: found.mean() for policy, found in significant.items() if len(found)}
    tries = {name: min(len(significant[name]), _TRIES_BY_REGION * regions) for name in shares}
    chances = {name: bdtrc(round(shares[name] * count) - 1, count, _TOLERATED_SIZE) for name, count in tries.items()}
    failed = {policy for policy, chance in chances.items() if chance < SIZE / len(chances)}
    named = listing(
        f"{share:.0%} of draws for {name}" for name, share in shares.items() if name in failed or not failed
    )
    text = f"invented adoption dates are significant at the 5% level in {named}"
    if failed:
        mend = "Try --feedback, or errors clustered by region." if date_effects else "Add --date-effects."
        text = f"Placebo check failed: {text}. This design finds effects that are not there. {mend}"
    else:
        text = f"Placebo check passed: {text}." if shares else "Placebo check: no invented dates could be fitted."
    for policy in significant:
        yield Finding(
            "placebo", policy not in failed if policy in shares else None, text, policy, shares.get(policy, np.nan)
        )


def _randomisation(policy: str, sizes: pd.Series) -> Finding:
    """The real dates come first, and count as one of the draws."""
    p_value = float((sizes >= sizes[0] * (1 - 1e-9)).mean()) if sizes[0] >= 0 and len(sizes) > 1 else np.nan
    text = f"Randomisation p-value of {policy}: {p_value:.3g}, from {len(sizes) - 1:,} invented sets of dates."
    return Finding("randomisation", None, text, policy, p_value)


def _adoption_checks(panel: Panel, policies: Sequence[str], options: Mapping[str, Any]) -> Iterator[Finding]:
    in_force = regressors(panel, policies=options["policies"]).unstack("region")
    level = recent_cases(panel, options.get("population"))
    with np.errstate(divide="ignore", invalid="ignore"):
        signs = [values.unstack("region") for values in (level, level / by_region(level).shift(WEEK))]
    p_values = {policy: adoption_p_value(in_force[policy], signs) for policy in policies}
    known = {policy: p for policy, p in p_values.items() if not np.isnan(p)}
    followed = [policy for policy, p in known.items() if p < SIZE]
    named = listing(f"{name} (p {_relation(known[name])})" for name in followed or known)
    text = f"regions with more cases, or faster growth, were the first to adopt {named}."
    if not known:
        text = "Adoption check: too few regions adopt on different dates to tell whether adoption followed the cases."
    elif not followed:
        text = f"Adoption check passed: there is no sign that {text}"
        if options.get("population") is None and panel.measure == "count":
            text += " Cases per head, with --population, would make it sharper."
    elif options.get("feedback"):
        text = f"Adoption check: {text} The feedback terms allow for that."
    else:
        text = (
            f"Adoption check failed: {text} Where adoption follows rising cases, their fall passes for an effect. "
            "Add --feedback and --population."
        )
    for policy, p in p_values.items():
        passed = policy not in followed or bool(options.get("feedback"))
        yield Finding("adoption", passed if policy in known else None, text, policy, p)


def adoption_p_value(in_force: pd.DataFrame, signs: Sequence[pd.DataFrame]) -> float:
    """Whether regions that adopt rank higher in some sign than those that adopt later: Cox's score test, one-sided.

    Each table is by date and region.
    """
    adopted = in_force.fillna(0).cummax().to_numpy() > 0
    # From the second day on.
    waiting = ~adopted[:-1] & in_force.notna().to_numpy()[:-1] & adopted[-1]
    adopting = waiting & adopted[1:]
    if adopting.sum() < _FEWEST_ADOPTERS:
        return np.nan
    days, p_values = np.flatnonzero(adopting.any(axis=1)), []
    for sign in signs:
        ranks = np.ma.masked_invalid(sign.iloc[days + 1].where(waiting[days]).rank(axis=1, pct=True))
        ranks -= ranks.mean(axis=1, keepdims=True)
        chosen = np.ma.masked_where(~adopting[days], ranks)
        share = np.ma.divide(chosen.count(axis=1), ranks.count(axis=1))
        variance = (ranks.var(axis=1, ddof=1) * chosen.count(axis=1) * (1 - share)).filled(0).sum()
        if variance > 0:
            p_values.append(float(ndtr(-chosen.sum() / np.sqrt(variance))))
    return float(min(len(p_values) * min(p_values), 1)) if p_values else np.nan


def _delay_check(options: Mapping[str, Any]) -> Finding:
    if options.get("delay") is not None or options.get("policy_lag"):
        return Finding("delay", True, "Delay check passed: the days from infection to report are allowed for.")
    return Finding(
        "delay",
        False,
        "Delay check failed: with neither a delay nor a lag, a policy is taken to show in the reports on its first "
        "day, which draws its effect towards 0. Give the days from infection to report: --delay MEAN,SD, or --delay 0 "
        "if there are none.",
    )


def _outcome_checks(panel: Panel) -> Iterator[Finding]:
    if panel.releases is not None and "nowcast_sd" not in panel.counts:
        yield Finding(
            "outcome",
            False,
            "The counts have report dates, so the last days may be incomplete, and pass for a fall in growth. If they "
            "are, end the sample before them with --end.",
        )
    values = panel.counts.loc[panel.counts["in_sample"], "cases"].dropna()
    # Corrections are negative and nowcasts are fractions, but both are few.
    if panel.measure != "count" or ((values % 1 != 0) | (values < 0)).mean() > 0.2:
        yield Finding(
            "outcome",
            False,
            "The outcome is not a count. Its growth stands for that of infections only if it is proportional to "
            "them, as a rate per head is; an index, or a share of tests, may move for other reasons.",
        )


def _remarks(panel: Panel, options: Mapping[str, Any]) -> Iterator[Finding]:
    for term in products(panel, options.get("covariates", ())) + products(panel, options.get("controls", ())):
        text = f"{term} is read as the product alone. Give its factors as terms of their own if you want them too."
        yield Finding("product", None, text)


def _relation(p_value: float) -> str:
    return "< 0.001" if p_value < 0.001 else f"= {p_value:.3f}"
