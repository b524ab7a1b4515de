"""A grid of settings, and the specs that it makes of an agent."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ol2r_env.experiments.request.specs import Spec, parse_settings, split_list
from ol2r_env.toolkit import checks

Grid = Mapping[str, Iterable[Any]] | str | Iterable[str]


def parse_grid(grid: Grid) -> dict[str, list[Any]]:
    """Return the values of each setting in the grid."""
    mistake = ValueError(f"write the grid as SETTING=VALUE,VALUE,...; got {grid!r}")
    if isinstance(grid, Mapping):
        values = {key: checks.several(listed) for key, listed in grid.items()}
    else:
        values = {}
        for text in checks.several(grid):
            key = ""
            for item in split_list(text):  # An item is a value, or the next `SETTING=VALUE`.
                sides = split_list(item, "=")
                if len(sides) == 2:
                    key = sides[0]
                elif len(sides) != 1:
                    raise mistake
                try:
                    values.setdefault(key, []).append(parse_settings(f"(x={sides[-1]})")["x"])
                except ValueError:
                    raise mistake from None
    for key, listed in values.items():
        if not (isinstance(key, str) and key.rpartition(".")[2].isidentifier() and listed):
            raise mistake
    if not values:
        raise mistake
    return values


def combinations(
    agents: dict[str, Spec], values: dict[str, list[Any]]
) -> dict[str, dict[str, Spec]]:
    """Return each agent's spec with each combination, by the text of that combination."""
    for owner in {key.rpartition(".")[0] for key in values} - {""}:
        checks.choice("an agent in the grid", owner, agents)
    options: dict[str, dict[str, Spec]] = {}
    for name, spec in agents.items():
        own = {
            key.rpartition(".")[2]: values[key]
            for owner in ("", name)
            for key in values
            if key.rpartition(".")[0] == owner
        }
        if doubled := own.keys() & spec.settings.keys():
            raise ValueError(f"{min(doubled)} is set both in {name} and in the grid")
        options[name] = {}
        for combination in itertools.product(*own.values()):
            settings = dict(zip(own, combination, strict=True))
            text = Spec("", settings).label[1:-1]
            alias = f"{name}({text})" if text else name
            options[name][text] = replace(spec, settings=spec.settings | settings, alias=alias)
    return options
