"""Workers that are copies of this process. They start at once, with the libraries and the kernels already loaded."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from typing import Any

from rtss.errors import RtssError

# Items that go to a worker at a time: enough to make sending cheap, and few enough to end together and stop soon.
_MOST_IN_BATCH, _BATCHES_EACH = 16, 16
_TASK: dict[str, Any] = {}  # filled only in a worker


def cores_for_forks() -> int:
    """0 where a fork is unsafe: macOS's libraries do not survive one, nor does another thread's lock in a notebook."""
    if sys.platform != "linux" or threading.active_count() > 1 or multiprocessing.parent_process():
        return 0
    return len(os.sched_getaffinity(0))


def forked(function: Callable[[Any], Any], items: Sequence[Any], jobs: int) -> Generator[Any, None, None]:
    """The function's values, in order. Only they need pickle.

    The first is found here, so that its kernels are compiled only once.
    """
    first, rest = function(items[0]), range(1, len(items))
    batch = min(len(rest) // (jobs * _BATCHES_EACH) + 1, _MOST_IN_BATCH)
    # What reading a large file has freed would stay with every copy.
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    pool = ProcessPoolExecutor(min(jobs, len(rest)), multiprocessing.get_context("fork"), _start, (function, items))
    try:
        with warnings.catch_warnings():
            # Python also counts the idle threads of BLAS and Arrow, which both prepare for a fork.
            warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
            values = pool.map(_work_on, rest, chunksize=batch)
        yield first
        yield from values
    except BrokenProcessPool as error:
        raise RtssError("A worker was stopped, most likely for lack of memory. Try --jobs 1.") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _work_on(at: int) -> Any:
    return _TASK["function"](_TASK["items"][at])


def _start(function: Callable[[Any], Any], items: Sequence[Any]) -> None:
    """Take up the task. Leave Ctrl-C to the parent, and do not outlive it."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    _TASK.update(function=function, items=items)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
