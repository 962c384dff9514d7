"""The time and memory of a whole command, start-up included."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float
    messages: str


def _resident_bytes(pid: int) -> int:
    try:
        parent = psutil.Process(pid)
        return sum(process.memory_info().rss for process in [parent, *parent.children(recursive=True)])
    except psutil.NoSuchProcess:
        return 0


def run_rtss(*arguments: object, checkout: Path | None = None) -> Cost:
    """Run ``rtss`` in a process of its own, from this checkout or another.

    The memory is the peak of it and its workers together.
    """
    command = [sys.executable, "-m", "rtss", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log, cwd=checkout)
        sampled = 0
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            sampled = max(sampled, _resident_bytes(process.pid))
            time.sleep(0.05)
        _, status, usage = ended
        seconds = time.perf_counter() - began
        log.seek(0)
        messages = log.read()
    if status != 0:
        raise SystemExit(messages)
    return Cost(seconds, usage.ru_utime + usage.ru_stime, max(usage.ru_maxrss * 1024, sampled) / 2**20, messages)
