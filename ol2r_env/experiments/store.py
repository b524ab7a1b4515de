"""The results folder: `study.json` holds the settings, and `runs.jsonl` a line for each run."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ol2r_env.experiments import saved
from ol2r_env.experiments.protocol import Key
from ol2r_env.experiments.run import Record, has_failed
from ol2r_env.experiments.study_file import FORMAT, Specs, Study, listing, merged, migrated, named

STUDY, RUNS, FAILURES = "study.json", "runs.jsonl", "failures.jsonl"
REPORT_FILES = (
    *("report.html", "tables.tex", "figures.tex"),
    *("runs.csv", "curves.csv", "weights.csv", "grid.csv", "failures.csv"),
)

Contents = tuple[Study, list[Record], list[Record]]


def read(folder: str | os.PathLike[str]) -> Contents:
    """The folder's study, its finished runs, and the runs that failed and have not succeeded."""
    folder = Path(folder)
    # The runs come first, so that a study that is still running has named them all.
    failures, records = _lines(folder / FAILURES), _lines(folder / RUNS)
    study = read_study(folder)
    try:
        return contents(study, records, failures)
    except KeyError as error:
        raise ValueError(f"{folder} is damaged: its runs and {STUDY} disagree on {error}") from None


def contents(study: Study, records: list[Record], failures: list[Record]) -> Contents:
    """From stored runs to those that results show. Of two attempts, the later one counts."""
    runs = {key_of(run): run for run in (named(study, record) for record in records)}
    failures = _unresolved(study, runs, failures)
    shown = sorted((named(study, failure) for failure in failures), key=key_of)
    return listing(study, [*records, *failures]), list(runs.values()), shown


def read_study(folder: Path) -> Study:
    path = folder / STUDY
    try:
        study = json.loads(path.read_text(encoding="utf-8"))
        if study["format"] <= FORMAT:
            return migrated(study)
    except (FileNotFoundError, NotADirectoryError):
        raise FileNotFoundError(f"{folder} is not a results folder: it has no {STUDY}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None
    raise ValueError(f"{folder} has format {study['format']}, of a newer ol2r; please upgrade")


def key_of(record: Record) -> Key:
    return Key(*(record[field] for field in Key._fields))


@contextmanager
def extending(folder: Path, study: Study, specs: Specs) -> Iterator[Callable[[Record], None]]:
    """Lock the folder, add `study` to its own, and give a function that stores a run at once."""
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        if (folder / STUDY).exists():
            study = merged(folder, read_study(folder), study, specs)
        elif taken := [
            name for name in (RUNS, FAILURES, *REPORT_FILES) if (folder / name).exists()
        ]:
            raise ValueError(f"{folder} has {taken[0]} but no {STUDY}; choose another folder")
        write_atomically(folder / STUDY, json.dumps(study, indent=2) + "\n")
        (folder / RUNS).touch()

        def append(record: Record) -> None:
            if isinstance(content := record.get("saved"), bytes):
                (folder / saved.FOLDER).mkdir(exist_ok=True)
                record = record | {"saved": saved.file_name(content)}
                write_atomically(folder / saved.FOLDER / record["saved"], content)
            _append(folder / (FAILURES if has_failed(record) else RUNS), record)

        try:
            yield append
        finally:
            _forget_resolved(folder, study)


def locked(folder: Path, advice: str = "") -> AbstractContextManager[Any]:
    """Hold the folder against other ol2r processes, or raise at once if one has it."""
    try:
        return FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise ValueError(f"{folder} is in use by another ol2r process{advice}") from None


def write_atomically(path: Path, content: str | bytes) -> None:
    partial = path.with_name(f".{path.name}.partial")
    with partial.open("wb") as file:
        file.write(content if isinstance(content, bytes) else content.encode(errors="replace"))
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def _lines(path: Path) -> list[Record]:
    """A line that a kill has cut short is passed over; its run counts as missing."""
    records = []
    with suppress(FileNotFoundError, NotADirectoryError), path.open("rb") as file:
        for line in file:
            with suppress(ValueError, KeyError, TypeError):
                key_of(record := json.loads(line))
                records.append(record)
    return records


def _line(record: Record) -> str:
    return json.dumps(record, separators=(",", ":")) + "\n"


def _append(path: Path, record: Record) -> None:
    with path.open("a+b") as file:
        if file.tell():
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                file.write(b"\n")
        file.write(_line(record).encode())


def _unresolved(study: Study, finished: Iterable[Key], failures: list[Record]) -> list[Record]:
    """A failure stands until its run succeeds, by the same revision or by the present one."""
    done = set(finished)
    last = {key_of(failure): failure for failure in failures}
    return [x for key, x in last.items() if done.isdisjoint((key, key_of(named(study, x))))]


def _forget_resolved(folder: Path, study: Study) -> None:
    """Or a later edit of the agent would bring back the failures that the last one mended."""
    if failures := _lines(folder / FAILURES):
        finished = (key_of(named(study, record)) for record in _lines(folder / RUNS))
        if left := _unresolved(study, finished, failures):
            write_atomically(folder / FAILURES, "".join(map(_line, left)))
        else:
            (folder / FAILURES).unlink()
