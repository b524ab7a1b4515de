"""What a run is: the settings that all runs in a folder share, and the job that names one."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from ol2r_env.experiments import warm
from ol2r_env.experiments.specs import Spec
from ol2r_env.toolkit import checks

_LONG = {"steps": 10_000, "discount": 0.9995, "skip_empty": True}
#: The settings of papers, where they differ from the defaults.
PROTOCOLS: dict[str, dict[str, Any]] = {
    "nsgd-2018": {},
    "pdgd-2018": _LONG | {"stop_without_click": True},
    "coltr-2020": _LONG | {"drop_empty": True},
}


@dataclass(frozen=True)
class Protocol:
    command: str  # The runs of reproduce also track the cosine to LambdaRank.
    steps: int = 1000
    seed: int = 0
    scramble: bool = False
    split: str = "test"
    discount: float = 0.995
    skip_empty: bool = False
    normalize: bool = True
    reward: str = "first_click"
    list_length: int = 10
    cutoff: int = 10
    drop_empty: bool = False
    eval_every: int | None = None
    stop_without_click: bool = False
    warm_start: warm.Start | None = None
    name: str | None = None  # The named protocol that the other settings started from.
    rankers: str | None = None  # What multileave compares.

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "steps": checks.integer("steps", self.steps, 1),
            "seed": checks.integer("seed", self.seed, 0),
            "split": checks.choice("split", self.split, ("test", "validation")),
            "discount": checks.number("discount", self.discount, 0, 1),
            "reward": checks.choice("reward", self.reward, ("first_click", "clicks")),
            "list_length": checks.integer("list_length", self.list_length, 1),
            "cutoff": checks.integer("cutoff", self.cutoff, 1),
        }
        checked["warm_start"] = warm.checked(self.warm_start)
        if self.eval_every is not None:
            checked["eval_every"] = checks.integer("eval_every", self.eval_every, 1)
        for name in ("scramble", "skip_empty", "normalize", "drop_empty", "stop_without_click"):
            checked[name] = checks.flag(name, getattr(self, name))
        vars(self).update(checked)

    @classmethod
    def named(cls, command: str, name: str | None, /, **settings: Any) -> "Protocol":
        """One of `PROTOCOLS`, or the defaults, with `settings` over it."""
        preset = {} if name is None else PROTOCOLS[checks.choice("protocol", name, PROTOCOLS)]
        return cls(command, name=name, **(preset | settings))

    @property
    def every(self) -> int:
        """The number of queries between two points of a curve."""
        return self.eval_every or max(10, self.steps // 100)

    @property
    def checkpoints(self) -> list[int]:
        return [*range(0, self.steps, self.every), self.steps]

    def run_seed(self, fold: int, run: int) -> int:
        """Seeds the environment, the agent and the scramble, alike for all agents and users."""
        return int(np.random.SeedSequence([self.seed, fold, run]).generate_state(1)[0])


SETTINGS = [one.name for one in fields(Protocol) if one.name not in ("command", "name", "rankers")]


class Key(NamedTuple):
    dataset: str
    user: str
    agent: str
    fold: int
    run: int


@dataclass(frozen=True)
class Job:
    dataset: str
    user: Spec
    agent: Spec
    fold: int
    run: int

    @property
    def key(self) -> Key:
        return Key(self.dataset, self.user.name, self.agent.name, self.fold, self.run)

    @property
    def identity(self) -> dict[str, Any]:
        """The fields by which a record says which run it is, and what made it."""
        revisions = {"revision": self.agent.revision, "user_revision": self.user.revision}
        return self.key._asdict() | revisions
