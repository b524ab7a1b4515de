"""From a request to finished runs: check it, do what is missing, and store each run as it ends."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ol2r_env.data import Dataset, Source, load_dataset
from ol2r_env.data.benchmarks.folder import Folder
from ol2r_env.env import OL2REnv
from ol2r_env.experiments import store
from ol2r_env.experiments.local import Openers, run_locally
from ol2r_env.experiments.protocol import Job, Protocol
from ol2r_env.experiments.results import Results, load_results
from ol2r_env.experiments.run import Record
from ol2r_env.experiments.specs import Spec, make_agent, make_user
from ol2r_env.toolkit import checks


class Plan:
    """The jobs for some data and some pairs of a user and an agent. Bad requests fail here."""

    def __init__(
        self,
        protocol: Protocol,
        sources: Iterable[Source],
        pairs: list[tuple[Spec, Spec]],
        folds: Iterable[int] | None,
        runs: int,
        data_dir: Folder,
    ) -> None:
        self.protocol = protocol
        self.datasets: dict[str, Dataset] = {}
        self._openers: Openers = {}
        for source in sources:
            self._add(
                partial(load_dataset, source, data_dir=data_dir, normalize=protocol.normalize)
            )
        folds = None if folds is None else list(dict.fromkeys(folds))
        if not self.datasets or folds == []:
            raise ValueError("name at least one data set and one fold")
        runs = checks.integer("runs", runs, 1)
        users = {user.label: user for user, _ in pairs}
        agents = {agent.label: agent for _, agent in pairs}
        distinct = {(user.label, agent.label): (user, agent) for user, agent in pairs}.values()

        self.jobs: list[Job] = []
        for name, data in self.datasets.items():
            _check_specs(data, users.values(), agents.values())
            for fold in folds or range(1, len(data.folds) + 1):
                data.split(fold, protocol.split)
                self.jobs += [
                    Job(name, *pair, int(fold), r) for r in range(runs) for pair in distinct
                ]
        self.study = store.describe(
            protocol,
            self.datasets,
            {label: spec.source_hash("user") for label, spec in users.items()},
            {label: spec.source_hash("agent") for label, spec in agents.items()},
        )

    def folder_name(self) -> str:
        """A name that changes with anything that could change the results."""
        request = json.dumps([self.study, [job.key for job in self.jobs]])
        digest = hashlib.sha256(request.encode()).hexdigest()[:8]
        first = re.sub(r"[^\w-]", "_", next(iter(self.datasets)))
        return f"{first}-{digest}"

    def execute(
        self, out: Path | None, workers: int | None, scheduler: str | None, progress: bool
    ) -> Results:
        if workers is not None:
            checks.integer("jobs", workers, 1)
        run = partial(self._run, workers=workers, scheduler=scheduler, progress=progress)
        if out is None:
            records: list[Record] = []
            failures = run(self.jobs, records.append)
            return Results.ordered(self.study, records, failures=failures)
        with store.extending(out, self.study) as append:
            done = set(store.read_runs(out))
            failures = run([job for job in self.jobs if job.key not in done], append)
            results = replace(load_results(out), failures=failures)
            results.write_report(out)
        return results

    def _add(self, opener: Callable[[], Dataset]) -> None:
        data = opener()
        if self.datasets.setdefault(data.name, data).fingerprint != data.fingerprint:
            raise ValueError(f"two different data sets are named {data.name}; rename one")
        self._openers[data.name] = opener

    def _run(
        self,
        jobs: list[Job],
        keep: Callable[[Record], None],
        workers: int | None,
        scheduler: str | None,
        progress: bool,
    ) -> list[Record]:
        """Pass each finished run to `keep`, and return the failed ones."""
        failures: list[Record] = []
        if not jobs:
            return failures
        records: Any = self._records(jobs, workers, scheduler)
        total = len(self.jobs)
        bar = tqdm(total=total, initial=total - len(jobs), unit="run", disable=not progress)
        with closing(records), bar:
            for record in records:
                if "error" in record:
                    failures.append(record)
                    bar.set_postfix(failed=len(failures), refresh=False)
                else:
                    keep(record)
                bar.update()
        return sorted(failures, key=store.key_of)

    def _records(
        self, jobs: list[Job], workers: int | None, scheduler: str | None
    ) -> Iterator[Record]:
        if scheduler is None:
            return run_locally(self.protocol, jobs, self._openers, workers)
        from ol2r_env.experiments.cluster import run_on_cluster

        return run_on_cluster(self.protocol, jobs, self.datasets, scheduler)


def _check_specs(data: Dataset, users: Iterable[Spec], agents: Iterable[Spec]) -> None:
    """Build each user and built-in agent once. A user's own agent may fail run by run."""
    try:
        for spec in users:
            env = OL2REnv(data, make_user(spec, data.n_grades))
        for spec in (agent for agent in agents if agent.built_in):
            make_agent(spec, env.observation_space, env.action_space, 0)
    except (TypeError, ValueError, AssertionError) as error:
        raise ValueError(f"{spec.label}: {error}") from error
