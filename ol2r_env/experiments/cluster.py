"""Running jobs on a Dask cluster."""

import os
import threading
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import cast

from threadpoolctl import threadpool_limits

from ol2r_env.data import Dataset
from ol2r_env.experiments.local import ONE_THREAD
from ol2r_env.experiments.protocol import Job, Protocol
from ol2r_env.experiments.run import Record, attempt, failure
from ol2r_env.version import __version__

try:
    from distributed import Client, WorkerPlugin, as_completed, get_worker
except ImportError as error:
    raise ImportError(
        "a scheduler needs Dask, from the extra ol2r[cluster]: "
        'run `pip install ".[cluster]"` in the ol2r checkout'
    ) from error

# Torch's random state is global, so the threads of one worker take turns.
_one_run_at_a_time = threading.Lock()


class _Data(WorkerPlugin):
    """The scheduler hands a plugin to each worker once, also to those that join later."""

    def __init__(self, datasets: dict[str, Dataset]) -> None:
        self.datasets, self.version = datasets, __version__

    def setup(self, worker: object) -> None:
        os.environ.update(ONE_THREAD)
        threadpool_limits(1)


def run_on_cluster(
    protocol: Protocol, jobs: list[Job], datasets: dict[str, Dataset], address: str
) -> Iterator[Record]:
    """Yield each run as it ends. Dask repeats the runs of a worker that dies."""
    name = f"ol2r-{uuid.uuid4().hex}"
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        client.register_plugin(_Data(datasets), name=name)
        try:
            work = partial(_work, name, protocol)
            waiting = dict(zip(client.map(work, jobs, key=name, pure=False), jobs, strict=True))
            for future in as_completed(list(waiting), loop=client.loop):
                job = waiting.pop(future)
                try:
                    record = future.result()
                except Exception as error:
                    record = failure(job, error)
                future.release()
                yield record
        finally:
            with suppress(Exception):  # The scheduler may be gone.
                client.unregister_worker_plugin(name)


def _work(name: str, protocol: Protocol, job: Job) -> Record:
    data = cast(_Data, get_worker().plugins[name])
    if data.version != __version__:
        raise RuntimeError(f"a worker has ol2r {__version__}, but the client has {data.version}")
    with _one_run_at_a_time:
        return attempt(protocol, job, data.datasets[job.dataset])
