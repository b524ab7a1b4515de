"""The one set of rules that gives the columns of a table their roles, by their names."""

import re
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from ol2r_env.data import limits
from ol2r_env.data.errors import DataError
from ol2r_env.data.readers.detection import key
from ol2r_env.data.reading import Reading, listed, option

# Names are compared as `key` spells them. A name of the second group could also be a feature's, so
# it counts only when no column has a name from the first.
_LABEL = ("label", "relevance", "rel", "grade", "relevancelabel"), ("target", "y")
_QUERY = ("qid", "queryid"), ("query", "group", "groupid")
_SEARCHES = ("sessionid", "searchid", "srchid", "requestid", "impressionid", "topicid")
# Beside one of these, a `group` may be an arm of an A/B test.
_RIVALS_OF_GROUP = re.compile(r"(session|search|request|topic|user|visitor|customer)(id)?|uid")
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
_WEIGHTS = re.compile(r"(sample|instance|row|query|group)weights?")
HOW_TO_NAME = (
    "Name columns with label=, query=, features= and ignore= "
    "(--label, --query, --features, --ignore)"
)


class Roles(NamedTuple):
    """Indices of columns."""

    label: int
    query: int | None
    features: list[int]


def expected_names(reading: Reading) -> list[str]:
    """Names by which a header is known."""
    return [reading.label] if reading.label is not None else [*_LABEL[0], *_LABEL[1]]


def looks_like_id(name: str) -> bool:
    """Whether a name is that of an id or a row counter: `product_id` is, `paid` is not."""
    words = re.findall(r"[A-Z]+s?(?![a-z])|[A-Z]?[a-z]+|\d+", name.strip().removesuffix(".1"))
    words = [word.lower() for word in words]
    words = words[:-1] if len(words) > 1 and words[-1] in ("x", "y") else words  # From a merge.
    if not words or words[0] in ("is", "has", "same", "num", "n"):
        return False
    marked = words[-1] in ("id", "uuid", "guid") or (words[0] == "id" and len(words) == 2)
    return (marked and words[-1] not in ("match", "count")) or bool(_IDS.fullmatch("".join(words)))


def is_weight(name: str) -> bool:
    return _WEIGHTS.fullmatch(key(name)) is not None


def is_feature(name: str, index: Collection[str], keep_ids: bool = False) -> bool:
    """Whether a column without a role counts as a feature; see `assign_roles` for the arguments."""
    if _NEVER_FEATURES.fullmatch(key(name)) or key(name) in _LABEL[0]:
        return False
    return keep_ids or not (looks_like_id(name) or is_weight(name) or name in index)


def matching(names: Sequence[str], wanted: str) -> list[int]:
    """The columns of that name; else those of that name in another case, or of that pattern."""
    exact = [i for i, name in enumerate(names) if name == wanted.strip()]
    if exact or "*" not in wanted:
        return exact or [i for i, name in enumerate(names) if key(name) == key(wanted) != ""]
    pattern = wanted.lower().replace("[", "[[]")
    return [i for i, name in enumerate(names) if fnmatchcase(name.lower(), pattern)]


def assign_roles(
    names: Sequence[str],
    reading: Reading,
    *,
    has_sizes: bool = False,
    index: Collection[str] = (),
    keep_ids: bool = False,
) -> Roles:
    """Raises `DataError` with the cause alone.

    Args:
        names: The columns.
        reading: What the user said outright.
        has_sizes: A file of query sizes can stand in for a query column.
        index: Columns that a pandas index became.
        keep_ids: Apply the rules of imported data of version 1, where most ids are features.
    """
    ignored = {i for wanted in reading.ignore or () for i in matching(names, wanted)}
    label, query = (_named(names, role, getattr(reading, role)) for role in ("label", "query"))
    outright = {i for w in reading.features or () if "*" not in w for i in matching(names, w)}
    taken = ignored | outright | {label, query}
    free = {i: key(name) for i, name in enumerate(names) if i not in taken}
    if label is None:
        label = only_column(names, "label", _having(free, _LABEL[0]) or _having(free, _LABEL[1]))
    if query is None:
        query = only_column(names, "query", _query_candidates(free, has_sizes, keep_ids))
    if label is None or (query is None and not has_sizes):
        role, known = ("label", _LABEL) if label is None else ("query", _QUERY)
        sought = ", ".join(known[0] + known[1])
        raise _refusal(names, f"no column has a {role}'s name ({sought}; punctuation is ignored)")
    if label == query or {label, query} & outright or {label, query} & _exactly(names, reading):
        raise _refusal(names, "the label, the query, features and ignored columns must all differ")

    chosen = [i for i, name in enumerate(names) if is_feature(name, index, keep_ids)]
    if reading.features:
        usual, chosen = set(chosen), []
        for wanted in reading.features:
            if not (found := matching(names, wanted)):
                raise _refusal(names, f"{option('features')} names {wanted!r}, which is no column")
            chosen += [i for i in found if i in usual or i in outright]
    features = [i for i in dict.fromkeys(chosen) if i not in ignored and i not in (label, query)]
    _check_features(names, [names[i] for i in features])
    return Roles(label, query, features)


def _exactly(names: Sequence[str], reading: Reading) -> set[int]:
    return {i for w in reading.ignore or () if "*" not in w for i in matching(names, w)}


def _having(free: dict[int, str], group: Collection[str]) -> list[int]:
    return [i for i, name in free.items() if name in group]


def _query_candidates(free: dict[int, str], has_sizes: bool, keep_ids: bool) -> list[int]:
    if certain := _having(free, _QUERY[0]):
        return certain
    found = _having(free, _QUERY[1])
    if keep_ids or (has_sizes and not found):
        return found
    found += _having(free, _SEARCHES)
    if _having(free, ("group", "groupid")):
        found += [i for i, name in free.items() if _RIVALS_OF_GROUP.fullmatch(name)]
    return sorted(set(found))


def _named(names: Sequence[str], role: str, wanted: str | None) -> int | None:
    if wanted is None:
        return None
    if not (found := matching(names, wanted)):
        raise _refusal(names, f"{option(role)} names {wanted!r}, which is no column")
    return only_column(names, role, found)


def only_column(names: Sequence[str], role: str, found: list[int]) -> int | None:
    """The one column that was `found` for a role, or None. Several are refused."""
    if len(found) > 1:
        raise DataError(
            f"only one of the columns {listed([names[i] for i in found])} can be the {role}; "
            f"choose it with {option(role)}"
        )
    return found[0] if found else None


def _check_features(names: Sequence[str], features: list[str]) -> None:
    if not features:
        raise _refusal(names, "no column is left as a feature")
    if len(features) > limits.MAX_FEATURE_ID:
        raise DataError(f"{len(features)} features are past the limit of {limits.MAX_FEATURE_ID}")
    if len(set(features)) < len(features):
        repeated = next(name for name in features if features.count(name) > 1)
        raise DataError(f"the feature column {repeated!r} is repeated")


def _refusal(names: Sequence[str], cause: str) -> DataError:
    return DataError(f"{cause}. The columns are {listed(names)}. {HOW_TO_NAME}")
