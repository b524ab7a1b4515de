"""What a run keeps to show why an agent lost: its diagnostics over time, and its worst lists."""

import heapq
from contextlib import suppress
from typing import Any

import numpy as np

from ol2r_env.experiments.request.protocol import Record
from ol2r_env.experiments.running.meters import Scene, ShownList
from ol2r_env.experiments.running.player import Player

_KEPT_LISTS = 3


class Traces:
    """Collects both for one run."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        #: The worst lists are sought from this one on, as any agent is bad before it has learned.
        self.first_list = scene.protocol.steps * 9 // 10
        self._points: list[dict[str, float]] = [{}]  # An agent is not asked before it has acted.
        self._worst: list[tuple[float, int, Record]] = []

    def read(self) -> None:
        """Ask the agent for its diagnostics, at a point of the curves."""
        self._points.append({})
        with suppress(Exception):  # It may be able to answer only when the run is over.
            self._points[-1] = Player(self._scene.agent).diagnostics()

    def add(self, shown: ShownList, step: int) -> None:
        """Keep a list if it is among those with the least NDCG, and could have had any."""
        is_full = len(self._worst) == _KEPT_LISTS
        if (is_full and shown.ndcg >= -self._worst[0][0]) or not shown.all_labels.any():
            return
        entry = {
            "step": step,
            "query": str(self._scene.data.query_ids[shown.query]),
            "ndcg": round(shown.ndcg, 4),
            "labels": shown.labels.tolist(),
            "best": np.sort(shown.all_labels)[::-1][: len(shown.labels)].tolist(),
            "clicks": np.flatnonzero(shown.clicks).tolist(),
        }
        if any(names := shown._names()):
            entry["names"] = names
        keep = heapq.heappushpop if is_full else heapq.heappush
        keep(self._worst, (-shown.ndcg, step, entry))

    def stored(self, with_lists: bool) -> Record:
        """Return the fields of the run's record. A curve has None where it has no number."""
        fields: dict[str, Any] = {}
        if names := dict.fromkeys(name for point in self._points for name in point):
            curves = {name: [point.get(name) for point in self._points] for name in names}
            fields["diagnostic_curves"] = curves
        if with_lists and self._worst:
            fields["worst_lists"] = [entry for *_, entry in sorted(self._worst, reverse=True)]
        return fields
