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


def can_fork() -> bool:
    """macOS's own libraries do not survive a fork, nor does a lock that another thread holds, as in a notebook."""
    return sys.platform == "linux" and threading.active_count() == 1 and multiprocessing.parent_process() is None


def forked(function: Callable[[Any], Any], items: Sequence[Any], jobs: int) -> Generator[Any, None, None]:
    """The function's values, in order. The first is found here, so that its kernels are compiled only once."""
    first, rest = function(items[0]), items[1:]
    batch = min(len(rest) // (jobs * _BATCHES_EACH) + 1, _MOST_IN_BATCH)
    # What reading a large file has freed would stay with every copy.
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    pool = ProcessPoolExecutor(min(jobs, len(rest)), multiprocessing.get_context("fork"), _obey_parent)
    try:
        with warnings.catch_warnings():
            # Python also counts the idle threads of BLAS and Arrow, which both prepare for a fork.
            warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
            values = pool.map(function, rest, chunksize=batch)
        yield first
        yield from values
    except BrokenProcessPool as error:
        raise RtssError("A worker was stopped, most likely for lack of memory. Try --jobs 1.") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _obey_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
