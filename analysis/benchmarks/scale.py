"""The whole command on 3,340 US counties, beside the same on 56 states: time for each region-day, and memory.

python -m analysis.benchmarks.scale [--beside CHECKOUT]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import rtss
from analysis.benchmarks.commands import run_rtss
from analysis.locations import shared

FILES = {"states": "nyt_us-states_2023-03-23.csv", "counties": "jhu_time_series_covid19_confirmed_US.csv"}


def measure(file: Path, folder: Path) -> dict[str, float]:
    cost = run_rtss("estimate", file, "-o", folder / "rt.csv")
    table = pd.read_csv(folder / "rt.csv", keep_default_na=False, na_values=[""], low_memory=False)
    skipped = set(rtss.read_panel(file).regions) - set(table["region"])
    return {
        "regions fitted": table["region"].nunique(),
        "regions skipped": len(skipped),
        "skipped and not named": sum(region not in cost.messages for region in skipped),
        "bands that are not finite": (~np.isfinite(table.filter(regex="^rt").to_numpy())).sum(),
        "region-days fitted": len(table),
        "seconds": cost.seconds,
        "microseconds a region-day": 1e6 * cost.seconds / len(table),
        "peak memory, MB": cost.megabytes,
    }


def beside(checkout: Path, folder: Path) -> None:
    """This checkout's time over another's, such as a release's, taking turns."""
    run_rtss("estimate", "example", checkout=checkout)
    for (name, file), turns in zip(FILES.items(), (5, 1), strict=True):
        command = "estimate", shared("data", file), "-o", folder / "rt.csv"
        costs = [[run_rtss(*command, checkout=where) for where in (None, checkout)] for _ in range(turns)]
        ours, theirs = np.median([[(one.seconds, one.cpu_seconds) for one in pair] for pair in costs], axis=0)
        print("{}: {:.2f} times the seconds, and {:.2f} times the CPU's.".format(name, *ours / theirs))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, help="Another checkout of rtss, to compare the time with.")
    other = parser.parse_args().beside
    run_rtss("estimate", "example")  # Compiles the kernels, so that neither run pays for it.
    with tempfile.TemporaryDirectory() as scratch:
        figures = pd.DataFrame({name: measure(shared("data", file), Path(scratch)) for name, file in FILES.items()})
        if other:
            beside(other, Path(scratch))
    print(figures.to_string(float_format="{:,.1f}".format))
    costs = figures.loc["microseconds a region-day"]
    print(f"\nA county's day costs {costs['counties'] / costs['states']:.2f} times a state's.")
