"""From a request to finished runs: check it, do what is missing, and store each run as it ends."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ol2r_env.data import Dataset, Source, load_dataset
from ol2r_env.data.benchmarks.folder import Folder
from ol2r_env.experiments import revisions, store
from ol2r_env.experiments.protocol import Job, Protocol
from ol2r_env.experiments.run import Record, Run, has_failed
from ol2r_env.experiments.specs import Spec
from ol2r_env.experiments.study_file import Specs, describe
from ol2r_env.experiments.workers.execution import run_jobs
from ol2r_env.experiments.workers.parcels import Origin
from ol2r_env.toolkit import checks

AUTO = "auto"


class Plan:
    """The jobs for some data and some pairs of a user and an agent. Bad requests fail here.

    `loading` goes to `load_dataset`, and `on_load` sees each data set.
    """

    def __init__(
        self,
        protocol: Protocol,
        sources: Iterable[Source],
        pairs: list[tuple[Spec, Spec]],
        folds: int | Iterable[int] | None,
        runs: int,
        loading: dict[str, Any],
        on_load: Callable[[Dataset], Any] | None = None,
    ) -> None:
        self.protocol = protocol
        self.datasets: dict[str, Dataset] = {}
        self._origins: dict[str, Origin] = {}
        for source in sources:
            self._add(source, loading | {"normalize": protocol.normalize}, on_load)
        folds = None if folds is None else list(dict.fromkeys(checks.several(folds)))
        if not self.datasets or folds == []:
            raise ValueError("name at least one data set and one fold")
        runs = checks.integer("runs", runs, 1)

        wanted = []
        for name, data in self.datasets.items():
            for fold in folds or range(1, len(data.folds) + 1):
                data.split(fold, protocol.split)
                wanted.append((name, int(fold)))
        self.specs: Specs = {}
        users = self._pin("user", [user for user, _ in pairs])
        agents = self._pin("agent", [agent for _, agent in pairs])
        jobs = (
            Job(name, users[id(user)], agents[id(agent)], fold, run)
            for name, fold in wanted
            for run in range(runs)
            for user, agent in pairs
        )
        self.jobs = list({job.key: job for job in jobs}.values())
        self.study = describe(protocol, self.datasets, self.specs)

    def check(self, check: Callable[[Job, Dataset], None]) -> None:
        """Call `check` with few jobs, among which each data set meets each user and agent."""
        few = {(j.dataset, "user", j.user.name): j for j in self.jobs}
        few |= {(j.dataset, "agent", j.agent.name): j for j in self.jobs}
        for job in few.values():
            check(job, self.datasets[job.dataset])

    def folder(self, out: Folder) -> Path | None:
        """For `AUTO`, a name that changes with anything that could change the results."""
        if out != AUTO:
            return None if out is None else Path(out).expanduser()
        request = json.dumps([self.study, [job.key for job in self.jobs]])
        digest = hashlib.sha256(request.encode()).hexdigest()[:8]
        first = re.sub(r"[^\w-]", "_", next(iter(self.datasets)))
        return Path("ol2r-results", f"{first}-{digest}")

    @contextmanager
    def executed(
        self,
        run: Run,
        out: Path | None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = False,
        *,
        on_record: Callable[[Record], None] = lambda record: None,
        is_done: Callable[[Record], bool] = lambda record: True,
    ) -> Iterator[store.Contents]:
        """Do the jobs that `out` lacks, and give all that it holds while it is still locked.

        `on_record` sees each run that succeeds. A stored run is repeated unless it `is_done`.
        A failure that other jobs than these left in the folder has `requested=False`.
        """
        if workers is not None:
            checks.integer("jobs", workers, 1)
        where = workers, scheduler, progress
        if out is None:
            ended: list[Record] = []
            self._run(run, self.jobs, ended.append, on_record, *where)
            records = [record for record in ended if not has_failed(record)]
            yield store.contents(self.study, records, list(filter(has_failed, ended)))
            return
        with store.extending(out, self.study, self.specs) as append:
            done = {store.key_of(record) for record in store.read(out)[1] if is_done(record)}
            missing = [job for job in self.jobs if job.key not in done]
            self._run(run, missing, append, on_record, *where)
            study, records, failures = store.read(out)
            keys = {job.key for job in missing}
            others = {"requested": False}
            yield study, records, [x if store.key_of(x) in keys else x | others for x in failures]

    def _add(
        self, source: Source, options: dict[str, Any], on_load: Callable[[Dataset], Any] | None
    ) -> None:
        data = load_dataset(source, **options)
        if data.name in self.datasets:
            if self.datasets[data.name].fingerprint != data.fingerprint:
                raise ValueError(f"two different data sets are named {data.name}; rename one")
            return
        if isinstance(source, os.PathLike) or (isinstance(source, str) and os.sep in source):
            source = os.path.abspath(os.path.expanduser(source))  # A worker may start elsewhere.
        self.datasets[data.name] = data
        self._origins[data.name] = Origin(source, data.fingerprint, options)
        if on_load:
            on_load(data)

    def _pin(self, kind: str, specs: list[Spec]) -> dict[int, Spec]:
        """Each spec with its revision and final name, by the id of the one that was asked for."""
        asked = {id(spec): spec for spec in specs}
        pinned = revisions.pin(kind, list(asked.values()))
        self.specs[kind] = {spec.name: spec for spec in pinned}
        return dict(zip(asked, pinned, strict=True))

    def _run(
        self,
        run: Run,
        jobs: list[Job],
        keep: Callable[[Record], None],
        on_record: Callable[[Record], None],
        workers: int | None,
        scheduler: str | None,
        progress: bool,
    ) -> None:
        records = run_jobs(run, jobs, self.datasets, self._origins, workers, scheduler)
        total, failed = len(self.jobs), 0
        hidden = not (progress and jobs)
        bar = tqdm(total=total, initial=total - len(jobs), unit="run", disable=hidden)
        try:
            with closing(records), bar:
                for record in records:
                    keep(record)
                    if has_failed(record):
                        bar.set_postfix(failed=(failed := failed + 1), refresh=False)
                    else:
                        on_record(record)
                    bar.update()
        finally:
            for kind, specs in self.specs.items():
                for spec in specs.values():
                    revisions.note_drift(kind, spec)
