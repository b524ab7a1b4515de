"""Click models: simulated users."""

from ol2r_env.users.base import ClickModel
from ol2r_env.users.browsing import BrowsingUser
from ol2r_env.users.cascade import CascadeUser
from ol2r_env.users.dbn import DBNUser
from ol2r_env.users.named import USERS, named_user
from ol2r_env.users.poisoned import PoisonedUser
from ol2r_env.users.position import PositionBasedUser, TrustBiasUser

__all__ = [
    "USERS",
    "BrowsingUser",
    "CascadeUser",
    "ClickModel",
    "DBNUser",
    "PoisonedUser",
    "PositionBasedUser",
    "TrustBiasUser",
    "named_user",
]
