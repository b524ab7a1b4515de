"""Regressors of the user's own, and judging a fit on held-out queries."""

import pickle

import pandas as pd
import pytest
from helpers import cli, toy
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ol2r_env import Evaluator, load_dataset
from ol2r_env.experiments import fit, log
from ol2r_env.logs import estimate_dcg, estimate_relevance, load_log

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    request = {"steps": 2000, "ranker": "random", "temperature": 3}
    data = toy(sizes=(5,) * 50)
    return log(data, "trust-bias", out=folder / "log", documents=folder / "documents", **request)


@pytest.mark.parametrize("method", ["naive", "ips", "affine", "intervention-aware"])
def test_a_model_is_fitted_to_the_estimates(path, method):
    clicks, model = load_log(path), LinearRegression()
    estimates = estimate_relevance(clicks, method, clip=10)
    expected = LinearRegression().fit(clicks.features[clicks.row], estimates[clicks.row])
    fitted = pickle.loads(pickle.dumps(fit(clicks, method, model=model)))
    assert fitted.score(clicks.features) == pytest.approx(
        expected.predict(clicks.features), abs=1e-4
    )
    assert not hasattr(model, "coef_")


@pytest.mark.parametrize("model", [make_pipeline(StandardScaler(), Ridge()), KNeighborsRegressor()])
def test_models_that_take_their_weights_otherwise_or_not_at_all(path, model):
    evaluate = Evaluator(toy(sizes=(5,) * 50), 1)
    assert evaluate(fit(path, "doubly-robust(clip=5)", model=model)) > evaluate(fit(path)) - 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": Ridge}, "must be a regressor"),
        ({"model": LogisticRegression()}, "must be a regressor"),
        ({"agent": "dla"}, "estimates of naive"),
        ({"agent": "affine(ridge=1)"}, "ridge cannot apply"),
        ({"out": "weights.csv"}, "no weights to write"),
    ],
)
def test_what_cannot_apply_to_a_model(path, options, message):
    with pytest.raises(ValueError, match=message):
        fit(path, **{"model": Ridge()} | options)


def test_trees_beat_the_linear_fit_on_held_out_queries_of_nonlinear_data(tmp_path):
    data = load_dataset("Synthetic(seed=1,queries=500,documents=10,features=8,nonlinearity=0.8)")
    clicks = load_log(log(data, out=tmp_path / "a", steps=20_000, ranker="random", shuffle=1))
    train, test = clicks.split()
    linear, trees = fit(train), fit(train, model=HistGradientBoostingRegressor(max_iter=40))
    assert estimate_dcg(test, trees).low > estimate_dcg(test, linear).high
    assert Evaluator(data, 1)(trees) > Evaluator(data, 1)(linear) + 0.1


def test_a_split_is_two_logs_of_whole_queries(path):
    frame, documents = pd.read_parquet(path), pd.read_parquet(path.parent / "documents")
    parts = load_log(frame, documents=documents).split(0.3)
    assert [len(part.query_ids) for part in parts] == [21, 9]
    for part in parts:
        own = load_log(frame[frame["query"].astype(str).isin(part.query_ids)], documents=documents)
        assert (part.features[part.row] == own.features[own.row]).all()
        assert estimate_dcg(part, [1, 0, 0], bias="pbm") == pytest.approx(
            estimate_dcg(own, [1, 0, 0], bias="pbm")
        )
    backwards = load_log(frame[::-1], documents=documents)
    assert set(backwards.split(0.3)[1].query_ids) == set(parts[1].query_ids)
    assert set(backwards.split(0.3, seed=1)[1].query_ids) != set(parts[1].query_ids)
    with pytest.raises(ValueError, match="between 0 and 1"):
        backwards.split(1)


@pytest.mark.parametrize("model", [None, Ridge()])
def test_judging_a_ranker_on_its_own_queries_warns(path, model):
    clicks = load_log(path)
    train, test = clicks.split()
    fitted = fit(train, model=model)
    assert estimate_dcg(test, fitted) == estimate_dcg(test, fit(path, model=model, holdout=0.2))
    share = f"{100 * train.n_sessions / 2000:.3g}%"
    with pytest.warns(UserWarning, match=f"fitted on queries that have {share} of the lists"):
        estimate_dcg(clicks, fitted)


def test_the_commands_hold_out_the_same_queries(path, tmp_path):
    train, test = load_log(path).split(0.25)
    assert cli("fit", path, "--holdout", 0.25, "--out", tmp_path / "w.csv").exit_code == 0
    said = cli("estimate", "dcg", path, "--holdout", 0.25, "--ranker", tmp_path / "w.csv").stdout
    assert said.strip() == str(estimate_dcg(test, fit(train)))
