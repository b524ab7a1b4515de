"""Version 2 of the suite: seven abilities, on generated data that is as uneven as real data.

No query comes twice, except in `head-queries` and `few-queries`. The second is scored on test
queries, so only the first rewards memorising.
"""

from dataclasses import replace

from ol2r_env.data.generated import Recipe
from ol2r_env.experiments.suite import version_1
from ol2r_env.experiments.suite.definition import Question, Suite

_BASIC = Recipe(
    queries=1700,  # Three fifths of them are training queries.
    documents=30,
    features=30,
    spread=0.7,
    factors=8,
    sparsity=0.97,
    skew=1,
    variation=1,
    noise=1.5,
    shift=0.5,
)
# A peak in the middle of a feature's range needs values on both sides of it. This, and a user's
# intent, can be found in so few queries only if the labels are less noisy.
_CLEAR = replace(_BASIC, sparsity=0, skew=0, variation=0.5, noise=0.5)
_ONCE = {"traffic": "once"}
_BOTS = {400: {"user": "poisoned(share=1)"}, 600: {"user": "navigational"}}

_TASKS = {
    "basic": Question(
        "Can it learn a linear ranking from 1,000 queries?",
        _BASIC,
        settings=_ONCE,
        ability="learning",
    ),
    "noisy": Question(
        "Can it learn from a user who often clicks what is irrelevant?",
        _BASIC,
        "informational",
        _ONCE,
        "learning",
    ),
    "new-queries": Question(
        "Does it go on learning in a run that is three times as long?",
        replace(_BASIC, queries=5100),
        settings=_ONCE | {"steps": 3000},
        ability="learning",
    ),
    "few-queries": Question(
        "Does what it learns from 60 queries carry over to others?",
        replace(_BASIC, queries=1000),
        settings={"traffic": (1,) * 60 + (0,) * 540},
        ability="learning",
        on_unseen=True,
    ),
    "position-bias": Question(
        "Can it learn when lower ranks are rarely examined?", _BASIC, "pbm", _ONCE, "bias"
    ),
    "trust-bias": Question(
        "Can it learn when the top ranks are clicked out of trust?",
        _BASIC,
        "trust-bias",
        _ONCE,
        "bias",
    ),
    "wide": Question(
        "Can it find the 30 useful features among 300?",
        replace(_BASIC, features=300, useful=30),
        settings=_ONCE,
        ability="scale",
    ),
    "deep": Question(
        "Can it find the best ten among some 300 documents?",
        replace(_BASIC, documents=300, spread=0.2),
        settings=_ONCE,
        ability="scale",
    ),
    "head-queries": Question(
        "Can it gain from a few frequent queries?",
        replace(_BASIC, queries=500),
        settings={"traffic": "zipf"},
        ability="memory",
    ),
    "non-linear": Question(
        "Can it learn a relevance that is mostly not linear in the features?",
        replace(_CLEAR, nonlinearity=0.8),
        settings=_ONCE,
        ability="non-linear",
    ),
    "drift": Question(
        "Can it follow when what makes a document relevant changes halfway?",
        replace(_BASIC, intents=2),
        settings=_ONCE | {"changes": {500: {"label": 2}}},
        ability="change",
    ),
    "bots": Question(
        "Does it recover from 200 lists with reversed clicks?",
        _BASIC,
        settings=_ONCE | {"changes": _BOTS},
        ability="change",
    ),
    "sessions": Question(
        "Can it tell a user's intent from the clicks earlier in the search session?",
        replace(_CLEAR, intents=3),
        settings=_ONCE | {"sessions": 5},
        ability="context",
    ),
    "late": Question(
        "Can it learn when clicks come in batches of 100 lists?",
        _BASIC,
        settings=_ONCE | {"delay": 100},
    ),
    **{name: version_1.SUITE.tasks[name] for name in version_1.SUITE.real},
}
SUITE = Suite(
    version=2,
    tasks=_TASKS,
    steps=1000,
    runs=10,
    real_runs=4,
    seed=0,
    tuning_seed=1_000_003,
    is_blind=True,
)
