"""The kinds of study. Each says how it differs from `compare`, and is named after its command."""

from dataclasses import dataclass

#: The names of the two ends of the scale on each task of a benchmark.
RANDOM, CEILING = "random", "ceiling"


@dataclass(frozen=True)
class Kind:
    """What the runner, the tables and the report need to know of one kind of study.

    Attributes:
        title: The heading of its page.
        subject: What it compares, which is also the name of that column in its tables.
        scores: The built-in metrics that each run ends with.
        tracked: Further built-in metrics, of which a run keeps only the curve.
        anchors: The agents that stay in any selection, as the others are scored against them.
        has_overall: Whether its report sums up several data sets.
        has_scorecard: Whether its report is the scorecard of a suite.
        follows_paper: Whether its report has the sections of the NSGD paper.
        tunes: Whether its agents' settings were chosen from a grid.
    """

    title: str
    subject: str = "agent"
    scores: tuple[str, ...] = ("online", "offline")
    tracked: tuple[str, ...] = ()
    anchors: tuple[str, ...] = ()
    has_overall: bool = False
    has_scorecard: bool = False
    follows_paper: bool = False
    tunes: bool = False


KINDS = {
    "compare": Kind("Online learning to rank: a comparison", has_overall=True),
    "tune": Kind(
        "Online learning to rank: settings tuned on validation queries",
        has_overall=True,
        tunes=True,
    ),
    "benchmark": Kind("The ol2r benchmark", anchors=(RANDOM, CEILING), has_scorecard=True),
    "reproduce": Kind("The NSGD paper's study", tracked=("cosine",), follows_paper=True),
    "multileave": Kind(
        "Multileaving: finding the order of rankers", subject="method", scores=("error",)
    ),
}
