"""Scores on one scale for all data sets: the share of the way from `random` to `lambdarank`."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from ol2r_env.experiments import statistics
from ol2r_env.experiments.cells import Cell, Row, group
from ol2r_env.experiments.run import Record
from ol2r_env.experiments.study_file import Study

ANCHORS = ("random", "lambdarank")


@dataclass
class Scale:
    """Where 0 and 1 lie for one metric, on each data set under each user."""

    metric: str
    anchors: tuple[str, ...]  # The names that the results have for `ANCHORS`.
    tuned: bool = False
    floors: dict[tuple[str, str], dict[int, float]] = field(default_factory=dict)  # By fold.
    spans: dict[tuple[str, str], float] = field(default_factory=dict)
    unanchored: list[tuple[str, str]] = field(default_factory=list)
    flat: list[tuple[str, str]] = field(default_factory=list)
    thin: list[tuple[str, str]] = field(default_factory=list)

    @classmethod
    def of(cls, cells: Iterable[Cell], metric: str, study: Study) -> "Scale":
        specs, tuned = study.get("specs", {}), study["protocol"]["command"] == "tune"
        by_key = {(cell.dataset, cell.user, cell.agent): cell for cell in cells}
        names = {spec: name for name, spec in specs.items() if " (earlier " not in name}
        own = {name for name in ANCHORS if specs.get(name) == name}
        scale = cls(metric, tuple(a if a in own else names.get(a, a) for a in ANCHORS), tuned)
        for task in dict.fromkeys(key[:2] for key in by_key):
            ends = [by_key.get((*task, anchor)) for anchor in scale.anchors]
            low, high = (_fold_means(cell, metric) for cell in ends)
            if not (folds := [fold for fold in low if fold in high]):
                scale.unanchored.append(task)
            elif (span := float(np.mean([high[fold] - low[fold] for fold in folds]))) > 0:
                scale.floors[task], scale.spans[task] = {fold: low[fold] for fold in folds}, span
                scale.thin += [task] * any(cell and not cell.complete for cell in ends)
            else:
                scale.flat.append(task)
        return scale

    def problems(self) -> list[str]:
        """What has no sound scale, and what would give it one."""
        problems = []
        if self.unanchored:
            problems.append(
                "Left out for want of runs of both random and lambdarank: "
                f"{_tasks(self.unanchored)}. To add them, repeat the command that made these "
                "results with --agents random,lambdarank and the same --out."
                + " Keep the other agents, and write the grid as AGENT.SETTING=..."
                * self.tuned
            )
        if self.flat:
            problems.append(
                f"Left out of the {self.metric} share, because lambdarank does not beat random "
                f"there: {_tasks(self.flat)}. If that is chance, add runs; otherwise a linear "
                "ranker learns nothing from these features, and the data needs better ones."
            )
        if self.thin:
            problems.append(
                f"The scale rests on incomplete runs of random or lambdarank: {_tasks(self.thin)}."
            )
        return problems

    def rows(self, records: list[Record], failures: list[Record]) -> list[Row]:
        """A row for each agent but the anchors that has a run on this scale."""
        cells = group(
            *(
                [run for run in runs if run["agent"] not in self.anchors]
                for runs in (records, failures)
            )
        )
        tasks = {key[:2] for key in cells} & set(self.spans)
        by_agent = defaultdict(list)
        for cell in cells.values():
            if (cell.dataset, cell.user) in tasks:
                by_agent[cell.agent].append(cell)
        rows = []
        for agent, own in by_agent.items():
            shares = [pair for cell in own for pair in self._shares(cell)]
            if shares:
                expected = sum(cell.expected for cell in own)
                complete = len(own) == len(tasks) and len(shares) == expected
                row = {"agent": agent, "metric": self.metric, **_aggregate(shares)}
                rows.append(row | {"complete": complete})
        return rows

    def _shares(self, cell: Cell) -> list[tuple[Record, float]]:
        # Each fold has its own floor, so that a hard fold does not put its runs below random.
        floors, span = self.floors[cell.dataset, cell.user], self.spans[cell.dataset, cell.user]
        runs = [run for run in cell.runs if run["fold"] in floors]
        return [(run, (run[self.metric] - floors[run["fold"]]) / span) for run in runs]


def scales(cells: Collection[Cell], metrics: Iterable[str], study: Study) -> list[Scale]:
    return [Scale.of(cells, metric, study) for metric in metrics]


def problems(found: Iterable[Scale]) -> list[str]:
    return list(dict.fromkeys(text for scale in found for text in scale.problems()))


def _aggregate(shares: list[tuple[Record, float]]) -> Row:
    """The mean in which data sets weigh alike, as do the users of each."""
    sizes = Counter((run["dataset"], run["user"]) for run, _ in shares)
    users = Counter(dataset for dataset, _ in sizes)
    # Runs with one fold and number share a seed under all users, so they are resampled together.
    units: dict[str, dict[int, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
    for run, share in shares:
        dataset = run["dataset"]
        fold = units[dataset][run["fold"]]
        weight = 1 / (len(users) * users[dataset] * sizes[dataset, run["user"]])
        fold[run["run"]] = fold.get(run["run"], 0) + weight * share
    strata, pooled = [], []
    for folds in units.values():
        groups = [list(fold.values()) for fold in folds.values()]
        pooled.append(min(map(len, groups)) > 1)
        strata += groups if pooled[-1] else [[value for values in groups for value in values]]
    low, high = statistics.bootstrap_sum(strata)
    kind = statistics.POOLED if all(pooled) else statistics.PLAIN
    return {
        "share": float(sum(map(sum, strata))),
        "low": low,
        "high": high,
        "below_random": sum(share < -1e-9 for _, share in shares) / len(shares),
        "runs": len(shares),
        "datasets": len(users),
        "interval": statistics.NO_INTERVAL if math.isnan(low) else kind,
    }


def _fold_means(cell: Cell | None, metric: str) -> dict[int, float]:
    scores = defaultdict(list)
    for run in cell.runs if cell else ():
        scores[run["fold"]].append(run[metric])
    return {fold: float(np.mean(values)) for fold, values in scores.items()}


def _tasks(tasks: list[tuple[str, str]]) -> str:
    users = defaultdict(list)
    for dataset, user in tasks:
        users[dataset].append(user)
    return "; ".join(f"{dataset} ({', '.join(names)})" for dataset, names in users.items())
