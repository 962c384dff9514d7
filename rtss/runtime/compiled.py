"""The decorator for numba kernels. Whatever it uses beyond numba's public interface only saves time, and may fail."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba

from rtss.errors import RtssWarning

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Options for a kernel that makes no array: counting references would take a third of its time, and of its compiling.
NO_ALLOCATION: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
# And for one that only other kernels call. Calling it from Python would crash.
INNER: dict[str, Any] = {**NO_ALLOCATION, "no_cpython_wrapper": True}


def compiled(function: Kernel | None = None, /, **options: Any) -> Any:
    """``numba.njit`` with a disk cache, without the GIL, and with numpy's rules for division by zero."""
    if function is None:
        return lambda late: compiled(late, **options)
    usable = {name: value for name, value in options.items() if name not in INNER or _numba_takes(name)}
    kernel = numba.njit(function, **{"nogil": True, "error_model": "numpy", **usable})
    if kernel is function:  # NUMBA_DISABLE_JIT is set.
        return kernel
    try:
        from rtss.runtime.kernel_cache import attach_cache

        attach_cache(kernel)
    except RuntimeError:
        pass  # Neither the package's folder nor the user's cache can be written, so every run compiles.
    except Exception:
        _warn_of_no_cache()
    return kernel


def _numba_takes(option: str) -> bool:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, option)


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        f"rtss cannot keep what numba {numba.__version__} compiles, so each run starts slowly. The results are the "
        "same. Upgrade rtss, or install an earlier numba.",
        RtssWarning,
        stacklevel=3,
    )
