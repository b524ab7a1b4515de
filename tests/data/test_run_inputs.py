"""Folders of runs as users bring them."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli, lines_of

from ol2r_env import DataError, Dataset, Evaluator, LinearRanker, load_dataset
from ol2r_env.data import write_run
from ol2r_env.data.summary import feature_scores
from ol2r_env.experiments import multileave

INPUTS = Path(__file__).parent / "inputs/runs"
BOTH = {"bm25": 0.790, "titles": 0.680}
ALL = BOTH | {"dense": 0.959}
DENSE = json.loads((INPUTS / "json-run/dense.json").read_text())
QRELS = json.loads((INPUTS / "json-qrels/qrels.json").read_text())
pytestmark = pytest.mark.filterwarnings("error")


def scores(data):
    return dict(zip(data.feature_names, feature_scores(data).descending.round(3), strict=True))


def check(folder, expected, *notices, **options):
    """Load twice, because the cache must give the same notices."""
    for _ in range(2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert scores(load_dataset(folder, **options)) == expected
        said = [str(warning.message) for warning in caught]
        assert len(said) == len(notices), said
        assert all(notice in text for notice, text in zip(notices, said, strict=True)), said


def add(source, data_dir, *flags):
    """Import a source as `added`, and return what the command says."""
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        done = cli("data", "add", "added", source, "--data-dir", data_dir, *flags)
    assert done.exit_code == 0, done.output
    return done.output


def dense_lines(form):
    return "".join(
        form.format(q=query, d=document, rank=rank, score=score) + "\n"
        for query, own in DENSE.items()
        for rank, (document, score) in enumerate(own.items(), 1)
    )


def qrels_lines(form, labels=(0, 1, 2)):
    rows = [(query, d, labels[label]) for query, own in QRELS.items() for d, label in own.items()]
    return "".join(form.format(*row) + "\n" for row in rows)


@pytest.fixture
def folder(tmp_path):
    """The runs bm25 and titles, and their qrels."""
    shutil.copytree(INPUTS / "json-run", tmp_path / "mine", ignore=shutil.ignore_patterns("*.json"))
    return tmp_path / "mine"


@pytest.mark.parametrize(
    ("name", "expected", "notices", "options"),
    [
        ("anserini-name", BOTH | {"run.news.rm3.topics.news": 0.959}, [], {}),
        ("json-run", ALL, [], {}),
        ("passage-ids", BOTH | {"dense": 0.351}, ["0 of the 25 best documents of dense"], {}),
        ("constant-scores", BOTH | {"dense": 0.641}, ["the scores of dense tie"], {}),
        ("distances", BOTH | {"dense": 0.443}, ["the scores of dense contradict its ranks"], {}),
        ("msmarco-run", ALL, [], {}),
        ("words-after-tag", ALL, [], {}),
        ("json-qrels", BOTH, [], {}),
        ("qid-cid-score", BOTH, [], {}),
        ("quepid-rating", BOTH, [], {"label": "rating"}),
        ("unrated-row", BOTH, [], {"unjudged": "zero"}),
        ("same-judgment-twice", BOTH, ["qrels.txt, line 26: the document 'D00' is repeated"], {}),
        ("beir-layout", BOTH, [], {}),
        ("eval-beside-run", BOTH, ["passed over: bm25.run.eval"], {}),
        ("eval-beside-run", BOTH, [], {"ignore": "*.eval"}),
        ("folder-per-system", BOTH, [], {}),
    ],
)
def test_a_folder_gives_its_systems(tmp_path, name, expected, notices, options):
    check(INPUTS / name, expected, *notices, **options)
    archive = shutil.make_archive(tmp_path / "all", "zip", INPUTS, name)
    flags = [part for key, value in options.items() for part in (f"--{key}", value)]
    said = add(archive, tmp_path, *flags)
    assert all(notice in said for notice in notices)
    check(tmp_path / "added", expected, *notices)


def test_the_system_with_anserinis_name_wins():
    request = {"rankers": "all", "steps": 200, "runs": 1, "jobs": 1}
    results = multileave(INPUTS / "anserini-name", "team-draft", "perfect", **request)
    assert results.standings()[0]["ranker"] == "run.news.rm3.topics.news"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("dense.tsv", dense_lines("{q}\t{d}\t{rank}\t{score}")),
        ("dense.run", dense_lines("{q} Q0 {d} {rank} {score}")),
        ("dense.run", dense_lines("{q} Q0 {d} {rank} {score} x").replace(" 8.58 ", " -inf ")),
        (
            "dense.csv",
            "qid,docno,score\n" + dense_lines("{q}.0,{d},{score}").replace("8.58", "-inf"),
        ),
        ("dense.csv", "qid,pid,rank\n" + dense_lines("{q},{d},{rank}")),
        ("dense.json", json.dumps(DENSE, indent=1)),
        ("dense.json", json.dumps(DENSE).replace("8.58", "-Infinity" + " " * 2**20)),
        ("runs/dense.run", dense_lines("{q} Q0 {d} {rank} {score} x")),
    ],
    ids=range(8),
)
def test_other_forms_of_a_run(folder, name, text):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(text)
    check(folder, ALL)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (qrels_lines("{}\t{}\t{}"), {}),
        (qrels_lines("{} 0 {} {}", ("L0", "L1", "L2")), {"grades": "L0:0,L1:1,L2:2"}),
        (
            "Query Text;Doc ID;Rating\n" + qrels_lines("{};{};{}", ("bad", "fair", "good")),
            {"label": "rating", "grades": "bad:0,fair:1,good:2"},
        ),
        (
            "need,sku,grade\n" + qrels_lines("{}.0,{},{}") + "101,D99,NA\n",
            {"query": "need", "unjudged": "zero"},
        ),
    ],
    ids=range(4),
)
def test_other_forms_of_qrels(folder, text, options):
    (folder / "qrels.txt").write_text(text)
    check(folder, BOTH, **options)
    assert scores(Dataset.from_runs(folder, folder / "qrels.txt", **options)) == BOTH


def test_the_qrels_of_several_splits_are_joined(folder):
    lines = lines_of(folder / "qrels.txt")
    (folder / "qrels.txt").unlink()
    (folder / "qrels").mkdir()
    (folder / "qrels/train.tsv").write_text("\n".join(lines[:10]))
    (folder / "qrels/test.tsv").write_text("\n".join(lines[10:]))
    check(folder, BOTH)
    (folder / "qrels/dev.tsv").write_text("101 0 D00 2")
    with pytest.raises(DataError, match=r"train.tsv, line 1: .* 'D00' .* with another label"):
        load_dataset(folder)


def test_one_json_run_or_runs_named_like_splits_are_found(folder):
    (folder / "bm25.run").rename(folder / "bm25.train.txt")
    (folder / "titles.run").rename(folder / "bm25.test.txt")
    check(folder, {"bm25.train": 0.790, "bm25.test": 0.680})
    for file in folder.glob("bm25*"):
        file.unlink()
    (folder / "dense.json").write_text(json.dumps(DENSE))
    check(folder, {"dense": 0.959})


def test_every_file_that_is_passed_over_is_named(folder, tmp_path):
    check(folder, BOTH)
    (folder / "old").mkdir()
    shutil.copy(folder / "bm25.run", folder / "old/dense.run")
    (folder / "README.md").write_text("Our runs")
    (folder / "topics.tsv").write_text("101\tgreen tea")
    (folder / "config.json").write_text('{"bm25": {"k1": 1.2}}')
    notices = "README.md, old/dense.run", "config.json is passed over", "over: topics.tsv"
    check(folder, BOTH, *notices)
    with pytest.warns(UserWarning) as caught:
        Dataset.from_runs(folder, folder / "qrels.txt")
    assert all(text in str(one.message) for text, one in zip(notices, caught, strict=True))
    check(folder, BOTH, ignore="README.md,old/*,topics.tsv,config.json")
    assert "old/dense.run" in add(folder, tmp_path, "--ignore", "README.md,topics.tsv,*.json")
    check(tmp_path / "added", BOTH)


def test_a_file_that_is_no_run_can_be_ignored(folder):
    (folder / "scores.txt").write_text("map all 0.3\n")
    with pytest.raises(DataError, match=r"scores.txt, line 1: .* If it is no run, .*--ignore"):
        load_dataset(folder)
    for name in ("scores", "scores.txt"):
        assert scores(Dataset.from_runs(folder, folder / "qrels.txt", ignore=name)) == BOTH


def test_scores_that_are_taken_for_ranks_and_distances_without_ranks_are_named(folder):
    (folder / "dense.tsv").write_text(dense_lines("{q} {d} -{rank}"))
    check(folder, BOTH | {"dense": 0.443}, "the scores of dense contradict its lines' order")
    distances = {query: {d: -score for d, score in own.items()} for query, own in DENSE.items()}
    with pytest.warns(UserWarning, match="the scores of knn contradict"):
        Dataset.from_runs({"knn": distances}, QRELS)


def test_two_lines_that_have_run_together_are_named(folder):
    text = dense_lines("{q} Q0 {d} {rank} {score} x").replace("8.76 x\n", "8.76 x ")
    (folder / "dense.run").write_text(text)
    check(folder, ALL, "dense.run, line 4: the line has not as many fields")


def test_records_as_ir_measures_reads_them(folder):
    ir_measures = pytest.importorskip("ir_measures")
    runs = {name: ir_measures.read_trec_run(str(folder / f"{name}.run")) for name in BOTH}
    runs["dense"] = [(q, d, score) for q, own in DENSE.items() for d, score in own.items()]
    qrels = ir_measures.read_trec_qrels(str(folder / "qrels.txt"))
    assert scores(Dataset.from_runs(runs, qrels)) == ALL


def test_ids_that_pandas_has_made_floats_meet_the_qrels(tmp_path):
    run = pd.DataFrame({"qid": 301.0, "docno": [7.0, 8.0], "score": [2, -np.inf]})
    run.to_csv(tmp_path / "a.csv", index=False)
    data = Dataset.from_runs({"a": tmp_path / "a.csv", "b": run}, {"301": {"7": 1}})
    assert (data.query_ids.tolist(), data.document_ids.tolist()) == (["301"], ["8", "7"])
    assert data.labels.tolist() == [0, 1] and data.features.tolist() == [[0.5, 0.5], [1, 1]]


def test_a_run_that_is_deeper_than_the_pool(tmp_path):
    folder, path = INPUTS / "deep-run", tmp_path / "a.run"
    with pytest.warns(UserWarning, match="only 100 of the 120 documents of a.*--depth"):
        assert len(lines_of(write_run("a", folder, path))) == 100
    assert len(lines_of(write_run("a", folder, path, depth=10))) == 10
    assert len(lines_of(write_run("a", load_dataset(folder, depth=120), path))) == 120
    # The relevant documents have the ranks 1 and 110, and both count whatever the depth.
    for depth, expected in ((100, 1 / 2), (120, (1 + 2 / 110) / 2)):
        evaluator = Evaluator(load_dataset(folder, depth=depth), 1, "train", k=200, measure="map")
        assert evaluator(LinearRanker([1])) == pytest.approx(expected)
