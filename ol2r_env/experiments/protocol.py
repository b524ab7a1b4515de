"""What a run is: the settings that all runs in a folder share, and the job that names one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ol2r_env.experiments.specs import Spec
from ol2r_env.toolkit import checks


@dataclass(frozen=True)
class Protocol:
    command: str  # compare or reproduce; the latter also tracks the cosine to LambdaRank.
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
    name: str | None = None  # The named protocol that the other settings started from.

    def __post_init__(self) -> None:
        checked = {
            "steps": checks.integer("steps", self.steps, 1),
            "seed": checks.integer("seed", self.seed, 0),
            "split": checks.choice("split", self.split, ("test", "validation")),
            "discount": checks.number("discount", self.discount, 0, 1),
            "reward": checks.choice("reward", self.reward, ("first_click", "clicks")),
            "list_length": checks.integer("list_length", self.list_length, 1),
            "cutoff": checks.integer("cutoff", self.cutoff, 1),
        }
        if self.eval_every is not None:
            checked["eval_every"] = checks.integer("eval_every", self.eval_every, 1)
        for name in ("scramble", "skip_empty", "normalize", "drop_empty", "stop_without_click"):
            checked[name] = checks.flag(name, getattr(self, name))
        vars(self).update(checked)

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
        return Key(self.dataset, self.user.label, self.agent.label, self.fold, self.run)
