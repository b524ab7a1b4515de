"""What the wrappers share."""

from typing import Any

import gymnasium
from gymnasium.spaces import Dict, MultiDiscrete
from gymnasium.utils import RecordConstructorArgs

from ol2r_env.env import OL2REnv
from ol2r_env.simulation.settings import FixedSettings
from ol2r_env.toolkit.attributes import HandedOn
from ol2r_env.toolkit.jit import Array

StepResult = tuple[Any, Any, bool, bool, dict[str, Any]]


class WrapperSettings(FixedSettings):
    """Lets a wrapper stand for what it wraps, so that no assignment stops at the wrapper."""

    _core: Any

    user: Any = HandedOn()
    episode_length: Any = HandedOn()
    discount: Any = HandedOn()
    ranker: Any = HandedOn()
    every: Any = HandedOn()
    hold: Any = HandedOn()
    k: Any = HandedOn()
    skip_empty: Any = HandedOn()

    def _setting(self, name: str) -> Any:
        own = getattr(self, "_saved_kwargs", {})
        return own[name] if name in own else getattr(self._core, name)


class RankingWrapper(WrapperSettings, gymnasium.Wrapper, RecordConstructorArgs):
    """A wrapper around an `OL2REnv`. It records `arguments`, so that `spec.make()` rebuilds it."""

    _core: OL2REnv

    def __init__(self, env: gymnasium.Env, **arguments: Any) -> None:
        core = getattr(env, "unwrapped", None)
        if not isinstance(core, OL2REnv):
            hint = " (vector environments take VectorOnlineNDCG)" * hasattr(env, "num_envs")
            raise TypeError(f"{type(self).__name__} wraps an OL2REnv, got {env!r}{hint}")
        RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **arguments)
        gymnasium.Wrapper.__init__(self, env)
        self._core = core

    def action_masks(self) -> Array:
        """See `OL2REnv.action_masks`."""
        return self.env.get_wrapper_attr("action_masks")()

    def _need_documents(self) -> None:
        if not isinstance(self.env.observation_space, Dict):
            raise TypeError(
                f"{type(self).__name__} needs the documents: apply it before CompactObservation"
            )

    def _need_lists(self) -> None:
        space = self.env.action_space
        if not isinstance(space, MultiDiscrete) or space.shape != (self.list_length,):
            raise TypeError(
                f"{type(self).__name__} hands on a list of documents, but the action of "
                f"{self.env} is something else: use one wrapper of the action only"
            )
