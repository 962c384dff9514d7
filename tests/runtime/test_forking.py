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


def test_the_table_is_that_of_one_job():
    script = """
    panel = rtss.simulate({str(n): [0.9 + n / 30] * 40 for n in range(12)}, seed=1)
    print(rtss.estimate(panel, jobs=2).rt().equals(rtss.estimate(panel, jobs=1).rt()))
    """
    assert output(script) == ["True"]
