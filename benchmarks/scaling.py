"""How the cost follows the data's size, the run's length and the number of workers."""

import statistics

import generated
import loky
import probe
from stepping import runs, steps
from timing import Loop, ratio, report, seconds

from ol2r_env import Dataset, OL2REnv
from ol2r_env.data.queries import Fold
from ol2r_env.experiments import compare
from ol2r_env.experiments.request import paper

_LOOPS = ("env.step", "mgd", "nsgd", "cps", "pdgd", "pairrank", "bayes-rank")


def _loop(data: Dataset, name: str) -> Loop:
    env = OL2REnv(data, "informational", episode_length=300)
    return steps(env, 300) if name == "env.step" else runs(env, name)


def _with_longest(docs: int, n_features: int, longest: int) -> Dataset:
    """Twenty training queries of `docs` documents, and a test query that sets the padding."""
    data = generated.dataset([docs] * 20 + [longest], n_features)
    fold = Fold(train=range(20), validation=[20], test=[20])
    return Dataset(data.name, data.features, data.labels, data.offsets, data.query_ids, (fold,))


def shapes(env_id: str) -> None:
    for shape, docs, d, longest in ((".GOV", 1000, 64, 1000), ("MSLR", 120, 136, 1251)):
        print(f"Generated data of the {shape} shape ({docs} documents, {d} features): cost ratios")
        base = _with_longest(docs, d, longest)
        padded, large = (
            _with_longest(docs, d, 10 * longest),
            _with_longest(10 * docs, d, 10 * longest),
        )
        for name in _LOOPS:
            value, own = ratio(_loop(base, name), _loop(padded, name), 7)
            report(
                f"{name}: ten times the padding", value, at_most=1.25, note=f"{own:,.0f} a second"
            )
            value, _ = ratio(_loop(base, name), _loop(large, name), 3)
            report(f"{name}: ten times the documents", value, at_most=12)


def memory(env_id: str) -> None:
    print("Peak memory after 1,000,000 queries over that after 10,000")
    for name in ("nsgd", "bayes-rank"):
        report(name, probe.ask("million", env_id, name)["growth"], at_most=1.02)


def workers(env_id: str) -> None:
    print(f"The paper's five agents, 15 runs on each fold, with {loky.cpu_count()} cores here")

    def time_with(jobs: int, runs: int = 15) -> float:
        return seconds(lambda: compare(env_id.split("-")[1], paper.AGENTS, runs=runs, jobs=jobs))

    time_with(1, runs=1)
    pairs = [(time_with(1), time_with(2)) for _ in range(3)]
    value = statistics.median(one / two for one, two in pairs)
    note = "rounds: " + ", ".join(f"{one:.0f} s to {two:.0f} s" for one, two in pairs)
    report("two workers over one, with their start", value, 1.7, note=note)


def start(env_id: str) -> None:
    print("A new process with a warm kernel cache")
    times = [seconds(lambda: probe.ask("first_step", env_id)) for _ in range(6)]
    report("seconds until the first step is done", statistics.median(times[1:]), at_most=2)
