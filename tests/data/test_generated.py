"""Generated data with settings."""

import numpy as np
import pytest
from click.testing import CliRunner
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge

from ol2r_env import DataError, Evaluator, OL2REnv, load_dataset
from ol2r_env.cli.data import data as data_command
from ol2r_env.data.generated import true_ranker
from ol2r_env.logs import RecordClicks, load_log


class Scorer:
    def __init__(self, score):
        self.score = score


def share(data, score, split="test"):
    """Return how far a scoring function gets from a random order to the true ranker."""
    evaluate = Evaluator(data, 1, split)
    random = evaluate(Scorer(lambda rows: np.zeros(len(rows))))
    return (evaluate(Scorer(score)) - random) / (evaluate(true_ranker(data)) - random)


def fitted(model, data):
    rows = np.isin(np.repeat(range(data.n_queries), np.diff(data.offsets)), data.split(1, "train"))
    return model.fit(data.features[rows], data.labels[rows]).predict


@pytest.mark.parametrize(
    ("name", "fingerprint"),
    [
        ("Synthetic", "dcf16ccd99de9750"),
        ("synthetic()", "dcf16ccd99de9750"),
        (
            "Synthetic(seed=3,queries=50,useful=9,nonlinearity=0.5,intents=2,label=2)",
            "37a0f6bf3857c9e9",
        ),
    ],
)
def test_the_data_never_changes(name, fingerprint):
    assert load_dataset(name).fingerprint == fingerprint


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ("synthetic( noise = 1.0, queries=1_0, seed=3 )", "Synthetic(seed=3,queries=10,noise=1)"),
        ("Synthetic(queries=10,useful=46,noise=.50,seed=0,label=1)", "Synthetic(queries=10)"),
        ("Synthetic(documents=20)", "Synthetic(seed=0)"),
        ("Synthetic(queries=10,noise=0.00001)", "Synthetic(queries=10,noise=1e-05)"),
    ],
)
def test_each_choice_has_one_name(given, name):
    data = load_dataset(given)
    assert data.name == name
    assert load_dataset(name) is data


def test_the_shape_is_as_asked():
    data = load_dataset("Synthetic(queries=50,documents=30,features=7)")
    assert (data.n_queries, data.max_docs, data.n_features, data.generated) == (50, 30, 7, True)
    assert np.bincount(data.labels).tolist() == [1200, 210, 90]
    rows = data.query(3)[0]
    assert (rows.min(axis=0) == 0).all()
    assert (rows.max(axis=0) == 1).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("(sead=1)", "unknown setting 'sead'; allowed are seed, queries"),
        ("(seed=1", "write its settings as in"),
        ("(3)", "write its settings as in"),
        ("(seed=1,seed=2)", "twice"),
        ("(seed=-1)", "seed must be an integer of at least 0"),
        ("(queries=many)", "queries must be an integer"),
        ("(noise=nan)", "noise must be a number"),
        ("(nonlinearity=2)", "from 0 to 1"),
        ("(features=5,useful=6)", "useful must be at most features=5"),
        ("(label=2)", "label must be at most intents=1"),
        ("(queries=1000000000)", "the limit for generated data"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(DataError, match=message):
        load_dataset("Synthetic" + settings)


def test_intents_share_their_documents_and_nothing_else():
    first, second = (load_dataset("Synthetic(seed=1,intents=3)", label=n) for n in (1, 2))
    assert np.shares_memory(first.features, second.features)
    assert np.array_equal(first.split(2, "test"), second.split(2, "test"))
    assert abs(np.corrcoef(first.labels, second.labels)[0, 1]) < 0.03
    assert np.array_equal(first.labels, load_dataset("Synthetic(seed=1)").labels)
    assert load_dataset(second.name) is second


def test_only_useful_features_tell_of_relevance():
    data = load_dataset("Synthetic(seed=2,features=30,useful=6)")
    useless = true_ranker(data).slopes == 0
    assert useless.sum() == 24
    correlations = np.corrcoef(data.labels, data.features.T)[0, 1:]
    assert np.abs(correlations[useless]).max() < 0.03


def test_a_sum_of_features_gains_nothing():
    sets = [load_dataset(f"Synthetic(seed={seed},queries=500)") for seed in range(1, 9)]
    shares = [share(data, lambda rows: rows.sum(axis=1), "train") for data in sets]
    assert abs(np.mean(shares)) < 0.03
    assert np.abs(shares).max() < 0.1


def test_only_a_nonlinear_model_learns_nonlinear_relevance():
    linear, curved = (load_dataset(f"Synthetic(seed=1,nonlinearity={n})") for n in (0, 1))
    assert share(linear, fitted(Ridge(), linear)) > 0.95
    assert share(curved, fitted(Ridge(), curved)) < 0.15
    trees = HistGradientBoostingRegressor(max_iter=40, max_depth=3, learning_rate=0.3)
    assert share(curved, fitted(trees, curved)) > 0.8


def test_the_true_ranker_is_perfect_without_noise_however_the_data_is_seen():
    data = load_dataset("Synthetic(queries=50,noise=0,nonlinearity=0.5,intents=2)", label=2)
    view = OL2REnv(data, "perfect", scramble=True).dataset
    for seen in (data, data.scrambled(1).scrambled(2), view, data.capped(12)):
        assert Evaluator(seen, 1, skip_empty=True)(true_ranker(seen)) == pytest.approx(1)
    with pytest.raises(ValueError, match="true relevance of Synthetic is unknown"):
        true_ranker(load_dataset("Synthetic"))


def test_the_name_works_in_an_environment_a_log_and_a_command(tmp_path):
    name = "Synthetic(queries=20,intents=2)"
    env = OL2REnv(name, "perfect", changes={5: {"label": 2}})
    assert env.stages[1].dataset is load_dataset(name, label=2)

    with RecordClicks(OL2REnv(name, "perfect", label="2", ids=True), tmp_path / "log") as env:
        env.reset(seed=0)
        env.step(np.arange(10))
    assert load_log(tmp_path / "log").n_features == 46  # It has found its data by the fingerprint.

    shown = CliRunner().invoke(data_command, ["show", name]).output
    assert f"{name}: 20 queries, 400 rows, 46 features (generated)" in shown


UNEVEN = "documents=30,features=30,spread=0.7,factors=8,sparsity=0.97,skew=1,variation=1,shift=0.5"


@pytest.mark.parametrize("seed", range(3))
def test_uneven_data_is_as_hard_and_as_correlated_as_real_data(seed):
    data = load_dataset(f"Synthetic(seed={seed},queries=600,noise=1.5,{UNEVEN})")
    sizes, queries = np.diff(data.offsets), map(data.query, range(data.n_queries))
    assert sizes.min() >= 5 and sizes.max() <= 300
    assert (np.median(sizes), np.log(sizes).std()) == pytest.approx((30, 0.7), rel=0.12)
    centred = [(x - x.mean(axis=0), y - y.mean()) for x, y in queries]
    features, labels = map(np.concatenate, zip(*centred, strict=True))
    residual = np.linalg.lstsq(features, labels, rcond=None)[1][0]
    assert 0.03 < 1 - residual / (labels @ labels) < 0.15
    variances = np.linalg.eigvalsh(np.cov(features.T))
    assert 0.15 < variances[-1] / variances.sum() < 0.56
    # The plain sum of the features says nothing, and the true ranker does.
    scores = true_ranker(data).score(features + 0.5)
    assert abs(np.corrcoef(features.sum(axis=1), scores)[0, 1]) < 0.15
    assert np.corrcoef(labels, scores)[0, 1] > 0.15


@pytest.mark.parametrize(
    "setting", ["spread=2", "factors=1", "sparsity=0.99", "skew=3", "variation=5", "shift=5"]
)
def test_each_uneven_setting_works_alone_on_tiny_data(setting):
    plain = "Synthetic(queries=20,documents=4,features=2,intents=2"
    data = load_dataset(f"{plain},{setting})")
    assert data.features.min() == 0 and data.features.max() == 1
    assert data.fingerprint != load_dataset(f"{plain})").fingerprint
