import subprocess
import sys
import time

import numpy as np
import pytest
from click.testing import CliRunner

from ol2r_env import Dataset, OL2REnv
from ol2r_env.cli import main
from ol2r_env.experiments.request.specs import make_agent, parse_spec

OL2R = [sys.executable, "-m", "ol2r_env"]
LEARNERS = [
    *("nsgd", "dbgd", "cps", "dp-dbgd", "mgd", "p-mgd", "mgd-dsp", "nsgd-dsp", "nsgd-mixed"),
    *("pdgd", "pairrank", "bayes-rank", "dp-dbgd(contextual=True)", "cps(projection=True)"),
    *("neural-pdgd(init=xavier)", "roltr", "coltr(m=49)", "cascade-lin-ucb", "cascade-lin-ts"),
    "nsgd(null_space=False,preselection=False,tie_break=False,sampling=uniform)",
    *("cps(importance_weights=False)", "pdgd-table", "coltr(m=49,propensities=plackett-luce)"),
    *("dbgd(multileaving=balanced)", "mgd(multileaving=sosm)", "nsgd(multileaving=ppm)"),
    "pairrank(objective=sum,keep_orders=False)",
    *("ridge", "bayes-rank(resume=True)"),
]


def toy_arrays(sizes=(1, 3, 7, 12, 20) * 4, d=3, seed=0, grades=3):
    """Relevance follows the first feature; every seventh query has nothing relevant."""
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(1, len(sizes) + 1), sizes)
    features = rng.integers(0, 64, (len(ids), d)) / 64
    labels = (features[:, 0] * grades).astype(int) * (ids % 7 != 0)
    return features, labels, ids


def toy(**options):
    return Dataset.from_arrays(*toy_arrays(**options))


def one_query(labels, features=None):
    """A single query, whose first feature tells the documents apart."""
    features = np.arange(len(labels))[:, None] if features is None else features
    return Dataset.from_arrays(features, labels, [1] * len(labels), normalize=False)


def rows_of(obs, documents):
    """Where the documents of `one_query` are in a shuffled observation."""
    column = obs["features"][obs["mask"] == 1, 0]
    return np.array([np.flatnonzero(column == document)[0] for document in documents])


def letor_lines(features, labels, ids):
    return [
        f"{label} qid:{query} " + " ".join(f"{j + 1}:{value}" for j, value in enumerate(row))
        for row, label, query in zip(features, labels, ids, strict=True)
    ]


def letor_text(**options):
    return "\n".join(letor_lines(*toy_arrays(**options))) + "\n"


def assert_same_data(found, expected):
    np.testing.assert_array_equal(found.features, expected.features)
    assert found.fingerprint == expected.fingerprint


def needs_extra(name):
    """Skip the test if the agent's extra is not installed."""
    if name.startswith("bayes-trees"):
        pytest.importorskip("lightgbm", reason="needs the trees extra")


def agent_for(env, name, seed=0):
    needs_extra(name)
    return make_agent(parse_spec("agent", name), env.observation_space, env.action_space, seed)


def setup(name, data="Synthetic", user="informational", seed=0, **options):
    env = OL2REnv(data, user, **options)
    return env, agent_for(env, name, seed), env.reset(seed=seed)[0]


def play(env, agent, obs, steps):
    """Returns the last observation and the actions."""
    actions = []
    for _ in range(steps):
        actions.append(agent.act(obs))
        obs, reward, _, _, info = env.step(actions[-1])
        agent.update(reward, info)
    return obs, np.array(actions)


def cli(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def lines_of(path):
    return path.read_text().splitlines() if path.exists() else []
