"""Where compiled kernels are kept."""

import ast
import errno
import importlib
import inspect
import os
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from helpers import python

import ol2r_agents
import ol2r_env
from ol2r_env.toolkit import jit, kernel_cache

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


def test_a_wait_for_the_compiler_is_announced_once():
    code = CODE + "rank_of(np.arange(3), 0)"
    cold, warm = (
        subprocess.run([sys.executable, "-c", code], capture_output=True) for _ in range(2)
    )
    assert (cold.returncode, cold.stderr.count(b"compiling"), warm.stderr) == (0, 1, b"")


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


def test_no_other_folder_stands_in_for_ours(tmp_path):
    (tmp_path / "home/ol2r").mkdir(parents=True)
    (tmp_path / "home/ol2r/kernels").touch()
    assert python(CODE + "print(rank_of.stats.cache_path)").split() == ["2", "0", "None"]


def one_more(number):
    return number + 1


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda content: b""),
        ("*.nbc", lambda content: content[:100]),
        ("*.nbc", lambda content: content[:500] + bytes(200) + content[700:]),
        ("checksum", lambda content: b""),
    ],
)
def test_a_damaged_kernel_is_compiled_and_cached_again(tmp_path, monkeypatch, pattern, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert jit.kernel(one_more)(1) == 2
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    for hits in (0, 1):
        again = jit.kernel(one_more)
        assert (again(1), sum(again.stats.cache_hits.values())) == (2, hits)


@pytest.mark.parametrize(("failing", "hits"), [("fcntl.flock", 1), ("os.replace", 0)])
def test_a_kernel_runs_without_flock_or_if_it_cannot_be_saved(tmp_path, monkeypatch, failing, hits):
    def fail(*arguments):
        raise OSError(errno.ENOSYS, "not here")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(failing, fail)
    first, second = jit.kernel(one_more), jit.kernel(one_more)
    assert (first(1), second(1), sum(second.stats.cache_hits.values())) == (2, 2, hits)


def test_an_upgrade_reaches_kernels_whose_own_file_is_the_same(tmp_path, monkeypatch):
    site = tmp_path / "site"
    for package in (ol2r_env, ol2r_agents):
        shutil.copytree(Path(package.__file__).parent, site / package.__name__)
    monkeypatch.setenv("PYTHONPATH", str(site))
    code = """
import numpy as np
from ol2r_agents.common.history import lowest
print(lowest(np.arange(3.0), 3, 1))
"""
    assert python(code, cwd=site) == "[0]"
    ranking = site / "ol2r_env/ranking.py"
    ranking.write_text(
        ranking.read_text().replace("scores[i] > scores[best", "scores[i] < scores[best")
    )
    assert python(code, cwd=site) == "[2]"
    assert len(list((tmp_path / "home/ol2r/kernels").iterdir())) == 1


def test_only_our_own_unused_folders_are_cleared_out(tmp_path):
    root = tmp_path / "own/ol2r/kernels"
    in_use, unused, released = (
        "a" * 12 + "-" + "0" * 16,
        "b" * 12 + "-" + "0" * 16,
        "data_" + "0" * 40,
    )
    for name in (in_use, unused, released, "notes"):
        (root / name).mkdir(parents=True)
        os.utime(root / name, None if name == in_use else (0, 0))
    plain, checked = (kernel_cache.folder(str(tmp_path / "own"), flag) for flag in (False, True))
    assert plain != checked
    assert sorted(path.name for path in root.iterdir()) == [in_use, "notes"]


def test_kernels_use_nothing_from_a_file_whose_edit_would_keep_their_cache():
    n_kernels = 0
    for package in (ol2r_env, ol2r_agents):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if any(part in found.name for part in ("__main__", ".rl", ".cluster")):
                continue
            module = importlib.import_module(found.name)
            source = Path(module.__file__).read_bytes()
            origins = {
                alias.asname or alias.name: "." * node.level + (node.module or "")
                for node in ast.parse(source).body
                if isinstance(node, ast.ImportFrom)
                for alias in node.names
            }
            for kernel in vars(module).values():
                if not numba.extending.is_jitted(kernel) or kernel.__module__ != found.name:
                    continue
                n_kernels += 1
                assert kernel_cache.defines_kernels(source), found.name
                for name in origins.keys() & set(kernel.py_func.__code__.co_names):
                    origin = importlib.import_module(origins[name], module.__package__)
                    if inspect.ismodule(getattr(module, name)):
                        origin = getattr(module, name)
                    if origin.__name__.startswith("ol2r_"):
                        watched = kernel_cache.defines_kernels(Path(origin.__file__).read_bytes())
                        assert watched or numba.extending.is_jitted(getattr(module, name)), name
    assert n_kernels > 50
