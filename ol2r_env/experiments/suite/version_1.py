"""Version 1 of the suite. Each generated task changes one thing in `basic`."""

from dataclasses import replace

from ol2r_env.data.generated import Recipe
from ol2r_env.experiments.suite.definition import Suite, Task

_BASIC = Recipe(queries=500, documents=30, features=30)
_TASKS = {
    "basic": Task("Can it learn a linear ranking in 1,000 queries, drawn from 300?", _BASIC),
    "noisy": Task(
        "Can it learn from a user who often clicks what is irrelevant?", _BASIC, "informational"
    ),
    "position-bias": Task("Can it learn when lower ranks are rarely examined?", _BASIC, "pbm"),
    "trust-bias": Task(
        "Can it learn when the top ranks are clicked out of trust?", _BASIC, "trust-bias"
    ),
    "new-queries": Task(
        "Can it rank when no query ever comes again?",
        replace(_BASIC, queries=1700),  # Three fifths of them are training queries.
        settings={"traffic": "once"},
    ),
    "head-queries": Task(
        "Can it gain from a few frequent queries?", _BASIC, settings={"traffic": "zipf"}
    ),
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
        settings={"changes": {500: {"label": 2}}},
    ),
    "late": Task(
        "Can it learn when clicks come in batches of 100 lists?", _BASIC, settings={"delay": 100}
    ),
    "MQ2008": Task("Can it learn on real web search data with few documents for a query?", None),
    "OHSUMED": Task("Can it learn on real medical data with few queries of many documents?", None),
    "ClueWeb09": Task("Can it learn on real web search data with few relevant documents?", None),
}
SUITE = Suite(version=1, tasks=_TASKS, steps=1000, runs=10, seed=0, tuning_seed=1_000_003)
