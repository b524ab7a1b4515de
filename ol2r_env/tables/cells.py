"""The cells of a table's column as ids, as labels or as numbers."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ol2r_env.tables.table import Table
from ol2r_env.toolkit.errors import DataError, NotNumbersError
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.limits import (
    LARGEST_PRINTED,
    MAX_CELL_BYTES,
    MISSING,
    SENTINEL,
    id_text,
    out_of_range,
)

_TRUTH = {"true": 1.0, "false": 0.0}
_WITH_EXPONENT = re.compile(r"-?(?P<digits>\d([.,]\d+)?)(?P<e>[eE])\+(?P<exponent>\d\d)")
_NUMERIC_TYPES = (
    pa.types.is_integer,
    pa.types.is_floating,
    pa.types.is_boolean,
    pa.types.is_decimal,
    pa.types.is_null,
)


def is_text(cells: pa.Array) -> bool:
    return pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)


def distinct(cells: pa.Array) -> tuple[list, Array]:
    """Return the values in the order of their first rows, and each row's index into them."""
    if pa.types.is_null(cells.type):
        return [None], np.zeros(len(cells), int)
    encoded = pc.dictionary_encode(cells, null_encoding="encode")
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


@dataclass
class Column:
    """One column's cells in a batch of rows. `places` says where each row is in `table`."""

    table: Table
    name: str
    cells: pa.Array
    places: Array
    parser: "NumberParser"

    def error(self, row: int, cause: str) -> DataError:
        return self.table.error(self.places[row], cause)

    def not_numbers(self, row: int | None, cause: str) -> NotNumbersError:
        """Return the error for a cell that is no number, or with None for the whole column."""
        place = None if row is None else self.places[row]
        return NotNumbersError(*self.table.error(place, cause).args)

    def values(self, role: str) -> tuple[list, Array]:
        """Return the distinct values as Python objects, and each row's index into them."""
        if pa.types.is_nested(self.cells.type):
            raise self.table.error(
                None,
                f"the {role} column holds {self.cells.type}; "
                "the table needs a row for each document",
            )
        return distinct(self.cells)

    def ids(self, role: str) -> tuple[list[str], Array]:
        """Return what `values` does, but as text. A missing id is the empty text."""
        values, codes = self.values(role)
        if pa.types.is_integer(self.cells.type) and not self.cells.null_count:
            return list(map(str, values)), codes
        if pa.types.is_floating(self.cells.type):
            largest_exact = 2**24 if pa.types.is_float32(self.cells.type) else 2**53
            for code, value in enumerate(values):
                if value is not None and abs(value) > largest_exact:
                    raise self.error(
                        int((codes == code).argmax()),
                        f"the {role} id {id_text(value)} is a float that has lost digits; "
                        "store ids as text",
                    )
        names = [id_text(value).strip() for value in values]
        self._check_ids(role, names, codes)
        return names, codes

    def _check_ids(self, role: str, names: list[str], codes: Array) -> None:
        """Refuse an id that is too long, or that a spreadsheet has rounded."""
        if max(map(len, names), default=0) * 4 > MAX_CELL_BYTES:
            for code, name in enumerate(names):
                if len(name.encode()) > MAX_CELL_BYTES:
                    cause = f"the {role} id is past the limit of {MAX_CELL_BYTES} bytes"
                    raise self.error(int((codes == code).argmax()), cause)
        rounded = [code for code, name in enumerate(names) if "+" in name and _lost_digits(name)]
        if not rounded:
            return
        # Among queries that are words, such a number is what somebody searched for.
        if role != "query" or 2 * sum(name[:1].isdigit() for name in names) > len(names):
            raise self.error(
                int((codes == rounded[0]).argmax()),
                f"the {role} id {names[rounded[0]]} has lost digits, as a spreadsheet rounds long "
                "numbers; export the table again, with ids as text",
            )

    def numbers(self, advice: str) -> Array:
        """Return float64 values, with NaN where one is missing, and 1 and 0 for true and false.

        `advice` ends the message of the `NotNumbersError` if a cell is no number.
        """
        cells = self.cells
        if is_text(cells):
            values = self.parser.parse(cells, self.places)
        elif any(has_type(cells.type) for has_type in _NUMERIC_TYPES):
            if pa.types.is_decimal(cells.type):  # Arrow's own cast is off in the last digit.
                cells = cells.cast(pa.string())
            values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        else:
            cause = f"the column {self.name!r} holds {cells.type}, not numbers"
            raise self.not_numbers(None, f"{cause}. {advice}")
        if np.fmax.reduce(np.abs(values), initial=0) > 1e38:  # Far quicker than the exact test.
            bad = out_of_range(values)
            if bad.any():
                row = int(bad.argmax())
                cell = str(cells[row].as_py()).strip()[:40]
                cause = f"{cell!r} in column {self.name!r} is not a finite number in float32"
                raise self.not_numbers(row, f"{cause}. {advice}")
        return values


def _lost_digits(name: str) -> bool:
    """Return whether an id is a rounded number such as 4.00638E+12. R's 1e+05 is exact."""
    number = _WITH_EXPONENT.fullmatch(name)
    if number is None:
        return False
    digits, exponent = sum(map(str.isdigit, number["digits"])), int(number["exponent"])
    is_from_spreadsheet = number["e"] == "E" and exponent >= 11
    return digits <= exponent and (digits >= 5 or is_from_spreadsheet)


class NumberParser:
    """Parses the text cells of one table, which must all use the same decimal mark."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._first_decimal: str | None = None  # The first number that had a decimal mark.
        # 1,234 could have a thousands separator, until a number such as 0,5 rules that out.
        self._commas_are_decimal = table.delimiter == ";"
        self._first_ambiguous: tuple[int, str] | None = None

    def parse(self, cells: pa.Array, places: Array) -> Array:
        """Return the values, with NaN for a missing one and infinity for text that is no number."""
        values = self._parse_all_at_once(cells)
        if values is not None:
            return values
        texts, codes = distinct(cells)
        first_places = places[np.unique(codes, return_index=True)[1]].tolist()
        numbers = np.full(len(texts), np.inf)
        for code, (text, place) in enumerate(zip(texts, first_places, strict=True)):
            try:
                numbers[code] = self._parse_one(text or "", place)
            except DataError:
                raise
            except ValueError:
                break  # The caller refuses this cell, so the later ones do not matter.
        return numbers[codes]

    def finish(self) -> None:
        """Refuse the table if no row has shown whether its commas are decimal marks."""
        if self._first_ambiguous and not self._commas_are_decimal:
            place, cell = self._first_ambiguous
            cause = f"{cell!r} is ambiguous; write numbers without thousands separators"
            raise self._table.error(place, cause)

    def _parse_all_at_once(self, cells: pa.Array) -> Array | None:
        """Let Arrow parse finite numbers with decimal points. Return None for anything else."""
        if self._first_decimal and "," in self._first_decimal:
            return None
        try:
            numbers = cells.cast(pa.float64())
        except pa.ArrowInvalid:
            cells = pc.utf8_trim_whitespace(cells)
            missing = pc.is_in(pc.utf8_lower(cells), pa.array(MISSING, cells.type))
            try:
                numbers = pc.if_else(missing, None, cells).cast(pa.float64())
            except pa.ArrowInvalid:
                return None
        if not self._first_decimal:
            with_point = cells.filter(pc.match_substring(cells, "."))
            if len(with_point):
                self._first_decimal = with_point[0].as_py()
        values = numbers.to_numpy(zero_copy_only=False)
        return None if np.isinf(values).any() else values

    def _parse_one(self, cell: str, place: int) -> float:
        cell = cell.strip().replace("\N{MINUS SIGN}", "-")
        if cell.lower() in MISSING:
            return math.nan
        if cell.lower() in _TRUTH:
            return _TRUTH[cell.lower()]
        text = cell.replace(",", ".")
        value = float(text.replace("_", "?"))  # Python would read 1_000 as a number.
        if math.isinf(value) and _is_largest_double(text):
            value = math.copysign(SENTINEL, value)
        if "." in text:
            self._note_decimal_mark(cell, place)
        return value

    def _note_decimal_mark(self, cell: str, place: int) -> None:
        first = self._first_decimal = self._first_decimal or cell
        if ("," in cell) != ("," in first):
            raise self._table.error(
                place,
                f"{cell!r} mixes commas and points with {first!r}; "
                "use one decimal mark and no thousands separators",
            )
        if "," not in cell:
            return
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell):
            self._first_ambiguous = self._first_ambiguous or (place, cell)
        else:
            self._commas_are_decimal = True


def numbers_in(texts: Array, table: Table) -> Array | None:
    """Return a whole column of text as integers or floats, or None if that would lose anything.

    Ids such as 007, and those with more digits than a float holds, therefore stay text.
    """
    cells, parser = pa.array(texts, pa.large_string()), NumberParser(table)
    if pc.any(pc.match_substring_regex(cells, r"^(0\d|-?\d{16,}$)")).as_py():
        return None
    try:
        numbers = parser.parse(cells, np.zeros(len(cells), int))
        parser.finish()
    except DataError:
        return None
    if np.isinf(numbers).any() or np.isnan(numbers).all():
        return None
    is_whole = (numbers == numbers.round()) & (np.abs(numbers) < 2**53)
    return numbers.astype(np.int64) if is_whole.all() else numbers


def _is_largest_double(text: str) -> bool:
    """Return whether a number that reads as infinity is only the largest double, rounded up."""
    if len(text) >= 30 or not re.search(r"e\+?308$", text.lower()):
        return False
    return abs(Decimal(text)) <= Decimal(LARGEST_PRINTED)
