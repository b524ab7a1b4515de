"""The rankers whose order a multileaving experiment tries to find."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ol2r_env.data import Dataset
from ol2r_env.experiments.request.specs import Spec, split_list
from ol2r_env.experiments.storage.digest import Digest
from ol2r_env.logs.weights import read_weight_rows
from ol2r_env.ranking import LinearRanker, Ranker, scores_linearly
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import listed
from ol2r_env.toolkit.jit import Array

ALL = "all"
_USUAL_COUNT = 15
# The pool of Oosterhuis and de Rijke (2017).
_POOLS = dict.fromkeys(("MQ2007", "MQ2008"), ("11-15", "21-40"))


@dataclass(frozen=True)
class RankerPool:
    """Either `own` rankers, or `count` single features that each run draws from `pool`.

    With `whole`, each run takes every feature of the pool, which by default is all of them.
    """

    own: tuple[Ranker, ...] = ()
    count: int | None = None
    pool: tuple[str, ...] | None = None
    whole: bool = False
    own_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, rankers: Any, pool: str | Iterable[str | int] | None) -> "RankerPool":
        names = split_list(pool) if isinstance(pool, str) else pool
        names = None if names is None else tuple(map(str, names))
        if isinstance(rankers, str) and rankers == ALL:
            return cls(pool=names, whole=True)
        if rankers is None or isinstance(rankers, Integral):
            count = None if rankers is None else checks.integer("rankers", rankers, 2)
            return cls(count=count, pool=names)
        if pool is not None:
            raise ValueError("pool applies to single features, not to rankers of your own")
        own, own_names = _own_rankers(rankers)
        return cls(own, own_names=own_names)

    def __str__(self) -> str:
        """Describe the rankers so that any two pools which give different runs differ."""
        if self.own:
            # A linear agent stands for its weights, whatever else it holds.
            own: tuple[Any, ...] = self.own
            plain = [ranker.weights if scores_linearly(ranker) else ranker for ranker in own]
            return f"{len(self.own)} given rankers ({Digest(plain).text[:12]})"
        count = ALL if self.whole else self.count or f"up to {_USUAL_COUNT}"
        return f"{count} single features" + (f" of {','.join(self.pool)}" if self.pool else "")

    def draw(self, data: Dataset, seed: int) -> list[Ranker]:
        """Return the rankers of the run with this seed."""
        if self.own:
            return list(self.own)
        columns = self._drawn(data, seed)
        return [LinearRanker(np.arange(data.n_features) == column) for column in columns]

    def names(self, data: Dataset, seed: int) -> list[str]:
        """Return the names of those rankers, or none unless every run has the same named ones.

        The numbers of features count as names only if all were asked for.
        """
        if self.own:
            return list(self.own_names)
        names = [data.feature_names[column] for column in self._drawn(data, seed)]
        if len(set(names)) < len(self._columns(data)):
            return []
        return names if self.whole or not all(map(str.isdecimal, names)) else []

    def _drawn(self, data: Dataset, seed: int) -> list[int]:
        columns = self._columns(data)
        if self.whole:
            if len(columns) < 2:
                raise ValueError(f"it takes two rankers to compare, but there is {len(columns)}")
            return columns
        count = self.count or max(2, min(_USUAL_COUNT, len(columns)))
        if count > len(columns):
            raise ValueError(f"{count} rankers cannot be drawn from {len(columns)} features")
        return np.random.default_rng([seed, 2]).choice(columns, count, replace=False).tolist()

    def _columns(self, data: Dataset) -> list[int]:
        names, pool = list(data.feature_names), self.pool
        if pool is None and self.whole:
            return list(range(data.n_features))
        if pool is None and data.name in _POOLS and data.n_features == 46:
            pool = _POOLS[data.name]
        if pool is None:
            return np.flatnonzero(np.ptp(data.features, axis=0)).tolist()
        columns: list[int] = []
        for item in pool:
            ends = [item, item] if item in names else item.split("-")
            if len(ends) != 2 or not set(ends) <= set(names):
                raise ValueError(
                    f"pool names {item!r}, but the features of {data.name} are "
                    f"{listed(names, 12)}; give their names, or ranges like FIRST-LAST"
                )
            first, last = map(names.index, ends)
            if first > last:
                raise ValueError(f"pool has the range {item!r}, which ends before it begins")
            columns += range(first, last + 1)
        return sorted(set(columns))


def scorer(rankers: list[Ranker], n_features: int) -> Callable[[Array], Array]:
    """Return a function from one query's documents to a row of scores for each ranker."""
    linear: list[Any] = list(filter(scores_linearly, rankers))
    if len(linear) == len(rankers) and all(len(one.weights) == n_features for one in linear):
        weights = np.array([one.weights for one in linear])
        return lambda documents: weights @ documents.T

    def one_by_one(documents: Array) -> Array:
        scores = [np.asarray(ranker.score(documents.copy()), float) for ranker in rankers]
        if any(own.shape != (len(documents),) or np.isnan(own).any() for own in scores):
            raise ValueError("each ranker must give one score for each document, and no NaN")
        return np.array(scores)

    return one_by_one


def _own_rankers(rankers: Any) -> tuple[tuple[Ranker, ...], tuple[str, ...]]:
    """Return the user's own rankers, and their names if they come in a dictionary."""
    try:
        if isinstance(rankers, str) and ":" in rankers and not os.path.exists(rankers):
            rankers = Spec(rankers, {}).resolve("rankers")
        elif isinstance(rankers, str | os.PathLike):
            rankers = read_weight_rows(rankers)
        names: tuple[str, ...] = ()
        if hasattr(rankers, "keys"):
            names, rankers = tuple(map(str, rankers)), rankers.values()
        own = tuple(one if hasattr(one, "score") else LinearRanker(one) for one in rankers)
        if len(own) < 2:
            raise ValueError(f"got {len(own)}")
    except (OSError, TypeError, ValueError) as error:
        raise ValueError(
            f"rankers must be {ALL!r} or a number of single features (name them in pool), or at "
            "least two rankers: objects with score(features), rows of weights, a file of such "
            f"rows, or module:list; {error}"
        ) from None
    return own, names if len(set(names)) == len(own) else ()
