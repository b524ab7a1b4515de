"""The experiments of `ol2r reproduce`: which agents each runs, under which users."""

from dataclasses import dataclass

from ol2r_env.experiments import paper

_HARDEST = ("informational",)


@dataclass(frozen=True)
class Study:
    title: str
    text: str
    agents: tuple[str, ...]  # As `Spec.label` spells them.
    users: tuple[str, ...] = paper.USERS
    baseline: str = "mgd"
    # A sweep's setting, and its value for each agent.
    setting: str | None = None
    values: tuple[float, ...] = ()

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return [(user, agent) for user in self.users for agent in self.agents]


def _sweep(setting: str, meaning: str, default: float, values: tuple[float, ...]) -> Study:
    agents = tuple("nsgd" if v == default else f"nsgd({setting}={v})" for v in values)
    text = f"NSGD as {meaning} varies; the default is {default}."
    return Study(f"Sweep over {setting}", text, agents, paper.USERS, "nsgd", setting, values)


STUDIES = {
    "main": Study(
        "NSGD and the paper's four baselines",
        "All agents start from a random unit vector, with alpha = 0.1 and delta = 1.",
        paper.AGENTS,
    ),
    "cosine": Study(
        "Similarity to the supervised weights",
        "The cosine between an agent's weights and those of a linear LambdaRank that is trained on "
        "the labels of the same fold.",
        ("nsgd", "mgd", "dbgd", "lambdarank"),
        _HARDEST,
    ),
    "selection": Study(
        "Null-space against uniform candidates",
        "Of four candidates, some come from the null space, preselected, and the others from the "
        "whole unit sphere. A kind's win rate is the share of its candidates that became the step.",
        tuple(f"nsgd-mixed(uniform={count})" for count in range(5)),
        _HARDEST,
        "nsgd-mixed(uniform=4)",
        "null-space candidates",
        (4, 3, 2, 1, 0),
    ),
    "ablation": Study(
        "Ablation",
        "NSGD, then without its tie break, then without preselection too, then MGD.",
        ("nsgd", "nsgd(tie_break=False)", "nsgd(preselection=False,tie_break=False)", "mgd"),
        _HARDEST,
    ),
    "mgd9": Study(
        "MGD with nine candidates",
        "The number of candidates that MGD's authors found best.",
        ("nsgd", "mgd(m=9)", "mgd"),
        baseline="mgd(m=9)",
    ),
    "sweep-m": _sweep("m", "the number of candidates", 4, tuple(range(1, 11))),
    "sweep-alpha": _sweep(
        "alpha", "the learning rate", 0.1, (0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
    ),
    "sweep-kg": _sweep("k_g", "the number of directions avoided", 25, tuple(range(5, 41, 5))),
    "sweep-kh": _sweep("k_h", "the number of tie-break queries", 10, (0, 5, 10, 20, 30, 40)),
    "signs": Study(
        "NSGD with random signs",
        "Not in the paper. Basis vectors lie close to the positive feature axes, and most LETOR "
        "features rise with relevance. Random signs remove that prior.",
        ("nsgd", "nsgd(random_signs=True)", "mgd"),
    ),
    "own-settings": Study(
        "The baselines at their own papers' settings",
        "Not in the paper. DP-DBGD runs at DBGD's settings, which may not be its own.",
        (
            "nsgd",
            "dbgd(alpha=0.01,init=zero)",
            "cps(alpha=0.01,init=zero)",
            "dp-dbgd(alpha=0.01,init=zero)",
            "mgd(alpha=0.03,init=zero)",
        ),
        baseline="nsgd",
    ),
}
