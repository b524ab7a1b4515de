"""A changed agent or user is never averaged with its former self, and no stored run is lost."""

import hashlib
import importlib
import json
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import lines_of, python, toy
from own_agents import Impatient, Plain

import ol2r_agents
from ol2r_env import USERS, CascadeUser, registry
from ol2r_env.experiments import compare, multileave, tune
from ol2r_env.experiments.request.specs import parse_spec
from ol2r_env.experiments.storage import function_code, revisions, store

STORED = Path(__file__).parent.parent / "stored"
pytestmark = pytest.mark.filterwarnings("ignore:the code of")

CELL = '''
import functools
import numpy as np
from dataclasses import dataclass
from ol2r_agents import DBGD

RATE = 0.5
CONFIG = {"shift": 1}
TABLE = np.array([1.0, 2.0])
UNUSED = 7

@dataclass
class Options:
    power: int = 3

@functools.lru_cache
def helper(x, by=4):
    return round(x * by, ndigits=5)

class Base(DBGD):
    limit = 6

    @property
    def size(self):
        return 8

def make(factor):
    class Mine(Base):
        """Words."""

        def __init__(self, *spaces, seed):
            """More words."""
            rate = helper(RATE) * CONFIG["shift"] * TABLE[1] * Options().power  # A comment.
            super().__init__(*spaces, seed=seed, alpha=rate * factor / 100)
    return Mine

Mine = make(9)
'''


def notebook(text=CELL):
    scope = {"__name__": "__main__"}
    exec(compile(text, "<cell>", "exec"), scope)
    return scope["Mine"]


def revision(item, kind="agent"):
    return revisions.pin(kind, [parse_spec(kind, item)])[0].revision


def raise_version(monkeypatch, rows, name):
    monkeypatch.setitem(rows, name, rows[name]._replace(version=rows[name].version + 1))


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Writes a module, and imports it anew unless `load` is false."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    names = set()

    def write(name, text, load=True):
        (tmp_path / f"{name}.py").write_text(text)
        names.add(name)
        if load:
            sys.modules.pop(name, None)
            importlib.invalidate_caches()
            return importlib.import_module(name)

    yield write
    for name in names:
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ("/ 100", "/ 200", True),
        ("RATE = 0.5", "RATE = 0.6", True),
        ('"shift": 1', '"shift": 2', True),
        ("2.0]", "2.5]", True),
        ("int = 3", "int = 4", True),
        ("x * by", "x + by", True),
        ("by=4", "by=5", True),
        ("ndigits=", "number=", True),
        ("limit = 6", "limit = 7", True),
        ("return 8", "return 9", True),
        ("make(9)", "make(10)", True),
        ("import DBGD", "import MGD as DBGD", True),
        ("UNUSED = 7", "UNUSED = 8\n\n", False),
        ("Words.", "Other words.", False),
        ('"""More words."""', "", False),
        ("# A comment.", "\n", False),
        ("(x, by=4)", "(x: float, by=4)", False),
    ],
)
def test_what_changes_a_revision(module, old, new, changes):
    assert old in CELL
    for load in (notebook, lambda text: module("edited", text).Mine):
        assert (revision(load(CELL)) != revision(load(CELL.replace(old, new)))) == changes


@pytest.mark.parametrize("use", ["import tools", "from tools import rate as tools"])
def test_a_helper_in_another_module_counts(module, use):
    call = "tools.rate()" if use == "import tools" else "tools()"
    for text in (f"{use}\ndef f(): return {call}", f"def f():\n {use}\n return {call}"):
        found = set()
        for rate, other in ((1, 1), (1, 2), (2, 1)):
            module("tools", f"def rate(): return {rate}\ndef other(): return {other}")
            found.add((rate, revision(module("factory", text).f)))
        assert len(found) == len({text for _, text in found}) == 2


@pytest.mark.parametrize(
    "text",
    [
        "import tools\nclass f: backend = tools",
        "import tools\ndef f(name): return getattr(tools, name)()",
        "from tools import rate\nALL = {rate}\ndef f(): return ALL\nALL.add(f)",
    ],
)
def test_a_helper_that_is_reached_indirectly_counts(module, text):
    found = []
    for rate in (1, 1, 2):
        module("tools", f"def rate(): return {rate}")
        found.append(revision(module("factory", text).f))
    assert found[0] == found[1] != found[2]


def test_the_weights_in_a_file_count(tmp_path):
    found = set()
    for text in ("1 2", "1,2", "1 3"):
        (tmp_path / "w").write_text(text)
        found.add(revision(f"pdgd(warm_start={str(tmp_path / 'w')!r})"))
    assert len(found) == 2


def test_the_settings_of_partials_and_instances_count():
    weights = [revision(partial(ol2r_agents.DBGD, first=np.full(3, x))) for x in (1, 1, 2)]
    users = [revision(Impatient(depth), "user") for depth in (1, 1, 2)]
    assert weights[0] == weights[1] != weights[2] and users[0] == users[1] != users[2]


def test_an_edited_class_runs_anew_and_its_old_runs_are_kept(run, tmp_path):
    first = run(agents={"Mine": notebook()})
    with pytest.warns(UserWarning, match="code of Mine has changed"):
        both = run(agents={"Mine": notebook(CELL.replace("RATE = 0.5", "RATE = 0.1"))}, folds=[1])
    earlier = f"Mine (earlier {first.records[0]['revision'][:6]})"
    assert [(row["agent"], row["runs"]) for row in both.summary()] == [("Mine", 1), (earlier, 5)]
    assert [x | {"agent": "Mine"} for x in both.select(agent=earlier).records] == first.records
    assert both.records[0]["curves"] != first.records[0]["curves"]

    assert run(agents={"Mine": notebook()}).select(agent="Mine").records == first.records
    assert len(lines_of(tmp_path / "runs.jsonl")) == 6


def test_a_changed_user_is_set_apart(run, monkeypatch):
    run(users={"Me": Impatient(1), "Built in": "perfect"}, folds=[1])
    raise_version(monkeypatch, registry.USERS, "perfect")
    users = run(users={"Me": Impatient(2), "Built in": "perfect"}, folds=[1]).names("user")
    assert [name.partition(" (earlier ")[0] for name in users] == [
        "Me",
        "Me",
        "Built in",
        "Built in",
    ]


def test_what_its_own_runs_change_is_no_edit(run):
    built = []

    def counting(*spaces, seed):
        built.append(seed)
        return ol2r_agents.DBGD(*spaces, seed=seed)

    assert run(agents=counting).records == run(agents=counting).records and len(built) == 5


@pytest.mark.filterwarnings("error::UserWarning")
def test_workers_never_run_other_code_than_the_revision(run, module):
    request = {"folds": [1], "out": None}
    text = CELL + "class Mine(Mine): pass"  # A class that travels by name.
    module("edited", text)
    agents = [notebook(CELL.replace("@functools.lru_cache", "")), "edited:Mine", "nsgd"]
    expected = run(agents=agents, **request).records
    assert run(agents=agents, jobs=2, **request).records == expected

    module("edited", text.replace("/ 100", "/ 7"), load=False)
    with pytest.warns(UserWarning, match="a worker finds other code"):
        (record,) = run(agents="edited:Mine", jobs=2, **request).records
    assert record["curves"] == expected[1]["curves"]


def test_an_edit_of_our_code_changes_no_revision(tmp_path):
    copy = shutil.copytree(Path(ol2r_agents.__file__).parent, tmp_path / "ol2r_agents")
    for name in ("validation.py", "dbgd.py", "base.py"):
        text = (copy / name).read_text(encoding="utf-8")
        edited = text.replace("must ", "has to ").replace("\ndef ", "\nEDITED = 1\ndef ", 1)
        (copy / name).write_text(edited, encoding="utf-8")
    (tmp_path / "mine.py").write_text(CELL)
    code = """
from ol2r_env.experiments.request import specs
from ol2r_env.experiments.storage import revisions
print(*(x.revision for x in revisions.pin("agent", specs.parse_specs("agent", "dbgd,mine:Mine"))))
"""
    edited = python(code, cwd=tmp_path)
    shutil.rmtree(copy)
    assert edited == python(code, cwd=tmp_path) and edited.startswith("v1-")


def test_a_new_version_reaches_the_name_the_class_and_its_subclasses(monkeypatch):
    items = ["dbgd", ol2r_agents.DBGD, notebook(), "mgd", Plain]
    before = [revision(item) for item in items]
    raise_version(monkeypatch, registry.AGENTS, "dbgd")
    changed = [revision(item) != former for item, former in zip(items, before, strict=True)]
    assert changed == [True, True, True, False, False] and revision("dbgd").startswith("v2-")


def test_another_version_of_the_simulator_is_refused(run, monkeypatch):
    run(folds=[1])
    monkeypatch.setattr(registry, "SIMULATOR_VERSION", 2)
    with pytest.raises(ValueError, match="simulator's version is 1 there and 2 here"):
        run(folds=[1])


def test_the_revision_of_a_class_in_a_file_holds_no_bytecode(module):
    """Bytecode differs between versions of Python, and so does `ast.dump`."""
    texts = []

    def read(code):
        texts.append(function_code.portable(code))
        assert texts[-1] != function_code.bytecode(code), code
        return texts[-1]

    revisions.digest("agent", parse_spec("agent", module("edited", CELL).Mine), read)
    assert len(texts) > 2 and not any("=[]" in text or "=None" in text for text in texts)


@pytest.fixture
def released(tmp_path, monkeypatch, no_report):
    """The folders that release 0.2 wrote, and the settings with which it did."""
    shutil.copytree(STORED / "results-2-released", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return {"folds": [1], "runs": 1, "steps": 20, "jobs": 1}


def stored_lines(folder):
    return [line for path in sorted(Path(folder).rglob("runs.jsonl")) for line in lines_of(path)]


def test_the_folders_of_release_0_2_extend_without_repeating_a_run(released):
    before = stored_lines(".")
    names = json.loads(Path("compare/study.json").read_text())["agents"]
    same = [
        name for name in names if name in registry.AGENTS and registry.AGENTS[name].version == 1
    ]
    agents = [*same, "Ours=mgd(m=9)", "pdgd(warm_start=0.5)", "pdgd(warm_start=start.txt)"]
    agents += [partial(ol2r_agents.MGD, m=2), "own_agents:Plain"]
    users = [*USERS, "pbm(eta=2)", "Steep=pbm(eta=3)", CascadeUser((0.1, 0.5, 0.9), (0.9,) * 3)]
    for _ in range(2):
        compare(toy(), agents, "perfect", out="compare", **released)
        results = compare(toy(), "pdgd", users, out="compare", **released)
        multileave(toy(), users="perfect", out="multileave", **released)
        tune(toy(), "pdgd", "perfect", grid="alpha=0.1,1", out="tune", **released)
    assert len(same) > 15 and stored_lines(".") == before
    assert "earlier" not in str(results)

    more = compare(toy(), "nsgd", "perfect", out="compare", **released | {"runs": 2})
    assert len(more.records) == len(results.records) + 1
    assert [run["run"] for run in more.select(agent="nsgd").records] == [0, 1]


def test_runs_of_release_0_2_are_not_taken_for_those_of_other_settings(released, monkeypatch):
    Path("start.txt").write_text("0 1 0")
    raise_version(monkeypatch, registry.AGENTS, "dbgd")
    agents = ["pdgd", "dbgd", "Ours=mgd(m=3)", "pdgd(warm_start=start.txt)"]
    results = compare(toy(), agents, "perfect,Steep=pbm(eta=0)", out="compare", **released)
    names = results.names("agent") + results.names("user")
    set_apart = [name.partition(" (earlier")[0] for name in names if " (earlier" in name]
    assert set_apart == ["dbgd", "Ours", "pdgd(warm_start='start.txt')", "Steep"]


def format_1(folder, agents):
    """The released sample, with its runs of DBGD under each of these names and file hashes."""
    study = json.loads((STORED / "results-1/study.json").read_text())
    (folder / "study.json").write_text(json.dumps(study | {"agents": agents}))
    lines = [x for x in lines_of(STORED / "results-1/runs.jsonl") if '"dbgd"' in x]
    renamed = [line.replace('"dbgd"', f'"{name}"') + "\n" for name in agents for line in lines]
    (folder / "runs.jsonl").write_text("".join(renamed))


def test_runs_of_format_1_continue_only_if_their_algorithm_is_the_same(run, tmp_path, module):
    same = "from ol2r_agents import DBGD, PairRank\nclass A(DBGD): pass\nclass B(PairRank): pass\n"
    module("same", same)
    module("other", same + "# Edited.\n")
    source = hashlib.sha256(same.encode()).hexdigest()[:16]
    kept = {"dbgd": None, "ol2r_agents:MGD": "0123", "same:A": source}
    changed = {"pairrank": None, "bayes-rank": None, "same:B": source, "other:A": source}
    format_1(tmp_path, kept | changed | {"pdgd": None})
    before = (tmp_path / "runs.jsonl").read_text()
    assert list(store.read(tmp_path)[0]["agents"]) == [*kept, *changed, "pdgd"]

    results = run(agents=[*kept, *changed, "pdgd=mgd"], folds=[1])
    counts = {row["agent"]: row["runs"] for row in results.summary()}
    anew = [*changed, "pdgd"]
    expected = dict.fromkeys(kept, 2) | dict.fromkeys(anew, 1)
    assert counts == expected | {f"{name} (earlier 0.1)": 2 for name in anew}
    assert (tmp_path / "runs.jsonl").read_text().startswith(before)


def test_claimed_runs_of_format_1_are_set_apart_by_a_later_change(run, tmp_path, monkeypatch):
    format_1(tmp_path, {"dbgd": None})
    run(folds=[1], runs=3)
    raise_version(monkeypatch, registry.AGENTS, "dbgd")
    assert [row["runs"] for row in run(folds=[1]).summary()] == [1, 3]
