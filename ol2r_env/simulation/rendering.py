"""The last list and its clicks, as text or as a picture."""

import gymnasium
import numpy as np

from ol2r_env.simulation.step import CLICK, DOCUMENT, LABEL
from ol2r_env.toolkit.jit import Array


def render(mode: str | None, query_id: str | None, shown: Array, length: int) -> str | Array | None:
    """Return what an environment's `render` returns. `query_id` is None before the first list."""
    if mode is None:
        gymnasium.logger.warn('render() needs render_mode="ansi" or "rgb_array" at creation')
        return None
    title = "No list shown yet" if query_id is None else f"Query {query_id}"
    clicked = shown[CLICK, :length]
    lines = []
    for rank in range(length):
        line = f"{rank + 1:>3}. document {shown[DOCUMENT, rank]:<5} grade {shown[LABEL, rank]}"
        lines.append(f"{line}  <- click" if clicked[rank] else line)
    if mode == "ansi":
        return "\n".join([title, *lines]) + "\n"
    return _picture(title, lines, clicked, slots=shown.shape[1])


def _picture(title: str, lines: list[str], clicked: Array, slots: int) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4, 0.32 * (slots + 1)), dpi=100)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 1), ylim=(slots + 0.5, -0.5))
    axes.set_axis_off()
    axes.text(0.03, 0, title, va="center", weight="bold", parse_math=False)
    for rank, (line, click) in enumerate(zip(lines, clicked, strict=True), start=1):
        axes.barh(rank, 0.96, left=0.02, height=0.86, color="#ffd27f" if click else "#eef1f5")
        axes.text(0.03, rank, line, va="center", family="monospace")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
