"""How each score is named and printed."""

from dataclasses import dataclass

from ol2r_env.experiments.protocol import Protocol


@dataclass(frozen=True)
class Metric:
    axis: str  # Short, for a figure.
    caption: str
    digits: int = 3
    sign: int = 1  # -1 if lower is better.


def metric(name: str, protocol: Protocol) -> Metric:
    ndcg = f"NDCG@{protocol.cutoff}"
    return {
        "online": Metric(
            f"Cumulative {ndcg}",
            f"Online score ({ndcg} summed with discount {protocol.discount})",
            digits=1,
        ),
        "offline": Metric(f"Offline {ndcg}", f"Offline {ndcg} ({protocol.split} split)"),
        "offline_std": Metric(f"Deviation of {ndcg}", f"The deviation of offline {ndcg}", sign=-1),
        "error": Metric(
            "Error", f"The share of wrongly ordered pairs of {protocol.rankers}", sign=-1
        ),
        "cosine": Metric("Cosine similarity", "Cosine similarity to LambdaRank", digits=2),
    }.get(name, Metric(name, name))
