"""Fits that each release saved (see saved/make.py) open, whole. The first release is commit 0fe320e."""

import lzma
import pickle
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtss
from rtss.runtime.moved import MOVED


@pytest.mark.parametrize("module", MOVED)
def test_every_old_name_leads_to_a_class(module):
    assert all(isinstance(getattr(import_module(module), name), type) for name in MOVED[module])
    assert not hasattr(import_module(module), "NeverThere")


@pytest.mark.skipif(pd.__version__ < "3", reason="pandas cannot open the pickles of a later version")
@pytest.mark.parametrize(
    "file", sorted(Path(__file__).parent.glob("saved/*/*.xz")), ids=lambda file: "/".join(file.parts[-2:])
)
def test_saved_fit_opens_whole(file):
    saved, expected = pickle.loads(lzma.decompress(file.read_bytes()))
    fit = pickle.loads(saved)
    np.testing.assert_allclose(fit.rt()["rt_upper"], expected["rt"], atol=1e-6)
    np.testing.assert_allclose(fit.bse, expected["bse"], rtol=1e-6)
    np.testing.assert_allclose(fit.get_forecast(3).predicted_mean, expected["forecast"], atol=1e-6)
    later = rtss.read_panel("example", only="Alder").select(end="2021-02-20")
    assert fit.apply(later).llf == pytest.approx(expected["applied"])
    assert "Alder" in fit.summary().as_text()
    assert fit.plot_rt().get_title("left") == "Alder (simulated)"
    assert np.isfinite(fit.model.fit().llf)
    assert pickle.loads(pickle.dumps(fit)).rt().equals(fit.rt())
