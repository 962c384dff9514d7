"""The whole `rtss estimate` command on 56 US regions beside EpiEstim, and how a fit's time grows with its days.

python -m analysis.benchmarks.speed

Needs R with EpiEstim (Debian's r-cran-epiestim).
"""

import os
import shutil
import subprocess
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

import rtss
from analysis.benchmarks.commands import run_rtss
from analysis.locations import shared


def epiestim_seconds(file: Path, folder: Path) -> float:
    """The time of its estimates alone: starting R, reading and writing are not counted."""
    if shutil.which("Rscript") is None:
        raise SystemExit("The comparison needs R with EpiEstim: apt-get install r-cran-epiestim.")
    rtss.read_panel(file).to_frame().to_csv(folder / "counts.csv", index=False)
    command = ["Rscript", str(Path(__file__).with_name("epiestim.R")), str(folder / "counts.csv")]
    return float(subprocess.run(command, check=True, capture_output=True, text=True).stdout)


def fit_seconds(days: int) -> float:
    # Rt swings evenly about 1 in logs, so that the counts neither die out nor explode.
    rt = np.exp(0.2 * np.cos(np.arange(days) / 12))
    model = rtss.RenewalModel(rtss.simulate(rt, initial_cases=5000, dispersion=20, weekday=[1, 1, 1, 1, 1, 0.6, 0.5]))
    return min(timeit.repeat(model.fit, timer=time.process_time, number=1, repeat=5))


if __name__ == "__main__":
    states = shared("data", "nyt_us-states_2023-03-23.csv")
    with tempfile.TemporaryDirectory() as scratch:
        command = "estimate", states, "-o", Path(scratch, "rt.csv")
        peer = epiestim_seconds(states, Path(scratch))
        os.environ["NUMBA_CACHE_DIR"] = str(Path(scratch, "kernels"))
        costs = {
            "first run, which compiles": run_rtss(*command),
            "later runs": run_rtss(*command),
            "later runs, --jobs 1": run_rtss(*command, "--jobs", 1),
        }
        del os.environ["NUMBA_CACHE_DIR"]
    print(f"EpiEstim's estimate_R: {peer:.1f} s")
    for name, cost in costs.items():
        print(f"rtss, {name}: {cost.seconds:.1f} s, {cost.seconds / peer:.2f} of EpiEstim's; {cost.megabytes:.0f} MB")
    short, long = fit_seconds(1000), fit_seconds(10_000)
    print(f"1,000 days take {1000 * short:.0f} ms, and 10,000 days {long / short:.1f} times as long")
