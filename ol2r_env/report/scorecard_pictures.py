"""The two pictures of a scorecard. Both read in grey, and at the width of one column."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from ol2r_env.experiments.suite.definition import UNSEEN
from ol2r_env.experiments.suite.scorecard import MEAN_GENERATED, MEAN_REAL, Scorecard
from ol2r_env.report.figures import ONE_COLUMN
from ol2r_env.report.scorecard import best_reference, bold

_ROW = 0.2  # In inches, like all lengths here.
_LEFT, _LONGEST_TASK = 1.15, 20
_OWN, _OTHERS = "#0b3d91", "#9a9a9a"


def profile(
    card: Scorecard, names: dict[str, str], agent: str, figure: Figure, width: float
) -> None:
    """Draw a row for each task, with the agent's share among those of the references."""
    wide = width > ONE_COLUMN
    right = 2.1 if wide and card.references else 0.4
    ax, places = _rows(card, figure, width, right, above=0.42, below=0.35)
    shown = [x for (_, name), x in card.shares.items() if name == agent or name in card.references]
    low = min([0, *(x["share"] for x in shown)]) - 0.05
    ends = [x["high"] for (_, name), x in card.shares.items() if name == agent]
    high = max([1, *(x["share"] for x in shown), *ends]) + 0.05
    ax.set(
        xlim=(low, high), xlabel="Share of the way from random to the ceiling" if wide else "Share"
    )
    ax.grid(axis="y", visible=False)
    for end in (0, 1):
        ax.axvline(end, color="#555555", linewidth=0.6)

    margin = {"transform": ax.get_yaxis_transform(), "va": "center"}
    for row, y in places.items():
        rivals = {
            x: card.shares[row, x]["share"] for x in card.references if (row, x) in card.shares
        }
        if rivals:
            ax.hlines(y, min(rivals.values()), max(rivals.values()), color="#dddddd", linewidth=5)
            ax.plot(
                list(rivals.values()),
                [y] * len(rivals),
                "|",
                color="#777777",
                markersize=6,
                markeredgewidth=0.9,
            )
            if wide:
                ax.text(1.09, y, best_reference(card, names, row), color="#555555", **margin)
        own = card.shares.get((row, agent))
        if own:
            ax.hlines(y, own["low"], own["high"], color=_OWN, linewidth=1.4)
            ax.plot(own["share"], y, "o", color=_OWN, markersize=6, markeredgecolor="white")
        ax.text(
            1.02, y, f"{own['share']:.2f}" if own else "none", weight="bold", color=_OWN, **margin
        )
    if wide and card.references:
        ax.text(
            1.09,
            min(places.values()) - 1,
            "Best reference",
            style="italic",
            color="#555555",
            **margin,
        )

    handles = [Line2D([], [], color=_OWN, marker="o", markersize=6, markeredgecolor="white")]
    labels = [_label(card, names, agent, 60 if wide else 26)]
    if card.references:
        handles.append(Line2D([], [], color="#777777", marker="|", markersize=6, linestyle=""))
        labels.append("Tuned references")
    box = figure.legend(
        handles, ["-"] * len(handles), loc="upper center", ncols=2, handlelength=1.8
    )
    for text, label in zip(box.get_texts(), labels, strict=True):  # A label may start with _.
        text.set_text(label)


def grid(card: Scorecard, names: dict[str, str], figure: Figure, width: float) -> None:
    """Draw a cell for each task and agent, darker for a higher share."""
    agents, wide = card.agents, width > ONE_COLUMN
    labels = [_label(card, names, agent, 24) for agent in agents]
    longest = 0.06 * max(map(len, labels))
    right = 0.55 if wide else 0.05
    right = max(right, width - _LEFT - 0.6 * len(agents))
    ax, places = _rows(
        card, figure, width, right, (0.6 * longest if wide else longest) + 0.15, below=0.08
    )
    ax.set_xlim(-0.5, len(agents) - 0.5)
    turned: dict[str, Any] = (
        {"rotation": 35, "ha": "left", "rotation_mode": "anchor"} if wide else {"rotation": 90}
    )
    ax.set_xticks(range(len(agents)), labels, **turned)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    for label, agent in zip(ax.get_xticklabels(), agents, strict=True):
        label.set(**turned, weight="bold" if agent in card.own else "normal")
    ax.grid(False)
    ax.spines[:].set_visible(False)
    style: dict[str, Any] = {"ha": "center", "va": "center_baseline", "size": 8 if wide else 6}
    for row, y in places.items():
        scored = [agent for agent in agents if (row, agent) in card.shares]
        shares = {agent: round(100 * card.shares[row, agent]["share"]) for agent in scored}
        leaders = bold(card, row)
        for x, agent in enumerate(agents):
            share = shares.get(agent)
            if share is None:
                ax.text(x, y, "–", color=_OTHERS, **style)
                continue
            colour = colormaps["Blues"](float(np.clip(share / 100, 0, 1)))
            ax.add_patch(Rectangle((x - 0.48, y - 0.47), 0.96, 0.94, color=colour, linewidth=0))
            ax.text(
                x,
                y,
                str(share).replace("-", "−"),
                color="white" if share > 62 else "black",
                weight="bold" if agent in leaders else "normal",
                **style,
            )
    if card.own and card.references:
        ax.axvline(len(card.own) - 0.5, color="black", linewidth=0.8)


def _rows(
    card: Scorecard, figure: Figure, width: float, right: float, above: float, below: float
) -> tuple[Any, dict[str, float]]:
    """Return axes that name the rows, under a heading for each kind, and each row's place."""
    places, headings, y = {}, {}, 0.0
    for row in card.rows:
        heading = _heading(card, row)
        if heading not in headings:
            headings[heading] = y + 0.15
            y += 1.15
        places[row] = y
        y += 1.2 if _is_total(row) else 1
    height = above + _ROW * y + below
    figure.set_size_inches(width, height)
    ax = figure.add_axes(
        (_LEFT / width, below / height, (width - _LEFT - right) / width, _ROW * y / height)
    )
    ax.set_ylim(y - 0.4, -0.4)
    labels = [_row_label(card, row) for row in places]
    ax.set_yticks([*places.values(), *headings.values()], [*labels, *headings])
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    for label, row in zip(ax.get_yticklabels(), [*places, *headings], strict=True):
        label.set(
            weight="bold" if _is_total(row) else "normal",
            style="normal" if row in places else "italic",
        )
        label.set_color("black" if row in places else "#555555")
    return ax, places


def _is_total(row: str) -> bool:
    """Return whether a row is the mean of all the rows of its kind."""
    return row in (MEAN_GENERATED, MEAN_REAL, MEAN_REAL + UNSEEN)


def _row_label(card: Scorecard, row: str) -> str:
    if row == MEAN_GENERATED and card.suite.abilities:
        return "Overall"
    if _is_total(row):
        return "Mean"
    if row in card.means:
        return card.suite.tasks[card.rows[row][0]].ability.capitalize()
    label = row.removesuffix(UNSEEN)
    return label if len(label) <= _LONGEST_TASK else label[: _LONGEST_TASK - 1] + "…"


def _heading(card: Scorecard, row: str) -> str:
    task = card.suite.tasks[card.rows[row][0].removesuffix(UNSEEN)]
    if task.recipe:
        return "Abilities" if task.ability and row in card.means else "Generated data"
    if task.is_own:
        return "Own, unseen queries" if row.endswith(UNSEEN) else "Your own tasks"
    return "Real, unseen queries" if row.endswith(UNSEEN) else "Real data"


def _label(card: Scorecard, names: dict[str, str], agent: str, length: int) -> str:
    """Return an agent's name, cut to `length`. The cut never hides that it saw labels."""
    name = names[agent]
    if len(name) <= length:
        return name
    end = "… (saw labels)" if agent in card.saw_labels else "…"
    return name[: length - len(end)] + end
