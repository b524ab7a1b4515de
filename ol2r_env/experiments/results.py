"""What the commands return: the tables of the runs, which can also print and draw themselves."""

import os
from pathlib import Path
from typing import Any

from ol2r_env.experiments.analysis.tables import ResultTables


class Results(ResultTables):
    """The runs of an experiment. Print them for the scores; Jupyter shows them as tables.

    A *cell* is one agent under one user on one data set. It is `complete` if it has every pair of
    a fold and a run that any cell of its data set has finished or failed. The mean of an
    incomplete cell cannot be compared with the others. If any run has marks, such as
    "warm start", the rows also have the column `marks`.

    Attributes:
        study: The settings, versions and data fingerprints.
        records: The finished runs, as they are stored.
        failures: The runs that raised: their keys, `error` and `traceback`.
        folder: Where the runs are stored, if anywhere.
        selected: Whether these are only some of the study's runs, from `select`.
    """

    def plot(self, metric: str | None = None, *, ax: Any = None, log_x: bool = False) -> Any:
        """Draw the learning curves with their 95% bands, in a panel for each data set and user.

        Args:
            metric: `offline` (the default), `online`, another metric of the study, or a diagnostic.
            ax: The Matplotlib axes to draw in, one for each panel. By default a new pyplot figure.
            log_x: Put the number of queries on a logarithmic axis.

        Returns:
            The axes, or an array of them if there are several panels.
        """
        from ol2r_env.report.figures import plot  # Matplotlib is slow to import.

        return plot(self, metric, ax, log_x)

    def write_report(self, folder: str | os.PathLike[str]) -> Path:
        """Write the page, the CSV files, the LaTeX and the figures; return the page's path."""
        from ol2r_env.report.files import write_report
        from ol2r_env.report.view import View

        return write_report(View.of(self), Path(folder))

    def __str__(self) -> str:
        from ol2r_env.report.display import as_text

        return as_text(self)

    def __repr__(self) -> str:
        counts = f"{len(self.records)} runs, {len(self.failures)} failed"
        return f"Results({counts}, folder={self.folder!r})"

    def _repr_html_(self) -> str:
        from ol2r_env.report.display import as_html

        return as_html(self)


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Return the runs and the failures that are stored in `folder` so far. Nothing is unpickled."""
    return Results.load(folder)
