"""Traffic, changes within an episode, and rewards that read labels."""

import json
import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import one_query, rows_of, toy, toy_arrays
from scipy.stats import chisquare

from ol2r_env import CascadeUser, Dataset, Evaluator, LinearRanker, OL2REnv, named_user
from ol2r_env.env import held_out_env
from ol2r_env.logs import RecordClicks
from ol2r_env.settings import TaskSettings
from ol2r_env.wrappers import (
    CompactObservation,
    Multileave,
    OfflineNDCG,
    OnlineNDCG,
    ScoreAction,
    WeightAction,
)

FIRST = np.arange(10)
DATA = toy()
TRAIN = DATA.split(1, "train")
REVERSED = replace(DATA, labels=2 - DATA.labels)
LARGER = Dataset.from_arrays(*toy_arrays(sizes=(30, 4) * 15, seed=1, grades=5), normalize=False)
NEVER, ALWAYS = CascadeUser([0] * 5, [0] * 5), CascadeUser([1] * 5, [0] * 5)
GOOD = LinearRanker([1, 0, 0])


def drawn(env, steps, seed=0):
    env.reset(seed=seed)
    return [env.step(FIRST) and env.shown_query for _ in range(steps)]


def counts(env, steps=20_000, seed=0):
    return np.bincount(drawn(env, steps, seed), minlength=DATA.n_queries)


def test_zipf_draws_the_rth_query_in_proportion_to_one_over_r():
    env = OL2REnv(DATA, "perfect", traffic="zipf")
    order = TRAIN[np.argsort(-np.diff(env.stage.shares, prepend=0))]
    harmonic = 1 / np.arange(1, len(TRAIN) + 1)
    for seed in (0, 1):  # The order of popularity outlasts a reset.
        found = counts(env, seed=seed)[order]
        assert chisquare(found, 20_000 * harmonic / harmonic.sum()).pvalue > 0.001
    others = (OL2REnv(DATA, "perfect", traffic="zipf", traffic_seed=seed) for seed in range(6))
    assert len({counts(other, 500).argmax() for other in others}) > 2


def test_weights_are_given_for_the_data_or_for_the_split():
    weights = np.arange(DATA.n_queries) % 4
    found = counts(OL2REnv(DATA, "perfect", traffic=weights))
    used = TRAIN[weights[TRAIN] > 0]
    assert found[used].sum() == 20_000
    assert chisquare(found[used], 20_000 * weights[used] / weights[used].sum()).pvalue > 0.001
    assert (counts(OL2REnv(DATA, "perfect", traffic=weights[TRAIN] * 1e307)) == found).all()


def test_once_gives_each_order_alike_and_repeats_nothing():
    env = OL2REnv(DATA, "perfect", traffic="once", episode_length=len(TRAIN))
    episodes = np.array([drawn(env, len(TRAIN), seed) for seed in range(600)])
    assert (np.sort(episodes) == np.sort(TRAIN)).all()
    for place in (0, 5, -1):
        assert chisquare(np.bincount(episodes[:, place])[TRAIN]).pvalue > 0.001
    assert sorted(drawn(env, 2 * len(TRAIN))) == sorted([*TRAIN, *TRAIN])
    with pytest.raises(ValueError, match="too few for 13"):
        env.episode_length = 13
    assert env.episode_length == 12


def test_once_remembers_the_queries_of_earlier_stages():
    changes = {3: {"traffic": "once"}, 6: {"user": "dbn"}, 9: {"dataset": REVERSED}}
    env = OL2REnv(DATA, "perfect", changes=changes, episode_length=12)
    for seed in range(50):
        queries = drawn(env, 12, seed)
        assert len(set(queries[3:]) - set(queries[:3])) == 9


@pytest.mark.parametrize("traffic", ["uniform", "zipf", "once"])
def test_a_seed_fixes_the_queries_whatever_the_actions_and_the_changes_of_user(traffic):
    settings = {"traffic": traffic, "episode_length": 12}
    plain = OL2REnv(DATA, "perfect", **settings)
    changing = OL2REnv(DATA, "ubm", changes={4: {"user": "poisoned"}}, **settings)
    assert data_equivalence(plain.reset(seed=3), changing.reset(seed=3), exact=True)
    for _ in range(12):
        first, second = (env.step(env.action_space.sample())[0] for env in (plain, changing))
        assert data_equivalence(first, second, exact=True)


def test_a_change_holds_from_its_query_and_a_reset_undoes_it():
    env = OL2REnv(DATA, NEVER, changes={5: {"user": NEVER}, 3: {"user": ALWAYS}})
    for _ in range(2):
        env.reset(seed=0)
        seen = [(env.user, env.step(FIRST)[1], env.shown_stage.start) for _ in range(6)]
        assert seen == [(NEVER, 0, 0)] * 3 + [(ALWAYS, 1, 3)] * 2 + [(NEVER, 0, 5)]


def test_an_assigned_user_holds_until_a_change_names_another():
    env = OL2REnv(DATA, NEVER, changes={2: {"traffic": "zipf"}, 4: {"user": NEVER}})
    env.reset(seed=0)
    env.user = ALWAYS
    assert [env.step(FIRST)[1] for _ in range(6)] == [1, 1, 1, 1, 0, 0]
    assert env.traffic == "zipf"


def test_scores_follow_a_change_of_the_labels():
    env = OL2REnv(DATA, "perfect", 3, changes={4: {"dataset": REVERSED}}, reward="ndcg")
    scored = WeightAction(OfflineNDCG(OnlineNDCG(env), GOOD, every=1))
    twins = [WeightAction(OnlineNDCG(OL2REnv(data, "perfect", 3))) for data in (DATA, REVERSED)]
    evaluate, offline = Evaluator(scored), [Evaluator(data, 3)(GOOD) for data in (DATA, REVERSED)]
    assert offline[0] != offline[1]
    for one in (scored, *twins):
        one.reset(seed=0)
    for step in range(12):
        _, reward, _, _, info = scored.step(GOOD.weights)
        expected = [twin.step(GOOD.weights)[4] for twin in twins][step >= 4]
        assert reward == info["ndcg"] == expected["ndcg"]
        assert (info["clicks"] == expected["clicks"]).all()
        assert info["offline_ndcg"] == evaluate(GOOD) == offline[step >= 3]
        assert evaluate.per_query(GOOD).mean() == pytest.approx(offline[step >= 3])
        assert env.dataset is (REVERSED if step >= 3 else DATA)
    assert scored.reset()[1]["offline_ndcg"] == offline[0]


@pytest.mark.parametrize("scramble", [False, True])
def test_a_new_scramble_seed_scrambles_from_then_on(scramble):
    env = OL2REnv(DATA, "perfect", scramble=scramble, changes={2: {"scramble_seed": 5}})
    before = OL2REnv(DATA, "perfect", scramble=scramble)
    after = OL2REnv(DATA, "perfect", scramble=True, scramble_seed=5)
    for one in (env, before, after):
        one.reset(seed=0)
    for step in range(1, 6):
        found, *expected = (one.step(FIRST)[0] for one in (env, before, after))
        assert data_equivalence(found, expected[step >= 2], exact=True)
    assert (env.scramble, env.scramble_seed) == (True, 5)
    assert Evaluator(env)(GOOD) == Evaluator(DATA.scrambled(5))(GOOD)


def test_other_data_fits_the_spaces_and_gets_query_numbers_of_its_own():
    changes = {5: {"dataset": REVERSED}, 10: {"dataset": LARGER}}
    env = OL2REnv(DATA, "navigational", ids=True, changes=changes, render_mode="ansi")
    check_env(env, skip_render_check=True)
    numbers = [env.reset(seed=0)[0]["query"]]
    for _ in range(40):
        twin, action = pickle.loads(pickle.dumps(env)), env.action_space.sample()
        result = env.step(action)
        assert result[0] in env.observation_space and env.render().startswith("Query")
        assert data_equivalence(twin.step(action), result, exact=True)
        numbers.append(result[0]["query"])
    assert max(numbers[:10]) < DATA.n_queries <= min(numbers[10:])
    assert env.user == named_user("navigational", 5)
    for wrapped in (CompactObservation(ScoreAction(env)), Multileave(env, 2, method="ppm")):
        wrapped.reset(seed=0)
        for _ in range(20):
            assert wrapped.step(wrapped.action_space.sample())[0] in wrapped.observation_space


@pytest.mark.parametrize("first", [{}, {"label": "label"}])
def test_a_label_is_another_column_and_no_label_is_a_feature(tmp_path, first):
    features, labels, ids = toy_arrays()
    rows = np.column_stack([ids, labels, 2 - labels, features])
    path = tmp_path / "intents.csv"
    np.savetxt(path, rows, "%g", ",", header="query,label,other,a,b,c", comments="")
    env = OL2REnv(path, "perfect", changes={1: {"label": "other"}}, **first)
    env.reset(seed=0)
    before = env.dataset
    env.step(FIRST)
    assert before.feature_names == env.dataset.feature_names == ("a", "b", "c")
    assert (before.labels + env.dataset.labels == 2).all() and env.label == "other"
    with pytest.raises(ValueError, match="missing"):
        OL2REnv(path, "perfect", changes={1: {"label": "missing"}})


def test_labels_of_text_can_change_too(tmp_path):
    path = tmp_path / "intents.csv"
    rows = [f"{i // 2},{i % 2},{['no,yes', 'yes,no'][i % 2]}" for i in range(20)]
    path.write_text("\n".join(["query,x,shop,news", *rows]))
    options = {"label": "shop", "grades": {"no": 0, "yes": 1}}
    first, second = OL2REnv(path, "perfect", changes={1: {"label": "news"}}, **options).stages
    assert (first.dataset.labels + second.dataset.labels == 1).all()
    assert first.dataset.feature_names == ("x",)


def test_a_held_out_environment_stays_in_its_stage_and_leaves_the_run_alone():
    settings = {"ids": True, "scramble": True, "traffic": "once", "episode_length": 10}
    settings |= {"changes": {5: {"dataset": LARGER}}, "reward": "ndcg"}
    env, twin = (OL2REnv(DATA, "perfect", 2, **settings) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    for stage in env.stages:
        held_out = OnlineNDCG(held_out_env(env, stage))
        assert held_out.observation_space == env.observation_space
        assert set(drawn(held_out.unwrapped, 100)) == set(stage.dataset.split(2, "test"))
        results = [held_out.step(FIRST) for _ in range(20)]
        assert not any(reward or end or info["clicks"].any() for _, reward, _, end, info in results)
        assert any(info["ndcg"] for *_, info in results)
        assert held_out.dataset is stage.dataset
    assert all(data_equivalence(env.step(FIRST), twin.step(FIRST)) for _ in range(10))


def test_rewards_by_hand():
    def reward(function, order):
        user = CascadeUser([0, 1, 0], [0] * 3)
        env = OL2REnv(one_query([2, 1, 0]), user, list_length=3, reward=function)
        return env.step(rows_of(env.reset(seed=0)[0], order))[1]

    assert reward("ndcg", [0, 1, 2]) == pytest.approx(1)
    assert reward("ndcg", [1, 1, 0]) == pytest.approx((1 + 3 / np.log2(3)) / (3 + 1 / np.log2(3)))
    assert reward(lambda clicks, labels: (clicks - labels) @ [10, 1], [0, 0, 1]) == -20
    for bad in (np.nan, None, [1, 2]):
        with pytest.raises(ValueError, match="must return a finite number"):
            reward(lambda clicks, labels, bad=bad: bad, [0, 1, 2])


@pytest.mark.parametrize("build", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"traffic": "pareto"}, "traffic must be one of uniform, zipf, once"),
        ({"traffic": {"1": 2}}, "a list with a weight for each query"),
        ({"traffic": [1, -1] * 10}, "not negative, got -1"),
        ({"traffic": [np.nan] * 20}, "must be finite"),
        ({"traffic": [0] * 20}, "must not all be zero"),
        ({"traffic": [1] * 7}, "7 weights.*20 queries.*12 of the split"),
        ({"traffic": ~np.isin(range(20), TRAIN)}, "weight 0 to every query that can be drawn"),
        ({"traffic": "once"}, "only 12 to draw, too few for 1000"),
        ({"traffic": "once", "episode_length": None}, "an episode without an end"),
        ({"traffic": "once", "episode_length": 12, "drop_empty": True}, "only 9 to draw"),
        ({"changes": {995: {"traffic": "once"}}}, "change at query 995: traffic 'once'"),
        ({"changes": {1000: {"user": "dbn"}}}, "1000 is past the end of an episode of 1000"),
        ({"changes": {0: {"user": "dbn"}}}, "query of a change must be an integer of at least 1"),
        ({"changes": {5: "dbn"}}, "change at query 5 must look like"),
        ({"changes": "5:user=dbn"}, "changes must look like"),
        ({"changes": {5: {"fold": 2}}}, "can set user, traffic, label, scramble_seed, dataset"),
        ({"changes": {5: {"user": "lazy"}}}, "change at query 5: user must be one of"),
        ({"changes": {5: {"scramble_seed": -1}}}, "scramble_seed in the change at query 5"),
        ({"changes": {5: {"dataset": toy(d=4)}}}, "query 5: .*4 features.*same width"),
        ({"changes": {5: {"dataset": "nowhere"}}}, "change at query 5: dataset 'nowhere'"),
        ({"changes": {5: {"label": "other"}}}, "read already.*path of the table"),
        ({"user": named_user("pbm"), "changes": {5: {"dataset": LARGER}}}, "query 5: .*3 grades"),
        ({"reward": lambda clicks: 0}, r"a function of \(clicks, labels\)"),
    ],
)
def test_a_bad_task_is_refused_when_the_environment_is_made(build, settings, message):
    with pytest.raises(ValueError, match=message):
        build("OL2R-Synthetic-perfect", dataset=DATA, **settings)


def test_flags_are_read_into_plain_values_that_survive_json():
    declared = TaskSettings.declared()
    flags = [
        "500:user=pbm(eta=2,click=[0,1]),traffic=1,0,2",
        "20:scramble_seed=3",
        "500:dataset=C:/data/a.csv",
    ]
    settings = TaskSettings(
        traffic=declared["traffic"].parse("zipf"),
        changes=tuple(map(declared["changes"].parse, flags)),
    )
    late = {"user": "pbm(eta=2,click=[0,1])", "traffic": (1, 0, 2), "dataset": "C:/data/a.csv"}
    assert list(settings.changes.items()) == [(20, {"scramble_seed": 3}), (500, late)]
    assert TaskSettings(**json.loads(json.dumps(vars(settings)))) == settings
    assert TaskSettings(changes=()) == TaskSettings()
    for text in ("user=dbn", "500", "500:user", "x:user=dbn", "5:user=dbn,user=ubm"):
        with pytest.raises(ValueError, match="change"):
            declared["changes"].parse(text)
    with pytest.raises(ValueError, match="sets user twice"):
        TaskSettings(changes=[{5: {"user": "dbn"}}, {5: {"user": "ubm"}}])


def test_a_log_gives_each_list_to_the_user_who_saw_it(tmp_path):
    import pyarrow.parquet as pq

    env = OL2REnv(DATA, NEVER, ids=True, changes={3: {"user": ALWAYS}})
    with RecordClicks(env, tmp_path / "log") as recording:
        recording.reset(seed=0)
        for _ in range(5):
            recording.step(FIRST)
    pieces = [pq.read_table(path) for path in sorted((tmp_path / "log").glob("*.parquet"))]
    sessions = [set(piece["session"].to_pylist()) for piece in pieces if len(piece)]
    assert sessions == [{0, 1, 2}, {3, 4}]
    env = OL2REnv(DATA, NEVER, ids=True, changes={3: {"scramble_seed": 1}})
    with pytest.raises(ValueError, match="belongs to one data set"):
        RecordClicks(env, tmp_path / "other")
