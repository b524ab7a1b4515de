"""`ol2r data add`: copy a user's archive, folder or file into the data folder."""

import dataclasses
import re
import shutil
import warnings
from pathlib import Path

from ol2r_env.data.benchmarks import archives
from ol2r_env.data.benchmarks.catalog import BENCHMARKS
from ol2r_env.data.benchmarks.folder import install
from ol2r_env.data.dataset import Dataset
from ol2r_env.data.readers.layouts import Layout, choose_layout, layout_of
from ol2r_env.data.reading import Reading
from ol2r_env.tables import part_files
from ol2r_env.tables.part_files import PACKED, sidecar_paths
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.errors import DataError, DataNotFoundError, existing_path, listed

_ARCHIVE = re.compile(r"[^.].*\.(zip|rar|tgz|tbz2?|txz|tar(\.(gz|bz2|xz))?)", re.IGNORECASE)


def add(
    name: str, source: Path, folder: Path, *, replace: bool = False, reading: Reading | None = None
) -> Dataset:
    """Install `source` as `name`. Only its data files are copied, and it is left as it is."""
    source = existing_path(source)
    if reading and reading.ignore:
        reading = dataclasses.replace(reading, ignore=_still_there(name, source, reading.ignore))

    def fill(staged: Path) -> str:
        _copy(name, source, staged, None, 0)
        return str(source)

    return install(name, folder, fill, replace=replace, reading=reading)


def _still_there(name: str, source: Path, ignore: list[str]) -> list[str]:
    """Return the entries of `ignore`, less those that name only files which are not copied."""
    if source.is_dir():
        files = list(part_files.walk(source))
    elif archives.is_archive(source):
        files = archives.list_files(source, archives.Budget(source.stat().st_size))
    else:
        return ignore
    layout = _choose(name, source, files)
    return [
        one
        for one in ignore
        if any(file.match(one) for file in layout.files)
        or not any(file.match(one) for file in layout.passed_over)
    ]


def _copy(
    name: str, source: Path, staged: Path, budget: archives.Budget | None, depth: int
) -> None:
    """Copy or unpack the data files into `staged`. If the only one is an archive, unpack it too."""
    if source.is_file() and archives.is_archive(source):
        if depth == limits.MAX_ARCHIVE_DEPTH:
            raise DataError(f"{source}: past the limit of {depth} archives inside each other")
        budget = budget or archives.Budget(source.stat().st_size)
        layout = _choose(name, source, archives.list_files(source, budget))
        targets = _targets(layout, staged)
        archives.extract(source, targets)
    else:
        if source.is_dir():
            layout = _choose(name, source, list(part_files.walk(source)))
        else:
            layout = layout_of(source)
        targets = _targets(layout, staged)
        for file, target in targets.items():
            if file.is_file():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target)
    if names := [file.as_posix() for file in layout.passed_over]:
        warnings.warn(f"{name}: these files are passed over: {listed(names)}", stacklevel=2)
    lone = layout.files[0]
    if len(layout.files) == 1 and not layout.parts and archives.is_archive(targets[lone]):
        inner = targets[lone].rename(staged.with_name(f".inner-{depth}"))
        try:
            # Only an archive has a budget, and a plain copy does not count as a level.
            _copy(name, inner, staged, budget, depth if budget is None else depth + 1)
        except DataError as error:
            raise type(error)(str(error).replace(str(inner), str(lone))) from None
        inner.unlink()


def _choose(name: str, top: Path, files: list[Path]) -> Layout:
    """Return the layout among `files`, or else that of the one archive among them."""
    benchmark = BENCHMARKS.get(name)
    try:
        return choose_layout(top, files, benchmark.folder if benchmark else None)
    except DataNotFoundError:
        # Beside a benchmark's archive, other files are its terms and descriptions.
        inner = [file for file in files if _ARCHIVE.fullmatch(file.name)]
        if len(inner) == 1 and (benchmark or all(f in inner or not _may_be_rows(f) for f in files)):
            return Layout(inner[0].parent, (inner[0],))
        raise


def _may_be_rows(file: Path) -> bool:
    return re.search(rf"\.[ct]sv|{part_files.TYPED}", file.name.lower()) is not None


def _targets(layout: Layout, staged: Path) -> dict[Path, Path]:
    """Return where in `staged` each data file goes, and each sidecar that it may have."""
    moved = layout.moved(staged)
    if len(layout.files) == 1:
        # Under a neutral name, a lone train.txt is not taken for half a data set.
        lone = layout.files[0]
        whole = staged / f"data{lone.suffix if lone.suffix in PACKED else ''}"
        base = lone if lone in layout.members(lone)[0].parents else lone.parent
        parts = tuple(whole / part.relative_to(base) for part in layout.parts.get(lone, ()))
        moved = Layout(staged, (whole,), parts={whole: parts} if parts else {})
    targets: dict[Path, Path] = {}
    for file, target in zip(layout.files, moved.files, strict=True):
        targets.update(zip(layout.members(file), moved.members(target), strict=True))
        targets.update(zip(sidecar_paths(file), sidecar_paths(target), strict=True))
    return targets
