"""Every fit comes back from its file whole, and a file cannot bring code with it."""

import gc
import json
import pickle
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtss
from rtss.components import Block, Component, RandomWalk, Steps, estimated
from rtss.saving import save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CASES = Path(__file__).parents[1] / "cases"
PANEL = rtss.read_panel("example")
EARLY = PANEL.select(end="2021-02-20")
ALDER, TWO = EARLY.select(only="Alder"), EARLY.select(only=["Alder", "Elm"])
NEXT_WEEK = PANEL.cases("Alder")["2021-02-21":"2021-02-27"]

REGION_FITS = {
    "renewal": lambda: rtss.RenewalModel(ALDER).fit(),
    "growth": lambda: rtss.GrowthModel(ALDER, weekday=True).fit(fix={"rho": 0.9}),
    "lbfgs": lambda: rtss.GrowthModel(ALDER).fit(method="lbfgs"),
    "extended": lambda: rtss.GrowthModel(ALDER.select(end="2021-02-01")).fit().extend(ALDER.cases()["2021-02-02":]),
    "long difference": lambda: rtss.LongDifferenceModel(ALDER, window=3).fit(),
    "exposure": lambda: rtss.ExposureModel(ALDER).fit(),
    "grid": lambda: rtss.GridModel(ALDER).fit(),
    "one of a pool": lambda: rtss.estimate(TWO, "growth", pool=True)["Alder"],
}
OTHER_FITS = {
    "signals": lambda: rtss.SignalsModel(ALDER, tests="tests").fit(),
    "duration": lambda: rtss.DurationModel(ALDER, deaths="deaths", duration=4).fit(),
    "posterior": lambda: rtss.estimate(ALDER, "growth", method="bayes", chains=2, draws=100),
    "estimates": lambda: rtss.estimate(TWO, generation_time=(4.8, 2.3)),
    "pooled renewal": lambda: rtss.estimate(PANEL, policies="mask_mandate"),
    "pooled grid": lambda: rtss.estimate(TWO, "grid"),
    "common parameters": lambda: rtss.estimate(TWO, "growth", pool=True).pooled,
    "policy": lambda: rtss.PolicyRegression(PANEL, policies="mask_mandate", covariates="log(tests)").fit(),
    "policy on counts": lambda: rtss.PolicyRegression(PANEL, policies="mask_mandate", family="poisson").fit(),
    "synthetic control": lambda: rtss.PolicyRegression(
        PANEL.select(end="2021-03-20"), policies="mask_mandate", synthetic=True
    ).fit(),
    "with a total": lambda: rtss.estimate(TWO, total="Both"),
    "variants": lambda: rtss.variants(CASES / "variants.csv", variant="variant"),
    "delay": lambda: rtss.delay(CASES / "onset_missing.csv", date="date_onset", report_date="date_report"),
    "event study": lambda: rtss.PolicyRegression(PANEL, policies="mask_mandate").fit().event_study("mask_mandate"),
}


def reopened(fit, folder):
    fit.save(folder / "fit.rtss")
    return rtss.load(folder / "fit.rtss")


def summary_of(fit):
    return [line for line in fit.summary().as_text().splitlines() if not line.startswith(("Date:", "Time:"))]


@pytest.mark.parametrize("name", [*REGION_FITS, *OTHER_FITS])
def test_a_fit_comes_back_whole(name, tmp_path):
    fit = (REGION_FITS | OTHER_FITS)[name]()
    back = reopened(fit, tmp_path)
    assert type(back) is type(fit)
    pd.testing.assert_frame_equal(back.parameter_table(), fit.parameter_table())
    assert summary_of(back) == summary_of(fit)
    if name in REGION_FITS or isinstance(fit, rtss.Estimates):
        pd.testing.assert_frame_equal(back.rt(0.8), fit.rt(0.8))
    if name in REGION_FITS:
        pd.testing.assert_frame_equal(back.append(NEXT_WEEK).rt(), fit.append(NEXT_WEEK).rt())
    # By now it holds whatever it computes on demand.
    assert summary_of(reopened(back, tmp_path)) == summary_of(fit)


def test_a_file_of_the_first_format_opens():
    """It holds ``GrowthModel(ALDER, weekday=True).fit()``, and is never to be written again."""
    fit, fresh = rtss.load(Path(__file__).with_name("format_1.rtss")), rtss.GrowthModel(ALDER, weekday=True).fit()
    pd.testing.assert_frame_equal(fit.parameter_table(), fresh.parameter_table(), atol=1e-3, rtol=0.01)
    np.testing.assert_allclose(fit.append(NEXT_WEEK).rt()["rt"], fresh.append(NEXT_WEEK).rt()["rt"], atol=1e-3)


def test_saved_estimates_forecast_as_before(tmp_path):
    estimates = rtss.estimate(ALDER)
    forecast = reopened(estimates, tmp_path).forecast(7)
    pd.testing.assert_frame_equal(reopened(forecast, tmp_path).to_frame(), estimates.forecast(7).to_frame())


def test_a_nowcast_comes_back(tmp_path):
    nowcast = rtss.nowcast(rtss.read_panel("example-releases", report_date="report_date"))
    pd.testing.assert_frame_equal(reopened(nowcast, tmp_path).to_frame(), nowcast.to_frame())


@pytest.mark.parametrize("name", ["growth", "grid", "one of a pool"])
def test_any_other_name_is_a_pickle(name, tmp_path):
    fit = REGION_FITS[name]()
    fit.save(tmp_path / "fit.pickle")
    assert pickle.loads((tmp_path / "fit.pickle").read_bytes()).llf == pytest.approx(fit.llf)
    assert rtss.load(tmp_path / "fit.pickle").rt().equals(fit.rt())


def damped(share):
    class Damped(rtss.GrowthModel):
        def update(self, params, **keywords):
            params = super().update(params, **keywords)
            self["transition"] = share * self.ssm.transition
            return params

    return Damped


def test_a_users_model_is_found_among_those_defined(tmp_path):
    model = damped(0.9)(ALDER)
    fit = model.smooth(model.start_params)
    back = reopened(fit, tmp_path)
    assert type(back.model) is type(model)
    assert back.rt().equals(fit.rt())

    del model, fit, back
    gc.collect()
    with pytest.raises(rtss.RtssError, match=r"needs the class Damped.*define or import"):
        rtss.load(tmp_path / "fit.rtss")
    changed = damped(0.5)
    with pytest.warns(rtss.InferenceWarning, match="Damped has changed"):
        assert isinstance(rtss.load(tmp_path / "fit.rtss").model, changed)


def test_code_in_a_fit_is_refused_and_the_old_file_kept(tmp_path):
    fit = rtss.GrowthModel(ALDER).fit()
    reopened(fit, tmp_path)
    fit.model.weigh = lambda day: day
    with pytest.raises(rtss.RtssError, match=r"cannot hold the code of <lambda> in GrowthModel.weigh"):
        fit.save(tmp_path / "fit.rtss")
    assert rtss.load(tmp_path / "fit.rtss").llf == pytest.approx(fit.llf)
    assert [file.name for file in tmp_path.iterdir()] == ["fit.rtss"]


def written(path, entries, version=1):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("about.json", json.dumps({"format": version, "rtss": "9.0"}))
        archive.writestr("objects.json", json.dumps(entries))
        archive.writestr("arrays.bin", bytes(16))
    return path


@pytest.mark.parametrize(
    "entries",
    [
        [["object", [1], None], ["class", "mailbox.Mailbox"]],
        [["object", [1], None], ["class", "rtss.__main__.main"]],
        [["object", [1], None], ["class", "rtss.api.previous_run.Path"]],
        [["object", [1], None], ["class", "rtss.models.base.RtModel", "mailbox", "Mailbox", None]],
        [["object", [1], None, "select", 1], ["class", "rtss.epidemic.panel.Panel"]],
        [["class", "rtss.epidemic.panel.Panel"]],
        [["model", [1]], ["class", "rtss.epidemic.panel.Panel"]],
        [["function", "builtins.print"]],
        [["function", "rtss.output.files.write_table"]],
        [["method", [1], "to_csv"], ["object", [2], None], ["class", "rtss.api.estimates.Estimates"]],
        [["distribution", "describe", [1], [2]], ["tuple", 1], ["dict"]],
        [["array", "O", "C", 0, 1]],
        [["array", "<f8", "C", 0, 3]],
        [["tuple", [0]]],
    ],
    ids=str,
)
def test_a_file_names_only_what_a_fit_is_made_of(entries, tmp_path):
    with pytest.raises(rtss.RtssError, match=r"damaged|needs the class"):
        rtss.load(written(tmp_path / "fit.rtss", entries))
    assert not {"mailbox", "rtss.__main__"} & sys.modules.keys()


def test_a_pickle_under_the_safe_name_is_not_opened(tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "opened",)

    (tmp_path / "fit.RTSS").write_bytes(pickle.dumps(Marker()))
    with pytest.raises(rtss.DataError, match="is a pickle"):
        rtss.load(tmp_path / "fit.RTSS")
    assert not (tmp_path / "opened").exists()


def test_other_files_get_a_reason(tmp_path):
    path = tmp_path / "fit.rtss"
    with pytest.raises(rtss.DataError, match="Cannot open"):
        rtss.load(path)
    with pytest.raises(rtss.DataError, match=r"later rtss, 9\.0.*Upgrade"):
        rtss.load(written(path, [], version=2))
    save([np.arange(500.0)], path)
    whole = path.read_bytes()
    for content, reason in [
        (b"", "no saved fit"),
        (b"date,cases", "read_panel"),
        (whole[:-40], "damaged"),
        (whole[:99] + b"?" + whole[100:], "damaged"),
    ]:
        path.write_bytes(content)
        with pytest.raises(rtss.DataError, match=reason):
            rtss.load(path)
    with pytest.raises(rtss.OptionError, match="does not exist"):
        save([], tmp_path / "absent" / "fit.rtss")


def fading():
    @dataclass(frozen=True)
    class Fading(Component):
        sd: float | None = estimated(0.05)
        days: float = 20.0

        @property
        def name(self):
            return "fade"

        def block(self, generation):
            return Block(np.exp(-1 / self.days), self.sd, level=1)

    return Fading


def test_a_users_component_is_found_and_the_tables_need_none(tmp_path):
    component = fading()
    fit = rtss.RenewalModel(ALDER, dynamics=[component() + Steps("2021-02-01"), RandomWalk()]).fit()

    def tables(fit):
        return fit.rt(0.8).to_csv(), fit.parameter_table().to_csv(), summary_of(fit), fit.prior_weights.to_dict()

    expected, updated = tables(fit), fit.append(NEXT_WEEK).rt()
    assert reopened(fit, tmp_path).append(NEXT_WEEK).rt().equals(updated)

    # As in a new session, where nothing of this name is defined.
    component.__name__ = "Another"
    without = rtss.load(tmp_path / "fit.rtss")
    assert tables(without) == expected
    assert without.plot_rt().get_title("left") == "Alder (simulated)"
    with pytest.raises(rtss.RtssError, match="needs the class Fading"):
        without.append(NEXT_WEEK)
    without.save(tmp_path / "fit.rtss")
    component.__name__ = "Fading"
    assert rtss.load(tmp_path / "fit.rtss").append(NEXT_WEEK).rt().equals(updated)
