"""The tasks of the benchmark. Each generated task changes one thing in `basic`."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ol2r_env.data.generated import Recipe

#: The version of the suite. Once it is released, any change to a task needs a new one.
VERSION = 1
STEPS = 1000
#: The runs of a generated task, each on data of its own. Real data has two runs on each fold.
RUNS = 10
#: The names of the two ends of each task's scale.
RANDOM, CEILING = "random", "ceiling"

_BASIC = Recipe(queries=500, documents=30, features=30)


@dataclass(frozen=True)
class Task:
    """One row of the scorecard.

    Attributes:
        asks: What it asks of an agent, in a sentence.
        recipe: Its generated data, but for the seed. None stands for the real set of its name.
        user: The simulated user.
        settings: Those of `compare` in which it differs from `basic`.
    """

    asks: str
    recipe: Recipe | None = _BASIC
    user: str = "navigational"
    settings: dict[str, Any] = field(default_factory=dict)

    def data_of(self, seed: int, run: int) -> Recipe:
        """Return the generated data of one run. The tasks share its seed, so that they pair up."""
        assert self.recipe
        drawn = np.random.SeedSequence([seed, run], spawn_key=(VERSION,)).generate_state(1)[0]
        return replace(self.recipe, seed=int(drawn))


GENERATED = {
    "basic": Task("Can it learn a linear ranking in 1,000 queries, drawn from 300?"),
    "noisy": Task(
        "Can it learn from a user who often clicks what is irrelevant?", user="informational"
    ),
    "position-bias": Task("Can it learn when lower ranks are rarely examined?", user="pbm"),
    "trust-bias": Task(
        "Can it learn when the top ranks are clicked out of trust?", user="trust-bias"
    ),
    "new-queries": Task(
        "Can it rank when no query ever comes again?",
        replace(_BASIC, queries=1700),  # Three fifths of them are training queries.
        settings={"traffic": "once"},
    ),
    "head-queries": Task("Can it gain from a few frequent queries?", settings={"traffic": "zipf"}),
    "wide": Task(
        "Can it find the 30 useful features among 300?", replace(_BASIC, features=300, useful=30)
    ),
    "deep": Task("Can it find the best ten among 300 documents?", replace(_BASIC, documents=300)),
    "non-linear": Task(
        "Can it learn a relevance that is mostly not linear in the features?",
        replace(_BASIC, nonlinearity=0.8),
    ),
    "drift": Task(
        "Can it follow when what makes a document relevant changes halfway?",
        replace(_BASIC, intents=2),
        settings={"changes": {STEPS // 2: {"label": 2}}},
    ),
    "late": Task("Can it learn when clicks come in batches of 100 lists?", settings={"delay": 100}),
}
REAL = {
    "MQ2008": Task("Can it learn on real web search data with few documents for a query?", None),
    "OHSUMED": Task("Can it learn on real medical data with few queries of many documents?", None),
    "ClueWeb09": Task("Can it learn on real web search data with few relevant documents?", None),
}
TASKS = GENERATED | REAL
