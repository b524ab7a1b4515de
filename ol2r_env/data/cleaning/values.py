"""What a feature's value may be, in files, tables and arrays alike."""

import numpy as np

from ol2r_env.toolkit.jit import Array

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
    """Which values are infinite in float32 without being sentinels."""
    size = np.abs(values)
    return (size >= np.float64(FLOAT32_OVERFLOW)) & ((size < np.float64(SENTINEL)) | np.isinf(size))
