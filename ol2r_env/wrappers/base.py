from typing import Any

import gymnasium
from gymnasium.utils import RecordConstructorArgs

from ol2r_env.env import OL2REnv

StepResult = tuple[Any, Any, bool, bool, dict[str, Any]]


class RankingWrapper(gymnasium.Wrapper, RecordConstructorArgs):
    """A wrapper around an `OL2REnv`. It records `arguments`, so that `spec.make()` rebuilds it."""

    def __init__(self, env: gymnasium.Env, **arguments: Any) -> None:
        core = getattr(env, "unwrapped", None)
        if not isinstance(core, OL2REnv):
            hint = " (vector environments take VectorOnlineNDCG)" * hasattr(env, "num_envs")
            raise TypeError(f"{type(self).__name__} wraps an OL2REnv, got {env!r}{hint}")
        RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **arguments)
        gymnasium.Wrapper.__init__(self, env)
        self._core = core
