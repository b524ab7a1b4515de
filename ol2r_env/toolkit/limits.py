"""What input may hold. The limits are far above the largest benchmark's 10.5 million rows."""

from pathlib import Path
from typing import Any

import numpy as np

from ol2r_env.toolkit.errors import DataError
from ol2r_env.toolkit.jit import Array

MAX_LABEL = 255
# Kernels read this limit.
MAX_FEATURE_ID = 10_000
MAX_QUERY_ID_BYTES = 256
MAX_CELL_BYTES = 2**13  # For any id, and for text that a file stores once and repeats.
MAX_LINE_BYTES = 2**20
MAX_NESTING = 32  # Lists and records inside each other.
MAX_ROW_VALUES = 2**22  # In the lists of one row, which may hold all documents of a query.
MAX_MATRIX_BYTES = 64 * 2**30
MAX_GENERATED_BYTES = 16 * 2**30
MAX_UNPACKED_BYTES = 256 * 2**30
MAX_ARCHIVE_MEMBERS = 100_000
MAX_ARCHIVE_DEPTH = 3
# Past its first 256 MiB, compressed data may grow this many times.
MAX_EXPANSION = 200


def check_unpacked(path: Path, unpacked: int, packed: int) -> None:
    """Refuse a compressed file that has grown too far."""
    if unpacked > min(MAX_UNPACKED_BYTES, max(256 * 2**20, MAX_EXPANSION * packed)):
        raise DataError(
            f"{path}: its unpacked size is past the limit of {MAX_UNPACKED_BYTES >> 30} GiB or "
            f"{MAX_EXPANSION} times its packed size ({unpacked:,} bytes from {packed:,})"
        )


def check_width(source: object, width: int) -> None:
    """Refuse a table with too many features."""
    if width > MAX_FEATURE_ID:
        raise DataError(f"{source}: {width} features are past the limit of {MAX_FEATURE_ID}")


def check_matrix(source: object, rows: int, width: int) -> None:
    """Refuse a float32 matrix of features that would be too large."""
    if 4 * rows * width > MAX_MATRIX_BYTES:
        raise DataError(
            f"{source}: {rows:,} rows of {width:,} features are past the limit of "
            f"{MAX_MATRIX_BYTES >> 30} GiB"
        )


# In lower case, as Python, pandas, R, Excel and SQL dumps write a missing value.
MISSING = ("", "null", "nan", "-nan", "na", "n/a", "none", "<na>", "#n/a", "\\n")
# A line that starts with one of these is a row, although it looks like a comment.
SHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
FLOAT32_OVERFLOW = 2.0**128 - 2.0**103
# A finite value from here on is a sentinel for "larger than any", such as Istella's.
# Kernels read this value.
SENTINEL = 1e300
# Printed with 15 digits, the largest double rounds up, and then reads as infinity.
LARGEST_PRINTED = "1.8e308"


def out_of_range(values: Array) -> Array:
    """Return a mask of the values that are infinite in float32 without being sentinels."""
    size = np.abs(values)
    return (size >= np.float64(FLOAT32_OVERFLOW)) & ((size < np.float64(SENTINEL)) | np.isinf(size))


def id_text(value: Any) -> str:
    """Return an id from memory or from a typed column as text, which is empty if it is missing."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return ""
        return str(int(value) if value.is_integer() else value)
    if value is None or str(value) in ("<NA>", "NaT", "NaN", "--"):
        return ""
    return str(value)
