"""The cells of a log's columns as ids, clicks, ranks and counts. -1 stands for an empty cell."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from ol2r_env.data.queries import appearance_of, whole_number
from ol2r_env.logs.stored import MAX_RANK
from ol2r_env.tables.detection import plain_name
from ol2r_env.toolkit.errors import NotNumbersError
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.limits import MISSING

if TYPE_CHECKING:  # The readers of tables import pyarrow, so they are imported on first use.
    from ol2r_env.tables.cells import Column

EMPTY = -1
#: Names of a column that has a time where there was a click.
CLICK_TIMES = ("clickedat", "clicktime", "clicktimestamp", "clickts", "clickdate", "clickdatetime")
_MAX_COUNT = 10**15
_ALLOWED = {
    "click": "0 or 1, a word such as yes or no, a number of clicks, or the click's time",
    "rank": f"a whole number from 0 or 1 to {MAX_RANK:,}",
    "count": "a whole number of showings",
}
_WORDS = dict.fromkeys(("yes", "y", "true", "t", "x", "click", "clicked"), 1.0)
_WORDS |= dict.fromkeys(("no", "n", "false", "f", "impression", "view", "shown"), 0.0)
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b.*|.*\d:\d\d.*")
_EARLIEST_TIME = 10**8  # In seconds since 1970.
_WITH_ZERO_DECIMALS = re.compile(r"(-?\d+)\.0+")


class Ids:
    """Numbers the ids of one role from 0.

    3, 3.0 and '3' get the same code, and so do ids that differ only in invisible characters or in
    their kinds of space.
    """

    def __init__(self, role: str) -> None:
        self._role = role
        self._codes: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._codes)

    def names(self, codes: Array) -> Array:
        return np.array(list(self._codes), object)[codes]

    def quoted(self, code: int) -> str:
        """Return one id as a message shows it."""
        return repr(list(self._codes)[code])

    def code_of(self, name: str) -> int:
        return self._codes.setdefault(name, len(self._codes))

    def encode(self, column: Column) -> Array:
        """Return the code of each row's id. A missing policy or team is one like any other."""
        names, rows = column.ids(self._role)
        if not all(map(str.isdecimal, names)):
            names = [self._usual_spelling(name) for name in names]
        known = self._codes
        codes = [
            known.setdefault(name, len(known))
            if name or self._role in ("policy", "team")
            else EMPTY
            for name in names
        ]
        return np.array(codes, np.int32)[rows]

    def encode_integers(self, ids: Array) -> Array:
        """Return the codes of ids that come from no table."""
        import pyarrow as pa

        from ol2r_env.tables.cells import distinct

        values, rows = distinct(pa.array(ids))
        return np.array([self.code_of(str(value)) for value in values], np.int32)[rows]

    def _usual_spelling(self, name: str) -> str:
        if not (name.isascii() and name.isprintable()):
            name = appearance_of(name).strip()
        # "null" or "none" may be what somebody searched for.
        if name == "<NA>" or (self._role != "query" and name.lower() in MISSING):
            return ""
        if "+" in name:
            return whole_number(name) or name
        whole = _WITH_ZERO_DECIMALS.fullmatch(name)
        return whole[1] if whole else name


def missing(role: str) -> str:
    """Return the cause of the error about an empty cell."""
    if role in _ALLOWED:
        return f"the {role} is missing, but must be {_ALLOWED[role]}"
    return f"the {role} id is missing"


def whole_numbers(role: str, column: Column) -> Array:
    """Return a column of clicks, ranks, counts or pages, in a small type that holds them.

    Labels are returned as they are written, with NaN for an empty cell.
    """
    if role in ("label", "labels"):
        return column.numbers("A label must be a whole number")
    if role == "page":  # A column of this name may as well hold a page's address.
        with suppress(NotNumbersError):
            values = column.numbers("")
            return np.where(_is_whole(values, MAX_RANK), values, EMPTY).astype(np.int16)
        return np.full(len(column.places), EMPTY, np.int16)
    advice = f"The {role} must be {_ALLOWED[role]}"
    values = _clicks(column, advice) if role == "click" else column.numbers(advice)
    empty = np.isnan(values)
    allowed = empty | _is_whole(values, MAX_RANK if role == "rank" else _MAX_COUNT)
    if not allowed.all():
        row = int(allowed.argmin())
        raise column.error(row, f"the {role} is {values[row]:g}, but must be {_ALLOWED[role]}")
    values = np.where(empty, EMPTY, values)
    return values.astype(np.int16 if values.max() <= MAX_RANK else np.int64)


def _is_whole(values: Array, highest: int) -> Array:
    return (values >= 0) & (values <= highest) & (values == values.round())


def _clicks(column: Column, advice: str) -> Array:
    """Return the number of clicks in each cell, where a word for yes or a time counts as one."""
    import pyarrow as pa

    if pa.types.is_temporal(column.cells.type):
        return np.where(column.cells.is_valid().to_numpy(zero_copy_only=False), 1.0, np.nan)
    try:
        values = column.numbers(advice)
    except NotNumbersError:
        cells, codes = column.values("click")
        values = np.array([_click_in(cell) for cell in cells])[codes]
        if np.isinf(values).any():
            row = int(np.isinf(values).argmax())
            cell = repr(cells[codes[row]])[:40]
            raise column.error(
                row, f"{cell} in column {column.name!r} is no click. {advice}"
            ) from None
    name = plain_name(column.name)
    if name in CLICK_TIMES:
        return np.where(values > 0, 1, values)
    if "clicks" in name or "count" in name:
        return values
    return np.where(values >= _EARLIEST_TIME, 1, values)


def _click_in(cell: Any) -> float:
    """Return what a cell of text says: NaN if it is empty, and infinity if it is no click."""
    text = str(cell).strip().lower()
    if text in (*MISSING, "nat"):
        return np.nan
    if text.isdecimal():
        return float(text)
    return 1.0 if _DATE_OR_TIME.fullmatch(text) else _WORDS.get(text, np.inf)
