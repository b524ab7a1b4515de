"""Search sessions in the environment: the history, the hidden intent, and what is refused."""

import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats

from ol2r_env import CascadeUser, Dataset, Evaluator, LinearRanker, OL2REnv, OL2RVectorEnv
from ol2r_env import load_dataset as load
from ol2r_env.wrappers import OnlineNDCG, SlotAction

DATA = "Synthetic(queries=50,documents=12,features=6,intents=3)"
ID = "OL2R-Synthetic-navigational"
RELEVANT = CascadeUser(click=[0, 1, 1], stop=[0, 0, 0])
TOP = np.arange(10)


def labels_by_row(data):
    return {row.tobytes(): label for row, label in zip(data.features, data.labels, strict=True)}


@pytest.fixture
def table(tmp_path):
    """A table in which intent a wants the first document of each query, and b the second."""
    lines = ["qid,a,b,x,y"]
    for query in range(10):
        lines += [f"{query},1,0,1,0", f"{query},0,2,0,1", f"{query},0,0,0.5,0.5"]
    (tmp_path / "shop.csv").write_text("\n".join(lines))
    return tmp_path / "shop.csv"


def test_the_history_holds_the_lists_as_they_were_shown():
    env, rng = OL2REnv(DATA, "informational", sessions=3), np.random.default_rng(0)
    obs, _ = env.reset(seed=0)
    for step in range(30):
        if step % 3 == 0:
            history, clicks = np.zeros((3, 10, 6)), np.zeros((3, 10))
        assert obs in env.observation_space and obs["turn"] == step % 3
        assert np.array_equal(obs["history"], history[:2])
        assert np.array_equal(obs["history_clicks"], clicks[:2])
        action = rng.integers(12, size=10)  # Its repeats are dropped, and the list closes up.
        slots = np.sort(np.unique(action, return_index=True)[1])
        history[step % 3, : len(slots)] = obs["features"][action[slots]]
        for key in ("features", "history", "history_clicks"):
            obs[key][:] = 1  # What an agent writes to an observation has no effect.
        obs, _, _, _, info = env.step(action)
        clicks[step % 3, : len(slots)] = info["clicks"][slots]
    assert env.step(TOP)[0]["turn"] == 1 and env.reset()[0]["turn"] == 0


@pytest.mark.parametrize("scramble", [False, True])
def test_clicks_ndcg_and_reward_follow_an_intent_that_lasts_for_a_search_session(scramble):
    sets = [load(DATA, label=number) for number in (1, 2, 3)]
    known = [labels_by_row(data.scrambled(0) if scramble else data) for data in sets]
    env = OnlineNDCG(OL2REnv(DATA, RELEVANT, sessions=4, reward="ndcg", scramble=scramble))
    (obs, _), intents, discounts = env.reset(seed=1), [], 1 / np.log2(TOP + 2)
    for _ in range(60):
        intents.append(env.unwrapped.intent)
        gains = np.array([2.0 ** known[intents[-1]][row.tobytes()] - 1 for row in obs["features"]])
        obs, reward, _, _, info = env.step(TOP)
        ndcg = gains[:10] @ discounts / (np.sort(gains)[::-1][:10] @ discounts or 1)
        assert np.array_equal(info["clicks"], gains[:10] > 0)
        assert (info["ndcg"], reward) == pytest.approx((ndcg, ndcg))
    assert np.ptp(np.reshape(intents, (-1, 4)), axis=1).max() == 0 and len(set(intents)) == 3


def test_intents_are_drawn_evenly_and_independently():
    env, intents = OL2REnv(DATA, "perfect", sessions=2, episode_length=None), []
    env.reset(seed=0)
    for _ in range(3000):
        intents.append(env.intent)
        env.step(TOP), env.step(TOP)
    assert stats.chisquare(np.bincount(intents)).pvalue > 0.01
    pairs = 3 * np.array(intents[::2]) + intents[1::2]
    assert stats.chisquare(np.bincount(pairs)).pvalue > 0.01


@pytest.mark.parametrize("settings", [{}, {"scramble": True, "traffic": "zipf"}])
def test_nothing_but_the_clicks_tells_the_intent(settings):
    """With the intents in another order, the user always wants something else, yet all is alike."""
    nobody, settings = CascadeUser(click=[0, 0, 0], stop=[0, 0, 0]), settings | {"ids": True}
    one = OL2REnv(DATA, nobody, sessions=5, intents=[1, 2, 3], **settings)
    other = OL2REnv(DATA, nobody, sessions=5, intents=[2, 3, 1], **settings)
    plain = OL2REnv(DATA, nobody, **settings)
    envs, first, counts = (one, other, plain), one.dataset, np.zeros((50, 3))
    results = [env.reset(seed=3) for env in envs]
    for _ in range(1000):
        assert one.stage.dataset.name != other.stage.dataset.name
        assert one.dataset is first and one.label is None and one.user is nobody
        for result in results[1:]:
            assert all(np.array_equal(results[0][0][key], x) for key, x in result[0].items())
        assert list(results[0][-1]) == ["clicks"]
        counts[results[0][0]["query"], one.intent] += 1
        results = [env.step(TOP) for env in envs]
    assert stats.chi2_contingency(counts[counts.any(1)]).pvalue > 0.01


def test_label_columns_are_intents_and_never_features(table):
    env = OL2REnv(table, "perfect", sessions=2, intents=["a", "b"], list_length=3)
    assert env.dataset.feature_names == ("x", "y") and len(env.user.click) == 3
    obs, _ = env.reset(seed=0)
    for _ in range(20):
        wanted = obs["features"][:, env.intent] == 1
        obs, *_ = env.step(np.arange(3))
        assert np.array_equal(env.shown_labels > 0, wanted)
    # This ranker has the document of a first, and that of b third.
    evaluate, ranker = Evaluator(env), LinearRanker([1, 0])
    assert evaluate(ranker) == pytest.approx(0.75)
    assert evaluate.per_query(ranker) == pytest.approx([1, 1, 0.5, 0.5])
    assert len(evaluate.queries) == 4


def test_loaded_data_gives_the_same_episode_as_its_name_and_survives_a_pickle():
    sets = [load(DATA, label=number) for number in (1, 2, 3)]
    envs = [OL2REnv(DATA, "perfect", sessions=3), OL2REnv(sets[0], "perfect", sessions=3)]
    envs.append(OL2REnv(sets[0], "perfect", sessions=3, intents=sets))
    for env in envs:
        env.reset(seed=0), env.step(TOP)
    envs.append(pickle.loads(pickle.dumps(envs[0])))
    assert len({tuple(env.step(TOP)[1] for _ in range(40)) for env in envs}) == 1


def test_an_assigned_user_answers_for_every_intent_and_once_repeats_no_query():
    env = OL2REnv(DATA, "perfect", sessions=2, traffic="once", episode_length=30, ids=True)
    env.reset(seed=0)
    env.user = CascadeUser(click=[1, 1, 1], stop=[0, 0, 0])
    steps = [env.step(TOP) for _ in range(29)]
    assert all(step[4]["clicks"].all() for step in steps)
    assert len({step[0]["query"] for step in steps}) == 29


@pytest.mark.parametrize("wrapper", [lambda env: env, SlotAction])
def test_the_checkers_pass(wrapper):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*different from the unwrapped version")
        check_env(wrapper(gymnasium.make(ID, dataset=DATA, sessions=3)), skip_render_check=True)
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    checker.check_env(wrapper(gymnasium.make(ID, dataset=DATA, sessions=3)), warn=False)


def test_slots_play_the_same_search_sessions_as_lists():
    lists, slots = (OL2REnv(DATA, "navigational", sessions=3) for _ in range(2))
    slots = SlotAction(slots)
    lists.reset(seed=0), slots.reset(seed=0)
    for _ in range(12):
        expected, found = lists.step(TOP)[0], [slots.step(row) for row in TOP][-1][0]
        assert all(np.array_equal(found[key], expected[key]) for key in expected)
        assert slots.reset()[0]["turn"] == expected["turn"]


def test_make_vec_steps_each_copy_like_one_environment():
    envs = gymnasium.make_vec(ID, 2, dataset=DATA, sessions=3, max_episode_steps=5)
    env = OL2REnv(DATA, "navigational", sessions=3)
    envs.reset(seed=0), env.reset(seed=1)
    for step in range(5):
        (obs, _, _, truncated, _), expected = envs.step(np.array([TOP, TOP])), env.step(TOP)[0]
        assert all(np.array_equal(obs[key][1], expected[key]) for key in expected)
        assert truncated.all() == (step == 4)
    with pytest.raises(ValueError, match="sessions cannot be combined with OL2RVectorEnv"):
        OL2RVectorEnv(DATA, "perfect", sessions=3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dataset": "Synthetic"}, "at least two intents, but Synthetic has one"),
        ({"dataset": "Synthetic(queries=20)"}, "at least two intents"),
        ({"dataset": "Synthetic(intents=2,label=2)"}, "cannot be combined with the label"),
        ({"intents": [1]}, "at least two intents"),
        ({"intents": [1, "1"]}, "each once"),
        ({"intents": [1, 4]}, "each of intents.*label must be at most intents=3"),
        ({"intents": [1, 2.5]}, "list of label columns"),
        ({"sessions": 1}, "from 2 to 100"),
        ({"sessions": 101}, "from 2 to 100"),
        ({"sessions": 100, "list_length": 50_000}, "the limit is 10,000,000"),
        ({"sessions": None, "intents": [1, 2]}, "no effect without sessions"),
        ({"label": 2}, "sessions.*cannot be combined with label"),
        ({"drop_empty": True}, "sessions.*cannot be combined with drop_empty"),
        ({"changes": {5: {"user": "dbn"}}}, "sessions.*cannot be combined with changes"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(Exception, match=message):
        OL2REnv(**{"dataset": DATA, "user": "perfect", "sessions": 5} | settings)


def test_intents_must_differ_in_their_labels_and_in_nothing_else():
    features, queries = np.random.default_rng(0).random((20, 2)), np.arange(20) // 4
    one, same = (Dataset.from_arrays(features, np.arange(20) % 2, queries) for _ in range(2))
    moved = Dataset.from_arrays(features[::-1], np.arange(20) % 3, queries)
    with pytest.raises(ValueError, match="have the same labels"):
        OL2REnv(one, "perfect", sessions=2, intents=[one, same])
    with pytest.raises(ValueError, match="intent 2 has others"):
        OL2REnv(one, "perfect", sessions=2, intents=[one, moved])
