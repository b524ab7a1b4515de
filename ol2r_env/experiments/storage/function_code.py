"""What a function's code says, without its docstrings, comments, annotations and layout."""

import ast
import dis
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

_IDLE = ("NOP", "RESUME", "EXTENDED_ARG")
_NO_EFFECT = ("annotation", "returns", "type_comment", "type_params", "kind", "ctx")


class Uses(NamedTuple):
    """The names in a function and in those nested in it."""

    globals: list[str]
    attributes: list[str]
    imports: list[str]  # With leading dots, if relative.


def bytecode(code: CodeType) -> str:
    """Return the code as this process runs it. It differs between versions of Python."""
    steps = []
    for step in _instructions(code):
        value = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval
        if isinstance(value, CodeType):
            value = bytecode(value)
        elif isinstance(value, frozenset):
            value = sorted(map(repr, value))
        steps.append((step.opname, value))
    return ascii((code.co_name, _parameters(code), steps, getattr(code, "co_exceptiontable", b"")))


def portable(code: CodeType) -> str:
    """Return the syntax tree of the code, alike in all versions of Python.

    It is the bytecode for code that has no file, or whose file has changed since it was imported.
    """
    running = bytecode(code)
    try:
        return _trees(Path(code.co_filename).read_bytes()).get(running, running)
    except (OSError, SyntaxError, ValueError):
        return running


@lru_cache(maxsize=4096)
def uses(code: CodeType) -> Uses:
    """Return the names that a function uses."""
    names, imports = set(), set()
    attributes: set[str] = set()
    for part in _nested(code):
        steps = _instructions(part)
        attributes.update(part.co_names)
        for i, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                names.add(step.argval)
            elif step.opname == "IMPORT_NAME":
                module = "." * steps[i - 2].argval + step.argval
                prefix = f"{module}." if step.argval else module
                imports.update([module, *(prefix + name for name in steps[i - 1].argval or ())])
    return Uses(sorted(names), sorted(attributes), sorted(imports))


def touches(code: CodeType, variable: str) -> bool:
    """Return whether a function may use one of its local variables."""
    if variable in code.co_cellvars or {"locals", "vars", "eval"} & set(code.co_names):
        return True
    for step in _instructions(code):
        # Since Python 3.13, one instruction may load two variables.
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        if "LOAD_FAST" in step.opname and variable in names:
            return True
    return False


@lru_cache(maxsize=4096)
def _instructions(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname not in _IDLE]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _parameters(code: CodeType) -> tuple[str, ...]:
    return code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]


@lru_cache(maxsize=256)
def _trees(source: bytes) -> dict[str, str]:
    """Return the syntax tree of each function in a file, by its bytecode."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The import has shown them.
        tree = ast.parse(source)
        module = compile(tree, "", "exec", dont_inherit=True)
    bodies = defaultdict(list)
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            first = node.decorator_list[0] if node.decorator_list else node
            bodies[first.lineno, node.name].append(_dump(node.body))
        elif isinstance(node, ast.Lambda):
            bodies[node.lineno, "<lambda>"].append(_dump(node.body))
    trees = {}
    for code in _nested(module):
        found = bodies[code.co_firstlineno, code.co_name]
        if len(found) == 1:  # Of two lambdas on one line, only their bytecode tells which is which.
            trees[bytecode(code)] = f"{_parameters(code)}{found[0]}"
    return trees


def _dump(node: Any) -> str:
    """Return a syntax tree as text, without the empty fields that each new Python adds."""
    if isinstance(node, list):
        return f"[{','.join(_dump(item) for item in node if not _is_docstring(item))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = dict(ast.iter_fields(node))
    if isinstance(node, ast.JoinedStr):
        fields["values"] = [part for part in node.values if getattr(part, "value", None) != ""]
    parts = [
        f"{name}={_dump(value)}"
        for name, value in sorted(fields.items())
        if name not in _NO_EFFECT and value is not None and value != []
    ]
    return f"{type(node).__name__}({','.join(parts)})"


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
