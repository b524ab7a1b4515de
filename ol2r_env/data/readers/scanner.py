"""The compiled scanner of LETOR/SVMlight rows: `label[:weight] [qid:ID] id:value ... [# text]`."""

import numpy as np

from ol2r_env.toolkit.jit import Array, kernel
from ol2r_env.toolkit.limits import (
    FLOAT32_OVERFLOW,
    LARGEST_PRINTED,
    MAX_FEATURE_ID,
    MAX_QUERY_ID_BYTES,
    MISSING,
    SENTINEL,
    SHEET_ERRORS,
)

OK, BAD_LABEL, BAD_QUERY, BAD_PAIR, BAD_VALUE, INFINITE, BIG_ID, REPEATED_ID = range(8)
# The columns of the table that `scan` fills, a row for each row of text.
WEIGHTED, ENTRIES_END, LINE, QUERY_START, QUERY_END, NEW_QUERY, ID_START, ID_END = range(8)
WIDTH = 8

_LF, _CR, _HASH, _COLON, _MINUS, _PLUS, _POINT, _ZERO, _NINE, _E = b"\n\r#:-+.09e"
_EQUALS = ord("=")
_QID, _COST, _BOM = (np.frombuffer(w, np.uint8) for w in (b"qid:", b"cost:", b"\xef\xbb\xbf"))
_DOCUMENT_KEYS = np.array(
    [list(key.ljust(8, b"\0")) for key in (b"docid", b"docno", b"doc_id")], np.uint8
)
_MISSING, _SHEET_ERRORS = (
    np.array([list(word.encode().ljust(8, b"\0")) for word in words], np.uint8)
    for words in (MISSING[1:], SHEET_ERRORS)
)
_LOWER = np.frombuffer(bytes(range(256)).lower(), np.uint8)
_BLANK = np.isin(np.arange(256), list(b" \t\x0b\x0c\x1a"))
_ENDS_ROW = np.isin(np.arange(256), list(b"\n\r#"))
_ENDS_TOKEN = _BLANK | _ENDS_ROW
_ENDS_ID = _BLANK | np.isin(np.arange(256), list(b"\n\r\0"))
_LETTER = np.isin(_LOWER, list(b"abcdefghijklmnopqrstuvwxyz_"))
_ASSIGNS = np.isin(np.arange(256), list(b"=:"))
_POWERS = 10.0 ** np.arange(301)
_LARGEST_OVER_1E20 = float(LARGEST_PRINTED.replace("308", "288"))


@kernel
def _at(text: Array, i: int) -> int:
    """Return `text[i]`, without Numba's test for a negative index."""
    return text[np.uint64(i)]


@kernel
def _starts_with(text: Array, i: int, word: Array) -> bool:
    k = 0
    while k < len(word) and _LOWER[_at(text, i + k)] == word[k]:
        k += 1
    return k == len(word)


@kernel
def _integer(text: Array, i: int) -> tuple[int, int]:
    """Return the whole number at `i`, capped far above every limit, and where it ends."""
    value = 0
    while _ZERO <= _at(text, i) <= _NINE:
        value = min(value * 10 + _at(text, i) - _ZERO, 10**9)
        i += 1
    return value, i


@kernel
def _number(text: Array, i: int) -> tuple[float, int]:
    """Return the decimal number at `i`, or NaN if there is none, and where it ends."""
    negative = _at(text, i) == _MINUS
    i += negative or _at(text, i) == _PLUS
    start, mantissa, exponent = i, 0, 0
    while _ZERO <= _at(text, i) <= _NINE:
        if mantissa < 10**17:
            mantissa = mantissa * 10 + _at(text, i) - _ZERO
        else:
            exponent += 1
        i += 1
    if _at(text, i) == _POINT:
        i, start = i + 1, start + 1
        while _ZERO <= _at(text, i) <= _NINE:
            if mantissa < 10**17:
                mantissa, exponent = mantissa * 10 + _at(text, i) - _ZERO, exponent - 1
            i += 1
    valid = i > start
    if valid and _ENDS_TOKEN[_at(text, i)] and -18 < exponent <= 0:  # The usual case.
        value = mantissa / _POWERS[np.uint64(-exponent)]
        return -value if negative else value, i
    if _LOWER[_at(text, i)] == _E:
        down = _at(text, i + 1) == _MINUS
        start = i + 1 + (down or _at(text, i + 1) == _PLUS)
        power, i = _integer(text, start)
        exponent += -power if down else power
        valid &= i > start
    if not valid:
        return np.nan, i
    power_of_ten = _POWERS[min(abs(exponent), 300)]
    value = mantissa / power_of_ten if exponent < 0 else mantissa * power_of_ten
    if exponent > 280:
        value = mantissa * _POWERS[min(exponent - 20, 300)]
        value = min(value * 1e20, 1e308) if value <= _LARGEST_OVER_1E20 else np.inf
    return -value if negative else value, i


@kernel
def _end_of_word(text: Array, i: int, words: Array) -> int:
    """Return where the token at `i` ends, or -1 if it is none of `words`."""
    for word in range(len(words)):
        k = 0
        while words[word, k] and _LOWER[_at(text, i + k)] == words[word, k]:
            k += 1
        if not words[word, k] and _ENDS_TOKEN[_at(text, i + k)]:
            return i + k
    return -1


@kernel
def _skip_blanks(text: Array, i: int) -> int:
    while _BLANK[_at(text, i)]:
        i += 1
    return i


@kernel
def _pairs(
    text: Array, i: int, row: int, entries: int, columns: Array, values: Array, seen_in: Array
) -> tuple[int, int, int]:
    """Read a row's features, and return a status, the position reached and the entries so far."""
    while True:
        start = _skip_blanks(text, i)
        if _ENDS_ROW[_at(text, start)]:
            return OK, start, entries
        column, colon = _integer(text, start)
        if colon == start or _at(text, colon) != _COLON:
            return BAD_PAIR, start, entries
        if column > MAX_FEATURE_ID:
            return BIG_ID, start, entries
        if seen_in[np.uint64(column)] == row:
            return REPEATED_ID, start, entries
        value, i = _number(text, colon + 1)
        if not (abs(value) < FLOAT32_OVERFLOW and _ENDS_TOKEN[_at(text, i)]):
            if np.isnan(value) or not _ENDS_TOKEN[_at(text, i)]:
                value, i = np.nan, _end_of_word(text, colon + 1, _MISSING)
                if i < 0:
                    return BAD_VALUE, start, entries
            elif not SENTINEL <= abs(value) < np.inf:
                return INFINITE, start, entries
        at = np.uint64(entries)
        seen_in[np.uint64(column)], columns[at], values[at] = row, column, value
        entries += 1


@kernel
def _word(text: Array, i: int) -> tuple[int, int]:
    """Return the start and the end of the next word of a comment."""
    start = end = _skip_blanks(text, i)
    while not _ENDS_ID[_at(text, end)]:
        end += 1
    return start, end


@kernel
def _document_id(text: Array, i: int) -> tuple[int, int]:
    """Return the start and the end of the document's id in the comment at `i`.

    The id follows a key, as in `docid = D7`. Otherwise it is the first word, unless that is a key.
    If there is no id, the start equals the end.
    """
    first, first_end = start, end = _word(text, i)
    while start < end:
        for key in range(len(_DOCUMENT_KEYS)):
            k = 0
            while _DOCUMENT_KEYS[key, k] and _LOWER[_at(text, start + k)] == _DOCUMENT_KEYS[key, k]:
                k += 1
            sign = _skip_blanks(text, start + k)
            if not _DOCUMENT_KEYS[key, k] and _ASSIGNS[_at(text, sign)]:
                return _word(text, sign + 1)
        start, end = _word(text, end)
    is_key = _ASSIGNS[_at(text, _skip_blanks(text, first_end))] or _starts_with(text, first, _QID)
    k = first
    while k < first_end and _LETTER[_at(text, k)]:
        k += 1
    if is_key or _at(text, k) == _EQUALS:
        return first, first
    return first, first_end


@kernel
def scan(
    text: Array, rows: Array, labels: Array, columns: Array, values: Array
) -> tuple[int, int, int, int]:
    """Read `text`, which ends in a line end.

    Returns a status, the start of the token at fault, the rows read and the lines passed.
    """
    seen_in = np.full(MAX_FEATURE_ID + 1, -1, np.int32)
    i = n_rows = entries = lines = last_start = last_end = 0
    while i < len(text):
        i = _skip_blanks(text, i + len(_BOM) * _starts_with(text, i, _BOM))
        if not _ENDS_ROW[text[i]] or _end_of_word(text, i, _SHEET_ERRORS) >= 0:
            label, end = _number(text, i)
            weight, weighted = 1.0, text[end] == _COLON
            if weighted:
                weight, end = _number(text, end + 1)
            if np.isnan(label + weight) or not _ENDS_TOKEN[text[end]]:
                label, end = np.nan, _end_of_word(text, i, _MISSING)
                if end < 0:
                    return BAD_LABEL, i, n_rows, lines
            i = start = end = _skip_blanks(text, end)
            if _starts_with(text, i, _QID):
                start = end = i + len(_QID)
                while not _ENDS_TOKEN[text[end]]:
                    end += 1
                if not 0 < end - start <= MAX_QUERY_ID_BYTES:
                    return BAD_QUERY, i, n_rows, lines
            same = n_rows > 0 and end - start == last_end - last_start
            for k in range(end - start):
                same = same and text[start + k] == text[last_start + k]
            i = _skip_blanks(text, end)
            if _starts_with(text, i, _COST):  # SVM-rank's weight.
                weighted = True
                while not _ENDS_TOKEN[text[i]]:
                    i += 1
            status, i, entries = _pairs(text, i, n_rows, entries, columns, values, seen_in)
            if status != OK:
                return status, i, n_rows, lines
            row = rows[n_rows]
            labels[n_rows] = label
            row[WEIGHTED], row[ENTRIES_END], row[LINE] = weighted, entries, lines
            row[QUERY_START], row[QUERY_END], row[NEW_QUERY] = start, end, not same
            row[ID_START], row[ID_END] = _document_id(text, i + 1) if text[i] == _HASH else (i, i)
            last_start, last_end = start, end
            n_rows += 1
        while _at(text, i) != _LF and _at(text, i) != _CR:
            i += 1
        i += 2 if text[i] == _CR and i + 1 < len(text) and text[i + 1] == _LF else 1
        lines += 1
    return OK, i, n_rows, lines
