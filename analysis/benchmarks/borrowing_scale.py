"""The time and memory of ``--borrow`` on all US counties, beside separate fits and beside a tenth of the counties.

python -m analysis.benchmarks.borrowing_scale
"""

import tempfile
from pathlib import Path

import pandas as pd

from analysis.benchmarks.commands import run_rtss
from analysis.locations import shared

BORROW = ("--within", "Province_State", "--coordinates", "Lat,Long_")


def main() -> None:
    run_rtss("estimate", "example", "--borrow")  # Compiles the kernels, so that no run pays for it.
    every = shared("data", "jhu_time_series_covid19_confirmed_US.csv")
    with tempfile.TemporaryDirectory() as scratch:
        tenth, output = Path(scratch, "tenth.csv"), Path(scratch, "rt.parquet")
        pd.read_csv(every).iloc[::10].to_csv(tenth, index=False)
        runs = {"separate": (every,), "borrow": (every, *BORROW), "borrow, a tenth": (tenth, *BORROW)}
        costs = {name: vars(run_rtss("estimate", *arguments, "-o", output)) for name, arguments in runs.items()}
    table = pd.DataFrame(costs).drop("messages").astype(float)
    table["borrow / separate"] = table["borrow"] / table["separate"]
    table["all / a tenth"] = table["borrow"] / table["borrow, a tenth"]
    print(table.to_string(float_format="{:,.2f}".format))


if __name__ == "__main__":
    main()
