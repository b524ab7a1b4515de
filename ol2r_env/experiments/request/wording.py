"""A request as the text that repeats it: a command line, or else a call in Python."""

import inspect
import os
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from ol2r_env.data import Dataset

_Command = TypeVar("_Command", bound=Callable[..., Any])
# These say where the runs are done and kept, and who hears of them. They change no result.
_INCIDENTAL = ("out", "jobs", "scheduler", "progress", "callback", "on_load")
#: The text of the request that is being carried out.
REQUEST: ContextVar[str] = ContextVar("request", default="")


@contextmanager
def asked_as(text: str) -> Iterator[None]:
    """Make `text` the request in this block, unless a caller has worded it already."""
    token = REQUEST.set(REQUEST.get() or text)
    try:
        yield
    finally:
        REQUEST.reset(token)


def command_line(words: list[str]) -> str:
    """Return the command with these arguments, less the incidental options and their values."""
    options = [f"--{name}" for name in _INCIDENTAL]
    kept = [
        word
        for before, word in zip(["", *words], words, strict=False)
        if before not in options and word.partition("=")[0] not in options
    ]
    return shlex.join(["ol2r", *kept])


def worded(command: _Command) -> _Command:
    """Decorate the function of a command, so that its study records how it was called."""

    @wraps(command)
    def call(*given: Any, **named: Any) -> Any:
        arguments = dict(zip(inspect.signature(command).parameters, given, strict=False)) | named
        parts = [f"{name}={_code(x)}" for name, x in arguments.items() if name not in _INCIDENTAL]
        with asked_as(f"{command.__name__}({', '.join(parts)})"):
            return command(*given, **named)

    return cast(_Command, call)


def _code(value: Any) -> str:
    """Return Python's text for a value. An object that has none stands in angle brackets."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if value is None or isinstance(value, int | float | str | range):
        return repr(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_code(key)}: {_code(x)}" for key, x in value.items()) + "}"
    if isinstance(value, list | tuple | set):
        return "[" + ", ".join(map(_code, value)) + "]"
    if isinstance(value, partial):
        named = [f"{name}={_code(x)}" for name, x in value.keywords.items()]
        return f"partial({', '.join([_code(value.func), *map(_code, value.args), *named])})"
    if isinstance(value, Dataset):
        return f"<the data set {value.name}>"
    if inspect.isclass(value) or inspect.isroutine(value):
        return f"{value.__module__}.{value.__qualname__}".removeprefix("__main__.")
    return f"<{type(value).__name__}>"
