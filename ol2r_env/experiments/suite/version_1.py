"""Version 1 of the suite. Each generated task changes one thing in `basic`."""

from dataclasses import replace

from ol2r_env.data.generated import Recipe
from ol2r_env.experiments.suite.definition import Question, Suite

_BASIC = Recipe(queries=500, documents=30, features=30)
_TASKS = {
    "basic": Question("Can it learn a linear ranking in 1,000 queries, drawn from 300?", _BASIC),
    "noisy": Question(
        "Can it learn from a user who often clicks what is irrelevant?", _BASIC, "informational"
    ),
    "position-bias": Question("Can it learn when lower ranks are rarely examined?", _BASIC, "pbm"),
    "trust-bias": Question(
        "Can it learn when the top ranks are clicked out of trust?", _BASIC, "trust-bias"
    ),
    "new-queries": Question(
        "Can it rank when no query ever comes again?",
        replace(_BASIC, queries=1700),  # Three fifths of them are training queries.
        settings={"traffic": "once"},
    ),
    "head-queries": Question(
        "Can it gain from a few frequent queries?", _BASIC, settings={"traffic": "zipf"}
    ),
    "wide": Question(
        "Can it find the 30 useful features among 300?", replace(_BASIC, features=300, useful=30)
    ),
    "deep": Question(
        "Can it find the best ten among 300 documents?", replace(_BASIC, documents=300)
    ),
    "non-linear": Question(
        "Can it learn a relevance that is mostly not linear in the features?",
        replace(_BASIC, nonlinearity=0.8),
    ),
    "drift": Question(
        "Can it follow when what makes a document relevant changes halfway?",
        replace(_BASIC, intents=2),
        settings={"changes": {500: {"label": 2}}},
    ),
    "late": Question(
        "Can it learn when clicks come in batches of 100 lists?", _BASIC, settings={"delay": 100}
    ),
    "MQ2008": Question(
        "Can it learn on real web search data with few documents for a query?", None
    ),
    "OHSUMED": Question(
        "Can it learn on real medical data with few queries of many documents?", None
    ),
    "ClueWeb09": Question(
        "Can it learn on real web search data with few relevant documents?", None
    ),
}
SUITE = Suite(
    version=1,
    tasks=_TASKS,
    steps=1000,
    runs=10,
    real_runs=2,
    seed=0,
    tuning_seed=1_000_003,
    is_blind=False,
)
