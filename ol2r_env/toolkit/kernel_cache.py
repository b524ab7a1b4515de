"""Where compiled kernels are kept, and how damage to them is noticed.

Numba checks only the file that defines a kernel, but compiles into it the kernels and constants of
other files. So each state of the files that define kernels has a folder of its own, and a test
holds kernels to the constants of those files.
"""

import hashlib
import os
import re
import shutil
import time
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import platformdirs

from ol2r_env.toolkit import locks

_UNUSED_SECONDS = 30 * 24 * 3600
# An installation and its sources; or a folder of release 0.1, which Numba named.
_OURS = re.compile(r"[0-9a-f]{12}-[0-9a-f]{16}|\w+_[0-9a-f]{40}")
_DEFINES_KERNELS = re.compile(
    rb"^(@(simd_|lean_)?kernel\b|import numba\b|# Kernels read)", re.MULTILINE
)


class CheckedCache:
    """Numba's cache of one kernel, which is read only while its files are as they were written.

    Whatever goes wrong with the files, the kernel is compiled again.
    """

    def __init__(self, unchecked: Any) -> None:
        self._unchecked = unchecked
        self.cache_path, self.flush = unchecked.cache_path, unchecked.flush
        self._folder = Path(unchecked.cache_path)
        self._checksum_file = self._folder / "checksum"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # Unpickling can raise anything.
            if self._is_intact():
                return self._unchecked.load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Numba numbers its files without a lock, so two workers could take the same number.
        with suppress(Exception), locks.acquire(self._folder / "lock", timeout=10):
            if not self._is_intact():
                for path in self._files():
                    path.unlink()
            self._unchecked.save_overload(signature, compiled)
            self._checksum_file.write_bytes(self._checksum())

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob("*.nb[ic]"))

    def _checksum(self) -> bytes:
        return hashlib.sha256(b"".join(path.read_bytes() for path in self._files())).digest()

    def _is_intact(self) -> bool:
        try:
            return self._checksum_file.read_bytes() == self._checksum()
        except OSError:
            return False


@cache
def folder(chosen: str, checks_bounds: bool) -> str:
    """The folder for the present sources, under `chosen` or else the user's cache folder."""
    # Beside the source, cached kernels would outlive `pip uninstall`, and the folder that is left
    # would shadow a later editable install.
    root = Path(chosen, "ol2r") if chosen else platformdirs.user_cache_path("ol2r")
    packages = _packages()
    place = hashlib.sha256(repr((packages, checks_bounds)).encode()).hexdigest()[:12]
    current = root / "kernels" / f"{place}-{_sources(packages)}"
    try:
        os.utime(current)
    except OSError:
        _clear_out(current.parent, place, current.name)
    return str(current)


def defines_kernels(source: bytes) -> bool:
    """Return whether an edit of a file with this text could change a kernel.

    A file that only lends its constants to kernels says so in a comment, "# Kernels read ...".
    """
    return _DEFINES_KERNELS.search(source) is not None


def _packages() -> list[Path]:
    own, agents = Path(__file__).resolve().parents[1], find_spec("ol2r_agents")
    return [
        own,
        Path(agents.origin).resolve().parent if agents and agents.origin else own.parent / "agents",
    ]


def _sources(packages: list[Path]) -> str:
    digest = hashlib.sha256()
    for package in packages:
        for path in sorted(package.rglob("*.py")):
            with suppress(OSError):  # An editor's lock file may be a broken link.
                source = path.read_bytes()
                if defines_kernels(source):
                    digest.update(hashlib.sha256(source).digest())
    return digest.hexdigest()[:16]


def _clear_out(root: Path, place: str, keep: str) -> None:
    """Remove this installation's former folders, and others' that have long been unused.

    A process that still runs the former code loses nothing but time: it compiles what is missing.
    """
    with suppress(OSError):
        for path in root.iterdir():
            if path.name != keep and _OURS.fullmatch(path.name):
                with suppress(OSError):  # Another process may be clearing out too.
                    unused = time.time() - path.stat().st_mtime > _UNUSED_SECONDS
                    if unused or path.name.startswith(f"{place}-"):
                        shutil.rmtree(path)
