"""What every reader returns, and the kernels that go through it."""

from typing import NamedTuple

import numpy as np

from ol2r_env.toolkit.jit import Array, kernel


class Block(NamedTuple):
    """Consecutive rows of a file."""

    labels: Array  # int16 grades, or `grading.DROPPED`.
    # Row i has the entries from bounds[i] to bounds[i + 1] of columns and values.
    bounds: Array
    columns: Array  # uint16 feature ids; only the first row's, if all rows have the same.
    values: Array  # float64; NaN is a missing value.
    # Runs of rows that share a query id. Both are empty in a file without query ids.
    run_starts: Array
    run_ids: list[str]


@kernel
def _mix(z: np.uint64) -> np.uint64:
    z *= np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return z ^ (z >> np.uint64(29))


@kernel
def row_digests(labels: Array, bounds: Array, columns: Array, values: Array) -> Array:
    digests = np.empty(len(labels), np.uint64)
    for row in range(len(labels)):
        own_columns = columns[bounds[row] if len(columns) == len(values) else 0 :]
        own_values = values[bounds[row] : bounds[row + 1]]
        total = np.uint64(labels[row] + 1)
        for k in range(len(own_values)):
            bits = np.float32(own_values[k]).view(np.uint32)
            total += _mix(np.uint64(own_columns[k]) << np.uint64(32) | np.uint64(bits))
        digests[row] = _mix(total)
    return digests


@kernel
def scatter(
    bounds: Array, columns: Array, values: Array, targets: Array, places: Array, matrix: Array
) -> None:
    """Put feature id j of row i at `matrix[targets[i], places[j]]`, unless either is negative."""
    if len(columns) == len(values):
        for row, target in enumerate(targets):
            if target >= 0:
                own = matrix[target]
                # Unsigned indices spare Numba's test for negative ones.
                for k in range(np.uint64(bounds[row]), np.uint64(bounds[row + 1])):
                    if places[columns[k]] >= 0:
                        own[np.uint64(places[columns[k]])] = values[k]
        return
    count, whole = 0, True
    wanted = np.empty((len(columns), 2), np.uint64)
    for k in range(len(columns)):
        whole &= places[columns[k]] == k
        if places[columns[k]] >= 0:
            wanted[count, 0], wanted[count, 1] = k, places[columns[k]]
            count += 1
    for row, target in enumerate(targets):
        if target >= 0:
            own, own_values = matrix[target], values[bounds[row] : bounds[row + 1]]
            if whole:  # This loop vectorises.
                for k in range(count):
                    own[k] = own_values[k]
            else:
                for k in range(count):
                    own[wanted[k, 1]] = own_values[wanted[k, 0]]
