"""From a file, a folder or a frame to a `ClickLog`."""

import os
import warnings
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ol2r_env.data import DataError, Dataset, Source, load_dataset
from ol2r_env.data.benchmarks.folder import Folder
from ol2r_env.data.cleaning.scaling import cleaned
from ol2r_env.data.reading import Names, Reading
from ol2r_env.logs import columns, repairs, sessions, stored
from ol2r_env.logs.bias import Bias
from ol2r_env.logs.cells import Ids
from ol2r_env.logs.columns import HOW_TO_DROP, ID_ROLES, ROLES, Contents, Named
from ol2r_env.logs.leaks import leak_notices
from ol2r_env.logs.log import ClickLog
from ol2r_env.logs.sessions import Entries
from ol2r_env.tables.roles import matching
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import DataNotFoundError, listed, option

_HOW_TO_SUPPLY = f"give them as columns, in {option('documents')}, or as {option('data')}"


class _Documents(NamedTuple):
    """Features from outside the log: a second table, or the data set that it was written on."""

    name: str
    contents: Contents
    normalized: bool | None


def load_log(
    source: Any,
    *,
    clicks: Any = None,
    documents: Any = None,
    data: Source | None = None,
    data_dir: Folder = None,
    session: str | None = None,
    query: str | None = None,
    document: str | None = None,
    rank: str | None = None,
    click: str | None = None,
    policy: str | None = None,
    count: str | None = None,
    page: str | None = None,
    team: str | None = None,
    features: Names = None,
    ignore: Names = None,
    normalize: bool = False,
    drop_invalid: bool = False,
    clicks_columns: Mapping[str, str] | None = None,
    documents_columns: Mapping[str, str] | None = None,
) -> ClickLog:
    """Open a click log: a table with a row for each document that was shown. It needs no labels.

    Args:
        source: A Parquet, CSV or other table file, a folder of part files, or a data frame.
        clicks: A second table with a row for each click, which has the session, and the document
            or the rank. `source` then needs no column of clicks.
        documents: A second table with the features, by query and document or by document alone.
            Without it they are the log's other columns.
        data: For a log that ol2r wrote, its data set. By default the log finds its stored
            documents, or else its data set by the name and options that it recorded.
        data_dir: Where named data is.
        session: The column that tells one shown list from another. This and the next seven are by
            default found by their names.
        query: The column of the query. Without one, each session has a query of its own.
        document: The column of the document. Without one, equal features make equal documents.
        rank: The column of the rank, which starts at 0 or 1.
        click: The column of the click: a number, a word such as yes or no, or a time.
        policy: The column of the logging policy's version, if there is one.
        count: The column with each row's number of showings, in a log that sums them up. The click
            is then their total. It is found by its name only in a log without sessions.
        page: The column of the page of results, if the ranks start anew on each.
        team: The column with the team that filled each place, in an interleaving test.
        features: The columns to use as features, as for `load_dataset`.
        ignore: Columns to leave out.
        normalize: Min-max scale a table's features within each query. By default they are kept as
            they are, so that fitted weights apply to the features that a search engine has.
        drop_invalid: Leave out, with a warning, the sessions that lack a value, repeat a rank or a
            document, or show one without features, and the clicks that match nothing that was
            shown. By default they are refused.
        clicks_columns: What `clicks` calls its columns, where that differs from the log, as in
            `{"session": "ranking"}`.
        documents_columns: The same for `documents`.

    Returns:
        The log. If a column that would be a feature holds no numbers, it has no features. Its bias
        can still be estimated, and whatever needs the features names those columns.

    Raises:
        DataError: The log cannot be used, or `data` is not what it was written on.
    """
    given = zip(ROLES, (session, query, document, rank, click, policy, count, page), strict=True)
    named = {role: None if column is None else str(column) for role, column in given}
    named["team"] = None if team is None else str(team)
    reading = Reading(features=features, ignore=ignore)
    normalize = checks.flag("normalize", normalize)
    drop_invalid = checks.flag("drop_invalid", drop_invalid)
    if documents is not None and data is not None:
        raise ValueError(f"give {option('documents')} or {option('data')}, not both")

    of_clicks = columns.own_names("clicks", clicks, clicks_columns)
    of_documents = columns.own_names("documents", documents, documents_columns)

    name = _name(source, "the log")
    ids = {role: Ids(role) for role in ID_ROLES}
    dtype = None
    if documents is None and data is None and not _is_written_by_ol2r(source):
        dtype = np.float64 if normalize else np.float32  # float32 would round a timestamp.
    log = columns.read_log(source, named, reading, ids, dtype=dtype, has_clicks=clicks is None)
    if not log.arrays:
        raise DataError(f"{name} has no rows")
    record = stored.shared_record(name, log.records)
    if record:
        log.notices += stored.gap_notices(source)
    if clicks is not None:
        table = columns.read_clicks(clicks, named | of_clicks, ids)
        columns.check_found("clicks", table, of_clicks)
        repairs.join_clicks(log, table, _name(clicks, "the table of clicks"), drop_invalid)
    _find_better_columns(source, log, named, reading, ids, documents)
    if log.fault and not drop_invalid:
        raise DataError(f"{log.fault}. {HOW_TO_DROP}")
    rank_shift = repairs.count_from_one(log)
    has_pages = repairs.run_across_pages(log, name, page is not None)
    _add_stand_ins(name, log, ids)
    entries = Entries(name, log, ids, drop_invalid, rank_shift, query is not None)

    outside, why_no_features = None, _text_fault(log, reading) or _HOW_TO_SUPPLY
    if record and documents is None and data is None:
        documents = stored.stored_documents(source, record)
    if documents is not None:
        taken = log.roles.values()
        table = columns.read_documents(documents, named | of_documents, reading, ids, taken)
        columns.check_found("documents", table, of_documents)
        if table.features_error:
            why_no_features, log.not_numbers = _text_fault(table, reading), table.not_numbers
            log.left_out += table.left_out
        else:
            title = _name(documents, "the table of documents")
            outside = _checked_documents(title, table, name, log)
    elif record or data is not None:
        try:
            dataset = _logged_dataset(entries, record, data, data_dir)
        except DataNotFoundError as error:
            if data is not None:
                raise
            cause = str(error).rstrip(".")
            why_no_features = f"{cause}. Say where its data is with {option('data')}"
        else:
            reading.refuse(("features", "ignore"), f"the features are those of {dataset.name}")
            outside = _documents_of(dataset, ids)

    is_by_query = outside is not None and "query" in outside.contents.arrays
    if outside:
        candidates = sessions.candidates_from_table(entries, outside.contents, outside.name)
        feature_names, was_normalized = outside.contents.feature_names, outside.normalized
        left_out = log.left_out + outside.contents.left_out
    else:
        candidates = sessions.candidates_from_log(entries)
        feature_names, was_normalized, left_out = log.feature_names, False, log.left_out
    entries.arrays["row"] = candidates.row
    starts, matrix = entries.finish(has_pages), candidates.features
    if matrix is not None and not record and data is None:
        names = np.array(feature_names, object)
        entries.notices += leak_notices(entries, matrix, names, reading.features or [])
    for ignored in reading.ignore or ():
        if not matching(left_out, ignored):
            raise DataError(f"{name}: {option('ignore')} names {ignored!r}, which is no column")
    for notice in entries.notices:
        warnings.warn(f"{name}: {notice}", stacklevel=2)

    if matrix is not None:
        matrix = cleaned(matrix, np.arange(len(matrix)), candidates.offsets, normalize)
    return ClickLog(
        name=name,
        starts=starts,
        rank=entries["rank"],
        click=entries["click"],
        row=entries["row"],
        policy=ids["policy"].names(entries["policy"][starts[:-1]]),
        offsets=candidates.offsets,
        query_ids=ids["query"].names(candidates.queries[candidates.offsets[:-1]]),
        document_ids=ids["document"].names(candidates.documents),
        pairs=candidates.pairs,
        features=matrix,
        feature_names=feature_names,
        bias=Bias(**record["bias"]) if record and record["bias"] else None,
        columns=_describe_columns(log, feature_names, left_out),
        notices=tuple(entries.notices),
        why_no_features=why_no_features,
        normalized=normalize or was_normalized,
        count=entries.arrays.get("count"),
        id_scope=_id_scope(entries, record),
        not_numbers=log.not_numbers,
        roles=log.roles,
        team=None if team is None else ids["team"].names(entries["team"]),
        path=Path(name).expanduser().absolute() if isinstance(source, str | os.PathLike) else None,
        has_all_candidates=is_by_query and (record is not None or data is not None),
    )


def _name(source: Any, of_frame: str) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else of_frame


def _text_fault(table: Contents, reading: Reading) -> str:
    """Say which would-be features hold no numbers, if any, and how to do without them."""
    if len(table.not_numbers) != 1:  # The error for several has that advice already.
        return str(table.features_error or "")
    ignored = ",".join([*(reading.ignore or ()), *table.not_numbers])
    return f"{table.features_error}. To use the other columns, give --ignore {ignored}"


def _is_written_by_ol2r(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source).expanduser()
    if path.is_dir():
        path = min(path.glob("part-*.parquet"), default=path)
    return path.is_file() and stored.record_of(path) is not None


def _find_better_columns(
    source: Any, log: Contents, named: Named, reading: Reading, ids: dict[str, Ids], documents: Any
) -> None:
    """Replace a session or query column that was found by its name, if its values do not fit."""

    def reread(better: Named, fresh: dict[str, Ids]) -> Contents:
        has_clicks, roles = "click" in log.roles, named | log.roles | better
        return columns.read_log(source, roles, reading, fresh, dtype=None, has_clicks=has_clicks)

    def is_key_of_documents(column: str) -> bool:
        return documents is not None and bool(
            matching(columns.column_names(documents, named), column)
        )

    repairs.find_lists(log, named, ids, reread)
    repairs.find_queries(log, named, ids, reread, is_key_of_documents)


def _id_scope(entries: Entries, record: stored.Record | None) -> str:
    """Return the log's `id_scope`.

    It is the data's fingerprint if ol2r wrote the log, and empty if the user's own column names the
    queries. Made-up ids hold for this log alone, so their scope is a hash of its clicks.
    """
    if record:
        return record["fingerprint"]
    return "" if entries.has_queries else str(zlib.crc32(entries["click"].tobytes()))


def _add_stand_ins(name: str, log: Contents, ids: dict[str, Ids]) -> None:
    """Put the features among the log's arrays, and make up the columns that it may lack."""
    arrays = log.arrays
    if log.features is not None:
        # With one reference left, the features are freed when `Entries` has sorted them.
        arrays["features"], log.features = log.features, None
    if "document" not in arrays:
        if log.features_error:
            raise log.features_error
        if "features" not in arrays:
            raise DataError(f"{name} has no column of documents; name it with {option('document')}")
        numbers = sessions.number_distinct_rows(arrays["features"])
        arrays["document"] = ids["document"].encode_integers(numbers)
    if "policy" not in arrays:
        arrays["policy"] = ids["policy"].encode_integers(np.zeros(len(arrays["rank"]), np.int8))


def _checked_documents(name: str, table: Contents, log_name: str, log: Contents) -> _Documents:
    record = next(iter(table.records), None)
    stored.check_documents(log_name, log.records[0], record, name)
    if table.features is None:
        raise DataError(f"{name} has no rows, or no column is left as a feature")
    if "query" in table.roles and "query" not in log.roles:
        raise DataError(
            f"{name} has a query column, but {log_name} has none; use {option('query')}"
        )
    return _Documents(name, table, record.get("normalized") if record else False)


def _logged_dataset(
    entries: Entries, record: stored.Record | None, data: Any, data_dir: Folder
) -> Dataset:
    if record:
        return stored.dataset_of(entries.name, record, data, data_dir)
    dataset = load_dataset(data, data_dir=data_dir)
    entries.notices.append(
        f"it does not record its data, so nothing shows that it was logged on {dataset.name}. "
        "Its queries and documents are taken as the numbers of an environment with ids=True"
    )
    return dataset


def _documents_of(dataset: Dataset, ids: dict[str, Ids]) -> _Documents:
    queries, documents = stored.numbers_of(dataset)
    arrays = {
        "query": ids["query"].encode_integers(queries),
        "document": ids["document"].encode_integers(documents),
    }
    contents = Contents(arrays, dataset.features, dataset.feature_names)
    return _Documents(dataset.name, contents, dataset.normalized)


def _describe_columns(log: Contents, features: tuple[str, ...], left_out: list[str]) -> str:
    parts = [f"{role}: {column}" for role, column in log.roles.items()]
    if log.not_numbers:
        parts.append(f"not numbers: {listed(log.not_numbers)}")
    parts.append(f"features: {listed(features, 12) or 'none'}")
    parts.append(f"left out: {listed(left_out) or 'none'}")
    return "; ".join(parts)
