"""Save a fit of each model that can, from simulated data. Run it in a new folder here, with the release to keep to."""

import io
import lzma
import pickle
from pathlib import Path

import rtss

MODELS = {
    "GrowthModel": {"weekday": True, "covariates": ["log(tests)"], "generation_time": (4.8, 2.3)},
    "LongDifferenceModel": {"window": 3},
    "SignalsModel": {"tests": "tests", "deaths": "deaths", "deaths_delay": (3, 1), "cases_drift": True},
    "DurationModel": {"deaths": "deaths", "duration": 4},
}
panel = rtss.read_panel("example", only="Alder")
for name, options in MODELS.items():
    fit = getattr(rtss, name)(panel.select(end="2021-02-10"), **options).fit()
    saved = io.BytesIO()
    fit.save(saved)
    expected = {
        "rt": fit.rt()["rt_upper"].tolist(),
        "bse": fit.bse.tolist(),
        "forecast": fit.get_forecast(3).predicted_mean.to_numpy().tolist(),
        "applied": fit.apply(panel.select(end="2021-02-20")).llf,
    }
    Path(f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps((saved.getvalue(), expected))))
