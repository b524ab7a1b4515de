"""The last list and its clicks, as text or as a picture."""

from collections.abc import Sequence

import gymnasium
import numpy as np

from ol2r_env.data import Dataset
from ol2r_env.simulation.step import CLICK, DOCUMENT, LABEL
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.limits import id_text
from ol2r_env.toolkit.streams import permutation

_NAME_WIDTH = 50


def shown_rows(data: Dataset, query: int, shuffle: int, documents: Array) -> Array:
    """Return the rows of `data` that these rows of an observation hold.

    `shuffle` is the state that the query stream had just before it shuffled the documents.
    """
    start, end = data.offsets[query : query + 2]
    places = permutation(np.array([shuffle], np.uint64), end - start)
    return start + np.argsort(places)[documents]


def document_names(data: Dataset, rows: Array) -> list[str]:
    """Return the title of each row on one line, or else its id, or else the empty text."""
    titles = next((data.attributes[key] for key in data.attributes if key.lower() == "title"), None)
    names = []
    for row in rows:
        name = "" if titles is None else _on_one_line(id_text(titles[row]))
        if len(name) > _NAME_WIDTH:
            name = name[: _NAME_WIDTH - 3] + "..."
        if not name and data.document_ids is not None and data.document_ids[row]:
            name = f"document {_on_one_line(data.document_ids[row])}"
        names.append(name)
    return names


def _on_one_line(text: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def render(
    mode: str | None, query_id: str | None, shown: Array, length: int, names: Sequence[str] = ()
) -> str | Array | None:
    """Return what an environment's `render` returns. `query_id` is None before the first list."""
    if mode is None:
        gymnasium.logger.warn('render() needs render_mode="ansi" or "rgb_array" at creation')
        return None
    title = "No list shown yet" if query_id is None else f"Query {query_id}"
    clicked = shown[CLICK, :length]
    names = [
        name or f"(row {row} of the observation)"
        for name, row in zip(names or [""] * length, shown[DOCUMENT, :length], strict=True)
    ]
    lines, width = [], max(map(len, names), default=0)
    for rank, name in enumerate(names):
        line = f"{rank + 1:>3}. {name:<{width}}  grade {shown[LABEL, rank]}"
        lines.append(f"{line}  <- click" if clicked[rank] else line)
    if mode == "ansi":
        return "\n".join([title, *lines]) + "\n"
    return _picture(title, lines, clicked, slots=shown.shape[1])


def _picture(title: str, lines: list[str], clicked: Array, slots: int) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.72, 0.32 * (slots + 1)), dpi=100)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 1), ylim=(slots + 0.5, -0.5))
    axes.set_axis_off()
    axes.text(0.03, 0, title, va="center", weight="bold", parse_math=False)
    for rank, (line, click) in enumerate(zip(lines, clicked, strict=True), start=1):
        axes.barh(rank, 0.96, left=0.02, height=0.86, color="#ffd27f" if click else "#eef1f5")
        axes.text(0.03, rank, line, va="center", family="monospace", parse_math=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
