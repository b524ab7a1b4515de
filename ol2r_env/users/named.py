"""The users that have names."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ol2r_env.toolkit import checks
from ol2r_env.users.browsing import BrowsingUser
from ol2r_env.users.cascade import CASCADES, CascadeUser, check_grades
from ol2r_env.users.compiled import CompiledUser
from ol2r_env.users.dbn import DBNUser
from ol2r_env.users.poisoned import PoisonedUser
from ol2r_env.users.position import PositionBasedUser, TrustBiasUser

USERS = (*CASCADES, "pbm", "trust-bias", "ubm", "dbn", "poisoned")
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
    name = checks.choice("user", name, USERS)
    user: Any = _default(name, checks.integer("n_grades", n_grades, 1, 256))
    if name not in CASCADES:
        checks.flag("stop_without_click", settings.pop("stop_without_click", False))
    checks.only(settings, [field.name for field in fields(user)])
    return replace(user, **settings)


def _default(name: str, n_grades: int) -> CompiledUser:
    grades = np.arange(max(n_grades, 2))
    linear = grades / grades[-1]
    attraction = (0.1 + 0.9 * ((2.0**grades - 1) / (2.0 ** grades[-1] - 1))).tolist()
    match name:
        case "pbm":
            return PositionBasedUser(attraction)
        case "trust-bias":
            return TrustBiasUser(linear.tolist())
        case "ubm":
            return BrowsingUser(attraction)
        case "dbn":
            return DBNUser(np.maximum(linear, 0.1).tolist(), (linear / 2).tolist())
        case "poisoned":
            check_grades(name, n_grades, PoisonedUser)
            return PoisonedUser(CascadeUser.named("perfect", n_grades).click)
    return CascadeUser.named(name, n_grades)
