"""`multileave`: how fast each multileaving method finds the true order of a set of rankers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ol2r_env.data import Dataset, Source
from ol2r_env.data.benchmarks.folder import Folder
from ol2r_env.experiments.analysis.standings import Tally
from ol2r_env.experiments.commands.ranker_pool import RankerPool, scorer
from ol2r_env.experiments.commands.shared import carry_out, check_names, sources, take_loading
from ol2r_env.experiments.request import paper
from ol2r_env.experiments.request.plan import Plan
from ol2r_env.experiments.request.protocol import Job, Protocol, Record
from ol2r_env.experiments.request.specs import Choices, Spec, parse_specs
from ol2r_env.experiments.request.wording import worded
from ol2r_env.experiments.results import Results
from ol2r_env.experiments.running.run import Datasets, LearningRun, blamed_on
from ol2r_env.experiments.running.workers.dispatch import Workers
from ol2r_env.metrics import Evaluator
from ol2r_env.multileaving import METHODS
from ol2r_env.ranking import as_action
from ol2r_env.toolkit.jit import Array

DEFAULT_METHODS = ("team-draft", "probabilistic", "sosm", "ppm")
AB_TEST = "ab-test"
# These may name a winner: they are unbiased, and credit the top of a list most, as NDCG does.
_DECIDING = tuple(METHODS[name] for name in ("team-draft", "probabilistic", AB_TEST))
DEFAULTS: dict[str, Any] = {"steps": 10_000, "stop_without_click": True}
SETTINGS = (
    *DEFAULTS,
    "seed",
    "list_length",
    "cutoff",
    "eval_every",
    "split",
    "drop_empty",
    "normalize",
)


@worded
def multileave(
    data: Source | Iterable[Source] = "Synthetic",
    methods: Choices | None = None,
    users: Choices = paper.USERS,
    *,
    rankers: Any = None,
    pool: str | Iterable[str | int] | None = None,
    folds: int | Iterable[int] | None = None,
    runs: int = 3,
    baseline: str | None = None,
    out: Folder = None,
    callback: Callable[[dict[str, Any]], Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    data_dir: Folder = None,
    on_load: Callable[[Dataset], Any] | None = None,
    **settings: Any,
) -> Results:
    """Run the experiment of Oosterhuis and de Rijke (2017) on finding the order of rankers.

    Each method multileaves the rankers on training queries and sums its preferences. The true order
    is that of their offline NDCG. The error is the share of the pairs with different NDCG whose
    summed preference has the wrong sign; one that is still 0 counts half.

    If the rankers have names, the results also say which of them the users prefer, and after how
    many queries that showed; see `Results.standings`.

    Args:
        methods: Names from `ol2r_env.multileaving.METHODS`, with settings like
            `"probabilistic(tau=2)"`, or subclasses of `Multileaver`, in the forms that `compare`
            takes for agents. By default all but `balanced`, and `ab-test` only if the rankers
            have names.
        rankers: The number of single features, drawn anew for each run; by default 15, or all if
            there are fewer. `"all"` compares every feature, under its name. Or your own: a list of
            objects with `score(features)` or of weights, a dictionary of them by name, a file with
            a row of weights for each, or `"module:list"`.
        pool: The features to draw from, by name or as ranges like `"11-15,21-40"`. That is the
            default on MQ2007 and MQ2008; elsewhere it is all that are not constant.
        **settings: `steps=10000`, `stop_without_click=True`, and `seed`, `list_length`, `cutoff`,
            `eval_every`, `split`, `drop_empty`, `normalize` and the reading options, as in
            `compare`. So are the other arguments.

    Returns:
        The runs. Their rows have `method` in place of `agent`, and the one metric `error`.
    """
    check_names(multileave, settings, SETTINGS)
    loading, ranker_pool = take_loading(settings, data_dir), RankerPool.of(rankers, pool)
    protocol = Protocol(command="multileave", rankers=str(ranker_pool), **DEFAULTS | settings)
    data, user_specs = sources(data), parse_specs("user", users)
    pairs = _pairs(user_specs, DEFAULT_METHODS if methods is None else methods)
    plan = Plan(protocol, data, pairs, folds, runs, loading, on_load)
    if methods is None and any(ranker_pool.names(one, 0) for one in plan.datasets.values()):
        plan = plan.on_same_data(protocol, _pairs(user_specs, (*DEFAULT_METHODS, AB_TEST)), runs)
    for name, one in plan.datasets.items():
        if ranker_pool.names(one, 0):  # A folder refuses runs that name its rankers otherwise.
            plan.study["datasets"][name]["rankers"] = list(
                ranker_pool.own_names or one.feature_names
            )
    run = _MultileaveRun(protocol, ranker_pool=ranker_pool)
    workers = Workers(jobs, scheduler, progress)
    plan.check(run)
    return carry_out(plan, out, workers, False, callback, baseline, lambda: run)


def order_error(preferences: Array, scores: Array) -> float:
    """Return the share of the pairs with different scores whose preference has the wrong sign."""
    better = scores[:, None] > scores + 1e-12
    if not better.any():
        raise ValueError("all the rankers have the same NDCG, so there is no order to find")
    return float(np.mean(1 - np.sign(preferences[better].round(9))) / 2)


@dataclass(frozen=True)
class _MultileaveRun(LearningRun):
    ranker_pool: RankerPool = RankerPool()  # noqa: RUF009

    def check(self, job: Job, datasets: Datasets) -> None:
        dataset = datasets(job.dataset)
        scores = scorer(self.ranker_pool.draw(dataset, 0), dataset.n_features)(dataset.query(0)[0])
        with blamed_on(job.user):
            self.environment(job, datasets, 0)
        with blamed_on(job.agent):
            method = job.agent.resolve("method")(0, **job.agent.settings)
            if len(scores) > (method.max_rankers or len(scores)):
                raise ValueError(f"it compares {method.max_rankers} rankers, not {len(scores)}")

    def __call__(self, job: Job, datasets: Datasets) -> Record:
        protocol, dataset = self.protocol, datasets(job.dataset)
        seed, length = protocol.run_seed(job.fold, job.run), protocol.list_length
        rankers, rng = self.ranker_pool.draw(dataset, seed), np.random.default_rng([seed, 3])
        evaluate = Evaluator(dataset, job.fold, protocol.split, k=protocol.cutoff)
        truth = np.array([evaluate(ranker) for ranker in rankers])
        method = job.agent.resolve("method")(np.random.default_rng([seed, 4]), **job.agent.settings)
        env = self.environment(job, datasets, seed)
        score = scorer(rankers, dataset.n_features)
        tally = Tally(len(rankers), dataset.n_queries)
        obs, curve = env.reset(seed=seed)[0], [order_error(tally.total, truth)]
        for step in range(1, protocol.steps + 1):
            ranks = _ranks(score(obs["features"][: env.n_docs]), rng)
            obs, *_, info = env.step(as_action(method.combine_scores(ranks, length), length))
            tally.add(method.preferences(info["clicks"]), env.shown_query)
            if step % protocol.every == 0 or step == protocol.steps:
                curve.append(order_error(tally.total, truth))
        curves = {"error": np.round(curve, 6).tolist()}
        record = {
            "error": curve[-1],
            "seed": seed,
            "supervised": False,
            "diagnostics": {},
            "curves": curves,
        }
        if names := self.ranker_pool.names(dataset, seed):
            record["rankers"] = tally.stored(names, truth) | {
                "decides": isinstance(method, _DECIDING)
            }
        return record


def _ranks(scores: Array, rng: np.random.Generator) -> Array:
    """Turn scores into ranks with ties broken at random, or tied rankers would seem to agree."""
    return np.lexsort((rng.random(scores.shape), scores)).argsort(axis=1)


def _pairs(users: list[Spec], methods: Choices) -> list[tuple[Spec, Spec]]:
    """Pair each user with each method. A plan knows no built-in methods, so it gets their class."""
    specs = [
        replace(spec, target=METHODS[spec.target], alias=spec.name) if spec.built_in else spec
        for spec in parse_specs("method", methods)
    ]
    return [(user, method) for user in users for method in specs]
