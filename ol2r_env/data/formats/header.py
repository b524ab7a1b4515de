"""Finding the header of a CSV or TSV file, and what its columns mean."""

import csv
import re
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ol2r_env.data import limits
from ol2r_env.data.errors import line_error
from ol2r_env.data.formats.text import TextFile

# Names are compared in lower case, without spaces and punctuation. The second group of each pair
# could also name a feature, so it counts only when no column has a name from the first.
_LABEL = ("label", "relevance", "rel", "grade", "relevancelabel"), ("target", "y")
_QUERY = ("qid", "queryid"), ("query", "group", "groupid")
_IGNORED = {"", "unnamed0", "id", "doc", "docid", "docno", "document", "documentid", "query", "url"}
_LINES_SEARCHED = 100


class Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]
    label: int
    query: int | None
    features: list[int]


def find_header(path: Path) -> Header | None:
    """The first line that names a label column, or None in a file that is not a table."""
    file, first_row = TextFile(path), None
    for line in islice(file.lines(), _LINES_SEARCHED):
        if re.match(r"\s*[^\s#]+\s+(qid:\S|\d+:\S+\s+\d+:)", line):
            return None
        for delimiter in ",;\t|":
            header = _as_header(file, line, delimiter)
            if header:
                return header
        if first_row is None and re.match(r"\s*[^\s#].*[,;\t]", line) and ":" not in line:
            first_row = file.line
    if first_row:
        raise line_error(
            path,
            first_row,
            "a table needs a header with a label column (label, relevance, rel, grade, target or "
            "y) and a query column (qid, query_id, query or group)",
        )
    return None


def key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _as_header(file: TextFile, line: str, delimiter: str) -> Header | None:
    try:
        names = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return None
    keys = [key(name) for name in names]
    label = _column(file, keys, _LABEL) if len(keys) > 1 else None
    if label is None:
        return None
    query = _column(file, keys, _QUERY)
    if query is None and line.lstrip().startswith("#"):
        return None
    features = [
        i
        for i, name in enumerate(names)
        if i not in (label, query) and keys[i] not in _IGNORED and name.strip()
    ]
    if len(features) > limits.MAX_FEATURE_ID:
        raise file.error(f"{len(features)} features are past the limit of {limits.MAX_FEATURE_ID}")
    seen = set()
    for name in (names[i].strip() for i in features):
        if name in seen:
            raise file.error(f"the feature column {name!r} is repeated")
        seen.add(name)
    return Header(file.line, delimiter, names, label, query, features) if features else None


def _column(file: TextFile, keys: list[str], groups: tuple[tuple[str, ...], ...]) -> int | None:
    for group in groups:
        found = [i for i, name in enumerate(keys) if name in group]
        if len(found) > 1:
            raise file.error(f"keep only one of the columns {', '.join(keys[i] for i in found)}")
        if found:
            return found[0]
    return None
