"""Parsing and the cache, on generated files in the shape of MSLR-WEB10K."""

import os
import shutil
import statistics
import tempfile
from pathlib import Path
from unittest import mock
from uuid import uuid4

import numpy as np
import probe
from generated import write_mslr_like, write_table
from sklearn.datasets import load_svmlight_file
from timing import Loop, ratio, report, seconds

from ol2r_env import load_dataset
from ol2r_env.data.benchmarks.folder import data_folder, find_installed


def data(env_id: str) -> None:
    print("Loading: text to a scaled, cached data set")
    layout = find_installed("MQ2008", data_folder())
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, OL2R_CACHE=f"{folder}/cache"),
    ):
        tiny, small, tenth, full = (Path(folder, f"{n}.txt") for n in range(4))
        for path, rows in ((tiny, 600), (small, 20_000), (tenth, 120_000), (full, 1_200_000)):
            write_mslr_like(path, rows)
        os.sync()
        _against_sklearn("generated, 20,000 rows", small, [small])
        _against_numpy(Path(folder, "small.csv"))
        if layout:
            _against_sklearn("MQ2008", layout.root, list(layout.files))

        def cold(path: Path) -> dict[str, float]:
            shutil.rmtree(os.environ["OL2R_CACHE"])
            return probe.ask("parse", path, tiny)

        pairs = [(cold(tenth), cold(full)) for _ in range(3)]
        for clock in ("elapsed", "user CPU"):
            value = statistics.median(long[clock] / short[clock] for short, long in pairs)
            took = statistics.median(long[clock] for _, long in pairs)
            note = f"{took:.1f} s for {full.stat().st_size / 1e9:.1f} GB"
            report(f"{clock} time of 1,200,000 rows over 120,000", value, at_most=12, note=note)
        memory = max(long["memory"] for _, long in pairs)
        report("peak memory over the float32 matrix", memory, at_most=2)
        opening = statistics.median(seconds(lambda: load_dataset(full)) for _ in range(5))
        report("cached open of 1,200,000 rows, in seconds", opening, at_most=0.1)

        full.unlink()
        table = Path(folder, "full.parquet")
        write_table(table, 1_200_000)
        cost = cold(table)
        note = f"{cost['elapsed']:.1f} s"
        report("Parquet: peak memory over the float32 matrix", cost["memory"], at_most=2, note=note)


def _uncached(source: Path, size: int) -> Loop:
    def load() -> int:
        with mock.patch.dict(os.environ, OL2R_CACHE=f"{os.environ['OL2R_CACHE']}/{uuid4()}"):
            load_dataset(source)
        return size

    return load


def _against_numpy(path: Path) -> None:
    write_table(path, 10_000)
    size = path.stat().st_size

    def theirs() -> int:
        np.genfromtxt(path, delimiter=",", skip_header=1)
        return size

    value, own = ratio(_uncached(path, size), theirs, rounds=5)
    report("CSV, 10,000 rows: over numpy.genfromtxt", value, note=f"{own / 1e6:.0f} MB a second")


def _against_sklearn(what: str, source: Path, files: list[Path]) -> None:
    size = sum(file.stat().st_size for file in files)

    def theirs() -> int:
        for file in files:
            load_svmlight_file(str(file))
        return size

    value, own = ratio(_uncached(source, size), theirs, rounds=11)
    report(f"{what}: over load_svmlight_file", value, 10, note=f"{own / 1e6:.0f} MB a second")
