"""The users that have names."""

from typing import Any

from ol2r_env.toolkit import checks
from ol2r_env.users.base import ClickModel
from ol2r_env.users.cascade import CASCADES, CascadeUser

USERS = CASCADES


def named_user(name: str, n_grades: int = 3, **settings: Any) -> ClickModel:
    """One of `USERS`, for labels from 0 to `n_grades - 1`, with `settings` for its fields."""
    return CascadeUser.named(checks.choice("user", name, USERS), n_grades, **settings)
