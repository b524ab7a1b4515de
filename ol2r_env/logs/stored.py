"""The logs that ol2r writes: a folder of Parquet pieces, each with a record of what made it.

A Parquet file is unreadable until its footer is written, so one file could not outlast a kill.
Polars refuses a folder that holds anything but pieces, so each is written beside it and moved in.
"""

import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ol2r_env.data import DataError, Dataset, Source, load_dataset
from ol2r_env.data.benchmarks.folder import Folder
from ol2r_env.data.numbering import id_numbers
from ol2r_env.tables.part_files import is_hidden
from ol2r_env.toolkit import locks
from ol2r_env.toolkit.errors import listed
from ol2r_env.toolkit.jit import Array

VERSION = 1
MAX_RANK = 2**15 - 2
Record = dict[str, Any]
_KEY = b"ol2r"
_PIECE = re.compile(r"part-(\d+)\.parquet")
_TYPES = {"session": "i8", "query": "i4", "document": "i4", "rank": "i2", "click": "i1"}
_VALUES_AT_ONCE = 2**22


def record_of(path: Any) -> Record | None:
    """Return what ol2r noted in a Parquet file that it wrote, or None for any other file."""
    import pyarrow as pa
    from pyarrow import parquet

    try:
        text = (parquet.read_schema(path).metadata or {}).get(_KEY)
    except (pa.ArrowException, OSError):
        return None
    if text is None:
        return None
    record = json.loads(text)
    if record["version"] > VERSION:
        raise DataError(f"{path} is a click log of format {record['version']}, by a newer ol2r")
    return record


def lock(out: Path) -> Callable[[], None]:
    """Hold a log against other writers, and return the function that releases it."""
    path, process = out.with_name(f".{out.name}.lock"), os.getpid()
    try:
        held = locks.acquire(path, timeout=0)
    except TimeoutError:
        raise FileExistsError(
            f"{out} is being written by another process; wait for it, or choose another name"
        ) from None

    def unlock() -> None:
        if os.getpid() == process:  # A forked child must not release its parent's lock.
            with suppress(OSError):  # Windows deletes the file only as the lock is released.
                path.unlink()
            held.close()

    return unlock


def path_from(folder: Path, path: Path) -> str:
    """Return a path relative to `folder`, or the absolute one if it is on another drive."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        return path.as_posix()


def earlier_files(out: Path, documents: Path | None, overwrite: bool) -> list[Path]:
    """Return the files that a new log replaces, and refuse any that are not ol2r's."""
    if documents and out.resolve() in (documents.resolve(), *documents.resolve().parents):
        raise ValueError(f"the documents must be written outside the log's folder, {out}")
    files = sorted(out.iterdir()) if out.is_dir() else []
    files = [file for file in files if not (file.is_file() and is_hidden(file.name))]
    strange = [file for file in files if not (_PIECE.fullmatch(file.name) and record_of(file))]
    if documents and documents.exists():
        files.append(documents)
        if not (documents.is_file() and record_of(documents)):
            strange.append(documents)
    if out.is_file():
        strange.append(out)
    if strange:
        raise FileExistsError(
            f"{strange[0]} is in the way, and ol2r did not write it as part of a log; "
            "choose another name"
        )
    if files and not overwrite:
        raise FileExistsError(
            f"{documents if files == [documents] else out} exists; choose another name, or "
            "replace it with overwrite=True (--overwrite)"
        )
    return files


class Replacement:
    """A new log, which is written under hidden names until it takes the place of an earlier one.

    Attributes:
        folder: Where its pieces go until then.
        documents: Where its documents go until then, if it has any.
    """

    def __init__(self, out: Path, documents: Path | None) -> None:
        self._out, self._documents = out, documents
        self.folder = out.with_name(f".{out.name}.new")
        self.documents = documents and documents.with_name(f".{documents.name}.{out.name}.new")
        self.discard()  # A writer that was killed may have left one.

    def commit(self) -> None:
        """Put the new log in place, and only then delete the earlier one."""
        moves = [(self.documents, self._documents)] if self.documents and self._documents else []
        swap_folder(self.folder, self._out, _PIECE.fullmatch, moves)

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        if self.documents:
            self.documents.unlink(missing_ok=True)


def swap_folder(
    new: Path, out: Path, is_outdated: Callable[[str], Any], moves: Iterable[tuple[Path, Path]] = ()
) -> None:
    """Put the folder `new` in the place of `out` and make further `moves`, or else change nothing.

    The files of `out` stay in it, except those whose name `is_outdated`.
    """
    aside = out.with_name(f".{out.name}.old")
    out.mkdir(exist_ok=True)
    shutil.copymode(out, new)
    shutil.rmtree(aside, ignore_errors=True)
    with ExitStack() as undo:
        for source, target in ((out, aside), (new, out)):
            source.rename(target)
            undo.callback(target.rename, source)
        for source, target in moves:
            source.replace(target)
        undo.pop_all()
    for file in list(aside.iterdir()):
        if is_outdated(file.name):
            file.unlink()
        else:
            file.rename(out / file.name)
    aside.rmdir()


def write_piece(out: Path, number: int, columns: dict[str, Array], record: Record) -> None:
    import pyarrow as pa

    typed = {name: values.astype(_TYPES.get(name, "i8")) for name, values in columns.items()}
    table, path = pa.table(typed), out / f"part-{number:06}.parquet"
    if path.exists():
        raise FileExistsError(f"{path} exists: something else is writing to this log")
    with _writer(path, out, table.schema, record) as writer:
        writer.write_table(table)


def write_documents(path: Path, data: Dataset, queries: Array, record: Record) -> None:
    """Write the features of every document of `queries`, by the log's numbers, without labels."""
    import pyarrow as pa

    query, document = numbers_of(data)
    rows = np.flatnonzero(np.isin(query, query[data.offsets[queries]]))
    rows = rows[np.lexsort((document[rows], query[rows]))]  # The file's order may follow the label.
    ids = [("query", pa.int32()), ("document", pa.int32())]
    schema = pa.schema(ids + [(name, pa.float32()) for name in data.feature_names])
    with _writer(path, path, schema, record) as writer:
        for some in np.array_split(rows, 1 + len(rows) * data.n_features // _VALUES_AT_ONCE):
            columns = [query[some], document[some], *data.features[some].T.copy()]
            writer.write_table(pa.table(columns, schema=schema))


def numbers_of(data: Dataset) -> tuple[Array, Array]:
    """Return the query and the document by which a log names each row of the data."""
    queries, documents = id_numbers(data)
    return np.repeat(queries, np.diff(data.offsets)), documents


@contextmanager
def _writer(path: Path, beside: Path, schema: Any, record: Record) -> Iterator[Any]:
    """Yield a Parquet writer. Its file is written next to `beside`, and then moved to `path`."""
    from pyarrow import parquet

    partial = beside.with_name(f".{beside.name}.{os.getpid()}.partial")
    schema = schema.with_metadata({_KEY: json.dumps({"version": VERSION} | record)})
    try:
        with parquet.ParquetWriter(partial, schema, compression="zstd") as writer:
            yield writer
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def shared_record(name: str, records: list[Record | None]) -> Record | None:
    """Return the record of a log's pieces. It has no bias if the pieces differ in theirs."""
    if len({record and record["fingerprint"] for record in records}) > 1:
        raise DataError(f"the pieces of {name} were not all written by ol2r on the same data")
    first = records[0] if records else None
    if first is None:
        return None
    with_lists = records[1:] or records  # Piece 0 is empty.
    biases = [record["bias"] for record in with_lists if record]
    is_constant = all(bias == biases[0] for bias in biases)
    return first | {"bias": biases[0] if is_constant else None}


def gap_notices(source: Any) -> list[str]:
    """Return a notice if a log's folder lacks some pieces, which are numbered without gaps."""
    folder = Path(source).expanduser()
    files = folder.iterdir() if folder.is_dir() else ()
    sizes = {int(n[1]): file.stat().st_size for file in files if (n := _PIECE.fullmatch(file.name))}
    # Piece 0 holds no lists, and a file that was renamed may have any number.
    last = min(max(sizes, default=0), len(sizes) + 10**6)
    missing = [f"part-{n:06}.parquet" for n in range(1, last + 1) if not sizes.get(n)]
    if not missing:
        return []
    return [f"it lacks the lists of these pieces, which are missing or empty: {listed(missing, 6)}"]


def stored_documents(source: Any, record: Record) -> Path | None:
    """Return the file of features that was written with the log, if it is still in its place."""
    if not record["documents"]:
        return None
    path = Path(source).expanduser().resolve()
    folder = path if path.is_dir() else path.parent
    table = folder.parent / record["documents"]
    return table if table.is_file() else None


def check_documents(name: str, record: Record | None, theirs: Record | None, source: Any) -> None:
    """Refuse a table of documents that ol2r wrote for other data than the log."""
    if record and theirs and theirs["fingerprint"] != record["fingerprint"]:
        raise _other_data(name, record, f"{source} holds the documents of other data")


def dataset_of(name: str, record: Record, data: Source | None, data_dir: Folder) -> Dataset:
    """Load `data` or the recorded source as it was read for the log, and refuse any other data."""
    if not isinstance(data, Dataset):
        origin = dict(record["origin"])
        if data is not None:
            origin["source"] = data
        if data_dir is not None:
            origin["data_dir"] = data_dir
        data = load_dataset(**origin)
    seed, wanted = record["scramble_seed"], record["fingerprint"]
    if data.fingerprint != wanted and (seed is None or data.scrambled(seed).fingerprint != wanted):
        cause = f"{data.name} ({data.fingerprint}) is other data, or is read in another way"
        raise _other_data(name, record, cause)
    return data


def _other_data(name: str, record: Record, cause: str) -> DataError:
    return DataError(
        f"{name} was logged on {record['data']} ({record['fingerprint']}), but {cause}. "
        "The log's numbers would name the wrong documents"
    )
