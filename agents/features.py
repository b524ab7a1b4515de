"""Notices features that are not like those that an agent has learned on, or that it cannot use."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ol2r_env.toolkit.errors import listed
from ol2r_env.toolkit.jit import Array, simd_kernel

#: The number of first queries from which an agent tells the scale of its features.
FIRST_QUERIES = 10
_BEYOND_UNIT = 2.0  # A feature of this size is clearly not scaled to [0, 1].
_WIDE = 20.0  # A feature with this range in one query outweighs those from 0 to 1.
_ADVICE = (
    "Scale each query's features with ol2r_env.data.scale, or load the data with normalize=True"
)


@dataclass
class FeatureWatch:
    """What an agent's first queries say of its features. It gives one warning at most."""

    queries: int = 0
    scaled: int = 0  # The queries whose features were all within 1 of zero.
    raw: int = 0  # The queries with a feature beyond `_BEYOND_UNIT`.
    columns: tuple[str, ...] = ()  # The names in the first data frame.
    has_warned: bool = False

    def note(self, agent: Any, documents: Array) -> None:
        """Check a query that the agent is about to rank, and count it if it is among the first."""
        self.check_scale(agent, documents, stacklevel=4)
        if self.queries >= FIRST_QUERIES:
            return
        size = _largest(documents)
        self.queries += 1
        self.scaled += size <= 1
        self.raw += size > _BEYOND_UNIT
        if size > _WIDE / 2 and agent._minds_scale and not self.has_warned:
            ranges = np.ptp(documents.astype(np.float64), axis=0)
            if ranges.max() > _WIDE:
                self._warn(
                    f"the feature in column {ranges.argmax()} has a range of {ranges.max():.3g} in "
                    f"one query, but {type(agent).__name__} learns well only from features of "
                    f"about the range [0, 1]. {_ADVICE}",
                    stacklevel=3,
                )

    def check_scale(self, agent: Any, documents: Array, stacklevel: int) -> None:
        """Warn of raw features if the agent has had scaled ones, and of the reverse."""
        if self.has_warned:
            return
        fitted_scaled = getattr(getattr(agent, "fitted_on", None), "normalized", None)
        if self.scaled == FIRST_QUERIES or fitted_scaled:
            if (size := _largest(documents)) > _BEYOND_UNIT:
                self._warn(
                    f"this agent has learned on features from 0 to 1, but these reach {size:.3g}, "
                    f"so its scores do not suit them. {_ADVICE}",
                    stacklevel,
                )
        elif self.raw == FIRST_QUERIES and _largest(documents) <= 1 and _is_scaled(documents):
            self._warn(
                "this agent has learned on raw features, but these are scaled to [0, 1], so its "
                "scores do not suit them. Give it the features as it has had them",
                stacklevel,
            )

    def check_columns(self, agent: Any, frame: Any) -> None:
        """Refuse a data frame that has the agent's features in another order."""
        names = tuple(map(str, getattr(frame, "column_names", None) or frame.columns))
        if len(names) != agent.n_features or names == self.columns:
            return
        fitted = getattr(getattr(agent, "fitted_on", None), "feature_names", ())
        known = fitted if set(fitted) == set(names) else self.columns or fitted
        text = f"this agent has had the features {listed(known, 12)}, but got {listed(names, 12)}"
        if names != known and set(names) == set(known):
            raise ValueError(f"{text}. Put the columns in the agent's order")
        if names != known and not all(map(str.isdigit, known)) and not all(map(str.isdigit, names)):
            warnings.warn(f"{text}. They are matched by their positions", stacklevel=3)
        self.columns = names

    def _warn(self, message: str, stacklevel: int) -> None:
        self.has_warned = True
        warnings.warn(message, stacklevel=stacklevel + 1)


def _is_scaled(documents: Array) -> bool:
    """Return whether each feature runs from exactly 0 to exactly 1, or is all 0."""
    return not documents.min(axis=0).any() and bool(np.isin(documents.max(axis=0), (0, 1)).all())


@simd_kernel
def _largest(rows: Array) -> float:
    """Return the largest size of a value in a C-contiguous matrix, but at least 1."""
    values, beyond = rows.reshape(-1), 0
    for i in range(len(values)):  # Counting vectorises, and finding the maximum does not.
        beyond += abs(values[i]) > 1
    largest = 1.0
    for i in range(len(values) if beyond else 0):
        largest = max(largest, abs(values[i]))
    return largest
