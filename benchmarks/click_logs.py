"""Writing a click log of a million queries and fitting it, and loading a user's log from CSV."""

import csv
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from probe import peak_bytes
from timing import report

SIZES = (10**5, 10**6)
CSV_ROWS, CSV_FEATURES = 10**6, 10
RATIO_OF_RELEASE_0_2 = 5.4


def measure(steps: int) -> dict[str, float]:
    """Run in a process of its own, after a small log has loaded the kernels and the data."""
    from ol2r_env.experiments import fit, log

    with tempfile.TemporaryDirectory() as folder:
        fit(log("MQ2008", out=Path(folder, "small.parquet"), steps=100))
        start, cpu = time.perf_counter(), time.process_time()
        path = log("MQ2008", out=Path(folder, "clicks.parquet"), steps=steps, temperature=1)
        writing, written = time.process_time() - cpu, peak_bytes()
        fit(path, "affine")
        return {
            "elapsed": time.perf_counter() - start,
            "CPU": time.process_time() - cpu,
            "CPU writing": writing,
            "memory writing": written,
            "memory": peak_bytes(),
        }


def write_users_log(path: Path) -> None:
    """Write lists of ten from 5,000 queries, with ids as text and the features in every row."""
    rng = np.random.default_rng(0)
    values = rng.random((5000, 20, CSV_FEATURES)).round(4).astype(str).tolist()
    with path.open("w") as file:
        names = ",".join(f"f{j}" for j in range(CSV_FEATURES))
        file.write(f"search_id,query,sku,position,clicked,{names}\n")
        for search, query in enumerate(rng.integers(5000, size=CSV_ROWS // 10).tolist()):
            shown = zip(rng.permutation(20).tolist(), rng.random(10).tolist(), strict=False)
            for rank, (item, draw) in enumerate(shown, 1):
                ids = f"s{search},query {query},p{query}-{item}"
                file.write(f"{ids},{rank},{draw < 0.4 / rank:d},{','.join(values[query][item])}\n")


def measure_loading(path: str) -> dict[str, float]:
    """Run in a process of its own. The yardstick is one pass of Python's `csv` over the file."""
    from ol2r_env.logs import load_log

    load_log({"session": [1, 1], "rank": [1, 2], "click": [1, 0], "x": [1.0, 2.0]})
    start = time.process_time()
    load_log(path)
    loading, start = time.process_time() - start, time.process_time()
    with Path(path).open(newline="") as file:
        for _ in csv.reader(file):
            pass
    return {
        "CPU": loading,
        "ratio": loading / (time.process_time() - start),
        "memory": peak_bytes(),
    }


def users_log() -> None:
    print(f"A user's log: {CSV_ROWS:,} rows of CSV with {CSV_FEATURES} features")
    with tempfile.TemporaryDirectory() as folder:
        write_users_log(path := Path(folder, "log.csv"))
        command = [sys.executable, __file__, str(path)]
        rounds = [json.loads(subprocess.check_output(command)) for _ in range(5)]
    ratio, took = (statistics.median(one[key] for one in rounds) for key in ("ratio", "CPU"))
    note = f"{took:.1f} s of CPU; the target is the ratio of release 0.2"
    report("CPU time over a pass of Python's csv", ratio, at_most=RATIO_OF_RELEASE_0_2, note=note)
    report("peak GB", max(one["memory"] for one in rounds) / 1e9, at_most=1)


def logs(env_id: str) -> None:
    users_log()
    print("Click logs: a randomised ranker on MQ2008 under pbm, written and fitted by affine")
    small, large = (
        json.loads(subprocess.check_output([sys.executable, __file__, str(steps)]))
        for steps in SIZES
    )
    note = f"{large['CPU']:.1f} s of CPU, {large['CPU writing']:.1f} of them writing"
    report("a million queries, seconds", large["elapsed"], at_most=60, note=note)
    report("a million queries, peak GB", large["memory"] / 1e9, at_most=2)
    report(
        "CPU time per query, over that at a tenth", large["CPU"] / small["CPU"] / 10, at_most=1.3
    )
    growth = large["memory writing"] / small["memory writing"]
    report("peak memory while writing, over that at a tenth", growth, at_most=1.1)


if __name__ == "__main__":
    given = sys.argv[1]
    print(json.dumps(measure(int(given)) if given.isdecimal() else measure_loading(given)))
