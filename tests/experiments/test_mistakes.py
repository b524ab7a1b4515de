"""First mistakes in a study get an error that says what to do."""

import numpy as np
import pandas as pd
import pytest

from ol2r_agents import LinearAgent, check_agent
from ol2r_env import Evaluator
from ol2r_env.experiments import load_results


class NoMemo(LinearAgent):
    def _choose(self, documents):
        return np.argsort(-documents @ self.weights)


class Misnamed(LinearAgent):
    def learn(self, documents, shown, clicks, memo):
        self.weights += clicks @ documents[shown]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": pd.DataFrame({"qid": [1], "label": [1], "x": [1]})}, "use Dataset.from_table"),
        ({"fold": 1}, "unknown setting 'fold'; allowed are data, agents, users, folds"),
        ({"agents": "pdgd(seed=3)"}, "each run gives its agent a seed"),
    ],
)
def test_a_wrong_request_is_named(run, changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(**changes)


def test_one_fold_needs_no_list(run):
    assert [row["fold"] for row in run(folds=2).runs()] == [2]


def test_a_file_is_no_results_folder(run, tmp_path):
    run(folds=1)
    with pytest.raises(FileNotFoundError, match="is not a results folder"):
        load_results(tmp_path / "runs.jsonl")


def test_a_list_without_its_memo_is_named(run):
    assert "must return the list and a memo" in run(agents=NoMemo, folds=1).failures[0]["error"]
    for n_docs in (2, 12):
        with pytest.raises(TypeError, match="must return the list and a memo"):
            NoMemo.for_features(3).rank(np.ones((n_docs, 3)))


def test_a_misnamed_learn_fails_the_check():
    with pytest.raises(AssertionError, match="name it _learn"):
        check_agent(Misnamed)


def test_weights_are_no_ranker():
    with pytest.raises(TypeError, match=r"use LinearRanker\(weights\)"):
        Evaluator("Synthetic")(np.ones(46))


def test_a_mark_says_under_which_user_it_holds(run):
    text = str(run(agents="affine", users="pbm,informational", folds=1))
    assert "affine (told the bias under pbm, uncorrected under informational)" in text


def test_a_run_that_ends_before_the_first_update_is_marked(run):
    pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    rows = run(agents="ppo,ppo(n_steps=10,batch_size=10)", folds=1).runs()
    assert [row["marks"] for row in rows] == ["never updated", ""]
