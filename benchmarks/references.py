"""Tune and run the reference agents, and write the scores that ship with the package.

    python benchmarks/references.py [FOLDER]

It needs the rl extra, and MQ2008, OHSUMED and ClueWeb09. The runs are kept in FOLDER, so a second
call repeats only the agents whose version or grid has changed.

Each agent tries six settings, its released defaults among them. Each setting gets two runs of each
generated task, on a seed that is never scored, and the one with the best mean share is chosen for
the whole suite. No real data is seen before the choice.
"""

import itertools
import json
import sys
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from ol2r_env import registry
from ol2r_env.experiments.commands.benchmark import plan_benchmark
from ol2r_env.experiments.request.kinds import CEILING, RANDOM
from ol2r_env.experiments.request.specs import Spec
from ol2r_env.experiments.running.workers.dispatch import Workers
from ol2r_env.experiments.storage import store
from ol2r_env.experiments.suite import definition
from ol2r_env.experiments.suite.run import TaskRun
from ol2r_env.experiments.suite.scorecard import Scorecard, scores_of
from ol2r_env.experiments.suite.versions import suite_of

SUITE = suite_of()
TUNING_RUNS = 2
_DUELING = {"alpha": (0.03, 0.1, 0.3), "init": ("random", "zero")}
_RATES = {"alpha": (0.03, 0.1, 0.3, 1, 3, 10)}
GRIDS = {
    "bayes-rank": {"exploration": (0.5, 1, 2), "document_variance": (0.1, 0.3)},
    "pdgd-table": _RATES,
    "pdgd": _RATES,
    "neural-pdgd": {"alpha": (0.1, 1, 3), "init": ("code", "xavier")},
    "pairrank": {"alpha": (0.003, 0.1), "regularization": (0.001, 0.01, 0.1)},
    "cascade-lin-ucb": {"c": (0, 0.03, 0.1, 0.3, 1, 3)},
    "dla": {"alpha": (0.05, 1, 3), "redeploy": (1, 100)},
    "slot-ppo": {"learning_rate": (0.01, 0.02, 0.05, 0.1, 0.2, 0.5)},
    "dqn": {"learning_rate": (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)},
    "nsgd": _DUELING,
    "mgd": _DUELING,
    "dbgd": _DUELING,
}


def settings_of(name: str) -> list[str]:
    """Return the spec of each combination in an agent's grid."""
    grid = GRIDS[name]
    combinations = itertools.product(*grid.values())
    return [Spec(name, dict(zip(grid, values, strict=True))).label for values in combinations]


def run(agents: list[str], names: list[str], seed: int, runs: int, folder: Path) -> store.Contents:
    """Do the runs that `folder` lacks, and return all that it holds."""
    plan = plan_benchmark(replace(SUITE, runs=runs), agents, names, seed)
    with plan.executed(TaskRun(plan.protocol), folder, Workers(progress=True)) as contents:
        failures = [failure for failure in contents.failures if failure.get("requested", True)]
        if failures:
            sys.exit(failures[0]["traceback"])
        return contents


def tune(folder: Path) -> dict[str, dict[str, float]]:
    """Return each setting's mean share over the generated tasks that the agent can do."""
    specs = [spec for name in GRIDS for spec in settings_of(name)]
    records = run(specs, SUITE.generated, SUITE.tuning_seed, TUNING_RUNS, folder).records
    shares = Scorecard(SUITE, scores_of(SUITE, records), specs, {}).shares

    def mean(spec: str) -> float:
        done = [task for task in SUITE.generated if (task, spec) in shares]
        return round(fmean(shares[task, spec]["share"] for task in done), 4)

    return {name: {spec: mean(spec) for spec in settings_of(name)} for name in GRIDS}


def main(folder: Path) -> None:
    """Write the JSON file of the newest suite."""
    grids = tune(folder / "tuning")
    chosen = {name: max(grid, key=grid.__getitem__) for name, grid in grids.items()}
    agents = [f"{name}={spec}" for name, spec in chosen.items()]
    study, records, _ = run(agents, list(SUITE.tasks), SUITE.seed, SUITE.runs, folder / "runs")
    kept = (*chosen, RANDOM, CEILING)
    content = {
        "suite": SUITE.version,
        "simulator": registry.SIMULATOR_VERSION,
        "fingerprints": {name: study["datasets"][name]["fingerprint"] for name in SUITE.tasks},
        "users": study["users"],
        "agents": {
            name: {"spec": spec, "revision": study["agents"][name], "grid": grids[name]}
            for name, spec in chosen.items()
        },
    }
    rows = []  # A line for each row of the scorecard and agent keeps the file's changes readable.
    for row, found in sorted(scores_of(SUITE, records).items()):
        lines = []
        for agent in (agent for agent in kept if agent in found):
            folds = [[runs[n] for n in sorted(runs)] for _, runs in sorted(found[agent].items())]
            lines.append(f"   {json.dumps(agent)}: {json.dumps(folds, separators=(',', ':'))}")
        rows.append(f"  {json.dumps(row)}: {{\n" + ",\n".join(lines) + "\n  }")
    head = json.dumps(content, indent=1).removesuffix("\n}")
    path = Path(definition.__file__).with_name(f"version_{SUITE.version}.json")
    path.write_text(head + ',\n "scores": {\n' + ",\n".join(rows) + "\n }\n}\n", encoding="utf-8")
    print(f"Wrote {path}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "ol2r-results/references"))
