"""The options of `load_dataset`, what `data add` remembers, and `data show`."""

import inspect
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same_data, cli, letor_text, python, toy, toy_arrays
from sklearn.metrics import ndcg_score

from ol2r_env import DataError, Dataset, load_dataset
from ol2r_env.data.cleaning import capping
from ol2r_env.data.loading import READING_OPTIONS
from ol2r_env.data.reading import Reading
from ol2r_env.data.summary import feature_scores

INPUTS, STORED = Path(__file__).parent / "inputs", Path(__file__).parents[1] / "stored"


def test_every_door_takes_the_same_options():
    for function in (load_dataset, Dataset.from_table, Reading):
        assert set(READING_OPTIONS) <= set(inspect.signature(function).parameters)


@pytest.mark.parametrize("source", [toy(), "Synthetic"], ids=["dataset", "synthetic"])
def test_no_option_is_silently_ignored(source):
    assert load_dataset(source, max_docs=4).max_docs == 4
    for option in ({"label": "a"}, {"ignore": "1"}, {"unjudged": "zero"}, {"grades": "0:1"}):
        with pytest.raises(ValueError, match="cannot apply"):
            load_dataset(source, **option)


@pytest.mark.parametrize(
    "option",
    [
        {"grades": "0,1"},
        {"grades": {1: 0, 1.5: -1}},
        {"grades": "1:0,1.0:1"},
        {"features": []},
        {"unjudged": True},
        {"max_docs": 0},
        {"label": ["a"]},
    ],
)
def test_a_bad_option(option):
    with pytest.raises(ValueError, match=r"must|twice"):
        load_dataset(INPUTS / "clean.csv", **option)


def test_letor_features_are_chosen_by_id(tmp_path):
    path = tmp_path / "data"
    path.write_text(letor_text(d=5))
    data = load_dataset(path, features="5,1-3", ignore=[2])
    assert data.feature_names == ("5", "1", "3") and data.columns is None
    np.testing.assert_array_equal(data.features, toy(d=5).features[:, [4, 0, 2]])
    with pytest.raises(DataError, match="ids 1 to 5"):
        load_dataset(path, ignore="6")
    with pytest.raises(ValueError, match="no named columns"):
        load_dataset(path, label="y")


def test_reading_letor_files_does_not_import_pyarrow():
    code = f"import sys, ol2r_env; ol2r_env.load_dataset({str(INPUTS / 'group-float.txt')!r})"
    assert python(f"{code}; print('pyarrow' in sys.modules)") == "False"


def test_names_follow_scrambled_features():
    values = np.arange(5.0) + np.array([[0], [10]])
    data = Dataset.from_arrays(values, [0, 1], [1, 1], normalize=False, feature_names=[*"01234"])
    mixed = data.scrambled(1)
    expected = [f"{a:g}" if a < b else f"mirrored {b:g}" for a, b in mixed.features.T]
    assert list(mixed.feature_names) == expected
    assert sum(name.startswith("mirrored") for name in expected) == 2


def test_the_cap_looks_at_neither_labels_nor_order():
    features, labels, ids = toy_arrays(sizes=(400, 5, 400), d=6)
    order = np.argsort(-labels, kind="stable")
    capped = Dataset.from_arrays(features, labels, ids).capped(50)
    other = Dataset.from_arrays(features[order], (2 - labels)[order], ids[order]).capped(50)
    assert np.diff(capped.offsets).tolist() == [50, 5, 50]
    assert sorted(capped.features.tolist()) == sorted(other.features.tolist())


def test_the_cap_is_fair_among_equal_documents():
    features, labels = np.arange(2000)[:, None] % 2, np.arange(2000) < 1000
    capped = Dataset.from_arrays(features, labels, [1] * 2000).capped(400)
    assert capped.labels.mean() == pytest.approx(0.5, abs=0.08)
    assert capped.features.mean() == pytest.approx(0.5, abs=0.08)


def test_a_huge_query_is_named_with_the_cap(monkeypatch):
    monkeypatch.setattr(capping, "memory_bytes", lambda: 10**6)
    data = toy(sizes=(3, 5000, 4))
    data.check_padding()
    with pytest.raises(DataError, match=r"query '2' .* 5,000 documents.*max_docs.*--max-docs"):
        data.check_padding(8)
    data.capped(100).check_padding(8)


def test_add_remembers_its_options_and_later_ones_build_on_them(tmp_path):
    options = "--label click_bool --ignore date_time --ignore position,booking_bool --max-docs 2"
    cli("data", "add", "mine", INPUTS / "expedia.csv", "--data-dir", tmp_path, *options.split())
    for data in (load_dataset("mine", data_dir=tmp_path), load_dataset(tmp_path / "mine")):
        assert (data.feature_names, data.max_docs) == (("prop_starrating", "price_usd"), 2)
    assert load_dataset(tmp_path / "mine", ignore="price_usd").n_features == 1
    assert load_dataset(tmp_path / "mine", features="position", max_docs=9).features.shape == (
        15,
        1,
    )


def test_imported_data_of_version_1_keeps_its_columns():
    with pytest.warns(UserWarning, match="looks like an id.*'product_id'"):
        data = load_dataset("shop", data_dir=STORED / "data-1-table")
    assert data.fingerprint == "3397663d8ae8c30e" and data.feature_names[0] == "product_id"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        data = load_dataset("shop", data_dir=STORED / "data-1-table", ignore="product_id")
    assert_same_data(data, load_dataset(INPUTS / "clean.csv"))


def test_imported_data_of_version_2():
    data = load_dataset("hotels", data_dir=STORED / "data-2")
    assert data.columns[:3] == ("click_bool", "srch_id", ("prop_starrating", "price_usd"))


def test_a_pickle_without_names_gets_numbers():
    data = pickle.loads((STORED / "dataset-1.pickle").read_bytes())
    assert data.feature_names == ("1", "2", "3", "4") and data.columns is None
    assert data.scrambled(0).capped(2).n_features == 4


def test_each_features_ndcg_is_scikit_learns():
    features, labels, ids = toy_arrays(sizes=(2, 7, 30) * 4)
    data = Dataset.from_arrays((features * 4).round(), labels, ids)
    scores, queries = feature_scores(data), list(map(data.query, range(data.n_queries)))
    for sign, found in ((1, scores.descending), (-1, scores.ascending)):
        for j in range(3):
            each = [ndcg_score([2.0**y - 1], [sign * x[:, j]], k=10) for x, y in queries]
            assert found[j] == pytest.approx(np.mean(each))


def test_show_describes_the_data_and_warns_of_a_leak():
    result = cli("data", "show", INPUTS / "pandas-reset-index.csv", "--features", "index,bm25")
    for fact in ("5 queries, 15 rows, 2 features", "3 to 3", "0: 7; 1: 4; 2: 4", "document: 0"):
        assert fact in result.stdout
    assert "left out: title, fresh" in result.stdout
    assert re.search(r"index +0\.\d+ +1\.000", result.stdout)
    assert result.stderr.count("gives the label away") == 1 and "'index'" in result.stderr
    assert not cli("data", "show", INPUTS / "clean.csv").stderr
