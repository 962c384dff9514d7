"""The decorator for numba kernels, with a disk cache that follows what a kernel calls.

numba notices only changes to the kernel's own file, although it compiles callees and constants from other files
into it. Here a compiled kernel is filed under a digest of all that went into it.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
# Its settings come from the environment, so type checkers do not know them.
_CONFIG: Any = numba.config

# Options for a kernel that makes no array: counting references would take a third of its time, and of its compiling.
NO_ALLOCATION: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
# And for one that only other kernels call. Calling it from Python would crash.
INNER: dict[str, Any] = {**NO_ALLOCATION, "no_cpython_wrapper": True}


def compiled(function: Kernel | None = None, /, **options: Any) -> Any:
    """``numba.njit`` with a disk cache, without the GIL, and with numpy's rules for division by zero."""
    if function is None:
        return lambda late: compiled(late, **options)
    kernel: Any = numba.njit(function, **{"nogil": True, "error_model": "numpy", **options})
    # Where neither the package's folder nor the user's cache can be written, compile on every run.
    with suppress(RuntimeError):
        kernel._cache = _ContentCache(function, kernel)
    return kernel


class _ContentCache(FunctionCache):
    """One file for each kernel, signature and digest, so that checkouts can share a ``NUMBA_CACHE_DIR``."""

    def __init__(self, function: Callable[..., Any], kernel: object) -> None:
        super().__init__(function)
        self._label, self._kernel = function.__name__, kernel

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first import and set up all that it can compile, which takes longer than most fits."""
        self._choose_file(sig)
        rtsys.initialize(target_context)
        with suppress(OSError):
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        self._choose_file(sig)
        # A full disk costs the next run a compilation, and is no reason to stop this one.
        with suppress(OSError):
            super().save_overload(sig, data)

    def _choose_file(self, signature: Any) -> None:
        """Not done at import, when a callee further down the file does not exist yet."""
        tools = (numba.__version__, np.__version__, sys.version, _CONFIG.BOUNDSCHECK)
        facts = _facts((tools, signature, self._kernel), set())
        digest = hashlib.sha256("\0".join(facts).encode()).hexdigest()[:20]
        folder = _CONFIG.CACHE_DIR or self.cache_path
        self._cache_file = IndexDataCacheFile(folder, f"{self._label}-{digest}", source_stamp=digest)


def _facts(value: Any, seen: set[FunctionType]) -> Iterator[str]:
    """What the compiler reads of a value, as text that is the same in every process. Line numbers are left out."""
    if isinstance(value, tuple | list):
        yield f"{len(value)} of {getattr(value, '_fields', '')}"
        for item in value:
            yield from _facts(item, seen)
    elif isinstance(value, dict):
        yield from _facts(sorted(value.items()), seen)
    elif isinstance(value, set | frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, numba.types.BaseTuple):
        yield from _facts((getattr(value, "instance_class", None), getattr(value, "types", ())), seen)
    elif isinstance(value, numba.types.Dispatcher):
        yield from _facts(value.dispatcher, seen)
    elif isinstance(value, numba.types.Type):
        yield str(value)
    elif isinstance(value, CodeType):
        yield from _facts((value.co_code, value.co_names, value.co_varnames, value.co_consts), seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif callable(value):
        yield f"{getattr(value, '__module__', '')}.{getattr(value, '__qualname__', getattr(value, '__name__', ''))}"
        yield from _facts(
            [getattr(value, name, None) for name in ("_fields", "_field_defaults", "targetoptions")], seen
        )
        function = inspect.unwrap(value)
        if isinstance(function, FunctionType) and function not in seen and not _is_library(function):
            seen.add(function)
            yield from _facts((function.__code__, function.__defaults__, _values_used(function)), seen)
    else:
        yield repr(value)


def _is_library(function: FunctionType) -> bool:
    """numba has its own versions of these, so their Python code does not matter."""
    return function.__module__.partition(".")[0] in {"numpy", "numba", *sys.stdlib_module_names}


def _values_used(function: FunctionType) -> list[object]:
    """The globals, attributes of modules and enclosed variables that a function may read."""
    names = sorted(_names(function.__code__))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = [value for value in values if isinstance(value, ModuleType)]
    return values + [vars(module)[name] for module in modules for name in names if name in vars(module)]


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))
