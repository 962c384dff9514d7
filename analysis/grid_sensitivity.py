"""The grid filter's sensitivity to σ, p and the window, in the ten US states with most cases on 2020-04-01.

python -m analysis.grid_sensitivity
"""

import warnings
from typing import Any

import pandas as pd

import rtss
from analysis.locations import output, shared
from rtss.output.files import write_figure

BASE = "σ = 0.25, Poisson, window 7"
VARIANTS: dict[str, dict[str, dict[str, Any]]] = {
    "sigma": {f"σ = {sigma}": {"fix": {"sigma": sigma}} for sigma in (0.05, 0.1, 1.0)},
    "p": {f"p = {p}": {"likelihood": "negative-binomial", "fix": {"sigma": 0.25, "p": p}} for p in (0.5, 0.1, 0.02)},
    "window": {f"window {days}": {"window": days, "fix": {"sigma": 0.25}} for days in (1, 3, 15)},
}


def describe(estimates: rtss.Estimates, base: rtss.Estimates) -> dict[str, float]:
    table = estimates.rt()
    return {
        "distance from base": (table["rt"] - base.rt()["rt"]).abs().mean(),
        "daily change": table["rt"].groupby(level="region").diff().abs().mean(),
        "90% width": (table["rt_upper"] - table["rt_lower"]).mean(),
        "days at the edge": table["flag"].str.contains("edge").sum(),
        "likely above 1 at the end": (estimates.standings()["verdict"] == "likely above 1").sum(),
    }


def main() -> None:
    # The table counts the days at the edge of the grid.
    warnings.simplefilter("ignore", rtss.InferenceWarning)
    path = shared("data", "nyt_us-states_saved_2020-04-23.csv")
    largest = pd.read_csv(path).query("date == '2020-04-01'").nlargest(10, "cases")["state"]
    panel = rtss.read_panel(path).select(only=largest)
    base = rtss.estimate(panel, "grid", fix={"sigma": 0.25})
    rows = {BASE: describe(base, base)}
    for name, variants in VARIANTS.items():
        fits = {label: rtss.estimate(panel, "grid", **options) for label, options in variants.items()}
        rows |= {label: describe(estimates, base) for label, estimates in fits.items()}
        write_figure(base.plot(compare=fits), output(f"grid_sensitivity_{name}.png"))
    print(", ".join(largest))
    print(pd.DataFrame(rows).T.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
