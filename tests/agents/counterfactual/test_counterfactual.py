import pickle
from itertools import product

import numpy as np
import pytest
from helpers import agent_for, play, toy
from sklearn.linear_model import LinearRegression

from ol2r_agents import DLA, IPS, Affine, DoublyRobust, InterventionAware, Naive
from ol2r_agents.counterfactual.dla import gradients
from ol2r_env import Evaluator, OL2REnv, named_user
from ol2r_env.experiments import compare, fit, log
from ol2r_env.logs import RecordClicks, load_log
from ol2r_env.logs.log import Lists

NAMES = ["naive", "ips", "affine", "intervention-aware", "doubly-robust", "dla"]
FEATURES, GRADES = np.array([[1, 0], [0.5, 1], [0, 0.25], [0.75, 0.5]]), np.array([2, 1, 0, 0])
LISTS = np.array([[0, 1], [2, 0], [3, 2]])


def outcomes(user, lists):
    """Every way to click the lists, with its chance."""
    alpha, beta = user.coefficients(lists.shape[1])
    chances = alpha * np.take(user.relevance, GRADES[lists]) + beta
    for flags in product((0, 1), repeat=lists.size):
        clicks = np.reshape(flags, lists.shape)
        yield clicks, np.where(clicks, chances, 1 - chances).prod()


def show(agent, shown, clicks):
    agent.show(FEATURES, shown)
    agent.update(0.0, {"clicks": clicks})


@pytest.mark.parametrize("name", ["perfect", "pbm", "trust-bias"])
@pytest.mark.parametrize("cls", [Naive, IPS, Affine, InterventionAware, DoublyRobust])
def test_the_expected_weights_are_those_of_the_true_labels(cls, name):
    user, expected = named_user(name), 0
    settings = {} if cls is Naive else {"bias": user, "clip": 0}
    for clicks, chance in outcomes(user, LISTS):
        agent = cls.for_features(2, 2, ridge=1e-9, **settings)
        for one in zip(LISTS, clicks, strict=True):
            show(agent, *one)
        expected += chance * agent.weights
    # The last two learn from the whole query, though each list shows half of it.
    groups = np.array([range(4)]) if issubclass(cls, InterventionAware) else LISTS
    rows, labels = FEATURES[groups], np.take(user.relevance, GRADES[groups])
    centred = (rows - rows.mean(axis=1, keepdims=True)).reshape(-1, 2)
    error = np.abs(expected - LinearRegression().fit(centred, labels.ravel()).coef_).max()
    biased = (cls is Naive and name != "perfect") or (cls is IPS and name == "trust-bias")
    assert error > 0.05 if biased else error < 1e-6


@pytest.mark.parametrize(("name", "rests"), [("pbm", True), ("trust-bias", False)])
def test_the_truth_is_a_resting_point_of_dla_without_trust_bias(name, rests):
    user = named_user(name) if rests else named_user(name, relevance=[0.1, 0.5, 1])
    truth = np.log(np.take(user.relevance, GRADES)), np.log(user.coefficients(3)[0])
    shown, expected = np.array([[1, 2, 0]]), 0
    for clicks, chance in outcomes(user, shown):
        one = Lists(np.array([0, 3]), np.eye(4)[shown[0]], np.arange(3), clicks[0])
        expected += chance * np.concatenate(gradients(one, *truth))
    assert np.abs(expected).max() < 1e-12 if rests else np.abs(expected).max() > 0.05


@pytest.mark.parametrize("cls", [IPS, Affine, InterventionAware])
def test_the_clip_holds_up_small_denominators(cls):
    weights = []
    for clip in (0, 1):
        agent = cls.for_features(2, 2, bias=[1, 0.1], clip=clip)
        for _ in range(4):
            show(agent, [0, 1], [0, 1])
        weights.append(agent.weights)
    assert weights[0] * 0.1 == pytest.approx(weights[1] * 0.5)  # 0.5 is 1 / sqrt(4).


def test_no_denominator_is_clipped_to_more_than_1():
    agents = Naive.for_features(2, 2), IPS.for_features(2, 2, bias=[1, 0.1])
    for agent in agents:
        show(agent, [0, 1], [0, 1])
    assert agents[0].weights == pytest.approx(agents[1].weights)


def test_ips_divides_by_the_examination_under_trust_bias():
    examined = [1, 0.79]
    agents = [IPS.for_features(2, 2, bias=bias, clip=0) for bias in ("trust-bias", examined)]
    for agent in agents:
        show(agent, [0, 1], [1, 0])
        show(agent, [2, 3], [0, 1])
    assert agents[0].weights == pytest.approx(agents[1].weights)


def test_an_agent_that_was_pickled_without_a_clip_goes_on_without_one():
    old, unclipped = (Affine.for_features(2, 2, bias=[1, 0.1], clip=0) for _ in range(2))
    del old.clip
    for agent in (old := pickle.loads(pickle.dumps(old)), unclipped):
        show(agent, [0, 1], [0, 1])
    assert old.weights.tolist() == unclipped.weights.tolist()


@pytest.mark.parametrize("name", NAMES[:5])
def test_a_stored_log_teaches_what_its_clicks_did(name, tmp_path):
    env = OL2REnv(toy(), "trust-bias", ids=True)
    agent = agent_for(env, f"{name}(temperature=1)")
    if name != "naive":
        agent.prepare(None, 1, env.user)
    with RecordClicks(env, tmp_path / "a", agent) as env:
        play(env, agent, env.reset(seed=0)[0], 250)
    stored = load_log(tmp_path / "a", data=toy())
    fitted = fit(stored, name)
    assert fitted.weights == pytest.approx(agent.weights) == fitted.production
    assert fitted.fit(stored).weights == pytest.approx(agent.weights)
    with pytest.raises(ValueError, match="3 features, not 4"):
        type(agent).for_features(4).fit(stored)


@pytest.mark.parametrize("cls", [Naive, DLA])
def test_the_production_ranker_changes_on_schedule(cls):
    for redeploy, versions in ((3, [1, 1, 2, 2, 2, 3]), (None, [1] * 6)):
        agent, seen = cls.for_features(2, 4, redeploy=redeploy), []
        agent.weights = [-1, 0.1]
        for _ in range(6):
            impression = agent.rank(FEATURES)
            assert impression.order.tolist() == np.argsort(-FEATURES @ agent.production).tolist()
            agent.observe(impression, impression.order == 0)
            seen.append(agent.policy_version)
        assert seen == versions
        assert (agent.production == agent.weights).all() == bool(redeploy)


@pytest.mark.parametrize(
    "name", ["affine(bias=pbm)", "doubly-robust(bias=pbm)", "dla(steps=50)", "naive"]
)
def test_the_unit_of_a_feature_does_not_matter(name):
    rng = np.random.default_rng(0)
    x, clicks = rng.random((300, 2)), {"session": np.arange(300) // 3, "rank": [1, 2, 3] * 100}
    clicks["click"] = rng.random(300) < x[:, 0]
    plain, scaled = (fit(clicks | {"a": x[:, 0] * u, "b": x[:, 1]}, name) for u in (1, 1024))
    assert scaled.weights * [1024, 1] == pytest.approx(plain.weights, rel=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "naive",
        "dla",
        "affine(bias=pbm)",
        "intervention-aware(bias=pbm,memory=5)",
        "doubly-robust(bias=pbm,memory=5)",
    ],
)
def test_memory_is_bounded(name):
    agent, rng, sizes = agent_for(OL2REnv(toy(), "pbm"), name), np.random.default_rng(0), []
    for _ in range(2):
        for _ in range(100):
            features = rng.random((10, 3))
            impression = agent.rank(features)
            agent.observe(impression, features[impression.order, 0] > 0.7)
        sizes.append(len(pickle.dumps(agent)))
    assert sizes[1] < sizes[0] + 50 and agent.weights.argmax() == 0


def test_they_stand_in_compare_with_their_marks():
    agents = [*NAMES, "affine(warm_start=0.5)"]
    results = compare(toy(), agents, "pbm,navigational", folds=[1], runs=1, steps=300, jobs=1)
    marks = {(run["agent"], run["user"]): run.get("marks") for run in results.records}
    assert not results.failures and all(run["offline"] > 0.7 for run in results.records)
    assert marks["ips", "pbm"] == ["told the bias"]
    assert marks["ips", "navigational"] == ["uncorrected"]
    assert marks["affine(warm_start=0.5)", "pbm"] == ["warm start", "told the bias"]
    assert marks["naive", "pbm"] is marks["dla", "pbm"] is None


def test_an_unknown_bias_is_never_passed_over_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="knows no bias"):
        show(Affine.for_features(2, 2), [0, 1], [1, 0])
    with pytest.raises(ValueError, match="navigational, whose clicks do not follow the rank"):
        Affine.for_features(2, bias="navigational")
    with pytest.raises(ValueError, match="needs a stored log"):
        show(Affine.for_features(2, 2, bias="estimate"), [0, 1], [1, 0])
    path = log(toy(), "navigational", out=tmp_path / "a", steps=9000, ranker="random", shuffle=1)
    with pytest.warns(UserWarning, match="estimated from the log"):
        assert fit(path, data=toy()).bias.covariance is not None


def test_dla_learns_the_position_bias(tmp_path):
    data = toy(sizes=(4,) * 120, grades=5)
    path = log(data, out=tmp_path / "a", steps=20_000, ranker="random", shuffle=1, list_length=4)
    agent = fit(path, "dla(steps=500)", data=data)
    assert agent.bias.alpha == pytest.approx(np.array([68, 61, 48, 34]) / 68, rel=0.1)
    assert agent.weights[0] > 5 * np.abs(agent.weights[1:]).max()


def test_a_heavy_tailed_feature_leaves_the_bias_of_dla_alone():
    rng, n = np.random.default_rng(0), 10_000
    quality, dearness = rng.normal(size=(2, 300, 10))
    relevance = 1 / (1 + np.exp(1 - quality + 1.2 * dearness))
    asked = rng.integers(300, size=(n, 1))
    lists = np.argsort(rng.gumbel(size=(n, 10)) + dearness[asked[:, 0]])
    clicks = {"session": np.arange(n * 10) // 10, "query": np.repeat(asked, 10)}
    clicks |= {"doc": lists.ravel(), "rank": np.tile(np.arange(1, 11), n)}
    clicks["click"] = (rng.random((n, 10)) < relevance[asked, lists]).ravel()
    clicks["click"] &= rng.random(n * 10) < clicks["rank"] ** -0.5
    clicks["quality"] = quality[asked, lists].ravel()
    clicks["price"] = np.exp(3 + 1.2 * dearness)[asked, lists].ravel()
    without, found = (fit(clicks, "dla(steps=800)", ignore=i).bias.alpha for i in ("price", None))
    assert np.abs(found - without).max() < 0.06


def test_affine_undoes_trust_bias_on_mq2008(mq2008, tmp_path):
    scores = []
    for fold in range(1, 6):
        request = {"out": tmp_path / str(fold), "ranker": "random", "fold": fold, "seed": fold}
        clicks = load_log(log(mq2008, "trust-bias", **request), data=mq2008)
        scores.append([Evaluator(mq2008, fold)(fit(clicks, a)) for a in ("affine", "naive")])
    affine, naive = np.mean(scores, axis=0)
    assert affine >= 0.48 > naive
