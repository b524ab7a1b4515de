"""Reading the systems' runs that a folder, some files or a dictionary hold."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ol2r_env.data.readers.layouts import Layout, left_over, passed_over_notices
from ol2r_env.data.readers.run_checks import order_notices
from ol2r_env.data.readers.run_folders import by_system, is_doubtful, runs_among
from ol2r_env.data.readers.trec import Lists, read_run
from ol2r_env.data.reading import Reading
from ol2r_env.tables import part_files
from ol2r_env.tables.roles import matching
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import DataError, DataNotFoundError, listed, option


def read_systems(
    runs: Any, qrels: Sequence[Any], reading: Reading, judged: list[str]
) -> tuple[dict[str, Lists], list[str]]:
    """Return each system's run by its name, and the notices of the runs and of other files.

    `runs` is a `Layout`, a folder, files, or a dictionary of runs by their systems' names.
    """
    finder = _Finder(reading.ignore or (), judged)
    if isinstance(runs, Mapping):
        sources = {str(name): run for name, run in runs.items()}
    elif isinstance(runs, Layout):
        sources = by_system(finder.of_layout(runs))
    else:
        paths = checks.several(runs)
        if hasattr(runs, "columns") or not all(isinstance(one, str | os.PathLike) for one in paths):
            raise ValueError("give runs that are no files in a dictionary, by their systems' names")
        sources = by_system([file for path in paths for file in finder.of_path(path, qrels)])

    lists, notices = {}, finder.notices
    for name in chosen(list(sources), "systems", reading, finder.of_files):
        try:
            run = read_run(sources[name], name, judged)
        except DataError as error:
            if isinstance(runs, Mapping):
                raise
            advice = f"If it is no run, leave {name} out with {option('ignore')}"
            raise type(error)(f"{error}. {advice}") from None
        notices += [*run.notices, *order_notices(name, run)]
        lists[name] = replace(run, ranks=None, places=run.places.astype(np.uint32))  # Less memory.
    if not lists:
        raise DataError("; ".join(["there is no run to read", *notices]))
    return lists, notices


def chosen(names: list[str], what: str, reading: Reading, other: Collection[str] = ()) -> list[str]:
    """Return the names that the options `features` and `ignore` leave, in their order.

    Each entry of the options must match one of the names, unless it is in `other`.
    """

    def named(role: str) -> list[str]:
        found = []
        for wanted in getattr(reading, role) or ():
            if not (matches := matching(names, wanted)) and wanted not in other:
                raise DataError(
                    f"{option(role)} names {wanted!r}, but the {what} are {listed(names)}"
                )
            found += [names[i] for i in matches]
        return found

    ignored = named("ignore")
    return [name for name in dict.fromkeys(named("features") or names) if name not in ignored]


class _Finder:
    """Finds the files of runs.

    Attributes:
        of_files: Those entries of `ignore` that have named a file.
        notices: The notices of the files that were passed over.
    """

    def __init__(self, ignore: Sequence[str], judged: list[str]) -> None:
        self._ignore, self._judged = ignore, judged
        self.of_files: list[str] = []
        self.notices: list[str] = []

    def of_path(self, given: str | os.PathLike[str], qrels: Sequence[Any]) -> list[Path]:
        """Return one file, or the runs of a folder, in which the `qrels` may lie too."""
        path = Path(given).expanduser()
        if not path.is_dir():
            return [path]
        known = [
            Path(one).expanduser().resolve() for one in qrels if isinstance(one, str | os.PathLike)
        ]
        files = [file for file in part_files.walk(path) if file.resolve() not in known]
        if not (runs := runs_among(path, files, path)):
            raise DataNotFoundError(f"{path} has no run files")
        others = left_over(path, files, runs)
        self.notices += passed_over_notices(others, self._ignore)
        return self.of_layout(Layout(path, tuple(runs), passed_over=others))

    def of_layout(self, layout: Layout) -> list[Path]:
        """Return the runs of a layout, without doubtful files that turn out to be none."""
        files = [file.relative_to(layout.root) for file in layout.files]
        for wanted in self._ignore:
            if any(file.match(wanted) for file in (*files, *layout.passed_over)):
                self.of_files.append(wanted)
        runs, others = [], []
        for file in files[: len(files) - layout.n_qrels]:
            if any(map(file.match, self._ignore)):
                continue
            try:
                if is_doubtful(layout.root / file):
                    read_run(layout.root / file, str(file), self._judged)
                runs.append(layout.root / file)
            except DataError as error:
                if ".json" in file.suffixes:  # This may have been meant as a run.
                    self.notices.append(f"{file} is passed over as no run: {error}")
                else:
                    others.append(file)
        self.notices += passed_over_notices(others)
        return runs
