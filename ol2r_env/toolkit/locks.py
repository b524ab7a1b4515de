"""The lock that keeps other processes away from a file or folder, on any file system."""

import errno
import math
import os
import random
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_RENEW_SECONDS = 2.0
_EXPIRY_SECONDS = 30.0


def acquire(path: Path, timeout: float = math.inf) -> ExitStack:
    """Take the lock `path`. Release it by closing the result, or by using that in a `with`.

    The lock of a killed process ends at once, or within 30 seconds where there is no `flock`.

    Raises:
        TimeoutError: The lock was not free within `timeout` seconds.
    """
    from filelock import FileLock

    path.parent.mkdir(parents=True, exist_ok=True)
    if not _has_flock(path.parent):
        return _claim(path, timeout)
    held = ExitStack()
    held.enter_context(FileLock(path, timeout, thread_local=False))
    return held


def _has_flock(folder: Path) -> bool:
    """Try it on a file of our own, as filelock may take its absence for a lock that is held."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder, prefix=".") as file:
            try:
                fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno not in _NO_FLOCK
    return True


def _claim(path: Path, timeout: float) -> ExitStack:
    """Put a file of our own beside `path`. It holds the lock if no other such file is fresh."""
    prefix, deadline = f"{path.name}-", time.monotonic() + timeout
    own = path.with_name(prefix + os.urandom(8).hex())
    while True:
        own.touch()
        now = own.stat().st_mtime  # The file server's clock may differ from ours.
        others = [one for one in path.parent.iterdir() if one.name.startswith(prefix)]
        if not any(_is_fresh(other, now) for other in others if other != own):
            break
        own.unlink()
        if time.monotonic() >= deadline:
            raise TimeoutError(f"{path} is held by another process")
        time.sleep(random.SystemRandom().uniform(0.02, 0.2))  # Rivals must not retry in step.

    held, released = ExitStack(), threading.Event()
    held.callback(own.unlink, missing_ok=True)
    held.callback(released.set)
    threading.Thread(target=_renew, args=(own, released), daemon=True).start()
    return held


def _is_fresh(claim: Path, now: float) -> bool:
    """Return whether a claim is still being renewed, and remove it if it is not."""
    with suppress(FileNotFoundError):
        if now - claim.stat().st_mtime < _EXPIRY_SECONDS:
            return True
        claim.unlink()
    return False


def _renew(claim: Path, released: threading.Event) -> None:
    while not released.wait(_RENEW_SECONDS):
        with suppress(OSError):
            os.utime(claim)
