"""The stages of an episode: what holds from its start, and from each of its changes."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ol2r_env.data import DataError, Dataset, Source, load_dataset
from ol2r_env.data.cleaning.labels import has_relevant
from ol2r_env.data.dataset import as_stored, scrambled_view
from ol2r_env.data.loading import READING_OPTIONS
from ol2r_env.data.numbering import id_numbers
from ol2r_env.data.reading import Reading
from ol2r_env.simulation.traffic import cumulative_shares
from ol2r_env.toolkit.errors import option
from ol2r_env.toolkit.jit import Array
from ol2r_env.users import USERS, ClickModel, named_user
from ol2r_env.users.base import CompiledUser, checked_chances, compiled_table

# The settings that each stage has a value of its own for, besides its data and its user.
_STAGE_SETTINGS = ("traffic", "label", "scramble", "scramble_seed")


class Stage:
    """The data, the traffic and the user of one part of an episode. For metrics, not agents.

    Attributes:
        index: Its place among the environment's `stages`.
        start: The number of queries that are answered before it begins.
        dataset: Its data, scrambled as the agent sees it.
        user: Its click model.
        queries: The indices in `dataset` of the queries that can be drawn.
        settings: The values that the environment's attributes have in this stage, where they can
            differ from those of another stage.
    """

    user: ClickModel
    #: What `compiled_table` gave for the user.
    user_table: Array | None
    #: With `ids=True`, the numbers by which observations name the queries and rows of `dataset`.
    query_numbers: Array
    row_numbers: Array

    def __init__(self, dataset: Dataset, queries: Array, index: int = 0, start: int = 0) -> None:
        self.index, self.start = index, start
        self.end = -1  # The start of the next stage, if there is one.
        self.dataset, self.queries = dataset, queries
        self.stored, self.scramble = as_stored(dataset)
        # These are copies, because Numba takes a writable array faster.
        self.offsets, self.labels = dataset.offsets.copy(), self.stored.labels.copy()
        self.settings: dict[str, Any] = {"dataset": dataset, "traffic": "uniform"}
        self.shares: Array = np.zeros(0)
        self.once = False
        self.user_start = 0  # The start of the stage that brought in this one's user.
        # Where this stage's queries begin among those of all stages. Stages with the same queries
        # share `first_number`, and those whose labels are the same too share `first_query`.
        self.first_number = self.first_query = 0

    def __repr__(self) -> str:
        return f"Stage(start={self.start}, dataset={self.dataset.name!r}, user={self.user!r})"

    def number_ids(self) -> None:
        """Work out the numbers that observations with `ids=True` hold."""
        query_numbers, self.row_numbers = id_numbers(self.stored)
        self.query_numbers = query_numbers + self.first_number


def build_stages(source: Source, user: Any, settings: dict[str, Any]) -> list[Stage]:
    """Load and check all that an environment's arguments name. The first stage starts at 0."""
    plans = _plans(source, user, settings)
    stages: list[Stage] = []
    for plan, data in zip(plans, _load_plans(plans, settings), strict=True):
        with naming_change(plan["start"]):
            stage = _build_stage(plan, data, settings, stages)
        if stages:
            stages[-1].end = stage.start
        stages.append(stage)
    return stages


@contextmanager
def naming_change(start: int) -> Iterator[None]:
    """Say in an error which change has caused it. The first stage is no change."""
    try:
        yield
    except (ValueError, DataError) as error:
        if start:
            error.args = (f"the change at query {start}: {error}",)
        raise


def drawable_queries(data: Dataset, settings: dict[str, Any]) -> Array:
    """Return the queries of the split that `drop_empty` leaves."""
    fold, split = settings["fold"], settings["split"]
    queries = data.split(fold, split)
    if settings["drop_empty"]:
        queries = queries[has_relevant(data.labels, data.offsets)[queries]]
        if not len(queries):
            raise ValueError(
                f"drop_empty leaves no query: the {split} split of fold {fold} of {data.name} "
                "has no relevant document"
            )
    return queries


def checked_user(
    user: Any, data: Dataset, settings: dict[str, Any]
) -> tuple[ClickModel, Array | None]:
    """Return the click model that a name or an object stands for, and its `compiled_table`."""
    if isinstance(user, str):
        user = named_user(user, data.n_grades, stop_without_click=settings["stop_without_click"])
    elif isinstance(user, type) or not callable(getattr(user, "clicks", None)):
        raise ValueError(
            f"user must be one of {', '.join(USERS)}, or an object with a method "
            f"clicks(labels, rng); got {user!r}"
        )
    table = compiled_table(user, settings["list_length"])
    if isinstance(user, CompiledUser):
        n_grades = checked_chances(user, settings["list_length"], columns=1).shape[1]
        if n_grades < data.n_grades:
            raise ValueError(
                f"user has probabilities for {n_grades} grades, but {data.name} has "
                f"labels up to {data.n_grades - 1}. Give it one for each grade, or map the "
                f"labels to fewer grades with {option('grades')}"
            )
    return user, table


def load_labels(source: Source, labels: Iterable[Any], **options: Any) -> dict[Any, Dataset]:
    """Load one source once for each of `labels`, where None is the label that it has by default.

    In a table, none of the labels' columns is a feature of any of the results: one would tell the
    agent the labels of another stage. `options` are the other arguments of `load_dataset`.
    """
    first, *others = dict.fromkeys(labels)
    try:
        data = _load_label(source, first, options)
    except DataError:
        if not others:
            raise
        # Another label's column may be unfit as a feature, for example if it holds text.
        ignore = [*(Reading(ignore=options.get("ignore")).ignore or ()), *others]
        data = _load_label(source, first, options | {"ignore": ignore})
    if others and data.columns is not None and not isinstance(source, Dataset):
        taken = {str(label).lower() for label in others}
        features = [name for name in data.columns.features if name.lower() not in taken]
        options = options | {"features": features, "ignore": None}
        data = _load_label(source, first, options)
    return {first: data} | {label: _load_label(source, label, options) for label in others}


def _load_label(source: Source, label: Any, options: dict[str, Any]) -> Dataset:
    if label is None:
        return load_dataset(source, **options)
    try:
        return load_dataset(source, label=label, **options)
    except ValueError as error:
        if isinstance(source, Dataset):
            error.args = (f"{error}. For another label, give the path of the table as dataset",)
        raise


def _plans(source: Source, user: Any, settings: dict[str, Any]) -> list[dict[str, Any]]:
    """Return for each stage the settings that can change, and when its data and user came in."""
    plan = {name: settings[name] for name in _STAGE_SETTINGS}
    plans = [plan | {"dataset": source, "user": user, "start": 0, "data_start": 0, "user_start": 0}]
    for start, change in (settings["changes"] or {}).items():
        plan = plans[-1] | change | {"start": start}
        if "user" in change:
            plan["user_start"] = start
        if "scramble_seed" in change:
            plan["scramble"] = True
        if "dataset" in change:
            plan["data_start"] = start
            if isinstance(change["dataset"], Dataset):
                plan["label"] = change.get("label")
        plans.append(plan)
    return plans


def _load_plans(plans: list[dict[str, Any]], settings: dict[str, Any]) -> list[Dataset]:
    """Return the data of each plan, not yet scrambled."""
    loaded = []
    for plan in plans:
        if plan["data_start"] == plan["start"]:
            names = ["data_dir", "normalize", "download", *READING_OPTIONS]
            if plan["start"] and isinstance(plan["dataset"], Dataset):
                names = ["max_docs"]  # The other options are for reading the first source.
            options = {name: settings[name] for name in names if name != "label"}
            labels = [other["label"] for other in plans if other["data_start"] == plan["start"]]
            with naming_change(plan["start"]):
                by_label = load_labels(plan["dataset"], labels, **options)
        loaded.append(by_label[plan["label"]])
    return loaded


def _build_stage(
    plan: dict[str, Any], data: Dataset, settings: dict[str, Any], earlier: list[Stage]
) -> Stage:
    if earlier and data.n_features != earlier[0].dataset.n_features:
        first = earlier[0].dataset
        raise ValueError(
            f"{data.name} has {data.n_features} features, but {first.name} has "
            f"{first.n_features}; the data of every stage must have the same width"
        )
    queries = drawable_queries(data, settings)
    stage = Stage(_as_seen(data, plan, earlier), queries, len(earlier), plan["start"])
    stage.settings |= {name: plan[name] for name in _STAGE_SETTINGS}

    split = data.split(settings["fold"], settings["split"])
    stage.shares = cumulative_shares(
        plan["traffic"], data, split, queries, settings["traffic_seed"]
    )
    stage.once = plan["traffic"] == "once"

    stage.user, stage.user_table = checked_user(plan["user"], data, settings)
    stage.user_start = plan["user_start"]

    _place_among(stage, earlier)
    if settings["ids"]:
        stage.number_ids()
    return stage


def _as_seen(data: Dataset, plan: dict[str, Any], earlier: list[Stage]) -> Dataset:
    """Return the data with its scramble. Stages that see the same data share one `Dataset`."""
    if not plan["scramble"]:
        return data
    for stage in earlier:
        same_seed = stage.settings["scramble_seed"] == plan["scramble_seed"]
        if stage.stored is data and stage.scramble is not None and same_seed:
            return stage.dataset
    return scrambled_view(data, plan["scramble_seed"])


def _place_among(stage: Stage, earlier: list[Stage]) -> None:
    """Set the stage's `first_number` and `first_query`."""
    data = stage.stored
    stage.first_number = count_numbers(earlier)
    stage.first_query = max((one.first_query + one.stored.n_queries for one in earlier), default=0)
    for other in earlier:
        if other.stored is data:
            stage.first_number, stage.first_query = other.first_number, other.first_query
            return
        same_sizes = np.array_equal(other.stored.offsets, data.offsets)
        if same_sizes and np.array_equal(other.stored.query_ids, data.query_ids):
            stage.first_number = other.first_number


def count_numbers(stages: list[Stage]) -> int:
    """Return the number of different queries in the data of these stages."""
    return max((stage.first_number + stage.stored.n_queries for stage in stages), default=0)
