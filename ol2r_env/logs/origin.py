"""Finding the data that a log of ol2r's was written on, and refusing any other."""

from pathlib import Path
from typing import Any

from ol2r_env.data import DataError, Dataset, Source, load_dataset
from ol2r_env.data.benchmarks.folder import Folder
from ol2r_env.logs.stored import Record


def shared_record(name: str, records: list[Record | None]) -> Record | None:
    """The record of a log's pieces. It has no bias if the user changed on the way."""
    if len({record and record["fingerprint"] for record in records}) > 1:
        raise DataError(f"the pieces of {name} were not all written by ol2r on the same data")
    if not (records and (first := records[0])):
        return None
    biases = [record["bias"] for record in records[1:] or records if record]  # Piece 0 is empty.
    return first | {"bias": biases[0] if all(bias == biases[0] for bias in biases) else None}


def stored_documents(source: Any, record: Record) -> Path | None:
    """The file of features that was written with the log, if it is still in its place."""
    path = Path(source).expanduser().resolve()
    folder = path if path.is_dir() else path.parent
    table = record["documents"] and folder.parent / record["documents"]
    return table if table and table.is_file() else None


def check_documents(name: str, record: Record | None, theirs: Record | None, source: Any) -> None:
    if record and theirs and theirs["fingerprint"] != record["fingerprint"]:
        raise _other_data(name, record, f"{source} holds the documents of other data")


def dataset_of(name: str, record: Record, data: Source | None, data_dir: Folder) -> Dataset:
    """`data`, or the recorded source, read as it was for the log."""
    if not isinstance(data, Dataset):
        origin = record["origin"] | ({} if data is None else {"source": data})
        data = load_dataset(**origin | ({} if data_dir is None else {"data_dir": data_dir}))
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
