"""Which files of a folder are runs, texts and qrels, and what the systems are called."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ol2r_env.tables.text import TextFile
from ol2r_env.toolkit.errors import DataError, listed

_PACKED = r"(\.(gz|bz2|xz))?"
_NEVER_DATA = re.compile(
    r"(.*readme|licen[cs]e).*|.*(\.(md|pdf|py|sh|ipynb|html|xml|zip|png|jpe?g|svg|ya?ml)|~)"
)
_SELDOM_A_RUN = re.compile(
    rf"(topics|queries).*|.*[._-](topics|queries)(\..*)?|.*\.(json|eval|log){_PACKED}"
)
_FILE_NAME = re.compile(
    rf"(input\.)?(?P<system>.+?)(\.(run|res|trec|txt|tsv|csv|parquet|jsonl))*{_PACKED}",
    re.IGNORECASE | re.DOTALL,
)
_TEXTS = re.compile(rf"(corpus|queries)\.(jsonl|tsv|csv|parquet){_PACKED}")
_SPLIT = re.compile(r"(train|dev|test)\..*")
_RUN_LINE, _QRELS_LINE = r"\s*\S+\s+Q0(\s+\S+){3}", r"\s*\S+\s+Q?0\s+[^\s:]+\s+-?\d+\s*\n"


class Judged(NamedTuple):
    """The runs of a folder, or its corpus and its queries, with their qrels."""

    files: list[Path]
    qrels: list[Path]


def texts_and_qrels(top: Path, files: Sequence[Path]) -> Judged | None:
    """Return the corpus, the queries and the qrels among the files under `top`, as in BEIR."""
    named: dict[Path, dict[str, Path]] = {}
    for file in sorted(files):
        if kind := _TEXTS.fullmatch(file.name.lower()):
            named.setdefault(file.parent, {}).setdefault(kind[1], file)
    found = []
    for folder, texts in named.items():
        own = [file for file in files if folder in file.parents]
        if len(texts) == 2 and (qrels := _qrels(folder, own)):
            found.append(Judged([texts["corpus"], texts["queries"]], qrels))
    if len(found) > 1:
        names = listed([str(one.files[0].relative_to(top)) for one in found], 6)
        raise DataError(f"{top} holds several data sets ({names}); give the folder of one")
    return found[0] if found else None


def runs_and_qrels(top: Path, files: Sequence[Path]) -> Judged | None:
    """Return the runs and the qrels among the files under `top`, or None if it lacks either."""
    if not runs_among(top, files, top) or not (qrels := _qrels(top, files)):
        return None
    return Judged(runs_among(top, files, qrels[0].parent), qrels)


def runs_among(top: Path, files: Iterable[Path], home: Path) -> list[Path]:
    """Return the files in `home` and in a folder `runs` that may be runs, or else all that may.

    They are sorted by name, so that neither the platform nor compression changes their order.
    """
    runs = [file for file in files if _may_be_data(file) and not _is_qrels(top, file)]
    if any(file.parent == home and not is_doubtful(file) for file in runs):
        runs = [file for file in runs if file.parent in (home, home / "runs")]
    return sorted(runs, key=lambda file: (_system(file), file))


def is_doubtful(file: Path) -> bool:
    """Return whether a file counts as a run only if it can be read as one, as JSON does."""
    return bool(_SELDOM_A_RUN.fullmatch(file.name.lower())) and not _begins_with(file, _RUN_LINE)


def is_run_or_qrels(top: Path, file: Path) -> bool:
    """Return whether a file is beyond doubt no data with features."""
    return _begins_with(file, f"{_RUN_LINE}|{_QRELS_LINE}") or (
        _in_qrels_folder(top, file) and split_of(file) is not None
    )


def split_of(qrels: Path) -> str | None:
    """Return `train`, `dev` or `test` for the files that BEIR names so."""
    split = _SPLIT.fullmatch(qrels.name.lower())
    return split[1] if split else None


def by_system(files: Sequence[Path]) -> dict[str, Path]:
    """Name each run by its file, or by its folder if several folders have files of one name."""
    names = [_system(file) for file in files]
    names = [name if _without_json(name) in names else _without_json(name) for name in names]
    if len(set(names)) < len(names):
        top = os.path.commonpath([file.absolute().parent for file in files])
        folders = [file.absolute().parent.relative_to(top).as_posix() for file in files]
        counts = Counter(folders)
        for i, folder in enumerate(folders):
            if folder != ".":
                names[i] = folder if counts[folder] == 1 else f"{folder}/{names[i]}"
    named: dict[str, Path] = {}
    for name, file in zip(names, files, strict=True):
        if name in named:
            raise DataError(
                f"two runs would both be named {name!r}: {named[name]} and {file}. Rename one, or "
                "give its file's name to ignore= (--ignore)"
            )
        named[name] = file
    return named


def _qrels(top: Path, files: Iterable[Path]) -> list[Path]:
    """Return the one file of qrels, or those of the splits, or none."""
    found = sorted(file for file in files if _may_be_data(file) and _is_qrels(top, file))
    named = [file for file in found if "qrel" in file.name.lower() and not is_doubtful(file)]
    splits = [file for file in found if split_of(file)]
    if splits and not named and len({split_of(file) for file in splits}) == len(splits):
        return splits
    if len(found := named or found) > 1:
        names = listed([str(file.relative_to(top)) for file in found], 6)
        raise DataError(
            f"{top} holds several qrels files ({names}); keep one, or use Dataset.from_runs"
        )
    return found


def _system(file: Path) -> str:
    parts = _FILE_NAME.fullmatch(file.name)
    return parts["system"] if parts else file.name


def _without_json(name: str) -> str:
    return _system(Path(name[:-5])) if name.lower().endswith(".json") else name


def _is_qrels(top: Path, file: Path) -> bool:
    by_name = "qrel" in file.name.lower() or _in_qrels_folder(top, file)
    return by_name and not _begins_with(file, _RUN_LINE)


def _in_qrels_folder(top: Path, file: Path) -> bool:
    return file.parent != top and file.parent.name.lower() == "qrels"


def _may_be_data(file: Path) -> bool:
    return not _NEVER_DATA.fullmatch(file.name.lower())


def _begins_with(file: Path, pattern: str) -> bool:
    """Return whether a file's first line of data matches. One that is still packed does not."""
    with suppress(DataError):
        for line in TextFile(file).lines():
            if line.strip() and not line.lstrip().startswith("#"):
                return re.match(pattern, line) is not None
    return False
