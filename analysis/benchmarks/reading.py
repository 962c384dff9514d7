"""Time and memory of read_panel on the NYT file, on ten times as many regions, and on the JHU county file.

python -m analysis.benchmarks.reading
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from analysis.locations import shared
from rtss import read_panel

TRIES = 5


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def read_once(path: Path) -> tuple[float, float, int]:
    """CPU seconds, the growth of the peak memory, and the region-days read."""
    memory, began = peak_megabytes(), time.process_time()
    panel = read_panel(path)
    return time.process_time() - began, peak_megabytes() - memory, len(panel.counts)


def measure(path: Path) -> pd.Series:
    """The best of several tries, each in a fresh process, since a process's peak memory never falls."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        tries = list(pool.map(read_once, [path] * TRIES))
    return pd.DataFrame(tries, columns=["seconds", "megabytes", "region-days"]).min()


def write_tenfold(source: Path, target: Path) -> None:
    """Each state ten times, under new names. Line by line, so that this process's peak is not inherited."""
    with source.open() as lines, target.open("w") as copy:
        copy.write(next(lines))
        for line in lines:
            date, state, fips, counts = line.rstrip().split(",", 3)
            copy.writelines(f"{date},{state} {number},{fips}{number},{counts}\n" for number in range(10))


def main() -> None:
    nyt = shared("data", "nyt_us-states_2023-03-23.csv")
    with tempfile.TemporaryDirectory() as folder:
        tenfold = Path(folder) / "tenfold.csv"
        write_tenfold(nyt, tenfold)
        files = {
            "NYT states": nyt,
            "ten times NYT": tenfold,
            "JHU counties": shared("data", "jhu_time_series_covid19_confirmed_US.csv"),
        }
        table = pd.DataFrame({name: measure(path) for name, path in files.items()}).T
    print(table.round(2).to_string())
    ratio = table.loc["ten times NYT"] / table.loc["NYT states"]
    print(f"\nTen times the file: {ratio['seconds']:.1f} times the time, {ratio['megabytes']:.1f} times the memory.")


if __name__ == "__main__":
    main()
