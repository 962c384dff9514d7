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

# The two take turns, since a shared machine's speed changes from one moment to the next.
ROUNDS = 5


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
        os.environ["NUMBA_CACHE_DIR"] = str(Path(scratch, "kernels"))
        costs, peer = (
            {"first run, which compiles": [run_rtss(*command)], "later runs": [], "later runs, --jobs 1": []},
            [],
        )
        for _ in range(ROUNDS):
            peer.append(epiestim_seconds(states, Path(scratch)))
            costs["later runs"].append(run_rtss(*command))
            costs["later runs, --jobs 1"].append(run_rtss(*command, "--jobs", 1))
        del os.environ["NUMBA_CACHE_DIR"]
    print(f"EpiEstim's estimate_R: {np.mean(peer):.1f} s ({min(peer):.1f} to {max(peer):.1f})")
    for name, runs in costs.items():
        seconds, megabytes = [run.seconds for run in runs], max(run.megabytes for run in runs)
        print(
            f"rtss, {name}: {np.mean(seconds):.1f} s ({min(seconds):.1f} to {max(seconds):.1f}), "
            f"{np.mean(seconds) / np.mean(peer):.2f} of EpiEstim's; {megabytes:.0f} MB"
        )
    short, long = fit_seconds(1000), fit_seconds(10_000)
    print(f"1,000 days take {1000 * short:.0f} ms, and 10,000 days {long / short:.1f} times as long")
