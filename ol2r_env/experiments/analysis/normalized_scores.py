"""Scores on one scale for all data sets: the share of the way from `random` to `lambdarank`."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from statistics import fmean

from ol2r_env.experiments.analysis import statistics
from ol2r_env.experiments.analysis.cells import Cell, Row, group
from ol2r_env.experiments.request.kinds import KINDS
from ol2r_env.experiments.request.metrics import Metric
from ol2r_env.experiments.request.protocol import Record
from ol2r_env.experiments.storage.study_file import Study, earlier_names

#: The agents at the two ends of the scale.
ANCHORS = ("random", "lambdarank")

Task = tuple[str, str]  # A data set and a user.
Scores = dict[int, dict[int, float]]  # By fold and run.


@dataclass(frozen=True)
class Ends:
    """The scores of the two anchors on one task, on the folds that both have."""

    low: Scores
    high: Scores

    def floor(self, fold: int) -> float:
        """Return the score of random on one fold. Each fold has its own, as some are harder."""
        return fmean(self.low[fold].values())

    def gap(self, fold: int) -> float:
        """Return the distance between the anchors on one fold."""
        return fmean(self.high[fold].values()) - self.floor(fold)

    @property
    def span(self) -> float:
        """The mean distance between the anchors."""
        return fmean(map(self.gap, self.low))


@dataclass
class Scale:
    """Where 0 and 1 lie for one metric, on each data set under each user."""

    metric: str
    anchors: tuple[str, ...]  # The names that the results have for `ANCHORS`.
    tuned: bool = False
    ends: dict[Task, Ends] = field(default_factory=dict)
    without_anchors: list[Task] = field(default_factory=list)
    without_gap: list[Task] = field(default_factory=list)
    incomplete: list[Task] = field(default_factory=list)

    @classmethod
    def of(cls, cells: Iterable[Cell], metric: Metric, study: Study) -> "Scale":
        """Find the scale from the runs of the two anchors among `cells`."""
        by_key = {(cell.dataset, cell.user, cell.agent): cell for cell in cells}
        scale = cls(metric.name, _anchor_names(study), KINDS[study["protocol"]["command"]].tunes)
        for task in dict.fromkeys(key[:2] for key in by_key):
            anchors = [by_key.get((*task, anchor)) for anchor in scale.anchors]
            low, high = (_scores(cell.runs if cell else [], metric.name) for cell in anchors)
            folds = [fold for fold in low if fold in high]
            ends = Ends({fold: low[fold] for fold in folds}, {fold: high[fold] for fold in folds})
            if not folds:
                scale.without_anchors.append(task)
            elif metric.sign * ends.span <= 0:
                scale.without_gap.append(task)
            else:
                scale.ends[task] = ends
                if any(cell and not cell.complete for cell in anchors):
                    scale.incomplete.append(task)
        return scale

    def problems(self) -> list[str]:
        """Return notes on the tasks whose scale is missing or unsound, and how to mend that."""
        problems = []
        if self.without_anchors:
            text = (
                "Left out for want of runs of both random and lambdarank: "
                f"{_listed(self.without_anchors)}. To add them, repeat the command that made these "
                "results with --agents random,lambdarank and the same --out."
            )
            if self.tuned:
                text += " Keep the other agents, and write the grid as AGENT.SETTING=..."
            problems.append(text)
        if self.without_gap:
            problems.append(
                f"Left out of the {self.metric} share, because lambdarank does not beat random "
                f"there: {_listed(self.without_gap)}. If that is chance, add runs; otherwise a "
                "linear ranker learns nothing from these features, and the data needs better ones."
            )
        if self.incomplete:
            problems.append(
                "The scale rests on incomplete runs of random or lambdarank: "
                f"{_listed(self.incomplete)}."
            )
        return problems

    def rows(self, records: list[Record], failures: list[Record]) -> list[Row]:
        """Return a row for each agent, other than the anchors, that has a run on this scale."""
        cells = group(
            [run for run in records if run["agent"] not in self.anchors],
            [run for run in failures if run["agent"] not in self.anchors],
        )
        tasks = {key[:2] for key in cells} & set(self.ends)
        by_agent = defaultdict(list)
        for cell in cells.values():
            if (cell.dataset, cell.user) in tasks:
                by_agent[cell.agent].append(cell)
        rows = []
        for agent, own in by_agent.items():
            scores = {(cell.dataset, cell.user): self._scores_on_scale(cell) for cell in own}
            scores = {task: by_fold for task, by_fold in scores.items() if by_fold}
            if scores:
                row = {"agent": agent, "metric": self.metric, **mean_share(scores, self.ends)}
                expected = sum(cell.expected for cell in own)
                rows.append(row | {"complete": len(own) == len(tasks) and row["runs"] == expected})
        return rows

    def _scores_on_scale(self, cell: Cell) -> Scores:
        folds = self.ends[cell.dataset, cell.user].low
        return _scores([run for run in cell.runs if run["fold"] in folds], self.metric)


def scales(cells: Collection[Cell], metrics: Iterable[Metric], study: Study) -> list[Scale]:
    """Return the scale of each metric."""
    return [Scale.of(cells, metric, study) for metric in metrics]


def problems(found: Iterable[Scale]) -> list[str]:
    """Return the problems of several scales, each once."""
    return list(dict.fromkeys(text for scale in found for text in scale.problems()))


def mean_share(scores: dict[Task, Scores], ends: dict[Task, Ends]) -> Row:
    """Return one agent's mean share, in which data sets weigh alike, as do the users of each.

    The runs with one fold and number share a seed, whoever the agent and the user are. They form
    one unit of the bootstrap, whose value is what they add to the error of the mean share, to first
    order. So the anchors are resampled with the same draws as the agent.
    """
    n_users = Counter(dataset for dataset, _ in scores)
    total, all_shares, strata, kinds = 0.0, [], [], set()
    for dataset in n_users:
        tasks = [task for task in scores if task[0] == dataset]
        within_folds = all(len(runs) > 1 for task in tasks for runs in scores[task].values())
        weight = 1 / (len(n_users) * n_users[dataset])
        errors: Scores = defaultdict(lambda: defaultdict(float))
        for task in tasks:
            span = ends[task].span
            shares = [
                (score - ends[task].floor(fold)) / span
                for fold, runs in scores[task].items()
                for score in runs.values()
            ]
            all_shares += shares
            total += weight * fmean(shares)
            errors_of = _errors_within_folds if within_folds else _errors_across_folds
            for fold, run, error in errors_of(scores[task], ends[task], fmean(shares)):
                errors[fold][run] += weight * error / span
        groups = [list(runs.values()) for runs in errors.values()]
        strata.append(groups if within_folds else [[error for group in groups for error in group]])
        kinds.add(statistics.POOLED if within_folds else statistics.PLAIN)
    below, above = statistics.bootstrap_error(*strata)
    kind = statistics.PLAIN if statistics.PLAIN in kinds else statistics.POOLED
    return {
        "share": total,
        "low": total + below,
        "high": total + above,
        "below_random": fmean(share < -1e-9 for share in all_shares),
        "runs": len(all_shares),
        "datasets": len(n_users),
        "interval": statistics.NO_INTERVAL if math.isnan(below) else kind,
    }


def _errors_within_folds(own: Scores, ends: Ends, share: float) -> list[tuple[int, int, float]]:
    """Weigh each run's distance from its fold's mean by how much that mean moves the share."""
    n_runs, errors = sum(map(len, own.values())), []
    for fold in ends.low:
        of_agent = len(own.get(fold, ())) / n_runs
        of_span = share / len(ends.low)
        parts = (own, of_agent), (ends.low, of_span - of_agent), (ends.high, -of_span)
        for scores, weight in parts:
            runs = scores.get(fold, {})
            if len(runs) > 1:
                mean = fmean(runs.values())
                errors += [(fold, run, weight * (x - mean) / len(runs)) for run, x in runs.items()]
    return errors


def _errors_across_folds(own: Scores, ends: Ends, share: float) -> list[tuple[int, int, float]]:
    """Give each run's distance from where the mean share would put it on its fold."""
    n_runs = sum(map(len, own.values()))
    return [
        (fold, run, (score - ends.floor(fold) - share * ends.gap(fold)) / n_runs)
        for fold, runs in own.items()
        for run, score in runs.items()
    ]


def _anchor_names(study: Study) -> tuple[str, ...]:
    specs, earlier = study.get("specs", {}), earlier_names(study, "agent")
    names = {spec: name for name, spec in specs.items() if name not in earlier}
    names |= {anchor: anchor for anchor in ANCHORS if specs.get(anchor) == anchor}
    return tuple(names.get(anchor, anchor) for anchor in ANCHORS)


def _scores(runs: Iterable[Record], metric: str) -> Scores:
    scores: Scores = {}
    for run in runs:
        scores.setdefault(run["fold"], {})[run["run"]] = run[metric]
    return scores


def _listed(tasks: list[Task]) -> str:
    users = defaultdict(list)
    for dataset, user in tasks:
        users[dataset].append(user)
    return "; ".join(f"{dataset} ({', '.join(names)})" for dataset, names in users.items())
