"""Handing jobs to the workers that were asked for."""

import warnings
from collections.abc import Generator
from contextlib import closing
from typing import Any

import loky
from threadpoolctl import threadpool_limits

from ol2r_env.data import Dataset
from ol2r_env.experiments.protocol import Job
from ol2r_env.experiments.run import Record, Run, attempt
from ol2r_env.experiments.workers.local import run_in_pool
from ol2r_env.experiments.workers.parcels import Origin


def run_jobs(
    run: Run,
    jobs: list[Job],
    datasets: dict[str, Dataset],
    origins: dict[str, Origin],
    workers: int | None,
    scheduler: str | None,
) -> Generator[Record, None, None]:
    """Yield the record of each job as it ends."""
    workers = workers or loky.cpu_count()
    if jobs and (scheduler is not None or workers > 1):
        outcomes: Any
        if scheduler is None:
            outcomes = run_in_pool(run, jobs, origins, workers)
        else:
            from ol2r_env.experiments.workers.cluster import run_on_cluster

            outcomes = run_on_cluster(run, jobs, datasets, origins, scheduler)
        jobs, reasons = [], set()
        with closing(outcomes):
            for job, outcome in outcomes:
                if not isinstance(outcome, str):
                    yield job.identity | outcome
                    continue
                jobs.append(job)
                if outcome not in reasons:
                    reasons.add(outcome)
                    warnings.warn(f"{outcome}, so its runs are done here, one by one", stacklevel=2)
    with threadpool_limits(1):
        for job in jobs:
            yield attempt(run, job, datasets[job.dataset])
