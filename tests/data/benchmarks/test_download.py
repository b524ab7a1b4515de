"""Downloads, from a server on this machine."""

import hashlib
import lzma
import threading
import time
from dataclasses import replace
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import gymnasium
import pytest
from archives import part
from helpers import cli

from ol2r_env import DataError, load_dataset
from ol2r_env.data.benchmarks import download
from ol2r_env.data.benchmarks.catalog import BENCHMARKS, Mirror

pytestmark = pytest.mark.filterwarnings("ignore:.*published shape")


def blob_id(content):
    return hashlib.sha1(f"blob {len(content)}\0".encode() + content).hexdigest()


class Handler(BaseHTTPRequestHandler):
    """Serves /MIRROR/commit/N. `server.faults[MIRROR]` lists the faults of part 3, in turn."""

    def do_GET(self):
        if self.path in self.server.files:
            self.send_response(200)
            self.end_headers()
            return self.wfile.write(self.server.files[self.path])
        _, mirror, _, number = self.path.split("/")
        self.server.requests.append((mirror, int(number)))
        faults = self.server.faults.get(mirror) if number == "3" else None
        fault = faults.pop(0) if faults else None
        body = {"html": "<html>Sign in</html>", "hash": part(9)}.get(fault, part(int(number)))
        if fault == "stall":
            return time.sleep(1.5)
        self.send_response(fault if isinstance(fault, int) else 200)
        if self.server.retry_after:
            self.send_header("Retry-After", self.server.retry_after)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: 20 if fault == "cut" else None].encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.faults, server.home = [], {}, tmp_path / "home"
        server.files, server.retry_after = {}, None
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        ids = tuple(blob_id(part(n).encode()) for n in range(1, 6))
        mirrors = tuple(Mirror(name, "commit", tuple("12345"), ids) for name in "ab")
        monkeypatch.setitem(BENCHMARKS, "MQ2007", replace(BENCHMARKS["MQ2007"], mirrors=mirrors))
        monkeypatch.setenv("OL2R_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("OL2R_DATA", str(server.home))
        monkeypatch.setattr(download, "RETRY_DELAYS", (0, 0))
        monkeypatch.setattr(download, "TIMEOUT_SECONDS", 1)
        yield server
        server.shutdown()


def test_fetch_shows_source_and_terms_and_downloads_once(server):
    result = cli("data", "fetch", "mq2007")
    assert result.exit_code == 0 and "10 queries" in result.output
    assert "terms" in result.output and f"{server.server_port}/a/commit" in result.output
    assert cli("data", "fetch", "MQ2007").exit_code == 0
    assert server.requests == [("a", n) for n in range(1, 6)]


def test_nothing_is_downloaded_unasked(server):
    with pytest.raises(DataError):
        gymnasium.make("OL2R-MQ2007-perfect")
    cli("data", "list")
    assert not server.requests
    assert gymnasium.make("OL2R-MQ2007-perfect", download=True).unwrapped.dataset.n_queries == 10


@pytest.mark.parametrize("fault", ["cut", "stall", 503])
def test_a_passing_fault_is_retried(server, fault):
    server.faults["a"] = [fault]
    assert load_dataset("MQ2007", download=True).n_queries == 10
    assert server.requests == [("a", n) for n in (1, 2, 3, 3, 4, 5)]


@pytest.mark.parametrize(
    ("fault", "tries", "cause"),
    [("cut", 3, "IncompleteRead"), (404, 1, "404"), ("html", 1, "HTML"), ("hash", 1, "wrong hash")],
)
def test_a_lasting_fault_moves_to_the_next_mirror_and_installs_nothing(server, fault, tries, cause):
    server.faults = {"a": [fault] * 9, "b": [404]}
    result = cli("data", "fetch", "MQ2007")
    assert result.exit_code == 1 and cause in result.output and "ol2r data add" in result.output
    assert server.requests.count(("a", 3)) == tries
    assert not any(path.is_dir() for path in server.home.iterdir())
    assert load_dataset("MQ2007", download=True).n_queries == 10


def test_a_benchmark_without_a_mirror_says_how_to_get_it(server):
    assert "ol2r data add NP2004" in cli("data", "fetch", "NP2004").output
    assert "MQ2007, MQ2008" in cli("data", "fetch", "nothing").output


def test_the_hashes_of_both_mirrors_fit_the_real_mq2008(letor):
    files = [letor / f"MQ2008/S{n}.txt" for n in range(1, 6)]
    if not all(file.exists() for file in files):
        pytest.skip("needs MQ2008 as S1.txt to S5.txt")
    unix = [file.read_bytes().replace(b"\r\n", b"\n") for file in files]
    windows = [content.replace(b"\n", b"\r\n") for content in unix]
    found = [tuple(map(blob_id, contents)) for contents in (windows, unix)]
    assert found == [mirror.blob_ids for mirror in BENCHMARKS["MQ2008"].mirrors]


@pytest.mark.parametrize(
    ("status", "asked", "wait"),
    [(429, "7", 7), (503, formatdate(1030, usegmt=True), 30), (503, "soon", 0), (429, "-3", 0)],
)
def test_retry_after_is_honoured(server, monkeypatch, status, asked, wait):
    waits = []
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=waits.append, time=lambda: 1000))
    server.faults["a"], server.retry_after = [status], asked
    assert cli("data", "fetch", "MQ2007").exit_code == 0 and waits == [wait]


def test_a_mirror_that_asks_for_a_long_wait_is_left_alone(server):
    server.faults, server.retry_after = {"a": [429], "b": [429]}, "3600"
    result = cli("data", "fetch", "MQ2007")
    assert result.exit_code == 1 and "wait 3600 s" in result.output
    assert server.requests.count(("a", 3)) == 1


def test_each_set_of_the_paper_has_a_mirror():
    assert all(
        BENCHMARKS[name].mirrors for name in ["MQ2007", "MQ2008", "TD2003", "NP2003", "HP2003"]
    )


@pytest.mark.parametrize(
    ("name", "terms"),
    [("MQ2008", "Microsoft"), ("OHSUMED", "Microsoft"), ("ClueWeb09", "CC BY-SA 4.0")],
)
def test_the_real_bytes_are_fetched(server, letor, name, terms):
    mirror = BENCHMARKS[name].mirrors[0]
    for path in mirror.paths:
        tail = path.split("/")[-2:] if "Fold" in path else path.split("/")[-1:]
        plain = letor.joinpath(name, *tail)
        packed = plain.with_suffix(".txt.xz")
        if not (plain.exists() or packed.exists()):
            pytest.skip(f"needs real data: {plain}")
        content = plain.read_bytes() if plain.exists() else lzma.decompress(packed.read_bytes())
        server.files[f"/{mirror.repository}/{mirror.commit}/{path}"] = content
    result = cli("data", "fetch", name)
    assert result.exit_code == 0 and terms in result.output and result.stdout.endswith("present\n")
    assert ("61 of the 200 topics" in result.output) == (name == "ClueWeb09")
    assert load_dataset(name).fingerprint == load_dataset(name, data_dir=letor).fingerprint


def test_the_second_mirror_of_mq2007_has_the_parts_of_the_first():
    first, second, _ = BENCHMARKS["MQ2007"].mirrors
    assert second.blob_ids == first.blob_ids
    assert second.paths[0] == "datasets/2007_mq_dataset/Fold2/test.txt"
