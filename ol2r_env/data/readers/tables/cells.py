"""The cells of a table as numbers."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ol2r_env.data.errors import DataError
from ol2r_env.data.limits import LARGEST_PRINTED, MISSING, SENTINEL, out_of_range
from ol2r_env.data.readers.tables.roles import HOW_TO_NAME
from ol2r_env.data.readers.tables.table import Table, plain
from ol2r_env.data.reading import listed
from ol2r_env.toolkit.jit import Array

_TRUTH = {"true": 1.0, "false": 0.0}
_NUMERIC = ("integer", "floating", "boolean", "decimal", "null")


def is_text(column: pa.Array) -> bool:
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def distinct(column: pa.Array) -> tuple[list, Array]:
    """The column's values in the order of their first rows, and each row's index into them."""
    if pa.types.is_null(column.type):
        return [None], np.zeros(len(column), int)
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def has_lost_digits(value: object, column: pa.Array) -> bool:
    """Whether an id from `column` is a float too large to tell from its neighbours."""
    exact = 2**24 if pa.types.is_float32(column.type) else 2**53
    return isinstance(value, float) and abs(value) > exact


class Numbers:
    """Reads the columns of one table, which has one decimal mark. Call `finish` after the last."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._marked: str | None = None  # The first number that had a decimal mark.
        # 1,234 could have a thousands separator, until a number such as 0,5 rules that out.
        self._commas_are_decimal = table.delimiter == ";"
        self._doubtful: tuple[int, str] | None = None

    def read(self, name: str, column: pa.Array, places: Array) -> Array:
        """Float64 values, with NaN where one is missing and 1 and 0 for true and false."""
        if is_text(column):
            values = self._plain_text(column)
            if values is None:
                cells, codes = distinct(column)
                lines = places[np.unique(codes, return_index=True)[1]].tolist()
                numbers = [self._number(name, *pair) for pair in zip(cells, lines, strict=True)]
                values = np.array(numbers)[codes]
        elif any(getattr(pa.types, f"is_{kind}")(column.type) for kind in _NUMERIC):
            if pa.types.is_decimal(column.type):  # Arrow's own cast is off in the last digit.
                column = column.cast(pa.string())
            values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        else:
            raise self._refusal(None, f"the column {name!r} holds {column.type}, not numbers")
        if np.fmax.reduce(np.abs(values), initial=0) > 1e38 and (bad := out_of_range(values)).any():
            row = int(bad.argmax())
            raise self._not_finite(name, str(column[row].as_py()), places[row])
        return values

    def spread(self, name: str, column: pa.Array, places: Array) -> Iterator[tuple[str, Array]]:
        """Like `read`, but a column of lists or of records gives several, each with its name."""
        if isinstance(column, pa.StructArray):
            for field, inner in zip(column.type, column.flatten(), strict=True):
                yield from self.spread(f"{name}.{field.name}", plain(inner), places)
        elif isinstance(column, pa.ListArray | pa.LargeListArray | pa.FixedSizeListArray):
            sizes = pc.list_value_length(column).fill_null(0).to_numpy()
            if (odd := (sizes != sizes[0]) | (sizes == 0)).any():
                cause = f"the lists in column {name!r} are empty or differ in length"
                raise self._refusal(places[odd.argmax()], cause)
            values = self.read(name, plain(column.flatten()), np.repeat(places, sizes))
            for j, one in enumerate(values.reshape(len(column), -1).T):
                yield f"{name}[{j}]", one
        else:
            yield name, self.read(name, column, places)

    def finish(self) -> None:
        if self._doubtful and not self._commas_are_decimal:
            line, cell = self._doubtful
            cause = f"{cell!r} is ambiguous; write numbers without thousands separators"
            raise self._table.error(line, cause)

    def _plain_text(self, column: pa.Array) -> Array | None:
        """The common case, which needs no look at each cell."""
        if self._marked and "," in self._marked:
            return None
        with suppress(pa.ArrowInvalid):
            try:
                numbers = column.cast(pa.float64())
            except pa.ArrowInvalid:
                column = pc.utf8_trim_whitespace(column)
                missing = pc.is_in(pc.utf8_lower(column), pa.array(MISSING, column.type))
                numbers = pc.if_else(missing, None, column).cast(pa.float64())
            values = numbers.to_numpy(zero_copy_only=False)
            if not self._marked and len(points := column.filter(pc.match_substring(column, "."))):
                self._marked = points[0].as_py()
            return None if np.isinf(values).any() else values
        return None

    def _number(self, name: str, cell: str | None, place: int) -> float:
        cell = (cell or "").strip().replace("\N{MINUS SIGN}", "-")
        if cell.lower() in MISSING:
            return math.nan
        if cell.lower() in _TRUTH:
            return _TRUTH[cell.lower()]
        text = cell.replace(",", ".")
        try:
            value = float(text.replace("_", "?"))
        except ValueError:
            raise self._not_finite(name, cell, place) from None
        if math.isinf(value) and len(text) < 30 and re.search(r"e\+?308$", text.lower()):
            largest = abs(Decimal(text)) <= Decimal(LARGEST_PRINTED)
            value = math.copysign(SENTINEL, value) if largest else value
        if "." in text:
            self._note_mark(cell, place)
        return value

    def _note_mark(self, cell: str, place: int) -> None:
        self._marked = self._marked or cell
        if ("," in cell) != ("," in self._marked):
            raise self._table.error(
                place,
                f"{cell!r} mixes commas and points with {self._marked!r}; "
                "use one decimal mark and no thousands separators",
            )
        if "," in cell and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell):
            self._doubtful = self._doubtful or (place, cell)
        elif "," in cell:
            self._commas_are_decimal = True

    def _not_finite(self, name: str, cell: str, place: int) -> DataError:
        cause = f"{cell[:40]!r} in column {name!r} is not a finite number in float32"
        return self._refusal(
            place, f"{cause}. Write NULL for a missing value, or ignore the column"
        )

    def _refusal(self, place: int | None, cause: str) -> DataError:
        columns = listed(self._table.names)
        return self._table.error(place, f"{cause}. The columns are {columns}. {HOW_TO_NAME}")
