from typing import NamedTuple

from ol2r_env.toolkit.jit import Array


class Block(NamedTuple):
    """Consecutive rows of a file, as every reader returns them."""

    labels: Array
    # Row i has the entries from bounds[i] to bounds[i + 1] of columns and values.
    bounds: Array
    columns: Array  # uint16 feature ids.
    values: Array  # float32; NaN is a missing value.
    # Runs of rows that share a query id. Both are empty in a file without query ids.
    run_starts: Array
    run_ids: list[str]
