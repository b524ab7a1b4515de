"""A job on its way to another process, local or in a cluster, and what is done with it there."""

import pickle
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from ol2r_env.data import Dataset, Source, load_dataset
from ol2r_env.experiments import revisions
from ol2r_env.experiments.protocol import Job
from ol2r_env.experiments.run import Record, Run, failure
from ol2r_env.experiments.specs import Spec

# One thread for each run: it avoids oversubscription, and sums then round alike for any `jobs`.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# The fields of a job's record, or the reason why only the caller's process can do the job.
Outcome = Record | str


@dataclass(frozen=True)
class Origin:
    """How another process finds a data set."""

    source: Source
    fingerprint: str
    options: dict[str, Any] = field(default_factory=dict)

    def open(self) -> Dataset:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The caller has opened the data, and was warned.
            data = load_dataset(self.source, **self.options)
        if data.fingerprint != self.fingerprint:
            raise ValueError(f"the data of {data.name} has changed since the study began")
        return data


class Packer:
    """Pickles jobs, with a hash of the code that this process has for them."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._hashes: dict[tuple[str, str], str] = {}

    def __call__(self, job: Job) -> bytes | str:
        """The parcel, or the reason why there is none."""
        for kind, spec in _specs(job):
            if (kind, spec.name) not in self._hashes:
                self._hashes[kind, spec.name] = revisions.running_code(kind, spec)
        hashes = [self._hashes[kind, spec.name] for kind, spec in _specs(job)]
        try:
            return cloudpickle.dumps((self._run, job, hashes))
        except Exception as error:
            return f"{job.agent.name} with {job.user.name} cannot be sent to a worker ({error})"


def work(parcel: bytes, dataset: Callable[[str], Dataset], verified: set[str]) -> Outcome:
    """A worker imports modules anew, so it may find other code than the run's revision stands for.

    `verified` has the hashes that have matched in this process.
    """
    try:
        run, job, hashes = pickle.loads(parcel)
        for (kind, spec), expected in zip(_specs(job), hashes, strict=True):
            if expected not in verified and revisions.running_code(kind, spec) != expected:
                return (
                    f"a worker finds other code or values for {spec.name} than this process has, "
                    "as after editing a module without reloading it"
                )
            verified.add(expected)
        return run(job, dataset(job.dataset))
    except (Exception, SystemExit) as error:
        return failure(error)


def crash(detail: str) -> Record:
    return failure(ChildProcessError(f"{detail}: a crash, or too little memory"))


def _specs(job: Job) -> Iterator[tuple[str, Spec]]:
    yield from (("user", job.user), ("agent", job.agent))
