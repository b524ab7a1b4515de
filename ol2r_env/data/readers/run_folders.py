"""Which files of a folder are runs and qrels, and what their systems are called."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ol2r_env.tables import part_files
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import DataError, DataNotFoundError, listed

_NO_RUN = re.compile(
    r"(.*readme|licen[cs]e|topics|queries).*|.*(\.(json|md|pdf|py|sh|ipynb|html|xml|zip)|~)"
    r"|.*[._-](topics|queries)(\..*)?"
)
_FILE_NAME = re.compile(
    r"(input\.)?(?P<system>.+?)(\.(run|res|trec|txt|tsv|csv|parquet|jsonl))*(\.(gz|bz2|xz))?",
    re.IGNORECASE | re.DOTALL,
)


def runs_and_qrels(top: Path, files: Iterable[Path]) -> tuple[list[Path], Path] | None:
    """Return the runs and the qrels among the files under `top`, or None if it lacks either.

    The runs are the files beside the qrels, or if there are none, those in the other folders.
    """
    files = list(filter(_may_be_data, files))
    qrels, runs = sorted(filter(_is_qrels, files)), [file for file in files if not _is_qrels(file)]
    if not (qrels and runs):
        return None
    if len(qrels) > 1:
        found = listed([str(file.relative_to(top)) for file in qrels], 6)
        raise DataError(
            f"{top} holds several qrels files ({found}); keep one, or use Dataset.from_runs"
        )
    beside = [file for file in runs if file.parent == qrels[0].parent]
    return _in_order(beside or runs), qrels[0]


def by_system(runs: Any) -> dict[str, Any]:
    """Return runs by their systems' names, given a folder, files, or such a dictionary."""
    if isinstance(runs, Mapping):
        return {str(name): run for name, run in runs.items()}
    named: dict[str, Path] = {}
    for given in checks.several(runs):
        if hasattr(runs, "columns") or not isinstance(given, str | os.PathLike):
            raise ValueError("give runs that are no files in a dictionary, by their systems' names")
        for file in _files_of(Path(given).expanduser()):
            name = _system(file)
            if name in named:
                raise DataError(f"two runs would both be named {name!r}: {named[name]} and {file}")
            named[name] = file
    return named


def _files_of(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = [file for file in path.iterdir() if file.is_file() and _may_be_data(file)]
    if runs := _in_order(file for file in files if not _is_qrels(file)):
        return runs
    raise DataNotFoundError(f"{path} has no run files")


def _system(file: Path) -> str:
    parts = _FILE_NAME.fullmatch(file.name)
    return parts["system"] if parts else file.name


def _in_order(runs: Iterable[Path]) -> list[Path]:
    """Sort by name, so that neither the platform nor compression changes the features' order."""
    return sorted(runs, key=_system)


def _is_qrels(file: Path) -> bool:
    return "qrel" in file.name.lower()


def _may_be_data(file: Path) -> bool:
    return not (part_files.is_hidden(file.name) or _NO_RUN.fullmatch(file.name.lower()))
