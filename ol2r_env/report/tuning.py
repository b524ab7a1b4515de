"""The grid of `ol2r tune`."""

from collections import defaultdict

from ol2r_env.report.table import Number, Table
from ol2r_env.report.view import View

_NONE = "-"


def grid_tables(view: View) -> list[Table]:
    """For each user on one data set: every combination's validation score in each fold."""
    cells: dict[str, dict[tuple[str, str], dict[int, Number]]] = defaultdict(
        lambda: defaultdict(dict)
    )
    for row in view.results.grid():
        score = row["validation"]
        text = "failed" if score is None else f"{score:.4f}"
        number = Number(text, marks="*" * row["chosen"], best=row["chosen"])
        cells[row["user"]][row["agent"], row["settings"]][row["fold"]] = number
    tables = []
    for user in (user for user in view.listed("user") if user in cells):
        (dataset,), own = view.listed("dataset"), cells[user]
        folds = sorted({fold for by_fold in own.values() for fold in by_fold})
        rows = [
            [view.agent(agent), settings or _NONE, *(by_fold.get(fold, _NONE) for fold in folds)]
            for agent in view.listed("agent")
            for (owner, settings), by_fold in own.items()
            if owner == agent
        ]
        caption = (
            f"The grid under the user {view.user(user)}: mean NDCG@{view.results.protocol.cutoff} "
            "on each fold's validation split; * is the choice that was scored on test"
        )
        header = ["Agent", "Settings", *(f"Fold {fold}" for fold in folds)]
        tables.append(Table(caption, header, rows, f"{dataset}-grid-{user}", keys=2))
    return tables
