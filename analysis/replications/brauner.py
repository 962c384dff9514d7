"""Brauner et al. (2021): limits on gatherings, and closed schools and universities, in 41 countries' first wave.

python -m analysis.replications.brauner
"""

import warnings
from typing import Any

import pandas as pd

import rtss
from analysis.locations import shared
from analysis.replications.published import beside

GENERATION_TIME, DELAY = (5.06, 2.11), (10.9, 5.7)
GATHERINGS = ["Gatherings <1000", "Gatherings <100", "Gatherings <10"]
EDUCATION = ["School Closure", "University Closure"]
OTHERS = ["Some Businesses Suspended", "Most Businesses Suspended", "Stay Home Order", "Mask Wearing"]
POLICIES = GATHERINGS + EDUCATION + OTHERS
PUBLISHED = {
    "Gatherings of at most 10": (GATHERINGS, "-42%"),
    "Schools and universities": (EDUCATION, "-38%"),
    "All measures": (POLICIES, ""),
}


def fits() -> dict[str, Any]:
    rows = pd.read_csv(shared("data", "brauner_first_wave.csv"))
    rows["Date"] = rows["Date"].str[:10]
    # The first hundred cases are mostly imported, and found by a testing that is still being built.
    rows["Confirmed"] = rows["Confirmed"].where(rows["Confirmed"] >= 100)
    panel = rtss.read_panel(rows, region="Region Name", date="Date", cases="Confirmed", counts="cumulative")
    options = {"policies": POLICIES, "generation_time": GENERATION_TIME, "delay": DELAY}
    return {
        "Renewal model": rtss.estimate(panel, **options),
        "Renewal model, no drift": rtss.estimate(panel, fix={"sigma_r": 0}, **options),
        "Regression": rtss.PolicyRegression(panel, **options).fit(),
        "Regression, date effects": rtss.PolicyRegression(panel, date_effects=True, **options).fit(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(beside(fits(), PUBLISHED, GENERATION_TIME))
