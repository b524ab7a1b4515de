"""The one reader of tables, which data sets, click logs and weights all go through.

A caller says what it wants, and takes each role's column in the form that it needs:

    reader = TableReader()
    for table in open_tables(source, expected=["click"]):
        for rows in reader.read(table, Wanted(roles=(DOCUMENT, CLICK))):
            documents, codes = rows.columns["document"].ids("document")
            clicks = rows.columns["click"].numbers("A click must be 0 or 1")
            features = rows.features(np.float32)
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ol2r_env.tables.cells import Column, NumberParser, is_text
from ol2r_env.tables.delimited import DelimitedTable
from ol2r_env.tables.detection import Header, plain_name
from ol2r_env.tables.features import features_of, is_map, keys_of_map, width_of
from ol2r_env.tables.json_lines import JsonTable
from ol2r_env.tables.roles import Found, Wanted
from ol2r_env.tables.table import Batch, Partition, Table
from ol2r_env.tables.typed import ColumnarTable
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.errors import DataError, NotNumbersError, listed, option
from ol2r_env.toolkit.jit import Array

_VALUES_AT_ONCE = 2**22
_TOTAL_WORDS = (
    r"(grand |sub-?)?totals?|sum|summe|gesamt(ergebnis|summe)?|total général|totale|totaal|итого"
    r"|合计|合計|all|overall|average|avg|mean"
)
_MAY_BE_TOTAL = rf"(?i)^\s*(({_TOTAL_WORDS}):?|.+ total)\s*$"


class Rows(NamedTuple):
    """Consecutive rows of a table: the column of each role, and the values of each feature."""

    columns: dict[str, Column]
    feature_values: list[Array]

    def features(self, dtype: type = np.float64) -> Array:
        """Return a matrix with a column for each feature, and NaN for a missing value."""
        with np.errstate(over="ignore"):
            return np.array(self.feature_values, dtype).T


class TableReader:
    """Reads the tables of one source in turn, and gives the features of all in one order.

    Attributes:
        roles: The name of each role's column in the first table.
        feature_names: The features, once some rows are read. A column of lists or of records
            gives several.
        left_out: The columns that have no role and are not features, in any of the tables.
        notices: What the user should be warned of.
        not_numbers: The columns that were to be features but hold no numbers, with their errors.

    Args:
        needs_features: Refuse such columns. Otherwise the rows from then on come without features.
    """

    def __init__(self, needs_features: bool = True) -> None:
        self._needs_features = needs_features
        self.not_numbers: dict[str, NotNumbersError] = {}
        self.roles: dict[str, str] = {}
        self.feature_names: list[str] = []
        self.left_out: list[str] = []
        self.notices: list[str] = []
        self._first_source: object = None  # The table that gave the first rows.

    def find(self, table: Table, wanted: Wanted) -> Found:
        """Return the columns that `read` would take, without reading any rows."""
        try:
            return wanted.find(table.names, table.index)
        except DataError as error:
            raise table.error(None, str(error)) from None

    def read(self, table: Table, wanted: Wanted, found: Found | None = None) -> Iterator[Rows]:
        """Yield all rows of `table`. A caller that has called `find` passes on its result."""
        found = found or self.find(table, wanted)
        used = {*found.roles.values(), *found.features}
        self._note_columns(table, found, used)
        totals_column = found.roles.get(wanted.totals_in or "")
        if totals_column is not None and table.delimiter:
            used.add(0)  # A spreadsheet writes "Total" in the first column, whatever that holds.
        columns = sorted(used)
        numeric = {found.roles.get(role.name) for role in wanted.roles if role.numeric}
        batches = table.batches(columns, used & {*numeric, *found.features})
        if totals_column is not None:
            batches = _without_totals(batches, columns.index(totals_column), self.notices)

        parser = NumberParser(table)
        advice = wanted.advice(table.names)
        keys = {i: keys_of_map(table, i) for i in found.features if is_map(table.type_of(i))}
        for whole in batches:
            by_column = dict(zip(columns, whole.cells.columns, strict=True))
            width = sum(
                len(keys[i]) if i in keys else width_of(by_column[i]) for i in found.features
            )
            limits.check_width(table.source, width)
            step = _VALUES_AT_ONCE // max(1, width)
            for start in range(0, len(whole.places), step):
                places = whole.places[start : start + step]
                cells = {
                    i: Column(table, table.names[i], values.slice(start, step), places, parser)
                    for i, values in by_column.items()
                }
                features = [(cells[i], keys.get(i)) for i in found.features]
                by_role = {role: cells[i] for role, i in found.roles.items()}
                yield Rows(by_role, self._features(table, features, advice))
        parser.finish()

    def features_error(self) -> DataError:
        """Return the error that names all the columns of `not_numbers`."""
        first = next(iter(self.not_numbers.values()))
        if len(self.not_numbers) == 1:
            return first
        return DataError(
            f"{first}. The columns that hold no numbers are {listed(list(self.not_numbers))}; "
            f"leave them out with --ignore {','.join(self.not_numbers)}"
        )

    def _features(
        self, table: Table, columns: list[tuple[Column, list | None]], advice: str
    ) -> list[Array]:
        """Return the values of each feature. A column of maps is paired with its keys."""
        features: list[tuple[str, Array]] = []
        for column, keys in columns:
            if column.name not in self.not_numbers:
                try:
                    features += features_of(column, keys, advice)
                except NotNumbersError as error:
                    self.not_numbers[column.name] = error
        if not self.not_numbers:
            return self._in_first_order(table, features)
        if self._needs_features:
            raise self.features_error()
        return []

    def _note_columns(self, table: Table, found: Found, used: set[int]) -> None:
        if not self.roles:
            self.roles = {role: table.names[i] for role, i in found.roles.items()}
        used = used - {found.roles[role] for role in found.also}
        unused = [name for i, name in enumerate(table.names) if i not in used]
        self.left_out = list(dict.fromkeys([*self.left_out, *unused]))
        limits.check_width(table.source, len(found.features))
        _refuse_repeats(table, [table.names[i] for i in found.features])

    def _in_first_order(self, table: Table, features: list[tuple[str, Array]]) -> list[Array]:
        """Put features in the order of the first table, which may spell them differently."""
        names = [name for name, _ in features]
        if self._first_source is None:
            self._first_source, self.feature_names = table.source, names
        by_name = dict(features)
        if len(by_name) < len(names):
            _refuse_repeats(table, names)
        if by_name.keys() == set(self.feature_names):
            return [by_name[name] for name in self.feature_names]
        plain_names = [plain_name(name) for name in self.feature_names]
        by_plain_name = {plain_name(name): values for name, values in features}
        if sorted(plain_names) == sorted(by_plain_name) and len(by_plain_name) == len(features):
            return [by_plain_name[name] for name in plain_names]
        odd = listed(sorted(by_name.keys() ^ set(self.feature_names)), 12)
        raise table.error(
            None,
            f"its columns differ from those of {self._first_source}: only one has {odd}. "
            f"Choose columns with {option('features')} or {option('ignore')}",
        )


def open_table(path: Path, kind: str | Header, partition: dict[str, str | None]) -> Table:
    """Open one file whose kind is known, with the columns that its folders' names add."""
    table: Table
    if isinstance(kind, Header):
        table = DelimitedTable(path, kind)
    elif kind == "json lines":
        table = JsonTable(path)
    else:
        table = ColumnarTable(path, kind)
    added = {name: value for name, value in partition.items() if name not in table.names}
    return Partition(table, added) if added else table


def _refuse_repeats(table: Table, features: Sequence[str]) -> None:
    for name, count in Counter(features).items():
        if count > 1:
            raise table.error(None, f"the feature column {name!r} is repeated")


def _without_totals(batches: Iterable[Batch], column: int, notices: list[str]) -> Iterator[Batch]:
    """Drop the rows of totals and subtotals that spreadsheets add, by their word in `column`.

    A word such as Total marks one only if no other row has it. A query of that name with several
    documents is kept, and comes last.
    """
    aside: dict[str, list[Batch]] = defaultdict(list)
    seen: set[str] = set()
    for batch in batches:
        ids = _or_first_cell(batch.cells.column(column), batch.cells.column(0))
        if not is_text(ids):
            yield batch
            continue
        names = ids.unique().drop_null()
        seen.update(names.to_pylist())
        kept = np.ones(len(ids), bool)
        for name in names.filter(pc.match_substring_regex(names, _MAY_BE_TOTAL)).to_pylist():
            is_total = re.fullmatch(rf"(?i)({_TOTAL_WORDS}):?", name.strip())
            is_total_of_query = name.strip()[: -len(" total")] in seen
            if is_total or is_total_of_query:
                rows = pc.equal(ids, name).fill_null(False).to_numpy(zero_copy_only=False)
                aside[name].append(batch.take(np.flatnonzero(rows)))
                kept &= ~rows
        if kept.all():
            yield batch
        elif kept.any():
            yield batch.take(np.flatnonzero(kept))
    dropped = []
    for name, batches_aside in aside.items():
        count = sum(len(one.places) for one in batches_aside)
        if count == 1 or re.fullmatch(r"sub-?total:?", name.strip().lower()):
            dropped.append(repr(name.strip()))
        else:
            yield from batches_aside
    if len(dropped) > 5:
        dropped[5:] = ["..."]
    if dropped:
        notices.append(f"left out as a row of totals, which is no query: {', '.join(dropped)}")


def _or_first_cell(ids: pa.Array, first: pa.Array) -> pa.Array:
    """Fill each empty id with the text in its row's first column."""
    if is_text(first) and (ids.null_count or is_text(ids)):
        text = ids.cast(first.type).fill_null("")
        return pc.if_else(pc.equal(text, ""), first, text)
    return ids
