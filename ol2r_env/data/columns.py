"""What became of the columns of a table."""

from collections.abc import Sequence
from typing import NamedTuple


class Columns(NamedTuple):
    """The role of each column. `query` is None where a file of query sizes gave the queries."""

    label: str
    query: str | None
    features: tuple[str, ...]
    left_out: tuple[str, ...]

    def __str__(self) -> str:
        return (
            f"label: {self.label}; query: {self.query or 'from the file of sizes'}; "
            f"features: {listed(self.features, 12)}; left out: {listed(self.left_out) or 'none'}"
        )


def listed(names: Sequence[str], most: int = 60) -> str:
    """Names on one line, with the middle of a long list cut."""
    shown = [" ".join(name.split()) or "(unnamed)" for name in names]
    if len(shown) > most:
        return f"{', '.join(shown[: most - 2])}, ..., {shown[-1]} ({len(shown):,} in all)"
    return ", ".join(shown)
