"""Files as users bring them. Most hold the data of `inputs/clean.csv`."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same_data, cli

from ol2r_env import DataError, Dataset, OL2REnv, load_dataset

INPUTS = Path(__file__).parent / "inputs"
ROWS = np.loadtxt(INPUTS / "clean.csv", delimiter=",", skiprows=1)
CLEAN = Dataset.from_arrays(ROWS[:, 2:], ROWS[:, 1], ROWS[:, 0])
NAMES = ("bm25", "title", "fresh")
pytestmark = pytest.mark.filterwarnings("error")


def load(name, notice=None, **options):
    """Load twice, because the cache must give the same notices and columns."""
    results = []
    for _ in range(2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results.append(load_dataset(INPUTS / name, **options))
        said = " ".join(str(warning.message) for warning in caught)
        assert notice in said if notice else not said
    assert results[0].columns == results[1].columns
    return results[1]


def refusal(name, **options):
    with pytest.raises(DataError) as caught:
        load_dataset(INPUTS / name, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "notice"),
    [
        ("clean.csv", None),
        ("product-id.csv", None),
        ("concat-float-qid.csv", None),
        ("es-commented-header.txt", None),
        ("es-commented-header2.txt", None),
        ("group-float.txt", None),
        ("one-weight", "weights in rank.txt.weight are passed over"),
        ("label-weight.txt", "weights in label-weight.txt are passed over"),
        ("table.parquet", None),
        ("table.jsonl", None),
        ("spark", None),
        ("lgbm-headerless.tsv", None),
        ("imat-comment-qid.txt", "taken as its query ids"),
    ],
)
def test_the_clean_data_in_other_forms(tmp_path, name, notice):
    assert_same_data(load(name, notice), CLEAN)
    with warnings.catch_warnings():
        warnings.simplefilter("default")
        result = cli("data", "add", "mine", INPUTS / name, "--data-dir", tmp_path)
        assert ("Warning" in result.stderr) == bool(notice)
        warnings.simplefilter("ignore")
        assert_same_data(load_dataset("mine", data_dir=tmp_path), CLEAN)


@pytest.mark.parametrize(
    ("name", "column"), [("pandas-reset-index.csv", "index"), ("product-id.csv", "product_id")]
)
def test_counters_and_ids_are_named_as_left_out(tmp_path, name, column):
    data = load(name)
    assert data.feature_names == NAMES and data.columns.left_out == (column,)
    for query in range(5):
        found, clean = (np.column_stack(d.query(query)).tolist() for d in (data, CLEAN))
        assert sorted(found) == sorted(clean)
    said = cli("data", "add", "mine", INPUTS / name, "--data-dir", tmp_path).stderr
    assert said.count("\n") == 1 and f"features: bm25, title, fresh; left out: {column}" in said


def test_two_candidates_for_the_query():
    message = refusal("session-ab-group.csv")
    assert "session_id, group" in message and "--query" in message
    assert load("session-ab-group.csv", "nothing: 'group'", query="session_id").n_queries == 5


def test_a_row_of_totals():
    data = load("total-row.csv", "'Total'")
    assert (data.n_queries, data.n_grades) == (5, 2)


def test_a_timestamp_is_scaled_before_it_is_rounded():
    data = load("timestamp.csv")
    assert data.features[:, data.feature_names.index("published")].tolist() == [0, 0.5, 1] * 5


def test_istellas_sentinel_is_the_largest_and_the_others_stay_apart():
    assert load("istella-sentinel.txt").features[:6, 3].tolist() == [0, 1, 0.5, 0, 1, 0.5]
    raw = load("istella-sentinel.txt", normalize=False)
    assert raw.features[:6, 3].tolist() == [0, 4, 2, 3, 7, 5]


def test_nan_is_missing():
    assert load("nan-feature.txt", normalize=False).features[:6, 3].tolist() == [0, 0, 2, 3, 3, 5]
    assert load("nan-cell.csv").features[:3, 1].tolist() == [1, 0, 0]


def test_true_and_false_are_1_and_0():
    assert load("bool-feature.csv", normalize=False).features[:5, 3].tolist() == [1, 0, 1, 1, 1]


def test_formats_that_are_not_read_are_named():
    assert "Excel workbook (xlsx); save the sheet as CSV" in refusal("table.xlsx")
    assert "TREC qrels" in refusal("qrels.txt") and "Join" in refusal("qrels.txt")


def test_adding_a_workbook_does_not_take_it_for_an_archive(tmp_path):
    assert "Excel" in cli("data", "add", "x", INPUTS / "table.xlsx", "--data-dir", tmp_path).stderr


def test_without_a_test_file_the_validation_file_is_the_test_split():
    data = load("allrank", "the validation file is the test split")
    assert [len(split) for split in data.folds[0]] == [5, 0, 5]
    assert "5 of the test queries are also training queries" in data.notices


@pytest.mark.parametrize(
    ("name", "columns"),
    [("expedia.csv", "srch_id, date_time, prop_id"), ("text-column.csv", "title, fresh, genre")],
)
def test_a_refusal_lists_the_columns_and_the_options(name, columns):
    message = refusal(name)
    assert columns in message and "--label, --query, --features, --ignore" in message


def test_columns_are_named_outright():
    assert_same_data(load("text-column.csv", ignore="genre"), CLEAN)
    assert_same_data(load("text-column.csv", features=NAMES), CLEAN)
    data = load("expedia.csv", query="srch_id", label="click_bool", features="prop_s*,price_usd")
    np.testing.assert_array_equal(data.features, CLEAN.features[:, :2])
    np.testing.assert_array_equal(data.labels, CLEAN.labels > 0)


def test_unjudged_rows():
    assert "--unjudged" in refusal("semi.txt")
    assert_same_data(load("semi.txt", unjudged="zero"), CLEAN)
    judged = ROWS[ROWS[:, 1] > 0]
    expected = Dataset.from_arrays(judged[:, 2:], judged[:, 1], judged[:, 0])
    assert_same_data(load("semi.txt", unjudged="drop"), expected)


def test_labels_are_mapped_to_grades():
    with pytest.raises(ValueError, match="--grades"):
        OL2REnv(INPUTS / "labels-015.txt", "perfect")
    assert_same_data(load("labels-015.txt", grades={0: 0, 1: 1, 5: 2}), CLEAN)
    assert "line 1: the label '5' has no grade" in refusal("labels-015.txt", grades="0:0,1:1")


@pytest.mark.parametrize("name", ["labels-zero.txt", "one-doc-queries.txt"])
def test_a_warning_that_nothing_can_be_learned(name):
    load(name, "nothing can be learned")
