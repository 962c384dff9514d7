"""Each script has a process of its own, since pytest's may hold threads, and then is not copied."""

import os
import signal
import subprocess
import sys
import textwrap
import time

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


@pytest.mark.parametrize("presses", [1, 3])
def test_ctrl_c_stops_workers_in_mid_task(presses):
    script = """
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def work(n):
        if n:
            os.write(1, b"%d\\n" % os.getpid())
            time.sleep(600)

    spread(work)
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command(script), start_new_session=True, **pipes) as process:
        try:
            assert len({process.stdout.readline() for _ in range(2)}) == 2
            for _ in range(presses):
                os.killpg(process.pid, signal.SIGINT)
                time.sleep(0.002)
            assert process.communicate(timeout=60)[0] == b""
        finally:
            process.kill()


def test_an_error_in_a_worker_is_raised_with_its_place():
    script = """
    def work(n):
        return {}["absent"] if n == 7 else n

    try:
        spread(work)
    except KeyError as error:
        print(error, "in work" in error.__notes__[0])
    """
    assert output(script) == ["'absent' True"]


def test_a_containers_quota_of_one_core_gives_no_workers():
    script = """
    import builtins, io, joblib
    real_open, real_exists, QUOTA = open, os.path.exists, "/sys/fs/cgroup/cpu.max"
    builtins.open = lambda path, *a, **k: io.StringIO("100000 100000") if path == QUOTA else real_open(path, *a, **k)
    os.path.exists = lambda path: path == QUOTA or real_exists(path)
    os.cpu_count, os.sched_getaffinity = lambda: 64, lambda _: range(64)
    found, _ = map_regions(lambda n: os.getpid(), {str(n): n for n in range(20)}, Run(), threads=True, forks=True)
    print(set(found.values()) == {PARENT})
    """
    assert output(script) == ["True"]
