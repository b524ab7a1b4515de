"""The folder of a fitted simulator: its data, its user, its labels as CSV, and maybe a page."""

import csv
import json
import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from ol2r_env.data.benchmarks.folder import MANIFEST, MANIFEST_VERSION
from ol2r_env.data.cache import read_dataset
from ol2r_env.data.readers.layouts import layout_of
from ol2r_env.data.reading import Reading
from ol2r_env.logs.stored import swap_folder
from ol2r_env.tables.part_files import is_hidden
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import DataError, existing_path
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.spreadsheets import as_text
from ol2r_env.users import BrowsingUser, DBNUser, PositionBasedUser, named_user

VERSION = 1
DATA, USER, LABELS, PAGE = "data.parquet", "user.json", "labels.csv", "report.html"
_FILES = (DATA, USER, LABELS, PAGE, MANIFEST)
_FAMILIES: dict[type, str] = {PositionBasedUser: "pbm", BrowsingUser: "ubm", DBNUser: "dbn"}
_ROLES = ("query", "document", "grade")


class Data(NamedTuple):
    """The rows of a simulator's data set, before their features are scaled."""

    query_ids: Array
    document_ids: Array
    grades: Array
    features: Array
    feature_names: tuple[str, ...]


class Contents(NamedTuple):
    """What a folder holds. `labels` has the columns of `FittedClicks.relevance`."""

    data: Data
    labels: dict[str, Array]
    user: Any
    caveats: tuple[str, ...]
    page: str | None


def check_out(out: Path, overwrite: bool) -> None:
    """Refuse a place where a new folder would replace anything but an earlier one, if asked to."""
    overwrite = checks.flag("overwrite", overwrite)
    names = {file.name for file in out.iterdir()} if out.is_dir() else set()
    names = {name for name in names if not is_hidden(name)}
    if out.is_file() or (names and not {USER, MANIFEST} <= names <= set(_FILES)):
        raise FileExistsError(
            f"{out} holds something else than a fitted simulator; choose another name"
        )
    if names and not overwrite:
        raise FileExistsError(f"{out} exists; replace it with overwrite=True (--overwrite)")


def write(out: Path, contents: Contents, source: str, overwrite: bool) -> None:
    """Write the folder beside its place, and then move it there."""
    out = out.resolve()
    check_out(out, overwrite)
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{out.name}-", dir=out.parent) as work:
        staged = Path(work, "new")
        staged.mkdir()
        _write_data(staged / DATA, contents.data)
        _write_labels(staged / LABELS, contents.labels)
        family, settings = _FAMILIES[type(contents.user)], asdict(contents.user)
        _write_json(staged / USER, {"version": VERSION, "user": family, "settings": settings})
        reading = Reading(label="grade", query="query", features=contents.data.feature_names)
        layout = replace(layout_of(staged / DATA), reading=reading)
        read_dataset(out.name, layout, normalize=True)  # What cannot be read replaces nothing.
        manifest = {
            "version": MANIFEST_VERSION,
            "source": Path(source).name,
            "reading": reading.given,
        }
        _write_json(staged / MANIFEST, manifest | {"file": DATA, "caveats": contents.caveats})
        if contents.page:
            (staged / PAGE).write_text(contents.page, "utf-8")
        swap_folder(staged, out, lambda name: name in _FILES)


def read_user(source: str | Path) -> tuple[str, dict[str, Any]]:
    """Return the name and the settings of the built-in user in a file `user.json`."""
    path = existing_path(source)
    try:
        stored = json.loads(path.read_text("utf-8-sig"))
        if stored["version"] <= VERSION:
            named_user(stored["user"], **stored["settings"])
            return stored["user"], stored["settings"]
    except (ValueError, KeyError, TypeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise DataError(f"{path} is no user as ol2r estimate user writes one: {cause}") from None
    raise DataError(f"{path} is a user of format {stored['version']}, by a newer ol2r")


def _write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=1) + "\n", "utf-8")


def _write_data(path: Path, data: Data) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    if taken := set(_ROLES) & set(data.feature_names):
        raise DataError(f"to be stored, no feature may be named {taken.pop()!r}; rename it")
    columns = [data.query_ids, data.document_ids, data.grades, *data.features.T.copy()]
    parquet.write_table(pa.table(columns, names=[*_ROLES, *data.feature_names]), path)


def _write_labels(path: Path, columns: dict[str, Array]) -> None:
    cells: dict[str, Any] = dict(columns)
    cells |= {name: map(as_text, columns[name]) for name in ("query", "document")}
    cells |= {name: map("{:.6g}".format, columns[name]) for name in ("relevance", "low", "high")}
    # Without the byte-order mark, Excel would garble queries that are not ASCII.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(cells)
        writer.writerows(zip(*cells.values(), strict=True))
