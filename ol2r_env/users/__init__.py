"""Click models: simulated users."""

from ol2r_env.users.base import ClickModel
from ol2r_env.users.cascade import CascadeUser
from ol2r_env.users.named import USERS, named_user

__all__ = ["USERS", "CascadeUser", "ClickModel", "named_user"]
