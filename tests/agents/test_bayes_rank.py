import numpy as np
from helpers import play, setup
from scipy.special import expit

from ol2r_agents.bayes_rank import _CLICK, _RANK, _STOP, _absorb
from ol2r_env import Dataset, load_dataset


def test_the_filter_approaches_the_logistic_posterior():
    rng, truth = np.random.default_rng(0), np.array([1.0, -0.5, 0.0])
    mean, covariance, inputs = np.zeros(3), np.eye(3), rng.normal(size=(5000, 3))
    for x in inputs:
        _absorb(mean, covariance, x, float(rng.random() < expit(x @ truth)), 1.0)
    chances = expit(inputs @ truth)
    expected = np.linalg.inv((inputs.T * chances * (1 - chances)) @ inputs)
    assert (np.abs(mean - truth) < 4 * np.sqrt(np.diag(expected))).all()
    np.testing.assert_allclose(np.diag(covariance), np.diag(expected), rtol=0.1)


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
    assert expit(perfect[_STOP]) < 0.1 and 0.4 < expit(random[_STOP]) < 0.6
    assert 0.33 < expit(random[_CLICK]) < 0.5
    assert biased[_RANK] < -0.7 and abs(random[_RANK]) < 0.25
