"""What a run is: the settings that all runs in a folder share, and the job that names one."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ol2r_env.data import Dataset
from ol2r_env.experiments.request import metrics as scores
from ol2r_env.experiments.request import warm
from ol2r_env.experiments.request.kinds import KINDS, Kind
from ol2r_env.experiments.request.metrics import Metric
from ol2r_env.experiments.request.specs import Spec, is_literal, parse_spec, parse_specs, split_list
from ol2r_env.experiments.storage import revisions
from ol2r_env.settings import TaskSettings, integer, one_of, optional, setting
from ol2r_env.toolkit import checks

#: A job's identity with its scores and curves, or with `error` and `traceback`.
Record = dict[str, Any]

#: What a study may ask for. Beyond these, it would run out of memory before it said anything.
MAX_STEPS, MAX_POINTS, MAX_RUNS = 10**9, 10**6, 10**6

_LONG = {"steps": 10_000, "discount": 0.9995, "skip_empty": True}
#: The settings of papers, where they differ from the defaults.
PROTOCOLS: dict[str, dict[str, Any]] = {
    "nsgd-2018": {},
    "pdgd-2018": _LONG | {"stop_without_click": True},
    "coltr-2020": _LONG | {"drop_empty": True},
}


def _checked_wrappers(name: str, wrappers: Any) -> tuple[Spec, ...]:
    listed = [] if wrappers is None else checks.several(wrappers)
    specs = []
    for wrapper in listed:
        specs += [wrapper] if isinstance(wrapper, Spec) else parse_specs("wrapper", [wrapper])
    return tuple(Spec(spec.target, spec.settings, loaded=spec.resolve("wrapper")) for spec in specs)


@dataclass(frozen=True, kw_only=True)
class Protocol(TaskSettings):
    """The settings of a study: those of its environment, and those that are declared here."""

    command: str
    steps: int = setting(1000, partial(checks.size, low=1, limit=MAX_STEPS), "Queries in each run.")
    seed: int = setting(0, integer(0), "The seed of the whole experiment.")
    split: str = setting(
        "test", one_of("test", "validation"), "Score offline on test or validation."
    )
    cutoff: int = setting(10, partial(checks.size, low=1), "The k of NDCG@k, online and offline.")
    discount: float = setting(
        0.995, partial(checks.number, low=0, high=1), "The online score's discount per query."
    )
    skip_empty: bool = setting(False, checks.flag, "Offline, skip queries with nothing relevant.")
    eval_every: int | None = setting(
        None,
        optional(integer(1)),
        "Queries between the points of a curve.  [default: steps / 100, at least 10]",
        parse=int,
    )
    warm_start: warm.Start | None = setting(
        None,
        lambda name, start: warm.checked(start),
        "Start linear agents from a ranker fitted on this share of the training queries, from the "
        "weights in this file, or from any ranker with score or predict.",
        parse=warm.share_or_text,
        metavar="SHARE|FILE|MODULE:NAME",
    )
    delay: int = setting(0, integer(0), "Hand clicks to the agent in batches of so many lists.")
    metrics: tuple[Metric, ...] = setting(
        (),
        scores.checked_metrics,
        f"Further scores: {', '.join(scores.OPTIONAL)}, or your own module:name.",
        parse=split_list,
        metavar="LIST",
    )
    wrappers: tuple[Spec, ...] = setting(
        (),
        _checked_wrappers,
        "Your own wrappers, as module:Class, between the metrics and the agent.",
        parse=split_list,
        metavar="LIST",
    )
    name: str | None = None  # The named protocol that the other settings started from.
    rankers: str | None = None  # What `multileave` compares.
    suite: int | None = None  # The version of the tasks of `benchmark`.
    tuned_for: str = "offline"  # The metric by which `tune` chooses.

    def __post_init__(self) -> None:
        # A study takes its reward and its users as text too, as the command line gives them.
        if isinstance(self.reward, str) and ":" in self.reward:
            vars(self)["reward"] = Spec(self.reward, {}).resolve("reward")
        super().__post_init__()
        self._refuse_with_sessions("delay", "the history shows each click at once")
        if self.steps // self.every > MAX_POINTS:
            raise ValueError(f"a curve may have {MAX_POINTS:,} points at most; raise eval_every")
        for change in (self.changes or {}).values():
            if "user" in change and not isinstance(change["user"], Spec):
                change["user"] = parse_spec("user", change["user"])
            if isinstance(change.get("dataset"), os.PathLike):
                change["dataset"] = os.fspath(change["dataset"])

    @classmethod
    def named(cls, command: str, name: str | None, /, **settings: Any) -> "Protocol":
        """Return one of `PROTOCOLS`, or the defaults, with `settings` over it."""
        preset = {} if name is None else PROTOCOLS[checks.choice("protocol", name, PROTOCOLS)]
        return cls(command=command, name=name, **(preset | settings))

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Protocol":
        """Return the protocol of stored runs. It describes them, and may not be able to run any."""
        protocol = cls(command=stored["command"])
        vars(protocol).update(stored, metrics=scores.from_stored(stored.get("metrics", ())))
        if protocol.changes:
            vars(protocol)["changes"] = {int(start): x for start, x in protocol.changes.items()}
        if isinstance(protocol.warm_start, list):
            vars(protocol)["warm_start"] = warm.checked(protocol.warm_start)
        return protocol

    def stored(self) -> dict[str, Any]:
        """Return the settings as `study.json` holds them, with a hash for the user's own code."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values["metrics"] = scores.to_stored(self.metrics)
        return json.loads(json.dumps(values, default=_described))

    def own_code(self) -> list[Spec]:
        """Return the user's own functions, classes and objects that the settings hold."""
        values = [getattr(self, name) for name in self.declared() if name != "metrics"]
        return list(_own_code([*values, scores.to_stored(self.metrics)]))

    @property
    def kind(self) -> Kind:
        """How this kind of study differs from the others."""
        return KINDS[self.command]

    @property
    def scored(self) -> tuple[Metric, ...]:
        """The metrics that each run ends with."""
        return (*map(self.metric, self.kind.scores), *self.metrics)

    def metric(self, name: str) -> Metric:
        """Return the metric of this name, whether it is the study's own or built in."""
        return (scores.BUILT_IN | {metric.name: metric for metric in self.metrics})[name]

    @property
    def every(self) -> int:
        """The number of queries between two points of a curve."""
        return self.eval_every or max(10, self.steps // 100)

    @property
    def checkpoints(self) -> list[int]:
        """The numbers of queries after which a curve has a point."""
        return [*range(0, self.steps, self.every), self.steps]

    def hidden_change(self) -> str | None:
        """Return a warning if the discount leaves a change under half of its due weight."""
        for start in self.changes or ():
            if self.discount < 1:
                end = self.discount**self.steps
                weight = (self.discount**start - end) / (1 - end)
                if weight < (1 - start / self.steps) / 2:
                    return (
                        f"With the discount {self.discount}, the queries after the change at "
                        f"{start:,} make up only {weight:.1%} of the online score. To see the "
                        "change, use discount=1 (--discount 1) or the metric regret."
                    )
        return None

    def discount_warning(self) -> str | None:
        """Return a warning if the discount hides a change, or the whole second half of a run."""
        if "online" not in self.kind.scores or self.discount == 1:
            return None
        counted = math.ceil(math.log(0.01, self.discount)) if self.discount else 1
        if counted >= self.steps / 2:
            return self.hidden_change()
        return self.hidden_change() or (
            f"With the discount {self.discount}, the first {counted:,} of the {self.steps:,} "
            "queries make up 99% of the online score. To count the later ones, use discount=1 "
            "(--discount 1) or the metric regret."
        )

    def run_seed(self, fold: int, run: int) -> int:
        """Return the seed of a run's environment, agent and scramble. All agents share it."""
        return int(np.random.SeedSequence([self.seed, fold, run]).generate_state(1)[0])


def _as_spec(value: Any) -> Spec:
    return value if isinstance(value, Spec) else Spec(value, {})


def _described(value: Any) -> str:
    """Return the text that stands in `study.json` for a value that JSON cannot hold."""
    if isinstance(value, Dataset):
        return f"{value.name} #{value.fingerprint}"
    spec = _as_spec(value)
    return f"{spec.label} #{revisions.revision_of('user', spec)}"


def _own_code(value: Any) -> Iterator[Spec]:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _own_code(item)
    elif not (is_literal(value) or isinstance(value, Dataset)):
        yield _as_spec(value)


class Key(NamedTuple):
    """Says which run a record is."""

    dataset: str
    user: str
    agent: str
    fold: int
    run: int


@dataclass(frozen=True)
class Job:
    """One run that is to be done.

    `stamp` is that of its study and its data set. `later_data` pairs each query at which a change
    brings other data or labels with the name under which the plan has loaded them.
    `intent_data` has those names for the intents of search sessions. Generated data needs none.
    """

    dataset: str
    user: Spec
    agent: Spec
    fold: int
    run: int
    stamp: str = ""
    later_data: tuple[tuple[int, str], ...] = ()
    intent_data: tuple[str, ...] = ()

    @property
    def key(self) -> Key:
        """Says which run this is."""
        return Key(self.dataset, self.user.name, self.agent.name, self.fold, self.run)

    @property
    def all_data(self) -> list[str]:
        """The names of the data sets that the run needs."""
        return [self.dataset, *(name for _, name in self.later_data), *self.intent_data[1:]]

    @property
    def identity(self) -> Record:
        """The fields by which a record says which run it is, and what made it."""
        made_by = {"revision": self.agent.revision, "user_revision": self.user.revision}
        return self.key._asdict() | made_by | {"stamp": self.stamp}


def has_failed(record: Record) -> bool:
    """Return whether a run raised. One that finished may have a score that is named `error`."""
    return "traceback" in record
