from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest

from ol2r_env import DataError
from ol2r_env.experiments import fit
from ol2r_env.logs import load_log
from ol2r_env.logs.weights import as_weights

pytestmark = pytest.mark.filterwarnings("error")
ROWS = [
    ("s1", "red shoes", "a", 1, 0, 10.0, 0.5),
    ("s1", "red shoes", "b", 2, 1, 20.0, 0.1),
    ("s2", "null", "c", 1, 1, 30.0, 0.2),
    ("s2", "null", "a", 2, 0, 10.0, 0.9),
    ("s3", "red shoes", "b", 1, 1, 20.0, 0.1),
    ("s3", "red shoes", "a", 2, 0, 10.0, 0.5),
]
FRAME = pd.DataFrame(
    ROWS, columns=["search_id", "query", "product_id", "position", "clicked", "price", "bm25"]
)
CLICKS = FRAME.iloc[:, :5]
DOCUMENTS = FRAME[["query", "product_id", "price", "bm25"]].drop_duplicates()


def lists(log):
    """Each session as its query and its rows, whatever the order of the sessions."""
    queries = np.repeat(log.query_ids, np.diff(log.offsets))
    rows = [
        (
            queries[row],
            log.document_ids[row],
            rank,
            click,
            *log.features[row].astype(float).round(4),
        )
        for row, rank, click in zip(log.row, log.rank, log.click, strict=True)
    ]
    return sorted(rows[a:b] for a, b in zip(log.starts, log.starts[1:], strict=False))


EXPECTED = sorted([row[1:] for row in ROWS[i : i + 2]] for i in (0, 2, 4))


def test_every_source_gives_the_same_log(tmp_path):
    FRAME.to_csv(tmp_path / "log.csv")
    FRAME.to_csv(tmp_path / "log.tsv.gz", sep="\t", index=False)
    FRAME.to_parquet(tmp_path / "log.parquet")
    others = [
        FRAME.sample(frac=1, random_state=0),
        FRAME.astype({"clicked": bool, "query": "category", "position": float}),
        FRAME.assign(relevance=2, user_id=5, session="x").set_index("search_id"),
        pl.from_pandas(FRAME),
    ]
    for source in [*tmp_path.iterdir(), *others]:
        log = load_log(source)
        assert lists(log) == EXPECTED and log.feature_names == ("price", "bm25")


def test_columns_can_have_any_name():
    frame = FRAME.set_axis([*"SQDRC", "price", "bm25"], axis=1).assign(arm="B", day="Monday")
    names = {"session": "S", "query": "Q", "document": "D", "rank": "R", "click": "C"}
    log = load_log(frame, **names, policy="arm", ignore="day")
    assert lists(log) == EXPECTED and set(log.policy) == {"B"} and "left out: day" in log.columns
    assert load_log(frame, **names, features="bm*").feature_names == ("bm25",)
    with pytest.raises(DataError, match=r"'B' in column 'arm'.*--ignore"):
        fit(frame, "naive", **names)


def test_features_in_a_second_table(tmp_path):
    more = pd.DataFrame([("null", "z", 1.0, 1.0), ("hats", "a", 1.0, 1.0)], columns=list(DOCUMENTS))
    pd.concat([more, DOCUMENTS, DOCUMENTS]).to_csv(tmp_path / "docs.csv", index=False)
    log = load_log(CLICKS.assign(device="phone"), documents=tmp_path / "docs.csv")
    assert lists(log) == EXPECTED and sorted(log.document_ids) == [*"aabcz"]
    prices = load_log(CLICKS, documents={"sku": [*"cba"], "price": [30, 20, 10]})
    assert lists(prices) == [[row[:-1] for row in rows] for rows in EXPECTED]
    scaled = load_log(CLICKS, documents=DOCUMENTS, normalize=True)
    assert scaled.features[scaled.row, 0].tolist() == [0, 1, 1, 0, 1, 0]


def test_ids_meet_whatever_their_type():
    clicks = {"session": [1, 1], "doc": [7.0, 8.0], "rank": [1, 2], "click": [1, 0]}
    log = load_log(clicks, documents={"doc": ["8", "7.0"], "x": [2, 1]})
    assert log.features[log.row, 0].tolist() == [1, 2]


def test_columns_that_a_log_may_lack():
    assert load_log(FRAME.drop(columns="query")).query_counts.tolist() == [1, 1, 1]
    assert load_log(FRAME.drop(columns="product_id")).query_counts.tolist() == [2, 1]
    assert load_log(FRAME[:4].drop(columns="search_id")).n_sessions == 2
    assert lists(load_log(FRAME.replace({"search_id": {"s2": "s1"}}))) == EXPECTED
    with pytest.raises(DataError, match=r"has no features.*--documents"):
        fit(CLICKS, "naive")


@pytest.mark.parametrize(
    ("frame", "notice"),
    [
        (FRAME.assign(position=FRAME.position - 1), "start at 0"),
        (FRAME.assign(clicked=FRAME.clicked * 3), "several clicks"),
    ],
)
def test_what_is_put_right_is_named(frame, notice):
    with pytest.warns(UserWarning, match=notice):
        assert lists(load_log(frame)) == EXPECTED


def test_gaps_missing_values_and_changing_features_are_kept():
    with pytest.warns(UserWarning, match="3 of 3 sessions skip a rank"):
        assert load_log(FRAME.assign(position=FRAME.position * 2)).list_length == 4
    log = load_log(FRAME.assign(price=FRAME.price.where(FRAME.product_id != "b")))
    assert log.features[log.row, 0].tolist() == [10, 10, 30, 10, 10, 10]
    with pytest.warns(UserWarning, match="features change"):
        log = load_log(FRAME.assign(price=[1, 2, 3, 4, 5, 7]))
    assert log.features[log.row, 0].tolist() == [1, 2, 3, 4, 5, 7]
    assert log.pairs[log.row[0]] == log.pairs[log.row[5]] and len(log.query_counts) == 3


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME.assign(position=[1, 2, 1, 1, 1, 2]), {}, "session 's2' has two rows at rank 1"),
        (CLICKS.replace({"c": "a"}), {"documents": DOCUMENTS}, "'s2' shows document 'a' twice"),
        (CLICKS.replace({"c": "x"}), {"documents": DOCUMENTS}, "'s2' shows document 'x' for query"),
        (FRAME.replace({"c": None}), {}, "row 2: the document id is missing"),
        (FRAME.assign(position=[1, 2, 1, None, 1, 2]), {}, "row 3: the rank is missing"),
    ],
)
def test_a_faulty_session_is_named_or_dropped(frame, options, message):
    with pytest.raises(DataError, match=f"{message}.*--drop-invalid"):
        load_log(frame, **options)
    with pytest.warns(UserWarning, match="sessions dropped: 1, with 1 of the 3 clicked rows"):
        assert lists(load_log(frame, drop_invalid=True, **options)) == EXPECTED[1:]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME.assign(clicked=0), {}, "has no click"),
        (FRAME.assign(clicked=1), {}, "every row of the log is a click"),
        (FRAME[:0], {}, "has no rows"),
        (FRAME.assign(clicked=[0, 1, None, 0, 1, 0]), {}, "row 2: the click is missing"),
        (FRAME.assign(clicked=0.5), {}, "row 0: the click is 0.5"),
        (FRAME.assign(position=-1), {}, "the rank is -1"),
        (FRAME.assign(position=10**9), {}, "whole number from 0 or 1 to"),
        (FRAME.replace({"c": None}), {}, "row 2: the document id is missing"),
        (FRAME.drop(columns="position"), {}, "no column has a rank's name.*--rank"),
        (FRAME.drop(columns="search_id"), {}, "two rows at rank 1.*--session"),
        (FRAME.assign(rank=1), {}, "only one of the columns position, rank"),
        (FRAME, {"click": "bought"}, "names 'bought', which is no column"),
        (FRAME, {"ignore": "cost"}, "names 'cost', which is no column"),
        (FRAME, {"features": "cost"}, "no column of features"),
        (FRAME, {"rank": "position", "click": "position"}, "must all differ"),
        (
            CLICKS,
            {"documents": FRAME[["product_id", "bm25"]]},
            "different features of document 'a'",
        ),
        (CLICKS, {"documents": DOCUMENTS.iloc[:, :2]}, "no column is left as a feature"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(DataError, match=message):
        load_log(frame, **options)


@pytest.mark.parametrize("name", ["w.csv", "w.json"])
def test_weights_keep_their_names_and_stay_text(tmp_path, name):
    names = ("=1+1", "'-a,b")
    frame = FRAME.rename(columns=dict(zip(("price", "bm25"), names, strict=True)))
    weights = fit(frame, "naive", out=tmp_path / name).weights
    assert (
        as_weights(
            tmp_path / name, SimpleNamespace(feature_names=names[::-1], normalized=False)
        ).tolist()
        == weights[::-1].tolist()
    )
    assert "\n=" not in (tmp_path / name).read_text()
    with pytest.raises(ValueError, match="differ in"):
        as_weights(
            tmp_path / name, SimpleNamespace(feature_names=("price", "bm25"), normalized=False)
        )
