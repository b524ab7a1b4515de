"""Finds features that come from a log's clicks or ranks, which a ranker cannot know in advance."""

import numpy as np

from ol2r_env.logs.sessions import Entries
from ol2r_env.tables.detection import plain_name
from ol2r_env.toolkit.errors import listed, option
from ol2r_env.toolkit.jit import Array

_CHANCE = 0.05  # A feature is suspect if luck would put all its values on clicks this seldom.
_SAMPLED_ROWS = 5000
_DOCUMENTS_PER_RANK = 4  # With fewer, a feature may follow the rank because the documents do.
_CLICK_RATES = ("ctr", "clickrate", "clickthroughrate")


def leak_notices(entries: Entries, features: Array, names: Array, chosen: list[str]) -> list[str]:
    """Return notices about the features that the user has not `chosen` by name.

    `features` has a row for each candidate, and NaN for a missing value.
    """
    after_click = _follow_clicks(entries, features)
    checks = [
        (after_click, "set only on clicked rows, so known only after a click"),
        (_follow_ranks(entries, features), "decided by the rank alone, as a propensity is"),
    ]
    if "count" in entries.arrays:
        rates = np.array([plain_name(name) in _CLICK_RATES for name in names])
        checks.append((rates & ~after_click, "named like a rate of the log's own clicks"))
    notices, named = [], set(map(plain_name, chosen))
    for suspects, cause in checks:
        if found := [name for name in names[suspects] if plain_name(name) not in named]:
            notices.append(
                f"these features are {cause}: {listed(found)}. A ranker cannot use them, and they "
                f"spoil a fit; leave them out with {option('ignore')}"
            )
    return notices


def _follow_clicks(entries: Entries, features: Array) -> Array:
    """Return a mask of the features that are missing, 0 or -1 wherever there was no click."""
    rows, clicked = entries["row"], entries["click"] > 0
    suspects = ~_is_set(features[rows[~clicked][:_SAMPLED_ROWS]]).any(axis=0)
    times = np.zeros(features.shape[1])
    for feature in np.flatnonzero(suspects):
        is_set = _is_set(features[:, feature])[rows]
        if not is_set[~clicked].any():
            times[feature] = np.count_nonzero(is_set)
    # If one feature is a clear case, such as a dwell time, rarely set ones are reported too.
    return (times > 0) & (times.max() > 1) & (clicked.mean() ** times.max() < _CHANCE)


def _is_set(values: Array) -> Array:
    return (values != 0) & (values != -1) & ~np.isnan(values)


def _follow_ranks(entries: Entries, features: Array) -> Array:
    """Return a mask of the features that differ between ranks, but never within one."""
    sample = np.unique(np.linspace(0, len(entries["row"]) - 1, _SAMPLED_ROWS).astype(int))
    rows = entries["row"][sample]
    _, first, rank = np.unique(entries["rank"][sample], return_index=True, return_inverse=True)
    values = features[rows]
    has_variety = len(np.unique(rows)) >= _DOCUMENTS_PER_RANK * len(first)
    return (values == values[first[rank]]).all(axis=0) & (np.ptp(values, axis=0) > 0) & has_variety
