"""Users' text in a CSV file, where a spreadsheet must not run it as a formula."""

import re

_FORMULA = re.compile(r"'* *[=+@\t\r\n-]")


def as_text(cell: str) -> str:
    """Put an apostrophe in front of a cell that starts like a formula."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell
