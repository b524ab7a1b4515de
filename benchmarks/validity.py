"""Hold the newest suite against real data: `python benchmarks/validity.py [FOLDER]`.

It runs the references, tuned and at their defaults, on the unseen queries of five real sets under
OL2R_DATA, with another seed than the shipped scores have. The runs are kept in FOLDER.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import stats

from ol2r_env.data.benchmarks.folder import data_folder
from ol2r_env.experiments import compare
from ol2r_env.experiments.analysis.statistics import holm
from ol2r_env.experiments.suite.scorecard import Scorecard
from ol2r_env.experiments.suite.versions import suite_of

SUITE = suite_of()
SAMPLES = ("MSLR-sample", "Yandex-sample")
DUELING = ("nsgd", "mgd", "dbgd")


def unseen_shares(folder: Path) -> dict[str, np.ndarray]:
    """Return by agent the share of each run, with a row for each data set."""
    data = [*SUITE.real, *(data_folder(None) / name for name in SAMPLES)]
    agents = {name: name for name in ("random", "lambdarank", *SUITE.references)}
    agents |= {f"tuned {name}": spec for name, spec in SUITE.references.items()}
    settings = {"scramble": True, "discount": 1, "metrics": "unseen", "eval_every": 1000}
    results = compare(
        data, agents, "navigational", runs=2, seed=1, out=folder, progress=True, **settings
    )
    scores = {
        name: np.reshape(
            [run["unseen"] for run in results.select(agent=name).records], (len(data), -1)
        )
        for name in agents
    }
    low, high = (scores[name].mean(axis=1, keepdims=True) for name in ("random", "lambdarank"))
    return {name: (own - low) / (high - low) for name, own in scores.items()}


def main(folder: Path) -> None:
    """Print the agreement of the orders, and what the tuning gained or cost."""
    shares, names = unseen_shares(folder), list(SUITE.references)
    tuned = np.array([shares[f"tuned {name}"] for name in names])
    gaps = (tuned - [shares[name] for name in names]).reshape(len(names), -1)
    p = [stats.ttest_1samp(own, 0).pvalue if own.any() else 1.0 for own in gaps]
    print("agent, unseen share when tuned, gain over its defaults, p, corrected p")
    for row in zip(names, tuned.mean(axis=(1, 2)), gaps.mean(axis=1), p, holm(p), strict=True):
        print("{:16} {:.2f} {:+.3f} {:.3f} {:.3f}".format(*row))

    card, real = Scorecard.of_references(SUITE), tuned.mean(axis=(1, 2))
    others = [name not in DUELING for name in names]
    for row in ("learning mean", "generated mean", "real mean unseen"):
        shipped = np.array([card.shares[row, name]["share"] for name in names])
        of_all = stats.spearmanr(shipped, real).statistic
        of_others = stats.spearmanr(shipped[others], real[others]).statistic
        print(f"Spearman of {row} with the five sets: {of_all:.2f}; without duels {of_others:.2f}")
    again = tuned[:, : len(SUITE.real)].mean(axis=(1, 2))
    agreement = stats.spearmanr(shipped, again).statistic
    print(f"The suite's real sets on two seeds: Spearman {agreement:.2f}")
    for order in (shipped, again):
        print(" ", ", ".join(names[i] for i in np.argsort(-order)))


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "ol2r-results/validity"))
