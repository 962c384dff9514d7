"""The time and memory of a whole command, start-up included."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float
    messages: str


def run_rtss(*arguments: object) -> Cost:
    """Run ``rtss`` in a process of its own. The memory is that process's peak, as Linux reports it."""
    command = [sys.executable, "-m", "rtss", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        log.seek(0)
        messages = log.read()
    if status != 0:
        raise SystemExit(messages)
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, messages)
