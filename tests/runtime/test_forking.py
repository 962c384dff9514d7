"""Each script has a process of its own, since pytest's may hold threads, and then is not copied."""

import subprocess
import sys
import textwrap

import psutil
import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

START = """
import os, signal, threading, time, warnings
import rtss
from rtss.runtime.parallel import Run, map_regions

PARENT = os.getpid()

def spread(function, count=20):
    return map_regions(function, {str(n): n for n in range(count)}, Run(jobs=2), threads=True, forks=True)
"""


def command(script):
    return [sys.executable, "-c", START + textwrap.dedent(script)]


def output(script):
    done = subprocess.run(command(script), capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.splitlines()


def test_results_failures_and_warnings_come_back_in_order():
    script = """
    def work(n):
        if n % 10 == 0:
            warnings.warn(f"at {n}", rtss.DataWarning)
        return 12 // (n - 3), os.getpid()

    with warnings.catch_warnings(record=True) as caught:
        results, failures = spread(work)
    print([value for value, _ in results.values()] == [12 // (n - 3) for n in range(20) if n != 3], list(failures))
    print([str(warning.message) for warning in caught], [name for name, (_, pid) in results.items() if pid == PARENT])
    """
    assert output(script) == ["True ['3']", "['at 0', 'at 10'] ['0']"]


def test_a_process_with_another_thread_is_not_copied():
    script = """
    threading.Thread(target=threading.Event().wait, daemon=True).start()
    print(set(spread(lambda n: os.getpid())[0].values()) == {PARENT})
    """
    assert output(script) == ["True"]


def test_a_killed_worker_is_a_plain_error():
    script = """
    def work(n):
        if n == 5:
            os.kill(os.getpid(), signal.SIGKILL)

    try:
        spread(work)
    except rtss.RtssError as error:
        print(error)
    """
    assert "--jobs 1" in output(script)[0]


def test_workers_end_with_their_parent():
    script = """
    def work(n):
        if n:
            os.write(1, b"%d\\n" % os.getpid())
            time.sleep(600)

    spread(work)
    """
    with subprocess.Popen(command(script), stdout=subprocess.PIPE) as process:
        workers = [psutil.Process(int(process.stdout.readline())) for _ in range(2)]
        process.kill()
        try:
            # The pipe closes only when no worker holds it.
            assert process.communicate(timeout=60)[0] == b""
        except subprocess.TimeoutExpired:
            for worker in workers:
                worker.kill()
            raise


def test_the_table_and_the_notes_are_those_of_one_job():
    script = """
    rtss.runtime.parallel._LEAST_QUICK_FOR_FORKS = 2
    paths = {**{str(n): [1.3] * 40 + [0.7] * 30 for n in range(11)}, "late": [1.0] * 70}
    frame = rtss.simulate(paths, initial_cases=300, seed=1).to_frame()
    frame.loc[frame.index[-4:], "cases"] = (frame["cases"][-4:] * [0.85, 0.7, 0.5, 0.25]).round()
    panel = rtss.read_panel(frame[["region", "date", "cases"]], counts="new")
    shared, alone = (rtss.estimate(panel, fix={"sigma_r": 1e-6}, jobs=jobs) for jobs in (2, 1))
    print(shared.rt().equals(alone.rt()), shared.notes == alone.notes)
    print([bool(shared.rt()["flag"].str.contains(word).any()) for word in ("misfit", "incomplete")])
    """
    assert output(script) == ["True True", "[True, True]"]
