"""A data set keeps the ids of its documents, and they change nothing else."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, letor_lines, toy, toy_arrays

from ol2r_env import Dataset, OL2REnv, load_dataset

STORED = Path(__file__).parents[1] / "stored"
FEATURES, LABELS, QUERIES = toy_arrays()
IDS = [f"0é{row}" for row in range(len(LABELS))]


def assert_ids_follow_rows(data):
    assert [LABELS[int(name[2:])] for name in data.document_ids] == data.labels.tolist()
    queries = np.repeat(data.query_ids, np.diff(data.offsets)).tolist()
    assert [str(QUERIES[int(name[2:])]) for name in data.document_ids] == queries


@pytest.mark.parametrize(
    "comment", ["#docid = {} inc = 1 prob = 0.5", "# {}\tgreen tea", "# qid=9 DocNo:{}", "#{}"]
)
def test_ids_come_from_comments(tmp_path, comment):
    lines = letor_lines(FEATURES, LABELS, QUERIES)
    lines = [f"{line} {comment.format(name)}" for line, name in zip(lines, IDS, strict=True)]
    path = tmp_path / "data.txt"
    path.write_text("# docid = none\n" + "\r\n".join(lines[::2] + lines[1::2]), "utf-8")
    for _ in range(2):  # The second comes from the cache.
        data = load_dataset(path)
        assert_ids_follow_rows(data)
    path.write_text("\n".join(line.partition("#")[0] for line in lines[::2] + lines[1::2]))
    plain = load_dataset(path)
    assert plain.document_ids is None and plain.fingerprint == data.fingerprint
    assert_ids_follow_rows(data.capped(3).scrambled(1))
    assert_ids_follow_rows(OL2REnv(data, "perfect", scramble=True).dataset)


@pytest.mark.filterwarnings("ignore:.*the comments in")
def test_comments_that_name_queries_or_other_things_are_no_ids(tmp_path):
    assert load_dataset(Path(__file__).parent / "inputs/imat-comment-qid.txt").document_ids is None
    (tmp_path / "data.txt").write_text("1 qid:1 1:1 # inc = 1\n0 qid:1 1:0 # prob=2\n")
    assert load_dataset(tmp_path / "data.txt").document_ids is None


def test_ids_follow_their_rows_through_folds_and_dropped_rows(tmp_path):
    (tmp_path / "train.txt").write_text(
        "1 qid:2 1:1 #a\n-1 qid:1 1:0 #b\n0 qid:1 1:2\n0 qid:2 1:0 #d"
    )
    (tmp_path / "test.txt").write_text("1 qid:3 1:1\n0 qid:3 1:0\n")
    assert load_dataset(tmp_path, unjudged="drop").document_ids.tolist() == ["", "a", "d", "", ""]


def test_real_files_have_ids(mq2008):
    assert len(mq2008.document_ids) == 15_211 and "GX015-44-4118282" in mq2008.document_ids


@pytest.mark.parametrize("name", ["docno", "Doc ID", "product_id", "url"])
def test_ids_come_from_a_column(name):
    table = {"user_id": QUERIES, name: IDS, "qid": QUERIES, "label": LABELS, "x": FEATURES.tolist()}
    data = Dataset.from_table(table)
    assert data.document_ids.tolist() == IDS and data.fingerprint == toy().fingerprint
    assert data.columns.left_out == ("user_id", name)
    backwards = Dataset.from_arrays(
        FEATURES[::-1], LABELS[::-1], QUERIES[::-1], document_ids=IDS[::-1]
    )
    assert_ids_follow_rows(backwards)


@pytest.mark.parametrize("ids", [[[1], [2]], [1e17, 2e17]])
def test_a_column_that_cannot_give_ids_does_not_stop_loading(ids):
    table = {"qid": [1, 1], "docno": ids, "label": [0, 1], "x": [0, 1]}
    assert Dataset.from_table(table).document_ids is None


def test_rows_may_still_end_before_the_column_of_ids(tmp_path):
    (tmp_path / "data.csv").write_text("qid,label,x,url\n1,1,2,a\n1,0,1\n1,0,0,c\n")
    assert load_dataset(tmp_path / "data.csv").labels.tolist() == [1, 0, 0]


@pytest.mark.filterwarnings("error")
def test_the_rank_of_a_pyterrier_frame_is_no_feature():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"qid": QUERIES.astype(str), "docid": range(len(IDS)), "docno": IDS})
    frame = frame.assign(rank=frame.groupby("qid").cumcount(), score=FEATURES[:, 1], label=LABELS)
    frame = frame.assign(query="tea", query_0="teas", text="On tea", features=list(FEATURES))
    data = Dataset.from_table(frame)
    assert data.feature_names == ("score", "features[0]", "features[1]", "features[2]")
    assert data.document_ids.tolist() == IDS and "rank" in data.columns.left_out
    assert Dataset.from_table(frame, features="rank,score").feature_names == ("rank", "score")
    other = Dataset.from_table(frame[["qid", "docid", "rank", "label"]])
    assert other.feature_names == ("rank",)


def test_imported_data_keeps_the_features_of_its_version(tmp_path):
    table = "qid,docno,rank,score,label\n1,a,0,2.5,1\n1,b,1,1.5,0\n"
    (tmp_path / "frame.csv").write_text(table)
    cli("data", "add", "new", tmp_path / "frame.csv", "--data-dir", tmp_path)
    old = shutil.copytree(tmp_path / "new", tmp_path / "old")
    (old / "ol2r.json").write_text(json.dumps({"version": 2, "source": "frame.csv", "reading": {}}))
    assert load_dataset("new", data_dir=tmp_path).feature_names == ("score",)
    assert load_dataset("old", data_dir=tmp_path).feature_names == ("rank", "score")


def test_imported_runs_of_format_3_open():
    data = load_dataset("tea", data_dir=STORED / "data-3")
    assert (data.feature_names, data.pool.depth) == (("a", "b"), 2)
    assert data.document_ids.tolist() == ["d4", "d3", "d2", "d1", "7", "007"]
    assert data.fingerprint == "c5838afb1e744516"
