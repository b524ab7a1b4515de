"""Everything that takes a lock works on a file system without `flock`."""

import errno

import pytest
from helpers import letor_text

from ol2r_env import load_dataset
from ol2r_env.experiments import compare
from ol2r_env.logs import stored


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_data_results_and_logs(tmp_path, monkeypatch, code):
    def flock(*arguments):
        raise OSError(code, "no flock")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    (tmp_path / "data.txt").write_text(letor_text())
    data = load_dataset(tmp_path / "data.txt")
    for runs in (1, 2):
        quick = {"folds": 1, "runs": runs, "steps": 5, "jobs": 1}
        assert len(compare(data, "random", "perfect", out=tmp_path / "out", **quick).runs()) == runs
    unlock = stored.lock(tmp_path / "log")
    with pytest.raises(FileExistsError, match="another process"):
        stored.lock(tmp_path / "log")
    unlock()
    stored.lock(tmp_path / "log")()
