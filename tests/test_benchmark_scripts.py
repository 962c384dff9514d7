"""The benchmarks that name each model's options or reach inside one still fit the package."""

import numpy as np
import pytest

import rtss
from analysis.benchmarks import accuracy, grid_sigma
from rtss.models import model_names

pytestmark = pytest.mark.filterwarnings("ignore::rtss.RtssWarning")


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
