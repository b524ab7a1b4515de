"""What the import contracts in pyproject.toml cannot say."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import ol2r_agents
import ol2r_env

SOURCES = {
    ".".join((package.__name__, *path.relative_to(root).with_suffix("").parts)): path
    for package in (ol2r_env, ol2r_agents)
    for root in [Path(package.__file__).parent]
    for path in root.rglob("*.py")
}


def imports(name):
    for node in ast.walk(ast.parse(SOURCES[name].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
            if module.startswith("ol2r_"):
                yield from ((module, alias.name) for alias in node.names)


def test_no_modules_import_each_other_in_a_circle():
    graph = {name: set() for name in SOURCES}
    for name in SOURCES:
        for module, item in imports(name):
            options = f"{module}.{item}", f"{module}.{item}.__init__", module
            graph[name].add(next(filter(SOURCES.get, options), f"{module}.__init__"))
    assert set(TopologicalSorter(graph).static_order()) == set(SOURCES)


def test_no_module_imports_anothers_underscore_names():
    private = [
        (name, module, item)
        for name in SOURCES
        for module, item in imports(name)
        if "._" in f"{module}.{item}" and item != "__version__"
    ]
    assert private == []


def test_the_reference_has_each_public_name_once():
    page = (Path(__file__).parent.parent / "docs/reference.md").read_text("utf-8")
    entries = re.findall(r"^::: (\S+)$", page.partition("## Shared bases")[0], re.M)
    public = {
        name
        for path in SOURCES.values()
        for names in re.findall(r"^__all__ = (\[.*?\])", path.read_text("utf-8"), re.M | re.S)
        for name in ast.literal_eval(names)
    }
    public -= {"__version__", "main"}
    assert sorted(entry.rpartition(".")[2] for entry in entries) == sorted(public)
