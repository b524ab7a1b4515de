"""The tables of one data set as blocks of ranking data, with their features in one order."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ol2r_env.data import limits
from ol2r_env.data.cleaning.labels import graded
from ol2r_env.data.errors import DataError
from ol2r_env.data.queries import id_text
from ol2r_env.data.readers.blocks import Block
from ol2r_env.data.readers.detection import key
from ol2r_env.data.readers.tables import roles
from ol2r_env.data.readers.tables.cells import Numbers, distinct, has_lost_digits, is_text
from ol2r_env.data.readers.tables.table import Batch, Table
from ol2r_env.data.reading import Columns, Reading, listed, option
from ol2r_env.toolkit.jit import Array

_ROWS_THAT_SHOW_A_COUNTER = 10


class RankingTables:
    """Feature `names[j]` has the id j + 1 in the blocks."""

    def __init__(self, reading: Reading, keep_ids: bool, notices: list[str]) -> None:
        self._reading, self._keep_ids, self._notices = reading, keep_ids, notices
        self.names: list[str] = []
        self._first: tuple[Table, roles.Roles] | None = None
        self._left_out: dict[str, None] = {}
        self._counting: Any = True  # For each feature: has it risen by one in every row?
        self._rows, self._one_query = 0, True

    def blocks(self, table: Table, has_sizes: bool) -> Iterator[Block]:
        found = self._roles(table, has_sizes)
        self._first = self._first or (table, found)
        used = [found.label, *([] if found.query is None else [found.query]), *found.features]
        unused = [table.names[i] for i in sorted(set(range(len(table.names))) - set(used))]
        self._left_out.update(dict.fromkeys(unused))
        if not self._reading.features:
            for name in filter(roles.is_weight, unused):
                self._notices.append(
                    f"the weights in {name!r} are passed over: all rows count alike"
                )
        # A spreadsheet writes "Total" in the first column, whatever that holds.
        columns = sorted({*used, 0} if table.delimiter else set(used))
        at = {column: place for place, column in enumerate(columns)}
        batches = table.batches(columns, {found.label, *found.features})
        if found.query is not None:
            batches = without_totals(batches, at[found.query], self._notices)
        numbers, last = Numbers(table), None
        for batch in batches:
            cells = {column: batch.cells.column(at[column]) for column in used}
            labels = self._labels(table, batch, cells[found.label])
            runs = np.empty(0, int), list[str]()
            if found.query is not None:
                runs = _runs(table, batch, cells[found.query])
            spread = (
                numbers.spread(table.names[i], cells[i], batch.places) for i in found.features
            )
            values = self._aligned(table, dict(pair for pairs in spread for pair in pairs))
            self._note_counters(values, last, runs[1])
            last, width = values[-1], len(self.names)
            bounds, ids = np.arange(len(values) + 1) * width, np.arange(1, width + 1, dtype="u2")
            yield Block(labels, bounds, ids, values.ravel(), *runs)
        numbers.finish()

    def finish(self) -> tuple[Array, Columns]:
        """The ids of the features to keep, and what became of every column."""
        assert self._first
        table, found = self._first
        for wanted in self._reading.ignore or ():
            if not roles.matching(list(self._left_out), wanted):
                cause = f"{option('ignore')} names {wanted!r}, which is no column"
                raise table.error(None, f"{cause}. The columns are {listed(table.names)}")
        kept = np.ones(len(self.names), bool)
        if table.has_header and not self._reading.features:
            enough = self._rows >= _ROWS_THAT_SHOW_A_COUNTER and not self._one_query
            kept = self._without_ids(np.asarray(self._counting & enough))
        names = np.array(self.names, object)
        query = None if found.query is None else table.names[found.query]
        left_out = (*self._left_out, *names[~kept])
        columns = Columns(table.names[found.label], query, tuple(names[kept]), left_out)
        return np.flatnonzero(kept) + 1, columns

    def _without_ids(self, counters: Array) -> Array:
        named = np.array([self._keep_ids and roles.looks_like_id(name) for name in self.names])
        suspects = listed([repr(self.names[j]) for j in np.flatnonzero(counters | named)])
        if suspects and (self._keep_ids or counters.all()):
            self._notices.append(
                f"kept as a feature, but looks like an id or a row counter and may give the label "
                f"away: {suspects}. Leave it out with {option('ignore')}"
            )
            return np.ones(len(counters), bool)
        if suspects:
            self._notices.append(
                f"left out because it counts the rows: {suspects}. To keep it, name it in "
                f"{option('features')}"
            )
        return ~counters

    def _roles(self, table: Table, has_sizes: bool) -> roles.Roles:
        reading = self._reading
        if not table.has_header and reading.label is None:
            if not has_sizes and reading.query is None:
                raise table.error(
                    next(table.batches([0])).places[0],
                    "a table needs a header with a label column and a query column. Without one, "
                    f"give their numbers from 0 with {option('label')} and {option('query')}, or "
                    "put the label first and the size of each query in FILE.query",
                )
            reading = replace(reading, label="0")
        try:
            return roles.assign_roles(
                table.names,
                reading,
                has_sizes=has_sizes,
                index=table.index,
                keep_ids=self._keep_ids,
            )
        except DataError as error:
            raise table.error(None, str(error)) from None

    def _labels(self, table: Table, batch: Batch, column: pa.Array) -> Array:
        labels, codes = _distinct(table, column, "label")
        return graded(labels, codes, self._reading, partial(_error, table, batch))

    def _aligned(self, table: Table, features: dict[str, Array]) -> Array:
        """The matrix, with its columns in the order that the first table gave their names."""
        assert self._first
        self.names = self.names or list(features)
        if len(features) > limits.MAX_FEATURE_ID:
            cause = f"{len(features)} features are past the limit of {limits.MAX_FEATURE_ID}"
            raise table.error(None, cause)
        if features.keys() == set(self.names):
            return np.array([features[name] for name in self.names]).T.copy()
        keys, by_key = [key(n) for n in self.names], {key(n): v for n, v in features.items()}
        if sorted(keys) == sorted(by_key) and len(by_key) == len(features):
            return np.array([by_key[name] for name in keys]).T.copy()
        odd = listed(sorted(features.keys() ^ set(self.names)), 12)
        raise table.error(
            None,
            f"its columns differ from those of {self._first[0].source}: only one has {odd}. "
            f"Choose columns with {option('features')} or {option('ignore')}",
        )

    def _note_counters(self, values: Array, last: Array | None, ids: list[str]) -> None:
        self._rows += len(values)
        self._one_query &= len(ids) == 1
        if np.any(self._counting):
            rows = values if last is None else np.vstack([last, values])
            with np.errstate(over="ignore"):
                self._counting &= (np.diff(rows, axis=0) == 1).all(axis=0) & (rows[0] % 1 == 0)


def _error(table: Table, batch: Batch, row: int, cause: str) -> DataError:
    return table.error(batch.places[row], cause)


def _distinct(table: Table, column: pa.Array, role: str) -> tuple[list, Array]:
    if pa.types.is_nested(column.type):
        cause = f"the {role} column holds {column.type}; the table needs a row for each document"
        raise table.error(None, cause)
    return distinct(column)


def _runs(table: Table, batch: Batch, column: pa.Array) -> tuple[Array, list[str]]:
    """Where each run of rows with one query id starts, and that id."""
    values, codes = _distinct(table, column, "query")
    ids = [id_text(value).strip() for value in values]
    for code, (value, name) in enumerate(zip(values, ids, strict=True)):
        if not 0 < len(name.encode()) <= limits.MAX_QUERY_ID_BYTES:
            cause = f"the query id is missing, empty or over {limits.MAX_QUERY_ID_BYTES} bytes"
        elif has_lost_digits(value, column):
            cause = f"the query id {name} is a float that has lost digits; store ids as text"
        else:
            continue
        raise _error(table, batch, int((codes == code).argmax()), cause)
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    return starts, [ids[code] for code in codes[starts].tolist()]


_WORDS = (
    r"(grand |sub-?)?totals?|sum|summe|gesamt(ergebnis|summe)?|total général|totale|totaal|итого"
    r"|合计|合計|all|overall|average|avg|mean"
)
_SUMMARY = rf"(?i)^\s*(({_WORDS}):?|.+ total)\s*$"


def without_totals(batches: Iterable[Batch], query: int, notices: list[str]) -> Iterator[Batch]:
    """Drop rows whose query is a word such as Total that no other row has, and subtotals.

    The word may be in the first column if the query is empty. A query of that name with several
    documents is kept, and comes last.
    """
    aside: dict[str, list[Batch]] = defaultdict(list)
    seen: set[str] = set()
    for batch in batches:
        ids, first = batch.cells.column(query), batch.cells.column(0)
        if is_text(first) and (ids.null_count or is_text(ids)):
            text = ids.cast(first.type).fill_null("")
            ids = pc.if_else(pc.equal(text, ""), first, text)
        if not is_text(ids):
            yield batch
            continue
        names = ids.unique().drop_null()
        seen.update(names.to_pylist())
        suspects = names.filter(pc.match_substring_regex(names, _SUMMARY)).to_pylist()
        kept = np.ones(len(ids), bool)
        for name in suspects:
            if re.fullmatch(rf"(?i)({_WORDS}):?", name.strip()) or name.strip()[:-6] in seen:
                rows = pc.equal(ids, name).fill_null(False).to_numpy(zero_copy_only=False)
                aside[name].append(batch.take(np.flatnonzero(rows)))
                kept &= ~rows
        if kept.any():
            yield batch if kept.all() else batch.take(np.flatnonzero(kept))
    dropped = []
    for name, rows_aside in aside.items():
        count = sum(len(one.places) for one in rows_aside)
        if count == 1 or re.fullmatch(r"sub-?total:?", name.strip().lower()):
            dropped.append(repr(name.strip()))
        else:
            yield from rows_aside
    if dropped:
        shown = ", ".join(dropped[:5]) + ", ..." * (len(dropped) > 5)
        notices.append(f"left out as a row of totals, which is no query: {shown}")
