"""Opens the pickles of earlier releases: where their classes are now, and what their state lacks.

Format 1 is that of release 0.1, format 2 that of 0.2, and format 3 that of 0.3. Format 3 added the
ledger's clock and an impression's stamp, and format 4 the watch over the features. Those have
defaults, so only format 1 needs a migration. Settings that an algorithm has gained are added to a
pickle of any format that lacks them.
"""

from typing import Any

import numpy as np

from ol2r_env.compat import former_names
from ol2r_env.toolkit.jit import Array

from ..bayes_rank import BayesRank
from ..bayes_rank.change import new_watch
from ..bayes_rank.click_filter import EVIDENCE
from ..coltr import COLTR
from ..common.dueling import Duel, DuelingAgent
from ..common.memory import DocumentMemory
from ..counterfactual.ips import IPS
from ..impression import Impression, Ledger
from ..lambdarank import LambdaRank
from ..pairrank import PairRank
from ..pdgd import PDGD
from . import state

#: A module that a release had, and the one that holds its classes today, within `ol2r_agents`.
MOVED_MODULES = {
    # Release 0.1
    "dueling": "common.dueling",
    "history": "common.history",
    "logistic": "pairrank.logistic",
    "null_space": "nsgd.null_space",
    "prior": "bayes_rank.prior",
    "projection": "common.projection",
    "tie_break": "nsgd.tie_break",
    # Release 0.2
    "parts.cascade_bandit": "common.cascade_bandit",
    "parts.dueling": "common.dueling",
    "parts.history": "common.history",
    "parts.impression": "impression",
    "parts.logistic": "pairrank.logistic",
    "parts.memory": "common.memory",
    "parts.null_space": "nsgd.null_space",
    "parts.overrides": "compat.overrides",  # Named by subclasses that cloudpickle stored whole.
    "parts.prior": "bayes_rank.prior",
    "parts.projection": "common.projection",
    "parts.tie_break": "nsgd.tie_break",
    "rl.copies": "rl.vec_env",
    # Format 3
    "bayes_rank.memory": "common.memory",
}


def install() -> None:
    """Let `pickle.load` import the modules that have moved, and upgrade what it finds."""
    former_names.install(
        {f"ol2r_agents.{old}": f"ol2r_agents.{new}" for old, new in MOVED_MODULES.items()}
    )
    state.UPGRADES.extend([_upgrade_format_1, _add_later_settings])


def _add_later_settings(agent: Any) -> None:
    """Give an agent the settings that came after its pickle, so that it continues as it did."""
    if isinstance(agent, COLTR):
        vars(agent).setdefault("propensities", "softmax")
    if isinstance(agent, BayesRank) and "_watch" not in vars(agent):
        agent._hazard, agent._watch = 0.0, new_watch(agent.n_features)
        vars(agent).setdefault("restarts", 0)
    if isinstance(agent, IPS) and "clip" not in vars(agent):
        vars(agent)["_relevance"] = ips_relevance_of_format_2


def ips_relevance_of_format_2(clicks: Array, alpha: Array, beta: Array) -> Array:
    """Divide by `alpha` alone, as for the sums that the agent holds. Later pickles name this."""
    return clicks * (1 / alpha)


def _upgrade_format_1(agent: Any) -> None:
    """Add the settings under which the agent continues as it did, and rebuild its waiting list."""
    if "_ledger" in vars(agent):  # Every later format has one.
        return
    if isinstance(agent, PDGD):
        vars(agent).pop("_scores", None)
    if isinstance(agent, LambdaRank):
        agent._fitted = agent._weights.tobytes()
    if isinstance(agent, PairRank):
        agent.keep_orders = False
        agent._warm = False
        agent._fit._per_term = 0.0
        # Before the first pair, weights other than zero can only have been set from outside.
        fitted = agent._weights if len(agent._fit) else np.zeros(agent.n_features)
        agent._fitted = fitted.tobytes()
    if isinstance(agent, BayesRank):
        agent.document_variance = 0.0
        agent.exploration = 0.0
        agent.recall = False
        agent._memory = DocumentMemory(0, EVIDENCE)
        agent._certainty = 1.0
        agent._prior._isotropy = 0.3

    agent._ledger = Ledger()
    waiting = vars(agent).get("_pending")  # Format 1 kept a pair of the documents and the list.
    agent._pending = None
    if waiting:
        documents, shown = np.array(waiting[0]), np.array(waiting[1], np.int64)
        agent._pending = Impression(documents, shown, _memo_of_format_1(agent, shown))


def _memo_of_format_1(agent: Any, shown: Array) -> Any:
    """The memo of the waiting list. Only dueling agents need one, and kept it in attributes."""
    if not isinstance(agent, DuelingAgent):
        return None
    multileaver = agent.multileaver
    if not len(agent.directions) or not hasattr(multileaver, "record"):
        return None
    order = vars(agent).pop("_order", None)
    return Duel(shown, agent.directions, type(multileaver), multileaver.record, order)


def upgrade_rl_agent(agent: Any) -> None:
    """Complete an RL agent of format 1. It has no buffer, and its step count restarts at 0."""
    from ..rl.buffer import RankingBuffer
    from ..rl.policy import RankingPolicy
    from ..rl.training import Training

    agent.n_envs = 1
    agent.total_steps = None
    agent._settings = {}
    agent._training = Training()
    model = agent.model
    model.num_timesteps = 0
    if isinstance(model.policy, RankingPolicy):
        spaces = model.observation_space, model.action_space
        model.rollout_buffer_class = RankingBuffer
        model.rollout_buffer = RankingBuffer(
            model.n_steps, *spaces, model.device, model.gae_lambda, model.gamma, model.n_envs
        )
