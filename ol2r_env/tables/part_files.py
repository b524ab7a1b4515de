"""Tables that are several files: the parts that Spark, Dask and the like write, and sidecars."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import unquote

from ol2r_env.toolkit import limits
from ol2r_env.toolkit.errors import DataError

TYPED = r"\.(parquet|pq|feather|arrow|ipc|jsonl|ndjson)"
_PACKED = r"(\.(gz|bz2|xz))?"
_PART = re.compile(
    r"(part|chunk|shard)[-_.]?([rm]-)?\d.*(?<!\.crc)(?<!\.query)(?<!\.group)(?<!\.weight)"
    rf"|((data|batch)[-_])?(\d+(_\d+)?|[0-9a-f-]{{32,}})(\.\w+)?({TYPED}|\.[ct]sv|\.part){_PACKED}"
    r"|\d{6}_\d+"
)
_IN_PARTITION = re.compile(rf"{_PART.pattern}|(?!.*(train|test|val|dev)).*{TYPED}")
_ONE_OF = re.compile(r"(?P<stem>.+)-\d+-of-(?P<count>\d+)(-\w+)?(\.\w+)+")
_MARKERS = re.compile(
    r"\..*|__MACOSX|_(SUCCESS|temporary|(common_)?metadata|(committed|started).*)"
    r"|(?i:desktop\.ini|thumbs\.db)|Icon\r"
)
_DEPTH = 6
PACKED = ("", ".gz", ".bz2", ".xz")
# LightGBM and XGBoost keep query sizes and weights in "sidecars" beside a data file.
SIZES, WEIGHTS = (".query", ".group"), (".weight",)


def is_hidden(name: str) -> bool:
    return _MARKERS.fullmatch(name) is not None


def walk(top: Path) -> Iterator[Path]:
    """Yield the files under `top` that are not hidden."""
    count = 0
    for folder, subfolders, names in os.walk(top, followlinks=True):
        deep = len(Path(folder).relative_to(top).parts) >= _DEPTH
        subfolders[:] = [name for name in subfolders if not (deep or is_hidden(name))]
        count += len(names)
        if count > limits.MAX_ARCHIVE_MEMBERS:
            raise DataError(f"{top}: past the limit of {limits.MAX_ARCHIVE_MEMBERS} files")
        yield from (Path(folder, name) for name in names if not is_hidden(name))


def in_order(files: Iterable[Path]) -> tuple[Path, ...]:
    """Sort files so that part 9 comes before part 10."""

    def with_padded_numbers(file: Path) -> str:
        return re.sub(r"\d+", lambda number: number[0].zfill(20), str(file))

    return tuple(sorted(files, key=with_padded_numbers))


def group_by_table(top: Path, files: Iterable[Path]) -> dict[Path, tuple[Path, ...]]:
    """Return the part files among `files`, under the path that stands for their table."""
    tables: dict[Path, list[Path]] = defaultdict(list)
    for file in files:
        if "_delta_log" in file.relative_to(top).parts:
            raise DataError(
                f"{top} is a Delta table, whose files include outdated rows; export it as Parquet"
            )
        folder = file.parent
        while folder != top and "=" in folder.name:
            folder = folder.parent
        name_of_part = _PART if folder == file.parent else _IN_PARTITION
        if numbered := _ONE_OF.fullmatch(file.name):
            generic = numbered["stem"] in ("data", "part")
            tables[folder if generic else folder / numbered["stem"]].append(file)
        elif name_of_part.fullmatch(file.name.lower()):
            tables[folder].append(file)
    return {table: in_order(parts) for table, parts in tables.items()}


def check_complete(table: Path, parts: tuple[Path, ...]) -> None:
    """Refuse a table that lacks some of the parts that names such as `0-of-3` promise."""
    numbered = _ONE_OF.fullmatch(parts[0].name)
    if numbered and len(parts) < int(numbered["count"]):
        raise DataError(f"{table} has {len(parts)} of its {int(numbered['count'])} part files")


def partition_of(table: Path, file: Path) -> dict[str, str | None]:
    """Return the columns that folders such as `qid=7` give every row of `file`."""
    if table not in file.parents:
        return {}
    columns: dict[str, str | None] = {}
    for folder in file.relative_to(table).parts[:-1]:
        if "=" in folder:
            name, value = map(unquote, folder.split("=", 1))
            columns[name] = None if value == "__HIVE_DEFAULT_PARTITION__" else value
    return columns


def sidecar_paths(path: Path) -> list[Path]:
    """Return every path at which a sidecar of `path` may be."""
    return list(map(Path, _sidecar_names(path, SIZES + WEIGHTS)))


def find_sidecar(path: Path, kinds: tuple[str, ...] = SIZES) -> Path | None:
    for place in dict.fromkeys(_sidecar_names(path, kinds)):
        if os.path.isfile(place):
            return Path(place)
    return None


def _sidecar_names(path: Path, kinds: tuple[str, ...]) -> list[str]:
    names = [str(path), str(path).removesuffix(path.suffix if path.suffix in PACKED else "")]
    return [name + kind + end for name in names for kind in kinds for end in PACKED]
