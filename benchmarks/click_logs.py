"""Writing a click log and fitting it, at a million queries and at a tenth of that."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from probe import peak_bytes
from timing import report

SIZES = (10**5, 10**6)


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


def logs(env_id: str) -> None:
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
    print(json.dumps(measure(int(sys.argv[1]))))
