"""Click models: simulated users."""

from ol2r_env.users.base import ClickModel
from ol2r_env.users.cascade import USERS, CascadeUser

__all__ = ["USERS", "CascadeUser", "ClickModel"]
