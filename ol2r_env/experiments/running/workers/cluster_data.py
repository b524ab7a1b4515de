"""Bringing a data set to a Dask worker: its own copy if it has one, else ours, in pieces."""

import pickle
import threading
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ol2r_env.data import Dataset
from ol2r_env.experiments.running.workers import cluster_worker
from ol2r_env.experiments.running.workers.serialization import Origin

PIECE_BYTES = 2**23  # Dask warns of a task above 10 MB.
_ALIGNMENT = 64


class Shipment:
    """One data set. Workers that share a disk receive it once, and share its memory."""

    def __init__(self, name: str, data: Dataset, origin: Origin) -> None:
        # A worker maps the file, so two names for the same data must not write to one.
        self._name, self._file_name = name, f"{data.fingerprint}-{uuid.uuid4().hex[:8]}"
        by_name = replace(origin, source=data.name, options=origin.options | {"data_dir": None})
        self._origins = [] if isinstance(origin.source, Dataset) else [origin]
        if not data.attributes:  # The fingerprint cannot tell whether another copy has the same.
            self._origins.append(by_name)
        buffers: list[pickle.PickleBuffer] = []
        self._header = pickle.dumps(data, 5, buffer_callback=buffers.append)  # Copies no array.
        self._arrays = [buffer.raw() for buffer in buffers]
        self._spans, start = [], 0
        for array in self._arrays:
            self._spans.append((start, start + len(array)))
            start += -(-len(array) // _ALIGNMENT) * _ALIGNMENT
        self._paths: list[str] = []
        self._sending = threading.Lock()

    def deliver(self, call: Callable[..., Any]) -> None:
        """Make the data set available on one worker.

        `call(function, *arguments)` runs one of `cluster_worker`'s functions on that worker.
        """
        if call(cluster_worker.open_own, self._name, self._origins):
            return
        # One worker is sent the data at a time. Meanwhile, the others try each file that has
        # arrived, in case they share its disk.
        tried = None
        while tried is None or not self._sending.acquire(timeout=0.2):
            if tried != len(self._paths):
                tried = len(self._paths)
                if tried and self._open(call, self._paths[:tried]):
                    return
        try:
            if len(self._paths) > tried and self._open(call, self._paths):
                return
            for array, (offset, _) in zip(self._arrays, self._spans, strict=True):
                for at in range(0, len(array), PIECE_BYTES):
                    piece = bytes(array[at : at + PIECE_BYTES])
                    path = call(cluster_worker.receive, self._file_name, offset + at, piece)
            if not self._open(call, [path]):
                raise OSError(f"it cannot map {path}")
            self._paths.append(path)
        finally:
            self._sending.release()

    def _open(self, call: Callable[..., Any], paths: list[str]) -> bool:
        return call(cluster_worker.open_received, self._name, paths, self._header, self._spans)
