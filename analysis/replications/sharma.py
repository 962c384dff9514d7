"""Sharma et al. (2021): all measures together, in 114 areas of seven nations during the second wave.

python -m analysis.replications.sharma
"""

import warnings
from typing import Any

import pandas as pd

import rtss
from analysis.locations import shared
from analysis.replications.brauner import DELAY, GENERATION_TIME
from analysis.replications.published import beside

CLOSED = ["Some Face-to-Face Businesses Closed", "Gastronomy Closed", "Leisure Venues Closed", "Retail Closed"]
CLOSED += ["Primary Schools Closed", "Secondary Schools Closed", "Universities Away"]
# A limit of 0 stands for none, and one of 1 for a ban.
LIMITS = [f"{kind} Indoor Gathering Person Limit" for kind in ("Public", "Private")]
GATHERINGS = [term for limit in LIMITS for term in (f"({limit} > 0)*({limit} <= 10)", f"{limit} == 1")]
POLICIES = [*CLOSED, *GATHERINGS, "Curfew", "Mandatory Mask Wearing >= 3"]
PUBLISHED = {"All measures": (POLICIES, "-66%")}


def fits() -> dict[str, Any]:
    rows = pd.read_csv(shared("data", "sharma_second_wave.csv"))
    rows["Date"] = pd.to_datetime(rows["Date"], dayfirst=True)
    panel = rtss.read_panel(rows, region="Area", date="Date", cases="New Cases", counts="new")
    options = {"policies": POLICIES, "generation_time": GENERATION_TIME, "delay": DELAY}
    regression = rtss.PolicyRegression(panel, **options)
    return {
        "Renewal model": rtss.estimate(panel, **options),
        "Regression": regression.fit(),
        "Regression, clustered by area": regression.fit(cluster="region"),
        "Regression, date effects": rtss.PolicyRegression(panel, date_effects=True, **options).fit(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(beside(fits(), PUBLISHED, GENERATION_TIME))
