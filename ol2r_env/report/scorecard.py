"""The scorecard of `ol2r benchmark`, as tables."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ol2r_env import registry
from ol2r_env.experiments.request.kinds import CEILING, RANDOM
from ol2r_env.experiments.suite.definition import UNSEEN, reference_name
from ol2r_env.experiments.suite.scorecard import Scorecard
from ol2r_env.experiments.suite.versions import suite_of
from ol2r_env.report.table import BETTER, WORSE, Number, Table
from ol2r_env.report.view import View

SHARE = (
    "the mean NDCG@10 of a run's lists, as a share of the way from a random order (0) to the "
    "task's ceiling (1)"
)
BOLD = "The best without supervision is bold, and so is any that a paired test cannot tell from it."
_BUDGET = 6  # The settings that each reference tried.
NONE = (
    "There is no scorecard. A score needs all the runs of a task, from the agent and from "
    f"{RANDOM} and {CEILING}."
)
_BAR = 20  # The characters of a bar in the terminal.


def scorecard_parts(view: View, plain: bool) -> Iterator[tuple[str, list[Table]]]:
    """Yield the lines and the tables for the terminal, if `plain`, or else for a notebook."""
    card, names = card_of(view, proper=not plain)
    if not card.shares:
        yield "\n".join([NONE, *unscaled(view, card)]), []
        return
    lines = ["All agents", *about_references(view, card), kinds_of_data(card)]
    shown = [*card.means, *(row for row in card.rows if row in card.suite.own)]
    yield "\n".join(lines), [table_of_all(card, names, shown or list(card.rows), plain)]
    for agent in card.own:
        lines = [f"The scorecard of {names[agent]}", *missing(view, card, agent)]
        yield (
            "\n".join(lines),
            [own_table(card, names, agent, bars=plain), *grid_tables(view, agent)],
        )


def card_of(view: View, proper: bool = True) -> tuple[Scorecard, dict[str, str]]:
    """Return the scorecard of the agents and tasks that are shown, and the name of each agent."""
    shown = view.whole.select_exactly(dataset=view.listed("dataset"))
    datasets = {task: shown.study["datasets"][task] for task in view.listed("dataset")}
    card = Scorecard.of(shown.study | {"datasets": datasets}, shown.records)
    agents = view.listed("agent") if view.whole.selected else list(view.names["agent"])
    kept = card.references if view.references is None else view.references
    card = replace(
        card,
        own=[agent for agent in agents if agent in card.own],
        references={name: agent for name, agent in card.references.items() if name in kept},
        baseline=view.baseline,
    )
    names = {agent: view.agent(agent) for agent in card.own}
    for name, agent in card.references.items():
        title = registry.AGENTS[agent].title if proper else agent
        names[name] = reference_name(title, [title] if name != agent else names.values())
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
    if own := [row for row in card.rows if row in card.suite.own]:
        texts.append(f"These tasks are your own, and count for no mean: {', '.join(own)}.")
    if real:
        texts.append(f"These use real data, scrambled: {', '.join(real)}.")
        texts.append("Their unseen scores are on test queries, for which no agent gets clicks.")
    if real or own:
        texts.append("The ceiling there is a linear LambdaRank that is trained on the labels.")
    return " ".join(texts)


def about_references(view: View, card: Scorecard) -> list[str]:
    """Say which suite this is, and what became of the reference agents."""
    texts = [f"This is version {view.protocol.suite} of the suite, with seed {view.protocol.seed}."]
    texts += departures(view, card) + unscaled(view, card)
    if card.references:
        texts.append("The reference agents are tuned, each with the same budget.")
    elif view.references is None:
        texts.append("No scores ship for these runs; add the agent `references` to run those too.")
    shipped = card.suite.shipped_tasks(view.whole.study)
    for task in card.suite.real:
        if task in card.rows and task not in shipped and not departures(view, card):
            texts.append(f"This copy of {task} differs from the one that the references ran on.")
    return texts


def departures(view: View, card: Scorecard) -> list[str]:
    """Say so if the runs are not those of the suite."""
    official, protocol = suite_of(card.suite.version), view.protocol
    pairs = {"seed": (protocol.seed, official.seed), "steps": (protocol.steps, official.steps)}
    found = [
        f"{name} = {own:,}, not {usual:,}" for name, (own, usual) in pairs.items() if own != usual
    ]
    return [f"This is not the official score: it has {'; and '.join(found)}."] if found else []


def unscaled(view: View, card: Scorecard) -> list[str]:
    """Name the tasks that have both ends of their scale, but in the wrong order."""
    return [
        f"{task} has no scores, as its ceiling does not beat a random order."
        for task in view.listed("dataset")
        if task not in card.rows and {RANDOM, CEILING} <= card.scores.get(task, {}).keys()
    ]


def grid_tables(view: View, agent: str, label: str = "") -> list[Table]:
    """Return the table of an agent's tuning, if it was tuned."""
    study = view.whole.study
    grid = study.get("grids", {}).get(agent, {})
    if study["specs"][agent] not in grid:  # It was never tuned, or has been run otherwise since.
        return []
    chosen = {spec: "*" if spec == study["specs"][agent] else "" for spec in grid}
    rows: list[list[str | Number]] = [
        [spec, Number(f"{x:.3f}", marks=chosen[spec])] for spec, x in grid.items()
    ]
    caption = "The overall score of each setting on the seed of the tuning; * is the choice"
    notes = [f"The references tried only {_BUDGET} settings each."] if len(grid) > _BUDGET else []
    return [Table(caption, ["Spec", "Share"], rows, label, notes)]


def missing(view: View, card: Scorecard, agent: str) -> list[str]:
    """Say why an agent has no score in some rows."""
    reasons = view.results.study.get("unsuited", {}).get(agent, {})
    texts = []
    for row in card.rows:
        if (row, agent) in card.shares or row in card.means:
            continue
        if row.endswith(UNSEEN) and (row.removesuffix(UNSEEN), agent) in card.shares:
            texts.append(f"No score on {row}: it needs the agent's exploring_action.")
        else:
            texts.append(
                f"No score on {row}: {reasons.get(row, 'some runs failed or are missing')}."
            )
    if any(row in card.means and (row, agent) not in card.shares for row in card.rows):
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
    if card.references or card.baseline:
        header += ["Beats", "Ties", "Loses to", "Best reference"]
    for row in card.rows:
        cells = [row, _share(card, row, agent)]
        if bars:
            share = card.shares.get((row, agent), {"share": 0})["share"]
            cells.append("#" * round(_BAR * min(max(share, 0), 1.2)))
        if card.references or card.baseline:
            own = [test for test in tests if test["task"] == row]
            signs = [np.sign(test["difference"]) * test["is_clear"] for test in own]
            cells += [f"{signs.count(sign)} of {len(own)}" if own else "-" for sign in (1, 0, -1)]
            cells.append(best_reference(card, names, row))
        rows.append(cells)
    caption = f"{names[agent]}: {SHARE}, with its 95% interval"
    if card.references or card.baseline:
        rivals = (
            f"whether it beats {names[card.baseline]}"
            if card.baseline
            else "how many references it beats"
        )
        caption += f"; and {rivals} in paired tests, at corrected p < 0.05"
    return Table(caption, header, rows, label)


def best_reference(card: Scorecard, names: dict[str, str], row: str) -> str:
    """Return the best reference of a row with its share, and how many others tie with it."""
    leaders = card.leaders(row, card.references)
    if not leaders:
        return "-"
    text = f"{names[leaders[0]]} {card.shares[row, leaders[0]]['share']:.2f}"
    return f"{text}, tied with {len(leaders) - 1}" if leaders[1:] else text


def test_table(card: Scorecard, names: dict[str, str], agent: str, label: str) -> Table:
    """Return the differences between one agent and each reference."""
    cells = {}
    for test in card.tests(agent):
        mark = BETTER if test["difference"] > 0 else WORSE
        number = Number(f"{test['difference']:+.2f}", marks=mark if test["is_clear"] else "")
        cells[test["task"], test["reference"]] = number
    rivals = [name for name in card.agents if any(name == rival for _, rival in cells)]
    rows = [[row, *(cells.get((row, rival), "-") for rival in rivals)] for row in card.rows]
    caption = (
        f"The share of {names[agent]} less that of each reference; {BETTER} better and {WORSE} "
        "worse in a paired t-test at p < 0.05, Holm-corrected within each row"
    )
    return Table(caption, ["Task", *(names[rival] for rival in rivals)], rows, label)


def table_of_all(
    card: Scorecard, names: dict[str, str], shown: list[str], plain: bool = False
) -> Table:
    """Return a row for each agent, and a column for each row of the scorecard that is `shown`.

    A `plain` table is for the terminal. It has no intervals, and marks the best in place of bold.
    """
    columns = []
    for row in shown:
        column = {agent: _share(card, row, agent) for agent in card.agents}
        leaders = bold(card, row)
        for agent, cell in column.items():
            if isinstance(cell, Number) and plain:
                column[agent] = Number(cell.value, marks="*" if agent in leaders else "")
            elif isinstance(cell, Number):
                column[agent] = replace(cell, best=agent in leaders)
        columns.append(column)
    rows = [[names[agent], *(column[agent] for column in columns)] for agent in card.agents]
    if plain:
        caption = f"Each score is {SHARE}; * marks the best, and any that tie with it"
    else:
        caption = f"Each score is {SHARE}, with its 95% interval. {BOLD}"
    return Table(caption, ["Agent", *shown], rows, "all-agents")


def bold(card: Scorecard, row: str) -> list[str]:
    """Return the best agents of a row. It takes two rivals for one to be best."""
    rivals = [x for x in card.agents if (row, x) in card.shares and x not in card.saw_labels]
    return card.leaders(row, rivals) if len(rivals) > 1 else []
