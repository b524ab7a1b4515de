"""The decorators that compile this project's hot loops."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

from ol2r_env.toolkit import kernel_cache

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compile(function: _Function, **options: Any) -> _Function:
    options.update(error_model="numpy", forceinline=True)
    config: Any = numba.config
    chosen = config.CACHE_DIR
    # Numba reads this once, as it decorates.
    config.CACHE_DIR = kernel_cache.folder(chosen, bool(config.BOUNDSCHECK))
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found no writable cache folder: compile in each process.
        return cast(_Function, numba.njit(**options)(function))
    finally:
        config.CACHE_DIR = chosen
    if cache := getattr(compiled, "_cache", None):
        cache.save_overload = partial(_save, cache.cache_path, cache.save_overload)
    return cast(_Function, compiled)


def _save(folder: str, save: Callable[..., None], *arguments: Any) -> None:
    """Numba numbers its cache files without a lock, so two workers could take the same number."""
    from filelock import FileLock

    with suppress(OSError), FileLock(Path(folder, "kernels.lock"), timeout=10):
        save(*arguments)


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk. Kernels check no bounds: callers validate."""
    return _compile(function)


def lean_kernel(function: _Function) -> _Function:
    """Like `kernel`, for one that creates no array, and so need not count references to any.

    In a kernel with many branches Numba cannot remove that counting, which may cost more than the
    work.
    """
    return _compile(function, _nrt=False)


def simd_kernel(function: _Function) -> _Function:
    """Like `kernel`, but sums may be reordered so that they vectorise."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})
