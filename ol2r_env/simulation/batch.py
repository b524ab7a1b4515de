"""The kernels of one interaction, applied to each copy of a vector environment."""

import numpy as np

from ol2r_env.simulation.padded import clear_rows
from ol2r_env.simulation.step import browse, credit, draw_query, observe, observe_ids, show
from ol2r_env.toolkit.jit import Array, kernel


@kernel
def show_all(
    actions: Array, active: Array, labels: Array, n_docs: Array, shown: Array, lengths: Array
) -> None:
    for i in range(len(actions)):
        lengths[i] = show(actions[i], labels[i], n_docs[i] if active[i] else 0, shown[i])


@kernel
def browse_all(user_table: Array, shown: Array, lengths: Array, streams: Array) -> None:
    for i in range(len(shown)):
        browse(user_table, shown[i], lengths[i], streams[i])


@kernel
def credit_all(shown: Array, lengths: Array, count_clicks: bool, out_clicks: Array) -> Array:
    rewards = np.empty(len(shown))
    for i in range(len(shown)):
        rewards[i] = credit(shown[i], lengths[i], count_clicks, out_clicks[i])
    return rewards


@kernel
def observe_all_ids(
    numbers: Array, offsets: Array, queries: Array, shuffles: Array, out_ids: Array
) -> None:
    for i in range(len(queries)):
        observe_ids(numbers, offsets, queries[i], shuffles[i], out_ids[i])


@kernel
def advance_all(
    data: tuple[Array, ...],
    state: tuple[Array, ...],
    moving: Array,
    reused: bool,
    out_features: Array,
    out_masks: Array,
) -> None:
    """Move the copies that are `moving` to their next query, and observe every copy.

    With `reused`, the output arrays hold the last observation, which is cleared first.
    """
    features, labels, offsets, pool = data
    streams, shuffles, queries, n_docs, own_labels = state
    for i in range(len(moving)):
        stream, used = streams[i], n_docs[i]
        if moving[i]:
            queries[i], n_docs[i] = draw_query(pool, offsets, stream)
            shuffles[i, 0] = stream[0]
        else:  # Replay the shuffle, which observes the same query in the same order.
            stream[0] = shuffles[i, 0]
        if reused:
            clear_rows(out_features[i], n_docs[i], used)
            out_masks[i] = 0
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
