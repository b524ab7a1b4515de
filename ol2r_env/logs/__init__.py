"""Click logs: recording them, loading them, and what can be estimated from them alone."""

from ol2r_env.logs.bias import Bias
from ol2r_env.logs.click_models.choice import fit_clicks
from ol2r_env.logs.click_models.fitted import FittedClicks
from ol2r_env.logs.estimators import DCGEstimate, estimate_dcg, estimate_relevance
from ol2r_env.logs.examination import estimate_bias
from ol2r_env.logs.loading import load_log
from ol2r_env.logs.log import ClickLog
from ol2r_env.logs.models import FittedModel
from ol2r_env.logs.preference import Preference, estimate_preference
from ol2r_env.logs.writing import RecordClicks

__all__ = [
    "Bias",
    "ClickLog",
    "DCGEstimate",
    "FittedClicks",
    "FittedModel",
    "Preference",
    "RecordClicks",
    "estimate_bias",
    "estimate_dcg",
    "estimate_preference",
    "estimate_relevance",
    "fit_clicks",
    "load_log",
]
