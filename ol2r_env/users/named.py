"""Building a user from its row in the registry."""

import pkgutil
from dataclasses import fields, replace
from typing import Any

from ol2r_env import registry
from ol2r_env.toolkit import checks
from ol2r_env.users.base import CompiledUser

USERS = tuple(registry.USERS)
"""The names of the built-in users."""


def named_user(name: str, n_grades: int = 3, **settings: Any) -> CompiledUser:
    """Build a user by name.

    Args:
        name: One of `USERS`.
        n_grades: The data has labels from 0 to `n_grades - 1`.
        **settings: Other values for the fields of the user's class. Every user also takes
            `stop_without_click`, which changes a `CascadeUser` only: `dbn` may always leave
            without a click, and the others never leave.

    Raises:
        ValueError: The name or a value is wrong, or the user has no table for so many grades.
        TypeError: The user has no such setting.
    """
    row = registry.USERS[checks.choice("user", name, registry.USERS)]
    user = pkgutil.resolve_name(row.entry_point)(checks.integer("n_grades", n_grades, 1, 256))
    own_settings = [field.name for field in fields(user)]
    if "stop_without_click" not in own_settings:
        checks.flag("stop_without_click", settings.pop("stop_without_click", False))
    checks.only(settings, own_settings)
    return replace(user, **settings)
