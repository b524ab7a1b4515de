"""What an object is made of, for `Digest`: alike for equal objects in any process."""

import os
import random
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from types import MappingProxyType, MethodType
from typing import Any

import numpy as np

from ol2r_env.data import Dataset

_RANDOM = (np.random.Generator, np.random.RandomState, random.Random)


def parts_of(value: Any) -> Iterator[Any]:
    """The parts of anything that is neither a class nor a function."""
    if type(value) in (dict, MappingProxyType):
        yield from value.items()
    elif isinstance(value, staticmethod | classmethod | MethodType):
        yield value.__func__, getattr(value, "__self__", None)
    elif isinstance(value, property):
        yield value.fget, value.fset
    elif isinstance(value, cached_property):
        yield value.func
    elif isinstance(value, partial):
        yield value.func, value.args, value.keywords
    elif isinstance(value, Dataset):
        yield value.fingerprint
    elif isinstance(value, _RANDOM) or value is os.environ:
        yield type(value)
    elif callable(value) and "__wrapped__" in getattr(value, "__dict__", ()):
        yield value.__wrapped__  # A kernel, or a cached function.
    elif hasattr(type(value), "__array__") and (array := _as_array(value)) is not None:
        yield array.dtype.kind, array.shape
        if array.dtype == np.float64:  # Processors differ in the last bits of a logarithm.
            mantissas, exponents = np.frexp(array)
            yield mantissas.astype(np.float32).tobytes(), exponents.tobytes()
        else:
            yield array.tolist() if array.dtype.hasobject else array.tobytes()
    else:
        yield type(value)
        with suppress(Exception):  # What cannot be pickled, like an open file, counts by its type.
            reduced = value.__reduce_ex__(4)
            if isinstance(reduced, str):
                yield reduced
            else:
                yield from (list(x) if isinstance(x, Iterator) else x for x in reduced[1:])


def _as_array(value: Any) -> np.ndarray | None:
    try:
        return np.asarray(value.detach().cpu() if hasattr(type(value), "detach") else value)
    except Exception:
        return None
