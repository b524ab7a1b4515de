"""The kernels that the users of release 0.2 had as `walk`. The built-in users no longer run them.

Each sets the flags in `clicked` from a user's `chances`, of which it reads `columns` columns.
"""

from typing import Any

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel
from ol2r_env.toolkit.streams import uniform


def has_own_walk(user: Any) -> bool:
    """Return whether a user's class brings a `walk` in place of a built-in user's."""
    cls = type(user)
    owner = next((base for base in cls.__mro__ if "walk" in vars(base)), None)
    if owner is None or owner.__module__.startswith("ol2r_env."):
        return False
    return isinstance(getattr(cls, "columns", None), int) and checks.takes(cls.walk, 4)


@kernel
def cascade(chances: Array, labels: Array, stream: Array, clicked: Array) -> None:
    for rank in range(len(labels)):
        grade = labels[rank]
        clicked[rank] = uniform(stream) < chances[rank, grade, 0]
        if uniform(stream) < chances[rank, grade, 1 + clicked[rank]]:
            break


@kernel
def browsing(chances: Array, labels: Array, stream: Array, clicked: Array) -> None:
    distance, farthest = 0, chances.shape[2] - 1
    for rank in range(len(labels)):
        clicked[rank] = uniform(stream) < chances[rank, labels[rank], min(distance, farthest)]
        if clicked[rank]:
            distance = 1
        elif distance:
            distance += 1


@kernel
def poisoned(chances: Array, labels: Array, stream: Array, clicked: Array) -> None:
    if len(labels):
        column = int(uniform(stream) < chances[0, 0, 2])
        for rank in range(len(labels)):
            clicked[rank] = uniform(stream) < chances[rank, labels[rank], column]
