"""What a Dask worker does for a client. Its data lasts as long as the client's first task does."""

import mmap
import os
import pickle
import shutil
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from distributed import get_worker
from threadpoolctl import threadpool_limits

from ol2r_env.data import Dataset
from ol2r_env.experiments.running.workers import serialization
from ol2r_env.experiments.running.workers.serialization import ONE_THREAD, Origin, Outcome
from ol2r_env.version import __version__

# Torch's random state is global, so the threads of one worker take turns.
_one_run_at_a_time = threading.Lock()


class RestartedError(Exception):
    """The worker has been replaced by a new one at the same address."""


@dataclass
class _Session:
    folder: Path
    datasets: dict[str, Dataset] = field(default_factory=dict)
    verified: set[str] = field(default_factory=set)


_sessions: dict[str, _Session] = {}


def begin(key: str) -> str:
    """Set this worker up for a study, and return its version of ol2r.

    This runs as the task named `key`. The scheduler drops that task when the client ends, even by a
    kill, and the worker then cleans up.
    """
    worker = get_worker()
    os.environ.update(ONE_THREAD)
    threadpool_limits(1)
    _sessions[key] = _Session(Path(worker.local_directory, key))
    threading.Thread(target=_end_with, args=(worker, key), daemon=True).start()
    return __version__


def open_own(key: str, name: str, origins: list[Origin]) -> bool:
    """Open this machine's own copy of a data set, and return whether it has one."""
    session = _session(key)
    for origin in origins:
        with suppress(Exception):
            session.datasets[name] = origin.open()
            return True
    return False


def receive(key: str, file_name: str, offset: int, piece: bytes) -> str:
    """Write a piece of a data set's arrays to this worker's disk, and return the file's path."""
    path = _session(key).folder / file_name
    path.parent.mkdir(exist_ok=True)
    path.touch()
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(piece)
    return str(path)


def open_received(
    key: str, name: str, paths: list[str], header: bytes, spans: list[tuple[int, int]]
) -> bool:
    """Open a data set that some worker has received, and return whether its file is in reach."""
    session = _session(key)
    for path in paths:
        with suppress(OSError), open(path, "rb") as file:
            memory = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
            buffers = [memory[start:end] for start, end in spans]
            data = pickle.loads(header, buffers=buffers)
            if vars(data).pop("fingerprint") != data.fingerprint:
                raise RestartedError  # It restarted while the pieces were arriving.
            session.datasets[name] = data
            return True
    return False


def work(key: str, names: list[str], payload: bytes) -> Outcome:
    """Do a pickled job, which needs the data sets `names`."""
    session = _session(key)
    if not all(name in session.datasets for name in names):
        raise RestartedError
    with _one_run_at_a_time:
        return serialization.work(payload, session.datasets.__getitem__, session.verified)


def _session(key: str) -> _Session:
    if key not in _sessions:
        raise RestartedError
    return _sessions[key]


def _end_with(worker: Any, key: str) -> None:
    while key in worker.state.tasks:
        time.sleep(0.5)
    if session := _sessions.pop(key, None):
        session.datasets.clear()
        shutil.rmtree(session.folder, ignore_errors=True)
