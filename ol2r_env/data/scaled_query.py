"""Scales one query's raw features, for an agent that ranks outside the simulator."""

from typing import Any

import numpy as np

from ol2r_env.data.cleaning.scaling import cleaned
from ol2r_env.toolkit import checks


def scale(features: Any) -> Any:
    """Return one query's features as loading makes them: each scaled to [0, 1] within the query.

    A missing value becomes the feature's minimum, and a constant feature becomes 0.

    Args:
        features: A matrix with a row for each of the query's documents. It is not changed.

    Returns:
        A float32 matrix. For a pandas or Polars frame it is such a frame, with the same columns,
        so that an agent can check their order.
    """
    values = checks.real_array("features", features)
    if values.ndim != 2 or not values.size:
        raise ValueError(f"features must have shape (documents, features), got {values.shape}")
    scaled = cleaned(values, np.arange(len(values)), np.array([0, len(values)]), True)
    library = type(features).__module__.partition(".")[0]
    if library == "pandas":
        return type(features)(scaled, index=features.index, columns=features.columns)
    if library == "polars":
        return type(features)(scaled, schema=features.columns, orient="row")
    return scaled
