"""This code against earlier releases, which are unpacked from the git history."""

import compileall
import io
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from timing import report, seconds

RELEASES = {"0.1": "d9db04d", "0.2": "7f5b573", "0.3": "6b09d63"}
PACKAGES = ("agents", "ol2r_env")
ROOT = Path(__file__).resolve().parent.parent

README_LOOP = """
import sys, gymnasium
from ol2r_agents import NSGD
from ol2r_env.wrappers import OfflineNDCG, OnlineNDCG
env = gymnasium.make(sys.argv[1])
agent = NSGD(env.observation_space, env.action_space, seed=0)
env = OfflineNDCG(OnlineNDCG(env), agent)
obs, info = env.reset(seed=0)
truncated = False
while not truncated:
    obs, reward, terminated, truncated, info = env.step(agent.act(obs))
    agent.update(reward, info)
"""
# For each name of a class on its input, it prints the CPU seconds of a run of 1,000 queries.
TIMER = """
import sys, time, gymnasium, ol2r_agents
from ol2r_env.wrappers import OnlineNDCG
env = OnlineNDCG(gymnasium.make(sys.argv[1]))
for name in sys.stdin:
    agent = getattr(ol2r_agents, name.strip())(env.observation_space, env.action_space, seed=0)
    obs, start = env.reset(seed=0)[0], time.process_time()
    for _ in range(1000):
        obs, reward, _, _, info = env.step(agent.act(obs))
        agent.update(reward, info)
    print(time.process_time() - start, flush=True)
"""


@contextmanager
def installed(release: str | None) -> Iterator[dict]:
    """Give the arguments with which a process runs a release, or without one this checkout.

    It is as pip would leave it: with bytecode, and without cached kernels or data.
    """
    with tempfile.TemporaryDirectory() as folder:
        if release:
            command = ["git", "archive", RELEASES[release], *PACKAGES]
            archive = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(folder)
        else:
            for package in PACKAGES:
                shutil.copytree(ROOT / package, Path(folder, package))
        Path(folder, "agents").rename(Path(folder, "ol2r_agents"))
        compileall.compile_dir(folder, quiet=1)
        own = {
            "PYTHONPATH": folder,
            "NUMBA_CACHE_DIR": f"{folder}/kernels",
            "OL2R_CACHE": f"{folder}/data",
        }
        yield {"cwd": folder, "env": os.environ | own, "text": True}


def first_minute(env_id: str, rounds: int = 3) -> None:
    """Time the README's loop and the default `ol2r compare`, with cold and with warm kernels."""
    print("The first minute, as a share of the time that release 0.3 takes")
    loop, compare = ["-c", README_LOOP, env_id], ["-m", "ol2r_env", "compare", "--out"]
    times: dict[tuple[str, str | None], list[float]] = {}

    def run(what: str, release: str | None, arguments: list[str], place: dict) -> None:
        command = [sys.executable, *arguments]
        taken = seconds(lambda: subprocess.run(command, check=True, capture_output=True, **place))
        times.setdefault((what, release), []).append(taken)

    for _ in range(rounds):
        for release in (None, "0.3"):
            with installed(release) as place:
                run("the README's loop, cold", release, loop, place)
            with installed(release) as place:
                run("ol2r compare, cold", release, [*compare, "cold"], place)
                run("ol2r compare, warm", release, [*compare, "warm"], place)
    for what in dict.fromkeys(what for what, _ in times):
        now, before = times[what, None], times[what, "0.3"]
        share = statistics.median(a / b for a, b in zip(now, before, strict=True))
        note = f"{statistics.median(now):.1f} s against {statistics.median(before):.1f} s"
        report(what, share, note=note)


def loops(env_id: str, rounds: int = 101) -> None:
    """Time the loops of the main agents against each release."""
    print("A run of 1,000 queries, as a share of the time that a release takes")
    with ExitStack() as stack:
        timers = {}
        for release in (None, *RELEASES):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            place = stack.enter_context(installed(release))
            timer = subprocess.Popen([sys.executable, "-c", TIMER, env_id], **pipes, **place)
            timers[release] = stack.enter_context(timer)

        def timed(release: str | None, name: str) -> float:
            print(name, file=timers[release].stdin, flush=True)
            return float(timers[release].stdout.readline())

        for name in ("DBGD", "MGD", "PDGD", "NSGD"):
            times = [{release: timed(release, name) for release in timers} for _ in range(rounds)]
            for release in RELEASES:
                share = statistics.median(one[None] / one[release] for one in times[1:])
                report(
                    f"{name} against {release}", share, at_most=1.15 if release == "0.3" else None
                )
