"""Generated data: plain `Synthetic`, and the sets that `Synthetic(seed=3,queries=5000)` names.

Results depend on these numbers, so they must be the same on every machine and in every release.
NumPy promises that of its bit generators and of `RandomState`, but not of `Generator`.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from itertools import pairwise
from statistics import NormalDist
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from ol2r_env.data.benchmarks.catalog import SYNTHETIC
from ol2r_env.data.cleaning.capping import memory_bytes
from ol2r_env.data.cleaning.labels import unlearnable
from ol2r_env.data.dataset import Dataset
from ol2r_env.data.queries import five_folds
from ol2r_env.data.scrambling import MIRRORED
from ol2r_env.settings import Settings, integer, optional, setting
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import DataError
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.limits import MAX_FEATURE_ID, MAX_GENERATED_BYTES

_NAME = re.compile(rf"\s*{SYNTHETIC}\s*(\(.*)?", re.IGNORECASE | re.DOTALL)
_EXAMPLE = f"{SYNTHETIC}(seed=3,queries=5000)"

# Plain `Synthetic`.
_QUERIES = 785
_FEATURES = 46
_CONSTANT_FEATURES = 6
_QUALITIES = 9
# Judging pools come in doubling sizes, each a little short of full.
_POOLS, _POOL_SHARES = (8, 16, 32, 64, 121), (0.51, 0.26, 0.13, 0.07, 0.03)
_NOTHING_RELEVANT = 0.2
_USEFULNESS = (1.0, 0.6, 0.45, 0.3, -0.4, -0.25, 0.0, 0.0, 0.0)

# The sets with settings.
_GROUP = 4  # Features come in groups of this size, within which they are correlated.
_CORRELATION = 0.5  # Each feature is the sum of two random parts, and its group shares one.
_GRADE_QUANTILES = (0.8, 0.94)  # As in MQ2008, a fifth of the documents are relevant.
_PEAK_DECAY = 0.7  # Each feature's peak is this much lower than that of the one before.
_PEAK_SCALE = 1.8  # A feature varies about this many times as much as its distance from 0.5.
_VALUES_AT_ONCE = 2**17
_BYTES_PER_ROW, _BYTES_PER_QUERY = 32, 200  # What is needed besides the features.
_SHARED, _OWN = 0.9, 0.44  # The weights of the factors and of a feature's own noise.
_LOADING_DECAY = 0.7
_LEVELS = 4096  # Uneven features are rounded, since processors differ in the last bits of exp.
_SAMPLE_QUERIES = 200  # The covariance of uneven features is measured on so many.
# Each purpose has a random stream of its own.
_LAYOUT, _VALUES, _WEIGHTS, _NOISE, _SIZES, _SHAPES, _QUERY_WEIGHTS, _SHIFTS = range(8)


@cache
def synthetic() -> Dataset:
    """Return `Synthetic`, whose features are noisy views of a document's few hidden qualities.

    Relevance is a weighted sum of the qualities, with weights that vary by query, plus noise. Some
    qualities count against a document, some not at all, and a few features are constant.
    """
    rng = np.random.RandomState(2018)
    quality_of = rng.permutation(_FEATURES) % _QUALITIES
    noise = rng.uniform(0.2, 1.0, _FEATURES)
    skewed = rng.random_sample(_FEATURES) < 0.6
    varies = rng.permutation(_FEATURES) >= _CONSTANT_FEATURES

    features, labels, ids = [], [], []
    for query in range(_QUERIES):
        pool = rng.choice(_POOLS, p=_POOL_SHARES)
        size = pool - min(rng.binomial(pool, 0.04), pool - 5)
        qualities = rng.standard_normal((size, _QUALITIES))
        views = qualities[:, quality_of] + noise * rng.standard_normal((size, _FEATURES))
        features.append(np.where(skewed, np.exp(views), views) * varies)
        weights = _USEFULNESS + 0.3 * rng.standard_normal(_QUALITIES)
        relevance = qualities @ weights + 1.3 * rng.standard_normal(size) + rng.normal(0, 0.7)
        labels.append(np.digitize(relevance, (1.5, 3.0)) * (rng.random() > _NOTHING_RELEVANT))
        ids.append(np.full(size, query + 1))
    arrays = map(np.concatenate, (features, labels, ids))
    return replace(Dataset.from_arrays(*arrays, name=SYNTHETIC), generated=True)


def _up_to(high: float) -> Any:
    return partial(checks.number, low=0, high=high)


@dataclass(frozen=True, kw_only=True)
class Recipe(Settings):
    """The settings in a name such as `Synthetic(seed=3,queries=5000)`."""

    seed: int = setting(0, integer(0), "Picks the features, the weights and the noise.")
    queries: int = setting(1000, integer(5), "Queries in all splits together.")
    documents: int = setting(20, integer(2), "Documents of each query.")
    features: int = setting(
        46, partial(checks.integer, low=1, high=MAX_FEATURE_ID), "Features of each document."
    )
    useful: int | None = setting(
        None, optional(integer(1)), "Features that carry relevance; by default all."
    )
    noise: float = setting(
        0.5,
        _up_to(1000),
        "The deviation of the labels' noise, in deviations of the relevance.",
    )
    nonlinearity: float = setting(
        0.0,
        _up_to(1),
        "The share of the relevance's variance that is not linear in the features.",
    )
    intents: int = setting(
        1, partial(checks.integer, low=1, high=100), "Sets of labels over the same documents."
    )
    label: int = setting(1, integer(1), "The intent whose labels are used, counted from 1.")
    spread: float = setting(
        0.0, _up_to(2), "The deviation of the logarithm of a query's number of documents."
    )
    factors: int = setting(
        0, partial(checks.integer, low=0, high=100), "Hidden factors that all features share."
    )
    sparsity: float = setting(0.0, _up_to(0.99), "The most of a feature's values that are tied.")
    skew: float = setting(0.0, _up_to(3), "How far the most skewed feature is from normal.")
    variation: float = setting(
        0.0, _up_to(1000), "The size of each query's own weights, against the shared ones."
    )
    shift: float = setting(
        0.0, _up_to(1000), "The deviation of a query's level of relevance, against the documents'."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_useful > self.features:
            raise ValueError(f"useful must be at most features={self.features}, got {self.useful}")
        if self.label > self.intents:
            raise ValueError(f"label must be at most intents={self.intents}, got {self.label}")
        if self.useful == self.features:
            object.__setattr__(self, "useful", None)

    @property
    def n_useful(self) -> int:
        """The number of features that carry relevance."""
        return self.useful or self.features

    @property
    def is_even(self) -> bool:
        """Whether all queries are of one size, and all features of one shape."""
        return not (self.spread or self.factors or self.sparsity or self.skew)

    @property
    def name(self) -> str:
        """The canonical name of these settings, which leaves out the defaults."""
        parts = [
            f"{name}={getattr(self, name)!r}".removesuffix(".0")
            for name, declared in self.declared().items()
            if getattr(self, name) != declared.default
        ]
        return f"{SYNTHETIC}({','.join(parts) or 'seed=0'})"

    def stream(self, *purpose: int) -> np.random.PCG64:
        """Return the random bits for one purpose. Of the settings, only the seed changes them."""
        return np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=purpose))


def is_generated(source: object) -> bool:
    """Return whether a source is the name `Synthetic`, with or without settings."""
    return isinstance(source, str) and _NAME.fullmatch(source) is not None


def recipe_of(name: str, label: str | None = None) -> Recipe | None:
    """Return the settings in a generated set's name, or None for plain `Synthetic`.

    `label` replaces the intent that the name gives.
    """
    _, bracket, rest = name.strip().partition("(")
    if not bracket or rest.strip() == ")":
        return None
    pairs = [part.partition("=") for part in rest.removesuffix(")").split(",")]
    if not rest.endswith(")") or not all(value.strip() for _, _, value in pairs):
        raise DataError(f"cannot read {name!r}: write its settings as in {_EXAMPLE}")
    settings = {key.strip().lower(): _number(value.strip()) for key, _, value in pairs}
    if len(settings) < len(pairs):
        raise DataError(f"{name} names a setting twice")
    if unknown := [key for key in settings if key not in Recipe.declared()]:
        allowed = ", ".join(Recipe.declared())
        raise DataError(f"{name}: unknown setting {unknown[0]!r}; allowed are {allowed}")
    if label is not None:
        settings["label"] = _number(label)
    try:
        return Recipe(**settings)
    except ValueError as error:
        raise DataError(f"{name}: {error}") from None


def _number(text: str) -> Any:
    """Return the number that text spells, or else the text, for the setting's check to refuse."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


# Data that is still in use is not made again, and the intents of one set share their features.
_datasets: WeakValueDictionary[Recipe, Dataset] = WeakValueDictionary()
_features: WeakValueDictionary[Recipe, Array] = WeakValueDictionary()


def generate(recipe: Recipe) -> Dataset:
    """Return the data of a recipe. Labels grade the true relevance plus noise, by its quantiles."""
    if (known := _datasets.get(recipe)) is not None:
        return known
    _check_size(recipe)
    unlabelled, offsets = _unlabelled(recipe), _offsets(recipe)
    features = _features.get(unlabelled)
    if features is None:
        draw = _draw_features if recipe.is_even else _draw_uneven_features
        features = _features[unlabelled] = draw(recipe)

    relevance = TrueRanker(recipe).score(features)
    if recipe.variation:
        own = _by_own_weights(recipe, features, offsets)
        relevance += recipe.variation * relevance.std() / (own.std() or 1) * own
    noise = np.random.RandomState(recipe.stream(_NOISE, recipe.label)).standard_normal
    relevance += recipe.noise * relevance.std() * noise(len(relevance))
    if recipe.shift:
        shifts = np.random.RandomState(recipe.stream(_SHIFTS)).standard_normal(recipe.queries)
        relevance += recipe.shift * relevance.std() * np.repeat(shifts, np.diff(offsets))
    labels = np.digitize(relevance, np.quantile(relevance, _GRADE_QUANTILES), right=True)
    dataset = _datasets[recipe] = Dataset(
        name=recipe.name,
        features=features,
        labels=labels,
        offsets=offsets,
        query_ids=np.arange(1, recipe.queries + 1).astype(f"U{len(str(recipe.queries))}"),
        folds=five_folds(recipe.queries),
        generated=True,
        notices=tuple(unlearnable(features, labels, offsets)),
        normalized=True,
    )
    return dataset


def _unlabelled(recipe: Recipe) -> Recipe:
    """Return the recipe without the settings that concern only its labels."""
    return replace(recipe, noise=0, nonlinearity=0, intents=1, label=1, variation=0, shift=0)


def _offsets(recipe: Recipe) -> Array:
    """Return the first row of each query. A size is from a sixth to ten times `documents`."""
    draws = np.random.RandomState(recipe.stream(_SIZES)).standard_normal(recipe.queries)
    sizes = recipe.documents * np.clip(np.exp(recipe.spread * draws), 1 / 6, 10)
    return np.append(0, np.maximum(np.rint(sizes).astype(np.int64), 2).cumsum())


def _by_own_weights(recipe: Recipe, features: Array, offsets: Array) -> Array:
    """Return a score that is linear in the useful features, with other weights for each query."""
    rng = np.random.RandomState(recipe.stream(_QUERY_WEIGHTS, recipe.label))
    useful, _ = _layout(recipe)
    weights, scores = np.zeros(recipe.features), np.empty(len(features))
    for start, end in pairwise(offsets.tolist()):
        weights[useful] = rng.standard_normal(len(useful))
        own = features[start:end] @ weights
        scores[start:end] = own - own.mean()
    return scores


def _check_size(recipe: Recipe) -> None:
    mean_size = math.ceil(recipe.documents * math.exp(recipe.spread**2 / 2))
    per_query = mean_size * (4 * recipe.features + _BYTES_PER_ROW) + _BYTES_PER_QUERY
    needed, limit = recipe.queries * per_query, min(MAX_GENERATED_BYTES, memory_bytes())
    if needed > limit:
        raise DataError(
            f"{recipe.name} needs {needed >> 20:,} MiB of memory, and the limit for generated data "
            f"is {limit >> 20:,} MiB here. Ask for fewer queries, documents or features"
        )


def _layout(recipe: Recipe) -> tuple[Array, Array]:
    """Return the useful features, and each feature's group. No group mixes useful and useless."""
    order = np.random.RandomState(recipe.stream(_LAYOUT)).permutation(recipe.features)
    places = np.argsort(order)
    places[places >= recipe.n_useful] += -recipe.n_useful % _GROUP
    return order[: recipe.n_useful], places // _GROUP


def _draw_features(recipe: Recipe) -> Array:
    """Draw each feature as its own random part plus its group's, scaled within each query."""
    _, groups = _layout(recipe)
    width, bits = recipe.features, recipe.stream(_VALUES)
    words = (width + groups.max()) // 4 + 1  # Each 64-bit word gives four parts of 16 bits.
    features = np.empty((recipe.queries * recipe.documents, width), np.float32)
    by_query = features.reshape(recipe.queries, recipe.documents, width)
    step = max(1, _VALUES_AT_ONCE // (recipe.documents * width))
    for start in range(0, recipe.queries, step):
        block = by_query[start : start + step]
        parts = bits.random_raw((*block.shape[:2], words)).astype("<u8", copy=False).view("<u2")
        np.add(parts[..., :width], parts.take(width + groups, axis=2), out=block, dtype=np.float32)
        block -= block.min(axis=1, keepdims=True)
        block /= np.maximum(block.max(axis=1, keepdims=True), 1)
    return features


def _draw_uneven_features(recipe: Recipe) -> Array:
    """Draw features that share factors, and give each a floor, a skew and a sign of its own."""
    shapes, width = np.random.RandomState(recipe.stream(_SHAPES)), recipe.features
    loadings = shapes.standard_normal((width, recipe.factors))
    loadings /= np.arange(1, recipe.factors + 1) ** _LOADING_DECAY
    loadings *= _SHARED / np.linalg.norm(loadings, axis=1, keepdims=True).clip(1e-9)
    tied = recipe.sparsity * shapes.random_sample(width)
    floors = np.array([NormalDist().inv_cdf(share) if share else -np.inf for share in tied])
    skews = recipe.skew * shapes.uniform(0.05, 1, width)
    signs = shapes.choice([-1, 1], width)

    rng, offsets = np.random.RandomState(recipe.stream(_VALUES)), _offsets(recipe)
    features = np.empty((offsets[-1], width), np.float32)
    for start, end in pairwise(offsets.tolist()):
        draws = rng.standard_normal((end - start, width + recipe.factors))
        values = draws[:, :width]
        if recipe.factors:
            values = _OWN * values + draws[:, width:] @ loadings.T
        values = np.maximum(values, floors)
        values = signs * (np.exp(skews * values) if recipe.skew else values)
        values -= values.min(axis=0)
        features[start:end] = np.rint(values * (_LEVELS / values.max(axis=0).clip(1e-9))) / _LEVELS
    return features


class TrueRanker:
    """Scores documents by the relevance of a recipe's intent, without the noise.

    That is `slopes @ x - peaks @ |x|`, where `x` is a document's features less 0.5. The second
    term is highest for middling values, which no linear ranker can put first. It does not know
    the weights that `variation` gives to each query.
    """

    def __init__(self, recipe: Recipe) -> None:
        useful, groups = _layout(recipe)
        rng = np.random.RandomState(recipe.stream(_WEIGHTS))
        sample = [] if recipe.is_even else [x[:, useful] for x in _sample(_unlabelled(recipe))]

        def covariance(one: Array, other: Array) -> float:
            if sample:
                return _within_queries([x @ one for x in sample], [x @ other for x in sample])
            shared = np.bincount(groups[useful], one) @ np.bincount(groups[useful], other)
            return float((1 - _CORRELATION) * (one @ other) + _CORRELATION * shared)

        # Weights are made unrelated to the plain sum of the features, and to earlier intents.
        taken = [_unrelated(np.ones(len(useful)), [], covariance)]
        for _ in range(recipe.label):
            taken.append(_unrelated(rng.standard_normal(len(useful)), taken, covariance))
            heights = _PEAK_DECAY ** rng.permutation(len(useful))
        if sample:
            peaks = [np.abs(x - 0.5) @ heights for x in sample]
            heights /= math.sqrt(_within_queries(peaks, peaks)) or 1
        else:
            heights *= _PEAK_SCALE / np.linalg.norm(heights)
        self.slopes, self.peaks = np.zeros((2, recipe.features))
        self.slopes[useful] = np.sqrt(1 - recipe.nonlinearity) * taken[-1]
        self.peaks[useful] = np.sqrt(recipe.nonlinearity) * heights

    def score(self, features: Array) -> Array:
        """Return the relevance of each row."""
        scores = np.empty(len(features))
        step = max(1, _VALUES_AT_ONCE // len(self.slopes))
        for start in range(0, len(features), step):
            centred = np.subtract(features[start : start + step], 0.5, dtype=np.float64)
            scores[start : start + step] = centred @ self.slopes
            if self.peaks.any():
                scores[start : start + step] -= np.abs(centred) @ self.peaks
        return scores


@lru_cache(maxsize=2)
def _sample(recipe: Recipe) -> list[Array]:
    """Return the features of each of a recipe's first queries, however many it has."""
    few = replace(recipe, queries=_SAMPLE_QUERIES)
    return np.split(_draw_uneven_features(few), _offsets(few)[1:-1])


def _within_queries(one: list[Array], other: list[Array]) -> float:
    """Return the covariance of two scores within queries, given an array for each query."""
    products = [(x - x.mean()) @ y for x, y in zip(one, other, strict=True)]
    return float(sum(products) / sum(map(len, one)))


def _unrelated(
    weights: Array, others: list[Array], covariance: Callable[[Array, Array], float]
) -> Array:
    """Return weights whose scores have variance 1 and no correlation with those of `others`.

    With too few features to avoid all of `others`, it avoids the first ones.
    """
    for other in others[: len(weights) - 1]:
        weights = weights - covariance(weights, other) * other
    return weights / np.sqrt(covariance(weights, weights) or 1)


def true_ranker(dataset: Dataset) -> TrueRanker:
    """Return the ranker that knows the relevance of a generated set, which may be scrambled.

    No ranker can expect a higher score. Plain `Synthetic` has none, as its relevance is no
    function of its features.
    """
    recipe = recipe_of(dataset.name) if dataset.generated and is_generated(dataset.name) else None
    if recipe is None:
        raise ValueError(
            f"the true relevance of {dataset.name} is unknown; only data with settings, such as "
            f"{_EXAMPLE}, has one"
        )
    ranker = TrueRanker(recipe)
    sources = [int(name.replace(MIRRORED, "")) - 1 for name in dataset.feature_names]
    signs = np.array([(-1) ** name.count(MIRRORED) for name in dataset.feature_names])
    ranker.slopes, ranker.peaks = signs * ranker.slopes[sources], ranker.peaks[sources]
    return ranker
