"""The tables of scores and tests for one data set."""

import math

from ol2r_env.experiments import paper
from ol2r_env.experiments.results import METRICS, Results, Row
from ol2r_env.report.table import Table

GENERATED = "This data is generated. Its scores are not benchmark results."
_DIGITS = {"online": 1, "offline": 3}


def agent_name(row: Row) -> str:
    return row["agent"] + " (supervised)" * row["supervised"]


def dataset_title(results: Results, name: str) -> str:
    generated = results.study["datasets"][name]["generated"]
    return name + " (generated data)" * generated + ", scrambled" * results.protocol.scramble


def estimate(row: Row, column: str, digits: int) -> str:
    """The mean with its 95% interval, if there are runs enough for one."""
    interval = "" if math.isnan(row[f"{column}_ci"]) else f" ± {row[f'{column}_ci']:.{digits}f}"
    return f"{row[column]:.{digits}f}{interval}"


def score_table(
    results: Results,
    metric: str,
    agents: list[str],
    tests: list[Row] | None = None,
    beside_paper: bool = False,
) -> Table:
    """Agents by users. Significant differences in `tests` are marked."""
    digits, users, protocol = _DIGITS[metric], results.names("user"), results.protocol
    summary = {(row["agent"], row["user"]): row for row in results.summary()}
    marks = {
        (test["agent"], test["user"]): " ▲" if test["difference"] > 0 else " ▼"
        for test in tests or []
        if test["metric"] == metric and test["p_holm"] < 0.05
    }

    def cells(agent: str, user: str) -> list[str]:
        if not (row := summary.get((agent, user))):
            return ["-"] * (1 + beside_paper)
        spread = f" ({row[f'{metric}_std']:.{digits}f})" if row["runs"] > 1 else ""
        ours = estimate(row, metric, digits) + spread + marks.get((agent, user), "")
        published = paper.published(metric, row["dataset"], user, agent)
        return [ours, "-" if published is None else f"{published:.{digits}f}"][: 1 + beside_paper]

    names = {agent: agent_name(row) for (agent, _), row in summary.items()}
    rows = [[names[a], *(cell for user in users for cell in cells(a, user))] for a in agents]
    header = ["agent", *(cell for user in users for cell in [user, "paper"][: 1 + beside_paper])]
    counts = sorted({row["runs"] for row in summary.values()})
    what = {
        "online": f"Online score (NDCG@10 summed with discount {protocol.discount})",
        "offline": f"Offline NDCG@10 ({protocol.split} split)",
    }[metric]
    caption = (
        f"{what} after {protocol.steps:,} queries: mean ± 95% interval (deviation) of "
        f"{counts[0] if len(counts) == 1 else f'{counts[0]} to {counts[-1]}'} runs"
    )
    if tests:
        caption += f"; ▲ better and ▼ worse than {tests[0]['baseline']} at corrected p < 0.05"
    return Table(caption, header, rows)


def test_table(tests: list[Row]) -> Table:
    rows: dict[tuple[str, str], list[str]] = {}
    for test in tests:
        p = test["p_holm"]
        rows.setdefault((test["agent"], test["user"]), [str(test["pairs"])]).extend(
            [
                f"{test['difference']:+.{_DIGITS[test['metric']]}f}",
                "-" if math.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.3f}",
            ]
        )
    return Table(
        f"Paired t-tests against {tests[0]['baseline']}, "
        f"Holm-corrected for {len(tests)} comparisons",
        ["agent", "user", "pairs", "online difference", "p", "offline difference", "p"],
        [[*key, *cells] for key, cells in rows.items()],
    )


def selection_table(results: Results, agents: tuple[str, ...], counts: tuple[float, ...]) -> Table:
    summary, rows = {row["agent"]: row for row in results.summary()}, []
    for agent, count in zip(agents, counts, strict=True):
        row, kinds = summary[agent], ("null_space_win_rate", "uniform_win_rate")
        rates = [estimate(row, kind, 3) if kind in row else "-" for kind in kinds]
        ratio = f"{row[kinds[0]] / row[kinds[1]]:.2f}" if all(map(row.get, kinds)) else "-"
        rows.append([str(count), *rates, ratio, estimate(row, "online", 1)])
    return Table(
        "Win rates per candidate and their selection ratio: mean ± 95% interval",
        ["null-space candidates", "null-space win rate", "uniform win rate", "ratio", "online"],
        rows,
    )


def cosine_table(results: Results, agents: list[str]) -> Table:
    last = {row["agent"]: row for row in results.curves()}
    return Table(
        f"Cosine similarity to LambdaRank after {results.protocol.steps:,} queries",
        ["agent", "cosine"],
        [[agent, estimate(last[agent], "cosine", 2)] for agent in agents],
    )


def overview(results: Results) -> str:
    """The scores on each data set, as text."""
    parts = []
    for name in results.names("dataset"):
        own = results.select(dataset=name)
        parts.append(dataset_title(results, name))
        if results.study["datasets"][name]["generated"]:
            parts[-1] += f"\n{GENERATED}"
        parts += [score_table(own, metric, own.names("agent")).text() for metric in METRICS]
    return "\n\n".join(parts) or "No run has finished."
