"""Limits on input, far above the largest benchmark (Istella: 10.5 million rows, 220 features)."""

from pathlib import Path

from ol2r_env.data.errors import DataError

MAX_LABEL = 255
# Kernels read this limit.
MAX_FEATURE_ID = 10_000
MAX_QUERY_ID_BYTES = 256
MAX_LINE_BYTES = 2**20
MAX_MATRIX_BYTES = 64 * 2**30
MAX_UNPACKED_BYTES = 256 * 2**30
MAX_ARCHIVE_MEMBERS = 100_000
MAX_ARCHIVE_DEPTH = 3
# Past its first 256 MiB, compressed data may grow this many times.
MAX_EXPANSION = 200


def check_unpacked(path: Path, unpacked: int, packed: int) -> None:
    if unpacked > min(MAX_UNPACKED_BYTES, max(256 * 2**20, MAX_EXPANSION * packed)):
        raise DataError(
            f"{path}: its unpacked size is past the limit of {MAX_UNPACKED_BYTES >> 30} GiB or "
            f"{MAX_EXPANSION} times its packed size ({unpacked:,} bytes from {packed:,})"
        )


def check_matrix(source: object, rows: int, width: int) -> None:
    if 4 * rows * width > MAX_MATRIX_BYTES:
        raise DataError(
            f"{source}: {rows:,} rows of {width:,} features are past the limit of "
            f"{MAX_MATRIX_BYTES >> 30} GiB"
        )
