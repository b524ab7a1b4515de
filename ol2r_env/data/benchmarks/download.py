"""`ol2r data fetch`: download a benchmark from its mirrors, verify it and install it."""

import hashlib
import os
import sys
import time
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path

import requests
from tqdm import tqdm

from ol2r_env.data.benchmarks.catalog import BENCHMARKS, Benchmark, Mirror
from ol2r_env.data.benchmarks.folder import find_installed, install
from ol2r_env.toolkit import locks
from ol2r_env.toolkit.errors import DataError, DataNotFoundError

HOST = "https://raw.githubusercontent.com"
TIMEOUT_SECONDS = 30.0
RETRY_DELAYS = (1.0, 4.0)
MAX_WAIT_SECONDS = 120
MAX_FILE_BYTES = 2**30


class _MirrorError(Exception):
    """A mirror failed in a way that a retry would not mend."""


def fetch(name: str, folder: Path, *, replace: bool = False) -> None:
    """Install the benchmark `name` in `folder`, unless it is there already."""
    benchmark = BENCHMARKS.get(name)
    if benchmark is None:
        known = ", ".join(other.name for other in BENCHMARKS.values() if other.mirrors)
        raise DataNotFoundError(f"cannot fetch {name!r}; these have mirrors: {known}")
    if not benchmark.mirrors:
        raise DataNotFoundError(f"cannot fetch {name}. {benchmark.how_to_get}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = locks.acquire(folder / f".{name}.lock")
    except OSError as error:
        raise DataError(f"cannot install {name} in {folder}: {error}") from error
    with lock:  # Of several parallel workers, only the first downloads.
        if replace or not find_installed(name, folder):
            install(name, folder, lambda staged: _try_mirrors(benchmark, staged), replace=replace)


def _try_mirrors(benchmark: Benchmark, staged: Path) -> str:
    """Download into `staged` from the first mirror that works, and return its address."""
    print(
        f"{benchmark.name} {benchmark.terms}:\n  {benchmark.source}\n"
        "The files come from third-party copies and are checked against known hashes.",
        file=sys.stderr,
    )
    failures = []
    for mirror in benchmark.mirrors:
        host = os.environ.get("OL2R_MIRROR", HOST).rstrip("/")
        base = f"{host}/{mirror.repository}/{mirror.commit}"
        print(f"Source: {base}", file=sys.stderr)
        try:
            _download_parts(base, mirror, staged)
        except (requests.RequestException, _MirrorError) as error:
            failures.append(f"  {base}: {error}")
        else:
            return base
    raise DataError(
        "\n".join(
            [f"could not download {benchmark.name}:", *failures, f"You can {benchmark.by_hand}."]
        )
    )


def _download_parts(base: str, mirror: Mirror, staged: Path) -> None:
    for number, (path, blob_id) in enumerate(zip(mirror.paths, mirror.blob_ids, strict=True), 1):
        for delay in (*RETRY_DELAYS, None):
            try:
                content = _get(f"{base}/{path}", f"S{number}.txt")
                break
            except requests.RequestException as error:
                if delay is None:
                    raise
                time.sleep(max(delay, _asked_wait(error.response)))
        if content.lstrip().startswith(b"<"):
            raise _MirrorError(f"{path} is an HTML page, not data")
        found = hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest()
        if found != blob_id:
            raise _MirrorError(f"{path} has the wrong hash: {found}, not {blob_id}")
        (staged / f"S{number}.txt").write_bytes(content)


def _asked_wait(response: requests.Response | None) -> float:
    """Return the seconds that the answer's `Retry-After` asks for, as a number or as a date."""
    asked = "" if response is None else response.headers.get("Retry-After", "").strip()
    try:
        if asked.isdecimal():
            seconds = float(asked)
        elif date := parsedate_tz(asked):
            seconds = mktime_tz(date) - time.time()
        else:
            return 0
    except (ValueError, OverflowError):
        return 0
    if seconds > MAX_WAIT_SECONDS:
        raise _MirrorError(f"the server asks to wait {seconds:.0f} s (Retry-After); try then")
    if seconds > 0:
        print(f"The server asks to wait {seconds:.0f} s.", file=sys.stderr)
    return seconds


def _get(url: str, title: str) -> bytearray:
    with requests.get(url, stream=True, timeout=TIMEOUT_SECONDS) as response:
        if 400 <= response.status_code < 500 and response.status_code not in (408, 429):
            raise _MirrorError(f"HTTP {response.status_code} for {url}")
        response.raise_for_status()
        length = response.headers.get("Content-Length", "")
        total = int(length) if length.isdecimal() else None
        content = bytearray()
        with tqdm(
            desc=title, total=total, unit="B", unit_scale=True, leave=False, disable=None
        ) as progress:
            for block in response.iter_content(2**16):
                content += block
                progress.update(response.raw.tell() - progress.n if total else len(block))
                if len(content) > MAX_FILE_BYTES:
                    raise _MirrorError(f"{url} is past the limit of {MAX_FILE_BYTES} bytes")
        return content
