"""Recognising how a folder or an archive arranges its files into folds and splits."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from ol2r_env.data import limits
from ol2r_env.data.errors import DataError, DataNotFoundError
from ol2r_env.data.grouping import Fold, five_folds, rotate_folds
from ol2r_env.toolkit.jit import Array

_PACKED = ("", ".gz", ".bz2", ".xz")
_SIDECARS = (".query", ".group")
_TEXT = r"(\.(txt|csv|tsv|dat|data|svm|svmlight|libsvm|letor))?(\.(gz|bz2|xz))?"
_PART = re.compile(rf"s([1-5]){_TEXT}")
_SPLIT = re.compile(
    r"(?P<stem>.*[._-])?"
    r"(?:(?P<train>train|training|trainingset)|(?P<test>test|testset)"
    rf"|(?P<validation>val|vali|valid|validation|validationset|dev)){_TEXT}"
)
_FOLD = re.compile(r"fold[_-]?(\d+)")
_EXPECTED = "S1.txt to S5.txt, FoldN/{train,vali,test}.txt, train and test files, or one data file"
_DEPTH = 6


@dataclass(frozen=True)
class Layout:
    """Data files under `root`. Without `splits` they are five parts, or one file to be split."""

    root: Path
    files: tuple[Path, ...]
    # For each fold, the indices into `files` of its train, validation and test file.
    splits: tuple[tuple[int | None, ...], ...] = ()

    def folds(self, file_queries: list[Array]) -> tuple[Fold, ...]:
        if self.splits:
            none = np.empty(0, np.int64)
            return tuple(
                Fold(*(none if i is None else file_queries[i] for i in fold))
                for fold in self.splits
            )
        if len(self.files) == 5:
            return rotate_folds(file_queries)
        return five_folds(len(file_queries[0]))

    def moved(self, root: Path) -> "Layout":
        files = tuple(root / file.relative_to(self.root) for file in self.files)
        return replace(self, root=root, files=files)


def sidecar_paths(path: Path) -> list[Path]:
    """Where LightGBM's or XGBoost's list of query sizes for `path` may be."""
    names = dict.fromkeys([path.name, path.stem if path.suffix in _PACKED else path.name])
    return [path.with_name(n + kind + end) for n in names for kind in _SIDECARS for end in _PACKED]


def find_sidecar(path: Path) -> Path | None:
    return next((sidecar for sidecar in sidecar_paths(path) if sidecar.is_file()), None)


def layout_of(path: Path, folder: str | None = None) -> Layout:
    """The layout of a file or a folder on disk."""
    if not path.is_dir():
        return Layout(path.parent, (path,))
    return choose_layout(path, islice(_walk(path), limits.MAX_ARCHIVE_MEMBERS), folder)


def choose_layout(top: Path, files: Iterable[Path], folder: str | None = None) -> Layout:
    """The one layout among `files`, all under `top`. `folder` picks one of the .GOV sets."""
    files = sorted(f for f in files if not any(map(_is_hidden, f.relative_to(top).parts)))
    layouts, gaps = _candidates(top, files)
    data = [file for file in files if _could_be_data(file.name.lower())]
    if len(data) == 1 and not gaps:
        layouts = [Layout(data[0].parent, (data[0],))]
    if folder:
        others = re.compile(rf"(?!{folder})\d{{4}}_(td|np|hp)_dataset")
        layouts = [one for one in layouts if not others.search(str(one.root).lower())]
    if not layouts:
        cause = gaps[0] if gaps else f"expected {_EXPECTED}"
        raise DataNotFoundError(f"{top} has no complete {folder or 'data set'}: {cause}")
    best = min(map(_preference, layouts))
    layouts = [one for one in layouts if _preference(one) == best]
    if len(layouts) > 1:
        found = ", ".join(str(one.files[0].relative_to(top)) for one in layouts[:6])
        raise DataError(f"{top} holds several data sets ({found}); give the folder of one")
    return layouts[0]


def _walk(top: Path) -> Iterator[Path]:
    for folder, subfolders, names in os.walk(top, followlinks=True):
        deep = len(Path(folder).relative_to(top).parts) >= _DEPTH
        subfolders[:] = [name for name in subfolders if not (deep or _is_hidden(name))]
        yield from (Path(folder, name) for name in names)


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _could_be_data(name: str) -> bool:
    not_data = r"(readme|licen[cs]e).*|.*\.(query|group|json|md|pdf|py|pl|pkl|pickle|np[yz])(\..*)?"
    return not re.fullmatch(not_data, name)


def _preference(layout: Layout) -> tuple[bool, bool, int]:
    """Lowest is best: LETOR's normalised version, Yahoo's first set, the least nested."""
    parts = [part.lower() for part in layout.root.parts]
    return "querylevelnorm" not in parts, layout.files[0].name.startswith("set2."), len(parts)


def _candidates(top: Path, files: list[Path]) -> tuple[list[Layout], list[str]]:
    """The complete layouts among `files`, and what the incomplete ones lack."""
    parts: dict[Path, dict[int, Path]] = defaultdict(dict)
    # By folder and name stem, then by fold, then by split.
    folds: dict[tuple[Path, str], dict[int, dict[str, Path]]] = defaultdict(dict)
    for file in files:
        if part := _PART.fullmatch(file.name.lower()):
            parts[file.parent].setdefault(int(part[1]), file)
        elif split := _SPLIT.fullmatch(file.name.lower()):
            # A FoldN folder that is given by itself is a data set of one fold.
            fold = file.parent != top and _FOLD.fullmatch(file.parent.name.lower())
            root, number = (file.parent.parent, int(fold[1])) if fold else (file.parent, 1)
            role = next(name for name in Fold._fields if split[name])
            folds[root, split["stem"] or ""].setdefault(number, {}).setdefault(role, file)

    layouts, gaps = [], []
    for root, found in parts.items():
        if missing := [f"S{n}.txt" for n in range(1, 6) if n not in found]:
            gaps.append(f"{root} lacks {', '.join(missing)}")
        else:
            layouts.append(Layout(root, tuple(found[n] for n in range(1, 6))))
    # Beside the five parts, the FoldN folders only repeat them.
    whole = {layout.root for layout in layouts}
    for (root, _), by_fold in folds.items():
        if root not in whole:
            result = _fold_layout(root, by_fold)
            if isinstance(result, Layout):
                layouts.append(result)
            else:
                gaps.append(result)
    return layouts, gaps


def _fold_layout(root: Path, by_fold: dict[int, dict[str, Path]]) -> Layout | str:
    """The layout, or what it lacks. Five test files alone are the parts S5 and S1 to S4."""
    if sorted(by_fold) == [1, 2, 3, 4, 5] and all(set(f) == {"test"} for f in by_fold.values()):
        return Layout(root, tuple(by_fold[n]["test"] for n in (2, 3, 4, 5, 1)))
    files: list[Path] = []
    splits = []
    for number in range(min(1, *by_fold), max(by_fold) + 1):
        found = by_fold.get(number, {})
        if missing := [role for role in ("train", "test") if role not in found]:
            return f"fold {number} in {root} lacks a {' and a '.join(missing)} file"
        files += [found[role] for role in Fold._fields if role in found]
        splits.append(tuple(files.index(found[r]) if r in found else None for r in Fold._fields))
    return Layout(root, tuple(files), tuple(splits))
