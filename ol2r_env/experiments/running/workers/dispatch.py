"""Handing jobs to the workers that were asked for."""

import warnings
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass

import loky
from threadpoolctl import threadpool_limits

from ol2r_env.data import Dataset
from ol2r_env.experiments.request.protocol import Job, Record
from ol2r_env.experiments.running.run import LearningRun, attempt
from ol2r_env.experiments.running.workers.local import run_in_pool
from ol2r_env.experiments.running.workers.serialization import Origin
from ol2r_env.toolkit import checks

_MAX_PROCESSES = 10_000


@dataclass(frozen=True)
class Workers:
    """Where runs are done: in `jobs` processes, or on a Dask `scheduler`."""

    jobs: int | None = None
    scheduler: str | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.jobs is not None:
            checks.size("jobs", self.jobs, 1, _MAX_PROCESSES)

    def do(
        self,
        run: LearningRun,
        jobs: list[Job],
        datasets: dict[str, Dataset],
        origins: dict[str, Origin],
    ) -> Generator[Record, None, None]:
        """Yield the record of each job as it ends. One that no worker can do is done here."""
        n_processes = self.jobs or loky.cpu_count()
        if jobs and (self.scheduler is not None or n_processes > 1):
            if self.scheduler is None:
                outcomes = run_in_pool(run, jobs, origins, n_processes)
            else:
                from ol2r_env.experiments.running.workers.cluster import run_on_cluster

                outcomes = run_on_cluster(run, jobs, datasets, origins, self.scheduler)
            jobs, reasons = [], set()
            with closing(outcomes):
                for job, outcome in outcomes:
                    if not isinstance(outcome, str):
                        yield job.identity | outcome
                        continue
                    jobs.append(job)
                    if outcome not in reasons:
                        reasons.add(outcome)
                        text = f"{outcome}, so its runs are done here, one by one"
                        warnings.warn(text, stacklevel=2)
        with threadpool_limits(1):
            for job in jobs:
                yield attempt(run, job, datasets.__getitem__)
