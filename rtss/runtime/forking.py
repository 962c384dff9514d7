"""Workers that are copies of this process. They start at once, with the libraries and the kernels already loaded.

The standard library's pools do not serve: one cannot be stopped in mid-task, and the other hangs if a worker is killed.
"""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Generator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any

from rtss.errors import RtssError

# Items that a worker takes at a time: enough to make sending cheap, and few enough to end together.
_MOST_IN_BATCH, _BATCHES_EACH = 16, 16


def cores_for_forks() -> int:
    """The cores that this process may use, within a container's quota.

    0 where a fork is unsafe: macOS's libraries do not survive one, nor does another thread's lock in a notebook.
    """
    if sys.platform != "linux" or threading.active_count() > 1 or multiprocessing.parent_process():
        return 0
    from joblib import cpu_count

    return cpu_count()


def forked(function: Callable[[Any], Any], items: Sequence[Any], jobs: int) -> Generator[Any, None, None]:
    """The function's values, in order. Only they need pickle. The workers end as soon as the generator does.

    The first is found here, so that its kernels are compiled only once.
    """
    first = function(items[0])
    size = min((len(items) - 1) // (jobs * _BATCHES_EACH) + 1, _MOST_IN_BATCH)
    batches = [items[start : start + size] for start in range(1, len(items), size)]
    # What reading a large file has freed would stay with every copy.
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    context = multiprocessing.get_context("fork")
    taken, workers = context.Value("q", 0), {}
    try:
        for _ in range(min(jobs, len(batches))):
            receiver, sender = context.Pipe(duplex=False)
            # Python ends a daemon at exit, should a second Ctrl-C cut short the last lines here.
            worker = context.Process(target=_work, args=(function, batches, taken, sender), daemon=True)
            with sender, warnings.catch_warnings():
                # Python also counts the idle threads of BLAS and Arrow, which both prepare for a fork.
                warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
                worker.start()
            workers[receiver] = worker
        yield first
        yield from _in_order(list(workers), len(batches))
    finally:
        for worker in workers.values():
            worker.kill()
        for receiver, worker in workers.items():
            worker.join()
            receiver.close()


def _in_order(receivers: list[Any], batches: int) -> Generator[Any, None, None]:
    arrived: dict[int, list[Any] | BaseException] = {}
    for number in range(batches):
        while number not in arrived:
            ready: list[Any] = wait(receivers)
            try:
                arrived.update(receiver.recv() for receiver in ready)
            except (EOFError, OSError) as error:
                raise RtssError("A worker was stopped, most likely for lack of memory. Try --jobs 1.") from error
        if isinstance(values := arrived.pop(number), BaseException):
            raise values
        yield from values


def _work(function: Callable[[Any], Any], batches: Sequence[Sequence[Any]], taken: Any, sender: Connection) -> None:
    """Take batches until none is left. Leave Ctrl-C to the parent, and do not outlive it."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()
    while True:
        with taken.get_lock():
            number, taken.value = taken.value, taken.value + 1
        if number >= len(batches):
            break
        try:
            sender.send((number, [function(item) for item in batches[number]]))
        except Exception as error:
            error.add_note(f"In a worker:\n{''.join(traceback.format_tb(error.__traceback__))}")
            sender.send((number, error))
    # The parent takes a closed pipe for a death.
    threading.Event().wait()
