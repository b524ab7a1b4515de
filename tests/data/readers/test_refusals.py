import gzip
import tracemalloc

import numpy as np
import pytest
from helpers import letor_text

from ol2r_env import DataError, Dataset, load_dataset
from ol2r_env.tables import text
from ol2r_env.toolkit import limits

GOOD = "1 qid:1 1:0.5 2:1\r\n# comment\r\n\r\n"


def refusal(tmp_path, content):
    path = tmp_path / "bad.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(DataError, match=r"bad\.txt") as caught:
        load_dataset(path)
    return str(caught.value)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("0 qid:1 1:0.5 2:", "cut or garbled"),
        ("0 qid:1 1:0.5 2", "cut or garbled"),
        ("0 qid:1 1:0.5x", "'1:0.5x' is not a finite number"),
        ("0 qid:1 1:1e", "not a finite number"),
        ("0 qid:1 1:.", "not a finite number"),
        ("0 qid:1 1:1,5", "not a finite number"),
        ("0 qid:1 1:NULLS", "not a finite number"),
        ("0 qid:1 1:nano", "not a finite number"),
        ("0 qid:1 1:1:2", "not a finite number"),
        ("0 qid:1 1:1.9e308", "infinite"),
        ("1:0.5 2:1", "cut or garbled"),
        ("0 qid:1 1:-inf", "'1:-inf' is not a finite number"),
        ("0 qid:1 1:1e39", "infinite"),
        ("0 qid:1 1:1e99999999999999999999", "infinite"),
        ("0 qid:1 -1:1", "id:value"),
        ("0 qid:1 1:1 0 qid:1 1:1", "id:value"),
        ("0 qid:1 2:1 1:1 2:1", "repeated"),
        ("0 qid:1 99999999999999999999:1", "limit of 10000"),
        ("-1 qid:1 1:1", "label '-1'"),
        ("1.5 qid:1 1:1", "label '1.5'"),
        ("256 qid:1 1:1", "label '256'"),
        ("\0\0\0", "label"),
        ("0 qid: 1:1", "query id"),
        ("0 1:1", "only some rows have a qid"),
    ],
)
@pytest.mark.parametrize("chunk_bytes", [19, 2**18])
def test_a_bad_letor_row(tmp_path, monkeypatch, row, cause, chunk_bytes):
    monkeypatch.setattr(text, "_FIRST_READ_BYTES", chunk_bytes)
    monkeypatch.setattr(text, "_READ_BYTES", chunk_bytes)
    message = refusal(tmp_path, GOOD * 3 + row + "\n" + GOOD)
    assert "line 10:" in message and cause in message


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1;0;0,5", "cut or garbled"),
        ("1;0;0,5;1;2", "cut or garbled"),
        ("1;0;high;1", "'high' in column 'a'"),
        ("1;0;1;inf", "'inf' in column 'b'"),
        ("1;0;1_0;1", "not a finite number"),
        ("1;0;1.234;1", "mixes commas and points"),
        ("1;-1;1;1", "label '-1'"),
        ("1;0,5;1;1", "label '0,5'"),
        ("1;;1;1", "label ''"),
        (";1;1;1", "query id"),
    ],
)
def test_a_bad_csv_row(tmp_path, row, cause):
    message = refusal(tmp_path, f"A title\nqid;label;a;b\n1;1;0,25;3\n{row}\n")
    assert "line 4:" in message and cause in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("# nothing\n\n", "empty"),
        ("qid,label,a\n", "empty"),
        ("1 qid:1\n", "no row has a feature"),
        ("1 1:1 2:1\n", "no bad.txt.query"),
        ("1,1,0.5\n", "line 1: a table needs a header"),
        ("qid,label,a,a\n1,1,1,1\n", "'a' is repeated"),
        ("qid,label,relevance,a\n1,1,1,1\n", "only one of the columns label, relevance"),
        ('qid,label,a\n1,1,"1,234"\n', "line 2: '1,234' is ambiguous"),
        ("<!DOCTYPE html>\n<html>", "HTML"),
        (b"PK\x03\x04", "ol2r data add"),
        (gzip.compress(letor_text().encode(), mtime=0)[:-30], "cut or damaged"),
        (letor_text().rpartition(" ")[0], "line 172: the last row is cut"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_a_bad_file(tmp_path, content, cause):
    assert cause in refusal(tmp_path, content)


@pytest.mark.parametrize(("sizes", "cause"), [("1\n2\n", "add up to 3"), ("1\nx\n", "line 2")])
def test_a_bad_sidecar(tmp_path, sizes, cause):
    (tmp_path / "bad.txt.query").write_text(sizes)
    assert cause in refusal(tmp_path, "1 1:1\n0 1:2\n")


@pytest.mark.parametrize(
    ("first", "filler", "cause"),
    [
        (GOOD, b"1", "line 4: the line is past the limit"),
        ("", b"#" * 1023 + b"\n", "unpacked size"),
    ],
    ids=["line", "unpacked"],
)
def test_past_a_limit_nothing_large_is_allocated(tmp_path, first, filler, cause):
    content = gzip.compress(first.encode()) + gzip.compress(filler * (2**20 // len(filler))) * 2000
    refusal(tmp_path, "x")  # Compile first.
    tracemalloc.start()
    try:
        assert cause in refusal(tmp_path, content)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


def test_a_matrix_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_MATRIX_BYTES", 1000)
    assert "past the limit" in refusal(tmp_path, "1 qid:1 9000:1\n")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"features": [1, 2]}, "non-empty matrix"),
        ({"features": [["a"], ["b"]]}, "array of numbers"),
        ({"features": [[1], [np.inf]]}, "finite.*row 1"),
        ({"features": [[1e39], [np.nan]]}, "finite.*row 0"),
        ({"labels": np.ma.array([0, 1], mask=[0, 1])}, "whole numbers.*row 1"),
        ({"query_ids": np.ma.array([1, 1], mask=[0, 1])}, "missing; row 1"),
        ({"feature_names": ["a", "b"]}, "1 names"),
        ({"labels": [0]}, "labels must hold one value for each of the 2 rows"),
        ({"labels": [0, -1]}, "whole numbers"),
        ({"labels": [0.5, 1]}, "whole numbers"),
        ({"query_ids": [1, None]}, "missing"),
    ],
)
def test_bad_arrays(change, cause):
    with pytest.raises(DataError, match=cause):
        Dataset.from_arrays(
            **{"features": [[1], [2]], "labels": [0, 1], "query_ids": [1, 1], **change}
        )


def test_random_damage_is_read_or_refused_but_never_crashes(tmp_path):
    rng, clean = np.random.default_rng(0), letor_text(sizes=(3, 4)).encode()
    refused = 0
    for _ in range(300):
        content = np.frombuffer(clean, np.uint8)[: rng.integers(1, len(clean))].copy()
        content[rng.integers(len(content), size=2)] = rng.choice(list(b"\0\r\n :#.e-,9q\xff"), 2)
        (tmp_path / "data").write_bytes(content.tobytes())
        try:
            assert np.isfinite(load_dataset(tmp_path / "data").features).all()
        except DataError:
            refused += 1
    assert 150 < refused < 300
