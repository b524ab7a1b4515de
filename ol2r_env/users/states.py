"""Every built-in user as one kind of table, and the kernels that read it.

A user goes down the list in some *state*, such as the distance to their last click. For each rank,
grade and state, the table has the chances of what they do, and the state that follows. The state is
all that a user remembers, so the same table answers a whole list or one slot at a time.
"""

import numpy as np
from numpy.typing import ArrayLike

from ol2r_env.toolkit.jit import Array, lean_kernel
from ol2r_env.toolkit.streams import uniform

# The columns of a table. `_LEAVE` and `_NEXT` are each two: without a click, and after one.
_SWITCH, _CLICK, _LEAVE, _NEXT = 0, 1, 2, 4
#: A chance of 0 for which no random number is drawn.
NEVER = np.nan
#: The state of a user who has left the list. At its top, every user is in state 0.
GONE = -1


def state_table(
    click: Array,
    *,
    leave: tuple[ArrayLike, ArrayLike] = (NEVER, NEVER),
    next_state: tuple[ArrayLike, ArrayLike] = (0, 0),
    switch: ArrayLike = NEVER,
) -> Array:
    """Build a user's table. The other arguments are broadcast to the shape of `click`.

    Args:
        click: The chance of a click, by rank, grade and state.
        leave: The chance of leaving the list without a click here, and that of leaving after one.
        next_state: The state at the next rank without a click here, and the state after one.
        switch: The chance of changing to state 1 before looking at this rank.
    """
    table = np.empty((*click.shape, 6))
    for column, values in enumerate((switch, click, *leave, *next_state)):
        table[..., column] = values
    return table


@lean_kernel
def answer_slot(table: Array, rank: int, grade: int, state: int, stream: Array) -> tuple[int, int]:
    """Return whether the user clicks a document of `grade` at `rank`, and their next state."""
    if state == GONE:
        return 0, GONE
    switch = table[rank, grade, state, _SWITCH]
    if switch >= 0 and uniform(stream) < switch:
        state = 1
    clicked = int(uniform(stream) < table[rank, grade, state, _CLICK])
    leave = table[rank, grade, state, _LEAVE + clicked]
    if leave >= 0 and uniform(stream) < leave:
        return clicked, GONE
    return clicked, int(table[rank, grade, state, _NEXT + clicked])


@lean_kernel
def answer_list(table: Array, labels: Array, stream: Array, out_clicks: Array) -> None:
    """Flag the user's clicks on a list with these labels. `out_clicks` must start at 0."""
    state = 0
    for rank in range(len(labels)):
        out_clicks[rank], state = answer_slot(table, rank, labels[rank], state, stream)
        if state == GONE:
            break
