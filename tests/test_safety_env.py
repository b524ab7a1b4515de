"""Random calls with good and bad arguments: each gives a sound answer or a clear error.

Under NUMBA_BOUNDSCHECK=1 a kernel that leaves its arrays raises IndexError, which fails here.
"""

import pickle
from contextlib import suppress
from dataclasses import fields

import gymnasium
import numpy as np
import pytest
from helpers import toy

from ol2r_env import USERS, CascadeUser, LinearRanker, OL2REnv, OL2RVectorEnv, named_user, wrappers
from ol2r_env.multileaving import METHODS

REFUSALS = (ValueError, TypeError, gymnasium.error.Error)
ODD = [None, "a", -1, 0, 1, 3, 0.5, np.nan, np.inf, True, [], [[]], [[1], [1, 2]], {}, 1j]
DATA = toy(sizes=(1, 2, 9, 4, 13) * 2, grades=5)
WRAPPERS = [
    lambda env: env,
    lambda env: wrappers.OfflineNDCG(wrappers.OnlineNDCG(env, k=30), LinearRanker([1] * 3), 4),
    wrappers.ScoreAction,
    lambda env: wrappers.CompactObservation(wrappers.WeightAction(env)),
    *(lambda env, m=m: wrappers.Multileave(env, 2, method=m) for m in METHODS),
]


def pick(rng, options):
    return options[rng.integers(len(options))]


def spoiled(rng, good):
    """`good` as it is half of the time; else with another shape, type, layout or value."""
    good = np.array(good)
    if rng.random() < 0.5:
        return good
    value = np.array(pick(rng, [-1, 99, 2**62, np.nan]))  # An array, so that `good` is widened.
    wrong = np.where(rng.random(good.shape) < 0.3, value, good)
    changes = [good[:-1], good[:0], good[..., :0], good[None], good.T, good[::-1], good.tolist()]
    changes += [np.concatenate([good, good]), good.astype(object), good > 0, wrong]
    return pick(rng, [*changes, pick(rng, ODD)])


def drive(rng, env):
    """Returns the number of steps that were accepted."""
    steps, core = 0, env.unwrapped
    env.action_space.seed(0)
    for _ in range(80):
        call = rng.integers(12)
        with suppress(*REFUSALS):
            if call == 0:
                mask = {"reset_mask": spoiled(rng, rng.random(3) < 0.6)}
                env.reset(seed=pick(rng, [0, 1, [2, -1, 3], -1]), options=pick(rng, [None, mask]))
            elif call == 1:
                env.user = pick(rng, [*USERS, *ODD, CascadeUser([1], [0]), named_user("ubm", 2)])
            elif call == 2:
                names = ["episode_length", "list_length", "num_envs", "n_docs", "copy", "dataset"]
                if hasattr(core, name := pick(rng, names)):
                    with suppress(AttributeError):
                        setattr(core, name, pick(rng, ODD))
            elif call == 3:
                core.render(), env.action_masks()
            elif call == 4:
                env = pickle.loads(pickle.dumps(env))
                core = env.unwrapped
            else:
                obs, reward, _, _, info = env.step(spoiled(rng, env.action_space.sample()))
                assert obs in env.observation_space and np.isin(info["clicks"], (0, 1)).all()
                assert np.all((reward >= 0) & (reward <= 1 + 1e-12))
                assert all(np.isfinite(v).all() for k, v in info.items() if "final" not in k)
                steps += 1
    return steps


def settings(rng):
    larger = toy(sizes=(17, 1) * 10, grades=5)
    changes = {1: {"traffic": "once"}, 3: {"dataset": larger, "traffic": "zipf"}}
    tasks = [
        {},
        {"traffic": "once", "episode_length": 5},
        {"changes": changes, "episode_length": 5},
    ]
    return {
        "reward": pick(rng, ["first_click", "ndcg"]),
        "user": pick(rng, USERS),
        "list_length": pick(rng, [1, 4, 20]),
        "episode_length": pick(rng, [1, 5, None]),
        "ids": pick(rng, [False, True]),
        "render_mode": "ansi",
    } | pick(rng, tasks)


@pytest.mark.parametrize("seed", range(len(WRAPPERS)))
@pytest.mark.filterwarnings("ignore:reset.. ignores the option")
def test_random_calls_on_an_environment(seed):
    rng = np.random.default_rng(seed)
    assert sum(drive(rng, WRAPPERS[seed](OL2REnv(DATA, **settings(rng)))) for _ in range(6)) > 20


@pytest.mark.parametrize("mode", gymnasium.vector.AutoresetMode)
def test_random_calls_on_a_vector_environment(mode):
    rng, steps = np.random.default_rng(0), 0
    for _ in range(10):
        envs = OL2RVectorEnv(DATA, num_envs=3, autoreset_mode=mode, **settings(rng))
        steps += drive(rng, wrappers.VectorOnlineNDCG(envs))
    assert steps > 20


@pytest.mark.parametrize("method", METHODS.values())
def test_random_calls_on_a_multileaver(method):
    rng, multileaver, lists = np.random.default_rng(0), method(0), 0
    multileaver.combine([[0], [0]])
    for _ in range(600):
        shape = pick(rng, [1, 2, 2, 2, 7]), pick(rng, [1, 2, 15])
        scores = rng.choice([-np.inf, 0, 0, 1, 2, np.inf], shape)
        length = pick(rng, [0, 1, 3, 10, 10, 10**30, pick(rng, ODD)])
        with suppress(*REFUSALS):
            if rng.random() < 0.7:
                shown = multileaver.combine_scores(given := spoiled(rng, scores), length)
                assert len(shown) == min(length, np.shape(given)[1])
                assert ((shown >= 0) & (shown < np.shape(given)[1])).all()
            else:
                shown = multileaver.combine(spoiled(rng, rng.integers(9, size=shape)), length)
            assert len(set(shown)) == len(shown)
            shown[:], scores[:] = 1, np.nan  # The caller's arrays are theirs to change.
            lists += 1
        with suppress(*REFUSALS):
            clicks = spoiled(rng, rng.integers(2, size=pick(rng, [2, 15]), dtype=np.int8))
            credits, preferences = multileaver.credits(clicks), multileaver.preferences(clicks)
            assert np.isfinite(credits).all() and (credits >= 0).all()
            assert (preferences == -preferences.T).all()
    assert lists > 100


@pytest.mark.parametrize("name", USERS)
def test_random_calls_on_a_user(name):
    rng, lists = np.random.default_rng(0), 0
    names = [field.name for field in fields(named_user(name))]
    for _ in range(150):
        value = pick(rng, [*ODD, [[0.5]], spoiled(rng, rng.random(3))])
        with suppress(*REFUSALS):
            changes = pick(rng, [{}, {pick(rng, names): value}])
            user = named_user(name, pick(rng, [1, 3, 5, 5, 256, pick(rng, ODD)]), **changes)
            labels = spoiled(rng, rng.integers(3, size=pick(rng, [0, 1, 25])))
            clicks = user.clicks(labels, rng)
            assert clicks.shape == (len(labels),) and np.isin(clicks, (0, 1)).all()
            lists += 1
            assert np.isfinite(user.coefficients(pick(rng, ODD))).all()
    assert lists > 10


def test_a_table_of_the_wrong_shape_never_reaches_a_kernel():
    class Short(CascadeUser):
        def chances(self, length):
            return super().chances(2)

    with pytest.raises(ValueError, match=r"Short\.chances\(10\) must have shape"):
        OL2REnv(DATA, Short([1] * 5, [0] * 5))


def test_features_that_a_wrapper_has_cut_never_reach_a_kernel():
    cut = gymnasium.wrappers.TransformObservation(
        OL2REnv(DATA, "perfect"), lambda obs: obs | {"features": obs["features"][:, :1]}, None
    )
    env = wrappers.WeightAction(cut)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="needs 3 features"):
        env.step([1, 1, 1])


def test_reshaping_a_reused_observation_does_no_harm():
    envs = OL2RVectorEnv(DATA, "perfect", num_envs=3, copy=False)
    envs.reset(seed=0)[0]["features"].resize((39, 1, 3))
    assert envs.step(envs.action_space.sample())[0] in envs.observation_space
