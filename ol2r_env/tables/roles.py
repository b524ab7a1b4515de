"""The one set of rules that gives the columns of any table their roles, by their names."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import NamedTuple

from ol2r_env.tables.detection import plain_name
from ol2r_env.toolkit.errors import DataError, listed, option


@dataclass(frozen=True)
class Role:
    """What one column of a table is for, such as the label or the rank.

    Attributes:
        name: What messages call the role. The option that names its column has the same name.
        usual_names: Groups of names that its column usually has, spelled as by `plain_name`. A
            later group counts only when no column has a name from an earlier one.
        required: Whether a table without this column is refused.
        numeric: Whether the cells are numbers, so that in a text file `#` starts a comment.
    """

    name: str
    usual_names: tuple[tuple[str, ...], ...]
    required: bool = True
    numeric: bool = False

    @property
    def all_names(self) -> list[str]:
        return [name for group in self.usual_names for name in group]

    def candidates(self, free: dict[int, str]) -> list[int]:
        """Return the columns that could have this role, given the plain names of the free ones."""
        for group in self.usual_names:
            if found := [column for column, name in free.items() if name in group]:
                return found
        return []


# A `target` or a `y` could also be a feature, which is why they come second.
LABEL = Role(
    "label",
    (("label", "relevance", "rel", "grade", "relevancelabel"), ("target", "y"), ("labels",)),
    numeric=True,
)

_NEVER_FEATURES = re.compile(r"|unnamed0|id|doc|docid|docno|document|documentid|query|url")
_THING = (
    "(doc|document|item|product|prod|movie|article|page|passage|listing|hotel|ad|user|customer"
    "|visitor|session|search|request|impression|query|topic|group|record|row|line|sample"
    "|offer|seller|shop|store|brand|category|job|post|video|song|track|book|news|order|url)"
)
_IDS = re.compile(
    rf"index|idx|level0|unnamed\d+(level\d+)?|indexlevel\d+|row|row(num|names?)|no|nr"
    rf"|[pudq]id|uuid|guid|sku|asin|isbn|ean|gtin|{_THING}(id|idx|index|no|nr|number|key)"
)
_ROW_WEIGHTS = re.compile(r"(sample|instance|row|query|group)weights?")


def looks_like_id(name: str) -> bool:
    """Return whether a name is that of an id or a row counter: `product_id` is, `paid` is not."""
    words = re.findall(r"[A-Z]+s?(?![a-z])|[A-Z]?[a-z]+|\d+", name.strip().removesuffix(".1"))
    words = [word.lower() for word in words]
    if len(words) > 1 and words[-1] in ("x", "y"):  # pandas adds these when it merges tables.
        words.pop()
    if not words or words[0] in ("is", "has", "same", "num", "n"):
        return False
    if words[-1] in ("id", "uuid", "guid"):
        return True
    if len(words) == 2 and words[0] == "id" and words[1] not in ("match", "count"):
        return True
    return _IDS.fullmatch("".join(words)) is not None


def is_row_weight(name: str) -> bool:
    return _ROW_WEIGHTS.fullmatch(plain_name(name)) is not None


def is_never_feature(name: str) -> bool:
    """Return whether a name is beyond doubt that of a label, a query or a document."""
    plain = plain_name(name)
    return _NEVER_FEATURES.fullmatch(plain) is not None or plain in LABEL.usual_names[0]


def is_usual_feature(name: str, in_index: bool) -> bool:
    """Return whether a column without a role is a feature. One from a pandas index is not."""
    return not (in_index or is_never_feature(name) or looks_like_id(name) or is_row_weight(name))


def every_column(name: str, in_index: bool) -> bool:
    """The rule for a table in which every column without a role is a feature."""
    return True


def no_column(name: str, in_index: bool) -> bool:
    """The rule for a table whose features, if it has any, are not to be read."""
    return False


def matching(names: Sequence[str], wanted: str) -> list[int]:
    """Return the columns of that name, or else of that name in another spelling.

    If no column has exactly that name, a `*` in it stands for any text.
    """
    if exact := [i for i, name in enumerate(names) if name == wanted.strip()]:
        return exact
    if "*" in wanted:
        pattern = wanted.lower().replace("[", "[[]")
        return [i for i, name in enumerate(names) if fnmatchcase(name.lower(), pattern)]
    plain = plain_name(wanted)
    return [i for i, name in enumerate(names) if plain and plain_name(name) == plain]


class Found(NamedTuple):
    """The indices of a table's columns: one for each role that it has, and its features."""

    roles: dict[str, int]
    features: list[int]
    also: tuple[str, ...] = ()  # The roles whose columns are read, but still count as left out.


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """What to find in a table.

    Attributes:
        roles: The roles to find.
        named: For each role that has an option, the column that the user named, or None.
        named_may_be_absent: Look for a role's usual names if its named column is not there. This
            suits a second table, which may call a column differently from the first.
        features: The names or patterns by which the user chose the features, if any.
        ignore: The names or patterns of the columns that the user left out.
        is_feature: Without `features`, says which of the remaining columns are features. It is
            given a column's name, and whether the column comes from a pandas index.
        totals_in: The role in whose column a spreadsheet's word for a row of totals is sought.
        options: The options that a message about the columns advises the user to try.
    """

    roles: tuple[Role, ...]
    named: Mapping[str, str | None] = field(default_factory=dict)
    named_may_be_absent: bool = False
    features: Sequence[str] | None = None
    ignore: Sequence[str] | None = None
    is_feature: Callable[[str, bool], bool] = is_usual_feature
    totals_in: str | None = None
    options: tuple[str, ...] = ()

    def find(self, names: Sequence[str], index: Collection[str] = ()) -> Found:
        """Find the roles and the features among the columns `names`.

        `index` names the columns that a pandas index became. A `DataError` from here gives the
        cause, and leaves it to the caller to say which table it is about.
        """
        ignored = _matching_any(names, self.ignore or ())
        chosen = _matching_any(names, [name for name in self.features or () if "*" not in name])
        named = _matching_any(names, [name for name in self.named.values() if name is not None])
        taken = ignored | chosen | named
        free = {i: plain_name(name) for i, name in enumerate(names) if i not in taken}

        roles = {}
        for role in self.roles:
            column = self._column_of(role, names, free)
            if column is not None:
                roles[role.name] = column
        for role in self.roles:
            if role.required and role.name not in roles:
                sought = f"{', '.join(role.all_names)}; punctuation is ignored"
                cause = f"no column has a {role.name}'s name ({sought}){self._how_to_choose(role)}"
                raise self.refusal(names, cause)
        with_role = set(roles.values())
        if len(with_role) < len(roles) or with_role & chosen:
            raise self.overlap(names, roles)

        left_out = ignored | with_role
        features = [i for i in self._features(names, index) if i not in left_out]
        return Found(roles, features)

    def advice(self, names: Sequence[str]) -> str:
        """Return the end of a message, which lists the columns and says how to name them."""
        text = f"The columns are {listed(names)}"
        if not self.options:
            return text
        *first, last = [f"{name}=" for name in self.options]
        flags = ", ".join(f"--{name}" for name in self.options)
        return f"{text}. Name columns with {', '.join(first)} and {last} ({flags})"

    def refusal(self, names: Sequence[str], cause: str) -> DataError:
        return DataError(f"{cause}. {self.advice(names)}")

    def overlap(self, names: Sequence[str], roles: Collection[str]) -> DataError:
        """Return the error for a column that was given two uses."""
        uses = ", ".join(f"the {role}" for role in roles)
        return self.refusal(names, f"{uses}, features and ignored columns must all differ")

    def _column_of(self, role: Role, names: Sequence[str], free: dict[int, str]) -> int | None:
        found = []
        named = self.named.get(role.name)
        if named is not None:
            found = matching(names, named)
            if not found and not self.named_may_be_absent:
                cause = f"{option(role.name)} names {named!r}, which is no column"
                raise self.refusal(names, cause)
        found = found or role.candidates(free)
        if len(found) > 1:
            rivals = listed([names[i] for i in found])
            cause = f"only one of the columns {rivals} can be the {role.name}"
            raise DataError(cause + self._how_to_choose(role))
        return found[0] if found else None

    def _how_to_choose(self, role: Role) -> str:
        return f"; choose it with {option(role.name)}" if role.name in self.named else ""

    def _features(self, names: Sequence[str], index: Collection[str]) -> list[int]:
        """Return the features in their order. A pattern takes only columns that look like one."""
        usual = [self.is_feature(name, name in index) for name in names]
        if not self.features:
            return [i for i in range(len(names)) if usual[i]]
        chosen = []
        for wanted in self.features:
            found = matching(names, wanted)
            if not found:
                cause = f"{option('features')} names {wanted!r}, which is no column of features"
                raise self.refusal(names, cause)
            chosen += [i for i in found if usual[i] or "*" not in wanted]
        return list(dict.fromkeys(chosen))


def _matching_any(names: Sequence[str], wanted: Sequence[str]) -> set[int]:
    return {column for one in wanted for column in matching(names, one)}
