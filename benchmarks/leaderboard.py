"""Draw the tables and the picture of the README and the manual from the shipped scores.

    python benchmarks/leaderboard.py

It replaces what stands between `<!-- NAME -->` and `<!-- end -->`. A test fails if a page is stale.
"""

import re
from pathlib import Path

import numpy as np

from ol2r_env import registry
from ol2r_env.experiments.suite.scorecard import Scorecard
from ol2r_env.experiments.suite.versions import suite_of

ROOT = Path(__file__).resolve().parent.parent
SUITE = suite_of()
PAGES = ("README.md", "docs/leaderboard.md", "docs/benchmark.md")
OURS = ("bayes-rank", "bayes-trees", "ridge", "intent-mixture", "pdgd-table")
DUELING = ("nsgd", "mgd", "dbgd")
OVERALL, UNSEEN, ONLINE = "generated mean", "real mean unseen", "real mean"


def table(header: list[str], rows: list[list[str]]) -> str:
    """Return a table in Markdown."""
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def number(value: float) -> str:
    """Return a share with two decimals, and without a leading zero."""
    return re.sub(r"^(-?)0\.", r"\1.", f"{value:.2f}").replace("-", "−")


def means(card: Scorecard, agents: list[str], intervals: bool) -> str:
    """Return the table of the overall score and the means on real data, the best in bold."""
    rows = []
    for agent in agents:
        rows.append([f"`{agent}`" + (" (ours)" if agent in OURS else "")])
        for mean in (OVERALL, UNSEEN, ONLINE):
            share = card.shares[mean, agent]
            text = number(share["share"])
            if agent in card.leaders(mean, card.agents):
                text = f"**{text}**"
            if intervals:
                text += f" [{number(share['low'])}, {number(share['high'])}]"
            rows[-1].append(text)
    return table(["Agent", "Overall", "Real data, unseen queries", "Real data, online"], rows)


def losses(card: Scorecard) -> str:
    """Return, for each agent of ours, the rows on which a paired test puts another ahead."""
    rows = []
    for agent in OURS:
        worst = {}
        for test in sorted(card.tests(agent), key=lambda test: -test["difference"]):
            is_loss = test["is_clear"] and test["difference"] < 0
            if is_loss and test["task"] not in card.means:
                worst[test["task"]] = (
                    f"{test['task']} (`{test['reference']}`, {number(test['difference'])})"
                )
        listed = [worst[row] for row in card.rows if row in worst]
        rows.append([f"`{agent}`", ", ".join(listed) or "None"])
    return table(["Agent", "Tasks on which it loses, with the best reference and the gap"], rows)


def correlations(card: Scorecard) -> str:
    """Return the correlations between the abilities, over the references that do not duel."""
    agents, abilities = (
        [agent for agent in card.agents if agent not in DUELING],
        list(SUITE.abilities),
    )
    shares = [
        [card.shares[f"{ability} mean", agent]["share"] for agent in agents]
        for ability in abilities
    ]
    matrix = np.corrcoef(shares)
    rows = [
        [ability, *(number(x) if j < i else "" for j, x in enumerate(matrix[i, :-1]))]
        for i, ability in enumerate(abilities)
    ]
    return table(["", *abilities[:-1]], rows[1:])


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
    asks = [[task.ability, f"`{name}`", task.asks] for name, task in SUITE.tasks.items()]
    headline = [agent for agent in card.agents if agent in (*card.agents[:5], "pdgd", "nsgd")]
    return {
        "means": means(card, card.agents, intervals=True),
        "headline": means(card, headline, intervals=False),
        "losses": losses(card),
        "correlations": correlations(card),
        "grids": grids(),
        "tasks": table(["Ability", "Task", "What it asks"], asks),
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
