"""Tables whose cells are vectors, maps, lists or records."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import assert_same_data
from pyarrow import feather, parquet

from ol2r_env import DataError, Dataset, load_dataset
from ol2r_env.tables import json_lines, reader

INPUTS = Path(__file__).parents[1] / "inputs"
TABLE = pd.read_csv(INPUTS / "table.csv")
VALUES = TABLE[["a", "b", "c"]].to_numpy()


def with_features(features):
    table = pa.table({"qid": TABLE.qid, "label": TABLE.label, "features": features})
    return Dataset.from_table(table, normalize=False)


@pytest.mark.parametrize("name", ["spark-vector", "map-column", "row-per-query"])
@pytest.mark.parametrize("at_once", [3, 1000])
def test_the_values_of_the_plain_table(name, at_once, monkeypatch):
    monkeypatch.setattr(reader, "_VALUES_AT_ONCE", at_once)
    plain, path = load_dataset(INPUTS / "table.csv", normalize=False), INPUTS / f"{name}.parquet"
    assert_same_data(load_dataset(path, normalize=False), plain)
    for frame in (parquet.read_table(path), pl.read_parquet(path)):
        assert_same_data(Dataset.from_table(frame, normalize=False), plain)


def test_spark_vectors_may_be_dense_or_sparse_row_by_row():
    dense = [{"type": 1, "size": None, "indices": None, "values": list(row)} for row in VALUES]
    assert with_features(dense).features == pytest.approx(VALUES)
    mixed = [{"type": 0, "size": 3, "indices": [], "values": []}, *dense[1:5]]
    mixed.append({"type": 0, "size": 3, "indices": [2], "values": [4.0]})
    assert with_features(mixed).features == pytest.approx(
        np.array([[0] * 3, *VALUES[1:5], [0, 0, 4]])
    )
    mixed[5]["indices"] = [3]
    with pytest.raises(DataError, match="row 5: the indices of the vector"):
        with_features(mixed)
    with pytest.raises(DataError, match="past the limit of 10000"):
        with_features([mixed[0] | {"size": 2**31 - 1}] * 6)


def test_a_map_may_lack_keys():
    by_number = [[(j, v) for j, v in list(enumerate(row))[::-1] if v] for row in VALUES]
    data = with_features(pa.array(by_number, pa.map_(pa.int32(), pa.float64())))
    assert data.features == pytest.approx(VALUES)
    by_name = [[("a", 5.0)], None, [("a", 7.0), ("b", 1.0)]] * 2
    data = with_features(pa.array(by_name, pa.map_(pa.string(), pa.float64())))
    assert data.feature_names == ("features.a", "features.b")
    assert data.features[:3].tolist() == [[5, 1], [5, 1], [7, 1]]


def load_json(path, rows, **options):
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return load_dataset(path, normalize=False, **options)


def test_a_nested_key_may_come_late(tmp_path, monkeypatch):
    monkeypatch.setattr(json_lines, "_BYTES_AT_ONCE", 10)
    rows = [{"qid": 1, "label": 0}, {"qid": 1, "label": 1, "f": {"a": 2}}]
    rows += [{"qid": 1, "label": 0, "f": {"g": {"b": b}, "a": 3.5}} for b in (1, 4)]
    data = load_json(tmp_path / "a.jsonl", rows)
    assert data.feature_names == ("f.a", "f.g.b")
    assert data.features.T.tolist() == [[2, 2, 3.5, 3.5], [1, 1, 1, 4]]


def test_json_values_of_mixed_types(tmp_path):
    notes = [1, "text", {"a": 1}, [2, "b"]]
    rows = [{"qid": 1, "label": i % 2, "f": [i, 0.5], "note": note} for i, note in enumerate(notes)]
    rows[1] |= {"qid": "1", "f": ["1", 0.5]}
    data = load_json(tmp_path / "a.jsonl", rows, ignore="note")
    assert data.n_queries == 1 and data.features[:, 0].tolist() == [0, 1, 2, 3]
    with pytest.raises(DataError, match="line 2: 'text' in column 'note'"):
        load_dataset(tmp_path / "a.jsonl")


def test_a_json_list_may_begin_with_null(tmp_path):
    rows = [{"qid": 1, "label": i, "f": f} for i, f in enumerate([[None, 2], [3, None], [5, 6]])]
    assert load_json(tmp_path / "a.jsonl", rows).features.tolist() == [[3, 2], [3, 2], [5, 6]]


def test_brackets_in_text_are_no_nesting(tmp_path):
    rows = [{"qid": '\\"' + "[" * 99, "label": i, "f": i} for i in range(2)]
    assert load_json(tmp_path / "a.jsonl", rows).n_queries == 1
    (tmp_path / "b.jsonl").write_text('{"a":\n' * 50_000)
    with pytest.raises(DataError, match="line 1: the JSON Lines are cut or garbled"):
        load_dataset(tmp_path / "b.jsonl")


@pytest.mark.parametrize("values", ["[1, 2]", "[null, 2]"])  # Another parser takes the second.
def test_json_lines_in_a_legacy_encoding_are_refused_as_such(tmp_path, values):
    lines = [f'{{"qid": "{query}", "label": 1, "f": {values}}}\n' for query in ("tea", "café")]
    (tmp_path / "a.jsonl").write_text("".join(lines), "cp1252")
    with pytest.raises(DataError, match="line 2: the text is not valid UTF-8"):
        load_dataset(tmp_path / "a.jsonl")


@pytest.mark.parametrize("end", ['"f": }', '"f": 1, "f": 2}', '"f": "\\xe9"}'])
def test_a_garbled_json_line_is_named(tmp_path, end):
    lines = [f'{{"qid": 1, "label": 1, {rest}\n' for rest in ('"f": 1}', end, '"f": 3}')]
    (tmp_path / "a.jsonl").write_text("".join(lines))
    with pytest.raises(DataError, match="line 2: the JSON Lines are cut or garbled"):
        load_dataset(tmp_path / "a.jsonl")


def test_only_real_keys_count_toward_their_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(json_lines, "_MOST_KEYS", 4)
    notes = [json.dumps({f"k{i}": ":"}) + "\\" for i in range(9)]
    rows = [{"qid": 1, "note": note, "label": i % 2, "f": i} for i, note in enumerate(notes)]
    data = load_json(tmp_path / "a.jsonl", rows, ignore="note")
    assert data.features[:, 0].tolist() == list(range(9))
    rows = [{"qid": 1, "label": i % 2, f'f{i}"x': i} for i in range(3)]
    with pytest.raises(DataError, match="over 4 different keys"):
        load_json(tmp_path / "b.jsonl", rows)


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
def test_typed_files_past_the_limits(tmp_path, write):
    deep = 1
    for _ in range(40):
        deep = {"a": deep}
    long_id = pa.DictionaryArray.from_arrays(np.zeros(50_000, np.int32), ["q" * 500_000])
    for name, columns, limit in (
        ("deep", {"qid": [1], "label": [1], "f": [deep]}, "32 levels"),
        ("wide", {"qid": [1], "label": [1], "f": [[0] * 20_000]}, "10000"),
        ("long", {"qid": long_id, "label": [1] * 50_000, "f": [1] * 50_000}, "8192"),
    ):
        write(pa.table(columns), tmp_path / name)
        with pytest.raises(DataError, match=f"past the limit of {limit}"):
            load_dataset(tmp_path / name)


def test_all_columns_of_text_are_named_at_once():
    with pytest.raises(DataError, match="--ignore genre,day"):
        Dataset.from_table(TABLE.assign(genre="jazz", day="Monday"))
