import errno
import importlib
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

import rtss
from rtss.runtime.compiled import INNER, NO_ALLOCATION, compiled

PARTS = """
from typing import NamedTuple
from rtss.runtime.compiled import compiled

SCALE = 2.0
OFFSET = 0.0

class Pair(NamedTuple):
    first: float
    second: float

@compiled
def callee(x):
    return deepest(x) * SCALE

@compiled
def deepest(x):
    return x + 1

@compiled
def unrelated(x):
    return x - 5
"""
CALLER = """
import kernel_parts
from kernel_parts import callee
from rtss.runtime.compiled import compiled

@compiled
def caller(pair):
    return callee(pair.first) + kernel_parts.OFFSET
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import both files anew; gives the kernel's value, and whether it came from the disk."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "kernel_caller.py").write_text(CALLER)

    def run(parts):
        (tmp_path / "kernel_parts.py").write_text(parts)
        importlib.invalidate_caches()
        try:
            module = importlib.import_module("kernel_caller")
            return module.caller(module.kernel_parts.Pair(3.0, 10.0)), bool(module.caller.stats.cache_hits)
        finally:
            del sys.modules["kernel_caller"], sys.modules["kernel_parts"]

    return run


def test_a_change_in_another_file_compiles_the_caller_again(run):
    assert run(PARTS) == (8, False)
    assert run(PARTS) == (8, True)
    assert run(PARTS.replace("x + 1", "x + 2")) == (10, False)
    assert run(PARTS.replace("SCALE = 2.0", "SCALE = 3.0")) == (12, False)
    assert run(PARTS.replace("OFFSET = 0.0", "OFFSET = 1.0")) == (9, False)
    assert run(PARTS.replace("first: float\n    second", "second: float\n    first")) == (22, False)


def test_a_change_that_the_kernel_does_not_use_compiles_nothing(run):
    run(PARTS)
    assert run("# A new first line.\n" + PARTS.replace("x - 5", "x - 6")) == (8, True)


def test_a_cache_that_cannot_be_written_does_not_stop_the_run(run, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "save", full)
    assert run(PARTS) == (8, False)


def flip_a_bit(content):
    middle = len(content) // 4
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-9], flip_a_bit])
@pytest.mark.parametrize("extension", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again_and_mended(run, tmp_path, extension, damage):
    run(PARTS)
    (file,) = tmp_path.rglob(f"caller-*.{extension}")
    file.write_bytes(damage(file.read_bytes()))
    assert run(PARTS) == (8, False)
    assert run(PARTS) == (8, True)


def test_without_numbas_quick_way_to_load_the_usual_one_serves(run, monkeypatch):
    run(PARTS)
    monkeypatch.delattr(numba.core.runtime, "rtsys")
    monkeypatch.setattr(numba.core.cpu.CPUContext, "refresh", lambda _: None)  # which needs what was just removed
    assert run(PARTS) == (8, True)


def test_without_numbas_cache_kernels_are_compiled_each_time_with_a_warning(run, monkeypatch):
    monkeypatch.delitem(sys.modules, "rtss.runtime.kernel_cache", raising=False)
    monkeypatch.delattr(numba.core.caching, "IndexDataCacheFile")
    with pytest.warns(rtss.RtssWarning, match="each run starts slowly"):
        assert run(PARTS) == (8, False)
    assert run(PARTS.replace("x + 1", "x + 2")) == (10, False)


def test_a_private_option_is_used_if_numba_knows_it_and_else_left_out(monkeypatch):
    def double(x):
        return 2 * x

    assert compiled(**INNER)(double).targetoptions.items() >= INNER.items()
    monkeypatch.setitem(INNER, "_dropped_by_numba", False)
    assert compiled(**NO_ALLOCATION, _dropped_by_numba=False)(double)(4) == 8
