import re
import subprocess
import sys

import pytest

from rtss.api.estimation import model_options
from rtss.cli import _every_command
from rtss.cli.flags import MODEL
from rtss.cli.help import FOR_EVERY_MODEL, NOT_FOR_DEFAULT_MODEL
from rtss.models import model_names
from rtss.options import DECLARED

COMMANDS = _every_command()


def flags_in(text):
    """Those that head an entry or stand in a list, not those that a description mentions."""
    listed = re.findall(r"^(?:  (?:Also )?|\w[\w ,]*: )((?:-[\w-]+,? ?)+)", text, re.MULTILINE)
    return set(re.findall(r"--[\w-]+", " ".join(listed)))


@pytest.fixture(autouse=True)
def narrow_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "data"])
def test_help_fits_two_screens_and_help_all_has_every_flag(cli, name):
    brief, full = cli(name, "--help"), cli(name, "--help-all")
    assert (brief.code, full.code) == (0, 0)
    assert len(brief.out.splitlines()) <= 60
    assert max(map(len, brief.out.splitlines())) <= 80
    every = {flag for each in COMMANDS[name].params for flag in each.opts + each.secondary_opts if flag[:2] == "--"}
    assert every <= flags_in(full.out)


@pytest.mark.parametrize("words", [[], ["data"], ["data", "get"]])
def test_help_all_is_taken_everywhere(cli, words):
    assert "Usage" in cli(*words, "--help-all").out


@pytest.mark.parametrize("model", [None, *model_names()])
def test_help_shows_just_what_the_model_takes(cli, model):
    run = cli("estimate", "--help", *["--model", model] * bool(model))
    flags = {name: DECLARED[name].flag.partition("/")[0] for name in MODEL.keys() - FOR_EVERY_MODEL - {"model"}}
    shown = {name for name, flag in flags.items() if flag in flags_in(run.out)}
    assert shown == set(model_options(model or "renewal")) & flags.keys(), "Mend NOT_FOR_DEFAULT_MODEL in cli/help.py"
    assert len(run.out.splitlines()) <= 60
    assert DECLARED.keys() >= NOT_FOR_DEFAULT_MODEL


def test_help_of_a_command_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "rtss", "estimate", "--help"]
    run = subprocess.run(command, capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in run.stderr.splitlines()}
    assert "--disease" in run.stdout
    assert not loaded & {"statsmodels", "numba", "matplotlib", "pandas"}
