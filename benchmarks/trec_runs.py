"""Reading a folder of runs, on generated files in the shape of a TREC track."""

import os
import shutil
import statistics
import tempfile
import time
from collections import deque
from pathlib import Path
from unittest import mock

import ir_measures
import numpy as np
import probe
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv
from timing import report

from ol2r_env import load_dataset

SYSTEMS, DOCUMENTS, QUERIES = 20, 1000, 250
_CANDIDATES, _JUDGED = 5000, 500  # For each query.


def runs(env_id: str) -> None:
    print(f"Runs: {SYSTEMS} of {DOCUMENTS:,} documents for each query, to a cached data set")
    with (
        tempfile.TemporaryDirectory() as top,
        mock.patch.dict(os.environ, OL2R_CACHE=f"{top}/cache"),
    ):
        tiny, usual, large = (Path(top, name) for name in ("tiny", "usual", "large"))
        for folder, queries in ((tiny, 5), (usual, QUERIES), (large, 10 * QUERIES)):
            write_track(folder, queries)
        load_dataset(tiny)

        def ours() -> float:
            shutil.rmtree(os.environ["OL2R_CACHE"])
            start = time.process_time()
            load_dataset(usual)
            return time.process_time() - start

        def theirs() -> float:
            """Only read the lines, and keep none of them."""
            start = time.process_time()
            deque(ir_measures.read_trec_qrels(str(usual / "qrels.txt")), 0)
            for path in usual.glob("*.run"):
                deque(ir_measures.read_trec_run(str(path)), 0)
            return time.process_time() - start

        times = [(theirs(), ours()) for _ in range(3)]
        speed = statistics.median(a / b for a, b in times)
        note = f"{statistics.median(b for _, b in times):.1f} s of CPU time"
        report(f"{QUERIES} queries: speed over that of ir_measures", speed, at_least=1, note=note)

        def cold(folder: Path) -> dict[str, float]:
            shutil.rmtree(os.environ["OL2R_CACHE"])
            return probe.ask("load_cost", folder, tiny)

        pairs = [(cold(usual), cold(large)) for _ in range(3)]
        for cost, unit in (("CPU time", "s"), ("added memory", "GB")):
            growth = statistics.median(long[cost] / short[cost] for short, long in pairs)
            note = f"{statistics.median(long[cost] for _, long in pairs):.1f} {unit}"
            report(f"{cost} of {10 * QUERIES:,} queries over {QUERIES}", growth, None, 12, note)


def write_track(folder: Path, queries: int) -> None:
    """Write runs that agree in part and have some ties, and their qrels."""
    folder.mkdir()
    rng = np.random.default_rng(0)
    merit = rng.standard_normal((queries, _CANDIDATES), np.float32)
    numbers = rng.integers(10**7, 9 * 10**7, (queries, 1)) + 997 * np.arange(_CANDIDATES)

    def write(name: str, chosen: np.ndarray, second: str, *others: np.ndarray) -> None:
        ids = pa.array(np.take_along_axis(numbers, chosen, axis=1).ravel()).cast(pa.string())
        columns = [np.repeat(np.arange(queries) + 301, chosen.shape[1])]
        columns += [pa.repeat(second, len(ids)), pc.binary_join_element_wise("DOC", ids, "-")]
        columns += [other.ravel() for other in others]
        if second == "Q0":
            columns.append(pa.repeat(name.removesuffix(".run"), len(ids)))
        options = csv.WriteOptions(include_header=False, delimiter=" ", quoting_style="none")
        csv.write_csv(pa.table(columns, list("abcdef"[: len(columns)])), folder / name, options)

    judged = np.argsort(-merit, axis=1)[:, :_JUDGED]
    labels = np.digitize(np.take_along_axis(merit, judged, axis=1), [2, 2.5])
    write("qrels.txt", judged, "0", labels)
    ranks = np.tile(np.arange(DOCUMENTS) + 1, queries)
    for system in range(SYSTEMS):
        scores = (10 + merit + rng.standard_normal(merit.shape, np.float32)).round(4)
        best = np.argsort(-scores, axis=1)[:, :DOCUMENTS]
        write(f"system{system}.run", best, "Q0", ranks, np.take_along_axis(scores, best, axis=1))
