"""A job on its way to another process, local or in a cluster, and what is done with it there."""

import pickle
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from ol2r_env.data import Dataset, Source
from ol2r_env.experiments.request.protocol import Job, Record
from ol2r_env.experiments.request.specs import Spec
from ol2r_env.experiments.running.run import Datasets, LearningRun, failure
from ol2r_env.experiments.storage import revisions
from ol2r_env.simulation.stages import load_labels

# One thread for each run: it avoids oversubscription, and sums then round alike for any `jobs`.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# The fields of a job's record, or the reason why only the caller's process can do the job.
Outcome = Record | str


@dataclass(frozen=True)
class Origin:
    """How another process finds a data set. `labels` are all that the study reads from it."""

    source: Source
    fingerprint: str
    options: dict[str, Any] = field(default_factory=dict)
    label: Any = None
    labels: tuple[Any, ...] = (None,)

    def open(self) -> Dataset:
        """Load the data, and check that it is what the study began with."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The caller has opened the data, and was warned.
            data = load_labels(self.source, self.labels, **self.options)[self.label]
        if data.fingerprint != self.fingerprint:
            raise ValueError(f"the data of {data.name} has changed since the study began")
        return data


class Packer:
    """Pickles jobs, each with hashes of the code that this process has for it."""

    def __init__(self, run: LearningRun) -> None:
        self._run = run
        self._hashes: dict[tuple[str, str], list[str]] = {}

    def __call__(self, job: Job) -> bytes | str:
        """Return the pickle, or the reason why there is none."""
        pair = job.user.name, job.agent.name
        if pair not in self._hashes:
            self._hashes[pair] = [revisions.running_code(*one) for one in _specs(self._run, job)]
        try:
            return cloudpickle.dumps((self._run, job, self._hashes[pair]))
        except Exception as error:
            return f"{job.agent.name} with {job.user.name} cannot be sent to a worker ({error})"


def work(payload: bytes, datasets: Datasets, verified: set[str]) -> Outcome:
    """Do a pickled job, unless this process has other code for it than the caller has.

    A worker imports modules anew, so it may find other code than the run's revision stands for.
    `verified` has the hashes that have matched in this process.
    """
    try:
        run, job, hashes = pickle.loads(payload)
        for (kind, spec), expected in zip(_specs(run, job), hashes, strict=True):
            if expected not in verified and revisions.running_code(kind, spec) != expected:
                return (
                    f"a worker finds other code or values for {spec.name} than this process has, "
                    "as after editing a module without reloading it"
                )
            verified.add(expected)
        return run(job, datasets)
    except (Exception, SystemExit) as error:
        return failure(error)


def crash(detail: str) -> Record:
    """Return the failure of a run whose process has died."""
    return failure(ChildProcessError(f"{detail}: a crash, or too little memory"))


def _specs(run: LearningRun, job: Job) -> Iterator[tuple[str, Spec]]:
    yield "user", job.user
    yield "agent", job.agent
    for spec in run.protocol.own_code():
        yield "user", spec
