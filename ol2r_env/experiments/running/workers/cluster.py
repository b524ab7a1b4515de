"""Running jobs on a Dask cluster.

Each worker is handed one job at a time. Dask would blame a worker's death on all that it had
queued there, and could not tell a worker that has the data from one that needs it.
"""

import asyncio
import queue
import threading
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Generator
from concurrent.futures import CancelledError, wait
from contextlib import suppress
from functools import partial
from typing import Any

from ol2r_env.data import Dataset
from ol2r_env.experiments.request.protocol import Job, Key
from ol2r_env.experiments.running.run import LearningRun
from ol2r_env.experiments.running.workers.serialization import Origin, Outcome, Packer, crash
from ol2r_env.version import __version__

try:
    from distributed import Client, Future, KilledWorker

    from ol2r_env.experiments.running.workers import cluster_worker
    from ol2r_env.experiments.running.workers.cluster_data import Shipment
except ImportError as error:
    raise ImportError(
        "a scheduler needs Dask, from the extra ol2r[cluster]: "
        'run `pip install ".[cluster]"` in the ol2r checkout'
    ) from error

_DEATHS = 2  # A run fails once this many workers have died in it. One may be the machine's fault.
_POLL_SECONDS = 0.25
_PATIENCE_SECONDS = 30


class _WorkerLostError(Exception):
    """The worker has left the cluster, or the study has stopped."""


def run_on_cluster(
    run: LearningRun,
    jobs: list[Job],
    datasets: dict[str, Dataset],
    origins: dict[str, Origin],
    address: str,
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each run as it ends. Workers may come and go."""
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    shipments = {name: Shipment(name, data, origins[name]) for name, data in datasets.items()}
    dispatcher = _Dispatcher(client, address, Packer(run), jobs, shipments)
    try:
        for _ in jobs:
            yield dispatcher.next_outcome()
    finally:
        dispatcher.stopped.set()
        with suppress(Exception):  # The scheduler may be gone.
            client.close(timeout=5)


class _Dispatcher:
    """Keeps a thread for each worker, which feeds it from the jobs that wait."""

    def __init__(
        self,
        client: Client,
        address: str,
        pack: Packer,
        jobs: list[Job],
        shipments: dict[str, Shipment],
    ) -> None:
        self._client, self._address, self._pack, self._shipments = client, address, pack, shipments
        self._waiting = deque(jobs)
        self._ended: queue.Queue[tuple[Job, Outcome] | Exception] = queue.Queue()
        self._deaths: Counter[Key] = Counter()
        self._workers: set[str] = set()
        self._threads: dict[str, threading.Thread] = {}
        self._looked, self._staffed = float("-inf"), time.monotonic()
        self.stopped = threading.Event()

    def next_outcome(self) -> tuple[Job, Outcome]:
        while True:
            if self._ended.empty() or self._client.status == "running":
                self._look_for_workers()
            with suppress(queue.Empty):
                ended = self._ended.get(timeout=_POLL_SECONDS)
                if isinstance(ended, Exception):
                    raise ended
                return ended

    def _look_for_workers(self) -> None:
        if (now := time.monotonic()) < self._looked + _POLL_SECONDS:
            return
        try:
            self._workers = set(self._client.sync(self._ask_for_workers))
        except Exception as error:
            raise self._lost() from error
        self._looked = now
        for worker in self._workers:
            if worker not in self._threads or not self._threads[worker].is_alive():
                self._threads[worker] = threading.Thread(
                    target=self._serve, args=(worker,), daemon=True
                )
                self._threads[worker].start()
        if self._workers:
            self._staffed = now
        elif now > self._staffed + _PATIENCE_SECONDS:
            self._staffed = float("inf")
            warnings.warn(f"waiting for a worker to join {self._address}", stacklevel=2)

    async def _ask_for_workers(self) -> Any:
        """Ask the scheduler for its workers, and wait as long as the client is connected.

        There is no timeout, because a busy scheduler may take long. A dead one shows at once, in
        the client's status.
        """
        answer = asyncio.ensure_future(self._client.scheduler.ncores())
        while self._client.status == "running":
            if (await asyncio.wait([answer], timeout=_POLL_SECONDS))[0]:
                return answer.result()
        answer.cancel()
        raise ConnectionError

    def _serve(self, worker: str) -> None:
        key = f"ol2r-{uuid.uuid4().hex}"
        call, delivered, job = partial(self._call, worker, key), set(), None
        try:
            session = self._submit(worker, cluster_worker.begin, key, key=key)
            if (version := self._result(worker, session)) != __version__:
                raise ValueError(f"it has ol2r {version}, but the client has {__version__}")
            while worker in self._workers and not self.stopped.is_set():
                try:
                    job = self._waiting.popleft()
                except IndexError:
                    self.stopped.wait(_POLL_SECONDS)
                    continue
                for name in job.all_data:
                    if name not in delivered:
                        self._shipments[name].deliver(call)
                        delivered.add(name)
                outcome: Any = self._pack(job)
                if isinstance(outcome, bytes):
                    outcome = call(cluster_worker.work, job.all_data, outcome)
                self._ended.put((job, outcome))
                job = None
        except (_WorkerLostError, KilledWorker, cluster_worker.RestartedError):
            if job is not None:
                self._retry(job)
        except Exception as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                self._ended.put(self._lost())
            else:
                self._ended.put(ChildProcessError(f"cannot use the worker {worker}: {error}"))

    def _retry(self, job: Job) -> None:
        self._deaths[job.key] += 1
        if self._deaths[job.key] < _DEATHS:
            # It goes last, in case it kills the workers that the other jobs need.
            self._waiting.append(job)
        else:
            self._ended.put((job, crash(f"{_DEATHS} workers died during this run")))

    def _call(self, worker: str, key: str, function: Any, *arguments: Any) -> Any:
        return self._result(worker, self._submit(worker, function, key, *arguments))

    def _submit(self, worker: str, function: Any, *arguments: Any, key: str = "") -> Future:
        # The arguments are bound, so that Dask does not mistake one for the key of a task.
        task = partial(function, *arguments)
        name = key or f"ol2r-{function.__name__}-{uuid.uuid4().hex}"
        return self._client.submit(task, key=name, workers=[worker])

    def _result(self, worker: str, future: Future) -> Any:
        """Wait for a task's result, and raise if its worker is lost or the study stops.

        Dask's own timeout is not used: it would cancel a fetch that other threads wait for too.
        """

        async def fetch() -> Any:
            return await self._client.gather(future, asynchronous=True)

        loop: Any = self._client.loop
        fetching = asyncio.run_coroutine_threadsafe(fetch(), loop.asyncio_loop)
        while worker in self._workers and not self.stopped.is_set():
            if wait([fetching], _POLL_SECONDS).done or fetching.cancelled():
                return fetching.result()
        if not self.stopped.is_set():
            future.cancel()
        raise _WorkerLostError

    def _lost(self) -> ConnectionError:
        return ConnectionError(
            f"lost the Dask scheduler at {self._address}. With a results folder, the finished runs "
            "are stored, and the same command resumes."
        )
