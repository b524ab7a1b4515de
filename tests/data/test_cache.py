import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import assert_same_data, cli, letor_text, python, toy

from ol2r_env import load_dataset
from ol2r_env.data import cache
from ol2r_env.data.readers import blocks


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setenv("OL2R_CACHE", str(tmp_path / "cache"))
    (tmp_path / "data").mkdir()
    (tmp_path / "data/toy.txt").write_text(letor_text())
    return tmp_path / "data/toy.txt"


@pytest.fixture
def parses(monkeypatch):
    calls, read = [], cache.read_dataset
    monkeypatch.setattr(cache, "read_dataset", lambda *a, **k: calls.append(1) or read(*a, **k))
    return calls


def test_data_is_parsed_once_and_its_folder_is_left_alone(source, parses):
    source.parent.chmod(0o555)
    first, second = load_dataset(source), load_dataset(source)
    assert len(parses) == 1 and list(source.parent.iterdir()) == [source]
    assert_same_data(second, toy())
    assert second.query_ids.tolist() == first.query_ids.tolist() == toy().query_ids.tolist()
    assert not second.features.flags.owndata and not second.features.flags.writeable


def test_a_change_that_keeps_size_and_time_rebuilds_it(source):
    load_dataset(source)
    stat = source.stat()
    source.write_text("4" + letor_text()[1:])
    os.utime(source, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert load_dataset(source).labels[0] == 4


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b"",
        lambda b: b[:-100],
        lambda b: bytes(len(b)),
        lambda b: b.replace(b"[172, 3]", b"[171, 3]"),
        lambda b: b[: 2**16 + 40] + b"oops" + b[2**16 + 44 :],
    ],
    ids=["empty", "cut", "zeroed", "header", "features"],
)
def test_a_damaged_cache_is_rebuilt(source, parses, monkeypatch, damage):
    monkeypatch.setattr(cache, "_ALWAYS_CHECKED", 0)  # As for a large file.
    load_dataset(source)
    (path,) = cache.cache_folder().glob("*.ol2r")
    path.write_bytes(damage(path.read_bytes()))
    assert_same_data(load_dataset(source), toy())
    assert len(parses) == 2


def test_a_cache_of_another_version_is_rebuilt(source, parses, monkeypatch):
    load_dataset(source)
    monkeypatch.setattr(cache, "VERSION", 0)
    assert_same_data(load_dataset(source), toy())
    assert len(parses) == 2


def test_a_kill_during_the_write_leaves_no_harm(source):
    code = f"""
import os, sys, ol2r_env
def die_before_the_rename(event, arguments):
    if event == "os.rename" and str(arguments[0]).endswith(".partial"):
        os._exit(9)
sys.addaudithook(die_before_the_rename)
ol2r_env.load_dataset({str(source)!r})
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    assert list(cache.cache_folder().glob("*.partial"))
    assert_same_data(load_dataset(source), toy())
    assert not list(cache.cache_folder().glob("*.partial"))


def test_two_processes_at_once_parse_once(source):
    code = f"""
import time
from ol2r_env.data import cache, load_dataset
read = cache.read_dataset
cache.read_dataset = lambda *a, **k: print("parsed") or time.sleep(2) or read(*a, **k)
print(load_dataset({str(source)!r}).fingerprint)
"""
    with ThreadPoolExecutor(2) as pool:
        words = " ".join(pool.map(python, [code] * 2)).split()
    assert sorted(words) == sorted(["parsed", *[toy().fingerprint] * 2])


def test_without_a_writable_cache_the_data_still_loads(source, monkeypatch):
    monkeypatch.setenv("OL2R_CACHE", str(source / "under-a-file"))
    with pytest.warns(UserWarning, match="OL2R_CACHE"):
        assert_same_data(load_dataset(source), toy())


def test_rows_that_spill_to_disk_come_back(source, monkeypatch):
    monkeypatch.setattr(blocks, "_IN_MEMORY_BYTES", 30_000)
    source.write_text(letor_text(sizes=[50] * 400))
    assert_same_data(load_dataset(source), toy(sizes=[50] * 400))


def test_a_cache_inside_the_data_folder_is_no_data_set(tmp_path, monkeypatch):
    """That is where it lies on Windows."""
    monkeypatch.setenv("OL2R_CACHE", str(tmp_path / "data/Cache"))
    (tmp_path / "mine.txt").write_text(letor_text())
    load_dataset(tmp_path / "mine.txt")
    assert "Cache" not in cli("data", "list", "--data-dir", tmp_path / "data").stdout
    request = "data", "add", "Cache", tmp_path / "mine.txt", "--data-dir", tmp_path / "data"
    assert "holds the cache" in cli(*request, "--force").stderr
