import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import play, setup, toy
from plain_bayes_rank import PlainBayesRank
from scipy.special import expit

from ol2r_agents import BayesRank
from ol2r_agents.bayes_rank import prior
from ol2r_agents.bayes_rank.click_filter import CLICK, RANK, STOP, observe
from ol2r_agents.common.memory import DocumentMemory, gather, keys_of, scatter
from ol2r_env import Dataset, Evaluator, load_dataset
from ol2r_env.experiments import compare

RELEASED = (
    "bayes-rank(score_variance=0.1,query_variance=0.3,isotropy=0.3,"
    "document_variance=0,exploration=0,hazard=0)"
)


def show_once(mean, covariance, variance, x, evidence, click):
    """A list of one document, whose features less the query's mean are `x`."""
    documents, clicks = np.array([x, -x], np.float32), np.array([click], np.int8)
    arrays = documents, np.array([evidence, evidence]), np.array([0]), clicks
    gains, dropped = np.empty((2, 5, len(mean)))
    new = observe(mean, covariance, 0.0, variance, *arrays, gains, False, dropped)[0][0]
    covariance -= gains.T @ dropped
    return new


@pytest.mark.parametrize(("d", "steps"), [(4, 70), (100, 6)])
def test_the_kernels_give_the_numbers_of_the_plain_version(d, steps):
    rng = np.random.default_rng(0)
    queries = [rng.random((size, d), np.float32) for size in (2, 7, 12, 25)]
    agent, plain = BayesRank.for_features(d), PlainBayesRank(d)
    for query in rng.integers(0, len(queries), steps):
        features = queries[query].astype(float)
        impression = agent.rank(features)
        np.testing.assert_array_equal(impression.order, plain.rank(query, features))
        clicks = rng.random(len(impression.order)) < 0.6 * features[impression.order, 0]
        agent.observe(impression, clicks)
        plain.observe(query, features, impression.order, clicks)
        np.testing.assert_allclose(agent._mean, plain.mean, atol=1e-8)
        np.testing.assert_allclose(agent._covariance, plain.covariance, atol=1e-8)
        assert agent.document_variance == pytest.approx(plain.variance, abs=1e-8)
        np.testing.assert_allclose(agent._watch[:3], plain.odds, rtol=1e-5)
    assert plain.variance != 0.3


def test_the_kernels_follow_changes_as_the_plain_version_does():
    rng = np.random.default_rng(0)
    queries = rng.random((30, 12, 3), np.float32)
    agent, plain = BayesRank.for_features(3, hazard=0.001), PlainBayesRank(3, hazard=0.001)
    # The liked feature, and the chances of a click on a document with and without it.
    for liked, high, low in [(0, 0.9, 0.1), (0, 1.0, 0.8), (0, 0.4, 0.0), (1, 0.9, 0.0)] * 2:
        for query in rng.integers(0, len(queries), 40):
            features = queries[query].astype(float)
            impression = agent.rank(features)
            np.testing.assert_array_equal(impression.order, plain.rank(query, features))
            clicks = rng.random(10) < np.where(features[impression.order, liked] > 0.6, high, low)
            agent.observe(impression, clicks)
            plain.observe(query, features, impression.order, clicks)
            np.testing.assert_allclose(agent._mean, plain.mean, atol=1e-6)
            np.testing.assert_allclose(agent._covariance, plain.covariance, atol=1e-6)
    assert set(plain.events) == {"restart", "user", "former"}
    assert agent.restarts == plain.events.count("restart")


def after(steps, name, data, user="navigational", **options):
    env, agent, obs = setup(name, data, user, **options)
    play(env, agent, obs, steps)
    return agent


TWO_INTENTS = "Synthetic(queries=300,features=12,intents=2)"


def test_it_follows_another_intent_unless_the_hazard_is_zero():
    new, old = (
        after(600, name, TWO_INTENTS, changes={500: {"label": 2}})
        for name in ("bayes-rank", "bayes-rank(hazard=0)")
    )
    evaluate = Evaluator(load_dataset(TWO_INTENTS, label="2"))
    assert (new.restarts, old.restarts) == (1, 0) and evaluate(new) > evaluate(old) + 0.15


def test_it_notices_mirrored_features_within_twenty_queries():
    data = load_dataset("Synthetic")
    mirrored = replace(data, features=np.where(np.arange(46) % 2, 1 - data.features, data.features))
    assert after(320, "bayes-rank", data, changes={300: {"dataset": mirrored}}).restarts == 1


@pytest.mark.parametrize(
    ("user", "traffic"), [("navigational", "zipf"), ("almost-random", "uniform")]
)
def test_a_world_that_stays_as_it_is_changes_nothing(user, traffic):
    new, old = (
        after(2000, name, "Synthetic", user, traffic=traffic)
        for name in ("bayes-rank", "bayes-rank(hazard=0)")
    )
    np.testing.assert_array_equal(new.weights, old.weights)


def test_another_user_costs_it_nothing_that_it_knew_of_the_documents():
    agent = after(600, "bayes-rank", TWO_INTENTS, changes={500: {"user": "perfect"}})
    assert agent.restarts == 0 and expit(agent._mean[STOP]) < 0.15


def test_after_a_false_alarm_the_former_weights_come_back():
    env, agent, obs = setup("bayes-rank", TWO_INTENTS, "navigational")
    obs, _ = play(env, agent, obs, 500)
    former = agent.weights
    agent._restart()
    assert not agent.weights.any()
    play(env, agent, obs, 32)
    assert np.corrcoef(agent.weights, former)[0, 1] > 0.99


def test_a_pickle_continues_through_a_change():
    env, agent, obs = setup("bayes-rank", TWO_INTENTS, "perfect", changes={200: {"label": 2}})
    obs, _ = play(env, agent, obs, 203)
    copies = pickle.loads(pickle.dumps((env, agent)))
    np.testing.assert_array_equal(play(env, agent, obs, 80)[1], play(*copies, obs, 80)[1])
    assert agent.restarts == 1


def test_the_filter_approaches_the_logistic_posterior():
    rng, truth = np.random.default_rng(0), np.array([1.0, -0.5, 0.0])
    mean, covariance, inputs = np.zeros(7), np.diag([1.0] * 3 + [0] * 4), rng.normal(size=(5000, 3))
    for x in inputs:
        show_once(mean, covariance, 0.0, x, np.zeros(4), rng.random() < expit(x @ truth))
    chances = expit(inputs @ truth)
    expected = np.linalg.inv((inputs.T * chances * (1 - chances)) @ inputs)
    assert (np.abs(mean[:3] - truth) < 4 * np.sqrt(np.diag(expected))).all()
    np.testing.assert_allclose(np.diag(covariance)[:3], np.diag(expected), rtol=0.1)


def test_integrating_the_documents_effects_out_equals_keeping_them_as_parameters():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(4, 2)).astype(np.float32)
    mean, covariance, evidence = np.zeros(6), np.diag([1, 1, 0, 1, 0.1, 1.0]), np.zeros((4, 4))
    whole_mean, whole = np.zeros(10), np.diag([*np.diag(covariance), *[0.7] * 4])
    for document in rng.integers(0, 4, 200):
        click = rng.random() < 0.2 * (document + 1)
        evidence[document] += show_once(
            mean, covariance, 0.7, rows[document], evidence[document], click
        )
        x = np.array([*rows[document], 0, 1, -1, 0, *np.eye(4)[document]])
        gain = whole @ x
        chance = expit(whole_mean @ x / np.sqrt(1 + np.pi / 8 * gain @ x))
        shrink = 1 / (1 + chance * (1 - chance) * gain @ x)
        whole_mean += (click - chance) * shrink * gain
        whole -= chance * (1 - chance) * shrink * np.outer(gain, gain)
    np.testing.assert_allclose(mean, whole_mean[:6], atol=1e-9)
    np.testing.assert_allclose(covariance, whole[:6, :6], atol=1e-9)


def test_documents_are_found_in_any_order_and_the_oldest_query_is_forgotten():
    memory, queries = DocumentMemory(31, 1), np.random.default_rng(0).random((3, 5, 2), np.float32)
    for query in (0, 1, 0, 2):
        keys, gains = keys_of(queries[query]), np.array([[1.0], [2.0]])
        scatter(*memory.entry_with_room(keys, 2), keys.rows, np.array([3, 0]), gains)
    turned = [keys_of(query[::-1].copy()) for query in queries]
    recalled = [gather(*memory.entry(keys), keys.rows)[::-1, 0].tolist() for keys in turned]
    assert recalled == [[4, 0, 0, 2, 0], [0] * 5, [2, 0, 0, 1, 0]]


def test_its_memory_is_bounded():
    agent, rng, sizes = BayesRank.for_features(3, memory=500), np.random.default_rng(0), []
    for _ in range(2):
        for _ in range(300):
            agent.observe(agent.rank(rng.random((12, 3))), rng.random(10) < 0.3)
        sizes.append(len(pickle.dumps(agent)))
    assert sizes[1] < 1.01 * sizes[0]


def test_a_query_that_comes_again_is_ranked_by_its_own_clicks():
    features = np.array([[0.0], [1], [2], [3], [4]])

    def first(**settings):
        agent = BayesRank.for_features(1, **settings)
        for _ in range(30):
            impression = agent.rank(features)
            agent.observe(impression, impression.order == 2)
        return impression.order[0]

    assert first() == 2 and first(document_variance=0) in (0, 4)


def test_the_released_settings_give_the_released_scores():
    results = compare(toy(d=8), RELEASED, "informational", folds=[1], runs=1, steps=300, jobs=1)
    (run,) = results.runs()
    assert (run["online"], run["offline"]) == pytest.approx((137.9702475342053, 0.9734168658370663))


def test_it_gets_out_of_a_bad_start(letor):
    if not (letor / "OHSUMED").is_dir():
        pytest.skip("needs real data: OHSUMED under OL2R_DATA")
    results = compare("OHSUMED", "bayes-rank", runs=5, jobs=1, eval_every=1000, data_dir=letor)
    assert min(run["offline"] for run in results.runs()) > 0.2


def test_very_wide_data_is_refused_at_once():
    with pytest.raises(ValueError, match=r"5,000 features\. Use pdgd"):
        BayesRank.for_features(5000)


def test_it_has_no_prior_on_signs_order_or_overall_scale():
    data = load_dataset("Synthetic")
    rng = np.random.default_rng(0)
    order, factors = rng.permutation(46), rng.choice([-4.0, 4.0], 46)
    features = data.features[:, order] * factors
    turned = Dataset("turned", features, data.labels, data.offsets, data.query_ids, data.folds)
    runs = [setup("bayes-rank", one) for one in (data, turned)]
    np.testing.assert_array_equal(*(play(*run, 200)[1] for run in runs))
    np.testing.assert_allclose(runs[1][1].weights * factors, runs[0][1].weights[order], atol=1e-8)


def test_it_works_out_what_kind_of_user_it_meets():
    def model(user):
        env, agent, obs = setup("bayes-rank", user=user)
        play(env, agent, obs, 2000)
        return agent._mean

    perfect, random, biased = map(model, ("perfect", "almost-random", "position-biased"))
    assert expit(perfect[STOP]) < 0.1 and 0.4 < expit(random[STOP]) < 0.6
    assert 0.33 < expit(random[CLICK]) < 0.5
    assert biased[RANK] < -0.7 and abs(random[RANK]) < 0.4


def test_the_priors_evidence_equals_its_closed_form():
    rng, variances = np.random.default_rng(0), np.array([0.01, 1, 50])
    root, pull = rng.normal(size=(6, 4)), rng.normal(size=6)
    precisions = [np.eye(6) + variance * root @ root.T for variance in variances]
    expected = [
        (variance * pull @ np.linalg.solve(precision, pull) - np.linalg.slogdet(precision)[1]) / 2
        for variance, precision in zip(variances, precisions, strict=True)
    ]
    np.testing.assert_allclose(prior._evidence(root @ root.T, pull, variances), expected)


@pytest.mark.parametrize("d", [5, 120])
def test_late_and_prompt_clicks_give_one_posterior(d):
    rng, (prompt, late) = np.random.default_rng(0), (BayesRank.for_features(d) for _ in range(2))
    for features in rng.random((40, 25, d)):
        clicks, impression = rng.random(10) < 0.3, late.rank(features)
        late.rank(features[:3])
        late.observe(impression, clicks)
        prompt.observe(prompt.rank(features), clicks)
    np.testing.assert_allclose(late._covariance, prompt._covariance, atol=1e-12)
    np.testing.assert_allclose(late.weights, prompt.weights, atol=1e-12)
    assert np.linalg.eigvalsh(late._covariance).min() > 0
