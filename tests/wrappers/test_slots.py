import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import one_query, rows_of, toy
from scipy.stats import chi2_contingency

from ol2r_env import USERS, CascadeUser, OL2REnv
from ol2r_env.ranking import as_action
from ol2r_env.wrappers import CompactObservation, OnlineNDCG, ScoreAction, SlotAction


class Tiring:
    """Reads from the top, draws in two sweeps, and clicks less with each list that it has seen."""

    def __init__(self):
        self.lists = 0

    def clicks(self, labels, rng):
        self.lists += 1
        liked = rng.random(len(labels)) < (0.3 + 0.3 * labels) * 0.999**self.lists
        leaves = liked & (rng.random(len(labels)) < 0.4)
        return liked & (np.cumsum(leaves) - leaves == 0)


class ClicksTheBest:
    def clicks(self, labels, rng):
        return labels == labels.max()


def fill(env, rows):
    """Returns the rewards, and the last step."""
    steps = [env.step(row) for row in rows]
    assert [step[2] for step in steps] == [False] * (len(rows) - 1) + [True]
    return [step[1] for step in steps], steps[-1]


@pytest.mark.parametrize("user", [*USERS, Tiring])
def test_slots_get_the_distribution_of_clicks_that_whole_lists_get(user):
    """The seeds differ, and whole patterns of clicks are counted, so dependence counts too."""
    data, counts = one_query([1, 0, 2, 1]), np.zeros((2, 16))
    whole, slots = (
        OL2REnv(data, user if user in USERS else user(), list_length=4, episode_length=None)
        for _ in range(2)
    )
    slots = SlotAction(slots)
    first, second = whole.reset(seed=1)[0], slots.reset(seed=2)[0]
    for _ in range(1500):
        first, *_, info = whole.step(rows_of(first, range(4)))
        rewards, (second, *_) = fill(slots, rows_of(second, range(4)))
        for own, clicks in zip(counts, (info["clicks"], rewards), strict=True):
            own[int(np.dot(clicks, [1, 2, 4, 8]))] += 1
    assert chi2_contingency(counts[:, counts.sum(0) > 0]).pvalue > 0.001


@pytest.mark.parametrize("user", [*USERS, Tiring])
def test_under_one_seed_they_get_the_same_queries_clicks_and_scores(user):
    changes = {10: {"user": "dbn", "traffic": "zipf"}, 20: {"dataset": toy(sizes=(30, 2) * 5)}}
    settings = {"episode_length": 30, "changes": changes, "ids": True, "scramble": True}
    whole, slots = (
        OnlineNDCG(OL2REnv(toy(), user if user in USERS else user(), **settings)) for _ in range(2)
    )
    slots, rng = SlotAction(slots), np.random.default_rng(0)
    expected, obs = whole.reset(seed=3)[0], slots.reset(seed=3)[0]
    for query in range(70):
        assert data_equivalence(obs, expected | {"rank": np.int64(0)})
        rows = rng.permutation(obs["mask"].sum())[:10]
        expected, _, _, truncated, info = whole.step(as_action(rows, 10))
        rewards, last = fill(slots, rows)
        assert rewards == info["clicks"][: len(rows)].tolist()
        assert last[3] == truncated and data_equivalence(last[4], info)
        if truncated:
            expected = whole.reset()[0]
        if query == 40:
            slots = pickle.loads(pickle.dumps(slots))
        obs = slots.reset()[0]


def test_an_action_that_is_not_free_takes_the_first_free_row():
    env = SlotAction(OL2REnv(toy(sizes=(3, 6) * 5), "perfect", list_length=4))
    first = env.reset(seed=0)[0]
    while first["mask"].sum() != 3:
        first = fill(env, range(4))[1][0]
    seen = [first, env.step(1)[0], env.step(np.array(1))[0]]
    assert [one["mask"][:4].tolist() for one in seen] == [[1, 1, 1, 0], [1, 0, 1, 0], [0, 0, 1, 0]]
    assert [one["rank"] for one in seen] == [0, 1, 2] and set(first) == {"features", "mask", "rank"}
    assert env.action_masks().tolist() == [False, False, True, False, False, False]
    assert env.step(5)[2]  # This is padding, and the query has only three documents.


@pytest.mark.parametrize("seed", [None, 1])
def test_a_list_that_a_reset_cuts_short_still_counts(seed):
    shown = []
    core = OL2REnv(one_query([1, 1, 1, 1, 0]), "perfect", reward=lambda c, _: shown.append(c) or 0)
    env = SlotAction(core)
    env.reset(seed=0)
    env.reset()
    assert not shown
    reward = env.step(3)[1]
    env.reset(seed=seed)
    assert len(shown) == 1 and len(shown[0]) == 5 and shown[0][0] == reward


def test_a_user_assigned_within_a_list_takes_over_at_the_next():
    env = SlotAction(OL2REnv(one_query([1, 0, 1]), CascadeUser([1, 1], [0, 0])))
    env.reset(seed=0)
    env.step(0)
    env.user = CascadeUser([0, 0], [0, 0])
    assert fill(env, [1, 2])[0] == [1, 1]
    env.user = CascadeUser([1, 1], [1, 1])
    assert fill(env, [0, 1, 2])[0] == [1, 0, 0]


def test_a_user_who_does_not_read_from_the_top_is_refused():
    for settings in (
        {"user": ClicksTheBest()},
        {"user": "perfect", "changes": {5: {"user": ClicksTheBest()}}},
    ):
        with pytest.raises(ValueError, match="ClicksTheBest cannot answer one slot at a time"):
            SlotAction(OL2REnv(toy(), **settings))
    env = SlotAction(OL2REnv(one_query([0, 1]), "perfect"))
    env.user = ClicksTheBest()
    obs, _ = env.reset(seed=0)
    with pytest.raises(ValueError, match="top down"):
        fill(env, rows_of(obs, [0, 1]))


def test_mistakes_are_named():
    core = OL2REnv(toy(), "perfect")
    env = SlotAction(core)
    with pytest.raises(ResetNeeded):
        env.step(0)
    env.reset(seed=0)
    for action, message in ((20, "0 to 19"), (-1, "0 to 19"), (0.5, "index"), ([0, 1], "index")):
        with pytest.raises(ValueError, match=message):
            env.step(action)
    core.step(np.arange(10))
    with pytest.raises(ResetNeeded, match="environment beneath"):
        env.step(0)
    for wrapper in (ScoreAction, CompactObservation, SlotAction):
        with pytest.raises(TypeError, match="SlotAction"):
            SlotAction(wrapper(core))
    for wrapper in (ScoreAction, CompactObservation, OnlineNDCG):
        with pytest.raises(TypeError, match=f"{wrapper.__name__} needs a whole list"):
            wrapper(env)


def test_a_wrapper_beneath_that_changes_the_list_is_noticed():
    core = OL2REnv(one_query([0, 1]), CascadeUser([0, 1], [0, 0]), list_length=2)
    env = SlotAction(gymnasium.wrappers.TransformAction(core, np.flip, None))
    env.reset(seed=0)
    with pytest.raises(ValueError, match="no wrapper may change the list"):
        fill(env, [0, 1])


@pytest.mark.parametrize("ids", [False, True])
def test_it_passes_the_checker_and_rebuilds_from_its_spec(ids):
    env = SlotAction(gymnasium.make("OL2R-Synthetic-informational", ids=ids))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*different from the unwrapped version")
        check_env(env)
    assert str(env.spec.make()) == str(env)


@pytest.mark.parametrize("measured", [False, True])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_minari_records_an_episode_for_each_list(measured, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gymnasium.make("OL2R-Synthetic-informational", list_length=3)
    env = SlotAction(OnlineNDCG(env), hold=True) if measured else SlotAction(env)
    env, rewards = minari.DataCollector(env, record_infos=True), []
    for _ in range(4):
        env.reset(options={"minari_autoseed": False})
        rewards.append(fill(env, [2, 0, 1])[0])
    assert env.unwrapped.n_answered == 4
    episodes = list(env.create_dataset("ol2r/slots-v0"))
    assert [episode.rewards.tolist() for episode in episodes] == rewards
    assert [episode.infos["clicks"][-1].tolist() for episode in episodes] == rewards
    assert episodes[3].observations["rank"].tolist() == [0, 1, 2, 0]
