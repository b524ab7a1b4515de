"""Checks of settings, with errors that name the setting and what it allows."""

import inspect
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: The limit of a setting that sizes the arrays of each step, such as the length of a list.
MAX_SIZE = 100_000
#: The limit of a setting that sizes what is kept over many steps, such as a history.
MAX_KEPT = 10_000_000


def integer(name: str, value: Any, low: int, high: int | None = None) -> int:
    """Return a whole number from `low` to `high` as an `int`. True and False are refused."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < low or (high is not None and value > high):
        allowed = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be an integer {allowed}, got {value!r}")
    return int(value)


def size(name: str, value: Any, low: int, limit: int = MAX_SIZE) -> int:
    """Return a whole number of at least `low`, for which memory will be allocated."""
    if integer(name, value, low) > limit:
        raise ValueError(f"{name} must be at most {limit:,}, got {value:,}")
    return int(value)


def number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """Return a finite number from `low` to `high` as a `float`."""
    if not (_is_finite(value) and low <= value <= high):
        allowed = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be a number {allowed}, got {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return a finite number above 0 as a `float`."""
    if not (_is_finite(value) and value > 0):
        raise ValueError(f"{name} must be a number above 0, got {value!r}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """Return True or False as a `bool`. Other values, such as 1, are refused."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    """Return `value` if it is one of the `allowed` names."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(allowed)}; got {value!r}")
    return value


def several(value: Any) -> list[Any]:
    """Return the items of a collection, or else a list of the one value. Text is one value."""
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def real_array(name: str, value: Any) -> NDArray[np.float64]:
    """Return a new C-contiguous float64 array of any shape. It may hold NaN and infinity."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO":
            return np.array(array, np.float64, order="C")
        reason = f"got {array.dtype}"
    except (TypeError, ValueError, OverflowError) as error:
        reason = str(error)
    raise ValueError(f"{name} must be an array of real numbers: {reason}")


def only(given: Iterable[str], allowed: Collection[str]) -> None:
    """Refuse the names of settings that are not `allowed`."""
    for name in given:
        if name not in allowed:
            # Libraries such as TorchRL try a keyword, and retry without it if the error has
            # Python's usual wording, so the message ends with that.
            raise TypeError(
                f"unknown setting {name!r}; allowed are {', '.join(allowed)} "
                f"(got an unexpected keyword argument {name!r})"
            )


def no_unknown(owner: type, unknown: Iterable[str], also: Iterable[str] = ()) -> None:
    """Refuse leftover keyword arguments, and list those that `owner` and its bases take."""
    for name in unknown:
        taken = (
            parameter.name
            for base in owner.__mro__
            if "__init__" in vars(base)
            for parameter in inspect.signature(vars(base)["__init__"]).parameters.values()
            if parameter.kind is parameter.KEYWORD_ONLY
        )
        only([name], dict.fromkeys(one for one in (*taken, *also) if one != name))


def takes(function: Any, n_arguments: int) -> bool:
    """Return whether `function` can be called with so many positional arguments."""
    try:
        inspect.signature(function).bind(*[None] * n_arguments)
    except TypeError:
        return False
    except ValueError:  # A compiled function may have no signature.
        pass
    return True


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
