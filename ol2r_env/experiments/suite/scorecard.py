"""The scorecard: each agent's share on each task, the means, and the tests."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

import numpy as np

from ol2r_env.experiments.analysis import statistics
from ol2r_env.experiments.analysis.cells import Row, group
from ol2r_env.experiments.analysis.normalized_scores import Ends, Scores, mean_share
from ol2r_env.experiments.request.kinds import CEILING, RANDOM
from ol2r_env.experiments.request.protocol import Record
from ol2r_env.experiments.storage.study_file import Study
from ol2r_env.experiments.suite.definition import UNSEEN, Suite, reference_name
from ol2r_env.experiments.suite.versions import suite_of_study

MEAN_GENERATED, MEAN_REAL = "generated mean", "real mean"
_SIGNIFICANT = 0.05


@dataclass(frozen=True)
class Scorecard:
    """The scores of a benchmark.

    Attributes:
        suite: The version of the suite that was run.
        scores: By row and agent, the mean NDCG of each run. An agent that lacks a run of a task
            has no entry there.
        own: The agents that were run.
        references: The reference agents, as named here, with their names in the registry.
        saw_labels: The agents that were supervised or read labels. None is shown as the best.
        baseline: The one agent to test against, in place of all the references.
    """

    suite: Suite
    scores: dict[str, dict[str, Scores]]
    own: list[str]
    references: dict[str, str]
    saw_labels: frozenset[str] = frozenset()
    baseline: str | None = None

    @classmethod
    def of(cls, study: Study, records: list[Record]) -> "Scorecard":
        """Join the runs of a results folder with the shipped scores of the same tasks."""
        suite = suite_of_study(study)
        found = _of_finished_tasks(scores_of(suite, records), study)
        # A reference agent that was run, as with another seed or task, is a reference still.
        named = {
            name: agent
            for agent, spec in suite.references.items()
            for name in (agent, reference_name(agent, [agent]))
            if study["specs"].get(name) == spec
        }
        own = [name for name in study["agents"] if name not in (RANDOM, CEILING, *named)]
        for row, by_agent in suite.scores_for(study).items():
            for agent, scores in by_agent.items():
                name = reference_name(agent, own)
                if agent in suite.references:
                    named[name] = agent
                found.setdefault(row, {}).setdefault(name, scores)
        marked = frozenset(cell.agent for cell in group(records, ()).values() if cell.saw_labels)
        return cls(suite, found, own, named, marked)

    @classmethod
    def of_references(cls, suite: Suite) -> "Scorecard":
        """Return the scorecard of the shipped scores alone."""
        return cls(suite, suite.scores(), [], {name: name for name in suite.references})

    @cached_property
    def agents(self) -> list[str]:
        """The agents that were run, and then the references, the best first."""
        means = self.means_so_far() if self.suite.abilities else {}

        def mean(agent: str) -> float:
            shares = [row["share"] for (_, name), row in self.shares.items() if name == agent]
            return means.get(agent, fmean(shares) if shares else float("-inf"))

        return [*self.own, *sorted(self.references, key=mean, reverse=True)]

    def means_so_far(self) -> dict[str, float]:
        """Return each agent's overall score, over those of its tasks on which it has a share."""
        means = {}
        for agent in (*self.own, *self.references):
            done = [task for task in self.suite.counted if (task, agent) in self.shares]
            if done:
                shares = [self.shares[task, agent]["share"] for task in done]
                means[agent] = float(np.dot(shares, self._weights(done)))
        return means

    @cached_property
    def rows(self) -> dict[str, list[str]]:
        """The rows in their order, each with the tasks that it is the mean of."""
        suite = self.suite
        scaled = {row for row, found in self.scores.items() if RANDOM in found and CEILING in found}
        scaled = {row for row in scaled if self._ends(row).span > 0}
        means = {MEAN_GENERATED: suite.counted}
        means |= {f"{ability} mean": tasks for ability, tasks in suite.abilities.items()}
        means = {row: tasks for row, tasks in means.items() if scaled.issuperset(tasks)}
        rows = {task: [task] for task in suite.generated if task in scaled}
        rows = means | rows if suite.abilities else rows | means
        for suffix in ("", UNSEEN):
            real = [task + suffix for task in suite.real if task + suffix in scaled]
            rows |= {task: [task] for task in real}
            if len(real) > 1:
                rows[MEAN_REAL + suffix] = real
        own = [task + suffix for suffix in ("", UNSEEN) for task in suite.own]
        return rows | {task: [task] for task in own if task in scaled}

    @property
    def means(self) -> list[str]:
        """The rows that are means of others."""
        return [row for row, tasks in self.rows.items() if tasks != [row]]

    @cached_property
    def shares(self) -> dict[tuple[str, str], Row]:
        """The `share`, `low` and `high` of each row and agent. A mean needs all its tasks."""
        shares = {}
        for row, tasks in self.rows.items():
            for agent in (*self.own, *self.references):
                if self._has(agent, tasks):
                    scores = {self._group(task): self.scores[task][agent] for task in tasks}
                    found = mean_share(
                        scores, {self._group(task): self._ends(task) for task in tasks}
                    )
                    shares[row, agent] = {name: found[name] for name in ("share", "low", "high")}
        return shares

    def table(self) -> list[Row]:
        """Return the rows of `scorecard.csv`."""
        keys = [(row, agent) for row in self.rows for agent in self.agents]
        return [
            {"task": key[0], "agent": key[1], **self.shares[key]}
            for key in keys
            if key in self.shares
        ]

    def tests(self, agent: str) -> list[Row]:
        """Return a paired t-test against each reference, on each row that both have a score in.

        `p_holm` is corrected for the references of that row. A `baseline` takes their place.
        """
        rivals = (
            [self.baseline] if self.baseline else [x for x in self.agents if x in self.references]
        )
        return [test for row in self.rows for test in self._tests(row, agent, rivals)]

    def leaders(self, row: str, agents: Iterable[str]) -> list[str]:
        """Return the best of `agents` in a row, and then those that no test tells from it."""
        scored = [x for x in agents if (row, x) in self.shares and x not in self.saw_labels]
        scored.sort(key=lambda agent: -self.shares[row, agent]["share"])
        tests = self._tests(row, scored[0], scored) if scored else []
        return scored[:1] + [test["reference"] for test in tests if not test["is_clear"]]

    def _tests(self, row: str, agent: str, rivals: list[str]) -> list[Row]:
        if (row, agent) not in self.shares:
            return []
        rivals = [name for name in rivals if name != agent and (row, name) in self.shares]
        gaps = [self._gaps(agent, rival, self.rows[row]) for rival in rivals]
        corrected = statistics.holm([statistics.paired_p(own) for own in gaps])
        return [
            {"task": row, "agent": agent, "reference": rival, "difference": fmean(own)}
            | {"p_holm": p, "is_clear": p < _SIGNIFICANT}
            for rival, own, p in zip(rivals, gaps, corrected.tolist(), strict=True)
        ]

    def _has(self, agent: str, tasks: list[str]) -> bool:
        """Return whether the agent has every run that the anchors of these tasks have."""
        for task in tasks:
            own, low, high = (_keys(self.scores[task].get(x, {})) for x in (agent, RANDOM, CEILING))
            if not own == low == high:
                return False
        return True

    def _group(self, task: str) -> tuple[str, str]:
        """Return a key for `mean_share`, which weighs abilities alike, and the tasks of each."""
        if task in self.suite.generated:
            return self.suite.tasks[task].ability or "generated", task
        return task, ""

    def _weights(self, tasks: list[str]) -> list[float]:
        """Return the weight of each task in their mean."""
        groups = [self._group(task)[0] for task in tasks]
        return [1 / (len(set(groups)) * groups.count(name)) for name in groups]

    def _ends(self, task: str) -> Ends:
        return Ends(self.scores[task][RANDOM], self.scores[task][CEILING])

    def _gaps(self, agent: str, rival: str, tasks: list[str]) -> list[float]:
        """Return the difference in share for each run, over the tasks that share its number."""
        by_run = defaultdict(list)
        for task, weight in zip(tasks, self._weights(tasks), strict=True):
            own, other = self.scores[task][agent], self.scores[task][rival]
            span, is_generated = self._ends(task).span, task in self.suite.generated
            # On real data, the two runs of a mirrored pair are one observation.
            paired = 2 if task.removesuffix(UNSEEN) in self.suite.real else 1
            for fold, run in _keys(own):
                gap = (own[fold][run] - other[fold][run]) / span
                by_run[run if is_generated else (task, fold, run // paired)].append((gap, weight))
        return [sum(x * w for x, w in own) / sum(w for _, w in own) for own in by_run.values()]


def scores_of(suite: Suite, records: list[Record]) -> dict[str, dict[str, Scores]]:
    """Return the mean NDCG of each run, by row and agent."""
    found: dict[str, dict[str, Scores]] = {}
    for run in records:
        task, unseen = run["dataset"], run.get("unseen", run["diagnostics"].get("unseen"))
        totals = {task: unseen if suite.tasks[task].on_unseen else run["online"]}
        if unseen is not None and task not in suite.generated:
            totals[task + UNSEEN] = unseen
        for row, total in totals.items():
            by_fold = found.setdefault(row, {}).setdefault(run["agent"], {})
            # The shipped scores have six decimals, and an equal run must come out equal.
            by_fold.setdefault(run["fold"], {})[run["run"]] = round(total / suite.steps_of(task), 6)
    return found


def _of_finished_tasks(
    found: dict[str, dict[str, Scores]], study: Study
) -> dict[str, dict[str, Scores]]:
    """Leave out an agent's scores on each task of which it lacks runs, as after an interruption."""
    kept = {}
    for row, by_agent in found.items():
        needed = study["datasets"][row.removesuffix(UNSEEN)].get("runs", 0)
        kept[row] = {agent: own for agent, own in by_agent.items() if len(_keys(own)) >= needed}
    return kept


def _keys(scores: Scores) -> set[tuple[int, int]]:
    return {(fold, run) for fold, runs in scores.items() for run in runs}
