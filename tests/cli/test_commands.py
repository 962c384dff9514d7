import io
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtss
from rtss.api.estimation import model_options
from rtss.cli.flags import MODEL
from rtss.models import model_names
from rtss.options import DECLARED


def test_help_loads_nothing_heavy():
    run = subprocess.run([sys.executable, "-X", "importtime", "-m", "rtss", "--help"], capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in run.stderr.splitlines()}
    assert "estimate" in run.stdout
    assert "typer" in loaded
    assert not loaded & {"statsmodels", "numba", "matplotlib", "pandas"}


def test_options_and_keywords_are_the_same():
    keywords = {name for model in model_names() for name in model_options(model)}
    of_estimate = {"model", "level", "seed", "jobs", "scheduler", "borrow", "within", "coordinates", "total"}
    assert {name for name in keywords if DECLARED[name].typed} == set(MODEL) - of_estimate


def test_pipe_gets_the_library_table_and_notes_go_to_standard_error(cli):
    run = cli("estimate", "example", "--only", "Elm", "--generation-time", "5,2", "--level", "0.8")
    expected = rtss.estimate(rtss.read_panel("example", only="Elm"), generation_time=(5, 2), level=0.8).to_frame()
    np.testing.assert_allclose(pd.read_csv(io.StringIO(run.out))["rt_upper"], expected["rt_upper"], rtol=1e-6)
    assert "mean 5.0 and sd 2.0" in run.err
    assert "imulated" in run.err


@pytest.mark.parametrize(
    ("command", "header"),
    [
        (["estimate"], "region,date,rt,"),
        (["estimate", "--standings"], "region,date,rt,lower_50"),
        (["forecast", "--horizon", "7"], "region,date,target,quantile,value"),
    ],
)
def test_table_and_plot(cli, tmp_path, command, header):
    run = cli(*command, "example", "--only", "Elm", "-o", tmp_path / "t.csv", "--plot", tmp_path / "p.png")
    assert (run.code, run.out) == (0, "")
    assert (tmp_path / "t.csv").read_text().startswith(header)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_fit_holds_a_fixed_parameter(cli):
    run = cli("fit", "example", "--model", "growth", "--fix", "rho=9/10")
    table = pd.read_csv(io.StringIO(run.out), index_col="term")
    assert list(table) == ["estimate", "std_error", "lower", "upper", "p_value"]
    assert table.loc["rho", "estimate"] == 0.9


def test_rt_without_a_policy(cli):
    run = cli("estimate", "example", "--policy", "stay_at_home..stay_at_home_end", "--without", "stay_at_home")
    alder = pd.read_csv(io.StringIO(run.out), index_col=["region", "date"]).loc["Alder"]
    assert (alder["rt"] / alder["rt_without"])["2021-03-01"] == pytest.approx(0.65, abs=0.07)


def test_terminal_gets_a_summary(cli, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "This is the latest Rt" in cli("estimate", "example", "--only", "Elm").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv"),
        (["example", "--floor", "1"], "cannot use floor"),
        (["example", "--fix", "rho"], "NAME=VALUE"),
        (["example", "--model", "growth", "--fix", "rho=high"], "in place of a number"),
        (["example", "--model", "growth", "--fix", "roh=1"], "'rho'"),
        (["example", "--only", "Elmm"], "'Elm'"),
        (["example", "--plot", "rt.doc"], ".png"),
        (["rt.csv"], "is an input"),
    ],
)
def test_mistake_exits_with_2_and_keeps_the_earlier_file(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rt.csv").write_text("earlier")
    run = cli("estimate", *arguments, "-o", "rt.csv")
    assert run.code == 2
    assert message in run.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_cleanly(tmp_path):
    rtss.simulate({str(n): np.ones(700) for n in range(600)}).to_frame().to_csv(tmp_path / "many.csv", index=False)
    command = [sys.executable, "-m", "rtss", "estimate", tmp_path / "many.csv", "-o", tmp_path / "rt.csv"]
    # A job in the background ignores SIGINT, and hands that on to its children.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed, process_group=0) as process:
        process.stderr.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1.5)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does, to the workers too
        rest = process.stderr.read()
    assert process.returncode == 130
    assert "Traceback" not in rest
    assert [path.name for path in tmp_path.iterdir()] == ["many.csv"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_full_disk_behind_standard_output_is_a_plain_error():
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "rtss", "diseases"]
        run = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (run.returncode, "Traceback" in run.stderr) == (2, False)
    assert "Cannot write the output" in run.stderr


def test_a_plain_estimate_loads_no_library_that_it_does_not_use(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "rtss", "estimate", "example", "-o", tmp_path / "rt.csv"]
    plain = {name: value for name, value in os.environ.items() if name != "FORCE_COLOR"}
    log = subprocess.run(command, capture_output=True, text=True, check=True, env=plain).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "pandas" in loaded
    assert not loaded & {"rich.progress", "matplotlib", "holidays", "statsmodels", "scipy.stats", "scipy.ndimage"}


def test_compiled_kernels_load_without_the_compiler(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "rtss", "estimate", "example", "-o", tmp_path / "rt.csv"]
    _, second = (subprocess.run(command, capture_output=True, text=True, check=True).stderr for _ in range(2))
    assert "numba.core.caching" in second
    assert "numba.np.linalg" not in second  # which setting the compiler up brings in
