"""From a file, a folder or a frame to a `ClickLog`."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ol2r_env.data import DataError, Source, load_dataset
from ol2r_env.data.benchmarks.folder import Folder
from ol2r_env.data.cleaning.scaling import cleaned
from ol2r_env.data.errors import DataNotFoundError
from ol2r_env.data.readers.tables.roles import matching
from ol2r_env.data.reading import Names, Reading, listed, option
from ol2r_env.logs import sessions, stored
from ol2r_env.logs.bias import Bias
from ol2r_env.logs.log import ClickLog
from ol2r_env.logs.roles import IDS, ROLES, Naming
from ol2r_env.logs.sessions import Entries
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

_HOW_TO_SUPPLY = f"give them as columns, in {option('documents')}, or as {option('data')}"


def load_log(
    source: Any,
    *,
    documents: Any = None,
    data: Source | None = None,
    data_dir: Folder = None,
    session: str | None = None,
    query: str | None = None,
    document: str | None = None,
    rank: str | None = None,
    click: str | None = None,
    policy: str | None = None,
    features: Names = None,
    ignore: Names = None,
    normalize: bool = False,
    drop_invalid: bool = False,
) -> ClickLog:
    """Open a click log: a table with a row for each document that was shown. It needs no labels.

    Args:
        source: A Parquet, CSV or other table file, a folder of part files, or a data frame.
        documents: A second table with the features, by query and document or by document alone.
            Without it they are the log's other columns.
        data: For a log that ol2r wrote, its data set. By default the log finds its stored
            documents, or else its data set by the name and options that it recorded.
        data_dir: Where named data is.
        session: The column that tells one shown list from another. This and the next five are by
            default found by their names.
        query: The column of the query. Without one, each session has a query of its own.
        document: The column of the document. Without one, equal features make equal documents.
        rank: The column of the rank, which starts at 0 or 1.
        click: The column of the click.
        policy: The column of the logging policy's version, if there is one.
        features: The columns to use as features, as for `load_dataset`.
        ignore: Columns to leave out.
        normalize: Min-max scale a table's features within each query. By default they are kept as
            they are, so that fitted weights apply to the features that a search engine has.
        drop_invalid: Leave out, with a warning, the sessions that repeat a rank or a document, or
            show one without features. By default they are refused.

    Raises:
        DataError: The log cannot be used, or `data` is not what it was written on.
    """
    from ol2r_env.logs.tables import Contents, Ids, read_columns

    given = zip(ROLES, (session, query, document, rank, click, policy), strict=True)
    reading = Reading.of(features=features, ignore=ignore)
    naming = Naming({role: str(name) for role, name in given if name is not None}, reading)
    normalize = checks.flag("normalize", normalize)
    if documents is not None and data is not None:
        raise ValueError(f"give {option('documents')} or {option('data')}, not both")
    name, ids = _name(source, "the log"), {role: Ids(role) for role in IDS}
    inside = documents is None and data is None and not _is_ours(source)
    own = naming if inside else Naming(naming.columns, Reading(ignore=reading.ignore))
    log = read_columns(source, own, ids, is_log=True, with_features=inside)
    if not log.arrays:
        raise DataError(f"{name} has no rows")
    record, table, why_not = stored.shared_record(name, log.records), None, _HOW_TO_SUPPLY
    entries = Entries(name, _arrays(name, log, ids), ids, checks.flag("drop_invalid", drop_invalid))
    if "document" in log.roles:
        entries.refuse_repeated_documents()

    if record and documents is None and data is None:
        documents = stored.stored_documents(source, record)
    scaled: bool | None = False
    if documents is not None:
        table, where = read_columns(documents, naming, ids, is_log=False), _name(documents)
        theirs = next(iter(table.records), None)
        stored.check_documents(name, record, theirs, where)
        scaled = theirs.get("normalized") if theirs else False
        if table.features is None:
            raise DataError(f"{where} has no rows, or no column is left as a feature")
        if "query" in table.roles and "query" not in log.roles:
            raise DataError(f"{where} has a query column, but {name} has none; use query=")
    elif record or data is not None:
        try:
            dataset = _dataset(entries, record, data, data_dir)
        except DataNotFoundError as error:
            if data is not None:
                raise
            why_not = f"{str(error).rstrip('.')}. Say where its data is with {option('data')}"
        else:
            reading.refuse(("features", "ignore"), f"the features are those of {dataset.name}")
            numbers = zip(("query", "document"), stored.numbers_of(dataset), strict=True)
            arrays = {role: ids[role].encode(values) for role, values in numbers}
            table, where = Contents(arrays, dataset.features, dataset.feature_names), dataset.name
            scaled = dataset.normalized
    if table is None or table.features is None:
        found = sessions.from_log(entries)
    else:
        keys = table.arrays.get("query"), table.arrays["document"]
        found = sessions.from_table(entries, *keys, table.features, where)

    starts, left_out = entries.finish(), log.left_out + (table.left_out if table else [])
    for wanted in reading.ignore or ():
        if not matching(left_out, wanted):
            raise DataError(f"{name}: {option('ignore')} names {wanted!r}, which is no column")
    for notice in entries.notices:
        warnings.warn(f"{name}: {notice}", stacklevel=2)
    if (rows := found.features) is not None:
        rows = cleaned(rows, np.arange(len(rows)), found.offsets, normalize)
    names = (table or log).feature_names
    parts = [f"{role}: {column}" for role, column in log.roles.items()]
    parts += [f"features: {listed(names, 12) or 'none'}", f"left out: {listed(left_out) or 'none'}"]
    return ClickLog(
        name,
        starts,
        entries["rank"],
        entries["click"],
        found.row,
        ids["policy"].names(entries["policy"][starts[:-1]]),
        found.offsets,
        ids["query"].names(found.queries[found.offsets[:-1]]),
        ids["document"].names(found.documents),
        found.pairs,
        rows,
        names,
        Bias(**record["bias"]) if record and record["bias"] else None,
        "; ".join(parts),
        tuple(entries.notices),
        why_not,
        normalize or scaled,
    )


def _name(source: Any, frame: str = "the table of documents") -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else frame


def _is_ours(source: Any) -> bool:
    path = Path(_name(source, os.devnull)).expanduser()
    first = min(path.glob("part-*.parquet"), default=path) if path.is_dir() else path
    return first.is_file() and stored.record_of(first) is not None


def _arrays(name: str, log: Any, ids: dict[str, Any]) -> dict[str, Array]:
    """The log's columns, with stand-ins for those that it may lack."""
    arrays = log.arrays
    if log.features is not None:
        arrays["features"], log.features = log.features, None
    if "document" not in arrays:
        if "features" not in arrays:
            raise DataError(f"{name} has no column of documents; name it with {option('document')}")
        arrays["document"] = ids["document"].encode(sessions.by_features(arrays["features"]))
    if "policy" not in arrays:
        arrays["policy"] = ids["policy"].encode(np.zeros(len(arrays["rank"]), np.int8))
    return arrays


def _dataset(entries: Entries, record: Any, data: Any, data_dir: Folder) -> Any:
    if record:
        return stored.dataset_of(entries.name, record, data, data_dir)
    dataset = load_dataset(data, data_dir=data_dir)
    entries.notices.append(
        f"it does not record its data, so nothing shows that it was logged on {dataset.name}. "
        "Its queries and documents are taken as the numbers of an environment with ids=True"
    )
    return dataset
