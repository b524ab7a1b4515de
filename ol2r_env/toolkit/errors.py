"""The errors of data that is missing or cannot be used, and the wording that they share."""

import os
from collections.abc import Sequence
from pathlib import Path


class DataError(ValueError):
    """Data that cannot be used. The message names the file, the line and the cause."""


class DataNotFoundError(DataError, FileNotFoundError):
    """Data that is not there. The message says where it was sought and how to get it."""


class NotNumbersError(DataError):
    """A column of a table that should hold numbers, and holds something else."""


def existing_path(source: str | os.PathLike[str]) -> Path:
    """Return a path with `~` expanded, or raise `DataNotFoundError` if nothing is there."""
    path = Path(source).expanduser()
    if not path.exists():
        raise DataNotFoundError(f"{path} does not exist")
    return path


def line_error(path: Path, line: int, cause: str) -> DataError:
    return DataError(f"{path}, line {line}: {cause}")


def option(name: str) -> str:
    """Return an option as messages name it, for Python and for the command line."""
    return f"{name}= (--{name.replace('_', '-')})"


def listed(names: Sequence[str], most: int = 60) -> str:
    """Return names on one line. The middle of a list of more than `most` is cut."""
    shown = [" ".join(name.split()) or "(unnamed)" for name in names]
    if len(shown) > most:
        return f"{', '.join(shown[: most - 2])}, ..., {shown[-1]} ({len(shown):,} in all)"
    return ", ".join(shown)
