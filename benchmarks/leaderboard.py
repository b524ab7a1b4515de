"""Draw the tables and the picture of the README and the manual from the shipped scores.

    python benchmarks/leaderboard.py

It replaces what stands between `<!-- NAME -->` and `<!-- end -->`. A test fails if a page is stale.
"""

import re
from pathlib import Path

from ol2r_env import registry
from ol2r_env.experiments.suite.scorecard import MEANS, Scorecard
from ol2r_env.experiments.suite.versions import suite_of

ROOT = Path(__file__).resolve().parent.parent
SUITE = suite_of()
PAGES = ("README.md", "docs/leaderboard.md", "docs/benchmark.md")
OURS = "bayes-rank"


def table(header: list[str], rows: list[list[str]]) -> str:
    """Return a table in Markdown."""
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def number(value: float) -> str:
    """Return a share with two decimals, and without a leading zero."""
    return re.sub(r"^(-?)0\.", r"\1.", f"{value:.2f}").replace("-", "−")


def means(card: Scorecard, agents: list[str], intervals: bool) -> str:
    """Return the table of the three means."""
    rows = []
    for agent in agents:
        rows.append([f"`{agent}`" + (" (ours)" if agent == OURS else "")])
        for mean in (MEANS[2], MEANS[1], MEANS[0]):
            share = card.shares.get((mean, agent))
            text = number(share["share"]) if share else "none"
            if share and intervals:
                text += f" [{number(share['low'])}, {number(share['high'])}]"
            rows[-1].append(text)
    return table(
        ["Agent", "Real data, unseen queries", "Real data, online", "Generated tasks"], rows
    )


def losses(card: Scorecard) -> str:
    """Return a row for each task on which a reference has a higher share than our agent."""
    worst = {}
    for test in sorted(card.tests(OURS), key=lambda test: -test["difference"]):
        if test["difference"] < 0:
            worst[test["task"]] = test
    rows = []
    for row in (row for row in card.rows if row in worst):
        rival = worst[row]["reference"]
        own, other = (number(card.shares[row, agent]["share"]) for agent in (OURS, rival))
        rows.append([row, own, f"`{rival}`", other, "yes" if worst[row]["p_holm"] < 0.05 else "no"])
    return table(["Task", f"`{OURS}`", "The best reference", "Its share", "Significant"], rows)


def grids() -> str:
    """Return each reference agent's grid and choice."""
    from references import GRIDS

    rows = []
    for name, grid in GRIDS.items():
        values = [f"`{key}` {', '.join(map(str, listed))}" for key, listed in grid.items()]
        rows.append([registry.AGENTS[name].title, "; ".join(values), f"`{SUITE.references[name]}`"])
    return table(["Agent", "Grid", "Choice"], rows)


def blocks() -> dict[str, str]:
    """Return the text of each block by its name."""
    card = Scorecard.of_references(SUITE)
    by_unseen = sorted(card.agents, key=lambda agent: -card.shares[MEANS[2], agent]["share"])
    asks = [[f"`{name}`", task.asks] for name, task in SUITE.tasks.items()]
    return {
        "means": means(card, by_unseen, intervals=True),
        "headline": means(
            card, [a for a in by_unseen if a in (*by_unseen[:5], OURS, "nsgd")], False
        ),
        "losses": losses(card),
        "grids": grids(),
        "tasks": table(["Task", "What it asks"], asks),
    }


def redrawn(page: str) -> str:
    """Return the text of a page with its blocks up to date."""
    found = blocks()
    return re.sub(
        r"<!-- (?!end)(\w+) -->\n.*?<!-- end -->",
        lambda match: f"<!-- {match[1]} -->\n\n{found[match[1]]}\n\n<!-- end -->",
        (ROOT / page).read_text("utf-8"),
        flags=re.DOTALL,
    )


def main() -> None:
    """Rewrite the pages and the picture."""
    from matplotlib.figure import Figure

    from ol2r_env.report import figures, scorecard_pictures

    for page in PAGES:
        (ROOT / page).write_text(redrawn(page), "utf-8")
    card = Scorecard.of_references(SUITE)
    names = {agent: registry.AGENTS[agent].title for agent in card.agents}
    with figures.style():
        figure = Figure()
        scorecard_pictures.grid(card, names, figure, figures.TWO_COLUMNS)
        figure.savefig(ROOT / "docs/figures/scorecard.png", dpi=130)


if __name__ == "__main__":
    main()
