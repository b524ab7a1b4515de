"""What the wrappers share."""

from typing import Any

import gymnasium
from gymnasium.spaces import Dict, MultiDiscrete
from gymnasium.utils import RecordConstructorArgs

from ol2r_env.compat.stored_environments import upgrade_attributes
from ol2r_env.env import OL2REnv
from ol2r_env.simulation.attributes import SettingAttributes
from ol2r_env.toolkit.attributes import Forwarded
from ol2r_env.toolkit.jit import Array

StepResult = tuple[Any, Any, bool, bool, dict[str, Any]]


class WrapperAttributes(SettingAttributes):
    """Lets a wrapper stand for what it wraps, so that no assignment stops at the wrapper."""

    _core: Any

    user: Any = Forwarded()
    episode_length: Any = Forwarded()
    discount: Any = Forwarded()
    ranker: Any = Forwarded()
    every: Any = Forwarded()
    hold: Any = Forwarded()
    k: Any = Forwarded()
    skip_empty: Any = Forwarded()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade_attributes(type(self), state))

    def _setting(self, name: str) -> Any:
        own = getattr(self, "_saved_kwargs", {})
        return own[name] if name in own else getattr(self._core, name)


class RankingWrapper(WrapperAttributes, gymnasium.Wrapper, RecordConstructorArgs):
    """A wrapper around an `OL2REnv`. It records `arguments`, so that `spec.make()` rebuilds it."""

    _core: OL2REnv
    _steps_by_slot = False

    def __init__(self, env: gymnasium.Env, **arguments: Any) -> None:
        core = getattr(env, "unwrapped", None)
        if not isinstance(core, OL2REnv):
            message = f"{type(self).__name__} wraps an OL2REnv, got {env!r}"
            if hasattr(env, "num_envs"):
                message += " (vector environments take VectorOnlineNDCG)"
            raise TypeError(message)
        layer = env
        while isinstance(layer, gymnasium.Wrapper):
            if isinstance(layer, RankingWrapper) and layer._steps_by_slot:
                raise TypeError(
                    f"{type(self).__name__} needs a whole list in each step, so it cannot go on "
                    "top of SlotAction; a wrapper that measures goes beneath it"
                )
            layer = layer.env
        RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **arguments)
        gymnasium.Wrapper.__init__(self, env)
        self._core = core

    def action_masks(self) -> Array:
        """See `OL2REnv.action_masks`."""
        return self.env.get_wrapper_attr("action_masks")()

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Do as Gymnasium does, but reach a setting beneath through a user's subclass too."""
        attribute = getattr(type(self), name, None)
        if isinstance(attribute, Forwarded) and hasattr(self, name):
            attribute.hand_on(self, value)
            return True
        return super().set_wrapper_attr(name, value, force=force)

    def _was_reset(self) -> bool:
        """Return whether a wrapper beneath has turned the last step into a reset."""
        return not self._core._steps

    def _need_documents(self) -> None:
        """Refuse an environment whose observation no longer holds the documents."""
        if not isinstance(self.env.observation_space, Dict):
            raise TypeError(
                f"{type(self).__name__} needs the documents: apply it before CompactObservation"
            )

    def _need_lists(self) -> None:
        """Refuse an environment whose action is no longer a list of documents."""
        space = self.env.action_space
        if not isinstance(space, MultiDiscrete) or space.shape != (self._core.list_length,):
            raise TypeError(
                f"{type(self).__name__} hands on a list of documents, but the action of "
                f"{self.env} is something else: use one wrapper of the action only, or put "
                "WeightAction or ScoreAction on top of Multileave"
            )
