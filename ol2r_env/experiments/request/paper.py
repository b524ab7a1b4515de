"""The NSGD paper (Wang et al., SIGIR 2018): what it used, what it reported, and its studies."""

from dataclasses import dataclass

DATASETS = ("MQ2007", "MQ2008", "TD2003", "NP2003", "HP2003")
USERS = ("perfect", "navigational", "informational")
AGENTS = ("nsgd", "dbgd", "cps", "dp-dbgd", "mgd")

# Its Tables 2 and 3: the mean scores after 1,000 queries, in the order of AGENTS.
_MEANS = {
    "online": {
        ("MQ2007", "perfect"): (68.639, 61.931, 59.936, 58.995, 59.765),
        ("MQ2008", "perfect"): (88.811, 81.327, 77.694, 76.192, 77.543),
        ("HP2003", "perfect"): (113.890, 110.012, 109.279, 92.422, 101.675),
        ("NP2003", "perfect"): (115.145, 101.004, 98.774, 79.636, 104.677),
        ("TD2003", "perfect"): (42.402, 39.856, 38.054, 34.289, 38.380),
        ("MQ2007", "navigational"): (66.635, 57.989, 59.669, 57.301, 57.884),
        ("MQ2008", "navigational"): (84.091, 76.411, 75.603, 74.984, 75.001),
        ("HP2003", "navigational"): (109.783, 95.775, 95.925, 88.773, 82.244),
        ("NP2003", "navigational"): (109.433, 84.699, 88.240, 74.521, 100.581),
        ("TD2003", "navigational"): (41.274, 33.954, 35.857, 31.468, 36.092),
        ("MQ2007", "informational"): (67.312, 55.427, 57.094, 55.619, 55.338),
        ("MQ2008", "informational"): (84.053, 73.941, 74.825, 72.392, 72.757),
        ("HP2003", "informational"): (108.592, 59.376, 56.004, 66.295, 75.314),
        ("NP2003", "informational"): (108.624, 56.996, 54.615, 62.067, 74.497),
        ("TD2003", "informational"): (39.386, 23.021, 23.826, 24.948, 28.482),
    },
    "offline": {
        ("MQ2007", "perfect"): (0.411, 0.369, 0.383, 0.361, 0.408),
        ("MQ2008", "perfect"): (0.488, 0.465, 0.474, 0.461, 0.487),
        ("HP2003", "perfect"): (0.752, 0.760, 0.764, 0.762, 0.771),
        ("NP2003", "perfect"): (0.714, 0.704, 0.702, 0.682, 0.712),
        ("TD2003", "perfect"): (0.289, 0.267, 0.296, 0.286, 0.308),
        ("MQ2007", "navigational"): (0.398, 0.359, 0.365, 0.339, 0.393),
        ("MQ2008", "navigational"): (0.478, 0.459, 0.456, 0.445, 0.477),
        ("HP2003", "navigational"): (0.744, 0.728, 0.734, 0.752, 0.707),
        ("NP2003", "navigational"): (0.710, 0.709, 0.661, 0.675, 0.707),
        ("TD2003", "navigational"): (0.274, 0.276, 0.285, 0.269, 0.303),
        ("MQ2007", "informational"): (0.383, 0.319, 0.325, 0.325, 0.355),
        ("MQ2008", "informational"): (0.472, 0.425, 0.434, 0.422, 0.450),
        ("HP2003", "informational"): (0.713, 0.500, 0.463, 0.669, 0.736),
        ("NP2003", "informational"): (0.707, 0.526, 0.443, 0.657, 0.660),
        ("TD2003", "informational"): (0.251, 0.174, 0.178, 0.219, 0.271),
    },
}


def published(metric: str, dataset: str, user: str, agent: str) -> float | None:
    """Return the mean score that the paper gives, if it has one."""
    means = _MEANS[metric].get((dataset, user))
    return means[AGENTS.index(agent)] if means and agent in AGENTS else None


_HARDEST = ("informational",)


@dataclass(frozen=True)
class Study:
    """One experiment of `ol2r reproduce`: which agents it runs, under which users."""

    title: str
    text: str
    agents: tuple[str, ...]  # As `Spec.label` spells them.
    users: tuple[str, ...] = USERS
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
    return Study(f"Sweep over {setting}", text, agents, USERS, "nsgd", setting, values)


STUDIES = {
    "main": Study(
        "NSGD and the paper's four baselines",
        "All agents start from a random unit vector, with alpha = 0.1 and delta = 1.",
        AGENTS,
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
