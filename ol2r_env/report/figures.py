"""The figures of the report."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ol2r_env.experiments.results import METRICS, Results
from ol2r_env.experiments.studies import Study
from ol2r_env.report.scores import agent_name

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")
LABELS = {
    "offline": "Offline NDCG@10",
    "offline_std": "Deviation of offline NDCG@10",
    "online": "Discounted cumulative NDCG@10",
    "cosine": "Cosine similarity to LambdaRank",
}
# Names are the user's text: a $ in one must not start a formula.
STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "pdf.fonttype": 42,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.3,
    "legend.frameon": False,
}


def curve_figure(results: Results, column: str, agents: list[str], title: str) -> Figure:
    """A panel for each user and a line for each agent, with 95% bands."""
    users, curves = results.names("user"), results.curves()
    names = {run["agent"]: agent_name(run) for run in results.records}
    per_row = max(1, min(len(agents), 110 // (8 + max(map(len, names.values())))))
    figure, panels = _panels(len(users), title, math.ceil(len(agents) / per_row), share=True)
    lines = {}
    for axes, user in zip(panels, users, strict=True):
        for i, agent in enumerate(agents):
            if rows := [row for row in curves if (row["user"], row["agent"]) == (user, agent)]:
                lines[names[agent]] = _line(axes, [row["step"] for row in rows], rows, column, i)
        axes.set(title=user, xlabel="Queries", xlim=(0, results.protocol.steps))
    for axes in panels[::3]:
        axes.set_ylabel(LABELS[column])
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=per_row)
    return figure


def sweep_figure(results: Results, study: Study, title: str) -> Figure:
    """The final scores against a setting, with a line for each user."""
    summary = {(row["user"], row["agent"]): row for row in results.summary()}
    figure, panels = _panels(2, title, 1)
    for axes, metric in zip(panels, METRICS, strict=True):
        for i, user in enumerate(study.users):
            rows = [summary[user, agent] for agent in study.agents]
            _line(axes, list(study.values), rows, metric, i, marker="o", label=user)
        axes.set(xlabel=study.setting, ylabel=LABELS[metric])
        if all(isinstance(value, int) for value in study.values):
            axes.set_xticks(study.values)
    figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=3)
    return figure


def selection_figure(results: Results, study: Study, title: str) -> Figure:
    summary = {row["agent"]: row for row in results.summary()}
    rows = [summary[agent] for agent in study.agents]
    figure, (rates, online) = _panels(2, title, 1)
    for i, kind in enumerate(("null_space", "uniform")):
        label = f"{kind.replace('_', '-')} candidates"
        _line(rates, list(study.values), rows, f"{kind}_win_rate", i, marker="o", label=label)
    _line(online, list(study.values), rows, "online", 2, marker="o")
    for axes, label in ((rates, "Win rate per candidate"), (online, LABELS["online"])):
        axes.set(xlabel="Null-space candidates, of 4", ylabel=label, xticks=study.values)
    figure.legend(handles=rates.lines, loc="outside lower center", ncols=2)
    return figure


def _panels(count: int, title: str, legend_rows: int, share: bool = False) -> tuple[Figure, Any]:
    columns, rows = min(count, 3), math.ceil(count / 3)
    figure = Figure(figsize=(10, 0.4 + 3.1 * rows + 0.25 * legend_rows), layout="constrained")
    figure.suptitle(title)
    panels = figure.subplots(rows, columns, sharey=share, squeeze=False).ravel()
    for unused in panels[count:]:
        unused.remove()
    return figure, panels[:count]


def _line(axes: Any, x: list[Any], rows: list[Any], column: str, style: int, **options: Any) -> Any:
    mean = np.array([row.get(column, np.nan) for row in rows])
    half = np.array([row.get(f"{column}_ci", np.nan) for row in rows])
    dashes, colour = divmod(style, len(_COLOURS))
    axes.fill_between(x, mean - half, mean + half, color=_COLOURS[colour], alpha=0.15, linewidth=0)
    return axes.plot(x, mean, _DASHES[dashes % 4], color=_COLOURS[colour], **options)[0]
