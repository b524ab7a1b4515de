"""Runs and qrels as a data set, and a ranker's run file."""

import gzip
import pickle
import zipfile

import numpy as np
import pytest
from helpers import cli, lines_of

from ol2r_env import DataError, Dataset, Evaluator, LinearRanker, OL2REnv, load_dataset
from ol2r_env.data import write_run
from ol2r_env.experiments import multileave

# Run a ties d2 and d3, which trec_eval puts in the order d3, d2. Nobody retrieves d9.
FILES = {
    "a.run": "1 Q0 d1 1 -2 a\n1 Q0 d2 2 -4 a\n1 Q0 d3 3 -4 a\n2 Q0 007 1 5 a\n2 Q0 7 2 1e0 a\n",
    "b.run": "1 Q0 d4 0 30 b\n1 Q0 d2 1 20 b\n1 Q0 d1 2 10 b\n2 Q0 7 0 0 b\n",
    "qrels.txt": "1 0 d1 0\n1 0 d2 2\n1 0 d3 -2\n1 0 d9 1\n2 0 007 1\n",
}
NDCG = {
    "FSDM": 0.5078,
    "BM25": 0.5020,
    "LMD": 0.4783,
    "TFIDF": 0.4605,
    "DPR": 0.3469,
    "ColBERT": 0.2676,
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "runs").mkdir()
    for name, text in FILES.items():
        (tmp_path / "runs" / name).write_text(text)
    return tmp_path / "runs"


@pytest.fixture(scope="module")
def acordar(letor):
    path = letor.parent / "runs/ACORDAR-2"
    if not path.is_dir():
        pytest.skip("needs real data: the folder runs/ACORDAR-2 beside OL2R_DATA")
    return path


def ranked(path):
    return [" ".join(line.split()[0:3:2]) for line in lines_of(path)]


def test_the_pool_by_hand(folder):
    data = load_dataset(folder)
    assert (data.feature_names, data.query_ids.tolist()) == (("a", "b"), ["1", "2"])
    assert data.document_ids.tolist() == ["d4", "d3", "d2", "d1", "7", "007"]
    assert data.labels.tolist() == [0, 0, 2, 0, 0, 1]
    expected = [[0, 1 / 3, 1 / 3, 1, 1 / 2, 1], [1, 0, 2 / 3, 1 / 3, 1, 0]]
    np.testing.assert_allclose(data.features.T, expected, rtol=1e-6)
    assert data.features[1, 0] > data.features[2, 0]
    raw = load_dataset(folder, normalize=False).features.T
    np.testing.assert_allclose(raw, [[-5, -4, -4, -2, 1, 5], [30, 0, 20, 10, 0, -1]], rtol=1e-6)
    shown = cli("data", "show", folder).output
    assert "Unjudged documents, which count as irrelevant: 3 (50.0%)" in shown
    assert "2 of the 3 relevant documents" in shown


def test_a_marker_file_is_no_run(folder):
    (folder / "_SUCCESS").touch()
    assert Dataset.from_runs(folder, folder / "qrels.txt").feature_names == ("a", "b")


def test_the_options_apply(folder):
    shallow = load_dataset(folder, depth=1)
    assert shallow.document_ids.tolist() == ["d4", "d1", "7", "007"]
    assert shallow.features[1, 1] > 0  # Run b has d1 below the depth.
    assert OL2REnv(folder, "perfect", depth=1).dataset.fingerprint == shallow.fingerprint
    with pytest.warns(UserWarning, match="nothing can be learned|no pooled document is judged"):
        assert load_dataset(folder, depth=1, features="b").document_ids.tolist() == ["d4", "7"]
    assert load_dataset(folder, ignore="b").feature_names == ("a",)
    assert load_dataset(folder, unjudged="drop").document_ids.tolist() == ["d2", "d1", "007"]
    assert load_dataset(folder, grades="-2:1,0:0,1:1,2:1").labels.tolist() == [0, 1, 1, 0, 0, 1]
    capped = load_dataset(folder, max_docs=2)
    assert capped.pool.judged.tolist() == [d in ("d1", "d2", "007") for d in capped.document_ids]
    with pytest.raises(ValueError, match=r"label= .* cannot apply: .*qrels.txt has no header"):
        load_dataset(folder, label="x")
    with pytest.raises(ValueError, match="the systems are a, b"):
        load_dataset(folder, features="c")


def test_a_depth_is_refused_for_other_data(tmp_path):
    (tmp_path / "data.txt").write_text("1 qid:1 1:1\n0 qid:1 1:0\n")
    with pytest.raises(ValueError, match=r"depth= .* cannot apply"):
        load_dataset(tmp_path / "data.txt", depth=5)
    with pytest.raises(ValueError, match=r"depth= .* cannot apply"):
        Dataset.from_table({"qid": [1, 1], "label": [0, 1], "x": [0, 1]}, depth=5)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace(" ", " \t ").replace("\n", " \r\n\r\n ").encode("utf-8-sig"),
        lambda text: text.replace(" ", "\xa0").replace("\n", "\r").rstrip().encode("utf-16"),
        lambda text: ("# query doc\n" + "\n".join(reversed(text.splitlines()))).encode(),
    ],
)
def test_files_are_taken_as_they_come(folder, save):
    expected = load_dataset(folder)
    for name, text in FILES.items():
        (folder / name).write_bytes(save(text))
    assert load_dataset(folder).fingerprint == expected.fingerprint


def test_every_form_gives_the_same_data(folder, tmp_path):
    pandas = pytest.importorskip("pandas")
    expected, qrels = load_dataset(folder), folder / "qrels.txt"
    read = {"sep": " ", "dtype": {"docno": str}}
    frame = pandas.read_csv(
        folder / "a.run", names=["qid", "_", "docno", "rank", "score", "name"], **read
    )
    labels = pandas.read_csv(qrels, names=["qid", "iteration", "docno", "label"], **read)
    nested = {1: {"d4": 30, "d2": 20, "d1": 10}, 2: {"7": 0}}
    frame.to_parquet(tmp_path / "a.parquet")
    beir = labels.drop(columns="iteration").set_axis(["query-id", "corpus-id", "score"], axis=1)
    beir.to_csv(tmp_path / "test.tsv", sep="\t", index=False)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("track/topics.tsv", "1\tgreen tea")
        archive.write(qrels, "track/2024.qrels")
        for name in "ab":
            archive.write(folder / f"{name}.run", f"track/runs/input.{name}")
    assert cli("data", "add", "mine", tmp_path / "all.zip", "--data-dir", tmp_path).exit_code == 0
    for data in (
        Dataset.from_runs(folder, qrels),
        Dataset.from_runs([folder / "a.run", str(folder / "b.run")], labels),
        Dataset.from_runs({"a": frame, "b": nested}, qrels),
        Dataset.from_runs([tmp_path / "a.parquet", folder / "b.run"], tmp_path / "test.tsv"),
        load_dataset("mine", data_dir=tmp_path, ignore="topics.tsv"),
        pickle.loads(pickle.dumps(expected)),
    ):
        assert (data.fingerprint, data.feature_names) == (expected.fingerprint, ("a", "b"))
        assert data.document_ids.tolist() == expected.document_ids.tolist()


def test_queries_that_one_side_lacks_are_named(folder):
    (folder / "a.run").write_text(FILES["a.run"] + "3 Q0 d1 1 1 a\n5 Q0 d1 1 1 a\n")
    (folder / "qrels.txt").write_text(FILES["qrels.txt"] + "4 0 d1 1\n5 0 d1 0\n")
    with pytest.warns(UserWarning):
        data = load_dataset(folder)
    assert data.query_ids.tolist() == ["1", "2", "5"]
    assert [notice.rpartition(": ")[2] for notice in data.notices] == ["3", "4", "5"]


@pytest.mark.parametrize(
    ("name", "line", "message"),
    [
        ("a.run", b"1 Q0 d2 9 7 a", r"a.run, line 7: the document 'd2' is repeated .* at 2"),
        ("b.run", b"9 Q0 x 1 1 b\n9 Q0 x 2 0 b", "b.run, line 7: the document 'x' is repeated"),
        ("qrels.txt", b"1 0 d9 0", "qrels.txt, line 7: the document 'd9' is repeated"),
        ("a.run", b"1 Q0 d5 4", "a.run, line 7: .* it has 4 fields, not the 6"),
        ("a.run", b"1 Q0 d5 4 0,5 a", "line 7: .* the score '0,5' is not a number"),
        ("a.run", b"1 Q0 d5 4 nan a", "line 7: .* the score 'nan' is not a finite number"),
        ("a.run", b"1 Q0 d 5 0.5 a\n1 Q0 d five 4 0.5", "line 8: .* the rank 'five'"),
        ("a.run", b"1 Q0 caf\xe9 4 0 a", "line 7: .* is not UTF-8"),
        ("qrels.txt", b"1 0 d5 0.5", "qrels.txt, line 7: the label '0.5' is not a whole number"),
    ],
)
def test_a_bad_line_is_named(folder, name, line, message):
    (folder / name).write_bytes(FILES[name].encode() + b"\r\n" + line)
    with pytest.raises(DataError, match=message):
        load_dataset(folder)


def test_ids_that_only_look_the_same_draw_a_warning():
    with pytest.warns(UserWarning, match="looks the same"):
        Dataset.from_runs({"a": {1: {"é": 2, "x": 1}}}, {1: {"e\u0301": 1, "x": 1}})


def test_lines_are_counted_through_a_long_file(folder):
    lines = [f"1 Q0 d{i} {i} {-i} a" for i in range(40_000)]
    (folder / "a.run").write_text("\r\n".join([*lines, "1 Q0 d"]))
    with pytest.raises(DataError, match="line 40001"):
        load_dataset(folder)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.run", "", "a.run is empty"),
        ("a.run", "q1 Q0 d1 1 1 a", "the run a has no query that the qrels judge"),
        ("a.txt", FILES["a.run"], "two runs would both be named 'a'"),
        ("qrels.old", FILES["qrels.txt"], "several qrels files"),
    ],
)
def test_a_bad_folder_is_named(folder, name, text, message):
    (folder / name).write_text(text)
    with pytest.raises(DataError, match=message):
        load_dataset(folder)


@pytest.mark.parametrize("normalize", [True, False])
def test_a_system_is_written_as_trec_eval_orders_it(tmp_path, normalize):
    rng, runs = np.random.default_rng(0), {}
    # These have ties, differences that float32 cannot hold, and both signs.
    for name, (start, step) in {"a": (0, 0), "b": (1e9, 1), "c": (-2, 1), "d": (1, 1e-12)}.items():
        runs[name] = {
            str(query): {f"é{d}": start + step * rng.integers(5) for d in rng.integers(40, size=15)}
            for query in range(6)
        }
    qrels = {query: {f"é{d}": d % 2 for d in range(30)} for query in runs["a"]}
    with pytest.warns(UserWarning, match="tie for"):
        data = Dataset.from_runs(runs, qrels, normalize=normalize)
    for column, (name, run) in enumerate(runs.items()):
        expected = [
            f"{query} {document}"
            for query, scores in run.items()
            for document in sorted(scores, key=lambda d: (scores[d], d), reverse=True)
        ]
        assert ranked(write_run(name, data, tmp_path / "out")) == expected
        features, mask = data.query(0)[0][:, column], data.pool.retrieved[: data.offsets[1], column]
        assert features[mask].min() > features[~mask].max()


def test_any_ranker_is_written(folder, tmp_path):
    class Flat:
        def score(self, features):
            return np.zeros(len(features))

    data, path = load_dataset(folder), tmp_path / "new/out.run"
    write_run(LinearRanker([2, 1]), data, path, depth=2, tag="sum")
    rows = [line.split() for line in lines_of(path)]
    assert ranked(path) == ["1 d1", "1 d2", "2 7", "2 007"]
    assert [row[1::2] for row in rows[:2]] == [["Q0", "1", "sum"], ["Q0", "2", "sum"]]
    assert [float(row[4]) for row in rows] == pytest.approx([7 / 3, 4 / 3, 2, 2])
    packed = write_run(Flat(), folder, tmp_path / "out.gz")
    assert gzip.decompress(packed.read_bytes()).split()[2::6] == [
        *map(str.encode, data.document_ids)
    ]


@pytest.mark.parametrize(
    ("ids", "options", "message"),
    [
        (None, {}, "has no document ids"),
        (["a", "a"], {}, "in query 1 .* 'a' is repeated"),
        (["a", "b\n1 Q0 c"], {}, "has white space"),
        (["a", None], {}, "a document has no id"),
        (["a", "b"], {"tag": "my run"}, "one word"),
    ],
)
def test_a_run_that_cannot_be_written_leaves_the_file(tmp_path, ids, options, message):
    data = Dataset.from_arrays([[0], [1]], [0, 1], [1, 1], document_ids=ids)
    (path := tmp_path / "out").write_text("before")
    with pytest.raises(ValueError, match=message):
        write_run(LinearRanker([1]), data, path, **options)
    assert path.read_text() == "before" and list(tmp_path.iterdir()) == [path]


def test_acordar_read_and_written_again_keeps_its_ndcg(acordar, tmp_path):
    ir_measures = pytest.importorskip("ir_measures")
    data, measure = load_dataset(acordar, ignore="LICENSE"), ir_measures.nDCG @ 10
    assert data.notices == ()
    qrels = list(ir_measures.read_trec_qrels(str(acordar / "qrels.txt")))
    for column, name in enumerate(data.feature_names):
        path = write_run(LinearRanker(np.eye(6)[column]), data, tmp_path / "run")
        run = list(ir_measures.read_trec_run(str(path)))
        assert round(measure.calc_aggregate(qrels, run), 4) == NDCG[name]

    # Ours is trec_eval's with exponential gains, on the qrels of the pooled test documents.
    queries = np.repeat(data.query_ids, np.diff(data.offsets)).tolist()
    test = set(data.query_ids[data.split(1, "test")])
    rows = zip(queries, data.document_ids, data.labels.tolist(), strict=True)
    pooled = [ir_measures.Qrel(*row) for row in rows if row[0] in test]
    run = ir_measures.read_trec_run(str(write_run("DPR", data, tmp_path / "run", fold=1)))
    theirs = (ir_measures.nDCG(gains={0: 0, 1: 1, 2: 3}) @ 10).calc_aggregate(pooled, run)
    ours = Evaluator(data)(LinearRanker(np.array(data.feature_names) == "DPR"))
    assert ours == pytest.approx(theirs)


def test_map_on_acordar_is_trec_evals(acordar):
    data = load_dataset(acordar, ignore="LICENSE")
    bm25 = LinearRanker(np.array(data.feature_names) == "BM25")
    folds = [Evaluator(data, fold, measure="map").per_query(bm25) for fold in range(1, 6)]
    assert round(np.concatenate(folds).mean(), 4) == 0.2910


def test_team_draft_finds_the_order_of_acordar(acordar):
    with pytest.warns(UserWarning, match="passed over: LICENSE"):
        results = multileave(acordar, "team-draft", "perfect", rankers="all", runs=1, jobs=1)
    order = [row["ranker"] for row in results.standings()]
    assert set(order[:2]) == {"FSDM", "BM25"} and order[2:] == list(NDCG)[2:]
