"""Formats that people bring and that are not read, each with what to do instead."""

import re
import zipfile
from pathlib import Path

from ol2r_env.toolkit.errors import DataError

_EXPORT = "save the table as CSV or Parquet"
_BY_HAND = "unpack it, and give the file or folder that it holds"
_LOAD = "load it in Python and pass it to Dataset.from_table or Dataset.from_arrays"
_FORMATS = (
    (rb"\xd0\xcf\x11\xe0", "an Excel 97 workbook (xls)", "save the sheet as CSV"),
    (rb"\x93NUMPY", "a NumPy array (npy)", _LOAD),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never opened", _LOAD),
    (rb"\x89HDF", "an HDF5 file", _LOAD),
    (rb"SQLite format", "an SQLite database", _EXPORT),
    (rb"ORC[\x00-\x1f]", "an ORC file", _EXPORT),
    (rb"Obj\x01", "an Avro file", _EXPORT),
    (rb"%PDF", "a PDF document", _EXPORT),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _BY_HAND),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _BY_HAND),
    (rb"(PAR1[\x00-\x1f]|ARROW1\x00)", "a Parquet or Feather file in gz, bz2 or xz", _BY_HAND),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the data with `git lfs pull`"),
    (
        rb"(\xef\xbb\xbf)?\s*\[\s*[{\[]",
        "a JSON array",
        "write JSON Lines, one object to a line: `to_json(orient='records', lines=True)` in pandas",
    ),
)


def refuse_foreign(path: Path, start: bytes) -> None:
    """Raise if the file, which begins with `start`, is in a known format that is not read."""
    for pattern, what, advice in _FORMATS:
        if re.match(pattern, start):
            raise DataError(f"{path} is {what}; {advice}")
    if start.startswith(b"PK\x03\x04"):
        refuse_zipped_document(path)


def refuse_zipped_document(path: Path) -> None:
    """Refuse a zip file that is a workbook or a NumPy bundle, and not an archive of data files."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, OSError, RuntimeError, ValueError):
        return
    if any(name.startswith("xl/workbook") for name in names):
        raise DataError(f"{path} is an Excel workbook (xlsx); save the sheet as CSV")
    if {"mimetype", "content.xml"} <= set(names):
        raise DataError(f"{path} is an OpenDocument spreadsheet (ods); save the sheet as CSV")
    if names and all(name.endswith(".npy") for name in names):
        raise DataError(f"{path} is a bundle of NumPy arrays (npz); {_LOAD}")


def refuse_trec(path: Path, lines: list[str]) -> None:
    """Raise if the first `lines` of a file are those of TREC's judgements or runs."""
    for pattern, what in (
        (r"[^\s,;]+\s+(0|Q0|\d)\s+[^\s:,;]+\s+-?\d+", "qrels file, which has labels"),
        (r"\S+\s+Q0\s+\S+\s+\d+\s+\S+\s+\S+", "run file, which has scores"),
    ):
        if lines and all(re.fullmatch(pattern, line.strip()) for line in lines):
            raise DataError(
                f"{path} looks like a TREC {what} but no features. Give a folder that holds the "
                "runs and a file named qrels*, or use Dataset.from_runs. Join any other features "
                "with the judgements in a table that has a header"
            )
