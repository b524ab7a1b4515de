"""Text collections as data sets."""

import json
import math
import os
import shutil
import subprocess
import sys
from collections import namedtuple
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import cli, lines_of

from ol2r_agents import BayesRank
from ol2r_env import DataError, Dataset, OL2REnv, load_dataset
from ol2r_env.data import cache, text_features, write_run

pytest.importorskip("bm25s", reason="needs the text extra")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STORED = Path(__file__).parents[1] / "stored/data-4"
CORPUS = {
    "d1": {"title": "Green tea", "text": "Brewing the green leaves"},
    "d2": {"title": "Black tea", "text": "brew water"},
    "d3": {"text": "coffee water"},
    "d4": {"title": "", "text": ""},
}
QUERIES = {"1": "brewing green tea", "2": "water for espresso"}
QRELS = {"1": {"d1": 2, "d4": 1}, "2": {"d3": 1, "d2": 0}}


def write(folder, corpus=CORPUS, queries=QUERIES, **splits):
    (folder / "qrels").mkdir(parents=True)
    asked = {key: {"text": text, "metadata": {}} for key, text in queries.items()}
    for name, texts in (("corpus", corpus), ("queries", asked)):
        lines = [json.dumps({"_id": key, **own}) + "\n" for key, own in texts.items()]
        (folder / f"{name}.jsonl").write_text("".join(lines))
    for split, qrels in (splits or {"test": QRELS}).items():
        lines = [f"{q}\t{d}\t{label}\n" for q, own in qrels.items() for d, label in own.items()]
        (folder / f"qrels/{split}.tsv").write_text("query-id\tcorpus-id\tscore\n" + "".join(lines))
    return folder


@pytest.fixture
def folder(tmp_path):
    return write(tmp_path / "tea")


@pytest.fixture(scope="module")
def cranfield(letor):
    path = letor.parent / "texts/Cranfield"
    if not path.is_dir():
        pytest.skip("needs real data: the folder texts/Cranfield beside OL2R_DATA")
    return path


def test_the_features_by_hand(folder):
    data = load_dataset(folder, normalize=False)
    assert data.document_ids.tolist() == ["d2", "d1", "d3", "d2"]
    assert data.attributes["title"].tolist() == ["Black tea", "Green tea", "", "Black tea"]
    assert data.labels.tolist() == [0, 2, 1, 0]
    assert (data.pool.judged.tolist(), data.pool.relevant) == ([False, True, True, True], 3)

    def bm25(length, *terms):
        """Each term has its count in the document, and the number of documents that have it."""
        damping = 1.2 * (0.25 + 0.75 * length / (11 / 4))
        return sum(math.log(1 + (4.5 - n) / (n + 0.5)) * tf / (tf + damping) for tf, n in terms)

    found = dict(zip(data.feature_names, data.features[:2].T.tolist(), strict=True))
    assert data.feature_names[0] == "bm25"
    assert found["bm25"] == pytest.approx(
        [bm25(4, (1, 2), (1, 2)), bm25(5, (1, 2), (2, 1), (1, 2))]
    )
    assert found["bm25-unstemmed"] == pytest.approx(
        [bm25(4, (1, 2)), bm25(5, (1, 1), (2, 1), (1, 2))]
    )
    assert found["matched"] == pytest.approx([2 / 3, 1])
    assert found["length"] == pytest.approx(np.log([5, 6]))


def test_the_cosines_are_scikit_learns():
    text = pytest.importorskip("sklearn.feature_extraction.text")
    rng = np.random.default_rng(0)
    texts = [" ".join(f"w{n}" for n in rng.integers(450, size=12)) for _ in range(420)]
    query = " ".join(texts[7].split()[:4])
    corpus = dict(enumerate(texts))
    data = Dataset.from_texts(corpus, {1: query}, {1: {7: 1}}, 20, normalize=False)
    found, rows = dict(zip(data.feature_names, data.features.T, strict=True)), data.document_ids
    vectorizer = text.TfidfVectorizer(sublinear_tf=True)
    matrix = vectorizer.fit_transform(texts).toarray()
    own, wanted = matrix[rows.astype(int)], vectorizer.transform([query]).toarray()[0]
    best = own[np.argsort(-found["bm25"], kind="stable")[:5]]
    axes = np.linalg.svd(matrix)[2][:200].T
    latent = own @ axes @ (wanted @ axes)
    latent /= np.linalg.norm(own @ axes, axis=1) * np.linalg.norm(wanted @ axes)
    assert len(rows) == 20
    np.testing.assert_allclose(found["tf-idf"], own @ wanted, atol=1e-6)
    np.testing.assert_allclose(found["feedback"], own @ best.mean(axis=0), atol=1e-6)
    np.testing.assert_allclose(found["latent"], latent, atol=1e-4)


def test_every_form_gives_the_same_data(folder, tmp_path, monkeypatch):
    expected = load_dataset(folder)
    assert expected.fingerprint == "31b8e4287cfa0302"  # Stored results depend on it.
    records = [{"_id": key, **own} for key, own in reversed(CORPUS.items())]
    Document = namedtuple("Document", "doc_id title text authors")
    Query = namedtuple("Query", "query_id title description")
    Qrel = namedtuple("Qrel", "query_id doc_id relevance iteration")
    as_in_ir_datasets = SimpleNamespace(
        docs_iter=lambda: (Document(r["_id"], r.get("title"), r["text"], ("a",)) for r in records),
        queries_iter=lambda: (Query(key, text, "more") for key, text in QUERIES.items()),
        qrels_iter=lambda: (Qrel(q, d, n, "0") for q in QRELS for d, n in QRELS[q].items()),
    )
    archive = shutil.make_archive(tmp_path / "all", "zip", tmp_path, "tea")
    assert cli("data", "add", "mine", archive, "--data-dir", tmp_path).exit_code == 0
    forms = [
        Dataset.from_texts(CORPUS, QUERIES, QRELS),
        Dataset.from_texts(records, QUERIES.items(), folder / "qrels/test.tsv"),
        Dataset.from_texts(pd.DataFrame(records), folder / "queries.jsonl", QRELS),
        Dataset.from_texts(as_in_ir_datasets),
        load_dataset("tea", data_dir=STORED),
    ]
    monkeypatch.setattr(cache, "read_dataset", None)
    for data in (*forms, load_dataset(folder), load_dataset("mine", data_dir=tmp_path)):
        assert data.fingerprint == expected.fingerprint
        assert data.document_ids.tolist() == expected.document_ids.tolist()
        assert data.attributes["title"].tolist() == expected.attributes["title"].tolist()


def test_another_process_gets_the_same_data_without_torch(folder, tmp_path):
    code = "import sys, ol2r_env; data = ol2r_env.load_dataset('tea')\n"
    code += "print(data.fingerprint, 'torch' in sys.modules)"
    variables = os.environ | {"OL2R_CACHE": str(tmp_path / "cache"), "PYTHONHASHSEED": "7"}
    said = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=variables)
    assert said.decode().split() == [load_dataset(folder).fingerprint, "False"]


def test_the_options_apply(folder, tmp_path):
    with pytest.warns(UserWarning, match="nothing can be learned"):
        assert load_dataset(folder, depth=1).document_ids.tolist() == ["d1", "d3"]
    assert load_dataset(folder, unjudged="drop").document_ids.tolist() == ["d1", "d3", "d2"]
    assert load_dataset(folder, features="latent,bm25").feature_names == ("latent", "bm25")
    assert load_dataset(folder, attributes="text").attributes["text"][0] == "brew water"
    run = write_run("bm25", folder, tmp_path / "run")
    assert [line.split()[2] for line in lines_of(run)] == ["d1", "d2", "d3", "d2"]
    with pytest.raises(ValueError, match=r"encoder= .* cannot apply"):
        load_dataset("shop", data_dir=STORED, encoder="any")


def test_the_files_of_qrels_are_the_splits(tmp_path):
    data = load_dataset(write(tmp_path, train={"2": QRELS["2"]}, test={"1": QRELS["1"]}))
    assert [[split.tolist() for split in fold] for fold in data.folds] == [[[1], [], [0]]]


@pytest.mark.parametrize(
    ("name", "line", "message"),
    [
        ("corpus.jsonl", '{"_id": "d2", "text": "x"}', "line 5: the id 'd2' is repeated; .* at 2"),
        ("queries.jsonl", '{"_id": 1, "text": "x"}', "line 3: the id '1' is repeated"),
        ("corpus.jsonl", '{"_id": "d5", "text": "x', "line 5: the JSON Lines are cut or garbled"),
        ("corpus.jsonl", '{"text": "x"}', "line 5: the text id is missing"),
        ("qrels/test.tsv", "2\td1", "line 6: the row is cut or garbled"),
    ],
)
def test_a_bad_line_is_named(folder, name, line, message):
    with open(folder / name, "a") as file:
        file.write(line)
    with pytest.raises(DataError, match=f"{Path(name).name}, {message}"):
        load_dataset(folder)


def test_a_garbled_first_line_is_named(folder):
    (folder / "corpus.jsonl").write_text((folder / "corpus.jsonl").read_text()[9:])
    with pytest.raises(DataError, match=r"corpus.jsonl, line 1: the JSON Lines are cut"):
        load_dataset(folder)


def test_an_accent_matches_however_it_is_stored():
    data = Dataset.from_texts({"a": "cafe\u0301s", "b": "cafés open"}, {1: "cafés"}, {1: {"a": 1}})
    assert data.document_ids.tolist() == ["b", "a"]


@pytest.mark.parametrize(
    ("queries", "qrels", "message"),
    [
        ({}, {"2": QRELS["2"] | {"d9": 1}}, "test.tsv, line 6: the corpus lacks .*: d9"),
        ({}, {"3": {"d1": 0}}, "test.tsv, line 6: these judged queries have no text.*: 3"),
        ({"3": " "}, {"3": {"d1": 1}}, "queries.jsonl, line 3: empty queries are left out: 3"),
        (
            {"3": "the", "4": "cocoa"},
            {"3": {"d1": 0}, "4": {"d1": 0}},
            "line 3: BM25 finds no .*3, 4",
        ),
        ({"3": "tea"}, {}, "queries without judgments are left out: 3"),
    ],
)
def test_what_does_not_fit_is_named(tmp_path, queries, qrels, message):
    with pytest.warns(UserWarning, match=message):
        data = load_dataset(write(tmp_path, queries=QUERIES | queries, test=QRELS | qrels))
    assert data.query_ids.tolist() == ["1", "2"]


def test_judgments_of_other_queries_get_a_warning():
    with pytest.warns(UserWarning) as caught:
        Dataset.from_texts(CORPUS, QUERIES, {"1": {"d3": 1}, "2": {"d1": 1}})
    assert "among its best 10 for only 0% of the queries" in str(caught[0].message)


def test_any_object_can_be_the_encoder(folder, capsys):
    def encode(texts):
        return [[text.count("tea"), text.count("water")] for text in texts]

    data = load_dataset(folder, normalize=False, encoder=SimpleNamespace(encode=encode))
    assert data.feature_names[-1] == "encoder"
    assert data.features[:, -1] == pytest.approx([0.5**0.5, 1, 1, 0.5**0.5])
    assert "3/3" in capsys.readouterr().err  # The bar counts the candidates, without d4.
    with pytest.raises(DataError, match="a row of finite numbers"):
        load_dataset(folder, encoder=SimpleNamespace(encode=len))


@pytest.mark.parametrize(
    ("module", "extra"), [("bm25s", "text"), ("sentence_transformers", "encoder")]
)
def test_a_missing_package_names_its_extra(folder, monkeypatch, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DataError, match=f"the extra `{extra}`"):
        load_dataset(folder, encoder="any" if extra == "encoder" else None)


@pytest.mark.filterwarnings("default")
def test_a_real_encoder_finds_the_meaning(tmp_path):
    pytest.importorskip("sentence_transformers", reason="needs the encoder extra")
    name = "sentence-transformers/all-MiniLM-L6-v2"
    try:
        model = text_features.load_encoder(name)
    except DataError as error:
        pytest.skip(f"needs the model from its hub: {error}")
    corpus = {
        "a": {"text": "A jaguar is a fast luxury vehicle"},
        "b": {"text": "The jaguar hunts deer"},
    }
    queries = {"1": "jaguar car", "2": "jaguar predator"}
    folder = write(tmp_path, corpus, queries, test={"1": {"a": 1}, "2": {"b": 1}})
    data = load_dataset(folder, encoder=name, normalize=False)
    vectors = model.encode([corpus["b"]["text"], corpus["a"]["text"], *queries.values()])
    assert data.features[:, -1] == pytest.approx((vectors[2:] @ vectors[:2].T).ravel(), abs=1e-5)
    assert data.features[:, -1].reshape(2, 2).argmax(axis=1).tolist() == [1, 0]


def test_one_command_goes_from_texts_to_a_report(tmp_path):
    folder = write(tmp_path / "tea", train={"2": QRELS["2"]}, test={"1": QRELS["1"]})
    small = "--steps", 20, "--runs", 1, "--jobs", 1, "--folds", 1, "--users", "perfect"
    done = cli("compare", "--data", folder, "--agents", "pdgd", "--out", tmp_path / "out", *small)
    assert done.exit_code == 0 and "tea" in (tmp_path / "out/report.html").read_text("utf-8")


def test_clicks_improve_on_bm25_on_cranfield(cranfield, tmp_path):
    ir_measures = pytest.importorskip("ir_measures")
    data, path, held_out = load_dataset(cranfield), tmp_path / "run", []
    for fold in range(1, 6):
        env = OL2REnv(data, "navigational", fold, episode_length=2000)
        agent, obs = (
            BayesRank(env.observation_space, env.action_space, seed=fold),
            env.reset(seed=fold)[0],
        )
        for _ in range(2000):
            obs, reward, _, _, info = env.step(agent.act(obs))
            agent.update(reward, info)
        held_out += ir_measures.read_trec_run(str(write_run(agent, data, path, fold=fold)))
    rows = map(str.split, lines_of(cranfield / "qrels/test.tsv")[1:])
    qrels, ndcg = [ir_measures.Qrel(q, d, int(n)) for q, d, n in rows], ir_measures.nDCG @ 10
    bm25 = ir_measures.read_trec_run(str(write_run("bm25", data, path)))
    assert ndcg.calc_aggregate(qrels, bm25) == pytest.approx(0.385, abs=0.005)
    assert ndcg.calc_aggregate(qrels, held_out) >= 0.43
