"""Click logs: recording them, loading them, and what can be estimated from them alone."""

from ol2r_env.logs.bias import Bias
from ol2r_env.logs.click_log import ClickLog
from ol2r_env.logs.dcg import DCGEstimate, estimate_dcg
from ol2r_env.logs.loading import load_log
from ol2r_env.logs.position import estimate_bias
from ol2r_env.logs.recording import RecordClicks
from ol2r_env.logs.relevance import estimate_relevance

__all__ = [
    "Bias",
    "ClickLog",
    "DCGEstimate",
    "RecordClicks",
    "estimate_bias",
    "estimate_dcg",
    "estimate_relevance",
    "load_log",
]
