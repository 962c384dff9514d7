"""Schrimpf's regression of the growth of US cases on nine policies, with the rows aligned and as published.

python -m analysis.policy_regression
"""

import numpy as np
import pandas as pd

import rtss
from analysis.locations import output, shared
from rtss.output.files import write_figure

LABELS = {
    "Stay.at.home..shelter.in.place": "Stay at home",
    "State.of.emergency": "State of emergency",
    "Date.closed.K.12.schools": "Schools closed",
    "Closed.gyms": "Gyms closed",
    "Closed.movie.theaters": "Cinemas closed",
    "Closed.day.cares": "Day care closed",
    "Date.banned.visitors.to.nursing.homes": "Nursing-home visits banned",
    "Closed.non.essential.businesses": "Businesses closed",
    "Closed.restaurants.except.take.out": "Restaurants closed",
}
PUBLISHED = {"Stay.at.home..shelter.in.place": -0.057, "Date.closed.K.12.schools": -0.174}


def misaligned(panel: rtss.Panel) -> rtss.Panel:
    """The panel with its indicators computed in order of state, and attached to the rows in order of date."""
    rows = panel.columns.loc[panel.columns["fips"].notna(), list(LABELS)]
    dates = rows.index.get_level_values("date").to_numpy()
    indicators = rows.le(dates, axis=0).astype(float).set_axis(rows.index[np.argsort(dates, kind="stable")])
    return rtss.Panel(panel.counts, indicators.reindex(panel.counts.index))


def main() -> None:
    panel = rtss.read_panel(
        shared("data", "us_states_covariates_2020-04-28.csv"),
        region="state",
        cases="cases.nyt",
        counts="cumulative",
        where="fips<60",
        end="2020-04-23",
    )
    policies = list(LABELS)
    aligned = rtss.PolicyRegression(panel, policies=policies, floor=0.1)
    fits = {
        "Aligned": aligned.fit(),
        "Classical": aligned.fit(cov="classical"),
        "Misaligned": rtss.PolicyRegression(misaligned(panel), policies=policies, floor=0.1).fit(cov="classical"),
        "No floor": rtss.PolicyRegression(panel, policies=policies).fit(),
        "Date effects": rtss.PolicyRegression(panel, policies=policies, date_effects=True).fit(),
    }
    table = rtss.regression_table(fits, labels=LABELS, title="Policies and the growth of cases, US states")
    print(table)
    print("Published:", {LABELS[term]: value for term, value in PUBLISHED.items()})
    for extension in ("md", "tex"):
        table.to_file(output(f"policy_regression.{extension}"))
    write_figure(table.plot().figure, output("policy_regression.png"))

    reference = pd.read_csv(shared("reference", "policy_regression.csv"), index_col="term")
    clustered, classical = fits["Aligned"].parameter_table(), fits["Classical"].parameter_table()
    ours = np.column_stack([clustered["estimate"], classical["std_error"], clustered[["std_error", "p_value"]]])
    print(f"Largest difference from R's lm and sandwich: {np.abs(ours - reference.loc[policies].to_numpy()).max():.1e}")

    study = rtss.PolicyRegression(panel, policies=policies[0]).fit().event_study(before=14, after=21)
    print(study)
    write_figure(study.plot().figure, output("policy_event_study.png"))


if __name__ == "__main__":
    main()
