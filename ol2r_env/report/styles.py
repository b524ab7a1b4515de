"""One colour, line and marker for each agent, the same in every figure."""

import zlib
from collections.abc import Container, Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple

from ol2r_env import registry

# From the palettes of Okabe and Ito and of Tol, which colour-blind readers can tell apart.
_COLOURS = {
    "blue": "#0072B2",
    "red": "#D55E00",
    "green": "#009E73",
    "pink": "#CC79A7",
    "orange": "#E69F00",
    "sky": "#56B4E9",
    "indigo": "#332288",
    "wine": "#882255",
    "olive": "#999933",
    "grey": "#777777",
    "black": "#000000",
}
_DASHES: dict[str, Any] = {
    "solid": "-",
    "dashed": (0, (3.5, 1.5)),
    "dotted": (0, (1, 1.2)),
    "dash-dot": (0, (5, 1.2, 1, 1.2)),
    "long": (0, (8, 2)),
    "dash-dots": (0, (4, 1.2, 1, 1.2, 1, 1.2)),
}
_MARKERS = "os^vD<>phPX"


class Style(NamedTuple):
    """How one curve is drawn."""

    colour: str
    dashes: str
    marker: str
    hollow: bool = False

    def options(self) -> dict[str, Any]:
        """Return the arguments of Matplotlib's `plot`."""
        colour = _COLOURS[self.colour]
        return {
            "color": colour,
            "linestyle": _DASHES[self.dashes],
            "marker": self.marker,
            "markerfacecolor": "white" if self.hollow else colour,
        }


FIXED = {
    name: Style(*entry.style.split())  # type: ignore[arg-type]
    for name, entry in (registry.AGENTS | registry.METHODS).items()
}
# For lines that are not agents, such as the users of a sweep.
PLAIN = [FIXED[name] for name in ("nsgd", "dbgd", "cps", "dp-dbgd", "mgd")]
_SPARE = [Style(c, d, m, True) for c, d, m in product(list(_COLOURS)[:-2], _DASHES, _MARKERS)]


def agent_styles(
    agents: Iterable[str], specs: Mapping[str, str], earlier: Container[str] = ()
) -> dict[str, Style]:
    """Return the style of each agent's curves. A built-in agent keeps its own under any name.

    The others have hollow markers, and a style that follows from their spec. It gives way only if
    another of `agents` looks too much like it.
    """
    styles: dict[str, Style] = {}
    # If several agents have one spec, the one that is named after it gets its style.
    agents = sorted(agents, key=lambda a: (specs.get(a, a) != a) + (a in earlier))
    for agent in agents:
        style = FIXED.get(specs.get(agent, agent))
        if style and style not in styles.values():
            styles[agent] = style
    for agent in (agent for agent in agents if agent not in styles):
        start = zlib.crc32(specs.get(agent, agent).encode(errors="replace"))
        # The stride shares no factor with the number of styles, and changes all three parts.
        spare = [_SPARE[(start + 79 * i) % len(_SPARE)] for i in range(len(_SPARE))]
        taken = list(styles.values())
        styles[agent] = next((s for s in spare if not any(_alike(s, t) for t in taken)), spare[0])
    return styles


def _alike(one: Style, other: Style) -> bool:
    same = (one.colour == other.colour, one.dashes == other.dashes, one.marker == other.marker)
    return sum(same) > 1
