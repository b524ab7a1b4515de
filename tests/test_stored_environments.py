"""Environments that releases 0.1 and 0.2 pickled in mid-episode, and their next steps."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("version", [1, 2])
def test_released_environments_continue_as_they_did(version):
    sample = STORED / f"environments-{version}.pickle.gz"
    stored = pickle.loads(gzip.decompress(sample.read_bytes()))
    assert len(stored["environments"]) == 10
    for name, env in stored["environments"].items():
        for action, mask, first, reward, truncated, info in stored["later"][name]:
            obs, *found, found_info = env.step(np.array(action))
            assert (obs["mask"].tolist(), obs["features"][..., 0, :].tolist()) == (mask, first)
            assert (np.array(found[0]).tolist(), np.array(found[2]).tolist()) == (reward, truncated)
            for key, value in info.items():
                np.testing.assert_allclose(found_info[key], value, rtol=1e-12, err_msg=name)
        env.user = "ubm"
        env.reset(seed=0)
        assert env.step(env.action_space.sample())[4]["clicks"].shape[-1] == env.list_length == 4
        with pytest.raises(AttributeError, match="fold cannot change"):
            env.fold = 2
