"""Rt on the 72 benchmark epidemics, scored beside the peers by the benchmark's own scorer.

python -m analysis.benchmarks.accuracy [--model NAME ...] [--jobs N]
"""

import argparse
import runpy
import tempfile
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import rtss
from analysis.locations import shared
from rtss.api.estimation import model_options
from rtss.epidemic.delays import as_generation_time
from rtss.models import model_names

# These have no weekday effects by default, so they are scored with them too.
WEEKDAY = ("growth", "signals", "duration")
# These date Rt by infection when given a delay. In the others a delay only spreads policies.
DATED_BY_DELAY = ("renewal", "signals", "duration")


def settings(model: str) -> dict[str, Any]:
    """What a model must be told. The epidemics have nothing in common, so none is pooled."""
    generation_time = shared("benchmark", "generation_time.csv")
    options: dict[str, Any] = {"pool": False} if "pool" in model_options(model) else {}
    if model == "duration":
        # The fixed length of infection that implies the same mean generation time.
        return options | {"duration": round(2 * as_generation_time(generation_time).mean - 1), "delay": 0}
    # The grid filter's published start rule would leave the days with low counts unscored.
    return options | {"generation_time": generation_time} | ({"cutoff": 0} if model == "grid" else {})


def runs_of(model: str, weekday: bool) -> dict[str, tuple[str | None, dict[str, Any]]]:
    """Which epidemics, and the options: all of them and, if a delay dates the model's Rt, the delayed ones with it."""
    given = settings(model) | ({"weekday": True} if weekday else {})
    runs: dict[str, tuple[str | None, dict[str, Any]]] = {"all": (None, given)}
    if model in DATED_BY_DELAY:
        runs["delayed"] = ("noise=delayed", given | {"delay": shared("benchmark", "delay.csv")})
    return runs


def write_estimates(model: str, weekday: bool, folder: Path, jobs: int | None) -> list[Path]:
    runs = runs_of(model, weekday)
    for name, (where, options) in runs.items():
        panel = rtss.read_panel(shared("benchmark", "epidemics.csv"), cases="cases", counts="new", where=where)
        rtss.estimate(panel, model, jobs=jobs, **options).to_csv(folder / f"{name}.csv")
    return [folder / f"{name}.csv" for name in runs]


def scored_days(models: list[str], jobs: int | None = None) -> pd.DataFrame:
    """The scorer's row for each method and day, with each model under its own name."""
    scores = runpy.run_path(str(shared("benchmark", "score.py")))["scores"]
    frames = [scores(shared("benchmark"), [])]
    for model, weekday in [(model, False) for model in models] + [
        (model, True) for model in models if model in WEEKDAY
    ]:
        with tempfile.TemporaryDirectory() as folder:
            days = scores(shared("benchmark"), write_estimates(model, weekday, Path(folder), jobs))
        ours = days[days["peer"].str.startswith("rtss")]
        frames.append(ours.assign(peer=ours["peer"].str.replace("rtss", f"rtss {model}{' --weekday' * weekday}")))
    return pd.concat(frames)


def gostic_error() -> float:
    """The renewal model's mean absolute error on the noisy SEIR epidemic of Gostic et al. (2020)."""
    data = pd.read_csv(shared("data", "gostic2020_cdc_noisy.csv"), index_col="reference_date", parse_dates=True)
    model = rtss.RenewalModel(data["obs_cases"], generation_time=shared("data", "gostic2020_cdc_generation_pmf.csv"))
    return float((model.fit().rt()["rt"] - data["true_rt"]).abs().iloc[20:285].mean())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", action="append", choices=model_names(), help="repeatable; all by default")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rtss.RtssWarning)
    chosen = arguments.model or model_names()
    scored, table = scored_days(chosen, arguments.jobs), runpy.run_path(str(shared("benchmark", "score.py")))["table"]
    for measure in ("interval_score", "error", "coverage"):
        print(f"\n{measure}\n{table(scored, measure).round(3).to_string()}")
    if "renewal" in chosen:
        print(f"\nRenewal model on the Gostic epidemic: mean absolute error {gostic_error():.3f}")
