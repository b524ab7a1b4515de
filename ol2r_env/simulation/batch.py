"""The kernels of one interaction, applied to the copies of a vector environment.

Those that take `members` act only on the copies that it flags, which are in one stage.
"""

import numpy as np

from ol2r_env.simulation.step import browse, credit, observe, observe_ids, show
from ol2r_env.simulation.traffic import draw_query
from ol2r_env.toolkit.jit import Array, kernel, lean_kernel


@lean_kernel
def show_all(
    actions: Array, active: Array, labels: Array, n_docs: Array, shown: Array, lengths: Array
) -> None:
    """Show each copy's list. A copy that is not `active` shows an empty one."""
    for i in range(len(actions)):
        lengths[i] = show(actions[i], labels[i], n_docs[i] if active[i] else 0, shown[i])


@lean_kernel
def browse_all(
    members: Array, user_table: Array, shown: Array, lengths: Array, streams: Array
) -> None:
    for i in range(len(shown)):
        if members[i]:
            browse(user_table, shown[i], lengths[i], streams[i])


@kernel
def credit_all(shown: Array, lengths: Array, count_clicks: bool, out_clicks: Array) -> Array:
    rewards = np.empty(len(shown))
    for i in range(len(shown)):
        rewards[i] = credit(shown[i], lengths[i], count_clicks, out_clicks[i])
    return rewards


@kernel
def observe_all_ids(
    members: Array,
    numbers: tuple[Array, Array],
    offsets: Array,
    queries: Array,
    shuffles: Array,
    out_queries: Array,
    out_ids: Array,
) -> None:
    query_numbers, row_numbers = numbers
    for i in range(len(queries)):
        if members[i]:
            out_queries[i] = query_numbers[queries[i]]
            observe_ids(row_numbers, offsets, queries[i], shuffles[i], out_ids[i])


@kernel
def advance_all(
    members: Array,
    data: tuple[Array, Array, Array],
    traffic: tuple[Array, Array, bool, int],
    state: tuple[Array, ...],
    moving: Array,
    out_features: Array,
    out_masks: Array,
) -> None:
    """Move the members that are `moving` to their next query, and observe every member.

    The output arrays must start at 0.
    """
    features, labels, offsets = data
    pool, shares, once, first = traffic
    streams, shuffles, drawn, queries, n_docs, own_labels = state
    for i in range(len(moving)):
        if not members[i]:
            continue
        stream = streams[i]
        if moving[i]:
            queries[i], n_docs[i] = draw_query(pool, shares, once, drawn[i], first, offsets, stream)
            shuffles[i, 0] = stream[0]
        else:  # Replay the shuffle, which observes the same query in the same order.
            stream[0] = shuffles[i, 0]
        observe(
            features,
            labels,
            offsets,
            queries[i],
            stream,
            out_features[i],
            out_masks[i],
            own_labels[i],
        )
