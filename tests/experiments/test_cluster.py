"""A real Dask scheduler and worker processes on loopback."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import letor_text, lines_of, toy, wait_for
from own_agents import Halved

from ol2r_env import load_dataset
from ol2r_env.experiments import Metric, compare, load_results

distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
cluster_data = pytest.importorskip("ol2r_env.experiments.running.workers.cluster_data")

ENV = {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parent.parent), *sys.path])}


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, {}
        self.scheduler = self.start("scheduler", "--port", "0")
        file = folder / "scheduler.json"
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def start(self, role, *options):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", role, *local, *options]
        command += ["--scheduler-file", "scheduler.json"]
        process = subprocess.Popen(command, cwd=self.folder, env=os.environ | ENV)
        self.processes[process.pid] = process
        return process

    def add_workers(self, count):
        options = ("--nthreads", "2", "--no-nanny", "--local-directory", self.folder)
        for _ in range(count):
            self.start("worker", *options)
        alive = sum(process.poll() is None for process in self.processes.values()) - 1
        with distributed.Client(self.address) as client:
            client.wait_for_workers(alive, timeout=90)

    def copies(self):
        return list(self.folder.glob("**/ol2r-*/*"))


@pytest.fixture
def cluster(tmp_path):
    (folder := tmp_path / "cluster").mkdir()
    cluster = Cluster(folder)
    yield cluster
    for process in cluster.processes.values():
        process.kill()
        process.wait()


def test_results_equal_local_ones_though_workers_die(cluster, tmp_path, monkeypatch):
    log, pieces, deliver = tmp_path / "log", [], cluster_data.Shipment.deliver

    def spy(shipment, call):
        def noting(function, *arguments):
            if function.__name__ == "receive":
                pieces.append((arguments[0], len(arguments[-1])))
            return call(function, *arguments)

        deliver(shipment, noting)

    monkeypatch.setattr(cluster_data.Shipment, "deliver", spy)
    monkeypatch.setattr(cluster_data, "PIECE_BYTES", 1000)
    # As if under load.
    monkeypatch.setattr("ol2r_env.experiments.running.workers.cluster._POLL_SECONDS", 0.02)
    (file := tmp_path / "shared.txt").write_text(letor_text())
    other = replace(toy(seed=1), name="Synthetic")  # The workers have other data of this name.
    agents = [f"own_agents:Slow(log='{log}')", "nsgd"]
    request = {"data": [other, file], "users": "informational", "runs": 1, "steps": 50}
    cluster.add_workers(4)
    with ThreadPoolExecutor(1) as thread:
        remote = thread.submit(compare, **request, agents=agents, scheduler=cluster.address)
        wait_for(lambda: len(lines_of(log)) >= 4 or remote.done())
        cluster.processes[int(lines_of(log)[-1].split()[1])].kill()
        results = remote.result(timeout=120)
    assert not results.failures and len(results.records) == 20
    assert results.records == compare(**request, agents=agents, jobs=1).records
    assert {name[:16] for name, _ in pieces} == {other.fingerprint}
    assert other.fingerprint != load_dataset(file).fingerprint
    assert max(size for _, size in pieces) == 1000
    assert sum(size for _, size in pieces) < 2 * other.features.nbytes + 2000  # Sent once.

    request |= {"data": file, "folds": [1], "agents": "own_agents:Crashing,dbgd,nsgd,mgd,random"}
    results = compare(**request, scheduler=cluster.address)
    assert [failure["agent"] for failure in results.failures] == ["own_agents:Crashing"]
    assert "2 workers died" in results.failures[0]["error"] and len(results.records) == 4


def test_a_killed_client_leaves_no_data_and_a_lost_scheduler_is_one_error(cluster, tmp_path):
    log, out = tmp_path / "log", tmp_path / "out"
    request = {"agents": f"own_agents:Slow(log='{log}')", "runs": 50, "steps": 20}
    request |= {"scheduler": cluster.address}
    code = "from helpers import toy; from ol2r_env.experiments import compare; "
    command = [sys.executable, "-c", code + f"compare(toy(), **{request})"]
    cluster.add_workers(1)
    client = subprocess.Popen(command, env=os.environ | ENV)
    cluster.processes[client.pid] = client
    wait_for(lambda: lines_of(log))
    assert len(cluster.copies()) == 1
    client.kill()
    wait_for(lambda: not cluster.copies())

    with pytest.raises(ConnectionError, match="lost the Dask scheduler"):
        compare(toy(), **request, out=out, callback=lambda _: cluster.scheduler.kill())
    results = load_results(out)
    assert results.records and not results.failures


def test_changed_data_rewards_wrappers_and_metrics_reach_the_workers(cluster):
    cluster.add_workers(1)
    request = {"folds": [1], "runs": 2, "steps": 20, "discount": 1, "wrappers": [Halved]}
    request |= {"changes": {10: {"dataset": toy(seed=3)}}, "reward": lambda clicks, labels: 1}
    request |= {"metrics": ["unseen", Metric("top", lambda shown: shown.labels[0])]}
    there = compare(toy(), "pdgd", "perfect", scheduler=cluster.address, **request).records
    assert len(there) == 2 and there == compare(toy(), "pdgd", "perfect", jobs=1, **request).records
