"""What `multileave` says of named rankers: the winner, their order, and the preferences."""

import math

import numpy as np

from ol2r_env.experiments.analysis.standings import Standing, standings, winner
from ol2r_env.report import notes
from ol2r_env.report.scores import Section
from ol2r_env.report.table import INCOMPLETE, Number, Table
from ol2r_env.report.view import View

_MOST_IN_A_MATRIX = 10
_AB_TEST = (
    "An A/B test shows one ranker's own list for each query. It compares the rankers' mean of "
    "1 / rank of the first click, or with metric='clicks' their clicks for each list."
)
_INTERVAL = "95% interval, which covers the choice of queries"
_WHO_DECIDES = (
    "That takes runs of team-draft, probabilistic or ab-test, which are unbiased and follow the "
    "top of the list, made by a release later than 0.3."
)

ByUser = dict[str, list[Standing]]  # Each user's methods, in the order in which they are shown.


def ranker_section(view: View, dataset: str) -> Section | None:
    """Return the section on the rankers of one data set, or None if its runs name none."""
    by_user = _by_user(view)
    if not by_user:
        return None
    section = Section(f"{view.dataset(dataset)}: the rankers")
    if any(map(winner, by_user.values())):
        section.tables.append(_speed_table(view, by_user, f"{dataset}-winner"))
    for user, methods in by_user.items():
        section.texts.append(_verdict(view, user, methods))
        section.tables.append(_order_table(view, user, methods, f"{dataset}-order-{user}"))
        deciding_first = sorted(methods, key=lambda one: not one.decides)
        first, *others = (_preference_table(view, one, dataset) for one in deciding_first)
        section.tables.append(first)
        if others:
            section.details.setdefault("The preferences by the other methods", []).extend(others)
    return section


def _by_user(view: View) -> ByUser:
    found = {(one.cell.user, one.cell.agent): one for one in standings(view.cells)}
    by_user: ByUser = {}
    for user in view.listed("user"):
        for method in view.listed("agent"):
            if (user, method) in found:
                by_user.setdefault(user, []).append(found[user, method])
    return by_user


def _verdict(view: View, user: str, methods: list[Standing]) -> str:
    """Name the winner under one user, or say why there is none."""
    name, opening = winner(methods), f"Under the user {view.user(user)}"
    deciding = [one for one in methods if one.decides]
    if not deciding:
        return f"{opening}, there is no verdict. {_WHO_DECIDES}"
    judge = deciding[0]
    if judge.first is None:
        return f"{opening}, there is no winner: the clicks tie the best rankers."
    method, close = view.agent(judge.cell.agent), judge.close_rivals
    if name is None:
        text = f"{opening}, there is no clear winner."
    else:
        text = f"{opening}, the winner is {name}."
    if close:
        rivals = " and ".join(close) if len(close) <= 3 else f"{len(close)} other rankers"
        text += f" By {method}, the lead of {judge.first} over {rivals} is within the {_INTERVAL}."
    else:
        text += f" By {method}, the lead of {judge.first} over the rest exceeds the {_INTERVAL}."
    dissent: dict[str, list[str]] = {}
    for one in deciding:
        if one.first is not None and one.first != judge.first:
            dissent.setdefault(one.first, []).append(view.agent(one.cell.agent))
    for other, names in dissent.items():
        text += f" By {' and '.join(names)}, {other} comes first."
    return text


def _order_table(view: View, user: str, methods: list[Standing], label: str) -> Table:
    """Return each ranker's place by each method, beside its place by NDCG."""
    fullest = max(methods, key=lambda one: len(one.cell.runs))
    ndcg = dict(zip(fullest.names, fullest.ndcg, strict=True))
    leading = next((one for one in methods if one.decides), methods[0])
    rows: list[list[str | Number]] = []
    for ranker in leading.names:
        places = [_place(one.places[one.names.index(ranker)], _mark(one)) for one in methods]
        by_ndcg = _place(1 + sum(other > ndcg[ranker] for other in ndcg.values()))
        rows.append([ranker, Number(f"{ndcg[ranker]:.4f}"), by_ndcg, *places])
    measure = f"NDCG@{view.protocol.cutoff}"
    caption = (
        f"The order of the rankers under the user {view.user(user)}: their {measure} on the "
        f"{view.protocol.split} split, their place by it, and their place by each method's "
        f"preferences after {view.protocol.steps:,} queries"
    )
    header = ["Ranker", measure, "By NDCG", *(view.agent(one.cell.agent) for one in methods)]
    footnotes = _incomplete(view, methods)
    if others := [view.agent(one.cell.agent) for one in methods if not one.decides]:
        footnotes.append(f"These have no say in the verdict: {', '.join(others)}.")
    return Table(caption, header, rows, label, footnotes)


def _preference_table(view: View, standing: Standing, dataset: str) -> Table:
    """Return the matrix of one method's preferences."""
    cell, names = standing.cell, standing.names[:_MOST_IN_A_MATRIX]
    rows = [
        [name, *(_preference(standing, i, j) for j in range(len(names)))]
        for i, name in enumerate(names)
    ]
    caption = (
        f"The preference for the row's ranker over the column's, by {view.agent(cell.agent)} under "
        f"the user {view.user(cell.user)}, for each query: "
    )
    if standing.covers_queries:
        caption += f"mean of {notes.count(len(cell.runs))} ± {_INTERVAL}"
    elif len(cell.runs) == 1:
        caption += "1 run, so no interval"
    else:
        caption += f"mean ± 95% interval of {notes.count(len(cell.runs))}, on these queries only"
    footnotes = []
    if len(names) < len(standing.names):
        footnotes.append(
            f"These are the first {len(names)} of {len(standing.names)} rankers; "
            "preferences.csv has them all."
        )
    label = f"{dataset}-preferences-{cell.user}-{cell.agent}"
    return Table(caption, ["Ranker", *names], rows, label, footnotes)


def _preference(standing: Standing, i: int, j: int) -> str | Number:
    if i == j:
        return "-"
    half = standing.half_widths[i, j]
    interval = "" if math.isnan(half) else f"± {half:.3f}"
    return Number(f"{standing.preferences[i, j]:+.3f}", interval)


def _speed_table(view: View, by_user: ByUser, label: str) -> Table:
    """Return the queries that each method needed to find each user's winner."""
    winners = {user: winner(methods) for user, methods in by_user.items()}
    everything = [one for methods in by_user.values() for one in methods]
    cells = {
        (one.cell.agent, one.cell.user): _speed(view, one, winners[one.cell.user])
        for one in everything
    }
    methods = [name for name in view.listed("agent") if any((name, u) in cells for u in by_user)]
    rows = [[view.agent(name), *(cells.get((name, u), "-") for u in by_user)] for name in methods]
    caption = (
        "The queries after which a method had found the winner, and preferred it to every other "
        "ranker from then on: the median of the runs, and in how many of them it did so"
    )
    header = ["Method", *(f"{view.user(u)}: {winners[u] or 'no clear winner'}" for u in by_user)]
    footnotes = _incomplete(view, everything)
    specs = view.results.study["specs"]
    if any(":ABTest" in specs.get(name, "") for name in methods):
        footnotes.append(_AB_TEST)
    return Table(caption, header, rows, label, footnotes)


def _speed(view: View, standing: Standing, name: str | None) -> str | Number:
    if name is None:
        return "-"
    queries = standing.queries_to_find(name)
    median, found = np.median(queries), np.isfinite(queries).sum()
    text = f"{median:,.0f}" if math.isfinite(median) else f"over {view.protocol.steps:,}"
    return Number(text, f"({found} of {len(queries)})", _mark(standing))


def _place(place: int, marks: str = "") -> Number:
    return Number(str(place), marks=marks, best=place == 1)


def _mark(standing: Standing) -> str:
    return "" if standing.cell.complete else INCOMPLETE


def _incomplete(view: View, shown: list[Standing]) -> list[str]:
    if all(one.cell.complete for one in shown):
        return []
    return [
        f"{INCOMPLETE} Incomplete: of {notes.count(view.cells[0].expected)}, some are missing or "
        "do not name these rankers."
    ]
