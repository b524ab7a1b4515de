"""The scorecard: each agent's share on each task, the means, and the tests."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

from ol2r_env.experiments.analysis import statistics
from ol2r_env.experiments.analysis.cells import Row, group
from ol2r_env.experiments.analysis.normalized_scores import Ends, Scores, mean_share
from ol2r_env.experiments.request.kinds import CEILING, RANDOM
from ol2r_env.experiments.request.protocol import Record
from ol2r_env.experiments.storage.study_file import Study
from ol2r_env.experiments.suite.definition import UNSEEN, Suite
from ol2r_env.experiments.suite.versions import suite_of

MEAN_GENERATED, MEAN_REAL = "generated mean", "real mean"
MEANS = (MEAN_GENERATED, MEAN_REAL, MEAN_REAL + UNSEEN)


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
    """

    suite: Suite
    scores: dict[str, dict[str, Scores]]
    own: list[str]
    references: dict[str, str]
    saw_labels: frozenset[str] = frozenset()

    @classmethod
    def of(cls, study: Study, records: list[Record]) -> "Scorecard":
        """Join the runs of a results folder with the shipped scores of the same tasks."""
        suite = suite_of(study["protocol"]["suite"])
        found = _of_finished_tasks(scores_of(suite, records), study)
        ran = [name for name in study["agents"] if name not in (RANDOM, CEILING)]
        # A reference agent that was run again, as with another seed, is a reference still.
        tuned = suite.references
        rerun = {name: name for name in ran if study["specs"][name] == tuned.get(name)}
        own = [name for name in ran if name not in rerun]
        named = dict(rerun)
        for row, by_agent in suite.scores_for(study).items():
            for agent, scores in by_agent.items():
                name = f"{agent} (reference)" if agent in own else agent
                if agent in tuned:
                    named[name] = agent
                found.setdefault(row, {}).setdefault(name, scores)
        marked = frozenset(cell.agent for cell in group(records, ()).values() if cell.saw_labels)
        return cls(suite, found, own, named, marked)

    @classmethod
    def of_references(cls, suite: Suite) -> "Scorecard":
        """Return the scorecard of the shipped scores alone."""
        return cls(suite, suite.scores(), [], {name: name for name in suite.references})

    @property
    def agents(self) -> list[str]:
        """The agents that were run, and then the references, the best first."""

        def mean(agent: str) -> float:
            shares = [row["share"] for (_, name), row in self.shares.items() if name == agent]
            return fmean(shares) if shares else float("-inf")

        return [*self.own, *sorted(self.references, key=mean, reverse=True)]

    @cached_property
    def rows(self) -> dict[str, list[str]]:
        """The rows in their order, each with the tasks that it is the mean of."""
        scaled = [row for row, found in self.scores.items() if RANDOM in found and CEILING in found]
        rows = {task: [task] for task in self.suite.generated if task in scaled}
        if len(rows) == len(self.suite.generated):
            rows[MEAN_GENERATED] = self.suite.generated
        for suffix in ("", UNSEEN):
            real = [task + suffix for task in self.suite.real if task + suffix in scaled]
            rows |= {task: [task] for task in real}
            if len(real) > 1:
                rows[MEAN_REAL + suffix] = real
        return rows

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

        `p_holm` is corrected for the references of that row.
        """
        tests = []
        for row, tasks in self.rows.items():
            rivals = [name for name in self.agents if name in self.references and name != agent]
            rivals = [name for name in rivals if self._has(name, tasks) and self._has(agent, tasks)]
            gaps = [self._gaps(agent, rival, tasks) for rival in rivals]
            corrected = statistics.holm([statistics.paired_p(own) for own in gaps])
            for rival, own, p in zip(rivals, gaps, corrected.tolist(), strict=True):
                key = {"task": row, "agent": agent, "reference": rival}
                tests.append(key | {"difference": fmean(own), "p_holm": p})
        return tests

    def _has(self, agent: str, tasks: list[str]) -> bool:
        """Return whether the agent has every run that the anchors of these tasks have."""
        for task in tasks:
            own, low, high = (_keys(self.scores[task].get(x, {})) for x in (agent, RANDOM, CEILING))
            if not own == low == high:
                return False
        return True

    def _group(self, task: str) -> tuple[str, str]:
        """Return a key for `mean_share`. Generated tasks pair up, so they are drawn together."""
        return ("generated", task) if task in self.suite.generated else (task, "")

    def _ends(self, task: str) -> Ends:
        return Ends(self.scores[task][RANDOM], self.scores[task][CEILING])

    def _gaps(self, agent: str, rival: str, tasks: list[str]) -> list[float]:
        """Return the difference in share for each run, over the tasks that share its seed."""
        by_run = defaultdict(list)
        for task in tasks:
            own, other = self.scores[task][agent], self.scores[task][rival]
            span = self._ends(task).span
            for fold, run in _keys(own):
                gap = (own[fold][run] - other[fold][run]) / span
                # The two runs of a mirrored pair are one observation.
                by_run[run if task in self.suite.generated else (task, fold, run // 2)].append(gap)
        return [fmean(gaps) for gaps in by_run.values()]


def scores_of(suite: Suite, records: list[Record]) -> dict[str, dict[str, Scores]]:
    """Return the mean NDCG of each run, by row and agent."""
    found: dict[str, dict[str, Scores]] = {}
    for run in records:
        totals = {run["dataset"]: run["online"]}
        if run["dataset"] in suite.real and "unseen" in run["diagnostics"]:
            totals[run["dataset"] + UNSEEN] = run["diagnostics"]["unseen"]
        for row, total in totals.items():
            by_fold = found.setdefault(row, {}).setdefault(run["agent"], {})
            # The shipped scores have six decimals, and an equal run must come out equal.
            by_fold.setdefault(run["fold"], {})[run["run"]] = round(total / suite.steps, 6)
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
