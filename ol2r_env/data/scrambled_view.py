"""A scrambled data set that shares the features of its source."""

from collections.abc import Iterable
from dataclasses import fields
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ol2r_env.data.dataset import Dataset
from ol2r_env.data.scrambling import Scramble, feature_ranges
from ol2r_env.toolkit.jit import Array

# Each run has a scramble of its own, but one pass over the features serves them all.
_ranges: WeakKeyDictionary[Dataset, Array] = WeakKeyDictionary()


class _View(Dataset):
    source: Dataset
    seed: int
    scramble: Scramble

    def __new__(cls, **values: Any) -> Any:
        return Dataset(**values)  # `dataclasses.replace` gives a data set with its own features.

    def __reduce__(self) -> tuple[Any, ...]:
        return scrambled_view, (self.source, self.seed)

    @cached_property
    def features(self) -> Array:  # type: ignore[override]
        return self._rows(slice(None))

    @property
    def n_features(self) -> int:
        return self.source.n_features

    @cached_property
    def bounds(self) -> tuple[float, float]:
        ends = self.scramble.apply(_ranges[self.source].copy())
        return min(0.0, float(ends.min())), max(1.0, float(ends.max()))

    def _feature_blocks(self) -> Iterable[Array]:
        return (self.query(query)[0] for query in range(self.n_queries))

    def query(self, index: int) -> tuple[Array, Array]:
        rows = slice(self.offsets[index], self.offsets[index + 1])
        return self._rows(rows), self.labels[rows]

    def _rows(self, rows: slice) -> Array:
        features = self.scramble.apply(np.array(self.source.features[rows]))
        features.flags.writeable = False
        return features


def scrambled_view(source: Dataset, seed: int) -> Dataset:
    """Equals `source.scrambled(seed)`, but copies the features only if `features` is read."""
    if source not in _ranges:
        _ranges[source] = feature_ranges(source.features)
    view, scramble = object.__new__(_View), Scramble(_ranges[source], seed)
    shared = {f.name: getattr(source, f.name) for f in fields(Dataset) if f.name != "features"}
    shared["feature_names"] = scramble.names(source.feature_names)
    vars(view).update(shared, source=source, seed=seed, scramble=scramble)
    return view


def as_stored(dataset: Dataset) -> tuple[Dataset, Scramble | None]:
    """The data set that holds the features, and what to apply to each row read from it."""
    return (dataset.source, dataset.scramble) if isinstance(dataset, _View) else (dataset, None)
