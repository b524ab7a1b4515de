"""Tune and run the references of the newest suite, and write the scores that ship with it.

    python benchmarks/references.py [FOLDER]

It needs the extras rl and trees, and MQ2008, OHSUMED and ClueWeb09. The runs are kept in FOLDER, so
a second call repeats only the agents whose version or grid has changed.

Each agent tries six settings, its defaults among them, as `ol2r benchmark --grid` would. No real
data is seen before the choice.
"""

import json
import sys
from pathlib import Path

import numpy as np

from ol2r_env import registry
from ol2r_env.experiments.analysis.cells import group
from ol2r_env.experiments.commands.benchmark import tuned
from ol2r_env.experiments.request.kinds import CEILING, RANDOM
from ol2r_env.experiments.request.specs import parse_specs
from ol2r_env.experiments.running.workers.dispatch import Workers
from ol2r_env.experiments.suite import definition
from ol2r_env.experiments.suite.planning import plan_benchmark, shared_protocol
from ol2r_env.experiments.suite.scorecard import scores_of
from ol2r_env.experiments.suite.versions import suite_of

SUITE = suite_of()
_DUELING = {"alpha": (0.03, 0.1, 0.3), "init": ("random", "zero")}
_RATES = {"alpha": (0.03, 0.1, 0.3, 1, 3, 10)}
GRIDS = {
    "bayes-rank": {"exploration": (0.5, 1, 2), "document_variance": (0.1, 0.3)},
    "bayes-trees": {"exploration": (0.5, 1, 2), "leaves": (7, 15)},
    "ridge": {"penalty": (1, 3, 10), "strength": (3, 8)},
    "intent-mixture": {"penalty": (1, 3, 10), "spread_penalty": (0.5, 5)},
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


def by_line(rows: dict[str, dict[str, object]]) -> str:
    """Return JSON with a line for each row and agent, which keeps the file's changes readable."""
    blocks = []
    for row, by_agent in sorted(rows.items()):
        lines = [
            f"   {json.dumps(agent)}: {json.dumps(value, separators=(',', ':'))}"
            for agent, value in sorted(by_agent.items())
        ]
        blocks.append(f"  {json.dumps(row)}: {{\n" + ",\n".join(lines) + "\n  }")
    return "{\n" + ",\n".join(blocks) + "\n }"


def main(folder: Path) -> None:
    """Write the JSON file of the newest suite."""
    workers = Workers(progress=True)
    grid = {f"{name}.{key}": values for name, own in GRIDS.items() for key, values in own.items()}
    agents, grids = tuned(
        SUITE, parse_specs("agent", list(GRIDS)), grid, folder / "tuning", workers
    )
    protocol = shared_protocol(SUITE, SUITE.seed)
    plan, run = plan_benchmark(SUITE, protocol, agents, dict.fromkeys(SUITE.tasks))
    with plan.executed(run, folder / "runs", workers) as (study, records, failures):
        if failures := [failure for failure in failures if failure.get("requested", True)]:
            sys.exit(failures[0]["traceback"])
    records = [run for run in records if run["agent"] in (*GRIDS, RANDOM, CEILING)]

    content = {
        "suite": SUITE.version,
        "steps": SUITE.steps,
        "simulator": registry.SIMULATOR_VERSION,
        "fingerprints": {name: study["datasets"][name]["fingerprint"] for name in SUITE.tasks},
        "users": study["users"],
        "agents": {
            spec.name: {
                "spec": spec.label,
                "revision": study["agents"][spec.name],
                "grid": grids[spec.name],
            }
            for spec in agents
        },
    }
    scores = {
        row: {
            agent: [[runs[n] for n in sorted(runs)] for _, runs in sorted(by_fold.items())]
            for agent, by_fold in found.items()
        }
        for row, found in scores_of(SUITE, records).items()
    }
    curves = {task: {} for task in SUITE.tasks}
    for (task, _, agent), cell in group(records, ()).items():
        means = cell.curves()
        digits = {"online": 1, "offline": 3}
        curves[task][agent] = {
            name: np.round(means[name], digits[name]).tolist() for name in digits
        }
    head = json.dumps(content, indent=1).removesuffix("\n}")
    path = Path(definition.__file__).with_name(f"version_{SUITE.version}.json")
    text = f'{head},\n "scores": {by_line(scores)},\n "curves": {by_line(curves)}\n}}\n'
    path.write_text(text, encoding="utf-8")
    print(f"Wrote {path}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "ol2r-results/references"))
