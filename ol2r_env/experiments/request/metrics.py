"""The scores of a study. Each is one object, which the recorder measures and the report prints."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

from ol2r_env.experiments.request.copies import fresh_code
from ol2r_env.experiments.request.specs import Spec, split_items
from ol2r_env.experiments.running import meters
from ol2r_env.experiments.running.meters import Meter, Scene, ShownList
from ol2r_env.toolkit import checks

#: The fields of a record and the columns of the tables. No metric or diagnostic can take these.
RESERVED = (
    *("dataset", "user", "agent", "method", "fold", "run", "runs", "step", "seed", "supervised"),
    *("marks", "complete", "failed", "interval", "chosen", "grid", "weights", "curves", "error"),
    *("diagnostics", "revision", "user_revision", "stamp", "saved", "unsaved", "traceback"),
    *("requested", "rankers", "diagnostic_curves", "worst_lists"),
)


@dataclass(frozen=True)
class Metric:
    """A score of your own, for the `metrics` of a study.

    Args:
        name: The name of its column, curve and table.
        function: Takes a `ShownList` and returns a number. Each run gets its own copy, so a
            closure or an object with `__call__` can keep a state.
        offline: By default the score is the mean over the lists shown so far. With this it is the
            mean over the test queries, ranked by the agent's `score` and cut at the cutoff.
        summed: Give the sum over the lists in place of their mean.
        less_is_better: Tell the tables, the tests and `tune` that a lower score is better.
        digits: The number of decimals in the tables.
    """

    name: str
    function: Callable[[ShownList], float]
    _: KW_ONLY
    offline: bool = False
    summed: bool = False
    less_is_better: bool = False
    digits: int = 3

    @property
    def sign(self) -> int:
        """-1 if less is better, and otherwise 1."""
        return -1 if self.less_is_better else 1

    def meter(self, scene: Scene) -> Meter:
        """Return what measures this score during one run."""
        kind = meters.OverTestQueries if self.offline else meters.OverShownLists
        return kind(scene, self.name, fresh_code(self.function), self.summed)

    def axis(self, protocol: Any) -> str:
        """Return a short name, for the axis of a figure."""
        return self.name

    def caption(self, protocol: Any) -> str:
        """Return a description, for the caption of a table."""
        how = "sum" if self.summed else "mean"
        over = f"the {protocol.split} queries" if self.offline else "the lists shown"
        return f"{self.name} (the {how} over {over})"


@dataclass(frozen=True, kw_only=True)
class _BuiltIn(Metric):
    """A built-in metric. Its two texts may name settings of the protocol, as in `{cutoff}`."""

    function: Any = None
    make_meter: Callable[[Scene], Meter] | None = None  # In place of a function.
    axis_text: str
    caption_text: str

    def meter(self, scene: Scene) -> Meter:
        return self.make_meter(scene) if self.make_meter else super().meter(scene)

    def axis(self, protocol: Any) -> str:
        return self.axis_text.format_map(vars(protocol))

    def caption(self, protocol: Any) -> str:
        return self.caption_text.format_map(vars(protocol))


def _offline(name: str, measure: str) -> Metric:
    title = f"Offline {measure.upper()}@{{cutoff}}"
    meter = partial(meters.Offline, measure=measure)
    return _BuiltIn(
        name, make_meter=meter, axis_text=title, caption_text=title + " ({split} split)"
    )


def _regret(shown: ShownList) -> float:
    return shown.ideal_ndcg - shown.ndcg


def _clicks(shown: ShownList) -> float:
    return shown.clicks.sum()


_ALWAYS = (
    _BuiltIn(
        "online",
        make_meter=meters.Online,
        digits=1,
        axis_text="Cumulative NDCG@{cutoff}",
        caption_text="Online score (NDCG@{cutoff} summed with discount {discount})",
    ),
    _offline("offline", "ndcg"),
)
_ON_REQUEST = (
    _BuiltIn(
        "unseen",
        make_meter=meters.Unseen,
        digits=1,
        axis_text="Cumulative NDCG@{cutoff}, unseen",
        caption_text="Online score on unseen queries (NDCG@{cutoff} on the {split} split, summed "
        "with discount {discount})",
    ),
    _BuiltIn(
        "regret",
        function=_regret,
        summed=True,
        less_is_better=True,
        digits=1,
        axis_text="Regret",
        caption_text="Regret (the ideal list's NDCG@{cutoff} less that of the list shown, summed)",
    ),
    _BuiltIn("clicks", function=_clicks, axis_text="Clicks", caption_text="Clicks for each list"),
    _BuiltIn(
        "worst-window",
        make_meter=meters.WorstWindow,
        axis_text="Worst window",
        caption_text="The worst 100 lists in a row (their relative gain in NDCG@{cutoff} over the "
        "production ranker)",
    ),
    _offline("err", "err"),
    _offline("mrr", "mrr"),
    _offline("map", "map"),
)
_OF_OTHER_COMMANDS = (
    _BuiltIn(
        "cosine",
        make_meter=meters.Cosine,
        digits=2,
        axis_text="Cosine similarity",
        caption_text="Cosine similarity to LambdaRank",
    ),
    _BuiltIn(
        "error",
        less_is_better=True,
        axis_text="Error",
        caption_text="The share of wrongly ordered pairs of {rankers}",
    ),
)
BUILT_IN = {metric.name: metric for metric in (*_ALWAYS, *_ON_REQUEST, *_OF_OTHER_COMMANDS)}
#: The names that the setting `metrics` takes.
OPTIONAL = tuple(metric.name for metric in _ON_REQUEST)


def checked_metrics(name: str, given: Any) -> tuple[Metric, ...]:
    """Return the further metrics of a study, given names, `module:name` or `Metric` objects."""
    items = [] if given is None else split_items(given)
    found: dict[str, Metric] = {}
    for metric in map(checked_metric, items):
        if found.setdefault(metric.name, metric) != metric:
            raise ValueError(f"two different metrics are named {metric.name}; rename one")
    return tuple(metric for metric in found.values() if metric not in _ALWAYS)


def to_stored(metrics: Iterable[Metric]) -> dict[str, dict[str, Any]]:
    """Return what a study records of its metrics: a built-in's name, and all of a user's own."""
    stored: dict[str, dict[str, Any]] = {}
    for metric in metrics:
        stored[metric.name] = {}
        if not isinstance(metric, _BuiltIn):
            kept = ("function", "offline", "summed", "less_is_better", "digits")
            stored[metric.name] = {field: getattr(metric, field) for field in kept}
    return stored


def from_stored(stored: Mapping[str, dict[str, Any]]) -> tuple[Metric, ...]:
    """Return the metrics of stored runs. A user's own has text in place of its function."""
    return tuple(
        Metric(name, **own) if own else BUILT_IN[name] for name, own in dict(stored).items()
    )


def checked_metric(item: Any) -> Metric:
    """Return a metric, given its name, `module:name` or the object."""
    if isinstance(item, str) and ":" in item:
        item = Spec(item, {}).resolve("metric")
    elif isinstance(item, str):
        return BUILT_IN[checks.choice("a metric", item.lower(), ("online", "offline", *OPTIONAL))]
    if isinstance(item, _BuiltIn):
        return item
    if not isinstance(item, Metric):
        raise ValueError(
            f"a metric of your own must be a Metric(name, function), from ol2r_env.experiments; "
            f"got {item!r}"
        )
    name = item.name
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w@ .-]*", name)):
        raise ValueError(f"a metric's name may have letters, digits, spaces and _@.-; got {name!r}")
    if name in RESERVED or name in BUILT_IN or name.endswith(("_std", "_ci")):
        raise ValueError(f"the tables have a column {name} of their own; rename your metric")
    if not callable(item.function):
        raise ValueError(f"the metric {name} needs a function, got {item.function!r}")
    for flag in ("offline", "summed", "less_is_better"):
        checks.flag(flag, getattr(item, flag))
    checks.integer("digits", item.digits, 0, 17)
    return item
