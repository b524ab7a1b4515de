"""Search sessions: a user asks several queries in a row, with one hidden intent.

An intent is a set of labels over the same documents. Each has a `Stage` of its own, which differs
from the others only in those labels, so the step needs to know nothing about intents.
"""

import copy
from typing import Any

import numpy as np
from gymnasium import spaces

from ol2r_env.data import DataError, Dataset, Source, load_dataset
from ol2r_env.data.dataset import as_stored, scrambled_view
from ol2r_env.data.generated import generate, is_generated, recipe_of
from ol2r_env.simulation.stages import Stage, load_labels
from ol2r_env.simulation.step import CLICK, DOCUMENT
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import option
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.streams import below, new_stream


def load_intents(
    source: Source, intents: tuple[Any, ...] | None, **options: Any
) -> dict[Any, Dataset]:
    """Return the data of each intent, by its label or by the `Dataset` that `intents` gives.

    `intents` is the setting of that name, and `options` are the arguments of `load_dataset`.
    """
    if options.pop("label", None) is not None:
        raise ValueError(
            f"{option('sessions')} cannot be combined with {option('label')}, as the labels follow "
            f"the user's intent. Name them in {option('intents')}"
        )
    if intents and isinstance(intents[0], Dataset):
        loaded = {one: load_dataset(one, max_docs=options.get("max_docs")) for one in intents}
        first = load_dataset(source, **options)
    else:
        source = _name_if_generated(source)
        labels = intents or _generated_intents(source)
        try:
            loaded = load_labels(source, labels, **options)
        except (ValueError, DataError) as error:
            if intents:
                error.args = (f"each of {option('intents')} is read as a label: {error}",)
            raise
        first = next(iter(loaded.values()))
    for number, data in enumerate(loaded.values(), start=1):
        if not _same_documents(first, data):
            raise ValueError(
                f"all intents must have the queries, documents, features and folds of "
                f"{first.name}, but intent {number} has others"
            )
    one, *others = loaded.values()
    if all(np.array_equal(one.labels, other.labels) for other in others):
        raise ValueError(
            f"{option('sessions')} needs at least two intents, but all those of {first.name} have "
            "the same labels"
        )
    return loaded


def _name_if_generated(source: Source) -> Source:
    """Return the name of a `Dataset` that is just as it was generated, or else the source."""
    if isinstance(source, Dataset) and source.generated and is_generated(source.name):
        recipe = recipe_of(source.name)
        if recipe is not None:
            original = generate(recipe)
            if original is source or original.fingerprint == source.fingerprint:
                return source.name
    return source


def _generated_intents(source: Source) -> range:
    """Return the numbers of all the intents that the name of generated data gives."""
    recipe = recipe_of(str(source)) if is_generated(source) else None
    if recipe is None or recipe.intents == 1:
        raise ValueError(
            f"{option('sessions')} needs at least two intents, but "
            f"{getattr(source, 'name', source)} has one. Use data such as Synthetic(intents=3), or "
            f"name several label columns of a table in {option('intents')}"
        )
    if recipe.label != 1:
        raise ValueError(
            f"{option('sessions')} cannot be combined with the label in {source}, as the labels "
            f"follow the user's intent. Name them in {option('intents')}"
        )
    return range(1, recipe.intents + 1)


def _same_documents(one: Dataset, other: Dataset) -> bool:
    def arrays(data: Dataset) -> list[Any]:
        splits = [split for fold in data.folds for split in fold]
        return [len(splits), data.offsets, data.query_ids, *splits, data.features]

    return one is other or all(map(np.array_equal, arrays(one), arrays(other)))


def most_graded(intents: list[Dataset]) -> Dataset:
    """Return the intent with the highest grade. One user answers for all, so it must suit that."""
    return max(intents, key=lambda data: data.n_grades)


def intent_stages(first: Stage, intents: list[Dataset]) -> list[Stage]:
    """Return a stage for each intent, given that of the first.

    They share the `settings` and the ids of the first, so that neither tells the intent.
    """
    stages = [first]
    for number, data in enumerate(intents[1:], start=1):
        stage = copy.copy(first)
        if first.settings["scramble"]:
            data = scrambled_view(data, first.settings["scramble_seed"])
        stage.dataset = data
        stage.stored, stage.scramble = as_stored(data)
        stage.labels = stage.stored.labels.copy()
        stage.first_query = number * data.n_queries
        stages.append(stage)
    return stages


def history_spaces(sessions: int, list_length: int, features: spaces.Box) -> dict[str, Any]:
    """Return the spaces of what a search session adds to the observation."""
    shape = (sessions - 1, list_length, features.shape[1])
    if (size := int(np.prod(shape))) > checks.MAX_KEPT:
        raise ValueError(
            f"the history would hold {size:,} values, and the limit is {checks.MAX_KEPT:,}; "
            f"lower {option('sessions')} or {option('list_length')}"
        )
    return {
        "turn": spaces.Discrete(sessions),
        "history": spaces.Box(features.low.min(), features.high.max(), shape, np.float32),
        "history_clicks": spaces.MultiBinary(shape[:2]),
    }


class SearchSession:
    """The search session that is under way in one episode.

    Attributes:
        intent: The index of the user's intent.
    """

    def __init__(self, n_intents: int, shape: tuple[int, ...], rng: np.random.Generator) -> None:
        # The intents have a stream of their own, so no query or action depends on them.
        self._n_intents, self._stream = n_intents, new_stream(rng)
        self._history = np.zeros(shape, np.float32)
        self._clicks = np.zeros(shape[:2], np.int8)
        self._turns = list(np.arange(shape[0] + 1))
        self._begin()

    def _begin(self) -> None:
        self.intent, self._turn = below(self._stream, self._n_intents), 0
        self._history.fill(0)
        self._clicks.fill(0)

    def add(self, shown: Array, length: int) -> None:
        """Keep the list that answered the last observation, or begin anew after the last turn."""
        turn = self._turn
        if turn == len(self._history):
            self._begin()
            return
        self._history[turn, :length] = self._features.take(shown[DOCUMENT, :length], 0)
        self._clicks[turn] = shown[CLICK]
        self._turn += 1

    def complete(self, observation: dict[str, Any]) -> dict[str, Any]:
        """Add the search session so far to an observation. The caller may write to any part."""
        self._features = observation["features"].copy()
        observation["turn"] = self._turns[self._turn]
        observation["history"] = self._history.copy()
        observation["history_clicks"] = self._clicks.copy()
        return observation
