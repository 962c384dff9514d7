import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

# Set before numpy and matplotlib load: the tests run side by side, and with no screen.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left out of the quick lane, which is pytest -m 'not slow'")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Slow are the tests on real data, and those that slow.txt names."""
    named = set(Path(__file__).with_name("slow.txt").read_text(encoding="utf-8").splitlines())
    for item in items:
        if "shared" in item.fixturenames or named & {item.nodeid.partition(mark)[0] for mark in ("::", "[")}:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def shared():
    """The folder that holds data/, reference/ and benchmark/."""
    folder = os.environ.get("RTSS_REFERENCE_DIR")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public data and reference values: set RTSS_REFERENCE_DIR")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def cli(capsys):
    """Run the command in this process; gives its exit code, standard output and standard error."""
    from rtss.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stopped.value.code, out=out, err=err)

    return run
