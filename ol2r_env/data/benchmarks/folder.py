"""The data folder: where named data sets live, and how one is installed into it."""

import dataclasses
import json
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import platformdirs

from ol2r_env.data.benchmarks.catalog import BENCHMARKS, SYNTHETIC
from ol2r_env.data.cache import holds_cache, open_cached, read_dataset
from ol2r_env.data.dataset import Dataset
from ol2r_env.data.readers.layouts import MANIFEST, Layout, layout_of
from ol2r_env.data.reading import Reading
from ol2r_env.toolkit.errors import DataError, DataNotFoundError

Folder = str | os.PathLike[str] | None
MANIFEST_VERSION = 4
_PRESENT_RULES = 3  # Data of an earlier version keeps the features that its release found.


def data_folder(data_dir: Folder = None) -> Path:
    folder = data_dir or os.environ.get("OL2R_DATA") or platformdirs.user_data_dir("ol2r")
    return Path(folder).expanduser().absolute()


def find_installed(name: str, folder: Path) -> Layout | None:
    """Return the layout of `folder/name` in upper or lower case, or None if it is not there.

    A .GOV set may also be in an unpacked `Gov.rar`.
    """
    inner = BENCHMARKS[name].folder if name in BENCHMARKS else None
    # Reversed, so that MQ2008 wins over mq2008. Empty folders do not count.
    paths = sorted(folder.glob("*"), reverse=True)
    present = {path.name.lower(): path for path in paths if any(path.glob("*"))}
    if path := present.get(name.lower()) or present.get(inner or ""):
        return remembered_layout(path, inner)
    if inner and "gov" in present:
        with suppress(DataNotFoundError):
            return layout_of(present["gov"], inner)
    return None


def install(
    name: str,
    folder: Path,
    fill: Callable[[Path], str],
    *,
    replace: bool = False,
    reading: Reading | None = None,
) -> Dataset:
    """Make `folder/name` from the files that `fill` puts in an empty folder, whole or not at all.

    `fill` returns where the files came from. They must parse before anything is moved or replaced.
    """
    if not re.fullmatch(r"\w[\w.+-]*", name) or name == SYNTHETIC:
        raise DataError(
            f"cannot name data {name!r}: use letters, digits and . _ + -, and not {SYNTHETIC}"
        )
    if holds_cache(folder / name):
        raise DataError(f"cannot name data {name!r}: {folder / name} holds the cache")
    target, reading = folder / name, reading or Reading()
    if target.is_dir() and not any(target.iterdir()):
        target.rmdir()
    if target.exists() and not replace:
        raise DataError(f"{target} already exists; pass --force to replace it")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=f".{name}-", dir=folder) as work:
            staged = Path(work, name)
            staged.mkdir()
            source = fill(staged)
            layout = dataclasses.replace(
                layout_of(staged), reading=reading, is_benchmark=name in BENCHMARKS
            )
            try:
                dataset = read_dataset(name, layout, normalize=True, scratch=Path(work))
            except DataError as error:
                cause = str(error).replace(f"{staged}{os.sep}", "")
                raise DataError(f"{source}: {cause}") from None
            manifest = {"version": MANIFEST_VERSION, "source": source, "reading": reading.given}
            (staged / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n")
            _move_into_place(staged, target, replace)
    except DataError:
        raise
    except OSError as error:
        raise DataError(f"cannot install {name} in {folder}: {error}") from error
    return open_cached(name, layout.moved(target / layout.root.relative_to(staged)), True, dataset)


def _move_into_place(staged: Path, target: Path, replace: bool) -> None:
    if not (replace and target.exists()):
        staged.rename(target)
        return
    # The old files move outside the work folder, so that they survive if the next rename fails.
    old = target.rename(staged.parent.with_name(f"{staged.parent.name}-old"))
    staged.rename(target)
    if old.is_symlink() or old.is_file():
        old.unlink()
    else:
        shutil.rmtree(old)


def remembered_layout(path: Path, inner: str | None = None) -> Layout:
    """Return the layout of a file or folder, with any options that it was imported with.

    A manifest may also name the one `file` that holds the data, and list its `caveats`.
    """
    file = path / MANIFEST
    if not file.is_file():
        return layout_of(path, inner)
    try:
        manifest = json.loads(file.read_text())
        version = manifest["version"]
        reading = None if version > MANIFEST_VERSION else Reading(**manifest.get("reading", {}))
        data = path / Path(manifest.get("file", "")).name
        caveats = tuple(map(str, manifest.get("caveats", ())))
    except (ValueError, KeyError, TypeError):
        raise DataError(f"{file} is damaged; delete it to use the data as it is") from None
    if reading is None:
        raise DataError(f"{path} was imported by a newer ol2r; upgrade to read it")
    former = version if version < _PRESENT_RULES else None
    return dataclasses.replace(
        layout_of(data, inner), reading=reading, version=former, caveats=caveats
    )
