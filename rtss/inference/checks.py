"""The checks that every estimate of a policy's effect undergoes, whatever the estimator."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc, stdtrit

from rtss.covariates.feedback import WEEK, daily_cases, trailing
from rtss.covariates.policies import parse_policies
from rtss.covariates.regressors import as_terms, products
from rtss.epidemic.panel import Panel
from rtss.errors import InferenceWarning, OptionError, listing
from rtss.inference.clusters import FEW_ADOPTERS, HISTORY, REGION, Clusters, find_clusters
from rtss.inference.placebo import Histories, Refit, statistics
from rtss.inference.triggers import trigger_p_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ASSOCIATIONS = "These are associations: whatever else changed with a policy is counted as its effect."
SIZE = 0.05
# Invented dates fail a design once they are clearly significant more than twice as often as they should be.
_TOLERATED_SIZE = 2 * SIZE
# Draws meet the same shocks again and again, so a cluster is worth only about so many independent ones.
_TRIES_BY_CLUSTER = 4
_MOST_DRAWS = 99_999
# The mean log of a Poisson count above 0 follows a change in its mean by 87% at 3, and by 60% at 2.
_SMALL_COUNT, _MOST_SMALL = 3, 0.1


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
    clusters : Clusters or None
        The groups of regions that the errors take as independent: their ``name``, each region's among ``labels``, and
        the number of different ``histories`` of the policies.

    Examples
    --------
    >>> import rtss
    >>> fit = rtss.PolicyRegression(rtss.read_panel("example"), policies="mask_mandate").fit()
    >>> fit.checks.to_frame().loc["delay", "passed"]
    False
    """

    findings: Sequence[Finding] = ()
    placebos: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    clusters: Clusters | None = None

    @property
    def untested(self) -> list[str]:
        """The policies that earn no stars: too few adopted them, or the errors ignore that they did so in groups.

        :meta private:
        """
        reasons = ("adopters",) if self.clusters and self.clusters.given else ("adopters", "clusters")
        return [check.policy for check in self.findings if check.name in reasons and check.passed is False]

    def reader_notes(self) -> list[str]:
        """The few notes that belong under a table.

        :meta private:
        """
        shown = [check.text for check in self.findings if check.name == "randomisation"]
        return shown + [ASSOCIATIONS] * bool(self.findings)

    def facts(self) -> dict[str, str]:
        """What a table says of the checks.

        :meta private:
        """
        failed = dict.fromkeys(check.name for check in self.findings if check.passed is False)
        histories = "" if self.clusters is None else f"{self.clusters.histories:,}"
        return {"Policy histories": histories, "Checks failed": ", ".join(failed) or "none" * bool(self.findings)}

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
    clusters: Clusters | None = None,
    log_window: int | None = None,
) -> Checks:
    """Check a fit whose ``terms`` came from ``regressors``, given the ``options`` that the user chose.

    ``options`` may hold any of a model's; those of the terms, ``delay`` and ``date_effects`` are read. ``df`` is that
    of the fit's t tests. ``counted`` holds the outcome, if that is not the panel's cases. With ``placebo=0``, or no
    ``refit``, no dates are invented. ``clusters`` are those of the fit's errors; without them the regions are taken to
    have been treated as independent. A fit to the logarithms of counts gives the days that it sums as ``log_window``.
    """
    if placebo is not None and not (isinstance(placebo, Integral) and (placebo == 0 or 19 <= placebo <= _MOST_DRAWS)):
        raise OptionError(f"placebo is {placebo!r}. Give a whole number from 19 to {_MOST_DRAWS:,}, or 0 for none.")
    policies = [policy.name for policy in parse_policies(panel, options.get("policies", ()))]
    if placebo and not policies:
        raise OptionError("placebo invents dates for the policies, but none is given. Add --policy, or leave it out.")
    findings = list(_remarks(panel, options))
    placebos: dict[str, pd.DataFrame] = {}
    if not policies:
        return Checks(findings, clusters=clusters)
    level = clusters if clusters is not None and not clusters.given else find_clusters(panel, options)
    used = clusters or replace(level, name=REGION, labels=level.labels.index.to_series())
    findings += _cluster_checks(level, used, bool(np.isfinite(df)))
    level = min(level, used, key=lambda each: each.count)
    if refit is not None and placebo != 0:
        rng, critical, significant = np.random.default_rng(seed), stdtrit(min(df, 1e10), 1 - SIZE / 2), {}
        # One adopter among several regions has no test to check.
        for policy in (
            name for name in policies if placebo or len(level.labels) == 1 or level.changes[name].sum() != 1
        ):
            histories = Histories.of(terms[policy], level)
            trials = [histories.refitted(refit, quick_draws, rng, in_its_place=False)]
            real = statistics(refit, terms[[policy]].set_axis(["real"], axis=1), policy)
            instead = histories.refitted(refit, placebo or quick_draws, rng, in_its_place=True)
            draws = pd.concat([real, instead], ignore_index=True)
            randomised = _randomisation(policy, draws["t"].abs())
            # In its place, invented dates would pick up a real effect; so they count only if there is no sign of one.
            # A few clusters can swap in too few ways to give such a sign.
            varied = instead["t"].round(6).nunique() > 0.75 * min(len(instead), quick_draws)
            if histories.staggered and varied and randomised.statistic > SIZE:
                trials.append(instead)
            significant[policy] = max((trial["t"].abs() > critical for trial in trials), key=pd.Series.mean)
            if placebo:
                placebos[policy] = draws
                findings.append(randomised)
        findings += _placebo_checks(significant, level.count, bool(options.get("date_effects")))
    findings += _adoption_checks(panel, terms, options, level)
    findings += [_delay_check(options), *_outcome_checks(counted or panel, log_window)]
    return Checks(findings, placebos, used)


def _cluster_checks(level: Clusters, used: Clusters, clustered: bool) -> Iterator[Finding]:
    """Whether the errors are at the level of adoption, and enough clusters adopted for a clustered test."""
    regions = len(level.labels)
    if level.grouped:
        by = "with one history of the policies each" if level.name == HISTORY else f"by {level.name}"
        text = f"the policies were adopted in {level.count:,} groups of the {regions:,} regions, {by}."
        if level.count >= used.count:
            text = f"Cluster check passed: {text} Errors and invented dates allow for that."
            text += " If each region decided by itself, give --cluster region." * (not used.given)
        else:
            text = (
                f"Cluster check failed: {text} The standard errors take {used.count:,} as independent, so they may be "
                "far too small. The regression and the growth model cluster by those groups unless told otherwise."
            )
        for policy in level.changes:
            yield Finding("clusters", level.count >= used.count, text, policy, level.count)
    rare = used.adopters[used.adopters < FEW_ADOPTERS] if clustered and regions > 1 else pd.Series()
    named = listing((f"{policy!r} ({count})" for policy, count in rare.items()), 4)
    text = (
        f"Fewer than {FEW_ADOPTERS} {'clusters' if used.grouped else 'regions'} inform {named}. Clustered tests are "
        "then unreliable, so the table withholds its stars, and one gives no standard error at all. Compare with "
        "untreated regions by --synthetic."
    )
    if (used.changes.sum().loc[rare.index] > rare).any() and not used.grouped:
        text = (
            f"All regions that change {listing(map(repr, rare.index))} do so on the same dates, which counts as one "
            "decision, so the table withholds its stars. If each decided by itself, give --cluster region; if one "
            "government did, name its column with --cluster, and compare with untreated regions by --synthetic."
        )
    for policy, count in rare.items():
        yield Finding("adopters", False, text, str(policy), count)


def _placebo_checks(significant: Mapping[str, pd.Series], clusters: int, date_effects: bool) -> Iterator[Finding]:
    shares = {policy: found.mean() for policy, found in significant.items() if len(found)}
    tries = {name: min(len(significant[name]), _TRIES_BY_CLUSTER * clusters) for name in shares}
    chances = {name: bdtrc(round(shares[name] * count) - 1, count, _TOLERATED_SIZE) for name, count in tries.items()}
    failed = {policy for policy, chance in chances.items() if chance < SIZE / len(chances)}
    named = listing(
        f"{share:.0%} of draws for {name}" for name, share in shares.items() if name in failed or not failed
    )
    text = f"invented adoption dates are significant at the 5% level in {named}"
    if failed:
        mend = "Try --feedback, or wider groups with --cluster." if date_effects else "Add --date-effects."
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


def _adoption_checks(
    panel: Panel, terms: pd.DataFrame, options: Mapping[str, Any], level: Clusters
) -> Iterator[Finding]:
    tests = trigger_p_values(panel, terms, options, level)
    p_values = (tests.min() * tests.count()).clip(upper=1)
    known, followed = p_values.dropna(), p_values[p_values < SIZE]
    named = listing(f"{name} (p {_relation(p)})" for name, p in (followed if len(followed) else known).items())
    left = "after the controls, " * bool(options.get("feedback") or options.get("feedback_on"))
    if known.empty:
        text = "Adoption check: too few regions adopt on different dates to tell whether adoption followed the cases."
    elif followed.empty:
        series = ", ".join(tests.dropna(how="all").index.unique("series"))
        text = (
            f"Adoption check passed: {left}there is no sign that a high level or a quick rise ({series}) led to "
            f"{named}."
        )
        if options.get("population") is None and panel.measure == "count":
            text += " Cases per head, with --population, would make it sharper."
    else:
        series, sign = tests[followed.index].min(axis=1).idxmin()
        if not options.get("feedback"):
            mend = "Add --feedback and --population."
        elif series != "cases" and series not in as_terms(options.get("feedback_on") or ()):
            mend = f"Add --feedback-on {series}."
        else:
            mend = "The feedback terms do not hold all that led to adoption, so some bias may be left."
        text = (
            f"Adoption check failed: {left}regions with {sign} {series} were the first to adopt {named}. Where "
            f"adoption follows a rise, the fall after it passes for an effect. {mend}"
        )
    for policy, p in p_values.items():
        yield Finding("adoption", None if np.isnan(p) else bool(p >= SIZE), text, str(policy), p)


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


def _outcome_checks(panel: Panel, log_window: int | None) -> Iterator[Finding]:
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
    elif log_window is not None:
        days = max(log_window, panel.counts["covers"][values.index].median())
        small = (days * trailing(daily_cases(panel), WEEK, least=1)[values.index] < _SMALL_COUNT).mean()
        if small > _MOST_SMALL:
            text = (
                f"The counts are too small for logarithms: {small:.0%} of the reports come when they average below "
                f"{_SMALL_COUNT}, which draws effects towards 0. Fit the counts themselves, by rtss policy --family "
                "poisson or by the renewal model."
            )
            yield Finding("small counts", False, text, statistic=small)


def _remarks(panel: Panel, options: Mapping[str, Any]) -> Iterator[Finding]:
    for term in products(panel, options.get("covariates", ())) + products(panel, options.get("controls", ())):
        text = f"{term} is read as the product alone. Give its factors as terms of their own if you want them too."
        yield Finding("product", None, text)


def _relation(p_value: float) -> str:
    return "< 0.001" if p_value < 0.001 else f"= {p_value:.3f}"
