"""Running jobs on this machine's cores."""

import gc
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from functools import cache

import loky

from ol2r_env.data import Dataset
from ol2r_env.experiments.request.protocol import Job
from ol2r_env.experiments.running.run import LearningRun, failure
from ol2r_env.experiments.running.workers import serialization
from ol2r_env.experiments.running.workers.serialization import ONE_THREAD, Origin, Outcome, Packer

# These two are filled only in a worker process.
_origins: dict[str, Origin] = {}
_verified: set[str] = set()


def run_in_pool(
    run: LearningRun, jobs: list[Job], origins: dict[str, Origin], workers: int
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each run as it ends. Each worker maps the data from the cache, so it is shared.

    A worker is a pool of its own with one job at a time, so its death concerns that job alone.
    """
    pack, waiting = Packer(run), deque(jobs)
    idle: list[loky.ProcessPoolExecutor] = []
    running: dict[Future[Outcome], tuple[Job, loky.ProcessPoolExecutor]] = {}
    ended: list[tuple[Job, Outcome]] = []
    warm: set[str] = set()  # The agents of which a run has ended, so that their kernels are cached.
    try:
        while waiting or running or ended:
            while waiting and len(running) < workers:
                job = _take(waiting, {busy.agent.name for busy, _ in running.values()} - warm)
                if isinstance(payload := pack(job), str):
                    ended.append((job, payload))
                    continue
                worker = idle.pop() if idle else _new_worker(origins)
                try:
                    running[worker.submit(_work, payload)] = job, worker
                except BrokenExecutor:  # It died between two jobs.
                    waiting.appendleft(job)
            while ended:
                yield ended.pop()
            for future in wait(running, return_when=FIRST_COMPLETED).done if running else ():
                (job, worker), error = running.pop(future), future.exception()
                warm.add(job.agent.name)
                if isinstance(error, BrokenExecutor):
                    worker.shutdown(kill_workers=True)
                    ended.append(
                        (job, serialization.crash("the worker process died during this run"))
                    )
                else:
                    idle.append(worker)
                    ended.append((job, failure(error) if error else future.result()))
    finally:
        for _, worker in running.values():
            worker.shutdown(kill_workers=True)
        # The workers exit at the same time, because one after another would take long.
        closing = [threading.Thread(target=worker.shutdown) for worker in idle]
        for thread in closing:
            thread.start()
        for thread in closing:
            thread.join()


def _take(waiting: deque[Job], compiling: set[str]) -> Job:
    """Remove the next job, passing over agents whose kernels another worker may be compiling."""
    for place, job in enumerate(waiting):
        if job.agent.name not in compiling:
            del waiting[place]
            return job
    return waiting.popleft()


def _new_worker(origins: dict[str, Origin]) -> loky.ProcessPoolExecutor:
    # Loky replaces a worker that grows by 300 MB, which importing torch or mapping data does.
    env = {"LOKY_MAX_MEMORY_LEAK_SIZE": os.environ.get("LOKY_MAX_MEMORY_LEAK_SIZE", "1e12")}
    return loky.ProcessPoolExecutor(
        1, initializer=_start_worker, initargs=(origins, os.getpid()), env=ONE_THREAD | env
    )


def _start_worker(origins: dict[str, Origin], parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C the parent ends its workers.
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    _origins.update(origins)


def _exit_with(parent: int) -> None:
    """End this worker if its parent is killed. Windows reports no change of parent."""
    while os.name == "nt" or os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


@cache
def _dataset(name: str) -> Dataset:
    return _origins[name].open()


@cache
def _freeze_once() -> None:
    """Spare the garbage collector the many objects that the imports and the first run have left."""
    gc.freeze()


def _work(payload: bytes) -> Outcome:
    outcome = serialization.work(payload, _dataset, _verified)
    _freeze_once()
    return outcome
