"""Results with scores that are set by hand, so that every number in a report is known."""

import csv
import json

from ol2r_env.experiments import Results
from ol2r_env.experiments.request.protocol import Protocol

GRID = [(fold, run) for fold in (1, 2) for run in (0, 1)]


def runs(agent, offline, user="perfect", dataset="A", keys=GRID, **fields):
    """`offline` is a score for each key, or one for all. The online score is 100 times that."""
    scores = offline if isinstance(offline, list) else [offline] * len(keys)
    return [
        {
            "dataset": dataset,
            "user": user,
            "agent": agent,
            "fold": fold,
            "run": run,
            "online": 100 * score,
            "offline": score,
            "seed": 10 * fold + run,
            "supervised": agent == "lambdarank",
            "diagnostics": {},
            "curves": {"online": [0, 50 * score, 100 * score], "offline": [0.1, score / 2, score]},
            **fields,
        }
        for (fold, run), score in zip(keys, scores, strict=True)
    ]


def failed(agent, keys=GRID, user="perfect", dataset="A", error="RuntimeError: <b>boom"):
    key = {"dataset": dataset, "user": user, "agent": agent}
    return [key | {"fold": f, "run": r, "error": error, "traceback": "Traceback"} for f, r in keys]


def results_of(*groups, protocol=(), **study):
    every = [run for group in groups for run in group]
    facts = {"fingerprint": "0", "queries": 9, "rows": 90, "features": 2, "generated": False}
    study = {
        "format": 1,
        "protocol": Protocol(**{"command": "compare", "steps": 20, **dict(protocol)}).stored(),
        "datasets": {run["dataset"]: dict(facts) for run in every},
        "users": {run["user"]: None for run in every},
        "agents": {run["agent"]: None for run in every},
        "versions": [{"ol2r": "0.1.0"}],
        **study,
    }
    records = [run for run in every if "error" not in run]
    return Results.ordered(study, records, failures=[run for run in every if "error" in run])


def store(results, folder):
    """A folder in the released format."""
    folder.mkdir(exist_ok=True)
    (folder / "study.json").write_text(json.dumps(results.study))
    (folder / "runs.jsonl").write_text("".join(json.dumps(run) + "\n" for run in results.records))
    return folder


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
