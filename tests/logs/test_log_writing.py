import gc
import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import agent_for, cli, letor_text, play, toy, wait_for

from ol2r_agents import Agent
from ol2r_env import DataError, LinearRanker, OL2REnv, id_numbers, load_dataset
from ol2r_env.experiments import fit, log
from ol2r_env.logs import RecordClicks, estimate_bias, load_log, stored
from ol2r_env.wrappers import WeightAction

STORED = Path(__file__).parents[1] / "stored/log-1"
COLUMNS = ["session", "query", "document", "rank", "click", "policy"]


def recorded(out, name="pdgd", steps=30, data=None, **options):
    env = OL2REnv(data or toy(), "pbm", ids=True, scramble=options.pop("scramble", False))
    agent = agent_for(env, name)
    with RecordClicks(env, out, agent, **options) as env:
        play(env, agent, env.reset(seed=0)[0], steps)
    return pd.read_parquet(out)


def test_the_wrapper_writes_what_the_user_saw(tmp_path):
    rng, rows, out = np.random.default_rng(0), [], tmp_path / "clicks.parquet"
    with RecordClicks(OL2REnv(toy(), "informational", ids=True), out, piece=7) as env:
        obs, _ = env.reset(seed=0)
        for session in range(40):
            action, env.policy = rng.integers(0, 20, 10), session // 15
            following, _, _, _, info = env.step(action)
            seen = []
            for slot, row in enumerate(action):
                if obs["mask"][row] and row not in seen:
                    seen.append(row)
                    shown = obs["query"], obs["ids"][row], len(seen), info["clicks"][slot]
                    rows.append([session, *shown, session // 15])
            obs = following
    frame = pd.read_parquet(out)
    assert list(frame) == COLUMNS and frame.to_numpy().tolist() == rows
    assert pl.read_parquet(out).to_numpy().tolist() == rows
    assert len(list(out.iterdir())) == 1 + 6 and list(tmp_path.iterdir()) == [out]


def test_the_policy_follows_the_agent(tmp_path):
    fixed = recorded(tmp_path / "a", "feature-sum")
    scheduled = recorded(tmp_path / "b", "naive(redeploy=10)")
    assert set(fixed.policy) == {0} and recorded(tmp_path / "c").policy.max() > 3
    assert (scheduled.policy == scheduled.session // 10).all()


def test_the_wrapper_works_beneath_others_and_refuses_what_it_cannot_record(tmp_path):
    with pytest.raises(TypeError, match="ids=True"):
        RecordClicks(OL2REnv(toy(), "pbm"), tmp_path / "a")
    with pytest.raises(TypeError, match="list of documents"):
        RecordClicks(WeightAction(OL2REnv(toy(), "pbm", ids=True)), tmp_path / "a")
    assert not list(tmp_path.iterdir())
    env = WeightAction(RecordClicks(OL2REnv(toy(), "pbm", ids=True), tmp_path / "a"))
    env.reset(seed=0)
    for step in range(40):
        env.user = "trust-bias" if step == 20 else env.user
        env.step([1, 0, 0])
    with pytest.raises(TypeError, match="cannot be copied"):
        pickle.dumps(env)
    env.close()
    found = load_log(tmp_path / "a", data=toy())
    assert found.n_sessions == 40 and found.bias is None  # It had two users.
    assert (np.diff(found.features[found.row, 0])[found.rank[1:] > 1] <= 0).all()


def test_a_writer_keeps_others_out_and_leaves_its_pieces_when_killed(tmp_path):
    out = tmp_path / "clicks.parquet"
    command = [sys.executable, "-m", "ol2r_env", "log", "--out", out, "--steps", "1000000000"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for((out / "part-000001.parquet").exists, 240)
            with pytest.raises(FileExistsError, match="being written by another process"):
                log(toy(), out=out, steps=5, ranker="random", overwrite=True)
        finally:
            process.kill()
    found = load_log(out)
    assert found.n_sessions % 20_000 == 0 and found.n_features == 46
    assert len(pd.read_parquet(out)) == len(pl.read_parquet(out)) == len(found.row)
    assert load_log(log(out=out, steps=50, ranker="random", overwrite=True)).n_sessions == 50


def test_a_fixed_ranker_shows_its_order_and_the_user_clicks_by_label(tmp_path):
    data = toy()
    path = log(data, "perfect", out=tmp_path / "a", steps=700, ranker=[1, 0.01, 0.0001])
    frame, (queries, documents) = pd.read_parquet(path), id_numbers(data)
    assert frame.session.unique().tolist() == list(range(700))
    for (_, number), shown in frame.groupby(["session", "query"]):
        query = queries.tolist().index(number)
        features, labels = data.query(query)
        best = np.argsort(-features @ [1, 0.01, 0.0001])[:10]
        assert shown.document.tolist() == documents[data.offsets[query] + best].tolist()
        assert (labels[best][shown.click == 1] > 0).all() and shown.click[labels[best] == 2].all()


@pytest.mark.parametrize("size", [3, 12])
def test_randomised_lists_have_their_stated_chances(tmp_path, size):
    data, weights = toy(sizes=(size,) * 5), np.array([1.0, 2, -1])

    def tops(name, **options):
        path = log(data, out=tmp_path / name, steps=12_000, ranker=weights, split="test", **options)
        found = load_log(path, data=data)
        firsts = found.row[found.starts[:-1]]
        return np.bincount(firsts, minlength=size) / 12_000, found.features @ weights, found

    shares, scores, _ = tops("sampled", temperature=2)
    chances = np.exp(scores / (2 * scores.std()))
    assert shares == pytest.approx(chances / chances.sum(), abs=0.015)
    shares, scores, found = tops("shuffled", shuffle=0.5)
    ranks = np.argsort(np.argsort(-scores))
    assert shares == pytest.approx(
        0.5 * (ranks == 0) + 0.5 * (ranks < 10) / min(10, size), abs=0.02
    )
    assert np.mean(found.policy == "1") == pytest.approx(0.5, abs=0.02)


def test_a_seed_fixes_the_log(tmp_path):
    one, same, other = (
        pd.read_parquet(log(toy(), out=tmp_path / name, steps=300, seed=seed, ranker=[1, 1, 1]))
        for name, seed in zip("abc", (0, 0, 1), strict=True)
    )
    assert one.equals(same) and not one.equals(other)


def test_nothing_is_overwritten_silently(tmp_path):
    out, table, mine = tmp_path / "clicks.parquet", tmp_path / "docs.parquet", tmp_path / "mine"
    request = {"ranker": "random", "documents": table, "steps": 50}
    before = pd.read_parquet(log(toy(), out=out, **request))
    for place in (out, tmp_path / "new"):
        with pytest.raises(FileExistsError, match="--overwrite"):
            log(toy(), out=place, **request)
    with pytest.raises(ValueError, match="3 finite numbers"):
        log(toy(), out=out, ranker=[1], overwrite=True)
    before.to_parquet(mine)
    for options in (
        {"out": mine},
        {"out": tmp_path, "documents": None},
        {"out": out, "documents": mine},
    ):
        with pytest.raises(FileExistsError, match="did not write it"):
            log(toy(), **request | options, overwrite=True)
    assert pd.read_parquet(out).equals(before) and pd.read_parquet(mine).equals(before)
    log(toy(), out=out, overwrite=True, **request | {"steps": 20})
    assert load_log(out).n_sessions == 20


def test_a_log_finds_its_data_and_refuses_any_other(tmp_path, monkeypatch):
    source = tmp_path / "data.txt"
    source.write_text(letor_text())
    monkeypatch.chdir(tmp_path)
    request = {"steps": 300, "ranker": "random", "shuffle": 1, "features": "1,3", "max_docs": 9}
    out = log("data.txt", out=tmp_path / "a", **request)
    kept = log("data.txt", out=tmp_path / "b", documents=tmp_path / "b.parquet", **request)
    monkeypatch.chdir(tmp_path.parent)
    weights = fit(out).weights
    assert load_log(out).feature_names == ("1", "3")
    assert list(pd.read_parquet(tmp_path / "b.parquet")) == ["query", "document", "1", "3"]

    moved = source.rename(tmp_path / "moved.txt")
    assert fit(kept).weights == pytest.approx(weights) == fit(out, data=moved).weights
    with pytest.raises(DataError, match=r"has no features.*data\.txt.*--data"):
        fit(out)
    with pytest.warns(UserWarning, match="loose"):
        assert estimate_bias(load_log(out)).alpha[0] == 1

    source.write_text(letor_text(seed=1))
    log(source, out=tmp_path / "c", documents=tmp_path / "c.parquet", **request)
    for options in ({}, {"data": load_dataset(moved)}, {"documents": tmp_path / "c.parquet"}):
        with pytest.raises(DataError, match="other data"):
            load_log(out, **options)
    shutil.copy(tmp_path / "c/part-000001.parquet", out / "part-000002.parquet")
    with pytest.raises(DataError, match="not all written"):
        load_log(out)


def test_scrambled_logs_and_filtered_frames_meet_their_data(tmp_path):
    frame, data = recorded(tmp_path / "a", scramble=True), toy()
    own = load_log(tmp_path / "a", data=data)
    seen = load_log(tmp_path / "a", data=data.scrambled(0))
    assert own.feature_names == data.feature_names and own.row.tolist() == seen.row.tolist()
    with pytest.warns(UserWarning, match="does not record its data"):
        part = load_log(frame[frame.session < 20], data=data)
    assert (part.features[part.row] == own.features[own.row][: len(part.row)]).all()


def test_the_log_of_format_1_opens(tmp_path, monkeypatch):
    found = load_log(STORED / "clicks.parquet")
    assert (found.n_sessions, found.feature_names) == (200, ("1", "2", "3"))
    assert found.bias.beta[:2].tolist() == [0.65, 0.26]
    again = load_log(STORED / "clicks.parquet", data=toy())
    assert (found.features[found.row] == again.features[again.row]).all()
    assert fit(found).weights.argmax() == 0
    with monkeypatch.context() as patch:
        patch.setattr(stored, "VERSION", 99)
        recorded(tmp_path / "new")
    with pytest.raises(DataError, match="newer ol2r"):
        load_log(tmp_path / "new")


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data.txt").write_text(letor_text())
    request = ["log", "--data", "data.txt", "--out", "a.parquet", "--steps", 5000]
    assert cli(*request, "--ranker", "random", "--shuffle", 0.5).exit_code == 0
    assert "--overwrite" in cli(*request).stderr
    assert cli("fit", "a.parquet", "--out", "w.json", "--bias", "pbm(eta=1)").exit_code == 0
    weights = json.loads(Path("w.json").read_text())
    assert weights == pytest.approx(dict(zip("123", fit("a.parquet").weights, strict=True)))
    assert "--overwrite" in cli("fit", "a.parquet", "--out", "w.json").stderr
    assert cli("fit", "a.parquet", "--agent", "dla(steps=5)").stdout.count("\n") == 3
    assert "cannot fit a log" in cli("fit", "a.parquet", "--agent", "pdgd").stderr
    assert "unknown setting 'bias'" in cli("fit", "a.parquet", "--agent=naive", "--bias=1").stderr
    assert "95% interval" in cli("estimate", "bias", "a.parquet", "--shuffled", 1).stdout
    assert cli("estimate", "dcg", "a.parquet", "--ranker", "w.json").stdout.startswith("DCG ")
    learning = ["--agent", "ips(redeploy=25)", "--ranker", "w.json", "--steps", 100, "--overwrite"]
    assert cli(*request, *learning).exit_code == 0
    assert pd.read_parquet("a.parquet").policy.nunique() == 4


class Middling(Agent):
    """A fixed ranker that is not linear."""

    def score(self, features):
        return -np.abs(features[:, 0] - 0.5)


def test_any_object_with_a_score_can_be_the_production_ranker(tmp_path):
    data, ranker = toy(sizes=(6,) * 5), Middling.for_features(3)

    def logged(name, **options):
        return load_log(log(data, out=tmp_path / name, split="test", **options), data=data)

    fixed = logged("a", ranker=SimpleNamespace(score=ranker.score), steps=50)
    scores = ranker.score(fixed.features)
    assert (np.diff(scores[fixed.row].reshape(50, 6)) <= 0).all() and set(fixed.policy) == {"0"}
    sampled = logged("b", ranker=ranker, temperature=2, steps=6000)
    scores = ranker.score(sampled.features)
    chances = np.exp(scores / (2 * scores.std()))
    firsts = np.bincount(sampled.row[sampled.starts[:-1]]) / 6000
    assert firsts == pytest.approx(chances / chances.sum(), abs=0.02)
    assert set(logged("c", ranker=ranker, shuffle=0.5, steps=50).policy) == {"0", "1"}
    assert set(logged("d", agent=Middling, steps=50).policy) == {"0"}
    for score, message in ((lambda x: x[:, 0] + np.inf, "finite"), (lambda x, y: 1, "predict")):
        with pytest.raises(ValueError, match=message):
            logged("e", ranker=SimpleNamespace(score=score))
    assert not (tmp_path / "e").exists()


BY_SECOND_FEATURE = LinearRanker([0, 1, 0])


def test_an_agent_can_start_from_a_ranker_that_is_named_by_its_module(tmp_path):
    data, ranker = toy(sizes=(6,) * 5), f"{__name__}:BY_SECOND_FEATURE"
    path = log(data, out=tmp_path / "a", agent="naive", ranker=ranker, steps=5)
    logged = load_log(path, data=data)
    assert (np.diff(logged.features[logged.row, 1].reshape(5, 6)) < 0).all()


@pytest.mark.parametrize("chooser", [{"ranker": "random"}, {"agent": "random"}])
def test_a_log_follows_traffic_and_changes(tmp_path, chooser):
    data = toy(sizes=(4,) * 100)

    def logged(name, **options):
        return pd.read_parquet(log(data, "perfect", out=tmp_path / name, **chooser, **options))

    assert logged("once", traffic="once", steps=60)["query"].nunique() == 60
    with pytest.raises(ValueError, match="once"):
        logged("more", traffic="once", steps=61)
    counts = logged("zipf", traffic="zipf", steps=3000)["query"].value_counts(normalize=True)
    assert counts.iloc[0] == pytest.approx(1 / np.sum(1 / np.arange(1, 61)), abs=0.03)

    change = {"user": "pbm(click=[1,1,1],examined=[1])", "traffic": [1] + [0] * 59}
    frame = logged("changed", steps=300, changes={100: change})
    by_list = frame.groupby("session").agg({"click": "min", "query": "first"})
    assert by_list.click[100:].all() and not by_list.click[99]
    assert by_list["query"][100:].nunique() == 1 < by_list["query"][90:100].nunique()
    with pytest.raises(ValueError, match="only the user and the traffic; the one at query 5"):
        logged("other", changes={5: {"scramble_seed": 1}})


def test_a_log_records_a_bias_only_if_it_held_throughout(tmp_path):
    request = "log", "--steps", 40, "--ranker", "random", "--out"
    assert cli(*request, tmp_path / "a", "--change", "20:traffic=zipf").exit_code == 0
    assert cli(*request, tmp_path / "b", "--change", "20:user=pbm(eta=2)").exit_code == 0
    assert load_log(tmp_path / "a").bias.alpha[0] == 0.68 and load_log(tmp_path / "b").bias is None


def test_a_later_writer_in_one_process_stops_the_earlier_one(tmp_path):
    first = RecordClicks(OL2REnv(toy(), "pbm", ids=True), tmp_path / "a")
    first.reset(seed=0)
    first.step(np.arange(10))
    recorded(tmp_path / "a", steps=30, overwrite=True)
    with pytest.raises(ValueError, match="overwritten by a later writer"):
        first.step(np.arange(10))
    first.close()
    assert load_log(tmp_path / "a", data=toy()).n_sessions == 30


@pytest.mark.parametrize("name", [".DS_Store", "desktop.ini", "Thumbs.db"])
def test_the_files_of_a_file_manager_are_passed_over(tmp_path, name):
    request = {"out": tmp_path / "a", "ranker": "random", "overwrite": True}
    (log(toy(), steps=20, **request) / name).write_text("[.ShellClassInfo]")
    assert load_log(tmp_path / "a", data=toy()).n_sessions == 20
    assert load_log(log(toy(), steps=30, **request), data=toy()).n_sessions == 30


def test_documents_may_be_on_another_drive(tmp_path, monkeypatch):
    def across_drives(path, start):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", across_drives)
        log(toy(), out=tmp_path / "c/a", documents=tmp_path / "d/b", steps=20, ranker="random")
    assert load_log(tmp_path / "c/a").n_features == 3


def test_a_full_disk_leaves_the_earlier_weights(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    out = tmp_path / "weights.csv"
    fit(STORED / "clicks.parquet", out=out)
    before = out.read_text()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        fit(STORED / "clicks.parquet", "naive", out=out, overwrite=True)
    assert out.read_text() == before and list(tmp_path.iterdir()) == [out]


class Typo(Agent):
    def score(self, features):
        return features[:, 0]

    def update(self, reward, info):
        return info["klicks"]


def kept():
    return pytest.warns(UserWarning, match="stays as it was")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_failed_log_leaves_the_earlier_one_and_its_documents(tmp_path, monkeypatch):
    out, other = tmp_path / "a", toy(seed=1)
    request = {"documents": tmp_path / "docs.parquet", "overwrite": True}
    log(toy(), out=out, steps=50, ranker="random", **request)
    before = contents(tmp_path)
    for place in (out, tmp_path / "b"):
        with kept(), pytest.raises(KeyError, match="klicks"):
            log(other, out=place, agent=Typo, **request)
    env = OL2REnv(other, "pbm", ids=True)
    recording = RecordClicks(env, out, piece=2, **request)
    with kept(), pytest.raises(KeyboardInterrupt), WeightAction(recording):
        play(recording, agent_for(env, "random"), recording.reset(seed=0)[0], 9)
        assert load_log(out).n_sessions == 50  # This is what a kill would leave.
        raise KeyboardInterrupt
    with kept():
        RecordClicks(env, out, **request).close()  # It has no lists.
    assert contents(tmp_path) == before

    recording = RecordClicks(env, out, **request)
    play(recording, agent_for(env, "random"), recording.reset(seed=0)[0], 9)
    monkeypatch.setattr(sys, "last_value", KeyError(), raising=False)  # As an uncaught error does.
    with kept():
        del recording
        gc.collect()
    assert contents(tmp_path) == before

    def locked(self, target):
        if target == request["documents"]:
            raise PermissionError("open in another program")
        return os.replace(self, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(PermissionError):
        log(other, out=out, steps=9, ranker="random", **request)
    assert contents(tmp_path) == before


def test_a_flush_puts_the_new_log_in_place(tmp_path):
    out, env = tmp_path / "a", OL2REnv(toy(), "pbm", ids=True)
    recorded(out, steps=50, piece=5)
    with RecordClicks(env, out, overwrite=True) as recording:
        for total in (20, 40):
            play(recording, agent_for(env, "random"), recording.reset(seed=0)[0], 20)
            recording.flush()
            assert load_log(out, data=toy()).n_sessions == total
    assert list(tmp_path.iterdir()) == [out]


def test_a_missing_piece_is_named(tmp_path):
    recorded(tmp_path / "a", steps=50, piece=10)
    (tmp_path / "a/part-000002.parquet").unlink()
    with pytest.warns(UserWarning, match=r"missing or empty: part-000002\.parquet$"):
        assert load_log(tmp_path / "a", data=toy()).n_sessions == 40
    assert not load_log(tmp_path / "a/part-000004.parquet", data=toy()).notices


class Diverged:
    weights = np.full(3, np.nan)

    @classmethod
    def for_features(cls, *sizes, seed):
        return cls()

    def fit(self, log):
        pass


def test_weights_replace_neither_their_log_nor_better_weights(tmp_path):
    source, out = shutil.copytree(STORED, tmp_path / "log") / "clicks.parquet", tmp_path / "w.csv"
    fit(source, out=out)
    table = shutil.copy(Path(__file__).parent / "inputs/clean.csv", tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="finite"):
        fit(source, Diverged, out=out, overwrite=True)
    for read, written in ((table, table), (source, tmp_path / "log/documents.parquet")):
        with pytest.raises(ValueError, match="would replace"):
            fit(read, out=written, overwrite=True)
    assert contents(tmp_path) == before
