"""Choosing the reader of each file of a data set, and the features that it ends up with."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ol2r_env.data.columns import Columns
from ol2r_env.data.errors import DataError
from ol2r_env.data.formats.block import Block
from ol2r_env.data.formats.kinds import table_kind
from ol2r_env.data.formats.shards import partition_of
from ol2r_env.data.formats.sidecars import WEIGHTS, find_sidecar, read_sizes
from ol2r_env.data.formats.svmlight import ids_in_comments, read_svmlight
from ol2r_env.data.reading import Reading, option
from ol2r_env.data.tables.roles import expected_names, matching
from ol2r_env.toolkit.jit import Array

if TYPE_CHECKING:
    from ol2r_env.data.tables.ranking import RankingTables


class Readers:
    """All files of a data set are tables, or none is. pyarrow is imported only for tables."""

    def __init__(self, reading: Reading, keep_ids: bool = False) -> None:
        self._reading, self._keep_ids = reading, keep_ids
        self.notices: list[str] = []
        self._tables: RankingTables | None = None
        self._letor: Path | None = None

    def of_files(self, whole: Path, files: tuple[Path, ...]) -> Iterator[Block]:
        """The rows of `whole`, which are in `files`."""
        has_sizes = find_sidecar(whole) is not None
        if weights := find_sidecar(whole, WEIGHTS):
            self.notices.append(
                f"the weights in {weights.name} are passed over: all rows count alike"
            )
        for file in files:
            if kind := table_kind(file, expected_names(self._reading)):
                from ol2r_env.data.tables.opening import open_table

                table = open_table(file, kind, partition_of(whole, file))
                yield from self._ranking_tables().blocks(table, has_sizes)
            else:
                for block in read_svmlight(file, self._reading, self.notices):
                    self._reading.refuse(("label", "query"), f"{file} has no named columns")
                    self._letor = file
                    yield block
            if self._tables and self._letor:
                raise DataError(
                    f"{self._letor}: its columns differ from the others': it is no table"
                )

    def of_frame(self, frame: Any) -> Iterator[Block]:
        from ol2r_env.data.tables.frames import FrameTable

        return self._ranking_tables().blocks(FrameTable(frame), has_sizes=False)

    def queries(self, path: Path, rows: int) -> tuple[list[str], Array]:
        """The queries of a file whose rows have no query id."""
        if sidecar := find_sidecar(path):
            return read_sizes(sidecar, path, rows)
        if path.is_file() and (named := ids_in_comments(path)):
            self.notices.append(f"the comments in {path.name} are taken as its query ids")
            return named
        raise DataError(
            f"{path}: its rows have no qid, and there is no {path.name}.query "
            "beside it with the size of each query"
        )

    def features(self, lowest: int, highest: int) -> tuple[Array, tuple[str, ...], Columns | None]:
        """Of the feature ids from `lowest` to `highest`, those to keep, and their names."""
        if self._tables:
            kept, columns = self._tables.finish()
            return kept, columns.features, columns
        names = [str(number) for number in range(lowest, highest + 1)]
        if not names:
            raise DataError(f"{self._letor}: no row has a feature")
        chosen = self._matching(names, "features") if self._reading.features else range(len(names))
        ignored = set(self._matching(names, "ignore"))
        places = [j for j in dict.fromkeys(chosen) if j not in ignored]
        if not places:
            raise DataError(f"{self._letor}: {option('ignore')} leaves no feature")
        return np.array(places) + lowest, tuple(names[j] for j in places), None

    def _matching(self, names: list[str], role: str) -> Iterator[int]:
        for wanted in getattr(self._reading, role) or ():
            first, dash, last = wanted.partition("-")
            if dash and first in names and last in names and int(first) <= int(last):
                yield from range(names.index(first), names.index(last) + 1)
            elif not dash and (found := matching(names, wanted)):
                yield from found
            else:
                raise DataError(
                    f"{self._letor}: {option(role)} names {wanted!r}, but the features have the "
                    f"ids {names[0]} to {names[-1]}"
                )

    def _ranking_tables(self) -> RankingTables:
        from ol2r_env.data.tables.ranking import RankingTables

        self._tables = self._tables or RankingTables(self._reading, self._keep_ids, self.notices)
        return self._tables
