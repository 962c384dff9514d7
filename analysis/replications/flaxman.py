"""Flaxman et al. (2020): the lockdowns of 11 European countries, and the deaths that all measures averted.

python -m analysis.replications.flaxman
"""

import warnings
from functools import partial
from typing import Any

import pandas as pd

import rtss
from analysis.locations import shared
from analysis.replications.published import beside

GENERATION_TIME, DELAY = (6.5, 4), (22.9, 9.1)
POLICIES = [
    "lockdown",
    "schools_universities",
    "self_isolating_if_ill",
    "public_events",
    "social_distancing_encouraged",
]
PUBLISHED = {"Lockdown": (POLICIES[:1], "-81%"), "All measures": (POLICIES, "")}


def deaths() -> rtss.Panel:
    """Each country from 30 days before its tenth death, to 4 May."""
    rows = pd.read_csv(shared("data", "flaxman_counts.csv"), parse_dates=["DateRep"]).drop(columns="Cases")
    dates = pd.read_csv(shared("data", "flaxman_interventions.csv"), parse_dates=POLICIES)
    people = pd.read_csv(shared("data", "flaxman_population.csv"), usecols=["country", "popt", "ifr"])
    rows = rows.merge(dates).merge(people.rename(columns={"country": "Country"})).sort_values(["Country", "DateRep"])
    tenth = (
        rows["DateRep"]
        .where(rows.groupby("Country")["Deaths"].cumsum() >= 10)
        .groupby(rows["Country"])
        .transform("min")
    )
    rows = rows[rows["DateRep"] >= tenth - pd.Timedelta(days=30)]
    return rtss.read_panel(rows, region="Country", date="DateRep", cases="Deaths", counts="new", end="2020-05-04")


def fits() -> dict[str, Any]:
    fit = partial(rtss.estimate, deaths(), generation_time=GENERATION_TIME, delay=DELAY, population="popt")
    lowering = dict.fromkeys(POLICIES, "normal(0, 1, -inf, 0)")
    return {
        "Five measures": fit(policies=POLICIES),
        "Lockdown alone": fit(policies=POLICIES[:1]),
        "Five, no drift, none raises Rt": fit(
            policies=POLICIES, fix={"sigma_r": 0}, priors=lowering, varying="lockdown"
        ),
    }


def averted(fit: Any) -> pd.Series:
    """Millions of deaths, had no measure been taken, with each country's fatality ratio."""
    totals = fit.counterfactual(fit.options["policies"], share_of_infections="ifr").totals
    return totals.loc["all regions", ["averted", "averted_lower", "averted_upper"]] / 1e6


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = fits()
    print(beside(found, PUBLISHED, GENERATION_TIME))
    print("\nMillions of deaths averted; the paper has 3.1")
    print(pd.DataFrame({title: averted(fit) for title, fit in found.items()}).T.round(1))
