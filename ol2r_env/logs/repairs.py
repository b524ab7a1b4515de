"""Repairs of a log's columns: joining its clicks, finding its lists, and renumbering its ranks."""

from collections.abc import Callable

import numpy as np

from ol2r_env.logs.cells import EMPTY, Ids
from ol2r_env.logs.columns import ID_ROLES, QUERY, SESSION, Contents, Named
from ol2r_env.logs.stored import MAX_RANK
from ol2r_env.tables.detection import plain_name
from ol2r_env.toolkit.errors import DataError, listed, option
from ol2r_env.toolkit.jit import Array

#: Reads the log again without its features, given further named columns and the ids to add to.
Reread = Callable[[Named, dict[str, Ids]], Contents]
_PAGES_THAT_RESTART = 0.8  # Unless the user names the column, this share of pages must have rank 1.
_HOW_TO_NAME = (
    "If it has its own names for them, give those with clicks_columns=, or as in "
    "--clicks-columns session=NAME,document=NAME"
)


def join_clicks(log: Contents, clicks: Contents, name: str, drop_invalid: bool) -> None:
    """Give the log the clicks of a second table, which messages call `name`."""
    if "click" in log.roles:
        raise DataError(
            f"the log has clicks of its own, in {log.roles['click']!r}. To use those of {name}, "
            f"leave that column out with {option('ignore')}"
        )
    if not clicks.arrays:
        raise DataError(f"{name} has no rows")
    roles, n_shown = _shared_roles(log, clicks, name), len(log.arrays["rank"])
    keys = numbered(*(np.concatenate([log.arrays[role], clicks.arrays[role]]) for role in roles))
    shown, clicked = keys[:n_shown], keys[n_shown:]
    amounts = clicks.arrays.get("click", np.ones(len(clicked), int))
    stray = np.flatnonzero(~np.isin(clicked, shown) & (amounts > 0))
    if len(stray):
        cause = (
            f"{len(stray):,} of the {len(clicked):,} rows of {name} match nothing that was shown "
            f"by their {' and '.join(roles)}; the first is data row {stray[0] + 1}"
        )
        if len(stray) == len(clicked):
            raise DataError(f"{cause}. {_HOW_TO_NAME}")
        if not drop_invalid:
            raise DataError(
                f"{cause}. Leave such clicks out with drop_invalid=True (--drop-invalid)"
            )
        log.notices.append(f"clicks dropped: {cause}")
    totals = np.bincount(clicked, amounts, keys.max() + 1).astype(np.int64)
    if "count" in log.arrays and (np.bincount(shown)[shown] > 1)[totals[shown] > 0].any():
        raise DataError(f"a row of {name} matches several rows of counts by its {', '.join(roles)}")
    log.arrays["click"] = totals[shown]


def _shared_roles(log: Contents, clicks: Contents, name: str) -> list[str]:
    """Return the roles by which a click finds the row that it belongs to."""
    shared = log.roles.keys() & clicks.roles.keys()
    of_list = "session" if "session" in log.roles else "query"
    roles: list[str] = [role for role in ("session", "query", "document") if role in shared]
    if "rank" in shared and ("document" not in shared or "count" in log.roles):
        roles += [role for role in ("rank", "page") if role in shared]
        if "page" in log.roles and "page" not in shared and "document" not in shared:
            raise DataError(f"{name} needs a column of the document, or of the page and the rank")
    has_place = not shared.isdisjoint(("document", "rank"))
    if of_list not in shared or not (has_place or _has_one_rank_each(log, of_list)):
        raise DataError(
            f"{name} must share two columns with the log: the {of_list}, and the document or the "
            f"rank. Of these it has {', '.join(roles) or 'none'}, and its other columns are "
            f"{listed(clicks.left_out) or 'none'}. {_HOW_TO_NAME}"
        )
    return roles


def find_lists(log: Contents, named: Named, ids: dict[str, Ids], reread: Reread) -> None:
    """Take another column as the session if the one that was found has an id for each row."""
    if named["session"] or "session" not in log.roles or not _has_one_rank_each(log, "session"):
        return
    if others := SESSION.candidates(dict(enumerate(map(plain_name, log.left_out)))):
        column, former = log.left_out[others[0]], log.roles["session"]
        fresh = {role: Ids(role) for role in ID_ROLES}
        _take_over(log, ids, reread({"session": column}, fresh), fresh, ["session"])
        log.notices.append(
            f"every list would have one row by {former!r}, so the session is {column!r}, as with "
            f"--session {column}"
        )


def find_queries(
    log: Contents,
    named: Named,
    ids: dict[str, Ids],
    reread: Reread,
    is_needed: Callable[[str], bool],
) -> None:
    """Take the query's text as the query if its id is new for each search.

    If that column of ids `is_needed` as the key of a second table, there is only a notice.
    """
    column = log.roles.get("query", "")
    texts = QUERY.candidates(dict(enumerate(map(plain_name, log.left_out))))
    if named["query"] or plain_name(column) not in QUERY.usual_names[0] or not texts:
        return
    arrays, text = log.arrays, log.left_out[texts[0]]
    of_search = arrays["session"] if "session" in arrays else arrays["query"]
    if "count" in arrays or not decides(arrays["query"], of_search):
        return
    fresh = {role: Ids(role) for role in ID_ROLES}
    other = reread({"session": column, "query": text}, fresh)
    if len(fresh["query"]) >= len(fresh["session"]):
        return
    cause = f"{column!r} is new for each search, while {text!r} repeats"
    options = f"--session {column} --query {text}"
    if other.fault or is_needed(column):
        log.notices.append(f"{cause}. To pool the searches of a query, give {options}")
    else:
        _take_over(log, ids, other, fresh, ["session", "query"])
        log.notices.append(f"{cause}, so the log is read as with {options}")


def _take_over(
    log: Contents, ids: dict[str, Ids], other: Contents, fresh: dict[str, Ids], roles: list[str]
) -> None:
    """Give the log the columns of some roles from another reading of it."""
    log.left_out += [log.roles[role] for role in roles if role in log.roles]
    for role in roles:
        log.arrays[role], log.roles[role] = other.arrays[role], other.roles[role]
        ids[role] = fresh[role]
    log.left_out = [name for name in log.left_out if name not in log.roles.values()]
    if other.fault:
        log.arrays["invalid"] = log.arrays.get("invalid", False) | other.arrays["invalid"]
        log.fault = log.fault or other.fault


def count_from_one(log: Contents) -> int:
    """Move ranks that start at 0 up by one, and return the shift, which is 0 or 1.

    A few zeros among ranks that start at 1 stay as they are, to be refused.
    """
    ranks = log.arrays["rank"]
    if 2 * np.count_nonzero(ranks == 0) <= np.count_nonzero(ranks == 1):
        return 0
    ranks += 1
    log.notices.append("its ranks start at 0, so 0 is read as the first rank")
    return 1


def run_across_pages(log: Contents, name: str, is_named: bool) -> bool:
    """If the ranks start anew on each page, number them across the pages and return True."""
    pages, ranks = log.arrays.pop("page", None), log.arrays["rank"]
    if pages is None:
        return False
    column, first = log.roles["page"], 0 if (pages == 0).any() else 1
    later = pages > first
    lists = log.arrays.get("session", log.arrays.get("query", np.zeros(len(ranks), int)))
    needed = 0.0
    if later.any() and not is_named:  # A column of this name may describe the document instead.
        needed = _PAGES_THAT_RESTART * (numbered(lists[later], pages[later]).max() + 1)
    if np.count_nonzero(ranks[later] == 1) <= needed:
        if is_named and (pages == EMPTY).all():
            raise DataError(f"{name}: the column {column!r} holds no numbers of pages")
        log.left_out.append(log.roles.pop("page"))
        return False
    size = int(ranks.max())
    full = np.where(later & (ranks > 0), (pages.astype(np.int64) - first) * size + ranks, ranks)
    if full.max() > MAX_RANK:
        raise DataError(
            f"{name}: by its column {column!r}, ranks run past the limit of {MAX_RANK:,}"
        )
    log.arrays["rank"] = full.astype(np.int16)
    log.notices.append(
        f"its ranks start anew with each {column!r}, so they are read as running on, with {size} "
        f"to a page. If that is wrong, leave the column out with {option('ignore')}"
    )
    return True


def numbered(*columns: Array) -> Array:
    """Number the rows from 0, so that rows which are equal in all columns share a number."""
    numbers: Array = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        keys = numbers * (int(column.max()) + 2) + column + 1
        numbers = np.unique(keys, return_inverse=True)[1]
    return numbers


def _has_one_rank_each(log: Contents, role: str) -> bool:
    ranks = log.arrays["rank"]
    return bool(ranks.min() < ranks.max()) and decides(log.arrays[role], ranks)


def decides(codes: Array, values: Array) -> bool:
    """Return whether all rows with the same code have the same value."""
    by_code = np.empty(int(codes.max()) + 1, values.dtype)
    by_code[codes] = values
    return bool((by_code[codes] == values).all())
