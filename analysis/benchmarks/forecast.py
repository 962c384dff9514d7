"""Next week's total in every US state and territory, against a flat baseline.

python -m analysis.benchmarks.forecast [--model NAME] [--only REGION ...] [--jobs N]
"""

import argparse

import pandas as pd

import rtss
from analysis.locations import shared

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="renewal")
    parser.add_argument("--only", action="append")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--first", default="2020-06-01", help="the first origin; the rest follow every four weeks")
    options = parser.parse_args()
    file = shared("data", "nyt_us-states_2023-03-23.csv")
    panel = rtss.read_panel(file, only=options.only)
    origins = pd.date_range(options.first, "2022-03-31", freq="28D")
    print(rtss.backtest(panel, options.model, origins=origins, jobs=options.jobs))
