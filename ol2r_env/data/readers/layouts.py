"""Recognising how a folder or an archive arranges its files into folds and splits."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ol2r_env.data.queries import Fold, five_folds, rotate_folds
from ol2r_env.data.readers.run_folders import (
    Judged,
    is_run_or_qrels,
    runs_and_qrels,
    texts_and_qrels,
)
from ol2r_env.data.reading import Reading
from ol2r_env.tables import part_files
from ol2r_env.tables.text import TextFile
from ol2r_env.toolkit.errors import DataError, DataNotFoundError, line_error, listed, option
from ol2r_env.toolkit.jit import Array

_TEXT = (
    rf"(\.(txt|csv|tsv|dat|data|svm|svmlight|libsvm|letor)|(\.snappy)?{part_files.TYPED})?"
    r"(\.(gz|bz2|xz))?"
)
_TYPED = re.compile(rf".*{part_files.TYPED}(\.(gz|bz2|xz))?", re.IGNORECASE)
_PART = re.compile(rf"s([1-5]){_TEXT}")
_SPLIT = re.compile(
    r"(?P<stem>.*[._-])?"
    r"(?:(?P<train>train|training|trainingset)|(?P<test>test|testset)"
    rf"|(?P<validation>val|vali|valid|validation|validationset|dev)){_TEXT}"
)
_FOLD = re.compile(r"fold[_-]?(\d+)")
_EXPECTED = (
    "S1.txt to S5.txt, FoldN/{train,vali,test}.txt, train and test files, the part files of a "
    "table, run files with a qrels file, corpus.jsonl and queries.jsonl with qrels/, or one data "
    "file"
)
MANIFEST = "ol2r.json"


@dataclass(frozen=True)
class Layout:
    """Data files under `root`. Without `splits` they are five parts, or one file to be split."""

    root: Path
    files: tuple[Path, ...]
    # For each fold, the indices into `files` of its train, validation and test file.
    splits: tuple[tuple[int | None, ...], ...] = ()
    # For each of `files` that stands for a table of part files, those files.
    parts: dict[Path, tuple[Path, ...]] = field(default_factory=dict)
    validation_as_test: bool = False
    caveats: tuple[str, ...] = field(default=(), kw_only=True)  # As `Dataset.caveats`.
    reading: Reading = field(default_factory=Reading)
    version: int | None = None  # The manifest's version, if an earlier release imported the data.
    # So many of `files`, at their end, are qrels. The others are then runs, or with `of_texts` a
    # corpus and its queries.
    n_qrels: int = 0
    of_texts: bool = False
    passed_over: tuple[Path, ...] = ()  # The other files of such a folder, relative to it.
    is_benchmark: bool = False  # A benchmark's constant features are known, and get no warning.

    def members(self, file: Path) -> tuple[Path, ...]:
        """Return the files on disk that hold the rows of `file`."""
        return self.parts.get(file, (file,))

    def folds(self, file_queries: list[Array]) -> tuple[Fold, ...]:
        """Return the folds, given the numbers of the queries in each of `files`."""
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
        """Return the layout that the same files would have under another root."""

        def move(*files: Path) -> tuple[Path, ...]:
            return tuple(root / file.relative_to(self.root) for file in files)

        parts = {move(table)[0]: move(*files) for table, files in self.parts.items()}
        return replace(self, root=root, files=move(*self.files), parts=parts)


def layout_of(path: Path, folder: str | None = None) -> Layout:
    """Return the layout of a file or a folder on disk."""
    if not path.is_dir():
        return Layout(path.parent, (path,))
    return choose_layout(path, part_files.walk(path), folder)


def choose_layout(top: Path, files: Iterable[Path], folder: str | None = None) -> Layout:
    """Return the one layout among `files`, which are under `top`.

    `folder` picks one of the .GOV sets, which share an archive.
    """
    files = [f for f in files if not any(map(part_files.is_hidden, f.relative_to(top).parts))]
    files = [file for file in files if file.name != MANIFEST]
    if texts := texts_and_qrels(top, files):
        return replace(_with_qrels(top, files, texts), of_texts=True)
    tables = part_files.group_by_table(top, files)
    whole = set(files).difference(*tables.values())  # The files that are not part files.
    data = [*(file for file in whole if _could_be_data(file.name.lower())), *tables]
    # Where a split is there in two formats, the text file comes first and is taken.
    named = sorted({*whole, *tables} - {top}, key=lambda f: (bool(_TYPED.match(f.name)), f))
    layouts, gaps = _candidates(top, named)
    if not (layouts or gaps or tables) and _are_parts(data):
        tables = {data[0].parent: part_files.in_order(data)}
    if len(data) == 1 and not gaps:
        lone = data[0]
        members = tables.get(lone, ())
        if len(members) == 1 and members[0].parent == lone:
            lone = members[0]  # As a plain file, it can have sidecars.
        layouts = [Layout(lone.parent, (lone,))]
    elif len(tables) == 1 and not layouts and (len(data) == 1 or _are_parts(data)):
        layouts = [Layout(table.parent, (table,)) for table in tables]
    if folder:
        others = re.compile(rf"(?!{folder})\d{{4}}_(td|np|hp)_dataset")
        layouts = [one for one in layouts if not others.search(str(one.root).lower())]
    # Runs and qrels may be named like splits, and those in JSON are not counted as data.
    firsts = [tables.get(one.files[0], one.files)[0] for one in layouts]
    if all(is_run_or_qrels(top, file) for file in firsts) and (runs := runs_and_qrels(top, files)):
        return _with_qrels(top, files, runs)
    if not layouts:
        cause = gaps[0] if gaps else f"expected {_EXPECTED}"
        if tables and not gaps and (stray := sorted(set(data) - set(tables))):
            cause = f"beside the part files of a table it holds {stray[0].name}; move that away"
        raise DataNotFoundError(f"{top} has no complete {folder or 'data set'}: {cause}")
    layout = _preferred(top, layouts)
    parts = {file: tables[file] for file in layout.files if file in tables}
    for table, members in parts.items():
        part_files.check_complete(table, members)
    return replace(layout, parts=parts)


def _with_qrels(top: Path, files: list[Path], found: Judged) -> Layout:
    used = (*found.files, *found.qrels)
    root = Path(os.path.commonpath(used))
    return Layout(root, used, n_qrels=len(found.qrels), passed_over=left_over(top, files, used))


def left_over(top: Path, files: Iterable[Path], used: Iterable[Path]) -> tuple[Path, ...]:
    """Return the files that are not `used`, relative to `top`."""
    return tuple(sorted(file.relative_to(top) for file in set(files).difference(used)))


def passed_over_notices(files: Iterable[Path], ignored: Collection[str] | None = None) -> list[str]:
    """Return a notice of files that are not read, unless the user has `ignored` them."""
    names = [file.as_posix() for file in files if not any(map(file.match, ignored or ()))]
    if not names:
        return []
    advice = f"If that is meant, name them in {option('ignore')}"
    return [f"these files are not read as data, and are passed over: {listed(names)}. {advice}"]


def _preferred(top: Path, layouts: list[Layout]) -> Layout:
    best = min(map(_preference, layouts))
    layouts = [one for one in layouts if _preference(one) == best]
    if len(layouts) > 1:
        found = ", ".join(str(one.files[0].relative_to(top)) for one in layouts[:6])
        raise DataError(f"{top} holds several data sets ({found}); give the folder of one")
    return layouts[0]


def _are_parts(files: list[Path]) -> bool:
    """Return whether these are typed files of one folder whose names differ only in numbers."""
    kinds = {(file.parent, re.sub(r"\d+", "", file.name)) for file in files}
    return len(files) > 1 and len(kinds) == 1 and bool(_TYPED.fullmatch(files[0].name))


def _could_be_data(name: str) -> bool:
    not_data = (
        r"(.*readme|licen[cs]e).*|.*\.(query|group|json|md|pdf|py|pl|pkl|pickle|np[yz])(\..*)?"
        r"|.*\.(weight|init|position|crc)(\.(gz|bz2|xz))?"
    )
    return not re.fullmatch(not_data, name)


def _preference(layout: Layout) -> tuple[bool, bool, bool, bool, int]:
    """Return a key that is lowest for the best layout.

    In this order, it prefers a layout with a test file, text files, LETOR's normalised version,
    Yahoo's first set, and the folder nearest to the top.
    """
    parts, first = [part.lower() for part in layout.root.parts], layout.files[0].name
    return (
        layout.validation_as_test,
        bool(_TYPED.fullmatch(first)),
        "querylevelnorm" not in parts,
        first.startswith("set2."),
        len(parts),
    )


def _candidates(top: Path, files: list[Path]) -> tuple[list[Layout], list[str]]:
    """Return the complete layouts among `files`, and what the incomplete ones lack."""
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
    """Return the layout of these folds, or else what it lacks.

    Five test files alone are the parts S5 and S1 to S4.
    """
    if sorted(by_fold) == [1, 2, 3, 4, 5] and all(set(f) == {"test"} for f in by_fold.values()):
        return Layout(root, tuple(by_fold[n]["test"] for n in (2, 3, 4, 5, 1)))
    files: list[Path] = []
    splits = []
    no_test = all(set(found) == {"train", "validation"} for found in by_fold.values())
    if no_test:
        by_fold = {n: {"train": f["train"], "test": f["validation"]} for n, f in by_fold.items()}
    for number in range(min(1, *by_fold), max(by_fold) + 1):
        found = by_fold.get(number, {})
        if missing := [role for role in ("train", "test") if role not in found]:
            return f"fold {number} in {root} lacks a {' and a '.join(missing)} file"
        files += [found[role] for role in Fold._fields if role in found]
        splits.append(tuple(files.index(found[r]) if r in found else None for r in Fold._fields))
    return Layout(root, tuple(files), tuple(splits), validation_as_test=no_test)


def read_sizes(sidecar: Path, data: Path, rows: int) -> tuple[list[str], Array]:
    """Read a sidecar of query sizes, as ids from 1 and each row's index into them."""
    file, sizes = TextFile(sidecar), []
    for line in file.lines():
        if text := line.partition("#")[0].strip():
            try:
                size = float(text)  # numpy.savetxt writes 3 as 3.000000000000000000e+00.
            except ValueError:
                size = 0.0
            if not (0 < size < 2**53 and size.is_integer()):
                raise file.error(f"the query size {text[:40]!r} is not a positive integer")
            sizes.append(int(size))
    if sum(sizes) != rows:
        cause = f"the sizes add up to {sum(sizes)}, but {data.name} has {rows} rows"
        raise line_error(sidecar, max(1, file.line - 1), cause)
    return [str(n + 1) for n in range(len(sizes))], np.repeat(np.arange(len(sizes)), sizes)
