"""Print every speed ratio: `python benchmarks/run.py [PART ...]`. Needs the dev extra."""

import platform
import sys

import click_logs
import fitted_users
import large
import loading
import releases
import rl
import scaling
import stepping
import texts
import trec_runs
import wide
from threadpoolctl import threadpool_limits

from ol2r_env import DataError, load_dataset

PARTS = {
    "agents": stepping.agents,
    "offline": stepping.offline,
    "tasks": stepping.tasks,
    "vector": stepping.vector,
    "data": loading.data,
    "runs": trec_runs.runs,
    "texts": texts.texts,
    "shapes": scaling.shapes,
    "curves": large.curves,
    "scramble": large.scramble,
    "slots": rl.slots,
    "rl": rl.training,
    "wide": wide.bayes_rank,
    "memory": scaling.memory,
    "workers": scaling.workers,
    "logs": click_logs.logs,
    "fitted-users": fitted_users.speed,
    "start": scaling.start,
    "first-minute": releases.first_minute,
    "loops": releases.loops,
}


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown part {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    try:
        load_dataset("MQ2008")
    except DataError as error:
        sys.exit(f"The benchmarks run on MQ2008. {error}")
    print(f"Python {platform.python_version()} on {platform.machine()}")
    with threadpool_limits(1):
        for name in sys.argv[1:] or PARTS:
            PARTS[name]("OL2R-MQ2008-informational")


if __name__ == "__main__":
    main()
