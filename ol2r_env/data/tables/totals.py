"""The rows of totals that spreadsheets add to a table."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow.compute as pc

from ol2r_env.data.tables.numbers import is_text
from ol2r_env.data.tables.table import Batch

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
