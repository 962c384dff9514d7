"""The benchmarks still fit the package, and those of the headline need nothing but the repository."""

import runpy
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import rtss
from analysis.benchmarks import accuracy, grid_sigma
from rtss.models import model_names

pytestmark = pytest.mark.filterwarnings("ignore::rtss.RtssWarning")
BENCHMARKS = Path(accuracy.__file__).parent


def test_every_benchmark_imports(monkeypatch):
    monkeypatch.delenv("RTSS_REFERENCE_DIR", raising=False)
    assert all(import_module(f"analysis.benchmarks.{file.stem}").__doc__ for file in BENCHMARKS.glob("*.py"))


@pytest.mark.parametrize("name", ["outbreak_kinds", "renewal_shapes"])
def test_the_headline_benchmarks_run_from_the_repository_alone(name, monkeypatch, capsys):
    monkeypatch.delenv("RTSS_REFERENCE_DIR", raising=False)
    monkeypatch.setattr("sys.argv", [name, "--repeats", "1"])
    runpy.run_path(str(BENCHMARKS / f"{name}.py"), run_name="__main__")
    assert 0 < float(capsys.readouterr().out.rpartition("mean ratio")[2]) < 1.5


@pytest.mark.parametrize("model", model_names())
def test_every_model_takes_the_options_of_the_accuracy_benchmark(shared, model):
    for where, options in accuracy.runs_of(model, model in accuracy.WEEKDAY).values():
        panel = rtss.read_panel(shared / "benchmark/epidemics.csv", cases="cases", counts="new", where=where)
        rt = rtss.estimate(panel.select(only=panel.regions[0]), model, **options).rt()["rt"]
        assert 0.5 < rt.median() < 2


def test_the_dense_loop_has_the_grid_filters_likelihood(monkeypatch):
    monkeypatch.setattr(grid_sigma, "SIGMAS", np.array([0.25, 0.5]))
    model = rtss.GridModel(rtss.read_panel("example", only="Alder"))
    dense = grid_sigma.dense_loop([grid_sigma.counts_of(model)])
    np.testing.assert_allclose(model.profile(grid_sigma.SIGMAS), dense, atol=1e-4)
