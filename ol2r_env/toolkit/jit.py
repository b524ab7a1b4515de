"""The decorators that compile this project's hot loops."""

import multiprocessing
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numpy.typing import NDArray

from ol2r_env.toolkit import kernel_cache

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Announcer(event.Listener):
    """Says what the wait is for when Numba starts to compile one of our kernels."""

    def on_start(self, started: Any) -> None:
        if (started.data["dispatcher"].py_func.__module__ or "").startswith("ol2r_"):
            _announce()

    def on_end(self, ended: Any) -> None:
        pass


@cache
def _announce() -> None:
    """Say once that kernels are being compiled. A worker process says nothing."""
    if multiprocessing.parent_process() is None and sys.stderr is not None:
        print("ol2r is compiling its kernels. Later runs take them from a cache.", file=sys.stderr)


event.register("numba:compile", _Announcer())


def _compile(function: _Function, **options: Any) -> _Function:
    # No kernel is passed as a C function, so Numba need not compile a wrapper for that.
    options.update(error_model="numpy", forceinline=True, no_cfunc_wrapper=True)
    config: Any = numba.config
    njit: Any = numba.njit
    if config.DISABLE_JIT:
        return function
    chosen = config.CACHE_DIR
    root = kernel_cache.folder(chosen, bool(config.BOUNDSCHECK))
    folder = Path(root, f"{function.__module__}.{function.__name__}")
    config.CACHE_DIR = str(folder)  # Numba reads this once, as it decorates.
    try:
        compiled = njit(function, cache=True, **options)
    except (RuntimeError, OSError):  # Numba found no folder that it can write.
        compiled = None
    finally:
        config.CACHE_DIR = chosen
    # If Numba cannot write our folder it takes another, where a stale kernel may lie.
    if compiled is None or folder not in Path(compiled.stats.cache_path).parents:
        return cast(_Function, njit(function, **options))
    # Numba has no public way to check what its cache reads and writes.
    compiled._cache = kernel_cache.CheckedCache(compiled._cache)
    return cast(_Function, compiled)


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk. Kernels check no bounds: callers validate."""
    return _compile(function, fastmath=False)  # Or it would take the setting of its first caller.


def lean_kernel(function: _Function) -> _Function:
    """Like `kernel`, for one that creates no array, and so need not count references to any.

    In a kernel with many branches Numba cannot remove that counting, which may cost more than the
    work.
    """
    return _compile(function, fastmath=False, _nrt=False)


def simd_kernel(function: _Function) -> _Function:
    """Like `kernel`, but sums may be reordered so that they vectorise."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})
