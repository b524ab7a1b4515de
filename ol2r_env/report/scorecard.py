"""The scorecard of `ol2r benchmark`, as tables."""

from collections.abc import Iterator
from dataclasses import replace

from ol2r_env import registry
from ol2r_env.experiments.request.kinds import CEILING, RANDOM
from ol2r_env.experiments.suite.definition import UNSEEN
from ol2r_env.experiments.suite.scorecard import MEANS, Scorecard
from ol2r_env.report.scores import embolden
from ol2r_env.report.table import BETTER, WORSE, Number, Table
from ol2r_env.report.view import View

SHARE = (
    "the mean NDCG@10 of 1,000 lists, as a share of the way from a random order (0) to the "
    "task's ceiling (1)"
)
NONE = (
    "There is no scorecard. A score needs all the runs of a task, from the agent and from "
    f"{RANDOM} and {CEILING}."
)
_BAR = 20  # The characters of a bar in the terminal.


def scorecard_parts(view: View, plain: bool) -> Iterator[tuple[str, list[Table]]]:
    """Yield the lines and the tables for the terminal, if `plain`, or else for a notebook."""
    card, names = card_of(view, proper=not plain)
    if not card.shares:
        yield NONE, []
        return
    lines = ["All agents", *about_references(view, card), kinds_of_data(card)]
    means = [row for row in card.rows if row in MEANS]
    yield "\n".join(lines), [table_of_all(card, names, means or list(card.rows))]
    for agent in card.own:
        lines = [f"The scorecard of {names[agent]}", *missing(view, card, agent)]
        yield "\n".join(lines), [own_table(card, names, agent, bars=plain)]


def card_of(view: View, proper: bool = True) -> tuple[Scorecard, dict[str, str]]:
    """Return the scorecard of the agents and tasks that are shown, and the name of each agent."""
    shown = view.whole.select_exactly(dataset=view.listed("dataset"))
    datasets = {task: shown.study["datasets"][task] for task in view.listed("dataset")}
    card = Scorecard.of(shown.study | {"datasets": datasets}, shown.records)
    agents = view.listed("agent") if view.whole.selected else list(view.names["agent"])
    card = replace(card, own=[agent for agent in agents if agent in card.own])
    names = {agent: view.agent(agent) for agent in card.own}
    for name, agent in card.references.items():
        names[name] = name.replace(agent, registry.AGENTS[agent].title, 1) if proper else name
    return card, names


def kinds_of_data(card: Scorecard) -> str:
    """Say which tasks are generated and which are real."""
    generated = [row for row in card.rows if row in card.suite.generated]
    real = [row for row in card.rows if row in card.suite.real]
    texts = []
    if len(generated) == len(card.suite.generated):
        texts.append(f"The tasks from {generated[0]} to {generated[-1]} use generated data.")
    elif generated:
        texts.append(f"These tasks use generated data: {', '.join(generated)}.")
    if real:
        texts.append(f"These use real data, scrambled: {', '.join(real)}.")
        texts.append("Their unseen scores are on test queries, for which no agent gets clicks.")
    return " ".join(texts)


def about_references(view: View, card: Scorecard) -> list[str]:
    """Say which suite this is, and what became of the reference agents."""
    texts = [f"This is version {view.protocol.suite} of the suite, with seed {view.protocol.seed}."]
    if card.references:
        texts.append("The reference agents are tuned, each with the same budget.")
    elif view.protocol.seed != card.suite.seed:
        texts.append("No scores ship for this seed; add the agent `references` to run those too.")
    for task in card.suite.real:
        shipped = card.suite.shipped["fingerprints"][task]
        differs = task in card.rows and view.whole.study["datasets"][task]["fingerprint"] != shipped
        if differs and view.protocol.seed == card.suite.seed:
            texts.append(f"This copy of {task} differs from the one that the references ran on.")
    return texts


def missing(view: View, card: Scorecard, agent: str) -> list[str]:
    """Say why an agent has no score in some rows."""
    reasons = view.results.study.get("unsuited", {}).get(agent, {})
    texts = []
    for row in card.rows:
        if (row, agent) in card.shares or row in MEANS:
            continue
        if row.endswith(UNSEEN) and (row.removesuffix(UNSEEN), agent) in card.shares:
            texts.append(f"No score on {row}: it needs the agent's exploring_action.")
        else:
            texts.append(
                f"No score on {row}: {reasons.get(row, 'some runs failed or are missing')}."
            )
    if any(row in MEANS and (row, agent) not in card.shares for row in card.rows):
        texts.append("A mean needs a score on each of its tasks.")
    return texts


def _share(card: Scorecard, row: str, agent: str) -> str | Number:
    if (row, agent) not in card.shares:
        return "-"
    share = card.shares[row, agent]
    bounds = f"[{share['low']:.2f}, {share['high']:.2f}]"
    return Number(f"{share['share']:.2f}", bounds)


def own_table(
    card: Scorecard, names: dict[str, str], agent: str, label: str = "", bars: bool = False
) -> Table:
    """Return one agent's shares, with how it stands among the references."""
    tests = card.tests(agent)
    header, rows = ["Task", "Share"], []
    if bars:
        header.append("")
    if card.references:
        header += ["Beats", "Loses to", "Best reference"]
    for row in card.rows:
        cells = [row, _share(card, row, agent)]
        if bars:
            share = card.shares.get((row, agent), {"share": 0})["share"]
            cells.append("#" * round(_BAR * min(max(share, 0), 1.2)))
        rivals = [name for name in card.references if (row, name) in card.shares]
        if rivals:
            best = max(rivals, key=lambda name: card.shares[row, name]["share"])
            own = [test for test in tests if test["task"] == row]
            gaps = [test["difference"] for test in own if test["p_holm"] < 0.05]
            counts = sum(gap > 0 for gap in gaps), sum(gap < 0 for gap in gaps)
            cells += [f"{count} of {len(own)}" if own else "-" for count in counts]
            cells.append(f"{names[best]} {card.shares[row, best]['share']:.2f}")
        rows.append(cells + ["-"] * (len(header) - len(cells)))
    caption = f"{names[agent]}: {SHARE}, with its 95% interval"
    if card.references:
        caption += (
            "; and the references that it beats and loses to in paired tests, at corrected p < 0.05"
        )
    return Table(caption, header, rows, label)


def test_table(card: Scorecard, names: dict[str, str], agent: str, label: str) -> Table:
    """Return the differences between one agent and each reference."""
    cells = {}
    for test in card.tests(agent):
        mark = BETTER if test["difference"] > 0 else WORSE
        number = Number(f"{test['difference']:+.2f}", marks=mark if test["p_holm"] < 0.05 else "")
        cells[test["task"], test["reference"]] = number
    rivals = [name for name in card.agents if name in card.references]
    rows = [[row, *(cells.get((row, rival), "-") for rival in rivals)] for row in card.rows]
    caption = (
        f"The share of {names[agent]} less that of each reference; {BETTER} better and {WORSE} "
        "worse in a paired t-test at p < 0.05, Holm-corrected within each row"
    )
    return Table(caption, ["Task", *(names[rival] for rival in rivals)], rows, label)


def table_of_all(card: Scorecard, names: dict[str, str], shown: list[str]) -> Table:
    """Return a row for each agent, and a column for each row of the scorecard that is `shown`."""
    agents = card.agents
    rivals = [agent for agent in agents if agent not in card.saw_labels]
    columns = [embolden({x: _share(card, row, x) for x in agents}, rivals) for row in shown]
    rows = [[names[agent], *(column[agent] for column in columns)] for agent in agents]
    caption = f"Each score is {SHARE}, with its 95% interval"
    return Table(caption, ["Agent", *shown], rows, "all-agents")
