"""Every kind of table reads like the clean arrays, under one set of rules."""

import csv
import gzip
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from archives import write_folder
from helpers import assert_same_data, cli, toy, toy_arrays
from pyarrow import feather, parquet

from ol2r_env import DataError, Dataset, load_dataset
from ol2r_env.data.readers.opening import open_tables
from ol2r_env.tables import json_lines
from ol2r_env.tables.reader import TableReader
from ol2r_env.tables.roles import Role, Wanted, looks_like_id
from ol2r_env.toolkit import limits

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore:.*nothing can be learned")
FEATURES, LABELS, IDS = toy_arrays()
FRAME = pd.DataFrame({"qid": IDS, "label": LABELS, **dict(zip("abc", FEATURES.T, strict=True))})


def write_stream(frame, path):
    table = pa.table(frame)
    with pa.ipc.new_stream(path, table.schema) as stream:
        stream.write_table(table, max_chunksize=50)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path, row_group_size=50),
    "feather": lambda frame, path: feather.write_feather(frame, path, chunksize=50),
    "arrow": write_stream,
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
}
KINDS = [*WRITERS, "pandas", "polars", "pyarrow"]


@pytest.fixture
def read(tmp_path):
    def read(kind, frame, **options):
        if kind in WRITERS:
            WRITERS[kind](frame, tmp_path / "data")
            return load_dataset(tmp_path / "data", **options)
        if kind == "polars":
            frame = pytest.importorskip("polars").from_pandas(frame)
        return Dataset.from_table(pa.table(frame) if kind == "pyarrow" else frame, **options)

    return read


def from_text(tmp_path, text, **options):
    return load_dataset(write_folder(tmp_path, {"data.csv": text}) / "data.csv", **options)


@pytest.mark.parametrize("kind", KINDS)
def test_roles_go_by_name(read, kind):
    frame = FRAME.reset_index().assign(productId=7, url="x", qid=FRAME.qid.astype(float))
    data = read(kind, frame[["a", "productId", "label", "b", "index", "qid", "c", "url"]])
    assert_same_data(data, toy())
    assert data.columns == ("label", "qid", ("a", "b", "c"), ("productId", "index", "url"))
    assert data.query_ids.tolist() == toy().query_ids.tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_options_and_text_labels(read, kind):
    words = pd.Categorical(np.array(["bad", "fair", "good"])[LABELS])
    frame = FRAME.assign(verdict=words, genre="x", qid=FRAME.qid.map("q{}".format))
    frame = frame.rename(columns={"qid": "Visit"})[
        ["c", "Visit", "genre", "verdict", "label", "b", "a"]
    ]
    options = {"query": "visit", "label": "verdict", "grades": "bad:0,fair:1,good:2"}
    assert_same_data(read(kind, frame, features="a,b,c", **options), toy())
    assert read(kind, frame, ignore=["genre"], **options).feature_names == ("c", "b", "a")
    with pytest.raises(DataError, match="'x' in column 'genre'"):
        read(kind, frame, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_missing_values_and_large_ones(read, kind):
    frame = pd.DataFrame(
        {
            "qid": [2**60 + 1] * 3 + [2**60 + 2],
            "label": pd.array([1, 0, 2, None], "Int64"),
            "a": pd.array([None, -3, 5, 1], "Int64"),
            "b": pd.array([True, None, False, True], "boolean"),
            "at": [1_700_000_000_000 + ms for ms in (0, 1, 4, 0)],
        }
    )
    data = read(kind, frame, unjudged="zero")
    assert data.features.tolist() == [[0, 1, 0], [0, 0, 0.25], [1, 0, 1], [0, 0, 0]]
    assert read(kind, frame, unjudged="drop").query_ids.tolist() == [str(2**60 + 1)]
    with pytest.raises(DataError, match="--unjudged"):
        read(kind, frame)
    with pytest.raises(DataError, match="query id is missing"):
        read(kind, frame.assign(qid=pd.array([1, 1, None, 2], "Int64")), unjudged="zero")


@pytest.mark.parametrize("kind", KINDS[1:])
def test_lists_and_records_of_features(read, kind):
    frame = FRAME[["qid", "label"]].assign(
        v=list(FEATURES[:, :2]), r=FRAME[["c"]].to_dict("records")
    )
    data = read(kind, frame)
    assert_same_data(data, toy())
    assert data.feature_names == ("v[0]", "v[1]", "r.c")


def test_what_only_frames_have():
    odd = FRAME.assign(note=[object()] * len(IDS), a=[Decimal(v) for v in FRAME.a.map(str)])
    odd = odd.assign(b=pd.arrays.SparseArray(FRAME.b), c=FRAME.c.astype("float16"), slot=3)
    assert_same_data(Dataset.from_table(odd.set_index(["qid", "slot"]), ignore="note"), toy())
    assert_same_data(Dataset.from_table(FRAME.to_dict("list")), toy())
    numbered = pd.DataFrame(FRAME.to_numpy())
    assert_same_data(Dataset.from_table(numbered, query=0, label=1), toy())
    assert Dataset.from_table(FRAME, max_docs=2).max_docs == 2
    with pytest.raises(DataError, match="'day' holds timestamp"):
        Dataset.from_table(FRAME.assign(day=pd.Timestamp(0)))
    with pytest.raises(DataError, match="lost digits"):
        Dataset.from_table(FRAME.assign(qid=FRAME.qid + 2.0**60))
    with pytest.raises(DataError, match="pandas, Polars or Arrow"):
        Dataset.from_table("data.csv")


def test_names_of_ids_and_counters():
    ids = "index,level_0,Unnamed: 0.1,__index_level_0__,row_nr,itemID,USERID,id_hotel,sku,doc_id_x"
    others = "paid,valid,bid,grid,idf,price_index,has_id,id_match,bm25,position,weight,video"
    assert all(map(looks_like_id, ids.split(","))) and not any(
        map(looks_like_id, others.split(","))
    )


def test_a_counter_of_any_name_is_left_out_unless_it_is_asked_for(read):
    frame = FRAME.assign(n=np.arange(len(IDS)) + 1, sample_weight=2)
    with pytest.warns(UserWarning, match="counts the rows: 'n'|weights in 'sample_weight'"):
        assert_same_data(read("csv", frame), toy())
    assert read("csv", frame, features="n,a").feature_names == ("n", "a")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"label": "click"}, "--label.* 'click', which is no column. The columns are qid, label"),
        ({"features": "a,z"}, "'z', which is no column"),
        ({"ignore": "z"}, "'z', which is no column"),
        ({"label": "label", "features": "a,label"}, "must all differ"),
        ({"label": "qid", "query": "qid"}, "must all differ"),
        ({"ignore": "a,b,c"}, "no column is left"),
    ],
)
def test_a_wrong_name_is_refused(read, options, cause):
    with pytest.raises(DataError, match=cause):
        read("csv", FRAME, **options)


def test_the_files_of_a_data_set_are_joined_by_name(tmp_path):
    FRAME[IDS <= 10].to_csv(tmp_path / "train.csv")
    FRAME[IDS > 10].rename(columns=str.upper).iloc[:, ::-1].to_parquet(tmp_path / "test.parquet")
    data = load_dataset(tmp_path)
    np.testing.assert_array_equal(data.features, toy().features)
    assert data.feature_names == ("a", "b", "c") and data.split(1, "test")[0] == 10


@pytest.mark.parametrize(
    "pattern",
    [
        "part-0000{}-7f3a-c000.snappy.parquet",
        "out.parquet/part.{}.parquet",
        "data/train-0000{}-of-00004.parquet",
        "clicks-2024-01-0{}.feather",
        "part-{}.csv",
        "part-0000{}.jsonl",
    ],
)
def test_a_query_may_span_part_files(tmp_path, pattern):
    for n in range(4):
        path = tmp_path / "in" / pattern.format(n)
        path.parent.mkdir(parents=True, exist_ok=True)
        rows = FRAME[60 * n : 60 * n + 60]  # The last part has no rows.
        WRITERS[path.suffix[1:]](rows.iloc[:, :: -1 if n else 1], path)
    write_folder(path.parent, {"_SUCCESS": "", f".{path.name}.crc": "x"})
    assert_same_data(load_dataset(tmp_path / "in"), toy())
    assert cli("data", "add", "mine", tmp_path / "in", "--data-dir", tmp_path).exit_code == 0
    assert_same_data(load_dataset("mine", data_dir=tmp_path), toy())
    batches = [
        b.cells for t in open_tables(tmp_path / "in") for b in t.batches([t.names.index("a")])
    ]
    assert [float(v) for cells in batches for v in cells["a"].to_pylist()] == FRAME.a.tolist()


def test_partitioned_splits(tmp_path):
    FRAME[IDS <= 10].to_parquet(tmp_path / "train.parquet", partition_cols=["qid"])
    FRAME[IDS > 10].to_parquet(tmp_path / "test", partition_cols=["qid"])
    data = load_dataset(tmp_path)
    np.testing.assert_array_equal(data.features, toy().features)
    assert len(data.split(1, "test")) == 10


def test_a_missing_part_file_is_noticed(tmp_path):
    FRAME.to_parquet(tmp_path / "train-00000-of-00002.parquet")
    with pytest.raises(DataError, match="1 of its 2 part files"):
        load_dataset(tmp_path)


def test_json_keys_may_come_late_and_errors_have_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(json_lines, "_BYTES_AT_ONCE", 10)
    text = (
        '{"qid": "2020-01-01", "label": 1, "a": 1}\n\n{"b": 2, "label": 0, "qid": "2020-01-01"}\n'
    )
    (tmp_path / "data").write_bytes(gzip.compress(text.encode("utf-16")))
    data = load_dataset(tmp_path / "data", normalize=False)
    assert data.features.tolist() == [[1, 2], [1, 2]] and data.query_ids == ["2020-01-01"]
    with pytest.raises(DataError, match=r"line 4: the JSON Lines are cut"):
        from_text(tmp_path, text + '{"qid": 1, "la')


@pytest.mark.parametrize("kind", ["parquet", "feather"])
def test_cut_and_oversized_binary_files_are_refused(tmp_path, monkeypatch, kind):
    WRITERS[kind](FRAME, tmp_path / "data")
    (tmp_path / "cut").write_bytes((tmp_path / "data").read_bytes()[:-40])
    with pytest.raises(DataError, match="cut or damaged"):
        load_dataset(tmp_path / "cut")
    monkeypatch.setattr(limits, "MAX_MATRIX_BYTES", 1000)
    monkeypatch.setattr("ol2r_env.tables.table.plain", None)  # No batch may be read.
    with pytest.raises(DataError, match="past the limit"):
        load_dataset(tmp_path / "data")


def test_a_parquet_file_that_unpacks_too_far_is_refused(tmp_path, monkeypatch):
    parquet.write_table(pa.table(FRAME), tmp_path / "data")
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(DataError, match="unpacked size"):
        load_dataset(tmp_path / "data")


@pytest.mark.parametrize(
    "text",
    [
        "qid,label,a\n1,1,2\n1,0,1\nGrand Total,300,\n",
        "qid,label,a\nTOTAL,1,3\n1,1,2\n1,0,1\n1 Total,1,3\nAverage,0.5,1.5\n",
        "doc,qid,label,a\nx,1,1,2\ny,1,0,1\nTotal,,1,3\n",
    ],
)
def test_totals_are_left_out(tmp_path, text):
    with pytest.warns(UserWarning, match="row of totals"):
        assert from_text(tmp_path, text).labels.tolist() == [1, 0]


def test_queries_that_only_look_like_totals_or_gaps_are_kept(tmp_path):
    text = "query,label,a\ntotal,1,2\nnull,0,1\ntotal,0,1\n1.10,1,1\n1.1,1,1\nsum total,1,1\n"
    ids = from_text(tmp_path, text).query_ids.tolist()
    assert ids == ["1.1", "1.10", "null", "total", "sum total"]
    with pytest.raises(DataError, match="query id of data row 2 is missing"):
        from_text(tmp_path, "qid,label,a\n1,1,2\nNULL,0,1\n")


def test_a_large_cell_in_an_ignored_column(tmp_path):
    limit, text = csv.field_size_limit(), f'qid,label,a,doc\n1,1,2,"{"word, " * 24_000}"\n1,0,1,x\n'
    assert from_text(tmp_path, text).labels.tolist() == [1, 0]
    assert csv.field_size_limit() == limit


def test_a_quote_that_is_never_closed_does_not_swallow_rows(tmp_path):
    with pytest.raises(DataError, match="never closed"):
        from_text(tmp_path, 'qid,label,a,doc\n1,1,2,"x\n1,0,1,y\n')


def test_a_table_without_a_header_is_read_by_numbers(tmp_path):
    np.savetxt(tmp_path / "data", FRAME.to_numpy())
    data = load_dataset(tmp_path / "data", query=0, label=1)
    np.testing.assert_array_equal(np.sort(data.features, axis=0), np.sort(toy().features, axis=0))
    assert data.n_queries == 20
    np.savetxt(tmp_path / "data", FRAME.to_numpy(), header=" ".join(FRAME))
    assert load_dataset(tmp_path / "data").fingerprint == data.fingerprint


def test_ids_that_look_the_same_are_one_query(tmp_path):
    text = "query,label,a\nthé vert,1,2\nthe\u0301\xa0vert,0,1\nthé vert\u200b,0,1\n"
    (tmp_path / "data").write_bytes(text.encode())
    assert load_dataset(tmp_path / "data").query_ids.tolist() == ["thé vert"]
    (tmp_path / "data").write_bytes(text.encode() + "thé vert,1,1\n".encode("latin-1"))
    with pytest.warns(UserWarning, match="not UTF-8"):
        load_dataset(tmp_path / "data")


@pytest.mark.parametrize("text", ["label,qid,a\n1,1,2\n{},1,1\n", "#\n1 qid:1 1:2\n{} qid:1 1:1\n"])
def test_a_spreadsheets_error_is_no_comment(tmp_path, text):
    with pytest.raises(DataError, match="line 3: the label '#DIV/0!'"):
        from_text(tmp_path, text.format("#DIV/0!"))
    assert from_text(tmp_path, text.format("#N/A"), unjudged="zero").labels.tolist() == [1, 0]


def test_one_reader_finds_any_roles_and_aligns_the_features_of_parts(tmp_path):
    (tmp_path / "part-0.csv").write_text("Shop;sold;a;B b;user_id\nx;1;0,5;2;7\n")
    (tmp_path / "part-1.csv").write_text("b_b,units,store,a\n4,3,y,1.5\n")
    shop = Role("shop", (("shop",), ("store",)))
    sold = Role("sold", (("sold", "units"),), numeric=True)
    wanted = Wanted(roles=(shop, sold, Role("day", (("day",),), required=False)))
    reader = TableReader()
    read = [
        (
            rows.columns["shop"].ids("shop")[0],
            *rows.columns["sold"].numbers(""),
            *rows.features()[0],
        )
        for table in open_tables(tmp_path, sold.all_names)
        for rows in reader.read(table, wanted)
    ]
    assert read == [(["x"], 1, 0.5, 2), (["y"], 3, 1.5, 4)]
    assert reader.roles == {"shop": "Shop", "sold": "sold"}
    assert (reader.feature_names, reader.left_out) == (["a", "B b"], ["user_id"])
