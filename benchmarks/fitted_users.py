"""Users that are fitted to logs: the speed of a fit, and how true its simulator is.

`python benchmarks/fitted_users.py` prints the figures of the manual that are not about speed. Real
logs are sought in the folder `logs` beside the data folder.
"""

import json
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
from probe import peak_bytes
from pyarrow import parquet
from scipy.stats import spearmanr
from timing import report

from ol2r_env.data.benchmarks.folder import data_folder
from ol2r_env.experiments import compare, log
from ol2r_env.logs import ClickLog, fit_clicks, load_log
from ol2r_env.logs.click_models import showings
from ol2r_env.logs.click_models.replay import Behaviour, replayed
from ol2r_env.users import USERS

SIZES = (10**5, 10**6)
AGENTS = ("dbgd", "mgd", "nsgd", "pdgd", "bayes-rank", "cascade-lin-ucb")
REAL_LOGS = data_folder().parent / "logs"


def write_long_tail(path: Path, n_lists: int) -> None:
    """Write lists of ten without features. There is a query for every ten, under Zipf traffic."""
    rng = np.random.default_rng(0)
    popularity = 1 / np.arange(1, n_lists // 10 + 1)
    queries = rng.choice(len(popularity), n_lists, p=popularity / popularity.sum())
    shown = rng.permuted(np.tile(np.arange(15, dtype=np.int8), (n_lists, 1)), axis=1)[:, :10]
    ranks = np.tile(np.arange(1, 11, dtype=np.int8), (n_lists, 1))
    chances = rng.random((len(popularity), 15))[queries[:, None], shown] / ranks
    columns = {
        "session": np.repeat(np.arange(n_lists, dtype=np.int32), 10),
        "query": np.repeat(queries.astype(np.int32), 10),
        "document": shown.ravel(),
        "rank": ranks.ravel(),
        "click": (rng.random(chances.shape) < chances).ravel(),
    }
    parquet.write_table(pa.table(columns), path)


def measure(path: str) -> dict[str, float]:
    """Run in a process of its own: from the file to the data set and the user."""
    start, cpu = time.perf_counter(), time.process_time()
    fitted = fit_clicks(path, "ubm")
    assert fitted.dataset and fitted.user
    elapsed, cpu = time.perf_counter() - start, time.process_time() - cpu
    return {"elapsed": elapsed, "CPU": cpu, "memory": peak_bytes()}


def speed(env_id: str) -> None:
    def on_mq2008(path: Path, n_lists: int) -> None:
        log("MQ2008", "ubm", out=path, steps=n_lists, temperature=1)

    for title, write in (("MQ2008", on_mq2008), ("a long tail of queries", write_long_tail)):
        print(f"UBM, loaded and fitted with its grades, on a generated log of {title}")
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"{size}.parquet") for size in SIZES]
            for path, size in zip(paths, SIZES, strict=True):
                write(path, size)
            commands = [[sys.executable, __file__, str(path)] for path in paths]
            rounds = [[json.loads(subprocess.check_output(c)) for c in commands] for _ in range(3)]
        large = [pair[1] for pair in rounds]
        report("a million lists, seconds", np.median([x["elapsed"] for x in large]), at_most=60)
        report("a million lists, peak GB", max(x["memory"] for x in large) / 1e9, at_most=2)
        growth = np.median([large["CPU"] / small["CPU"] / 10 for small, large in rounds])
        report("CPU time per list, over that at a tenth", growth, at_most=1.3)


def logged(user: str, **options: float) -> ClickLog:
    with tempfile.TemporaryDirectory() as folder:
        return load_log(log("MQ2008", user, out=Path(folder, "clicks.parquet"), **options))


def how_they_click() -> None:
    print("Clicks for each list, lists without one, and click rates at ranks 1, 2, 5 and 10")
    logs = {user: logged(user) for user in USERS}
    for name in ("frequent-queries-train", "web-search", "sessions"):
        if (path := REAL_LOGS / f"{name}.parquet").exists():
            logs[name] = load_log(path, drop_invalid=True)
    for name, clicks in logs.items():
        found = Behaviour.of(showings.read(clicks)[1])
        rates = " | ".join(f"{rate:.2f}".lstrip("0") for rate in found.by_rank[[0, 1, 4, 9]])
        print(f"| `{name}` | {found.per_list:.2f} | {found.by_number[0]:.0%} | {rates} |")


def scores(data: object, user: object) -> np.ndarray:
    """Return the online and the offline score of each of `AGENTS`."""
    with tempfile.TemporaryDirectory() as folder:
        study = compare(data, users=[user], agents=AGENTS, steps=1000, runs=4, jobs=1, out=folder)
        runs = study.runs()
    by_agent = [[run for run in runs if run["agent"] == agent] for agent in AGENTS]
    return np.array(
        [[np.mean([r[k] for r in own]) for own in by_agent] for k in ("online", "offline")]
    )


def recovery() -> None:
    print("Logs of 100,000 lists on MQ2008, at temperature 1")
    for user in ("pbm", "ubm", "dbn"):
        logs = [logged(user, temperature=1, seed=seed) for seed in range(3)]
        fits = [fit_clicks(clicks) for clicks in logs]
        bare = [fit_clicks(replace(one, features=None, feature_names=())).model for one in logs]
        print(f"{user}: the best is {[one.model for one in fits]}, and without features {bare}")
        fitted = fits[0]
        for name, value in vars(fitted.user).items():
            shown = value[-1] if (user, name) == ("ubm", "examined") else value  # Its last rank.
            print(f"  {name}: {np.round(shown, 2)}")
        true, simulated = scores("MQ2008", user), scores(fitted.dataset, fitted.user)
        for name, one, other in zip(("online", "offline"), true, simulated, strict=True):
            print(
                f"  {name}: Spearman {spearmanr(one, other)[0]:.2f}", one.round(3), other.round(3)
            )


def marginal_rates(attraction: np.ndarray, examination: np.ndarray) -> np.ndarray:
    """Return UBM's click rate at each rank, given a row of attractions for each list."""
    last = np.zeros((len(attraction), 11))  # By the rank of the last click, which is 0 for none.
    last[:, 0] = 1
    rates = []
    for rank in range(1, 11):
        distances = [0, *range(rank - 1, 0, -1)]
        clicks = last[:, :rank] * attraction[:, [rank - 1]] * examination[rank - 1, distances]
        last[:, :rank] -= clicks
        last[:, rank] = clicks.sum(axis=1)
        rates.append(last[:, rank].mean())
    return np.array(rates)


def replay() -> None:
    paths = [REAL_LOGS / f"frequent-queries-{part}.parquet" for part in ("train", "test")]
    if not paths[0].exists():
        return
    fitted, (documents, lists) = fit_clicks(paths[0], "ubm"), showings.read(load_log(paths[1]))
    graded = lists._replace(document=fitted._grades_of(documents)[lists.document])
    rates = replayed(fitted.user, graded, np.random.default_rng(0)).by_rank
    print("The test lists, replayed to the fitted UBM: the largest difference in a rank's rate")
    for title, by_grade in (("by document", False), ("by grade", True)):
        model = fitted._model_for(documents, by_grade)
        attraction = model.attraction.value[lists.document].reshape(-1, 10)
        predicted = marginal_rates(attraction, model.examination.reshape(10, 10))
        report(f"from the model {title}", np.abs(rates - predicted).max(), at_most=0.01)
    report("from the real clicks", np.abs(rates - Behaviour.of(lists).by_rank).max())


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(measure(sys.argv[1])))
    else:
        replay()
        how_they_click()
        recovery()
