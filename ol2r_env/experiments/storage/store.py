"""The results folder: `study.json` holds the settings, and `runs.jsonl` a line for each run."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ol2r_env.compat import stored_results
from ol2r_env.experiments.request.protocol import Key, Protocol, Record, has_failed
from ol2r_env.experiments.storage import saved, study_file
from ol2r_env.experiments.storage.study_file import Study, named
from ol2r_env.toolkit import locks

STUDY, RUNS, FAILURES = "study.json", "runs.jsonl", "failures.jsonl"
VALIDATION = "validation"  # The results folder of a grid, inside that of `tune`.
REPORT_FILES = (
    *("report.html", "tables.tex", "figures.tex"),
    *("runs.csv", "curves.csv", "weights.csv", "grid.csv", "preferences.csv", "failures.csv"),
    "scorecard.csv",
)


class Contents(NamedTuple):
    """A study, its finished runs, and the runs that failed and have not succeeded since."""

    study: Study
    records: list[Record]
    failures: list[Record]


def read(folder: str | os.PathLike[str]) -> Contents:
    """Return what a folder holds, as results show it."""
    return contents(*read_as_stored(Path(folder)))


def read_as_stored(folder: Path) -> Contents:
    """Return every line of a folder, having checked that each belongs to its study."""
    # The runs are read first, so that a study that is still running has named them all.
    failures, records = _lines(folder / FAILURES), _lines(folder / RUNS)
    study = read_study(folder)
    try:
        stamps = {name: study_file.stamp(study, name) for name in study["datasets"]}
        for record in (*records, *failures):
            named(study, record)
            if stamps[record["dataset"]] != record.get("stamp", stamps[record["dataset"]]):
                raise ValueError(
                    f"{folder} has runs of {record['agent']} that were made with other settings or "
                    f"data than its {STUDY} has. Join folders with `ol2r merge`, not by hand"
                )
        stored_results.name_rankers(study, records)
        scores = [metric.name for metric in Protocol.from_stored(study["protocol"]).scored]
        for record in records:
            _check_fields(folder / RUNS, record, ("supervised", "diagnostics", "curves", *scores))
            _check_fields(folder / RUNS, record, scores, within="curves")
        for record in failures:
            _check_fields(folder / FAILURES, record, ("error", "traceback"))
    except KeyError as error:
        raise ValueError(
            f"{folder} is damaged: its runs and {STUDY} disagree on {error}. "
            "If they come from several folders, join those with `ol2r merge`"
        ) from None
    return Contents(study, records, failures)


def contents(study: Study, records: list[Record], failures: list[Record]) -> Contents:
    """Turn stored runs into those that results show. Of two attempts, the later one counts."""
    runs = {key_of(run): run for run in (named(study, record) for record in records)}
    failures = _unresolved(study, runs, failures)
    shown = sorted((named(study, failure) for failure in failures), key=key_of)
    return Contents(study_file.listing(study, [*records, *failures]), list(runs.values()), shown)


def read_study(folder: Path) -> Study:
    """Return the content of a folder's `study.json`, in today's format."""
    path = folder / STUDY
    try:
        study = json.loads(path.read_text(encoding="utf-8"))
        if study["format"] <= study_file.FORMAT:
            return study_file.migrated(study)
    except (FileNotFoundError, NotADirectoryError):
        raise FileNotFoundError(f"{folder} is not a results folder: it has no {STUDY}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None
    raise ValueError(f"{folder} has format {study['format']}, of a newer ol2r; please upgrade")


def key_of(record: Record) -> Key:
    """Return the fields that say which run a record is."""
    return Key(*(record[field] for field in Key._fields))


@contextmanager
def extending(
    folder: Path, study: Study, join: Callable[[Contents], Study]
) -> Iterator[Callable[[Record], None]]:
    """Lock a folder, and give a function that stores a run in it at once.

    Args:
        folder: A results folder, or a new one.
        study: The study of a new folder.
        join: Given what the folder holds already, it returns the study to store, or raises.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        if (folder / STUDY).exists():
            study = join(read_as_stored(folder))
        else:
            for name in (RUNS, FAILURES, *REPORT_FILES):
                if (folder / name).exists():
                    raise ValueError(f"{folder} has {name} but no {STUDY}; choose another folder")
        write_atomically(folder / STUDY, json.dumps(study, indent=2) + "\n")
        (folder / RUNS).touch()

        def append(record: Record) -> None:
            content = record.get("saved")
            if isinstance(content, bytes):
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
        return locks.acquire(folder / ".lock", timeout=0)
    except TimeoutError:
        raise ValueError(f"{folder} is in use by another ol2r process{advice}") from None


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace a file so that a kill leaves either the old content or the new."""
    partial = path.with_name(f".{path.name}.partial")
    with partial.open("wb") as file:
        file.write(content if isinstance(content, bytes) else content.encode(errors="replace"))
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def _lines(path: Path) -> list[Record]:
    """Return the records in a file. A line that a kill has cut short counts as a missing run."""
    records = []
    with suppress(FileNotFoundError, NotADirectoryError), path.open("rb") as file:
        for line in file:
            with suppress(ValueError):
                records.append(json.loads(line))
    records = [record for record in records if isinstance(record, dict)]
    for record in records:
        _check_fields(path, record, Key._fields)
    return records


def _check_fields(path: Path, record: Record, names: Iterable[str], within: str = "") -> None:
    """Refuse a record that lacks one of these fields, in itself or `within` one of its own."""
    for name in names:
        if name not in (record[within] if within else record):
            which = ", ".join(f"{key} {record[key]}" for key in Key._fields if key in record)
            raise ValueError(
                f"{path} is damaged: the line of {which} lacks {f'{within} {name}'.strip()!r}. "
                "Mend that line, or delete it to have the run done again"
            )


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
    """Return the failures whose run has not succeeded, by the same revision or the present one."""
    done = set(finished)
    last = {key_of(failure): failure for failure in failures}
    return [x for key, x in last.items() if done.isdisjoint((key, key_of(named(study, x))))]


def _forget_resolved(folder: Path, study: Study) -> None:
    """Delete the failure records of runs that have since succeeded."""
    if failures := _lines(folder / FAILURES):
        finished = (key_of(named(study, record)) for record in _lines(folder / RUNS))
        if left := _unresolved(study, finished, failures):
            write_atomically(folder / FAILURES, "".join(map(_line, left)))
        else:
            (folder / FAILURES).unlink()
