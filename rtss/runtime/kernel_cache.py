"""A disk cache for kernels that follows what a kernel calls. It is built on parts of numba that are not public.

numba notices only changes to the kernel's own file, although it compiles callees and constants from other files
into it. Here a compiled kernel is filed under a digest of all that went into it. Any failure to load or to save
costs a compilation, and nothing else.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

# Its settings come from the environment, so type checkers do not know them.
_CONFIG: Any = numba.config


def attach_cache(kernel: Any) -> None:
    """Raises AttributeError if numba no longer has the members that are replaced."""
    cache = _ContentCache(kernel)
    # Were the first to be renamed, numba would use its own file, and serve kernels that are out of date.
    if not (hasattr(cache, "_cache_file") and hasattr(kernel, "_cache")):
        raise AttributeError("numba keeps its cache elsewhere")
    kernel._cache = cache


class _CheckedFile(IndexDataCacheFile):
    """Machine code with its checksum, since a changed byte would crash the process or change a result."""

    def load(self, key: Any) -> Any:
        checksum, content = super().load(key) or (None, b"")
        return pickle.loads(content) if checksum == hashlib.sha256(content).digest() else None

    def save(self, key: Any, data: Any) -> None:
        content = dumps(data)
        entry = hashlib.sha256(content).digest(), content
        try:
            super().save(key, entry)
        except Exception:  # A damaged index raises errors of every kind.
            self.flush()
            super().save(key, entry)


class _ContentCache(FunctionCache):
    """One file for each kernel, signature and digest, so that checkouts can share a ``NUMBA_CACHE_DIR``."""

    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)
        self._kernel = kernel

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            self._choose_file(sig)
            # numba would first import and set up all that it can compile, which takes longer than most fits.
            with suppress(ImportError, AttributeError, TypeError):
                from numba.core.runtime import rtsys

                rtsys.initialize(target_context)
                return self._load_overload(sig, target_context)
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            self._choose_file(sig)
            super().save_overload(sig, data)

    def _choose_file(self, signature: Any) -> None:
        """Not done at import, when a callee further down the file does not exist yet."""
        tools = (numba.__version__, np.__version__, sys.version, _CONFIG.BOUNDSCHECK, _CheckedFile.__name__)
        facts = _facts((tools, signature, self._kernel), set())
        digest = hashlib.sha256("\0".join(facts).encode()).hexdigest()[:20]
        folder = _CONFIG.CACHE_DIR or self.cache_path
        self._cache_file = _CheckedFile(folder, f"{self._kernel.__name__}-{digest}", source_stamp=digest)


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
