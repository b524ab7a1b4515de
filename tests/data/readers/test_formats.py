"""Every way of writing the same data reads like the clean arrays."""

import bz2
import gzip
import lzma
import re

import numpy as np
import pytest
from helpers import assert_same_data, letor_lines, letor_text, toy, toy_arrays
from sklearn.datasets import load_svmlight_file

from ol2r_env import Dataset, Evaluator, LinearRanker, load_dataset
from ol2r_env.experiments import compare
from ol2r_env.tables import text

FEATURES, LABELS, IDS = toy_arrays()
LETOR = letor_text()
CSV = "qid,label,a,b,c\n" + "".join(
    f"{q},{y},{a},{b},{c}\n" for q, y, (a, b, c) in zip(IDS, LABELS, FEATURES, strict=True)
)

ANY_FORMAT = {
    "clean": str.encode,
    "crlf": lambda t: t.replace("\n", "\r\n").encode(),
    "cr": lambda t: t.replace("\n", "\r").encode(),
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda t: t.encode("utf-16-be"),
    "utf-32": lambda t: t.encode("utf-32"),
    "blank lines": lambda t: ("\n \n" + t.replace("\n", "\n\t\n")).encode(),
    "comment lines": lambda t: ("# made today\n" + t.replace("\n", "\n# a, b\n")).encode(),
    "trailing comments": lambda t: re.sub(r"(?<=\d)\n", " #docid = caf\xe9, 1:2\n", t).encode(
        "latin-1"
    ),
    "no last newline": lambda t: t.rstrip().encode(),
    "exponents": lambda t: re.sub(r"\d\.\d+", lambda m: f"{float(m[0]):+.8E}", t).encode(),
    "gz": lambda t: gzip.compress(t.encode()),
    "bz2": lambda t: bz2.compress(t.encode("utf-16")),
    "xz": lambda t: lzma.compress(t.encode()),
}
LETOR_ONLY = {
    "tabs": lambda t: t.replace(" ", "\t"),
    "wide": lambda t: t.replace(" ", "  ").replace("\n", " \n "),
    "sparse": lambda t: re.sub(r" \d:0\.0\b", "", t),
    "unsorted": lambda t: re.sub(r"(1:\S+) (2:\S+) (3:\S+)", r"\3 \1 \2", t),
    "zero-based": lambda t: re.sub(r" (\d):", lambda m: f" {int(m[1]) - 1}:", t),
    "text ids": lambda t: t.replace("qid:", "qid:é-"),
    "64-bit ids": lambda t: re.sub(r"qid:(\d+)", lambda m: f"qid:{2**64 - 99 + int(m[1])}", t),
    "float labels": lambda t: t.replace(" qid", ".0 qid"),
    "bare points": lambda t: t.replace(":0.", ":."),
    "long digits": lambda t: re.sub(r"(\.\d+)", r"\g<1>" + "0" * 30, t),
}
CSV_ONLY = {
    "tsv": lambda t: t.replace(",", "\t"),
    "semicolons": lambda t: t.replace(",", ";"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda t: re.sub(r"(\d)\.(\d+)", r'"\1,\2"', t),
    "header case": lambda t: t.replace("qid,label", "Query ID, RELEVANCE"),
    "title": lambda t: "Export of 12:30, by the search team\n\n" + t,
    "numpy header": lambda t: "# " + t,
    "index and docid": lambda t: re.sub(r"(?m)^(?=\d)", "7,doc 1,", t).replace("qid", ",docid,qid"),
    "trailing delimiter": lambda t: t.replace("\n", ",\n"),
    "float labels": lambda t: re.sub(r"(?m)^(\d+,\d)", r"\1.0", t),
}


def read(tmp_path, content, **options):
    path = tmp_path / "data"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_dataset(path, **options)


@pytest.mark.parametrize("form", ANY_FORMAT)
@pytest.mark.parametrize("clean", [LETOR, CSV], ids=["letor", "csv"])
@pytest.mark.parametrize("tiny_chunks", [False, True])
def test_encodings_and_line_forms(tmp_path, monkeypatch, clean, form, tiny_chunks):
    if tiny_chunks:
        monkeypatch.setattr(text, "_FIRST_READ_BYTES", 7)
        monkeypatch.setattr(text, "_READ_BYTES", 37)
    assert_same_data(read(tmp_path, ANY_FORMAT[form](clean)), toy())


@pytest.mark.parametrize("form", LETOR_ONLY)
def test_letor_forms(tmp_path, form):
    assert_same_data(read(tmp_path, LETOR_ONLY[form](LETOR)), toy())


@pytest.mark.parametrize("form", CSV_ONLY)
def test_csv_forms(tmp_path, form):
    assert_same_data(read(tmp_path, CSV_ONLY[form](CSV)), toy())


def test_a_sidecar_gives_the_queries(tmp_path):
    (tmp_path / "data.query").write_text("\r\n".join(map(str, np.bincount(IDS)[1:])))
    assert_same_data(read(tmp_path, re.sub(r" qid:\d+", "", LETOR)), toy())


def test_scattered_rows_give_the_same_folds_and_scores(tmp_path):
    lines = np.random.default_rng(0).permutation(letor_lines(FEATURES, LABELS, IDS))
    found, ranker = read(tmp_path, "\n".join(lines)), LinearRanker([1, -1, 0.5])
    for fold in range(1, 6):
        assert Evaluator(found, fold)(ranker) == pytest.approx(Evaluator(toy(), fold)(ranker))
    assert sorted(np.concatenate([fold.test for fold in found.folds])) == list(range(20))


@pytest.mark.parametrize(
    "content",
    [
        "1 qid:1 1:NULL 2:NULL\n0 qid:1 1:-3 2:null\n2 qid:1 1:5 2:NULL\n",
        "qid,label,a,b\n1,1,NULL,\n1,0,-3,NA\n1,2,5,\n",
    ],
)
def test_null_is_the_minimum_within_the_query(tmp_path, content):
    assert read(tmp_path, content, normalize=False).features.tolist() == [[-3, 0], [-3, 0], [5, 0]]
    assert read(tmp_path, content).features.tolist() == [[0, 0], [0, 0], [1, 0]]


def test_numbers_are_read_as_python_reads_them(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=20_000) * 10.0 ** rng.integers(-44, 37, 20_000)
    texts = [f"{v:.{rng.integers(22)}{rng.choice(list('efg'))}}" for v in values]
    data = read(tmp_path, "".join(f"0 qid:1 1:{t}\n" for t in texts), normalize=False)
    np.testing.assert_array_equal(data.features[:, 0], np.array(texts, float).astype(np.float32))


def test_from_arrays_scales_each_query_and_copies():
    features = np.array([[1, 5], [10, 0], [3, 5], [2, 5], [20, -4]], np.float32)
    data = Dataset.from_arrays(features, [0, 1, 2, 1.0, 0], ["a", "b", "a", "a", "b"])
    assert data.features.tolist() == [[0, 0], [1, 0], [0.5, 0], [0, 1], [1, 0]]
    assert data.labels.tolist() == [0, 2, 1, 1, 0] and data.query_ids.tolist() == ["a", "b"]
    assert features[0, 1] == 5 and not data.features.flags.writeable


@pytest.mark.parametrize(
    "name",
    ["mslr-a.txt", "mslr-b.txt", "rank.train", "rank.test", "letor3-null.txt", "gov-one-query.txt"],
)
def test_real_samples_equal_scikit_learns_reading(samples, tmp_path, name):
    (tmp_path / name).write_bytes((samples / name).read_bytes().replace(b"NULL", b"nan"))
    features, labels, ids = load_svmlight_file(tmp_path / name, query_id=True, zero_based=False)
    if not len(ids):
        sizes = np.loadtxt(samples / f"{name}.query", int)
        ids = np.repeat(np.arange(1, len(sizes) + 1), sizes)
    raw, scaled = (load_dataset(samples / name, normalize=flag) for flag in (False, True))
    assert raw.features.shape == features.shape
    for query, query_id in enumerate(raw.query_ids):
        rows = features[ids == int(query_id)].toarray().astype(np.float32).astype(float)
        rows = np.where(np.isnan(rows), np.nan_to_num(np.fmin.reduce(rows)), rows)
        np.testing.assert_array_equal(raw.query(query)[0], rows)
        np.testing.assert_array_equal(raw.query(query)[1], labels[ids == int(query_id)])
        span = np.where(np.ptp(rows, axis=0) > 0, np.ptp(rows, axis=0), 1)
        np.testing.assert_allclose(scaled.query(query)[0], (rows - rows.min(0)) / span, atol=1e-7)


@pytest.mark.parametrize("name", ["mslr-a.txt", "."])
def test_nsgd_learns_on_the_mslr_and_lightgbm_samples(samples, name):
    nsgd, random = compare(samples / name, "nsgd,random", "perfect", runs=2, jobs=1).summary()
    assert nsgd["online"] > random["online"] + 5
