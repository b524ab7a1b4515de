"""Attributes, and features that scaling wipes out."""

import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import cli

from ol2r_env import Dataset, load_dataset
from ol2r_env.data import DataError, cache
from ol2r_env.data.dataset import scrambled_view
from ol2r_env.simulation.rendering import document_names

STORED = Path(__file__).parents[1] / "stored"
# The queries' rows are scattered, so an attribute that stays in the file's order shows.
FRAME = pd.DataFrame(
    {
        "qid": [2, 1, 2, 1, 2, 1],
        "sku": ["007", "010", "011", "012", "013", "014"],
        "Title": ["Tent, red", "Thé", None, "NA", "Stove", "Mug"],
        "group": [1, 0, 0, 1, 1, 0],
        "price": [9.5, None, 3.25, 4.0, 1.0, 2.0],
        "f": [5.0, 1, 3, 2, 4, 0],
        "label": [1, 0, 0, 1, 2, 0],
    }
)
NAMES = ["title", "group", "price", "sku"]
WRITERS = {
    "a.csv": lambda path: FRAME.to_csv(path, index=False),
    "german.csv": lambda path: FRAME.to_csv(path, index=False, sep=";", decimal=","),
    "a.parquet": FRAME.to_parquet,
    "a.feather": FRAME.to_feather,
    "a.jsonl": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "parts": lambda path: FRAME.to_parquet(path, partition_cols=["qid"]),
    "lists.parquet": lambda path: FRAME.groupby("qid").agg(list).to_parquet(path),
}


def check(data):
    assert data.feature_names == ("f",) and list(data.attributes) == ["Title", *NAMES[1:]]
    assert data.attributes["Title"].tolist() == ["Thé", "NA", "Mug", "Tent, red", "", "Stove"]
    assert data.attributes["group"].tolist() == [0, 1, 0, 1, 0, 1]
    assert data.attributes["group"].dtype == np.int64
    np.testing.assert_array_equal(data.attributes["price"], [np.nan, 4, 2, 9.5, 3.25, 1])
    assert data.attributes["sku"].tolist() == ["010", "012", "014", "007", "011", "013"]
    assert not any(values.flags.writeable for values in data.attributes.values())


@pytest.mark.parametrize("name", WRITERS)
def test_attributes_come_from_every_table_and_from_the_cache(tmp_path, name, monkeypatch):
    WRITERS[name](tmp_path / name)
    data = load_dataset(tmp_path / name, attributes=NAMES)
    check(data)
    assert data.document_ids.tolist() == data.attributes["sku"].tolist()
    plain = load_dataset(tmp_path / name, features="f")
    assert plain.attributes == {} and plain.fingerprint == data.fingerprint
    monkeypatch.setattr(cache, "read_dataset", None)
    check(load_dataset(tmp_path / name, attributes=NAMES))


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas, pa.table])
def test_attributes_come_from_frames_and_arrays(kind):
    check(Dataset.from_table(kind(FRAME), attributes=NAMES))
    columns = FRAME[["Title", *NAMES[1:]]]
    for given in (kind(columns), {name: columns[name].tolist() for name in columns}):
        check(Dataset.from_arrays(FRAME[["f"]], FRAME.label, FRAME.qid, attributes=given))


def test_attributes_follow_their_rows(tmp_path):
    frame = FRAME[["qid", "f", "label"]].assign(copy=FRAME.f, label=[1, -1, 0, 1, 2, 0])
    frame.to_csv(tmp_path / "train.csv", index=False)
    frame.assign(qid=frame.qid + 2).iloc[:, ::-1].to_csv(tmp_path / "test.csv", index=False)
    data = load_dataset(tmp_path, attributes="copy", unjudged="drop", normalize=False)
    for one, n_rows in ((data, 10), (data.capped(2), 8), (pickle.loads(pickle.dumps(data)), 10)):
        assert one.attributes["copy"].tolist() == one.features[:, 0].tolist()
        assert len(one.labels) == n_rows


def test_a_scramble_leaves_the_attributes():
    data = Dataset.from_arrays(np.eye(3), [0, 1, 2], [1] * 3, attributes={"n": [7, 8, 9]})
    view = scrambled_view(data, 1)
    for one in (data.scrambled(1), view, pickle.loads(pickle.dumps(view)), replace(view, name="b")):
        assert one.attributes["n"].tolist() == [7, 8, 9]


def test_long_ids_and_dates_lose_nothing():
    given = {"id": [2**62 + 1, None], "day": np.array(["2024-01-02"] * 2, "M8[ns]")}
    found = Dataset.from_arrays([[0], [1]], [0, 1], [1, 1], attributes=given).attributes
    assert found["id"].tolist() == [str(2**62 + 1), ""] and found["day"][0][:10] == "2024-01-02"


def test_wrong_attributes_are_refused(tmp_path):
    with pytest.raises(DataError, match="names 'brand', which is no column"):
        Dataset.from_table(FRAME, features="f", attributes="brand")
    with pytest.raises(DataError, match="'price' cannot be both"):
        Dataset.from_table(FRAME, features="f,price", attributes="price")
    with pytest.raises(DataError, match="'n' must hold 2 values"):
        Dataset.from_arrays([[0], [1]], [0, 1], [1, 1], attributes={"n": [1]})
    with pytest.raises(DataError, match="'n' does not have one value for each row"):
        replace(load_dataset("Synthetic"), attributes={"n": [1]})
    (tmp_path / "a.txt").write_text("1 qid:1 1:2\n0 qid:1 1:3\n")
    with pytest.raises(ValueError, match=r"--attributes\) cannot apply"):
        load_dataset(tmp_path / "a.txt", attributes="1")


def test_imported_data_remembers_its_attributes(tmp_path):
    FRAME.to_csv(tmp_path / "a.csv", index=False)
    folder = "--data-dir", tmp_path
    cli("data", "add", "shop", tmp_path / "a.csv", "--attributes", ",".join(NAMES), *folder)
    check(load_dataset("shop", data_dir=tmp_path))
    assert "Attributes: Title, group, price, sku" in cli("data", "show", "shop", *folder).output


def test_stored_data_opens_with_its_attributes():
    check(load_dataset("shop", data_dir=STORED / "data-4"))
    assert pickle.loads((STORED / "dataset-1.pickle").read_bytes()).attributes == {}


def test_a_document_is_called_by_its_title_or_else_its_id():
    data = Dataset.from_table(FRAME, attributes=NAMES)
    assert document_names(data, np.array([3, 4])) == ["Tent, red", "document 011"]
    odd = replace(data, attributes={"title": ["a\n\x1b b", "x" * 99, *"cdef"]}, packed_ids=None)
    assert document_names(odd, np.array([0, 1])) == ["a b", "x" * 47 + "..."]


def test_a_feature_that_scaling_wipes_out_gets_a_warning(tmp_path):
    frame = FRAME[["qid", "f", "label"]].assign(age=FRAME.qid * 20, unused=0)
    frame.to_csv(tmp_path / "a.csv", index=False)
    message = "scaled to zeros .*: 'age'. Keep the values with normalize=False"
    for load in (
        lambda: load_dataset(tmp_path / "a.csv"),
        lambda: load_dataset(tmp_path / "a.csv"),  # From the cache.
        lambda: Dataset.from_table(frame),
        lambda: Dataset.from_arrays(frame[["f", "age", "unused"]], frame.label, frame.qid),
    ):
        with pytest.warns(UserWarning, match=message):
            load()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert Dataset.from_table(frame, normalize=False).features[:, 1].max() == 40
        assert Dataset.from_table(frame, attributes="age").feature_names == ("f", "unused")


def test_a_benchmark_gets_no_warning_of_its_constant_features(tmp_path):
    (tmp_path / "OHSUMED").mkdir()
    (tmp_path / "OHSUMED/data").write_text("1 qid:1 1:2 2:5\n0 qid:1 1:3 2:5\n")
    with pytest.warns(UserWarning, match="scaled to zeros"):
        load_dataset(tmp_path / "OHSUMED")
    with pytest.warns(UserWarning, match="published shape"):
        assert load_dataset("OHSUMED", data_dir=tmp_path).notices == ()
