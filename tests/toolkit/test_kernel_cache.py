"""Where compiled kernels are kept."""

import sys

import pytest
from helpers import python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="sets XDG_CACHE_HOME")

CODE = """
import numba, numpy as np
from ol2r_env.ranking import rank_of
print(rank_of(np.arange(3.0), 0), sum(rank_of.stats.cache_hits.values()), numba.config.CACHE_DIR)
"""


@pytest.fixture(autouse=True)
def cache_home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)


def test_kernels_are_reused_from_the_users_cache_folder(tmp_path):
    assert [python(CODE), python(CODE)] == ["2 0", "2 1"]
    assert list((tmp_path / "home/ol2r/kernels").rglob("*rank_of*"))


def test_numbas_own_setting_comes_first(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "own"))
    assert python(CODE) == f"2 0 {tmp_path / 'own'}"
    assert list((tmp_path / "own").rglob("*rank_of*"))
    assert not (tmp_path / "home").exists()


def test_kernels_run_when_no_folder_can_be_written():
    refuse = """
import tempfile, numba
def refuse(*args, **kwargs):
    raise PermissionError
tempfile.TemporaryFile = refuse
"""
    assert python(refuse + CODE + "print(rank_of.stats.cache_path)").split() == ["2", "0", "None"]
