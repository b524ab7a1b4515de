"""The names that a paper would print for our ids."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

PROPER = {
    "agent": {
        "nsgd": "NSGD",
        "dbgd": "DBGD",
        "cps": "CPS",
        "dp-dbgd": "DP-DBGD",
        "mgd": "MGD",
        "p-mgd": "P-MGD",
        "mgd-dsp": "MGD-DSP",
        "nsgd-dsp": "NSGD-DSP",
        "nsgd-mixed": "Mixed NSGD",
        "pdgd": "PDGD",
        "neural-pdgd": "Neural PDGD",
        "pairrank": "PairRank",
        "bayes-rank": "BayesRank",
        "roltr": "ROLTR",
        "coltr": "COLTR",
        "cascade-lin-ucb": "CascadeLinUCB",
        "cascade-lin-ts": "CascadeLinTS",
        "naive": "Naive",
        "ips": "IPS",
        "affine": "Affine",
        "intervention-aware": "Intervention-aware",
        "dla": "DLA",
        "ppo": "PPO",
        "a2c": "A2C",
        "sac": "SAC",
        "random": "Random",
        "feature-sum": "Feature sum",
        "lambdarank": "LambdaRank",
        "team-draft": "Team draft",
        "probabilistic": "Probabilistic",
        "balanced": "Balanced",
        "sosm": "SOSM",
        "ppm": "PPM",
    },
    "user": {
        "perfect": "Perfect",
        "navigational": "Navigational",
        "informational": "Informational",
        "almost-random": "Almost random",
        "position-biased": "Position-biased",
        "pbm": "PBM",
        "trust-bias": "Trust bias",
        "ubm": "UBM",
        "dbn": "DBN",
        "poisoned": "Poisoned",
    },
    "dataset": {},
}
_PARTS = re.compile(r"(?P<head>[\w.:<>-]+)(?P<settings>\(.*\))?(?P<earlier> \(earlier [^()]*\))?")


def proper_names(
    column: str, ids: Iterable[str], specs: Mapping[str, str], renamed: Mapping[str, str]
) -> dict[str, str]:
    """A distinct name for each id. A name that the user chose stays as it is."""
    names = {id_: renamed.get(id_) or _proper(column, id_, specs.get(id_, id_)) for id_ in ids}
    while clashes := [name for name, count in Counter(names.values()).items() if count > 1]:
        ours = [
            i for i, name in names.items() if name in clashes and i not in renamed and name != i
        ]
        if not ours:
            raise ValueError(f"two {column}s would both be named {clashes[0]}")
        names |= {id_: id_ for id_ in ours}
    return names


def _proper(column: str, id_: str, spec: str) -> str:
    parts = _PARTS.fullmatch(id_)
    if column == "dataset" or not parts or spec not in (id_, id_.partition(" (earlier ")[0]):
        return id_
    head = PROPER[column].get(parts["head"]) or parts["head"]
    if ":" in head:
        head = re.split(r"[:.]", head)[-1]
    settings = re.sub(r",(?=\w+=)", ", ", f" {parts['settings']}") if parts["settings"] else ""
    return head + settings + (parts["earlier"] or "")
