import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import agent_for, play, toy

from ol2r_agents import NeuralPDGD, Random
from ol2r_env import Dataset, Evaluator, OL2REnv
from ol2r_env.data import batches

DATA = toy(sizes=(1, 3, 7, 12, 40) * 8)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batches, "_ROWS", 25)


def by_query(ranker, data=DATA):
    return Evaluator(data)(SimpleNamespace(score=ranker.score))


class Counting:
    def __init__(self):
        self.sign, self.batches = 1, []

    def score(self, features):
        return self.sign * features[:, 0]

    def score_batch(self, features, offsets):
        self.batches.append(np.diff(offsets).tolist())
        assert not features.flags.writeable
        offsets[:] = 0  # They are its own.
        return self.sign * features[:, 0]

    def score_state(self):
        return b"%d" % self.sign


def test_batches_are_bounded_and_only_a_changed_ranker_is_scored_again():
    ranker, evaluate = Counting(), Evaluator(DATA, split="train")
    best = evaluate(ranker)
    assert all(sum(sizes) <= 25 or sizes == [40] for sizes in ranker.batches)
    assert max(map(len, ranker.batches)) > 1
    calls = len(ranker.batches)
    assert evaluate(ranker) == best and len(ranker.batches) == calls
    ranker.sign = -1
    assert evaluate(ranker) == evaluate(SimpleNamespace(score=ranker.score)) < best
    assert pickle.loads(pickle.dumps(evaluate))(Counting()) == best


def test_a_score_that_is_overridden_is_not_passed_over():
    class Reversed(Counting):
        def score(self, features):
            return -super().score(features)

    class Mixed(Counting, Random):
        pass

    class Hook:
        score_batch = Counting.score_batch

    class Stranger(Hook, Reversed):
        pass

    patched, evaluate = Counting(), Evaluator(DATA)
    best = evaluate(patched)
    patched.score = lambda features: -features[:, 0]
    for ranker in (patched, Reversed(), Stranger()):
        assert evaluate(ranker) == by_query(ranker) < best
    assert evaluate(mixed := Mixed()) == best and mixed.batches


def test_equal_rows_tie_however_a_batch_rounds():
    class Noisy(Counting):
        def score_batch(self, features, offsets):
            return features @ [1, 0.1] + 1e-9 * np.arange(len(features))

    rng = np.random.default_rng(0)
    features = rng.choice([-0.0, 0.0, 1.0, 2.0], (400, 2))
    labels, ids = rng.integers(0, 3, 400), np.arange(400) // 10
    data = Dataset.from_arrays(features, labels, ids, normalize=False)
    assert Evaluator(data)(Noisy()) == Evaluator(data)(
        SimpleNamespace(score=lambda x: x @ [1, 0.1])
    )


@pytest.mark.parametrize(
    ("hooks", "message"),
    [
        ({"score_batch": lambda x, _: x}, r"score_batch\(\) must return one score for each"),
        ({"score_batch": lambda x, _: x[:, 0] * np.nan}, "returned NaN for query"),
        ({"score_state": lambda: np.zeros(2)}, "bytes or None"),
    ],
)
def test_bad_hooks_are_named(hooks, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Evaluator(DATA)(SimpleNamespace(score=lambda x: x[:, 0], **hooks))


@pytest.mark.parametrize("offsets", [[0, 2], [0, 9], [1, 3], [0, 2, 2, 3], [0.0, 3.0], [[0, 3]]])
def test_offsets_that_do_not_fit_are_refused(offsets):
    with pytest.raises(ValueError, match="offsets"):
        NeuralPDGD.for_features(3).score_batch(np.zeros((3, 3)), offsets)


@pytest.mark.parametrize(
    "name",
    [
        *("random", "neural-pdgd(init=xavier)", "ol2r_agents.rl:TorchPDGD", "a2c"),
        *("ppo(policy_kwargs={'net_arch': [8]})", "sac(learning_starts=20)"),
    ],
)
def test_built_in_hooks_agree_with_score_as_the_agent_learns(name):
    if name[:6] not in ("random", "neural"):
        pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    env = OL2REnv(DATA, "perfect")
    agent, evaluate, states = agent_for(env, name), Evaluator(DATA), set()
    for _ in range(2):
        agent.learn(env, 50) if hasattr(agent, "learn") else play(env, agent, env.reset()[0], 50)
        each = np.concatenate([agent.score(DATA.query(q)[0]) for q in range(DATA.n_queries)])
        assert agent.score_batch(DATA.features, DATA.offsets) == pytest.approx(each, abs=1e-5)
        assert evaluate(agent) == pytest.approx(by_query(agent))
        states.add(agent.score_state())
    assert len(states) == (1 if name == "random" else 2)


def test_torch_pdgd_batches_only_a_module_that_scores_row_by_row():
    pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    from torch import nn

    from ol2r_agents.rl import TorchPDGD

    class Own(nn.Linear):
        pass

    hooked = nn.Linear(3, 1)
    hooked.register_forward_pre_hook(lambda _, x: (x[0] - x[0].mean(0)).abs())
    for module in (Own(3, 1), hooked, nn.Sequential(nn.Softmax(0), nn.Linear(3, 1))):
        agent = TorchPDGD.for_features(3, module=module)
        assert agent.score_batch is agent.score_state() is None
        assert Evaluator(DATA)(agent) == by_query(agent)
    agent = TorchPDGD.for_features(3, module=Own(3, 1), rowwise=True)
    assert agent.score_batch and Evaluator(DATA)(agent) == pytest.approx(by_query(agent))
    assert TorchPDGD.for_features(3, rowwise=False).score_batch is None
