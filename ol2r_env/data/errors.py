"""The errors of data that is missing or cannot be used."""

from pathlib import Path


class DataError(ValueError):
    """Data that cannot be used. The message names the file, the line and the cause."""


class DataNotFoundError(DataError, FileNotFoundError):
    """Data that is not there. The message says where it was sought and how to get it."""


def line_error(path: Path, line: int, cause: str) -> DataError:
    return DataError(f"{path}, line {line}: {cause}")
