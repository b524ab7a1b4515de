"""Locks, also on file systems without `flock`."""

import errno
import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ol2r_env.toolkit import locks

fcntl = pytest.importorskip("fcntl")


def lack_flock(monkeypatch, code=errno.ENOSYS):
    def flock(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("code", [None, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_lock_has_one_holder_at_a_time(tmp_path, monkeypatch, code):
    if code:
        lack_flock(monkeypatch, code)
    path, counter = tmp_path / ".lock", tmp_path / "counter"
    with locks.acquire(path, timeout=0), pytest.raises(TimeoutError):
        locks.acquire(path, timeout=0)

    def count(_):
        with locks.acquire(path):
            before = counter.read_text()
            time.sleep(0.005)
            counter.write_text(before + "x")

    counter.touch()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(8)))
    assert counter.read_text() == "x" * 8


def test_without_flock_a_lock_lasts_while_its_holder_lives(tmp_path, monkeypatch):
    lack_flock(monkeypatch)
    monkeypatch.setattr(locks, "_RENEW_SECONDS", 0.01)
    with locks.acquire(tmp_path / ".lock"):
        (claim,) = tmp_path.iterdir()
        os.utime(claim, (0, 0))
        while not claim.stat().st_mtime:
            time.sleep(0.01)
        with pytest.raises(TimeoutError):
            locks.acquire(tmp_path / ".lock", timeout=0)

    killed = tmp_path / ".lock-killed"
    killed.touch()
    os.utime(killed, (time.time() - 31,) * 2)
    locks.acquire(tmp_path / ".lock", timeout=0).close()
    assert not list(tmp_path.iterdir())
